"""The kinds of value that a scenario key can hold: how each is read, and its range."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import units
from hirs_opt.io.units import Power


@dataclass(frozen=True)
class Key:
    """How one key is read, the range it may take, and the paper's symbol for it."""

    read: Callable[[object], Any]
    low: float = -math.inf
    high: float = math.inf
    unit: str = ""
    symbol: str = ""
    choices: tuple[str, ...] = ()
    """The words that a key of text may hold."""

    def checked(self, value: object) -> Any:
        """`value`, read and within range."""
        result = self.read(value)
        if isinstance(result, str) or self.low <= result <= self.high:
            return result
        if self.read is units.ratio and "db" in str(value).lower():
            units.refuse_level(value, self.low, self.high)
        if self.read is units.frequency and 1 <= result < self.low:
            raise InputError(f'{result:g} Hz is too low. Give the unit, as in "{result:g} GHz".')
        return units.within(result, self.low, self.high, self.unit)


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


def gain(symbol: str = "", low: float = 1e-30) -> Key:
    return Key(units.ratio, low, 1e6, symbol=symbol)


def cost(symbol: str = "", low: float = 1e-30) -> Key:
    return Key(units.number, low, 1e30, symbol=symbol)


def count(symbol: str = "", low: int = 1, high: float = MAX_ELEMENTS) -> Key:
    return Key(units.integer, low, high, symbol=symbol)


def plain(symbol: str) -> str:
    """A name without its case, its punctuation and its Greek."""
    spelt = {"σ": "sigma", "β": "beta", "λ": "lambda", "²": "2", **dict.fromkeys("_^- ")}
    return str(symbol).lower().translate(str.maketrans(spelt))
