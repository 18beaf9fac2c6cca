"""What a key is: how it is read, its range and unit, and where it applies.

A key is declared once, as an annotated field of the class that holds it: `Scenario`,
`NetworkKeys`, `Site` or `User`. Files, flags, tables and sweeps all ask that declaration.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from hirs_opt.core.aperture import APERTURE
from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import units
from hirs_opt.io.units import Power


class Mark(Enum):
    """Where a key applies. A scenario key with no mark serves any route, a network and a site."""

    GEOMETRY = auto()
    """For one link only: in a network, positions decide it."""
    ONE_SURFACE = auto()
    """For one link only: it has no meaning among several surfaces."""
    STATION = auto()
    """A base station may have its own."""
    USER = auto()
    """A user may have its own."""
    ON_COUNTS = auto()
    """An extension that is linear in the counts, so that the MILP, P3 and P4 honour it too."""
    ON_GAINS = auto()
    """An extension that is convex in the elements' gains, so that P3 honours it too."""
    ON_POWER = auto()
    """An extension that only P2's MINLP honours."""
    ON_ELEMENTS = auto()
    """An extension that is part of the link itself, so that every route honours it."""
    LAYOUT = auto()
    """It lays out a network, so that a sweep cannot vary it."""


@dataclass(frozen=True)
class Key:
    """How one key is read, the range it may take, and the paper's symbol for it."""

    read: Callable[[object], Any]
    low: float = -math.inf
    high: float = math.inf
    unit: str = ""
    symbol: str = ""
    choices: tuple[str, ...] = ()
    """The words that a key of text may hold. A sweep holds any other key as numbers."""
    or_number: bool = False
    """Whether it may hold a number in place of one of its `choices`."""
    default: Any = None
    """For `value`. A scenario key's default is that of its field."""
    takes_none: bool = True
    """Whether the word "none" leaves the key out. If not, it goes to `read`."""
    marks: tuple[Mark, ...] = ()

    def checked(self, value: object) -> Any:
        """`value`, read and within range."""
        result = self.read(value)
        if not isinstance(result, int | float) or self.low <= result <= self.high:
            return result
        if self.read is units.ratio and "db" in str(value).lower():
            units.refuse_level(value, self.low, self.high)
        if self.read is units.frequency and 1 <= result < self.low:
            raise InputError(f'{result:g} Hz is too low. Give the unit, as in "{result:g} GHz".')
        return units.within(result, self.low, self.high, self.unit)

    def value(self, name: str, given: object) -> Any:
        """What was `given` for the key `name`, checked; or the default, if it was left out."""
        if given is None or (self.takes_none and says_none(given)):
            return self.default
        with units.named(name):
            return self.checked(given)


def declared(holder: type) -> dict[str, Key]:
    """The keys among the fields of `holder`, which are `Annotated` with a `Key` and its marks."""
    keys = {}
    for name, annotation in holder.__annotations__.items():
        if hasattr(annotation, "__metadata__"):
            key, *marks = annotation.__metadata__
            keys[name] = replace(key, marks=tuple(marks))
    return keys


def marked(keys: Mapping[str, Key], *marks: Mark) -> tuple[str, ...]:
    """The names of the `keys` that have any of `marks`."""
    return tuple(name for name, key in keys.items() if set(marks) & set(key.marks))


def says_none(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "none"


def json_values(keys: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no units and no infinity, so those values go as text."""
    return {k: str(v) if isinstance(v, Power) or v == math.inf else v for k, v in keys.items()}


def choice(kind: str, *choices: str) -> Key:
    def read(value: object) -> str:
        for choice in choices:
            if isinstance(value, str) and plain(value) == plain(choice):
                return choice
        raise unknown(kind, value if isinstance(value, str) else shown(value), choices)

    return Key(read, choices=choices)


def power(symbol: str = "", low: float = 0.0) -> Key:
    return Key(Power, low, 1e12, "W", symbol)


def length(symbol: str = "", low: float = 1e-6) -> Key:
    return Key(units.length, low, 1e9, "m", symbol)


def antenna() -> Key:
    return Key(units.antenna_gain, 1e-10, 1e10)


def angle() -> Key:
    return Key(units.angle, -360, 360, "deg")


def incidence() -> Key:
    def read(value: object) -> float:
        if not 0 <= (degrees := units.angle(value)) < 90:
            raise InputError(
                f"{degrees:g}° is not in front of the surface. Give the angle from its normal, "
                "from 0 to less than 90."
            )
        return degrees

    return Key(read, 0, 90, "deg")


def pattern() -> Key:
    def read(value: object) -> float | str:
        if isinstance(value, str) and plain(value) == APERTURE:
            return APERTURE
        try:
            return units.number(value)
        except InputError:
            raise InputError(
                f'{shown(value)} is not a pattern. Give "{APERTURE}", or the power of cos θ as a '
                "number."
            ) from None

    return Key(read, 0, 10, choices=(APERTURE,), or_number=True)


def gain(symbol: str = "", low: float = 1e-30) -> Key:
    return Key(units.ratio, low, 1e6, symbol=symbol)


def cost(symbol: str = "", low: float = 1e-30) -> Key:
    return Key(units.number, low, 1e30, symbol=symbol)


def count(symbol: str = "", low: int = 1, high: float = MAX_ELEMENTS) -> Key:
    return Key(units.integer, low, high, symbol=symbol)


def amount(default: float, high: float = 1e30) -> Key:
    """A price or a weight. Here "none" could mean 0 or the default, so it is refused."""
    return Key(units.number, 0, high, default=default, takes_none=False)


def exponent() -> Key:
    return Key(units.number, 0, 10)


def capacity() -> Key:
    """The limit keeps the square of the SNR within the range of a float."""
    return Key(units.number, 0, 500, "bit/s/Hz")


def switch() -> Key:
    """True or false, in any of the ways that a spreadsheet or a flag spells them."""

    def read(value: object) -> bool:
        is_plain = isinstance(value, str | numbers.Real | np.bool_)
        word = str(value).strip().lower() if is_plain else ""
        if word in ("true", "yes", "y", "1", "1.0"):
            return True
        if word in ("false", "no", "n", "0", "0.0"):
            return False
        raise InputError(f"{shown(value)} is neither true nor false. Write one of them.")

    return Key(read, choices=("true", "false"), default=False)


def plain(symbol: str) -> str:
    """A name without its case, its punctuation and its Greek."""
    spelt = {"σ": "sigma", "β": "beta", "λ": "lambda", "²": "2", **dict.fromkeys("_^- ")}
    return str(symbol).lower().translate(str.maketrans(spelt))
