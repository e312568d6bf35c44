"""Sums over pairs of frames at consecutive lags, one in each lane of a vector register.

An item's course in time lies side by side, and the origins are sorted by the item's group there. So the cost is that
of the pairs that count, however many groups there are and however often they change. They are also sorted by their
`shift`, the lane of the first lag, so that every load is aligned.
"""

from typing import Any

import numpy as np

from mdflow._types import Array
from mdflow.kernels._lanes import WIDTH, aligned_zeros, larger, load, spread, store, where_equal
from mdflow.kernels._policy import borrowing_kernel, kernel
from mdflow.kernels._strips import batch_edges, kernel_form, kernel_inputs

LAGS = 4 * WIDTH  # are summed at once

_ITEMS, _MOST_ORIGINS = 8, 32  # of a batch, whose values stay in the first-level cache


def course_sums(
    values: Array,
    origins: Array,
    bundles: Array,
    lags: range,
    items: Array,
    codes: Array,
    stretches: Array | None,
    differences: bool,
    sums: Array,
) -> None:
    """As `strip_sums`, where the rows are one tick apart."""
    rows = slice(origins[0], origins[-1] + lags.stop)
    origins, first, components = origins - origins[0], bundles[0], values.shape[2]
    table = aligned_zeros(_ITEMS * components, origins[-1] + lags.stop + LAGS + WIDTH)
    lanes = WIDTH + -(-(len(lags) + WIDTH - 1) // LAGS) * LAGS  # with room for any shift
    found = np.zeros((bundles[-1] - first + 1, *sums.shape[2:], lanes))
    codes = np.broadcast_to(codes, (origins.size, codes.shape[1]))
    inputs = kernel_inputs(values[rows], items, codes, None if stretches is None else stretches[rows])
    edges, form = batch_edges(bundles, _MOST_ORIGINS), kernel_form(components, sums.shape[3], differences)
    _add_courses(*inputs, origins, bundles - first, edges, lags.start, table, *form, found)
    sums[:, first : bundles[-1] + 1] += found[..., WIDTH : WIDTH + len(lags)].transpose(3, 0, 1, 2)


@kernel
def _add_courses(
    flat: Array,
    items: Array,
    codes: Array,
    stretches: Array,
    origins: Array,
    bundles: Array,
    edges: Array,
    first_lag: int,
    table: Array,
    together: tuple[int, ...],
    differences: bool | None,
    sums: Array,
) -> None:
    """The table has a row for each component of each item of a batch."""
    components, ends = len(table) // _ITEMS, np.full((len(flat), _ITEMS), len(flat) - 1, np.int32)
    entries = np.empty(((sums.shape[1] + 1) * WIDTH, _ITEMS * _MOST_ORIGINS, 2), np.int64)
    counts, lanes = np.zeros(len(entries), np.int64), np.arange(float(sums.shape[3]))
    for begin in range(0, items.size, _ITEMS):
        own = items[begin : begin + _ITEMS]
        _pack(flat, own, components, table)
        _find_ends(stretches, own, ends)
        for batch in range(edges.size - 1):
            first, stop = edges[batch], edges[batch + 1]
            _list(codes, own, origins, first, stop, ends, first_lag, components * table.shape[1], entries, counts)
            for k in range(WIDTH, counts.size):
                if counts[k]:
                    listed, out = entries[k][: counts[k]], sums[bundles[first], k // WIDTH - 1]
                    _add_entries(table, listed, first_lag, k % WIDTH, lanes, components, together, differences, out)


@borrowing_kernel
def _pack(flat: Array, items: Array, components: int, table: Array) -> None:
    for begin in range(0, len(flat), 8):  # few enough rows for their cache lines to last across the items
        for k in range(items.size):
            for component in range(components):
                source, target = np.uint64(items[k] * components + component), np.uint64(k * components + component)
                for row in range(np.uint64(begin), np.uint64(min(begin + 8, len(flat)))):
                    table[target, row] = flat[row, source]


@borrowing_kernel
def _find_ends(stretches: Array, items: Array, ends: Array) -> None:
    """The last row of each item's stretch."""
    for row in range(len(stretches) - 2, -1, -1):
        for k in range(items.size):
            item = np.uint64(items[k])
            ends[row, k] = ends[row + 1, k] if stretches[row, item] == stretches[row + 1, item] else row


@borrowing_kernel
def _list(
    codes: Array,
    items: Array,
    origins: Array,
    start: int,
    stop: int,
    ends: Array,
    first_lag: int,
    stride: int,
    entries: Array,
    counts: Array,
) -> None:
    """By code from -1, and by `shift`: each origin's place in the table, and the lanes in which it has a partner."""
    for k in range(counts.size):
        counts[k] = 0
    for k in range(items.size):
        item = np.uint64(items[k])
        for o in range(np.uint64(start), np.uint64(stop)):
            row, shift = origins[o], (origins[o] + first_lag) & (WIDTH - 1)
            own = np.uint64((codes[o, item] + 1) * WIDTH + shift)
            count, lanes = np.uint64(counts[own]), ends[np.uint64(row), k] - row - first_lag + shift + 1
            entries[own, count, 0], entries[own, count, 1], counts[own] = k * stride + row, lanes, np.int64(count) + 1


@borrowing_kernel
def _term(table: Array, origin: int, partner: int, together: tuple[int, ...], differences: bool | None) -> Any:
    """The products or squared differences at some lags, over the components that go together."""
    total = spread(-0.0)
    for k in range(len(together)):
        start, end = (
            spread(table.flat[np.uint64(origin + k * table.shape[1])]),
            load(table, partner + k * table.shape[1]),
        )
        total += start * end if differences is None else (end - start) * (end - start)
    return total


@borrowing_kernel
def _add(sums: Array, place: int, terms: Any) -> None:
    store(sums, place, load(sums, place) + terms)


@borrowing_kernel
def _add_entries(
    table: Array,
    entries: Array,
    first_lag: int,
    shift: int,
    lanes: Array,
    components: int,
    together: tuple[int, ...],
    differences: bool | None,
    sums: Array,
) -> None:
    """Terms beyond an item's last lag are left out, and not multiplied by 0, since they may be NaN."""
    for component in range(0, components, len(together)):
        start = min(component, len(sums) - 1) * sums.shape[1] + WIDTH - shift
        for lag in range(0, sums.shape[1] - WIDTH, LAGS):
            a = b = c = d = spread(0.0)
            offset, onward, ending = component * table.shape[1], first_lag - shift + lag, 0
            for k in range(len(entries)):
                if entries[k, 1] < lag + LAGS:
                    ending += entries[k, 1] > lag
                    continue
                origin = entries[k, 0] + offset
                a += _term(table, origin, origin + onward, together, differences)
                b += _term(table, origin, origin + onward + WIDTH, together, differences)
                c += _term(table, origin, origin + onward + 2 * WIDTH, together, differences)
                d += _term(table, origin, origin + onward + 3 * WIDTH, together, differences)
            for k in range(len(entries) if ending else 0):
                origin, last = entries[k, 0] + offset, spread(float(entries[k, 1] - 1))
                for at in range(lag, entries[k, 1] if entries[k, 1] < lag + LAGS else lag, WIDTH):
                    terms = _term(table, origin, origin + first_lag - shift + at, together, differences)
                    _add(sums, start + at, where_equal(larger(load(lanes, at), last), last, terms))
            totals = a, b, c, d
            for k in range(4):
                _add(sums, start + lag + k * WIDTH, totals[k])
