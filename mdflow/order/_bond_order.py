"""q_lm, the mean of the spherical harmonics over each atom's bonds, in the real basis."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdflow._types import Array
from mdflow.engine import Tile
from mdflow.kernels._harmonics import summed_harmonics
from mdflow.neighbors import NeighborFinder

MOST_DEGREE = 100

# Below this norm q_lm is rounding error, and has no direction.
VANISHING = 1e-10

SECONDS_PER_HARMONIC = 5e-10

# A frame with more bonds is searched again, so that memory does not grow with the cutoff.
_REMEMBERED_BONDS = 2**24


class Topology(NamedTuple):
    """A batch of bonds without their vectors."""

    centers: Array
    offsets: Array
    indices: Array


class BondOrder:
    """The q_lm of one frame. Each degree in turn has 2l + 1 columns."""

    def __init__(self, tile: Tile, row: int, finder: NeighborFinder, degrees: Array) -> None:
        self._tile, self._row, self._finder, self._degrees = tile, row, finder, degrees
        self._remembered: list[Topology] | None = None

    def batches(self) -> Iterator[tuple[Topology, Array]]:
        """Some atoms' bonds, and their q_lm."""
        for bonds in self._finder.directed_batches(self._tile, self._row):
            if bonds.indices.size or not bonds.centers.size:
                qlm = summed_harmonics(bonds.offsets, bonds.vectors, bonds.weights, self._degrees, mean=True)
            else:
                qlm = np.broadcast_to(np.nan, (bonds.centers.size, (2 * self._degrees + 1).sum()))
            yield Topology(bonds.centers, bonds.offsets, bonds.indices), qlm

    def whole(self) -> tuple[Array, Array]:
        """The q_lm and the number of neighbours of all atoms, for a second pass over `topology`."""
        qlm = np.empty((self._finder.atoms, (2 * self._degrees + 1).sum()))
        counts, remembered, room = np.empty(len(qlm), np.int64), [], _REMEMBERED_BONDS
        for bonds, values in self.batches():
            qlm[bonds.centers], counts[bonds.centers] = values, np.diff(bonds.offsets)
            if (room := room - bonds.indices.size) >= 0:
                remembered.append(bonds)
        self._remembered = remembered if room >= 0 else None
        return qlm, counts

    def topology(self) -> Iterator[Topology]:
        if self._remembered is not None:
            return iter(self._remembered)
        return (Topology(b.centers, b.offsets, b.indices) for b in self._finder.batches(self._tile, self._row))
