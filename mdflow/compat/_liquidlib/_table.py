"""The text that LiquidLib writes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mdflow._types import Array
from mdflow.cli import printable

WIDE = " " * 8


@dataclass(frozen=True, eq=False)
class Table:
    """There are as many comment lines as LiquidLib has, for scripts that skip them by count.

    A function of two variables has the `axis` of its columns, one value to a line, above its `heading`.
    """

    comments: list[str]
    heading: str
    rows: Iterable[Array]
    separator: str = "\t"
    axis: tuple[str, Array] | None = None

    def lines(self, precision: int) -> Iterator[str]:
        yield from (f"# {printable(comment)}" for comment in self.comments)
        if self.axis is not None:
            name, values = self.axis
            yield from ["#", f"# {name} of each column", *(f"{value:.{precision}e}" for value in values), "#"]
        yield f"# {self.heading}".rstrip()
        for row in self.rows:
            yield self.separator.join(f"{value + 0.0:.{precision}e}" for value in row.tolist())
