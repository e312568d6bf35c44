"""The two routes from motion to a coefficient: Einstein's, by displacements, and Green and Kubo's, by velocities."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from mdflow._errors import InputError
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.model import Scales
from mdflow.transport._window import (
    Span,
    Window,
    can_search,
    check_even_lags,
    find_window,
    given_window,
    mean_in,
    slope_in,
    warn_if_unresolved,
)

# Noise hides a slowly falling slope at long lags, but not an MSD that is far from proportional to the lag.
_DIFFUSIVE_EXPONENTS = (0.9, 1.25)


@dataclass(frozen=True, eq=False)
class Route:
    """Reads curves whose last axis is the lag: square displacements, or with `by_velocity` products of velocities."""

    by_velocity: bool
    dimensions: int
    lags: Array
    given: Window

    @classmethod
    def of(cls, by_velocity: bool, dimensions: int, lags: Array, window: Span, purpose: str) -> "Route":
        if by_velocity:
            check_even_lags(lags, f"{purpose} from velocities")
        if window is None and not can_search(lags):
            raise InputError(
                f"{purpose} needs lags that span a factor of 4 to find a window, but they end at {lags[-1]:g}: "
                "give longer lags=, fewer blocks= or window="
            )
        return cls(by_velocity, dimensions, lags, given_window(window, lags, 1 if by_velocity else 2))

    def to_si(self, traj: xr.Dataset, scales: Scales, time_unit: str) -> float:
        """The size of the coefficient's unit in m^2/s."""
        if self.by_velocity:
            return scales.size("time", time_unit) * scales.size("velocity", unit_of(traj["velocity"])) ** 2
        return scales.size("length", unit_of(traj["position"])) ** 2 / scales.size("time", time_unit)

    def running(self, curve: Array) -> Array:
        """The coefficient as each lag gives it."""
        if self.by_velocity:
            return cumulative_trapezoid(curve, self.lags, initial=0) / self.dimensions
        return np.gradient(curve, self.lags, axis=-1) / (2 * self.dimensions)

    def coefficient(self, curve: Array, window: Window) -> Array:
        return self._read(self._prepared(curve), window)

    def exponent(self, curve: Array, window: Window) -> Array:
        """The logarithmic slope of the square displacement. Velocities give that as their double integral."""
        prepared = self._prepared(curve)
        spread = cumulative_trapezoid(prepared, self.lags, initial=0) if self.by_velocity else prepared
        return self._read(prepared, window) * mean_in(self.lags, window) / mean_in(spread, window)

    def choose(self, samples: Array, counts: Array, what: str, *, of_atoms: bool) -> Window:
        """The window for a curve, from its jackknife samples.

        A collective curve is too noisy to be judged by its exponent: that would favour the runs with a high slope.
        """
        if self.by_velocity:
            warn_if_unresolved(samples[0], f"the correlation behind {what}")
        prepared, (least, most) = self._prepared(samples), _DIFFUSIVE_EXPONENTS
        return self.given or find_window(
            self.lags,
            counts,
            lambda window: self._read(prepared, window),
            what,
            lambda window: not of_atoms or bool(least <= self.exponent(samples[0], window) <= most),
        )

    def _prepared(self, curve: Array) -> Array:
        return self.running(curve) if self.by_velocity else curve / (2 * self.dimensions)

    def _read(self, prepared: Array, window: Window) -> Array:
        return mean_in(prepared, window) if self.by_velocity else slope_in(self.lags, prepared, window)
