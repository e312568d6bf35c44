"""The species of a trajectory's atoms, and parameters given by species or by pair."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdflow._errors import InputError, listing, warn
from mdflow._labels import natural_key
from mdflow._types import Array
from mdflow.model._residues import Residues


@dataclass(frozen=True, eq=False)
class Species:
    """The species present in a trajectory, in the order that results list them.

    Attributes:
        names: The names, with numbers in numerical order.
        codes: For each atom, the index of its species in `names`.
        counts: The number of atoms of each species.
        sites: The species that are massless sites, such as that of TIP4P. Totals and densities leave them out.
    """

    names: tuple[str, ...]
    codes: xr.DataArray
    counts: Array
    sites: tuple[str, ...] = ()

    @classmethod
    def of(cls, traj: xr.Dataset | xr.DataArray) -> Species:
        """The species of a trajectory or of a per-atom field. Atoms without a label are species "1"."""
        if "species" in traj.coords and "taken_from" in traj["species"].attrs:
            warn("atoms change type during this run, but are grouped by their species in the first frame")
        labels = traj["species"].values if "species" in traj.coords else np.array("1")
        codes, found = pd.factorize(np.broadcast_to(labels, traj.sizes["atom"]).astype(object), use_na_sentinel=False)
        names = sorted({str(name) for name in found}, key=natural_key)
        rank = {name: index for index, name in enumerate(names)}
        codes = np.array([rank[str(name)] for name in found], np.int64)[codes]
        counts = np.bincount(codes)
        massless = np.bincount(codes, _is_massless(traj))
        if mixed := [name for name, some, all_ in zip(names, massless, counts, strict=True) if 0 < some < all_]:
            warn(f"species {listing(mixed)} holds atoms and massless sites, which count as atoms: name them apart")
        sites = [name for name, is_site in zip(names, massless == counts, strict=True) if is_site]
        return cls(tuple(names), xr.DataArray(codes, dims="atom"), counts, tuple(sites) if sites != names else ())

    def __len__(self) -> int:
        return len(self.names)

    @property
    def fractions(self) -> Array:
        """The number of each species, over that of all `atoms`."""
        return self.counts / self.atoms

    @property
    def is_site(self) -> Array:
        """For each species, whether it is among the `sites`."""
        return np.array([name in self.sites for name in self.names])

    @property
    def atoms(self) -> int:
        """The number of atoms, without massless sites."""
        return int(self.counts[~self.is_site].sum())

    def index(self, name: object) -> int:
        """The place of a species in `names`."""
        if str(name) not in self.names:
            raise InputError(f"unknown species {str(name)!r}: the trajectory has {listing(self.names)}")
        return self.names.index(str(name))

    def per_species(self, argument: str, value: float | Mapping[Any, float]) -> Array:
        """One number for each species, from a number or a mapping. `argument` names it in errors."""
        if not isinstance(value, Mapping):
            return np.full(len(self), _number(argument, value))
        given = {str(name): number for name, number in value.items()}
        if missing := [name for name in self.names if name not in given]:
            raise InputError(
                f"{argument} has no value for species {listing(missing)}: it names {listing(given)}, "
                f"and the trajectory has {listing(self.names)}"
            )
        return np.array([_number(argument, given[name]) for name in self.names])

    def per_pair(self, argument: str, value: float | Mapping[Any, float]) -> Array:
        """One number for each ordered pair. A mapping's entry (a, b) also serves (b, a), unless that has its own."""
        if not isinstance(value, Mapping):
            return np.full((len(self), len(self)), _number(argument, value))
        if not all(isinstance(key, tuple) and len(key) == 2 for key in value):
            raise InputError(f"{argument} must map pairs of species, such as ('1', '2'), to numbers")
        given = {(str(a), str(b)): number for (a, b), number in value.items()}
        given = {(b, a): number for (a, b), number in given.items()} | given
        for pair in ((a, b) for a in self.names for b in self.names):
            if pair not in given:
                raise InputError(f"{argument} has no value for the pair {pair}; the species are {listing(self.names)}")
        return np.array([[_number(argument, given[a, b]) for b in self.names] for a in self.names])


def _is_massless(traj: xr.Dataset | xr.DataArray) -> Array:
    """By the masses or, without those, by the names that water models use."""
    if "mass" in traj.coords and traj["mass"].dims == ("atom",):
        return np.asarray(traj["mass"].values == 0)
    if not all(name in traj.coords and traj[name].dims == ("atom",) for name in ("name", "residue")):
        return np.zeros(traj.sizes["atom"], bool)
    places, pairs = pd.MultiIndex.from_arrays([traj["name"].values, traj["residue"].values]).factorize()
    return np.array([Residues.is_massless_site(str(name), str(residue)) for name, residue in pairs])[places]


def without_sites(traj: xr.Dataset) -> xr.Dataset:
    """For quantities that are not resolved by species."""
    species = Species.of(traj)
    return traj.isel(atom=np.flatnonzero(~species.is_site[species.codes.values])) if species.sites else traj


def _number(argument: str, value: Any) -> float:
    try:
        if np.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{argument} must hold finite numbers, not {value!r}")
