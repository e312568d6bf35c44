"""The radial distribution function."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_time
from scipy import sparse

from mdflow._errors import InputError, warn
from mdflow._labels import unit_of
from mdflow._types import Array
from mdflow.engine import Blocks, FrameWork, Observable, Origins, Quantity, Sampling, Tile
from mdflow.kernels._pair_histogram import copies_needed, pair_histogram
from mdflow.kernels._tree import reduced_basis
from mdflow.model import (
    Cells,
    Mixture,
    Shells,
    Species,
    Weighting,
    Weights,
    as_trajectory,
    check_finite,
    warn_if_thinned,
)
from mdflow.molecules import Molecules, with_centers

_SECONDS_PER_PAIR = 1e-9
_SORTING_SECONDS = 3e-8  # for an atom; each piece of a frame repeats that
_MOST_ATOMS_FOR_ALL_PAIRS = 200_000
_MOST_IMAGES = 10**7  # of atoms in a frame; more would take gigabytes, and mean a mistake of units


def rdf(
    traj: xr.Dataset,
    *,
    r_max: float | None = None,
    bins: int = 200,
    r_min: float = 0.0,
    finite_size: bool = False,
    intermolecular: bool = False,
    molecular_parts: bool = False,
    centers: bool = False,
    weights: Weights = None,
    partials: bool = True,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Radial distribution function g(r), for every pair of species.

    g[a, b] = <V n_ab> / (N_a N_b v), where n_ab counts the pairs of different atoms, one of species a and one of b,
    in a bin; v is the exact volume of that shell, and V each frame's own cell volume. Along an axis that is not
    periodic there is no correction for the missing neighbours at the edge. Where species change, <N_a N_b>
    takes the place of N_a N_b.

    Args:
        traj: The trajectory.
        r_max: The end of the last bin. Default: half the smallest perpendicular width of the cell. Beyond that,
            every periodic image counts, those of the atom itself too.
        bins: The number of equal bins, each closed on the left.
        r_min: The start of the first bin.
        finite_size: Divide like pairs by N_a (N_a - 1), so that an ideal gas gives exactly 1.
        intermolecular: Count only pairs of atoms in different molecules. The divisor stays the same.
        molecular_parts: Also give the parts of g from the pairs within a molecule, and from the others.
        centers: Add the centre of mass of each molecule, as a species such as "SOL center" that totals leave out.
        weights: Scattering lengths b for the total: by species, or "neutron". Default 1.
        partials: Turn off to get only `g_total`. Species of equal weight are then counted together.
        origins: The frames to average over. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `g[r, species_a, species_b]`; `g_total[r]` = sum c_a c_b b_a b_b g_ab / <b>^2; and
        `coordination[r, species_a, species_b]`, the b atoms around one a, from 0 to the bin's outer edge.
        With `molecular_parts`, also `g_intra`, `g_inter`, `g_intra_total` and `g_inter_total`.

    Examples:
        >>> result = mf.rdf(traj, r_max=2.5, bins=50).compute()
        >>> print(f"{result.g.sel(species_a='1', species_b='2').idxmax():.3f}")  # the first peak
        0.875
    """
    traj = with_centers(as_trajectory(traj)) if centers else as_trajectory(traj)
    cells, species = Cells.required(traj, "g(r)"), Species.of(traj, changing=True)
    sampling = Sampling.of_frames(traj, origins=origins, blocks=blocks)
    sampled = cells[sampling.origins]
    shells = _shells(traj, sampled, r_min, r_max, bins)
    volumes = shells.volumes(traj.sizes["dimension"])
    mixture, dims = Weighting(traj, species, weights).mixture(), ("r", "species_a", "species_b")
    lengths = mixture.lengths(None)
    is_resolved = partials or finite_size or species.changes
    classes = np.arange(len(species)) if is_resolved else _of_equal_weight(lengths)
    members = classes == np.arange(classes.max() + 1)[:, None]
    codes = species.codes if is_resolved else species.codes.copy(data=classes[species.codes.values])
    quantities = {
        "g": Quantity(dims, "1", "g(r)"),
        "g_total": Quantity(("r",), "1", "g(r)"),
        "coordination": Quantity(dims, "1", "coordination number"),
    }
    for part in ("intra", "inter") if molecular_parts else ():
        title = f"{part}molecular g(r)"
        quantities |= {f"g_{part}": Quantity(dims, "1", title), f"g_{part}_total": Quantity(("r",), "1", title)}
    seconds = pair_seconds(traj, sampled, shells)
    if r_max is None:
        _warn_if_quadratic(traj.sizes["atom"], seconds * sampling.origins.size)
    inputs = {**positions_in_cells(traj, cells), "species": codes}
    if intermolecular or molecular_parts:
        if traj.sizes["dimension"] > 3:
            raise InputError(f"g(r) tells molecules apart in up to 3 dimensions, not in {traj.sizes['dimension']}")
        member = Molecules.of(traj, "intermolecular g(r)").member
        inputs["molecule"] = xr.DataArray(member, dims="atom")
    return Observable(
        name="rdf",
        inputs=inputs,
        accumulate=partial(
            _count, edges=shells.edges, periodic=cells.periodic, species=len(members), intermolecular=intermolecular
        ),
        finish=partial(_normalize, volumes=volumes, mixture=mixture, members=members, finite_size=finite_size),
        quantities={name: x for name, x in quantities.items() if partials or name.endswith("_total")},
        coords={
            "r": shells.coordinate(unit_of(traj["position"])),
            **{dim: list(species.names) for dim in dims[1:] if partials},
        },
        parameters={
            **shells.parameters,
            "finite_size": finite_size,
            "intermolecular": intermolecular,
            "centers": centers or None,
            "weights": weights,
            # Kirkwood-Buff integrals need these.
            "half_width": limit if shells.edges[-1] > (limit := sampled.half_width()) else None,
            "pairs_in_molecules": _pairs_in_molecules(member, species) if intermolecular else None,
            **_for_the_transform(traj, species, sampled, mixture),
        },
        cost=seconds,
        shares_seats=True,
        frame_work=FrameWork(most_pieces=int(seconds / (_SORTING_SECONDS * traj.sizes["atom"]))),
    ).over(sampling, keep_blocks=keep_blocks)


