"""Read tables as people keep them, and write CSV that is safe to open in a spreadsheet."""

import math
import numbers
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

from hirs_opt.errors import InputError, shown
from hirs_opt.io import files, merged, numerals, registers, sheets
from hirs_opt.io.delimited import TOP_ROWS
from hirs_opt.io.footers import find_footer
from hirs_opt.io.headings import (
    REMARKS,
    Heading,
    Vocabulary,
    is_remark,
    unit_of,
)
from hirs_opt.io.sheets import Record, Sheet, cell_at, is_blank, is_number
from hirs_opt.io.units import named
from hirs_opt.legible import Message

__all__ = ["REMARKS", "Row", "Rows", "csv_lines", "read_table", "write_table"]

_FORMULA = re.compile(r"['\s]*[-=+@]|'*[\t\r]")


class Row(NamedTuple):
    """A row's number, its cells by key, and its place for a message. Empty cells are left out."""

    line: int
    cells: dict[str, Any]
    place: str


class Rows(list[Row]):
    """A table's rows, what the user should know of how they were read, and the file's own `crs`."""

    warnings: tuple[str, ...] = ()
    crs: str | None = None


def read_table(
    source: Any,
    columns: Collection[str],
    *,
    text: Collection[str] = ("name",),
    sheet: str = "",
    symbols: Mapping[str, str] | None = None,
    keep_labels: bool = False,
    refused: Collection[str] = (),
    is_register: bool = False,
) -> Rows:
    """The rows of a CSV file, workbook, file of points or DataFrame, as `docs/tables.md` describes.

    `columns` are the keys, of which `text` hold no numbers. A bare number takes its heading's unit.
    `sheet` is the preferred sheet of a workbook, and `symbols` leads from a symbol to its key.
    With `keep_labels`, a row that holds only text is kept, even if it looks like a footer.
    No hint names a `refused` key. The rows of a register are places, and each gets a name.
    """
    vocabulary = Vocabulary(columns, symbols, refused)
    is_frame = hasattr(source, "notna")
    name = (sheet or "table") if is_frame else str(source)
    found = (
        [sheets.frame_sheet(source)] if is_frame else sheets.read_sheets(source, vocabulary, sheet)
    )
    notes: list[str] = []
    with named(name):
        table, start = _choose(found, vocabulary, sheet, notes)
        line, header, body = merged.header_and_body(table, start, vocabulary)
        if is_register:
            body = registers.without_nodes(table, header, body, vocabulary, notes)
        with named(table.place(line)) if table.is_free_form else nullcontext():
            headings = _headings(header, body, vocabulary, is_register)
        merged.spread(table, body, headings)
        if table.is_free_form:
            body = _under_units(body, headings, text)
        valued = {i: heading.key for i, heading in headings.items() if heading.key not in text}
        if table.is_free_form:
            footer = find_footer(table, body, valued, keep_labels)
            body = [record for record in body if record[0] not in footer]
            for line, label in list(footer.items())[:1]:
                more = f", with {len(footer) - 1} more below it" if len(footer) > 1 else ""
                notes.append(f"{table.place(line)}: {shown(label)} is left out as a footer{more}.")
        numerals.resolve(table, body, valued)
        notes += registers.on_idle_rows(table, header, body, headings) if is_register else []
        renamed = registers.name_rows(header, body, headings) if is_register else ""
        rows = Rows(_row(table, record, header, headings, text) for record in body)
        rows[:] = [row for row in rows if row.cells]
        if not rows:
            raise InputError("there are no rows under the header. Add some.")
    if renamed and all(heading.key != "name" for heading in headings.values()):
        for number, row in enumerate(rows, 1):
            row.cells["name"] = str(number)
    notes += _on_unused(header, body, headings, vocabulary, renamed)
    _attach_units(rows, {h.key: h.unit for h in headings.values() if h.unit and h.key not in text})
    if keep_labels and (bare := [row for row in rows if row.cells.keys() <= set(text)]):
        others = f" So do {len(bare) - 1:,} more rows." if len(bare) > 1 else ""
        notes.append(
            f"{bare[0].place}: {shown(next(iter(bare[0].cells.values())))} sets no key, so it "
            f"takes every default.{others} Remove it if it is a footer."
        )
    rows.warnings = tuple(map(Message, [*table.warnings, *(f"{name}: {n}" for n in notes)]))
    rows.crs = table.crs
    return rows


