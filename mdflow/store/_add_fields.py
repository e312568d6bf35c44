"""Saving derived fields in a store."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mdflow._errors import InputError, listing
from mdflow.files import Location, PathLike
from mdflow.store._packing import RESERVED
from mdflow.store._revision import Revision, revising
from mdflow.store._running import run_writes
from mdflow.store._shards import ShardedArray
from mdflow.store._store import open_store
from mdflow.store._writer import array_path, plan_array, storable, write_array


def add_fields(
    store: PathLike,
    fields: xr.Dataset | xr.DataArray,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Compute per-atom or per-frame variables, save them in a store, and return the store opened.

    A failure at any point leaves the store as it was. Datasets that are open go on reading what is not overwritten.

    Args:
        store: The path or URL of a store.
        fields: A named DataArray, or a Dataset, over all of the store's frames or atoms or both.
        overwrite: Replace variables of the same names. Positions, cells and coordinates are never replaced.
        storage_options: For URLs: options of the fsspec file system, such as credentials.

    Examples:
        >>> stored = mf.convert(traj.isel(time=[0, 1]), "run.zarr")
        >>> speed = (stored.velocity**2).sum("dimension") ** 0.5
        >>> mf.add_fields("run.zarr", speed.rename("speed")).speed.dims
        ('time', 'atom')
    """
    location = Location.of(store, storage_options)
    with revising(location) as revision:
        fields = _new_fields(revision.dataset, fields, overwrite)
        variables = _own_coordinates(revision.dataset, fields)
        coordinates = [name for name in variables if name not in fields.dims]
        context = {key: value for key, value in fields.attrs.items() if key not in revision.dataset.attrs}
        context |= {name: coord.values for name, coord in fields.coords.items() if not coord.dims}
        for name, field in fields.data_vars.items():
            variables[str(name)] = xr.Variable(field.dims, field.data, context | field.attrs)
        save_variables(revision, variables, coordinates)
    return open_store(location)


def check_fields(stored: xr.Dataset, fields: xr.Dataset, overwrite: bool) -> None:
    """Raise what `add_fields` would, before the fields are computed."""
    _own_coordinates(stored, _new_fields(stored, fields, overwrite))


def _new_fields(stored: xr.Dataset, fields: object, overwrite: bool) -> xr.Dataset:
    if isinstance(fields, xr.DataArray):
        if fields.name is None:
            raise InputError("the field has no name: give it one with .rename('name')")
        fields = fields.to_dataset()
    if not isinstance(fields, xr.Dataset):
        raise InputError(f"fields must be a Dataset or a DataArray, not {type(fields).__name__}")
    fields = fields.drop_vars([name for name in fields.data_vars if _is_stored(fields[name], stored)])
    if not fields.data_vars:
        raise InputError("there is no new variable to add")
    for name, field in fields.data_vars.items():
        if not {"time", "atom"} & set(field.dims):
            raise InputError(f"{name} is neither per atom nor per frame: its dimensions are {listing(field.dims)}")
        if name in ("position", "cell", "origin") or name in stored.coords or name in stored.dims:
            raise InputError(f"{name} is part of the trajectory, and is never replaced: rename the field")
        if taken := RESERVED & {name, *field.dims}:
            raise InputError(f"the store keeps the name {taken.pop()} for itself: rename that")
        if name in stored and not overwrite:
            raise InputError(f"the store has {name} already: pass overwrite=True to replace it")
    return fields


def _is_stored(field: xr.DataArray, stored: xr.Dataset) -> bool:
    """Whether this is the store's own array, as in the result of `traj.assign`."""
    if field.name not in stored:
        return False
    own = stored[field.name]
    if field.chunks is None and own.chunks is None:
        return field.variable.equals(own.variable)
    return getattr(field.data, "name", None) == getattr(own.data, "name", None)


def _own_coordinates(stored: xr.Dataset, fields: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates to save with the fields. Those of dimensions that stay in use must be the store's."""
    staying = stored.drop_vars(list(fields.data_vars), errors="ignore")
    in_use = {"time", "atom"} | {dim for variable in staying.data_vars.values() for dim in variable.dims}
    for dim in fields.dims:
        label = "step" if dim == "time" and "step" in fields.coords and "step" in stored.coords else dim
        if dim in stored.dims:
            same = fields.sizes[dim] == stored.sizes[dim]
            if same and dim in in_use and label in fields.coords and label in stored.coords:
                same = np.array_equal(fields[label].values, stored[label].values)
            remedy = f"rename the dimension {dim}"
            if dim in ("time", "atom"):
                remedy = "compute it for all of them, or fill in the rest with reindex_like"
            if not same:
                raise InputError(
                    f"the field's {fields.sizes[dim]:,} entries along {dim} are not the store's "
                    f"{stored.sizes[dim]:,}: {remedy}"
                )
        elif dim in ("time", "atom") or dim in stored.variables:
            raise InputError(f"the store has no dimension {dim}, and cannot take one")
    return {
        str(name): coord.variable
        for name, coord in fields.coords.items()
        if set(coord.dims) - {"time", "atom", "dimension"}
        and (name not in stored.variables or (name in stored.coords and not in_use & set(stored[name].dims)))
    }


def save_variables(revision: Revision, variables: Mapping[str, xr.Variable], coordinates: list[str]) -> None:
    changed, writes = {}, []
    for name, variable in variables.items():
        variable = storable(name, variable)
        path = revision.paths.setdefault(name, array_path(name, revision.paths.values()))
        array = plan_array(revision.draft / path, variable.dims, variable.shape, variable.dtype)
        changed[path], pending = write_array(name, variable, array, revision.id)
        writes += pending
        if path in revision.members and (
            old := ShardedArray.from_metadata(revision.store / path, revision.members[path])
        ):
            revision.obsolete += old.files_not_in(array)
    run_writes(writes)
    for key, paths in [("mdflow_arrays", changed), ("coordinates", [revision.paths[name] for name in coordinates])]:
        revision.attrs[key] = " ".join(dict.fromkeys([*revision.attrs.get(key, "").split(), *paths]))
    revision.commit(changed)
