"""Densities on a grid over the cell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mdflow._errors import InputError, warn
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.engine import Blocks, Observable, Origins, Quantity, Sampling, Tile
from mdflow.model import Attribute, Cells, Field, FieldLike, Membership, Species, as_trajectory, check_finite, masses_of
from mdflow.molecules import stated
from mdflow.selections import Selection, described, height
from mdflow.structure._cell_grid import CellGrid, GridBins, placed_inputs

# In bin widths. Lattice sites on the edges must not change bins with the rounding of their fractional coordinates.
_ON_THE_EDGE = 1e-9

_INVISIBLE_ROUNDING = 1e-4  # in bin widths, which is also the height of the stripes
_BATCH_ATOMS = 2**16


def density_map(
    traj: xr.Dataset,
    *,
    bins: GridBins = 50,
    axes: str | Sequence[str] | None = None,
    weights: FieldLike | Mapping[Any, float] | None = None,
    center: Selection | None = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Density of the atoms, their mass, their charge or any field on a grid over the cell, or along one axis.

    The bins are equal parts of each frame's own cell, closed on the left. Atoms are wrapped along periodic axes.
    Those beyond the cell along an open axis of the grid are counted apart, with a warning. Where the file has
    rounded the positions, as XTC does, an atom is shared among the bins in which it may have been.

    Args:
        traj: The trajectory.
        bins: The number of bins: for all axes, for each of them, or a mapping such as {"z": 100} that picks the axes.
        axes: The axes to resolve, such as "z" for a profile; x, y and z stand for the cell vectors. Default: all.
        weights: What each atom carries: "mass", "charge", any real field, or a number for each species. Default: 1.
            The total then includes massless sites, and atoms whose weight is NaN are left out, with a warning.
        center: Keep the centre of mass of a selection at 0 in each frame, as a slab that drifts needs: species, the
            arguments of `select` such as {"group": "solvent"}, or what `select` returns.
        origins: The frames to average over. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `density[x, y, z, species]` and `density_total[x, y, z]`, along the chosen axes, and `outside[species]`, the
        mean number of atoms in no bin. The components of a field add their dimensions to the densities.

    Examples:
        >>> profile = mf.density_map(traj, bins={"z": 10}).compute()
        >>> print(f"{profile.density_total.mean():.3f}")
        1.200
    """
    traj = as_trajectory(traj)
    cells, species = Cells.required(traj, "a density map"), Species.of(traj, changing=True)
    field = None if weights is None or isinstance(weights, Mapping) else _field(traj, weights)
    origins = field.frames if field is not None and origins is None else origins
    sampling = Sampling.of_frames(traj, origins=origins, blocks=blocks)
    grid = CellGrid.of(traj, bins, axes, len(species) * (1 if field is None else field.components))
    inputs, coords = (
        {**placed_inputs(traj, cells), "species": species.codes},
        grid.coords(traj, cells[sampling.origins]),
    )
    units, title, components = power(unit_of(traj["position"]), -traj.sizes["dimension"]), "number density", {}
    factors = species.per_species("weights", weights) if isinstance(weights, Mapping) else np.ones(len(species))
    if field is not None:
        inputs["weights"], components = field.data, field.component_coords
        if taken := components.keys() & {*grid.dims, "species"}:
            raise InputError(f"{field.name} has the dimension {taken.pop()!r}, which the result needs: rename it")
        units = units if field.units == "1" else "unknown" if field.units == "unknown" else f"{field.units} {units}"
    if weights is not None:
        title = "weighted density" if field is None else f"density of {field.name}"
    if center is not None:
        inputs |= {f"from the centre {dim}": _from_the_center(traj, cells, dim, center) for dim in grid.dims}
        coords = {dim: x.copy(data=x.values - (x.values[0] + x.values[-1]) / 2) for dim, x in coords.items()}
    partials = {"density": Quantity((*grid.dims, "species", *components), units, title)}
    total = {"density_total": Quantity((*grid.dims, *components), units, title)}
    quantities = partials | total if weights is None else total | partials  # figures show the first
    quantities["outside"] = Quantity(("species",), "1", "atoms outside the cell")
    return Observable(
        name="density_map",
        inputs=inputs,
        split="atom",
        shares_seats=True,
        accumulate=partial(
            _count,
            grid=grid,
            periodic=cells.periodic,
            species=len(species),
            precision=traj["position"].attrs.get(Attribute.PRECISION, 0.0),
            field=None if field is None else (field.timed, tuple(x.size for x in components.values())),
        ),
        finish=partial(
            _with_total, axis=len(grid.dims), factors=factors, counted=~species.is_site | (weights is not None)
        ),
        quantities=quantities,
        coords={**coords, "species": list(species.names), **components},
        parameters={
            **grid.parameters,
            "weights": weights if field is None else field.name,
            "center": None if center is None else described(center),
        },
        cost=2e-8 * traj.sizes["atom"] * len(grid.axes),
    ).over(sampling, keep_blocks=keep_blocks)