def _choose(
    found: list[Sheet], vocabulary: Vocabulary, wanted: str, notes: list[str]
) -> tuple[Sheet, int]:
    """The sheet with the table, and the index of its header: the row that names the most keys."""
    found = [s for s in found if s.title.strip().lower() in (wanted, wanted[:-1])] or found
    tables = []
    for sheet in found:
        top = sheet.records[: TOP_ROWS if sheet.is_free_form else 1]
        keys = [sheets.known_keys(cells, vocabulary) for _, cells in top]
        if any(keys):
            tables.append((max(keys), sheet, keys.index(max(keys))))
    if not tables:
        for sheet in found[:1]:
            for cell in sheet.records[0][1][:100] if sheet.records else ():
                vocabulary.refuse_near_miss(cell)
        raise InputError(
            f"there is no header row. Add one that names the columns, such as "
            f"{', '.join(vocabulary.keys[:3])}, with commas, semicolons or tabs between them."
        )
    _, sheet, start = max(tables, key=lambda table: (min(table[0], 2), -found.index(table[1])))
    if len(tables) > 1:
        remedy = f" To read another, name it {wanted!r}." if wanted else ""
        notes.append(f"{len(tables)} sheets hold tables, and {shown(sheet.title)} is read.{remedy}")
    for line, cells in sheet.records[:start]:
        if sum(map(is_number, cells)) > 1:
            raise InputError(f"{sheet.place(line)} has data above the header. Move it below.")
    return sheet, start


def _headings(
    header: list[Any], body: list[Record], vocabulary: Vocabulary, is_register: bool
) -> dict[int, Heading]:
    """What each column that is read means, by its index."""
    if len(header) > 1000 and not all(map(is_blank, header[1000:])):
        raise InputError("there are over 1,000 columns. Keep those you need.")
    claims: dict[str, list[tuple[int, Heading]]] = {}
    for index, cell in enumerate(header):
        if not is_remark(cell) and (heading := vocabulary.read(cell)):
            claims.setdefault(heading.key, []).append((index, heading))
    chosen = dict(_settle(rivals, header, body) for rivals in claims.values())
    claimed = {index for rivals in claims.values() for index, _ in rivals}
    present = registers.given(header, claims) if is_register else claims
    for index, cell in enumerate(header):
        if not (index in claimed or is_blank(cell) or is_remark(cell)):
            vocabulary.refuse_near_miss(cell, present)
    return chosen


def _on_unused(
    header: list[Any],
    body: list[Record],
    headings: dict[int, Heading],
    vocabulary: Vocabulary,
    renamed: str,
) -> list[str]:
    """Notes on the columns that are not read, and on the one that gives the names."""
    notes = [renamed] if renamed else []
    if is_blank(header[0]) and any(not is_blank(cells[0]) for _, cells in body):
        notes.append("the first column has no heading, and is not used.")  # As pandas writes it.
    unused = [c for i, c in enumerate(header) if not (i in headings or is_blank(c) or is_remark(c))]
    if unused:
        listed = ", ".join(shown(cell, 30) for cell in unused[:8])
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        subject = "columns {} are" if len(unused) > 1 else "column {} is"
        notes.append(f"the {subject.format(listed + more)} not used.")
        if not renamed and any(h and h.key == "name" for h in map(vocabulary.read, unused)):
            source = next(index for index, heading in headings.items() if heading.key == "name")
            notes[-1] += f" Names come from {shown(header[source])}."
    return notes


