"""Joins at which the atoms jump, as they do from one independent run to the next."""

from collections.abc import Iterable

import numpy as np

from mdflow._errors import warn
from mdflow._types import Array
from mdflow.model._cell import Cells

# Of mean square steps. Few atoms need more, since their mean is noisy.
_JUMP_FACTOR, _FEW_VALUES = 4.0, 60.0


def jumps_at(seam: int, position: Array, cells: Cells | None, time: Array) -> bool:
    """Whether the step to the frame `seam` is far longer than the others of these few consecutive frames."""
    position = position.astype(np.float64)
    if cells is None:
        steps = np.diff(position, axis=0)
    else:
        vectors = cells.continued()
        fractions = np.diff((position - cells.origin[:, None]) @ np.linalg.inv(vectors), axis=0)
        steps = (fractions - np.rint(fractions) * cells.periodic) @ vectors[1:]
    squares, gaps = (steps**2).mean(axis=(1, 2)), np.diff(time)
    usual = np.delete(squares * np.maximum(gaps[seam - 1] / gaps, 1) ** 2, seam - 1)  # a longer gap allows more
    return bool(usual.size and squares[seam - 1] > (_JUMP_FACTOR + _FEW_VALUES / steps[0].size) * usual.max() > 0)


def warn_of_jumps(places: Iterable[str]) -> None:
    first, *others = places
    warn(
        f"{first}: the atoms jump where the runs meet{f', and at {len(others)} more joins' * bool(others)}, as they do "
        "between independent runs. Structure is unaffected, but time correlations and D are wrong: analyse each run "
        "by itself"
    )
