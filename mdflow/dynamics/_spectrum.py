"""The power spectrum of the velocities, and the vibrational density of states."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.fft
import xarray as xr

from mdflow._checks import whole
from mdflow._errors import InputError
from mdflow._index import as_key, compact, ranges
from mdflow._labels import power, unit_of
from mdflow._types import Array
from mdflow.dynamics._frequency import FrequencyAxis, FrequencyUnit, Window, window_values
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.dynamics._motion import Motion, Reference, shares_of_mass
from mdflow.engine import Blocks, Followed, InputSpec, Observable, Origins, Quantity, Sampling, Tile, at_origins
from mdflow.model import Clock, Membership, Species, Weights, as_trajectory, masses_of

_DEFAULT_BLOCKS = 10
_BATCH_VALUES = 2**16  # transformed at a time, to stay in the second-level cache
_SECONDS_PER_VALUE = 1e-8


def vibrational_spectrum(
    traj: xr.Dataset,
    *,
    window: Window | None = None,
    length: int | None = None,
    frequency_unit: FrequencyUnit = "cyclic",
    reference: Reference = "lab",
    weights: Weights = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Power spectrum dt / n <|sum_t v(t) exp(-2 pi i f t)|^2> of the velocities, and the density of states.

    The frames must be evenly spaced. They are cut into segments of n, and those left over at the end are not used.
    The spectrum is a density along the frequency axis: over positive and negative frequencies it integrates to the
    mean square velocity. The density of states weights atoms by mass, and integrates to 1 over positive frequencies.
    Where species change, an atom counts under that at the start of the segment.

    Args:
        traj: The trajectory, with velocities.
        window: Tapers each segment. The spectrum is divided by its mean square, to keep the integral. Default: none.
        length: The frames n in a segment. Default: the number of frames // blocks.
        frequency_unit: "cyclic" (cycles per unit of time), "angular" (radians), or a unit that needs a known unit
            of time. Densities are per unit of this axis.
        reference: Subtract the velocity of the centre of the "system" or of the atom's own "species".
        weights: Scattering lengths b, whose squares weight the total: by species, or "neutron" (incoherent).
        origins: The frames to use. Default: all.
        blocks: The number of blocks behind the variances or, with `length`, "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `spectrum[frequency, species, dimension]`, `spectrum_total[frequency, dimension]`, `dos[frequency, species]`
        and, if masses or elements are known or there is one species, `dos_total[frequency]`.

    Examples:
        >>> velocity = np.cos(2 * np.pi * 0.25 * np.arange(80))[:, None, None] * np.ones((1, 3))
        >>> oscillator = mf.from_arrays(np.zeros((80, 1, 3)), velocity=velocity, dt=1)
        >>> print(mf.vibrational_spectrum(oscillator).compute().dos_total.idxmax().values)
        0.25
    """
    traj = as_trajectory(traj, positions=False)
    used = compact(Sampling.of_frames(traj, origins=origins, blocks=1).origins)
    traj, length, sampling = _cut_into_segments(traj.isel(time=as_key(used)), length, blocks)
    species, clock = Species.of(traj, changing=True), Clock.of(traj)
    motion, inputs = Motion.prepare(traj, species, sampling, reference, variable="velocity")
    axis, taper = (
        FrequencyAxis.of(frequency_unit, clock.units),
        window_values(window, 2 * np.arange(length) / length - 1),
    )
    masses = masses_of(traj)
    species_shares, atom_shares = _shares(traj, species, masses)
    density, per_frequency = axis.density_units(power(unit_of(traj["velocity"]), 2)), axis.density_units("1")
    quantities = {
        "spectrum": Quantity(("frequency", "species", "dimension"), density, "velocity spectrum"),
        "spectrum_total": Quantity(("frequency", "dimension"), density, "velocity spectrum"),
        **declared("dos", ("frequency",), per_frequency, "density of states"),
    }
    if masses is None and len(Species.of(Membership.dropped(traj))) > 1:
        del quantities["dos_total"]
    step = clock.interval / axis.scale
    return Observable(
        name="vibrational_spectrum",
        inputs=inputs | {"share": _share_input(atom_shares, species)},
        split="atom",
        shares_seats=True,
        accumulate=partial(_powers, motion=motion, taper=taper * np.sqrt(step / (taper @ taper))),
        finish=partial(
            _densities,
            mean=AtomMeans.of(traj, species, weights),
            masses=species_shares,
            length=length,
            step=step,
        ),
        quantities=quantities,
        coords={
            "frequency": axis.coordinate(np.fft.rfftfreq(length, step)),
            "species": list(species.names),
            "dimension": traj["dimension"].values.tolist(),
        },
        parameters={
            "window": window,
            "length": length,
            "frequency_unit": frequency_unit,
            "reference": reference,
            "weights": weights,
            "selected_frames": None if origins is None else used,
        },
        cost=_SECONDS_PER_VALUE * length * traj.sizes["atom"] * traj.sizes["dimension"],
    ).over(sampling, keep_blocks=keep_blocks)


