"""Buildings in metres, as upright blocks on flat ground, and what they hide."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import shapely
from numpy.typing import NDArray

from hirs_opt.geometry.footprints import Footprints
from hirs_opt.geometry.geography import Frame
from hirs_opt.geometry.walls import Walls
from hirs_opt.ndarrays import Floats, Points

OUTSIDE = -1

_WALL = 0.1
"""Metres. A point this far inside a wall is taken to be on it: surveys are no more exact."""
_OFF = 2e-3
_REMEMBERED = 16
_T = TypeVar("_T")


def edges(polygons: Any) -> tuple[Floats, Floats, Points]:
    """Each edge's start, end and polygon. The inside is on its right."""
    rings, polygon = shapely.get_rings(shapely.normalize(polygons), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    kept = np.flatnonzero((np.diff(ring) == 0) & np.diff(points, axis=0).any(axis=1))
    return points[kept], points[kept + 1], polygon[ring[kept]]


class Buildings:
    """`footprints`, whose coordinates are in `crs`, within `frame`."""

    def __init__(
        self, footprints: Footprints, crs: str | None, frame: Frame, usual_height: float
    ) -> None:
        self.footprints, self.recipe = footprints, (footprints, crs, frame, usual_height)
        self.outlines = shapely.transform(footprints.outlines, lambda xy: frame.to_metres(xy, crs))
        self.heights: Floats = np.nan_to_num(footprints.heights, nan=usual_height)
        self.tree = shapely.STRtree(self.outlines)
        self._answers: dict[object, Any] = {}

    def __repr__(self) -> str:
        return f"<Buildings: {len(self.heights):,} outlines>"

    def to_dict(self) -> dict[str, Any]:
        return self.footprints.to_dict()

    @cached_property
    def _walls(self) -> Walls:
        starts, ends, polygon = edges(self.outlines)
        return Walls(starts, ends, self.heights[polygon])

    def remember(self, question: object, answer: Callable[[], _T]) -> _T:
        """`answer()`, worked out once for the copies of a network that ask the same `question`."""
        found = self._answers.pop(question) if question in self._answers else answer()
        self._answers = dict([*self._answers.items(), (question, found)][-_REMEMBERED:])
        return found

    def settle(self, places: Floats) -> tuple[Floats, Points]:
        """`places` as (x, y, z), moved just off any wall, and the polygon that holds each.

        A point with no height is on the ground, and one that is in the open is `OUTSIDE`.
        """
        places = np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
        for i, polygon in zip(*self._touching(places), strict=True):
            rim = shapely.buffer(self.outlines[polygon], _OFF, quad_segs=1).boundary
            way_out = shapely.shortest_line(shapely.Point(places[i, :2]), rim)
            if way_out.length <= _WALL + _OFF:
                places[i, :2] = way_out.coords[1]
        holder = np.full(len(places), OUTSIDE)
        point, polygon = self._touching(places)
        holder[point] = polygon
        return places, holder

    def _touching(self, places: Floats) -> tuple[Points, Points]:
        points = shapely.points(places[:, :2])
        point, polygon = self.tree.query(points, "dwithin", distance=_OFF / 2)
        under = places[point, 2] < self.heights[polygon] - 1e-7
        return point[under], polygon[under]

    def hide(self, places: Floats, a: Points, b: Points) -> NDArray[np.bool_]:
        """Whether a building stands between each row `a` of `places` and its row `b`.

        Both are settled and outside. A hop that enters by a roof must then leave by a wall.
        """
        digest = hashlib.sha256()
        for part in (places, a, b):
            digest.update(np.ascontiguousarray(part).data)
        question = len(a), digest.digest()
        bits = self.remember(question, lambda: np.packbits(self._walls.block(places, a, b)))
        return np.unpackbits(bits, count=len(a)).astype(bool)
