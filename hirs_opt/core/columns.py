"""A key's values as columns of a table: in the unit that a scenario holds, and in decibels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hirs_opt.core.kinds import Key
from hirs_opt.io import units


def decibel_unit(key: Key) -> str:
    """The logarithmic unit that a key is often quoted in, or "" if it has none."""
    if key.read is units.Power:
        return "dBm"
    if key.read is units.antenna_gain:
        return "dBi"
    return "dB" if key.read in (units.ratio, units.rician) else ""


def key_columns(name: str, key: Key, values: Any) -> Iterator[tuple[str, Any, str]]:
    """The name, values and unit of the key's own column, and of any such as `NAME_dbm`."""
    yield name, values, key.unit
    if unit := decibel_unit(key):
        with np.errstate(divide="ignore"):
            level = 10 * np.log10(values) + (30 if unit == "dBm" else 0)
        yield f"{name}_{unit.lower()}", level.round(11) + 0.0, unit
