"""The cage of each atom: its neighbours at a time origin, whose mean motion is subtracted from its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse
import xarray as xr

from mdflow._errors import warn
from mdflow._types import Array
from mdflow.dynamics._pair_batches import PairBatch
from mdflow.engine import InputSpec, Quantity, Tile, at_origins, map_frames
from mdflow.model import Species
from mdflow.neighbors import NeighborFinder, NeighborList, NeighborRule

_BYTES_PER_ATOM = 200  # a first shell of neighbours


@dataclass(frozen=True, eq=False)
class Cages:
    """The cages of one frame. Atoms without neighbours have none, and are not listed."""

    atoms: Array  # ordered by species
    bounds: Array  # species s has atoms[bounds[s]:bounds[s + 1]]
    means: scipy.sparse.csr_array  # (listed atoms, all atoms): takes the mean over each cage
    images: Array | None = None  # (listed atoms, d): the mean lattice vector from a neighbour to its image in the cage

    @classmethod
    def of(cls, bonds: NeighborList, codes: Array, species: int, position: Array | None = None) -> "Cages":
        """`position` asks for `images`."""
        weights = np.ones(bonds.indices.size) if bonds.weights is None else bonds.weights
        totals = np.bincount(bonds.owners, weights, codes.size)
        atoms, bounds = by_species(np.flatnonzero(totals > 0), codes, species)
        shares = weights / np.repeat(np.where(totals > 0, totals, 1), bonds.counts)
        index = scipy.sparse.get_index_dtype(maxval=max(codes.size, bonds.indices.size))
        matrix = (shares, bonds.indices.astype(index), bonds.offsets.astype(index))
        means = scipy.sparse.csr_array(matrix, shape=(codes.size, codes.size))[atoms]
        if position is None:
            return cls(atoms, bounds, means)
        centres = position[atoms] + bonds.mean(bonds.vectors)[atoms]
        return cls(atoms, bounds, means, centres - means @ position)

    def relative(self, vectors: Array) -> Array:
        """Vectors of all atoms (..., atoms), as those of the listed atoms less the mean over their cages."""
        columns = np.ascontiguousarray(vectors.reshape(-1, vectors.shape[-1]).T, np.float64)
        relative = columns.take(self.atoms, axis=0) - self.means @ columns
        return np.ascontiguousarray(relative.T).reshape(*vectors.shape[:-1], self.atoms.size)

    def at_places(self, vectors: Array, pairs: PairBatch) -> Array:
        """Vectors (pairs, d, listed atoms), for the atoms that count in each pair."""
        if (pairs.bounds[:, -1] == self.atoms.size).all():
            return vectors
        places = np.zeros(self.means.shape[1], np.int64)
        places[self.atoms] = np.arange(self.atoms.size)
        return np.take_along_axis(vectors, places[pairs.atoms][:, None], axis=2)


def by_species(atoms: Array, codes: Array, species: int) -> tuple[Array, Array]:
    """These atoms in the order of their species, and where each starts and ends. Those of none are left out."""
    atoms = atoms[codes[atoms] >= 0]
    own = codes[atoms]
    return atoms[np.argsort(own, kind="stable")], np.cumsum([0, *np.bincount(own, minlength=species)])


def cage_input(
    traj: xr.Dataset, species: Species, rule: NeighborRule, origins: Array, *, with_images: bool
) -> InputSpec:
    """An input that holds the `Cages` of each origin, found once however many tiles need them."""
    finder, size = NeighborFinder.of(rule, traj, species), _BYTES_PER_ATOM * traj.sizes["atom"]
    cages = map_frames(
        traj,
        name="cages",
        inputs=finder.inputs,
        function=partial(_find, finder=finder, species=len(species), with_images=with_images),
        quantities={"cages": Quantity(dtype=object)},
        frames=origins,
        cost=2 * finder.cost,
        frame_work=finder.frame_work(divisible=False),
        output_bytes=size,
    )["cages"]
    return at_origins(cages, frame_bytes=size)


def _find(tile: Tile, finder: NeighborFinder, species: int, with_images: bool) -> dict[str, Array]:
    found, uncaged = np.empty(tile.frames.size, object), False
    for row in range(found.size):
        position = tile["position"][row].astype(np.float64) if with_images else None
        codes = Species.in_row(tile["species"], row)
        found[row] = Cages.of(finder.find(tile, row), codes, species, position)
        uncaged |= found[row].atoms.size < np.count_nonzero(codes >= 0)
    if uncaged:
        warn(
            "some atoms have no cage neighbours at some origins, so their cage-relative motion is undefined: "
            "averages leave them out (see caged_fraction), and fields are NaN there"
        )
    return {"cages": found}
