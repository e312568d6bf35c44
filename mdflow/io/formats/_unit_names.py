"""Units that files spell out, in the spelling of mdflow's unit styles."""

import re

from mdflow.model import Unit

_FACTOR = re.compile(r"([^\W\d]+)(-1)?")


def unit_name(text: str) -> str | None:
    """Both "Angstrom ps-1" and "angstrom/picosecond" become "angstrom/ps". Other forms stay as they are."""
    if text.strip() in ("", "lj"):
        return None
    above, *below = text.split("/")
    factors = [_FACTOR.fullmatch(word) for word in [*above.split(), *(f"{word.strip()}-1" for word in below)]]
    names = [(Unit.symbol(match[1]) or match[1], bool(match[2])) for match in factors if match]
    if len(names) < len(factors) or all(divides for _, divides in names):
        return text.strip()
    numerator = " ".join(name for name, divides in names if not divides)
    return "/".join([numerator, *(name for name, divides in names if divides)])
