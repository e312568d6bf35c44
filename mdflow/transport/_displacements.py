"""Square displacements for diffusion: in any frame of reference, as a tensor, and by groups of atoms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, get_args

import numpy as np
import xarray as xr

from mdflow._errors import InputError, listing, warn
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.dynamics import Reference
from mdflow.engine import Followed, InputSpec, Observable, Paths, Quantity, Sampling, Tile
from mdflow.model import CellMotion, Membership, Species, check_finite, masses_of, select, warn_if_unweighted
from mdflow.transport._currents import by_species, weighted_sums
from mdflow.transport._reach import GROUPED, groups_of

ReferenceOrSelection: TypeAlias = Reference | Mapping[str, Any] | xr.Dataset

AXES = ("dimension_a", "dimension_b")


def reference_atoms(traj: xr.Dataset, reference: ReferenceOrSelection, words: tuple[str, ...]) -> Array | None:
    """Which atoms make up a reference that is a selection; None for one of `words`."""
    if isinstance(reference, str) and reference in words:
        return None
    if isinstance(reference, Mapping) and not isinstance(reference, xr.Dataset):
        try:
            reference = select(traj, **reference)
        except TypeError as error:
            raise InputError(f"reference takes the arguments of select: {error}") from None
    if not isinstance(reference, xr.Dataset) or "atom" not in reference.indexes:
        raise InputError(
            f"reference must be one of {listing(words)}, or a selection: select(traj, species='O') or "
            f"{{'species': 'O'}}, not {reference!r:.80}"
        )
    Membership.refuse(reference, "the centre of a reference jumps unless it keeps its atoms")
    if not np.isin(reference["atom"].values, traj["atom"].values).all() or not reference.sizes["atom"]:
        raise InputError("the reference's atoms must be among the trajectory's: pass it whole, and select afterwards")
    return np.isin(traj["atom"].values, reference["atom"].values)


def described(reference: ReferenceOrSelection) -> Any:
    """What a result records."""
    return f"{reference.sizes['atom']} selected atoms" if isinstance(reference, xr.Dataset) else reference


def _centers(traj: xr.Dataset, species: Species, reference: ReferenceOrSelection) -> Array | None:
    """Each atom's weight in the centre that each species is seen from: (1 or species, atoms)."""
    whole = Membership.dropped(traj)
    chosen = reference_atoms(whole, reference, get_args(Reference))
    if chosen is None and reference == "lab":
        return None
    if chosen is None and (reference == "species" or Membership.PRESENT in traj.coords):
        Membership.refuse(
            traj,
            f"the centre of {'the system' if reference == 'system' else 'a species'} jumps unless it keeps its atoms",
        )
    masses = masses_of(whole)
    masses = np.ones(traj.sizes["atom"]) if masses is None else masses
    if chosen is not None:
        members = chosen[None]
        if chosen.sum() == 1:
            warn("the reference is one atom, whose own motion adds to that of all others")
    elif reference == "system":
        warn_if_unweighted(whole, Species.of(whole) if species.changes else species)
        members = np.ones((1, masses.size))
    else:
        members = by_species(species, np.ones(masses.size))
    weights = np.where((members @ masses > 0)[:, None], members * masses, members)  # massless sites count alike
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Displacements:
    """Gives `msd[lag, species]`, with `tensor` also `products` over two more axes, and `members` if they change."""

    traj: xr.Dataset
    species: Species
    position: InputSpec
    centers: Array | None
    tensor: bool
    stay: bool
    keep_blocks: bool
    parameters: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        traj: xr.Dataset,
        species: Species,
        reference: ReferenceOrSelection,
        cell_motion: CellMotion,
        start: int,
        *,
        tensor: bool,
        stay: bool,
        keep_blocks: bool,
    ) -> "Displacements":
        paths, centers = Paths.of(traj, cell_motion, start), _centers(traj, species, reference)
        parameters = {"reference": described(reference), "cell_motion": paths.scheme, "stay": stay or None}
        return cls(traj, species, paths.position, centers, tensor, stay, keep_blocks, parameters)

    def shares(self, groups: int) -> Array:
        """Each group's share of the atoms of each species: (species, group)."""
        atoms = np.bincount(self._codes(groups), minlength=len(self.species) * groups).reshape(-1, groups)
        return atoms / self.species.counts[:, None]

    def over(self, sampling: Sampling, groups: int) -> xr.Dataset:
        inputs = {"position": self.position, **Followed.inputs(self.traj, self.species, self.stay)}
        if groups > 1:
            inputs["species"] = xr.DataArray(self._codes(groups), dims="atom")
        if self.centers is not None:
            inputs["centers"] = weighted_sums(Membership.dropped(self.traj), self.position, self.centers, sampling)
        area, axes = power(unit_of(self.traj["position"]), 2), self.traj["dimension"].values.tolist()
        quantities = {"msd": Quantity(("lag", "species"), area)}
        if self.tensor:
            quantities["products"] = Quantity(("lag", "species", *AXES), area)
        if self.species.changes:
            quantities["members"] = Followed.MEMBERS
        if groups > 1:
            quantities[GROUPED] = Quantity(("lag", "species", "group", "entry"), area)
        coords = {"species": list(self.species.names), "dimension": axes, **dict.fromkeys(AXES, axes)}
        coords |= {"group": range(groups), "entry": range(1 + self.tensor * len(axes) ** 2)} if groups > 1 else {}
        return Observable(
            name="diffusion",
            inputs=inputs,
            split="atom",
            shares_seats=True,
            accumulate=partial(_squares, species=len(self.species), groups=groups, tensor=self.tensor),
            finish=partial(_per_atom, atoms=self.species.counts, axes=len(axes) * self.tensor),
            quantities=quantities,
            coords=coords,
            parameters=self.parameters,
        ).over(sampling, keep_blocks=self.keep_blocks)

    def _codes(self, groups: int) -> Array:
        codes = self.species.codes.values.astype(np.int64)
        return codes * groups + groups_of(self.traj, codes, groups)


