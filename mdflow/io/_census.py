"""Which atoms and which types a run has, where those change."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mdflow._errors import InputError, warn
from mdflow._labels import natural_key
from mdflow._types import Array
from mdflow.io._frames import Types, differs, sorted_ids
from mdflow.io._reader import LABELS, Frame, as_text
from mdflow.io._sequence import FrameSequence
from mdflow.model import Cells

# Of all ids, over the atoms of an average frame. A per-atom field has a row for each id.
_COSTLY_RATIO, _MOST_RATIO, _HARMLESS_IDS = 30, 1000, 10_000
# Beyond this many atoms times frames, the types are taken from a sample of frames.
_MOST_SCANNED, _SAMPLED_FRAMES = 2**23, 32
_JUMP_FACTOR = 12  # of square steps, over their ninth decile: no Gaussian has that
_TYPE_LABELS = ("species", "element")


@dataclass(frozen=True, eq=False)
class Census:
    """Every atom that ever appears, with the labels of its first frame."""

    ids: Array
    labels: Frame
    changing: set[str]  # the labels that differ later
    returning: bool  # whether an id goes and comes back
    lifespans: Array  # (2, atoms): among the frames, each one's first, and the one after its last
    last_steps: Array  # (frames, 3): to each frame, that of the highest id which the one before has too; or NaN

    @classmethod
    def of(cls, sequence: FrameSequence, frames: range) -> "Census":
        """It reads all frames, and sets each against the one before."""
        arrivals, departures, changing = list[tuple[int, Frame]](), list[tuple[int, Array]](), set[str]()
        before, names = {"id": np.empty(0, np.int64)}, None
        steps, earlier = np.full((len(frames), 3), np.nan), Frame()
        for number, content in enumerate(sequence.read(frames, {"id", "position", *LABELS})):
            now = _by_id(sequence, frames[number], content)
            _, stayed, known = np.intersect1d(before["id"], now["id"], assume_unique=True, return_indices=True)
            if now["id"].size:
                names = [name for name in names or now if name in now]
                changing |= {x for x in names if known.size and differs(before[x][stayed], now[x][known]).any()}
            if known.size < now["id"].size:
                arrivals.append((number, {name: np.delete(values, known, axis=0) for name, values in now.items()}))
            departures.append((number, np.delete(before["id"], stayed)))
            if known.size and "position" in content and "position" in earlier:
                start, end = (x["position"][(x["id"] == now["id"][known[-1]]).argmax()] for x in (earlier, content))
                steps[number] = np.pad(end, (0, 3))[:3] - np.pad(start, (0, 3))[:3]
            before, earlier = now, content
        census = cls._of_visits(arrivals, [*departures, (len(frames), before["id"])], names or ["id"], changing, steps)
        check_cost(census.ids.size, float(sequence.atom_counts[frames].mean()), sequence.readers[0].file.name)
        return census

    @classmethod
    def _of_visits(
        cls,
        arrivals: list[tuple[int, Frame]],
        departures: list[tuple[int, Array]],
        names: list[str],
        changing: set[str],
        steps: Array,
    ) -> "Census":
        """From the atoms that come in each frame, with the labels that all frames have, and the ids that go."""
        arrivals = arrivals or [(0, {"id": np.empty(0, np.int64)})]
        came = {name: np.concatenate([atoms[name] for _, atoms in arrivals]) for name in names}
        ids, first, places = np.unique(visitors := came.pop("id"), return_index=True, return_inverse=True)
        labels = {name: values[first] for name, values in came.items()}
        changing = changing | {name for name, values in came.items() if differs(labels[name][places], values).any()}
        lifespans = np.zeros((2, ids.size), np.int64)
        lifespans[0] = np.concatenate([np.full(atoms["id"].size, number) for number, atoms in arrivals])[first]
        for number, gone in departures:
            lifespans[1, ids.searchsorted(gone)] = number
        return cls(ids, labels, changing, ids.size < visitors.size, lifespans, steps)

    def reuses_ids(self, cells: Cells | None) -> bool:
        """LAMMPS may give the highest id to a new atom between two frames. That shows as an outlying step."""
        steps = self.last_steps
        if cells is not None:
            vectors = cells.vectors[: len(steps)]
            fractions = steps[:, None, : cells.periodic.size] @ np.linalg.inv(vectors)
            steps = ((fractions - np.rint(fractions) * cells.periodic) @ vectors)[:, 0]
        squares = (steps**2).sum(axis=1)[~np.isnan(steps[:, 0])]
        return self.returning or bool(squares.size and squares.max() > _JUMP_FACTOR * np.quantile(squares, 0.9))


def _by_id(sequence: FrameSequence, frame: int, content: Frame) -> Frame:
    """The ids of a frame and its labels, in the order of those."""
    if "id" not in content:
        if sequence.atom_counts[frame]:
            raise InputError(f"{sequence.describe(frame)} has no ids, so its atoms cannot be matched to others")
        return {"id": np.empty(0, np.int64)}
    order = np.argsort(content["id"], kind="stable")
    labels = {name: content[name][order] for name in LABELS if name in content}
    return labels | {"id": sorted_ids(content, sequence.describe(frame))}


def check_cost(ids: int, usual: float, name: str) -> None:
    """`usual` is the number of atoms in an average frame."""
    if ids <= _HARMLESS_IDS or ids <= _COSTLY_RATIO * usual:
        return
    problem = (
        f"{name} has {ids:,} ids but {usual:,.0f} atoms in an average frame, and a per-atom field has a row for each id"
    )
    if ids > _MOST_RATIO * usual:
        raise InputError(
            f"{problem}; the limit is {_MOST_RATIO:,} for each atom: convert the run in parts, with frames="
        )
    warn(f"{problem}, which is slow: convert the run in parts, with frames=, and pool the results")


def types_in(sequence: FrameSequence, frames: range, key: str, seen: Iterable[Frame]) -> Frame:
    """The labels of one atom of each type, in the order of `key`. `seen` are labels that have been read already."""
    thorough = sequence.options.changing_labels == "follow" or sequence.options.changing_atoms == "all"
    if not thorough and sequence.atom_counts[frames].sum() > _MOST_SCANNED:
        frames = frames[:: -(-len(frames) // _SAMPLED_FRAMES)]
    found: Frame = {}
    for source in (seen, sequence.read(frames, {"id", *_TYPE_LABELS})):
        for content in (content for content in source if key in content and content[key].size):
            first = np.unique(content[key], return_index=True)[1]
            names = [name for name in _TYPE_LABELS if name in content and (name in found or not found)]
            found = {name: np.append(found.get(name, content[name][:0]), content[name][first]) for name in names}
            first = np.unique(found[key], return_index=True)[1]
            found = {name: values[first] for name, values in found.items()}
    return found


def named_types(
    key: str, kinds: Frame, named: Frame, first: Array, species: xr.DataArray, renaming: Mapping[str, str]
) -> Types | None:
    """The species of each type: that of the atoms whose `first` type it is, or else the one that the reader gives.

    None if species do not follow from types, as where a topology names them.
    """
    names, own = [], species.values
    for value, text, default in zip(kinds[key], as_text(kinds[key]), as_text(named["species"]), strict=True):
        if len(theirs := set(own[first == value].tolist())) > 1:
            return None
        names.append(theirs.pop() if theirs else renaming.get(default, renaming.get(text, default)))
    ordered = sorted(set(map(str, names)), key=natural_key)
    return (
        Types(key, kinds[key], np.array([ordered.index(name) for name in names]), tuple(ordered))
        if len(ordered) > 1
        else None
    )
