"""Errors, warnings and notes, in the command line's own terms."""

import os
import sys
import textwrap
from collections.abc import Collection, Iterable
from typing import TextIO

from mdflow.cli._flags import Vocabulary

_NARROWEST = 40
_vocabulary = Vocabulary()  # not a context variable, since warnings also come from other threads


def speak_for(options: Collection[str]) -> None:
    """From now on, messages are for a command with these options."""
    global _vocabulary
    _vocabulary = Vocabulary(options)


def in_flags(message: object) -> str:
    return _vocabulary.reworded(" ".join(str(message).splitlines()))


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that a file cannot steer the terminal."""
    if (text := str(text)).isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def window_of(stream: TextIO) -> os.terminal_size | None:
    """The columns and lines of the terminal, if the stream goes to one."""
    if not stream.isatty():
        return None
    try:
        columns, lines = os.get_terminal_size(stream.fileno())
    except (OSError, ValueError):
        columns = lines = 0
    return os.terminal_size((max(columns or 80, _NARROWEST), lines or 24))


def wrapped(text: str, width: int, indent: int = 0) -> list[str]:
    """Lines for a terminal. Paths and flags stay in one piece."""
    return textwrap.wrap(
        printable(text), width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def say(text: str, stream: TextIO, indent: int = 0) -> None:
    """One line, which a terminal gets broken between words."""
    window = window_of(stream)
    print(*(wrapped(text, window.columns, indent) if window else [printable(text)]), sep="\n", file=stream)


def print_lines(lines: Iterable[str]) -> None:
    """If the reader, such as `head`, has all that it wants, the command still writes its files and its warnings."""
    try:
        for line in lines:
            print(line)
        sys.stdout.flush()
    except BrokenPipeError:
        stop_printing()


def stop_printing() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def report(kind: str, message: object) -> None:
    say(f"mdflow: {kind}: {in_flags(message) or type(message).__name__}", sys.stderr, indent=2)
