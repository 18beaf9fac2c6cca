"""Cut CSV into cells, whichever delimiter it has."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from hirs_opt.errors import InputError

TOP_ROWS = 50
"""The rows that show a table's delimiter. Its titles, or its footers, take no more."""
DECLARATION = re.compile(r'\A"?sep=.?"?$', re.IGNORECASE | re.MULTILINE)
"""The first line by which a spreadsheet names its delimiter."""
_DELIMITERS = ";\t,|"  # A table of one column fits them all, and must not be cut at "1,5".


def sniff(
    content: str, evidence: Callable[[list[list[str]]], Any], among: str = _DELIMITERS
) -> str:
    """The first delimiter that gives the top rows the most `evidence`, or "" if none gives any."""
    scores = {}
    for delimiter in among:
        top = islice(records(content, delimiter, strict=False), TOP_ROWS)
        scores[delimiter] = evidence([cells for _, cells in top])
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ""


def records(
    content: str, delimiter: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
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
