"""The same values over (time, atom) and over (time, seat), each as a lazy view of the other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from mdflow._index import as_key, by_chunk, compact, expand, ranges, take
from mdflow._types import Array, Index
from mdflow.kernels._seats import copy_living
from mdflow.model import CombinedSource, Membership, SourcedArray, View, sourced_array, view_of
from mdflow.store._seating import Seating

_BATCH_BYTES, _CHUNK_BYTES = 2**23, 2**25


def by_id(seated: da.Array, seating: Seating, fill: Any) -> da.Array:
    """Values over seats, with a column for each atom instead. It holds `fill` before and after the atom's life."""
    if (view := view_of(seated)) is not None:
        return sourced_array(_whole(_ById(view, seating, fill)))
    most = max(1, _CHUNK_BYTES // (seating.seats.size * _item_bytes(seated)))
    frames = tuple(len(batch) for length in seated.chunks[0] for batch in ranges(length, most))
    plain = _by_chunk(partial(_spread, fill=fill), seated, frames, seating, seating.seats.size)
    spread = _SpreadArray(plain.dask, plain.name, plain.chunks, meta=plain._meta)
    spread._origin = _Origin(seated, seating, fill, spread.name)
    return spread


def by_seat(values: da.Array, seating: Seating, fill: Any, *, exact: bool = False) -> da.Array:
    """Values over atoms, with a column for each seat instead. An empty seat holds `fill`.

    Unless `exact`, values that follow from others are made from theirs, also in an empty seat, which is faster.
    """
    if (view := view_of(values)) is not None:
        return sourced_array(_view_by_seat(view, seating, fill, exact))
    if (origin := _origin_of(values)) is not None and origin.seating.token == seating.token:
        return origin.seated
    return _by_chunk(partial(_gathered, fill=fill), values, values.chunks[0], seating, seating.count)


def is_seated(values: object) -> bool:
    """Whether these are values that `by_id` gave, or some of them."""
    return _origin_of(values) is not None or isinstance(getattr(view_of(values), "source", None), _ById)


def seating_of(data: xr.Dataset | xr.DataArray) -> Seating | None:
    """One for just these frames and atoms, if they come from values that are kept by seat."""
    if Membership.PRESENT not in data.coords or data[Membership.PRESENT].dims != ("time", "atom"):
        return None
    present = data[Membership.PRESENT].data
    if (origin := _origin_of(present)) is not None:
        return Seating.of_lifespans(origin.seating.firsts, origin.seating.stops)
    if (view := view_of(present)) is None or not isinstance(view.source, _ById) or not _increases(view.frames):
        return None
    seating = view.source.seating.of_frames(view.frames).of_atoms(view.atoms)
    return seating if _keeps_its_seats(view) else Seating.of_lifespans(seating.firsts, seating.stops)


def with_more_atoms(values: object, places: Array) -> da.Array | None:
    """Values that `is_seated`, for the atoms at these places, where -1 is one that never exists. Else None."""
    if (origin := _origin_of(values)) is not None:
        return by_id(origin.seated, origin.seating.of_atoms(places), origin.fill)
    if (view := view_of(values)) is None or not isinstance(view.source, _ById) or not _keeps_its_seats(view):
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
        is_plain = all(isinstance(x, slice) for x in (frames, *others)) and all(x == slice(None) for x in others)
        if is_plain and (origin := _origin_of(self)) is not None and _increases(chosen := range(len(self))[frames]):
            return by_id(origin.seated[frames], origin.seating.of_frames(chosen), origin.fill)
        return super().__getitem__(key)


def _origin_of(values: object) -> _Origin | None:
    origin = getattr(values, "_origin", None)
    return origin if isinstance(values, _SpreadArray) and origin and origin.name == values.name else None


def _by_chunk(function: Any, values: da.Array, frames: tuple[int, ...], seating: Seating, width: int) -> da.Array:
    values = values.rechunk((frames, *[-1] * (values.ndim - 1)))
    numbers = da.arange(len(values), chunks=(frames,))[:, *[None] * (values.ndim - 1)]
    shared = dask.delayed(seating, name=f"seating-{seating.token}", traverse=False)
    chunks = (frames, (width,), *values.chunks[2:])
    return da.map_blocks(function, values, numbers, shared, chunks=chunks, meta=values._meta, token="seats-field")


def _spread(values: Array, frames: Array, seating: Seating, fill: Any) -> Array:
    atoms, out = seating.living(frames), _filled(len(values), seating.seats.size, values, fill)
    return _copy(values, seating.seats[atoms], atoms, seating.of_atoms(atoms), frames.ravel(), out)


def _gathered(values: Array, frames: Array, seating: Seating, fill: Any) -> Array:
    atoms, out = seating.living(frames), _filled(len(values), seating.count, values, fill)
    return _copy(values, atoms, seating.seats[atoms], seating.of_atoms(atoms), frames.ravel(), out)


def _filled(rows: int, columns: int, like: Any, fill: Any) -> Array:
    return np.full((rows, columns, *like.shape[2:]), fill, like.dtype)


def _copy(values: Array, sources: Array, targets: Array, atoms: Seating, frames: Array, out: Array) -> Array:
    """For each of some atoms, copy a column of `values` to one of `out`, in the frames of its life."""

    def as_words(array: Array) -> Array:
        return array.reshape(*array.shape[:2], -1).view(f"u{min(8, array.itemsize)}")

    if sources.size and out.size:
        entries = np.stack([sources, targets, atoms.firsts, atoms.stops], axis=1).astype(np.int64, copy=False)
        copy_living(
            as_words(np.require(values, out.dtype, ["C", "W"])), entries, frames.astype(np.int64), as_words(out)
        )
    return out


def _item_bytes(values: Any) -> int:
    return values.dtype.itemsize * max(1, math.prod(values.shape[2:]))


def _whole(source: Any) -> View:
    return View(source, *map(range, source.shape[:2]))


def _increases(frames: Index) -> bool:
    return len(frames) > 0 and bool((np.diff(expand(frames)) > 0).all())


def _keeps_its_seats(view: View) -> bool:
    """Whether it has all atoms, in consecutive frames."""
    frames, atoms = compact(view.frames), compact(view.atoms)
    return all(isinstance(x, range) and x.step == 1 for x in (frames, atoms)) and len(atoms) == view.source.shape[1]


def _view_by_seat(view: View, seating: Seating, fill: Any, exact: bool) -> View:
    source = view.source
    if isinstance(source, CombinedSource) and not exact:
        operands = tuple(_operand_by_seat(x, len(view.frames), seating) for x in source.operands_of(view))
        return _whole(CombinedSource(source.step, operands, (len(view.frames), seating.count)))
    if not isinstance(source, _ById) or not _increases(view.frames):
        return _whole(_BySeat(view, seating, fill, np.arange(len(view.atoms))))
    own = source.seating.of_frames(view.frames).of_atoms(view.atoms)
    stored = source.values.narrow(view.frames, slice(None))
    if _keeps_its_seats(view) and own.token == seating.token:
        return stored
    # Outside its own life, an atom's stored seat is another's.
    shared = replace(seating, firsts=np.maximum(own.firsts, seating.firsts), stops=np.minimum(own.stops, seating.stops))
    return _whole(_BySeat(stored, shared, fill, own.seats))


def _operand_by_seat(operand: View | Array, frames: int, seating: Seating) -> View | Array:
    if isinstance(operand, View):
        return _view_by_seat(operand, seating, Membership.fill_of("", operand.dtype), False)
    if operand.shape[1] == 1:
        return operand
    return _whole(_HeldBySeat(operand, seating, frames))


@dataclass(frozen=True, eq=False)
class _Moved:
    """A source whose columns are made of those of another, each over the frames in which an atom lives."""

    values: View
    seating: Seating
    fill: Any

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @cached_property
    def token(self) -> str:
        rest = [value for name, value in vars(self).items() if name not in ("values", "seating")]
        view = self.values
        return tokenize(type(self).__name__, view.source.token, view.frames, view.atoms, self.seating.token, rest)

    def stamp(self) -> str:
        return self.values.source.stamp()

    def _read(self, frames: Array, sources: Array, targets: Array, atoms: Seating, width: int) -> Array:
        """Only the frames and columns in which one of these atoms lives are read."""
        if not _increases(frames) and frames.size:
            frames, order = np.unique(frames, return_inverse=True)
            return self._read(frames, sources, targets, atoms, width)[order]
        out, (rows, columns) = _filled(frames.size, width, self, self.fill), self.values.grain
        rows *= max(1, _BATCH_BYTES // (rows * max(columns, self.seating.count) * _item_bytes(self)))
        for _, _, places in by_chunk(frames, rows):
            if (living := atoms.living(some := frames[as_key(places)])).size:
                wanted, among = _covering(sources[living])
                values = self.values.narrow(compact(some), wanted).read()
                _copy(values, among, targets[living], atoms.of_atoms(living), some, out[as_key(places)])
        return out


def _covering(columns: Array) -> tuple[Index, Array]:
    """What to read for these columns, and their places in that. A range is read fastest."""
    low, high = int(columns.min()), int(columns.max()) + 1
    if high - low <= 4 * columns.size:
        return range(low, high), columns - low
    return np.unique(columns, return_inverse=True)


class _ById(_Moved):
    @property
    def shape(self) -> tuple[int, ...]:
        return (self.values.shape[0], self.seating.seats.size, *self.values.shape[2:])

    @property
    def grain(self) -> tuple[int, int]:
        """So few frames that they fit in memory with all ids, although the chunks behind them hold more."""
        frame_bytes = self.shape[1] * _item_bytes(self)
        fitting = 1 << (max(1, _CHUNK_BYTES // frame_bytes).bit_length() - 1)
        return min(self.values.grain[0], fitting), self.seating.count

    def read(self, frames: Index, atoms: Index) -> Array:
        own = self.seating.of_atoms(atoms)
        return self._read(expand(frames), own.seats, np.arange(len(atoms)), own, len(atoms))


@dataclass(frozen=True, eq=False)
class _BySeat(_Moved):
    columns: Array  # of each atom in `values`

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.values.shape[0], self.seating.count, *self.values.shape[2:])

    @property
    def grain(self) -> tuple[int, int]:
        return self.values.grain[0], self.seating.count  # a few seats may need all columns

    def read(self, frames: Index, atoms: Index) -> Array:
        chosen, targets = self.seating.seated_in(atoms)
        return self._read(expand(frames), self.columns[chosen], targets, self.seating.of_atoms(chosen), len(atoms))


@dataclass(frozen=True, eq=False)
class _HeldBySeat:
    """The same for values in memory, which may have one row for all frames. An empty seat holds 0."""

    values: Array
    seating: Seating
    frames: int

    grain = 1, 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.frames, self.seating.count, *self.values.shape[2:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @cached_property
    def token(self) -> str:
        return tokenize(self.values, self.seating.token, self.frames)

    def stamp(self) -> str:
        return ""

    def read(self, frames: Index, atoms: Index) -> Array:
        chosen, targets = self.seating.seated_in(atoms)
        values, out = (
            self.values if len(self.values) == 1 else take(self.values, frames),
            _filled(len(frames), len(atoms), self, 0),
        )
        return _copy(values, chosen, targets, self.seating.of_atoms(chosen), expand(frames), out)
