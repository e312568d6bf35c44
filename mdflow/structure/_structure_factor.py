"""The static structure factor."""

from __future__ import annotations

from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from mdflow._checks import one_of
from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.engine import Blocks, Observable, Origins, Quantity, Sampling
from mdflow.model import FieldLike, Mixture, Species, Weighting, Weights, as_trajectory
from mdflow.molecules import Molecules
from mdflow.reciprocal import KVectors, WaveVectors, pairs_per_atom
from mdflow.structure._density_products import DensityProducts, FieldPair
from mdflow.structure._frame_products import FrameProducts

Convention: TypeAlias = Literal["ashcroft-langreth", "faber-ziman"]


def structure_factor(
    traj: xr.Dataset,
    *,
    k_max: float | None = None,
    bins: int = 100,
    k_vectors: KVectors = None,
    plane: str | None = None,
    k_min: float = 0.0,
    max_vectors: int | None = None,
    seed: int = 0,
    fixed_indices: bool = True,
    field: FieldLike | None = None,
    other_field: FieldLike | None = None,
    molecular_parts: bool = False,
    convention: Convention = "ashcroft-langreth",
    weights: Weights = None,
    partials: bool = True,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Static structure factor S(k), for every pair of species.

    With rho_a(k) the sum of exp(-i k.r) over species a, S[a, b] = Re<rho_a rho_b*> / sqrt(N_a N_b), and
    S_total = <|sum b_a rho_a|^2> / (N <b>^2). Shells average over the vectors of the cell's reciprocal lattice, of
    which there may be 2,000,000. In a changing cell each vector keeps its integer indices. Where species change,
    the N are their means.

    Args:
        traj: The trajectory.
        k_max: The end of the last shell.
        bins: The number of equal shells, each closed on the left.
        k_vectors: Instead of shells: Cartesian vectors (n, d) of the reciprocal lattice, or a path as for `k_path`.
        plane: Two axes, such as "xy": S over the pixels of that plane through k = 0, out to `k_max` along each, in
            place of shells. `bins` is then the most pixels along an axis.
        k_min: The start of the first shell. k = 0 is always left out.
        max_vectors: Keep at most this many vectors in a shell, drawn at random. k and -k count as two.
        seed: Fixes that draw.
        fixed_indices: Turn off to fill the shells from each frame's own lattice, as a steady shear needs.
        field: Weight each atom by this field A; products sum over its components. An atom with NaN adds nothing.
        other_field: Weight the atoms of rho_b by this field B instead, for S between two fields. A is 1 by default.
        molecular_parts: Also give the part from the atoms of the same molecule, each with itself too, and the rest.
        convention: For the partials. Faber-Ziman ones are 1 + (S_ab - delta_ab) / sqrt(c_a c_b).
        weights: Scattering lengths b for the total: by species, "neutron" or "xray". Default 1.
        partials: Turn off to get only the total, whose cost does not grow with the square of the species.
        origins: The frames to average over. Default: all, or those that the field has.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `S[k, species_a, species_b]` and `S_total[k]`, NaN for an empty shell, with `k_count[k]` and `k_mean[k]`.
        With `k_vectors`, the dimension is `k_vector`; with `plane`, there are two, such as `k_x` and `k_y`. With
        `molecular_parts`, `S_intra` and `S_inter` add up to `S`, and their totals to `S_total`.

    Examples:
        >>> result = mf.structure_factor(traj, k_max=10, bins=20, origins=slice(0, None, 10)).compute()
        >>> print(result.S_total.idxmax().values)  # the main peak
        7.25
    """
    traj = as_trajectory(traj)
    species, fields = Species.of(traj, changing=True), FieldPair.of(traj, field, other_field)
    check_convention(convention)
    if fields.inputs and convention == "faber-ziman":
        raise InputError("Faber-Ziman partials are defined for the density only: leave out field or convention")
    sampling = Sampling.of_frames(traj, origins=fields.frames if origins is None else origins, blocks=blocks)
    waves, lattice = WaveVectors.of(
        traj,
        sampling,
        k_max=k_max,
        bins=bins,
        k_vectors=k_vectors,
        k_min=k_min,
        max_vectors=max_vectors,
        seed=seed,
        fixed_indices=fixed_indices,
        plane=plane,
    )
    parts = {"": "S(k)"} | (
        {"_intra": "intramolecular S(k)", "_inter": "intermolecular S(k)"} if molecular_parts else {}
    )
    waves.check_result_size(sampling, len(parts) * (len(species) ** 2 if partials else 1))
    mixture = Weighting(traj, species, weights).mixture(by_k=True)
    products = DensityProducts.of(waves, fields.columns, mixture, partials)
    sizes, coords, quantities = waves.sizes(traj), waves.coords(traj), {}
    for part, long_name in parts.items():
        if partials:
            quantities[f"S{part}"] = Quantity((*sizes, "species_a", "species_b"), fields.units, long_name)
        quantities[f"S{part}_total"] = Quantity(tuple(sizes), fields.units, long_name)
    if partials:
        coords |= {dim: xr.Variable(dim, list(species.names)) for dim in ("species_a", "species_b")}
    if not fixed_indices:  # these then vary from frame to frame
        varying = [name for name in ("k_count", "k_mean") if name in coords]
        quantities |= {name: Quantity(tuple(sizes), **coords.pop(name).attrs) for name in varying}
    inputs = {"position": traj["position"].transpose("time", "atom", "dimension"), "lattice": lattice, **fields.inputs}
    cost = products.sums.seconds(traj.sizes["atom"], len(species))
    frames = FrameProducts(products, fixed_indices, fields.timed)
    atom_parts = 0 if molecular_parts else frames.parts(traj.sizes["atom"], sampling, inputs)
    if molecular_parts:
        inputs["molecule"] = xr.DataArray(Molecules.of(traj, "the split of S(k) by molecules").member, dims="atom")
        cost *= 1 + pairs_per_atom(inputs["molecule"].values)
    return Observable(
        name="structure_factor",
        inputs={**inputs, "species": species.codes},
        accumulate=frames.of_parts if atom_parts else frames.of_whole_frames,
        split="atom" if atom_parts else None,
        combine=frames.combined if atom_parts else None,
        least_parts=max(1, atom_parts),
        finish=partial(
            _shell_means,
            mixture=mixture,
            k=waves.typical_magnitudes,
            convention=convention,
            shape=tuple(sizes.values()),
            per_vector=1 + waves.are_paired,
        ),
        quantities=quantities,
        coords=coords,
        parameters={
            **waves.parameters,
            "fixed_indices": fixed_indices,
            **fields.names,
            "convention": convention,
            "weights": weights,
        },
        cost=cost,
        shares_seats=True,
    ).over(sampling, keep_blocks=keep_blocks)


def check_convention(convention: Convention) -> None:
    one_of("convention", convention, ("ashcroft-langreth", "faber-ziman"))


def in_convention(partials: Array, fractions: Array, convention: Convention) -> Array:
    """From Ashcroft-Langreth partials (..., a, b)."""
    if convention == "ashcroft-langreth":
        return partials
    return 1 + (partials - np.eye(fractions.size)) / np.sqrt(np.outer(fractions, fractions))


def _shell_means(
    means: dict[str, Array], mixture: Mixture, k: Array, convention: Convention, shape: tuple[int, ...], per_vector: int
) -> dict[str, Array]:
    count = np.where(means["count"] > 0, means["count"], np.nan)
    atoms = means["composition"] if mixture.fixed_counts is None else mixture.fixed_counts
    of_totals, of_pairs = count, count[:, None, None]
    if "composition" in means:
        of_totals, of_pairs = count * mixture.divisor(atoms, k), of_pairs * np.sqrt(np.outer(atoms, atoms))
    values = {}
    for part in (part for part in ("", "_intra") if f"total{part}" in means):
        values[f"S{part}_total"] = means[f"total{part}"] / of_totals
        if "partials" in means:
            values[f"S{part}"] = in_convention(
                means[f"partials{part}"] / of_pairs, mixture.fractions(atoms), convention
            )
    for end in (end for end in ("", "_total") if f"S_intra{end}" in values):
        values[f"S_inter{end}"] = values[f"S{end}"] - values[f"S_intra{end}"]
    if "magnitude" in means:
        values |= {"k_count": per_vector * means["count"], "k_mean": means["magnitude"] / count}
    return {name: value.reshape(*shape, *value.shape[1:]) for name, value in values.items()}
