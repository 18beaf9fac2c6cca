"""One line that shows a plan, its bound and their gap as they move, on a terminal only."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hirs_opt.io.progress import status_line
from hirs_opt.plans import objectives


@contextmanager
def live_line(label: str, objective: str, *, show: bool) -> Iterator[Callable[..., None] | None]:
    """Yield a function that takes the plan's value, or None, and the bound."""
    with status_line(label, show=show) as write:
        yield write and (lambda value, bound: write(describe(objective, value, bound)))


def describe(objective: str, value: float | None, bound: float) -> str:
    measure = objectives.named(objective)
    parts = ["no plan yet" if value is None else f"plan {value:.7g}"]
    if math.isfinite(bound):
        parts.append(f"bound {bound:.7g}")
        if value is not None and measure.absolute_gap:
            parts.append(f"gap {abs(bound - value):.2g} {measure.unit}".rstrip())
        elif value:
            parts.append(f"gap {100 * abs(bound / value - 1):.3g} %")
    return ", ".join(parts)
