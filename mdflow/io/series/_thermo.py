"""The `yaml` and `multi` styles of LAMMPS thermo output."""

import re
from dataclasses import dataclass

from mdflow.io._text import decode
from mdflow.io.series._table import Syntax

MULTI_START = re.compile(rb"^-{4,} Step\b", re.MULTILINE)
_MULTI_LEAD = re.compile(rb"-+ Step +(\S+) -+ CPU = *(\S+) \(sec\)")
_PAIR = re.compile(rb"(\S+) += +(\S+)")
_PAIRS = re.compile(rb"(?:\S+ += (?=[ \S]{14}) *\S+ *)+\r?")  # LAMMPS pads each value to 14 places
_YAML_ROW = re.compile(rb"^[ \t]*- \[([^\n\]]*)\][ \t\r]*$", re.MULTILINE)


class Yaml(Syntax):
    def plain(self, text: bytes) -> bytes:
        rows = text.count(b"- [")
        if rows == text.count(b"]") == text.count(b"\n"):
            return text.replace(b"- [", b"").translate(bytes.maketrans(b",]", b"  "))
        return _YAML_ROW.sub(lambda row: row[1].replace(b",", b" "), text)


def yaml_names(line: bytes) -> list[str]:
    names = decode(line).partition("[")[2].rpartition("]")[0].split(",")
    return [name.strip(" '\"") for name in names if name.strip()]


@dataclass(frozen=True)
class Multi(Syntax):
    """A dashed line with the step and the CPU time, then lines of `name = value`. Other lines may follow those."""

    names: list[bytes]

    row_start = MULTI_START

    def plain(self, text: bytes) -> bytes:
        starts = [found.start() for found in MULTI_START.finditer(text)] or [len(text)]
        records = (text[start:stop] for start, stop in zip(starts, [*starts[1:], len(text)], strict=True))
        rows = (self._row(record) + b"\n" * record.count(b"\n") for record in records if record)
        return b"".join([b"\n" * text.count(b"\n", 0, starts[0]), *rows])

    def _row(self, record: bytes) -> bytes:
        lead = _MULTI_LEAD.match(record)
        pairs = _PAIR.findall(record, lead.end()) if lead else []
        names = [name for name, _ in pairs]
        # More values under the same names mean that the dashed line between two records is damaged.
        if lead is None or names[: len(self.names)] != self.names or names.count(names[0]) > self.names.count(names[0]):
            return record.partition(b"\n")[0]
        return b" ".join([*lead.groups(), *(value for _, value in pairs[: len(self.names)])])


def multi_names(record: bytes) -> list[bytes]:
    """The names in the record that this text starts with."""
    names: list[bytes] = []
    for line in filter(bytes.strip, record.split(b"\n")[1:-1]):
        pairs = _PAIR.findall(line) if _PAIRS.fullmatch(line.expandtabs(14)) else []
        names += [name for name, _ in pairs]
        if len(pairs) < 3:
            break
    return names
