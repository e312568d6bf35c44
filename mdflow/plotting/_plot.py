"""The figure of any result."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mdflow._errors import import_extra
from mdflow.plotting._curves import draw_curves, draw_values
from mdflow.plotting._maps import draw_map
from mdflow.plotting._marks import add_notes, mark_doubts
from mdflow.plotting._subject import Subject, subject_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEYOND_PLATEAU = 5  # times its last lag


def plot(
    result: xr.Dataset | xr.DataArray,
    *,
    variable: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one quantity of a result, with one standard error, and say so if that error is in doubt.

    A quantity over one axis gives curves; over two, a heat map; over none, points. A per-atom field gives its
    histogram. A coefficient is shown on the curve that it was read from, with its window. A lazy result is computed.

    Args:
        result: What an observable returned, or a selection from it. A single variable has no errors to draw.
        variable: The quantity. Default: the main one, by species or, where those would not fit, for all atoms.
        label: Plain text that tells this result from others on the same axes.
        ax: The matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes. Their `figure` can be saved.
    """
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "plotting")
    subject = subject_of(result, variable)
    if variable is None:
        subject = _near_plateau(subject)
    if ax is None:
        ax = pyplot.subplots(layout="constrained")[1]
    (draw_values, draw_curves, draw_map)[len(subject.axes)](subject, label, ax)
    mark_doubts(subject, label, ax)
    add_notes(subject, label if len(subject.axes) < 2 else None, ax)
    return ax


def _near_plateau(subject: Subject) -> Subject:
    """Without the lags far beyond a plateau, whose noise would dwarf it."""
    data = subject.data
    if "stop" not in data or subject.name == "msd" or subject.axes != ("lag",):
        return subject
    near = data["lag"].values <= _BEYOND_PLATEAU * np.max(data["stop"].values)
    if near.all() or near.sum() < 2:  # the latter too if some curve has no window
        return subject
    return replace(subject, data=data.isel(lag=near), notes=[*subject.notes, f"lags go on to {data['lag'].max():.4g}"])
