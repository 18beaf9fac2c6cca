"""Read a network's own keys, other than its tables and buildings."""

from collections.abc import Mapping
from typing import Any

from hirs_opt.errors import InputError, shown
from hirs_opt.geometry import geography
from hirs_opt.io import units
from hirs_opt.network import reading
from hirs_opt.network.entries import is_absent, read_name, read_switch
from hirs_opt.network.objectives import OBJECTIVES, read_objective

PLAIN_KEYS = (
    *("objective", "target_capacity", "max_sites", "total_amplification_power", "serve_direct"),
    *("max_users", "crs", "base_station", "max_range", "direct_exponent", "blocked"),
    *("building_height", "candidates"),
)


def read_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key in PLAIN_KEYS:
        values[key] = _read(key, given[key], values.get("crs"))
    if OBJECTIVES[values["objective"]].needs_target and values["target_capacity"] is None:
        raise InputError(
            f"The objective {values['objective']!r} needs a target_capacity. Give one, in bit/s/Hz."
        )
    return values


def _read(key: str, value: Any, crs: str | None) -> Any:
    if key == "objective":
        return read_objective(value)
    if key == "blocked":
        return _read_blocked(() if value is None else value)
    if key == "serve_direct":
        return read_switch(key, value)
    if is_absent(value):
        return 15.0 if key == "building_height" else None
    if key == "base_station":
        return reading.read_point(key, value, crs)
    if key in ("max_sites", "max_users"):
        return units.count(key, value, low=1)
    if key in ("target_capacity", "direct_exponent"):
        return units.real(key, value, high=500 if key == "target_capacity" else 10)
    with units.named(key):
        if key == "crs":
            return geography.read_crs(value)
        if key == "candidates":
            return _read_candidates(value)
        if key in ("max_range", "building_height"):
            return units.within(units.length(value), 0, 1e9 if key == "max_range" else 1000, "m")
        power = units.Power(value)
        units.within(power, 0, 1e12, "W")
        return power


def _read_blocked(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = []
    for number, ends in enumerate(value if isinstance(value, list | tuple) else [value], 1):
        with units.named(f"blocked, entry {number}"):
            if not (isinstance(ends, list | tuple) and len(ends) == 2):
                raise InputError(f'{shown(ends)} is not a pair. Write [["roof", "yard"], …].')
            pairs.append((read_name(ends[0]), read_name(ends[1])))
    return tuple(pairs)


def _read_candidates(value: Any) -> dict[str, Any]:
    """`spacing` and `height` in metres, and the site keys in JSON's types."""
    example = "Write candidates = {spacing = 25, height = 10}."
    if not isinstance(value, Mapping):
        raise InputError(f"{shown(value)} has no keys. {example}")
    keys, sizes = dict(value), {}
    for key, low, high in (("spacing", 0.1, 1e4), ("height", 0, 1000)):
        with units.named(key):
            if key not in keys:
                raise InputError(f"it is missing. {example}")
            sizes[key] = units.within(units.length(keys.pop(key)), low, high, "m")
    site = reading.read_candidate(keys)
    if site.position or site.facing:
        raise InputError("the walls decide position and facing. Remove them.")
    return sizes | site.to_dict()
