"""The time correlation of any per-atom field."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from mdflow._errors import InputError, warn
from mdflow._index import as_key
from mdflow._labels import power
from mdflow._types import Array
from mdflow.dynamics._means import AtomMeans, declared, named, with_members
from mdflow.engine import Blocks, Followed, Lags, Observable, Origins, Sampling, Tile
from mdflow.model import Field, FieldLike, Species, Weights, as_trajectory


def time_correlation(
    traj: xr.Dataset,
    field: FieldLike,
    *,
    normalize: bool = False,
    weights: Weights = None,
    stay: bool = False,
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
        stay: Where species change, count an atom only while it keeps that of the origin, in every frame between.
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
    traj = as_trajectory(traj, positions=False)
    values = Field.of(traj, field)
    if not values.timed:
        raise InputError(f"{values.name} has no time dimension, so it has no time correlation")
    Followed.check(traj)
    timeline = traj if values.frames is None else traj.isel(time=as_key(values.frames))
    species = Species.of(timeline, changing=True)
    sampling = Sampling.of_pairs(timeline, origins=origins, lags=lags, blocks=blocks)
    if normalize and sampling.lag_times[0] != 0:
        raise InputError("normalize divides by the value at lag 0: include 0 in lags")
    finish = partial(_per_atom, mean=AtomMeans.of(traj, species, weights), normalize=normalize)
    quantities = declared("C", ("lag",), "1" if normalize else power(values.units, 2), "time correlation")
    return Observable(
        name="time_correlation",
        inputs={"field": values.data, **Followed.inputs(timeline, species, stay)},
        split="atom",
        shares_seats=True,
        accumulate=partial(_products, name=values.name, species=len(species)),
        finish=partial(with_members, finish=finish) if species.changes else finish,
        quantities=quantities | ({"members": Followed.MEMBERS} if species.changes else {}),
        coords={"species": list(species.names)},
        parameters={"field": values.name, "normalize": normalize, "weights": weights, "stay": stay or None},
    ).over(sampling, keep_blocks=keep_blocks)


def _products(tile: Tile, name: str, species: int) -> dict[str, Array]:
    def products(values: Array) -> Array:
        return Followed.sums(tile, Tile.products, values, species).sum(axis=2)

    values = Field.columns(tile["field"], True, tile.frames.size)
    sums = products(values)
    if tile["species"].ndim == 2:
        members = Followed.counted(tile, species)
    else:
        pairs = np.rint(tile.products(np.ones((len(values), 1, 1)))[:, 0])
        members = pairs * np.bincount(tile["species"], minlength=species)
    if np.isfinite(sums).all():
        return {"sums": sums * (members > 0), "counted": members}
    if (infinite := np.isinf(values).any(axis=(1, 2))).any():
        raise InputError(f"{name} is infinite in frame {tile.frames[infinite.argmax()]}")
    known = ~np.isnan(values.sum(axis=2, keepdims=True))
    counted = np.rint(products(known))  # an FFT's rounding must not pass for a pair
    if (counted < members).any():
        warn(f"{name} is NaN for some atoms in some frames: the time correlation leaves those out")
    return {"sums": products(np.where(known, values, 0)) * (counted > 0), "counted": counted}


def _per_atom(means: dict[str, Array], mean: AtomMeans, normalize: bool) -> dict[str, Array]:
    values = mean(means)
    return named("C", values / values[0] if normalize else values)
