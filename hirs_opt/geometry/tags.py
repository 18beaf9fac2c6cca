"""What a feature's properties say of it: whether it is a building, a part of one, or neither."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from hirs_opt.io import layers

Tags = dict[str, Any]
"""Properties that are not empty, under the names that `key_of` gives."""

BUILDING, PART = "building", "part"
UNMARKED, ROOF, UNDERGROUND = "not marked as a building", "with only an open roof", "underground"

_YES = r"yes|true|1(\.0)?"
_NO = r"no|false|0(\.0)?"
_SOME = rf"(?!({_NO})$).+"
_ROOFS = "roof|canopy|carport"
_BELOW = r"-[1-9][0-9]*(\.0)?"
_ABSENT = ""
_NO_HEIGHT = dict.fromkeys(
    ("height", "building_height", "building_levels", "levels", "num_floors"), _ABSENT
)
_NO_HEIGHT |= {"is_underground": _ABSENT, "location": _ABSENT}

RULES: tuple[tuple[str, dict[str, str]], ...] = (
    (UNDERGROUND, {"location": "underground"}),
    (UNDERGROUND, {"is_underground": _YES}),
    (UNDERGROUND, {"building": "underground"}),
    (UNDERGROUND, {"parking": "underground", "building": "parking|garages?", **_NO_HEIGHT}),
    (
        UNDERGROUND,
        {"building_levels_underground": _SOME, "building_levels": _NO, "height": _ABSENT},
    ),
    # A house under a bridge has a negative layer too, so any sign of a height overrules it.
    (UNDERGROUND, {"layer": _BELOW, "building": _SOME, **_NO_HEIGHT}),
    (ROOF, {"building": _ROOFS}),
    (ROOF, {"building_part": _ROOFS}),
    (ROOF, {"class": _ROOFS}),
    (ROOF, {"type": _ROOFS}),
    (PART, {"building_part": _SOME}),
    (PART, {"type": "building_part"}),
    (UNMARKED, {"building": _NO}),
    (BUILDING, {"building": _SOME}),
    (BUILDING, {"theme": "buildings"}),
    (BUILDING, {"fclass": "building"}),
)
"""A feature is of the first kind whose tags all match. `docs/maps.md` has the same table."""

_BAGS = ("tags", "other_tags", "all_tags")
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*+)" ?=> ?"((?:[^"\\]|\\.)*+)"')
_CLIPPED = {
    key[: layers.NAME_LENGTH]: key
    for key in (
        "building_levels",
        "building_height",
        "is_underground",
        "building_id",
    )
}
_MARK = re.compile(r"[a-z][a-z_;:-]*|(?i:yes|true)")


@lru_cache(maxsize=4096)
def key_of(name: object) -> str:
    """GDAL writes a colon as an underscore, and a Shapefile cuts a name short."""
    key = str(name).strip().lower().replace(":", "_")
    return _CLIPPED.get(key, key)


def read(properties: object, spellings: dict[str, str]) -> Tags:
    """The tags in a feature's `properties`. `spellings` gains each key as the file has it."""
    if not isinstance(properties, Mapping):
        return {}
    bags = (_unpacked(value) for name, value in properties.items() if key_of(name) in _BAGS)
    tags = {}
    for found in (properties, *bags):
        for name, value in found.items():
            spellings.setdefault(key := key_of(name), str(name))
            if key not in _BAGS and str(value).strip().lower() not in ("", "nan", "none", "null"):
                tags[key] = value
    if "building_p" in tags and "building" in spellings:  # As a Shapefile has building:part.
        tags.setdefault("building_part", tags["building_p"])
    if "roof_level" in tags and len(spellings.get("building_levels", "")) == layers.NAME_LENGTH:
        tags.setdefault("roof_levels", tags["roof_level"])  # Uncut, that name is an elevation.
    return tags


def _unpacked(bag: object) -> Mapping[Any, Any]:
    """Tags that share one property: as an object, as JSON, or as GDAL's `"height"=>"12"`."""
    if isinstance(bag, str):
        if not bag.startswith("{"):
            return dict(_PAIR.findall(bag[:20_000]))
        with suppress(RecursionError, ValueError):
            bag = json.loads(bag)
    return bag if isinstance(bag, Mapping) else {}


def kinds(features: Sequence[Tags]) -> list[str]:
    """What each feature is. One that no rule fits is a building, unless the file marks those."""
    found = [_kind(tags) for tags in features]
    # A column that holds the names or the numbers of some buildings marks none.
    is_marked = any(
        _MARK.fullmatch(str(tags.get("building", tags.get("building_part", ""))))
        or (kind == BUILDING and "building" not in tags)
        for tags, kind in zip(features, found, strict=True)
        if kind != UNMARKED
    )
    # Overture ships parts as features that name their building.
    wholes = {str(tags.get("id")) for tags in features if _has(tags, "has_parts", _YES)}
    for i, tags in enumerate(features):
        if found[i] in (None, BUILDING) and str(tags.get("building_id", "")) in wholes:
            found[i] = PART
    return [kind or (UNMARKED if is_marked else BUILDING) for kind in found]


def _kind(tags: Tags) -> str | None:
    for kind, rule in RULES:
        if next(iter(rule)) in tags and all(_has(tags, *wanted) for wanted in rule.items()):
            return kind
    return None


def _has(tags: Tags, key: str, pattern: str) -> bool:
    return re.fullmatch(pattern, str(tags.get(key, "")).strip().lower(), re.DOTALL) is not None
