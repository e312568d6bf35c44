"""Which frames, or pairs of frames, an observable averages over, and how they fall into blocks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from mdflow._checks import whole
from mdflow._errors import InputError, listing, warn
from mdflow._index import as_key, compact, expand
from mdflow._labels import tidy
from mdflow._types import Array, Index
from mdflow.engine._diagnosis import SUBBLOCKS, choose_probes
from mdflow.engine._lags import Lags, increasing_integers, resolve_lags
from mdflow.kernels._lagged import partner_rows
from mdflow.model import Clock, Membership, warn_if_joined
from mdflow.store import Seating, seating_of

Origins: TypeAlias = slice | Sequence[int] | Array | Literal["thinned"] | None
Blocks: TypeAlias = int | Literal["auto"] | None

_DEFAULT_BLOCKS = 10

# With origins="thinned", lags of at least this many frames take origins up to half a lag apart.
_LEAST_THINNED_LAG = 256
_LEAST_SUBBLOCK_ORIGINS = 4


@dataclass(frozen=True, eq=False)
class Sampling:
    """The samples of an average: frames (`of_frames`), pairs (`of_pairs`) or segments (`of_segments`), cut into blocks.

    Attributes:
        origins: The indices of the frames that serve as time origins.
        bounds: Block b holds `origins[bounds[b]:bounds[b + 1]]`.
        lags: The lags in ticks, or None for single frames. Evenly spaced frames are one tick apart.
    """

    origins: Array
    bounds: Array
    lags: Array | None
    _clock: Clock
    _counts: Array
    _labels: dict[str, Array]
    _attrs: dict[str, Any]
    _automatic: bool = False
    _length: int = 1
    _thinned: bool = False
    _level: tuple[range, Array] | None = None  # of one of `_levels`: its lags, and the bounds of its sub-blocks
    _change: tuple[str, str] | None = None  # where atoms are chosen by frame: `Membership.describe`
    _seating: Seating | None = None

    @classmethod
    def of_frames(cls, data: xr.Dataset | xr.DataArray, *, origins: Origins = None, blocks: Blocks = None) -> Sampling:
        """Single frames of a trajectory, a field or a series."""
        if not data.sizes.get("time"):
            raise InputError("there are no frames: the data need a time dimension that is not empty")
        frames = data.sizes["time"]
        chosen = _resolve_origins(origins, frames)
        if Membership.CLASSIFIED in data.coords and (origins is None or isinstance(origins, slice)):
            chosen = chosen[np.broadcast_to(data[Membership.CLASSIFIED].values, frames)[chosen]]
            if not chosen.size:
                raise InputError("the field that chose the atoms has none of these frames")
        automatic = isinstance(blocks, str) and blocks == "auto"
        if automatic:  # these are merged once their sums are known
            blocks = min(SUBBLOCKS, 1 << (chosen.size.bit_length() - 1))
        blocks = min(_DEFAULT_BLOCKS, chosen.size) if blocks is None else whole("blocks", blocks)
        if blocks > chosen.size:
            raise InputError(f"blocks = {blocks} is more than the {chosen.size} origins")
        counts = _split(chosen.size, blocks)
        labels = {name: data[name].values for name in ("time", "atom") if name in data.dims}
        attrs = {name: data.attrs[name] for name in ("source", "unit_style") if name in data.attrs}
        attrs |= {f"{name}s": data.sizes[dim] for name, dim in [("frame", "time"), ("atom", "atom")] if dim in labels}
        clock = Clock(chosen if chosen.size == frames else np.arange(frames), 1.0, "frames")
        change = (
            Membership.describe(data) if Membership.changes(data) and not Membership.only_types_change(data) else None
        )
        sampling = cls(chosen, np.cumsum([0, *counts]), None, clock, counts, labels, attrs, automatic)
        return replace(sampling, _change=change, _seating=seating_of(data))

    @classmethod
    def of_pairs(
        cls, data: xr.Dataset | xr.DataArray, *, origins: Origins = None, lags: Lags = None, blocks: Blocks = None
    ) -> Sampling:
        """Pairs of an origin and the frame one lag later. A pair belongs to its origin's block."""
        thinned = isinstance(origins, str) and origins == "thinned"
        single, clock = cls.of_frames(data, origins=None if thinned else origins, blocks=blocks), Clock.of(data)
        if thinned and clock.spacing is None:
            raise InputError("origins='thinned' needs evenly spaced frames: give the origins, or leave them out")
        warn_if_joined(data)
        chosen = resolve_lags(
            lags, clock, single.origins, min(single.blocks, _DEFAULT_BLOCKS) if single._automatic else single.blocks
        )
        counts = _count_pairs(clock, single.origins, single.bounds, chosen)
        paired = counts.any(axis=0)
        if not paired.all():
            tick = f"lags count ticks of {clock.interval:g} {clock.units}"
            if not paired.any():
                raise InputError(f"no origin has a frame at the lags {listing(chosen, 5)} ({tick})")
            warn(f"frames are unevenly spaced, and lags that no pair has are left out: {listing(chosen[~paired], 5)}")
        pairs = replace(single, lags=chosen[paired], _clock=clock, _counts=counts[:, paired], _thinned=thinned)
        if not thinned:
            return pairs
        counts = np.hstack([level._counts for level in pairs._levels])
        if not counts.any(axis=0).all():
            raise InputError(
                f"no thinned origin has a frame at the lags {listing(chosen[paired][~counts.any(axis=0)], 5)}"
            )
        return replace(pairs, _counts=counts)

    @classmethod
    def of_segments(cls, data: xr.Dataset | xr.DataArray, *, length: int, blocks: Blocks = None) -> Sampling:
        """Segments of `length` evenly spaced frames, end to end. A tile holds the whole segment of each origin."""
        frames = cls.of_frames(data, blocks=1).origins.size
        if whole("length", length) > frames:
            raise InputError(f"a segment of {length} frames is longer than the trajectory's {frames}")
        if not (clock := Clock.of(data)).even:
            raise InputError("this analysis needs evenly spaced frames: select an evenly spaced part of the trajectory")
        warn_if_joined(data)
        starts = cls.of_frames(data, origins=slice(0, frames - length + 1, length), blocks=blocks)
        return replace(starts, _clock=clock, _length=int(length))

    @classmethod
    def of_runs(cls, data: xr.Dataset | xr.DataArray, *, length: int, blocks: Blocks = None) -> Sampling:
        """Another name for `of_segments`."""
        return cls.of_segments(data, length=length, blocks=blocks)

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return self.bounds.size - 1

    @property
    def frames(self) -> Array:
        """The indices of the frames that the samples touch."""
        return expand(self._frames_of(self.origins))

    def _frames_of(self, origins: Array) -> Index:
        if origins[-1] - origins[0] + 1 == origins.size and origins[-1] + 1 == self._clock.ticks.size:
            return compact(origins)  # every later frame is an origin too
        return frames_needed(self._clock, origins, np.arange(self._length) if self.lags is None else self.lags)

    def _check_members(self, name: str, inputs: Iterable[str]) -> None:
        """What does not look at the species would count atoms that are left out, and say nothing."""
        if self._change is not None and "species" not in inputs:
            raise InputError(f"{name} takes all atoms in every frame, but in this trajectory {': '.join(self._change)}")

    @property
    def _lag_range(self) -> range:
        return self._level[0] if self._level else range(1 if self.lags is None else self.lags.size)

    @property
    def _own_lags(self) -> Array | None:
        return None if self.lags is None else self.lags[as_key(self._lag_range)]

    @cached_property
    def _thinned_levels(self) -> list[Sampling]:
        assert self.lags is not None
        frames, fine = self.lags // (self._clock.spacing or 1), self._subblock_bounds
        strides = np.minimum(frames // 2, np.diff(fine).min() // _LEAST_SUBBLOCK_ORIGINS)
        strides = 2 ** np.log2(np.where(frames < _LEAST_THINNED_LAG, 1, strides.clip(1))).astype(np.int64)
        levels = []
        for stride in np.unique(strides).tolist():
            own = range(*strides.searchsorted([stride, stride + 1]).tolist())
            origins, bounds = np.ascontiguousarray(self.origins[::stride]), -(-self.bounds // stride)
            counts = _count_pairs(self._clock, origins, bounds, self.lags[as_key(own)])
            level = (own, -(-fine // stride))
            levels.append(replace(self, origins=origins, bounds=bounds, _counts=counts, _thinned=False, _level=level))
        return levels

    @property
    def _levels(self) -> list[Sampling]:
        """Samplings with the same blocks, each for the lags that share their origins."""
        return self._thinned_levels if self._thinned else [self]

    @property
    def lag_times(self) -> xr.Variable:
        """The `lag` coordinate, in the trajectory's time units."""
        if self.lags is None:
            raise InputError("a sampling of single frames has no lags")
        times = tidy(self.lags * self._clock.interval)
        return xr.Variable("lag", times, {"units": self._clock.units, "long_name": "lag"})

    @cached_property
    def _subblock_bounds(self) -> Array:
        """As `bounds`, for the sub-blocks by which blocks are judged. Each block has the same power of two of them."""
        if self._level:
            return self._level[1]
        wanted = 1 << (-(-SUBBLOCKS // self.blocks) - 1).bit_length()
        possible = 1 << (int(np.diff(self.bounds).min()).bit_length() - 1)
        per_block = 1 if self._automatic or self.blocks == 1 else min(wanted, possible)
        return np.cumsum(
            [0, *np.concatenate([_split(stop - start, per_block) for start, stop in pairwise(self.bounds)])]
        )

    @cached_property
    def _probes(self) -> Array:
        probes = choose_probes(self.lags)
        return probes[np.isin(probes, self._level[0])] if self._level else probes

    @cached_property
    def _probe_counts(self) -> Array:
        """The samples in each sub-block at each probe."""
        if self.lags is None:
            return np.diff(self._subblock_bounds)[:, None]
        if self._thinned:
            return np.hstack([level._probe_counts for level in self._levels if level._probes.size])
        return _count_pairs(self._clock, self.origins, self._subblock_bounds, self.lags[self._probes])

    def _first_counts(self) -> Array:
        """The same for the first origin of each sub-block."""
        if self._thinned:
            return np.hstack([level._first_counts() for level in self._levels if level._probes.size])
        firsts = self.origins[self._subblock_bounds[:-1]]
        lags = np.zeros(1, np.int64) if self.lags is None else self.lags[self._probes]
        return _count_pairs(self._clock, firsts, np.arange(firsts.size + 1), lags)


def _split(total: int, pieces: int) -> Array:
    """The lengths that `numpy.array_split` gives."""
    return total // pieces + (np.arange(pieces) < total % pieces)


def _resolve_origins(origins: Origins, frames: int) -> Array:
    if origins is None:
        return np.arange(frames)
    if isinstance(origins, str) and origins == "thinned":
        raise InputError("origins='thinned' is for analyses with lags: give a slice, such as slice(None, None, 10)")
    if not isinstance(origins, slice):
        chosen = increasing_integers("origins", origins, "a slice or an increasing sequence of frame indices")
        if chosen[-1] >= frames:
            raise InputError(f"origin {chosen[-1]} is beyond the trajectory's {frames} frames")
        return chosen
    try:
        sliced = range(frames)[origins]
    except (TypeError, ValueError):
        raise InputError(f"origins must be a slice of frame indices with a positive step, not {origins}") from None
    if sliced.step < 0 or not sliced:
        raise InputError(f"origins = {origins} selects none of the {frames} frames in increasing order")
    return expand(sliced)


def _count_pairs(clock: Clock, origins: Array, bounds: Array, lags: Array) -> Array:
    """The pairs in each block at each lag."""
    if clock.even:
        paired = np.searchsorted(origins, clock.ticks.size - lags)
        return np.diff(np.minimum(bounds[:, None], paired), axis=0)
    rows = (partner_rows(clock.ticks, origins, lags[k : k + 1])[0] for k in range(lags.size))
    return np.stack([np.add.reduceat((row >= 0).astype(np.int64), bounds[:-1]) for row in rows], axis=1)


def frames_needed(clock: Clock, origins: Array, lags: Array) -> Index:
    """The origins and their partners, in order."""
    if lags[-1] == 0:
        return compact(origins)
    first, last, frames = int(origins[0]), int(origins[-1]), clock.ticks.size
    widest_gap = np.diff(origins).max(initial=1)
    if clock.even and (
        (widest_gap == 1 and np.diff(lags).max(initial=1) <= origins.size)
        or (lags[-1] - lags[0] + 1 == lags.size and widest_gap <= lags.size)
    ):
        partners = np.arange(min(first + lags[0], frames), min(last + lags[-1] + 1, frames))
        return compact(_union([origins, partners]))
    batch = max(1, 2**20 // origins.size)
    needed = origins
    for begin in range(0, lags.size, batch):
        rows = partner_rows(clock.ticks, origins, lags[begin : begin + batch])
        needed = _union([needed, rows[rows >= 0]])
    return compact(needed)


def _union(arrays: list[Array]) -> Array:
    merged = np.sort(np.concatenate(arrays), kind="stable")  # merges sorted arrays in linear time
    return merged[np.diff(merged, prepend=-1) > 0]
