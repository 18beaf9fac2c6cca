"""What every reader of features needs: a file's document, its features and its system."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from hirs_opt.errors import InputError
from hirs_opt.io import files, layers

MAX_FEATURES = 400_000
SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons", ".geojsonseq", ".ndjson", ".jsonl")

_LONE_FEATURES = ("Feature", "Polygon", "MultiPolygon", "GeometryCollection")
_GAP = re.compile(r"[\s\x1e\ufeff]*")  # RFC 8142 starts each feature with the record separator.


def load(path: files.FilePath, max_bytes: int, shape: str, wanted: str) -> Any:
    """The document in a file of GeoJSON, whole or as a sequence, or in a file for `layers.read`."""
    if layers.is_source(path):
        return layers.read(path, shape, wanted, MAX_FEATURES)
    documents: list[Any] = []
    with files.json_text(path, max_bytes) as text:
        decoder, end = json.JSONDecoder(), 0
        while (gap := _GAP.match(text, end)) and gap.end() < len(text):
            if len(documents) == MAX_FEATURES:
                raise InputError(f"{path} has over {MAX_FEATURES:,} features. Cut out your area.")
            document, end = decoder.raw_decode(text, gap.end())
            documents.append(document)
    if len(documents) == 1:
        return documents[0]
    found: list[Any] = []
    systems = {}
    for document in documents:
        is_many = type_of(document) == "FeatureCollection"
        if type_of(document) is None or (is_many and type(document.get("features")) is not list):
            raise InputError(f"{path}: feature {len(found) + 1} is not GeoJSON. Mend or remove it.")
        found += document["features"] if is_many else [document]
        systems[str(crs_name(document))] = document.get("crs")
    if len(systems) > 1:
        raise InputError(f"{path} has features in several systems. Export them in one.")
    return {
        "type": "FeatureCollection",
        "features": found,
        "crs": next(iter(systems.values()), None),
    }


def doubts(document: Mapping[str, Any]) -> list[str]:
    """What `load` had to guess."""
    return document.doubts if isinstance(document, layers.Collection) else []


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
