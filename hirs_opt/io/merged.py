"""Read a workbook's merged cells as they look: the file keeps a value in the first one only."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection
from typing import Any

from hirs_opt.io.headings import Vocabulary, split_unit, unit_of
from hirs_opt.io.sheets import (
    Merge,
    Record,
    Sheet,
    cell_at,
    check_size,
    has_any,
    is_blank,
    is_number,
)

_TIERS = 3
"""The most rows that a header takes: a group, a name and a unit."""


def header_and_body(
    sheet: Sheet, start: int, vocabulary: Vocabulary
) -> tuple[int, list[Any], list[Record]]:
    """The header's number, the header and the rows below. A merge may join several rows."""
    line, header = sheet.records[start]
    if not sheet.merges:
        return line, header, sheet.records[start + 1 :]
    rows = dict(sheet.records)
    data = (n for n, cells in sheet.records[start + 1 :] if any(map(is_number, cells)))
    end = min(next(data, line + _TIERS), line + _TIERS)  # A margin may be merged beside the data.
    tall = [merge for merge in sheet.merges if merge.top <= line <= merge.bottom < end]
    top = min((merge.top for merge in tall), default=line)
    bottom = max((merge.bottom for merge in tall), default=line)
    filled = [index for index, cell in enumerate(header) if not is_blank(cell)]
    groups = [merge for merge in sheet.merges if merge.left < merge.right]
    # A title is merged over all the headings, and a group such as "Position" over only some.
    if top == bottom and any(
        merge.bottom == line - 1 and (merge.left > filled[0] or merge.right < filled[-1])
        for merge in groups
    ):
        top -= 1
    below = rows.get(line + 1, [])
    if bottom == line and any(merge.top == line for merge in groups):
        is_headings = any(map(vocabulary.read, below)) and not any(map(is_number, below))
        bottom += is_headings
    tiers = {n: list(cells) for n, cells in sheet.records if top <= n <= bottom}
    width = max(map(len, tiers.values()))
    for merge in groups:
        if merge.top in tiers and merge.bottom < bottom:
            span = range(merge.left, min(merge.right + 1, width))
            _fill(tiers[merge.top], span, cell_at(rows[merge.top], merge.left))
    header = [""] * width
    for tier in reversed(tiers.values()):
        header = [_joined(cell_at(tier, i), own, vocabulary) for i, own in enumerate(header)]
    return line, header, [record for record in sheet.records if record[0] > bottom]


def _joined(upper: Any, lower: Any, vocabulary: Vocabulary) -> Any:
    """One heading from two, as "Facing" over "x", "Position (km)" over "x" or "Height" over "m"."""
    if is_blank(upper) or is_blank(lower):
        return lower if is_blank(upper) else upper
    if (bare := str(lower).strip("()[] ")) and unit_of(bare) is not None:
        return f"{upper} ({bare})"
    group, unit = split_unit(str(upper))
    is_passed_on = unit and unit_of(unit) and not split_unit(str(lower))[1]
    own = f"{lower} ({unit})" if is_passed_on else lower
    both = f"{group} {own}"
    return own if vocabulary.read(own) and not vocabulary.read(both) else both


def spread(sheet: Sheet, body: list[Record], columns: Collection[int]) -> None:
    """Give each merged cell's value to the rows that it covers, and a number to its columns too.

    A row with nothing of its own in `columns` only continues the one above.
    """
    if not (sheet.merges and body):
        return
    own = [record for record in body if has_any(record[1], columns)]
    lines, rows, work = [line for line, _ in own], dict(body), 0
    for merge in sheet.merges:
        value = cell_at(rows.get(merge.top, []), merge.left)
        span = [i for i in columns if merge.left <= i <= merge.right]
        if is_blank(value) or not span:
            continue
        if _is_text_across(merge, value):
            span = [i for i in span if i == merge.left]
        covered = own[bisect_left(lines, merge.top) : bisect_right(lines, merge.bottom)]
        check_size(work := work + len(covered))
        for _, cells in covered:
            _fill(cells, span, value)


def _is_text_across(merge: Merge, value: Any) -> bool:
    """Whether cells are merged only to make room for words, as in a footer."""
    return merge.left < merge.right and not is_number(str(value).split()[0])


def _fill(cells: list[Any], span: Collection[int], value: Any) -> None:
    cells += [""] * (max(span, default=0) + 1 - len(cells))
    for index in span:
        cells[index] = value
