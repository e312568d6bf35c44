"""What the averages of single-atom motion over pairs of frames have in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mdflow._types import Array
from mdflow.dynamics._means import with_members
from mdflow.dynamics._motion import PAIR_BYTES, Motion, Reference
from mdflow.engine import Blocks, Followed, InputSpec, Lags, Observable, Origins, Quantity, Sampling, Values
from mdflow.kernels._lagged import cheapest_way
from mdflow.model import Species, as_trajectory
from mdflow.neighbors import NeighborRule

CAGED_FRACTION = "caged_fraction"

# For one atom in one pair of frames.
DISPLACEMENT_SECONDS = 4e-9
_CAGE_SECONDS = 3e-8

_USUAL_TILE_ATOMS = 500


@dataclass(frozen=True, eq=False)
class SelfAverage:
    """The checked arguments of a self quantity. `result` supplies the parts of its `Observable` that they settle."""

    traj: xr.Dataset
    species: Species
    sampling: Sampling
    motion: Motion
    inputs: dict[str, InputSpec]
    cage: NeighborRule | None

    @classmethod
    def of(
        cls,
        traj: xr.Dataset,
        cage: NeighborRule | None,
        reference: Reference,
        lags: Lags,
        origins: Origins,
        blocks: Blocks,
        **options: Any,
    ) -> "SelfAverage":
        """`options` go to `Motion.prepare`."""
        traj = as_trajectory(traj, positions=cage is not None or options.get("variable") != "velocity")
        species = Species.of(traj, changing=True)
        sampling = Sampling.of_pairs(traj, origins=origins, lags=lags, blocks=blocks)
        return cls(
            traj, species, sampling, *Motion.prepare(traj, species, sampling, reference, cage=cage, **options), cage
        )

    @property
    def by_bundle(self) -> bool:
        """Whether one call for a tile pays: an FFT would have to be repeated for each bundle."""
        assert self.sampling.lags is not None
        origins, lags = self.sampling.origins.size // self.sampling.blocks, self.sampling.lags
        length = int(np.ptp(self.sampling.origins) // self.sampling.blocks + lags[-1] - lags[0]) + 1
        atoms = min(self.traj.sizes["atom"], _USUAL_TILE_ATOMS) / len(self.species)
        return not self.motion.caged and cheapest_way(origins, lags.size, length, length, atoms) != "fft"

    def result(self, *, keep_blocks: bool, atom_seconds: float = 0.0, **parts: Any) -> xr.Dataset:
        """`parts` go to `Observable`. `atom_seconds` is the cost of an atom in a pair, if pairs are listed."""
        atoms = self.traj.sizes["atom"]
        own = Observable(**{"inputs": self.inputs, "split": "atom", "shares_seats": True, **parts})
        own = replace(
            own,
            coords={"species": list(self.species.names), **own.coords},
            parameters={**own.parameters, **self.motion.parameters, "cage": self.cage},
            cost=own.cost + atoms * (atom_seconds + _CAGE_SECONDS * self.motion.caged),
            pair_bytes=own.pair_bytes + PAIR_BYTES * (atom_seconds > 0 or self.motion.caged),
        )
        if self.motion.caged:
            share = Quantity(("lag", "species"), "1", "share of the atoms that have a cage")
            finish = partial(_with_caged_fraction, finish=own.finish, atoms=self.species.counts)
            own = replace(own, split=None, finish=finish, quantities={**own.quantities, CAGED_FRACTION: share})
        if self.species.changes:
            finish = partial(with_members, finish=own.finish)
            own = replace(own, finish=finish, quantities={**own.quantities, "members": Followed.MEMBERS})
        return own.over(self.sampling, keep_blocks=keep_blocks)


def _with_caged_fraction(means: dict[str, Array], finish: Callable[[dict[str, Array]], Values], atoms: Array) -> Values:
    return {**finish(means), CAGED_FRACTION: means["counted"] / means.get("members", atoms)}
