"""A group of rows for each time: `fix ave/time` in vector mode, `ave/chunk`, `ave/correlate`, `ave/histo`."""

import re

import numpy as np

from mdflow._errors import InputError, warn
from mdflow.files import MOST_ATOMS, MOST_COLUMNS, NoFrameError, SourceFile, check_count
from mdflow.io._text import Cursor, damage, decode, quoted, to_float
from mdflow.io.series._lines import all_numbers
from mdflow.io.series._table import Groups, Syntax, Table

_LEAD_TITLE = re.compile(rb"#\s*Timestep\s+Number-of-", re.IGNORECASE)


class _Counted(Syntax):
    def advice(self) -> str:
        return "since each group must have the rows that it announces"


def is_grouped(lines: list[bytes]) -> bool:
    """By the titles that LAMMPS writes or, under the user's own, by a count of rows and then rows numbered from 1."""
    titles = next((k for k, line in enumerate(lines) if not line.startswith(b"#")), 0)
    if titles >= 2 and _LEAD_TITLE.match(lines[titles - 2]):
        return True
    lead, *rows = (line.split() for line in lines[titles:])
    if titles != 3 or len(lead) < 2 or not rows or not (lead[0].isdigit() and re.fullmatch(rb"\d{1,9}", lead[1])):
        return False
    count = int(lead[1])
    in_order = all(row[0] == b"%d" % (k + 1) for k, row in enumerate(rows[:count]))
    again = [row[0] for row in rows[count + 1 : count + 2]] == [b"1"]
    return count > 0 and in_order and (again or len(rows[0]) != len(lead))


def grouped_table(file: SourceFile, lines: list[tuple[int, bytes]], columns: list[str] | None) -> Table:
    first = next(k for k, (_, line) in enumerate(lines) if not line.startswith(b"#"))
    lead_names, names = (decode(line[1:]).split() for _, line in lines[first - 2 : first])
    if not _LEAD_TITLE.match(lines[first - 2][1]):
        lead_names = ["TimeStep", "Number-of-rows", *(f"lead_{k + 1}" for k in range(2, len(lines[first][1].split())))]
    names = columns or names
    check_count("columns", len(names), MOST_COLUMNS, file.name)
    if len(lines) > first + 2 and (width := len(lines[first + 1][1].split())) != len(names):
        raise InputError(f"{file.name}: the rows have {width} columns, but there are {len(names)} names: pass columns=")
    cursor = Cursor(file)
    cursor.offset = stop = lines[first][0]
    leads, starts, holes = list[list[float]](), list[int](), list[tuple[int, int]]()
    title = lines[first - 1][1]
    while line := cursor.line():
        start = cursor.line_start
        holes.append((start, cursor.offset))
        if line.startswith(b"#"):
            title = line
            continue
        if title.split() != lines[first - 1][1].split():
            raise damage(file, None, start, f"the columns change to {quoted(title)}; split the file there")
        lead = _lead(line, len(lead_names))
        if lead is None and cursor.offset < cursor.end:
            raise damage(file, None, start, f"expected {' '.join(lead_names)!r} but found {quoted(line)}")
        if lead is None or not _skip_group(cursor, int(lead[1]), len(names)):
            warn(f"{file.name}: the last group of rows is incomplete, and is dropped")
            break
        leads.append(lead)
        starts.append(start)
        stop = cursor.offset
    if not leads:
        raise NoFrameError(f"{file.name} holds no complete group of rows")
    groups, facts = Groups(lead_names, np.array(leads), np.array(starts)), {"source_format": "lammps-fix"}
    return Table(file, [*names], starts[0], stop, _Counted(), holes, True, facts, groups=groups)


def _lead(line: bytes, width: int) -> list[float] | None:
    words = line.split()
    numbers = [number for word in words if (number := to_float(word)) is not None]
    sound = len(words) == len(numbers) == width and words[0].isdigit() and words[1].isdigit()
    return numbers if sound and numbers[1] <= MOST_ATOMS and line.endswith(b"\n") else None


def _skip_group(cursor: Cursor, rows: int, width: int) -> bool:
    """Move past a group's rows, and say whether they are all there."""
    if rows == 0:
        return True
    if cursor.skip_lines(rows - 1) < rows - 1 or not (last := cursor.line()):
        return False
    if cursor.offset < cursor.end:
        return True
    if len(last.split()) != width or not all_numbers(last) or (cursor.file.cut_short and not last.endswith(b"\n")):
        return False
    if not last.endswith(b"\n"):
        warn(f"{cursor.file.name}: the last line has no newline; it is kept, but its last number may be cut short")
    return True
