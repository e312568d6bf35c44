"""LiquidLib's quantities, each from an observable of mdflow."""

from collections.abc import Iterator
from dataclasses import dataclass

import dask
import numpy as np
import xarray as xr

import mdflow as mf
from mdflow._errors import InputError, warn
from mdflow._index import as_key, ranges
from mdflow._types import Array
from mdflow.compat._liquidlib._atoms import Selection, as_species
from mdflow.compat._liquidlib._job import Job
from mdflow.compat._liquidlib._table import WIDE, Table
from mdflow.compat._liquidlib._waves import Waves
from mdflow.model import Shells

_DEFAULT_BINS = 200
_BATCH_VALUES = 2**24


@dataclass(frozen=True)
class _CentredBins:
    """Bins about multiples of a width. The first is half a bin, so observables count in halves, which are joined."""

    count: int
    width: float

    @classmethod
    def of(cls, job: Job) -> "_CentredBins":
        count = job.settings.get("number_of_bins", _DEFAULT_BINS)
        return cls(count, job.cutoff(1 - 0.5 / count) / count)

    @property
    def centres(self) -> Array:
        return self.width * np.arange(self.count)

    @property
    def halves(self) -> dict:
        """The arguments of an observable."""
        return {"r_max": self.width * (self.count - 0.5), "bins": 2 * self.count - 1}

    def half_volumes(self, job: Job) -> Array:
        return Shells.between(0, **self.halves).volumes(job.traj.sizes["dimension"])

    def density(self, counts: Array, job: Job) -> Array:
        """From the counts in the halves, along the last axis."""
        starts = np.maximum(2 * np.arange(self.count) - 1, 0)
        return np.add.reduceat(counts, starts, axis=-1) / np.add.reduceat(self.half_volumes(job), starts)


def _sampled(job: Job) -> str:
    scale = job.settings.get("time_scale_type", "linear")
    return f"Lags on a {scale} scale. Origins: {job.timing.origins}, from frame {job.timing.start}."


def _averaged(job: Job) -> str:
    return f"Frames: {job.timing.origins}, from frame {job.timing.start}."


def pair_distribution(job: Job) -> Table:
    if ("scattering_lengths1" in job.settings) != ("scattering_lengths2" in job.settings):
        raise InputError(f"{job.settings.name}: give both scattering_lengths1 and scattering_lengths2, or neither")
    sides, bins = [Selection.of(job.traj, job.settings, end) for end in "12"], _CentredBins.of(job)
    if any(abs(side.atom_lengths.sum()) <= 1e-12 * abs(side.atom_lengths).sum() for side in sides):
        raise InputError("the scattering lengths average to zero over the atoms, so g(r) cannot be normalised")
    # A species for each combination of an atom's types on the two sides.
    kinds = (sides[0].places + 1) * (len(sides[1].types) + 1) + sides[1].places
    found, examples, atoms = np.unique(kinds, return_index=True, return_counts=True)
    around, lengths = (side.atom_lengths[examples[found >= 0]] for side in sides)
    around, atoms = around * atoms[found >= 0], atoms[found >= 0]
    traj = as_species(job.traj, kinds)
    molecular = "gro_file_name" in job.settings and "molecule" in traj.coords
    if intermolecular := molecular and np.unique(traj["molecule"]).size < traj.sizes["atom"]:
        warn("as in LiquidLib, g(r) with gro_file_name leaves out the pairs within a molecule")
    result = mf.rdf(traj, intermolecular=intermolecular, **bins.halves, **job.timing.arguments)
    within = result["coordination"].transpose("r", "species_a", "species_b").values @ lengths @ around
    g = bins.density(np.diff(within, prepend=0), job) * job.mean_cell.volumes[0] / (around.sum() * (lengths @ atoms))
    title = f"{'Intermolecular pair' if intermolecular else 'Pair'} distribution function. {_averaged(job)}"
    return Table([title, f"Around {sides[0]}", f"Of {sides[1]}"], "r, g(r)", np.column_stack([bins.centres, g]), WIDE)


def structure_factor(job: Job) -> Table:
    traj, waves = job.atoms, Waves.of(job).on_lattice(job)
    result = mf.structure_factor(traj, k_vectors=waves.vectors, weights=job.selection.weights, **job.timing.arguments)
    rows = np.column_stack([waves.mean(result["k"]), waves.mean(result["S_total"])])
    return Table([f"Structure factor. {_averaged(job)}", f"Of {job.selection}"], "k, S(k)", rows, " " * 7)


def self_scattering(job: Job) -> Table:
    traj, waves = job.moving, Waves.of(job)
    result = mf.self_scattering(traj, k_vectors=waves.vectors, **job.pairs)
    comments = [f"Self intermediate scattering function of {job.selection}", _sampled(job)]
    rows = np.column_stack([job.times, waves.mean(result["Fs_total"])])
    return Table(comments, "t, and Fs(k, t) for each k", rows, axis=("k", waves.mean(result["k"])))


def coherent_scattering(job: Job) -> Table:
    traj, waves = job.timed, Waves.of(job).on_lattice(job)
    result = mf.coherent_scattering(traj, k_vectors=waves.vectors, **job.pairs)
    comments = ["Coherent intermediate scattering function", f"Of {job.selection}", _sampled(job)]
    rows = np.column_stack([job.times, waves.mean(result["F_total"])])
    return Table(comments, "t, and F(k, t) for each k", rows, axis=("k", waves.mean(result["k"])))


