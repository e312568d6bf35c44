"""Time correlations of sums over atoms in k space: features once per frame, then products over pairs of frames."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from mdflow._index import as_key, ranges
from mdflow._types import Array
from mdflow.dynamics._motion import rows_in_use
from mdflow.engine import Observable, Quantity, Resources, Sampling, Tile, map_frames
from mdflow.kernels._mixing import mix_groups
from mdflow.model import Species, Weighting, Weights
from mdflow.reciprocal import FourierSums, WaveVectors

# Takes the sums, one frame's "lattice" row, the species codes, the frame's index and its per-atom arrays.
# Returns the features (vectors, species, columns).
Features = Callable[..., Array]

_MOST_SLABS = 256
_BATCH_BYTES, _LEAST_BATCH = 2**20, 32
_SECONDS_PER_VALUE = 5e-8  # of one complex number in one frame, through the transforms


@dataclass(frozen=True)
class Channel:
    """One correlation of the result: the sum over some columns of the features."""

    columns: range
    units: str
    long_name: str


def correlate_waves(
    traj: xr.Dataset,
    sampling: Sampling,
    waves: WaveVectors,
    lattice: xr.DataArray,
    *,
    name: str,
    variables: tuple[str, ...],
    features: Features,
    channels: Mapping[str, Channel],
    weights: Weights,
    keep_blocks: bool,
) -> xr.Dataset:
    """For each channel X, the partials `X[lag, k, species_a, species_b]` and `X_total[lag, k]`.

    `variables` names the per-atom vectors of `traj` that `features` takes.
    """
    assert sampling.lags is not None
    species, columns = Species.of(traj), max(channel.columns.stop for channel in channels.values())
    waves.check_result_size(sampling, len(channels) * len(species) ** 2)
    total = Weighting(traj, species, weights).collective(waves.magnitudes) / np.sqrt(species.fractions)
    fixed_total = None if (total != total[0]).any() else total[0]
    frames, slabs = sampling.frames, _slabs(waves, sampling, 16 * len(species) * columns)
    pieces = [
        _features(traj, frames, waves[slab], lattice, species, (name, number), variables, features, columns)
        for number, slab in enumerate(slabs)
    ]
    order = np.concatenate(slabs)
    joined = xr.DataArray(da.concatenate(pieces, axis=1), dims=("time", "vector", "group", "column"))
    if frames.size < traj.sizes["time"]:
        joined = joined.assign_coords(time=traj["time"].values[frames])
    inputs = {"features": joined, "place": xr.DataArray(waves.places[order], dims="vector")}
    if fixed_total is None:
        inputs["total"] = xr.DataArray(total[order], dims=("vector", "group"))
    quantities, (mixing, unmixing) = {}, _polarisation(len(species))
    for key, channel in channels.items():
        quantities[key] = Quantity(("lag", waves.dim, "species_a", "species_b"), channel.units, channel.long_name)
        quantities[f"{key}_total"] = Quantity(("lag", waves.dim), channel.units, channel.long_name)
    # A complex column is two real ones.
    shares = np.array([[part // 2 in one.columns for one in channels.values()] for part in range(2 * columns)], float)
    return Observable(
        name=name,
        inputs=inputs,
        split="vector",
        accumulate=partial(
            _correlate, mixing=mixing, channels=shares, places=waves.size, in_shells=waves.rule is not None
        ),
        finish=partial(
            _partials_and_totals, names=tuple(channels), counts=waves.counts, unmixing=unmixing, total=fixed_total
        ),
        quantities=quantities,
        coords={**waves.coords(traj), "species_a": list(species.names), "species_b": list(species.names)},
        parameters={**waves.parameters, "weights": weights},
        cost=_SECONDS_PER_VALUE * len(waves) * len(mixing) * columns / sampling.lags.size,
    ).over(sampling, keep_blocks=keep_blocks)


def _slabs(waves: WaveVectors, sampling: Sampling, vector_bytes: int) -> list[Array]:
    """Sets of vectors so small that their features over twice the longest lag fit in a tile.

    Vectors that differ only in sign stay together, because they share their sums.
    """
    assert sampling.lags is not None
    rows = min(sampling.frames.size, 2 * int(sampling.lags[-1]) + 2)
    fitting = max(1, Resources.current().tile_bytes // (rows * vector_bytes))
    count = min(math.ceil(len(waves) / fitting), _MOST_SLABS)
    order = np.lexsort([np.arange(len(waves)), *np.abs(waves.indices).T[::-1]])
    return [np.sort(order[as_key(batch)]) for batch in ranges(len(waves), math.ceil(len(waves) / count))]


def _features(
    traj: xr.Dataset,
    frames: Array,
    waves: WaveVectors,
    lattice: xr.DataArray,
    species: Species,
    label: tuple[str, int],
    variables: tuple[str, ...],
    features: Features,
    columns: int,
) -> da.Array:
    sums = FourierSums.of(waves, max(1, columns - 1))
    # Each slab reads under its own names. Shared reads would keep every frame in memory until the last slab ran.
    own = {f"{name}{label[1] or ''}": traj[name].transpose("time", "atom", "dimension") for name in variables}
    return map_frames(
        traj,
        name=f"{label[0]}_waves",
        inputs={**own, "lattice": lattice, "species": species.codes},
        function=partial(
            _each_frame, features=features, sums=sums, names=tuple(own), shape=(len(waves), len(species), columns)
        ),
        quantities={"waves": Quantity(("vector", "group", "column"), dtype=np.complex128)},
        coords={"vector": range(len(waves)), "group": range(len(species)), "column": range(columns)},
        frames=frames,
        cost=sums.seconds(traj.sizes["atom"]),
    )["waves"].data


def _each_frame(
    tile: Tile, features: Features, sums: FourierSums, names: tuple[str, ...], shape: tuple[int, ...]
) -> dict[str, Array]:
    out = np.empty((tile.frames.size, *shape), np.complex128)
    for row, frame in enumerate(tile.frames):
        out[row] = features(sums, tile["lattice"][row], tile["species"], frame, *(tile[name][row] for name in names))
    return {"waves": out}


def _polarisation(species: int) -> tuple[Array, Array]:
    """The series u_a, and u_a + u_b for each unlike pair, whose autocorrelations give all symmetrised correlations.

    Returns the factors (series, species) that make them, and those (series, a, b) that take their correlations back.
    """
    a, b = np.triu_indices(species)
    mixing = np.maximum(np.eye(species)[a], np.eye(species)[b])
    unmixing = np.zeros((a.size, species, species))
    unmixing[:, a, b] = unmixing[:, b, a] = np.linalg.inv((mixing[:, a] * mixing[:, b] * np.where(a == b, 1, 2)).T)
    return mixing, unmixing


def _correlate(tile: Tile, mixing: Array, channels: Array, places: int, in_shells: bool) -> dict[str, Array]:
    """Autocorrelations (lags, places, series, channels). Where the total's weights depend on k, it is a last series."""
    assert tile.lags is not None
    features, used, lags = tile["features"], rows_in_use(tile), tile.lags.size
    rows, (_, vectors, _, columns) = used.size, features.shape
    # Sparse lags touch few of the rows that they span.
    touched = Tile({}, tile.frames[used], tile.ticks[used], used.searchsorted(tile.origins), tile.lags, tile.part)
    kinds = len(mixing) + ("total" in tile)
    sums = np.zeros((lags, places, kinds, channels.shape[1]))
    for batch in ranges(vectors, max(_LEAST_BATCH, _BATCH_BYTES // (16 * max(lags, rows) * kinds * columns))):
        factors, place = np.empty((len(batch), kinds, mixing.shape[1])), tile["place"][as_key(batch)]
        factors[:, : len(mixing)] = mixing
        if "total" in tile:
            factors[:, -1] = tile["total"][as_key(batch)]
        series = mix_groups(features, used, batch.start, factors)
        if in_shells:
            place, codes = np.unique(place, return_inverse=True)
            found = touched.products(series.reshape(rows, len(batch), -1), codes, place.size)
        else:  # as components of one item, the vectors are transformed together
            found = touched.products(series.reshape(rows, 1, -1))
        sums[:, as_key(place)] += (found.reshape(-1, len(channels)) @ channels).reshape(lags, place.size, kinds, -1)
    return {"series": sums}


def _partials_and_totals(
    means: dict[str, Array], names: tuple[str, ...], counts: Array, unmixing: Array, total: Array | None
) -> dict[str, Array]:
    values = {}
    for channel, name in enumerate(names):
        series = means["series"][..., channel] / np.where(counts > 0, counts, np.nan)[:, None]
        values[name] = np.tensordot(series[..., : len(unmixing)], unmixing, 1)
        values[f"{name}_total"] = (
            series[..., -1] if total is None else np.tensordot(series, Weighting.total(unmixing, total), 1)
        )
    return values
