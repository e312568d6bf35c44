"""Where a run has many more ids than atoms, atoms of different times share a column: a seat."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dask.tokenize import tokenize

from mdflow._index import as_key, expand
from mdflow._types import Array, Index
from mdflow.kernels._seats import assign_seats

_LEAST_IDS_PER_SEAT = 1.5


@dataclass(frozen=True, eq=False)
class Seating:
    """For each atom: its seat, its first frame, and the frame after its last. An atom that never exists has no frames.

    A frame stays empty between two atoms. So whatever follows atoms in time sees one that goes, and comes back.
    """

    seats: Array
    firsts: Array
    stops: Array
    count: int

    LEAST_IDS = 1000  # fewer cost little in any layout

    @classmethod
    def of_lifespans(cls, firsts: Array, stops: Array) -> Seating:
        """With as few seats as can be."""
        seats, exists = np.zeros(firsts.size, np.int64), firsts < stops
        firsts, stops = (np.where(exists, frames, 0).astype(np.int64) for frames in (firsts, stops))
        own = firsts[exists], stops[exists]
        seats[exists] = assign_seats(*own, *(frames.argsort(kind="stable") for frames in own))
        return cls(seats, firsts, stops, int(seats.max(initial=0)) + 1)

    @property
    def pays(self) -> bool:
        return self.seats.size >= max(self.LEAST_IDS, _LEAST_IDS_PER_SEAT * self.count)

    @cached_property
    def token(self) -> str:
        return tokenize(self.seats, self.firsts, self.stops, self.count)

    def of_frames(self, frames: Index) -> Seating:
        """For some frames in increasing order. Unless they are consecutive, two atoms may then touch in their seat."""
        firsts, stops = (expand(frames).searchsorted(own) for own in (self.firsts, self.stops))
        return Seating(self.seats, firsts, stops, self.count)

    def of_atoms(self, atoms: Index) -> Seating:
        """For the atoms at these places, where -1 is one that never exists."""
        key = as_key(atoms) if isinstance(atoms, range) else atoms
        stops = self.stops[key] if isinstance(atoms, range) else self.stops[key] * (atoms >= 0)
        return Seating(self.seats[key], self.firsts[key], stops, self.count)

    def while_also_in(self, other: Seating) -> Seating:
        """For a copy from the other's seats, which are those of other atoms at other times."""
        firsts, stops = np.maximum(self.firsts, other.firsts), np.minimum(self.stops, other.stops)
        return Seating(self.seats, firsts, stops, self.count)

    def living(self, frames: Array) -> Array:
        """The places of the atoms that exist at some time from the earliest of these frames to the latest."""
        return np.flatnonzero((self.firsts <= frames.max()) & (self.stops > np.maximum(self.firsts, frames.min())))

    def seated_in(self, seats: Index) -> tuple[Array, Array]:
        """The places of the atoms that have one of these distinct seats, and those of their seats among them."""
        places = np.full(self.count, -1)
        places[as_key(seats)] = np.arange(len(seats))
        atoms = np.flatnonzero(places[self.seats] >= 0)
        return atoms, places[self.seats[atoms]]
