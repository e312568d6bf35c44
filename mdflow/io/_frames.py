"""Frames as readers give them, made regular: the same atoms in the same order, with the same variables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from mdflow._errors import InputError, listing
from mdflow._types import Array
from mdflow.io._from_tables import FromTables
from mdflow.io._reader import Frame, Reader, as_text, main_vector
from mdflow.kernels._columns import copy_triples
from mdflow.model import VECTORS, Membership, check_finite
from mdflow.store import Seating

CHANGING_ATOMS = "pass changing_atoms='all' to follow atoms that come and go, or 'common' to keep those that stay"


def read_frames(
    readers: Sequence[Reader], places: Sequence[tuple[int, int]], variables: set[str] | None
) -> Iterator[tuple[str, int, Frame]]:
    """The file name, number and content of each (file, frame) in `places`."""
    for file, group in groupby(places, key=lambda place: place[0]):
        numbers = [frame for _, frame in group]
        for number, frame in zip(numbers, readers[file].read(numbers, variables), strict=True):
            yield readers[file].file.name, number, frame


def sorted_ids(frame: Frame, where: str) -> Array:
    """A frame's ids in order. Without a column of them, rows are numbered from 1."""
    if "id" not in frame:
        return np.arange(1, len(next(iter(frame.values()))) + 1)
    ids = np.sort(frame["id"])
    if (repeated := ids[1:] == ids[:-1]).any():
        raise InputError(f"{where}: the atom id {ids[repeated.argmax()]} appears twice")
    return ids.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Roster:
    """The atoms to keep. Unless `partial`, a frame may have no others. Unless `sparse`, it must have them all."""

    ids: Array
    partial: bool
    lifespans: Array | None = None  # as in a `Census`

    @property
    def sparse(self) -> bool:
        return self.lifespans is not None

    @cached_property
    def slots(self) -> Array | None:
        """Each id's place, by direct look-up, where the ids are dense enough for that."""
        if self.ids[0] < 0 or self.ids[-1] > 8 * self.ids.size + 1024:
            return None
        slots = np.full(self.ids[-1] + 2, -1)
        slots[self.ids] = np.arange(self.ids.size)
        return slots

    def slots_of(self, ids: Array) -> Array:
        """The place of each of these ids; -1 for one that is not kept."""
        if self.slots is not None:
            return self.slots[np.clip(ids, -1, self.slots.size - 1)]
        slots = np.minimum(np.searchsorted(self.ids, ids), self.ids.size - 1)
        return np.where(self.ids[slots] == ids, slots, -1)

    def rows(self, frame: Frame, where: str) -> Array | slice:
        """The row of each kept atom; -1 for one that is absent."""
        ids = frame["id"] if "id" in frame else sorted_ids(frame, where)
        if ids.size == self.ids.size and (ids == self.ids).all():
            return slice(None)
        slots = self.slots_of(ids)
        rows = np.full(self.ids.size + 1, -1)
        rows[slots] = np.arange(ids.size)
        rows, known = rows[:-1], np.count_nonzero(slots >= 0)
        if self.sparse:  # the census has checked the ids
            return rows
        if known == self.ids.size and rows.min() >= 0 and (self.partial or known == ids.size):
            return rows
        present = sorted_ids(frame, where)
        missing, new = np.setdiff1d(self.ids, present), np.setdiff1d(present, self.ids)
        change = f"atoms {listing(missing, 5)} are missing" if missing.size else f"atoms {listing(new, 5)} are new"
        raise InputError(f"{where}: the set of atom ids changes ({change}); {CHANGING_ATOMS}")


@dataclass(frozen=True, eq=False)
class Types:
    """The values of the label `key`, in order, and for each the place of its species in `names`."""

    key: str
    values: Array
    codes: Array
    names: tuple[str, ...]

    def codes_of(self, given: Array, where: str) -> Array:
        values, given = (
            (self.values, given) if given.dtype.kind == self.values.dtype.kind else map(as_text, (self.values, given))
        )
        order = np.argsort(values)
        places = order[np.minimum(np.searchsorted(values[order], given), values.size - 1)]
        if (unknown := values[places] != given).any():
            raise InputError(
                f"{where} has the type {as_text(given[unknown][:1])[0]}, which the frames that were looked at lack: "
                "pass changing_labels='follow' to look at all"
            )
        return self.codes[places]


