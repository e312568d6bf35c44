"""Atoms that exist at different times, in columns that they use in turn."""

import numpy as np

from mdflow._types import Array
from mdflow.kernels._policy import kernel

_ROWS = 16  # share one list of the atoms that may exist in them


@kernel
def assign_seats(firsts: Array, stops: Array, by_first: Array, by_stop: Array) -> Array:
    """The fewest seats in which a frame stays empty between one atom and the next. The last two sort the first two."""
    seats, used, freed = np.empty(firsts.size, np.int64), 0, 0
    for atom in by_first:
        if stops[by_stop[freed]] < firsts[atom]:
            seats[atom], freed = seats[by_stop[freed]], freed + 1
        else:
            seats[atom], used = used, used + 1
    return seats


@kernel
def copy_living(values: Array, entries: Array, frames: Array, out: Array) -> None:
    """Copy between arrays (rows, columns, components), whose rows are these frames. `values` may have one for all.

    An entry is a column of `values`, one of `out`, the first frame in which it is copied, and the one after the last.
    """
    near = np.empty(entries.shape, np.uint64)
    for begin in range(0, frames.size, _ROWS):
        some, count = frames[begin : begin + _ROWS], 0
        low, high = some.min(), some.max()
        for k in range(len(entries)):
            if entries[k, 2] <= high and entries[k, 3] > low:
                for item in range(4):
                    near[count, item] = entries[k, item]
                count += 1
        for row in range(begin, begin + some.size):
            source, target, frame = values[min(row, len(values) - 1)], out[row], np.uint64(frames[row])
            for k in range(count):
                if not (near[k, 2] <= frame and frame < near[k, 3]):
                    continue
                if values.shape[2] == 1:
                    target[near[k, 1], 0] = source[near[k, 0], 0]
                    continue
                for component in range(values.shape[2]):
                    target[near[k, 1], component] = source[near[k, 0], component]
