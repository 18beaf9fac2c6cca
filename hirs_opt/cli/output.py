"""Print tables, messages and JSON. Whatever a user wrote is printed as text, never as markup."""

import sys
import warnings as python_warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hirs_opt.io import files
from hirs_opt.io.text import printable


def _text(value: object, style: str = "") -> Text:
    return Text(printable(value), style=style)


def say(line: object = "", style: str = "") -> None:
    Console().print(_text(line, style), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        say(f"Warning: {warning}", style="yellow")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of Python's warnings once, on standard error, without a line of our source."""
    seen = set()

    def show(message: object, *_: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            Console(stderr=True).print(_text(f"Warning: {message}", "yellow"), soft_wrap=True)

    with python_warnings.catch_warnings():
        python_warnings.showwarning = show  # type: ignore[assignment]
        yield


def complain(message: object) -> None:
    Console(stderr=True).print(_text(f"Error: {message}", "red"), soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns align left and the rest right. None prints as a dash."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(
            _text(header), justify="left" if index < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(_text("-" if cell is None else cell) for cell in row))
    # A pipe has no width to fit, and a number folded over two lines cannot be read back.
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def figure(value: float | None, form: str = ".6f") -> str | None:
    return None if value is None else format(value, form)


def print_json(keys: Mapping[str, Any]) -> None:
    print(files.to_json(keys))
