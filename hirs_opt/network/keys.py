"""Declare and read a network's own keys, other than its tables and buildings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from hirs_opt.core import kinds
from hirs_opt.core.kinds import Key, Mark
from hirs_opt.errors import InputError, shown
from hirs_opt.geometry import geography
from hirs_opt.io import units
from hirs_opt.io.units import Power
from hirs_opt.network import reading
from hirs_opt.network.area import read_area
from hirs_opt.network.direct import PLACES
from hirs_opt.network.entries import Point, read_name
from hirs_opt.network.objectives import DEFAULT, OBJECTIVES, read_objective

TABLES = ("base_stations", "sites", "users", "links")
FILES = ("buildings", *TABLES)
"""The keys that may name a file."""


def _read_blocked(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = []
    for number, ends in enumerate(value if isinstance(value, list | tuple) else [value], 1):
        with units.named(f"entry {number}"):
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
    if site.position or site.facing or site.pole:
        raise InputError("the walls decide position and facing. Remove them.")
    return sizes | site.to_dict()


def _read_property(value: Any) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f'{shown(value)} names no property. Give one, such as "top (ft)".')
    return value


_OBJECTIVE = Key(read_objective, choices=tuple(OBJECTIVES), default=DEFAULT, takes_none=False)
_BLOCKED = Key(_read_blocked, default=(), takes_none=False)
_POINT = Key(lambda value: value)
"""A point's units depend on `crs`, so `read_keys` reads it last."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class NetworkKeys:
    """The attributes of a `Network` that are one key each. `docs/networks.md` describes them."""

    objective: Annotated[str, _OBJECTIVE]
    target_capacity: Annotated[float | None, kinds.capacity()]
    max_sites: Annotated[int | None, kinds.count()]
    total_amplification_power: Annotated[Power | None, kinds.power()]
    serve_direct: Annotated[bool, kinds.switch()]
    max_users: Annotated[int | None, kinds.count()]
    crs: Annotated[str | None, Key(geography.read_crs), Mark.LAYOUT]
    base_station: Annotated[Point | None, _POINT, Mark.LAYOUT]
    max_range: Annotated[float | None, kinds.length(low=0)]
    direct_exponent: Annotated[float | None, kinds.exponent()]
    direct_path_loss: Annotated[str | None, kinds.choice("law", *PLACES)]
    blocked: Annotated[tuple[tuple[str, str], ...], _BLOCKED, Mark.LAYOUT]
    building_height: Annotated[float, Key(units.length, 0, 1000, "m", default=15.0)]
    building_height_from: Annotated[str | None, Key(_read_property), Mark.LAYOUT]
    candidates: Annotated[dict[str, Any] | None, Key(_read_candidates), Mark.LAYOUT]
    area: Annotated[dict[str, Any] | None, Key(read_area), Mark.LAYOUT]


KEYS = kinds.declared(NetworkKeys)


def read_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: key.value(name, given[name]) for name, key in KEYS.items()}
    if (point := values["base_station"]) is not None:
        values["base_station"] = reading.read_point("base_station", point, values["crs"])
    if OBJECTIVES[values["objective"]].needs_target and values["target_capacity"] is None:
        raise InputError(
            f"The objective {values['objective']!r} needs a target_capacity. Give one, in bit/s/Hz."
        )
    return values
