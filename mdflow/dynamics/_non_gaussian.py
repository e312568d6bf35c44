"""The non-Gaussian parameter."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from mdflow._types import Array
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.dynamics._motion import Reference
from mdflow.dynamics._pair_batches import Displacements
from mdflow.dynamics._self_average import DISPLACEMENT_SECONDS, SelfAverage
from mdflow.engine import Blocks, Lags, Origins
from mdflow.model import CellMotion, Weights
from mdflow.neighbors import NeighborRule


def non_gaussian(
    traj: xr.Dataset,
    *,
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
    """Non-Gaussian parameter alpha2 = d / (d + 2) <|dr|^4> / <|dr|^2>^2 - 1, by species, in d dimensions.

    Both moments are pooled over atoms and origins before they are divided. The total pools them over species too,
    so a mixture of Gaussian species with different mobilities has a total above 0. Where nothing has moved, as at
    lag 0, alpha2 is NaN.

    Args:
        traj: The trajectory.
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
        `alpha2[lag, species]` and `alpha2_total[lag]`.

    Examples:
        >>> mf.non_gaussian(traj, lags=[1, 10]).alpha2.sel(species="1").values.round(2)
        array([0.08, 0.29])
    """
    average = SelfAverage.of(traj, cage, reference, lags, origins, blocks, stay=stay, cell_motion=cell_motion)
    mean = AtomMeans.of(average.traj, average.species, weights)
    return average.result(
        name="non_gaussian",
        accumulate=partial(average.motion.sums, function=_moments, shape=(2,)),
        finish=partial(_alpha2, mean=mean, dimensions=average.traj.sizes["dimension"]),
        quantities=declared("alpha2", ("lag",), "1", "non-Gaussian parameter"),
        parameters={"weights": weights},
        atom_seconds=DISPLACEMENT_SECONDS,
        keep_blocks=keep_blocks,
    )


def _moments(moved: Displacements) -> Array:
    squares = moved.squares()
    return np.stack([moved.species_sums(squares), moved.species_sums(squares**2)], axis=1)


def _alpha2(means: dict[str, Array], mean: AtomMeans, dimensions: int) -> dict[str, Array]:
    second, fourth = mean(means).swapaxes(0, 1)
    return named("alpha2", dimensions / (dimensions + 2) * fourth / second**2 - 1)
