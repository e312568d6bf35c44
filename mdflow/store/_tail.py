"""Replacing the frames of a store from one frame on."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mdflow._errors import warn
from mdflow.model import Membership
from mdflow.store._add_fields import save_variables
from mdflow.store._layout import count_over_time
from mdflow.store._packing import SEATING, packed
from mdflow.store._revision import Revision
from mdflow.store._running import run_writes
from mdflow.store._shards import ShardedArray
from mdflow.store._store import format_of
from mdflow.store._writer import plan_array, storable, write_array


def write_tail(revision: Revision, keep: int, new: xr.Dataset, earlier: xr.Dataset | None = None) -> None:
    """Write the shards from the one that holds the frame `keep`, with `new` from there on, and commit them.

    `earlier` takes the place of what the store holds, which is then written again as a whole. So is a store
    with seats.
    """
    revision.attrs["mdflow_store_id"] = revision.id
    if earlier is not None or SEATING in revision.paths:
        earlier = revision.dataset if earlier is None else earlier
        _write_all(revision, *packed(earlier.isel(time=slice(keep)), new))
        return
    changed, writes = {}, []
    for name, variable in revision.dataset.variables.items():
        if "time" in variable.dims:
            changed[revision.paths[name]], pending = _write_tail(revision, str(name), keep, new[name].variable)
            writes += pending
    run_writes(writes)
    revision.commit(changed)


def _write_all(revision: Revision, earlier: xr.Dataset, new: xr.Dataset) -> None:
    variables = {str(name): storable(str(name), variable) for name, variable in earlier.variables.items()}
    for name, old in variables.items():
        if "time" in old.dims:
            later = storable(name, new[name].variable).transpose(*old.dims)
            variables[name] = xr.Variable(old.dims, xr.Variable.concat([old, later], "time").data, _attrs(old, later))
    for name in revision.paths.keys() - variables.keys():
        path = revision.paths.pop(name)
        del revision.members[path]
        revision.attrs["mdflow_arrays"] = " ".join(x for x in revision.attrs["mdflow_arrays"].split() if x != path)
        revision.obsolete.append(revision.store / path)
    revision.attrs["mdflow_format"] = format_of(earlier)
    save_variables(revision, variables, [str(name) for name in earlier.coords if name not in earlier.dims])


def _attrs(old: xr.Variable, new: xr.Variable) -> dict[Any, Any]:
    attrs = {key: value for key, value in old.attrs.items() if key != "wrapping"}
    return attrs | {key: value for key, value in new.attrs.items() if key in ("wrapping", Membership.REUSED)}


def _write_tail(revision: Revision, name: str, keep: int, new: xr.Variable) -> tuple[dict[str, Any], list[Any]]:
    path, old = revision.paths[name], storable(name, revision.dataset[name].variable)
    new = storable(name, new).transpose(*old.dims)
    shape = (keep + new.shape[0], *old.shape[1:])
    existing = ShardedArray.from_metadata(revision.store / path, revision.members[path])
    dtype, among = np.result_type(old.dtype, new.dtype), count_over_time(revision.dataset)
    array = plan_array(revision.draft / path, old.dims, shape, dtype, among)
    start = 0
    # An array of under one shard was laid out for its short length, and is cheap to lay out again.
    if existing is not None and keep > array.shard[0] and existing.dtype == array.dtype:
        array = replace(array, chunk=existing.chunk, shard=existing.shard, fill=existing.fill)
        start = keep - keep % array.shard[0]
    elif existing is not None and keep > array.shard[0]:
        warn(f"{name} is {old.dtype} in the store and {new.dtype} in the source, so all of it is written again")
    tail = xr.Variable.concat([old[start:keep], new], "time") if start < keep else new
    if existing is not None:
        revision.obsolete += existing.files_not_in(array)
    return write_array(name, xr.Variable(old.dims, tail.data, _attrs(old, new)), array, revision.id, start)
