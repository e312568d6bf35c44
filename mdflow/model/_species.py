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
from mdflow.kernels._stays import count_codes
from mdflow.model._membership import Membership
from mdflow.model._residues import Residues


@dataclass(frozen=True, eq=False)
class Species:
    """The species present in a trajectory, in the order that results list them.

    Attributes:
        names: The names, with numbers in numerical order.
        codes: For each atom, the index of its species in `names`. Where species change they are over (time, atom),
            and -1 for an atom that is left out of a frame.
        counts: The number of atoms of each species. Where species change it is NaN: add up `counted` instead.
        sites: The species that are massless sites, such as that of TIP4P. Totals and densities leave them out.
    """

    names: tuple[str, ...]
    codes: xr.DataArray
    counts: Array
    sites: tuple[str, ...] = ()

    @classmethod
    def of(cls, traj: xr.Dataset | xr.DataArray, *, changing: bool = False) -> Species:
        """The species of a trajectory or of a per-atom field. Atoms without a label are species "1".

        `changing` says that the caller can deal with species that change from frame to frame. Without it they are
        refused; or, where only types swap, those of the first frame are given with a warning.
        """
        if Membership.changes(traj) and changing:
            return cls._by_frame(traj)
        if not Membership.only_types_change(traj):
            Membership.refuse(traj, "this analysis needs the same atoms, of the same species, in every frame")
        if "species" in traj.coords and Membership.BY_FRAME in traj["species"].attrs and not Membership.changes(traj):
            warn(
                "these data have lost the coordinates that chose or regrouped their atoms frame by frame, as in "
                "arithmetic between different frames, so all atoms count under their own species: subtract a single "
                "frame with .reset_coords(drop=True)"
            )
        if "species" in traj.coords and "taken_from" in traj["species"].attrs:
            warn("atoms change type during this run, but are grouped by their species in the first frame")
        species = cls._by_label(traj)
        massless = np.bincount(species.codes.values, _is_massless(traj))
        _warn_of_sites(
            [name for name, n, all_ in zip(species.names, massless, species.counts, strict=True) if 0 < n < all_]
        )
        return species

    @classmethod
    def _by_label(cls, traj: xr.Dataset | xr.DataArray) -> Species:
        labels = traj["species"].values if "species" in traj.coords else np.array("1")
        codes, found = _factorized(np.broadcast_to(labels, traj.sizes["atom"]))
        names = sorted({str(name) for name in found}, key=natural_key)
        if "species" in traj.coords and {*names} <= {*(order := Membership.names_of(traj["species"]))}:
            names = sorted(names, key=order.index)
        rank = {name: index for index, name in enumerate(names)}
        codes = np.array([rank[str(name)] for name in found], np.int64)[codes]
        counts = np.bincount(codes)
        massless = np.bincount(codes, _is_massless(traj))
        sites = [name for name, is_site in zip(names, massless == counts, strict=True) if is_site]
        return cls(tuple(names), xr.DataArray(codes, dims="atom"), counts, tuple(sites) if sites != names else ())

    @classmethod
    def _by_frame(cls, traj: xr.Dataset | xr.DataArray) -> Species:
        if Membership.CODE in traj.coords:
            names, codes, sites = Membership.names_of(traj[Membership.CODE]), traj[Membership.CODE].variable, ()
            if not names:
                raise InputError(f"{Membership.CODE} has lost its attribute {Membership.NAMES!r}: regroup again")
            if Membership.REGROUPED in codes.attrs and 0 < np.count_nonzero(_is_massless(traj)) < traj.sizes["atom"]:
                warn("the classes hold massless sites, which count as atoms: select the real atoms first")
        else:
            fixed = cls.of(Membership.without(traj, Membership.BY_ATOM))  # type: ignore[type-var]
            names, sites = fixed.names, fixed.sites  # type: ignore[assignment]
            codes = fixed.codes.variable.astype(Membership.code_type(len(names)))
        codes = Membership.masked(traj, codes, len(names))
        if "time" not in codes.dims:  # a single frame was taken
            codes = codes.compute().set_dims({"time": traj.sizes.get("time", 1), "atom": traj.sizes["atom"]})
        return cls(names, xr.DataArray(codes.transpose("time", "atom")), np.full(len(names), np.nan), sites)

    @property
    def changes(self) -> bool:
        """Whether `codes` differ from frame to frame."""
        return "time" in self.codes.dims

    @staticmethod
    def in_row(codes: Array, row: int) -> Array:
        """A tile's codes in one of its rows, whether they change or not."""
        return codes if codes.ndim == 1 else codes[row].astype(np.int64)

    @staticmethod
    def members(codes: Array, row: int) -> tuple[Array | slice, Array]:
        """The atoms that have a species in one row of a tile, as an index, and their codes."""
        own = Species.in_row(codes, row)
        chosen = slice(None) if codes.ndim == 1 or own.min() >= 0 else np.flatnonzero(own >= 0)
        return chosen, own[chosen]

    @staticmethod
    def counted(codes: Array, species: int) -> Array:
        """From codes (rows, atoms), the atoms of each species in each row: (rows, species)."""
        return count_codes(np.ascontiguousarray(codes), species)

    @staticmethod
    def without_sites(traj: xr.Dataset) -> xr.Dataset:
        """The trajectory less its massless sites, for quantities that are not resolved by species."""
        species = Species.of(Membership.dropped(traj))
        return traj.isel(atom=np.flatnonzero(~species.is_site[species.codes.values])) if species.sites else traj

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
        if self.changes:
            raise InputError("species change from frame to frame, so the number of atoms is not known beforehand")
        return int(self.counts[~self.is_site].sum())

    def index(self, name: object) -> int:
        """The place of a species in `names`."""
        if str(name) not in self.names:
            raise InputError(f"unknown species {str(name)!r:.80}: the trajectory has {listing(self.names)}")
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


def _warn_of_sites(mixed: list[str]) -> None:
    if mixed:
        warn(f"species {listing(mixed)} holds atoms and massless sites, which count as atoms: name them apart")


def _factorized(labels: Array) -> tuple[Array, Array]:
    """A code for each label, and the label of each code. Text goes letter by letter, which makes no Python objects."""
    if labels.dtype.kind != "U" or not labels.size:
        return pd.factorize(labels.astype(object), use_na_sentinel=False)
    codes = np.zeros(labels.size, np.int64)
    for letters in np.array(labels).view(np.uint32).reshape(labels.size, -1).T:
        if letters.any():
            codes = pd.factorize(codes << 32 | letters)[0]
    places = np.empty(codes.max() + 1, np.int64)
    places[codes] = np.arange(codes.size)
    return codes, labels[places]


def _is_massless(traj: xr.Dataset | xr.DataArray) -> Array:
    """By the masses or, without those, by the names that water models use."""
    if "mass" in traj.coords and traj["mass"].dims == ("atom",):
        return np.asarray(traj["mass"].values == 0)
    if not all(name in traj.coords and traj[name].dims == ("atom",) for name in ("name", "residue")):
        return np.zeros(traj.sizes["atom"], bool)
    places, pairs = pd.MultiIndex.from_arrays([traj["name"].values, traj["residue"].values]).factorize()
    return np.array([Residues.is_massless_site(str(name), str(residue)) for name, residue in pairs])[places]


def _number(argument: str, value: Any) -> float:
    try:
        if np.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{argument} must hold finite numbers, not {value!r:.80}")
