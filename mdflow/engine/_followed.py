"""Atoms that are followed from an origin to its partners, while their species change or they come and go."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from mdflow._checks import one_of
from mdflow._types import Array
from mdflow.engine._continuous import Stretches
from mdflow.engine._inputs import InputSpec, at_origins
from mdflow.engine._result import Quantity
from mdflow.engine._tile import Tile
from mdflow.kernels._stays import count_paired, count_staying
from mdflow.model import Membership, Species, warn_if_atoms_are_anonymous


class Followed:
    """An atom counts under its species at the origin, unless it ceases to exist or, with `stay`, leaves the species."""

    MEMBERS = Quantity(("lag", "species"), "1", "atoms counted in a pair of frames")

    @staticmethod
    def check(traj: xr.Dataset) -> None:
        """Warn if an atom's place in one frame may be another's in the next."""
        warn_if_atoms_are_anonymous(traj)

    @staticmethod
    def inputs(traj: xr.Dataset, species: Species, stay: bool = False) -> dict[str, InputSpec]:
        """The input "species", which has a row for each origin if they change, and "stretch", if atoms can drop out."""
        one_of("stay", stay, (False, True))
        if not species.changes:
            return {"species": species.codes}
        inputs: dict[str, InputSpec] = {"species": at_origins(species.codes)}
        if stay or Membership.PRESENT in traj.coords:
            inputs["stretch"] = Stretches(species.codes if stay else xr.DataArray(traj[Membership.PRESENT].variable))
        return inputs

    @staticmethod
    def sums(tile: Tile, method: Callable[..., Array], values: Array, species: int, **options: bool) -> Array:
        """`Tile.products` or `Tile.square_differences` of the atoms that count."""
        stays = {"stretches": tile["stretch"]} if "stretch" in tile else {}
        return method(tile, values, tile["species"], species, **stays, **options)

    @staticmethod
    def kept(tile: Tile, start: int, ends: Array, atoms: Array | slice) -> Array | None:
        """Which of some members at the row `start` still count at the rows `ends`: (ends, atoms). None if all do."""
        if "stretch" not in tile:
            return None
        stretches, first = tile["stretch"], tile["stretch"][start, atoms]
        if not ends.size or (stretches[ends.max(), atoms] == first).all():
            return None
        return stretches[ends][:, atoms] == first

    @staticmethod
    def counted(tile: Tile, species: int, bundles: Array | None = None, codes: Array | None = None) -> Array:
        """The atoms that count, summed over pairs: (lags, species) or, with a bundle for each origin, between those."""
        codes = tile["species"] if codes is None else codes
        own = np.zeros(tile.origins.size, np.int64) if bundles is None else bundles
        counts = np.zeros((len(tile.partners), own[-1] + 1, species))
        if "stretch" in tile and tile.lags is not None:
            codes = np.array(np.broadcast_to(codes, (own.size, tile["stretch"].shape[1])), np.int16, order="C")
            count_staying(codes, tile["stretch"], tile.ticks, tile.origins, own, tile.lags, tile.partners, counts)
        else:
            count_paired(
                np.ascontiguousarray(Species.counted(np.atleast_2d(codes), species)), own, tile.partners, counts
            )
        return counts[:, 0] if bundles is None else counts