def self_van_hove(job: Job) -> Table:
    traj, bins = job.moving, _CentredBins.of(job)
    halves = mf.van_hove(traj, part="self", **bins.halves, **job.pairs)["G_self_total"]
    return _van_hove_table(job, bins, halves, [f"Self van Hove function of {job.selection}"], "Gs")


def van_hove(job: Job) -> Table:
    traj, bins = job.moving, _CentredBins.of(job)
    halves = mf.van_hove(traj, images="followed", **bins.halves, **job.pairs)["G_total"]
    return _van_hove_table(job, bins, halves, ["Van Hove function", f"Of {job.selection}"], "G")


def _van_hove_table(job: Job, bins: _CentredBins, halves: xr.DataArray, title: list[str], symbol: str) -> Table:
    values = bins.density(halves.transpose("lag", "r").values * bins.half_volumes(job), job)
    rows = np.column_stack([bins.centres, values.T])
    return Table([*title, _sampled(job)], f"r, and {symbol}(r, t) for each t", rows, axis=("t", job.times))


def _in_time(job: Job, title: str, columns: dict[str, Array], separator: str = WIDE) -> Table:
    rows = np.column_stack([job.times, *columns.values()])
    return Table([f"{title} of {job.selection}", _sampled(job)], ", ".join(["t", *columns]), rows, separator)


def square_displacement(job: Job) -> Table:
    by_axis = job.settings.get("is_partial_msd_output", False)
    result = mf.msd(job.moving, components=by_axis, **job.pairs).compute()
    columns = {"MSD": result["msd_total"].values}
    if by_axis:
        columns["its part along each axis"] = result["msd_component_total"].transpose("lag", "dimension").values
    return _in_time(job, "Mean square displacement", columns)


def non_gaussian(job: Job) -> Table:
    traj = job.moving
    msd, alpha2 = dask.compute(
        mf.msd(traj, **job.pairs)["msd_total"].data, mf.non_gaussian(traj, **job.pairs)["alpha2_total"].data
    )
    return _in_time(job, "Non-Gaussian parameter", {"MSD": msd, "alpha2": np.where(job.timing.lags > 0, alpha2, 0)})


def overlap(job: Job) -> Table:
    radius, traj = job.settings["overlap_length"], job.moving
    volume_per_atom = job.mean_cell.volumes[0] / traj.sizes["atom"]
    result = mf.overlap(traj, radius=radius, **job.pairs).compute()
    columns = {"Q": result["Q_total"].values, "chi4 = V var(Q)": volume_per_atom * result["chi4_total"].values}
    return _in_time(job, "Overlap and four-point susceptibility", columns)


def autocorrelation(job: Job) -> Table:
    if (kind := job.settings.get("trajectory_data_type", "velocity")) == "coordinate":
        steps = mf.displacement(job.moving, lag=1)["displacement"]
        values = mf.time_correlation(job.moving, steps, **job.pairs)["C_total"].values / job.frame_time**2
    else:
        values = mf.time_correlation(job.timed, kind, **job.pairs)["C_total"].values
    title = {"coordinate": "Autocorrelation of the forward differences"}.get(kind, f"Autocorrelation of the {kind}")
    return _in_time(job, title, {"correlation": values}, "\t")


def bond_order(job: Job) -> Table:
    degree, whole_system = job.settings["bond_parameter_order"], job.settings.get("is_averaged", False)
    averaged, name = job.settings.get("add_bar", False) and not whole_system, "Q" if whole_system else "q"
    if job.traj.sizes["dimension"] != 3:
        raise InputError("BOP needs three dimensions: mdflow hexatic has the bond order of a plane")
    traj, cutoff = job.atoms.isel(time=as_key(job.timing.lags)), job.cutoff()
    result = mf.steinhardt(traj, degrees=[degree], neighbors=mf.Cutoff(cutoff), averaged=averaged, only=name)
    comments = [
        f"Bond order of {job.selection}",
        f"Neighbours within {cutoff:g}. Time counts from frame {job.timing.start}.",
        f"t, and {'neighbour-averaged ' * averaged}{name}_{degree}{'' if whole_system else ' of each atom'}",
    ]
    values = result[name].isel(degree=0)
    if whole_system:
        return Table(comments, "", _frame_rows(job.times, values, slice(None)), " ")
    chosen = np.flatnonzero(job.selection.places >= 0)
    order = np.argsort(job.selection.places[chosen], kind="stable")
    return Table(comments, "atom | " + " ".join(map(str, chosen[order])), _frame_rows(job.times, values, order), " ")


def _frame_rows(times: Array, values: xr.DataArray, order: Array | slice) -> Iterator[Array]:
    """A few frames at a time, since the values of all atoms may not fit in memory."""
    for batch in map(as_key, ranges(times.size, max(1, _BATCH_VALUES // values[0].size))):
        found = values[batch].values.reshape(times[batch].size, -1)[:, order]
        if np.isnan(found).any():
            warn("some atoms have no neighbour within max_cutoff_length: as in LiquidLib, they get 0")
        yield from np.column_stack([times[batch], np.nan_to_num(found)])
