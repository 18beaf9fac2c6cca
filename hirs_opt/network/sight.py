"""Who sees whom, and the gain of each hop: from base stations, between sites, and to users."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core import radio
from hirs_opt.core.link import given
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.geometry.geography import Frame
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network import poles
from hirs_opt.network.entries import Edge, Node, Point, Site, Station, User, check_nodes, listed
from hirs_opt.network.faces import Faces
from hirs_opt.network.shortlist import NamedPairs, shortlist
from hirs_opt.network.site_keys import SiteKeys, gather

if TYPE_CHECKING:
    from hirs_opt.geometry.buildings import Buildings

NEAR = 1e-6
"""Metres. Closer points coincide, and a boundary is this thick, so that a turned map agrees."""

OBSTACLES = (
    "",
    "cut off from the base station",
    "not linked to it",
    "blocked",
    "beyond max_range",
    "facing away",
    "beyond max_angle",
    "edge-on",
    "at the same position",
    "behind a building",
    "without a known gain",
)
"""Why a hop does not exist, by its code. The first reason that applies is the one given."""
CLEAR, CUT_OFF, _UNLINKED, _BLOCKED, _FAR, _BEHIND, _WIDE, _EDGE_ON, _SAME, _HIDDEN, _NO_GAIN = (
    range(len(OBSTACLES))
)

_HEIGHTS = {"bs": "bs_height", "between": "surface_height", "user": "user_height"}
_HOPS_AT_ONCE = 2**16
"""So many stay in the processor's cache."""

Codes = NDArray[np.int8]


@dataclass(frozen=True)
class Geometry:
    """All that decides who sees whom. Without `edges`, any two nodes may see each other."""

    scenario: Scenario
    stations: Sequence[Station]
    sites: Sequence[Site]
    users: Sequence[User]
    blocked: Sequence[tuple[str, str]]
    edges: Sequence[Edge] | None
    max_range: float | None
    direct_exponent: float | None
    crs: str | None
    frame: Frame
    buildings: "Buildings | None"
    direct_path_loss: str | None = None

    @property
    def direct_key(self) -> str | None:
        """The key that gives users direct links by their distance, if one does."""
        if self.direct_exponent is not None:
            return "direct_exponent"
        return self.direct_path_loss and "direct_path_loss"


class View(NamedTuple):
    """Some hops. Where `obstacle` is not `CLEAR`, the gain is 0 and `OBSTACLES` has the reason."""

    gain: Floats
    rician: Floats
    obstacle: Codes


class Lines(NamedTuple):
    """The hops that were looked at, row by row. `rest` stands in the way of all the others."""

    row: Points
    column: Points
    obstacle: Codes
    rest: int

    def clear(self) -> tuple[Points, Points]:
        """The row and the column of each hop that exists."""
        seen = self.obstacle == CLEAR
        return self.row[seen], self.column[seen]


