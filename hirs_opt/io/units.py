"""Read one value, with its unit. Messages give the remedy; callers add the key by `named`."""

import math
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hirs_opt.errors import InputError, shown
from hirs_opt.legible import legible

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "μ": "µ"})
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_QUANTITY = re.compile(
    rf"([+-]?) ?((?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?|nan) ?(.*)",
    re.IGNORECASE | re.ASCII,
)
_LONGEST = 100
_WATTS = {"W": 1.0, "w": 1.0, "kW": 1e3, "mW": 1e-3, "µW": 1e-6, "uW": 1e-6, "nW": 1e-9}
_WATTS |= {"kw": 1e3, "µw": 1e-6, "uw": 1e-6, "nw": 1e-9, "pW": 1e-12}
_METRES = {"": 1.0, "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "mi": 1609.344}
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_DEGREES = {"": 1.0, "°": 1.0, "deg": 1.0}


@contextmanager
def named(name: str) -> Iterator[None]:
    """Put `name` (a key, a file, a row) in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def scalar(value: object) -> object:
    """The content of an array of no dimensions, and anything else as it is."""
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def split(value: object, example: str = "20 or 3e4") -> tuple[float, str]:
    """The number and the unit ("" if none) of a value. Infinity passes; NaN does not."""
    value = scalar(value)
    if isinstance(value, str):
        amount, unit = _split_text(value, example)
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            amount, unit = float(value), ""
        except (OverflowError, ValueError):
            raise InputError("the number is out of range. Give a smaller one.") from None
    else:
        raise InputError(f"{shown(value)} is not a number. Give one, such as {example}.")
    if math.isnan(amount):
        raise InputError("NaN is not a value. Give a number.")
    return amount + 0.0, unit  # Adding zero turns −0 into 0.


def _split_text(value: str, example: str) -> tuple[float, str]:
    text = " ".join(value.translate(_TYPOGRAPHY).split())
    if re.search(r"[0-9],[0-9]", text):
        raise InputError(
            f"{shown(value)} is ambiguous. Write decimals with a point and thousands with "
            "no separator, as in 1.5 or 1500."
        )
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        raise InputError(f"{shown(value)} is not a number. Give one, such as {example}.")
    return float(match[1] + match[2]), match[3]


def from_decibels(level: float) -> float:
    return math.inf if level > 3000 else 10 ** (level / 10)


def dbm(watts: float) -> float:
    return 10 * math.log10(watts) + 30 if watts > 0 else -math.inf


def bit_rate(rate: float) -> str:
    """Bits per second, as engineers write them."""
    for prefix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if rate >= size:
            return f"{rate / size:.5g} {prefix}bit/s"
    return f"{rate:.5g} bit/s"


class Power(float):
    """A power in watts that was given with a unit, and prints as it was given."""

    text: str

    def __new__(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        amount, unit = split(value, '"15 dBm"')
        if not unit:
            raise InputError(f"a power needs a unit. {_unit_advice(amount)}")
        self = super().__new__(cls, _watts(amount, unit))
        self.text = f"{repr(amount).removesuffix('.0')} {_spelt(unit)}"
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.text,)

    def __repr__(self) -> str:
        return legible(repr(self.text))

    def __str__(self) -> str:
        return self.text


def watts(power: str) -> float:
    """A power with its unit, such as "-10 dBm", in watts: the unit of a model's powers."""
    return float(Power(power))


def _unit_advice(amount: float) -> str:
    """A level in dBm is seldom written with more than one decimal, and watts are never negative."""
    if amount < 0:
        return f'Write "{amount:g} dBm".'
    if amount == 0 or (amount >= 1 and round(amount, 1) == amount):
        return f'Write "{amount:g} dBm", or "{amount:g} W" if it is watts, as from ho.watts.'
    return f'For watts, as from ho.watts, write "{amount:.12g} W" or "{dbm(amount):.6g} dBm".'


def _spelt(unit: str) -> str:
    return {"dbm": "dBm", "dbw": "dBW"}.get(unit.lower(), unit)


def _watts(amount: float, unit: str) -> float:
    if _spelt(unit) == "dBm":
        return from_decibels(amount - 30)
    if _spelt(unit) == "dBW":
        return from_decibels(amount)
    if unit in _WATTS:
        return amount * _WATTS[unit]
    if unit.lower().endswith("hz"):
        raise InputError(
            f"{shown(unit)} is a density, not a power. Give bandwidth and a noise figure, or add "
            "10·log10(bandwidth in Hz) and give dBm."
        )
    if unit.lower() == "mw":
        raise InputError(f"{shown(unit)} could be milliwatts or megawatts. Write mW, or use W.")
    raise InputError(f"{shown(unit)} is not a unit of power. Use dBm, dBW, W, mW or µW.")


def _scaled(value: object, factors: Mapping[str, float], remedy: str) -> float:
    amount, unit = split(value)
    if unit not in factors:
        raise InputError(f"cannot read {shown(value)}. {remedy}")
    return amount * factors[unit]


def number(value: object) -> float:
    return _scaled(value, {"": 1.0}, "Give a plain number, such as 20 or 3e4.")


def length(value: object) -> float:
    """A length in metres."""
    return _scaled(value, _METRES, "Give metres, or use m, km, cm, mm, ft or mi.")


def frequency(value: object) -> float:
    """A frequency in hertz."""
    amount, unit = split(value, '"28 GHz"')
    if unit.lower() not in _HERTZ:
        raise InputError(f"{shown(unit)} is not a unit of frequency. Use Hz, kHz, MHz, GHz or THz.")
    return amount * _HERTZ[unit.lower()]


def angle(value: object) -> float:
    """An angle in degrees."""
    return _scaled(value, _DEGREES, "Give degrees.")


def integer(value: object) -> int:
    amount = number(value)
    if not amount.is_integer():
        raise InputError(f"{shown(value)} is not a whole number. Give one.")
    return int(amount)


def ratio(value: object, decibel_exponent: float = 1.0) -> float:
    """A ratio: linear when bare, and a power ratio with "dB"."""
    amount, unit = split(value, '10 or "10 dB"')
    if unit.lower() == "db":
        return from_decibels(amount * decibel_exponent)
    if unit:
        raise InputError(f"{shown(unit)} is not a unit of a ratio. Use dB, or none for linear.")
    if amount < 0:
        raise InputError(f'a linear ratio cannot be negative. For decibels write "{amount:g} dB".')
    return amount


def antenna_gain(value: object) -> float:
    """A ratio that may also be written in dBi."""
    amount, unit = split(value, '"5 dBi"')
    if unit.lower() not in ("", "db", "dbi"):
        raise InputError(
            f"{shown(unit)} is not a unit of antenna gain. Use dBi, or none for linear."
        )
    return ratio(f"{amount!r} dB" if unit else amount)


def amplitude(value: object) -> float:
    """An amplitude ratio α. Decibels are its power gain, 20·log10 α."""
    return ratio(value, decibel_exponent=0.5)


def rician(value: object) -> float:
    """A Rician factor: a ratio, "los" or "rayleigh"."""
    words = {"los": math.inf, "∞": math.inf, "rayleigh": 0.0}
    value = scalar(value)
    if isinstance(value, str) and value.strip().lower() in words:
        return words[value.strip().lower()]
    return ratio(value)


def within(amount: float, low: float, high: float, unit: str = "") -> float:
    if not low <= amount <= high:
        unit = f" {unit}" if unit else ""
        raise InputError(
            f"{amount:.12g}{unit} is out of range. Give a value from {low:g} to {high:g}{unit}."
        )
    return amount


def refuse_level(value: object, low: float, high: float) -> None:
    """Refuse a ratio that was written in decibels, with its limits in decibels too."""
    level, least = split(value)[0], 10 * math.log10(low) if low else -math.inf
    remedy = f"Give a value from {least:g} to {10 * math.log10(high):g} dB."
    if level > 0 and -level >= least:
        remedy = f'This is a gain: for a loss of {level:g} dB write "{-level:g} dB".'
    raise InputError(f"{level:g} dB is out of range. {remedy}")


def count(name: str, value: object, low: int = 0, high: float = 1e9) -> int:
    """The whole-number argument `name`."""
    with named(name):
        return int(within(integer(value), low, high))


def real(name: str, value: object, low: float = 0.0, high: float = 1e30) -> float:
    """The plain-number argument `name`."""
    with named(name):
        return within(number(value), low, high)


def probability(name: str, value: object) -> float:
    """The argument `name`: a share of the draws, as a number or a percentage."""
    with named(name):
        share = _scaled(value, {"": 1.0, "%": 0.01}, 'Give a probability, such as 0.01 or "1 %".')
        if not 0 < share < 1:
            raise InputError(f"{share:g} is not between 0 and 1. For 1 % of draws, write 0.01.")
        return share


def vector(name: str, value: object, size: int, low: float = 1e-12) -> NDArray[np.float64]:
    """The argument `name`, with one plain number for each of `size` active elements."""
    with named(name):
        try:
            values = np.asarray(value)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind == "c":
            raise InputError(
                "its values are complex. Give power gains, as real numbers: abs(h)**2."
            )
        if values.dtype.kind not in "iuf":
            raise InputError(f"{shown(value)} is not a list of real numbers. Give linear values.")
        if values.shape in ((1, size), (size, 1)):  # A row or a column, as MATLAB keeps a vector.
            values = values.ravel()
        if values.shape not in ((), (size,)):
            raise InputError(f"its shape is {values.shape}. Give {size} values, one an element.")
        if values.size:
            within(values.min(), low, 1e12)
            within(values.max(), low, 1e12)
        return np.broadcast_to(values, size).astype(float)
