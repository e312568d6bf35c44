"""The motion of atoms as all self quantities see it: in a frame of reference, and relative to a cage if asked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from mdflow._checks import one_of
from mdflow._types import Array
from mdflow.dynamics._cage import cage_input
from mdflow.dynamics._pair_batches import Displacements, pair_batches
from mdflow.engine import Followed, InputSpec, Paths, Quantity, Sampling, Tile, map_frames
from mdflow.kernels._displacements import displace, subtract_references
from mdflow.kernels._lagged import rows_touched
from mdflow.model import (
    CellMotion,
    Deformation,
    Membership,
    Species,
    check_finite,
    masses_of,
    velocities_of,
    warn_if_unweighted,
)
from mdflow.neighbors import NeighborRule

Reference: TypeAlias = Literal["lab", "system", "species"]

# What `Motion.displacements` needs for each of a tile's pairs, to list them.
PAIR_BYTES = 64


@dataclass(frozen=True, eq=False)
class Motion:
    """Reads positions or velocities, species centres and displacements out of a tile.

    With a cage, tiles must hold all atoms.
    """

    reference: Reference
    species: int
    mass_shares: Array  # of each of the input "center"
    caged: bool
    variable: str
    cell_motion: CellMotion | None
    changes: bool  # whether species do, and a tile then has their codes at each origin
    stay: bool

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
        stay: bool = False,
    ) -> tuple["Motion", dict[str, InputSpec]]:
        """The reader, and the inputs that it needs. Positions that are not `continuous` give no displacements."""
        one_of("reference", reference, get_args(Reference))
        vectors, scheme, deformation = _vectors(traj, variable, continuous, cell_motion, sampling)
        inputs: dict[str, InputSpec] = {variable: vectors, **Followed.inputs(traj, species, stay)}
        mass_shares = np.ones(len(species))
        if species.changes:
            _check_changing(traj, reference, centers, cage)
        if reference != "lab" or centers:
            # The centre of the system is that of all its atoms, whichever of them a frame leaves out.
            whole = Membership.dropped(traj)
            kinds = Species.of(whole) if species.changes else species
            if reference == "system":
                warn_if_unweighted(whole, kinds)
            mass_shares, shares = shares_of_mass(traj, kinds)
            inputs["center"] = map_frames(
                whole,
                name="centers",
                inputs={variable: vectors, "species": kinds.codes, "share": xr.DataArray(shares, dims="atom")},
                function=partial(_centers, variable=variable, species=len(kinds)),
                quantities={"center": Quantity(("group", "axis"))},
                coords={"group": range(len(kinds)), "axis": range(traj.sizes["dimension"])},
                frames=sampling.frames,
            )["center"]
        if cage is not None:
            images_differ = deformation is not None and scheme in ("lab", "toroidal")
            inputs["cages"] = cage_input(traj, species, cage, sampling.origins, with_images=images_differ)
            if deformation is not None and images_differ:
                # A bond changes as it does in the laboratory, wherever the cell's faces lie.
                inputs |= {"position": traj["position"].transpose("time", "atom", "dimension")}
                inputs["course"] = course_input(deformation)
        caged = cage is not None
        return cls(reference, len(species), mass_shares, caged, variable, scheme, species.changes, stay), inputs

    @property
    def parameters(self) -> dict[str, Any]:
        """What a result records."""
        return {"reference": self.reference, "cell_motion": self.cell_motion, "stay": self.stay or None}

    def vectors(self, tile: Tile) -> Array:
        """The positions or velocities in the frame of reference, whatever the cage: (rows, atoms, d)."""
        if self.reference == "lab":
            return tile[self.variable]
        values, references = _for_kernels(tile[self.variable]), _for_kernels(self._references(tile))
        return subtract_references(
            values, references, self._center_codes(tile), rows_in_use(tile), np.zeros(values.shape)
        )

    def lagged(self, tile: Tile, method: Callable[..., Array], *, along_axes: bool, by_bundle: bool) -> Array:
        """`Tile.products` or `Tile.square_differences` of `vectors`: (lags, [bundles,] d or 1, species)."""
        sums = Followed.sums(tile, method, self.vectors(tile), self.species, by_bundle=by_bundle, summed=not along_axes)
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
        """Each pair of the tile once, in batches. With a cage, a batch has one origin.

        `outputs` is the number of values that the caller makes of each pair, which limits a batch too.
        """
        between, atoms = self._displacer(tile), tile[self.variable].shape[1]
        for pairs in pair_batches(tile, self.species, max(outputs, tile[self.variable][0].size)):
            starts, ends = tile.origins[pairs.origins], tile.partners[pairs.lags, pairs.origins]
            if not self.caged:
                yield Displacements.of(pairs, between(starts, ends, pairs.lists, pairs.chosen, pairs.bounds[:, -1]))
                continue
            cages = tile["cages"][pairs.origins[0]]
            vectors = cages.relative(between(starts, ends, *_same_for_all(np.arange(atoms), starts.size)))
            if cages.images is not None:
                vectors -= (cages.images @ _strain(tile["course"], starts[0], ends)).mT
            yield Displacements.of(pairs, cages.at_places(vectors, pairs))

    def between(self, tile: Tile, starts: Array, ends: Array, atoms: Array) -> Array:
        """The displacements of some atoms from rows to rows, whatever the cage: (pairs, d, atoms)."""
        return self._displacer(tile)(starts, ends, *_same_for_all(atoms, starts.size))

    def _displacer(self, tile: Tile) -> Callable[..., Array]:
        """`displace` in the frame of reference, set up once for a tile's many batches."""
        values = _for_kernels(tile[self.variable])
        references = None if self.reference == "lab" else _for_kernels(self._references(tile))
        codes = self._center_codes(tile)

        def between(starts: Array, ends: Array, lists: Array, chosen: Array, counts: Array) -> Array:
            counts = np.ascontiguousarray(counts)
            vectors = displace(values, starts, ends, lists, chosen, counts)
            if references is not None:
                vectors -= displace(references, starts, ends, codes[lists], chosen, counts)
            if not math.isfinite(np.vdot(vectors, vectors)):
                self.check(tile)
            return vectors

        return between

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
        return {"sums": sums, **self.counted(tile, np.arange(tile.origins.size) if by_origin else None)}

    def counted(self, tile: Tile, bundles: Array | None = None) -> dict[str, Array]:
        """Unless they are all, the atoms that `displacements` gives, as `Followed.counted` does."""
        members = {"counted": Followed.counted(tile, self.species, bundles)} if self.changes else {}
        if not self.caged:
            return members
        codes = np.full((tile.origins.size, tile[self.variable].shape[1]), -1, Membership.code_type(self.species))
        for row, cages in zip(codes, tile["cages"], strict=True):
            row[cages.atoms] = np.repeat(np.arange(self.species), np.diff(cages.bounds))
        caged = {"counted": Followed.counted(tile, self.species, bundles, codes)}
        return caged | ({"members": members["counted"]} if members else {})

    def _center_codes(self, tile: Tile) -> Array:
        """For each atom, its place in `_references`."""
        return np.zeros(tile[self.variable].shape[1], np.int64) if self.changes else tile["species"]

    def _references(self, tile: Tile) -> Array:
        centers = tile["center"]
        if self.reference == "species":
            return centers
        return np.broadcast_to(np.einsum("s,tsd->td", self.mass_shares, centers)[:, None], centers.shape)


def _check_changing(traj: xr.Dataset, reference: Reference, centers: bool, cage: NeighborRule | None) -> None:
    if reference == "species" or centers:
        Membership.refuse(traj, "the centre of a species jumps unless it keeps its atoms")
    if Membership.PRESENT in traj.coords and reference == "system":
        Membership.refuse(traj, "the centre of the system jumps unless it keeps its atoms")
    if Membership.PRESENT in traj.coords and cage is not None:
        Membership.refuse(traj, "the motion of a cage needs all its atoms at the later time")


def _same_for_all(atoms: Array, pairs: int) -> tuple[Array, Array, Array]:
    """The last arguments of `displace`."""
    return atoms[None], np.zeros(pairs, np.int64), np.full(pairs, atoms.size)


def _vectors(
    traj: xr.Dataset, variable: str, continuous: bool, cell_motion: CellMotion, sampling: Sampling
) -> tuple[InputSpec, CellMotion | None, Deformation | None]:
    if variable == "velocity":
        Followed.check(traj)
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
