"""Trajectories from the objects of MDAnalysis and ASE, read through the same interface as files."""

from __future__ import annotations

import pickle
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import cloudpickle
import numpy as np
import xarray as xr
from dask.utils import SerializableLock

from mdflow._errors import InputError, import_extra, warn
from mdflow._types import Array
from mdflow.files import SourceFile
from mdflow.io._assemble import assemble
from mdflow.io._options import Options
from mdflow.io._reader import LABELS, RESERVED, Frame, Reader, Scan
from mdflow.io.topology._mdanalysis import universe_topology

_MDANALYSIS_UNITS = {
    "length": "angstrom",
    "time": "ps",
    "velocity": "angstrom/ps",
    "force": "kJ/mol/angstrom",
    "mass": "g/mol",
    "charge": "e",
}
_ASE_UNITS = _MDANALYSIS_UNITS | {"time": "fs", "velocity": "angstrom/fs", "force": "eV/angstrom"}
_UNCONVERTED = ("LAMMPSDUMP", "DATA", "GSD")
_ROUNDED_TO = {"XTC": 0.01, "GRO": 0.01, "PDB": 0.001}  # by default, in angstroms
_ASE_OWN_ARRAYS = ("numbers", "positions", "momenta", "masses", "initial_charges", "forces")


def from_mdanalysis(universe: Any, **options: Any) -> xr.Dataset:
    """The lazy trajectory of an MDAnalysis Universe or AtomGroup, in angstroms and picoseconds.

    The call passes over the frames once, for their cells and times. Positions are read later from a copy of the
    Universe, with its transformations, so the original stays where it is and may go on being used. MDAnalysis
    converts nothing in LAMMPS's and HOOMD's files, so name their style with `units`.

    Args:
        universe: A Universe, or an AtomGroup of one.
        **options: Those of `open_trajectory`.
    """
    library = import_extra("MDAnalysis", "formats", "from_mdanalysis")
    if not isinstance(universe, library.Universe | library.AtomGroup):
        raise InputError(f"expected an MDAnalysis Universe or AtomGroup, not {type(universe).__name__}")
    if isinstance(universe, library.core.groups.UpdatingAtomGroup):
        warn("the AtomGroup updates itself, but the atoms that it holds now are followed throughout")
    rows, universe = np.unique(universe.atoms.indices), universe.universe
    if rows.size == 0 or not hasattr(universe, "trajectory"):
        raise InputError("the AtomGroup is empty" if rows.size == 0 else "the Universe has no coordinates")
    topology = universe_topology(universe, "the Universe")
    # MDAnalysis counts the atoms of some formats from 0, where their files, and so `topology=`, count from 1.
    if np.unique(topology.ids).size < topology.ids.size or np.array_equal(topology.ids, np.arange(topology.ids.size)):
        topology.ids = np.arange(1, topology.ids.size + 1)
    topology.serial, chosen = False, Options(**options)
    reader = _UniverseReader(universe, rows, topology.ids[rows], chosen.units)
    return assemble([reader], chosen if chosen.topology else replace(chosen, topology=topology))


def from_ase(images: Any, **options: Any) -> xr.Dataset:
    """The trajectory of ASE's Atoms, in angstroms and femtoseconds. The frames are copied into memory.

    Velocities, masses, initial charges, stored forces and other per-atom arrays come along. ASE keeps no times, so
    give `dt`.

    Args:
        images: One Atoms object or several, such as a list or an ASE Trajectory.
        **options: Those of `open_trajectory`.
    """
    atoms_type = import_extra("ase", "ase", "from_ase").Atoms
    images = [images] if isinstance(images, atoms_type) or not isinstance(images, Iterable) else images
    reader = _AseReader()
    for atoms in images:
        if not isinstance(atoms, atoms_type):
            raise InputError(f"expected ASE Atoms, not {type(atoms).__name__}")
        reader.add(atoms)
    return assemble([reader], Options(**options))


@dataclass(frozen=True)
class _Origin:
    """Stands for a file, in messages and in the keys of tasks."""

    name: str
    own_name: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


class _ObjectReader(Reader):
    def __init__(self, name: str, library: str) -> None:
        super().__init__(cast(SourceFile, _Origin(name, library)))

    @classmethod
    def recognizes(cls, head: bytes) -> bool:
        return False


def _cells(vectors: Sequence[Array | None], name: str) -> Array | None:
    lacking = [frame for frame, cell in enumerate(vectors) if cell is None]
    if lacking and len(lacking) < len(vectors):
        raise InputError(f"{name}, frame {lacking[0]}: there is no cell, although other frames have one")
    return None if lacking else np.array(vectors, np.float64)