class Sight:
    """The hops of a geometry. Nodes are numbered: the sites, then the users, then the stations."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.nodes: list[Node] = [*geometry.sites, *geometry.users]
        self.nodes += geometry.stations
        ends = np.cumsum([len(geometry.sites), len(geometry.users)])
        self.sites, self.users, self.stations = np.split(np.arange(len(self.nodes)), ends)
        size = check_nodes(
            [*geometry.stations, *geometry.sites, *geometry.users],
            need_positions=geometry.edges is None or geometry.buildings is not None,
        )
        self.places = _points((node.position for node in self.nodes), size)
        """Each node's position in metres, or NaN."""
        placed = ~np.isnan(self.places[:, 0])
        self.places[placed, :2] = geometry.frame.to_metres(self.places[placed, :2], geometry.crs)
        self._outdoors = self._settle(geometry.buildings) if geometry.buildings else self.places
        self.faces = Faces(geometry.sites, self.places)

        self.number = {node.name: number for number, node in enumerate(self.nodes)}
        pairs = [
            self._pair(ends, f"blocked, entry {n}")
            for n, (first, second) in enumerate(geometry.blocked, 1)
            for ends in product(self._meant_by(first), self._meant_by(second))
        ]
        self.blocked = NamedPairs(pairs, len(self.nodes))
        edges: dict[tuple[int, int], Edge] = {}
        for edge in geometry.edges or ():
            if (first := edges.setdefault(self._pair(edge.ends, edge.origin), edge)) is not edge:
                raise InputError(f"{edge.origin}: this link is also at {first.origin}. Keep one.")
        self.edges = dict(sorted(edges.items()))
        self.linked = NamedPairs(list(edges), len(self.nodes))
        for a, b in edges:
            if b < len(self.sites):  # Only a chain uses this link, but a fault in it is told now.
                self.view(np.array([a]), np.array([b]), strict=True)

    def _settle(self, buildings: "Buildings") -> Floats:
        places, holder = buildings.settle(self.places)
        inside = np.flatnonzero(holder >= 0)
        for i in inside.tolist():
            node, polygon = self.nodes[i], holder[i]
            raise InputError(
                f"{node.origin}: {listed(node, len(inside), ('is', 'are'))} inside a building "
                f"({buildings.footprints.origin(polygon)}, {buildings.heights[polygon]:g} m high). "
                "Move it outside, or give it a height above the roof."
            )
        return places

    def _meant_by(self, name: str) -> list[str]:
        """A pole's name stands for all the sites on it."""
        on_pole = poles.names_on(name)
        return on_pole if name not in self.number and {*on_pole} <= self.number.keys() else [name]

    def _pair(self, ends: tuple[str, str], origin: str) -> tuple[int, int]:
        for name in ends:
            if name not in self.number:
                raise InputError(f"{origin}: {unknown('name', name, self.number)}")
        a, b = sorted(self.number[name] for name in ends)
        if a == b or (a >= len(self.sites) and type(self.nodes[a]) is type(self.nodes[b])):
            raise InputError(
                f"{origin}: no signal passes from {shown(ends[0])} to {shown(ends[1])}. Pair a "
                f"site with a user or another site, or either with {shown(self.nodes[-1].name)}."
            )
        return a, b

    def to_user(self, user: int) -> View:
        """The hop from each site to a user, whether or not that site sees a base station."""
        return View._make(part[:, 0] for part in self.view(self.sites, self.users[[user]]))

    def view(self, sites: Points, others: Points, *, strict: bool = False) -> View:
        """The hops between `sites` (rows) and `others` (columns), which are all of one kind.

        `strict` refuses a hop that cannot be judged, where it would otherwise not exist.
        """
        lines = self.lines(sites, others, strict=strict)
        obstacle = np.full((len(sites), len(others)), lines.rest, dtype=np.int8)
        obstacle[lines.row, lines.column] = lines.obstacle
        seen = lines.clear()
        gain, rician = np.zeros((2, *obstacle.shape))
        gain[seen], rician[seen] = self.hops(sites[seen[0]], others[seen[1]], strict=strict)
        obstacle[np.isnan(gain)] = _NO_GAIN
        return View(np.nan_to_num(gain), rician, obstacle)

    def lines(self, sites: Points, others: Points, *, strict: bool = False) -> Lines:
        """What stands in the way of each hop of a `view`. Those out of range cost nothing."""
        linked_only = self.geometry.edges is not None
        row, column = self._shortlist(sites, others, 0.0 if linked_only else self._range(others))
        code = np.empty(len(row), dtype=np.int8)
        for start in range(0, len(row), _HOPS_AT_ONCE):
            part = slice(start, start + _HOPS_AT_ONCE)
            code[part] = self._obstacles(sites[row[part]], others[column[part]], strict)
        asked = np.flatnonzero(code == CLEAR)
        code[asked[self.hidden(sites[row[asked]], others[column[asked]])]] = _HIDDEN
        return Lines(row, column, code, _UNLINKED if linked_only else _FAR)

    def check(self, sites: Points, others: Points) -> None:
        """Refuse what strict `lines` would, with no look at the other hops."""
        if len(sites):
            row, column = self._shortlist(sites, others, 0.0)
            self._obstacles(sites[row], others[column], strict=True)

    def _range(self, others: Points) -> float | None:
        """`max_range` does not limit the hop from a base station."""
        return None if (others[:1] >= self.stations[0]).any() else self.geometry.max_range

    def _shortlist(
        self, rows: Points, columns: Points, reach: float | None
    ) -> tuple[Points, Points]:
        reach = None if reach is None else reach + 2 * NEAR
        return shortlist(self.places, rows, columns, reach, self.blocked, self.linked)

    def hidden(self, a: Points, b: Points) -> NDArray[np.bool_]:
        """Whether a building stands between each of `a` and its entry of `b`."""
        if (buildings := self.geometry.buildings) is None:
            return np.zeros(len(a), dtype=bool)
        return buildings.hide(self._outdoors, a, b)

    def _obstacles(self, sites: Points, others: Points, strict: bool) -> Codes:
        """What stands between each site and its other, leaving the buildings aside."""
        offsets = self.places.take(others, axis=0) - self.places.take(sites, axis=0)
        distance = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        faces, reach = self.faces, self._range(others)
        surfaces = [(sites, 1), (others, -1)] if self._kind(others) == "between" else [(sites, 1)]

        code = np.zeros(len(sites), dtype=np.int8)
        for ends, sign in surfaces:
            depth = sign * np.einsum("ij,ij->i", offsets, faces.normal.take(ends, axis=0))
            faint = np.flatnonzero(faces.edge_on(ends, depth - NEAR, distance) & (code == CLEAR))
            code[faint[~self.is_measured(sites[faint], others[faint])]] = _EDGE_ON
            code[faces.too_wide(ends, depth + NEAR, distance) & (code != _BEHIND)] = _WIDE
            code[depth < -NEAR] = _BEHIND
        code[distance < NEAR] = _SAME
        if reach is not None:
            code[distance > reach + NEAR] = _FAR
        code[self.blocked.hold(sites, others)] = _BLOCKED
        if self.geometry.edges is not None:
            code[~self.linked.hold(sites, others)] = _UNLINKED
        if strict:
            hop = sites, others
            self.refuse(distance < NEAR, *hop, "is at the same position as", "Move one of them.")
            unplaced = np.isnan(distance) & (code == CLEAR)
            remedy = "Give both a position, or remove {}."
            if reach is not None:
                self.refuse(unplaced, *hop, "has no distance to", remedy.format("max_range"))
            unplaced &= ~np.isnan(faces.normal[sites, 0]) | ~np.isnan(faces.normal[others, 0])
            self.refuse(unplaced, *hop, "has no direction to", remedy.format("facing"))
        return code

    def hops(self, sites: Points, others: Points, *, strict: bool) -> tuple[Floats, Floats]:
        """The gain and the Rician factor between each site and its other, all of one kind."""
        s, hop, distance, heights = self._describe(sites, others)
        gain, rician = self.measured(sites, others)
        if hop == "bs":
            gain = given(gain, s.bs_gain)
        if hop == "between":
            antennas = self.faces.both_gains(sites, others)
        else:
            antennas = self.faces.element_gain(sites, others) * getattr(s, f"{hop}_antenna_gain")
        gain = given(gain, radio.path_gain(s, hop, distance, heights) * antennas)
        if strict:
            remedy = "Give both a position, or give the link a gain."
            self.refuse(np.isnan(gain), sites, others, "has no known gain to", remedy)
            fault = "has a gain outside -300 to 60 dB to"
            self.refuse((gain < 1e-30) | (gain > 1e6), sites, others, fault, "Check the units.")
        return gain, given(rician, given(s.rician_bs if hop == "bs" else s.rician_user, s.rician))

    def is_measured(self, sites: Points, others: Points) -> Mask:
        """Whether each hop's gain is given, and so includes the pattern."""
        if not len(sites):
            return np.zeros(0, dtype=bool)
        feed = gather([site.scenario for site in self.geometry.sites], "bs_gain", sites)
        is_feed = others >= self.stations[0]
        return ~np.isnan(self.measured(sites, others)[0]) | (is_feed & ~np.isnan(feed))

    def _kind(self, others: Points) -> radio.Hop:
        kind = type(self.nodes[others[0]]) if len(others) else User
        return "bs" if kind is Station else "user" if kind is User else "between"

    def _describe(self, sites: Points, others: Points) -> tuple[Any, radio.Hop, Floats, Any]:
        """The arguments of `radio.path_gain` for these hops."""
        s = SiteKeys([site.scenario for site in self.geometry.sites], sites)
        hop = self._kind(others)
        distance = np.sqrt(sum((axis[others] - axis[sites]) ** 2 for axis in self.places.T))
        if self.places.shape[1] == 3:
            return s, hop, distance, (self.places[sites, 2], self.places[others, 2])
        return s, hop, distance, (s.surface_height, getattr(s, _HEIGHTS[hop]))

    def doubts(self, sites: Points, others: Points) -> list[str]:
        """A warning for each way in which these hops stretch a path-loss law."""
        scenarios = [site.scenario for site in self.geometry.sites]
        laws = {law for s in scenarios for law in (s.bs_path_loss, s.user_path_loss) if law}
        if not (laws and len(sites)):
            return []
        by_law = np.isnan(self.measured(sites, others)[0])
        rules = radio.out_of_range(*self._describe(sites, others))
        found = [text for where, text in rules if np.any(where & by_law)]
        return found + self.assumed_heights(laws)

    def assumed_heights(self, laws: Iterable[str]) -> list[str]:
        """A warning if one of these laws needs heights that the positions lack."""
        if self.places.shape[1] == 3 or all(law.startswith("indoor") for law in laws):
            return []
        heights = (getattr(self.geometry.scenario, key) for key in _HEIGHTS.values())
        return [
            "The positions have no heights, so the path-loss law takes {:g} m for a base "
            "station, {:g} m for a site and {:g} m for a user.".format(*heights)
        ]

    def measured(self, a: Points, b: Points) -> tuple[Floats, Floats]:
        """The gain and the Rician factor that a link gives for each pair, and NaN elsewhere."""
        size = len(self.nodes)
        listed = np.array([*(low * size + high for low, high in self.edges), size**2])
        values = np.array([*((e.gain, e.rician) for e in self.edges.values()), [None] * 2], float)
        wanted = np.minimum(a, b) * size + np.maximum(a, b)
        found = np.searchsorted(listed, wanted)
        found[listed[found] != wanted] = -1
        return values[found, 0], values[found, 1]

    def refuse(self, where: Any, sites: Points, others: Points, fault: str, remedy: str) -> None:
        if where.any():
            first = np.unravel_index(np.argmax(where), where.shape)
            site, other = (
                self.nodes[np.broadcast_to(n, where.shape)[first]] for n in (sites, others)
            )
            raise InputError(
                f"{other.origin}: {shown(other.name)} {fault} "
                f"{type(site).__name__.lower()} {shown(site.name)} ({site.origin}). {remedy}"
            )


def _points(points: Iterable[Point | None], size: int) -> Floats:
    return np.array([point or (np.nan,) * size for point in points], dtype=float)
