"""Text formats in which each frame is a heading, then a known number of rows."""

import copy
import re
from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.files import MOST_ATOMS, NoFrameError
from mdflow.io._reader import Frame, Reader, Scan
from mdflow.io._text import Cursor, damage, last_rows_are_complete, quoted, to_float, warn_incomplete
from mdflow.io.formats._cells import stated
from mdflow.io.formats._counters import in_every_frame

NO_CELL = (0.0,) * 9
_CUT_NUMBER = re.compile(rb"(?:[\s\d][+-]\.?|\s\.|\s[+-]?[\d.]+[eEdD][+-]?)\Z")


class EndOfFile(Exception):
    """The file ends inside a frame."""


@dataclass(slots=True)
class Heading:
    """What a frame says about itself. `layout` is whatever its format needs to parse the rows."""

    atoms: int
    layout: Hashable = None
    step: int | None = None
    time: float | None = None
    cell: Sequence[float] = NO_CELL
    origin: Sequence[float] = (0.0, 0.0, 0.0)


@dataclass(frozen=True, slots=True)
class Rows:
    """A frame's rows, unparsed. `text` is the file from `offset` on."""

    text: bytes
    offset: int
    count: int
    frame: int
    layout: Any


class Lines:
    """The lines of one frame, with errors that name the last one taken."""

    def __init__(self, cursor: Cursor, frame: int) -> None:
        self.cursor, self.frame = cursor, frame

    def take(self, *, skip_blank: bool = True) -> bytes:
        """The next line, which must be whole."""
        if not (line := self.cursor.line(skip_blank=skip_blank)).endswith(b"\n"):
            raise EndOfFile
        return line

    def peek(self) -> bytes:
        """The next line that is not blank, whole or not, without moving on."""
        return copy.copy(self.cursor).line()

    def fault(self, cause: str) -> InputError:
        return damage(self.cursor.file, self.frame, self.cursor.line_start, cause)

    def unexpected(self, what: str, line: bytes) -> InputError:
        return self.fault(f"expected {what} but found {quoted(line)}; repair the file there")

    def numbers(self, count: int, what: str) -> list[float]:
        if (numbers := numbers_in(line := self.take())) is None or len(numbers) != count:
            raise self.unexpected(what, line)
        return numbers

    def atoms(self, token: bytes, line: bytes) -> int:
        """The number of atoms that a token of `line` states."""
        if not token.isdigit():
            raise self.unexpected("a number of atoms", line)
        if len(token) > 18 or int(token) > MOST_ATOMS:
            raise self.fault(f"{quoted(token)} atoms is beyond the limit of {MOST_ATOMS:,}; the header is damaged")
        return int(token)


def numbers_in(line: bytes) -> list[float] | None:
    """The numbers of a line that holds nothing else."""
    tokens = line.split()
    numbers = [number for number in map(to_float, tokens) if number is not None]
    return numbers if len(numbers) == len(tokens) else None


def first_lines(head: bytes, count: int) -> list[bytes]:
    """The first lines that are not blank, padded with empty ones. For recognising a format."""
    lines = [line for line in head.split(b"\n", 100)[:100] if line.strip()]
    return (lines + [b""] * count)[:count]


class CountedReader(Reader):
    """Keeps only where each frame's rows are, so that any frames can be read at once."""

    @abstractmethod
    def _heading(self, lines: Lines, previous: Heading | None) -> Heading:
        """Read up to the frame's first row."""

    @abstractmethod
    def _is_row(self, line: bytes, heading: Heading) -> bool:
        """Whether a line has the look of one of the frame's rows."""

    @abstractmethod
    def _parse(self, rows: Rows, variables: Collection[str] | None) -> Frame:
        """A frame from its rows. It also runs during the scan, to find the place of a fault."""

    def _last_row_fields(self, heading: Heading, stop: int) -> int:
        """The fields that the row which ends at `stop` has when it is whole."""
        raise NotImplementedError

    def _close(self, lines: Lines, heading: Heading, previous: Heading | None, start: int) -> bool:
        """Read what follows the rows. False, after a warning, if the frame is incomplete."""
        if lines.peek():
            return True
        stop = lines.cursor.offset
        if _CUT_NUMBER.search(self.file.read(max(start, stop - 64), stop)):
            raise EndOfFile
        fields = self._last_row_fields(heading, stop)
        return last_rows_are_complete(self.file, start, stop, heading.atoms, fields, lines.frame)

    def scan(self) -> Scan:
        headings = self._find_frames()
        return Scan(
            atoms=np.array([heading.atoms for heading in headings]),
            step=in_every_frame("step", [heading.step for heading in headings], self.file.name),
            time=in_every_frame("time", [heading.time for heading in headings], self.file.name),
            cell=stated([heading.cell for heading in headings]),
            origin=np.array([heading.origin for heading in headings], np.float64),
        )

    def _find_frames(self) -> list[Heading]:
        cursor, headings, places, layouts = Cursor(self.file), list[Heading](), [], dict[Hashable, int]()
        latest: tuple[int, int, int, int, Hashable] | None = None
        while (lines := Lines(cursor, len(headings))).peek():
            previous = headings[-1] if headings else None
            try:
                heading = self._heading(lines, previous)
                start = self._pass_rows(lines, heading, previous)
                latest = (start, stop := cursor.offset, heading.atoms, lines.frame, heading.layout)
                if not self._close(lines, heading, previous, start):
                    break
            except EndOfFile:
                self._check_rows(latest if latest and latest[3] < lines.frame else None)
                warn_incomplete(self.file, lines.frame)
                break
            except InputError:
                self._check_rows(latest)
                raise
            headings.append(heading)
            places.append((start, stop, heading.atoms, layouts.setdefault(heading.layout, len(layouts))))
        if not headings:
            raise NoFrameError(f"{self.file.name} holds no complete frame")
        self._places: Array = np.array(places)
        self._layouts: list[Any] = list(layouts)
        return headings

    def _check_rows(self, latest: tuple[int, int, int, int, Hashable] | None) -> None:
        """A frame that lost a row takes in the heading after it, so a fault shows only later: look there first."""
        if latest is not None:
            start, stop, atoms, frame, layout = latest
            self._parse(Rows(self.file.read(start, stop), start, atoms, frame, layout), None)

    def _pass_rows(self, lines: Lines, heading: Heading, previous: Heading | None) -> int:
        """Move past the rows, and return where they start."""
        before = copy.copy(lines.cursor)
        if lines.cursor.skip_lines(heading.atoms) == heading.atoms:
            return before.offset
        # A count that is damaged may swallow all later frames, and must not pass for the end of a killed job.
        while (previous is None or previous.atoms != heading.atoms) and (line := before.line()).endswith(b"\n"):
            if not self._is_row(line, heading):
                raise Lines(before, lines.frame).unexpected(f"one of {heading.atoms:,} rows", line)
        raise EndOfFile

    def read(self, frames: Sequence[int], variables: Collection[str] | None) -> Iterator[Frame]:
        with self.file.open() as stream:
            for frame in frames:
                yield self._parse(self._rows(stream, frame), variables)

    def _rows(self, stream: IO[bytes], frame: int) -> Rows:
        start, stop, atoms, layout = self._places[frame].tolist()
        stream.seek(start)
        return Rows(stream.read(stop - start), start, atoms, frame, self._layouts[layout])
