"""A network's base stations, sites, users and measured links, and their simplest values."""

import math
import numbers
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hirs_opt.core.scenario import KEYS, PLACEMENT_KEYS, Scenario
from hirs_opt.errors import InputError, shown
from hirs_opt.io import units

BASE_STATION = "bs"

Point = tuple[float, ...]

FROM_GEOMETRY = (
    *("bs_distance", "user_distance", "user_gain"),
    *("bs_azimuth", "bs_elevation", "user_azimuth", "user_elevation"),
    *PLACEMENT_KEYS,
)
SINGLE_SURFACE_KEYS = ("shared_power", "maximize", "circuit_power")
SCENARIO_KEYS = tuple(key for key in KEYS if key not in FROM_GEOMETRY + SINGLE_SURFACE_KEYS)
"""The scenario keys that a network honours."""

SITE_KEYS = ("opening_cost", "n_active", "n_passive", "existing", "max_users")


class Located(tuple[float, ...]):
    """A position from a table that names its own coordinate system, which is `crs`."""

    crs: str


@dataclass(frozen=True)
class Station:
    """A base station. `own` holds its `tx_power` and `bs_antennas`, where it has its own."""

    name: str
    position: Point | None
    own: dict[str, Any]
    origin: str

    def to_dict(self) -> dict[str, Any]:
        return present({"name": self.name, "position": self.position} | _plain(self.own))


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
        keys = {key: getattr(self, key) for key in SITE_KEYS} | {"existing": self.existing or None}
        return present(place | keys) | _plain(self.own)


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
        return present(keys | _plain(self.own))


@dataclass(frozen=True)
class Edge:
    """A link that the user declares to exist, with whatever was measured on it."""

    ends: tuple[str, str]
    gain: float | None
    rician: float | None
    origin: str

    def to_dict(self) -> dict[str, Any]:
        keys = {"from": self.ends[0], "to": self.ends[1], "gain": self.gain, "rician": self.rician}
        return present(_plain(keys))


Node = Station | Site | User


def present(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _plain(keys: dict[str, Any]) -> dict[str, Any]:
    """JSON has no units and no infinity, so those values go as text."""
    return {
        key: str(value) if isinstance(value, units.Power) or value == math.inf else value
        for key, value in keys.items()
    }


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


def check_nodes(nodes: Sequence[Node], *, need_positions: bool) -> int:
    """Refuse repeated names, missing positions and mixed dimensions; return the dimension."""
    origins: dict[str, str] = {}
    points: list[tuple[str, str, Point | None]] = []
    for node in nodes:
        if node.name in origins:
            raise InputError(
                f"{node.origin}: the name {shown(node.name)} is a duplicate of "
                f"{origins[node.name]}. Rename it."
            )
        only = node.origin == "base_station"
        origins[node.name] = "the base station" if only else node.origin
        points.append((node.origin, "it" if only else shown(node.name), node.position))
    points += [(n.origin, "facing", n.facing) for n in nodes if isinstance(n, Site) and n.facing]

    size, first = next(((len(point), origin) for origin, _, point in points if point), (2, ""))
    for origin, what, point in points:
        if point is None and need_positions:
            raise InputError(f"{origin}: {what} has no position. Give its x and y coordinates.")
        if point is not None and len(point) != size:
            raise InputError(
                f"{origin}: {what} has {len(point)} coordinates, and {first} has {size}. "
                "Use two dimensions or three throughout."
            )
    return size


def listed(first: Node, count: int, verbs: tuple[str, str] = ("has", "have")) -> str:
    """The subject and verb of a sentence on `count` nodes."""
    more = f" and {count - 1:,} more" if count > 1 else ""
    return f"{shown(first.name)}{more} {verbs[count > 1]}"
