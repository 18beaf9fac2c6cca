"""A network's base stations, sites, users and measured links, and their simplest values."""

import numbers
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from hirs_opt.core import kinds
from hirs_opt.core.kinds import json_values, says_none
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, shown
from hirs_opt.io import units

BASE_STATION = "bs"

Point = tuple[float, ...]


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
        return present({"name": self.name, "position": self.position} | json_values(self.own))


@dataclass(frozen=True)
class Site:
    """A candidate surface. `scenario` is the network's, with the site's `own` keys on top."""

    name: str
    position: Point | None
    facing: Point | None
    opening_cost: Annotated[float, kinds.amount(default=0.0)]
    own: dict[str, Any]
    scenario: Scenario
    origin: str
    n_active: Annotated[int | None, kinds.count(low=0)] = None
    n_passive: Annotated[int | None, kinds.count(low=0)] = None
    existing: Annotated[bool, kinds.switch()] = False
    max_users: Annotated[int | None, kinds.count()] = None
    pole: str | None = None
    """The name of the entry that it comes from, if that may face any way."""

    def to_dict(self) -> dict[str, Any]:
        place = {"name": self.name, "position": self.position, "facing": self.facing}
        keys = {key: getattr(self, key) for key in SITE_KEYS} | {"existing": self.existing or None}
        return json_values(present(place | keys) | self.own)


@dataclass(frozen=True)
class User:
    """A user. `own` describes its direct link, where that differs from the sites'."""

    name: str
    position: Point | None
    weight: Annotated[float, kinds.amount(default=1.0, high=1e12)]
    own: dict[str, Any]
    origin: str

    def to_dict(self) -> dict[str, Any]:
        place = {"name": self.name, "position": self.position}
        keys = {key: getattr(self, key) for key in USER_KEYS}
        return present(json_values(place | keys | self.own))


@dataclass(frozen=True)
class Edge:
    """A link that the user declares to exist, with whatever was measured on it."""

    ends: tuple[str, str]
    gain: float | None
    rician: float | None
    origin: str

    def to_dict(self) -> dict[str, Any]:
        keys = {"from": self.ends[0], "to": self.ends[1], "gain": self.gain, "rician": self.rician}
        return present(json_values(keys))


Node = Station | Site | User

SITE_KEYS = kinds.declared(Site)
USER_KEYS = kinds.declared(User)


def present(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def read_name(value: object) -> str:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(units.count("name", value, -(10**15), 10**15))
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f'{shown(value)} is not a name. Give one as text, such as "roof".')
    return unicodedata.normalize("NFC", value.strip())  # macOS stores accents apart.


def is_absent(value: object) -> bool:
    return value is None or says_none(value)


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
