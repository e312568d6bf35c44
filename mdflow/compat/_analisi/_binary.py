"""LAMMPS binary dumps with the columns that analisi reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import mdflow as mf
from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.compat._text import typed_lines
from mdflow.files import Location, PathLike

_MOST_BYTES = 2**32


def write_binary(traj: xr.Dataset, path: PathLike, storage_options: Mapping[str, Any] | None = None) -> None:
    """id, type, the position and the velocity, if there is one."""
    mf.write(
        traj.drop_vars(["mass", "charge", "molecule"], errors="ignore"),
        path,
        format="lammps-binary",
        variables=["velocity"] if "velocity" in traj else [],
        overwrite=True,
        storage_options=storage_options,
    )


def from_one(numbers: Array) -> Array:
    """Ids or types, raised if need be so that the lowest is 1, as LAMMPS has them."""
    return numbers + max(0, 1 - int(numbers.min()))


def with_types(traj: xr.Dataset, table: Location) -> xr.Dataset:
    """The ids and types of a file with a row `id type` for each atom, in the trajectory's order."""
    rows = [_row(place, line) for place, line in typed_lines(table, _MOST_BYTES)]
    if len(rows) != traj.sizes["atom"]:
        raise InputError(f"{table} has {len(rows)} rows, but the trajectory has {traj.sizes['atom']} atoms")
    ids, types = np.array(rows).T
    distinct, repeats = np.unique(ids, return_counts=True)
    if repeats.max() > 1:
        raise InputError(f"{table} gives the id {distinct[repeats.argmax()]} to more than one atom")
    return traj.assign_coords(atom=from_one(ids), species=("atom", from_one(types).astype(str)))


def _row(place: str, line: str) -> tuple[int, int]:
    try:
        atom, kind = map(float, line.partition("#")[0].split())  # numpy.savetxt writes 1 as 1.0e+00
        if atom.is_integer() and kind.is_integer() and abs(atom) < 2**52 and abs(kind) < 10**8:
            return int(atom), int(kind)
    except ValueError:
        pass
    raise InputError(f"{place}: expected two whole numbers, the id and the type, not {line!r:.80}")
