"""Kinds of residue, by their atoms."""

import numpy as np

from mdflow._types import Array
from mdflow.model import Residues


def has_atom(names: Array, residues: Array, *wanted: str) -> Array:
    """For each atom, whether its residue has an atom with one of these names."""
    return np.isin(residues, residues[np.isin(names, wanted)])


def in_peptide(names: Array, residue_names: Array, residues: Array) -> Array:
    """For each atom, whether its residue has the name or the backbone of an amino acid."""
    backbone = np.all([has_atom(names, residues, name) for name in ("N", "CA", "C")], axis=0)
    return np.isin(residue_names, list(Residues.PEPTIDE)) | backbone
