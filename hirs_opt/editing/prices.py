"""Price a Pyomo constraint by relaxing it and solving again. Integer models have no duals."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from hirs_opt.editing.explanation import ConstraintReport, Gauge
from hirs_opt.solvers.rows import is_whole, linear_form, magnitude, sides, slack

STEP = 0.01
"""The share by which a limit is relaxed: small, yet far above what a solver's tolerance gains."""


def row_gauge(name: str, part: Any) -> Gauge:
    """The step is one more of any element for a row on counts, and `STEP` for any other."""
    rows = [row for row in part.values() if row.active]
    tightest = min(rows, key=lambda row: slack(row)[0])
    lower, body, upper = sides(tightest)
    room, allowed = slack(tightest)
    value = float(pyo.value(body))
    ends = [end for end in (lower, upper) if end is not None]
    limit = min(ends, key=lambda end: abs(end - value), default=float("inf"))
    binds = room <= 10 * allowed
    reading = ConstraintReport(
        name=name, value=value, limit=float(limit), slack=0.0 if binds else room, binds=binds
    )
    form = linear_form(tightest)
    if is_whole(tightest) and form.nonlinear_expr is None:
        step = max(map(abs, form.linear_coefs), default=0.0)
    else:
        step = STEP * (abs(limit) or magnitude(body))
    unit = "W" if getattr(body, "local_name", "").partition("[")[0].endswith("power") else "unit"
    return Gauge(reading, lambda steps: widened(rows, steps * step), step, unit)


@contextmanager
def widened(rows: list[Any], step: float) -> Iterator[None]:
    """Move both limits of each row outwards by `step`, for a while."""
    saved = [row.expr for row in rows]
    for row in rows:
        lower, body, upper = sides(row)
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
