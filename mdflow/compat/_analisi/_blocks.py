"""analisi takes each block's own value of a quantity, and then their mean."""

from collections.abc import Iterable, Sequence

import dask
import numpy as np
import xarray as xr

import mdflow as mf
from mdflow._errors import warn
from mdflow._types import Array
from mdflow.engine import FLAGS
from mdflow.results import doubts


def each_block(*wanted: tuple[xr.Dataset, Sequence[str]]) -> xr.Dataset:
    """The named quantities of some lazy results, computed together, along `block`. Doubtful blocks are reported."""
    kept = (result[[*(f"{name}_blocks" for name in names), *FLAGS]] for result, names in wanted)
    results = dask.compute(*kept)
    for cause in dict.fromkeys(doubt.partition(":")[0] for result in results for doubt in doubts(result)):
        warn(cause)
    pairs = zip(results, wanted, strict=True)
    return xr.Dataset({name: result[f"{name}_blocks"] for result, (_, names) in pairs for name in names})


def _averaged(values: Array) -> xr.Dataset:
    """Of the departures from the first block, so that equal blocks have a variance of exactly 0."""
    departures = xr.DataArray(values - values[0], dims=("time", "row", "column"))
    return mf.block_average(departures, blocks=len(values)).compute()


def with_variances(values: Array, covariances: Iterable[tuple[int, int]] = ()) -> Array:
    """From (block, row, column) to rows of each mean and its variance, and then the covariances of pairs of columns."""
    result = _averaged(values)
    means, variances = values[0] + result["average"].values, result["average_variance"].values
    # The average leaves out a block that has no value, which would hide it.
    table = np.stack([means, variances], axis=2) + np.where(result["missing"].values > 0, np.nan, 0)[..., None]
    return np.column_stack([table.reshape(len(table), -1), *(_covariance(result, *pair) for pair in covariances)])


def _covariance(result: xr.Dataset, first: int, second: int) -> Array:
    def columns(sample: xr.Dataset) -> dict[str, xr.DataArray]:
        return {name: sample["average"].isel(column=k, drop=True) for name, k in [("a", first), ("b", second)]}

    return mf.covariance(mf.propagate(result, columns), "a", "b", pointwise=True).values
