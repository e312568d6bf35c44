"""Sums of cos(k . dr) over atoms, for self scattering.

Displacements have shape (pairs, axes, atoms), and group g has the atoms `bounds[g]:bounds[g + 1]`. Sums over single
pairs take a row of bounds for each. Phases are in turns: a wave is k / 2 pi.
"""

import numpy as np

from mdflow._types import Array
from mdflow.kernels._fourier import cosine_and_sine
from mdflow.kernels._gram import Band, add_products, collect
from mdflow.kernels._policy import kernel, vector_kernel

STRIP = 256  # atoms handled at a time, to stay in the cache


@vector_kernel
def _project(vectors: Array, first: int, wave: Array, turns: Array) -> None:
    """The phases of `turns.size` atoms from `first` on. One pass takes three axes; missing ones weigh nothing."""
    last, stop = wave.size - 1, first + turns.size
    x, y, z = vectors[0, first:stop], vectors[min(1, last), first:stop], vectors[min(2, last), first:stop]
    a, b, c = wave[0], wave[1] if last > 0 else 0.0, wave[2] if last > 1 else 0.0
    for atom in range(turns.size):
        turns[atom] = a * x[atom] + b * y[atom] + c * z[atom]
    for axis in range(3, wave.size):
        for atom in range(turns.size):
            turns[atom] += wave[axis] * vectors[axis, first + atom]


@vector_kernel
def cosine_sums(vectors: Array, bounds: Array, waves: Array) -> Array:
    """The sum of cos(k . dr) over each group: (pairs, waves, groups)."""
    sums, room = np.zeros((len(vectors), len(waves), bounds.shape[1] - 1)), np.empty(STRIP)
    for pair in range(len(vectors)):
        for group in range(sums.shape[2]):
            for first in range(bounds[pair, group], bounds[pair, group + 1], STRIP):
                turns = room[: min(STRIP, bounds[pair, group + 1] - first)]
                for wave in range(len(waves)):
                    _project(vectors[pair], first, waves[wave], turns)
                    total = 0.0
                    for atom in range(turns.size):
                        total += cosine_and_sine(turns[atom])[0]
                    sums[pair, wave, group] += total
    return sums


@vector_kernel
def sinc_sums(lengths: Array, bounds: Array, waves: Array) -> Array:
    """The sum of sin(k r) / (k r) over each group, for `lengths` (pairs, atoms): (pairs, waves, groups)."""
    sums = np.zeros((len(lengths), len(waves), bounds.shape[1] - 1))
    for pair in range(len(lengths)):
        for group in range(sums.shape[2]):
            own = lengths[pair, bounds[pair, group] : bounds[pair, group + 1]]
            for wave in range(len(waves)):
                total, factor = 0.0, waves[wave]
                for atom in range(own.size):
                    turns = factor * own[atom]
                    ratio = cosine_and_sine(turns)[1] / (2 * np.pi * turns)
                    total += ratio if turns > 1e-100 else 1.0
                sums[pair, wave, group] = total
    return sums


@vector_kernel
def fill_phases(paths: Array, first: int, count: int, wave: Array, table: Array) -> None:
    """Write in each row of `table` the cosines of `count` atoms from `first` on, and then their sines."""
    turns = np.empty(count)
    for row in range(len(paths)):
        _project(paths[row], first, wave, turns)
        cosines, sines = table[row, :count], table[row, count : 2 * count]
        for atom in range(count):
            cosines[atom], sines[atom] = cosine_and_sine(turns[atom])


@kernel
def add_band_cosines(
    band: Band, table: Array, paths: Array, bounds: Array, waves: Array, bundles: Array, sums: Array
) -> None:
    """Add to `sums` (waves, groups, bundles, lags) the cosines of the differences between rows of `paths`.

    cos(a - b) = cos a cos b + sin a sin b, so a frame's cosines and sines serve all of its pairs.
    """
    no_squares = np.empty(0)
    for group in range(bounds.size - 1):
        for wave in range(len(waves)):
            for first in range(bounds[group], bounds[group + 1], STRIP):
                count = min(STRIP, bounds[group + 1] - first)
                fill_phases(paths, first, count, waves[wave], table)
                add_products(band, table, 2 * count)
            collect(band, no_squares, bundles, sums[wave, group])
