"""LAMMPS data files.

MDAnalysis's parser takes one atom style for granted, whatever the file says, and so reads charges as types.
"""

import re

import numpy as np

from mdflow._errors import InputError, listing, warn
from mdflow._types import Array
from mdflow.files import MOST_ATOMS, SourceFile, check_count
from mdflow.io.topology._topology import Lines, Topology
from mdflow.model import Units

_COLUMNS = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": "id mol type x y z",
    "bond": "id mol type x y z",
    "angle": "id mol type x y z",
    "full": "id mol type q x y z",
    "sphere": "id type diameter density x y z",
    "dipole": "id type q x y z mux muy muz",
}
# Their rows can pass for those of a style above.
_OTHER_STYLES = ("body", "dpd", "edpd", "electron", "ellipsoid", "hybrid", "line", "mdpd", "peri", "spin", "template")
_COUNT = re.compile(r"\s*(\d{1,18})\s+(atoms|bonds|atom\s+types)\s*$")
_TITLE = re.compile(r"\s*[A-Z][A-Za-z\s]*$")
_LENGTHS = {"Atoms": "atoms", "Bonds": "bonds", "Masses": "atom types", "Atom Type Labels": "atom types"}


def read_lammps_data(file: SourceFile) -> Topology:
    return _DataFile(file).topology()


class _DataFile:
    def __init__(self, file: SourceFile) -> None:
        self.name, self.lines = file.name, Lines(file)
        self.counts = {"atoms": 0, "bonds": 0, "atom types": 0}
        self.sections: dict[str, list[list[str]]] = {}
        self.style = ""
        title = self.lines.cursor.line(skip_blank=False).decode("latin-1")
        named = re.search(r"\bunits = (\w+)", title)
        self.unit_style = named[1] if named and named[1] in Units.styles() else None
        self._read_sections()
        for section, what in _LENGTHS.items():
            found = len(self.sections.get(section, ()))
            if found != self.counts[what] and (found or what != "atom types"):
                raise InputError(
                    f"{self.name} announces {self.counts[what]:,} {what}, but {section} has {found:,} rows"
                )
        if not self.counts["atoms"]:
            raise InputError(f"{self.name} has no atoms")
        named_types = self._table("Atom Type Labels", 2)
        self.type_labels = dict(zip(named_types[:, 1].tolist(), named_types[:, 0].tolist(), strict=True))

    def _read_sections(self) -> None:
        section = ""
        for line in self.lines:
            text, _, comment = line.partition("#")
            if not (words := text.split()):
                continue
            if _TITLE.match(text):
                section = " ".join(words)
                self.style = "".join(comment.split()[:1]).partition("/")[0] if section == "Atoms" else self.style
            elif section in _LENGTHS:
                rows = self.sections.setdefault(section, [])
                if rows and len(words) != len(rows[0]):
                    raise self.lines.fault(f"{len(rows[0])} fields, as in the first row of {section},")
                rows.append(words)
            elif not section and (match := _COUNT.match(text)):
                what = " ".join(match[2].split())
                self.counts[what] = check_count(what, int(match[1]), MOST_ATOMS, self.name)

    def _table(self, section: str, width: int) -> Array:
        table = np.array(self.sections.get(section, np.empty((0, width), str)))
        if table.shape[1] < width:
            raise InputError(f"{self.name}: the rows of {section} have {table.shape[1]} fields, and need {width}")
        return table

    def _numbers(self, words: Array, kind: type, what: str) -> Array:
        try:
            values: Array = (
                np.char.replace(np.char.lower(words), "d", "e").astype(kind) if words.size else words.astype(kind)
            )
        except (ValueError, OverflowError) as error:
            raise InputError(f"{self.name}: among the {what}, {error}") from None
        if not np.isfinite(values).all():
            raise InputError(f"{self.name}: one of the {what} is NaN or infinite")
        return values

    def _types(self, words: Array) -> Array | None:
        """The type numbers that these words stand for, or None if some are no types."""
        distinct, places = np.unique(words, return_inverse=True)
        numbers = [self.type_labels.get(word, word) for word in distinct.tolist()]
        if not all(
            re.fullmatch("[0-9]{1,10}", number) and 0 < int(number) <= self.counts["atom types"] for number in numbers
        ):
            return None
        return np.array([int(number) for number in numbers], np.int64)[places]

    def _fits(self, atoms: Array, style: str) -> bool:
        names = _COLUMNS[style].split()
        return (
            atoms.shape[1] - len(names) in (0, 3)
            and self._types(atoms[:, names.index("type")]) is not None
            and ("mol" in names or not self.counts["bonds"])
            and ("mol" not in names or bool(np.char.isdecimal(atoms[:, 1]).all()))
        )

    def _atom_style(self, atoms: Array) -> str:
        if self.style in _COLUMNS:
            if not self._fits(atoms, self.style):
                raise InputError(
                    f"{self.name}: the rows of Atoms are not {_COLUMNS[self.style]!r}, as the style {self.style!r} "
                    f"asks, with types from 1 to {self.counts['atom types']}"
                )
            return self.style
        tried = ["atomic", "charge", "molecular", "full"] + ["sphere"] * ("Masses" not in self.sections)
        fitting = [style for style in tried if self._fits(atoms, style)]
        if len(fitting) != 1 or self.style in _OTHER_STYLES:
            raise InputError(
                f"{self.name}: the atom style is {'ambiguous' if len(fitting) > 1 else 'not one that is read'}; "
                f"name it as in 'Atoms # full', choosing from {listing(_COLUMNS)}"
            )
        warn(f"{self.name} names no atom style, so its columns are taken as {_COLUMNS[fitting[0]]!r}")
        return fitting[0]

    def _masses(self, column: dict[str, Array], types: Array) -> dict[str, Array]:
        if "density" in column:
            diameter, density = (self._numbers(column[name], float, "sizes") for name in ("diameter", "density"))
            return {"mass": density * np.where(diameter > 0, np.pi / 6 * diameter**3, 1)}
        if not (table := self._table("Masses", 2)).size:
            return {}
        listed, masses = self._types(table[:, 0]), self._numbers(table[:, 1], float, "masses")
        if listed is None or np.unique(listed).size < listed.size or (masses <= 0).any():
            raise InputError(f"{self.name}: Masses must give each atom type once, with a mass > 0")
        return {"mass": masses[np.argsort(listed)][types - 1]}

    def topology(self) -> Topology:
        atoms = self._table("Atoms", 5)
        ids = self._numbers(atoms[:, 0], np.int64, "atom ids")
        atoms = atoms[np.argsort(ids)]
        column = dict(zip(_COLUMNS[self._atom_style(atoms)].split(), atoms.T, strict=False))
        types = self._types(column["type"])
        assert types is not None
        names = {number: label for label, number in self.type_labels.items()}
        labels = {"species": np.array([names.get(number, number) for number in types.astype(str).tolist()])}
        labels |= self._masses(column, types)
        if "q" in column:
            labels["charge"] = self._numbers(column["q"], float, "charges")
        if "mol" in column:
            labels["molecule"] = self._numbers(column["mol"], np.int64, "molecule ids")
        topology = Topology(name=self.name, ids=np.sort(ids), labels=labels, types=types, unit_style=self.unit_style)
        ends = self._numbers(self._table("Bonds", 4)[:, 2:4], np.int64, "atom ids of bonds")
        topology.bonds, topology.all_bonds = topology.rows_of(ends, "a bond"), ends.size > 0
        return topology
