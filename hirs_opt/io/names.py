"""Name the rows of a register, whose own names may be missing or repeated."""

import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

from hirs_opt.errors import shown
from hirs_opt.io.headings import is_identifier, is_title
from hirs_opt.io.sheets import Record, Unreadable, as_text, cell_at


def choose(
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
