"""From the sums of all tiles to estimates, and to the verdict on their blocks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.engine._diagnosis import Series, automatic_size, drifts, sizes_up_to, too_short_by_lag
from mdflow.engine._jackknife import Values, block_estimates, means_of
from mdflow.engine._resources import single_threaded_blas
from mdflow.engine._result import Estimates, Layout
from mdflow.engine._sampling import Sampling
from mdflow.engine._work import BlockSums


@single_threaded_blas()
def estimate(
    layout: Layout,
    sampling: Sampling,
    finish: Callable[..., Values],
    decide: Callable[[dict[str, Array]], Mapping[str, Any]] | None,
    found: BlockSums,
) -> dict[str, Array]:
    """The arrays of a result."""
    counts, subblock_counts, probes = sampling._counts, sampling._probe_counts, sampling._probes
    sums = _stacked(found, "block", counts.shape, np.arange(counts.shape[-1]))
    by_subblock = _stacked(found, "probe", subblock_counts.shape, probes)["values"]
    span = (np.ptp(sampling._clock.ticks[sampling.origins[[0, -1]]]) + 1) / len(subblock_counts)
    reach = np.zeros(1) if sampling.lags is None else sampling.lags[probes] / span
    series, kept = zip(
        *(Series.of(by_subblock[:, k], subblock_counts[:, k], reach[k]) for k in range(probes.size)), strict=True
    )
    per_block = len(subblock_counts) // sampling.blocks
    if sampling._automatic:
        per_block = automatic_size(list(series), sampling.blocks)
        sums, counts = {name: _regrouped(x, per_block) for name, x in sums.items()}, _regrouped(counts, per_block)

    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = means_of({name: x.sum(axis=0) for name, x in sums.items()}, counts.sum(axis=0))
        choices = () if decide is None else (decide(pooled),)
    jackknife, blocks = block_estimates(sums, counts, lambda means: finish(means, *choices), layout.keep_blocks)

    # A lag between two probes takes the verdict of the longer one.
    nearest = 0 if sampling.lags is None else np.searchsorted(probes, np.arange(sampling.lags.size))
    verdict = {
        "blocks_too_short": too_short_by_lag(list(series), per_block)[nearest],
        "blocks_drift": np.array(drifts(list(series), per_block)),
    }
    lag_times = None if sampling.lags is None else sampling.lag_times.values
    verdict["flagged"] = overall_flag(verdict, lag_times, *choices)
    if layout.keep_blocks:
        firsts, sizes = _stacked(found, "first", subblock_counts.shape, probes)["values"], reblocking_sizes(sampling)
        paired = sampling._first_counts() > 0
        curves = np.stack([one.reblocking(firsts[paired[:, k], k][:, kept[k]], sizes) for k, one in enumerate(series)])
        verdict |= {"reblocking": curves[nearest], "inefficiency": curves[nearest, sizes.index(per_block)]}
    return layout.arrays(Estimates(jackknife, blocks, counts, verdict))


def reblocking_sizes(sampling: Sampling) -> list[int]:
    """The block lengths of the reblocking curve, in sub-blocks."""
    subblocks = len(sampling._probe_counts)
    return sizes_up_to(max(1, subblocks // 4) if sampling._automatic else subblocks // sampling.blocks)


def overall_flag(verdict: Mapping[str, Array], lag_times: Array | None, choices: Any = None) -> Array:
    """Whether any error is in doubt. Lags beyond a chosen "longest_lag" play no part in the values."""
    too_short = verdict["blocks_too_short"]
    longest = choices.get("longest_lag") if isinstance(choices, Mapping) else None
    if longest is not None and lag_times is not None and too_short.ndim:
        too_short = too_short[~(lag_times > longest)]
    return np.array(too_short.any() | verdict["blocks_drift"].any())


def _regrouped(values: Array, size: int) -> Array:
    """Neighbouring blocks added, then empty blocks up to the old number: a lazy result's shape cannot change."""
    merged = np.zeros_like(values)
    merged[: len(values) // size] = values.reshape(-1, size, *values.shape[1:]).sum(axis=1)
    return merged


def _stacked(found: BlockSums, role: str, leading: tuple[int, ...], lags: Array) -> dict[str, Array]:
    """Each sum of one role as one array. `leading` is (blocks,) or (blocks, lags), or that of sub-blocks."""
    totals: dict[str, Array] = {}
    for key, sums in found.items():
        if key.role != role:
            continue
        if totals and sums.keys() != totals.keys():
            raise InputError(f"every tile must give the same sums, but some give {list(sums)} and some {list(totals)}")
        cell = key.number if len(leading) == 1 else (key.number, np.searchsorted(lags, key.lags))
        for name, array in sums.items():
            shape = leading + array.shape[len(leading) - 1 :]
            total = totals[name] if name in totals else np.zeros(shape, array.dtype)
            if total.shape != shape:
                raise InputError(f"every tile must give the same sums, but the shape of {name!r} differs between tiles")
            totals[name] = total = total.astype(np.result_type(total, array), copy=False)
            total[cell] += array
    return totals
