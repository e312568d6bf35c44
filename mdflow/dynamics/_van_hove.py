"""The van Hove correlation function."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from mdflow._checks import one_of
from mdflow._errors import InputError
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.dynamics._motion import Motion, Reference, course_input
from mdflow.dynamics._pair_batches import Displacements
from mdflow.dynamics._pair_images import PairImages
from mdflow.dynamics._self_average import DISPLACEMENT_SECONDS, SelfAverage
from mdflow.engine import Blocks, Followed, Lags, Origins, Quantity, Tile
from mdflow.kernels._displacements import count_lengths
from mdflow.model import CellMotion, Cells, Deformation, Mixture, Shells, Species, Weighting, Weights, warn_if_thinned
from mdflow.neighbors import NeighborRule

_SECONDS_PER_PAIR = 1e-9


def van_hove(
    traj: xr.Dataset,
    *,
    r_max: float | None = None,
    bins: int = 200,
    r_min: float = 0.0,
    part: Literal["self", "distinct", "both"] = "both",
    images: Literal["auto", "nearest", "followed"] = "auto",
    counts: bool = False,
    cage: NeighborRule | None = None,
    reference: Reference = "lab",
    cell_motion: CellMotion = "auto",
    weights: Weights = None,
    stay: bool = False,
    lags: Lags = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Van Hove function G(r, lag): where an atom, and where the others, are found a lag after it was at 0.

    G_self is the probability density of the displacement, per volume. G_distinct[a, b] is normalised as g(r), with
    atom i of species a at the origin and another atom j of species b a lag later. In a changing cell, the place
    of i is carried along with the cell, and j has the images and the volume of the later cell.

    Args:
        traj: The trajectory.
        r_max: The end of the last bin. Default: half the smallest perpendicular width of the cell, which with
            images="auto" is also the limit for the distinct part.
        bins: The number of equal bins, each closed on the left.
        r_min: The start of the first bin.
        part: Which part to compute. A cage or a frame of reference needs "self".
        images: Which periodic image counts. "auto" follows the atom itself, and takes the nearest image of each
            other. "nearest" takes the nearest of the atom itself too. "followed" keeps for each other atom the
            image that was nearest at the origin, which loses pairs near half the cell as atoms move.
        counts: Also give the mean number of atoms, or of ordered pairs, in each bin for one origin.
        cage: A neighbour rule: subtract the mean motion of the atom's neighbours at the origin. Atoms with none are
            left out, and `caged_fraction[lag, species]` gives the share that remains.
        reference: Subtract the motion of the centre of the "system" (all selected atoms) or of the atom's own
            "species". Centres are weighted by mass where masses or elements are known.
        cell_motion: How a changing cell is taken out of displacements: "scaled" (fractions times the mean cell) or
            "nonaffine" (the sum of their steps), which "auto" chooses between; or "lab" or "toroidal".
        weights: Scattering lengths b for the totals: by species, or "neutron" (incoherent for `G_self_total`).
        stay: Where species change, count an atom only while it keeps that of the origin, in every frame between.
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `G_self[lag, r, species]` and `G_self_total[lag, r]`; `G_distinct[lag, r, species_a, species_b]` and
        `G_distinct_total[lag, r]`; with both parts, the density `G_total[lag, r]` whose Fourier transform is
        `F_total`. Unweighted, that is `G_self_total` + rho `G_distinct_total`. On request
        `count_self[lag, r, species]` and `count_distinct[lag, r, species_a, species_b]`.

    Examples:
        >>> result = mf.van_hove(traj, r_max=2.5, bins=50, lags=[0, 10], origins=slice(0, 100, 10)).compute()
        >>> result.G_distinct_total.max("r").values.round(1)  # the first peak decays
        array([2.5, 1.6])
    """
    one_of("part", part, ("self", "distinct", "both"))
    if part != "self" and (cage is not None or reference != "lab"):
        raise InputError("cage and reference apply to displacements, not to distances between atoms: give part='self'")
    one_of("images", images, ("auto", "nearest", "followed"))
    continuous = part != "distinct" or images == "followed"
    average = SelfAverage.of(
        traj, cage, reference, lags, origins, blocks, stay=stay, cell_motion=cell_motion, continuous=continuous
    )
    traj, species = average.traj, average.species
    shells, length = _shells(average, part, images, r_min, r_max, bins), unit_of(traj["position"])
    volumes, density = shells.volumes(traj.sizes["dimension"]), power(length, -traj.sizes["dimension"])
    quantities: dict[str, Quantity] = {}
    coords: dict[str, Any] = {"r": shells.coordinate(length)}
    inputs, tiling = dict(average.inputs), dict[str, Any]()
    periodic = np.zeros(traj.sizes["dimension"], bool)
    if part != "distinct":
        quantities |= declared("G_self", ("lag", "r"), density, "self van Hove function")
        quantities |= {"count_self": Quantity(("lag", "r", "species"), "1", "atoms in the bin")} if counts else {}
    if part != "distinct" and images == "nearest":
        cells = Cells.required(traj, "the nearest image")
        inputs["own_cell"], periodic = _cell_of_displacements(average, cells), cells.periodic
    if part != "self":
        cells, pair = Cells.required(traj, "the distinct van Hove function"), ("species_a", "species_b")
        quantities["G_distinct"] = Quantity(("lag", "r", *pair), "1", "distinct van Hove function")
        quantities["G_distinct_total"] = Quantity(("lag", "r"), "1", "distinct van Hove function")
        quantities |= {"count_distinct": Quantity(("lag", "r", *pair), "1", "pairs in the bin")} if counts else {}
        coords |= {dim: list(species.names) for dim in pair}
        inputs |= _inputs_of_distances(average, cells, continuous)
        tiling, periodic = _whole_frames(traj.sizes["atom"], cells, volumes.sum()), cells.periodic
        warn_if_thinned(traj)
    if part == "both":
        quantities["G_total"] = Quantity(("lag", "r"), density, "van Hove function")
    return average.result(
        name="van_hove",
        inputs=inputs,
        accumulate=partial(
            _count, motion=average.motion, edges=shells.edges, part=part, images=images, periodic=periodic
        ),
        finish=partial(
            _normalize,
            volumes=volumes,
            mean=None if part == "distinct" else AtomMeans.of(traj, species, weights),
            mixture=None if part == "self" else Weighting(traj, species, weights).mixture(),
        ),
        quantities=quantities,
        coords=coords,
        parameters={**shells.parameters, "part": part, "images": images, "weights": weights},
        atom_seconds=2 * DISPLACEMENT_SECONDS,
        keep_blocks=keep_blocks,
        **tiling,
    )


