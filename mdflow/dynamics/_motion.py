"""The motion of atoms as all self quantities see it: in a frame of reference, and relative to a cage if asked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from mdflow._checks import one_of
from mdflow._types import Array
from mdflow.dynamics._cage import by_species, cage_input
from mdflow.engine import InputSpec, Paths, Quantity, Sampling, Tile, map_frames
from mdflow.kernels._displacements import displace, subtract_references
from mdflow.kernels._lagged import rows_touched
from mdflow.model import (
    CellMotion,
    Deformation,
    Species,
    check_finite,
    masses_of,
    velocities_of,
    warn_if_atoms_are_anonymous,
    warn_if_unweighted,
)
from mdflow.neighbors import NeighborRule

Reference: TypeAlias = Literal["lab", "system", "species"]

# What `Motion.displacements` needs for each of a tile's pairs, to list them.
PAIR_BYTES = 64

_BATCH_VALUES = 2**17  # a batch stays in the second-level cache


@dataclass(frozen=True, eq=False)
class Displacements:
    """The displacements of some atoms over some of a tile's pairs of frames."""

    lags: Array  # each pair's place in tile.lags
    origins: Array  # and in tile.origins
    vectors: Array  # (pairs, d, atoms)
    atoms: Array  # their places in the tile, ordered by species
    bounds: Array  # species s has atoms[bounds[s]:bounds[s + 1]]

    def squares(self) -> Array:
        """The squared lengths: (pairs, atoms)."""
        return np.einsum("pda,pda->pa", self.vectors, self.vectors)

    def species_sums(self, values: Array) -> Array:
        """Values (..., atoms), summed to (..., species)."""
        return np.stack([values[..., low:high].sum(axis=-1) for low, high in pairwise(self.bounds)], axis=-1)


