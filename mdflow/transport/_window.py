"""The window of lags in which a coefficient is read off its curve. docs/transport.md gives the method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from mdflow._errors import InputError, warn
from mdflow._types import Array
from mdflow.engine import DETAILS, OMITTED, Quantity, degrees_of_freedom, jackknife_variance
from mdflow.results import jackknife_samples, propagate

Span: TypeAlias = tuple[float, float] | None
Window: TypeAlias = slice | None

_OCTAVE = 1.9  # a little under 2, since lags are whole ticks
_LEAD_IN_CHANCE, _LATER_CHANCE = 0.05, 0.001  # that a segment of a flat curve is taken for a change
_MOST_CHANGE = 0.2  # within the window and its lead-in, however noisy the curve is
_SLIGHT_CHANGE = 0.02
_MARGIN = 1  # half octaves
_UNRESOLVED = 0.5
_STILL_CHANGING = "it still changes: give longer lags="


@dataclass(frozen=True, eq=False)
class Samples:
    """A computed result, seen through its jackknife samples."""

    result: xr.Dataset

    @property
    def lags(self) -> Array:
        return self.result["lag"].values

    def of(self, name: str) -> Array:
        """The pooled estimate and then the samples, along a new first axis."""
        return jackknife_samples(self.result, name).values

    @property
    def counts(self) -> Array:
        return self.result["omitted_samples"].transpose(OMITTED, "lag").values[1:].sum(axis=1)


def mean_in(curve: Array, window: Window) -> Array:
    """The mean over a window of the last axis; NaN if there is no window."""
    if window is None:
        return np.full(curve.shape[:-1], np.nan)
    return curve[..., window].mean(axis=-1)


def slope_in(lags: Array, curve: Array, window: Window) -> Array:
    """The least-squares slope over a window of the last axis; NaN if there is no window."""
    if window is None:
        return np.full(curve.shape[:-1], np.nan)
    centred = lags[window] - lags[window].mean()
    return curve[..., window] @ centred / (centred @ centred)


def given_window(window: Span, lags: Array, least: int) -> Window:
    """The lags within the caller's bounds, of which there must be `least`."""
    if window is None:
        return None
    try:
        start, stop = (float(bound) for bound in window)
    except (TypeError, ValueError):
        raise InputError(f"window must be (start, stop), in the units of the lags, not {window!r:.80}") from None
    slack = 1e-6 * np.diff(lags).min(initial=lags[-1])
    if not 0 <= start <= stop <= lags[-1] + slack:
        raise InputError(
            f"window = ({start:g}, {stop:g}) must increase and lie within the lags, which end at {lags[-1]:g}: "
            "it is in units of time, and lags= extends them"
        )
    found = slice(int(np.searchsorted(lags, start - slack)), int(np.searchsorted(lags, stop + slack, "right")))
    if found.stop - found.start < least:
        raise InputError(
            f"window = ({start:g}, {stop:g}) holds {found.stop - found.start} lags, but {least} are needed"
        )
    return found


def can_search(lags: Array) -> bool:
    """Whether the lags have room for a window and its lead-in."""
    return bool(_candidates(lags, _edges(lags)))


def _edges(lags: Array) -> list[int]:
    """The places of lags half an octave apart, counted down from the longest."""
    positive = np.flatnonzero(lags > 0)
    if not positive.size:
        return []
    levels = np.log2(lags[positive])
    wanted = levels[-1] - np.arange(0, levels[-1] - levels[0] + 0.5, 0.5)
    return np.unique([positive[0], *np.rint(np.interp(wanted, levels, positive))]).astype(int).tolist()


def _candidates(lags: Array, edges: list[int]) -> list[tuple[int, int, int]]:
    """For each start of a lead-in: it, and the start and the end of the window, as places among the edges."""
    doubled = np.searchsorted(lags[edges], _OCTAVE * lags[edges]).tolist()
    return [(k, at, doubled[at]) for k, at in enumerate(doubled) if at < len(edges) and doubled[at] < len(edges)]


def _lags_with_errors(count: int, measure: Callable[[slice], Array]) -> int:
    """All but the last lags whose pairs lie in one block, since their noise is unknown. With one block: all."""
    stops = (stop for stop in range(count, 1, -1) if np.isfinite(measure(slice(stop - 2, stop))).all())
    return count if len(measure(slice(0, count))) <= 2 else next(stops, count)


