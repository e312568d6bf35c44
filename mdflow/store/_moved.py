"""Sources and functions that move each atom's values between its id and its seat, over the frames of its life."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dask.tokenize import tokenize

from mdflow._index import as_key, by_chunk, compact, expand, take
from mdflow._types import Array, Index
from mdflow.kernels._seats import copy_living
from mdflow.model import View
from mdflow.store._seating import Seating

CHUNK_BYTES, _BATCH_BYTES = 2**25, 2**23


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
        if not increases(frames) and frames.size:
            frames, order = np.unique(frames, return_inverse=True)
            return self._read(frames, sources, targets, atoms, width)[order]
        out, (rows, columns) = _filled(frames.size, width, self, self.fill), self.values.grain
        rows *= max(1, _BATCH_BYTES // (rows * max(columns, self.seating.count) * item_bytes(self)))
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


class ById(_Moved):
    """`values` are over seats."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.values.shape[0], self.seating.seats.size, *self.values.shape[2:])

    @property
    def grain(self) -> tuple[int, int]:
        """So few frames that they fit in memory with all ids, although the chunks behind them hold more."""
        frame_bytes = self.shape[1] * item_bytes(self)
        fitting = 1 << (max(1, CHUNK_BYTES // frame_bytes).bit_length() - 1)
        return min(self.values.grain[0], fitting), self.seating.count

    def read(self, frames: Index, atoms: Index) -> Array:
        own = self.seating.of_atoms(atoms)
        return self._read(expand(frames), own.seats, np.arange(len(atoms)), own, len(atoms))


@dataclass(frozen=True, eq=False)
class BySeat(_Moved):
    """Each atom has one of the `columns` of `values`, which may be its seat in another seating."""

    columns: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.values.shape[0], self.seating.count, *self.values.shape[2:])

    @property
    def grain(self) -> tuple[int, int]:
        """In another seating, a few seats may need all columns."""
        frames, columns = self.values.grain
        return frames, columns if np.array_equal(self.columns, self.seating.seats) else self.seating.count

    def read(self, frames: Index, atoms: Index) -> Array:
        chosen, targets = self.seating.seated_in(atoms)
        return self._read(expand(frames), self.columns[chosen], targets, self.seating.of_atoms(chosen), len(atoms))


@dataclass(frozen=True, eq=False)
class HeldBySeat:
    """As `BySeat`, for values in memory, which may have one row for all frames. An empty seat holds 0."""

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
        values = self.values if len(self.values) == 1 else take(self.values, frames)
        out = _filled(len(frames), len(atoms), self, 0)
        return _copy(values, chosen, targets, self.seating.of_atoms(chosen), expand(frames), out)


def spread(seating: Seating, fill: Any, values: Array, frames: Array) -> Array:
    """Some frames over seats, by id."""
    atoms, out = seating.living(frames), _filled(len(values), seating.seats.size, values, fill)
    return _copy(values, seating.seats[atoms], atoms, seating.of_atoms(atoms), frames, out)


def gathered(seating: Seating, fill: Any, columns: Array, values: Array, frames: Array) -> Array:
    """Some frames in which each atom has one of the `columns`, by seat."""
    atoms, out = seating.living(frames), _filled(len(values), seating.count, values, fill)
    return _copy(values, columns[atoms], seating.seats[atoms], seating.of_atoms(atoms), frames, out)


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


def item_bytes(values: Any) -> int:
    return values.dtype.itemsize * max(1, math.prod(values.shape[2:]))


def increases(frames: Index) -> bool:
    return len(frames) > 0 and bool((np.diff(expand(frames)) > 0).all())
