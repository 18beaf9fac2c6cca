"""Which sites can serve which users, and the link of each such pair."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core.link import ROUNDING, Budget, Link, Values, given
from hirs_opt.core.scenario import KEYS, Scenario, joint_rules
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.network.entries import BASE_STATION, Edge, Point, Site, User
from hirs_opt.search.counts import Floats, Points

_NEAR = 1e-6
"""Metres. Closer points coincide, and a boundary is this thick, so that a turned map agrees."""

_OBSTACLES = (
    "",
    "cut off from the base station",
    "not linked to it",
    "blocked",
    "beyond max_range",
    "facing away",
)
_PER_USER = ("user_gain", "rician_user", "direct_gain", "rician_direct")


@dataclass(frozen=True)
class Geometry:
    """All that decides who sees whom. Without `edges`, any two nodes may see each other."""

    base_station: Point | None
    sites: Sequence[Site]
    users: Sequence[User]
    blocked: Sequence[tuple[str, str]]
    edges: Sequence[Edge] | None
    max_range: float | None


class Pairs:
    """The pairs in which a site sees both a user and the base station, as flat arrays.

    Pairs come site by site, and within a site from the strongest hop to the weakest.
    """

    def __init__(self, geometry: Geometry) -> None:
        sight = _Sight(geometry)
        self._sites, self._users = geometry.sites, geometry.users
        self.scenarios, self._obstacle, hops = [], [], []
        for site in geometry.sites:
            scenario, obstacle, keys = sight.of(site)
            seen = np.flatnonzero(obstacle == 0)
            seen = seen[np.argsort(-keys["user_gain"][seen], kind="stable")]
            self.scenarios.append(scenario)
            self._obstacle.append(obstacle)
            hops.append({"user": seen} | {key: keys[key][seen] for key in _PER_USER})
        self.count: Points = np.array([len(hop["user"]) for hop in hops])
        self.first: Points = np.cumsum(self.count) - self.count
        self.site: Points = np.repeat(np.arange(len(hops)), self.count)
        self.user: Points = np.concatenate([hop["user"] for hop in hops])
        self._keys = {key: np.concatenate([hop[key] for hop in hops]) for key in _PER_USER}

        keys = {key: self.of_sites(key, self.site) for key in KEYS if key != "maximize"}
        self.keys = SimpleNamespace(**keys | {k: _compact(v) for k, v in self._keys.items()})
        for broken, message in joint_rules(self.keys):
            if len(self) and np.any(broken):
                raise InputError(f"{self.label(int(np.argmax(broken)))}: {message}")
        self.link = Link.of(self.keys)

        self.opening_cost: Floats = np.array([site.opening_cost for site in geometry.sites])
        left = self.of_sites("budget") * (1 + ROUNDING) - self.opening_cost
        self.affordable: NDArray[np.bool_] = left >= 0
        self.budget = Budget(
            np.maximum(left, 0),
            self.of_sites("active_cost"),
            self.of_sites("passive_cost"),
            given(np.asarray(self.of_sites("max_elements")), np.inf),
        )
        """What each site can spend on elements, were it the only one built."""

    def __len__(self) -> int:
        return len(self.site)

    def of_sites(self, key: str, sites: Any = slice(None)) -> Values:
        """A scenario key at each of `sites`, or one number where all agree. NaN means None."""
        values = _compact(np.array([getattr(s, key) for s in self.scenarios], dtype=float))
        return values[sites] if values.ndim else values

    def find(self, site: int, user: int) -> int | None:
        first = self.first[site]
        found = np.flatnonzero(self.user[first : first + self.count[site]] == user)
        return int(first + found[0]) if len(found) else None

    def hop(self, pair: int) -> dict[str, float]:
        """The scenario keys that differ between the users of a site."""
        return {key: float(values[pair]) for key, values in self._keys.items()}

    def scenario(self, pair: int) -> Scenario:
        return self.scenarios[self.site[pair]].model_copy(update=self.hop(pair))

    def label(self, pair: int) -> str:
        site, user = self._sites[self.site[pair]], self._users[self.user[pair]]
        return f"site {shown(site.name)} and user {shown(user.name)}"

    def disorder(self) -> str | None:
        """Why a site's stronger hop may not be the better one for every design, if so."""
        direct = np.flatnonzero(self._keys["direct_gain"] > 0)
        if len(direct):
            return f"a direct link (direct_gain, for {self.label(direct[0])})"
        rician = self._keys["rician_user"]
        odd = np.flatnonzero(rician != rician[self.first[self.site]])
        return f"several Rician factors at one site ({self.label(odd[0])})" if len(odd) else None

    def may_cover(self, n_users: int, max_sites: int | None) -> bool:
        """False where a count shows that so few sites cannot see every user."""
        widest = np.sort(self.count)[::-1][:max_sites]
        return len(np.unique(self.user)) == n_users and bool(widest.sum() >= n_users)

    def unreachable(self) -> dict[int, str]:
        """The users that no site sees, each with the reason."""
        obstacles = np.array(self._obstacle)
        return {
            int(user): ", ".join(
                f"{n} site{' is' if n == 1 else 's are'} {_OBSTACLES[code]}"
                for code, n in sorted(Counter(obstacles[:, user].tolist()).items())
            )
            for user in np.flatnonzero(obstacles.all(axis=0))
        }


