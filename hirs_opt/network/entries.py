"""Read a network's sites, users and measured links: from lists, CSV files or DataFrames."""

import math
import numbers
import os
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core.scenario import KEYS, Scenario, check_key, read_value
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import units
from hirs_opt.io.tables import read_table

BASE_STATION = "bs"

Point = tuple[float, ...]

_FROM_GEOMETRY = (
    *("bs_distance", "user_distance", "user_gain"),
    *("bs_azimuth", "bs_elevation", "user_azimuth", "user_elevation"),
)
SINGLE_SURFACE_KEYS = ("shared_power", "maximize", "circuit_power")
SCENARIO_KEYS = tuple(key for key in KEYS if key not in _FROM_GEOMETRY + SINGLE_SURFACE_KEYS)
"""The scenario keys that a network honours."""

_AXES = ("x", "y", "z")
_FACING = tuple(f"facing_{axis}" for axis in _AXES)
_DIRECT = ("direct_gain", "rician_direct")
_SITE_KEYS = ("opening_cost", "n_active", "n_passive", "existing", "max_users")
_STATION_KEYS = ("tx_power", "bs_antennas")
_COLUMNS = {
    "base_stations": ("name", *_AXES, *_STATION_KEYS),
    "sites": ("name", *_AXES, *_SITE_KEYS, *_FACING, *KEYS),
    "users": ("name", *_AXES, "weight", *_DIRECT),
    "links": ("from", "to", "gain", "rician"),
}


class Entry(NamedTuple):
    """One row or TOML table, and where it came from, for messages."""

    origin: str
    keys: dict[Any, Any]


@dataclass(frozen=True)
class Station:
    """A base station. `own` holds its `tx_power` and `bs_antennas`, where it has its own."""

    name: str
    position: Point | None
    own: dict[str, Any]
    origin: str

    def to_dict(self) -> dict[str, Any]:
        return _present({"name": self.name, "position": self.position} | _plain(self.own))


@dataclass(frozen=True)
class Site:
    """A candidate surface. `scenario` is the network's, with the site's `own` keys on top."""

    name: str
    position: Point | None
    facing: Point | None
    opening_cost: float
    own: dict[str, Any]
    scenario: Scenario
    origin: str
    n_active: int | None = None
    n_passive: int | None = None
    existing: bool = False
    max_users: int | None = None

    def to_dict(self) -> dict[str, Any]:
        place = {"name": self.name, "position": self.position, "facing": self.facing}
        keys = {key: getattr(self, key) for key in _SITE_KEYS} | {"existing": self.existing or None}
        return _present(place | keys) | _plain(self.own)


@dataclass(frozen=True)
class User:
    """A user. `own` describes its direct link, where that differs from the sites'."""

    name: str
    position: Point | None
    weight: float
    own: dict[str, Any]
    origin: str

    def to_dict(self) -> dict[str, Any]:
        keys = {"name": self.name, "position": self.position, "weight": self.weight}
        return _present(keys | _plain(self.own))


@dataclass(frozen=True)
class Edge:
    """A link that the user declares to exist, with whatever was measured on it."""

    ends: tuple[str, str]
    gain: float | None
    rician: float | None
    origin: str

    def to_dict(self) -> dict[str, Any]:
        keys = {"from": self.ends[0], "to": self.ends[1], "gain": self.gain, "rician": self.rician}
        return _present(_plain(keys))


def _present(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _plain(keys: dict[str, Any]) -> dict[str, Any]:
    """JSON has no units and no infinity, so those values go as text."""
    return {
        key: str(value) if isinstance(value, units.Power) or value == math.inf else value
        for key, value in keys.items()
    }


def gather(kind: str, source: Any) -> list[Entry]:
    """The entries of `kind`: "sites", "users" or "links"."""
    if isinstance(source, str | os.PathLike):
        rows = read_table(source, _COLUMNS[kind], text=("name", "from", "to"))
        return [Entry(f"{source}: line {row.line}", row.cells) for row in rows]
    if hasattr(source, "notna") and hasattr(source, "columns"):
        table = source.astype(object).where(source.notna(), None)
        source = [_present(record) for record in table.to_dict("records")]
    if not (isinstance(source, list | tuple) and source):
        raise InputError(
            f"{kind}: expected at least one entry, not {shown(source)}. "
            f'Add [[{kind}]] entries, or name a table: {kind} = "{kind}.csv".'
        )
    entries = [Entry(f"{kind}, entry {number}", keys) for number, keys in enumerate(source, 1)]
    for origin, keys in entries:
        if not isinstance(keys, Mapping):
            raise InputError(f"{origin}: {shown(keys)} has no keys. Write it as a table or dict.")
    return entries


def read_name(value: object) -> str:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(units.count("name", value, -(10**15), 10**15))
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f'{shown(value)} is not a name. Give one as text, such as "roof".')
    return unicodedata.normalize("NFC", value.strip())  # macOS stores accents apart.