def _shells(traj: xr.Dataset, cells: Cells, r_min: float, r_max: float | None, bins: int) -> Shells:
    """Bins that may reach beyond half the cell."""
    if r_max is None or traj.sizes["dimension"] > 3:
        return Shells.within(cells, r_min, r_max, bins)
    shells = Shells.between(r_min, r_max, bins)
    if r_max <= cells.half_width():
        return shells
    copies = copies_needed(cells.vectors, cells.periodic, r_max).prod(axis=1).max()
    if copies > 1 and copies * traj.sizes["atom"] > _MOST_IMAGES:
        raise InputError(f"r_max = {r_max:g} is beyond the cell, and needs {copies:.3g} copies of it: check its units")
    period = np.linalg.norm(reduced_basis(cells.vectors[0][cells.periodic])[0])
    if r_max > period and len(cells.vectors) > 1:
        warn(
            f"from r = {period:.4g} on, each atom meets its own periodic images, which move with it: their sharp "
            "peaks come from the cell, and a larger system would not have them"
        )
    return shells


def _pairs_in_molecules(member: Array, species: Species) -> Array | None:
    """The ordered pairs of atoms that share a molecule, by species. Each atom is a pair with itself."""
    if species.changes:
        return None
    contents = sparse.csr_array((np.ones(member.size, np.int64), (member, species.codes.values)))
    return (contents.T @ contents).toarray()


def _for_the_transform(traj: xr.Dataset, species: Species, cells: Cells, mixture: Mixture) -> dict[str, Any]:
    """What `structure_factor_from_rdf` needs."""
    if species.changes:
        return {"changing_species": True}
    shares = mixture.shares(species.counts)
    return {
        "dimensions": traj.sizes["dimension"],
        "periodic_axes": int(cells.periodic.sum()),
        "number_density": species.atoms / cells.volumes.mean(),
        "atoms_by_species": dict(zip(species.names, species.counts, strict=True)),
        "weights_by_species": dict(zip(species.names, shares.real, strict=True)),
        "imaginary_weights": shares.imag if shares.dtype.kind == "c" else None,
        "massless_sites": species.sites or None,
    }