def _squares(tile: Tile, species: int, groups: int, tensor: bool) -> dict[str, Array]:
    """Sums (lags, species, groups, columns). A tensor's columns are the squares of x_a + x_b, for a <= b."""
    vectors, codes = tile["position"], tile["species"]
    if "centers" in tile:
        centers = tile["centers"]
        vectors = vectors - (centers if centers.shape[1] == 1 else centers[:, codes // groups])
    if tensor:
        a, b = np.triu_indices(vectors.shape[2])
        vectors = np.add(vectors[..., a], vectors[..., b], dtype=np.float64)
    sums = Followed.sums(tile, Tile.square_differences, vectors, species * groups, summed=not tensor)
    if not np.isfinite(sums).all():
        check_finite(tile["position"], tile.frames)
    members = {"members": Followed.counted(tile, species)} if codes.ndim == 2 else {}
    return {"sums": sums.reshape(len(sums), species, groups, -1), **members}


def _per_atom(means: dict[str, Array], atoms: Array, axes: int) -> dict[str, Array]:
    atoms = means.get("members", atoms)
    entries = means["sums"] / np.where(atoms > 0, atoms, np.nan)[..., None, None]
    if not axes:
        return {"msd": entries.sum(axis=(2, 3)), GROUPED: entries, "members": atoms}
    a, b = np.triu_indices(axes)
    own, products = entries[..., a == b] / 4, np.empty((*entries.shape[:3], axes, axes))
    products[..., a, b] = products[..., b, a] = (entries - own[..., a] - own[..., b]) / 2
    entries = np.concatenate([own.sum(axis=-1, keepdims=True), products.reshape(*own.shape[:3], -1)], axis=-1)
    return {"msd": own.sum(axis=(2, 3)), "products": products.sum(axis=2), GROUPED: entries, "members": atoms}
