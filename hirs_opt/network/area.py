"""The key `area`, which fills the open ground with users."""

import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.geometry.geography import Frame
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats
from hirs_opt.network.entries import Node, User, is_absent

if TYPE_CHECKING:
    from hirs_opt.geometry.buildings import Buildings
    from hirs_opt.geometry.grid import Grid

SPACING = 5.0
USER_HEIGHT = 1.5
REACH = 300e3
"""The metres that a map may extend from its middle."""

_FOOT = 0.01
"""Metres. The ground this near a site or base station at the same height is not open."""


def read_area(value: Any) -> dict[str, Any]:
    """`spacing` and `height` in metres, and any `within` as GeoJSON that needs no file."""
    if isinstance(value, str):  # As from --set.
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            value = tomllib.loads(f"area = {value}")["area"]
    if not isinstance(value, Mapping):
        raise InputError(f"{shown(value)} has no keys. Write area = {{spacing = 5, height = 1.5}}.")
    for key in value:
        if key not in (known := ("spacing", "height", "within")):
            raise unknown("key", key, known)
    area: dict[str, Any] = {}
    for key, usual, low, high in (("spacing", SPACING, 1e-3, 1e5), ("height", USER_HEIGHT, 0, 1e3)):
        with units.named(key):
            area[key] = units.within(units.length(value.get(key, usual)), low, high, "m")
    if not is_absent(value.get("within")):
        from hirs_opt.geometry.grid import read_district  # It loads Shapely.

        with units.named("within"):
            area["within"] = read_district(value["within"])
    return area


def open_ground(
    area: Mapping[str, Any],
    buildings: "Buildings | None",
    frame: Frame,
    crs: str | None,
    masts: Floats,
    extent: Floats | None = None,
) -> "Grid":
    """The grid over the area's `within`, or else the buildings' extent, or else `extent`.

    `masts` are the places of the sites and base stations, in metres.
    """
    import shapely

    from hirs_opt.geometry.grid import Grid, place_district

    district = None
    if "within" in area:
        with units.named("within"):
            district = place_district(area["within"], frame, crs)
            if frame.centre and not (np.abs(shapely.get_coordinates(district)) < REACH).all():
                raise InputError(
                    f"it lies over {REACH / 1e3:.0f} km from the base station. Check crs, and "
                    "whether latitude and longitude are swapped."
                )
        extent = shapely.total_bounds(district)
    elif buildings is not None:
        extent = shapely.total_bounds(buildings.outlines)
    if extent is None:
        raise InputError('it has no extent. Give buildings, or within = "district.geojson" in it.')

    grid = Grid.over(extent, area["spacing"])
    if district is not None:
        grid = grid.inside(district)
    if buildings is not None:
        grid = grid.outside(buildings.outlines)
    level = (np.abs(masts[:, 2:] - area["height"]) < _FOOT).all(axis=1)
    grid = grid.outside(shapely.buffer(shapely.points(masts[level, :2]), _FOOT, quad_segs=1))
    if not len(grid):
        raise InputError(
            f"it has no open ground: at a spacing of {area['spacing']:g} m, every point is in a "
            "building or outside within. Lower the spacing, or give another within."
        )
    return grid


def places(grid: "Grid", height: float, size: int) -> Floats:
    """The grid's points in metres, with `size` coordinates as the network's nodes have."""
    return np.column_stack([grid.centres, np.full(len(grid), height)])[:, :size]


def users_at(places: Floats, frame: Frame, crs: str | None, noun: str = "point") -> list[User]:
    positions = np.column_stack([frame.from_metres(places[:, :2], crs), places[:, 2:]]).tolist()
    return [User(f"{noun} {n}", tuple(at), 1.0, {}, "area") for n, at in enumerate(positions, 1)]


def in_metres(nodes: Sequence[Node], frame: Frame, crs: str | None, size: int) -> Floats:
    """Each node's place, with `size` coordinates. It is NaN for one that has no position."""
    padded = [(*node.position, 0.0)[:size] if node.position else [np.nan] * size for node in nodes]
    found = np.array(padded, dtype=float).reshape(-1, size)
    placed = ~np.isnan(found[:, 0])
    found[placed, :2] = frame.to_metres(found[placed, :2], crs)
    return found
