"""Lines and tables of text files, with errors that name the line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdflow._errors import InputError, warn
from mdflow._types import Array
from mdflow.files import LONGEST_LINE, NoFrameError, SourceFile
from mdflow.kernels._tokenize import NUMBER, WORD, WORD_LIMIT, count_lines, extract_words, tokenize_rows

_NUMBER = re.compile(rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|inf(?:inity)?|nan(?:\(\w*\))?)", re.IGNORECASE)


def to_float(token: bytes) -> float | None:
    """The number that C or Fortran printed, or None if it is not one."""
    if _NUMBER.fullmatch(token) is None:
        return None
    return float(token.lower().partition(b"(")[0].replace(b"d", b"e"))


def damage(file: SourceFile, frame: int | None, offset: int, cause: str) -> InputError:
    """The error for a fault at a byte of a text file."""
    place = f"line {file.line_at(offset)}" if frame is None else f"frame {frame}, line {file.line_at(offset)}"
    return InputError(f"{file.name}, {place}: {cause}")


def quoted(text: bytes) -> str:
    """A piece of a file, fit for a message."""
    return repr(decode(text.strip()[:60]))


class Cursor:
    """Moves forward through a text file, holding a bounded part of it."""

    def __init__(self, file: SourceFile) -> None:
        self.file, self.offset, self.line_start = file, file.start, file.start
        self._base, self._buffer = file.start, b""
        self.end = _content_end(file)

    def _refill(self) -> bool:
        """Hold the bytes from `offset` on. False if there are no more than were held."""
        if self._base + len(self._buffer) >= self.end:
            return False
        self._base, self._buffer = (
            self.offset,
            self.file.read(self.offset, min(self.offset + 2 * LONGEST_LINE, self.end)),
        )
        if self._buffer.find(b"\n", 0, LONGEST_LINE) < 0 and len(self._buffer) > LONGEST_LINE:
            raise damage(self.file, None, self.offset, f"the line is longer than the limit of {LONGEST_LINE:,} bytes")
        return True

    def line(self, *, skip_blank: bool = True) -> bytes:
        """The next line with its newline, if it has one; empty at the end of the file."""
        while True:
            at = self.offset - self._base
            stop = self._buffer.find(b"\n", at) + 1
            if not stop and self._refill():
                continue
            text = self._buffer[at : stop or None]
            self.line_start, self.offset = self.offset, self.offset + len(text)
            if not (skip_blank and text.isspace()):
                return text

    def skip_to(self, marker: bytes) -> bool:
        """Move to the next `marker`, or else to the end. It is fastest if the marker's last byte is rare."""
        while True:
            first = self.offset - self._base
            at = self._buffer.find(marker[-1:], first + len(marker) - 1)
            if at >= 0 and (at := self._buffer.find(marker, at + 1 - len(marker))) >= 0:
                self.offset = self._base + at
                return True
            self.offset = self._base + max(first, len(self._buffer) - len(marker))
            if not self._refill():
                self.offset = self.end
                return False

    def peek(self, size: int) -> bytes:
        """The next bytes, without moving."""
        held = self._buffer[self.offset - self._base : self.offset - self._base + size]
        return held if len(held) == size else self.file.read(self.offset, min(self.offset + size, self.end))

    def jump(self, offset: int, following: bytes) -> None:
        """Move to an offset, at which the caller has read some bytes."""
        self.offset, self._base, self._buffer = offset, offset, following

    def skip_lines(self, count: int) -> int:
        """Move past up to `count` lines that are not blank, and return how many there were."""
        passed = 0
        while passed < count:
            text = np.frombuffer(self._buffer, np.uint8)[self.offset - self._base :]
            lines, reached = count_lines(text, count - passed)
            passed, self.offset = passed + lines, self.offset + reached
            if passed < count and not self._refill():
                return passed + bool(self.line())
        return passed


