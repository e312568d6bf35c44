"""The four-point structure factor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from mdflow._checks import positive
from mdflow._types import Array
from mdflow.dynamics._motion import Motion, Reference
from mdflow.dynamics._self_average import DISPLACEMENT_SECONDS, SelfAverage
from mdflow.engine import Blocks, Lags, Origins, Quantity, Tile, at_origins
from mdflow.model import CellMotion, Species, as_trajectory, check_finite
from mdflow.neighbors import NeighborRule
from mdflow.reciprocal import FourierSums, KVectors, WaveVectors

# The lags of one origin share their sines and cosines, as far as this memory for their sums allows.
_BATCH_BYTES = 2**23


def four_point_structure_factor(
    traj: xr.Dataset,
    *,
    radius: float | Mapping[Any, float],
    k_max: float | None = None,
    bins: int = 100,
    k_vectors: KVectors = None,
    k_min: float = 0.0,
    max_vectors: int | None = None,
    seed: int = 0,
    mobile: bool = False,
    cage: NeighborRule | None = None,
    reference: Reference = "lab",
    cell_motion: CellMotion = "auto",
    stay: bool = False,
    lags: Lags = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Four-point structure factor S4(k, t): the structure factor of the atoms that have not moved.

    S4 = <|sum_j w_j exp(-i k.r_j(t0))|^2> / N, where w_j is 1 if |dr_j| <= radius over the lag, and 0 otherwise. The
    vectors and shells are those of `structure_factor`, which S4 equals at lag 0. No mean is subtracted, so k = 0 gives
    N <Q^2>; `overlap` gives chi4.

    Args:
        traj: The trajectory.
        radius: One distance, or one for each species.
        k_max: The end of the last shell.
        bins: The number of equal shells, each closed on the left.
        k_vectors: Cartesian vectors (n, d), instead of shells. They should lie on the reciprocal lattice.
        k_min: The start of the first shell. k = 0 is always left out.
        max_vectors: Keep at most this many vectors in a shell, drawn at random. k and -k count as two.
        seed: Fixes that draw.
        mobile: Take the atoms that moved farther instead.
        cage: A neighbour rule: subtract the mean motion of the atom's neighbours at the origin. Atoms with none are
            left out, of N too, and `caged_fraction[lag, species]` gives the share that remains.
        reference: Subtract the motion of the centre of the "system" (all selected atoms) or of the atom's own
            "species". Centres are weighted by mass where masses or elements are known.
        cell_motion: How a changing cell is taken out of displacements: "scaled" (fractions times the mean cell) or
            "nonaffine" (the sum of their steps), which "auto" chooses between; or "lab" or "toroidal".
        stay: Where species change, count an atom only while it keeps that of the origin, in every frame between.
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `S4[lag, k]`, NaN for an empty shell, with `k_count[k]` and `k_mean[k]`. With `k_vectors`, the dimension is
        `k_vector`.

    Examples:
        >>> shells = dict(k_min=1, k_max=2, bins=2, origins=slice(0, 100, 10))
        >>> S4 = mf.four_point_structure_factor(traj, radius=0.3, lags=[0, 10], **shells).S4
        >>> np.allclose(S4[0], mf.structure_factor(traj, **shells).S_total)
        True
    """
    average = SelfAverage.of(
        Species.without_sites(as_trajectory(traj)),
        cage,
        reference,
        lags,
        origins,
        blocks,
        stay=stay,
        cell_motion=cell_motion,
    )
    traj, sampling, atoms = average.traj, average.sampling, average.traj.sizes["atom"]
    radii = np.array([positive("radius", float(r)) for r in average.species.per_species("radius", radius)])
    waves, lattice = WaveVectors.of(
        traj, sampling, k_max=k_max, bins=bins, k_vectors=k_vectors, k_min=k_min, max_vectors=max_vectors, seed=seed
    )
    waves.check_result_size(sampling, 1)
    columns = min(max(1, _BATCH_BYTES // (16 * (atoms + len(waves)))), sampling.lag_times.size)
    sums = FourierSums.of(waves, columns)
    # Continuous positions give displacements only. Phases need the true ones.
    sites = at_origins(traj["position"].transpose("time", "atom", "dimension"))
    return average.result(
        name="four_point_structure_factor",
        inputs={**average.inputs, "site": sites, "lattice": at_origins(lattice)},
        split=None,
        accumulate=partial(_add_spectra, motion=average.motion, sums=sums, radii=radii, mobile=mobile, columns=columns),
        finish=partial(_per_atom, counts=waves.counts, atoms=atoms),
        quantities={"S4": Quantity(("lag", waves.dim), "1", "S4(k, t)")},
        coords=waves.coords(traj),
        parameters={**waves.parameters, "radius": radius, "mobile": mobile},
        cost=sums.seconds(atoms) / columns,
        atom_seconds=DISPLACEMENT_SECONDS,
        keep_blocks=keep_blocks,
    )


def _add_spectra(
    tile: Tile, motion: Motion, sums: FourierSums, radii: Array, mobile: bool, columns: int
) -> dict[str, Array]:
    sites = tile["site"]
    spectra = np.zeros((len(tile.partners), sums.waves.size))
    for origin, pairs in groupby(_indicators(tile, motion, radii, mobile), itemgetter(0)):
        while batch := list(islice(pairs, columns)):
            _, lags, chosen = zip(*batch, strict=True)
            atoms = Species.members(tile["species"], origin)[0]
            position = check_finite(sites[origin : origin + 1, atoms], tile.frames[tile.origins[origin:]])[0]
            if position.size:
                rho = sums(position, tile["lattice"][origin], np.transpose(chosen)[atoms])
                spectra[list(lags)] += sums.waves.add_up(rho.real**2 + rho.imag**2).T
    return {"spectra": spectra, **motion.counted(tile)}


def _indicators(tile: Tile, motion: Motion, radii: Array, mobile: bool) -> Iterator[tuple[int, int, Array]]:
    """For each pair, origin by origin: its places among the origins and the lags, and w for each atom."""
    for moved in motion.displacements(tile):
        chosen = ((moved.squares() <= moved.of_species(radii**2)) != mobile) & moved.counted
        for origin, lag, atoms, own in zip(moved.origins, moved.lags, moved.atoms, chosen, strict=True):
            indicator = np.zeros(tile["position"].shape[1], bool)
            indicator[atoms[own]] = True
            yield origin, lag, indicator


def _per_atom(means: dict[str, Array], counts: Array, atoms: int) -> dict[str, Array]:
    counted = means["counted"].sum(axis=1, keepdims=True) if "counted" in means else atoms
    return {"S4": means["spectra"] / np.where(counts > 0, counts, np.nan) / counted}
