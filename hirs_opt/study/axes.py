"""The values that one key takes in a sweep: a list, an array, or text with ranges."""

import math
import re
from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core import kinds, scenario
from hirs_opt.core.kinds import Mark
from hirs_opt.errors import InputError, shown
from hirs_opt.io import units
from hirs_opt.network import keys as network
from hirs_opt.problems.table import OPTIONS as OPTIONS

Column = NDArray[Any]
"""A key's values in the unit that a scenario holds it in. NaN stands for None."""

MAX_POINTS = 10_000_000

_LAYOUT = (*network.FILES, *kinds.marked(network.KEYS, Mark.LAYOUT))
NETWORK_KEYS = {name: key for name, key in network.KEYS.items() if name not in (*_LAYOUT, *OPTIONS)}
"""The keys of a network alone that hold one number or word."""

KEYS = scenario.KEYS | OPTIONS | NETWORK_KEYS
RANGES = ("lin", "log", "step")
_WORDS = {name for name, key in KEYS.items() if key.choices and not key.or_number}

_HEADING = re.compile(r"(.+?)[ _]?[(\[] ?(\S+?) ?[)\]]|(.+)_(dbm|dbi|db|w|m|km|deg|ghz|mhz|khz|hz)")
_FORMS = "Write lin:START:STOP:COUNT, log:START:STOP:COUNT or step:START:STOP:STEP."


def check_size(points: float) -> None:
    if not points <= MAX_POINTS:
        raise InputError(
            f"A sweep holds at most {MAX_POINTS:,} points. Use fewer values, or several sweeps."
        )


def read_heading(heading: object) -> tuple[str, str]:
    """The key and the unit ("" if none) of `budget`, `tx_power (dBm)` or `tx_power_dbm`."""
    text = " ".join(heading.split())[:100] if isinstance(heading, str) else shown(heading)
    match = _HEADING.fullmatch(text)
    name, unit = (match[1] or match[3], match[2] or match[4]) if match else (text, "")
    name = name.lower().replace(" ", "_")
    if name in OPTIONS:  # These are plain numbers, whatever they measure.
        unit = "" if unit.lower() == OPTIONS[name].unit.lower() else unit
    elif name in _LAYOUT:
        raise InputError(
            f"{name} lays out a network, so it cannot be swept. Sweep a network for each."
        )
    elif name not in NETWORK_KEYS:
        scenario.check_key(name, KEYS)
    return name, unit


def key_of(heading: str) -> str | None:
    """The key that `heading` names, if any."""
    try:
        return read_heading(heading)[0]
    except InputError:
        return None


def read_one(name: str, value: object, unit: str = "") -> Any:
    """One entry of a `Column`. A bare number takes `unit`."""
    if unit and _is_bare(value):
        value = f"{units.split(value)[0]!r} {unit}"
    if name in OPTIONS:
        if isinstance(value, str):  # A table's heading may have given the unit.
            value = re.sub(f"(?i){OPTIONS[name].unit}$", "", value)
        with units.named(name):
            return OPTIONS[name].checked(value)
    if name in NETWORK_KEYS:
        result = NETWORK_KEYS[name].value(name, value)
    else:
        result = scenario.read_value(name, value)
    if isinstance(result, bool):
        return "true" if result else "false"
    return math.nan if result is None else result


def _is_bare(value: object) -> bool:
    """Whether `value` is a number with no unit."""
    try:
        return not units.split(value)[1] and not isinstance(value, units.Power)
    except InputError:
        return False


def as_column(name: str, entries: list[Any]) -> Column:
    has_words = name in _WORDS or (KEYS[name].or_number and str in map(type, entries))
    return np.array(entries, dtype=object if has_words else float)


def read_axis(name: str, values: object, unit: str = "") -> Column:
    """Every value of one key of a grid."""
    if isinstance(values, str):
        return _read_text(name, values, unit)
    if isinstance(values, Set | Mapping | bytes):
        raise InputError(f"{name}: {shown(values)} is not a list. Give the values in order.")
    if hasattr(values, "__array__"):
        array = np.atleast_1d(np.asarray(values))
        if array.ndim == 1 and array.dtype.kind in "iuf" and array.size and name not in _WORDS:
            check_size(array.size)
            return _convert(name, array.astype(float), unit)
        values = array.tolist()
    entries = listed(values)
    if not entries:
        raise InputError(f"{name}: the list is empty. Give at least one value.")
    if name not in _WORDS and all(type(v) in (int, float) and abs(v) < 1e300 for v in entries):
        return _convert(name, np.array(entries, dtype=float), unit)
    return as_column(name, [read_one(name, value, unit) for value in entries])


