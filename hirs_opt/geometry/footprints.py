"""Read buildings, as OpenStreetMap, Overture and city portals publish them."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hirs_opt.errors import InputError, shown
from hirs_opt.geometry import geography, outlines, tags
from hirs_opt.geometry.heights import Properties
from hirs_opt.io import geojson, layers, units
from hirs_opt.ndarrays import Floats, Points

MAX_BUILDINGS = 100_000
MAX_VERTICES = 2_000_000
MAX_BYTES = 150_000_000

_REMEDY = "Export the buildings' outlines as GeoJSON polygons."
_NO_OUTLINE, _REPLACED = "with no outline", "replaced by parts"
_COVERED = 0.9
"""Parts that cover less of their outline than this are likely to be only some of the building."""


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
    notes: tuple[str, ...] = ()
    height_from: str | None = None
    """The network's `building_height_from`, by which `heights` were read."""
    properties: Properties | None = None
    """Saved work has none."""
    doubts: tuple[str, ...] = ()
    """The notes that depend on `height_from`."""

    def warnings(self, default_height: float | None) -> list[str]:
        """How they were read. `default_height` is None where the user chose that height."""
        notes = [*self.notes, *self.doubts]
        if self.properties and default_height is not None:
            notes += self.properties.on_default(self.heights, default_height)
        return [f"{self.source}: {note}" for note in notes]

    def measured(self, height_from: str | None) -> "Footprints":
        """These outlines, with their heights from the property `height_from`."""
        if self.properties is None:
            raise InputError(
                "these buildings were saved with their heights, and without their properties. "
                f"Give {self.source} as buildings again."
            )
        heights, doubts = self.properties.heights(height_from)
        return replace(self, heights=heights, doubts=tuple(doubts), height_from=height_from)

    def origin(self, polygon: int) -> str:
        return f"{self.source}: feature {self.features[polygon]}"

    @cached_property
    def centres(self) -> Floats:
        return shapely.bounds(self.outlines).reshape(-1, 2, 2).mean(axis=1)

    @cached_property
    def tiny(self) -> bool:
        """Whether the outlines make no sense in metres, and some in degrees."""
        low, high = np.split(shapely.bounds(self.outlines), 2, axis=1)
        return geography.could_be_degrees(self.centres) and bool(np.median(high - low) < 0.02)

    @cached_property
    def _texts(self) -> tuple[str, ...]:
        return tuple(shapely.to_wkt(self.outlines, rounding_precision=-1))

    def to_dict(self) -> dict[str, Any]:
        """A compact form that `read_footprints` takes, so that saved work needs no other file."""
        heights = [None if math.isnan(height) else height for height in self.heights.tolist()]
        columns = {"features": self.features.tolist(), "heights": heights}
        about = {"source": self.source, "crs": self.crs}
        about |= {"height_from": self.height_from} if self.height_from else {}
        return {**about, **columns, "outlines": list(self._texts)}


def read_footprints(source: Any, height_from: str | None = None) -> Footprints:
    """From a file's path, GeoJSON as a dict, a GeoDataFrame, `to_dict` or other `Footprints`.

    There may be none, where a file holds only such things as open roofs.
    """
    if isinstance(source, Mapping) and "outlines" in source:
        source = _stored(source)
    if isinstance(source, Footprints):
        is_same = source.height_from == height_from or not (height_from or source.properties)
        with units.named("building_height_from"):
            return source if is_same else source.measured(height_from)
    name, crs = "buildings", getattr(source, "crs", None)
    if isinstance(source, str | os.PathLike):
        name = Path(source).name  # Saved plans hold it, and should tell nothing of a machine.
        with units.named("buildings" if layers.is_source(source) else "buildings, as GeoJSON"):
            source = geojson.load(source, MAX_BYTES, "Polygon", "buildings")
    with units.named(name):
        footprints = _from_geojson(name, getattr(source, "__geo_interface__", source), crs)
        with units.named("building_height_from"):
            return footprints.measured(height_from)


def _stored(keys: Mapping[str, Any]) -> Footprints:
    try:
        shapes = shapely.from_wkt(np.array(keys["outlines"], dtype=object, ndmin=1))
        heights = np.array([None if h == "none" else h for h in keys["heights"]], dtype=float)
        features, name = np.array(keys["features"], dtype=np.int64), str(keys["source"])
        whole = shapes.shape == heights.shape == features.shape == (max(len(heights), 1),)
        polygons = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
        whole &= (polygons & shapely.is_valid(shapes) & ~shapely.is_empty(shapes)).all()
    except (KeyError, OverflowError, TypeError, ValueError, shapely.errors.ShapelyError):
        whole = False
    if not whole or np.isinf(heights).any():
        raise InputError("buildings: these stored outlines are damaged. Name their file.")
    crs = None if keys.get("crs") in (None, "none") else geography.read_crs(keys["crs"])
    return Footprints(name, crs, shapes, heights, features, height_from=keys.get("height_from"))


