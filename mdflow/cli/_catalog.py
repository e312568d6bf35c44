"""The observables that have a command: mdflow's own, those of installed packages, and those of a user's script."""

import importlib
import importlib.metadata
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mdflow
from mdflow._errors import InputError
from mdflow._lazy import PACKAGES

_ENTRY_POINTS = "mdflow.observables"


def own_observables() -> dict[str, str]:
    """The summary of each, by name. Each package lists its own, so that this imports nothing heavy."""
    packages = (importlib.import_module(f"mdflow.{name}") for name in PACKAGES)
    return {name: summary for package in packages for name, summary in vars(package).get("_COMMANDS", {}).items()}


def observables() -> dict[str, str]:
    """The same, with those that other packages register. They cannot take the name of one of mdflow's."""
    points = importlib.metadata.entry_points(group=_ENTRY_POINTS)
    return {point.name: f"From {point.module}." for point in points} | own_observables()


def observable(name: str) -> Callable[..., Any]:
    """One of `observables`."""
    if name in own_observables():
        return getattr(mdflow, name)
    return importlib.metadata.entry_points(group=_ENTRY_POINTS)[name].load()


def names_a_script(word: str) -> bool:
    return word.rpartition(":")[0].endswith(".py")


def from_script(word: str) -> Callable[..., Any]:
    """The function that `FILE.py:NAME` stands for. Workers are sent its code, so they need not have the file."""
    import cloudpickle

    path, _, name = word.rpartition(":")
    spec = importlib.util.spec_from_file_location("mdflow_user_script", path)
    if spec is None or spec.loader is None or not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)
    if not callable(function := getattr(module, name, None)):
        raise InputError(f"{path} has no function {name!r}")
    return function
