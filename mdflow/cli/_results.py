"""Results as files."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import mdflow as mf
from mdflow._errors import InputError
from mdflow._index import ranges
from mdflow._types import Array
from mdflow.cli._tables import as_csv
from mdflow.cli._xvg import write_xvg
from mdflow.files import Location, remove, unseen_by_worker
from mdflow.store import ROOT, array_path, check_store_target, is_zarr

_CSV_BATCH_BYTES = 2**22


def suffix_of(target: Location) -> str:
    return os.path.splitext(target.name)[1].lower()


def is_per_frame(result: xr.Dataset) -> bool:
    return "time" in result.dims


def check_result_target(target: Location, overwrite: bool) -> None:
    if suffix_of(target) == ".zarr":
        if is_zarr(target) and b'"mdflow_store_id"' in (target / ROOT).read():
            raise InputError(f"{target} holds a trajectory, which a result never replaces: choose another name")
        check_store_target(target, overwrite)
    elif target.fs.isdir(target.path):
        raise InputError(f"{target} is a folder: choose another name")
    elif target.exists() and not overwrite:
        raise InputError(f"{target} exists already: pass overwrite=True to replace it")


def write_result(result: xr.Dataset, draft: Location, suffix: str) -> None:
    """Write in the format that `suffix` names."""
    if suffix == ".zarr":
        write_zarr(for_zarr(result), draft)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = draft.path if draft.is_local else os.path.join(folder, "result")
        writers = {".csv": _write_csv, ".xvg": write_xvg, ".nc": _write_netcdf}
        writers.get(suffix, partial(_write_figure, suffix=suffix))(result, path)
        if not draft.is_local:
            draft.fs.put_file(path, draft.path)


def for_zarr(result: xr.Dataset) -> xr.Dataset:
    """With names that are safe as folders, labels of a type that Zarr 3 specifies, and chunks of one size."""
    labels = {name: coord.astype(object) for name, coord in result.coords.items() if coord.dtype.kind == "U"}
    result = result.assign_coords(labels).drop_encoding()
    for variable in result.variables.values():
        if variable.chunks is not None:
            variable.data = variable.data.rechunk(variable.data.chunksize)
    return result.rename({name: path for name in result.variables if (path := array_path(str(name))) != name})


def write_zarr(results: xr.Dataset | xr.DataTree, draft: Location) -> None:
    with warnings.catch_warnings(), _seen_by_workers(results, draft) as results:
        warnings.filterwarnings("ignore", "Consolidated metadata")  # an extension that xarray expects to find
        results.to_zarr(draft.path if draft.is_local else draft.fs.get_mapper(draft.path), mode="w-", zarr_format=3)


@contextlib.contextmanager
def _seen_by_workers(results: xr.Dataset | xr.DataTree, draft: Location) -> Iterator[Any]:
    """The same results, which a worker refuses to compute unless it shares the draft's disk.

    It would otherwise write its chunks to a folder of the same name on its own disk, and they would read as NaN.
    """
    if not draft.is_local:
        yield results
        return
    marker = draft.sibling(f"{draft.name}-marker")

    def guarded(dataset: xr.Dataset) -> xr.Dataset:
        lazy = {name: values.variable for name, values in dataset.items() if values.chunks is not None}
        check = partial(_if_seen, marker=marker)
        return dataset.assign(
            {
                name: x.copy(data=x.data.map_blocks(check, meta=np.empty((0,) * x.ndim, x.dtype)))
                for name, x in lazy.items()
            }
        )

    marker.write(b"")
    try:
        yield results.map_over_datasets(guarded) if isinstance(results, xr.DataTree) else guarded(results)
    finally:
        remove(marker)


def _if_seen(block: Array, marker: Location) -> Array:
    if not marker.exists():
        raise InputError(f"the output's folder {os.path.dirname(marker.path)} is gone{unseen_by_worker()}")
    return block


def _write_csv(result: xr.Dataset, path: str) -> None:
    batches = [result]
    if is_per_frame(result):
        frames = max(1, result.sizes["time"] * _CSV_BATCH_BYTES // result.nbytes)
        batches = [result.isel(time=slice(batch.start, batch.stop)) for batch in ranges(result.sizes["time"], frames)]
    with open(path, "w", encoding="utf-8", newline="") as file:
        for k, batch in enumerate(batches):
            file.write(as_csv(batch.compute(), header=k == 0))


def _write_netcdf(result: xr.Dataset, path: str) -> None:
    safe = {name: array_path(str(name)) for name in result.variables if "/" in str(name)}
    with _seen_by_workers(result.rename(safe), Location.of(path)) as guarded:
        guarded.drop_encoding().to_netcdf(path, engine="h5netcdf")


def _write_figure(result: xr.Dataset, path: str, suffix: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.2), layout="constrained")
    mf.plot(result, ax=figure.subplots())
    figure.savefig(path, format=suffix[1:], dpi=150)
