"""One line that shows a plan, its bound and their gap as they move, on a terminal only."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hirs_opt.plans.result import MEASURES


@contextmanager
def live_line(label: str, objective: str, *, show: bool) -> Iterator[Callable[..., None] | None]:
    """Yield a function that takes the plan's value, or None, and the bound."""
    if not (show and sys.stderr is not None and sys.stderr.isatty()):
        yield None
        return

    from rich.console import Console
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    with Progress(
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as line:
        task = line.add_task(label, total=None)

        def update(value: float | None, bound: float) -> None:
            line.update(task, description=f"{label}: {describe(objective, value, bound)}")

        yield update


def describe(objective: str, value: float | None, bound: float) -> str:
    unit = MEASURES[objective][1]
    parts = ["no plan yet" if value is None else f"plan {value:.7g}"]
    if math.isfinite(bound):
        parts.append(f"bound {bound:.7g}")
        if value is not None and objective == "max-min":
            parts.append(f"gap {abs(bound - value):.2g}{unit}")
        elif value:
            parts.append(f"gap {100 * abs(bound / value - 1):.3g} %")
    return ", ".join(parts)