def _shells(average: SelfAverage, part: str, images: str, r_min: float, r_max: float | None, bins: int) -> Shells:
    if images != "auto" and average.traj.sizes["dimension"] > 3:
        raise InputError(f"images = {images!r} works in up to 3 dimensions")
    if (part == "self" or images != "auto") and r_max is not None:
        return Shells.between(r_min, r_max, bins)
    purpose = "the van Hove function without r_max" if part == "self" else "the distinct van Hove function"
    return Shells.within(Cells.required(average.traj, purpose)[average.sampling.frames], r_min, r_max, bins)


def _cell_input(vectors: Array) -> xr.DataArray:
    return xr.DataArray(vectors, dims=("time", "cell_vector", "dimension"))


def _cell_of_displacements(average: SelfAverage, cells: Cells) -> xr.DataArray:
    """The lattice in which an atom's own displacement has its images."""
    deformation = Deformation.of(cells, int(average.sampling.origins[0]))
    if deformation is None or average.motion.cell_motion != "scaled":
        return _cell_input(cells.vectors)
    return _cell_input(np.broadcast_to(deformation.mean, cells.vectors.shape))


def _inputs_of_distances(average: SelfAverage, cells: Cells, continuous: bool) -> dict[str, xr.DataArray]:
    inputs = {"cell": _cell_input(cells.vectors)}
    if (deformation := Deformation.of(cells)) is None:
        return inputs
    if average.motion.cell_motion in ("scaled", "nonaffine"):
        inputs["course"] = course_input(deformation)
    else:
        inputs["corner"] = cells.inputs["origin"]
    if continuous:  # "position" then serves for displacements only
        inputs["place"] = average.traj["position"].transpose("time", "atom", "dimension")
    return inputs


def _whole_frames(atoms: int, cells: Cells, searched: float) -> dict[str, Any]:
    """The parts of an `Observable` that distances between atoms need."""
    partners = min(1.0, 4 * searched / cells.volumes.mean()) * atoms
    return {"split": None, "cost": 2e-4 + _SECONDS_PER_PAIR * atoms * (200 + partners)}


