"""The one table of units: what a name such as "eV/A^3" or "kJ mol-1" measures, and its size in SI.

A units library would cost each command half a second to import, and reads "A" as amperes and "kB" as kilobytes.
"""

import functools
import math
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from scipy import constants

from mdflow._errors import InputError


@dataclass(frozen=True)
class Unit:
    """A size in SI, and the powers of m, kg, s, C and K. A mole is Avogadro's number, so kJ/mol is an energy."""

    size: float
    powers: tuple[float, ...] = (0, 0, 0, 0, 0)

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit(self.size * other.size, tuple(a + b for a, b in zip(self.powers, other.powers, strict=True)))

    def __rmul__(self, factor: float) -> "Unit":
        return Unit(factor * self.size, self.powers)

    def __pow__(self, exponent: float) -> "Unit":
        return Unit(self.size**exponent, tuple(power * exponent for power in self.powers))

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    @staticmethod
    def of(kind: "Kind") -> "Unit":
        """The SI unit of a kind of quantity."""
        return _SI[kind]

    @staticmethod
    def parse(text: str) -> "Unit | None":
        """None for what is not a known unit, or could be read in two ways, as "W/m K" could."""
        return _parsed(text)

    @staticmethod
    def symbol(word: str, kind: "Kind | None" = None) -> str | None:
        """The usual spelling of a single unit: "ps" for "PS" or "picoseconds"."""
        found = _named(word.strip().translate(_PLAIN), None if kind is None else _SI[kind])
        return None if found is None else found[0]

    def size_of(self, text: str) -> float | None:
        """The size in SI of a unit, if it is known and measures what this one does."""
        unit = single[1] if (single := _named(text.strip(), self)) else _parsed(text)
        return unit.size if unit is not None and unit.powers == self.powers else None

    def require_size(self, text: str, what: str) -> float:
        if (size := self.size_of(text)) is None:
            cause = "is not known, or can be read in two ways" if _parsed(text) is None else "measures something else"
            raise InputError(
                f"the {what} unit {text!r} {cause}, so it cannot be converted to SI: name another in the variable's "
                "attribute 'units' or, for a table, with columns="
            )
        return size


_METRE, _KILOGRAM, _SECOND, _COULOMB, _KELVIN = (Unit(1.0, tuple(int(k == n) for k in range(5))) for n in range(5))
_NEWTON = _KILOGRAM * _METRE / _SECOND**2
_JOULE, _PASCAL = _NEWTON * _METRE, _NEWTON / _METRE**2
_HARTREE = constants.value("Hartree energy") * _JOULE

Kind: TypeAlias = Literal["length", "time", "mass", "charge", "temperature", "velocity", "energy", "pressure"]
_SI: dict[Kind, Unit] = {
    "length": _METRE,
    "time": _SECOND,
    "mass": _KILOGRAM,
    "charge": _COULOMB,
    "temperature": _KELVIN,
    "velocity": _METRE / _SECOND,
    "energy": _JOULE,
    "pressure": _PASCAL,
}

_PREFIXES = {"a": ("atto", 1e-18), "f": ("femto", 1e-15), "p": ("pico", 1e-12), "n": ("nano", 1e-9)}
_PREFIXES |= {"u": ("micro", 1e-6), "m": ("milli", 1e-3), "c": ("centi", 1e-2), "h": ("hecto", 1e2)}
_PREFIXES |= {"k": ("kilo", 1e3), "M": ("mega", 1e6), "G": ("giga", 1e9), "T": ("tera", 1e12)}

# The symbol, its unit, the prefixes that it takes, and its other names.
_ROWS: list[tuple[str, Unit, str, str]] = [
    ("m", _METRE, "pnumc", "meter metre"),
    ("angstrom", constants.angstrom * _METRE, "", "A AA Ang \N{LATIN CAPITAL LETTER A WITH RING ABOVE}"),
    ("bohr", constants.value("Bohr radius") * _METRE, "", ""),
    ("L", 1e-3 * _METRE**3, "m", "liter litre"),
    ("s", _SECOND, "fpnum", "second sec"),
    ("Hz", _SECOND**-1, "GT", "hertz"),
    ("g", 1e-3 * _KILOGRAM, "apk", "gram"),
    ("amu", constants.atomic_mass * _KILOGRAM, "", "Da dalton"),
    ("mol", Unit(constants.Avogadro), "", "mole"),
    ("K", _KELVIN, "", "kelvin"),
    ("C", _COULOMB, "p", "coulomb"),
    ("e", constants.elementary_charge * _COULOMB, "", ""),
    ("statC", 0.1 / constants.c * _COULOMB, "", ""),
    ("J", _JOULE, "k", "joule"),
    ("cal", constants.calorie * _JOULE, "k", "calorie"),
    ("eV", constants.electron_volt * _JOULE, "m", "electronvolt"),
    ("erg", constants.erg * _JOULE, "", ""),
    ("hartree", _HARTREE, "", "Ha Eh"),
    ("Ry", 0.5 * _HARTREE, "", "rydberg"),
    ("hbar", constants.hbar * _JOULE * _SECOND, "", ""),
    ("N", _NEWTON, "pnm", "newton"),
    ("dyn", constants.dyne * _NEWTON, "", "dyne"),
    ("W", _JOULE / _SECOND, "mkMG", "watt"),
    ("Pa", _PASCAL, "mhkMGT", "pascal"),
    ("bar", constants.bar * _PASCAL, "mkM", ""),
    ("kB", 1e3 * constants.bar * _PASCAL, "", ""),  # as VASP writes kilobars
    ("atm", constants.atm * _PASCAL, "", "atmosphere"),
    ("Torr", constants.torr * _PASCAL, "", ""),
    ("psi", constants.psi * _PASCAL, "", ""),
    ("P", 0.1 * _PASCAL * _SECOND, "c", "poise"),
    ("S", _COULOMB**2 / _JOULE / _SECOND, "m", "siemens"),
]


