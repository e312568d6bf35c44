"""The integral behind the local pair entropy."""

import numpy as np

from mdflow._types import Array
from mdflow.kernels._policy import kernel

# Beyond this many widths, a Gaussian is below the rounding of its peak.
_REACH = 8.5

# Bins between two exact values of a Gaussian. Those in between come from products, whose errors add up.
_RUN = 64


@kernel
def entropy_integrals(offsets: Array, distances: Array, widths: Array, step: float, ideal: Array) -> Array:
    """For each span of bonds, the trapezoid integral of n ln(n / ideal) - n + ideal over the bin centres.

    n is the sum of a unit Gaussian at each distance, and `ideal` the neighbours per length in an ideal gas.
    """
    integrals, density = np.empty(offsets.size - 1), np.empty(ideal.size)
    for k in range(integrals.size):
        for place in range(density.size):
            density[place] = 0.0
        for bond in range(offsets[k], offsets[k + 1]):
            peak, pace = distances[bond] / step - 0.5, step / widths[bond]
            low, high = int(np.ceil(max(peak - _REACH / pace, 0.0))), int(min(peak + _REACH / pace + 1, density.size))
            slowing = np.exp(-pace * pace)
            for start in range(low, high, _RUN):
                t = (start - peak) * pace
                value, ratio = (
                    np.exp(-0.5 * t * t) / (np.sqrt(2 * np.pi) * widths[bond]),
                    np.exp(-(t + 0.5 * pace) * pace),
                )
                for place in range(np.uint64(start), np.uint64(min(start + _RUN, high))):
                    density[place] += value
                    value, ratio = value * ratio, ratio * slowing
        total = 0.0
        for place in range(density.size):
            n = density[place]
            term = ideal[place] + (n * (np.log(n / ideal[place]) - 1) if n > 0 else 0.0)
            total += term if 0 < place < density.size - 1 else 0.5 * term
        integrals[k] = total * step
    return integrals
