"""Where a command's result goes."""

import contextlib
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import xarray as xr

import mdflow as mf
from mdflow._errors import InputError, import_extra, listing
from mdflow._labels import LABELS
from mdflow.cli._messages import in_flags, print_lines, report, say, window_of
from mdflow.cli._rescue import rescued
from mdflow.cli._results import (
    HELD_BYTES,
    check_result_target,
    check_writable,
    is_per_frame,
    suffix_of,
    write_result,
)
from mdflow.cli._tables import as_text
from mdflow.cli._units import in_units
from mdflow.engine import FLAGS, computed_once, explain
from mdflow.files import Location
from mdflow.molecules import is_per_molecule
from mdflow.results import doubts
from mdflow.store import check_fields, is_zarr, open_store, staged

_RESULTS = (".csv", ".xvg", ".nc", ".zarr", ".cube")
_DUMPS = (".dump", ".lammpstrj", ".bin", ".xyz", ".extxyz")
_FIGURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True, kw_only=True)
class Output:
    """The options that say what to do with a result.

    Args:
        output: Write the result to a .csv, .xvg, .nc (NetCDF) or .zarr file, and not to the terminal. Per-atom fields
            can also become columns of a .dump or .xyz file, and a spatial distribution a .cube file.
        plot: Draw the result, with error bands, to a .png, .pdf or .svg file.
        keep: Only these variables of the result.
        to: Convert to these units: all that a unit can measure, or the variable that is named.
        full: Print every row and column, as a pipe gets them, and not a terminal's short view.
        save: Add per-atom fields to the trajectory's own store.
        overwrite: Replace these files, or fields, if they exist.
        dry_run: Compute nothing, and print the tasks, the bytes to read, the memory and a rough time.
    """

    output: str | None = None
    plot: str | None = None
    keep: list[str] | None = None
    to: list[str] | None = None
    full: bool = False
    save: bool = False
    overwrite: bool = False
    dry_run: bool = False

    def check(self, storage_options: Mapping[str, Any] | None) -> None:
        """Fail now, and not after a long computation."""
        for flag, name, suffixes in [("--output", self.output, _RESULTS + _DUMPS), ("--plot", self.plot, _FIGURES)]:
            if name is None:
                continue
            if suffix_of(target := Location.of(name, storage_options)) not in suffixes:
                raise InputError(f"{flag} {target}: the name must end in one of {listing(suffixes)}")
            check_result_target(target, self.overwrite)
            if suffix_of(target) == ".nc":
                import_extra("h5netcdf", "netcdf", "writing NetCDF")
            if flag == "--plot":
                import_extra("matplotlib", "plot", "--plot")
            if not self.dry_run:
                check_writable(target)

    def deliver(
        self, result: xr.Dataset, data: xr.Dataset, paths: list[str], storage: Mapping[str, Any] | None
    ) -> None:
        """Compute and write the lazy `result` of `data`. Values for each frame are streamed, if they are large."""
        result = kept(result, self.keep)
        if self.to is not None:
            if self.save or self._is_dump(storage) or (self.output or "").lower().endswith(".cube"):
                raise InputError("--to does not apply to --save, dumps or cubes, which keep the trajectory's units")
            result = in_units(result, self.to)
        if (self._is_dump(storage) or self.save) and not _fields_of(result):
            raise InputError("--save and dump files are for per-atom fields, and this result has none")
        if self._is_dump(storage) and is_per_molecule(result) and not is_per_molecule(data):
            if not result.get_index("atom").is_unique:
                raise InputError("a molecule has several rows in this result, which a dump cannot hold: write a .csv")
            data = mf.molecule_centers(data).sel(atom=result["atom"].values)
        if self.output is not None and self.output.lower().endswith(".cube") and "reference" not in result:
            raise InputError("a .cube file is for the whole result of spatial_distribution")
        if self.dry_run:
            print(explain(result))
            return
        if self.save:
            if not is_zarr(store := Location.of(paths[0], storage)):
                raise InputError(f"--save needs a store, which {store} is not: convert it first, or give --output")
            check_fields(open_store(store), result[_fields_of(result)], self.overwrite)
        uses = (self.output is not None) + (self.plot is not None) + (self.save or self.output is None) + self.full
        if not is_per_frame(result) or result.nbytes <= HELD_BYTES:
            result = result.compute()
        self._deliver(computed_once(result) if uses > 1 else result, data, paths, storage)

    def _is_dump(self, storage: Mapping[str, Any] | None) -> bool:
        return self.output is not None and suffix_of(Location.of(self.output, storage)) in _DUMPS

    def _deliver(
        self, result: xr.Dataset, data: xr.Dataset, paths: list[str], storage: Mapping[str, Any] | None
    ) -> None:
        fields = _fields_of(result)
        if self.save:
            spare = partial(write_result, result[fields], suffix=".zarr")
            store = Location.of(paths[0], storage)
            with rescued(
                store.sibling(f"{store.name.removesuffix('.zarr')}.zarr"), spare, lazy_bytes=_lazy_bytes(result)
            ):
                mf.add_fields(paths[0], result[fields], overwrite=self.overwrite, storage_options=storage)
        if self._is_dump(storage) and self.output is not None:
            traj = data.sel(time=result["time"]).assign(result[fields].reset_coords(drop=True))
            with rescued(
                Location.of(self.output, storage),
                lambda spare: mf.write(traj, spare.path),
                lazy_bytes=_lazy_bytes(result),
            ):
                mf.write(traj, self.output, overwrite=self.overwrite, storage_options=storage)
        elif self.output is not None:
            self._write(result, self.output, storage)
        printed = self.full or not (self.output or self.save)
        window = None if self.full else window_of(sys.stdout)
        viewed = window is not None and (printed or not is_per_frame(result))
        shown = summary(result) if printed or viewed or (self.plot is not None and not fields) else []
        reasons = _doubts_about(result, shown)
        if window is not None and viewed:
            from mdflow.cli._terminal._view import view

            averaged = is_per_frame(result) and "mode" not in result.dims
            print(*view(shown, list(map(in_flags, reasons)), *window, averaged=averaged), sep="\n", flush=True)
        elif printed:
            print_lines(line for part in shown for line in as_text(part))
        if self.plot is not None:
            self._write(result if fields else shown[0], self.plot, storage)
        if window is not None and (files := [str(Location.of(x, storage)) for x in (self.output, self.plot) if x]):
            say(f"Wrote {' and '.join(files)}.", sys.stdout)
        if not (viewed and sys.stderr.isatty()):  # the view has them, but a log of warnings needs them too
            for reason in reasons:
                report("warning", reason)

    def _write(self, result: xr.Dataset, name: str, storage: Mapping[str, Any] | None) -> None:
        target = Location.of(name, storage)
        write, check = partial(write_result, result, suffix=suffix_of(target)), partial(check_result_target, target)
        guard = (
            rescued(target, write, lazy_bytes=_lazy_bytes(result)) if name == self.output else contextlib.nullcontext()
        )
        with guard, staged(target, partial(check, self.overwrite)) as draft:
            write(draft)


