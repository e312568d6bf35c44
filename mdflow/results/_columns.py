"""A result seen as curves: numeric dimensions run along them, and labelled ones tell them apart."""

from collections.abc import Iterator, Sequence
from itertools import product

import xarray as xr


def numeric_dims(variable: xr.DataArray) -> tuple[str, ...]:
    return tuple(str(dim) for dim in variable.dims if variable[dim].dtype.kind in "iuf" and dim != "block")


def curves(variable: xr.DataArray, along: Sequence[str]) -> Iterator[tuple[list[str], xr.DataArray]]:
    """Each combination of the dimensions that are not `along`, with its labels."""
    others = [dim for dim in variable.dims if dim not in along]
    for place in product(*(range(variable.sizes[dim]) for dim in others)):
        labels = [variable[dim].values[k] for dim, k in zip(others, place, strict=True)]
        names = [
            f"{dim}={label:.4g}" if variable[dim].dtype.kind in "iuf" else str(label)
            for dim, label in zip(others, labels, strict=True)
        ]
        yield names, variable.isel(dict(zip(others, place, strict=True)))
