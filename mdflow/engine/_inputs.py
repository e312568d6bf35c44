"""The inputs of an observable, and the tasks that bring a tile of each into memory."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Protocol, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from mdflow._errors import InputError
from mdflow._index import as_key, by_chunk, compact, expand, take
from mdflow._types import Array, Index
from mdflow.engine._graph import BODY, Graph, task_word
from mdflow.model import View, view_of

_HASHED_BYTES = 2**23
_MOST_TASKS_PER_CHUNK = 64


class Reader(Protocol):
    """Gives tiles of an input inside a task."""

    def load(self, frames: Index, part: range | None) -> Array: ...


@dataclass(frozen=True, eq=False)
class _Held:
    """Reads from values that another task made."""

    values: Array
    frames: Index | None  # None without a time axis
    first_item: int | None  # None without the split dimension

    def load(self, frames: Index, part: range | None) -> Array:
        indices = [] if self.frames is None else [places_in(self.frames, frames)]
        if self.first_item is not None and part is not None:
            indices.append(range(part.start - self.first_item, part.stop - self.first_item))
        return np.asarray(take(self.values, *indices), order="C")


class Input(ABC):
    """One input, bound to a sampling's frames and to the dimension that tiles split."""

    token: str
    timed: bool  # has a time axis, which comes first
    is_split: bool  # has the split dimension, which comes next
    shape: tuple[int, ...]
    itemsize: int
    grain: tuple[int, int]  # the frames, and the items of the split dimension, that are read together
    origins_only = False
    chunks = 0  # the Dask chunks that tasks must name one by one
    holds_chunks = False  # its chunks stay in memory until every tile that needs them has run
    tasks_per_tile = 1  # that `gather` adds, roughly
    is_in_memory = False  # reading it again costs nothing
    is_stored = False  # it comes from a store or from source files, and not from another step of the engine
    is_computed = False  # by another step of the engine
    stored_share = 1.0  # the bytes that are read for each that it gives

    @abstractmethod
    def gather(self, graph: Graph, frames: Index, part: range | None) -> TaskRef:
        """Add the tasks that give these frames and this part."""

    def inline(self, graph: Graph, frames: Index, part: range | None) -> Task | TaskRef:
        """As `gather`, but where possible read inside the task that uses it, so that nothing is held."""
        return self.gather(graph, frames, part)

    @property
    def loads_alone(self) -> bool:
        """Whether `load` gives a tile without repeating costly work."""
        return False

    @property
    def earlier_layers(self) -> dict[str, int]:
        """The layers that are in every graph that uses it, with their numbers of tasks."""
        return {}

    def load(self, frames: Index, part: range | None) -> Array:
        """A tile's values, now, in this thread."""
        graph = Graph()
        return graph.evaluate(self.gather(graph, frames, part))

    def reader(self, graph: Graph, frames: Index, part: range | None) -> Task | TaskRef:
        """For one task, a `Reader` that serves at least these frames, in order, and this part."""
        return graph.constant(f"input-{self.token}", self) if self.loads_alone else self.held(graph, frames, part)

    def held(self, graph: Graph, frames: Index, part: range | None) -> Task:
        """A `Reader` that has these frames and this part in memory."""
        return self._holding(self.gather(graph, frames, part), frames, part)

    def _holding(self, read: Task | TaskRef, frames: Index, part: range | None) -> Task:
        first_item = (part.start if part else 0) if self.is_split else None
        return Task(None, _Held, read, frames if self.timed else None, first_item)

    def chunk_numbers(self, frames: Array) -> Array:
        """For each frame, the row of chunks that holds it."""
        return frames // self.grain[0]

    @property
    def frame_bytes(self) -> int:
        return self.item_bytes * (self.split_size if self.is_split else 1)

    @property
    def bytes(self) -> int:
        return self.frame_bytes * (self.shape[0] if self.timed else 1)

    @property
    def split_size(self) -> int:
        return self.shape[self.timed]

    @property
    def item_bytes(self) -> int:
        """The bytes of one frame of one item of the split dimension."""
        return self.itemsize * int(np.prod(self.shape[self.timed + self.is_split :]))


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """An input that is made from another."""

    source: InputSpec

    @abstractmethod
    def bind(self, name: str, labels: Mapping[str, Array], split: str | None) -> Input: ...


InputSpec: TypeAlias = xr.DataArray | Recipe


