"""How objects show themselves: one description, as text on any console and HTML in a notebook."""

import html
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hirs_opt.legible import legible

_HARMLESS = "\n\xa0\u202f\u3000\u200c\u200d"  # Some scripts need these spaces and joiners.


def printable(value: object) -> str:
    """`value` as the console can show it, with no control character left to drive a terminal."""
    return legible(inert(value))


def inert(value: object) -> str:
    """`value` with its control characters spelt out."""
    text = str.__str__(value) if isinstance(value, str) else str(value)
    return "".join(c if c.isprintable() or c in _HARMLESS else ascii(c)[1:-1] for c in text)


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float) and not hasattr(value, "text"):  # A Power keeps its unit.
        return "-" if value != value else f"{value:.6g}"
    return inert(value).replace("\n", " ")


def _width(text: str) -> int:
    """The columns that `text` fills: two for an ideograph, none for a combining accent."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.category(c) == "Mn" for c in text)


@dataclass(frozen=True)
class Table:
    """Rows under `headers`, which may be empty. None shows as a dash and a float in six digits."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    left: int | None = None
    """How many columns align left, before the rest align right. By default all do."""
    limit: int | None = 40
    """The most rows to show. The rest are counted."""

    def _shown(self) -> tuple[list[list[str]], str]:
        """The cells, headers first, and the line that stands for the rows left out."""
        rows = self.rows[: self.limit]
        lines = [self.headers, *rows] if self.headers else rows
        hidden = len(self.rows) - len(rows)
        return [list(map(_cell, line)) for line in lines], f"… and {hidden} more" * bool(hidden)

    def _is_left(self, column: int) -> bool:
        return self.left is None or column < self.left

    def text(self) -> str:
        cells, more = self._shown()
        cells = [list(map(legible, line)) for line in cells]
        widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

        def padded(column: int, cell: str) -> str:
            space = " " * (widths[column] - _width(cell))
            return cell + space if self._is_left(column) else space + cell

        lines = ("  ".join(padded(*cell) for cell in enumerate(line)).rstrip() for line in cells)
        return "\n".join(filter(None, [printable(self.caption), *lines, legible(more)]))

    def html(self) -> str:
        cells, more = self._shown()
        rows = []
        for index, line in enumerate(cells):
            tag = "th" if self.headers and index == 0 else "td"
            sides = ("left" if self._is_left(column) else "right" for column in range(len(line)))
            row = (_element(tag, cell, side) for cell, side in zip(line, sides, strict=True))
            rows.append(f"<tr>{''.join(row)}</tr>")
        caption = _element("caption", self.caption)
        return f"<table>{caption}{''.join(rows)}</table>{_element('p', more)}"


def _element(tag: str, text: str, side: str = "left") -> str:
    if not text and tag not in ("td", "th"):
        return ""
    style = f"text-align:{side};white-space:pre-wrap"
    return f'<{tag} style="{style}">{html.escape(inert(text))}</{tag}>'


@dataclass(frozen=True)
class Summary:
    """What an object shows of itself. All of it is plain text, never markup."""

    title: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def _remarks(self) -> list[str]:
        return [*self.notes, *("Warning: " + warning for warning in self.warnings)]

    def text(self) -> str:
        tables = "\n\n".join(table.text() for table in self.tables if table.rows)
        parts = [printable(self.title), tables, *map(printable, self._remarks())]
        return "\n".join(filter(None, parts))

    def html(self) -> str:
        parts = [
            _element("strong", self.title),
            *(table.html() for table in self.tables if table.rows),
            *(_element("p", remark) for remark in self._remarks()),
        ]
        # These classes stop a notebook from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Summarised:
    """Define `_summary`, and the object prints as text and shows as HTML in a notebook."""

    __slots__ = ()

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._summary().text()

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Left-aligned columns, with every row."""
    return Table(headers, list(rows), limit=None).text()
