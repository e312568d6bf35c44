"""The lags that a request stands for, in ticks of the trajectory's clock."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.model import Clock

Lags: TypeAlias = Sequence[int] | Array | Literal["log"] | None

_PER_DECADE = 8

# A logarithmic dump has few frames, and every one of them marks a lag of interest.
_LEAST_UNEVEN_LAGS = 64

# The lags and the origins that are tried for each logarithmic lag: more than a cycle of a dump holds.
_MOST_TRIED = 256


def resolve_lags(lags: Lags, clock: Clock, origins: Array, blocks: int) -> Array:
    longest, spacing = int(clock.ticks[-1] - clock.ticks[origins[0]]), clock.spacing
    if lags is None:
        stride = (origins[-1] - origins[0]) / (origins.size - 1) if origins.size > 1 else clock.ticks.size
        half_block = max(1, int(origins.size * stride / blocks) // 2)
        if spacing:
            return spacing * np.arange(min(half_block, longest // spacing) + 1)
        return _occurring(clock, origins, max(half_block, _LEAST_UNEVEN_LAGS))
    if isinstance(lags, str) and lags == "log":
        if spacing:
            return spacing * _logarithmic(min(longest // spacing, max(1, longest // spacing // 2)))
        return _logarithmic_uneven(clock, origins, longest)
    if isinstance(lags, range) and lags and max(lags[0], lags[-1]) > longest:
        lags = [max(lags[0], lags[-1])]  # refused below, without building a huge array
    chosen = increasing_integers("lags", lags, "'log' or an increasing sequence of frame counts >= 0")
    if chosen[-1] > longest:
        raise InputError(f"lag {chosen[-1]} is beyond the trajectory: the longest from the first origin is {longest}")
    return chosen


def increasing_integers(name: str, values: object, expected: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0)
    usable = array.ndim == 1 and array.size > 0 and array.dtype.kind in "iuf"
    if not (usable and (np.abs(array) < 2**62).all() and (array == np.rint(array)).all()):
        raise InputError(f"{name} must be {expected}, not {values!r:.80}")
    array = array.astype(np.int64)
    if array[0] < 0 or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be {expected}, not {values!r:.80}")
    return array


def _logarithmic(longest: int) -> Array:
    if longest == 0:
        return np.zeros(1, np.int64)
    powers = 10 ** (np.arange(int(_PER_DECADE * np.log10(longest)) + 1) / _PER_DECADE)
    return np.unique([0, *np.rint(powers), longest]).astype(np.int64)


def _logarithmic_uneven(clock: Clock, origins: Array, longest: int) -> Array:
    """From each eighth of a decade, the lag that the most origins have: in a dump of repeated cycles, whole cycles."""
    occurring = _occurring(clock, origins, clock.ticks.size)
    ahead = clock.ticks[origins[0] :] - clock.ticks[origins[0]]
    # A dump that only thins out has few pairs at any lag, and needs its late frames.
    if 4 * (ahead > longest / 2).sum() >= ahead.size and occurring.size > 1:
        longest = max(longest // 2, int(occurring[1]))
    occurring = occurring[occurring <= longest]
    starts, chosen = clock.ticks[origins[:_MOST_TRIED]], []
    for group in np.split(occurring, np.searchsorted(occurring, _logarithmic(longest))):
        if group.size:
            ends = group[:_MOST_TRIED, None] + starts
            paired = clock.ticks.take(np.searchsorted(clock.ticks, ends), mode="clip") == ends
            chosen.append(group[paired.sum(axis=1).argmax()])
    return np.array(chosen)


def _occurring(clock: Clock, origins: Array, frames: int) -> Array:
    """The lags to the next few frames from the first origin, and from the first origin with the shortest gap."""
    gaps = np.diff(clock.ticks, append=2 * clock.ticks[-1] + 1)[origins]
    starts = {origins[0], origins[gaps.argmin()]}
    return np.unique(np.concatenate([clock.ticks[start : start + frames + 1] - clock.ticks[start] for start in starts]))
