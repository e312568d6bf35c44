"""The tasks that read source files, and unwrap what they read."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import tokenize

from mdflow._errors import InputError
from mdflow._index import ranges
from mdflow._types import Array
from mdflow.io._frames import Regularizer
from mdflow.io._reader import Frame, Reader
from mdflow.io._sequence import FrameSequence
from mdflow.model import VECTORS, Cells, Membership, unwrapped
from mdflow.store import Seating, by_id, chunk_frames

# Image flags roll over at 512. Sampled frames beyond the first figure turn on the watch for that; without the
# watch, any frame beyond the second is an error.
_FAR_IMAGE, _TOO_FAR_IMAGE = 100, 400


def lazy_fields(
    sequence: FrameSequence, regularizer: Regularizer, frames: range, cells: Cells | None, samples: Mapping[int, Frame]
) -> dict[str, da.Array]:
    if sequence.options.changing_labels == "first":
        regularizer = replace(regularizer, labels={})
    if regularizer.roster.lifespans is None:
        return _fields(sequence, regularizer, frames, cells, samples)
    # Atoms that come and go are read and unwrapped by seat, which costs what those present do.
    seating = Seating.of_lifespans(*regularizer.roster.lifespans)
    fields = _fields(sequence, replace(regularizer, seating=seating), frames, cells, samples)
    seating = seating.of_frames(range(0, frames[-1] + 1 - frames.start, frames.step))
    return {name: by_id(values, seating, Membership.fill_of(name, values.dtype)) for name, values in fields.items()}


def _fields(
    sequence: FrameSequence, regularizer: Regularizer, frames: range, cells: Cells | None, samples: Mapping[int, Frame]
) -> dict[str, da.Array]:
    unwrap, wrapping = sequence.options.unwrap, sequence.wrapping
    if cells is None and unwrap is True:
        raise InputError(f"{sequence.readers[0].file.name} has no cell, which unwrap=True needs: pass cell=")
    if cells is None or not cells.periodic.any() or unwrap is False or wrapping == "unwrapped":
        return _parse(sequence, regularizer, frames)
    d = cells.periodic.size
    probe = np.stack([np.pad(content["position"], [(0, 0), (0, 1)])[:, :d] for content in samples.values()])
    mode: Literal["always", "auto", "rollover"] = "always" if unwrap is True or wrapping == "mixed" else "auto"
    if wrapping == "lammps-images":
        mode = "rollover"
        if unwrap is not True and not _reach(probe, cells[np.array(list(samples)) - frames.start]) > _FAR_IMAGE:
            return _parse(sequence, regularizer, frames, cells[:: frames.step])
    # Unwrapping needs the frames that a stride passes over.
    fields = _parse(sequence, regularizer, range(frames.start, frames[-1] + 1))
    where = f"{sequence.readers[0].file.name}: "
    ends = da.from_array(probe[[0, -1]])
    fields["position"] = unwrapped(fields["position"], cells[: frames[-1] + 1 - frames.start], mode, where, ends)
    return {name: values[:: frames.step] for name, values in fields.items()}


def _reach(position: Array, cells: Cells) -> float:
    """The farthest image that an atom is in, or a bound on it where that is small."""
    position = np.nan_to_num(position) if np.isnan(position.max()) else position  # of absent atoms
    farthest = max(position.max(), -position.min()) + np.abs(cells.origin).max()
    bound = farthest * np.abs(np.linalg.inv(cells.vectors)).sum(axis=1).max()
    with np.errstate(all="ignore"):
        return float(bound if bound <= _FAR_IMAGE else np.abs(cells.fractions(position)[..., cells.periodic]).max())


def _parse(
    sequence: FrameSequence, regularizer: Regularizer, frames: range, watched: Cells | None = None
) -> dict[str, da.Array]:
    """One task for each run of frames reads all variables. With `watched`, it also looks out for far images."""
    atoms = regularizer.columns
    pieces = ranges(len(frames), chunk_frames(max(atoms, int(sequence.atom_counts[frames[0]]))))
    options = [value for name, value in vars(sequence.options).items() if name not in ("storage_options", "atoms")]
    files = [reader.file for reader in sequence.readers]
    token = tokenize(files, options, frames, regularizer.roster.ids, watched is None)
    name, setup = f"parse-{token}", f"parse-setup-{token}"
    graph: dict[Any, Any] = {(setup, -1): DataNode((setup, -1), regularizer)}
    for k, piece in enumerate(pieces):
        places = sequence.places(frames[piece.start : piece.stop])
        used = {file: slot for slot, file in enumerate(dict.fromkeys(file for file, _ in places))}
        graph |= {(setup, file): DataNode((setup, file), sequence.readers[file]) for file in used}
        slots = np.array([(used[file], number) for file, number in places])
        cells = None if watched is None else watched[piece.start : piece.stop]
        graph[name, k] = Task((name, k), _read_block, slots, cells, *(TaskRef((setup, file)) for file in (-1, *used)))
    fields = {}
    for number, (variable, (shape, dtype)) in enumerate(regularizer.outputs.items()):
        label = f"{variable if variable in VECTORS else 'column'}-{tokenize(token, number)}"
        keys = [(label, k, 0, *[0] * len(shape)) for k in range(len(pieces))]
        layer = {key: Task(key, operator.getitem, TaskRef((name, key[1])), variable) for key in keys}
        layers = HighLevelGraph({name: graph, label: layer}, {name: set(), label: {name}})
        chunks = (tuple(map(len, pieces)), (atoms,), *((n,) for n in shape))
        fields[variable] = da.Array(layers, label, chunks, meta=np.empty((0,) * len(chunks), dtype))
    return fields


def _read_block(places: Array, watched: Cells | None, regularizer: Regularizer, *readers: Reader) -> dict[str, Array]:
    block = regularizer.block(readers, places.tolist())
    if watched is not None and _reach(block["position"], watched) > _TOO_FAR_IMAGE:
        raise InputError(
            f"{readers[0].file.name}, near frame {places[0, 1]}: an atom is over {_TOO_FAR_IMAGE} cells away, where "
            "LAMMPS's image flags may roll over; pass unwrap=True to follow it"
        )
    return block
