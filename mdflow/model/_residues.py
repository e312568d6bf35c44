"""Kinds of residue, and the massless sites of water models, by name."""

import re

_SOLVENTS = "SOL WAT HOH H2O D2O DOD OHH TIP TIP2 TIP3 TIP4 TIP5 TP3 T3P T4P T5P SPC SPCE OPC"
_AMINO_ACIDS = (
    "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL SEC PYL MSE HYP ORN AIB "
    "HID HIE HIP HSD HSE HSP HISA HISB HISD HISE HISH HIS1 CYX CYM CYS1 CYS2 CYSH ASH ASPH GLH GLUH LYN LYSH LYSN ARGN"
)
_CAPS = "ACE NME NAC NH2 NHE"
_SITE = re.compile(r"(M|MW|EP|EPW|LP|OM)\d*")

_NUCLEOTIDES = [sugar + base + end for sugar in ("", "D", "R") for base in "ACGTU" for end in ("", "3", "5")]


class Residues:
    """The names, in capitals, of each kind."""

    WATER = frozenset(_SOLVENTS.split())
    COARSE_WATER = frozenset({"W", "WF", "PW"})
    PEPTIDE = frozenset([end + acid for acid in _AMINO_ACIDS.split() for end in ("", "N", "C")] + _CAPS.split())
    NUCLEOTIDE = frozenset([*_NUCLEOTIDES, "ADE", "CYT", "GUA", "THY", "URA"])

    @classmethod
    def is_massless_site(cls, name: str, residue: str) -> bool:
        return residue.upper() in cls.WATER and _SITE.fullmatch(name.upper()) is not None