def _of_equal_weight(weights: Array) -> Array:
    """A class for each species, which those share whose atoms weigh the same."""
    return np.unique((weights / np.abs(weights).max()).round(13), return_inverse=True)[1]


def _warn_if_quadratic(atoms: int, seconds: float) -> None:
    if atoms > _MOST_ATOMS_FOR_ALL_PAIRS:
        warn(
            f"without r_max, g(r) counts all pairs of the {atoms:,} atoms, whose number grows as N^2: that is about "
            f"{format_time(seconds)} of one core. Give r_max: a few atomic diameters cost in proportion to N"
        )


def positions_in_cells(traj: xr.Dataset, cells: Cells) -> dict[str, xr.DataArray]:
    """The inputs "position" and "cell"."""
    warn_if_thinned(traj)
    return {
        "position": traj["position"].transpose("time", "atom", "dimension"),
        "cell": cells.inputs["cell"],
    }


def pair_seconds(traj: xr.Dataset, cells: Cells, shells: Shells) -> float:
    """Roughly, the time to count the pairs of one frame."""
    if (copies := copies_needed(cells.vectors[0], cells.periodic, shells.edges[-1]).prod()) > 1:
        return float(_SECONDS_PER_PAIR * copies * traj.sizes["atom"] * (100 + traj.sizes["atom"]))
    searched = min(1.0, 4 * shells.volumes(traj.sizes["dimension"]).sum() / cells.volumes.mean())
    return _SECONDS_PER_PAIR * traj.sizes["atom"] * (100 + searched * traj.sizes["atom"] / 2)


def _count(tile: Tile, edges: Array, periodic: Array, species: int, intermolecular: bool) -> dict[str, Array]:
    """With molecules, the first axis of the pairs parts those between molecules from those within one."""
    pairs = np.zeros((2 if "molecule" in tile else 1, species, species, edges.size), np.int64)
    by_volume, atoms = np.zeros(pairs.shape), np.zeros((tile.frames.size, species), np.int64)
    for row, cell in enumerate(tile["cell"]):
        members, codes = Species.members(tile["species"], row)
        if not codes.size:
            continue
        position = check_finite(tile["position"][row : row + 1, members], tile.frames[row:])[0]
        molecules = tile["molecule"][members] if "molecule" in tile else None
        found = pair_histogram(position, cell, periodic, codes, species, edges, molecules, (*tile.piece,))
        pairs += found
        by_volume += found * abs(np.linalg.det(cell))
        if tile.piece.number == 0:
            atoms[row] = np.bincount(codes, minlength=species)
    pairs, by_volume, counted = np.moveaxis(pairs, 3, 1), np.moveaxis(by_volume, 3, 1), 1 if intermolecular else 2
    sums = {"pairs": pairs[:counted].sum(axis=0), "pairs_by_volume": by_volume[:counted].sum(axis=0)}
    if "molecule" in tile:
        sums |= {"inter": by_volume[0], "intra": by_volume[1]}
    return sums | {"atoms": atoms.sum(axis=0), "products": atoms.T.astype(np.float64) @ atoms}


def _normalize(
    means: dict[str, Array], volumes: Array, mixture: Mixture, members: Array, finite_size: bool
) -> dict[str, Array]:
    """`members` says which species each class of the sums holds."""
    atoms, products = means["atoms"], means["products"]
    pairs = products - finite_size * np.diag(atoms)
    values = {"coordination": means["pairs"].cumsum(axis=0)[1:] / atoms[:, None]}
    for name, source in [("g", "pairs_by_volume"), ("g_intra", "intra"), ("g_inter", "inter")]:
        if source not in means:
            continue
        g = means[source][1:] / (volumes[:, None, None] * np.where(pairs > 0, pairs, np.nan))
        known = np.where(pairs > 0, g, 0)  # a lone atom of a species has no like pairs
        if mixture.fixed_counts is not None:
            total = Weighting.total(known, members @ mixture.shares(mixture.fixed_counts))
        else:
            total = Weighting.total(known * products, mixture.factors()) / mixture.pair_divisor(atoms, products)
        values |= {name: g, f"{name}_total": total}
    return values
