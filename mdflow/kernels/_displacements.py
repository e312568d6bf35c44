"""Displacements between pairs of frames, laid out as (pairs, axes, atoms) so that loops over atoms vectorise."""

import numpy as np

from mdflow._types import Array
from mdflow.kernels._policy import kernel, vector_kernel


@kernel
def displace(values: Array, starts: Array, ends: Array, lists: Array, chosen: Array, counts: Array) -> Array:
    """values[end] - values[start] in float64, where `values` has shape (rows, atoms, axes).

    Pair p takes the first `counts[p]` atoms of `lists[chosen[p]]`. Zeros follow them.
    """
    out = np.empty((starts.size, values.shape[2], counts.max()))
    for pair in range(starts.size):
        start, end, atoms = values[starts[pair]], values[ends[pair]], lists[chosen[pair]]
        count, own = counts[pair], out[pair]
        for k in range(count if len(own) == 3 else 0):  # one pass, in which an atom is looked up once
            atom = np.uint64(atoms[k])
            for axis in range(3):
                own[axis, k] = np.float64(end[atom, axis]) - np.float64(start[atom, axis])
        for axis in range(len(own)):
            for k in range(0 if len(own) == 3 else count):
                own[axis, k] = np.float64(end[np.uint64(atoms[k]), axis]) - np.float64(start[np.uint64(atoms[k]), axis])
            for k in range(count, own.shape[1]):
                own[axis, k] = 0.0
    return out


@kernel
def square_lengths(vectors: Array) -> Array:
    """Of vectors (pairs, axes, atoms): (pairs, atoms)."""
    squares = np.zeros((len(vectors), vectors.shape[2]))
    for pair in range(len(vectors)):
        for axis in range(vectors.shape[1]):
            for atom in range(vectors.shape[2]):
                squares[pair, atom] += vectors[pair, axis, atom] ** 2
    return squares


@vector_kernel
def sum_groups(values: Array, bounds: Array) -> Array:
    """Values (pairs, columns, atoms), summed over each pair's own groups: (pairs, columns, groups)."""
    sums = np.empty((*values.shape[:2], bounds.shape[1] - 1))
    for pair in range(len(values)):
        for column in range(values.shape[1]):
            for group in range(sums.shape[2]):
                own, total = values[pair, column, bounds[pair, group] : bounds[pair, group + 1]], 0.0
                for atom in range(own.size):
                    total += own[atom]
                sums[pair, column, group] = total
    return sums


@kernel
def count_lengths(squares: Array, lags: Array, bounds: Array, edges: Array, counts: Array) -> None:
    """Add to counts[lag, bin, group] the lengths whose squares are given by (pair, atom). The bins are equal."""
    bins = edges.size - 1
    per_length = bins / (edges[-1] - edges[0])
    for pair in range(lags.size):
        for group in range(bounds.shape[1] - 1):
            for atom in range(bounds[pair, group], bounds[pair, group + 1]):
                length = np.sqrt(squares[pair, atom])
                if length >= edges[0] and length < edges[-1]:
                    place = min(int((length - edges[0]) * per_length), bins - 1)
                    place += int(length >= edges[place + 1]) - int(length < edges[place])
                    counts[lags[pair], place, group] += 1


@kernel
def subtract_references(values: Array, references: Array, codes: Array, rows: Array, out: Array) -> Array:
    """Write values[row, atom] - references[row, codes[atom]] in the listed rows of `out`, and return it."""
    for row in rows:
        for atom in range(codes.size):
            for axis in range(values.shape[2]):
                out[row, atom, axis] = values[row, atom, axis] - references[row, np.uint64(codes[atom]), axis]
    return out


@kernel
def sort_by_code(codes: Array, groups: int) -> tuple[Array, Array]:
    """For each row of `codes`: its atoms in the order of their groups, and where those start and end. -1 is in none."""
    order, bounds = np.empty(codes.shape, np.int64), np.zeros((len(codes), groups + 1), np.int64)
    places = np.empty(groups + 1, np.int64)
    for row in range(len(codes)):
        places[:] = 0
        for code in codes[row]:
            places[code + 1] += 1
        for group in range(groups):
            bounds[row, group + 1] = bounds[row, group] + places[group + 1]
            places[group + 1] = bounds[row, group]
        places[0] = bounds[row, groups]
        for atom in range(codes.shape[1]):
            order[row, places[codes[row, atom] + 1]] = atom
            places[codes[row, atom] + 1] += 1
    return order, bounds


@kernel
def list_staying(
    lists: Array, bounds: Array, chosen: Array, stretches: Array, starts: Array, ends: Array
) -> tuple[Array, Array]:
    """What remains of each pair's `chosen` list of atoms, and of its bounds: those in one stretch throughout."""
    staying, edges = (
        np.zeros((starts.size, lists.shape[1]), np.int64),
        np.zeros((starts.size, bounds.shape[1]), np.int64),
    )
    for pair in range(starts.size):
        start, end, atoms, count = stretches[starts[pair]], stretches[ends[pair]], lists[chosen[pair]], np.uint64(0)
        for group in range(bounds.shape[1] - 1):
            for k in range(np.uint64(bounds[chosen[pair], group]), np.uint64(bounds[chosen[pair], group + 1])):
                staying[pair, count] = atoms[k]
                count += np.uint64(start[np.uint64(atoms[k])] == end[np.uint64(atoms[k])])
            edges[pair, group + 1] = count
    return staying, edges
