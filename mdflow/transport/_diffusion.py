"""Self-diffusion coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from mdflow._checks import one_of
from mdflow._errors import InputError
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.dynamics import msd, vacf
from mdflow.engine import Blocks, Lags, Origins, Quantity
from mdflow.model import CellMotion, Scales, Species, Units, Weighting, as_trajectory
from mdflow.transport._route import Route
from mdflow.transport._window import Samples, choices_of, read_off, window_quantities, window_values
from mdflow.transport._yeh_hummer import RELATIVE_VISCOSITY, Viscosity, yeh_hummer


def diffusion(
    traj: xr.Dataset,
    *,
    method: Literal["msd", "vacf"] = "msd",
    window: tuple[float, float] | None = None,
    reference: Literal["lab", "system", "species"] = "lab",
    cell_motion: CellMotion = "auto",
    units: str | None = None,
    viscosity: float | xr.Dataset | None = None,
    temperature: float | None = None,
    lags: Lags = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Self-diffusion coefficient of each species: the slope of the MSD over 2d, or the integral of the VACF over d.

    It is in m^2/s where the units of length and time are known, and otherwise, as for lj, in the trajectory's own.
    A species that is not diffusive at any lag, as in a glass, gets NaN and a warning.

    Args:
        traj: The trajectory.
        method: "msd", or "vacf", which needs velocities at close, even intervals.
        window: The first and last lag of the diffusive regime, in units of time. Default: detected for each species.
        reference: For "msd": subtract the motion of the centre of the "system" or of the atom's own "species".
        cell_motion: For "msd": how a changing cell is taken out of displacements, as for `msd`.
        units: "lj", "real", "metal", "si" or "gromacs". Default: those of the trajectory.
        viscosity: The shear viscosity: a number in Pa s or reduced, or the result of `viscosity`, whose error then
            counts too. With `temperature`, it gives the Yeh-Hummer correction for a cubic cell of side L:
            D_infinite = D + 2.837297 kB T / (6 pi viscosity L).
        temperature: The temperature, for that correction.
        lags: Increasing frame counts, or for "msd" also "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        By `[species]`: `D`, read between `window_start` and `window_stop`, and NaN unless `has_window`; `exponent`,
        the logarithmic slope of the MSD there; and on request `D_infinite`. `D_total`, the mean over all atoms. The
        curves `D_running[lag, species]` and `msd[lag, species]` or `vacf[lag, species]`.

    Examples:
        >>> steps = np.random.default_rng(1).normal(size=(1000, 50, 3))  # D = 1/2
        >>> result = mf.diffusion(mf.from_arrays(steps.cumsum(axis=0), dt=1)).compute()
        >>> print(f"{result.D_total:.3f} +/- {result.D_total_variance**0.5:.3f}")
        0.516 +/- 0.012
    """
    traj = as_trajectory(traj, positions=method != "vacf" or viscosity is not None)
    one_of("method", method, ("msd", "vacf"))
    scales, species = Scales.of(traj, units), Species.of(traj)
    measured = Viscosity.of(viscosity, scales) if isinstance(viscosity, xr.Dataset) else None
    if measured is not None:
        viscosity, blocks = measured.value, measured.blocks(blocks)
    assert not isinstance(viscosity, xr.Dataset)
    sampled: dict[str, Any] = {"lags": lags, "origins": origins, "blocks": blocks, "keep_blocks": keep_blocks}
    if method == "vacf" and (reference != "lab" or cell_motion != "auto"):
        raise InputError(f"{'reference' if reference != 'lab' else 'cell_motion'}= applies to method='msd' only")
    curves = (
        msd(traj, reference=reference, cell_motion=cell_motion, **sampled) if method == "msd" else vacf(traj, **sampled)
    )
    route = Route.of(method == "vacf", traj.sizes["dimension"], curves["lag"].values, window, "diffusion")
    corrected = viscosity is not None or temperature is not None
    factor, unit = _conversion(traj, route, scales, unit_of(curves["lag"]), required=corrected or units is not None)
    correction = yeh_hummer(traj, scales, viscosity, temperature) if corrected else 0.0
    quantities = {
        "D": Quantity(("species",), unit, "diffusion coefficient"),
        "D_total": Quantity((), unit, "diffusion coefficient"),
        **(
            {"D_infinite": Quantity(("species",), unit, "diffusion coefficient in an infinite cell")}
            if corrected
            else {}
        ),
        "exponent": Quantity(("species",), "1", "logarithmic slope of the MSD"),
        "D_running": Quantity(("lag", "species"), unit, "running diffusion coefficient"),
        method: Quantity(("lag", "species"), unit_of(curves[method]), method.upper()),
        **window_quantities(unit_of(curves["lag"]), ("species",)),
    }
    fit = _Fit(method, route, factor, Weighting(traj, species, None).incoherent(), correction)
    parameters: dict[str, Any] = {
        "observable": "diffusion",
        "method": method,
        "window": window,
        "unit_style": scales.style,
    }
    parameters |= {"viscosity": viscosity, "temperature": temperature}
    curves = curves if measured is None else measured.added_to(curves)
    return read_off(curves, fit.values, fit.decide, quantities, parameters)


def _conversion(traj: xr.Dataset, route: Route, scales: Scales, time: str, required: bool) -> tuple[float, str]:
    """The factor to SI where that is possible, and the unit of D."""
    try:
        return route.to_si(traj, scales, time), "sigma^2/tau" if scales.reduced else "m^2/s"
    except InputError:
        if required or (route.by_velocity and time in Units.COUNTED):
            raise
    if route.by_velocity:
        return 1.0, f"{power(unit_of(traj['velocity']), 2)} {time}"
    return 1.0, f"{power(unit_of(traj['position']), 2)}/{time if time.isalpha() else f'({time})'}"


@dataclass(frozen=True, eq=False)
class _Fit:
    name: str
    route: Route
    factor: float
    fractions: Array
    correction: float

    def decide(self, curves: xr.Dataset) -> dict[str, Any]:
        samples = Samples(curves)
        stack = samples.of(self.name)
        windows = [
            self.route.choose(stack[..., k], samples.counts, f"D of species {str(name)!r}", of_atoms=True)
            for k, name in enumerate(curves["species"].values)
        ]
        return choices_of(samples.lags, windows)

    def values(self, sample: xr.Dataset, choices: Mapping[str, Any]) -> dict[str, Any]:
        curves, windows, route = sample[self.name].values.T, choices["windows"], self.route
        pairs = list(zip(curves, windows, strict=True))
        coefficients = self.factor * np.array([route.coefficient(*pair) for pair in pairs])
        return {
            "D": coefficients,
            "D_total": np.where(self.fractions > 0, coefficients, 0) @ self.fractions,
            "D_infinite": coefficients + self.correction / float(sample.get(RELATIVE_VISCOSITY, 1)),
            "exponent": np.array([route.exponent(*pair) for pair in pairs]),
            "D_running": self.factor * route.running(curves).T,
            self.name: curves.T,
            **window_values(route.lags, windows, (len(windows),)),
        }
