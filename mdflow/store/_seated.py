"""The same values over (time, atom) and over (time, seat), each as a lazy view of the other."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from mdflow._index import compact, ranges
from mdflow._types import Array, Index
from mdflow.model import CombinedSource, Membership, SourcedArray, View, sourced_array, view_of
from mdflow.store._moved import CHUNK_BYTES, ById, BySeat, HeldBySeat, gathered, increases, item_bytes, spread
from mdflow.store._seating import Seating


def by_id(seated: da.Array, seating: Seating, fill: Any) -> da.Array:
    """Values over seats, with a column for each atom instead. It holds `fill` before and after the atom's life."""
    if (view := view_of(seated)) is not None:
        return sourced_array(_whole(ById(view, seating, fill)))
    plain = _by_chunk(spread, seated, seating.seats.size, (seating, fill))
    values = _SpreadArray(plain.dask, plain.name, plain.chunks, meta=plain._meta)
    values._origin = _Origin(seated, seating, fill, values.name)
    return values


def by_seat(values: da.Array, seating: Seating, fill: Any, *, exact: bool = False) -> da.Array:
    """Values over atoms, with a column for each seat instead. An empty seat holds `fill`.

    Unless `exact`, values that follow from others are made from theirs, also in an empty seat, which is faster.
    """
    if (view := view_of(values)) is not None:
        return sourced_array(_view_by_seat(view, seating, fill, exact))
    columns = np.arange(values.shape[1])
    if (origin := _origin_of(values)) is not None:
        if origin.seating.token == seating.token:
            return origin.seated
        values, columns, seating = origin.seated, origin.seating.seats, seating.while_also_in(origin.seating)
    return _by_chunk(gathered, values, seating.count, (seating, fill, columns))


def is_seated(values: object) -> bool:
    """Whether these are values that `by_id` gave, or some of them."""
    return _origin_of(values) is not None or isinstance(getattr(view_of(values), "source", None), ById)


def seating_of(data: xr.Dataset | xr.DataArray) -> Seating | None:
    """One for just these frames and atoms, if they come from values that are kept by seat."""
    if Membership.PRESENT not in data.coords or data[Membership.PRESENT].dims != ("time", "atom"):
        return None
    present = data[Membership.PRESENT].data
    if (origin := _origin_of(present)) is not None:
        return Seating.of_lifespans(origin.seating.firsts, origin.seating.stops)
    if (view := view_of(present)) is None or not isinstance(view.source, ById) or not increases(view.frames):
        return None
    seating = view.source.seating.of_frames(view.frames).of_atoms(view.atoms)
    if _keeps_its_seats(view):
        return seating
    # The stored seats are the fastest to read, but frames that are skipped, or atoms that repeat, would mix atoms.
    fewest = Seating.of_lifespans(seating.firsts, seating.stops)
    return (
        seating
        if _is_consecutive(view.frames) and increases(view.atoms) and 2 * fewest.count > seating.count
        else fewest
    )


def with_more_atoms(values: object, places: Array) -> da.Array | None:
    """Values that `is_seated`, for the atoms at these places, where -1 is one that never exists. Else None."""
    if (origin := _origin_of(values)) is not None:
        return by_id(origin.seated, origin.seating.of_atoms(places), origin.fill)
    if (view := view_of(values)) is None or not isinstance(view.source, ById) or not _keeps_its_seats(view):
        return None
    source = replace(view.source, seating=view.source.seating.of_atoms(view.atoms).of_atoms(places))
    return sourced_array(_whole(source).narrow(view.frames, slice(None)))


class _Origin(NamedTuple):
    """The arguments of `by_id`, and the name of what it gave, which an assignment to that changes."""

    seated: da.Array
    seating: Seating
    fill: Any
    name: str


class _SpreadArray(SourcedArray):
    """What `by_id` makes of values that are not stored. It stays so through a slice of the frames."""

    _origin: _Origin

    def __getitem__(self, key: Any) -> da.Array:
        frames, *others = key if isinstance(key, tuple) and key else (key,)
        is_plain = all(isinstance(x, slice) and x == slice(None) for x in others)
        chosen = range(len(self))[frames] if is_plain and isinstance(frames, slice) else range(0)
        if (origin := _origin_of(self)) is not None and increases(chosen):
            return by_id(origin.seated[frames], origin.seating.of_frames(chosen), origin.fill)
        return super().__getitem__(key)


def _origin_of(values: object) -> _Origin | None:
    origin = getattr(values, "_origin", None)
    return origin if isinstance(values, _SpreadArray) and origin and origin.name == values.name else None


def _by_chunk(function: Callable[..., Array], values: da.Array, width: int, arguments: tuple[Any, ...]) -> da.Array:
    """`function` takes the `arguments`, which are in the graph once, then some whole frames, and their numbers."""
    most = max(1, CHUNK_BYTES // (max(width, values.shape[1]) * item_bytes(values)))
    frames = tuple(len(batch) for length in values.chunks[0] for batch in ranges(length, most)) or (0,)
    values = values.rechunk((frames, *[-1] * (values.ndim - 1)))
    numbers = da.arange(len(values), chunks=(frames,))[:, *[None] * (values.ndim - 1)]
    name = f"seating-{tokenize(function.__name__, arguments[0].token, arguments[1:])}"
    shared, chunks = (
        dask.delayed(partial(function, *arguments), name=name, traverse=False),
        (frames, (width,), *values.chunks[2:]),
    )
    return da.map_blocks(_call, values, numbers, shared, chunks=chunks, meta=values._meta, token="seats-field")


def _call(values: Array, numbers: Array, function: Callable[..., Array]) -> Array:
    return function(values, numbers.ravel())


def _whole(source: Any) -> View:
    return View(source, *map(range, source.shape[:2]))


def _keeps_its_seats(view: View) -> bool:
    """Whether it has all atoms, in consecutive frames."""
    return _is_consecutive(view.frames) and _is_consecutive(view.atoms) and len(view.atoms) == view.source.shape[1]


def _is_consecutive(index: Index) -> bool:
    return isinstance(index := compact(index), range) and index.step == 1


def _view_by_seat(view: View, seating: Seating, fill: Any, exact: bool) -> View:
    source = view.source
    if isinstance(source, CombinedSource) and not exact:
        operands = tuple(_operand_by_seat(x, len(view.frames), seating) for x in source.operands_of(view))
        return _whole(CombinedSource(source.step, operands, (len(view.frames), seating.count)))
    if not isinstance(source, ById) or not increases(view.frames):
        return _whole(BySeat(view, seating, fill, np.arange(len(view.atoms))))
    own = source.seating.of_frames(view.frames).of_atoms(view.atoms)
    stored = source.values.narrow(view.frames, slice(None))
    if _keeps_its_seats(view) and own.token == seating.token:
        return stored
    return _whole(BySeat(stored, seating.while_also_in(own), fill, own.seats))


def _operand_by_seat(operand: View | Array, frames: int, seating: Seating) -> View | Array:
    if isinstance(operand, View):
        return _view_by_seat(operand, seating, Membership.fill_of("", operand.dtype), False)
    if operand.shape[1] == 1:
        return operand
    return _whole(HeldBySeat(operand, seating, frames))