def _field(traj: xr.Dataset, weights: FieldLike) -> Field:
    if isinstance(weights, str) and weights in ("mass", "charge"):
        standard = masses_of(Membership.dropped(traj)) if weights == "mass" and "mass" not in traj.variables else None
        if standard is None:
            weights = stated(traj, weights, f"a map of the {weights}")
        else:
            weights = xr.DataArray(standard, dims="atom", name="mass", attrs={"units": "g/mol"})
    if (field := Field.of(traj, weights)).is_complex:
        raise InputError(f"the weights must be real, but {field.name} is complex: take its real part, or abs")
    return field


def _from_the_center(traj: xr.Dataset, cells: Cells, axis: str, center: Selection) -> xr.DataArray:
    """Each atom's place along an axis, as a fraction of a cell that has the centre in its middle."""
    heights, place = height(traj, axis=axis, center=center), traj["dimension"].values.tolist().index(axis)
    widths = 1 / np.linalg.norm(np.linalg.inv(cells.vectors)[:, :, place], axis=1)
    widths = np.full(widths.size, widths.mean()) if cells.periodic[place] else widths  # as `height` measures
    return xr.DataArray(Membership.derived(_as_fraction, heights.variable, xr.Variable("time", widths), dtype=float))


def _as_fraction(heights: Array, widths: Array) -> Array:
    return heights / widths + 0.5


