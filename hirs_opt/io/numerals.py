"""Numbers as a table's author writes them: with decimal commas, in groups of three, or as money."""

import re
from collections.abc import Mapping
from typing import Any

from hirs_opt.errors import InputError, shown
from hirs_opt.io.headings import CURRENCY
from hirs_opt.io.sheets import Record, Sheet, cell_at

_DECIMAL = re.compile(r"[-+−–]?\s?([0-9]*([.,])[0-9]+)(?:[eE][-+]?[0-9]+)?(?:\s*[^\s0-9.,]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+−–]?[1-9][0-9]{0,2}([\s'’.,])[0-9]{3}(?:\1[0-9]{3})*(?!\1)(?:[.,][0-9]+)?(?:\s*[^\s0-9.,]+)?"
)
_MONEY = re.compile(
    rf"(?:({CURRENCY}) ?)?([0-9][0-9\s'’.,]*?)(?:[.,]-)?\s?({CURRENCY})?", re.IGNORECASE
)
_CODES = {"€": "eur", "euro": "eur", "euros": "eur", "$": "usd", "£": "gbp"}

Cell = tuple[int, str, list[Any], int]
"""Its row's number, its key, and its row's cells with its index among them."""


def resolve(sheet: Sheet, body: list[Record], keys: Mapping[int, str]) -> None:
    """Rewrite the numbers in the columns `keys` with a decimal point, and nothing else.

    1,500 and 1.500 take the decimal mark of the table's other numbers, or else the sheet's.
    """
    texts = [
        (line, key, cells, index)
        for line, cells in body
        for index, key in keys.items()
        if isinstance(cell := cell_at(cells, index), str) and 0 < len(cell) < 100
    ]
    money = _take_currency(sheet, texts)
    decimals = []
    for line, key, cells, index in texts:
        if (match := _GROUPED.fullmatch(cells[index])) and not _DECIMAL.fullmatch(match[0]):
            cells[index] = re.sub(rf"{re.escape(match[1])}(?=[0-9])", "", match[0])
        if match := _DECIMAL.fullmatch(cells[index]):
            decimals.append((line, key, cells, index, match))
    marks = {match[2] for *_, match in decimals if not _THOUSANDS.fullmatch(match[1])}
    marks = marks or {sheet.decimal_mark}
    for line, key, cells, index, match in decimals:
        is_money, point = (line, index) in money, "."
        if _THOUSANDS.fullmatch(match[1]) and (is_money or marks != {match[2]}):
            if not is_money or match[2] in marks:  # Money seldom has three decimals.
                raise InputError(
                    f"{sheet.place(line)}: {key}: {shown(match[0])} is ambiguous, as {match[2]!r} "
                    "could mark decimals or thousands. Use one decimal mark, and no thousands "
                    "separator."
                )
            point = ""
        if point != match[2]:
            cells[index] = match[0].replace(match[2], point)


def _take_currency(sheet: Sheet, texts: list[Cell]) -> set[tuple[int, int]]:
    """Take the currency off each amount of money, and return their rows' numbers and columns."""
    found, first = set(), ""
    for line, key, cells, index in texts:
        match = key.endswith(("cost", "budget")) and _MONEY.fullmatch(cells[index])
        if not (match and bool(match[1]) != bool(match[3])):
            continue
        sign = (match[1] or match[3]).lower()
        first = first or sign
        if _CODES.get(sign, sign) != _CODES.get(first, first):
            raise InputError(
                f"{sheet.place(line)}: {key}: {shown(match[0])} is not in {first.upper()}, as "
                "those above are. Use one currency."
            )
        cells[index] = match[2]
        found.add((line, index))
    return found
