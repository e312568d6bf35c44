"""The self intermediate scattering function."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.special
import xarray as xr

from mdflow._errors import InputError
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.dynamics._cage import by_species
from mdflow.dynamics._magnitudes import Magnitudes, magnitudes
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.dynamics._motion import Motion, Reference, rows_in_use
from mdflow.dynamics._pair_batches import Displacements
from mdflow.dynamics._self_average import DISPLACEMENT_SECONDS, SelfAverage
from mdflow.engine import Blocks, Followed, Lags, Origins, Tile
from mdflow.kernels._gram import make_band
from mdflow.kernels._self_waves import STRIP, add_band_cosines, cosine_sums, fill_phases, sinc_sums
from mdflow.model import CellMotion, Weights
from mdflow.neighbors import NeighborRule
from mdflow.reciprocal import KVectors, WaveVectors, checked_k_vectors

# A table of phases pays where each frame is in more pairs than the first number, and an FFT beyond the second.
_TABLE_PAIRS, _FFT_PAIRS = 3, 400
_MEMBER_LAGS = 16  # the same, where species change

# For one atom, one pair of frames and one k.
_WAVE_SECONDS, _TABLE_SECONDS, _BESSEL_SECONDS = 8e-10, 1.5e-10, 2e-8


def self_scattering(
    traj: xr.Dataset,
    *,
    k: Magnitudes = None,
    k_vectors: KVectors = None,
    susceptibility: bool = False,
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
    """Self intermediate scattering function Fs = <cos(k . dr)>, by species.

    Displacements are continuous, so k need not fit the cell.

    Args:
        traj: The trajectory.
        k: Wave numbers, for the exact mean over all directions: sin(k r) / (k r) in 3D, and J0(k r) in 2D.
        k_vectors: Instead, Cartesian vectors (n, d), each by itself.
        susceptibility: Also give chi4 = N (<Fs^2> - <Fs>^2), from the mean Fs over the N atoms in each pair of
            frames. With `k`, directions are averaged before squaring.
        cage: A neighbour rule: subtract the mean motion of the atom's neighbours at the origin. Atoms with none are
            left out, and `caged_fraction[lag, species]` gives the share that remains.
        reference: Subtract the motion of the centre of the "system" (all selected atoms) or of the atom's own
            "species". Centres are weighted by mass where masses or elements are known.
        cell_motion: How a changing cell is taken out of displacements: "scaled" (fractions times the mean cell) or
            "nonaffine" (the sum of their steps), which "auto" chooses between; or "lab" or "toroidal".
        weights: Scattering lengths b, whose squares weight the total: by species, "neutron" (incoherent) or "xray".
        stay: Where species change, count an atom only while it keeps that of the origin, in every frame between.
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `Fs[lag, k, species]` and `Fs_total[lag, k]`, with `k_vector` in place of `k` for vectors; on request `chi4`
        and `chi4_total` with the same dimensions.

    Examples:
        >>> mf.self_scattering(traj, k=7.25, lags=[0, 10]).Fs_total.values.round(2)
        array([[1.  ],
               [0.45]])
    """
    if (k is None) == (k_vectors is None):
        raise InputError("give either k (wave numbers) or k_vectors, and not both")
    average = SelfAverage.of(traj, cage, reference, lags, origins, blocks, stay=stay, cell_motion=cell_motion)
    dim, waves, lengths, coords = _wave_axis(average.traj, k, k_vectors)
    mean = AtomMeans.of(average.traj, average.species, weights, lengths)
    quantities = declared("Fs", ("lag", dim), "1", "self intermediate scattering function")
    if susceptibility:
        quantities |= declared("chi4", ("lag", dim), "1", "susceptibility of Fs")
    if k is None:
        seconds = _TABLE_SECONDS if cage is None else _WAVE_SECONDS
    else:
        seconds = _WAVE_SECONDS if average.traj.sizes["dimension"] == 3 else _BESSEL_SECONDS
    # One table then serves all of a tile's origins. An FFT gives no single origins.
    by_origin = susceptibility or (
        k is None and cage is None and not average.species.changes and average.sampling.lag_times.size <= _FFT_PAIRS
    )
    return average.result(
        name="self_scattering",
        accumulate=partial(_wave_sums, motion=average.motion, waves=waves / (2 * np.pi), by_origin=by_origin),
        by_origin=by_origin,
        combine=mean.moments if susceptibility else None,
        finish=partial(_per_atom, mean=mean),
        quantities=quantities,
        coords=coords,
        parameters={"weights": weights},
        atom_seconds=(k is not None) * DISPLACEMENT_SECONDS + len(waves) * seconds,
        pair_bytes=mean.pair_bytes(len(waves)) if susceptibility else by_origin * 16 * len(waves) * mean.atoms.size,
        keep_blocks=keep_blocks,
    )


def _wave_axis(traj: xr.Dataset, k: Magnitudes, k_vectors: KVectors) -> tuple[str, Array, Array, dict[str, Any]]:
    """The dimension, the wave numbers or vectors, their lengths, and the coordinates."""
    if k is not None:
        lengths, attrs = magnitudes("k", k), {"units": power(unit_of(traj["position"]), -1), "long_name": "wave number"}
        return "k", lengths, lengths, {"k": xr.Variable("k", lengths, attrs)}
    vectors = checked_k_vectors(k_vectors, traj.sizes["dimension"])
    waves = WaveVectors(np.empty((len(vectors), 0)), vectors, vectors, np.arange(len(vectors)), len(vectors), None)
    return waves.dim, np.ascontiguousarray(vectors), waves.magnitudes, waves.coords(traj)


def _wave_sums(tile: Tile, motion: Motion, waves: Array, by_origin: bool) -> dict[str, Array]:
    """`waves` are in turns per length: numbers (n,) or vectors (n, d)."""
    if waves.ndim == 2 and motion.changes and not (motion.caged or by_origin) and len(tile.partners) > _MEMBER_LAGS:
        return {"sums": _of_members(tile, motion, waves), **motion.counted(tile)}
    if waves.ndim == 2 and not (motion.caged or motion.changes):
        rows = rows_in_use(tile)
        pairs_per_row = tile.partners.size / rows.size
        if pairs_per_row > _TABLE_PAIRS:
            atoms, bounds = by_species(np.arange(tile["species"].size), tile["species"], motion.species)
            paths = motion.between(tile, np.full(rows.size, rows[0]), rows, atoms)
            if pairs_per_row > _FFT_PAIRS and not by_origin and rows.size == tile.frames.size:
                return {"sums": _by_fft(tile, paths, bounds, waves)}
            return {"sums": _by_table(tile, rows, paths, bounds, waves, by_origin)}
    return motion.sums(tile, partial(_by_pair, waves=waves), (len(waves),), by_origin=by_origin)


def _by_pair(moved: Displacements, waves: Array) -> Array:
    if waves.ndim == 2:
        return cosine_sums(moved.vectors, moved.bounds, waves)
    squares = moved.squares()
    lengths, dimensions = np.sqrt(squares, out=squares), moved.vectors.shape[1]
    if dimensions == 3:
        return sinc_sums(lengths, moved.bounds, waves)
    phases = (2 * np.pi * wave * lengths for wave in waves)
    return np.stack([moved.species_sums(_mean_cosine(phase, dimensions)) for phase in phases], axis=1)


def _mean_cosine(phase: Array, dimensions: int) -> Array:
    """The mean of cos(k . r) over the directions of k, where `phase` is |k| |r|."""
    if dimensions <= 2:
        return np.cos(phase) if dimensions == 1 else scipy.special.j0(phase)
    return scipy.special.hyp0f1(dimensions / 2, -(phase**2) / 4)


def _by_table(tile: Tile, rows: Array, paths: Array, bounds: Array, waves: Array, by_origin: bool) -> Array:
    band, table = make_band(tile.origins, tile.partners, rows, 2 * min(STRIP, paths.shape[2]))
    sums = np.zeros((len(waves), bounds.size - 1, tile.bundles[-1] + 1, len(tile.partners)))
    add_band_cosines(band, table, paths, bounds, waves, tile.bundles, sums)
    sums = sums.transpose(3, 2, 0, 1)
    return sums if by_origin else sums[:, 0]


def _by_fft(tile: Tile, paths: Array, bounds: Array, waves: Array) -> Array:
    """`paths` must hold every row of the tile."""
    atoms, species = paths.shape[2], bounds.size - 1
    table, codes = np.empty((len(paths), 2 * atoms)), np.tile(np.repeat(np.arange(species), np.diff(bounds)), 2)
    sums = []
    for wave in waves:
        fill_phases(paths, 0, atoms, wave, table)
        sums.append(tile.products(table[:, :, None], codes, species)[:, :, 0])
    return np.stack(sums, axis=1)


def _of_members(tile: Tile, motion: Motion, waves: Array) -> Array:
    """From tables of phases, for species that change."""
    paths = np.ascontiguousarray(motion.vectors(tile).mT, np.float64)
    table, sums = np.empty((len(paths), 2, paths.shape[2])), []
    for wave in waves:
        fill_phases(paths, 0, paths.shape[2], wave, table.reshape(len(table), -1))
        sums.append(Followed.sums(tile, Tile.products, table.mT, motion.species, summed=True)[:, :, 0])
    if not np.isfinite(sums).all():
        motion.check(tile)
    return np.stack(sums, axis=1)


def _per_atom(means: dict[str, Array], mean: AtomMeans) -> dict[str, Array]:
    return named("Fs", mean(means)) | (named("chi4", mean.susceptibility(means)) if "squares" in means else {})
