"""What a task does: it cuts tiles out of a frame set, calls the kernel, and adds up its sums.

docs/architecture.md explains the words. Origins and lags are named here by their indices in the sampling's arrays.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from mdflow._errors import InputError
from mdflow._index import as_key, compact, expand
from mdflow._types import Array, Index
from mdflow.engine._graph import Graph, task_word
from mdflow.engine._inputs import Input, Reader, index_token
from mdflow.engine._plan import FrameSet, Tiler
from mdflow.engine._resources import single_threaded_blas
from mdflow.engine._sampling import Sampling
from mdflow.engine._tile import Piece, Tile

Sums: TypeAlias = Mapping[str, Any]

# Sums are kept for a "block"; for a "probe", which is a sub-block at the probe lags; and for the "first" origin of a
# sub-block at those lags. Those of a "subblock" at all lags are split into the first two kinds by `_settled`.
Role: TypeAlias = Literal["block", "probe", "first", "subblock"]


class Key(NamedTuple):
    """What some sums cover."""

    role: Role
    number: int  # of the block, or of the sub-block
    lags: range | tuple[int, ...]


BlockSums: TypeAlias = dict[Key, dict[str, Array]]

_WIDE = {"b": np.int64, "i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}
_MOST_PROBED_VALUES = 1024
_MOST_KEPT = 0.7  # of a tile's atoms: leaving out fewer does not repay the copy


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks of one observable have in common. It is in the graph once."""

    kernel: Callable[[Tile], Sums]
    combine: Callable[[dict[str, Array]], Sums] | None
    rows: dict[str, str]  # for each input, what its first axis follows: "frames", "origins" or "nothing"
    ticks: Array
    origins: Array
    block_bounds: Array
    subblock_bounds: Array
    segment_length: int
    lags: Array | None
    probes: Array
    first_origins: bool  # whether sums of the role "first" are wanted
    by_origin: bool
    by_atom: tuple[str, ...] = ()  # where a tile may drop the atoms that it leaves out: the inputs that have atoms
    piece: Piece = field(default_factory=Piece)
    prepared: Mapping[tuple[str, int], list[Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        kernel: Callable[[Tile], Sums],
        inputs: Mapping[str, Input],
        sampling: Sampling,
        combine: Callable[[dict[str, Array]], Sums] | None = None,
        first_origins: bool = False,
        by_origin: bool = False,
        split: str | None = None,
    ) -> "Job":
        codes = inputs.get("species")
        drops = split == "atom" and codes is not None and codes.timed and codes.is_split
        return cls(
            kernel=kernel,
            combine=combine,
            rows={name: _rows_of(source) for name, source in inputs.items()},
            ticks=sampling._clock.ticks,
            origins=sampling.origins,
            block_bounds=sampling.bounds,
            subblock_bounds=sampling._subblock_bounds,
            segment_length=sampling._length,
            lags=sampling.lags,
            probes=sampling._probes,
            first_origins=first_origins,
            by_origin=by_origin,
            by_atom=tuple(name for name, source in inputs.items() if drops and source.is_split),
        )

    @property
    def identity(self) -> dict[str, Any]:
        """What to hash for the names of tasks."""
        return vars(self) | {"ticks": compact(self.ticks), "origins": compact(self.origins)}

    def at_level(self, level: Sampling) -> "Job":
        """For the origins that one of `Sampling._levels` keeps."""
        return replace(self, origins=level.origins, block_bounds=level.bounds, subblock_bounds=level._subblock_bounds)

    def only(self, inputs: Sequence[str], kernel: Callable[[Tile], Sums]) -> "Job":
        """For another kernel, which takes some of the inputs and knows no blocks."""
        ends, rows = self.block_bounds[[0, -1]], {name: self.rows[name] for name in inputs}
        return Job(kernel, None, rows, self.ticks, self.origins, ends, ends, 1, self.lags, ends[:0], False, False)

    @property
    def subblocks_per_block(self) -> int:
        return (self.subblock_bounds.size - 1) // (self.block_bounds.size - 1)

    def probes_among(self, lags: Sequence[int]) -> tuple[tuple[int, ...], Array]:
        """Those that are among some lags, and their places there."""
        return _among(tuple(self.probes.tolist()), lags)

    def frames_of(self, name: str, frame_set: FrameSet) -> Index:
        """The frames of one input that a frame set needs."""
        return compact(self.origins[as_key(frame_set.origins)]) if self.rows[name] == "origins" else frame_set.frames

    def load(self, readers: Sequence[Reader], frame_set: FrameSet, part: range | None) -> list[Array]:
        named = zip(self.rows, readers, strict=True)
        return [reader.load(self.frames_of(name, frame_set), part) for name, reader in named]

    def gather(
        self, graph: Graph, inputs: Mapping[str, Input], frame_set: FrameSet, part: range | None, *, shared: bool = True
    ) -> list[Task | TaskRef]:
        """A tile's inputs, for one task or `shared` by several.

        Nothing is read before the inputs that an earlier step computes are there: a cluster would read ahead while it
        waits for them, until its workers spill.
        """
        frames = {name: self.frames_of(name, frame_set) for name in inputs}
        late = [x.gather(graph, frames[name], part) for name, x in inputs.items() if x.is_computed]
        reads: list[Task | TaskRef] = []
        for name, source in inputs.items():
            if not (late and source.timed and source.is_stored and source.loads_alone):
                reads.append(source.gather(graph, frames[name], part))
            elif isinstance(read := source.inline(graph, frames[name], part), TaskRef) or not shared:
                reads.append(read)
            else:
                label = tokenize(source.token, [task.key for task in late])
                key = (f"read-{task_word(name)}-{label}", name, index_token(frames[name], part))
                reads.append(graph.add(key, _after, read, *late))
        return reads

    def call(
        self,
        frame_set: FrameSet,
        origins: range,
        lags: Sequence[int],
        part: range | None,
        *arrays: Array,
        bundles: Array | None = None,
    ) -> Sums:
        """The kernel's answer for some of a frame set's origins and lags."""
        frames, origin_frames = expand(frame_set.frames), self.origins[origins.start : origins.stop]
        lag_ticks = None if self.lags is None else self.lags[as_key(lags) if isinstance(lags, range) else list(lags)]
        ticks = self.ticks[frames]
        last_tick = self.ticks[origin_frames[-1]] + (self.segment_length - 1 if lag_ticks is None else lag_ticks[-1])
        frame_rows = slice(frames.searchsorted(origin_frames[0]), ticks.searchsorted(last_tick, side="right"))
        origin_rows = slice(origins.start - frame_set.origins.start, origins.stop - frame_set.origins.start)
        cuts: dict[str, Any] = {"frames": frame_rows, "origins": origin_rows, "nothing": ...}
        trimmed = {name: array[cuts[kind]] for (name, kind), array in zip(self.rows.items(), arrays, strict=True)}
        frames, ticks = frames[frame_rows], ticks[frame_rows]
        kept = _few_of(trimmed["species"].max(axis=0) >= 0) if self.by_atom else None
        if kept is not None:
            trimmed |= {name: trimmed[name].take(kept, axis=int(self.rows[name] != "nothing")) for name in self.by_atom}
        rows = frames.searchsorted(origin_frames)
        tile = Tile(trimmed, frames, ticks, rows, lag_ticks, part, bundles, kept)
        tile.piece, tile.prepared = self.piece, self.prepared
        return self.kernel(tile)

    def calls(self, frame_set: FrameSet, origins: range) -> Iterator[tuple[Key, range]]:
        """The sums that are wanted from these origins, each with the origins that it covers.

        Sub-blocks would multiply the cost of an FFT over many lags, so those are done by block, and the probes apart.
        """
        lags, probes = frame_set.lags, self.probes_among(frame_set.lags)[0]
        undivided = self.subblocks_per_block == 1
        by_subblock = undivided or len(probes) == len(lags)
        if not by_subblock:
            for block, own in _divided(origins, self.block_bounds):
                yield Key("block", block, lags), own
        if not by_subblock and not probes:
            return
        for subblock, own in _divided(origins, self.subblock_bounds):
            yield Key("subblock", subblock, lags) if by_subblock else Key("probe", subblock, probes), own
            if self.first_origins and probes and own.start == self.subblock_bounds[subblock]:
                yield Key("first", subblock, lags if undivided else probes), own[:1]


@lru_cache(maxsize=64)
def _among(probes: tuple[int, ...], lags: Sequence[int]) -> tuple[tuple[int, ...], Array]:
    found = tuple(lag for lag in probes if lag in lags)
    return found, np.array([lags.index(lag) for lag in found], np.int64)


def _few_of(wanted: Array) -> Array | None:
    """The places of the wanted atoms, if they are few. One is always kept, for the shapes of the sums."""
    if np.count_nonzero(wanted) > _MOST_KEPT * wanted.size:
        return None
    return np.flatnonzero(wanted) if wanted.any() else np.zeros(1, np.int64)


def _after(values: Array, *_: object) -> Array:
    return values


def _rows_of(source: Input) -> str:
    if not source.timed:
        return "nothing"
    return "origins" if source.origins_only else "frames"


def _divided(origins: range, bounds: Array) -> Iterator[tuple[int, range]]:
    """Each block, or sub-block, that these origins touch, with its share of them."""
    first, last = (np.searchsorted(bounds, [origins.start, origins.stop - 1], side="right") - 1).tolist()
    for number in range(first, last + 1):
        yield number, range(max(origins.start, bounds[number]), min(origins.stop, bounds[number + 1]))


def accumulate(job: Job, frame_set: FrameSet, origins: range, part: range | None, *arrays: Array) -> BlockSums:
    """The sums over some of a frame set's origins. If the observable combines parts, they still await `combine`."""
    found: BlockSums = {}
    evaluate = _cut_from_one_call if job.by_origin else _called_for_each
    with single_threaded_blas():
        for key, sums in evaluate(job, frame_set, origins, part, arrays):
            _add_into(found, _settled(job, key, sums) if job.combine is None else {key: sums})
    return found


def _called_for_each(
    job: Job, frame_set: FrameSet, origins: range, part: range | None, arrays: tuple[Array, ...]
) -> Iterator[tuple[Key, dict[str, Array]]]:
    last, sums = None, dict[str, Array]()
    for key, own in job.calls(frame_set, origins):
        if last != (last := (own, tuple(key.lags))):  # a sub-block of one origin is also its first
            sums = _widened(job.call(frame_set, own, key.lags, part, *arrays), job, key.lags)
        yield key, sums


def _cut_from_one_call(
    job: Job, frame_set: FrameSet, origins: range, part: range | None, arrays: tuple[Array, ...]
) -> Iterator[tuple[Key, dict[str, Array]]]:
    """What `_called_for_each` gives, for a kernel whose sums keep an axis of origins, or of bundles of them."""
    calls = list(job.calls(frame_set, origins))
    if job.combine:  # which needs each origin by itself
        edges = np.arange(len(origins) + 1)
    else:
        edges = np.unique([edge for _, own in calls for edge in (own.start, own.stop)]) - origins.start
    bundles = np.repeat(np.arange(edges.size - 1), np.diff(edges))
    answer = job.call(frame_set, origins, frame_set.lags, part, *arrays, bundles=bundles)
    by_bundle = {name: _by_bundle(name, x, edges) for name, x in _widened(answer, job, frame_set.lags).items()}
    for key, own in calls:
        lags = slice(None) if key.lags == frame_set.lags else job.probes_among(frame_set.lags)[1]
        first, last = bundles[own.start - origins.start], bundles[own.stop - 1 - origins.start]
        chosen = {name: array[lags, first : last + 1] for name, array in by_bundle.items()}
        yield key, chosen if job.combine else {name: array.sum(axis=1) for name, array in chosen.items()}


def _by_bundle(name: str, array: Array, edges: Array) -> Array:
    """A sum whose second axis follows the bundles, from one whose second axis follows them or the origins."""
    if array.shape[1:2] == (edges.size - 1,):
        return array
    if array.shape[1:2] != (edges[-1],):
        raise InputError(f"with by_origin the sum {name!r} must have {edges[-1]} origins second: {array.shape}")
    return np.add.reduceat(array, edges[:-1], axis=1)


def combine(job: Job, found: BlockSums) -> BlockSums:
    """Apply an observable's `combine` step to sums that cover the whole split dimension."""
    if job.combine is None:
        return found
    combined = {key: _widened(job.combine(sums), job, key.lags) for key, sums in found.items()}
    return merge(*(_settled(job, key, sums) for key, sums in combined.items()))


def _widened(sums: Sums, job: Job, lags: Sequence[int]) -> dict[str, Array]:
    """A kernel's sums, checked, in types that long additions do not overflow or round."""
    if not isinstance(sums, Mapping) or not sums:
        raise InputError(f"a kernel must return a mapping from names to sums, not {sums!r:.60}")
    arrays = {name: np.asarray(total) for name, total in sums.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in _WIDE:
            raise InputError(f"the sum {name!r} must hold numbers, not {array.dtype}")
        if job.lags is not None and array.shape[:1] != (len(lags),):
            raise InputError(f"the sum {name!r} must have the tile's {len(lags)} lags first, not shape {array.shape}")
    return {name: array.astype(_WIDE[array.dtype.kind], copy=False) for name, array in arrays.items()}


def _settled(job: Job, key: Key, sums: dict[str, Array]) -> BlockSums:
    """Sums as they are kept: whole for a block, and thinned for the diagnosis."""
    if key.role == "block":
        return {key: sums}
    found = {}
    if key.role == "subblock":
        found[Key("block", key.number // job.subblocks_per_block, key.lags)] = sums
    probes, rows = job.probes_among(key.lags)
    if probes:
        thinned = [_thinned(sums[name], len(key.lags))[rows].real for name in sorted(sums)]
        role: Role = "first" if key.role == "first" else "probe"
        found[Key(role, key.number, probes)] = {"values": np.concatenate(thinned, axis=1)}
    return found


def _thinned(array: Array, lags: int) -> Array:
    """A bounded number of columns for each lag. An odd stride does not keep to one species or axis."""
    columns = array.reshape(lags, -1)
    stride = (columns.shape[1] // _MOST_PROBED_VALUES) | 1
    return columns[:, ::stride]


def merge(*many: BlockSums) -> BlockSums:
    merged: BlockSums = {}
    for found in many:
        _add_into(merged, found)
    return merged


def _add_into(total: BlockSums, found: BlockSums) -> None:
    for key, sums in found.items():
        if key in total:
            shapes = [{name: array.shape for name, array in x.items()} for x in (total[key], sums)]
            if shapes[0] != shapes[1]:
                raise InputError(f"every tile must give the same sums, but one gave {shapes[0]} and one {shapes[1]}")
            sums = {name: total[key][name] + array for name, array in sums.items()}
        total[key] = sums


def stream(job: Job, tiler: Tiler, origins: range, parts: range, *readers: Reader) -> BlockSums:
    """Read and reduce many tiles, one after another. This bounds the graph of a very large trajectory."""
    total: BlockSums = {}
    for frame_set in tiler.frame_sets(origins):
        over_parts: BlockSums = {}
        for part in tiler.parts[parts.start : parts.stop]:
            arrays = job.load(readers, frame_set, part)
            _add_into(over_parts, accumulate(job, frame_set, frame_set.origins, part, *arrays))
            del arrays  # before the next tile is read
        _add_into(total, combine(job, over_parts))
    return total
