"""The fit of a stretched exponential to the slow step of a decay."""

import math

import numpy as np
from scipy.optimize import least_squares

from mdflow._types import Array
from mdflow.transport._window import Window

LEAST_FITTED = 4
_STRETCHING = (0.05, 5.0)
_BASELINE = math.sqrt(2)  # a slope is taken from a lag divided by this to the lag times this
_LOWEST_PLATEAU = 0.15
_FLATTER = 0.8  # than the steepest part before it, for a part to be a plateau
_NEARLY_FLATTEST = 1.05


def end_of_fast_step(lags: Array, curve: Array) -> float:
    """The lag at which the curve, which starts at 1, has levelled off after a fast step; 0 if it has no such step.

    A stretched exponential is straight or convex in log(-log(curve)) against log(lag), and a fast step bends that the
    other way.
    """
    stop = int(np.append(~(curve >= _LOWEST_PLATEAU), True).argmax())
    usable = np.flatnonzero((lags[:stop] > 0) & (curve[:stop] < 1 - 1e-9))
    if usable.size < LEAST_FITTED:
        return 0.0
    logs, heights, reach = np.log(lags[usable]), np.log(-np.log(curve[usable])), math.log(_BASELINE)
    centres = np.arange(logs[0] + reach, logs[-1] - reach, reach / 2)
    slopes = (np.interp(centres + reach, logs, heights) - np.interp(centres - reach, logs, heights)) / (2 * reach)
    flatter = slopes < _FLATTER * np.maximum.accumulate(slopes)
    if not flatter.any():
        return 0.0
    flattest = slopes[flatter].min()
    first = int((flatter & (slopes <= flattest + (_NEARLY_FLATTEST - 1) * abs(flattest))).argmax())
    return float(np.exp(centres[first]))


def fit_stretched(lags: Array, curve: Array, window: Window, highest: float, pooled: Array | None = None) -> Array:
    """The amplitude, which is at most `highest`, tau and beta; NaN where no fit is found.

    A sample's fit starts from the pooled one.
    """
    if window is None or not np.isfinite(curve[window]).all() or (top := curve[window].max()) <= 0:
        return np.full(3, np.nan)
    logs, values = np.log(lags[window]), curve[window] / top
    if pooled is None:
        start = np.array([1.0, logs[np.abs(values - 1 / math.e).argmin()], 1.0])
    else:
        start = np.array([pooled[0] / top, np.log(pooled[1]), pooled[2]])
    amplitude, log_tau, beta = found = _least_squares(logs, values, start, fixed=0)
    if math.isfinite(highest) and not amplitude * top <= highest:
        amplitude, log_tau, beta = found = _least_squares(logs, values, np.append(highest / top, start[1:]), fixed=1)
    if not (np.isfinite(found).all() and amplitude > 0 and _STRETCHING[0] < beta < _STRETCHING[1]):
        return np.full(3, np.nan)
    if abs(log_tau - logs[-1]) >= 30:
        return np.full(3, np.nan)
    return np.array([min(amplitude * top, highest), np.exp(log_tau), beta])


def _least_squares(logs: Array, values: Array, start: Array, fixed: int) -> Array:
    """The amplitude, log(tau) and beta, of which the first `fixed` keep their values."""
    weights = np.sqrt(np.gradient(logs))

    def terms(free: Array) -> tuple[Array, Array, Array]:
        """All parameters, (lag / tau)^beta, and the weighted decay."""
        parameters = np.append(start[:fixed], free)
        power = np.exp(np.minimum(parameters[2] * (logs - parameters[1]), 300))
        return parameters, power, weights * np.exp(-power)

    def residuals(free: Array) -> Array:
        parameters, _, decay = terms(free)
        return parameters[0] * decay - weights * values

    def jacobian(free: Array) -> Array:
        (amplitude, log_tau, beta), power, decay = terms(free)
        slope = amplitude * decay * power
        return np.stack([decay, slope * beta, -slope * (logs - log_tau)], axis=1)[:, fixed:]

    found = least_squares(residuals, start[fixed:], jacobian, method="lm", xtol=1e-13, ftol=1e-13)
    return np.append(start[:fixed], found.x) if found.success else np.full(3, np.nan)


def misfit(lags: Array, curve: Array, window: Window, fit: Array) -> float:
    """The largest difference between the curve and its fit, as a share of the amplitude."""
    if window is None:
        return math.nan
    amplitude, tau, beta = fit
    return float(np.abs(curve[window] / amplitude - np.exp(-((lags[window] / tau) ** beta))).max())