def _settle(
    rivals: list[tuple[int, Heading]], header: list[Any], body: list[Record]
) -> tuple[int, Heading]:
    """The one column to read, of those that mean the same key."""
    rivals = sorted(rivals, key=lambda rival: rival[1].rank)
    if len(rivals) == 1:
        return rivals[0]
    (first, best), (second, other) = rivals[:2]
    if str(header[first]).lower() == str(header[second]).lower():
        raise InputError(f"the column {best.key!r} appears twice. Keep one.")
    if best.key == "name":  # Stops share names, and many have none, but each has its own ID.
        full = [cells for _, cells in body if sum(not is_blank(cell) for cell in cells) > 2]
        for index, heading in rivals:
            given = [str(cell_at(cells, index)) for cells in full]
            if all(given) and len(set(given)) == len(given):
                return index, heading
    elif best.rank or not other.rank:
        raise InputError(
            f"{best.key} is given twice, as {shown(header[first])} and {shown(header[second])}. "
            "Keep one."
        )
    return first, best


def _under_units(
    body: list[Record], headings: dict[int, Heading], text: Collection[str]
) -> list[Record]:
    """`body` less a first row that holds only units, which go to the `headings`."""
    cells = body[0][1] if body else []
    given = {i: cells[i] for i in headings if i < len(cells) and not is_blank(cells[i])}
    units = {i: unit_of(str(cell).strip("()[] ")) for i, cell in given.items()}
    is_dimension = any(unit and headings[i].key not in text for i, unit in units.items())
    is_unnamed = given and all(headings[i].key not in text for i in given)  # Such as "-,-,$".
    if not (is_dimension or is_unnamed) or any(
        u is None or headings[i].unit not in ("", u) for i, u in units.items()
    ):
        return body
    headings.update({i: headings[i]._replace(unit=unit) for i, unit in units.items() if unit})
    return body[1:]


def _row(
    sheet: Sheet,
    record: Record,
    header: list[Any],
    headings: dict[int, Heading],
    text: Collection[str],
) -> Row:
    place, found = sheet.place(record[0]), {}
    for index, cell in enumerate(record[1]):
        if is_blank(cell):
            continue
        if index not in headings:
            if index >= len(header) or (index and is_blank(header[index])):
                raise InputError(
                    f"{place}: {shown(cell)} is in column {index + 1}, which has no header. "
                    "Name or remove the column, or quote a cell that holds the delimiter."
                )
            continue
        key = headings[index].key
        if isinstance(cell, sheets.Unreadable):
            raise InputError(f"{place}: {key}: {cell}")
        if key in text and not isinstance(cell, str):
            cell = sheets.as_text(cell)
        elif isinstance(cell, str) and cell[0] == "'" and _FORMULA.match(cell[1:]):
            cell = cell[1:]
        found[key] = cell
    return Row(record[0], found, place)


def _attach_units(rows: list[Row], units: Mapping[str, str]) -> None:
    for key, unit in units.items():
        for row in rows:
            if is_number(row.cells.get(key)):
                row.cells[key] = f"{row.cells[key]} {unit}"


def csv_lines(rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Each row as a line of CSV. Numbers are bare and exact; None and NaN are empty.

    Text is quoted, and gets a leading apostrophe where a spreadsheet would run it as a formula.
    `read_table` takes that apostrophe off again.
    """
    return (",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, numbers.Real) and not hasattr(value, "text"):  # A Power keeps its unit.
        return str(value)
    text = str(value)
    guard = "'" if _FORMULA.match(text) else ""
    return '"' + guard + text.replace('"', '""') + '"'


def write_table(
    path: files.FilePath,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    overwrite: bool = False,
) -> None:
    """Write `csv_lines` atomically, in UTF-8."""
    with (
        files.atomic(path, overwrite=overwrite) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        file.writelines(csv_lines([header]))
        file.writelines(csv_lines(rows))
