"""Read CSV as spreadsheets save it, and write CSV that is safe to open in one."""

import csv
import io
import math
import numbers
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files
from hirs_opt.io.units import named

_DELIMITERS = ";\t,|"  # A table of one column fits them all, and must not be cut at "1,5".
_TITLE_ROWS = 50
REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_DECLARED = re.compile(r'\A"?sep=.?"?$', re.IGNORECASE | re.MULTILINE)
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
_DECIMAL = re.compile(r"[-+−–]?\s?([0-9]*([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?(?:\s*[^\s0-9.,]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMULA = re.compile(r"['\s]*[-=+@]|'*[\t\r]")


class Row(NamedTuple):
    """A row's first line in the file, and its cells by column. Empty cells are left out."""

    line: int
    cells: dict[str, str]


def read_table(
    path: files.FilePath, columns: Collection[str], *, text: Collection[str] = ("name",)
) -> list[Row]:
    """The rows under the header, whose every name must be among `columns`.

    A column of notes is passed over. Decimal commas become points, except in the `text` columns.
    """
    content = _DECLARED.sub("", files.read_text(path).translate(_INVISIBLE))
    with named(str(path)):
        delimiter, start = _find_header(content, columns)
        records = list(_records(content, delimiter))
        for line, cells in records[:start]:
            if sum(bool(re.fullmatch(r"[-+]?[0-9.,]+", cell)) for cell in cells) > 1:
                raise InputError(f"line {line} has data above the header. Move it below.")
        with named(f"line {records[start][0]}"):
            header = _header(records[start][1], columns)
        rows = [_row(line, cells, header) for line, cells in records[start + 1 :]]
        rows = [row for row in rows if row.cells]
        if not rows:
            raise InputError("there are no rows under the header. Add some.")
        if _TOTAL.fullmatch(label := next(iter(rows[-1].cells.values()))):
            raise InputError(
                f"line {rows[-1].line}: {shown(label)} looks like a row of totals. "
                "Remove it, or rename it if it is data."
            )
        _resolve_decimals(rows, text, usual="," if delimiter == ";" and len(header) > 1 else ".")
    return rows


def _records(content: str, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its first line."""
    if strict:  # Padding after a closing quote is harmless, but the strict reader refuses it.
        content = re.sub(rf'(?<=[^"{delimiter}\s]") +(?=[{delimiter}\n]|\Z)', "", content)
    source = io.StringIO(content)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {line} cannot be read: {error}. Check its quotes.") from None


def _column(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.lower())


def _find_header(content: str, columns: Collection[str]) -> tuple[str, int]:
    """The delimiter and the row that show the most known columns."""
    known = {
        (delimiter, index): len({_column(cell) for cell in cells}.intersection(columns))
        for delimiter in _DELIMITERS
        for index, (_, cells) in enumerate(islice(_records(content, delimiter, False), _TITLE_ROWS))
    }
    if not any(known.values()):
        raise InputError(
            f"there is no header row. Add one that names the columns, such as "
            f"{', '.join(islice(columns, 3))}, with commas, semicolons or tabs between them."
        )
    return max(known, key=known.__getitem__)


def _header(cells: list[str], columns: Collection[str]) -> list[str]:
    header = [_column(cell) for cell in cells]
    for cell, column in zip(cells, header, strict=True):
        if column and column not in columns and column not in REMARKS:
            raise unknown("column", cell, columns)
        if column and header.count(column) > 1:
            raise InputError(f"the column {column!r} appears twice. Keep one.")
    return header


def _row(line: int, cells: list[str], header: list[str]) -> Row:
    found = {}
    for index, cell in enumerate(cells):
        if not cell or (index < len(header) and header[index] in REMARKS):
            continue
        if index >= len(header) or not header[index]:
            raise InputError(
                f"line {line}: {shown(cell)} is in column {index + 1}, which has no header. "
                "Name or remove the column, or quote a cell that holds the delimiter."
            )
        found[header[index]] = cell[1:] if cell[0] == "'" and _FORMULA.match(cell[1:]) else cell
    return Row(line, found)


def _resolve_decimals(rows: list[Row], text: Collection[str], usual: str) -> None:
    """1,500 and 1.500 take the decimal mark of the table's other numbers, or the `usual` one."""
    decimals = [
        (row, column, match)
        for row in rows
        for column, cell in row.cells.items()
        if column not in text and len(cell) < 100 and (match := _DECIMAL.fullmatch(cell))
    ]
    marks = {match[2] for _, _, match in decimals if not _THOUSANDS.fullmatch(match[1])} or {usual}
    for row, column, match in decimals:
        if _THOUSANDS.fullmatch(match[1]) and marks != {match[2]}:
            raise InputError(
                f"line {row.line}: {column}: {shown(match[0])} is ambiguous, as {match[2]!r} could "
                "mark decimals or thousands. Use one decimal mark, and no thousands separator."
            )
        row.cells[column] = match[0].replace(",", ".")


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
