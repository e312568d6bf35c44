"""A tile's pairs of frames in batches, each pair with the atoms that count in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdflow._index import as_key, ranges
from mdflow._types import Array
from mdflow.engine import Tile
from mdflow.kernels._displacements import list_staying, sort_by_code, square_lengths, sum_groups

_BATCH_VALUES = 2**17  # a batch stays in the second-level cache


@dataclass(frozen=True, eq=False)
class PairBatch:
    """A pair's atoms have places in the order of their species. Places beyond its last atom mean nothing."""

    lags: Array  # each pair's place in tile.lags
    origins: Array  # and in tile.origins
    lists: Array  # (lists, places): atoms of the tile
    chosen: Array  # each pair's list
    bounds: Array  # in pair p, species s has the places bounds[p, s]:bounds[p, s + 1]

    @property
    def places(self) -> int:
        return int(self.bounds[:, -1].max())

    @property
    def atoms(self) -> Array:
        """The atom at each place: (pairs, places)."""
        lists = self.lists[:, : self.places]
        return np.broadcast_to(lists, (self.chosen.size, self.places)) if len(lists) == 1 else lists[self.chosen]

    @property
    def counted(self) -> Array:
        """Whether a place has an atom: (pairs, places)."""
        return np.arange(self.places) < self.bounds[:, -1:]

    def of_species(self, values: Array) -> Array:
        """From a value for each species, that at each place: (pairs or 1, places)."""
        bounds = self.bounds[:1] if len(self.lists) == 1 else self.bounds
        sizes = np.diff(bounds, append=self.places)
        return np.repeat(np.tile(np.append(values, 0), len(bounds)), sizes.ravel()).reshape(len(bounds), self.places)

    def species_sums(self, values: Array) -> Array:
        """Values (pairs, ..., places), summed to (pairs, ..., species)."""
        columns = np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:-1]), values.shape[-1])
        return sum_groups(columns, self.bounds).reshape(*values.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Displacements(PairBatch):
    vectors: Array  # (pairs, d, places)

    @classmethod
    def of(cls, pairs: PairBatch, vectors: Array) -> "Displacements":
        return cls(**vars(pairs), vectors=vectors)

    def squares(self) -> Array:
        """The squared lengths: (pairs, places)."""
        return square_lengths(np.ascontiguousarray(self.vectors))


def pair_batches(tile: Tile, species: int, values_per_pair: int) -> Iterator[PairBatch]:
    """Each pair once, origin by origin. If the tile has cages, a batch has one origin, and only atoms with a cage."""
    origins, lags = (np.ascontiguousarray(places) for places in np.nonzero(tile.partners.T >= 0))
    size = max(1, _BATCH_VALUES // values_per_pair)
    for served, lists, bounds in _members(tile, species):
        low, high = origins.searchsorted([served.start, served.stop])
        for batch in (slice(first, min(first + size, high)) for first in range(low, high, size)):
            chosen = np.minimum(origins[batch] - served.start, len(lists) - 1)
            if "stretch" not in tile:
                some = slice(chosen[0], chosen[-1] + 1)
                yield PairBatch(lags[batch], origins[batch], lists[some], chosen - chosen[0], bounds[chosen])
                continue
            rows = tile.origins[origins[batch]], tile.partners[lags[batch], origins[batch]]
            staying, edges = list_staying(lists, bounds, chosen, tile["stretch"], *rows)
            yield PairBatch(lags[batch], origins[batch], staying, np.arange(len(staying)), edges)


def _members(tile: Tile, species: int) -> Iterator[tuple[range, Array, Array]]:
    """Ranges of the origins, with a list of atoms and its bounds for each origin, or one for all."""
    codes = tile["species"]
    if "cages" in tile:
        for origin, cages in enumerate(tile["cages"]):
            yield range(origin, origin + 1), cages.atoms[None], cages.bounds[None]
    elif codes.ndim == 1:
        yield range(tile.origins.size), *sort_by_code(codes[None].astype(np.int64), species)
    else:
        for some in ranges(tile.origins.size, max(1, _BATCH_VALUES // codes.shape[1])):
            yield some, *sort_by_code(codes[as_key(some)].astype(np.int64), species)
