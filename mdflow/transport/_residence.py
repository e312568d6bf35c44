"""Diffusion by classes that atoms enter and leave. At long lags every class tends to the value of the whole."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from mdflow._errors import warn
from mdflow._types import Array
from mdflow.engine import Followed, Observable, Quantity, Sampling, Tile
from mdflow.model import Species
from mdflow.transport._search import Reading, Search

SURVIVAL = Quantity(("lag", "species"), "1", "share of the atoms that have stayed in their class", exact=True)

_SETTLED, _RESIDENT, _HALF_RESIDENT = 0.98, 0.8, 0.5


def survival(traj: xr.Dataset, species: Species, sampling: Sampling) -> xr.Variable:
    """Lazily, over (lag, species)."""
    observable = Observable(
        name="survival",
        inputs=Followed.inputs(traj, species, stay=True),
        split="atom",
        shares_seats=True,
        accumulate=partial(_counts, species=len(species)),
        finish=_share,
        quantities={"survival": Quantity(SURVIVAL.dims)},
        coords={"species": list(species.names)},
    )
    return observable.over(sampling)["survival"].variable


def _counts(tile: Tile, species: int) -> dict[str, Array]:
    at_origins = Species.counted(tile["species"], species).astype(np.float64)
    return {"stayed": Followed.counted(tile, species), "started": (tile.partners >= 0) @ at_origins}


def _share(means: dict[str, Array]) -> dict[str, Array]:
    return {"survival": means["stayed"] / np.where(means["started"] > 0, means["started"], np.nan)}


def read_while_resident(
    search: Search, stayed: Array, read: Callable[[Search], tuple[Reading, Search]], admits: Callable[[slice], bool]
) -> tuple[Reading, Search]:
    """The usual search would take the mixing for a tail, and go on to its end. So it serves only if few atoms leave."""
    if np.nanmin(stayed) >= _SETTLED:
        return read(search)
    resident, half = (
        search.up_to(search.lags[stayed >= share].max(initial=0)) for share in (_RESIDENT, _HALF_RESIDENT)
    )
    if (reading := resident.flattest(admits)).window is not None:
        return reading, resident
    return half.flattest(admits).doubted(), half


def warn_of_mixing(reading: Reading, lags: Array, stayed: Array, what: str, is_given: bool) -> bool:
    """Say so if the atoms leave their class before or in the window, and whether they do."""
    if reading.window is None:
        if leaves := bool(stayed[-1] < _HALF_RESIDENT):
            warn(
                f"{what} is NaN: it is not diffusive by the lag {lags[np.argmax(stayed < _HALF_RESIDENT)]:g}, when "
                "half of its atoms have left the class. Use wider classes, or give window="
            )
        return leaves
    share = stayed[reading.window][-1]
    if leaves := bool(share < (_HALF_RESIDENT if is_given else _RESIDENT)):
        warn(
            f"{what} is in part that of other classes, or with stay= that of its slower atoms: only {share:.0%} "
            "stay in it up to the end of the window. Use wider classes, or an earlier window="
        )
    return leaves