def find_window(
    lags: Array,
    counts: Array,
    measure: Callable[[slice], Array],
    what: str,
    admits: Callable[[slice], bool] = lambda window: True,
) -> Window:
    """The earliest octave of lags that agrees with the octave before it and with all that follows, or None.

    `measure` gives the coefficient in a window, for each jackknife sample. Noise ends the search while the lead-in
    still hides a bias of about its error, so the window then moves on by a margin, where the lags allow.
    """
    edges = _edges(lags[: _lags_with_errors(lags.size, measure)])
    candidates = [(k, at, end, slice(edges[at], edges[end] + 1)) for k, at, end in _candidates(lags, edges)]
    if not candidates:
        warn(f"{what}: the lags span too little to find a window, so it is NaN; give longer lags=, or window=")
        return None
    segments = np.stack([measure(slice(start, stop + 1)) for start, stop in pairwise(edges)], axis=1)
    freedom = degrees_of_freedom(counts)
    for number, (first, start, stop, window) in enumerate(candidates):
        later = candidates[min(number + _MARGIN, len(candidates) - 1)][-1]
        value = measure(window)
        changes = segments - value[:, None]
        change, error = np.abs(changes[0]), np.sqrt(jackknife_variance(changes, counts[:, None]))
        chance = np.where(np.arange(change.size) < start, _LEAD_IN_CHANCE, _LATER_CHANCE)
        # Without errors, as with one block, the size of a change must decide.
        tolerable = np.where(np.arange(change.size) < stop, _SLIGHT_CHANGE, _MOST_CHANGE) * value[0]
        noise = np.where(np.isnan(error), tolerable, stdtrit(freedom, 1 - chance / 2) * error)
        steady = change <= np.maximum(noise, 1e-9 * value[0])
        bounded = value[0] > 0 and (change[first:stop] <= _MOST_CHANGE * value[0]).all()
        if not (bounded and admits(window)):
            cause = _cause(value, counts, bounded)
            continue
        # A slow process moves all later segments. One alone, among so many, is chance.
        moved = np.append((~steady & (change > _SLIGHT_CHANGE * value[0]))[stop:], True)
        if steady[first:stop].all() and not (moved[:-1] & moved[1:]).any():
            return later
        if window is candidates[-1][-1] and (drift := change[first:].max() / value[0]) <= _SLIGHT_CHANGE:
            warn(f"{what} still changes by {drift:.2%} over the longest lags, which its error leaves out")
            return window
        cause = _STILL_CHANGING
    warn(
        f"{what} does not settle at any lag up to {lags[edges[-1]]:g}, so it is NaN. At the longest lags {cause}; "
        "or look at its curve, and give window="
    )
    return None


def _cause(value: Array, counts: Array, bounded: bool) -> str:
    """Why a window was refused before its changes were set against their errors."""
    if bounded:
        return "the MSD is not proportional to the lag: give longer lags="
    if value[0] <= 0 or np.sqrt(jackknife_variance(value, counts)) > _MOST_CHANGE * value[0]:
        return "it is lost in noise, or not positive: give a longer run"
    return _STILL_CHANGING


def check_even_lags(lags: Array, purpose: str) -> None:
    if lags[0] != 0 or lags.size < 2 or np.ptp(np.diff(lags)) > 1e-6 * lags[1]:
        raise InputError(
            f"{purpose} integrates over the lags, which must be evenly spaced from 0, as range(500) is, "
            f"but they begin {lags[:6].tolist()}. If the frames are unevenly spaced, select an even part of them"
        )


def warn_if_unresolved(correlation: Array, what: str) -> None:
    """The trapezoid rule needs several points on the decay of an autocorrelation."""
    if correlation[1] < _UNRESOLVED * correlation[0]:
        warn(
            f"{what} falls to {correlation[1] / correlation[0]:.2f} of its first value within one lag, "
            "so its integral is inaccurate: write the data more often"
        )


def window_quantities(time_unit: str, dims: tuple[str, ...] = (), prefix: str = "") -> dict[str, Quantity]:
    return {
        f"{prefix}window_start": Quantity(dims, time_unit, "first lag of the window", exact=True),
        f"{prefix}window_stop": Quantity(dims, time_unit, "last lag of the window", exact=True),
        f"{prefix}has_window": Quantity(dims, "1", "a window was found or given", bool, exact=True),
    }


def window_values(
    lags: Array, windows: Sequence[Window], shape: tuple[int, ...] = (), prefix: str = ""
) -> dict[str, Array]:
    bounds = np.array([(np.nan, np.nan) if w is None else lags[w][[0, -1]] for w in windows])
    start, stop = (column.reshape(shape) for column in bounds.T)
    return {f"{prefix}window_start": start, f"{prefix}window_stop": stop, f"{prefix}has_window": ~np.isnan(start)}


def choices_of(lags: Array, windows: Sequence[Window]) -> dict[str, Any]:
    """What `decide` returns. Lags beyond the windows play no part in the judgement of the blocks."""
    longest = max((lags[window][-1] for window in windows if window is not None), default=None)
    return {"windows": list(windows), "longest_lag": longest}


def read_off(
    curves: xr.Dataset,
    function: Callable[[xr.Dataset, Mapping[str, Any]], Mapping[str, Any]],
    decide: Callable[[xr.Dataset], Mapping[str, Any]],
    quantities: Mapping[str, Quantity],
    parameters: Mapping[str, Any],
    *,
    details: bool = True,
) -> xr.Dataset:
    """`propagate`, keeping the details of the diagnosis of the blocks where the curves have them."""
    result = propagate(curves, function, decide=decide, quantities=quantities, parameters=parameters)
    return result.assign({name: curves[name] for name in DETAILS if details and name in curves})
