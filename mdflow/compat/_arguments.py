"""Command lines in another program's syntax, with mdflow's own options beside them."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, get_args

import cyclopts

from mdflow.cli import Option


class Parser(argparse.ArgumentParser):
    """Takes single dashes and runs of values, as the other programs do. A fault is one line, as in any command."""

    def __init__(self, command: str, description: str, usage: str) -> None:
        super().__init__(prog=f"mdflow {command}", usage=f"%(prog)s {usage}", description=description)
        self._shared: dict[str, list[Option]] = {}

    def error(self, message: str) -> NoReturn:
        raise cyclopts.CycloptsError(msg=f"{message}; see {self.prog} --help")

    def add_shared(self, groups: Mapping[str, Iterable[Option]]) -> None:
        """Options of mdflow's other commands, by title. One that is in two groups goes to both."""
        for title, options in groups.items():
            known = {option.name for options in self._shared.values() for option in options}
            self._shared[title], group = list(options), self.add_argument_group(title)
            for option in (option for option in self._shared[title] if option.name not in known):
                group.add_argument(
                    "--" + option.name.replace("_", "-"),
                    default=argparse.SUPPRESS,
                    help=option.help.replace("%", "%%"),
                    **_reading(option),
                )

    def read(self, words: Sequence[str]) -> "Arguments | None":
        """None if they ask for help, which is then printed."""
        if {"-h", "--help"} & set(words):
            self.print_help()
            return None
        found, rest = self.parse_known_args(words)
        if rest:
            self.error(f"{rest[0]!r} is not {'a supported flag' if rest[0].startswith('-') else 'expected here'}")
        given = vars(found)
        shared = {
            title: {option.name: option.value(given[option.name]) for option in options if option.name in given}
            for title, options in self._shared.items()
        }
        return Arguments(found, shared)


@dataclass(frozen=True)
class Arguments:
    own: argparse.Namespace
    shared: dict[str, dict[str, Any]]  # those that were given, by title


def _reading(option: Option) -> dict[str, Any]:
    if option.kind is bool:
        return {"action": "store_true"}
    if choices := get_args(option.kind):
        return {"choices": choices}
    return {"type": option.kind or str, "metavar": "VALUE"}