def _count(
    tile: Tile,
    grid: CellGrid,
    periodic: Array,
    species: int,
    precision: float,
    field: tuple[bool, tuple[int, ...]] | None,
) -> dict[str, Array]:
    """`field` says whether the weights change with time, and gives the shape of each."""
    position, all_codes = tile["position"], np.broadcast_to(tile["species"], tile["position"].shape[:2])
    left_out = all_codes < 0 if tile["species"].min() < 0 else None
    if left_out is not None:
        position = np.where(left_out[..., None], tile["origin"][:, None], position)
    check_finite(position, tile.frames)
    inverse, per_volume = np.linalg.inv(tile["cell"]), grid.size / np.abs(np.linalg.det(tile["cell"]))
    # Spreading over one step of the file's grid, along the axis that matters most, cancels its stripes.
    widths, shape = precision * np.abs(inverse).max(axis=1), () if field is None else field[1]
    density, outside = np.zeros((math.prod(shape), grid.size * species)), np.zeros(species, np.int64)
    batch = max(1, _BATCH_ATOMS // position.shape[1])
    for rows in (slice(begin, begin + batch) for begin in range(0, len(position), batch)):
        fractions = (position[rows] - tile["origin"][rows, None]) @ inverse[rows]
        for axis, dim in zip(grid.axes, grid.dims, strict=True):
            if (name := f"from the centre {dim}") in tile:
                fractions[..., axis] = (
                    tile[name][rows] if left_out is None else np.where(left_out[rows], 0, tile[name][rows])
                )
        inside, codes = _inside(fractions, grid, periodic), all_codes[rows]
        outside += np.bincount(codes[~inside], minlength=species)
        if left_out is not None:
            inside &= ~left_out[rows]
        items, place, share = _shares(fractions, widths[rows], grid, periodic)
        weights = (inside * per_volume[rows, None]).ravel()[items] * share
        carried = [1.0] if field is None else _carried(tile, rows, field[0], inside)[:, items]
        for own, values in zip(density, carried, strict=True):
            np.add.at(own, place * species + codes.ravel()[items], weights if field is None else weights * values)
    if outside.any():
        warn("some atoms are beyond the cell along an axis that is not periodic: see the variable 'outside'")
    return {"density": density.T.reshape(*grid.shape, species, *shape), "outside": outside}


def _carried(tile: Tile, rows: slice, timed: bool, counted: Array) -> Array:
    """The weights of some rows, by (component, atom in a frame); 0 where there is none."""
    values = np.where(counted[..., None], Field.rows(tile["weights"], timed, tile.frames.size)[rows], 0)
    if not np.isfinite(values).all():
        known = [Field.known(own, frame) for own, frame in zip(values, tile.frames[rows], strict=True)]
        values[~np.array(known)] = 0
    return values.reshape(counted.size, -1).T


def _inside(fractions: Array, grid: CellGrid, periodic: Array) -> Array:
    inside = np.ones(fractions.shape[:2], bool)
    for axis, count in zip(grid.axes, grid.shape, strict=True):
        if not periodic[axis]:  # a shrink-wrapped cell ends on an atom
            inside &= np.abs(fractions[..., axis] - 0.5) <= 0.5 + _ON_THE_EDGE / count
    return inside


def _shares(fractions: Array, widths: Array, grid: CellGrid, periodic: Array) -> tuple[Array, Array, Array]:
    """The flat index of an atom in a frame, a flat bin, and the share of the atom that is in that bin."""
    items: Any = slice(None)  # until an atom is shared, which saves the copies
    place, share = np.zeros(fractions[..., 0].size, np.int64), np.ones(1)
    for axis, count in zip(grid.axes, grid.shape, strict=True):
        scaled = (fractions[..., axis] * count).ravel()[items]
        if widths[:, axis].max() * count < _INVISIBLE_ROUNDING:
            bins = np.floor(scaled + _ON_THE_EDGE)
        else:
            items = np.arange(fractions[..., 0].size)[items]
            source, bins, part = _overlaps(scaled, widths[items // fractions.shape[1], axis] * count)
            items, place, share = items[source], place[source], np.broadcast_to(share, items.shape)[source] * part
        bins = bins - count * np.floor(bins / count) if periodic[axis] else bins
        place = place * count + np.clip(bins, 0, count - 1).astype(np.int64)
    return items, place, share


def _overlaps(centres: Array, widths: Array) -> tuple[Array, Array, Array]:
    """For intervals on a line of unit bins: the index of one, a bin that it touches, and its share there."""
    low, high = centres - widths / 2, centres + widths / 2
    touched = (np.floor(high) - np.floor(low)).astype(np.int64) + 1
    source = np.repeat(np.arange(centres.size), touched)
    bins = np.floor(low)[source] + np.arange(source.size) - (np.cumsum(touched) - touched)[source]
    return source, bins, (np.minimum(high[source], bins + 1) - np.maximum(low[source], bins)) / widths[source]


def _with_total(means: dict[str, Array], axis: int, factors: Array, counted: Array) -> dict[str, Array]:
    """The species are along `axis`."""
    density = np.moveaxis(means["density"], axis, -1) * factors
    total = density[..., counted].sum(axis=-1)
    return {"density": np.moveaxis(density, -1, axis), "density_total": total, "outside": means["outside"]}
