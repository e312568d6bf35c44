"""Scattering weights of species, for totals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from scipy import constants

from mdflow._errors import InputError, warn
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.model._scatterers import Scatterer, scatterers_of
from mdflow.model._species import Species
from mdflow.model._unit_table import Unit

Weights: TypeAlias = Mapping[Any, float] | str | None
OfWaveNumber: TypeAlias = Callable[[Any], Array]

# |<b>|^2 / <|b|^2> below which a mixture counts as null. Light water has 0.015.
_NULL = 1e-3
# An imaginary part below this share of the largest length changes a total by under 1e-5 of its self part.
_NEGLIGIBLE_ABSORPTION = 3e-3


@dataclass(frozen=True, eq=False)
class Weighting:
    """What a `weights` argument gives each species. With wave numbers `k`, arrays have shape (*k.shape, species)."""

    traj: xr.Dataset
    species: Species
    weights: Weights

    def collective(self, k: Array | None = None) -> Array:
        """c_a b_a / <b>, for `total`. They are complex where an absorber makes b so."""
        return self._collective(by_k=k is not None)(k)

    def collective_by_k(self) -> OfWaveNumber:
        """`collective` as a function that is small enough to go to tasks."""
        return self._collective(by_k=True)

    def incoherent(self, k: Array | None = None) -> Array:
        """c_a b_a^2 / <b^2>, so that the total of a quantity of single atoms is sum_a w_a X_a."""
        squares = self.lengths(coherent=False, k=k) ** 2 * self.species.fractions
        if not squares.any(axis=-1).all():
            raise InputError("every species has an incoherent weight of zero, so the total cannot be normalised")
        return squares / squares.sum(axis=-1, keepdims=True)

    def lengths(self, *, coherent: bool, k: Array | None = None) -> Array:
        """b itself. Neutron lengths are in fm, and form factors in electrons."""
        return _lengths(self.traj, self.species, self.weights, coherent=coherent, by_k=k is not None)(k)

    def _collective(self, by_k: bool) -> OfWaveNumber:
        return _collective_of(_lengths(self.traj, self.species, self.weights, coherent=True, by_k=by_k), self.species)

    @staticmethod
    def total(partials: Array, weights: Array) -> Array:
        """The sum of Re(w_a w_b*) X_ab over the last two axes. Species without weight add nothing, even if NaN."""
        products = (weights[..., :, None] * weights[..., None, :].conj()).real
        return np.asarray((np.where(products != 0, partials, 0) * products).sum(axis=(-2, -1)))

    @staticmethod
    def real_parts(weights: Array) -> list[Array]:
        """Real weights whose totals add up to that of the given ones."""
        parts = [weights.real, weights.imag] if weights.dtype.kind == "c" else [weights]
        return [np.ascontiguousarray(part) for part in parts]


def _collective_of(lengths: OfWaveNumber, species: Species) -> OfWaveNumber:
    at_zero = lengths(np.zeros(()))
    mean_square = np.abs(at_zero) ** 2 @ species.fractions
    if mean_square == 0:
        raise InputError("the weights are all zero, so the total cannot be normalised")
    if abs(at_zero @ species.fractions) ** 2 >= _NULL * mean_square:
        return partial(_collective, lengths, species.fractions, None)
    warn(
        "the weights average to about zero, as in a null-scattering mixture, so totals are divided by <b^2> and not "
        "by <b>^2: S_total then tends to 1 at large k, and g_total to 0 at large r"
    )
    return partial(_collective, lengths, species.fractions, np.sqrt(mean_square))


def _collective(lengths: OfWaveNumber, fractions: Array, scale: float | None, k: Array | None) -> Array:
    shares = lengths(k) * fractions
    return shares / (shares.sum(axis=-1, keepdims=True) if scale is None else scale)


def _lengths(traj: xr.Dataset, species: Species, weights: Weights, *, coherent: bool, by_k: bool) -> OfWaveNumber:
    if weights is None:
        return partial(_constant, np.where(species.is_site, 0.0, 1.0))
    if isinstance(weights, Mapping):
        sites = {name: 0.0 for name, is_site in zip(species.names, species.is_site, strict=True) if is_site}
        return partial(_constant, species.per_species("weights", {**sites, **weights}))
    if not isinstance(weights, str) or weights not in ("neutron", "xray"):
        raise InputError(f"weights must be a mapping from species to numbers, 'neutron' or 'xray', not {weights!r}")
    if weights == "neutron":
        return partial(_constant, _neutron_lengths(scatterers_of(traj, species, neutrons=True), coherent))
    if not by_k:
        raise InputError("X-ray weights depend on k, which this quantity does not: give a mapping, such as of Z")
    scatterers, unit = scatterers_of(traj, species, neutrons=False), unit_of(traj["position"])
    if (metres := Unit.of("length").size_of(unit)) is None:
        raise InputError(
            f"X-ray form factors need lengths in a unit such as angstrom or nm, but positions are in {unit!r}: "
            "pass units= when opening the trajectory, or give the weights as a mapping"
        )
    return partial(_form_factors, scatterers, constants.angstrom / metres)


def _constant(lengths: Array, k: Array | None) -> Array:
    return lengths if k is None else np.broadcast_to(lengths, (*np.shape(k), lengths.size))


def _neutron_lengths(scatterers: list[Scatterer], coherent: bool) -> Array:
    if not coherent:
        return np.array([one.incoherent_length() for one in scatterers])
    lengths = np.array([one.coherent_length() for one in scatterers])
    return lengths if np.abs(lengths.imag).max() > _NEGLIGIBLE_ABSORPTION * np.abs(lengths).max() else lengths.real


def _form_factors(scatterers: list[Scatterer], angstrom: float, k: Array) -> Array:
    """`angstrom` is in the trajectory's unit of length."""
    per_angstrom = np.asarray(k, np.float64) * angstrom
    return np.stack([one.form_factor(per_angstrom) for one in scatterers], axis=-1)
