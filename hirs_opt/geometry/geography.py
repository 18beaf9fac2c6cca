"""Coordinate systems, and the flat frame in which distances are those on the ground."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats

LOCAL = "local"
WGS84 = "EPSG:4326"
"""Longitude and latitude, as GPS and GeoJSON give them."""

_NUMBER = r"(\d+(?:[.,]\d+)?)\s*"
_SEXAGESIMAL = re.compile(
    rf"""([-−NSEW]?)\s*{_NUMBER}(?:[°º]\s*(?:{_NUMBER}['′’]\s*(?:{_NUMBER}(?:["″”]|'')\s*)?)?)?"""
    r"([NSEW]?)"
)


def read_crs(value: object) -> str:
    """The name of a coordinate system in which a position has two coordinates and a height."""
    if isinstance(value, str) and value.strip().lower() == LOCAL:
        return LOCAL
    import pyproj

    text = value.to_string() if isinstance(value, pyproj.CRS) else str(value).strip()
    text = f"EPSG:{text}" if text.isdigit() else text
    try:
        crs = _system(text)
        _transformer(text, WGS84)
    except (pyproj.exceptions.ProjError, ValueError):
        raise InputError(
            f"{shown(value)} is no coordinate system on Earth that pyproj knows. Give a code such "
            f'as "{WGS84}" (longitude and latitude), or "{LOCAL}" for plain metres.'
        ) from None
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{shown(value)} ({crs.name}) gives no positions on a map. "
            "Give a geographic or a projected system."
        )
    return WGS84 if crs.equals(_system(WGS84), ignore_axis_order=True) else text


@lru_cache(maxsize=64)
def _system(crs: str) -> Any:
    import pyproj

    return pyproj.CRS.from_user_input(crs).to_2d()


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(_system(source), _system(target), always_xy=True)


def on_earth(crs: str | None) -> bool:
    return crs not in (None, LOCAL)


def in_degrees(crs: str | None) -> bool:
    return on_earth(crs) and _system(crs).is_geographic


def could_be_degrees(points: Floats) -> bool:
    """Whether `points` are in range for longitude and latitude, in either order."""
    size = np.abs(points[:, :2])
    return bool(len(points) and size.max() <= 180 and size.min(axis=1).max() <= 90)


def convert(points: Floats, source: str, target: str) -> Floats:
    """Ground coordinates, east first, in another system. A point outside it is infinite."""
    if source == target or not len(points):
        return points
    # Lists, as pyproj takes an array of one point for a scalar, which NumPy deprecates.
    axes = points.T.tolist() if len(points) == 1 else points.T
    return np.column_stack(_transformer(source, target).transform(*axes))


def to_degrees(points: Floats, crs: str) -> Floats:
    """Longitude and latitude, and NaN for a point that is nowhere on Earth."""
    found = convert(points, crs, WGS84)
    return np.where((np.abs(found) <= (360, 90)).all(axis=1, keepdims=True), found, np.nan)


def separation(a: Floats, b: Floats) -> Floats:
    """Roughly the metres between points in longitude and latitude, however far apart."""
    (lon1, lat1), (lon2, lat2) = np.radians(a).T, np.radians(b).T
    east = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6.371e6 * np.arcsin(np.sqrt(np.minimum(np.sin((lat2 - lat1) / 2) ** 2 + east, 1)))


def beyond_its_area(place: Floats, crs: str) -> str | None:
    """The name of `crs`, if a longitude and latitude lie far from where it is meant to be used."""
    system, margin = _system(crs), 8  # Degrees. Countries stretch one zone over their whole width.
    if (area := system.area_of_use) is None:
        return None
    width = (area.east - area.west) % 360 or 360
    east = (place[0] - area.west + margin) % 360 <= width + 2 * margin
    return None if east and area.south - margin <= place[1] <= area.north + margin else system.name


def degrees(value: object) -> float:
    """A longitude or latitude: 60.17, "60.17°", "60.17 N" or "60° 10′ 12″ N"."""
    if isinstance(value, str) and (match := _SEXAGESIMAL.fullmatch(value.strip()[:100])):
        before, *parts, after = match.groups("0")
        whole, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        if not (before and after) and max(minutes, seconds) < 60:
            sign = -1 if (before or after) in ("-", "−", "S", "W") else 1
            return sign * (whole + minutes / 60 + seconds / 3600)
    return units.angle(value)


def metres(value: object) -> float:
    return units.within(units.length(value), -1e8, 1e8, "m")


def coordinate_reader(crs: str | None) -> Callable[[object], float]:
    """How to read a ground coordinate of `crs`, whose unit may be the degree or the foot."""
    if not on_earth(crs):
        return metres
    if in_degrees(crs):
        return lambda value: units.within(degrees(value), -1e8, 1e8)
    return partial(_projected, _system(crs).axis_info[0].unit_conversion_factor)


def _projected(metres_a_unit: float, value: object) -> float:
    amount, unit = units.split(value)
    # Feet of the US survey differ by 2e-6, which is metres at a grid's distance from its origin.
    if not unit or (unit == "ft" and abs(metres_a_unit - 0.3048) < 1e-5):
        return units.within(amount, -1e9, 1e9)
    return metres(value) / metres_a_unit


@dataclass(frozen=True)
class Frame:
    """Metres east and north of `centre`, a longitude and latitude. Without one, plain metres.

    The projection is stereographic: it keeps angles, and stretches a hop 100 km out by 6e-5.
    """

    centre: tuple[float, float] | None = None

    def to_metres(self, points: Floats, crs: str | None) -> Floats:
        if self.centre is None or crs is None:
            return points
        return convert(convert(points, crs, WGS84), WGS84, self._name)

    def from_metres(self, points: Floats, crs: str | None) -> Floats:
        if self.centre is None or crs is None:
            return points
        return convert(convert(points, self._name, WGS84), WGS84, crs)

    @property
    def _name(self) -> str:
        return "+proj=stere +lon_0={!r} +lat_0={!r} +datum=WGS84".format(*self.centre or ())
