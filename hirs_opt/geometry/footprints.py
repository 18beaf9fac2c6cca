"""Read buildings from GeoJSON, as OpenStreetMap and QGIS export them."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hirs_opt.errors import InputError, shown
from hirs_opt.geometry import geography
from hirs_opt.io import files, geojson, units
from hirs_opt.ndarrays import Floats, Points

MAX_BUILDINGS = 100_000
MAX_VERTICES = 2_000_000
MAX_BYTES = 150_000_000
LEVEL = 3.0
"""The metres of one storey."""

_TAGS = (
    (("height", "building_height"), 1.0),
    (("building_levels", "levels", "num_floors"), LEVEL),
)
_FEET = re.compile(r"""([\d.]+) ?(?:'|′|ft|feet)(?: ?([\d.]+) ?(?:"|″|in))?""")
_SEVERAL = re.compile(r";|(?<=\d) ?[-–] ?(?=\d)")
_REMEDY = "Export the buildings' outlines as GeoJSON polygons."


@dataclass(frozen=True, eq=False)
class Footprints:
    """Polygons in the coordinates of their source. `crs` is None unless that source names one."""

    source: str
    crs: str | None
    outlines: Any
    heights: Floats
    """Metres, or NaN for the network's `building_height`."""
    features: Points
    """Each polygon's feature in the source, counted from 1."""
    warnings: tuple[str, ...] = ()

    def origin(self, polygon: int) -> str:
        return f"{self.source}: feature {self.features[polygon]}"

    @cached_property
    def centres(self) -> Floats:
        return shapely.bounds(self.outlines).reshape(-1, 2, 2).mean(axis=1)

    @cached_property
    def tiny(self) -> bool:
        """Whether the outlines make no sense in metres, and some in degrees."""
        low, high = np.split(shapely.bounds(self.outlines), 2, axis=1)
        return bool(np.median(high - low) < 0.02) and geography.could_be_degrees(self.centres)

    @cached_property
    def _texts(self) -> tuple[str, ...]:
        return tuple(shapely.to_wkt(self.outlines, rounding_precision=-1))

    def to_dict(self) -> dict[str, Any]:
        """A compact form that `read_footprints` takes, so that saved work needs no other file."""
        heights = [None if math.isnan(height) else height for height in self.heights.tolist()]
        columns = {"features": self.features.tolist(), "heights": heights}
        return {"source": self.source, "crs": self.crs, **columns, "outlines": list(self._texts)}


def read_footprints(source: Any) -> Footprints:
    """From the path of a GeoJSON file, its content as a dict, a GeoDataFrame, or `to_dict`."""
    if isinstance(source, Mapping) and "outlines" in source:
        return _stored(source)
    name, crs = "buildings", getattr(source, "crs", None)
    if isinstance(source, str | os.PathLike):
        name = Path(source).name  # Saved plans hold it, and should tell nothing of a machine.
        try:
            source = files.parse_json(source, MAX_BYTES)
        except InputError as error:
            raise InputError(f"buildings, as GeoJSON: {error}") from None
    with units.named(name):
        return _from_geojson(name, getattr(source, "__geo_interface__", source), crs)


def _stored(keys: Mapping[str, Any]) -> Footprints:
    try:
        outlines = shapely.from_wkt(np.array(keys["outlines"], dtype=object, ndmin=1))
        heights = np.array([None if h == "none" else h for h in keys["heights"]], dtype=float)
        features, name = np.array(keys["features"], dtype=np.int64), str(keys["source"])
        whole = outlines.shape == heights.shape == features.shape == (max(len(heights), 1),)
        polygons = shapely.get_type_id(outlines) == shapely.GeometryType.POLYGON
        whole &= (polygons & shapely.is_valid(outlines) & ~shapely.is_empty(outlines)).all()
    except (KeyError, OverflowError, TypeError, ValueError, shapely.errors.ShapelyError):
        whole = False
    if not whole or np.isinf(heights).any():
        raise InputError("buildings: these stored outlines are damaged. Name the GeoJSON file.")
    crs = None if keys.get("crs") in (None, "none") else geography.read_crs(keys["crs"])
    return Footprints(name, crs, outlines, heights, features)


def _from_geojson(name: str, content: Any, crs: object) -> Footprints:
    features = geojson.features(content, _REMEDY)
    _limit(len(features), 4 * MAX_BUILDINGS, "features")
    polygons: list[tuple[int, Any]] = []
    tags, others = {}, []
    for number, feature in enumerate(features, 1):
        with units.named(f"feature {number}"):
            found, tags[number] = _parts(feature)
        polygons += [(number, rings) for rings in found]
        others += [] if found else [number]
    if not polygons:
        raise InputError(f"it holds no building. {_REMEDY}")
    _limit(len(polygons), MAX_BUILDINGS, "buildings")
    _limit(sum(len(ring) for _, rings in polygons for ring in rings), MAX_VERTICES, "vertices")

    outlines, numbers = _outlines(polygons)
    doubts: list[str] = []
    heights = {n: _height(tags[n], n, doubts) for n in dict.fromkeys(numbers.tolist())}
    notes = [f"{doubts[0]} is no height, and is not used{_more(len(doubts))}."] if doubts else []
    if others:
        notes += [f"feature {others[0]} is no building's outline{_more(len(others))}."]
    crs = geojson.crs_name(content) or crs
    with units.named("crs"):
        system = None if crs is None else geography.read_crs(crs)
    column = np.array([heights[number] for number in numbers.tolist()])
    return Footprints(name, system, outlines, column, numbers, tuple(f"{name}: {n}" for n in notes))


def _more(count: int) -> str:
    return f", and likewise {count - 1:,} more" if count > 1 else ""


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it has {count:,} {what}, and the limit is {most:,}. Cut out your area.")


def _parts(feature: Any) -> tuple[list[Any], dict[str, Any]]:
    """A feature's polygons, each a list of rings, and its tags."""
    if not isinstance(feature, Mapping):
        raise InputError(f"{shown(feature)} is not a GeoJSON feature. {_REMEDY}")
    tags: dict[str, Any] = {}
    properties = feature.get("properties")
    for found in (properties, isinstance(properties, Mapping) and properties.get("tags")):
        if isinstance(found, Mapping):
            tags |= {str(k).lower().replace(":", "_"): v for k, v in found.items() if v is not None}
    if tags.get("building") == "no" or tags.get("location") == "underground":
        return [], tags
    return list(_polygons(feature.get("geometry", feature))), tags


def _polygons(geometry: Any, nested: bool = False) -> Iterator[Any]:
    kind = geojson.type_of(geometry)
    if kind == "GeometryCollection" and not nested:
        for part in _listed(geometry.get("geometries")):
            yield from _polygons(part, nested=True)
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


def _outlines(polygons: list[tuple[int, Any]]) -> tuple[Any, Points]:
    """Valid polygons, and the feature of each."""
    rings: list[Floats] = []
    for number, found in polygons:
        with units.named(f"feature {number}"):
            rings += map(_ring, found)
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


def _height(tags: Mapping[str, Any], number: int, doubts: list[str]) -> float:
    for keys, factor in _TAGS:
        for key in keys:
            if str(tags.get(key, "")).strip().lower() not in ("", "nan"):
                if 0 < (height := factor * _amount(tags[key])) <= 1000:
                    return height
                doubts.append(f"feature {number}: {key} = {shown(tags[key])}")
    return math.nan


def _amount(value: object) -> float:
    """A number, "12,5 m", feet as in 40'6", or the largest of "3;4". NaN if it is none of them."""
    amounts = []
    try:
        for text in _SEVERAL.split(str(value)[:100].lower().replace(",", ".")):
            if feet := _FEET.fullmatch(text.strip()):
                amounts.append(0.3048 * (float(feet[1]) + float(feet[2] or 0) / 12))
            else:
                amounts.append(units.length(re.sub(r"met(er|re)s?", "m", text)))
    except (InputError, ValueError):
        return math.nan
    return max(amounts)