class _UniverseReader(_ObjectReader):
    def __init__(self, universe: Any, rows: Array, ids: Array, style: str | None) -> None:
        super().__init__("the Universe", "mdanalysis")
        self._rows, self._ids, self._style, self._lock = rows, ids, style, SerializableLock()
        # Transformations refer to atoms, so a copy of the reader alone would have them move the original's.
        self._universe = pickle.loads(cloudpickle.dumps(universe))
        # Reading a lone frame again would undo the user's edits.
        self._only = [universe.trajectory.ts.copy()] if len(universe.trajectory) == 1 else None

    def scan(self) -> Scan:
        trajectory = self._universe.trajectory
        with warnings.catch_warnings(record=True, action="always") as caught:
            frames = [(ts.data.get("step"), ts.time, ts.triclinic_dimensions) for ts in self._only or trajectory]
        steps, times, vectors = zip(*frames, strict=True)
        invented_times = any("no dt information" in str(warning.message) for warning in caught or ())
        counts_frames = None in steps or trajectory.format == "DCD"
        reader = getattr(trajectory, "active_reader", trajectory)  # of a chain
        units = self._units(reader)
        rounded = (
            _ROUNDED_TO.get(reader.format if isinstance(reader.format, str) else "") if "length" in units else None
        )
        return Scan(
            atoms=np.full(len(frames), self._rows.size),
            step=None if counts_frames else np.array(steps, np.int64),
            time=None if invented_times else np.array(times, np.float64),
            cell=_cells([cell if cell is not None and cell.any() else None for cell in vectors], self.file.name),
            units=units,
            precision=rounded,
        )

    def _units(self, reader: Any) -> dict[str, str]:
        """MDAnalysis converts only what its reader knows the unit of, and of a LAMMPS dump it knows none."""
        if not getattr(reader, "convert_units", True):
            return {"mass": "g/mol", "charge": "e"}
        if reader.format not in _UNCONVERTED:
            return _MDANALYSIS_UNITS
        if self._style is None:
            return {kind: unit for kind, unit in _MDANALYSIS_UNITS.items() if kind not in ("velocity", "force")}
        return {} if self._style == "lj" else {"time": "ps"}

    def read(self, frames: Sequence[int], variables: Collection[str] | None) -> Iterator[Frame]:
        for number in frames:
            with self._lock:
                ts = (self._only or self._universe.trajectory)[number]
                given = {"position": "positions", "velocity": "velocities", "force": "forces"}
                frame = {name: getattr(ts, its)[self._rows] for name, its in given.items() if getattr(ts, f"has_{its}")}
            yield frame | {"id": self._ids}


class _AseReader(_ObjectReader):
    def __init__(self) -> None:
        super().__init__("the ASE images", "ase")
        self._frames, self._vectors, self._origins = list[Frame](), list[Array | None](), list[Array]()
        self._periodic: tuple[bool, ...] = ()

    def add(self, atoms: Any) -> None:
        """Copy the frame now: a running simulation gives the same object each time."""
        symbols, periodic = np.array(atoms.get_chemical_symbols()), tuple((atoms.pbc & atoms.cell.any(axis=1)).tolist())
        if self._frames and periodic != self._periodic:
            raise InputError(f"{self.file.name}, frame {len(self._frames)}: the boundary conditions change")
        frame = {"position": atoms.get_positions(), "species": symbols, "element": symbols, "mass": atoms.get_masses()}
        if atoms.has("momenta"):
            frame["velocity"] = atoms.get_velocities() * import_extra("ase.units", "ase", "from_ase").fs
        if atoms.has("initial_charges"):
            frame["charge"] = atoms.get_initial_charges()
        current = atoms.calc is not None and not atoms.calc.check_state(atoms)
        results = getattr(atoms.calc, "results", {}) if current else {}
        for name, its in [("force", "forces"), ("charge", "charges")]:
            if (values := results.get(its, atoms.arrays.get(its))) is not None:
                frame[name] = np.array(values)
        for name, values in atoms.arrays.items():
            if name not in (*_ASE_OWN_ARRAYS, "charges") and values.dtype.kind in "biufc":
                frame[f"{name}_column" if name in RESERVED or name in (*LABELS, "id") else name] = values.copy()
        self._periodic = periodic
        self._frames.append(frame)
        self._vectors.append(np.array(atoms.cell.complete()) if atoms.cell.any() else None)
        self._origins.append(np.ravel(atoms.get_celldisp()))

    def scan(self) -> Scan:
        return Scan(
            atoms=np.array([len(frame["position"]) for frame in self._frames]),
            cell=_cells(self._vectors, self.file.name),
            origin=np.array(self._origins),
            periodic=self._periodic,
            units=_ASE_UNITS,
        )

    def read(self, frames: Sequence[int], variables: Collection[str] | None) -> Iterator[Frame]:
        return (self._frames[number] for number in frames)
