"""Modes as the input of a further analysis."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mdflow._errors import InputError, listing
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.modes._model import masses_of

# An eigenvalue below this share of the largest is rounding.
_ZERO = 1e-13


def frequencies(eigenvalues: Array, norm: float) -> Array:
    """Signed roots, and exact zeros for zero modes."""
    return np.where(np.abs(eigenvalues) <= _ZERO * norm, 0.0, np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)))


def cleaned(omega: Array) -> Array:
    """One frame's frequencies, with exact zeros even if they come from another program."""
    if not np.isfinite(omega).all():
        raise InputError("omega holds NaN or infinite values: select modes with isel, or with where(..., drop=True)")
    omega = omega.astype(np.float64)
    return np.where(omega**2 <= _ZERO * (omega**2).max(), 0.0, omega)


@dataclass(frozen=True, eq=False)
class ModeSet:
    """What `normal_modes` gave, or a selection from it, checked and always with a time dimension.

    Attributes:
        timed: Whether it came with that dimension.
        atoms: The atoms of the system that was diagonalised.
    """

    data: xr.Dataset
    timed: bool
    atoms: int
    dimensions: int

    @classmethod
    def of(cls, modes: object) -> "ModeSet":
        if not isinstance(modes, xr.Dataset) or "omega" not in modes.data_vars:
            found = (
                f"a Dataset of {listing(modes.data_vars)}" if isinstance(modes, xr.Dataset) else type(modes).__name__
            )
            raise InputError(f"expected modes, as normal_modes gives them, not {found}")
        data = modes[[name for name in ("omega", "eigenvector") if name in modes]]
        data = data.expand_dims([dim for dim in ("time", "mode") if dim not in data["omega"].dims])
        if "step" in data.coords and data["step"].ndim == 0 and data.sizes["time"] == 1:
            data = data.assign_coords(step=data["step"].variable.set_dims("time"))
        if set(data["omega"].dims) != {"time", "mode"} or 0 in data["omega"].shape:
            raise InputError(f"omega must hold values along mode, and perhaps time, not {dict(modes['omega'].sizes)}")
        sizes = [modes.attrs.get(f"{dim}s", modes.sizes.get(dim, 0)) for dim in ("atom", "dimension")]
        if not all(sizes):
            raise InputError("the modes need an eigenvector, or the attributes 'atoms' and 'dimensions'")
        return cls(data.transpose("time", "mode", ...), "time" in modes["omega"].dims, int(sizes[0]), int(sizes[1]))

    @property
    def omega(self) -> xr.DataArray:
        return self.data["omega"]

    @property
    def omega_units(self) -> str:
        return unit_of(self.omega)

    @property
    def eigenvector(self) -> xr.DataArray:
        if "eigenvector" not in self.data:
            raise InputError("this analysis needs eigenvectors, but the modes have none: leave eigenvectors=True")
        if set(self.data["eigenvector"].dims) != {"time", "mode", "atom", "dimension"}:
            raise InputError(f"eigenvector must be over mode, atom and dimension, not {self.data['eigenvector'].dims}")
        return self.data["eigenvector"].transpose("time", "mode", "atom", "dimension")

    @property
    def vibrations(self) -> int:
        """d N - d, by which a density of states is normalised."""
        return self.dimensions * (self.atoms - 1)

    @property
    def lacks_top(self) -> bool:
        """Whether modes above the highest one here are missing."""
        return bool(self.data["mode"].values.max() < self.dimensions * self.atoms - 1)

    @property
    def parameters(self) -> dict[str, object]:
        kept = {name: self.data.attrs.get(name) for name in ("potential", "source", "unit_style")}
        return {**kept, "atoms": self.atoms, "modes": self.data.sizes["mode"]}

    def masses(self, traj: xr.Dataset) -> xr.DataArray:
        """The masses that the modes were found with, which the trajectory gives only if the modes have lost them."""
        source = self.data if "mass" in self.data.coords else traj
        values = masses_of(source)
        return xr.DataArray(values, dims="atom", attrs=source["mass"].attrs)

    def shaped(self, result: xr.Dataset) -> xr.Dataset:
        """A result over time, without that dimension if the modes had none."""
        return result if self.timed else result.isel(time=0)

    def frames_in(self, traj: xr.Dataset) -> tuple["ModeSet", xr.Dataset]:
        """These modes with the labels of a trajectory, and its frames that they belong to."""
        sizes = {dim: (self.eigenvector.sizes[dim], traj.sizes[dim]) for dim in ("atom", "dimension")}
        for dim, (own, other) in sizes.items():
            if own != other:
                raise InputError(f"the modes have {own} {dim}s, but the trajectory has {other}")
            if dim in self.data.coords and not self.data.get_index(dim).equals(traj.get_index(dim)):
                raise InputError(f"the modes do not have the trajectory's {dim}s in the same order: select both alike")
        if "time" in self.data.coords:
            places = traj.get_index("time").get_indexer(self.data.get_index("time"))
            if (places < 0).any():
                raise InputError(
                    f"the trajectory has no frame at time {self.data['time'].values[places.argmin()]:g}, to which "
                    "modes belong: open it as you did for normal_modes"
                )
            return self, traj.isel(time=places)
        if self.data.sizes["time"] != traj.sizes["time"]:
            raise InputError(
                "the modes have no time labels, so give the trajectory just the frames that they belong to"
            )
        data = self.data.assign_coords(time=traj["time"].variable)
        return ModeSet(data, self.timed, self.atoms, self.dimensions), traj
