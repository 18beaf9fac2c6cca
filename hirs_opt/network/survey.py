"""Put a network's nodes and buildings on one map, and name those that cannot be where they say."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.geometry import geography
from hirs_opt.geometry.geography import LOCAL, WGS84, Frame
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats
from hirs_opt.network import area
from hirs_opt.network.area import REACH, USER_HEIGHT
from hirs_opt.network.entries import (
    Located,
    Node,
    Site,
    Station,
    User,
    check_nodes,
    is_absent,
    listed,
)

if TYPE_CHECKING:
    from hirs_opt.geometry.buildings import Buildings
    from hirs_opt.geometry.footprints import Footprints

MAX_PAIRS = 10_000_000

_N = TypeVar("_N")
_ORDER = "A position is [longitude, latitude], or [easting, northing]."


class Survey:
    """The coordinate system that a network's nodes and buildings share, and both within it."""

    def __init__(
        self, nodes: Sequence[Node], keys: Mapping[str, Any], buildings: Any, sets_height: bool
    ) -> None:
        """`keys` are the network's, and `sets_height` says that the user gave `building_height`.

        `buildings` is that key, or the `Buildings` or `footprints` of a network that is copied.
        """
        crs, building_height = keys["crs"], keys["building_height"]
        self.footprints = footprints = _footprints(buildings, keys["building_height_from"])
        default_height = None if sets_height else building_height
        self.warnings: list[str] = footprints.warnings(default_height) if footprints else []
        self._hint = ""
        self.crs = crs or self._implied_crs(nodes)
        self.nodes = self._converted(nodes)
        if self.crs is not None or footprints is not None:
            self._raise_users()
        placed = [node for node in self.nodes if node.position is not None]
        ground = np.array([node.position[:2] for node in placed if node.position]).reshape(-1, 2)
        self._buildings_crs = self._crs_of(footprints) if footprints else None
        self.frame = Frame()
        if self.crs is not None and geography.on_earth(self.crs):
            self.frame = self._frame(placed, ground, self.crs)
        if self.crs != LOCAL and not geography.in_degrees(self.crs):
            self._doubt_metres(placed, ground)

        self.buildings: Buildings | None = None
        if footprints is not None and len(footprints.outlines):
            from hirs_opt.geometry import buildings as module

            recipe = footprints, self._buildings_crs, self.frame, building_height
            same = isinstance(buildings, module.Buildings) and buildings.recipe == recipe
            self.buildings = buildings if same else module.Buildings(*recipe)

    def of_kind(self, kind: type[_N]) -> tuple[_N, ...]:
        return tuple(node for node in self.nodes if isinstance(node, kind))

    def candidates(self, keys: Mapping[str, Any] | None) -> list[Site]:
        """The sites on façades that the network's `candidates` ask for."""
        if keys is None:
            return []
        with units.named("candidates"):
            if self.buildings is None:
                raise InputError("these are sites on façades, so they need buildings. Give them.")
            if any(len(node.position or ()) == 2 for node in self.of_kind(Station)):
                raise InputError("they have a height, and a base station has none. Give it one.")
            from hirs_opt.network import facades

            return facades.candidates(self.buildings, keys, self.frame, self.crs)

    def users(
        self, keys: Mapping[str, Any] | None, sites: Sequence[Site], reach: float | None
    ) -> tuple[User, ...]:
        """The listed users, and then those that the network's `area` asks for."""
        users = self.of_kind(User)
        masts: list[Node] = [*sites, *self.of_kind(Station)]
        size = max(len(node.position or (0, 0)) for node in masts)
        places, ends = (area.in_metres(n, self.frame, self.crs, size) for n in (masts, users))
        if keys is None:
            _limit_pairs(places[: len(sites)], ends, reach, "merge users that are close together")
            return users
        check_nodes(masts, need_positions=True)
        with units.named("area"):
            grid = area.open_ground(keys, self.buildings, self.frame, self.crs, places)
            points = area.places(grid, keys["height"], size)
            _limit_pairs(
                places[: len(sites)], np.vstack([ends, points]), reach, "widen the spacing"
            )
        if size == 2 and keys["height"] != USER_HEIGHT:
            self.warnings.append("area: height has no effect, as the positions have no heights.")
        return (*users, *area.users_at(points, self.frame, self.crs))

    def _implied_crs(self, nodes: Sequence[Node]) -> str | None:
        """Where no `crs` is given, that of the first table or file that shows its own."""
        shows = [(n.origin, n.position.crs) for n in nodes if isinstance(n.position, Located)]
        if (footprints := self.footprints) and (footprints.crs or footprints.tiny):
            shows.append((footprints.source, footprints.crs or WGS84))
        if not shows:
            return None
        origin, crs = shows[0]
        self._hint = f" No crs is given, so every position is read in {crs}, as in {origin}."
        return crs

    def _converted(self, nodes: Sequence[Node]) -> list[Node]:
        nodes = list(nodes)
        for i, node in enumerate(nodes):
            if isinstance(point := node.position, Located):
                if self.crs is None or self.crs == LOCAL:
                    raise InputError(
                        f"{node.origin}: its position is in {point.crs}, and crs is {LOCAL!r}. "
                        "Remove crs, or give x and y in metres."
                    )
                if np.isnan(geography.to_degrees(np.array([point[:2]]), point.crs)).any():
                    raise self._nowhere(node, point.crs)
                ground = geography.convert(np.array([point[:2]]), point.crs, self.crs)
                nodes[i] = replace(node, position=(*ground[0].tolist(), *point[2:]))
        return nodes

    def _raise_users(self) -> None:
        """Lists of places seldom have heights."""
        if not any(len(node.position or ()) == 3 for node in self.nodes):
            return
        low = {
            i: replace(node, position=(*node.position, USER_HEIGHT))
            for i, node in enumerate(self.nodes)
            if isinstance(node, User) and node.position and len(node.position) == 2
        }
        self.nodes = [low.get(i, node) for i, node in enumerate(self.nodes)]
        if low:
            first = next(iter(low.values()))
            self.warnings.append(
                f"{first.origin}: {listed(first, len(low))} no height, so {USER_HEIGHT} m is taken."
            )

    def _crs_of(self, footprints: "Footprints") -> str | None:
        """GeoJSON is in degrees by its standard, but is often in the network's system."""
        if self.crs == LOCAL and footprints.tiny:
            raise InputError(
                f"{footprints.source} is in degrees, and crs is {LOCAL!r}. "
                "Give the crs that the positions are in."
            )
        if not geography.on_earth(self.crs):
            return self.crs
        own = self.crs if not geography.could_be_degrees(footprints.centres) else WGS84
        return footprints.crs or own

    def _frame(self, nodes: Sequence[Node], ground: Floats, crs: str) -> Frame:
        if not nodes:
            return Frame()
        places = geography.to_degrees(ground, crs)
        for i in np.flatnonzero(np.isnan(places[:, 0])).tolist():
            raise self._nowhere(nodes[i], crs)
        middle = int(np.argmin(geography.separation(places, np.median(places, axis=0))))
        anchor = places[middle], nodes[middle]
        self._refuse_strays(ground, crs, lambda i: _called(nodes[i]), *anchor)
        if (footprints := self.footprints) and self._buildings_crs:
            self._refuse_strays(footprints.centres, self._buildings_crs, footprints.origin, *anchor)
        if name := geography.beyond_its_area(places[middle], crs):
            self.warnings.append(
                f"The positions lie at longitude {places[middle, 0]:.2f} and latitude "
                f"{places[middle, 1]:.2f}, far from where crs {shown(crs)} ({name}) is used. "
                f"Check crs, and whether the coordinates are swapped. {_ORDER}"
            )
        return Frame((float(places[0, 0]), float(places[0, 1])))

    def _nowhere(self, node: Node, crs: str) -> InputError:
        ground = np.array([(node.position or ())[:2]])
        swapped = not np.isnan(geography.to_degrees(ground[:, ::-1], crs)).any()
        cause = f"Latitude and longitude seem swapped. {_ORDER}" if swapped else "Check crs."
        return InputError(
            f"{_called(node)} is at {ground[0].tolist()}, which is nowhere in {shown(crs)}. "
            f"{cause}{self._hint}"
        )

    def _refuse_strays(
        self, ground: Floats, crs: str, name: Callable[[int], str], place: Floats, node: Node
    ) -> None:
        """Refuse the first of `ground` that is too far from `node`, or is near it once swapped."""
        far, swapped = (
            np.nan_to_num(geography.separation(geography.to_degrees(xy, crs), place), nan=np.inf)
            for xy in (ground, ground[:, ::-1])
        )
        mixed = (far > 10e3) & (swapped < np.minimum(far / 10, REACH))
        for i in np.flatnonzero(mixed | (far > REACH)).tolist():
            where = (
                f"lies {far[i] / 1e3:,.0f} km from" if far[i] < np.inf else "is not on the map of"
            )
            cause = f"A map reaches {REACH / 1e3:.0f} km. Check both positions, and crs."
            if mixed[i]:
                cause = f"Latitude and longitude are swapped in one of the two. {_ORDER}"
            raise InputError(
                f"{name(i)} {where} {shown(node.name)} ({node.origin}). {cause}{self._hint}"
            )

    def _doubt_metres(self, nodes: Sequence[Node], ground: Floats) -> None:
        """Warn where all the nodes, or all those of one kind, huddle as only degrees would."""
        kinds = np.array([type(node).__name__ for node in nodes])
        groups = [(ground, 1.0), *((ground[kinds == kind], 0.05) for kind in ("Site", "User"))]
        for points, width in groups:
            if not (geography.could_be_degrees(points) and np.abs(points).max() > 1):
                continue
            if 0 < np.ptp(points, axis=0).max() < width:
                unit = f"coordinates of crs {shown(self.crs)}" if self.crs else "metres"
                self.warnings.append(
                    f"Positions such as {points[0].tolist()} look like degrees, but are read as "
                    f'{unit}. Set crs = "{WGS84}" for [longitude, latitude], or crs = "{LOCAL}" '
                    "if they are metres."
                )
                return


def _limit_pairs(sites: Floats, users: Floats, reach: float | None, remedy: str) -> None:
    """Refuse too many pairs within `reach`, from the places of the sites and the users."""
    count, where = len(sites) * len(users), ""
    if count > MAX_PAIRS and reach is not None and not np.isnan(sites.sum() + users.sum()):
        from hirs_opt.geometry.nearby import count_within

        count, where = count_within(sites, users, reach), " within max_range"
    if count > MAX_PAIRS:
        raise InputError(
            f"{len(sites):,} sites and {len(users):,} users make more than {MAX_PAIRS:,} site-user "
            f"pairs{where}. {'Lower' if where else 'Give a'} max_range, or {remedy}."
        )


def _footprints(buildings: Any, height_from: str | None) -> "Footprints | None":
    if is_absent(buildings):
        return None
    from hirs_opt.geometry.footprints import read_footprints  # It loads Shapely.

    return read_footprints(getattr(buildings, "footprints", buildings), height_from)


def _called(node: Node) -> str:
    return f"{node.origin}: {shown(node.name)}"
