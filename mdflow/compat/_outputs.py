"""Files that a front end writes."""

import os
from collections.abc import Iterable

from mdflow._errors import InputError
from mdflow.files import Location


def check_output(target: Location, inputs: Iterable[Location]) -> None:
    """Old output is replaced, as scripts expect. An input or a folder never is."""
    if target.fs.isdir(target.path):
        raise InputError(f"{target} is a folder: choose another name for the output")
    if any(_identity(target) == _identity(source) for source in inputs):
        raise InputError(f"{target} is an input of this run: choose another name for the output")


def _identity(location: Location) -> str:
    return os.path.realpath(location.path) if location.is_local else location.shown
