"""Lazy unwrapping by whole cell vectors, carried from each chunk of frames to the next."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import tokenize

from mdflow._errors import warn
from mdflow._types import Array
from mdflow.kernels._images import IMAGE_PERIOD, RELIABLE_STEP, unwrap_frames
from mdflow.model._cell import Cells

# "always": take each shortest step. "auto": the same, unless the positions look unwrapped already.
# "rollover": undo only the jumps of LAMMPS's image flags from 511 to -512.
Mode: TypeAlias = Literal["always", "auto", "rollover"]

# Among long steps, so many that miss whole cell vectors by so little on average are wraps. Chance gives 0.25 or more.
_LEAST_WRAPS, _WRAP_MISFIT = 20, 0.15


@dataclass(frozen=True)
class UnwrapState:
    """What one chunk of frames hands to the next."""

    fraction: Array
    image: Array
    warned: bool


def unwrapped(position: da.Array, cells: Cells, mode: Mode, where: str = "", probe: da.Array | None = None) -> da.Array:
    """Positions that are continuous in time. `probe` is the first and last frame, where those are cheap to have."""
    if not cells.periodic.any() or position.shape[0] == 1:
        return position
    position = position.rechunk({2: -1})
    token = tokenize(position, cells.vectors, cells.origin, cells.periodic, mode, where)
    name, step, carry, geometry, caution = (
        f"{prefix}-{token}" for prefix in ("unwrapped", "unwrap", "unwrap-carry", "unwrap-cells", "unwrap-probe")
    )
    graph = {geometry: DataNode(geometry, (cells, cells.rebase())), caution: DataNode(caution, False)}
    sources = [position]
    if mode == "auto":
        sources.append(ends := (position[[0, -1]] if probe is None else probe).rechunk(-1))
        graph[caution] = Task(caution, cells[np.array([0, -1])].look_unwrapped, TaskRef((ends.name, 0, 0, 0)))
    starts = np.cumsum([0, *position.chunks[0]]).tolist()
    for i, j in np.ndindex(position.numblocks[:2]):
        before = TaskRef((carry, i - 1, j)) if i else None
        chunk = TaskRef((position.name, i, j, 0))
        arguments = (chunk, starts[i], TaskRef(geometry), mode, TaskRef(caution), before, where)
        graph[step, i, j] = Task((step, i, j), _unwrap_chunk, *arguments)  # type: ignore[index]
        for key, item in [((name, i, j, 0), 0), ((carry, i, j), 1)]:
            graph[key] = Task(key, tuple.__getitem__, TaskRef((step, i, j)), item)  # type: ignore[index]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=sources)
    return da.Array(layers, name, position.chunks, meta=np.empty((0, 0, 0)))


def _unwrap_chunk(
    position: Array,
    start: int,
    geometry: tuple[Cells, Array],
    mode: Mode,
    cautious: bool,
    before: UnwrapState | None,
    where: str,
) -> tuple[Array, UnwrapState]:
    frames = slice(start, start + len(position))
    cells, rebase = geometry[0][frames], geometry[1][frames]
    if before is None:
        before = UnwrapState(np.full(position.shape[1:], np.nan), np.zeros(position.shape[1:]), False)
    fraction, image = before.fraction.copy(), before.image.copy()
    arrays = (position, cells.vectors, np.linalg.inv(cells.vectors), cells.origin, rebase)
    position, vectors, inverse, origin, rebase = (np.require(array, np.float64, ["C", "W"]) for array in arrays)
    period = IMAGE_PERIOD if mode == "rollover" else 1.0
    out, longest = unwrap_frames(
        position, vectors, inverse, origin, rebase, cells.periodic.copy(), period, cautious, fraction, image
    )
    unreliable = mode != "rollover" and not cautious and bool((longest > RELIABLE_STEP).any())
    if unreliable and not before.warned:
        warn(
            f"{where}atoms move more than {RELIABLE_STEP:g} of the cell between frames (first at frame "
            f"{start + int(np.argmax(longest > RELIABLE_STEP))}), so unwrapping is unreliable. Structure is "
            "unaffected; for displacements write unwrapped positions, or pass unwrap=False if these are unwrapped"
        )
    suspect = _first_kept_wrap(before.fraction, out, cells, rebase, longest) if cautious else None
    if suspect is not None and not before.warned:
        warn(
            f"{where}positions look unwrapped and are kept, but at frame {start + suspect} a few atoms jump by about "
            "a cell vector; if whole molecules were wrapped, pass unwrap=True"
        )
    return out, UnwrapState(fraction, image, before.warned or unreliable or suspect is not None)


def _first_kept_wrap(last: Array, position: Array, cells: Cells, rebase: Array, longest: Array) -> int | None:
    """The first frame in which jumps remain that stand out from the other motion, but too little to be undone."""
    # Steps are taken in fractions, since a breathing cell carries a far image a long way.
    found = cells.fractions(position)
    for frame in range(len(found)):
        steps = (found[frame] - (found[frame - 1] if frame else last) @ rebase[frame])[:, cells.periodic]
        far = np.abs(steps) > 0.5
        if not 0 < 2 * np.count_nonzero(far.any(axis=1)) <= np.count_nonzero(~np.isnan(steps[:, 0])):
            continue
        misfits = np.abs(steps[far] - np.rint(steps[far]))
        if longest[frame] <= RELIABLE_STEP or (misfits.size >= _LEAST_WRAPS and misfits.mean() < _WRAP_MISFIT):
            return frame
    return None
