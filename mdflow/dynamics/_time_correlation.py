"""The time correlation of any per-atom field."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from mdflow._errors import InputError, warn
from mdflow._index import as_key
from mdflow._labels import power
from mdflow._types import Array
from mdflow.dynamics._means import AtomMeans, declared, named
from mdflow.engine import Blocks, Lags, Observable, Origins, Sampling, Tile
from mdflow.model import Field, FieldLike, Species, Weights, as_trajectory, warn_if_atoms_are_anonymous


def time_correlation(
    traj: xr.Dataset,
    field: FieldLike,
    *,
    normalize: bool = False,
    weights: Weights = None,
    lags: Lags = None,
    origins: Origins = None,
    blocks: Blocks = None,
    keep_blocks: bool = False,
) -> xr.Dataset:
    """Time correlation C = <A(t0 + lag) . A(t0)> of a per-atom field, by species. No mean is subtracted.

    The product sums over all component axes, conjugates its second factor and takes the real part. An atom whose
    value is NaN at either time is left out of that pair, with a warning. If the field has only some of the
    trajectory's frames, `lags` and `origins` count the field's own.

    Args:
        traj: The trajectory.
        field: Bool, real or complex values over (time, atom, ...), or the name of a variable of the trajectory.
        normalize: Divide by the value at lag 0, which must be among the lags.
        weights: Scattering lengths b, whose squares weight the total: by species, or "neutron" (incoherent).
        lags: Increasing frame counts, or "log". Default: 0 up to half a block's length.
        origins: The frames that serve as time origins. Default: all.
        blocks: The number of blocks behind the variances, or "auto". Default 10.
        keep_blocks: Also give each block's own estimate.

    Returns:
        `C[lag, species]` and `C_total[lag]`.

    Examples:
        >>> mf.time_correlation(traj, "velocity", normalize=True, lags=[0, 1]).C_total.values.round(2)
        array([ 1.  , -0.09])
    """
    traj = as_trajectory(traj)
    values, species = Field.of(traj, field), Species.of(traj)
    if not values.timed:
        raise InputError(f"{values.name} has no time dimension, so it has no time correlation")
    warn_if_atoms_are_anonymous(traj)
    timeline = traj if values.frames is None else traj.isel(time=as_key(values.frames))
    sampling = Sampling.of_pairs(timeline, origins=origins, lags=lags, blocks=blocks)
    if normalize and sampling.lag_times[0] != 0:
        raise InputError("normalize divides by the value at lag 0: include 0 in lags")
    return Observable(
        name="time_correlation",
        inputs={"field": values.data, "species": species.codes},
        split="atom",
        accumulate=partial(_products, name=values.name, species=len(species)),
        finish=partial(_per_atom, mean=AtomMeans.of(traj, species, weights), normalize=normalize),
        quantities=declared("C", ("lag",), "1" if normalize else power(values.units, 2), "time correlation"),
        coords={"species": list(species.names)},
        parameters={"field": values.name, "normalize": normalize, "weights": weights},
    ).over(sampling, keep_blocks=keep_blocks)


def _products(tile: Tile, name: str, species: int) -> dict[str, Array]:
    values, codes = Field.columns(tile["field"], True, tile.frames.size), tile["species"]
    sums = tile.products(values, codes, species).sum(axis=2)
    if np.isfinite(sums).all():
        pairs = np.rint(tile.products(np.ones((len(values), 1, 1)))[:, 0])
        return {"sums": sums * (pairs > 0), "counted": pairs * np.bincount(codes, minlength=species)}
    if (infinite := np.isinf(values).any(axis=(1, 2))).any():
        raise InputError(f"{name} is infinite in frame {tile.frames[infinite.argmax()]}")
    warn(f"{name} is NaN for some atoms in some frames: the time correlation leaves those out")
    known = ~np.isnan(values.sum(axis=2, keepdims=True))
    counted = np.rint(tile.products(known, codes, species)[:, :, 0])  # an FFT's rounding must not pass for a pair
    sums = tile.products(np.where(known, values, 0), codes, species).sum(axis=2)
    return {"sums": sums * (counted > 0), "counted": counted}


def _per_atom(means: dict[str, Array], mean: AtomMeans, normalize: bool) -> dict[str, Array]:
    values = mean(means)
    return named("C", values / values[0] if normalize else values)
