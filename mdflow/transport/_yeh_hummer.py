"""The finite-size correction of a diffusion coefficient, and the error that the viscosity brings to it."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mdflow._checks import positive
from mdflow._errors import InputError, warn
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.engine import OMITTED, Blocks
from mdflow.model import Cells, Scales
from mdflow.results import jackknife_samples, sampled_names
from mdflow.transport._window import Samples

RELATIVE_VISCOSITY = "relative_viscosity"

_CUBIC_LATTICE_SUM = 2.837297  # the self term of Ewald's sum on the simple cubic lattice


def yeh_hummer(traj: xr.Dataset, scales: Scales, viscosity: float | None, temperature: float | None) -> float:
    if viscosity is None or temperature is None:
        raise InputError("the Yeh-Hummer correction needs both viscosity= and temperature=")
    cells = Cells.required(traj, "the Yeh-Hummer correction")
    cell = cells.vectors.mean(axis=0)
    side = float(cells.volumes.mean()) ** (1 / 3)
    if cell.shape != (3, 3) or not cells.periodic.all() or np.abs(cell @ cell.T / side**2 - np.eye(3)).max() > 0.02:
        raise InputError("the Yeh-Hummer correction holds only for a cubic, periodic cell in 3D")
    side *= scales.size("length", unit_of(traj["position"]))
    thermal = scales.boltzmann * positive("temperature", temperature)
    return _CUBIC_LATTICE_SUM * thermal / (6 * math.pi * positive("viscosity", viscosity) * side)


@dataclass(frozen=True, eq=False)
class Viscosity:
    """A measured viscosity. Its block b is omitted together with the trajectory's, as suits one run or two."""

    value: float
    variance: float
    samples: Array  # the estimate, then those that each omit one block

    @classmethod
    def of(cls, result: xr.Dataset, scales: Scales) -> "Viscosity":
        if "eta_plateau" not in sampled_names(result):
            raise InputError("viscosity must be a number, or the result of viscosity, which has eta_plateau")
        unit = "epsilon tau/sigma^3" if scales.reduced else "Pa s"
        if unit_of(result["eta_plateau"]) != unit:
            raise InputError(f"the viscosity is in {unit_of(result['eta_plateau'])}, but this trajectory needs {unit}")
        result = result.compute()
        if not result["has_window"]:
            raise InputError("the viscosity has no plateau: compute it with window=, or from a longer run")
        if result["flagged"]:
            warn("the viscosity is flagged, so the error of D_infinite may be too small")
        samples = jackknife_samples(result, "eta_plateau").values[np.append(True, Samples(result).counts > 0)]
        return cls(float(samples[0]), float(result["eta_plateau_variance"]), samples)

    def blocks(self, asked: Blocks) -> int:
        if asked not in (None, own := self.samples.size - 1):
            raise InputError(f"blocks must be {own}, as for the viscosity, whose error is carried block by block")
        return own

    def added_to(self, curves: xr.Dataset) -> xr.Dataset:
        """The curves with one more estimate: the viscosity over its pooled value."""
        name = RELATIVE_VISCOSITY
        curves = curves.assign({name: 1.0, f"{name}_variance": self.variance / self.value**2})
        if "block" in curves.dims:
            curves[f"{name}_blocks"] = ("block", np.ones(curves.sizes["block"]))
        return curves.assign_coords({f"{name}_jackknife": (OMITTED, self.samples / self.value)})
