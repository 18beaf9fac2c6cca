"""A copy of a CVXPY problem with its rows near 1, whatever unit they were written in."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from hirs_opt.solvers import conic
from hirs_opt.solvers.outcome import Clock, Outcome


class ScaledProblem:
    """`definitions` are near 1 already, and so is every variable but those in `added`."""

    def __init__(
        self, objective: Any, rows: Sequence[Any], definitions: Sequence[Any], added: Sequence[Any]
    ) -> None:
        self._stand_ins = {
            id(v): (v, _stand_in(v, rows)) for v in added if not any(v.attributes.values())
        }
        self._swaps = {key: scaled for key, (_, scaled) in self._stand_ins.items()}
        goal = self._swapped(objective.expr)
        self._goal_unit = float(_size(goal))
        self._sizes: dict[int, Any] = {}
        self._copies = {row.id: self._copy(row) for row in rows}
        self._problem = cp.Problem(
            type(objective)(goal / self._goal_unit), [*definitions, *self._copies.values()]
        )

    def _swapped(self, node: Any) -> Any:
        return node.tree_copy(self._swaps) if self._swaps else node

    def _copy(self, row: Any) -> Any:
        if not isinstance(row, Inequality | Equality | NonNeg | Zero):
            parts = [self._swapped(part) for part in row.args]
            cone = isinstance(row, cp.SOC | cp.PSD)  # These hold at any common scale.
            size = self._sizes[row.id] = max(np.max(_size(part)) for part in parts) if cone else 1
            return row.copy([part / size for part in parts])
        body = self._swapped(row.expr)
        size = self._sizes[row.id] = _size(body)
        body = cp.multiply(1 / size, body)
        if isinstance(row, Equality | Zero):
            return body == 0
        return body >= 0 if isinstance(row, NonNeg) else body <= 0

    def solve(self, solver: Any, clock: Clock) -> Outcome:
        outcome = conic.solve(self._problem, solver, clock)
        for variable, scaled in self._stand_ins.values() if outcome.has_solution else ():
            variable.save_value(scaled.value)
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=outcome.bound * self._goal_unit)

    def holds(self, row: Any) -> bool:
        """Whether `row` holds at the variables' values, to a solver's tolerance of its size."""
        return bool(np.all(row.violation() <= 1e-7 * self.size(row)))

    def size(self, row: Any) -> Any:
        return self._sizes[row.id]

    def dual(self, row: Any) -> Any:
        """The dual values of `row`, in its own unit and the objective's; None if there are none."""
        value = self._copies[row.id].dual_value
        if value is None or isinstance(value, list):
            return None
        return value * self._goal_unit / self._sizes[row.id]


@contextmanager
def _kept(variables: Sequence[Any]) -> Iterator[None]:
    saved = [variable.value for variable in variables]
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable.save_value(value)


def _size(expression: Any) -> Any:
    """How large each entry gets around 1. Random points keep terms from cancelling."""
    variables, rng = expression.variables(), np.random.default_rng(0)
    size = np.zeros(expression.shape)
    with _kept(variables):
        for low, high in ((0.25, 0.75), (0.75, 1.25), (1.25, 1.75)):
            for variable in variables:
                variable.save_value(np.asarray(rng.uniform(low, high, variable.shape)))
            size = np.fmax(size, np.abs(expression.value))
    return np.where((size > 0) & np.isfinite(size), size, 1.0)


def _stand_in(variable: Any, rows: Sequence[Any]) -> Any:
    """A scaled variable, in the unit at which `variable` weighs as much as the rest of a row."""
    units = []
    for row in rows:
        variables = row.variables()
        if isinstance(row, Inequality | Equality) and any(v is variable for v in variables):
            with _kept(variables):
                for other in variables:
                    other.save_value(np.full(other.shape, float(other is not variable)))
                without = row.expr.value
                variable.save_value(np.ones(variable.shape))
                units.append(np.max(np.abs(without)) / np.max(np.abs(row.expr.value - without)))
    unit = min((float(unit) for unit in units if 0 < unit < np.inf), default=1.0)
    return unit * cp.Variable(variable.shape)