def is_absent(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def read_switch(name: str, value: object) -> bool:
    """True or false, in any of the ways that a spreadsheet or a flag spells them."""
    word = str(value).strip().lower() if isinstance(value, str | numbers.Real | np.bool_) else ""
    if word in ("true", "yes", "y", "1", "1.0"):
        return True
    if word in ("false", "no", "n", "0", "0.0") or is_absent(value):
        return False
    raise InputError(f"{name}: {shown(value)} is neither true nor false. Write one of them.")


def read_count(name: str, value: object, low: int = 0) -> int | None:
    return None if is_absent(value) else units.count(name, value, low)


def read_point(name: str, value: object) -> Point:
    """Two or three coordinates, in metres."""
    with units.named(name):
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not (isinstance(value, list | tuple) and len(value) in (2, 3)):
            raise InputError(f"{shown(value)} is not a point. Write [x, y] or [x, y, z].")
        return tuple(map(_coordinate, value))


def _coordinate(value: object) -> float:
    return units.within(units.length(value), -1e8, 1e8, "m")


def _pop_point(keys: dict[Any, Any], name: str, columns: Sequence[str]) -> Point | None:
    """A point given whole under `name`, or with a coordinate under each of `columns`."""
    whole = keys.pop(name, None)
    parts = {column: keys.pop(column) for column in columns if column in keys}
    if not parts:
        return None if whole is None else read_point(name, whole)
    if whole is not None:
        raise InputError(f"{name} is given twice. Keep {name}, or {' and '.join(parts)}.")
    point = []
    for column in columns[: max(len(parts), 2)]:
        with units.named(column):
            if column not in parts:
                raise InputError("this coordinate is missing. Give it.")
            point.append(_coordinate(parts[column]))
    return tuple(point)


def _pop_name(keys: dict[Any, Any], key: str = "name") -> str:
    with units.named(key):
        if key not in keys:
            raise InputError("it is missing. Give one.")
        return read_name(keys.pop(key))


def _refuse_unknown(keys: Mapping[Any, Any], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise unknown("key", key, known)


def read_scenario_keys(keys: Mapping[Any, Any], others: Collection[str]) -> dict[str, Any]:
    """The values of scenario `keys`. `others` are the other keys that are valid in their place."""
    for key in keys:
        if key in _FROM_GEOMETRY:
            raise InputError(
                f"{key} has no place in a network, where positions decide it. "
                "Remove it, and give any measured gains as links."
            )
        if key in SINGLE_SURFACE_KEYS:
            raise InputError(
                f"{key} applies to a single surface, not to a network. Remove it, or write the "
                'constraint yourself on build(network, method="minlp").'
            )
        try:
            check_key(str(key))
        except InputError as error:
            if "symbol" in str(error):
                raise
            raise unknown("key", key, (*others, *SCENARIO_KEYS)) from None
    return {key: read_value(key, value) for key, value in keys.items()}


def read_site(entry: Entry, defaults: Scenario) -> Site:
    """A site that has yet to pass through `with_defaults`."""
    keys = dict(entry.keys)
    with units.named(entry.origin):
        name = _pop_name(keys)
        position, facing = _pop_point(keys, "position", _AXES), _pop_point(keys, "facing", _FACING)
        if facing is not None and not math.hypot(*facing) > 1e-12:
            raise InputError("facing has no direction. Give one, such as [-1, 1], or remove it.")
        opening_cost = units.real("opening_cost", keys.pop("opening_cost", 0))
        limits: dict[str, Any] = {
            key: read_count(key, keys.pop(key, None), low)
            for key, low in (("n_active", 0), ("n_passive", 0), ("max_users", 1))
        }
        limits["existing"] = read_switch("existing", keys.pop("existing", None))
        own = read_scenario_keys(keys, ("position", "facing", *_SITE_KEYS))
    return Site(name, position, facing, opening_cost, own, defaults, entry.origin, **limits)


def with_defaults(sites: Sequence[Site], defaults: Scenario) -> tuple[Site, ...]:
    """`sites`, each with the scenario of its own keys on top of `defaults`."""
    scenarios: dict[str, Scenario] = {}  # Thousands of sites share a few sets of keys.
    placed = []
    for site in sites:
        if (own := repr(site.own)) not in scenarios:
            budget = min(site.own.get("budget", math.inf), defaults.budget)
            with units.named(site.origin):
                scenarios[own] = defaults.replace(**site.own | {"budget": budget})
        placed.append(replace(site, scenario=scenarios[own]))
    return tuple(placed)


def read_station(entry: Entry) -> Station:
    keys = dict(entry.keys)
    with units.named(entry.origin):
        _refuse_unknown(keys, (*_COLUMNS["base_stations"], "position"))
        name, position = _pop_name(keys), _pop_point(keys, "position", _AXES)
        own = {key: read_value(key, value) for key, value in keys.items()}
    return Station(name, position, own, entry.origin)


def read_user(entry: Entry) -> User:
    keys = dict(entry.keys)
    with units.named(entry.origin):
        _refuse_unknown(keys, (*_COLUMNS["users"], "position"))
        name, position = _pop_name(keys), _pop_point(keys, "position", _AXES)
        weight = units.real("weight", keys.pop("weight", 1), high=1e9)
        own = _present({key: read_value(key, value) for key, value in keys.items()})
    return User(name, position, weight, own, entry.origin)


def read_edge(entry: Entry) -> Edge:
    keys = dict(entry.keys)
    with units.named(entry.origin):
        _refuse_unknown(keys, _COLUMNS["links"])
        ends = _pop_name(keys, "from"), _pop_name(keys, "to")
        gain, rician = keys.get("gain"), keys.get("rician")
        with units.named("gain"):
            gain = None if gain is None else units.within(units.ratio(gain), 1e-30, 1e6)
        rician = None if rician is None else read_value("rician", rician)
    return Edge(ends, gain, rician, entry.origin)
