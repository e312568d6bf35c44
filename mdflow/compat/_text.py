"""Small text files that people type."""

from collections.abc import Iterator

from mdflow._errors import InputError
from mdflow.files import Location, SourceFile


def typed_lines(location: Location, most_bytes: int) -> Iterator[tuple[str, str]]:
    """Each line that is no comment and not blank, trimmed, after its place for messages."""
    file = SourceFile(location)
    if file.size > most_bytes or b"\0" in (content := file.read(file.start, file.size)):
        raise InputError(f"{location} is not the small text file that is expected here")
    # Bytes of a legacy code page are harmless in comments, and in paths they stay what they were.
    for number, raw in enumerate(content.splitlines(), 1):
        if (line := raw.decode(errors="surrogateescape").strip().lstrip("\ufeff")) and not line.startswith("#"):
            yield f"{location}, line {number}", line
