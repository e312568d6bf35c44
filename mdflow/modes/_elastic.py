"""Elastic constants from the fluctuations of the cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from mdflow._checks import positive
from mdflow._errors import InputError, warn
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.engine import Blocks, Observable, Origins, Quantity, Sampling, Tile
from mdflow.model import Cells, Membership, Scales, as_trajectory
from mdflow.modes._barostat import barostat_check

_VOIGT = {1: [(0, 0)], 2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}
_UNITS = {1: ("N", 1.0), 2: ("N/m", 1.0), 3: ("GPa", 1e9)}
_FEWEST_FRAMES = 30
# A strain whose variance is below this share of the largest is held by the barostat, and shows only rounding.
_HELD = 1e-4
_LEAST_STRAIN, _LARGEST_STRAIN = 1e-7, 0.05  # root mean squares
_RIGID = "the shape of the cell never changes: elastic constants need a run at constant pressure"


def elastic_constants(
    traj: xr.Dataset,
    *,
    temperature: float,
    units: str | None = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Isothermal elastic constants, from the fluctuations of the cell at constant pressure.

    The stiffness C is kB T / V times the inverse of the covariance of the Lagrangian strain, in Voigt's notation.
    A constant is found only if the barostat leaves both of its strains free: one that scales the cell as a whole
    gives just the bulk modulus. The barostat must sample the ensemble; Berendsen's does not, and gives constants
    that are too large, with a warning if the atoms show that. Under pressure they are the coefficients of stress
    against strain.

    Args:
        traj: The trajectory. The constants come from its cells, along their periodic axes.
        temperature: That of the run, in K or in reduced units.
        units: The unit style, if the trajectory does not name its units.
        origins: The frames to average over. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `stiffness[strain_a, strain_b]` and `bulk_modulus`, in GPa (N/m in 2D) or reduced units. If all strains are
        free, also the `shear_modulus`, `young_modulus` and `poisson_ratio` of a polycrystal, by Hill's average.

    Examples:
        >>> sides = 10 + np.random.default_rng(0).normal(0, 0.01, (2000, 3))
        >>> run = mf.from_arrays(np.zeros((2000, 1, 3)), cell=sides, units="lj", unwrap=False)
        >>> print(f"{mf.elastic_constants(run, temperature=1).compute().bulk_modulus:.0f}")  # near 1000 / 3
        335
    """
    given = as_trajectory(traj, positions=False)
    traj = Membership.dropped(given)
    cells = Cells.required(traj, "elastic_constants")
    sampling = Sampling.of_frames(traj, origins=origins, blocks=blocks)
    axes, vectors = _periodic_part(traj, cells, sampling.origins)
    pairs, scales = _VOIGT[len(axes)], Scales.of(traj, units)
    labels, mean = [axes[a] + axes[b] for a, b in pairs], vectors[sampling.origins].mean(axis=0)
    strain = _strains(vectors, mean, pairs)
    strain -= strain[sampling.origins].mean(axis=0)  # so that the sums of squares lose no digits
    unit, size = (f"epsilon/{power('sigma', len(axes))}", 1.0) if scales.reduced else _UNITS[len(axes)]
    volume = abs(np.linalg.det(mean)) * scales.size("length", unit_of(traj["cell"])) ** len(axes)
    thermal = scales.boltzmann * positive("temperature", temperature) / volume / size
    sampled = strain[sampling.origins]
    solid = _Solid(_free_strains(sampled), np.array([a == b for a, b in pairs]), thermal)
    swelling = sampled[:, solid.is_normal].sum(axis=1).var()
    check = (
        barostat_check(given, cells, sampling.origins, swelling) if swelling > _HELD * sampled.var(axis=0).max() else {}
    )
    return Observable(
        name="elastic_constants",
        inputs={"strain": xr.DataArray(strain, dims=("time", "component")), **check},
        accumulate=_moments,
        finish=partial(_Solid.constants, solid),
        quantities=solid.quantities(labels, unit),
        coords={"strain_a": labels, "strain_b": labels} if solid.known.any() else {},
        parameters={"temperature": temperature, "free_strains": solid.free.shape[1]},
    ).over(sampling, keep_blocks=keep_blocks)


