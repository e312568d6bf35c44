"""Which reader a file needs."""

import functools
from fnmatch import fnmatch
from importlib.metadata import EntryPoint, entry_points

from mdflow._errors import InputError, listing, warn
from mdflow.files import SourceFile
from mdflow.io._reader import Reader

_GROUP = "mdflow.formats"

# In the order in which they are asked to recognise a file: the least distinctive come last.
_BUILT_IN = {
    "xtc": "_xtc:XtcReader",
    "trr": "_trr:TrrReader",
    "dcd": "_dcd:DcdReader",
    "gsd": "_gsd:GsdReader",
    "amber-netcdf": "_amber:AmberReader",
    "h5md": "_h5md:H5mdReader",
    "lammps-dump": "_lammps_text:LammpsTextReader",
    "gro": "_gro:GroReader",
    "pdb": "_pdb:PdbReader",
    "xdatcar": "_xdatcar:XdatcarReader",
    "plain": "_plain:PlainTextReader",
    "xyz": "_xyz:XyzReader",
    "cpx": "_cpx:CpxReader",
    "lammps-binary": "_lammps_binary:LammpsBinaryReader",
}


class UnknownFormatError(InputError):
    """No trajectory format recognises a file, by its content or by its name."""


@functools.cache
def _formats() -> dict[str, EntryPoint]:
    own = {name: EntryPoint(name, f"mdflow.io.formats.{target}", _GROUP) for name, target in _BUILT_IN.items()}
    return {entry.name: entry for entry in entry_points(group=_GROUP) if entry.name not in own} | own


def reader_for(file: SourceFile, format: str | None) -> tuple[str, type[Reader]]:
    """The format named, else the one that recognises the content, else the one that the file's name suggests."""
    formats = _formats()
    if format is not None:
        if format not in formats:
            raise InputError(f"unknown format {format!r}: choose from {listing(formats, 50)}")
        return format, formats[format].load()
    head, readers = file.head(), {}
    for name, entry in formats.items():
        try:
            reader = entry.load()
            if reader.recognizes(head):
                return name, reader
        except Exception as error:  # another package's fault must not block every format
            warn(f"the format {name!r} could not be tried: {error}")
            continue
        readers[name] = reader
    for name, reader in readers.items():
        if any(fnmatch(file.plain_name.lower(), pattern) for pattern in reader.names):
            return name, reader
    raise UnknownFormatError(
        f"{file.name}: the format is not recognised; give format= as one of {listing(formats, 50)}"
    )
