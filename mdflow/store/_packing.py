"""A run with many more ids than atoms is stored by seat, and seen by id. docs/store.md describes the arrays."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import accumulate, pairwise

import dask
import dask.array as da
import numpy as np
import xarray as xr

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.model import Membership
from mdflow.store._seated import by_id, by_seat, is_seated, seating_of
from mdflow.store._seating import Seating

SEATING, SEAT, _ENTRY = "mdflow_seating", "mdflow_seat", "mdflow_entry"
RESERVED = {SEATING, SEAT, _ENTRY}


def packed(*runs: xr.Dataset) -> list[xr.Dataset]:
    """Runs with the same ids, which are to follow each other in one store: by seat if that pays."""
    if not all(map(_may_pay, runs)):
        return list(runs)
    edges = list(accumulate((run.sizes["time"] for run in runs), initial=0))
    seating = _seating_through(runs, edges)
    if not seating.pays:
        return list(runs)
    table = xr.Variable(("atom", _ENTRY), np.stack([seating.seats, seating.firsts, seating.stops], axis=1))
    names = [name for name in runs[0].variables if all(_can_be_packed(name, run) for run in runs)]
    return [
        _replaced(run, {name: _by_seat(name, run[name].variable, own) for name in names}).assign({SEATING: table})
        for run, own in zip(runs, (seating.of_frames(range(*frames)) for frames in pairwise(edges)), strict=True)
    ]


def unpacked(stored: xr.Dataset) -> xr.Dataset:
    """What a store with seats holds, by id."""
    seats, firsts, stops = np.asarray(stored[SEATING].values, np.int64).T.copy()
    if seats.min() < 0 or seats.max() >= stored.sizes[SEAT] or firsts.min() < 0:
        raise InputError(f"{SEATING} does not fit the other arrays: the store is damaged, so convert the source again")
    seating, variables = Seating(seats, firsts, stops, stored.sizes[SEAT]), {}
    for name, variable in stored.variables.items():
        if SEAT in variable.dims:
            values = by_id(variable.data, seating, Membership.fill_of(str(name), variable.dtype))
            variables[name] = xr.Variable(("time", "atom", *variable.dims[2:]), values, variable.attrs)
    return _replaced(stored.drop_vars(SEATING), variables)


def _may_pay(run: xr.Dataset) -> bool:
    is_sparse = Membership.PRESENT in run.coords and set(run[Membership.PRESENT].dims) == {"time", "atom"}
    return is_sparse and run.sizes["atom"] >= Seating.LEAST_IDS and not RESERVED & {*run.dims, *run.variables}


def _seating_through(runs: Sequence[xr.Dataset], edges: Sequence[int]) -> Seating:
    firsts, stops = np.full(runs[0].sizes["atom"], edges[-1]), np.zeros(runs[0].sizes["atom"], np.int64)
    for run, start in zip(runs, edges, strict=False):
        if run.sizes["time"]:
            first, stop = _lifespans(run)
            np.minimum(firsts, start + first, out=firsts, where=first < stop)
            np.maximum(stops, start + stop, out=stops, where=first < stop)
    return Seating.of_lifespans(firsts, stops)


def _lifespans(run: xr.Dataset) -> tuple[Array, Array]:
    if (known := seating_of(run)) is not None:
        return known.firsts, known.stops
    present = da.asarray(run[Membership.PRESENT].transpose("time", "atom").data)
    counts = da.arange(1, len(present) + 1, chunks=present.chunks[:1], dtype=np.int32)[:, None]
    left, stops = dask.compute((present * (len(present) + 1 - counts)).max(axis=0), (present * counts).max(axis=0))
    return len(present) - left, stops


def _can_be_packed(name: Hashable, run: xr.Dataset) -> bool:
    """Other whole numbers may mean something for an absent atom, as the label -1 does."""
    if name not in run.variables or not {"time", "atom"} <= set(run[name].dims):
        return False
    return name in Membership.BY_ATOM or run[name].dtype.kind in "fc" or is_seated(run[name].data)


def _by_seat(name: Hashable, variable: xr.Variable, seating: Seating) -> xr.Variable:
    variable = variable.transpose("time", "atom", ...)
    values = by_seat(da.asarray(variable.data), seating, Membership.fill_of(str(name), variable.dtype), exact=True)
    attrs = variable.attrs | ({Membership.ABSENT: "nan"} if name == "position" else {})
    return xr.Variable(("time", SEAT, *variable.dims[2:]), values, attrs)


def _replaced(data: xr.Dataset, variables: Mapping[Hashable, xr.Variable]) -> xr.Dataset:
    """With the variables in their order, and coordinates still such."""
    every = {name: variables.get(name, variable) for name, variable in data.variables.items()}
    return xr.Dataset(every, attrs=data.attrs).set_coords(list(data.coords))
