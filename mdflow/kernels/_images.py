"""Unwrapping by whole cell vectors."""

import numpy as np

from mdflow._types import Array
from mdflow.kernels._policy import kernel

# Steps beyond this fraction of the cell may have gone round the other way.
RELIABLE_STEP = 0.25

# LAMMPS's image flags roll over from 511 to -512.
IMAGE_PERIOD = 1024.0

# In data that look unwrapped, a jump is a wrap only if everything else moves less than this.
_QUIET_STEP = 0.1


@kernel
def unwrap_frames(
    position: Array,
    cell: Array,
    inverse: Array,
    origin: Array,
    rebase: Array,
    periodic: Array,
    period: float,
    cautious: bool,
    fraction: Array,
    image: Array,
) -> tuple[Array, Array]:
    """Add whole cell vectors, in multiples of `period`, so that each atom takes its shortest step.

    `fraction` (unwrapped; NaN if there is none) and `image` describe the frame before, and are updated in place.
    An atom that is absent, and so NaN, starts afresh where it appears.
    `rebase[t]` takes fractional coordinates from the frame before to frame t's cell vectors, which differ when a
    sheared cell flips. With `cautious`, a frame's jumps are undone only where they stand out from all other motion.
    Returns the positions, and each frame's longest remaining step in units of the cell.
    """
    frames, atoms, dimensions = position.shape
    out = np.empty((frames, atoms, dimensions))
    longest = np.zeros(frames)
    given = np.empty((atoms, dimensions))
    jump = np.empty((atoms, dimensions))
    for t in range(frames):
        _rebase(fraction, rebase[t])
        _rebase(image, rebase[t])
        jumpers = followed = 0
        for i in range(atoms):
            jumped = False
            for k in range(dimensions):
                s = 0.0
                for axis in range(dimensions):
                    s += (position[t, i, axis] - origin[t, axis]) * inverse[t, axis, k]
                given[i, k] = s
                step = s + image[i, k] - fraction[i, k]
                jump[i, k] = 0.0
                if periodic[k] and not np.isnan(step):
                    jump[i, k] = period * np.rint(step / period)
                    longest[t] = max(longest[t], abs(step - jump[i, k]))
                    jumped |= jump[i, k] != 0
            jumpers += jumped
            followed += not np.isnan(given[i, 0])
        undo = not cautious or (longest[t] < _QUIET_STEP and 2 * jumpers <= followed)
        for i in range(atoms):
            for k in range(dimensions):
                image[i, k] -= jump[i, k] if undo else 0.0
                image[i, k] = 0.0 if np.isnan(given[i, k]) else image[i, k]
                fraction[i, k] = given[i, k] + image[i, k]
            for axis in range(dimensions):
                shift = 0.0
                for k in range(dimensions):
                    shift += image[i, k] * cell[t, k, axis]
                out[t, i, axis] = position[t, i, axis] + shift
    return out, longest


@kernel
def _rebase(rows: Array, matrix: Array) -> None:
    dimensions = matrix.shape[0]
    same = True
    for j in range(dimensions):
        for k in range(dimensions):
            same &= matrix[j, k] == (j == k)
    if same:
        return
    row = np.empty(dimensions)
    for i in range(rows.shape[0]):
        for k in range(dimensions):
            row[k] = 0.0
            for j in range(dimensions):
                row[k] += rows[i, j] * matrix[j, k]
        for k in range(dimensions):
            rows[i, k] = row[k]
