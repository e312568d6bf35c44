"""The cells that CP2K writes to `NAME-1.cell`, beside the positions in `NAME-pos-1.xyz`."""

import re

import numpy as np

from mdflow._errors import warn
from mdflow._types import Array
from mdflow.files import NoFrameError, SourceFile
from mdflow.io._text import Cursor, damage, quoted
from mdflow.io.formats._counted import numbers_in
from mdflow.io.formats._counters import match_counters

_POSITIONS = re.compile(r"(.+)-pos-(\d+)\.xyz")
_COLUMNS = 12  # the step, the time, three vectors and the volume


def cells_beside(positions: SourceFile, steps: Array) -> Array | None:
    """The cell at each step, if there is a file that has them all, or whose cell never changes."""
    if (name := _POSITIONS.fullmatch(positions.plain_name)) is None:
        return None
    try:
        file = positions.companion(f"{name[1]}-{name[2]}.cell")
    except NoFrameError:
        return None
    if file is None or not (rows := _rows(file)).size:
        return None
    cells, places = rows[:, 2:11].reshape(-1, 3, 3), match_counters(steps, rows[:, 0])
    if (places < 0).any():
        lacks = f"{file.name} lacks the step {steps[(places < 0).argmax()]} of {positions.name}"
        if (cells != cells[0]).any():
            warn(f"{lacks}, and its cell changes, so it is left out")
            return None
        warn(f"{lacks}; its cell never changes, and is taken for every frame")
    return cells[places]


def _rows(file: SourceFile) -> Array:
    cursor, rows = Cursor(file), []
    while (line := cursor.line()).endswith(b"\n"):  # a last line without its end may be cut short
        if line.lstrip().startswith(b"#"):
            continue
        if (numbers := numbers_in(line)) is None or len(numbers) != _COLUMNS:
            cause = f"expected a step, a time, three cell vectors and a volume but found {quoted(line)}"
            raise damage(file, None, cursor.line_start, f"{cause}; repair the file there, or move it away")
        rows.append(numbers)
    return np.array(rows)
