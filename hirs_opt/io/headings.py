"""Which key a table's heading means, and in what unit: "Easting (m)" is `x`, in metres."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from hirs_opt.errors import InputError, shown

REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
"""Headings that are passed over without a warning."""

_THINGS = ("site", "user", "case", "stop", "station", "place", "point", "location", "scenario")
_ALIASES = {
    "name": (
        *(f"{thing}_name" for thing in _THINGS),
        *("label", "id"),
        *(f"{thing}_id" for thing in _THINGS),
        *_THINGS,
    ),
    "x": ("easting", "east", "x_coordinate", "x_coord", "position_x", "pos_x", "point_x"),
    "y": ("northing", "north", "y_coordinate", "y_coord", "position_y", "pos_y", "point_y"),
    "z": (
        *("height", "height_above_ground", "height_agl", "mounting_height", "antenna_height"),
        *("z_coordinate", "z_coord", "position_z", "pos_z", "point_z"),
    ),
    "latitude": ("lat", "stop_lat"),
    "longitude": ("lon", "long", "lng", "stop_lon"),
    "tx_power": ("transmit_power",),
}
# Each may or may not be the key, such as a height above the sea, so only the user can say.
_DOUBTFUL = {"elevation": "z", "altitude": "z", "elev": "z", "alt": "z"}
_DOUBTFUL |= {"price": "opening_cost", "cost": "opening_cost"}
_QUANTITIES = {"cost", "power", "distance", "noise", "gain", "exponent", "alpha", "facing"}
_QUANTITIES |= {"antennas", "bits", "elements", "capacity"}

_TITLE = re.compile(r"\b(\w*name|namn|naam|navn|nimi|nome?|nombre|nazwa|label|title)s?\b")
_IDENTIFIER = re.compile(
    r"\b([fgou]|uu|gu|object|global|feature|asset|cell|osm|site|mast|pole|unit)?id\b"
    r"|\b(identifier|ref|reference|code|key|serial|number|num|no|nr|index|cell|e?ci|tunnus)$"
)

CURRENCY = r"[€$£¥₹₩]|euros?|eur|usd|gbp|chf|jpy|cny|rmb|inr|sek|nok|dkk|pln|czk|cad|aud|kr|zł"
_SPELLINGS = {
    "m": r"(m|met(er|re)s?)(,? (agl|above ground( level)?))?",
    "km": r"km|kilomet(er|re)s?",
    "cm": "cm",
    "mm": "mm",
    "ft": r"(ft|feet|foot)(,? (agl|above ground( level)?))?",
    "deg": r"(°|deg|(decimal )?degrees?|dd) ?[ne]?",
    "dBm": "dbm",
    "dBW": "dbw",
    "dBi": "dbi",
    "dB": "db",
    "W": "w|watts?",
    "GHz": "ghz",
    "MHz": "(?-i:MHz|MHZ|mhz)",
    "kHz": "khz",
    "Hz": "hz",
    "mW": "(?-i:mW)|milliwatts?",
    "": f"-|{CURRENCY}"
    r"|linear|count|optional|required|wgs ?-?84|agl|above ground|bit/s/hz|bps/hz",
}
_BRACKETED = re.compile(r"(.+?)[ _]?[(\[] ?(.*?) ?[)\]][ *:]*")
_SUFFIXED = re.compile(r"(.+?)(?: in |[ _,/]+)([^ _,/]+)")


class Heading(NamedTuple):
    """A column's key, and the unit ("" if none) of its bare numbers."""

    key: str
    unit: str
    rank: int
    """0 for the key itself, and higher for each less certain name for it."""


def unit_of(text: str) -> str | None:
    """The usual symbol for a unit, "" for a remark that changes no number, or else None."""
    found = (unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, text, re.IGNORECASE))
    return next(found, None)


def split_unit(text: str) -> tuple[str, str]:
    """The name and the unit, or "", of a heading such as "top (ft)" or "roof_height_ft"."""
    if match := _BRACKETED.fullmatch(text):
        # An unknown unit goes onto the cells as it is, where the key's own reader refuses it.
        unit = unit_of(match[2])
        return match[1], match[2] if unit is None else unit
    if (match := _SUFFIXED.fullmatch(text)) and (unit := unit_of(match[2])) is not None:
        return match[1], unit
    return text, ""


def _tidy(heading: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(heading)[:200]).split())


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _letters(text: str) -> str:
    return "".join(_words(text))


