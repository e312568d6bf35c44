"""CHARMM, X-PLOR and NAMD structure files.

MDAnalysis's parser cuts the masses of the extended layout to four characters, and rounds charges to float32.
"""

import re

import numpy as np

from mdflow._errors import InputError
from mdflow.files import MOST_ATOMS, SourceFile, check_count
from mdflow.io._text import to_float
from mdflow.io.topology._topology import Lines, Topology, numbered_groups, residue_numbers


def read_psf(file: SourceFile) -> Topology:
    lines = Lines(file)
    if not (count := _section(lines, "NATOM")):
        raise InputError(f"{file.name} lists no atoms under !NATOM")
    atoms = [_atom(lines, lines.next(f"the last of its {count:,} atoms").split()) for _ in range(count)]
    ids, segments, numbers, residues, names, charges, masses = map(np.array, zip(*atoms, strict=True))
    topology = Topology(
        name=file.name,
        ids=ids,
        serial=True,
        labels={
            "name": names,
            "residue": residues,
            "residue_number": residue_numbers(numbers),
            "mass": masses,
            "charge": charges,
        },
        residues=numbered_groups(segments, numbers, residues),
        chains=numbered_groups(segments),
    )
    ends, count = list[int](), _section(lines, "NBOND")
    while len(ends) < 2 * count:
        ends += [lines.whole(word, "atom ids") for word in lines.next(f"the last of its {count:,} bonds").split()]
    if len(ends) > 2 * count:
        raise lines.fault(f"the end of the {count:,} bonds")
    topology.bonds, topology.all_bonds = topology.rows_of(np.array(ends, np.int64), "a bond").reshape(-1, 2), count > 0
    return topology


def _section(lines: Lines, title: str) -> int:
    for line in lines:
        if match := re.match(rf"\s*(\d{{1,18}})\s+!{title}", line):
            return check_count(f"entries under !{title}", int(match[1]), MOST_ATOMS, lines.file.name)
        if title != "NATOM":
            raise lines.fault(f"!{title}")
    return 0


def _atom(lines: Lines, words: list[str]) -> tuple[int, str, str, str, str, float, float]:
    # Without a segment, the words move left: a residue's name then stands where its number should.
    if len(words) == 7 or (
        len(words) > 7 and not re.match(r"-?\d", words[2]) and to_float(words[5].encode()) is not None
    ):
        words.insert(1, "")
    what = "an atom's id, segment, residue number, residue, name, type, charge and mass"
    if len(words) < 8 or (mass := lines.number(words[7], what)) < 0:
        raise lines.fault(what)
    return lines.whole(words[0], what), words[1], words[2], words[3], words[4], lines.number(words[6], what), mass
