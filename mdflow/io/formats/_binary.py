"""What the binary formats share: finding frames, and reporting damage."""

import contextlib
from collections.abc import Callable, Iterator
from typing import IO, Protocol, TypeVar

import numpy as np

from mdflow._errors import InputError, MissingExtraError
from mdflow._types import Array
from mdflow.files import SourceFile
from mdflow.io._text import Cursor, warn_incomplete

REMEDY = "restore the file, or leave the frame out with frames="


class _Ends(Protocol):
    stop: int


Header = TypeVar("Header", bound=_Ends)


def chained_headers(file: SourceFile, read: Callable[[IO[bytes], int, int], Header | None]) -> list[Header]:
    """The headers of frames that each say where they stop. `read(stream, start, frame)` gives None for a cut one."""
    headers, start, content_end = list[Header](), 0, Cursor(file).end
    with file.open() as stream:
        while start < file.size:
            if headers and content_end < start - 8:
                headers.pop()  # the zeros with which a file system pads a killed job's file began inside this frame
            if start >= content_end or (header := read(stream, start, len(headers))) is None:
                warn_incomplete(file, len(headers))
                break
            headers.append(header)
            start = header.stop
    return headers


def broken(file: SourceFile, frame: int, offset: int, cause: str) -> InputError:
    """The error for a fault that hides where the later frames are."""
    remedy = f"restore the file, or keep only its first {offset:,} bytes" if frame else "check the file and format="
    return InputError(f"{file.name}, frame {frame}, byte {offset:,}: {cause}; {remedy}")


def read_exactly(file: SourceFile, stream: IO[bytes], offset: int, length: int, frame: int) -> bytes:
    stream.seek(offset)
    if len(data := stream.read(length)) < length:
        raise InputError(f"{file.name}, frame {frame}: the file has shrunk since it was opened; open it again")
    return data


def is_blank(position: Array) -> bool:
    """A frame that was allotted but not written reads as zeros. Only walkers from one origin start like that."""
    return len(position) > 1 and not position.any()


def native(values: Array) -> Array:
    """A copy in this machine's byte order."""
    return np.array(values, values.dtype.newbyteorder("="))


@contextlib.contextmanager
def library_errors(file: SourceFile, kind: str, frame: int | None = None) -> Iterator[None]:
    """Whatever a library raises on a damaged file, and it may be anything, becomes an InputError."""
    try:
        yield
    except (InputError, MissingExtraError, Warning):
        raise
    except Exception as error:
        where, remedy = (file.name, "restore it") if frame is None else (f"{file.name}, frame {frame}", REMEDY)
        cause = f"{type(error).__name__}: {error}"[:300]
        raise InputError(f"{where}: this {kind} file is damaged or cut short ({cause}); {remedy}") from error