def _compact(values: Values) -> Values:
    """One number in place of many equal ones, which saves most of the memory and arithmetic."""
    same = len(values) and (np.isnan(values).all() or (values == values[0]).all())
    return np.asarray(values[0]) if same else values


class _Sight:
    """The view from each site."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.size = _check_nodes(geometry)
        self.index = {user.name: number for number, user in enumerate(geometry.users)}
        self.index[BASE_STATION] = -1  # Arrays over the users hold the base station last.
        self.names = [*self.index]
        self.origins = [*(user.origin for user in geometry.users), "base_station"]
        places = [*(user.position for user in geometry.users), geometry.base_station]
        self.places = np.array([self._place(place) for place in places])

        hubs = [BASE_STATION, *(site.name for site in geometry.sites)]
        self.blocked: dict[str, list[int]] = {name: [] for name in hubs}
        for number, ends in enumerate(geometry.blocked, 1):
            hub, other = self._sorted(ends, f"blocked, entry {number}")
            self.blocked[hub].append(other)
        self.edges: dict[str, dict[int, Edge]] = {name: {} for name in hubs}
        for edge in geometry.edges or ():
            hub, other = self._sorted(edge.ends, edge.origin)
            if self.edges[hub].setdefault(other, edge) is not edge:
                first = self.edges[hub][other].origin
                raise InputError(f"{edge.origin}: this link is also at {first}. Keep one.")

        self.direct_gain, self.rician_direct = (
            given(measured, np.array([user.own.get(key) for user in geometry.users], dtype=float))
            for key, measured in zip(
                _PER_USER[2:], self._measured(BASE_STATION)[:, :-1], strict=True
            )
        )
        for user, edge in self.edges[BASE_STATION].items():
            if np.isnan(self.direct_gain[user]):
                raise InputError(f"{edge.origin}: a direct link needs a gain. Give or remove it.")
        self.direct_gain[self.blocked[BASE_STATION]] = 0.0

    def _place(self, position: Point | None) -> Floats:
        return np.full(self.size, np.nan) if position is None else np.array(position)

    def _sorted(self, ends: tuple[str, str], origin: str) -> tuple[str, int]:
        """A pair as its site (or else the base station), and the index of its other end."""
        for name in ends:
            if name not in self.blocked and name not in self.index:
                raise InputError(f"{origin}: {unknown('name', name, [*self.blocked, *self.index])}")
        hub, other = sorted(ends, key=lambda name: (name in self.index, name != BASE_STATION))
        if hub == other or hub not in self.blocked or other not in self.index:
            raise InputError(
                f"{origin}: no signal passes from {shown(hub)} to {shown(other)}. "
                f'Pair a site with a user, or either with "{BASE_STATION}".'
            )
        return hub, self.index[other]

    def _measured(self, hub: str) -> Floats:
        """The gains and the Rician factors on the edges of `hub`, and NaN elsewhere."""
        measured = np.full((2, len(self.places)), np.nan)
        for other, edge in self.edges[hub].items():
            measured[:, other] = edge.gain, edge.rician
        return measured

    def of(self, site: Site) -> tuple[Scenario, NDArray[np.int8], dict[str, Floats]]:
        """The site's scenario, and for each user the obstacle (0 if none) and the hop's keys."""
        s, offsets = site.scenario, self.places - self._place(site.position)
        distance = np.linalg.norm(offsets, axis=1)
        self._refuse(distance < _NEAR, site, "is at the same position as", "Move one of them.")
        gain, rician = self._measured(site.name)
        gain[-1] = given(gain[-1:], given(s.bs_gain, np.nan))[0]
        obstacle = self._obstacles(site, offsets, distance)

        exponent = np.append(np.full(len(gain) - 1, s.user_exponent), s.bs_exponent)
        gain = given(gain, s.reference_gain * distance**-exponent)
        seen = obstacle == 0
        remedy = "Give both a position, or give the link a gain."
        self._refuse(seen & np.isnan(gain), site, "has no known gain to", remedy)
        extreme = seen & ((gain < 1e-30) | (gain > 1e6))
        self._refuse(extreme, site, "has a gain outside -300 to 60 dB to", "Check the units.")

        feed = {"bs_gain": gain[-1], "rician_bs": rician[-1]} if seen[-1] else {}
        scenario = s.model_copy(update={k: float(v) for k, v in feed.items() if not np.isnan(v)})
        hops = (
            gain[:-1],
            given(rician[:-1], given(s.rician_user, s.rician)),
            given(self.direct_gain, given(s.direct_gain, 0.0)),
            given(self.rician_direct, s.rician_direct),
        )
        return scenario, obstacle[:-1], dict(zip(_PER_USER, hops, strict=True))

    def _obstacles(self, site: Site, offsets: Floats, distance: Floats) -> NDArray[np.int8]:
        unlinked, blocked, far, behind = np.zeros((4, len(distance)), dtype=bool)
        if self.geometry.edges is not None:
            unlinked[:] = True
            unlinked[list(self.edges[site.name])] = False
        blocked[self.blocked[site.name]] = True
        unplaced = np.isnan(distance) & ~unlinked & ~blocked
        remedy = "Give both a position, or remove {}."
        if self.geometry.max_range is not None:
            self._refuse(unplaced[:-1], site, "has no distance to", remedy.format("max_range"))
            far[:-1] = distance[:-1] > self.geometry.max_range + _NEAR
        if site.facing is not None:
            self._refuse(unplaced, site, "has no direction to", remedy.format("facing"))
            behind = offsets @ site.facing < -_NEAR * np.linalg.norm(site.facing)
        hidden = [unlinked, blocked, far, behind]
        cut_off = np.full(len(distance), any(mask[-1] for mask in hidden))
        return np.select([cut_off, *hidden], range(1, len(_OBSTACLES))).astype(np.int8)

    def _refuse(self, where: NDArray[np.bool_], site: Site, fault: str, remedy: str) -> None:
        if where.any():
            other = int(np.argmax(where))
            raise InputError(
                f"{self.origins[other]}: {shown(self.names[other])} {fault} "
                f"site {shown(site.name)} ({site.origin}). {remedy}"
            )


def _check_nodes(geometry: Geometry) -> int:
    """Refuse repeated names, missing positions and mixed dimensions; return the dimension."""
    origins = {BASE_STATION: "the base station"}
    points: list[tuple[str, str, Point | None]] = [("base_station", "it", geometry.base_station)]
    nodes: Iterable[Site | User] = (*geometry.sites, *geometry.users)
    for node in nodes:
        if node.name in origins:
            raise InputError(
                f"{node.origin}: the name {shown(node.name)} is a duplicate of "
                f"{origins[node.name]}. Rename it."
            )
        origins[node.name] = node.origin
        points.append((node.origin, shown(node.name), node.position))
    points += [(site.origin, "facing", site.facing) for site in geometry.sites if site.facing]

    size, first = next(((len(point), origin) for origin, _, point in points if point), (2, ""))
    for origin, what, point in points:
        if point is None and geometry.edges is None:
            raise InputError(f"{origin}: {what} has no position. Give its x and y coordinates.")
        if point is not None and len(point) != size:
            raise InputError(
                f"{origin}: {what} has {len(point)} coordinates, and {first} has {size}. "
                "Use two dimensions or three throughout."
            )
    return size