def _count(tile: Tile, motion: Motion, edges: Array, part: str, images: str, periodic: Array) -> dict[str, Array]:
    sums = {} if part == "self" else _count_distinct(tile, motion, edges, images, periodic)
    if part != "distinct":
        sums["sums"] = np.zeros((len(tile.partners), edges.size - 1, motion.species), np.int64)
        for moved in motion.displacements(tile):
            squares = _nearest_squares(tile, moved, periodic) if images == "nearest" else moved.squares()
            count_lengths(squares, moved.lags, moved.bounds, edges, sums["sums"])
    return sums | motion.counted(tile)


def _nearest_squares(tile: Tile, moved: Displacements, periodic: Array) -> Array:
    cells = tile["own_cell"][tile.partners[moved.lags, moved.origins]]
    squares = moved.squares()
    for pair, lattice in enumerate(PairImages.of_each(cells, periodic)):
        squares[pair] = lattice.squares(moved.vectors[pair].T)
    return squares


def _count_distinct(tile: Tile, motion: Motion, edges: Array, images: str, periodic: Array) -> dict[str, Array]:
    if "stretch" not in tile:
        motion.check(tile)
    position, cells = tile["place" if "place" in tile else "position"], tile["cell"]
    pairs = np.zeros((len(tile.partners), edges.size - 1, motion.species, motion.species))
    by_volume, lattices = np.zeros(pairs.shape), PairImages.of_each(cells, periodic)
    products = np.zeros((len(pairs), motion.species, motion.species))
    for number, (origin, partners) in enumerate(zip(tile.origins, tile.partners.T, strict=True)):
        first, codes = position[origin].astype(np.float64), Species.in_row(tile["species"], number)
        if "corner" in tile:  # the images of an unwrapped atom belong to its own frame's cell only
            wraps = np.floor((first - tile["corner"][origin]) @ np.linalg.inv(cells[origin])) * periodic
            first -= wraps @ cells[origin]
        for lag in np.flatnonzero(partners >= 0):
            later, atoms = (
                partners[lag],
                _followed(tile, codes, origin, partners[lag]) if motion.changes else slice(None),
            )
            if not (counts := np.bincount(codes[atoms], minlength=motion.species)).any():
                continue
            binning = (codes[atoms], motion.species, edges)
            if images == "followed":
                moved = tile["position"][later, atoms].astype(np.float64) - tile["position"][origin, atoms]
                found = lattices[origin].followed(first[atoms], moved, *binning)
            else:
                carried = _carried(first, *tile["course"][[origin, later]]) if "course" in tile else first
                found = lattices[later].nearest(carried[atoms], position[later, atoms], *binning)
            pairs[lag] += found
            by_volume[lag] += found * abs(np.linalg.det(cells[later]))
            products[lag] += np.outer(counts, counts)
    return {"pairs": pairs, "pairs_by_volume": by_volume, "products": products}


def _followed(tile: Tile, codes: Array, origin: int, later: int) -> Array:
    """Both atoms of a pair are chosen at the origin."""
    members = np.flatnonzero(codes >= 0)
    kept = Followed.kept(tile, origin, np.array([later]), members)
    return members if kept is None else members[kept[0]]


def _carried(position: Array, before: Array, after: Array) -> Array:
    """The same fractions of a later cell."""
    return (position - before[-1]) @ np.linalg.solve(before[:-1], after[:-1]) + after[-1]


def _normalize(
    means: dict[str, Array], volumes: Array, mean: AtomMeans | None, mixture: Mixture | None
) -> dict[str, Array]:
    values = {} if mean is None else named("G_self", mean(means) / volumes[:, None]) | {"count_self": means["sums"]}
    if mixture is None:
        return values
    products, densities = means["products"], means["pairs_by_volume"] / volumes[:, None, None]
    if mixture.fixed_counts is None:
        lengths, atoms = mixture.factors(), means["counted"]
        of_pairs = np.array([mixture.pair_divisor(*one) for one in zip(atoms, products, strict=True)])[:, None]
        of_atoms = np.array([mixture.divisor(counts) for counts in atoms])[:, None]
    else:
        lengths, of_pairs = mixture.shares(mixture.fixed_counts) / mixture.fixed_counts, np.ones(1)  # b / (N <b>)
        of_atoms = 1 / mixture.fixed_counts[~mixture.is_site].sum()
    values |= {
        "G_distinct": densities / products[:, None],
        "G_distinct_total": Weighting.total(densities, lengths) / of_pairs,
        "count_distinct": means["pairs"],
    }
    if mean is not None:
        weighted = means["sums"] @ np.abs(lengths) ** 2 + Weighting.total(means["pairs"], lengths)
        values["G_total"] = weighted / of_atoms / volumes
    return values