@dataclass(frozen=True, eq=False)
class Motion:
    """Reads positions or velocities, species centres and displacements out of a tile.

    With a cage, tiles must hold all atoms.
    """

    reference: Reference
    mass_shares: Array  # of each species
    caged: bool
    variable: str
    cell_motion: CellMotion | None

    @classmethod
    def prepare(
        cls,
        traj: xr.Dataset,
        species: Species,
        sampling: Sampling,
        reference: Reference,
        *,
        cage: NeighborRule | None = None,
        centers: bool = False,
        variable: Literal["position", "velocity"] = "position",
        continuous: bool = True,
        cell_motion: CellMotion = "auto",
    ) -> tuple["Motion", dict[str, InputSpec]]:
        """The reader, and the inputs that it needs. Positions that are not `continuous` give no displacements."""
        one_of("reference", reference, ("lab", "system", "species"))
        vectors, scheme, deformation = _vectors(traj, variable, continuous, cell_motion, sampling)
        inputs: dict[str, InputSpec] = {variable: vectors, "species": species.codes}
        mass_shares = species.fractions
        if reference == "system":
            warn_if_unweighted(traj, species)
        if reference != "lab" or centers:
            mass_shares, shares = shares_of_mass(traj, species)
            inputs["center"] = map_frames(
                traj,
                name="centers",
                inputs={**inputs, "share": xr.DataArray(shares, dims="atom")},
                function=partial(_centers, variable=variable, species=len(species)),
                quantities={"center": Quantity(("group", "axis"))},
                coords={"group": range(len(species)), "axis": range(traj.sizes["dimension"])},
                frames=sampling.frames,
            )["center"]
        if cage is not None:
            images_differ = deformation is not None and scheme in ("lab", "toroidal")
            inputs["cages"] = cage_input(traj, species, cage, sampling.origins, with_images=images_differ)
            if deformation is not None and images_differ:
                # A bond changes as it does in the laboratory, wherever the cell's faces lie.
                inputs |= {"position": traj["position"].transpose("time", "atom", "dimension")}
                inputs["course"] = course_input(deformation)
        return cls(reference, mass_shares, cage is not None, variable, scheme), inputs

    @property
    def parameters(self) -> dict[str, str | None]:
        """What a result records."""
        return {"reference": self.reference, "cell_motion": self.cell_motion}

    @property
    def species(self) -> int:
        return self.mass_shares.size

    def vectors(self, tile: Tile) -> Array:
        """The positions or velocities in the frame of reference, whatever the cage: (rows, atoms, d)."""
        if self.reference == "lab":
            return tile[self.variable]
        values, references = _for_kernels(tile[self.variable]), _for_kernels(self._references(tile))
        return subtract_references(values, references, tile["species"], rows_in_use(tile), np.zeros(values.shape))

    def lagged(self, tile: Tile, method: Callable[..., Array], *, along_axes: bool, by_bundle: bool) -> Array:
        """`Tile.products` or `Tile.square_differences` of `vectors`: (lags, [bundles,] d or 1, species)."""
        values, codes = self.vectors(tile), tile["species"]
        if not along_axes:  # longer dot products are cheaper
            values, codes = values.reshape(len(values), -1, 1), np.repeat(codes, values.shape[2])
        sums = method(tile, values, codes, self.species, by_bundle=by_bundle)
        if not np.isfinite(sums).all():
            self.check(tile)
        return sums.mT

    def centers(self, tile: Tile) -> Array:
        """Shape (rows, species, d)."""
        return tile["center"] if self.reference == "lab" else tile["center"] - self._references(tile)

    def check(self, tile: Tile) -> None:
        """Refuse the frames of a run that blew up."""
        check_finite(tile[self.variable], tile.frames)

    def displacements(self, tile: Tile, outputs: int = 0) -> Iterator[Displacements]:
        """Each pair of the tile once, in batches. With a cage, a batch has one origin, and the atoms caged there.

        `outputs` is the number of values that the caller makes of each pair, which limits a batch too.
        """
        everyone = np.arange(tile["species"].size)
        atoms, bounds = by_species(everyone, tile["species"], self.species)
        size = max(1, _BATCH_VALUES // max(outputs, tile[self.variable][0].size))
        origins, lags = (np.ascontiguousarray(places) for places in np.nonzero(tile.partners.T >= 0))
        starts, ends = tile.origins[origins], tile.partners[lags, origins]
        cuts = np.searchsorted(origins, np.arange(tile.origins.size + 1)) if self.caged else (0, origins.size)
        for low, high in pairwise(cuts):
            for first in range(low, high, size):
                batch = slice(first, min(first + size, high))
                vectors = self.between(tile, starts[batch], ends[batch], everyone if self.caged else atoms)
                if self.caged:
                    cages = tile["cages"][origins[first]]
                    vectors = cages.relative(vectors)
                    if cages.images is not None:
                        vectors -= (cages.images @ _strain(tile["course"], starts[first], ends[batch])).mT
                    yield Displacements(lags[batch], origins[batch], vectors, cages.atoms, cages.bounds)
                else:
                    yield Displacements(lags[batch], origins[batch], vectors, atoms, bounds)

    def between(self, tile: Tile, starts: Array, ends: Array, atoms: Array) -> Array:
        """The displacements of some atoms from rows to rows, whatever the cage: (pairs, d, atoms)."""
        vectors = displace(_for_kernels(tile[self.variable]), starts, ends, atoms)
        if self.reference != "lab":
            vectors -= displace(_for_kernels(self._references(tile)), starts, ends, tile["species"][atoms])
        if not np.isfinite(np.vdot(vectors, vectors)):
            self.check(tile)
        return vectors

    def sums(
        self,
        tile: Tile,
        function: Callable[[Displacements], Array],
        shape: tuple[int, ...] = (),
        *,
        by_origin: bool = False,
    ) -> dict[str, Array]:
        """What `function` gives for each pair, (pairs, *shape, species), added over origins unless `by_origin`."""
        sums = np.zeros((*tile.partners.shape[: 1 + by_origin], *shape, self.species))
        for batch in self.displacements(tile, math.prod(shape) * self.species):
            if by_origin:
                sums[batch.lags, batch.origins] = function(batch)
            else:
                np.add.at(sums, batch.lags, function(batch))
        return {"sums": sums, **self.counted(tile, by_origin=by_origin)}

    def counted(self, tile: Tile, *, by_origin: bool = False) -> dict[str, Array]:
        """With a cage, the atoms that `displacements` gives, by (lag, species) or (lag, origin, species)."""
        if not self.caged:
            return {}
        atoms, paired = np.array([np.diff(cages.bounds) for cages in tile["cages"]]), tile.partners >= 0
        return {"counted": paired[:, :, None] * atoms if by_origin else paired @ atoms}

    def _references(self, tile: Tile) -> Array:
        centers = tile["center"]
        if self.reference == "species":
            return centers
        return np.broadcast_to(np.einsum("s,tsd->td", self.mass_shares, centers)[:, None], centers.shape)


def _vectors(
    traj: xr.Dataset, variable: str, continuous: bool, cell_motion: CellMotion, sampling: Sampling
) -> tuple[InputSpec, CellMotion | None, Deformation | None]:
    if variable == "velocity":
        warn_if_atoms_are_anonymous(traj)
        return velocities_of(traj, "this analysis"), None, None
    return Paths.of(traj, cell_motion, int(sampling.origins[0]), corrected=continuous)


def course_input(deformation: Deformation) -> xr.DataArray:
    """For each frame, the continued cell vectors and then the origin."""
    rows = np.concatenate([deformation.vectors, deformation.origin[:, None]], axis=1)
    return xr.DataArray(rows, dims=("time", "course_row", "dimension"))


def _strain(course: Array, start: int, ends: Array) -> Array:
    """What a lattice vector of the row `start` gains, per unit, up to each of the rows `ends`."""
    return np.linalg.solve(course[start, :-1], course[ends, :-1] - course[start, :-1])


def shares_of_mass(traj: xr.Dataset, species: Species) -> tuple[Array, Array]:
    """Each species' share of the whole mass, and each atom's share of its species'. Unknown masses count as equal."""
    codes, masses = species.codes.values, masses_of(traj)
    masses = np.ones(codes.size) if masses is None else masses
    totals = np.bincount(codes, masses)
    masses = np.where(totals[codes] > 0, masses, 1.0)  # the centre of massless sites is their geometric one
    return totals / totals.sum(), masses / np.bincount(codes, masses)[codes]


def rows_in_use(tile: Tile) -> Array:
    """The rows of a tile that its samples touch, or all if they are dense."""
    if tile.lags is None or tile.lags.size * tile.origins.size > 16 * tile.frames.size:
        return np.arange(tile.frames.size)
    return rows_touched(tile.origins, tile.partners, tile.frames.size)


def _for_kernels(values: Array) -> Array:
    values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64).view()
    values.flags.writeable = False  # one compiled signature serves all callers
    return values


def _centers(tile: Tile, variable: str, species: int) -> dict[str, Array]:
    vectors = check_finite(tile[variable], tile.frames)
    shares = (np.where(tile["species"] == code, tile["share"], 0) for code in range(species))
    return {"center": np.stack([share @ vectors for share in shares], axis=1)}
