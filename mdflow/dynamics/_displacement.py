"""The displacement of each atom, as a field."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from mdflow._checks import whole
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.dynamics._motion import Motion, Reference
from mdflow.dynamics._self_average import DISPLACEMENT_SECONDS
from mdflow.engine import Origins, Quantity, Sampling, Tile, map_frames
from mdflow.kernels._lagged import partner_rows
from mdflow.model import CellMotion, Clock, Species, as_trajectory
from mdflow.neighbors import NeighborRule


def displacement(
    traj: xr.Dataset,
    *,
    lag: int,
    cage: NeighborRule | None = None,
    reference: Reference = "lab",
    cell_motion: CellMotion = "auto",
    origins: Origins = None,
) -> xr.Dataset:
    """Displacement r(t0 + lag) - r(t0) of each atom, for each origin t0 that has a frame one lag later.

    Args:
        traj: The trajectory.
        lag: A frame count. Where frames are unevenly spaced, it counts the largest interval that divides all gaps.
        cage: A neighbour rule: subtract the mean displacement of the atom's neighbours at the origin. An atom with
            none gets NaN.
        reference: Subtract the motion of the centre of the "system" (all selected atoms) or of the atom's own
            "species". Centres are weighted by mass where masses or elements are known.
        cell_motion: How a changing cell is taken out of displacements: "scaled" (fractions times the mean cell) or
            "nonaffine" (the sum of their steps), which "auto" chooses between; or "lab" or "toroidal".
        origins: The frames that serve as time origins. Default: all.

    Returns:
        `displacement[time, atom, dimension]`, where `time` is that of the origin.

    Examples:
        >>> walker = mf.from_arrays([[[0, 0]], [[1, 0]], [[1, 2]]], dt=1)
        >>> mf.displacement(walker, lag=1).displacement.values[:, 0]
        array([[1., 0.],
               [0., 2.]])
    """
    traj, lags = as_trajectory(traj), np.array([whole("lag", lag, least=0)])
    asked = Sampling.of_pairs(traj, origins=origins, lags=lags, blocks=1).origins
    paired = asked[partner_rows(Clock.of(traj).ticks, asked, lags)[0] >= 0]
    sampling = Sampling.of_pairs(traj, origins=paired, lags=lags, blocks=1)
    species = Species.of(traj, changing=True)
    motion, inputs = Motion.prepare(traj, species, sampling, reference, cage=cage, cell_motion=cell_motion)
    return map_frames(
        traj,
        name="displacement",
        inputs=inputs,
        function=partial(_vectors, motion=motion),
        quantities={"displacement": Quantity(("atom", "dimension"), unit_of(traj["position"]), "displacement")},
        parameters={"lag": lag, "lag_time": sampling.lag_times.values[0], "cage": cage, **motion.parameters},
        frames=paired,
        lag=lag,
        cost=traj.sizes["atom"] * DISPLACEMENT_SECONDS * (3 if cage is None else 20),
    )


def _vectors(tile: Tile, motion: Motion) -> dict[str, Array]:
    vectors = np.full((tile.origins.size, *tile["position"].shape[1:]), np.nan)
    for moved in motion.displacements(tile):
        for origin, atoms, count, own in zip(
            moved.origins, moved.atoms, moved.bounds[:, -1], moved.vectors, strict=True
        ):
            vectors[origin, atoms[:count]] = own[:, :count].T
    return {"displacement": vectors}
