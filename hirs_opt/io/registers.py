"""Tables of places that were made for other ends: registers of masts, lamp posts or stops."""

import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

from hirs_opt.errors import shown
from hirs_opt.io.headings import Heading, Vocabulary, is_identifier, is_remark, is_title
from hirs_opt.io.sheets import Record, Sheet, Unreadable, as_text, cell_at, has_any, is_blank

_SAME_PLACE = {"x": "longitude", "y": "latitude", "longitude": "x", "latitude": "y"}
_GTFS_UNPLACED = ("3", "4", "3.0", "4.0")
"""The location types that need no position: a node within a station, and a boarding area."""


def given(header: Sequence[Any], keys: Collection[str]) -> set[str]:
    """The `keys` that a table has, and those that it gives in another way."""
    found = {*keys, *(_SAME_PLACE[key] for key in keys if key in _SAME_PLACE)}
    if "position" in keys:
        found |= {*_SAME_PLACE, "z"}
    if "facing" in keys or "facing_x" in keys:
        found |= {"facing", "facing_x", "facing_y"}
    if any(is_identifier(cell) or is_title(cell) for cell in header):
        found.add("name")
    return found


def without_nodes(
    sheet: Sheet, header: list[Any], body: list[Record], vocabulary: Vocabulary, notes: list[str]
) -> list[Record]:
    """`body` less the rows of a GTFS feed that rightly have no position."""
    if "location_type" not in header:
        return body
    kind, keys = header.index("location_type"), map(vocabulary.read, header)
    axes = [i for i, heading in enumerate(keys) if heading and heading.key in _SAME_PLACE]
    nodes = {
        line
        for line, cells in body
        if as_text(cell_at(cells, kind)) in _GTFS_UNPLACED and not has_any(cells, axes)
    }
    if nodes:
        sheet.is_free_form = False  # A feed has no footer, and these gaps must not suggest one.
        more = f", and likewise {len(nodes) - 1:,} more" if len(nodes) > 1 else ""
        notes.append(
            f"{sheet.place(min(nodes))} is left out as a GTFS node or boarding area with no "
            f"position{more}."
        )
    return [record for record in body if record[0] not in nodes]


def on_idle_rows(
    sheet: Sheet, header: list[Any], body: list[Record], columns: Collection[int]
) -> list[str]:
    """A note on the rows that have an entry, but none in the `columns` that are read."""
    others = [i for i, cell in enumerate(header) if not (is_blank(cell) or is_remark(cell))]
    idle = [line for line, cells in body if not has_any(cells, columns) and has_any(cells, others)]
    more = f", and likewise {len(idle) - 1:,} more" if len(idle) > 1 else ""
    return [f"{sheet.place(line)} has no position, and is left out{more}." for line in idle[:1]]


def name_rows(header: list[Any], body: list[Record], headings: dict[int, Heading]) -> str:
    """Put a column that names each row among `headings`, or none, and say so if that is news."""
    own = next((index for index, heading in headings.items() if heading.key == "name"), None)
    if own is not None and all(
        is_blank(cell) or is_remark(cell) or (i in headings and cell == headings[i].key)
        for i, cell in enumerate(header)
    ):
        return ""  # It was written for this package, so a repeated name is a slip to be told of.
    rows = [record for record in body if has_any(record[1], headings)]
    index, note = _choose(header, rows, own, headings)
    if index != own and own is not None:
        del headings[own]
    if index != own and index is not None:
        headings[index] = Heading("name", "", 1)
        body[:] = rows
    return note


def _choose(
    header: Sequence[Any], body: Sequence[Record], own: int | None, taken: Collection[int]
) -> tuple[int | None, str]:
    """The column that names each row once, or None for the rows' numbers, and a note on why.

    `own` is the column of names, if there is one, and `taken` are those that have a meaning.
    """
    fault = "no column is headed 'name'"
    if own is not None:
        if not (lack := _fault(body, own)):
            return own, ""
        fault = f"{shown(header[own])} {lack}"
    spare = [index for index in range(len(header)) if index not in taken]
    for is_apt in (is_title, is_identifier):
        for index in spare:
            if is_apt(header[index]) and not _fault(body, index):
                return index, f"{fault}, so names come from {shown(header[index])}."
    return None, f"{fault}, so the names are the row numbers, counted from 1."


def _fault(body: Sequence[Record], index: int) -> str:
    seen = set()
    for _, cells in body:
        name = as_text(cell_at(cells, index))
        if not isinstance(name, str) or isinstance(name, Unreadable) or not name.strip():
            return "lacks some names"
        if (name := unicodedata.normalize("NFC", name.strip())) in seen:
            return f"repeats {shown(name, 30)}"
        seen.add(name)
    return ""