def _from_geojson(name: str, content: Any, crs: object) -> Footprints:
    """Footprints that have yet to be `measured`."""
    features = geojson.features(content, _REMEDY)
    layers.limit(len(features), geojson.MAX_FEATURES, "features")
    rings, tagged, spellings = _read_features(features)
    kinds = dict.fromkeys(range(1, len(features) + 1), _NO_OUTLINE)
    kinds |= zip(tagged, tags.kinds(list(tagged.values())), strict=True)
    standing = (tags.BUILDING, tags.PART)
    polygons = [(n, found) for n in rings if kinds[n] in standing for found in rings[n]]
    layers.limit(len(polygons), MAX_BUILDINGS, "buildings")
    layers.limit(
        sum(len(ring) for _, found in polygons for ring in found), MAX_VERTICES, "vertices"
    )

    # Where nothing stands, the first outline still shows whether the file is in degrees.
    shapes, numbers = outlines.valid(polygons or [(n, rings[n][0]) for n in list(rings)[:1]])
    crs = geojson.crs_name(content) or crs
    with units.named("crs"):
        system = None if crs is None else geography.read_crs(crs)
    if not polygons and Footprints(name, system, shapes, np.empty(0), numbers).tiny:
        system = system or geography.WGS84

    part, whole = outlines.holders(shapes, np.array([kinds[n] == tags.PART for n in numbers]))
    kept = np.setdiff1d(np.arange(len(shapes) if polygons else 0), whole)
    kinds |= dict.fromkeys(numbers[whole].tolist(), _REPLACED)
    covers = outlines.cover(shapes, part, whole)
    notes = [
        *geojson.doubts(content),
        *_on_left_out({n: kind for n, kind in kinds.items() if kind not in standing}, len(kinds)),
        *_on_gaps([(numbers[i], share) for i, share in covers.items() if share < _COVERED]),
    ]
    numbers, wholes = numbers[kept], dict(zip(numbers[part], numbers[whole], strict=True))
    used = {n: tagged[n] for n in sorted({*numbers.tolist(), *map(int, wholes.values())})}
    properties = Properties(used, spellings, numbers.tolist(), wholes)
    unknown = np.full(len(kept), np.nan)
    return Footprints(name, system, shapes[kept], unknown, numbers, tuple(notes), None, properties)


def _read_features(
    features: Any,
) -> tuple[dict[int, list[Any]], dict[int, tags.Tags], dict[str, str]]:
    """The polygons and the tags of each feature that has an outline, and how each tag is spelt."""
    rings, tagged = {}, {}
    spellings: dict[str, str] = {}
    for number, feature in enumerate(features, 1):
        with units.named(f"feature {number}"):
            if not isinstance(feature, Mapping):
                raise InputError(f"{shown(feature)} is not a GeoJSON feature. {_REMEDY}")
            if found := list(outlines.polygons_of(feature.get("geometry", feature))):
                rings[number] = found
                tagged[number] = tags.read(feature.get("properties"), spellings)
                if "id" in feature:
                    tagged[number].setdefault("id", feature["id"])
    if not rings:
        raise InputError(f"it holds no building. {_REMEDY}")
    return rings, tagged, spellings


def _on_left_out(reasons: Mapping[int, str], total: int) -> list[str]:
    groups: dict[str, list[int]] = {}
    for number, reason in reasons.items():
        groups.setdefault(reason, []).append(number)
    counts = ", ".join(
        f"{len(group):,} {reason} ({'first, ' * (len(group) > 1)}feature {group[0]})"
        for reason, group in groups.items()
    )
    verb = "are" if len(reasons) > 1 else "is"
    return [f"{len(reasons):,} of {total:,} features {verb} left out: {counts}."] if reasons else []


def _on_gaps(covers: list[tuple[int, float]]) -> list[str]:
    more = f", and likewise in {len(covers) - 1:,} more" if len(covers) > 1 else ""
    return [
        f"parts cover only {100 * share:.0f} % of feature {number}{more}. The rest is open "
        "ground. To keep an outline whole, tag it building:part=yes."
        for number, share in covers[:1]
    ]
