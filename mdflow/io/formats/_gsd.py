"""GSD files of the HOOMD schema, in which a frame that lacks a chunk takes that of frame 0."""

import contextlib
import struct
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from mdflow._errors import InputError, import_extra, warn
from mdflow._types import Array
from mdflow.files import MOST_ATOMS, check_count
from mdflow.io._reader import Frame, Reader, Scan, Wrapping
from mdflow.io._text import decode, warn_incomplete
from mdflow.io.formats._binary import REMEDY, library_errors

_MAGIC = bytes.fromhex("df65" * 4)
_TABLES = struct.Struct("<8x4Q")  # the place and the length of the index, and of the list of names
_DEFAULT_BOX = np.array([1.0, 1, 1, 0, 0, 0])

# Each variable's chunk, and the schema's default for one particle.
_CHUNKS: dict[str, tuple[str, Any]] = {
    "position": ("position", [0, 0, 0]),
    "velocity": ("velocity", [0, 0, 0]),
    "mass": ("mass", 1),
    "charge": ("charge", 0),
    "diameter": ("diameter", 1),
    "orientation": ("orientation", [1, 0, 0, 0]),
    "angmom": ("angmom", [0, 0, 0, 0]),
}


class GsdReader(Reader):
    names = ("*.gsd",)
    _cut = False

    @classmethod
    def recognizes(cls, head: bytes) -> bool:
        return head.startswith(_MAGIC)

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        fast, plain = (import_extra(f"gsd.{name}", "formats", "reading GSD") for name in ("fl", "pygsd"))
        with library_errors(self.file, "GSD"), contextlib.ExitStack() as stack:
            if self._cut:
                yield plain.GSDFile(stack.enter_context(self.file.open()))
            else:
                yield stack.enter_context(fast.open(self.file.local_path(), "r"))

    def _is_cut(self) -> bool:
        """The C reader refuses all of a file that lacks its last frames, and crashes on an index of absurd length."""
        if self.file.size < _TABLES.size:
            warn_incomplete(self.file, 0)
        index, entries, names, blocks = _TABLES.unpack(self.file.read(0, _TABLES.size))
        if max(index + 32 * entries, names + 64 * blocks) > self.file.size:
            raise InputError(
                f"{self.file.name}: this GSD file is damaged or cut short, and lacks its index; restore it"
            )
        try:
            with self._open():
                return False
        except InputError:
            return True

    def scan(self) -> Scan:
        self._cut = self._is_cut()
        with self._open() as gsd:
            if gsd.schema != "hoomd":
                raise InputError(f"{self.file.name} has the GSD schema {gsd.schema!r}; only 'hoomd' is read")
            count = self._count_frames(gsd)
            self._atoms = np.array([int(self._entry(gsd, k, "particles/N", [0])[0]) for k in range(count)])
            for frame in (int(self._atoms.argmax()), int(self._atoms.argmin())):
                where = f"{self.file.name}, frame {frame}"
                check_count("atoms", int(self._atoms[frame]), min(MOST_ATOMS, self.file.size), where)
            step = np.array([self._entry(gsd, k, "configuration/step", [0])[0] for k in range(count)], np.int64)
            boxes = np.array([self._entry(gsd, k, "configuration/box", _DEFAULT_BOX) for k in range(count)], float)
            flat = self._entry(gsd, 0, "configuration/dimensions", [3])[0] == 2 or not boxes[:, 2].any()
            self._cells = _cells(boxes, flat)
            wrapping = self._survey(gsd, count)
        origin = -0.5 * self._cells[:, : 2 if flat else 3].sum(axis=1)
        return Scan(
            atoms=self._atoms,
            step=step,
            cell=self._cells,
            origin=origin,
            periodic=(True, True, not flat),
            dimensions=2 if flat else 3,
            wrapping=wrapping,
        )

    def _count_frames(self, gsd: Any) -> int:
        """The frames before any that a cut has taken."""
        count, names = (
            check_count("frames", gsd.nframes, self.file.size, self.file.name),
            gsd.find_matching_chunk_names(""),
        )
        while self._cut and count:
            try:
                for name in (name for name in names if gsd.chunk_exists(count - 1, name)):
                    gsd.read_chunk(count - 1, name)
                break
            except OSError:
                count -= 1
        if count < gsd.nframes or count == 0:
            warn_incomplete(self.file, count)
        return count

    def _survey(self, gsd: Any, count: int) -> Wrapping:
        """Find the variables that the file has, and those that go stale because only frame 0 has them."""
        first, later = set(), set()
        for name in gsd.find_matching_chunk_names("particles/"):
            first |= {name.removeprefix("particles/")} if gsd.chunk_exists(0, name) else set()
            if any(gsd.chunk_exists(frame, name) for frame in range(1, count)):
                later.add(name.removeprefix("particles/"))
        self._variables = [name for name, (chunk, _) in _CHUNKS.items() if chunk in first | later or name == "position"]
        if "position" not in first | later and self._atoms.max() > 1:
            raise InputError(f"{self.file.name} holds no positions: have HOOMD-blue write the 'property' group")
        stale = first - later if count > 1 else set()
        for name in sorted(stale & {"position", "velocity", "angmom"}):
            warn(f"{self.file.name} has the {name} in frame 0 only, so all frames repeat it: it is unfit for dynamics")
        self._imaged = self.apply_images and "image" in first | later
        if not self._imaged:
            return "wrapped" if "image" in first | later else "unknown"
        return "mixed" if "image" in stale else "unwrapped"  # stale images miss all later crossings

    def _entry(self, gsd: Any, frame: int, name: str, default: Any) -> Array:
        with library_errors(self.file, "GSD", frame):
            for source in (frame, 0):
                if gsd.chunk_exists(source, name):
                    return gsd.read_chunk(source, name)
        return np.asarray(default)

    def _per_particle(self, gsd: Any, frame: int, chunk: str, default: Any, dtype: type = np.float32) -> Array:
        name, shape = f"particles/{chunk}", (int(self._atoms[frame]), *np.shape(default))
        inherits = self._atoms[frame] == self._atoms[0] and gsd.chunk_exists(0, name)
        if not (inherits or gsd.chunk_exists(frame, name)):
            return np.full(shape, default, dtype)
        if (values := self._entry(gsd, frame, name, None)).shape != shape:
            raise InputError(f"{self.file.name}, frame {frame}: {name} has shape {values.shape}, not {shape}; {REMEDY}")
        return values

    def _species(self, gsd: Any, frame: int) -> Array:
        letters = self._entry(gsd, frame, "particles/types", np.frombuffer(b"A", np.uint8))
        names = np.array([decode(row.tobytes().partition(b"\0")[0]) for row in letters])
        types = self._per_particle(gsd, frame, "typeid", 0, np.uint32)
        if types.size and not 0 <= types.min() <= types.max() < names.size:
            raise InputError(f"{self.file.name}, frame {frame}: a particle's type has no name; {REMEDY}")
        return names[types]

    def read(self, frames: Sequence[int], variables: Collection[str] | None) -> Iterator[Frame]:
        wanted = [name for name in self._variables if name == "position" or variables is None or name in variables]
        with self._open() as gsd:
            for frame in frames:
                with library_errors(self.file, "GSD", frame), np.errstate(all="ignore"):
                    content = {name: self._per_particle(gsd, frame, *_CHUNKS[name]) for name in wanted}
                    if self._imaged:
                        images = self._per_particle(gsd, frame, "image", [0, 0, 0], np.int32)
                        content["position"] = content["position"] + images @ self._cells[frame]
                    if variables is None or "species" in variables:
                        content["species"] = self._species(gsd, frame)
                yield content


def _cells(boxes: Array, flat: bool) -> Array:
    """HOOMD's tilts xy, xz and yz are fractions of the lengths."""
    lx, ly, lz, xy, xz, yz = boxes.T
    zero = np.zeros_like(lx)
    with np.errstate(all="ignore"):
        third = [zero, zero, zero + 1] if flat else [xz * lz, yz * lz, lz]
        return np.stack([lx, zero, zero, xy * ly, ly, zero, *third], axis=1).reshape(-1, 3, 3)
