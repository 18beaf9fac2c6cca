"""What every reader of GeoJSON needs: a document's features, and the system that it names."""

from collections.abc import Mapping, Sequence
from typing import Any

from hirs_opt.errors import InputError

_LONE_FEATURES = ("Feature", "Polygon", "MultiPolygon", "GeometryCollection")


def type_of(part: object) -> Any:
    """The type of a document, a feature or a geometry. None for anything else."""
    return part.get("type") if isinstance(part, Mapping) else None


def features(document: Any, remedy: str) -> Sequence[Any]:
    """Those of a collection. A lone feature or outline counts as a collection of one."""
    kind = type_of(document)
    if kind == "FeatureCollection" and isinstance(document.get("features"), list | tuple):
        return document["features"]
    if kind in _LONE_FEATURES:
        return [document]
    raise InputError(f"this is not GeoJSON: it has no FeatureCollection. {remedy}")


def crs_name(document: Mapping[str, Any]) -> Any:
    """The system that a file names in the manner of GeoJSON's first edition, as GDAL still does."""
    member = document.get("crs")
    if not isinstance(member, Mapping):
        return None
    about = member.get("properties")
    return about.get("name", about.get("code")) if isinstance(about, Mapping) else member
