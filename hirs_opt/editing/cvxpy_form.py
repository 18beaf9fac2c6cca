"""A statement in CVXPY: its parts by name, the edits to it, and one scaled call to a solver."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from hirs_opt.editing.explanation import ConstraintReport, Gauge
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.io import files
from hirs_opt.solvers.conic_scaling import ScaledProblem, holds, size_here
from hirs_opt.solvers.outcome import Clock, Outcome

Sizes = list[tuple[Any, Any]]
"""Variables, each with its typical value."""

_SAME_SCALE = 1.5
"""Decades between a solution and its sizes, within which Clarabel's tolerances are sound."""
_MOST_SOLVES = 6
"""A scale settles in two or three solves. The limit ends a cycle between optima that tie."""
_FAR_SCALES = (1e4, 1e-4, 1e8, 1e12, 1e16)
"""Factors on the sizes, to try after a failure. Dropping a limit mostly moves an optimum up."""


class CvxpyForm:
    """A CVXPY problem cannot change, so each edit assigns a new one to `native`. Users may too.

    `rows` are the named constraints, and `definitions` those that cannot be dropped. `variables`
    and `quantities` are what users may refer to, and `aim` names the objective.
    """

    is_numbered = True
    convex_form: Callable[[Any], Any] = staticmethod(lambda part: part)
    """What the solver gets in place of a constraint or an objective."""

    def __init__(
        self,
        objective: Any,
        rows: dict[str, Any],
        definitions: list[Any],
        *,
        aim: str,
        variables: dict[str, Any],
        quantities: dict[str, Any],
    ) -> None:
        self.native = cp.Problem(objective, [*definitions, *rows.values()])
        self.variables, self.quantities, self.definitions = variables, quantities, definitions
        self.own_objective, self._aim = objective, aim
        self._own_variables = self.native.variables()
        for variable in self._own_variables:
            variable.is_built_in = True
        self._names = [(row, name) for name, row in rows.items()]
        self.bounds: dict[str, Any] = {}  # Those of added variables, as rows.
        self.adopt()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what solvers have cached."""
        return vars(self) | {"native": self._problem(), "scaled": None}

    # What is built in, and what is edited

    def adopt(self) -> None:
        self.built = {name: rows[0] for name, rows in self.named().items()}

    def intact(self, name: str) -> bool:
        return any(row is self.built.get(name) for row in self.native.constraints)

    def is_custom(self) -> bool:
        return self.convex_form(self.native.objective) is not self.own_objective

    def is_whole(self) -> bool:
        return not self.is_custom() and all(map(self.intact, self.built))

    def added_variables(self) -> list[Any]:
        return [v for v in self.native.variables() if not hasattr(v, "is_built_in")]

    def added_values(self) -> dict[str, Any]:
        return {v.name(): np.asarray(v.value).tolist() for v in self.added_variables()}

    def holds(self) -> list[str]:
        """The bounds of added variables, other than the usual lower bound of zero."""
        return [n for n, row in self.bounds.items() if row.args[0].variables() or row.args[0].value]

    # Parts by name

    def named(self) -> dict[str, list[Any]]:
        names, hidden = {row.id: name for row, name in self._names}, set(map(id, self.definitions))
        named: dict[str, list[Any]] = {}
        for row in self.native.constraints:
            if id(row) not in hidden:
                named.setdefault(names.get(row.id, f"native_{row.id}"), []).append(row)
        return named

    def find(self, name: str) -> Any:
        return (self.variables | self.quantities).get(name)

    def contents(self) -> list[list[str]]:
        return [list(self.variables), list(self.quantities)]

    def on_offer(self) -> list[str]:
        return []

    def objective_in_words(self) -> str:
        parts = self.variables | self.quantities
        names = (name for name, part in parts.items() if part is self.native.objective.expr)
        goal = next(names, "a custom objective") if self.is_custom() else self._aim
        return f"{'maximize' if self.is_maximising() else 'minimize'} {goal}"

    def resolve(self, variable: Any) -> tuple[str, Any]:
        parts = self.variables | self.quantities
        for name, part in parts.items():
            if variable is part or (isinstance(variable, str) and variable == name):
                return name, part
        if isinstance(variable, cp.Expression):
            return str(variable), variable
        raise unknown("variable", variable, parts)

    # Edits

    def add(self, name: str, rows: list[Any]) -> None:
        flat = [part for row in rows for part in _parts(row)] or [cp.Constant(0) <= 1]
        for row in flat:
            if not isinstance(row, cp.Constraint):
                raise InputError(f"{name!r} is {shown(row)}, not a CVXPY constraint. Give one.")
            self._check_part(name, row)
        self._names += [(row, name) for row in flat]
        self.native = self._problem(rows=[*self.native.constraints, *flat])

    def drop(self, name: str) -> None:
        gone = {row.id for row in self.named()[name]}
        self.native = self._problem(rows=[r for r in self.native.constraints if r.id not in gone])

    def add_variable(self, name: str, low: float, high: float, integer: bool) -> Any:
        variable = self.variables[name] = cp.Variable(name=name, integer=integer)
        if low > -math.inf:
            self.bounds[f"lower bound of {name}"] = variable >= low
        if high < math.inf:
            self.bounds[f"upper bound of {name}"] = variable <= high
        return variable

    def set_objective(self, expression: Any, maximize: bool) -> None:
        if not (isinstance(expression, cp.Expression) and expression.is_scalar()):
            raise InputError(f"{shown(expression)} is not a scalar CVXPY expression. Give one.")
        objective = cp.Maximize(expression) if maximize else cp.Minimize(expression)
        self._check_part("objective", objective)
        self.native = self._problem(self.convex_form(objective))

    def check_definitions(self) -> None:
        """A CVXPY statement has no such block."""

    def check(self) -> None:
        self._check_part("objective", self.native.objective)
        for name, rows in self.named().items():
            for row in rows:
                self._check_part(name, row)

    def _check_part(self, name: str, part: Any) -> None:
        ours = set(map(id, self._own_variables))
        if any(hasattr(v, "is_built_in") and id(v) not in ours for v in part.variables()):
            raise InputError(f"{name!r} uses a variable of another model. Use this model's own.")
        if any(parameter.value is None for parameter in part.parameters()):
            raise InputError(f"{name!r} has a parameter with no value. Give it one.")
        if not self.convex_form(part).is_dcp():
            raise InputError(
                f"{name!r} is not convex by CVXPY's rules, so no optimum could be proven. Write "
                "convex <= concave, maximize what is concave, or put it on P2's MINLP."
            )

    def _problem(self, objective: Any = None, rows: list[Any] | None = None) -> Any:
        rows = self.native.constraints if rows is None else rows
        return cp.Problem(objective or self.native.objective, rows)

    # Edits for a while

    @contextmanager
    def without(self, names: Collection[str]) -> Iterator[None]:
        """Leave out some constraints and `holds`, and undo any other edit afterwards."""
        saved = self.native, self.bounds, list(self._names)
        try:
            self.bounds = {name: row for name, row in self.bounds.items() if name not in names}
            for name in set(names) - set(saved[1]):
                self.drop(name)
            yield
        finally:
            self.native, self.bounds, self._names = saved

    @contextmanager
    def aiming_at(self, expression: Any) -> Iterator[None]:
        with self.without(()):
            self.native = self._problem(cp.Maximize(expression))
            yield

    # Solving

    def solve(self, clock: Clock, solver: Any, sizes: Sizes) -> Outcome:
        """One call to the solver, or more where designs may lie far from `sizes`."""
        solve = partial(self._solve, clock, solver)

        def resize() -> Sizes:
            return [(v, np.maximum(np.abs(v.value), size)) for v, size in sizes]

        try:
            return solve(sizes)
        except SolverError:
            for factor in _FAR_SCALES:
                with suppress(SolverError):
                    far = [(v, factor * size) for v, size in sizes]
                    outcome = self.solve_to_scale(solve, far, resize, fewest=2, most=2)
                    if not (outcome.has_solution and self.broken()):
                        return outcome  # A certificate is checked term by term, at any scale.
            raise

    def solve_to_scale(
        self,
        solve: Callable[[Sizes], Outcome],
        sizes: Sizes,
        resize: Callable[[], Sizes],
        *,
        fewest: int = 1,
        most: int = _MOST_SOLVES,
    ) -> Outcome:
        """Solve, and again at the sizes that `resize` reads off each solution, until they settle.

        A solver's tolerances hide errors in a solution that is far from the scale it was given.
        """
        any_will_do = self.native.objective.expr.is_constant()
        for solves in range(1, most + 1):
            outcome = solve(sizes)
            if not outcome.has_solution:
                break
            before, sizes = sizes, resize()
            settled = solves >= fewest and _decades(before, sizes) < _SAME_SCALE
            if (settled or any_will_do) and not self.broken():
                break
        return outcome

    def _solve(self, clock: Clock, solver: Any, sizes: Sizes) -> Outcome:
        added = self.added_variables()
        ids = {variable.id for variable in added}
        bounds = [row for row in self.bounds.values() if row.variables()[0].id in ids]
        rows = [*map(self.convex_form, self.native.constraints), *bounds]
        self.scaled = ScaledProblem(self.convex_form(self.native.objective), rows, sizes, added)
        return self.scaled.solve(solver, clock)

    def broken(self) -> list[str]:
        named = self.named().items()
        return [name for name, rows in named if not all(map(holds, map(self.convex_form, rows)))]

    def is_maximising(self) -> bool:
        return isinstance(self.native.objective, cp.Maximize)

    def objective_value(self) -> float:
        return float(self.native.objective.value)

    def gauge(self, name: str, per: float = 1.0, unit: str = "objective", less: Any = 0) -> Gauge:
        """The price is that of relaxing all of a constraint's rows together.

        It is in a `unit` of which the native objective is worth `per`, and net of the duals `less`.
        """
        rows = self.named()[name]
        room, value, limit, binds = min(map(self._tightest, rows), key=lambda r: (not r[3], r[0]))
        report = ConstraintReport(
            name=name, value=value, limit=limit, slack=0.0 if binds else room, binds=binds
        )
        plain = all(self.convex_form(r) is r and isinstance(r, Inequality | Equality) for r in rows)
        duals: list[Any] = [self.scaled.dual(row) for row in rows] if plain else [None]
        if any(dual is None for dual in duals):
            return Gauge(report)
        price = per * binds * sum(float(np.maximum(np.abs(d) - less, 0).sum()) for d in duals)
        return Gauge(
            replace(report, price=price, price_unit=f"{unit} per unit", price_method="dual")
        )

    def _tightest(self, row: Any) -> tuple[float, float, float, bool]:
        """The slack, value and limit of a row's tightest entry, and whether it binds."""
        if not isinstance(row, Inequality | Equality):
            return math.nan, math.nan, math.nan, False
        low, high = row.args
        sides = (high, low) if low.is_constant() else (low, high)
        room = -row.expr.value if isinstance(row, Inequality) else 0 * row.expr.value
        size = np.maximum(np.abs(low.value), np.abs(high.value))
        if self.convex_form(row) is row:
            size = np.maximum(size, size_here(row) / 10)
        columns = np.broadcast_arrays(room, sides[0].value, sides[1].value, room <= 1e-6 * size)
        room, value, limit, binds = (c.flat[np.argmin(room - 1e-6 * size)] for c in columns)
        return float(room), float(value), float(limit), bool(binds)

    def snapshot(self) -> list[tuple[Any, Any]]:
        return [(v, v.value) for v in (*self._own_variables, *self.added_variables())]

    def restore(self, values: list[tuple[Any, Any]]) -> None:
        for variable, value in values:
            variable.save_value(value)

    def check_export(self, path: files.FilePath) -> None:
        raise InputError(
            "This is a CVXPY model, which has no file format. Export P2 or P4 instead."
        )


def _decades(before: Sizes, after: Sizes) -> float:
    """How far the sizes have moved: the largest rise and the largest fall, together."""
    ratios = [np.ravel(new / old) for (_, old), (_, new) in zip(before, after, strict=True)]
    return float(np.ptp(np.log10(np.concatenate([[1], *ratios]))))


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