def _periodic_part(traj: xr.Dataset, cells: Cells, origins: Array) -> tuple[list[str], Array]:
    """The names of the periodic axes, and each frame's cell within them."""
    if not cells[origins].fluctuates:
        raise InputError(_RIGID)
    if origins.size < _FEWEST_FRAMES:
        raise InputError(f"fluctuations need at least {_FEWEST_FRAMES} frames, and there are {origins.size}")
    vectors = cells.continued(int(origins[0]))[:, cells.periodic]
    if cells.periodic.sum() > 3 or vectors[:, :, ~cells.periodic].any():
        raise InputError("elastic constants need up to three periodic cell vectors, with no part along an open axis")
    return traj["dimension"].values[cells.periodic].tolist(), vectors[:, :, cells.periodic]


def _strains(vectors: Array, mean: Array, pairs: list[tuple[int, int]]) -> Array:
    """From the metric, which a turn of the whole cell leaves alone. Shears are engineering ones."""
    deformation, (a, b) = np.linalg.solve(mean, vectors), np.transpose(pairs)
    return ((deformation @ deformation.mT)[:, a, b] - (a == b)) * np.where(a == b, 0.5, 1.0)


def _free_strains(strain: Array) -> Array:
    """Orthonormal columns that span the strains which fluctuate."""
    variances, directions = np.linalg.eigh(strain.T @ strain / len(strain))
    if variances[-1] < _LEAST_STRAIN**2:  # the cell only turns or flips
        raise InputError(_RIGID)
    if variances[-1] > _LARGEST_STRAIN**2:
        warn(
            f"the cell is strained by {np.sqrt(variances[-1]):.0%}, as that of a liquid or of a driven system is: "
            "these are not the fluctuations of a solid in equilibrium, and give no elastic constants"
        )
    return directions[:, variances > _HELD * variances[-1]]


def _moments(tile: Tile) -> dict[str, Array]:
    return {"first": tile["strain"].sum(axis=0), "second": tile["strain"].T @ tile["strain"]}


@dataclass(frozen=True, eq=False)
class _Solid:
    free: Array  # (strains, those that fluctuate)
    is_normal: Array  # for each strain: a stretch, and no shear
    thermal: float  # kB T / V

    def _is_free(self, strains: Array) -> Array:
        return ((strains @ self.free) ** 2).sum(axis=-1) > (1 - 10 * _HELD) * (strains**2).sum(axis=-1)

    @property
    def known(self) -> Array:
        """For each strain, whether it can change alone."""
        return self._is_free(np.eye(self.is_normal.size))

    def quantities(self, labels: list[str], unit: str) -> dict[str, Quantity]:
        found = {"stiffness": Quantity(("strain_a", "strain_b"), unit, "elastic constant")} if self.known.any() else {}
        if self._is_free(self.is_normal.astype(float)):
            found["bulk_modulus"] = Quantity((), unit, "bulk modulus")
        if not found:
            raise InputError("the barostat couples the strains so that no constant follows: let each axis change alone")
        if self.known.all() and len(labels) > 1:
            found["shear_modulus"] = Quantity((), unit, "shear modulus")
            found["young_modulus"] = Quantity((), unit, "Young's modulus")
            found["poisson_ratio"] = Quantity((), "1", "Poisson's ratio")
        return found

    def constants(self, means: dict[str, Array]) -> dict[str, Array]:
        compliance = (means["second"] - np.outer(means["first"], means["first"])) / self.thermal
        within = self.free.T @ compliance @ self.free
        singular = not np.isfinite(within).all() or np.linalg.cond(within) > 1e12  # as in a block of few frames
        stiffness = self.free @ (within * np.nan if singular else np.linalg.inv(within)) @ self.free.T
        normal, d = self.is_normal.astype(float), int(self.is_normal.sum())
        bulk, stiff_bulk = 1 / (normal @ compliance @ normal), normal @ stiffness @ normal / d**2
        # The trace of the tensor is d K + 2 G for each shear; that of its inverse, 1 / (d K) + 1 / (2 G) for each.
        shears, doubled = np.float64(normal.size - 1), 2 - normal
        stiff_shear = (np.diag(stiffness) @ doubled - d * stiff_bulk) / (2 * shears)
        soft_shear = shears / (2 * (np.diag(compliance) @ (1 / doubled) - 1 / (d * bulk)))
        k, g = (bulk + stiff_bulk) / 2, (stiff_shear + soft_shear) / 2
        poisson = (d * k - 2 * g) / (d * (d - 1) * k + 2 * g)
        return {
            "stiffness": np.where(np.outer(self.known, self.known), stiffness, np.nan),
            "bulk_modulus": bulk,
            "shear_modulus": g,
            "young_modulus": 2 * g * (1 + poisson),
            "poisson_ratio": poisson,
        }