@dataclass(frozen=True, eq=False)
class _AtOrigins(Recipe):
    frame_bytes: int | None

    def bind(self, name: str, labels: Mapping[str, Array], split: str | None) -> Input:
        bound = bind(name, self.source, labels, split)
        bound.origins_only = True
        if self.frame_bytes is not None:
            bound.itemsize = max(1, self.frame_bytes // int(np.prod(bound.shape[bound.timed :])))
        return bound


def at_origins(data: InputSpec, *, frame_bytes: int | None = None) -> Recipe:
    """Mark an input as needed at time origins only. In a tile it has one row for each of `tile.origins`.

    `frame_bytes` is what one frame weighs, where its values are objects whose size the engine cannot see.

    Examples:
        >>> def travel(tile):
        ...     step = tile["x"][tile.partners[0]] - tile["x"][tile.origins]
        ...     return {"along": (step * tile["v"]).sum(axis=(1, 2))}
        >>> inputs = {"x": traj.position, "v": mf.at_origins(traj.velocity)}
        >>> quantities = {"along": mf.Quantity((), "1")}
        >>> result = mf.map_frames(
        ...     traj, name="travel", inputs=inputs, function=travel, quantities=quantities, frames=[0, 50], lag=1
        ... )
        >>> (result.along > 0).values  # atoms set off along their velocities
        array([ True,  True])
    """
    return _AtOrigins(data, frame_bytes)


def bind(name: str, spec: InputSpec, labels: Mapping[str, Array], split: str | None) -> Input:
    """`labels` holds the times and atom ids of the sampled data, which the input must share."""
    if isinstance(spec, Recipe):
        return spec.bind(name, labels, split)
    if not isinstance(spec, xr.DataArray):
        raise InputError(f"the input {name!r} must be an xarray.DataArray, not {type(spec).__name__}")
    if "atom" in spec.dims and "atom" in labels:
        same_size = spec.sizes["atom"] == labels["atom"].size
        if not same_size or ("atom" in spec.coords and not np.array_equal(spec["atom"].values, labels["atom"])):
            raise InputError(f"{name} does not have the trajectory's atoms, in the same order: select both alike")
    leading = [dim for dim in ("time", split) if dim in spec.dims]
    data = spec.variable.transpose(*leading, ...).data
    direct = view_of(data) if "time" in spec.dims else None
    kind = _DirectInput if direct is not None or not isinstance(data, da.Array) else _ChunkedInput
    rows = _rows(name, spec, labels["time"]) if "time" in spec.dims else None
    bound = kind(name, direct or data, "time" in spec.dims, split in spec.dims, rows)
    if spec.dtype == object and spec.dims == ("time",):  # whose size only their maker knows
        bound.itemsize = max(bound.itemsize, spec.attrs.get("frame_bytes", 0))
    return bound


def _rows(name: str, spec: xr.DataArray, times: Array) -> Array | None:
    """The input's row for each frame, -1 where it has none; None if they correspond one to one."""
    if "time" not in spec.coords:
        if spec.sizes["time"] != times.size:
            raise InputError(f"{name} has {spec.sizes['time']} frames, but the trajectory has {times.size}")
        return None
    if np.array_equal(spec["time"].values, times):
        return None
    if not spec.indexes["time"].is_unique:
        raise InputError(f"{name} has other times than the trajectory, and some of them repeat")
    return np.asarray(spec.indexes["time"].get_indexer(times))


class _ArrayInput(Input):
    def __init__(self, name: str, data: Any, timed: bool, is_split: bool, rows: Array | None) -> None:
        self.name, self.timed, self.is_split, self._rows = name, timed, is_split, rows
        self.shape, self.itemsize = data.shape, data.dtype.itemsize
        self._adopt(data)
        self.token = tokenize(self.token, timed, is_split, rows)

    @abstractmethod
    def _adopt(self, data: Any) -> None:
        """Keep the data, and set `token` and `grain`."""

    def _own_rows(self, frames: Array) -> Array:
        return frames if self._rows is None else self._rows[frames]

    def chunk_numbers(self, frames: Array) -> Array:
        return self._own_rows(frames) // self.grain[0]

    def indices(self, frames: Index, part: range | None) -> list[Index]:
        """What to select along the leading axes."""
        if self._rows is not None:
            rows = take(self._rows, frames)
            if (rows < 0).any():
                missing = frames[int((rows < 0).argmax())]
                raise InputError(f"{self.name} lacks frame {missing} of the trajectory: no row has its time")
            frames = compact(rows)
        return [frames] * self.timed + ([part] if self.is_split and part is not None else [])


class _DirectInput(_ArrayInput):
    """Values in memory or in a store: a task reads just what it needs."""

    def _adopt(self, data: View | Array) -> None:
        self._data, self.is_stored, self.is_in_memory = data, isinstance(data, View), not isinstance(data, View)
        if isinstance(data, View):
            self.token, self.grain = tokenize(data.source.token, data.frames, data.atoms), data.grain
        else:
            self.token, self.grain = _token_of(data), (1, 1)

    @property
    def loads_alone(self) -> bool:
        return True

    def load(self, frames: Index, part: range | None) -> Array:
        return _select(self._data, *self.indices(frames, part))

    def inline(self, graph: Graph, frames: Index, part: range | None) -> Task:
        return Task(None, _select, graph.constant(f"source-{self.token}", self._data), *self.indices(frames, part))

    def gather(self, graph: Graph, frames: Index, part: range | None) -> TaskRef:
        read = self.inline(graph, frames, part)
        key = (f"read-{task_word(self.name)}-{self.token}", self.name, index_token(*read.args[1:]))
        return graph.add(key, read.func, *read.args)


def _token_of(values: Array) -> str:
    distinct = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]  # of a broadcast
    distinct = np.asarray(distinct)
    if distinct.dtype.kind == "i" and np.array_equal(narrow := distinct.astype(np.int8), distinct):  # as codes are
        distinct = narrow
    return tokenize(distinct, values.shape, values.dtype.str) if distinct.nbytes <= _HASHED_BYTES else uuid.uuid4().hex


