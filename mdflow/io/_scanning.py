"""Opening and scanning each of a trajectory's source files."""

from collections.abc import Iterator, Sequence

from mdflow._errors import warn
from mdflow.files import Location, NoFrameError, SourceFile
from mdflow.io._options import Options
from mdflow.io._reader import Reader, Scan
from mdflow.io._registry import reader_for


def scanned(
    sources: Sequence[Location | Reader], options: Options, scratch: str | None
) -> Iterator[tuple[str, Reader, Scan]]:
    """The format, the reader and the scan of each source. The last of several may hold no frame yet."""
    for number, source in enumerate(sources):
        try:
            yield _scan(source, options, scratch)
        except NoFrameError as error:
            if not 0 < number == len(sources) - 1:
                raise
            warn(f"{error}; as the last of the files, it is dropped")


def _scan(source: Location | Reader, options: Options, scratch: str | None) -> tuple[str, Reader, Scan]:
    if isinstance(source, Reader):
        name, reader = source.file.own_name, source
    else:
        file = SourceFile(source, scratch)
        name, kind = reader_for(file, options.format)
        reader = kind(file, columns=options.column_names, apply_images=options.unwrap is not False)
    if (scan := reader.scan()).atoms.size == 0:
        raise NoFrameError(f"{reader.file.name} holds no complete frame")
    return name, reader, scan
