"""Editing, solving and checking for the models that are written in CVXPY."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from hirs_opt.core.result import Result
from hirs_opt.editing.explanation import ConstraintReport, Explanation
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.models.base import Model, broken_row
from hirs_opt.solvers.conic_scaling import ScaledProblem, holds, size_here
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome


class CvxpyModel(Model[Result]):
    """A CVXPY problem cannot change, so each edit assigns a new one to `native`. Users may too."""

    _goal_name: str
    _decisions: tuple[str, ...]
    _quantities: tuple[str, ...] = ()

    def __init__(self, objective: Any, rows: dict[str, Any], definitions: list[Any]) -> None:
        """`definitions` tie auxiliary variables to the others, and are well scaled."""
        self.native = cp.Problem(objective, [*definitions, *rows.values()])
        self._own_objective, self._own_rows, self._definitions = objective, rows, definitions
        self._own_variables = {variable.id for variable in self.native.variables()}
        self._names = {row.id: name for name, row in rows.items()}
        self._declared: dict[str, tuple[Any, list[Any]]] = {}  # Added variables and their bounds.

    # Editing

    @property
    def constraints(self) -> tuple[str, ...]:
        return tuple(self._named())

    def _add_variable(self, name: str, low: float, high: float, integer: bool) -> Any:
        variable = cp.Variable(name=name, integer=integer)
        bounds = [variable >= low] if low > -math.inf else []
        self._declared[name] = variable, [*bounds, variable <= high] if high < math.inf else bounds
        vars(self)[name] = variable
        return variable

    def _named(self) -> dict[str, list[Any]]:
        named: dict[str, list[Any]] = {}
        hidden = {row.id for row in self._definitions}
        for row in self.native.constraints:
            if row.id not in hidden:
                named.setdefault(self._names.get(row.id, f"native_{row.id}"), []).append(row)
        return named

    def _adopt(self) -> None:
        self._own_rows = {name: rows[0] for name, rows in self._named().items()}

    def _intact(self, name: str) -> bool:
        return any(row is self._own_rows.get(name) for row in self.native.constraints)

    def _add(self, name: str, rows: list[Any]) -> None:
        flat = [part for row in rows for part in _parts(row)] or [cp.Constant(0) <= 1]
        for row in flat:
            self._check_row(name, row)
        self._names |= {row.id: name for row in flat}
        self.native = cp.Problem(self.native.objective, [*self.native.constraints, *flat])

    def _check_row(self, name: str, row: Any) -> None:
        if not isinstance(row, cp.Constraint):
            raise InputError(f"{name!r} is {shown(row)}, not a CVXPY constraint. Give one.")
        self._check_ours(name, row)
        if not self._convex_form(row).is_dcp():
            raise InputError(
                f"{name!r} is not convex by CVXPY's rules, so no optimum could be proven. "
                "Write it as convex <= concave, or put it on P2's MINLP."
            )

    def _check_ours(self, name: str, part: Any) -> None:
        for variable in part.variables():
            if variable.id not in self._own_variables and variable.name().startswith("scaled_"):
                raise InputError(
                    f"{name!r} uses a variable of another model. Use this model's own."
                )
        if any(parameter.value is None for parameter in part.parameters()):
            raise InputError(f"{name!r} has a parameter with no value. Give it one.")

    def _convex_form(self, row: Any) -> Any:
        """The row that the solver gets in place of `row`."""
        return row

    def _drop(self, name: str) -> None:
        gone = {row.id for row in self._named()[name]}
        kept = [row for row in self.native.constraints if row.id not in gone]
        self.native = cp.Problem(self.native.objective, kept)

    def _resolve(self, variable: Any) -> tuple[str, Any]:
        names = [*self._decisions, *self._declared, *self._quantities]
        for name in names:
            if variable is getattr(self, name) or (isinstance(variable, str) and variable == name):
                return name, getattr(self, name)
        if isinstance(variable, cp.Expression):
            return str(variable), variable
        raise unknown("variable", variable, names)

    def _set_objective(self, expression: Any, maximize: bool) -> None:
        if not (isinstance(expression, cp.Expression) and expression.is_scalar()):
            raise InputError(f"{shown(expression)} is not a scalar CVXPY expression. Give one.")
        objective = cp.Maximize(expression) if maximize else cp.Minimize(expression)
        self._check_objective(objective)
        self.native = cp.Problem(objective, self.native.constraints)

    def _check_objective(self, objective: Any) -> None:
        self._check_ours("objective", objective)
        if not objective.is_dcp():
            raise InputError(
                "'objective' is not convex by CVXPY's rules. Maximize a concave expression, or "
                "minimize a convex one."
            )

    def _has_own_objective(self) -> bool:
        return self.native.objective is self._own_objective

    def _contents(self) -> tuple[list[str], list[str], str]:
        objective = self.native.objective
        names = [
            n for n in (*self._quantities, *self._declared) if getattr(self, n) is objective.expr
        ]
        goal = (
            self._goal_name
            if self._has_own_objective()
            else next(iter(names), "a custom objective")
        )
        sense = "maximize" if isinstance(objective, cp.Maximize) else "minimize"
        return [*self._decisions, *self._declared], list(self._quantities), f"{sense} {goal}"

    def _added_variables(self) -> list[Any]:
        return [v for v in self.native.variables() if v.id not in self._own_variables]

    def _added_values(self) -> dict[str, Any]:
        return {v.name(): np.asarray(v.value).tolist() for v in self._added_variables()}

    # Solving

    def _attempt(self, clock: Clock, solver: Any) -> Outcome:
        self._check_objective(self.native.objective)
        for name, rows in self._named().items():
            for row in rows:
                self._check_row(name, row)
        outcome = self._optimise(clock, solver)
        for name in self._broken() if outcome.has_solution else ():
            raise broken_row(name)
        return outcome

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """One call to the solver. A model that needs several overrides this."""
        added = self._added_variables()
        ids = {variable.id for variable in added}
        bounds = [row for v, rows in self._declared.values() if v.id in ids for row in rows]
        self._solved = {r.id: self._convex_form(r) for rows in self._named().values() for r in rows}
        rows = [*self._solved.values(), *bounds]
        self._scaled = ScaledProblem(self.native.objective, rows, self._definitions, added)
        outcome = self._scaled.solve(solver, clock)
        if outcome.has_solution:
            self._settle()
        return outcome

    def _settle(self) -> None:
        """Replace the solver's auxiliary values by those that the design itself gives."""

    def _broken(self) -> list[str]:
        return [
            name
            for name, rows in self._named().items()
            if not all(holds(self._solved[row.id]) for row in rows)
        ]

    # Diagnosis

    @contextmanager
    def _without(self, names: Collection[str]) -> Iterator[None]:
        saved = self.native
        try:
            for name in names:
                self._drop(name)
            yield
        finally:
            self.native = saved

    def _is_feasible(self, clock: Clock, solver: Any) -> bool | None:
        with self._without(()):
            self.native = cp.Problem(cp.Minimize(0), self.native.constraints)
            try:
                outcome = CvxpyModel._optimise(self, clock, solver)
            except SolverError:
                return None
        return False if outcome.stop == "infeasible" else outcome.has_solution or None

    def explain(
        self, *, time_limit: float | None = None, solver: Any = None
    ) -> Explanation[Result]:
        with LOCK:
            added = [name for name in self.constraints if not self._intact(name)]
            unedited = None
            if added and self._has_own_objective() and all(map(self._intact, self._own_rows)):
                with self._without(added):
                    unedited = self.solve(time_limit=time_limit, solver=solver)
            result = self.solve(time_limit=time_limit, solver=solver)
            reports = tuple(self._read(name, result) for name in self.constraints)
        if unedited is None or {unedited.status, result.status} != {"optimal"}:
            return Explanation(result, reports)
        return Explanation(result, reports, max(unedited.capacity - result.capacity, 0.0))

    def _read(self, name: str, result: Result) -> ConstraintReport:
        """The price is that of relaxing all of a constraint's rows together."""
        rows = self._named()[name]
        room, value, limit, binds = min(map(self._tightest, rows), key=lambda r: (not r[3], r[0]))
        report = ConstraintReport(
            name=name, value=value, limit=limit, slack=0.0 if binds else room, binds=binds
        )
        plain = all(self._solved[r.id] is r and isinstance(r, Inequality | Equality) for r in rows)
        duals = [self._dual(row) for row in rows] if plain else [None]
        if result.status != "optimal" or any(dual is None for dual in duals):
            return report
        factor, goal_unit = self._price_unit(result)
        price = factor * sum(float(np.abs(np.asarray(dual)).sum()) for dual in duals)
        unit = f"{goal_unit} per unit"
        return replace(report, price=price * binds, price_unit=unit, price_method="dual")

    def _dual(self, row: Any) -> Any:
        return self._scaled.dual(row)

    def _tightest(self, row: Any) -> tuple[float, float, float, bool]:
        """The slack, value and limit of a row's tightest entry, and whether it binds."""
        if not isinstance(row, Inequality | Equality):
            return math.nan, math.nan, math.nan, False
        low, high = row.args
        sides = (high, low) if low.is_constant() else (low, high)
        room = -row.expr.value if isinstance(row, Inequality) else 0 * row.expr.value
        size = np.maximum(np.abs(low.value), np.abs(high.value))
        if self._solved[row.id] is row:
            size = np.maximum(size, size_here(row) / 10)
        columns = np.broadcast_arrays(room, sides[0].value, sides[1].value, room <= 1e-6 * size)
        room, value, limit, binds = (
            column.flat[np.argmin(room - 1e-6 * size)] for column in columns
        )
        return float(room), float(value), float(limit), bool(binds)

    def _price_unit(self, result: Result) -> tuple[float, str]:
        """The factor from the native objective to the one that users see, and that one's unit."""
        return 1.0, "objective"


def _parts(row: Any) -> list[Any]:
    """A row, a tuple of rows, or Pyomo's (lower, body, upper), as a list of rows."""
    if not isinstance(row, tuple):
        return [row]
    if len(row) != 3 or not isinstance(row[1], cp.Expression):
        return list(row)
    lower, body, upper = row
    return [
        *([] if lower is None else [body >= lower]),
        *([] if upper is None else [body <= upper]),
    ]