def _shares(traj: xr.Dataset, species: Species, masses: Array | None) -> tuple[Array, Array]:
    """The weights of species and of atoms in the density of states, which is normalised afterwards."""
    if not species.changes:
        return shares_of_mass(traj, species)
    atoms = np.ones(traj.sizes["atom"]) if masses is None else np.where(masses > 0, masses, 1.0)
    return 1.0 * ~species.is_site, atoms


def _share_input(shares: Array, species: Species) -> InputSpec:
    """Where species change it has a row for each origin, as they do, since a column may then be another atom."""
    if not species.changes:
        return xr.DataArray(shares, dims="atom")
    by_frame = Membership.derived(_of_members, species.codes.variable, xr.Variable("atom", shares), dtype=float)
    return at_origins(xr.DataArray(by_frame))


def _of_members(codes: Array, shares: Array) -> Array:
    return np.where(codes >= 0, shares, 0)


def _cut_into_segments(traj: xr.Dataset, length: int | None, blocks: Blocks) -> tuple[xr.Dataset, int, Sampling]:
    frames = traj.sizes["time"]
    if length is None:
        if blocks == "auto":
            raise InputError("blocks='auto' would leave the frequencies open: give length, the frames in a segment")
        blocks = max(1, min(_DEFAULT_BLOCKS, frames // 2)) if blocks is None else whole("blocks", blocks)
        if (length := frames // blocks) < 2:
            raise InputError(f"a spectrum needs two frames in each block, but there are {frames} for {blocks} blocks")
        traj = traj.isel(time=slice(length * blocks))
    return traj, whole("length", length, least=2), Sampling.of_segments(traj, length=length, blocks=blocks)


def _powers(tile: Tile, motion: Motion, taper: Array) -> dict[str, Array]:
    """By (frequency, axis, species): the sum over atoms, and the mean in which they weigh their masses."""
    velocities, (_, atoms, dimensions) = motion.vectors(tile), tile["velocity"].shape
    sums, counted = np.zeros((taper.size // 2 + 1, dimensions, 2 * motion.species)), np.zeros(motion.species)
    for number, origin in enumerate(tile.origins):
        members = Species.in_row(tile["species"], number)[:, None] == np.arange(motion.species)
        if (kept := Followed.kept(tile, origin, np.array([origin + taper.size - 1]), slice(None))) is not None:
            members &= kept.T
        shares = tile["share"][number] if motion.changes else tile["share"]
        factors, counted = np.hstack([members, members * shares[:, None]]), counted + members.sum(axis=0)
        for batch in map(as_key, ranges(atoms, max(1, _BATCH_VALUES // (taper.size * dimensions)))):
            tapered = velocities[origin : origin + taper.size, batch] * taper[:, None, None]
            if motion.changes:  # absent atoms are NaN
                tapered[:, ~members[batch].any(axis=1)] = 0
            parts = np.ascontiguousarray(scipy.fft.rfft(tapered, axis=0, workers=1)).view(np.float64)  # real, imaginary
            squares = np.square(parts, out=parts).mT @ factors[batch]
            sums += squares[:, ::2] + squares[:, 1::2]
    if not np.isfinite(sums).all():
        motion.check(tile)
    return {"sums": sums[..., : motion.species], "by_mass": sums[..., motion.species :], "counted": counted}


def _densities(means: dict[str, Array], mean: AtomMeans, masses: Array, length: int, step: float) -> dict[str, Array]:
    spectrum, by_mass = mean(means), means["by_mass"].sum(axis=1)
    by_mass = np.column_stack([by_mass, by_mass @ masses])
    both_signs = by_mass.sum(axis=0) + by_mass[1 : (length + 1) // 2].sum(axis=0)
    dos = 2 * by_mass * length * step / both_signs
    return {"spectrum": spectrum[..., :-1].mT, "spectrum_total": spectrum[..., -1], **named("dos", dos)}
