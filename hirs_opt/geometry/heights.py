"""Buildings' heights from their properties, and what to say where they give none."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.geometry.tags import Tags, key_of
from hirs_opt.io import headings, layers, units
from hirs_opt.ndarrays import Floats

LEVEL = 3.0
"""The metres of one storey."""
TALLEST = 1000.0
SET_HEIGHT = "Set building_height to choose that height."

_LEVELS = "levels"
_FEET = re.compile(r"""([\d.]+) ?(?:'|′|’|ft\.?|feet|foot)(?: ?([\d.]+) ?(?:"|″|”|in))?""")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:[,\s]\d{3})+(?!\d)")
_SEVERAL = re.compile(r";|(?<=\d) ?[-–] ?(?=\d)")
_STOREYS = re.compile(r"(levels|floors|stor(ey|ie)s)\W*$", re.IGNORECASE)
_LIKELY = re.compile(r"h(ei)?gh?t|haut|h(ö|oe|o)he|hoog|h[öø]jd|høyd|alt|kork|wysok|top|roof|^h\b")
_DIGITS = "0123456789., "
_SAMPLE = 50


class Source(NamedTuple):
    """A tag that may give a height, and the unit of its bare numbers."""

    key: str
    unit: str


_SOURCES = (
    *(Source(key, "m") for key in ("height", "building_height")),
    *(Source(key, _LEVELS) for key in ("building_levels", "levels", "num_floors")),
)


@dataclass(frozen=True, eq=False)
class Properties:
    """What a file says of its buildings. `tags` and `wholes` go by the number of the feature."""

    tags: dict[int, Tags]
    spellings: dict[str, str]
    """Each key as the file has it."""
    features: list[int]
    """That of each polygon."""
    wholes: dict[int, int]
    """The outline that each part replaces."""

    def heights(self, height_from: str | None) -> tuple[Floats, list[str]]:
        """Each polygon's metres, or NaN, and any doubts about them."""
        sources: Sequence[Source] = _SOURCES
        if height_from and self.features:
            own = self._source(height_from)
            sources = (own, *(source for source in sources if source.key != own.key))
        faults: list[str] = []
        found = {number: self._height(number, sources, faults) for number in self.tags}
        more = f", and likewise {len(faults) - 1:,} more" if len(faults) > 1 else ""
        notes = [f"{fault} is no height, and is not used{more}." for fault in faults[:1]]
        heirs = {
            part: found[whole]
            for part, whole in self.wholes.items()
            if math.isnan(found[part]) and not math.isnan(found[whole])
        }
        if heirs:
            notes.append(f"parts with no height take that of their outline: {len(heirs):,} do.")
        for key, unit in sources[bool(height_from) :]:
            name = self.spellings.get(key, key)
            if len(name) == layers.NAME_LENGTH < len(key):
                notes.append(f"{name!r} is taken for {key} cut short, and is read in {unit}.")
        found |= heirs
        return np.array([found[number] for number in self.features], dtype=float), notes

    def _source(self, heading: str) -> Source:
        """The property that `heading` names, with or without the unit that either one states."""
        stem, unit = headings.split_unit(heading.strip())
        stems = {key_of(headings.split_unit(name)[0]): key for key, name in self.spellings.items()}
        names = [key_of(n) for n in (heading, stem, heading[: layers.NAME_LENGTH])]
        key = next((name for name in names if name in self.spellings), stems.get(key_of(stem)))
        if key is None or not any(key in tags for tags in self.tags.values()):
            advice = self._advice(list(self.tags)) or "They have no other numeric property."
            raise InputError(f"no building has a value for {shown(heading)}. {advice}")
        stated = "" if key == key_of(stem) else headings.split_unit(self.spellings[key])[1]
        if unit and stated and unit != stated:
            raise InputError(f"{shown(self.spellings[key])} is not in {unit}. Name it as it is.")
        unit = unit or stated
        if _STOREYS.search(unit or heading):
            return Source(key, _LEVELS)
        if math.isnan(_metres(1, unit)):
            raise InputError(f"{shown(unit)} is not a unit of height. Use m, cm, ft or levels.")
        return Source(key, unit)

    def _height(self, number: int, sources: Sequence[Source], faults: list[str]) -> float:
        tags = self.tags[number]
        for key, unit in sources:
            if key not in tags:
                continue
            if unit == _LEVELS:
                roof = _metres(tags.get("roof_levels", 0))
                height = LEVEL * (_metres(tags[key]) + (roof if roof > 0 else 0))
            else:
                height = _metres(tags[key], unit)
            if 0 < height <= TALLEST:
                return height
            faults.append(f"feature {number}: {key} = {shown(tags[key])}")
        return math.nan

    def on_default(self, heights: Floats, default: float) -> list[str]:
        """A warning, if any of the polygons' `heights` is unknown."""
        count, total = len(self._lacking(heights)), len(set(self.features))
        verbs = ("have", "are") if count > 1 else ("has", "is")
        advice = self._advice(self._lacking(heights))
        text = (
            f"{count:,} of {total:,} buildings {verbs[0]} no height, and {verbs[1]} taken to be "
            f"{default:g} m high. {SET_HEIGHT} {advice}"
        )
        return [text.strip()] if count else []

    def _lacking(self, heights: Floats) -> list[int]:
        return np.unique(np.array(self.features)[np.isnan(heights)]).tolist()

    def _advice(self, numbers: list[int]) -> str:
        """Names the properties of these features that could be heights, the likeliest first."""
        keys = {key for number in numbers for key in self.tags[number]}
        names = [shown(self.spellings[key], 40) for key in self._numeric if key in keys]
        more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
        listed = ", ".join(names[:12]) + more
        return listed and f"If a property holds heights, name it in building_height_from: {listed}."

    @cached_property
    def _numeric(self) -> list[str]:
        samples: dict[str, list[float]] = {key: [] for key in self.spellings}
        for tags in self.tags.values():
            for key, value in tags.items():
                if value and key in samples and len(samples[key]) < _SAMPLE:
                    samples[key].append(_metres(value))
        found = []
        for key, values in samples.items():
            amounts = [value for value in values if value > 0]
            is_known = key in (*dict(_SOURCES), "roof_levels", "layer") or key.startswith("addr_")
            if is_known or headings.is_identifier(self.spellings[key]) or not amounts:
                continue
            # In feet or centimetres, a height is as large as an area or a year.
            if statistics.median(amounts) <= TALLEST or _LIKELY.search(key):
                found.append(key)
        return sorted(found, key=lambda key: not _LIKELY.search(key))


def _metres(value: object, unit: str = "") -> float:
    """A number in `unit`, "12,5 m", feet as in 40'6", or the largest of "3;4". Else NaN."""
    amounts = []
    try:
        pieces = [piece.strip() for piece in _SEVERAL.split(str(value)[:100].lower())]
        if len(pieces) > 1:  # As in "30-40 ft".
            unit = pieces[-1].lstrip(_DIGITS) or unit
        for piece in pieces:
            text = piece if piece.strip(_DIGITS + "e+-") else f"{piece} {unit}".strip()
            whole = _GROUPED.sub(lambda match: re.sub(r"\D", "", match[0]), text)
            if feet := _FEET.fullmatch(whole.replace(",", ".")):
                amounts.append(0.3048 * (float(feet[1]) + float(feet[2] or 0) / 12))
            else:
                amounts.append(units.length(re.sub(r"met(er|re)s?", "m", text.replace(",", "."))))
    except (InputError, ValueError):
        return math.nan
    return max(amounts)
