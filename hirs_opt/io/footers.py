"""Tell the totals and the prose at the end of a table from its data."""

import math
import re
from collections.abc import Collection
from typing import Any

from hirs_opt.errors import InputError, shown
from hirs_opt.io.delimited import TOP_ROWS
from hirs_opt.io.headings import CURRENCY
from hirs_opt.io.sheets import Record, Sheet, is_blank, is_number

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_NOTE = re.compile(
    r"[#*©†`]|(sources?|notes?) ?:|(exported|generated|printed|prepared|(last )?updated)\b",
    re.IGNORECASE,
)
_PROSE = re.compile(r".*(: |\w \w+\.$)|(\S+ ){4}")


def find_footer(
    sheet: Sheet, body: list[Record], columns: Collection[int], keep_labels: bool
) -> dict[int, str]:
    """The first words of each row of the footer, by its number. What could be data is not one.

    `columns` are those that hold values. With `keep_labels`, a row with none could be data.
    """

    def values(cells: list[Any]) -> dict[int, Any]:
        return {i: cells[i] for i in columns if i < len(cells) and not is_blank(cells[i])}

    footer = {}
    usual = values(body[0][1]) if body else {}
    for position in reversed(range(max(len(body) - TOP_ROWS, 1), len(body))):
        line, cells = body[position]
        filled = [str(cell) for cell in cells if not is_blank(cell)]
        label, given = filled[0], values(cells)
        is_note = _NOTE.match(label) and not any(map(is_number, given.values()))
        if _TOTAL.fullmatch(label):
            above = [values(row) for _, row in body[:position] if not _TOTAL.fullmatch(str(row[0]))]
            if len(given) >= len(usual) and not _adds_up(given, above):
                raise InputError(
                    f"{sheet.place(line)}: {shown(label)} looks like a row of totals. "
                    "Remove it, or rename it if it is data."
                )
        elif given:
            is_worded = is_note and not keep_labels and any(map(is_number, usual.values()))
            if not (is_worded or (len(filled) == 1 and (is_note or _PROSE.match(label)))):
                break
        else:
            last = next(p for p in reversed(range(position)) if not p or values(body[p][1]))
            is_apart = line - body[last][0] > position - last  # An empty row lies between.
            if keep_labels or not (usual and (is_apart or is_note or _PROSE.match(label))):
                continue
        footer[line] = label
    return dict(sorted(footer.items()))


def _adds_up(totals: dict[int, Any], rows: list[dict[int, Any]]) -> bool:
    """Whether each of `totals` is the sum or the mean of its column, over several `rows`."""

    def number(cell: Any) -> float:
        return float(re.sub(rf"(?i)\s|{CURRENCY}", "", str(cell)).replace(",", "."))

    try:
        sums = {i: sum(number(row.get(i, 0)) for row in rows) for i in totals}
        return len(rows) > 1 and any(
            all(math.isclose(number(totals[i]), sums[i] / count, rel_tol=1e-3) for i in totals)
            for count in (1, len(rows))
        )
    except ValueError:
        return False