def _select(data: View | Array, *indices: Index) -> Array:
    if isinstance(data, View):
        return data.narrow(*(*indices, slice(None))[:2]).read()
    return np.asarray(take(data, *indices), order="C")


class _ChunkedInput(_ArrayInput):
    """Any other Dask array: a tile is pieced together from its chunks."""

    holds_chunks = True

    def _adopt(self, data: da.Array) -> None:
        cut = max([self.timed + self.is_split, *(axis + 1 for axis, count in enumerate(data.numblocks) if count > 1)])
        self._array, self.chunks = data, data.npartitions
        self._bounds = [np.cumsum([0, *sizes]) for sizes in data.chunks[:cut]]
        self.token, self._chunk_sizes = data.name, data.chunks
        sizes = self._array.chunksize
        self.grain = (sizes[0] if self.timed else 1, sizes[self.timed] if self.is_split else 1)
        layers = list(data.dask.layers.values())
        first = next(iter(layers[0].values())) if len(layers) == 1 and layers[0].is_materialized() else None
        self.is_in_memory = isinstance(getattr(first, "value", first), np.ndarray) or type(first).__name__ == "Future"
        self.is_computed = any(name.startswith(BODY) for name in data.dask.layers)
        self.is_stored = not self.is_in_memory and not self.is_computed

    def chunk_numbers(self, frames: Array) -> Array:
        return self._bounds[0].searchsorted(self._own_rows(frames), side="right")

    @cached_property
    def loads_alone(self) -> bool:  # type: ignore[override]
        """True unless it holds the engine's own features or a cluster's data, or its chunks form a chain."""
        if self.is_computed:
            return False
        last = self._array.dask.cull({(self._array.name, *(count - 1 for count in self._array.numblocks))})
        return len(last) <= _MOST_TASKS_PER_CHUNK and not any(type(task).__name__ == "Future" for task in last.values())

    @property
    def earlier_layers(self) -> dict[str, int]:
        return {} if self.loads_alone else {name: len(layer) for name, layer in self._array.dask.layers.items()}

    def gather(self, graph: Graph, frames: Index, part: range | None) -> TaskRef:
        indices = self.indices(frames, part)
        indices += map(range, self.shape[len(indices) : len(self._bounds)])
        label = task_word(self.name)
        key = (f"gather-{label}-{self.token}", index_token(*indices))
        if key in graph:
            return TaskRef(key)
        pieces, places = [], []
        touched = [list(by_chunk(index, bounds)) for index, bounds in zip(indices, self._bounds, strict=True)]
        for axes in product(*touched):
            numbers, within, place = zip(*axes, strict=True) if axes else ((), (), ())
            piece = graph.chunk(self._array, (*numbers, *[0] * (len(self.shape) - len(numbers))))
            whole = [range(self._chunk_sizes[axis][number]) for axis, number in enumerate(numbers)]
            if index_token(*within) != index_token(*whole):  # cut where the chunk is, so that less is moved
                piece = graph.add((f"cut-{label}-{self.token}", *numbers, index_token(*within)), take, piece, *within)
            pieces.append(piece)
            places.append(place)
        return graph.add(key, assemble, tuple(len(index) for index in indices), tuple(places), *pieces)


def assemble(extent: tuple[int, ...], places: tuple[tuple[Index, ...], ...], *pieces: Array) -> Array:
    """One array from pieces, each with its places along the leading axes."""
    if len(pieces) == 1:
        return np.asarray(pieces[0], order="C")
    out = np.empty(extent + pieces[0].shape[len(extent) :], pieces[0].dtype)
    for place, piece in zip(places, pieces, strict=True):
        out[tuple(as_key(index) for index in place)] = piece
    return out


def places_in(index: Index, wanted: Index) -> Index:
    """Where `wanted` lies in `index`, which increases and holds all of it."""
    if isinstance(index, range):
        return compact((expand(wanted) - index.start) // index.step)
    return compact(index.searchsorted(expand(wanted)))


def index_token(*indices: Index | None) -> str:
    """A short name for a selection."""
    return ",".join(
        f"{index.start}:{index.stop}:{index.step}" if isinstance(index, range) else tokenize(index) for index in indices
    )
