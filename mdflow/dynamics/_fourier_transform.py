"""The cosine transform of any time correlation."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np
import scipy.fft
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from mdflow._errors import InputError
from mdflow._index import as_key, ranges
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.dynamics._frequency import FrequencyAxis, FrequencyUnit, Window, window_values
from mdflow.dynamics._magnitudes import Magnitudes, magnitudes
from mdflow.dynamics._self_average import CAGED_FRACTION
from mdflow.engine import Quantity
from mdflow.results import propagate, sampled_names

_PER_DECADE = 16
_MATRIX_ENTRIES = 2**20

# Where the spacing jumps by more than this factor a new spline starts: one across the jump would magnify noise.
_WIDEST_JUMP = 3.5


def fourier_transform(
    result: xr.Dataset,
    *,
    window: Window | None = None,
    frequency_unit: FrequencyUnit = "angular",
    frequencies: Magnitudes = None,
) -> xr.Dataset:
    """Cosine transform X(w) = (1 / pi) integral from 0 to the last lag of C(t) cos(w t) dt, of each correlation.

    X is a density along the frequency axis: over positive and negative frequencies it integrates to C(0), whatever
    the unit. So F(k, t) gives S(k, w), and in cycles X(f) = 2 integral of C(t) cos(2 pi f t) dt. Even lags take the
    trapezoid rule. Uneven ones take Filon's: cubic splines through the points, integrated exactly against the cosine.

    Args:
        result: A result with lags that start at 0. Select along `lag` first to cut off a noisy tail.
        window: Tapers the correlation from 1 at lag 0 to its end at the last lag. Default: none.
        frequency_unit: "angular" (radians per unit of time), "cyclic" (cycles), or a unit that needs a known unit of
            time. Densities are per unit of this axis.
        frequencies: Where to evaluate, in that unit. Default: from 0 to half a cycle per shortest step in lag, as
            many even steps as there are lags or, for uneven lags, logarithmic ones.

    Returns:
        Each quantity that has a `lag` dimension, under its own name, with `frequency` in place of `lag`.

    Examples:
        >>> spectrum = mf.fourier_transform(mf.self_scattering(traj, k=7.25, lags=range(20))).compute()
        >>> print(f"{2 * spectrum.Fs_total.integrate('frequency').item():.3f}")  # Fs at lag 0
        1.000
    """
    names = [name for name in sampled_names(result) if "lag" in result[name].dims and name != CAGED_FRACTION]
    if not names:
        raise InputError("the result has no quantity along lag to transform")
    lags = result["lag"].values.astype(np.float64)
    if lags.size < 2 or lags[0] != 0 or not (np.diff(lags) > 0).all():
        raise InputError(f"a transform needs two or more increasing lags that start at 0, not {lags[:4].tolist()}")
    axis, gaps = FrequencyAxis.of(frequency_unit, unit_of(result["lag"])), np.diff(lags)
    even = bool(np.ptp(gaps) <= 1e-6 * gaps.min())
    chosen = _frequencies(frequencies, lags, even, axis)
    omega = None if even and frequencies is None else 2 * np.pi * chosen / axis.scale
    factors = window_values(window, lags / lags[-1]) * 2 / axis.scale
    return propagate(
        result,
        partial(_transform, names=names, lags=lags, factors=factors, omega=omega, even=even),
        quantities={name: _declared(result[name], axis) for name in names},
        coords={"frequency": axis.coordinate(chosen)},
        parameters={
            "transform": "trapezoid" if even else "filon",
            "window": window,
            "frequency_unit": frequency_unit,
            "transformed_lags": lags[-1],
        },
    )


def _declared(correlation: xr.DataArray, axis: FrequencyAxis) -> Quantity:
    return Quantity(
        tuple("frequency" if dim == "lag" else str(dim) for dim in correlation.dims),
        axis.density_units(unit_of(correlation)),
        f"spectrum of {correlation.attrs.get('long_name', correlation.name)}",
        np.result_type(correlation.dtype, np.float64),
    )


def _frequencies(given: Magnitudes, lags: Array, even: bool, axis: FrequencyAxis) -> Array:
    lowest, highest = axis.scale / (2 * lags[-1]), axis.scale / (2 * np.diff(lags).min())
    if given is not None:
        chosen = magnitudes("frequencies", given)
        if chosen.max() > highest * (1 + 1e-6):
            raise InputError(
                f"the frequency {chosen.max():g} is beyond {highest:g} {axis.units}, the highest that the lags resolve"
            )
        return chosen
    if even:
        return lowest * np.arange(lags.size)
    return np.array([0, *np.geomspace(lowest, highest, 2 + int(_PER_DECADE * np.log10(highest / lowest)))])


def _transform(
    sample: xr.Dataset, names: list[str], lags: Array, factors: Array, omega: Array | None, even: bool
) -> dict[str, Array]:
    arrays = [sample[name].transpose("lag", ...).values for name in names]
    columns = np.hstack([array.reshape(lags.size, -1) for array in arrays]) * factors[:, None]
    if omega is None:
        spectra = scipy.fft.dct(columns, type=1, axis=0) * lags[-1] / (2 * (lags.size - 1))
    else:
        batches = ranges(omega.size, max(1, _MATRIX_ENTRIES // lags.size))
        spectra = np.vstack(
            [(_trapezoid if even else _filon)(columns, lags, omega[as_key(batch)]) for batch in batches]
        )
    pieces = np.hsplit(spectra, np.cumsum([array[0].size for array in arrays])[:-1])
    return {
        name: np.moveaxis(piece.reshape(-1, *array.shape[1:]), 0, sample[name].get_axis_num("lag"))
        for name, array, piece in zip(names, arrays, pieces, strict=True)
    }


def _trapezoid(values: Array, lags: Array, omega: Array) -> Array:
    return (np.cos(np.outer(omega, lags)) * np.convolve(np.diff(lags), [0.5, 0.5])) @ values


def _filon(values: Array, lags: Array, omega: Array) -> Array:
    half = np.diff(lags) / 2
    mean, rise, bend, twist = _pieces(values, lags)
    j0, j1, j2, j3 = (2 * half * spherical_jn(order, np.outer(omega, half)) for order in range(4))
    middle = np.outer(omega, lags[:-1] + half)
    cosine, sine = np.cos(middle), np.sin(middle)
    even = (cosine * j0) @ mean - 2 / 3 * (cosine * (j0 + j2)) @ bend
    return even - (sine * j1) @ rise + 2 / 5 * (sine * (j1 + j3)) @ twist


def _pieces(values: Array, lags: Array) -> tuple[Array, Array, Array, Array]:
    """Each interval of the splines as mean + rise s + (bend + twist s) (s^2 - 1), for s from -1 to 1."""
    half, finite = np.diff(lags)[:, None] / 2, np.where(np.isfinite(values), values, 0)  # `mean` keeps any NaN
    jumps = 1 + np.flatnonzero(np.abs(np.diff(np.log(half[:, 0]))) > np.log(_WIDEST_JUMP))
    stretches = (slice(first, last + 1) for first, last in pairwise([0, *jumps, half.size]))
    cubic, square = np.hstack([CubicSpline(lags[own], finite[own]).c[:2] for own in stretches])
    bend = (square + 3 * cubic * half) * half**2
    return (values[1:] + values[:-1]) / 2, np.diff(values, axis=0) / 2, bend, cubic * half**3
