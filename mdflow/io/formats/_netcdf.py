"""The variables of a NetCDF file, classic or HDF5, behind one interface."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mdflow._errors import InputError, warn
from mdflow._types import Array
from mdflow.files import SourceFile
from mdflow.io._text import warn_incomplete
from mdflow.io.formats._binary import library_errors, native
from mdflow.io.formats._hdf5 import SIGNATURE, open_hdf5, try_apart

_KIND = "NetCDF"
_COUNT = slice(4, 8)  # where the header of a classic file counts its records
_STREAMING = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables of an open file. Nothing that they give refers to the file."""

    _items: Mapping[str, Any]

    def __contains__(self, name: str) -> bool:
        return name in self._items

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._items[name].shape)

    def attribute(self, name: str, key: str) -> Any:
        if hasattr(self._items[name], "id"):
            return self._items[name].attrs.get(key)
        return getattr(self._items[name], key, None)

    def values(self, name: str, index: int | slice | tuple[()] = ()) -> Array:
        if not self.shape(name) and not hasattr(self._items[name], "id"):
            return native(self._items[name].data)
        return native(self._items[name][index])


class _Recounted(io.FileIO):
    """A classic file whose header claims another number of records."""

    def __init__(self, path: str, records: int) -> None:
        super().__init__(path)
        self._count = records.to_bytes(4)

    def read(self, size: int | None = -1) -> bytes:
        at_count = self.tell() == _COUNT.start and size == len(self._count)
        if size is not None and size > 2**26:
            raise ValueError(f"an entry of the header claims {size:,} bytes")
        data = super().read(-1 if size is None else size)
        if size is not None and len(data) < size:
            raise EOFError("the file ends inside its header")
        return self._count if at_count else data


@contextlib.contextmanager
def open_netcdf(file: SourceFile, records: int | None) -> Iterator[Variables]:
    """`records` is the result of `count_records`."""
    if records is None:
        with open_hdf5(file, "NetCDF-4") as root:
            yield Variables(root)
        return
    from scipy.io import netcdf_file

    # Only the stream is closed. The map goes with the last array that refers to it, which a traceback may hold.
    with library_errors(file, _KIND), _Recounted(file.local_path(), records) as stream:
        opened = netcdf_file(stream, mmap=True)
        yield Variables(opened.variables)


def count_records(file: SourceFile) -> int | None:
    """The whole records of a classic file, which SciPy refuses if one is cut short. None for NetCDF-4."""
    head = file.read(0, len(SIGNATURE))
    if head == SIGNATURE:
        try_apart(file, "NetCDF-4")
        return None
    if head.startswith(b"CDF\x05"):
        raise InputError(f"{file.name} is in NetCDF's CDF-5 form, which is not read: convert it with nccopy -k nc4")
    if len(head) < _COUNT.stop:
        warn_incomplete(file, 0)
    claimed = int.from_bytes(head[_COUNT])
    with open_netcdf(file, 0):
        pass
    if _holds(file, claimed):
        if claimed and _holds(file, claimed + 1):
            warn(f"{file.name} holds more than the {claimed:,} frames that its header counts; the rest is dropped")
        return claimed
    low, high = 0, min(claimed, file.size)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _holds(file, middle) else (low, middle)
    if claimed != _STREAMING or low == 0:
        warn_incomplete(file, low)
    return low


def _holds(file: SourceFile, records: int) -> bool:
    if records > min(file.size, 2**31 - 1):
        return False
    try:
        with open_netcdf(file, records):
            return True
    except InputError:
        return False
