"""The velocity autocorrelation function."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.dynamics._motion import Motion, Reference
from mdflow.dynamics._pair_batches import Displacements
from mdflow.dynamics._self_average import SelfAverage
from mdflow.engine import Blocks, Lags, Origins, Tile
from mdflow.model import Weights
from mdflow.neighbors import NeighborRule


def vacf(
    traj: xr.Dataset,
    *,
    cage: NeighborRule | None = None,
    reference: Reference = "lab",
    weights: Weights = None,
    stay: bool = False,
    lags: Lags = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Velocity autocorrelation function <v(t0) . v(t0 + lag)>, by species, not normalised.

    Args:
        traj: The trajectory, with velocities.
        cage: A neighbour rule: subtract the mean motion of the atom's neighbours at the origin. Atoms with none are
            left out, and `caged_fraction[lag, species]` gives the share that remains.
        reference: Subtract the motion of the centre of the "system" (all selected atoms) or of the atom's own
            "species". Centres are weighted by mass where masses or elements are known.
        weights: Scattering lengths b, whose squares weight the total: by species, or "neutron" (incoherent).
        stay: Where species change, count an atom only while it keeps that of the origin, in every frame between.
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `vacf[lag, species]` and `vacf_total[lag]`.

    Examples:
        >>> mf.vacf(traj, lags=[0, 1]).vacf_total.values.round(1)  # 3 kB T / m at lag 0
        array([ 2.4, -0.2])
    """
    average = SelfAverage.of(traj, cage, reference, lags, origins, blocks, stay=stay, variable="velocity")
    products = partial(_products, by_bundle=average.by_bundle) if cage is None else _caged_products
    return average.result(
        name="vacf",
        accumulate=partial(products, motion=average.motion),
        by_origin=average.by_bundle,
        finish=partial(_per_atom, mean=AtomMeans.of(average.traj, average.species, weights)),
        quantities=declared("vacf", ("lag",), power(unit_of(average.traj["velocity"]), 2), "VACF"),
        parameters={"weights": weights},
        keep_blocks=keep_blocks,
    )


def _products(tile: Tile, motion: Motion, by_bundle: bool) -> dict[str, Array]:
    sums = motion.lagged(tile, Tile.products, along_axes=False, by_bundle=by_bundle)[..., 0, :]
    return {"sums": sums, **motion.counted(tile, tile.bundles if by_bundle else None)}


def _caged_products(tile: Tile, motion: Motion) -> dict[str, Array]:
    def products(change: Displacements) -> Array:
        cages = tile["cages"][origin := change.origins[0]]
        start = cages.relative(velocities[tile.origins[origin]].T)
        start = cages.at_places(np.broadcast_to(start, (change.lags.size, *start.shape)), change)
        return change.species_sums(np.einsum("pda,pda->pa", change.vectors + start, start))

    velocities = motion.vectors(tile)
    sums = np.zeros((len(tile.partners), motion.species))
    for change in motion.displacements(tile):
        sums[change.lags] += products(change)
    return {"sums": sums, **motion.counted(tile)}


def _per_atom(means: dict[str, Array], mean: AtomMeans) -> dict[str, Array]:
    return named("vacf", mean(means))
