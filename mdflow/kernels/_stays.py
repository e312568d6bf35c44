"""Stretches of frames in which an atom keeps its code, and the atoms that last from an origin to each partner."""

import numpy as np

from mdflow._types import Array
from mdflow.kernels._policy import borrowing_kernel, kernel

_LISTED_SPANS, _POOLED_ORIGINS, _FEW_GROUPS = 2**16, 64, 4
_NEVER = 2**31 - 1


@kernel
def number_stretches(codes: Array, last: Array, changes: Array) -> Array:
    """The running count of each atom's changes: (rows, atoms). It starts from, and updates, `last` and `changes`."""
    numbers = np.empty(codes.shape, np.int32)
    for row in range(len(codes)):
        for atom in range(codes.shape[1]):
            changes[atom] += np.int32(codes[row, atom] != last[atom])
            numbers[row, atom], last[atom] = changes[atom], codes[row, atom]
    return numbers


@kernel
def count_staying(
    codes: Array,
    stretches: Array,
    ticks: Array,
    origins: Array,
    bundles: Array,
    lags: Array,
    partners: Array,
    counts: Array,
) -> None:
    """Add to `counts` (lags, bundles, groups) the atoms whose stretch at an origin goes on to its partner.

    `codes` are over (origins, atoms), and `partners` over (lags, origins).
    """
    atoms, groups, row = codes.shape[1], counts.shape[2], len(stretches) - 1
    ends = np.full(atoms, row, np.int32)  # the last row of each atom's stretch at `row`
    # Atoms by code from -1, and by the number of lags that they last. Four tallies need not wait for each other.
    reached = np.zeros((groups + 1, lags.size + 1, 4), np.int32)
    within = np.zeros(lags[-1] + 1 if lags[-1] < _LISTED_SPANS else 0, np.int32)  # the lags in each span of ticks
    for lag in lags[: within.size]:
        within[lag] = 1
    within = within.cumsum()
    has_gaps = ticks[-1] - ticks[0] >= ticks.size
    for o in range(origins.size - 1, -1, -1):
        while row > origins[o]:
            row -= 1
            _end_stretches(stretches[row], stretches[row + 1], row, ends)
        if within.size:
            _tally(codes[o], ends, ticks, ticks[row], within, reached)
        else:
            for atom in range(atoms):
                reached[codes[o, atom] + 1, np.searchsorted(lags, ticks[ends[atom]] - ticks[row], side="right"), 0] += 1
        if o % _POOLED_ORIGINS and bundles[o - 1] == bundles[o] and not has_gaps:  # each lag that lasts has a partner
            continue
        for group in range(groups):
            staying = 0
            for lag in range(lags.size - 1, -1, -1):
                for tally in range(4):
                    staying += reached[group + 1, lag + 1, tally]
                counts[lag, bundles[o], group] += staying * (not has_gaps or partners[lag, o] >= 0)
        reached[:] = 0


@borrowing_kernel
def _end_stretches(earlier: Array, later: Array, row: int, ends: Array) -> None:
    for atom in range(ends.size):
        ends[atom] = min(ends[atom], np.int32(_NEVER if earlier[atom] == later[atom] else row))


@borrowing_kernel
def _tally(codes: Array, ends: Array, ticks: Array, now: int, within: Array, reached: Array) -> None:
    for atom in range(ends.size):
        span = min(ticks[np.uint64(ends[atom])] - now, within.size - 1)
        reached[np.uint64(codes[atom] + 1), np.uint64(within[np.uint64(span)]), np.uint64(atom & 3)] += 1


@kernel
def count_paired(atoms: Array, bundles: Array, partners: Array, counts: Array) -> None:
    """The same where none drops out, from the `atoms` (origins or 1, groups) at each origin."""
    for lag in range(len(partners)):
        for o in range(bundles.size):
            for group in range(atoms.shape[1] if partners[lag, o] >= 0 else 0):
                counts[lag, bundles[o], group] += atoms[min(o, len(atoms) - 1), group]


@kernel
def count_codes(codes: Array, groups: int) -> Array:
    """From codes (rows, atoms), the atoms of each group in each row: (rows, groups)."""
    counts = np.zeros((len(codes), groups + 1), np.int64)
    for row in range(len(codes)):
        own = codes[row]
        for group in range(groups if groups <= _FEW_GROUPS else 0):  # which vectorises
            count = np.int32(0)
            for atom in range(own.size):
                count = np.int32(count + (own[atom] == group))
            counts[row, group + 1] = count
        for atom in range(own.size if groups > _FEW_GROUPS else 0):
            counts[row, np.uint64(own[atom] + 1)] += 1
    return counts[:, 1:]
