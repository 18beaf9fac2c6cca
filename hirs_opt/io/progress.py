"""Show how a long run is going, on standard error and only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Advance = Callable[[int], None]


@contextmanager
def progress_bar(label: str, total: int, *, show: bool = True) -> Iterator[Advance]:
    """Yield a function that takes the number of steps just finished."""
    if not (show and _has_terminal()):
        yield lambda steps: None
        return

    from rich.progress import MofNCompleteColumn, Progress

    with _display(*Progress.get_default_columns(), MofNCompleteColumn()) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)


@contextmanager
def status_line(label: str, *, show: bool) -> Iterator[Callable[[str], None] | None]:
    """Yield a function that takes the text to follow `label`, or None if no one would see it."""
    if not (show and _has_terminal()):
        yield None
        return

    from rich.progress import TextColumn, TimeElapsedColumn

    with _display(TimeElapsedColumn(), TextColumn("{task.description}", markup=False)) as line:
        task = line.add_task(label, total=None)
        yield lambda text: line.update(task, description=f"{label}: {text}")


def _has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _display(*columns: Any) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    return Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