def _doubts_about(result: xr.Dataset, shown: list[xr.Dataset]) -> list[str]:
    """The averages that stand for values of each frame have no options of their own."""
    own = list(doubts(result))
    others = (doubt for part in shown for doubt in doubts(part) if doubt not in own)
    return own + [
        doubt + " (block_average chooses the blocks)" * ("blocks=" in doubt) for doubt in dict.fromkeys(others)
    ]


def _lazy_bytes(result: xr.Dataset) -> int:
    return result.nbytes if dask.is_dask_collection(result) else 0


def _fields_of(result: xr.Dataset) -> list[Hashable]:
    return [name for name, values in result.items() if values.dims[:2] == ("time", "atom")]


def kept(result: xr.Dataset, names: list[str] | None) -> xr.Dataset:
    """The named variables, with their errors."""
    if names is None:
        return result
    own = [str(name) for name in result if not str(name).endswith(("_variance", "_blocks")) and name not in FLAGS]
    if unknown := [name for name in names if name not in own]:
        raise InputError(f"the result has no variable {listing(unknown)}: it has {listing(own)}")
    dropped = [
        f"{name}{end}" for name in own if name not in names for end in ("", "_variance", "_blocks", "_jackknife")
    ]
    return result.drop_vars(dropped, errors="ignore")


def summary(result: xr.Dataset) -> list[xr.Dataset]:
    """What is small enough to print: the result itself, or the block averages of its values for each frame."""
    if "mode" in result.dims:
        return [result.drop_dims("atom", errors="ignore").compute()]
    if not is_per_frame(result):
        return [result]
    result = result[[name for name, values in result.items() if LABELS not in values.attrs] or list(result)]
    real = {name: values for name, values in result.items() if "time" in values.dims and values.dtype.kind != "c"}
    fields = real or {f"|{name}|": abs(values) for name, values in result.items()}
    averages = dask.compute(*(mf.block_average(values.rename(name)) for name, values in fields.items()))
    return [_named_after(average, str(name)) for name, average in zip(fields, averages, strict=True)]


def _named_after(average: xr.Dataset, name: str) -> xr.Dataset:
    own = [str(key) for key in average.variables if str(key).startswith("average")]
    return average.rename({key: name + key.removeprefix("average") for key in own})