def _content_end(file: SourceFile) -> int:
    """The end of the text, before the zeros with which some file systems pad the file of a killed job."""
    end, length = file.size, 64
    while end > file.start:
        start = max(file.start, end - length)
        if kept := len(file.read(start, end).rstrip(b"\0")):
            return start + kept
        end, length = start, LONGEST_LINE
    return end


def last_rows_are_complete(file: SourceFile, start: int, stop: int, rows: int, columns: int, frame: int) -> bool:
    """Whether the table that ends a file is whole, with a warning if it is not or if its last newline is missing.

    Damage before the last line counts as whole here: reading the frame reports it.
    """
    text = file.read(start, stop)
    body, _, tail = text.rpartition(b"\n")
    found = count_lines(np.frombuffer(text, np.uint8), rows)[0]
    if found == rows - 1 and len(tail.split()) == columns and not file.cut_short:
        warn(f"{file.name}: the last line has no newline; it is kept, but its last number may be cut short")
        return True
    cut_row = not tail.strip() and rows > 0 and len(body.rstrip().rpartition(b"\n")[2].split()) < columns
    if found == rows and not (cut_row and count_lines(np.frombuffer(text, np.uint8), rows + 1)[0] == rows):
        return True
    warn_incomplete(file, frame)
    return False


def warn_incomplete(file: SourceFile, frame: int) -> None:
    """Report that a file ends inside a frame. With no frame before it, that is an error."""
    if frame == 0:
        raise NoFrameError(f"{file.name} ends inside its first frame, so it holds no complete one")
    warn(f"{file.name}: the last frame (frame {frame}) is incomplete, and is dropped")


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text, parsed. `values` holds the NUMBER columns; the others' entries are meaningless."""

    values: Array
    _text: Array

    def words(self, column: int) -> Array:
        """A WORD column, as byte strings."""
        return extract_words(self._text, self.values[:, column])


def parse_table(
    file: SourceFile,
    text: bytes,
    offset: int,
    rows: int,
    kinds: Sequence[int],
    frame: int | None,
    names: Sequence[str] = (),
) -> Table:
    """Exactly `rows` lines of fields, each a NUMBER, a WORD or one to SKIP. `text` is the file from `offset` on."""
    text = text if text.endswith(b"\n") else text + b"\n"
    letters = np.frombuffer(text, np.uint8)
    room = min(rows, len(text) // (2 * len(kinds)) + 1)  # a header may promise more than the text can hold
    values, starts, deferred = np.empty((room, len(kinds))), np.empty(room, np.int64), np.empty(room, np.bool_)
    found, reached, fields = tokenize_rows(letters, np.array(kinds, np.uint8), values, starts, deferred)
    advice = "repair the file, or leave the frame out with frames=" if frame is not None else "repair the file"
    if fields >= 0:
        line = quoted(text[reached : reached + 200].partition(b"\n")[0])
        raise damage(
            file, frame, offset + reached, f"expected {len(kinds)} fields but found {fields} in {line}; {advice}"
        )
    if found < rows:
        raise damage(file, frame, offset + reached, f"expected {rows:,} rows but found {found:,}; {advice}")
    if rest := text[reached:].lstrip():
        line = quoted(rest.partition(b"\n")[0])
        cause = f"found {line} after the {rows:,} rows that were announced; {advice}"
        raise damage(file, frame, offset + len(text) - len(rest), cause)
    for row in np.flatnonzero(deferred):
        tokens = text[starts[row] : text.index(b"\n", starts[row])].split()
        for column, (kind, token) in enumerate(zip(kinds, tokens, strict=True)):
            label = f"column {names[column]!r}" if names else f"column {column + 1}"
            if kind == WORD and len(token) >= WORD_LIMIT:
                raise damage(file, frame, offset + starts[row], f"{label} is over {WORD_LIMIT - 1} bytes long")
            if kind == NUMBER:
                if (number := to_float(token)) is None:
                    raise damage(
                        file, frame, offset + starts[row], f"{quoted(token)} in {label} is no number; {advice}"
                    )
                values[row, column] = number
    return Table(values, letters)


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
