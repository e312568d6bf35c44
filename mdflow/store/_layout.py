"""The shapes of a store's chunks and shards."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import xarray as xr

from mdflow._index import ranges
from mdflow.model import sourced_array, view_of
from mdflow.store._packing import SEAT

_CHUNK_BYTES = 768 * 2**10
_ROW_BYTES = 2**23  # all atoms over one chunk's frames: the least that reading a frame decompresses
_LARGEST_ROW_BYTES = 2**27
_SHARD_BYTES = 2**24
_FULL_SHARDS = 8  # variables are read together, so a shard of each is in memory at once: more get smaller ones
_POSITION_BYTES = 24
_LABEL_BYTES, _LABEL_ROWS = 2, 8  # of a mask or a code; the chunks of positions that one of its chunks spans


def chunk_frames(atoms: int) -> int:
    """The frames in a chunk. More would slow the reading of single frames, fewer that of single atoms."""
    frame_bytes = _POSITION_BYTES * max(1, atoms)
    frames = min(max(_ROW_BYTES // frame_bytes, 4), 1024, max(_LARGEST_ROW_BYTES // frame_bytes, 1))
    return 1 << (frames.bit_length() - 1)


def in_whole_frames(values: da.Array, frames: int | tuple[int, ...] | None = None) -> da.Array:
    """An array over time and atoms, in chunks that hold all atoms and a bounded number of frames."""
    if frames is None:
        most = chunk_frames(values.shape[1])
        frames = tuple(len(batch) for length in values.chunks[0] for batch in ranges(length, most))
    return rechunked(values, (frames, *[-1] * (values.ndim - 1)))


def rechunked(values: da.Array, chunks: tuple[Any, ...]) -> da.Array:
    """A stored array is read in the new chunks. Any other is cut and joined in one step, which holds the least."""
    if (view := view_of(values)) is not None:
        return sourced_array(view, chunks)
    return values.rechunk(chunks, threshold=math.inf, method="tasks")


def count_over_time(dataset: xr.Dataset) -> int:
    return sum("time" in variable.dims for variable in dataset.data_vars.values())


def choose_layout(
    dims: Sequence[str], shape: Sequence[int], itemsize: int, among: int = 1
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The chunk and the shard of one array `among` so many over time. Only its first two axes are ever divided."""
    shape, shard_bytes = [max(1, length) for length in shape], _SHARD_BYTES * _FULL_SHARDS // max(among, _FULL_SHARDS)
    if tuple(dims[:2]) in (("time", "atom"), ("time", SEAT)):
        frames, item = min(chunk_frames(shape[1]), shape[0]), itemsize * math.prod(shape[2:])
        pieces = min(shape[1], math.ceil(shape[1] * frames * item / _CHUNK_BYTES))
        if item <= _LABEL_BYTES:  # it is read with positions, so it is cut like them, in chunks that are not tiny
            pieces = min(shape[1], math.ceil(shape[1] * frames * _POSITION_BYTES / _CHUNK_BYTES))
            frames = min(frames * _LABEL_ROWS, shape[0])
        atoms = math.ceil(shape[1] / pieces)
        chunk = (frames, atoms, *shape[2:])
        across = atoms * min(math.ceil(shape[1] / atoms), max(1, _LARGEST_ROW_BYTES // (frames * atoms * item)))
        row = (across, *shape[2:])
    else:
        row = tuple(shape[1:])
        chunk = (min(shape[0], max(1, min(_CHUNK_BYTES, shard_bytes) // (itemsize * math.prod(row)))), *row)
    rows = max(1, shard_bytes // (chunk[0] * itemsize * math.prod(row)))
    rows = min(1 << (rows.bit_length() - 1), math.ceil(shape[0] / chunk[0]))
    return chunk, (chunk[0] * rows, *row)