def is_remark(heading: object) -> bool:
    return _letters(_tidy(heading)) in REMARKS


def is_title(heading: object) -> bool:
    """Whether `heading` could be that of names, in English or a neighbouring language."""
    return _TITLE.search(_phrase(heading)) is not None


def is_identifier(heading: object) -> bool:
    """Whether `heading` is one such as FID, "Asset no." or "cellId"."""
    return _IDENTIFIER.search(_phrase(heading)) is not None


def _phrase(heading: object) -> str:
    return " ".join(_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _tidy(heading))))


class Vocabulary:
    """The `keys` that one kind of table takes. `symbols` leads from the paper's symbols to them.

    The `refused` keys are read only to be refused with a reason, so no hint names them.
    """

    def __init__(
        self,
        keys: Collection[str],
        symbols: Mapping[str, str] | None = None,
        refused: Collection[str] = (),
    ) -> None:
        self.keys = tuple(key for key in keys if key not in refused)
        self._names = {key: (key, 0) for key in keys}
        for key in keys:
            for rank, alias in enumerate(_ALIASES.get(key, ()), 1):
                self._names.setdefault(alias, (key, rank))
        self._spelt = {_letters(name): meant for name, meant in self._names.items()}
        self._doubtful = {_letters(s): key for s, key in {**_DOUBTFUL, **(symbols or {})}.items()}

    def read(self, heading: object) -> Heading | None:
        """What `heading` means, whatever its case and spacing, or None if it is no key."""
        text = _tidy(heading)
        readings = [(text, ""), split_unit(text)]
        if _BRACKETED.fullmatch(text):  # Brackets mark a unit, where a suffix may be part of a key.
            readings.reverse()
        for name, unit in readings:
            if meant := self._spelt.get(_letters(name)):
                return Heading(meant[0], unit, meant[1])
        return None

    def unclipped(self, heading: str, length: int) -> str:
        """The one key that a format would cut to `heading`, at `length` letters; or `heading`."""
        names = [name for name in self._names if name[:length] == heading.lower()]
        is_cut = len(heading) == length and not (heading.endswith("_") or self.read(heading))
        return names[0] if is_cut and len({self._names[n][0] for n in names}) == 1 else heading

    def refuse_near_miss(self, heading: object, present: Collection[str] = ()) -> None:
        """Refuse a heading that was probably meant for a key that the table lacks."""
        text = _tidy(heading)
        stem, unit = split_unit(text)
        if unit or _BRACKETED.fullmatch(text):
            text = stem
        scores = {name: _likeness(_words(text), name.split("_")) for name in self._names}
        ranked = sorted(filter(scores.get, scores), key=scores.__getitem__, reverse=True)
        meant = [self._doubtful.get(_letters(text), ""), *(self._names[n][0] for n in ranked)]
        meant = [key for key in meant if key in self.keys]
        # A bare "Power" fits several keys equally, and any other heading has one best meaning.
        fitting = meant if _letters(text) in _QUANTITIES - self._doubtful.keys() else meant[:1]
        if fitting and not any(key in present for key in fitting):
            gloss = ", the height above ground" if fitting[0] == "z" else ""
            raise InputError(
                f"Unknown column {shown(heading)}. Did you mean {fitting[0]!r}{gloss}? "
                "If not, remove the column or head it 'notes'."
            )


def _likeness(given: Sequence[str], known: Sequence[str]) -> float:
    """Above 0 if the words `given` look like a slip for, or a short or long form of, `known`."""
    a, b = "".join(given), "".join(known)
    if len(a) < 3 or len(b) < 4 or b in (*_THINGS, "east", "north", "long", "from", "label"):
        return 0.0
    ratio = difflib.SequenceMatcher(None, a, b).ratio()
    is_slip = ratio >= (0.8 if a[0] == b[0] else 0.85) or (ratio >= 0.75 and sorted(a) == sorted(b))
    if known[-1] in ("name", "id"):  # "Owner name" and "Zone ID" are other things.
        return ratio * (is_slip and ratio >= 0.75 + 0.1 * (len(known) > 1))
    is_short = set(given) <= set(known) and (len(given) > 1 or a in _QUANTITIES)
    is_long = set(known) <= set(given)
    is_clipped = len(given) == len(known) > 1 and all(map(str.startswith, known, given))
    return ratio * (is_slip or is_short or is_long or is_clipped)
