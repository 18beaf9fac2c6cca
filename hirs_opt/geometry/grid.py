"""A square grid over the open ground, and the outline of a district that bounds it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hirs_opt.errors import InputError
from hirs_opt.geometry import geography
from hirs_opt.geometry.footprints import MAX_BYTES
from hirs_opt.geometry.geography import WGS84, Frame
from hirs_opt.geometry.walls import spans
from hirs_opt.io import geojson
from hirs_opt.ndarrays import Floats

MAX_CELLS = 1_000_000

_HAIR = 1e-6
"""Metres. A centre this near the extent's far edge is outside it, in every coordinate system."""
_REMEDY = "Export the district's outline as a GeoJSON polygon."


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of `spacing` metres from the south-west `corner`, in rows that run east."""

    corner: Floats
    spacing: float
    is_open: NDArray[np.bool_]
    """By row and column, whether a cell's centre is on open ground."""

    @classmethod
    def over(cls, extent: Floats, spacing: float) -> "Grid":
        """The cells, all open, whose centres lie in `extent`: west, south, east and north."""
        size = extent[2:] - extent[:2]
        columns, rows = np.ceil((size - _HAIR) / spacing - 0.5).clip(0)
        cut = f"a spacing of {spacing:g} m cuts its {size[0]:.5g} m by {size[1]:.5g} m into"
        if not columns * rows:
            raise InputError(f"it has no extent: {cut} no cell. Lower the spacing, or check crs.")
        if columns * rows > MAX_CELLS:
            raise InputError(
                f"{cut} {columns * rows:,.0f} cells, and the limit is {MAX_CELLS:,}. "
                "Widen the spacing, or give a smaller district as within."
            )
        return cls(extent[:2], spacing, np.ones((int(rows), int(columns)), dtype=bool))

    def __len__(self) -> int:
        return int(self.is_open.sum())

    @property
    def extent(self) -> Floats:
        return np.r_[self.corner, self.corner + self.spacing * np.flip(self.is_open.shape)]

    @property
    def centres(self) -> Floats:
        """Those of the open cells, row by row."""
        return self.corner + (np.argwhere(self.is_open)[:, ::-1] + 0.5) * self.spacing

    def inside(self, shapes: Any) -> "Grid":
        return Grid(self.corner, self.spacing, self.is_open & self._under(shapes))

    def outside(self, shapes: Any) -> "Grid":
        return Grid(self.corner, self.spacing, self.is_open & ~self._under(shapes))

    def _under(self, shapes: Any) -> NDArray[np.bool_]:
        """Whether any of `shapes` touches each centre. Each is tried only within its bounds."""
        bounds = (shapely.bounds(shapes).reshape(-1, 2, 2) - self.corner) / self.spacing
        first, end = bounds.round().clip(0, self.is_open.shape[::-1]).astype(int).swapaxes(0, 1)
        first, end = np.maximum(first - 1, 0), np.minimum(end + 1, self.is_open.shape[::-1])
        row, shape = spans(first[:, 1], (end - first)[:, 1])
        column, strip = spans(first[shape, 0], (end - first)[shape, 0])
        row, shape = row[strip], shape[strip]
        x, y = (self.corner + (np.column_stack([column, row]) + 0.5) * self.spacing).T
        shapely.prepare(shapes)
        touched = shapely.intersects_xy(shapes[shape], x, y)
        under = np.zeros_like(self.is_open)
        under[row[touched], column[touched]] = True
        return under


def read_district(source: Any) -> dict[str, Any]:
    """The polygons of a file, a dict or a GeoDataFrame, as one GeoJSON geometry."""
    crs = getattr(source, "crs", None)
    if isinstance(source, str | os.PathLike):
        source = geojson.load(source, MAX_BYTES, "Polygon", "district")
    document = getattr(source, "__geo_interface__", source)
    features = geojson.features(document, _REMEDY)
    polygons = [polygon for feature in features for polygon in _polygons(feature)]
    if not polygons:
        raise InputError(f"it holds no polygon, so the area has no extent. {_REMEDY}")
    rings = (shapely.get_rings(polygon) for polygon in polygons)
    points = [[shapely.get_coordinates(ring).tolist() for ring in found] for found in rings]
    district: dict[str, Any] = {"type": "MultiPolygon", "coordinates": points}
    if (crs := geojson.crs_name(document) or crs) is not None:
        district["crs"] = {"type": "name", "properties": {"name": geography.read_crs(crs)}}
    return district


def _polygons(feature: Any) -> list[Any]:
    geometry = feature.get("geometry", feature) if isinstance(feature, Mapping) else feature
    if geometry is None:
        return []
    try:
        with np.errstate(invalid="ignore"):
            parts = shapely.get_parts(shapely.get_parts(shapely.geometry.shape(geometry)))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(f"it holds a broken geometry. {_REMEDY}") from None
    if not (np.abs(shapely.get_coordinates(parts)) < 1e9).all():
        raise InputError(f"a coordinate is out of range. {_REMEDY}")
    polygons = list(parts[shapely.area(shapely.convex_hull(parts)) > 0])
    polygons = [polygon for polygon in polygons if isinstance(polygon, shapely.Polygon)]
    for polygon in polygons:
        if not polygon.is_valid:
            reason = shapely.is_valid_reason(polygon).lower()
            raise InputError(f"a ring is broken: {reason}. Mend it.")
    return polygons


def place_district(district: Mapping[str, Any], frame: Frame, crs: str | None) -> Any:
    """The polygons of `read_district` in metres, on a map whose positions are in `crs`."""
    polygons = shapely.get_parts(shapely.geometry.shape(district))
    own = geojson.crs_name(district)
    if geography.on_earth(own) and not geography.on_earth(crs):
        raise InputError(f"it is in {own}, and the positions are plain metres. Give their crs.")
    # GeoJSON is in degrees by its standard, but is often in the map's own system.
    usual = WGS84 if geography.could_be_degrees(shapely.get_coordinates(polygons)) else crs
    system = own if geography.on_earth(own) else usual
    return shapely.transform(polygons, lambda xy: frame.to_metres(xy, system))
