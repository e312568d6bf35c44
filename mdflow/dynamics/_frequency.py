"""Frequency axes and window functions, for all spectra."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import xarray as xr
from scipy import constants

from mdflow._checks import one_of
from mdflow._errors import InputError
from mdflow._labels import power
from mdflow._types import Array
from mdflow.model import Unit

FrequencyUnit: TypeAlias = Literal["cyclic", "angular", "THz", "cm^-1", "meV"]
Window: TypeAlias = Literal["hann", "hamming", "blackman", "bartlett", "welch"]

# What one cycle per second is in each unit, and what the axis is then called.
_PER_HERTZ = {
    "THz": (1e-12, "frequency"),
    "cm^-1": (1 / (100 * constants.c), "wavenumber"),
    "meV": (1e3 * constants.h / constants.e, "energy"),
}

_COSINE_TERMS = {"hann": (0.5, 0.5), "hamming": (0.54, 0.46), "blackman": (0.42, 0.5, 0.08)}


@dataclass(frozen=True)
class FrequencyAxis:
    """`scale` is one cycle per unit of time, in the units of the axis. A density along the axis is divided by it."""

    scale: float
    units: str
    inverse_units: str
    long_name: str

    @classmethod
    def of(cls, unit: FrequencyUnit, time_unit: str) -> "FrequencyAxis":
        one_of("frequency_unit", unit, get_args(FrequencyUnit))
        if unit == "cyclic":
            return cls(1.0, f"1/{time_unit}", time_unit, "frequency")
        if unit == "angular":
            return cls(2 * math.pi, f"rad/{time_unit}", f"{time_unit}/rad", "angular frequency")
        if (seconds := Unit.of("time").size_of(time_unit)) is None:
            raise InputError(
                f"frequencies in {unit} need times in a unit such as fs or ps, but they are in {time_unit!r}: "
                "open the trajectory with units= and timestep= or dt=, or choose 'cyclic' or 'angular'"
            )
        per_hertz, long_name = _PER_HERTZ[unit]
        return cls(per_hertz / seconds, unit, "cm" if unit == "cm^-1" else power(unit, -1), long_name)

    def coordinate(self, values: Array) -> xr.Variable:
        """The `frequency` coordinate, from values in the units of the axis."""
        angular = "true" if self.units.startswith("rad/") else "false"
        return xr.Variable("frequency", values, {"units": self.units, "long_name": self.long_name, "angular": angular})

    def density_units(self, units: str) -> str:
        """The units of a quantity per unit of the axis."""
        return units if units == "unknown" else self.inverse_units if units == "1" else f"{units} {self.inverse_units}"


def window_values(window: Window | None, places: Array) -> Array:
    """A window that is 1 at place 0, and ends at -1 and 1. Places need not be evenly spaced."""
    one_of("window", window, (None, *get_args(Window)))
    if window is None:
        return np.ones(places.size)
    if window in _COSINE_TERMS:
        return np.cos(np.pi * np.outer(places, range(len(_COSINE_TERMS[window])))) @ _COSINE_TERMS[window]
    return 1 - np.abs(places) ** (1 if window == "bartlett" else 2)
