"""Making a new store, which takes the place of the old one only when it is complete."""

from collections.abc import Callable
from functools import partial

import xarray as xr

from mdflow.files import Location, remove
from mdflow.store._packing import packed
from mdflow.store._placement import check_store_target, claimed
from mdflow.store._resume import CARRIES, conversion_key, with_saved_carries
from mdflow.store._writer import write_store


def create_store(
    opening: Callable[[str | None], xr.Dataset], target: Location, overwrite: bool, *, resumable: bool
) -> None:
    """`opening` takes a folder for scratch files, on the store's own disk if it has one, and gives the data."""
    check = partial(check_store_target, target, overwrite)
    with claimed(target) as claim:
        check()
        (data,) = packed(opening(claim.scratch))
        with claim.draft(check, conversion_key(data) if resumable else None) as draft:
            write_store(with_saved_carries(data, draft / CARRIES) if resumable else data, draft)
            remove(draft / CARRIES)
