"""Radial bins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mdflow._checks import MOST_BINS, positive, whole
from mdflow._errors import InputError
from mdflow._labels import bin_centres
from mdflow._types import Array
from mdflow.model._cell import Cells


@dataclass(frozen=True, eq=False)
class Shells:
    """Equal bins in the distance, closed on the left.

    Attributes:
        edges: One more than there are bins.
    """

    edges: Array

    @classmethod
    def between(cls, r_min: float, r_max: float, bins: int) -> Shells:
        """From checked arguments."""
        r_min, r_max = positive("r_min", r_min, allow_zero=True), positive("r_max", r_max)
        if r_min >= r_max:
            raise InputError(f"r_min ({r_min:g}) must be below r_max ({r_max:g})")
        return cls(np.linspace(r_min, r_max, whole("bins", bins, most=MOST_BINS) + 1))

    @classmethod
    def within(cls, cells: Cells, r_min: float, r_max: float | None, bins: int) -> Shells:
        """Bins of pair distances, which end where an atom could have two images in range."""
        if r_max is None:
            r_max = cells.half_width(periodic_only=False)
        elif positive("r_max", r_max) > (limit := cells.half_width()) * (1 + 1e-12):
            raise InputError(
                f"r_max = {r_max:g} is beyond {limit:.10g}, half the smallest perpendicular width of the cell"
            )
        return cls.between(r_min, r_max, bins)

    def volumes(self, dimensions: int) -> Array:
        """The exact volume of each shell."""
        ball = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)
        return ball * np.diff(self.edges**dimensions)

    def coordinate(self, units: str) -> xr.Variable:
        """The bin centres."""
        return xr.Variable("r", bin_centres(self.edges), {"units": units, "long_name": "distance"})

    @property
    def parameters(self) -> dict[str, float]:
        """What a result should record."""
        return {"r_min": float(self.edges[0]), "r_max": float(self.edges[-1]), "bins": self.edges.size - 1}
