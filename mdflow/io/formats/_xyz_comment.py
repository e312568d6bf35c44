"""The comment line of an XYZ frame: extended XYZ's keys, and what CP2K, LAMMPS and i-PI write there."""

import re
from dataclasses import dataclass, field

import numpy as np
from scipy import constants

from mdflow._errors import InputError
from mdflow.io._text import decode, quoted, to_float
from mdflow.io.formats._cells import cosines, from_lengths
from mdflow.io.formats._counted import NO_CELL, numbers_in
from mdflow.io.formats._counters import whole_number

_PAIR = re.compile(
    rb"""(?<![\w-])([A-Za-z_][\w-]*+)"?\s*+[=:]\s*+
    ("(?:[^"\\]|\\.)*+" | '[^']*+' | \{[^{}]*+\} | \[(?:[^\[\]]|\[[^\[\]]*+\])*+\] | [^\s,]*+)""",
    re.VERBOSE,
)
_PUNCTUATION = bytes.maketrans(b"\"'{}[],", b" " * 7)
_CP2K = re.compile(rb"\s*i\s*=\s*[\d*]+\s*,")
_IPI_CELL = re.compile(rb"CELL[({]abcABC[)}]:((?:\s+\S+){6})")
_IPI_QUANTITY = re.compile(rb"(?<!\w)(\w++)\{(\w++)\}")
_BOHR = constants.value("Bohr radius") / constants.angstrom
_IPI_LENGTHS = {b"angstrom": ("angstrom", 1.0), b"atomic_unit": ("bohr", _BOHR), b"nanometer": ("nm", 10.0)}
_TRUTHS = {b"t": True, b"true": True, b"1": True, b"f": False, b"false": False, b"0": False}


@dataclass(slots=True)
class Comment:
    """What a comment line states. `units` are those that its writer always uses or, `by_convention`, should."""

    properties: str | None = None
    step: int | None = None
    time: float | None = None
    cell: tuple[float, ...] = NO_CELL
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    periodic: tuple[bool, ...] = (True, True, True)
    units: dict[str, str] = field(default_factory=dict)
    by_convention: bool = False


def parse_comment(line: bytes) -> Comment:
    """Raises an InputError, without a place, if a key of extended XYZ has a value that it cannot have."""
    pairs = {key.lower(): value.translate(_PUNCTUATION).strip() for key, value in _PAIR.findall(line)}
    comment = Comment(time=to_float(pairs.get(b"time", b"")))
    comment.step = whole_number(pairs.get(b"step", pairs.get(b"timestep", b"")))
    if _CP2K.match(line):
        comment.step, comment.units = whole_number(pairs[b"i"]), {"length": "angstrom", "time": "fs"}
    elif cell := _IPI_CELL.search(line):
        _read_ipi(comment, line, cell[1])
    elif keys := {key.lower() for key in re.findall(rb'(?i)(?<![\w-])(lattice|properties)"?\s*=', line)} & set(pairs):
        if b"properties" in keys:
            comment.properties = decode(pairs[b"properties"])
        if b"lattice" in keys:
            _read_lattice(comment, pairs)
        if b"timestep" not in pairs:  # LAMMPS writes this key, and uses the units of its run
            comment.units, comment.by_convention = {"length": "angstrom"}, True
    return comment


def truth(word: bytes) -> bool | None:
    return _TRUTHS.get(word.lower())


def _numbers(text: bytes, count: int, key: str) -> tuple[float, ...]:
    if (numbers := numbers_in(text)) is None or len(numbers) != count:
        raise InputError(f"{key} must hold {count} numbers, not {quoted(text)}")
    return tuple(numbers)


def _read_lattice(comment: Comment, pairs: dict[bytes, bytes]) -> None:
    comment.cell = _numbers(pairs[b"lattice"], 9, "Lattice")
    if len(origin := numbers_in(pairs.get(b"origin", b"")) or ()) == 3:  # the key also names a data set's source
        comment.origin = tuple(origin)
    if b"pbc" in pairs:
        flags = [truth(word) for word in pairs[b"pbc"].split()]
        if len(flags) not in (1, 3) or None in flags:
            raise InputError(f"pbc must be three of T and F, not {quoted(pairs[b'pbc'])}")
        comment.periodic = tuple(map(bool, flags)) * (3 // len(flags))


def _read_ipi(comment: Comment, line: bytes, cell: bytes) -> None:
    """i-PI may state the cell and the positions in different units. The cell is given in those of the positions."""
    quantities = dict(_IPI_QUANTITY.findall(line.replace(b"CELL{abcABC}", b"")))
    parameters, scale = np.array(_numbers(cell, 6, "CELL(abcABC)")), 1.0
    if quantities:
        cell_unit = quantities.pop(b"cell", b"atomic_unit")
        name, unit = next(iter(quantities.items()), (b"positions", b"atomic_unit"))
        if name not in (b"positions", b"x_centroid"):
            raise InputError(f"i-PI wrote {quoted(name)} to this file, not positions")
        if not {unit, cell_unit} <= set(_IPI_LENGTHS):
            raise InputError("i-PI's lengths must be in angstrom, nanometer or atomic_unit")
        scale, comment.units = _IPI_LENGTHS[cell_unit][1] / _IPI_LENGTHS[unit][1], {"length": _IPI_LENGTHS[unit][0]}
    comment.cell = tuple(from_lengths(parameters[:3] * scale, cosines(parameters[3:])).ravel().tolist())