def _all_names() -> dict[str, tuple[str, Unit]]:
    """Each way to write a unit, with its symbol."""
    names: dict[str, tuple[str, Unit]] = {}
    for symbol, unit, prefixes, others in _ROWS:
        for short, (long, factor) in [("", ("", 1.0)), *((prefix, _PREFIXES[prefix]) for prefix in prefixes)]:
            words = [long + word for word in [*others.split(), symbol] if len(word) > 2 or not short]
            spellings = [short + symbol, *words, *(f"{word}s" for word in words if len(word) > 2)]
            spellings += [f"{short}sec"] * (symbol == "s")
            names |= dict.fromkeys(spellings, (short + symbol, factor * unit))
    return names


_NAMES = _all_names()
_PLAIN = str.maketrans(
    "\u2070\u00b9\u00b2\u00b3\u2074\u207b\u2212\u00b5\u03bc\u212b\u00f6\u00b7\u00d7", "01234--uu\u00c5o**"
)
_GRACE_POWER = re.compile(r"\\S(.*?)\\N")
_TOKEN = re.compile(r"\s*(?:(?P<name>[^\W\d_]+)|(?P<close>\))|(?P<one>1(?=\s*/))|(?P<sign>[(/*.]))")
_POWER = re.compile(r"(?:\s*(?:\^|\*\*)\s*)?(?:(-?\d{1,2}(?:\.\d+)?)(?!\d))|\s*(?:\^|\*\*)\s*[({](-?\d{1,2})[)}]")
_LONGEST_NAME = 100


def _named(word: str, wanted: Unit | None = None) -> tuple[str, Unit] | None:
    """Case matters only where it tells two units apart, as in mPa and MPa."""
    if word in _NAMES and (wanted is None or _NAMES[word][1].powers == wanted.powers):
        return _NAMES[word]
    alike = {found for name, found in _NAMES.items() if name.lower() == word.lower()}
    alike = {found for found in alike if wanted is None or found[1].powers == wanted.powers}
    return alike.pop() if len(alike) == 1 else None


@functools.lru_cache(maxsize=256)
def _parsed(text: str) -> Unit | None:
    text = _GRACE_POWER.sub(r"^\1", text.translate(_PLAIN)).strip().replace(" per ", "/")
    try:
        unit, end = _product(text, 0) if len(text) <= _LONGEST_NAME else (None, 0)
    except (ValueError, ArithmeticError):
        return None
    return unit if end == len(text) and unit is not None and 0 < unit.size < math.inf else None


def _product(text: str, at: int) -> tuple[Unit, int]:
    """The factors up to a closing bracket or the end, and where that is."""
    total, sign, divided = Unit(1.0), "*", False
    while (token := _TOKEN.match(text, at)) and not token["close"]:
        at = token.end()
        if token["sign"] in ("/", "*", "."):
            if sign:
                raise ValueError
            sign = token["sign"]
            continue
        if divided and sign != "/":
            raise ValueError
        factor, at = _factor(text, token)
        total, sign, divided = total / factor if sign == "/" else total * factor, "", sign == "/"
    if sign:
        raise ValueError
    return total, at


def _factor(text: str, token: re.Match[str]) -> tuple[Unit, int]:
    factor, at = Unit(1.0), token.end()
    if token["name"]:
        if (found := _named(token["name"])) is None:
            raise ValueError
        factor = found[1]
    elif token["sign"]:
        factor, at = _product(text, at)
        if not (closing := _TOKEN.match(text, at)):
            raise ValueError
        at = closing.end()
    if power := _POWER.match(text, at):
        return factor ** float(power[1] or power[2]), power.end()
    return factor, at
