"""Reorientation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mdflow._checks import whole
from mdflow._errors import InputError, warn
from mdflow._index import as_key, ranges
from mdflow._types import Array
from mdflow.engine import Blocks, Followed, Lags, Observable, Origins, Quantity, Sampling, Tile
from mdflow.kernels._harmonics import summed_harmonics
from mdflow.model import Field, FieldLike, Species, as_trajectory
from mdflow.molecules._members import Molecules, is_per_molecule, with_fixed_members

_PURPOSE = "orientational_correlation"
_HIGHEST_DEGREE = 64
_BATCH_VALUES = 2**21


def orientational_correlation(
    traj: xr.Dataset,
    field: FieldLike,
    *,
    degrees: int | Sequence[int] = (1, 2),
    stay: bool = False,
    lags: Lags = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Reorientation P = <P_l(u(t0) . u(t0 + lag))>, with the Legendre polynomial P_l and the direction u of a vector.

    A field of molecules, such as a bond or a dipole, is averaged by kind of molecule, over those that it and the
    trajectory both have. Zero vectors, such as the dipole of an atom, have no direction and are left out, and so are
    those that are NaN, with a warning. In 2D it is still the Legendre polynomial, so P_2 decays to 1/4.

    Args:
        traj: The trajectory of the atoms, of the molecules' centres, or of one atom of each molecule. The last two
            may be regrouped or selected frame by frame: a vector then counts under its class at the origin.
        field: A vector on each atom or molecule, over (time, atom, dimension), or the name of a variable.
        degrees: The degrees l.
        stay: Where species change, count a vector only while it keeps that of the origin, in every frame between.
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `P[lag, degree, species]` and `P_total[lag, degree]`. `relaxation_time` reads the times off them.

    Examples:
        >>> salt = mf.open_trajectory("examples/salt_water.xtc", topology="examples/salt_water.tpr")
        >>> bonds = mf.internal_coordinates(salt, ["O", "H"]).vector  # both of each water
        >>> mf.orientational_correlation(salt, bonds, lags=[0, 5, 10]).P_total.sel(degree=2).values.round(2)
        array([1.  , 0.43, 0.28])
    """
    traj, field = _matched(as_trajectory(traj, positions=False), field)
    vectors, chosen = Field.of(traj, field).require_vector(traj), _degrees(degrees)
    if not vectors.timed:
        raise InputError(f"{vectors.name} has no time dimension, so it does not turn")
    if vectors.components > 3:
        raise InputError(f"{_PURPOSE} works in up to 3 dimensions, but the trajectory has {vectors.components}")
    Followed.check(traj)
    timeline = traj if vectors.frames is None else traj.isel(time=as_key(vectors.frames))
    species = Species.of(timeline, changing=True)
    quantities = {
        "P": Quantity(("lag", "degree", "species"), "1", "orientational correlation"),
        "P_total": Quantity(("lag", "degree"), "1", "orientational correlation"),
    }
    return Observable(
        name=_PURPOSE,
        inputs={"field": vectors.data, **Followed.inputs(timeline, species, stay)},
        split="atom",
        shares_seats=True,
        accumulate=partial(_correlate, name=vectors.name, degrees=chosen, species=len(species)),
        by_origin=True,
        finish=_averages,
        quantities=quantities | ({"members": Followed.MEMBERS} if species.changes else {}),
        coords={"degree": ("degree", chosen, {"units": "1", "long_name": "degree"}), "species": list(species.names)},
        parameters={"field": vectors.name, "stay": stay or None},
    ).over(Sampling.of_pairs(timeline, origins=origins, lags=lags, blocks=blocks), keep_blocks=keep_blocks)


def _degrees(degrees: int | Sequence[int]) -> Array:
    chosen = [whole("a degree", one, most=_HIGHEST_DEGREE) for one in np.array(degrees, object, ndmin=1)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"degrees must be one or more different whole numbers, not {degrees!r:.80}")
    return np.array(chosen)


def _matched(traj: xr.Dataset, field: FieldLike) -> tuple[xr.Dataset, FieldLike]:
    """For a field of molecules: the rows of it that the trajectory has, and a trajectory with the same rows."""
    if not isinstance(field, xr.DataArray) or "atom" not in field.dims or not is_per_molecule(field):
        return traj, field
    molecules = Molecules.of(traj, "a field of molecules")
    if len(molecules) < traj.sizes["atom"]:
        traj = molecules.labelled(with_fixed_members(traj, positions=False))
    else:
        traj = traj.isel(atom=as_key(molecules.first) if (np.diff(molecules.first) > 0).all() else molecules.first)
    ids = field["atom"].values
    if not (shared := np.isin(ids, molecules.ids)).any():
        raise InputError(f"{field.name} has none of the trajectory's molecules")
    field = field if shared.all() else field.isel(atom=shared)
    if not np.array_equal(ids[shared], molecules.ids):
        traj = traj.isel(atom=np.searchsorted(molecules.ids, ids[shared]))
    return traj.assign_coords(atom=ids[shared], molecule=("atom", ids[shared])), field


def _correlate(tile: Tile, name: str, degrees: Array, species: int) -> dict[str, Array]:
    """By the addition theorem, P_l is a sum of products of harmonics, which can be correlated by FFT."""
    rows, atoms, dimensions = tile["field"].shape
    if (infinite := np.isinf(tile["field"]).any(axis=(1, 2))).any():
        raise InputError(f"{name} is infinite in frame {tile.frames[infinite.argmax()]}")

    def products(values: Array, batch: slice) -> Array:
        stays: dict[str, Any] = {"stretches": tile["stretch"][:, batch]} if "stretch" in tile else {}
        return tile.products(values, tile["species"][..., batch], species, by_bundle=True, summed=True, **stays)[..., 0]

    squares = np.einsum("tax,tax->ta", tile["field"], tile["field"], dtype=np.float64)
    known, counted = squares > 0, Followed.counted(tile, species, tile.bundles)
    if not known.all():
        numbers = ~np.isnan(squares)
        if not numbers.all() and (np.rint(products(numbers[..., None], slice(None))) < counted).any():
            warn(f"{name} is NaN for some atoms in some frames: the orientational correlation leaves those out")
        counted = np.rint(products(known[..., None], slice(None)))  # an FFT's rounding must not pass for a pair
    sums = np.zeros((*counted.shape[:2], degrees.size, species))
    for batch in map(as_key, ranges(atoms, max(1, _BATCH_VALUES // (rows * (2 * degrees.max() + 1))))):
        vectors = np.zeros((*known[:, batch].shape, 3))
        vectors[..., :dimensions] = tile["field"][:, batch]
        for k, degree in enumerate(degrees):
            harmonics = summed_harmonics(np.arange(vectors.size // 3 + 1), vectors.reshape(-1, 3), None, degrees[[k]])
            harmonics[~known[:, batch].ravel()] = 0
            found = products(harmonics.reshape(rows, -1, 2 * degree + 1), batch)  # type: ignore[arg-type]
            sums[:, :, k] += 4 * math.pi / (2 * degree + 1) * found
    return {"sums": sums * (counted > 0)[:, :, None], "counted": counted}


def _averages(means: dict[str, Array]) -> dict[str, Array]:
    sums, counted = means["sums"], np.where(means["counted"] > 0, means["counted"], np.nan)
    return {
        "P": sums / counted[:, None],
        "P_total": sums.sum(axis=2) / means["counted"].sum(axis=1, keepdims=True),
        "members": means["counted"],
    }
