"""Dot products of pairs of rows, sixteen at a time, so that the processor computes rather than waits for memory."""

from typing import NamedTuple

import numpy as np

from mdflow._types import Array
from mdflow.kernels._lanes import add_dot_products, aligned_zeros, padded
from mdflow.kernels._policy import kernel


class Band(NamedTuple):
    """The products between origins and their partners, planned as blocks of four origins by four rows."""

    origins: Array  # rows of the series
    partners: Array  # (origins, lags): rows, or -1 where there is no pair
    needed: Array  # the partners of each four origins, padded to fours
    starts: Array  # where each such list starts
    places: Array  # (origins, lags): the place of each pair in `sums`
    sums: Array


def make_band(origins: Array, partners: Array, rows: Array, columns: int) -> tuple[Band, Array]:
    """The plan for `partners` (lags, origins), and room for a series of so many columns.

    The series holds only `rows`, which increase and include all origins and partners.
    """
    renumbered = np.full(rows[-1] + 2, -1)
    renumbered[rows] = np.arange(rows.size)
    partners = np.ascontiguousarray(renumbered[partners.T])
    needed, starts, places = _schedule(partners, rows.size)
    series = aligned_zeros(rows.size, columns)
    return Band(renumbered[origins], partners, needed, starts, places, np.zeros(4 * starts[-1])), series


@kernel
def _schedule(partners: Array, rows: int) -> tuple[Array, Array, Array]:
    origins, lags = partners.shape
    quartets = (origins + 3) // 4
    needed, starts = np.zeros(4 * lags * quartets, np.int64), np.zeros(quartets + 1, np.int64)
    places, slots = np.empty((origins, lags), np.int64), np.full(rows, -1)
    for quartet in range(quartets):
        count = starts[quartet]
        for origin in range(4 * quartet, min(4 * quartet + 4, origins)):
            for lag in range(lags):
                row = partners[origin, lag]
                if row >= 0 and slots[row] < starts[quartet]:
                    slots[row], needed[count] = count, row
                    count += 1
                places[origin, lag] = 4 * slots[row] + origin % 4 if row >= 0 else -1
        starts[quartet + 1] = (count + 3) // 4 * 4
    return needed, starts, places


@kernel
def add_products(band: Band, series: Array, width: int) -> None:
    """Add the products of the first `width` columns to the band's sums. It may clear the rest of their cache line."""
    origins, _, needed, starts, _, sums = band
    last, length = origins.size - 1, padded(width)
    for row in range(len(series)):
        for column in range(width, length):
            series[row, column] = 0.0
    for quartet in range(starts.size - 1):
        k = 4 * quartet
        early = (origins[k], origins[min(k + 1, last)], origins[min(k + 2, last)], origins[min(k + 3, last)])
        for slot in range(starts[quartet], starts[quartet + 1], 4):
            late = (needed[slot], needed[slot + 1], needed[slot + 2], needed[slot + 3])
            add_dot_products(series, early, series, late, length, sums, 4 * slot)


@kernel
def collect(band: Band, squares: Array, bundles: Array, out: Array) -> None:
    """Move the band's sums into `out` (bundles, lags), each origin's into the row that `bundles` gives.

    If `squares` is not empty it holds each row's product with itself, and squared differences are given instead.
    """
    origins, partners, _, _, places, sums = band
    for origin in range(origins.size):
        bundle = np.uint64(bundles[origin])
        for lag in range(out.shape[1]):
            if places[origin, lag] >= 0:
                term = sums[np.uint64(places[origin, lag])]
                if squares.size:
                    term = squares[np.uint64(origins[origin])] + squares[np.uint64(partners[origin, lag])] - 2 * term
                out[bundle, lag] += term
    for place in range(sums.size):
        sums[place] = 0.0
