"""Quantum ESPRESSO's cp.x: a `.pos` file, with `.vel`, `.for` and `.cel` files of the same form beside it."""

import copy
import os
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from mdflow._errors import InputError, warn
from mdflow._types import Array
from mdflow.files import NoFrameError
from mdflow.io._reader import Frame, Reader, Scan
from mdflow.io._text import parse_table, to_float
from mdflow.io.formats._counted import CountedReader, EndOfFile, Heading, Lines, Rows, first_lines, numbers_in
from mdflow.io.formats._counters import match_counters, whole_number
from mdflow.kernels._tokenize import NUMBER, WORD

# Fortran fills a field with stars when the number outgrows it.
_HEADING = re.compile(rb"\s*(?:STEP:)?\s*(\d+|\*+)\s+(\d*\.\d*(?:[eEdD][+-]?\d+)?|\*+)\s*")
_CUT_HEADING = re.compile(rb"\s*(?:STEP:)?\s*(?:\d+(?:\s+\d*)?)?")
_COMPANIONS = {"velocity": ".vel", "force": ".for", "cell": ".cel"}
_UNITS = {"length": "bohr", "time": "ps", "velocity": "bohr/(hbar/hartree)", "force": "hartree/bohr"}


def _row_kinds(line: bytes) -> tuple[int, ...] | None:
    """Three numbers, which old versions put after the species."""
    tokens = line.split()
    if numbers_in(b" ".join(tokens[-3:])) is None:
        return None
    if len(tokens) == 4 and tokens[0][:1].isalpha():
        return (WORD, NUMBER, NUMBER, NUMBER)
    return (NUMBER,) * 3 if len(tokens) == 3 else None


class _Blocks(CountedReader):
    """One of the files. It states no count, so the first block sets it."""

    @classmethod
    def recognizes(cls, head: bytes) -> bool:
        heading, *rows = first_lines(head, 3)
        return bool(_HEADING.fullmatch(heading) and _row_kinds(rows[0]) and (_row_kinds(rows[1]) or len(rows[1]) < 40))

    def _heading(self, lines: Lines, previous: Heading | None) -> Heading:
        if (match := _HEADING.fullmatch(line := lines.take())) is None:
            after = "" if previous is None else f" after {previous.atoms:,} rows, as in the first frame,"
            raise lines.unexpected(f"a step and a time{after}", line)
        if previous is None:
            self._kinds = _row_kinds(lines.peek()) or (NUMBER,) * 3
        atoms = self._count_rows(lines) if previous is None else previous.atoms
        return Heading(atoms, None, whole_number(match[1]), to_float(match[2]))

    def _count_rows(self, lines: Lines) -> int:
        ahead, count = copy.copy(lines.cursor), 0
        while (line := ahead.line()) and not _HEADING.fullmatch(line):
            if not line.endswith(b"\n") and _CUT_HEADING.fullmatch(line):
                break
            count += 1
        if count == 0:
            raise lines.unexpected("rows of three numbers", line) if line else EndOfFile
        return count

    def _is_row(self, line: bytes, heading: Heading) -> bool:
        return len(line.split()) == len(self._kinds)

    def _last_row_fields(self, heading: Heading, stop: int) -> int:
        return len(self._kinds)

    def _parse(self, rows: Rows, variables: Collection[str] | None) -> Frame:
        table = parse_table(self.file, rows.text, rows.offset, rows.count, self._kinds, rows.frame)
        return {"position": table.values[:, -3:]} | ({"species": table.words(0)} if self._kinds[0] == WORD else {})


class CpxReader(Reader):
    names = ("*.pos",)

    @classmethod
    def recognizes(cls, head: bytes) -> bool:
        return _Blocks.recognizes(head)

    def scan(self) -> Scan:
        stem, suffix = os.path.splitext(self.file.plain_name)
        if suffix in _COMPANIONS.values():
            raise InputError(f"{self.file.name} holds no positions: open {stem}.pos, which reads this file too")
        self._positions = _Blocks(self.file)
        scan, found = self._positions.scan(), {}
        for variable, suffix in _COMPANIONS.items():
            if companion := self._companion(stem + suffix, 3 if variable == "cell" else int(scan.atoms[0]), scan):
                found[variable] = companion
        count = scan.atoms.size
        if count > 1 and (short := [blocks for blocks, match in found.values() if match[-1] < 0 <= match[:-1].min()]):
            count -= 1
            warn(f"{self.file.name}: the last frame (frame {count}) is not in {short[0].file.name}, and is dropped")
        cell = self._cells(*found.pop("cell"), count) if "cell" in found else None
        self._vectors: dict[str, tuple[_Blocks, Array]] = {}
        for variable, (blocks, match) in found.items():
            if (lacking := match[:count] < 0).any():
                warn(f"{blocks.file.name} lacks frame {lacking.argmax()} of {self.file.name}, and is left out")
            else:
                self._vectors[variable] = (blocks, match)
        step, time = (None if counter is None else counter[:count] for counter in (scan.step, scan.time))
        return Scan(atoms=scan.atoms[:count], step=step, time=time, cell=cell, units=_UNITS)

    def _companion(self, name: str, rows: int, own: Scan) -> tuple[_Blocks, Array] | None:
        """The file, and its block for each frame of the positions: -1 where it has none."""
        try:
            if (file := self.file.companion(name)) is None:
                return None
            scan = (blocks := _Blocks(file)).scan()
        except NoFrameError:  # cp.x creates all its files, and may write nothing to some
            warn(f"{name}, beside {self.file.name}, holds no complete frame and is left out")
            return None
        if scan.atoms[0] != rows:
            raise InputError(f"{file.name}, frame 0: expected {rows:,} rows but found {scan.atoms[0]:,}; move it away")
        for counter in ("step", "time"):
            if getattr(own, counter) is not None and getattr(scan, counter) is not None:
                return blocks, match_counters(getattr(own, counter), getattr(scan, counter))
        return blocks, match_counters(np.arange(own.atoms.size), np.arange(scan.atoms.size))

    def _cells(self, blocks: _Blocks, match: Array, count: int) -> Array:
        if (lacking := match[:count] < 0).any():
            raise InputError(
                f"{blocks.file.name} lacks frame {lacking.argmax()} of {self.file.name}: move it away, and pass cell="
            )
        return np.array([block["position"].T for block in blocks.read(match[:count].tolist(), None)])

    def read(self, frames: Sequence[int], variables: Collection[str] | None) -> Iterator[Frame]:
        others = {
            name: blocks.read(match[list(frames)].tolist(), None)
            for name, (blocks, match) in self._vectors.items()
            if variables is None or name in variables
        }
        for frame in self._positions.read(frames, None):
            yield frame | {name: next(blocks)["position"] for name, blocks in others.items()}