@dataclass(frozen=True, eq=False)
class Regularizer:
    """Turns frames into blocks of the trajectory's variables, checking what the first look at the file assumed."""

    roster: Roster
    fields: Mapping[str, tuple[tuple[int, ...], np.dtype]]  # the shape and type of one atom's value
    labels: Mapping[str, Array]  # as the reader gives them; each frame that has them must agree
    height: float | None  # z is dropped because it seemed to have this value throughout
    types: Types | None = None  # if they change
    seating: Seating | None = None  # for blocks that have a column for each seat, and not for each id

    @property
    def columns(self) -> int:
        return self.roster.ids.size if self.seating is None else self.seating.count

    @property
    def outputs(self) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
        """`fields`, and the coordinates that say who is there."""
        outputs = dict(self.fields)
        if self.roster.sparse:
            outputs[Membership.PRESENT] = (), np.dtype(bool)
        if self.types is not None:
            outputs[Membership.CODE] = (), Membership.code_type(len(self.types.names))
        return outputs

    def block(self, readers: Sequence[Reader], places: Sequence[tuple[int, int]]) -> dict[str, Array]:
        size = (len(places), self.columns)
        block = {name: np.empty(size + shape, dtype) for name, (shape, dtype) in self.outputs.items()}
        if self.roster.slots is not None and not self.roster.sparse and self.types is None and self.height is None:
            from_tables = FromTables(self.roster.slots, self.roster.partial, self.labels)
            if from_tables.fill(block, readers, places):
                return block
        wanted = {"id", *self.fields, *self.labels, *([self.types.key] if self.types else [])}
        for k, (file, number, frame) in enumerate(read_frames(readers, places, wanted)):
            out = {name: values[k] for name, values in block.items()}
            if self.roster.sparse:
                self._fill_some(out, frame, file, number)
            else:
                self._fill(out, frame, self.roster.rows(frame, f"{file}, frame {number}"), slice(None), file, number)
        return block

    def _fill_some(self, out: dict[str, Array], frame: Frame, file: str, number: int) -> None:
        """For a frame that may lack atoms. The census has checked its ids."""
        slots = self.roster.slots_of(frame.get("id", np.empty(0, np.int64)))
        present = slots[rows := np.flatnonzero(slots >= 0)]
        own = {name: np.empty((rows.size, *x.shape[1:]), x.dtype) for name, x in out.items()}
        if rows.size:
            self._fill(own, frame, rows, present, file, number)
        columns = present if self.seating is None else self.seating.seats[present]
        for name, values in out.items():
            values[...] = Membership.fill_of(name, values.dtype)
            values[columns] = own[name]

    def _fill(
        self, out: dict[str, Array], frame: Frame, rows: Array | slice, atoms: Array | slice, file: str, number: int
    ) -> None:
        """Write the values of some `atoms` of the roster, which the frame has in these `rows`."""
        where, main = f"{file}, frame {number}", main_vector(self.fields)
        for name in self.fields:
            self._copy(name, frame, rows, out[name], where)
        if self.roster.sparse:
            out[Membership.PRESENT][...] = True
        if self.types is not None:
            if self.types.key not in frame:
                raise InputError(f"{where} has no types, although they change in other frames")
            out[Membership.CODE][...] = self.types.codes_of(frame[self.types.key][rows], where)
        check_finite(out[main][None], range(number, number + 1), f"{file}: ")
        if self.height is not None and (frame[main][rows, 2:] != self.height).any():
            raise InputError(
                f"{where}: z is not {self.height or 'zero'}, although it is in other frames; pass dimensions=3 or 2"
            )
        for name in self.labels.keys() & frame.keys():
            check_label(name, self.labels[name][atoms], frame[name][rows], self.roster.ids[atoms], where)

    def _copy(self, name: str, frame: Frame, rows: Array | slice, out: Array, where: str) -> None:
        if name not in frame:
            raise InputError(f"{where} has no {name}, although other frames do: choose what to read with variables=")
        values = frame[name]
        if name in VECTORS and values.shape[1] < out.shape[1] and frame[main_vector(frame)].shape[1] == values.shape[1]:
            out[:], out = 0, out[:, : values.shape[1]]
        values = values[:, : out.shape[1]] if name in VECTORS else values
        if values.shape[1:] != out.shape[1:] or not np.can_cast(values.dtype, out.dtype):
            raise InputError(f"{where}: {name} changes its shape or type; leave it out with variables=")
        _copy_rows(values, rows, out)


def _copy_rows(values: Array, rows: Array | slice, out: Array) -> None:
    if values.flags.c_contiguous or values.shape[1:] != (3,) or not values.dtype == out.dtype == np.float64:
        out[...] = values if isinstance(rows, slice) else values.take(rows, axis=0)
    elif len(values) != len(out) if isinstance(rows, slice) else len(values) <= rows.max():
        raise ValueError(f"a reader gave {len(values):,} rows of a variable, which is not its number of atoms")
    else:  # columns of a wider table
        copy_triples(values, np.empty(0, np.int64) if isinstance(rows, slice) else rows, out)


def differs(first: Array, other: Array) -> Array:
    """Where two versions of a label disagree."""
    if first.dtype.kind != other.dtype.kind and not (first.dtype.kind in "iuf" and other.dtype.kind in "iuf"):
        first, other = as_text(first), as_text(other)
    return (first != other) & ((first == first) | (other == other))


def check_label(name: str, first: Array, other: Array, ids: Array, where: str) -> None:
    if (changed := differs(first, other)).any():
        atom = changed.argmax()
        old, new = (as_text(values[atom : atom + 1])[0] for values in (first, other))
        raise InputError(
            f"{where}: the {name} of atom {ids[atom]} changes from {old} to {new}; "
            "pass changing_labels='follow' to look for changes in all frames, or 'first' to keep the first frame's"
        )
