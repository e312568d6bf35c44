"""Rows whose fields are at fixed places, and may touch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.files import SourceFile
from mdflow.io._text import damage, quoted, to_float
from mdflow.kernels._tokenize import NUMBER, tokenize_rows

WIDEST_ROW = 256
_NEWLINE, _RETURN, _SPACE = b"\n\r "


class FixedRows:
    """The lines of `text`, which is a file from `offset` on."""

    def __init__(self, file: SourceFile, text: bytes, offset: int, frame: int) -> None:
        self._file, self._text, self._offset, self._frame = file, text, offset, frame
        self._letters = np.frombuffer(text + b"\n" + b" " * WIDEST_ROW, np.uint8)
        ends = np.flatnonzero(self._letters == _NEWLINE)
        self._starts = np.concatenate([[0], ends[:-1] + 1])
        self.lengths: Array = ends - self._starts - (self._letters[ends - 1] == _RETURN)

    def keep(self, rows: Array) -> None:
        self._starts, self.lengths = self._starts[rows], self.lengths[rows]

    def line(self, row: int) -> bytes:
        return self._text[self._starts[row] : self._starts[row] + self.lengths[row]]

    def fault(self, row: int, cause: str) -> InputError:
        advice = "repair the file, or leave the frame out with frames="
        offset = self._offset + int(self._starts[row])
        return damage(self._file, self._frame, offset, f"{cause} in {quoted(self.line(row))}; {advice}")

    def letters(self, start: int, stop: int) -> Array:
        """These columns of each line, with spaces beyond its end."""
        letters = sliding_window_view(self._letters, stop - start)[self._starts + start]
        if (self.lengths < stop).any():
            letters[np.arange(start, stop) >= self.lengths[:, None]] = _SPACE
        return letters

    def words(self, start: int, stop: int) -> Array:
        return np.strings.strip(self.letters(start, stop).view(f"S{stop - start}")[:, 0])

    def numbers(self, start: int, width: int, count: int) -> Array:
        """`count` neighbouring fields of each line."""
        stop = start + width * count
        if (short := self.lengths < stop).any():
            raise self.fault(int(short.argmax()), f"expected numbers up to column {stop}")
        # With a line for each field, the tokeniser parts those that touch and notices those that are blank.
        fields = np.full((self.lengths.size * count, width + 1), _NEWLINE, np.uint8)
        fields[:, :width] = self.letters(start, stop).reshape(-1, width)
        fields.flags.writeable = False
        values, doubtful = np.empty((len(fields), 1)), np.empty(len(fields), np.bool_)
        kinds, starts = np.array([NUMBER], np.uint8), np.empty(len(fields), np.int64)
        found = tokenize_rows(fields.reshape(-1), kinds, values, starts, doubtful)[0]
        for field in np.flatnonzero(doubtful).tolist() if found == len(fields) else range(len(fields)):
            if (number := to_float(token := fields[field].tobytes().strip())) is None:
                first = start + field % count * width + 1
                raise self.fault(
                    field // count, f"{quoted(token)} (columns {first} to {first + width - 1}) is no number"
                )
            values[field] = number
        return values.reshape(-1, count)
