"""Turn GeoJSON's rings into valid polygons, and find which are the parts of which."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hirs_opt.errors import InputError, shown
from hirs_opt.io import geojson, units
from hirs_opt.ndarrays import Floats, Points

_MOSTLY = 0.5
"""The share of a part that lies within its outline, at least. Parts may overhang."""


def polygons_of(geometry: Any, nested: bool = False) -> Iterator[Any]:
    """A GeoJSON geometry's polygons, each a list of rings."""
    kind = geojson.type_of(geometry)
    if kind == "GeometryCollection" and not nested:
        for part in _listed(geometry.get("geometries")):
            yield from polygons_of(part, nested=True)
    elif kind in ("Polygon", "MultiPolygon"):
        coordinates = _listed(geometry.get("coordinates"))
        for rings in [coordinates] if kind == "Polygon" else coordinates:
            if _listed(rings):
                yield [_listed(ring) for ring in rings]


def _listed(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise InputError(f"its geometry has {shown(value)} in place of a list. Mend or remove it.")
    return value


def _ring(ring: Any) -> Floats:
    try:
        points = np.array(ring, ndmin=2)
    except ValueError:
        points = np.array([[None]])
    if len(ring) < 4:
        fault = f"it has {len(ring)} points, and needs at least 4"
    elif points.ndim != 2 or points.shape[1] < 2 or points.dtype.kind not in "iuf":
        fault = "its points are not pairs of numbers"
    elif not np.abs(points).max() < 1e9:
        fault = "a coordinate is out of range"
    elif list(ring[0][:2]) != list(ring[-1][:2]):
        fault = "it does not end where it starts"
    else:
        return points[:, :2]
    raise InputError(f"a ring is broken: {fault}. Mend or remove it.")


def _unwrapped(rings: list[Floats]) -> list[Floats]:
    """A polygon's `rings`, with longitudes that run on where they cross the antimeridian."""
    if not 179 <= abs(rings[0][0, 0]) <= 180:
        return rings
    east, north = rings[0].T
    if not (east.min() < 0 < east.max() and np.abs(east).min() >= 179 and np.ptp(north) < 1):
        return rings
    turned = east % 360
    back = 360 * (turned.min() + turned.max() > 360)  # Its middle stays within ±180°.
    return [np.column_stack([ring[:, 0] % 360 - back, ring[:, 1]]) for ring in rings]


def valid(polygons: list[tuple[int, Any]]) -> tuple[Any, Points]:
    """Shapely's polygons, and the feature of each, from features' numbers and rings."""
    rings: list[Floats] = []
    for number, found in polygons:
        with units.named(f"feature {number}"):
            rings += _unwrapped([_ring(ring) for ring in found])
    owners = np.repeat(np.arange(len(polygons)), [len(found) for _, found in polygons])
    members = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    closed = shapely.linearrings(np.concatenate(rings), indices=members)
    outlines = shapely.polygons(closed, indices=owners)
    # A ring that only touches itself or another leaves no doubt of what is inside.
    for i in np.flatnonzero(~shapely.is_valid(outlines)):
        mended = outlines[i].buffer(0)
        if mended.is_empty or not math.isclose(mended.area, outlines[i].area, rel_tol=0.01):
            raise InputError(
                f"feature {polygons[i][0]}: a ring is broken: "
                f"{shapely.is_valid_reason(outlines[i]).lower()}. Mend or remove it."
            )
        outlines[i] = mended
    parts, whole = shapely.get_parts(outlines, return_index=True)
    return parts, np.array([number for number, _ in polygons])[whole]


def holders(outlines: Any, is_part: NDArray[np.bool_]) -> tuple[Points, Points]:
    """Pairs of a part and the outline that it belongs to: the smallest that holds most of it."""
    parts, wholes = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    part, whole = shapely.STRtree(outlines[wholes]).query(outlines[parts], "intersects")
    part, whole, areas = parts[part], wholes[whole], shapely.area(outlines)
    shared = shapely.area(shapely.intersection(outlines[part], outlines[whole]))
    part, whole = (side[shared > _MOSTLY * areas[part]] for side in (part, whole))
    least = np.full(len(outlines), np.inf)
    np.minimum.at(least, part, areas[whole])
    is_least = areas[whole] <= least[part] * (1 + 1e-6)  # An outline may be drawn twice.
    return part[is_least], whole[is_least]


def cover(outlines: Any, part: Points, whole: Points) -> dict[int, float]:
    """The share of each outline that its parts cover."""
    groups: dict[int, list[int]] = {}
    for one, holder in zip(part.tolist(), whole.tolist(), strict=True):
        groups.setdefault(holder, []).append(one)
    return {
        i: (shapely.union_all(outlines[group]) & outlines[i]).area / outlines[i].area
        for i, group in sorted(groups.items())
    }
