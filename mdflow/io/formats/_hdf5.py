"""HDF5 files, which hold H5MD and NetCDF-4."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mdflow._errors import InputError, import_extra
from mdflow.files import FREE_EXPANSION, MOST_ATOMS, MOST_EXPANSION, SourceFile, check_count
from mdflow.io._text import decode
from mdflow.io.formats import _hdf5_trial
from mdflow.io.formats._binary import library_errors

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_TRIAL_SECONDS = 20  # of CPU time for one object, and as many again for each 10 GB of the file


def try_apart(file: SourceFile, kind: str) -> None:
    """Have another process open the file first: on damaged attributes the HDF5 library may crash or never return."""
    import_extra("h5py", "formats", f"reading {kind}")
    command = [
        sys.executable,
        "-P",
        _hdf5_trial.__file__,
        file.local_path(),
        str(_TRIAL_SECONDS * (1 + file.size / 1e10)),
    ]
    if subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False).returncode not in (0, 1):
        raise InputError(f"{file.name}: this {kind} file is so damaged that HDF5 crashes or hangs on it; restore it")


@contextlib.contextmanager
def open_hdf5(file: SourceFile, kind: str) -> Iterator[Any]:
    """The root group. It is read through a stream, so that HDF5 takes no lock and follows no link to another file."""
    h5py = import_extra("h5py", "formats", f"reading {kind}")
    with library_errors(file, kind), open(file.local_path(), "rb") as stream, h5py.File(stream, "r") as root:
        yield root


def as_words(value: Any) -> list[str]:
    """An attribute that holds one string or several."""
    return [decode(item) if isinstance(item, bytes) else str(item) for item in np.ravel(value).tolist()]


def check_size(file: SourceFile, frames: int, atoms: int) -> None:
    """A dataset may claim any shape, and read as zeros where nothing was written."""
    check_count("atoms", atoms, MOST_ATOMS, file.name)
    if 12 * frames * max(atoms, 1) > max(FREE_EXPANSION, MOST_EXPANSION * file.size):
        raise InputError(
            f"{file.name}: {file.size:,} bytes cannot hold {frames:,} frames of {atoms:,} atoms; the header is damaged"
        )
