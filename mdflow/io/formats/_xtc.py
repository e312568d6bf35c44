"""GROMACS's XTC.

The xdrfile decoder that other readers share writes out of bounds on a damaged frame, so the format is decoded here.
"""

import math
import struct
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from mdflow._errors import InputError
from mdflow._types import Array
from mdflow.files import MOST_ATOMS, check_count
from mdflow.io._reader import Frame, Reader, Scan
from mdflow.io.formats._binary import REMEDY, broken, chained_headers, read_exactly
from mdflow.io.formats._cells import stated
from mdflow.io.formats._counters import gromacs_counters
from mdflow.kernels._xtc import PADDING, unpack_xtc

_HEADER = struct.Struct(">iii40si")  # magic, atoms, step, time and box, atoms
# Precision, lowest corner, highest corner, bits of a small step, bytes. Magic 2023 marks frames beyond 2 GB.
_PACKING = {1995: struct.Struct(">f3i3iii"), 2023: struct.Struct(">f3i3iiq")}
_MOST_UNPACKED = 9
_MOST_BYTES_PER_ATOM = 13
_WIDEST_JOINT_SIDE = 2**24 - 1


@dataclass(slots=True)
class _Header:
    atoms: int
    step: int
    time_and_box: bytes
    stop: int
    spacing: float = 0.0


class XtcReader(Reader):
    names = ("*.xtc",)

    @classmethod
    def recognizes(cls, head: bytes) -> bool:
        return int.from_bytes(head[:4]) in _PACKING and head[4:8] == head[52:56]

    def scan(self) -> Scan:
        headers = chained_headers(self.file, self._header)
        self._starts = np.array([0, *(header.stop for header in headers)])
        reals = np.frombuffer(b"".join(header.time_and_box for header in headers), ">f4").reshape(-1, 10)
        step, time = gromacs_counters([header.step for header in headers], reals[:, 0], self.file.name)
        atoms = np.array([header.atoms for header in headers])
        spacing = max((header.spacing for header in headers), default=0.0) or None
        return Scan(atoms=atoms, step=step, time=time, cell=stated(reals[:, 1:]), units="gromacs", precision=spacing)

    def _header(self, stream: IO[bytes], start: int, frame: int) -> _Header | None:
        stream.seek(start)
        data = stream.read(_HEADER.size + _PACKING[2023].size)
        if len(data) >= 4 and int.from_bytes(data[:4]) not in _PACKING:
            raise broken(self.file, frame, start, "no XTC frame starts here")
        if len(data) < _HEADER.size:
            return None
        magic, atoms, step, reals, again = _HEADER.unpack_from(data)
        check_count("atoms", atoms, MOST_ATOMS, f"{self.file.name}, frame {frame}")
        if again != atoms:
            raise broken(self.file, frame, start, f"the frame has both {atoms:,} and {again:,} atoms")
        stop, spacing = start + _HEADER.size + 12 * atoms, 0.0
        if atoms > _MOST_UNPACKED:
            if len(data) < _HEADER.size + _PACKING[magic].size:
                return None
            precision, *_, length = _PACKING[magic].unpack_from(data, _HEADER.size)
            spacing = 1 / precision if 1 <= precision < math.inf else 0.0
            if not atoms // 4 <= length <= _MOST_BYTES_PER_ATOM * atoms:
                raise broken(self.file, frame, start, f"{length:,} bytes cannot hold {atoms:,} atoms")
            stop = start + _HEADER.size + _PACKING[magic].size + length + -length % 4
        if stop <= self.file.size:
            return _Header(atoms, step, reals, stop, spacing)
        if data[:8] in stream.read():
            raise broken(self.file, frame, start, "the frame's length runs over the frames after it")
        return None

    def read(self, frames: Sequence[int], variables: Collection[str] | None) -> Iterator[Frame]:
        with self.file.open() as stream:
            for frame in frames:
                start, stop = self._starts[frame : frame + 2].tolist()
                if (position := _positions(read_exactly(self.file, stream, start, stop - start, frame))) is None:
                    raise InputError(f"{self.file.name}, frame {frame}: the packed coordinates are damaged; {REMEDY}")
                yield {"position": position}


def _positions(data: bytes) -> Array | None:
    magic, atoms = _HEADER.unpack_from(data)[:2]
    if magic not in _PACKING:
        return None
    if atoms <= _MOST_UNPACKED:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, ">f4", offset=_HEADER.size).reshape(-1, 3).astype(np.float64)
    precision, *corners, small_bits, length = _PACKING[magic].unpack_from(data, _HEADER.size)
    sides = [high - low + 1 for low, high in zip(corners[:3], corners[3:], strict=True)]
    if not (0 < precision < math.inf and all(0 < side < 2**32 for side in sides)):
        return None
    joint_bits = math.prod(sides).bit_length() if max(sides) <= _WIDEST_JOINT_SIDE else 0
    stream = np.frombuffer(data[_HEADER.size + _PACKING[magic].size :] + bytes(PADDING), np.uint8)
    widths, points = np.array([side.bit_length() for side in sides]), np.empty((atoms, 3), np.int64)
    if unpack_xtc(stream, np.array(sides), widths, joint_bits, small_bits, points) != length:
        return None
    return (points + corners[:3]) / precision
