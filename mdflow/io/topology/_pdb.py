"""The atoms of a PDB file's first model.

MDAnalysis's parser passes over TER records, and merges the residues whose numbers are not decimal.
"""

import numpy as np

from mdflow._errors import InputError, warn
from mdflow.files import SourceFile
from mdflow.io.topology._elements import symbol_of
from mdflow.io.topology._topology import Lines, Topology, numbered_groups, residue_numbers


def read_pdb(file: SourceFile) -> Topology:
    lines, atoms, links = Lines(file), list[tuple[str, ...]](), list[tuple[str, str]]()
    breaks, ended = 0, False
    for line in lines:
        if line.startswith("CONECT"):
            first, *others = (line[at : at + 5].strip() for at in range(6, 31, 5))
            links += [(first, other) for other in others if other]
        elif line.startswith("END"):
            ended = bool(atoms)
            lines.cursor.offset -= ended  # back to this line's newline, in case the next line is a bond
            if ended and not lines.cursor.skip_to(b"\nCONECT"):
                break
        elif line.startswith("TER"):
            breaks += 1
        elif line.startswith(("ATOM", "HETATM")) and not ended:
            if len(line) < 54 or "\t" in line[:54]:
                raise lines.fault("an atom in the fixed columns of the PDB format")
            chain = f"{breaks} {line[21]} {line[72:76].strip()}"
            atoms.append((line[6:11], line[12:16], line[17:21], line[22:27], chain, line[76:78]))
    if not atoms:
        raise InputError(f"{file.name} has no ATOM or HETATM record")
    serials, names, residues, numbers, chains, elements = (np.char.strip(column) for column in zip(*atoms, strict=True))
    labels = {"name": names, "residue": residues, "residue_number": residue_numbers(numbers)}
    if any(symbols := [symbol_of(element) for element in elements.tolist()]):
        labels["element"] = np.array(symbols)
    row = {serial: k for k, serial in enumerate(serials.tolist())}
    distinct = len(row) == len(atoms)
    bonds = [(row[a], row[b]) for a, b in links if distinct and a in row and b in row]
    if len(bonds) < len(links):
        warn(f"{file.name}: CONECT records that do not name one atom each are ignored")
    return Topology(
        name=file.name,
        ids=serials.astype(np.int64) if distinct and np.char.isdecimal(serials).all() else np.arange(1, len(atoms) + 1),
        serial=True,
        labels=labels,
        residues=numbered_groups(numbers, residues, chains),
        chains=numbered_groups(chains),
        bonds=np.array(bonds, np.int64).reshape(-1, 2),
    )
