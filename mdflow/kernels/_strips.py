"""Sums over pairs of frames for a few items at a time, one in each lane of a vector register.

A strip's whole course fits the cache, so any lags cost the same for each pair. Its items may change their group from
one origin to the next, and drop out before a partner: that costs a transposition, and only where it happens.
"""

from typing import Any, NamedTuple

import numpy as np

from mdflow._types import Array
from mdflow.kernels._lanes import WIDTH, add_by_lane, aligned_zeros, load, spread, summed, where_equal
from mdflow.kernels._policy import borrowing_kernel, inline, kernel

STRIP = 2 * WIDTH

_MOST_ORIGINS = 48  # of a batch, whose rows stay in the first-level cache from one lag to the next
_NO_STRETCHES = np.empty((0, 0), np.int32)


class Schedule(NamedTuple):
    """A tile's pairs in the order of the work: by batch of origins, by four lags, and by origin."""

    rows: Array  # of the tile, which the table holds. A row of zeros follows them
    origins: Array  # rows of the table
    partners: Array  # four for each origin: where their rows start in the table
    edges: Array  # of the batches, among the origins
    bundles: Array  # of each batch
    reaches: Array  # the last row of the table that each batch needs


def strip_sums(
    values: Array,
    origins: Array,
    bundles: Array,
    partners: Array,
    rows: Array,
    items: Array,
    codes: Array,
    stretches: Array | None,
    differences: bool,
    sums: Array,
) -> None:
    """Add the sums of some items to `sums` (lags, bundles, groups, components or 1).

    `partners` are over (lags, origins), and `rows` list them and the origins. `codes` have one row, or one for each
    origin. Neighbours in `items` share a strip, so they should share their groups.
    """
    components, lags, first = values.shape[2], len(partners), bundles[0]
    table = aligned_zeros(rows.size + 1, (components + (stretches is not None)) * STRIP)
    schedule = _schedule(origins, bundles - first, partners, rows, table.shape[1], differences)
    found = np.zeros((bundles[-1] - first + 1, sums.shape[2] + 1, sums.shape[3], -(-lags // 4) * 4))
    inputs, form = kernel_inputs(values, items, codes, stretches), kernel_form(components, sums.shape[3], differences)
    _add_strips(*inputs, schedule, table, *form, found)
    sums[:, first : bundles[-1] + 1] += found[:, 1:, :, :lags].transpose(3, 0, 1, 2)


def kernel_inputs(
    values: Array, items: Array, codes: Array, stretches: Array | None
) -> tuple[Array, Array, Array, Array]:
    """In the one layout and the types for which strips and courses are compiled."""
    numbers = _NO_STRETCHES if stretches is None else np.array(stretches, np.int32, order="C")
    return values.reshape(len(values), -1), items, np.array(codes, np.int16, order="C"), numbers


def kernel_form(components: int, outputs: int, differences: bool) -> tuple[tuple[int, ...], bool | None]:
    """The arguments `together` and `differences`.

    The length of a tuple and the absence of a value are known to the compiler, which unrolls and prunes by them.
    """
    together = 1 if outputs > 1 else next(size for size in (3, 2, 1) if components % size == 0)
    return (0,) * together, differences or None


def batch_edges(bundles: Array, most: int) -> Array:
    """Of batches of at most so many origins, each within one bundle."""
    starts = np.flatnonzero(np.diff(bundles, prepend=-1))
    long = np.flatnonzero((sizes := np.diff(starts, append=bundles.size)) > most)
    cuts = [starts[k] + np.arange(count) * sizes[k] // count for k in long for count in [-(-sizes[k] // most)]]
    return np.unique(np.concatenate([starts, *cuts, [bundles.size]]).astype(np.int64))


def _schedule(origins: Array, bundles: Array, partners: Array, rows: Array, stride: int, differences: bool) -> Schedule:
    renumbered = np.full(rows[-1] + 2, -1)
    renumbered[rows] = np.arange(rows.size)
    edges = batch_edges(bundles, _MOST_ORIGINS)
    own, spare = renumbered[origins], -1 if differences else rows.size
    places, reaches = _in_fours(own, renumbered, np.ascontiguousarray(partners), edges, spare, stride)
    return Schedule(rows, own, places, edges, bundles[edges[:-1]].astype(np.int64), reaches)


@kernel
def _in_fours(
    origins: Array, renumbered: Array, partners: Array, edges: Array, spare: int, stride: int
) -> tuple[Array, Array]:
    """A missing partner is the row `spare` or, for -1, the origin itself, so that it adds nothing."""
    quartets = (len(partners) + 3) // 4
    places, reaches = np.empty(4 * quartets * origins.size, np.uint32), np.empty(edges.size - 1, np.int64)
    for batch in range(edges.size - 1):
        first, count = edges[batch], edges[batch + 1] - edges[batch]
        reaches[batch] = origins[first + count - 1]
        for lag in range(4 * quartets):
            start = 4 * (quartets * first + lag // 4 * count) + lag % 4
            for o in range(count):
                row = renumbered[partners[lag, first + o]] if lag < len(partners) else -1
                reaches[batch] = max(reaches[batch], row)
                places[start + 4 * o] = stride * (row if row >= 0 else spare if spare >= 0 else origins[first + o])
    return places, reaches


@kernel
def _add_strips(
    flat: Array,
    items: Array,
    codes: Array,
    stretches: Array,
    schedule: Schedule,
    table: Array,
    together: tuple[int, ...],
    differences: bool | None,
    sums: Array,
) -> None:
    """A row of the table runs over the components and the stretch, then over lanes. The first group of the sums
    takes what is in none.
    """
    rows, origins, _, edges, _, reaches = schedule
    components, batches, size = flat.shape[1] // codes.shape[1], edges.size - 1, sums[0, 0].size
    strip, labels = np.empty(STRIP, np.uint64), np.empty((origins.size, STRIP), np.int64)
    lowest, highest = np.empty(batches, np.int64), np.empty(batches, np.int64)  # of the strip's codes
    for begin in range(0, items.size, STRIP):
        count, low, high = min(STRIP, items.size - begin), rows.size, 0
        for lane in range(STRIP):
            strip[lane] = items[begin + min(lane, count - 1)]
        for batch in range(batches):
            if batch and len(codes) == 1 and not stretches.size and lowest[0] == highest[0]:
                lowest[batch] = highest[batch] = highest[0]
            else:
                lowest[batch], highest[batch] = _label(codes, strip, edges[batch], edges[batch + 1], size, labels)
            if highest[batch] >= 0:
                low, high = min(low, origins[edges[batch]]), max(high, reaches[batch] + 1)
        _pack(flat, rows, low, high, strip, count, 0, components, table)
        if stretches.size:
            _pack(stretches, rows, low, high, strip, count, components, 1, table)
        for batch in range(batches):
            if highest[batch] < 0:
                continue
            leaves = False
            for lane in range(components * STRIP, (components + (stretches.size > 0)) * STRIP):
                leaves |= table[origins[edges[batch]], lane] != table[reaches[batch], lane]
            if lowest[batch] == highest[batch] and not leaves:
                _add_alike(table, schedule, batch, highest[batch], components, together, differences, sums)
            else:
                _add_mixed(table, labels, leaves, schedule, batch, components, together, differences, sums)


@borrowing_kernel
def _label(codes: Array, strip: Array, first: int, stop: int, size: int, labels: Array) -> tuple[int, int]:
    """Note where the sums of the strip's items go at some origins, and give their lowest and highest code."""
    lowest = highest = np.int64(codes[min(first, len(codes) - 1), strip[0]])
    for o in range(first, stop):
        row = np.uint64(min(o, len(codes) - 1))
        for lane in range(STRIP):
            own = np.int64(codes[row, strip[lane]])
            labels[np.uint64(o), lane], lowest, highest = (own + 1) * size, min(lowest, own), max(highest, own)
    return int(lowest), int(highest)


@borrowing_kernel
def _pack(
    flat: Array, rows: Array, low: int, high: int, strip: Array, count: int, to: int, size: int, table: Array
) -> None:
    """Copy items of `size` components to the table's components from `to` on. Lanes beyond `count` are 0."""
    for row in range(low, high):
        source, target = np.uint64(rows[row]), np.uint64(row)
        for component in range(size):
            first = (to + component) * STRIP
            for lane in range(STRIP):
                table[target, np.uint64(first + lane)] = flat[
                    source, np.uint64(np.int64(strip[lane]) * size + component)
                ]
            for lane in range(count, STRIP):
                table[target, np.uint64(first + lane)] = 0.0


@borrowing_kernel
def _term(table: Array, origin: int, partner: int, together: tuple[int, ...], differences: bool | None) -> Any:
    """One pair's product or squared difference, over the components that go together."""
    total = spread(-0.0)
    for k in range(len(together)):
        start, end = load(table, origin + k * STRIP), load(table, partner + k * STRIP)
        total += start * end if differences is None else (end - start) * (end - start)
    return total


@inline
def _four(places: Array, at: int) -> tuple[int, int, int, int]:
    k = np.uint64(at)
    return places[k], places[k + np.uint64(1)], places[k + np.uint64(2)], places[k + np.uint64(3)]


@borrowing_kernel
def _add_totals(totals: tuple[Any, ...], sums: Array, bundle: int, group: int, component: int, lag: int) -> None:
    for k in range(4):
        sums[bundle, group + 1, min(component, sums.shape[2] - 1), lag + k] += summed(totals[k])


@borrowing_kernel
def _add_alike(
    table: Array,
    schedule: Schedule,
    batch: int,
    group: int,
    components: int,
    together: tuple[int, ...],
    differences: bool | None,
    sums: Array,
) -> None:
    _, origins, partners, edges, bundles, _ = schedule
    for component in range(0, components, len(together)):
        at = edges[batch] * sums.shape[3]
        for lag in range(0, sums.shape[3], 4):
            a = b = c = d = spread(0.0)
            for o in range(np.uint64(edges[batch]), np.uint64(edges[batch + 1])):
                origin, (s, t, u, v) = origins[o] * table.shape[1], _four(partners, at)
                for half in range(2):
                    column = component * STRIP + half * WIDTH
                    a += _term(table, origin + column, s + column, together, differences)
                    b += _term(table, origin + column, t + column, together, differences)
                    c += _term(table, origin + column, u + column, together, differences)
                    d += _term(table, origin + column, v + column, together, differences)
                at += 4
            _add_totals((a, b, c, d), sums, bundles[batch], group, component, lag)


@borrowing_kernel
def _add_mixed(
    table: Array,
    labels: Array,
    leaves: bool,
    schedule: Schedule,
    batch: int,
    components: int,
    together: tuple[int, ...],
    differences: bool | None,
    sums: Array,
) -> None:
    """Each lane's terms go to its own group. They are selected, and not multiplied by a mask, as some are NaN."""
    _, origins, partners, edges, bundles, _ = schedule
    first, count, lags = edges[batch], edges[batch + 1] - edges[batch], sums.shape[3]
    for o in range(count):
        origin = origins[np.uint64(first + o)] * table.shape[1]
        for component in range(0, components, len(together)):
            output = (bundles[batch] * sums.shape[1] * sums.shape[2] + min(component, sums.shape[2] - 1)) * lags
            for half in range(0, STRIP, WIDTH):
                column, stretch = component * STRIP + half, components * STRIP + half
                for lag in range(0, lags, 4):
                    later = _four(partners, first * lags + lag * count + 4 * o)
                    s = _term(table, origin + column, later[0] + column, together, differences)
                    t = _term(table, origin + column, later[1] + column, together, differences)
                    u = _term(table, origin + column, later[2] + column, together, differences)
                    v = _term(table, origin + column, later[3] + column, together, differences)
                    if leaves:
                        own = load(table, origin + stretch)
                        s = where_equal(own, load(table, later[0] + stretch), s)
                        t = where_equal(own, load(table, later[1] + stretch), t)
                        u = where_equal(own, load(table, later[2] + stretch), u)
                        v = where_equal(own, load(table, later[3] + stretch), v)
                    add_by_lane(sums, output + lag, labels, (first + o) * STRIP + half, (s, t, u, v))
