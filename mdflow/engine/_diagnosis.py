"""Whether blocks are long enough to be independent, and free of drift. docs/statistics.md gives the method.

It works on the means of each sub-block, before an observable's finishing step, at a few lags: the probes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from mdflow._types import Array

SUBBLOCKS = 64  # at least this many, where there are enough origins
FLAGS = ("flagged", "blocks_too_short", "blocks_drift")
DETAILS = ("inefficiency", "reblocking")

_ALL_PROBED = 32
_PROBES = 6
_FALSE_ALARMS = 0.04  # shared among the probes, which are far from independent
_OUTLYING_MARGIN, _OUTLYING_SHARE = 1.4, 0.05  # further standard deviations, for this share of the values
_DRIFT_CHANCE = 0.004
_ROUNDING = 1e-10  # relative differences below this are no fluctuations
_LEAST_AUTOMATIC_BLOCKS = 4


def choose_probes(lags: Array | None) -> Array:
    """The lags, as indices, at which sub-blocks are compared: all of a few, else ever shorter ones from the longest."""
    if lags is None or lags.size <= _ALL_PROBED:
        return np.arange(1 if lags is None else lags.size)
    halvings = np.arange(_PROBES - 1) ** 1.4
    return np.unique([0, *np.searchsorted(lags, lags[-1] / 2**halvings)])


@dataclass(frozen=True, eq=False)
class Series:
    """Sums at one lag: a row for each sub-block, a column for each value that varies."""

    sums: Array
    counts: Array
    lag: float  # in sub-blocks

    @classmethod
    def of(cls, sums: Array, counts: Array, lag: float) -> "tuple[Series, Array]":
        """The series, and which columns it kept. Constant ones say nothing, nor do counts of rare events."""
        means = sums[counts > 0] / counts[counts > 0, None]
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(means, axis=0)) > _ROUNDING * np.abs(means).max(axis=0, initial=0)
        kept = np.isfinite(means).all(axis=0) & (2 * changes.sum(axis=0) >= max(1, len(changes)))
        return cls(sums[:, kept], counts, lag), kept

    def means(self, size: int) -> Array:
        """The means of groups of `size` sub-blocks, without those that lack over half of their samples."""
        counts = self.counts.reshape(-1, size).sum(axis=1)
        filled = 2 * counts > counts.max() - 1
        return self.sums.reshape(len(counts), size, -1).sum(axis=1)[filled] / counts[filled, None]

    def too_short(self, per_block: int, probes: int) -> bool:
        """Whether neighbouring groups of any size up to a block are more alike than independent blocks allow."""
        margin = ndtri(1 - _FALSE_ALARMS / np.sqrt(probes))
        for size in sizes_up_to(per_block):
            means = self.means(size)
            if len(means) < 4 or (means := _varying(means)).size == 0:
                continue
            steps = np.diff(means, axis=0) / means.std(axis=0, ddof=1)
            correlation = 1 - (steps**2).mean(axis=0) / 2  # von Neumann's ratio: unbiased for independent values
            tolerable, limit = (_reference_correlation(size / (share * per_block)) for share in (0.5, 1.0))
            noise = np.sqrt((len(means) - 2) / (len(means) ** 2 - 1)) * (1 - tolerable**2) ** 0.75
            pooled = max(limit, 0.2, tolerable + margin * noise / np.sqrt(_independent_columns(steps)))
            if size == 1 and 4 <= per_block < self.lag:  # pairs then overlap across whole blocks: less proof will do
                pooled = tolerable
            outlying = correlation > max(limit, tolerable + (margin + _OUTLYING_MARGIN) * noise)
            if correlation.mean() > pooled or outlying.mean() >= _OUTLYING_SHARE:
                return True
        return False

    def drift_scores(self, per_block: int) -> Array:
        """For each column, a trend or a stray first block, as a multiple of what chance would rarely reach."""
        means = self.means(per_block)
        if (blocks := len(means)) < 5:
            return np.empty(0)
        means = _varying(means)
        ramp = np.arange(blocks) - (blocks - 1) / 2
        slope = ramp @ means / (ramp @ ramp)
        scatter = (means - ramp[:, None] * slope).std(axis=0, ddof=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            trend = np.abs(slope) * np.sqrt(ramp @ ramp) / scatter
            start = np.abs(means[0] - means[1:].mean(axis=0)) / means[1:].std(axis=0, ddof=1) * np.sqrt(1 - 1 / blocks)
        return np.nan_to_num(np.fmax(trend, start), posinf=1e9) / stdtrit(blocks - 2, 1 - _DRIFT_CHANCE / 2)

    def reblocking(self, firsts: Array, sizes: list[int]) -> Array:
        """The variance of the mean from groups of each size, over what independent samples would give."""
        spread = firsts.var(axis=0, ddof=1) if len(firsts) > 1 else np.zeros(self.sums.shape[1])
        curve = np.full(len(sizes), np.nan)
        for k, size in enumerate(sizes):
            if len(means := self.means(size)) > 1 and spread.any():
                ratio = means.var(axis=0, ddof=1)[spread > 0] / spread[spread > 0]
                curve[k] = ratio.mean() * self.counts.sum() / len(means)
        return curve


def _varying(means: Array) -> Array:
    """Periodic data vary between sub-blocks, but not between whole periods."""
    return means[:, np.ptp(means, axis=0) > _ROUNDING * np.abs(means).max(axis=0)]


def sizes_up_to(most: int) -> list[int]:
    return [2**power for power in range(most.bit_length())]


def _reference_correlation(width: float) -> float:
    """The correlation of neighbouring block means of Brownian square displacements; `width` is block over lag."""

    def variance(w: float) -> float:
        return w**2 - 2 * w**3 / 3 + w**4 / 6 if w < 1 else 2 * w / 3 - 1 / 6

    return variance(2 * width) / (2 * variance(width)) - 1


def _independent_columns(values: Array) -> float:
    """How many independent columns the given ones are worth: the participation ratio of their Gram matrix."""
    gram = values @ values.T
    return max(1.0, float(np.trace(gram) ** 2 / (gram**2).sum()))


def too_short_by_lag(series: list[Series], per_block: int) -> Array:
    """Lags beyond a block leave the test little power, so they also take the doubts of shorter lags."""
    found = np.array([one.too_short(per_block, len(series)) for one in series])
    return np.where([one.lag > per_block for one in series], np.logical_or.accumulate(found), found)


def drifts(series: list[Series], per_block: int) -> bool:
    scores = np.concatenate([one.drift_scores(per_block) for one in series])
    return bool(scores.size and np.quantile(scores, 0.75) > 1)


def automatic_size(series: list[Series], subblocks: int) -> int:
    """The sub-blocks in a block: twice the fewest that pass, since a size that only just passes errs low."""
    most = max(1, subblocks // _LEAST_AUTOMATIC_BLOCKS)
    passing = (size for size in sizes_up_to(most) if not any(one.too_short(size, len(series)) for one in series))
    return min(most, 2 * next(passing, most))
