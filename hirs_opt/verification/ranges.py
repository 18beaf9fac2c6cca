"""The values that a user lets one key take in a search."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from hirs_opt.core.scenario import KEYS, check_key, read_value
from hirs_opt.errors import InputError, shown
from hirs_opt.io import units

_ENDS = 0.15
"""How often Rayleigh fading or line of sight is drawn, where it ends a range."""

_DECADES = 3
"""How far from a finite Rician factor the draws go towards 0 or ∞."""


@dataclass(frozen=True)
class Interval:
    """The numbers from `low` to `high`, as a scenario holds them."""

    name: str
    low: Any
    high: Any

    def __contains__(self, value: Any) -> bool:
        return value is not None and self.low <= value <= self.high

    def draw(self, rng: np.random.Generator) -> Any:
        """Evenly on a logarithmic scale where the key has one, and in few digits."""
        key, low, high = KEYS[self.name], self.low, self.high
        if key.read is units.rician and low < high:
            if low == 0 or high == math.inf:
                ends = [end for end in (low, high) if end in (0, math.inf)]
                if rng.random() < _ENDS * len(ends):
                    return ends[rng.integers(len(ends))]
            high = high if high < math.inf else max(low, 1) * 10**_DECADES
            low = low or min(high, 1) / 10**_DECADES
        if low == high:
            return low
        whole = key.read is units.integer
        if low > 0 and key.read is not units.angle:
            value = low * ((high + whole) / low) ** rng.random()
        else:
            value = low + (high + whole - low) * rng.random()
        if whole:
            return min(int(value), high)
        short = _shortened(value, low, high)
        return short if short in self else low if short < low else high


def _shortened(value: float, low: float, high: float) -> Any:
    """`value` in three digits, and more for a narrow range. A power keeps the unit of the ends."""

    def rounded(amount: float, width: float) -> float:
        extra = math.ceil(math.log10(max(abs(amount) / width, 1)))
        return float(f"{amount:.{min(3 + extra, 17)}g}")

    if not isinstance(high, units.Power):
        return rounded(value, high - low)
    if low > 0 and str(high).endswith("dBm"):
        width = 10 * math.log10(high / low)
        return units.Power(f"{rounded(units.dbm(value), width)!r} dBm")
    return units.Power(f"{rounded(value, high - low)!r} W")


@dataclass(frozen=True)
class Choice:
    """The words that a key such as `maximize` may be."""

    words: tuple[Any, ...]

    def __contains__(self, value: Any) -> bool:
        return value in self.words

    def draw(self, rng: np.random.Generator) -> Any:
        return self.words[rng.integers(len(self.words))]


Ranges = Mapping[str, Interval | Choice]


def read_ranges(ranges: object) -> Ranges:
    if ranges is None:
        return {}
    if not isinstance(ranges, Mapping):
        raise InputError(f'ranges is {shown(ranges)}. Give keys and ends: {{"budget": (10, 500)}}.')
    with units.named("ranges"):
        return {name: _read_range(name, ends) for name, ends in ranges.items()}


def _read_range(name: str, ends: Any) -> Interval | Choice:
    check_key(name)
    is_list = isinstance(ends, Iterable) and not isinstance(ends, str | bytes | Set | Mapping)
    is_list = is_list and getattr(ends, "ndim", 1) == 1
    values = [read_value(name, end) for end in ends] if is_list else []
    if any(isinstance(value, str) for value in values):
        return Choice(tuple(values))
    if len(values) != 2 or None in values:
        raise InputError(f"{name}: {shown(ends)} is not a range. Give its two ends, low and high.")
    if values[0] > values[1]:
        raise InputError(f"{name}: {shown(ends)} runs backwards. Give the low end first.")
    return Interval(name, *values)
