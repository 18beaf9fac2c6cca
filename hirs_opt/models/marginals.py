"""Price a Pyomo constraint by relaxing it and solving again. Integer models have no duals."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from hirs_opt.editing.explanation import ConstraintReport
from hirs_opt.solvers import scaling


@dataclass(frozen=True)
class Gauge:
    """A constraint's reading at the optimum, and a way to relax it by some steps.

    A step is `step` of `unit`.
    """

    reading: ConstraintReport
    relaxed: Callable[[int], AbstractContextManager[Any]]
    step: float
    unit: str

    def priced(self, gain: Callable[[], float | None], goal_unit: str) -> ConstraintReport:
        """Counts move in jumps, so a tight limit whose step gains nothing gets longer ones."""
        tight = self.reading.binds or (self.unit != "dB" and self.reading.slack < self.step)
        gained = None
        for steps in ((1, 4, 16) if tight else (1,)) if self.step else ():
            with self.relaxed(steps):
                gained = gain()
            if gained != 0:
                break
        if gained is None:
            return self.reading
        return replace(
            self.reading,
            binds=self.reading.binds or gained > 0,
            price=gained / (steps * self.step),
            price_unit=f"{goal_unit} per {self.unit}",
            price_method="re-solve",
        )


def row_gauge(name: str, part: Any) -> Gauge:
    """The step is one more of any element for a row on counts, and 1 % for any other."""
    rows = [row for row in part.values() if row.active]
    tightest = min(rows, key=lambda row: scaling.slack(row)[0])
    lower, body, upper = scaling.sides(tightest)
    room, allowed = scaling.slack(tightest)
    value = float(pyo.value(body))
    ends = [end for end in (lower, upper) if end is not None]
    limit = min(ends, key=lambda end: abs(end - value), default=float("inf"))
    binds = room <= 10 * allowed
    reading = ConstraintReport(
        name=name, value=value, limit=float(limit), slack=0.0 if binds else room, binds=binds
    )
    form = scaling.linear_form(tightest)
    if scaling.is_whole(tightest) and form.nonlinear_expr is None:
        step = max(map(abs, form.linear_coefs), default=0.0)
    else:
        step = 0.01 * (abs(limit) or scaling.magnitude(body))
    unit = "W" if getattr(body, "local_name", "").endswith("power") else "unit"
    return Gauge(reading, lambda steps: _widened(rows, steps * step), step, unit)


@contextmanager
def _widened(rows: list[Any], step: float) -> Iterator[None]:
    saved = [row.expr for row in rows]
    for row in rows:
        lower, body, upper = scaling.sides(row)
        ends = (None if lower is None else lower - step, None if upper is None else upper + step)
        row.set_value((ends[0], body, ends[1]))
    try:
        yield
    finally:
        for row, expression in zip(rows, saved, strict=True):
            row.set_value(expression)


@contextmanager
def moved(parameter: Any, value: float) -> Iterator[None]:
    """Give a mutable parameter another value for a while."""
    saved = parameter.value
    parameter.set_value(value)
    try:
        yield
    finally:
        parameter.set_value(saved)
