"""Pair potentials, as the first two derivatives of U = epsilon u(r / sigma)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mdflow._checks import one_of, positive
from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.model import FieldLike, Species

ByPair: TypeAlias = float | Mapping[Any, float]

# From x = r / sigma to u'(x) and u''(x).
Derivatives: TypeAlias = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Potential:
    """The base of `LennardJones`, `InversePower`, `Hertz`, `PairFunction` and `FiniteDifferences`."""


@dataclass(frozen=True, eq=False)
class PairTable:
    """A pair potential for the species of one trajectory. Arrays are symmetric, over (species, species)."""

    epsilon: Array
    sigma: Array
    cutoff: Array
    shift: bool
    functions: tuple[Derivatives, ...]
    function_of: Array  # the place in `functions`

    def derivatives(self, distance: Array, a: Array, b: Array, scale: Array | float) -> tuple[Array, Array]:
        """U'(r) and U''(r) of pairs within the cutoff. `scale` multiplies each pair's sigma and cutoff."""
        sigma = self.sigma[a, b] * scale
        x, which = distance / sigma, self.function_of[a, b]
        slope, curvature = np.empty((2, x.size))
        for number, function in enumerate(self.functions):
            chosen = slice(None) if len(self.functions) == 1 else which == number
            slope[chosen], curvature[chosen] = function(x[chosen])
        if self.shift:
            slope -= self._slope_at_cutoff()[a, b]
        unit = self.epsilon[a, b] / sigma
        return slope * unit, curvature * unit / sigma

    def _slope_at_cutoff(self) -> Array:
        x, slope = self.cutoff / self.sigma, np.empty(self.sigma.shape)
        for number, function in enumerate(self.functions):
            slope[self.function_of == number] = function(x[self.function_of == number])[0]
        return slope


@dataclass(frozen=True, kw_only=True, eq=False)
class PairPotential(Potential, ABC):
    """What all pair potentials share."""

    epsilon: ByPair = 1.0
    sigma: ByPair = 1.0
    diameters: FieldLike | None = None
    nonadditivity: float = 0.0

    def __post_init__(self) -> None:
        if positive("nonadditivity", self.nonadditivity, allow_zero=True) and self.diameters is None:
            raise InputError("nonadditivity needs diameters")

    @abstractmethod
    def _range(self) -> tuple[ByPair, bool]:
        """The cutoff, and whether the force is shifted to zero there."""

    @abstractmethod
    def _derivatives(self, x: Array) -> tuple[Array, Array]: ...

    def _functions(self, species: Species, reach: Array) -> tuple[tuple[Derivatives, ...], Array]:
        return (self._derivatives,), np.zeros(reach.shape, np.int64)

    def _table(self, species: Species) -> PairTable:
        cutoff, shift = self._range()
        one_of("shift", shift, (True, False))
        epsilon = _symmetric(species, "epsilon", self.epsilon)
        lengths = {
            name: _symmetric(species, name, given) for name, given in [("sigma", self.sigma), ("cutoff", cutoff)]
        }
        for name, values in lengths.items():
            positive(name, float(values.min()))
        functions = self._functions(species, lengths["cutoff"] / lengths["sigma"])
        return PairTable(epsilon, lengths["sigma"], lengths["cutoff"], shift, *functions)


def _symmetric(species: Species, name: str, value: ByPair) -> Array:
    table = species.per_pair(name, value)
    if (table != table.T).any():
        a, b = (species.names[code] for code in np.argwhere(table != table.T)[0])
        raise InputError(f"{name} differs between the pairs {(a, b)} and {(b, a)}: give only one of them")
    return table


@dataclass(frozen=True, kw_only=True, eq=False)
class _Truncated(PairPotential):
    cutoff: ByPair
    shift: bool = False

    def _range(self) -> tuple[ByPair, bool]:
        return self.cutoff, self.shift


@dataclass(frozen=True, kw_only=True, eq=False)
class LennardJones(_Truncated):
    """U = 4 epsilon ((sigma / r)^12 - (sigma / r)^6), for r below the cutoff.

    Attributes:
        epsilon: The depth of the well: a number, or a mapping from pairs of species such as ("1", "2").
        sigma: The distance at which U is zero: a number, or by pair.
        cutoff: A distance, not a multiple of sigma: a number, or by pair.
        shift: Subtract a linear term that takes the energy and the force to zero at the cutoff, as LAMMPS's
            lj/smooth/linear does. Leave it False for a shift of the energy alone, which changes no mode.
        diameters: One for each atom, or the name of a variable of the trajectory. Each pair's sigma and cutoff are
            then multiplied by (d_i + d_j) / 2 (1 - nonadditivity |d_i - d_j|).
        nonadditivity: See `diameters`.
    """

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        inverse_square = 1 / (x * x)
        sixth = inverse_square * inverse_square * inverse_square
        return sixth * (24 - 48 * sixth) / x, sixth * (624 * sixth - 168) * inverse_square


@dataclass(frozen=True, kw_only=True, eq=False)
class InversePower(_Truncated):
    """U = epsilon (sigma / r)^exponent, for r below the cutoff.

    Attributes:
        exponent: A number above 0. The other attributes are those of `LennardJones`.
    """

    exponent: float = 12.0

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("exponent", self.exponent)

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        slope = -self.exponent * x ** (-self.exponent - 1.0)
        return slope, -(self.exponent + 1) * slope / x


@dataclass(frozen=True, kw_only=True, eq=False)
class Hertz(PairPotential):
    """U = epsilon / exponent (1 - r / sigma)^exponent, for r below sigma.

    Attributes:
        exponent: A number above 1: 2.5 for Hertzian spheres, 2 for harmonic ones. `epsilon`, `sigma`, `diameters`
            and `nonadditivity` are as for `LennardJones`.
    """

    exponent: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if positive("exponent", self.exponent) <= 1:
            raise InputError(f"exponent must be above 1, so that the force vanishes at contact, not {self.exponent}")

    def _range(self) -> tuple[ByPair, bool]:
        return self.sigma, False

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        overlap = 1 - x
        return -(overlap ** (self.exponent - 1)), (self.exponent - 1) * overlap ** (self.exponent - 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class PairFunction(_Truncated):
    """U = epsilon u(r / sigma) for a function u of your own, for r below the cutoff.

    Attributes:
        derivatives: Takes an array of x = r / sigma and returns the two arrays u'(x) and u''(x). It may be a mapping
            from pairs of species to such functions. The other attributes are those of `LennardJones`.
    """

    derivatives: Derivatives | Mapping[Any, Derivatives]

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        assert not isinstance(self.derivatives, Mapping)
        return self.derivatives(x)

    def _functions(self, species: Species, reach: Array) -> tuple[tuple[Derivatives, ...], Array]:
        if isinstance(self.derivatives, Mapping):
            distinct = list({id(function): function for function in self.derivatives.values()}.values())
            places = {pair: distinct.index(function) for pair, function in self.derivatives.items()}
            functions, which = tuple(distinct), _symmetric(species, "derivatives", places).astype(np.int64)
        else:
            functions, which = super()._functions(species, reach)
        for number in np.unique(which):
            _check_derivatives(functions[number], reach[which == number].min())
        return functions, which


def _check_derivatives(function: Derivatives, reach: float) -> None:
    """Catch a function that returns other things, such as the energy and the force, or has a slip in it."""
    x, step = reach * np.linspace(0.41, 0.99, 30), 1e-6 * reach
    try:
        with np.errstate(all="ignore"):
            (below, _), (_, curvature), (above, _) = (function(x + shift) for shift in (-step, 0, step))
            numerical, curvature = np.broadcast_arrays((above - below) / (2 * step), curvature, x)[:2]
    except (TypeError, ValueError) as error:
        raise InputError(f"derivatives must take an array x and return the arrays u'(x) and u''(x): {error}") from error
    wrong = np.abs(numerical - curvature) > 1e-3 * np.abs(curvature) + 1e-7 * np.abs(above) / reach
    if wrong.sum() > 3:  # a piecewise function may have a few kinks
        k = wrong.argmax()
        raise InputError(
            f"derivatives must return u'(x) and u''(x), but at x = {x[k]:.4g} its second value is {curvature[k]:.6g} "
            f"and the slope of its first is {numerical[k]:.6g}"
        )