def listed(values: object) -> list[Any]:
    """The values of any iterable, or a single one, unless they are too many for a sweep."""
    if isinstance(values, range):
        check_size((values.stop - values.start) // values.step)
    entries = list(islice(values, MAX_POINTS + 1)) if isinstance(values, Iterable) else [values]
    check_size(len(entries))
    return entries


def _convert(name: str, amounts: Column, unit: str) -> Column:
    """`read_one` for a whole array. Every unit is monotone, so the extremes vouch for the rest."""
    key = KEYS[name]
    suspects = [amounts.min(), amounts.max()]
    if key.read is units.integer:
        suspects.extend(amounts[amounts != np.floor(amounts)][:1])
    for amount in suspects:
        read_one(name, float(amount), unit)
    if not unit.lower().startswith("db"):
        return amounts * float(key.read(f"1 {unit}")) + 0.0
    level = amounts - 30 if unit.lower() == "dbm" else amounts
    level = level / 2 if key.read is units.amplitude else level
    with np.errstate(over="ignore"):
        # Unlike `**`, float_power rounds as Python does, so a row equals its single solve.
        return np.float_power(10, level / 10)


def _read_text(name: str, text: str, unit: str) -> Column:
    with units.named(name):
        items = split_list(text, unit)
    parts, size = [], 0
    for item in items:
        if ":" in item and name not in _WORDS:
            with units.named(name):
                amounts, own_unit = read_range(item)
            parts.append(_convert(name, amounts, own_unit or unit))
        else:
            parts.append(as_column(name, [read_one(name, item, unit)]))
        size += len(parts[-1])
        check_size(size)
    return np.concatenate(parts)


def split_list(text: str, unit: str = "") -> list[str]:
    """The items between commas. A list that a reader could take in two ways is refused."""
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise InputError(f"a value is missing. Write a list such as 10,20,30, or a range. {_FORMS}")
    if any(re.match(r"0[0-9]", item) for item in items[1:]):
        raise InputError("a comma parts values. Write 1000 or 1.05, not 1,000 or 1,05.")
    bare = [item for item in items if _is_bare(item) and "inf" not in item.lower()]
    if bare and not unit and any(re.search(r"[0-9] *[a-zµμ]+$", i, re.I) for i in items):
        raise InputError(
            f"{shown(bare[0])} has no unit, and other values have one. Give each value its unit "
            "(a Rician factor of 0 is rayleigh)."
        )
    return items


def read_range(text: str) -> tuple[Column, str]:
    """The numbers of a range, with both of its ends, and their unit."""
    kind, *parts = (part.strip() for part in text.split(":"))
    kind = kind.lower()
    if kind not in RANGES or len(parts) != 3:
        raise InputError(f"{shown(text)} is not a range. {_FORMS}")
    (start, unit), (stop, stop_unit) = units.split(parts[0]), units.split(parts[1])
    if unit != stop_unit:
        raise InputError(f"the ends of {shown(text)} differ in unit. Give both the same one.")
    if not max(abs(start), abs(stop)) < 1e100:
        raise InputError(f"{shown(text)} has no end. Give finite ends; a list may add inf.")

    if kind == "step":
        step = _read_step(parts[2], stop - start, unit)
        steps = (stop - start) / step * (1 + 1e-9)  # 0.3/0.1 falls just short of 3.
        check_size(steps + 1)
        later = start + step * np.arange(1, int(steps) + 1)
        return np.append(start, _tidied(later, max(abs(start), abs(stop)))), unit

    count = units.count("COUNT", parts[2], low=1 if start == stop else 2, high=MAX_POINTS)
    if kind == "lin":
        amounts = _tidied(np.linspace(start, stop, count), max(abs(start), abs(stop)))
    elif unit.lower().startswith("db"):
        raise InputError("decibels are logarithmic already. Use lin: in place of log:.")
    elif min(start, stop) <= 0:
        raise InputError(f"{shown(text)} reaches zero. Give a logarithmic range positive ends.")
    else:
        amounts = np.geomspace(start, stop, count)
        amounts = _tidied(amounts, amounts)
    amounts[[0, -1]] = start, stop
    return amounts, unit


def _read_step(text: str, span: float, unit: str) -> float:
    step, own_unit = units.split(text)
    in_decibels = own_unit.lower() == "db" and unit.lower().startswith("db")
    if own_unit not in ("", unit) and not in_decibels:
        raise InputError(f"the step {shown(text)} differs in unit from the ends. Use theirs.")
    if step == 0 or math.isinf(step) or span / step < 0:
        raise InputError(f"a step of {shown(text)} does not lead from START to STOP. Change it.")
    return step


def _tidied(amounts: Column, scale: Any) -> Column:
    """`amounts` to 13 digits of `scale`: a budget of 999.9999999999999 would lose an element."""
    places = 12 - np.floor(np.log10(np.maximum(scale, 1e-280)))
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.rint(amounts * up / down) / up * down
