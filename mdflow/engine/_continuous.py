"""Inputs that follow atoms from frame to frame: positions for displacements in a changing cell, and stays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from mdflow._errors import warn
from mdflow._index import as_key, by_chunk, expand, take
from mdflow._types import Array, Index
from mdflow.engine._graph import Graph
from mdflow.engine._inputs import Input, InputSpec, Reader, Recipe, assemble, bind, index_token
from mdflow.engine._resources import Resources
from mdflow.kernels._cell_motion import sum_nonaffine_steps, sum_wrapped_steps, to_other_cells
from mdflow.kernels._stays import number_stretches
from mdflow.model import CellMotion, Cells, Deformation, as_trajectory, choose_scheme, warn_if_atoms_are_anonymous

Geometry: TypeAlias = tuple[Array, ...]  # what a kernel needs of the cell, with a row for each frame

_VALUES = 2**16


def continuous_position(traj: xr.Dataset, *, cell_motion: CellMotion = "auto") -> InputSpec:
    """The input from which to take displacements: shape (time, atom, dimension) in a tile.

    In a fixed cell it is `position`. In a changing one, x + image * L moves whenever L does, and that motion is taken
    out. The result then serves for displacements only: distances between atoms must come from `position`.

    Args:
        traj: The trajectory.
        cell_motion: "scaled" takes the unwrapped fractional coordinates times the mean cell, and "nonaffine" the sum
            of their steps, each times the cell of its time. "auto" takes the first for a cell that fluctuates or
            cycles, and the second for one that is steadily deformed. For comparisons with other programs, "lab" takes
            `position`, and "toroidal" the sum of the wrapped atom's steps.

    Examples:
        >>> def moved(tile):
        ...     return {"moved": (tile["x"][tile.partners[0]] - tile["x"][tile.origins]).mean(axis=(1, 2))}
        >>> swelling = mf.from_arrays([[[5.0, 5.0]], [[5.05, 5.05]]], cell=[[[10, 0], [0, 10]], [[10.1, 0], [0, 10.1]]])
        >>> inputs, quantities = {"x": mf.continuous_position(swelling)}, {"moved": mf.Quantity((), "1")}
        >>> result = mf.map_frames(
        ...     swelling, name="moved", inputs=inputs, function=moved, quantities=quantities, frames=[0], lag=1
        ... )
        >>> np.allclose(result.moved, 0)  # the atom only rides with the cell
        True
    """
    return Paths.of(as_trajectory(traj), cell_motion).position


class Paths(NamedTuple):
    """`continuous_position`, with the scheme that it follows and the course of the cell, if that changes."""

    position: InputSpec
    scheme: CellMotion
    deformation: Deformation | None

    @classmethod
    def of(cls, traj: xr.Dataset, cell_motion: CellMotion, start: int = 0, *, corrected: bool = True) -> Paths:
        """Frames before `start` play no part in the mean cell, nor in the choice of the scheme.

        Positions that are not `corrected` are the stored ones, which serve for distances.
        """
        warn_if_atoms_are_anonymous(traj)
        position = traj["position"].transpose("time", "atom", "dimension")
        if corrected and position.attrs.get("wrapping") == "wrapped":
            warn("the positions were read with unwrap=False and are wrapped: displacements across the cell are wrong")
        cells = Cells.of(traj)
        deformation = Deformation.of(cells, start)
        scheme = choose_scheme(cell_motion, deformation)
        if cells is None or deformation is None or scheme == "lab" or not corrected:
            return cls(position, scheme, deformation)
        if scheme == "scaled":
            recipe = _CorrectedRecipe(position, (deformation.origin, deformation.to_mean_cell()), None)
        elif scheme == "nonaffine":
            recipe = _CorrectedRecipe(position, (deformation.origin, *deformation.to_midpoints()), sum_nonaffine_steps)
        else:
            recipe = _CorrectedRecipe(position, _image_steps(cells), sum_wrapped_steps)
        return cls(recipe, scheme, deformation)


def _image_steps(cells: Cells) -> Geometry:
    change = np.zeros(cells.vectors.shape)
    change[:-1] = cells.rebase()[1:] @ cells.vectors[1:] - cells.vectors[:-1]
    change[:, ~cells.periodic] = 0
    return cells.origin.copy(), np.linalg.inv(cells.vectors), change


@dataclass(frozen=True, eq=False)
class _CorrectedRecipe(Recipe):
    geometry: Geometry
    summing_kernel: Callable[..., Array] | None

    def bind(self, name: str, labels: Mapping[str, Array], split: str | None) -> Input:
        position = bind(name, self.source, labels, split)
        if self.summing_kernel is None:
            return _ScaledInput(position, self.geometry)
        return _SummedInput(position, self.geometry, self.summing_kernel)


@dataclass(frozen=True, eq=False)
class Stretches(Recipe):
    """An input over (time, atom) that is equal in two frames only if these small integers never changed between."""

    def bind(self, name: str, labels: Mapping[str, Array], split: str | None) -> Input:
        stretches = _SummedInput(bind(name, self.source, labels, split), (), _number_stretches)
        stretches.itemsize, stretches.stored_share = 4, stretches.stored_share * 2
        return stretches


def _number_stretches(values: Array, carry: Array) -> Array:
    """`carry` holds the number of changes so far and, in its low digits, the last value."""
    changes, last = (part.astype(np.int32) for part in np.divmod(carry.astype(np.int64), _VALUES))
    last -= 1
    numbers = number_stretches(np.require(values, np.int16, ["C", "W"]), last, changes)
    carry[...] = changes * float(_VALUES) + last + 1
    return numbers


class _CorrectedInput(Input):
    def __init__(self, position: Input, geometry: Geometry) -> None:
        self._position, self._geometry = position, geometry
        self.timed, self.is_split, self.shape, self.itemsize = True, position.is_split, position.shape, 8
        self.grain, self.holds_chunks = position.grain, position.holds_chunks
        self.is_stored, self.stored_share = position.is_stored, position.itemsize / self.itemsize
        self.token = tokenize(position.token, geometry)

    def chunk_numbers(self, frames: Array) -> Array:
        return self._position.chunk_numbers(frames)

    @property
    def earlier_layers(self) -> dict[str, int]:
        return self._position.earlier_layers


class _ScaledInput(_CorrectedInput):
    """A frame needs no other, so a tile is read as directly as the positions are."""

    def __init__(self, position: Input, geometry: Geometry) -> None:
        super().__init__(position, geometry)
        self.chunks, self.is_in_memory = position.chunks, position.is_in_memory

    @property
    def loads_alone(self) -> bool:
        return self._position.loads_alone

    def load(self, frames: Index, part: range | None) -> Array:
        return _scaled(self._position.load(frames, part), self._geometry, frames)

    def inline(self, graph: Graph, frames: Index, part: range | None) -> Task:
        geometry = graph.constant(f"scaled-cells-{self.token}", self._geometry)
        return Task(None, _scaled, self._position.inline(graph, frames, part), geometry, frames)

    def gather(self, graph: Graph, frames: Index, part: range | None) -> TaskRef:
        read = self.inline(graph, frames, part)
        key = (f"read-scaled-{self.token}", 0, index_token(frames, part if self.is_split else None))
        return graph.add(key, read.func, *read.args)


def _scaled(position: Array, geometry: Geometry, frames: Index) -> Array:
    return to_other_cells(*_for_kernels(position, geometry, frames))


def _for_kernels(position: Array, geometry: Geometry, frames: Index) -> list[Array]:
    arrays = (position, *(take(array, frames) for array in geometry))
    return [np.require(array, np.float64, ["C", "W"]) for array in arrays]


class _SummedInput(_CorrectedInput):
    """The correction is a running sum over all frames. A chain of tasks keeps it at the start of each segment."""

    tasks_per_tile = 16

    def __init__(self, position: Input, geometry: Geometry, kernel: Callable[..., Array]) -> None:
        super().__init__(position, geometry)
        self._summation = _Summation(kernel, geometry)
        self._segment_bytes = Resources.current().tile_bytes // 8
        self.token = tokenize(self.token, kernel.__name__, self._segment_bytes)

    def _segment_length(self, part: range | None) -> int:
        frame_bytes = self.frame_bytes if part is None else self.item_bytes * len(part)
        return self.grain[0] * max(1, self._segment_bytes // (frame_bytes * self.grain[0]))

    def reader(self, graph: Graph, frames: Index, part: range | None) -> Task | TaskRef:
        """Its tasks form a chain too, but with one link for each reader, however far apart they start."""
        if not self._position.loads_alone:
            return self.held(graph, frames, part)
        part, start = part if self.is_split else None, int(frames[0])
        label = (f"summed-start-{self.token}", index_token(part))
        if (last := graph.notes.get(label)) is None or last[0] > start:
            summation = graph.constant(f"summed-cells-{self.token}", self._summation)
            position = self._position.reader(graph, frames, part)
            last = 0, graph.add((*label, "first"), _Resumed, position, summation, part, self._segment_length(part))
        key = (*label, tokenize(last[1].key, start))
        graph.notes[label] = start, graph.add(key, _Resumed.at, last[1], start)
        return TaskRef(key)

    def held(self, graph: Graph, frames: Index, part: range | None) -> Task:
        if not self._position.loads_alone:
            return super().held(graph, frames, part)
        read = Task(None, _Resumed.load, self.reader(graph, frames, part), frames, part)
        return self._holding(read, frames, part)

    def gather(self, graph: Graph, frames: Index, part: range | None) -> TaskRef:
        part = part if self.is_split else None
        length = self._segment_length(part)
        summation = graph.constant(f"summed-cells-{self.token}", self._summation)
        pieces, places = [], []
        for segment, within, place in by_chunk(frames, length):
            start = segment * length
            position = self._position.inline(graph, range(start, start + int(max(within)) + 1), part)
            carry = self._carry(graph, summation, segment, length, part)
            key = (f"summed-{self.token}", segment, index_token(within, part))
            pieces.append(graph.add(key, _Summation.corrected, summation, position, start, carry, within))
            places.append((place,))
        key = (f"gather-summed-{self.token}", 0, index_token(frames, part))
        return graph.add(key, assemble, (len(frames),), tuple(places), *pieces)

    def _carry(self, graph: Graph, summation: TaskRef, segment: int, length: int, part: range | None) -> TaskRef:
        label = (f"summed-carry-{self.token}", index_token(part))
        known = segment
        while known > 0 and (*label, known) not in graph:
            known -= 1
        carry = TaskRef((*label, known)) if known else None
        for before in range(known, segment):
            position = self._position.inline(graph, range(before * length, (before + 1) * length), part)
            carry = graph.add((*label, before + 1), _Summation.advanced, summation, position, before * length, carry)
        return carry


@dataclass(frozen=True, eq=False)
class _Summation:
    kernel: Callable[..., Array]
    geometry: Geometry

    def apply(self, position: Array, start: int, carry: Array | None) -> tuple[Array, Array]:
        carry = np.zeros(position.shape[1:]) if carry is None else carry.copy()
        frames = range(start, start + len(position))
        arrays = _for_kernels(position, self.geometry, frames) if self.geometry else [position]
        return self.kernel(*arrays, carry), carry

    def advanced(self, position: Array, start: int, carry: Array | None) -> Array:
        return self.apply(position, start, carry)[1]

    def corrected(self, position: Array, start: int, carry: Array | None, rows: Index) -> Array:
        return take(self.apply(position, start, carry)[0], rows).copy()


class _Resumed:
    """Reads summed positions from frame `start` on. Each load goes on from the first frame of the one before."""

    def __init__(self, position: Reader, summation: _Summation, part: range | None, length: int) -> None:
        self._position, self._summation, self._part, self._length = position, summation, part, length
        self._start: tuple[int, Array | None] = 0, None
        self._latest: tuple[int, Array | None] = self._start

    def at(self, frame: int) -> _Resumed:
        later = _Resumed(self._position, self._summation, self._part, self._length)
        later._start = later._latest = frame, self._advanced(*self._start, frame)
        return later

    def _segments(self, start: int, stop: int) -> list[range]:
        edges = [start, *range(start - start % self._length + self._length, stop, self._length), stop]
        return [range(low, high) for low, high in pairwise(edges) if low < high]

    def _advanced(self, start: int, carry: Array | None, stop: int) -> Array | None:
        for segment in self._segments(start, stop):
            carry = self._summation.advanced(self._position.load(segment, self._part), segment.start, carry)
        return carry

    def load(self, frames: Index, part: range | None) -> Array:
        wanted, latest, pieces = expand(frames), self._latest, []
        first = int(wanted[0])
        carry = self._advanced(*(latest if latest[0] <= first else self._start), first)
        self._latest = first, carry
        for segment in self._segments(first, int(wanted[-1]) + 1):
            values, carry = self._summation.apply(self._position.load(segment, self._part), segment.start, carry)
            pieces.append(values[wanted[slice(*wanted.searchsorted([segment.start, segment.stop]))] - segment.start])
        values = np.concatenate(pieces)
        if part is None or part == self._part:
            return values
        offset = 0 if self._part is None else self._part.start
        return np.ascontiguousarray(values[:, as_key(range(part.start - offset, part.stop - offset))])
