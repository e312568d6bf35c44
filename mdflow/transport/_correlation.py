"""The matrix of correlations between currents."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from mdflow._errors import InputError
from mdflow._labels import power
from mdflow._types import Array
from mdflow.engine import Observable, Quantity, Sampling, Tile
from mdflow.kernels._cross import cross_sums
from mdflow.transport._signals import Signal

PAIR = ("current_a", "current_b")


def correlation_matrix(
    name: str,
    signals: Sequence[Signal],
    state: Mapping[str, xr.DataArray],
    sampling: Sampling,
    subtract_mean: bool,
    keep_blocks: bool,
) -> xr.Dataset:
    """`C[lag, current_a, current_b]`, each column's `mean_square[column]`, and the mean of each column in `state`."""
    columns = {label: values for signal in signals for label, values in signal.components.items()}
    inputs = {f"column{k}": values for k, values in enumerate([*columns.values(), *state.values()])}
    names = [*columns, *(str(values.name) for values in state.values())]
    shape = (len(signals), len(signals[0].components))
    units = {signal.units for signal in signals}
    labels = [signal.label for signal in signals]
    return Observable(
        name=name,
        inputs=inputs,
        accumulate=partial(_sums, names=names, shape=shape, subtract_mean=subtract_mean),
        finish=partial(_covariances, shape=shape, state=list(state)),
        quantities={
            "C": Quantity(("lag", *PAIR), power(units.pop() if len(units) == 1 else "unknown", 2), "correlation"),
            "mean_square": Quantity(("column",), exact=True),
            **dict.fromkeys(state, Quantity()),
        },
        coords={**dict.fromkeys(PAIR, labels), "column": list(columns)},
    ).over(sampling, keep_blocks=keep_blocks)


def _sums(tile: Tile, names: list[str], shape: tuple[int, int], subtract_mean: bool) -> dict[str, Array]:
    assert tile.lags is not None
    table = np.stack([tile[f"column{k}"] for k in range(len(names))], axis=1, dtype=np.float64)
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise InputError(f"{names[column]!r} is NaN or infinite in row {tile.frames[row]}: select the rows before it")
    width = shape[0] * shape[1]
    currents, pairing = table[:, :width].reshape(-1, *shape), (tile.ticks, tile.origins, tile.lags)
    at_origins, first_lag = table[tile.origins], (tile.lags == 0)[:, None]
    sums = {
        "products": cross_sums(currents, currents, *pairing),
        "squares": first_lag * (at_origins[:, :width] ** 2).sum(axis=0),
    }
    if len(names) > width:
        sums["state"] = first_lag * at_origins[:, width:].sum(axis=0)
    if subtract_mean:  # each lag has its own means, or a large mean would leak into the correlation
        columns, ones = table[:, :width, None], np.ones((len(table), 1, 1))
        sums["early"] = cross_sums(columns, ones, *pairing)[:, :, 0]
        sums["late"] = cross_sums(ones, columns, *pairing)[:, 0]
    return sums


def _covariances(means: dict[str, Array], shape: tuple[int, int], state: list[str]) -> dict[str, Array]:
    products = means["products"]
    if "early" in means:
        early, late = (means[side].reshape(-1, *shape) for side in ("early", "late"))
        products = products - np.einsum("lac,lbc->lab", early, late)
    values = {"C": products / shape[1], "mean_square": means["squares"][0]}
    return values | {name: means["state"][0, k] for k, name in enumerate(state)}
