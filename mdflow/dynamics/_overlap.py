"""The self overlap and its four-point susceptibility."""

from __future__ import annotations

from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from mdflow._checks import positive
from mdflow._types import Array
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.dynamics._motion import Motion, Reference
from mdflow.dynamics._pair_batches import Displacements
from mdflow.dynamics._self_average import DISPLACEMENT_SECONDS, SelfAverage
from mdflow.engine import Blocks, Lags, Origins, Tile, at_origins
from mdflow.model import CellMotion, Species, Weights
from mdflow.neighbors import NeighborRule, Radii, RadiiLike


def overlap(
    traj: xr.Dataset,
    *,
    radius: RadiiLike,
    scale: float = 1.0,
    mobile: bool = False,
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
    """Overlap Q, the fraction of atoms with |dr| <= radius, and its susceptibility chi4 = N (<Q^2> - <Q>^2).

    Q is taken over all N atoms of the species, or of the system, for each pair of frames. The variance is that over
    time origins, so it holds only the fluctuations that the simulated ensemble allows.

    Args:
        traj: The trajectory.
        radius: One distance, one for each species, or a field with one for each atom, which is taken at the origin.
        scale: A factor on the radius, such as 0.3 where that is a field of diameters.
        mobile: Count the atoms that moved farther instead. chi4 is the same.
        cage: A neighbour rule: subtract the mean motion of the atom's neighbours at the origin. Atoms with none are
            left out, and `caged_fraction[lag, species]` gives the share that remains.
        reference: Subtract the motion of the centre of the "system" (all selected atoms) or of the atom's own
            "species". Centres are weighted by mass where masses or elements are known.
        cell_motion: How a changing cell is taken out of displacements: "scaled" (fractions times the mean cell) or
            "nonaffine" (the sum of their steps), which "auto" chooses between; or "lab" or "toroidal".
        weights: Scattering lengths b, whose squares weight the total: by species, or "neutron" (incoherent).
        stay: Where species change, count an atom only while it keeps that of the origin, in every frame between.
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `Q[lag, species]`, `chi4[lag, species]`, `Q_total[lag]` and `chi4_total[lag]`.

    Examples:
        >>> result = mf.overlap(traj, radius=0.3, lags=[0, 10]).compute()
        >>> print(result.Q_total.values.round(2), result.chi4_total.values.round(1))
        [1.   0.61] [0.  1.5]
    """
    average = SelfAverage.of(traj, cage, reference, lags, origins, blocks, stay=stay, cell_motion=cell_motion)
    if not Radii.is_field(radius):
        for each in average.species.per_species("radius", cast("float", radius)):
            positive("radius", float(each))
    radii, inputs = Radii.of(average.traj, average.species, "radius", radius)
    mean = AtomMeans.of(average.traj, average.species, weights)
    return average.result(
        name="overlap",
        inputs=average.inputs | {name: at_origins(data) for name, data in inputs.items()},
        accumulate=partial(_sums, motion=average.motion, radii=radii, scale=positive("scale", scale), mobile=mobile),
        by_origin=True,
        shares_seats=radii.by_atom is None,
        combine=mean.moments,
        finish=partial(_fractions, mean=mean),
        quantities=declared("Q", ("lag",), "1", "mobile fraction" if mobile else "overlap")
        | declared("chi4", ("lag",), "1", "four-point susceptibility"),
        parameters={
            "radius": Radii.described(radius),
            "scale": None if scale == 1 else scale,
            "mobile": mobile,
            "weights": weights,
        },
        atom_seconds=DISPLACEMENT_SECONDS,
        pair_bytes=mean.pair_bytes(),
        keep_blocks=keep_blocks,
    )


def _sums(tile: Tile, motion: Motion, radii: Radii, scale: float, mobile: bool) -> dict[str, Array]:
    lengths = radii.by_species if radii.by_species is not None else _at_origins(tile, radii)
    return motion.sums(tile, partial(_count, squares=(scale * lengths) ** 2, mobile=mobile), by_origin=True)


def _at_origins(tile: Tile, radii: Radii) -> Array:
    """Shape (origins, atoms), and 0 for the atoms that an origin leaves out."""
    shape = tile.origins.size, tile["species"].shape[-1]
    rows = np.zeros((shape[0] if radii.by_atom is None or tile["species"].ndim == 2 else 1, shape[1]))
    for origin, row in enumerate(rows):
        members, codes = Species.members(tile["species"], origin)
        row[members] = radii.in_row(tile, origin, members, codes, tile.frames[tile.origins[origin]])
    return np.broadcast_to(rows, shape)


def _count(moved: Displacements, squares: Array, mobile: bool) -> Array:
    """`squares` are the limits by species, or by origin and atom."""
    limits = moved.of_species(squares) if squares.ndim == 1 else squares[moved.origins[:, None], moved.atoms]
    within = moved.species_sums(moved.squares() <= limits)
    return np.diff(moved.bounds) - within if mobile else within


def _fractions(means: dict[str, Array], mean: AtomMeans) -> dict[str, Array]:
    return named("Q", mean(means)) | named("chi4", mean.susceptibility(means))
