"""Work that follows the atoms present, and not all the ids of a run: inputs with a column for each seat."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from mdflow._types import Array
from mdflow.engine._inputs import InputSpec, Recipe
from mdflow.model import Membership, view_of
from mdflow.store import Seating, by_seat

_LARGEST_PIECE = 2**27


def seated(inputs: Mapping[str, InputSpec], seating: Seating, times: Array) -> dict[str, InputSpec] | None:
    """None if an input that has atoms lacks some of these times, or cannot be read a few frames at a time."""
    found = {name: one for name, spec in inputs.items() if (one := _seated(spec, seating, times)) is not None}
    return found if len(found) == len(inputs) else None


def _seated(spec: InputSpec, seating: Seating, times: Array) -> InputSpec | None:
    if isinstance(spec, Recipe):
        return None if (source := _seated(spec.source, seating, times)) is None else replace(spec, source=source)
    if "atom" not in spec.dims:
        return spec
    if spec.dims[:2] != ("time", "atom") or spec.sizes["time"] != times.size or not _is_read_in_pieces(spec):
        return None
    if "time" in spec.coords and not np.array_equal(spec["time"].values, times):
        return None
    empty = Membership.fill_of(Membership.CODE if spec.dtype.kind == "i" else "", spec.dtype)
    return xr.DataArray(by_seat(spec.data, seating, empty), dims=spec.dims)


def _is_read_in_pieces(spec: xr.DataArray) -> bool:
    if spec.chunks is None or spec.dtype.kind not in "biufc":
        return False
    return view_of(spec.data) is not None or max(spec.chunks[0]) * spec.nbytes // len(spec) <= _LARGEST_PIECE
