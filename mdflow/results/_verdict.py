"""A result's flags, in words."""

from collections.abc import Iterator

import xarray as xr


def doubts(result: xr.Dataset) -> Iterator[str]:
    """Each reason to distrust the errors of a computed result."""
    if "flagged" not in result or not result["flagged"].any():
        return
    if result["blocks_drift"].any():
        yield "the blocks drift, as in a run that is not equilibrated: leave out its start with origins= or frames="
    if (too_short := result["blocks_too_short"]).any():
        where = ""
        if "lag" in too_short.dims:
            lags = too_short["lag"].values[too_short.values.astype(bool)]
            where = f" at {lags.size} of the lags, from {lags[0]:g} to {lags[-1]:g}"
        yield (
            f"the blocks are too short to be independent{where}, so the errors are too small: "
            "use fewer blocks, blocks='auto', or a longer run"
        )
