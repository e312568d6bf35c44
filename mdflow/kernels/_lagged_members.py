"""`lagged_sums` for atoms whose group changes: a pair of frames counts under the group at its origin.

Atoms that keep one group through the tile go the usual way, and the others in strips or courses. Over very many lags,
those too take an FFT. With m = 1 at the origins in a group, sum m (x1 - x0)^2 = sum (-2 m x0) x1 + m x1^2 + m x0^2, a
product of a table of origins and one of partners. Each stretch of an atom is then an atom of its own, 0 outside it.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.fft

from mdflow._types import Array
from mdflow.kernels._courses import LAGS, course_sums
from mdflow.kernels._lagged import cheapest_way, lagged_sums, partner_rows, rows_touched
from mdflow.kernels._policy import vector_kernel
from mdflow.kernels._strips import STRIP, strip_sums

_STRIP_ORIGINS, _FFT_COLUMNS = 2048, 32
_MOST_STRETCHES = 6  # of an atom in a tile, for an FFT
_MOST_WASTE = 1.5  # products of a band for each that is wanted, beyond which strips are faster


class Pairs(NamedTuple):
    """The pairs of a tile, as `lagged_sums` takes them."""

    ticks: Array
    origins: Array
    bundles: Array
    lags: Array


def member_sums(
    values: Array, pairs: Pairs, codes: Array, groups: int, stretches: Array | None, *, differences: bool, summed: bool
) -> Array:
    """Shape (lags, bundles, groups, components or 1). `codes` are over (atoms,) or (origins, atoms)."""
    codes = np.atleast_2d(codes)
    low, high = codes.min(axis=0), codes.max(axis=0)
    varies = low != high
    if stretches is not None:
        varies |= (stretches[pairs.origins[0]] != stretches[-1]) & (high >= 0)
    shape = (pairs.lags.size, int(pairs.bundles[-1]) + 1, groups, 1 if summed else values.shape[2])
    length = int(np.ptp(pairs.ticks[pairs.origins])) // shape[1] + int(np.ptp(pairs.lags)) + 1
    columns = values[0].size if summed else values.shape[1]
    way = cheapest_way(pairs.origins.size, shape[0], length, len(values), columns / groups, shape[1])
    sparse = way == "band" and values.shape[1] >= 2 * STRIP * groups and _waste(pairs) > _MOST_WASTE
    if not sparse and not varies.any():
        return _steady(values, pairs, high, groups, differences, summed)
    sums, in_strips = np.zeros(shape), high >= 0 if sparse or way == "direct" else varies.copy()
    if ((steady := np.where(in_strips, -1, high)) >= 0).any():
        sums += _steady(values, pairs, steady, groups, differences, summed)
    if way == "fft":
        numbers = None if stretches is None else stretches - stretches[pairs.origins[0]]
        in_strips &= False if numbers is None else numbers[-1] >= _MOST_STRETCHES
        if (atoms := np.flatnonzero(varies & ~in_strips)).size:
            every = np.broadcast_to(codes, (pairs.origins.size, varies.size))
            _by_fft(values, pairs, atoms, every, None if numbers is None else numbers[:, atoms], differences, sums)
    if (atoms := np.flatnonzero(in_strips)).size:
        atoms = atoms[np.lexsort((low[atoms], high[atoms], varies[atoms]))]
        _in_lanes(values, pairs, atoms, codes, stretches, differences, sums)
    if differences:
        sums[pairs.lags == 0] *= 0
        np.maximum(sums, 0, out=sums)
    return sums


def _waste(pairs: Pairs) -> float:
    """A band takes the products of four origins with every partner of any of them."""
    return np.unique(pairs.ticks[pairs.origins[:4], None] + pairs.lags).size / pairs.lags.size


def _steady(values: Array, pairs: Pairs, codes: Array, groups: int, differences: bool, summed: bool) -> Array:
    if summed:  # longer dot products are cheaper
        values, codes = values.reshape(len(values), -1, 1), np.repeat(codes, values.shape[2])
    return lagged_sums(values, *pairs, codes, groups, differences)


def _in_lanes(
    values: Array, pairs: Pairs, atoms: Array, codes: Array, stretches: Array | None, differences: bool, sums: Array
) -> None:
    """In strips or, where enough lags are consecutive, in courses."""
    ticks, lags = pairs.ticks, range(pairs.lags[0], pairs.lags[-1] + 1)
    consecutive = len(lags) == pairs.lags.size >= LAGS and ticks[-1] - ticks[0] == ticks.size - 1
    for some in np.array_split(np.arange(pairs.origins.size), -(-pairs.origins.size // _STRIP_ORIGINS)):
        origins, bundles = pairs.origins[some], pairs.bundles[some]
        own = codes[some[0] : some[-1] + 1] if len(codes) > 1 else codes
        if consecutive:
            course_sums(values, origins, bundles, lags, atoms, own, stretches, differences, sums)
            continue
        partners = partner_rows(ticks, origins, pairs.lags)
        rows = rows_touched(origins, partners, len(values))
        strip_sums(values, origins, bundles, partners, rows, atoms, own, stretches, differences, sums)


def _by_fft(
    values: Array, pairs: Pairs, atoms: Array, codes: Array, stretches: Array | None, differences: bool, sums: Array
) -> None:
    """`stretches` are those of `atoms`, and count from 0."""
    flat, components, outputs = values.reshape(len(values), -1), values.shape[2], sums.shape[3]
    each, everywhere = components // outputs, np.empty((0, 0), bool)
    for piece in np.split(np.arange(pairs.origins.size), np.flatnonzero(np.diff(pairs.bundles)) + 1):
        some = pairs._replace(origins=pairs.origins[piece], bundles=pairs.bundles[piece])
        product = _FourierProduct(some, each)
        own = codes[piece[0] : piece[-1] + 1].take(atoms, axis=1)
        numbers = np.zeros((1, 1), np.int8) if stretches is None else stretches[some.origins]
        size = (product.columns - 1) // (each + 1 + (stretches is not None))
        for group, number in itertools.product(range(sums.shape[2]), range(int(numbers.max()) + 1)):
            inside = own == group if stretches is None else (own == group) & (numbers == number)
            places = np.flatnonzero(inside.any(axis=0))
            for output in range(outputs if places.size else 0):
                for batch in np.array_split(places, -(-places.size // size)):
                    columns = (atoms[batch] * components + output * each + np.arange(each)[:, None]).ravel()
                    alive = everywhere if stretches is None else stretches.take(batch, axis=1) == number
                    masks = inside.take(batch, axis=1), alive
                    product.add(_fill(flat, columns, *masks, differences, some.origins, *product.tables))
                product.collect(sums[:, :, group, output])


class _FourierProduct:
    """For origins of one bundle."""

    def __init__(self, pairs: Pairs, components: int) -> None:
        ticks, origins, bundles, lags = pairs
        first = ticks[origins[0]]
        length = int(ticks[origins[-1]] - first + lags[-1] - lags[0]) + 1
        self._size, self._bundle, self._lags = scipy.fft.next_fast_len(length, real=True), bundles[0], lags - lags[0]
        later = np.flatnonzero((ticks >= first + lags[0]) & (ticks < first + lags[0] + length))
        self.columns = max(_FFT_COLUMNS, components + 3)
        self._series = np.zeros((2 * self._size, self.columns))
        self._power = np.zeros(self._size // 2 + 1, np.complex128)
        self.tables = ticks[origins] - first, later, self._size + ticks[later] - first - lags[0], self._series

    def add(self, width: int) -> None:
        early, late = scipy.fft.rfft(self._series.reshape(2, self._size, -1)[..., :width], axis=1, workers=1)
        self._power += np.vecdot(early, late)

    def collect(self, out: Array) -> None:
        out[:, self._bundle] += scipy.fft.irfft(self._power, self._size)[self._lags]
        self._power[:] = 0


@vector_kernel
def _fill(
    flat: Array,
    columns: Array,
    inside: Array,
    alive: Array,
    differences: bool,
    origins: Array,
    origin_places: Array,
    rows: Array,
    row_places: Array,
    series: Array,
) -> int:
    """Write the two tables into rows of `series`, and give their width. `columns` run over components, then atoms.

    `inside` (origins, atoms) masks the first table and, unless it is empty, `alive` (rows, atoms) the second.
    """
    width, atoms = columns.size, inside.shape[1]
    shares, squares = np.ones(atoms), np.empty(atoms)
    reference = np.zeros(width)  # rounding grows with the square of the values
    for atom in range(atoms * differences):
        o = 0
        while alive.size and not inside[o, atom]:  # before that it may not exist
            o += 1
        for c in range(atom, width, atoms):
            reference[c] = flat[origins[o], columns[c]]
    count, size, factor = np.uint64(atoms), np.uint64(width), -2.0 if differences else 1.0
    for k in range(rows.size + origins.size):
        o = k - rows.size
        row, place = (
            (np.uint64(rows[k]), np.uint64(row_places[k]))
            if o < 0
            else (np.uint64(origins[o]), np.uint64(origin_places[o]))
        )
        for c in range(size):
            series[place, c] = flat[row, np.uint64(columns[c])] - reference[c]
        masked, scale, total = o >= 0 or alive.size > 0, factor if o >= 0 else 1.0, 0.0
        for atom in range(count):
            squares[atom] = 0.0
        if o >= 0:
            for atom in range(count):
                shares[atom] = inside[o, atom]
        elif masked:
            for atom in range(count):
                shares[atom] = alive[row, atom]
        for component in range(width // atoms):
            first = np.uint64(component) * count
            for atom in range(count):
                value = series[place, first + atom] if shares[atom] else 0.0
                squares[atom] += value * value
                series[place, first + atom] = scale * value
        # The squares of each table meet the other's mask.
        second, third = (squares, shares) if o < 0 else (shares, squares)
        for atom in range(count):
            series[place, size + atom] = second[atom]
            total += third[atom]
        if alive.size:
            for atom in range(count):
                series[place, size + count + atom] = third[atom]
        else:
            series[place, size + count] = 1.0 if o < 0 else total
    return width + (atoms + (atoms if alive.size else 1)) * differences
