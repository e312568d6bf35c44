"""Rules whose pairs are given: the topology's bonds, or a user's own lists."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mdflow._errors import InputError, listing, warn
from mdflow._types import Array
from mdflow.model import Bonds
from mdflow.neighbors._list import NeighborList
from mdflow.neighbors._rules import NeighborRule
from mdflow.neighbors._view import FrameView


@dataclass(frozen=True)
class Bonded(NeighborRule):
    """The atoms that the topology bonds to each other, rings included."""

    def prepare(self, traj: xr.Dataset) -> NeighborRule:
        """Look up the bonds."""
        first, second = Bonds.of(traj, "the rule Bonded").links.T
        return _Given(_Pairs(first, second, None, None).in_both_directions())


@dataclass(frozen=True, eq=False, repr=False)
class Listed(NeighborRule):
    """The pairs of your own lists. The second atom of each is a neighbour of the first.

    Attributes:
        lists: One list for all frames, or a sequence of them. A list is what `neighbor_list` gives, or any table or
            mapping with the atom ids `atom_a` and `atom_b`. It may have a `weight` for each pair, and a `vector` that
            picks a periodic image other than the nearest. Lists with a `time` are matched to frames by it, and the
            others in order.
        mutual: Add each pair in the opposite direction too.

    Examples:
        >>> rule = mf.Listed({"atom_a": [1, 1], "atom_b": [2, 3], "weight": [1.0, 3.0]}, mutual=True)
        >>> mf.neighbor_list(traj, rule).atom_b.values
        array([2, 3, 1, 1])
    """

    lists: Any
    _: KW_ONLY
    mutual: bool = False

    def __repr__(self) -> str:
        count = len(self.lists) if isinstance(self.lists, Sequence) else 1
        return f"Listed({count} list{'s' * (count != 1)}{', mutual=True' * self.mutual})"

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    def prepare(self, traj: xr.Dataset) -> NeighborRule:
        """Match the lists to the trajectory's atoms and frames."""
        if not isinstance(self.lists, Sequence):
            return _Given(self._pairs(self.lists, traj))
        frames = _frames_of(self.lists, traj)
        return _Given({k: self._pairs(one, traj) for k, one in zip(frames, self.lists, strict=True) if k >= 0})

    def _pairs(self, table: Any, traj: xr.Dataset) -> _Pairs:
        pairs = _Pairs.of(table, traj)
        return pairs.in_both_directions() if self.mutual else pairs


def _frames_of(lists: Sequence[Any], traj: xr.Dataset) -> list[int]:
    """The frame of each list; -1 if the trajectory lacks it."""
    if lists and all(isinstance(one, xr.Dataset) and "time" in one.coords and not one["time"].ndim for one in lists):
        return list(traj.get_index("time").get_indexer([one["time"].item() for one in lists]))
    if len(lists) != traj.sizes["time"]:
        raise InputError(f"there are {len(lists)} lists without times, but {traj.sizes['time']} frames: give one each")
    return list(range(len(lists)))


class _Pairs(NamedTuple):
    """Atoms are named by their indices."""

    first: Array
    second: Array
    weights: Array | None
    vectors: Array | None

    @classmethod
    def of(cls, table: Any, traj: xr.Dataset) -> _Pairs:
        if not hasattr(table, "keys") or "atom_a" not in table or "atom_b" not in table:
            raise InputError("a list needs the columns atom_a and atom_b, as neighbor_list gives them")
        columns = {name: np.asarray(table[name]) for name in ("atom_a", "atom_b", "weight", "vector") if name in table}
        count = columns["atom_a"].size
        for name, values in columns.items():
            shape = (count, traj.sizes["dimension"]) if name == "vector" else (count,)
            if values.shape != shape or (count and values.dtype.kind not in "iuf") or not np.isfinite(values).all():
                raise InputError(f"{name} must be finite numbers of shape {shape}, not {values.dtype} {values.shape}")
        if "weight" in columns and (columns["weight"] < 0).any():
            raise InputError("the weights of neighbours must be >= 0")
        if not traj.get_index("atom").is_unique:
            raise InputError("some atom ids of the trajectory repeat, so a list cannot name them")
        first, second = (traj.get_index("atom").get_indexer(columns[name]) for name in ("atom_a", "atom_b"))
        if not (kept := (first >= 0) & (second >= 0)).all():
            absent = np.union1d(columns["atom_a"][first < 0], columns["atom_b"][second < 0])
            warn(f"the trajectory has no atoms with the ids {listing(absent, 5)}, so their pairs are left out")
        weights, vectors = (columns[name][kept] if name in columns else None for name in ("weight", "vector"))
        return cls(first[kept], second[kept], weights, vectors)

    def in_both_directions(self) -> _Pairs:
        return _Pairs(
            np.append(self.first, self.second),
            np.append(self.second, self.first),
            None if self.weights is None else np.tile(self.weights, 2),
            None if self.vectors is None else np.concatenate([self.vectors, -self.vectors]),
        )


@dataclass(frozen=True, eq=False)
class _Given(NeighborRule):
    pairs: _Pairs | Mapping[int, _Pairs]

    def find(self, frame: FrameView) -> NeighborList:
        pairs = self.pairs if isinstance(self.pairs, _Pairs) else self.pairs.get(frame.index)
        if pairs is None:
            raise InputError(f"no list has the time of frame {frame.index}: select the frames that have one")
        return frame.pairs(pairs.first, pairs.second, pairs.weights, near=pairs.vectors)
