"""Editing, solving and checking for the models that are written in Pyomo."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr.visitor import identify_variables

from hirs_opt import files
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.models import export, marginals
from hirs_opt.models.base import Model, broken_row
from hirs_opt.models.explanation import ConstraintReport, Explanation, R
from hirs_opt.solvers import mixed_integer, scaling
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome
from hirs_opt.units import Power

RegisterNumericType(Power)

Snapshot = list[tuple[Any, Any]]
"""Variables or parameters, each with its value."""

_KNOWN_PARTS = {"Var", "Param", "Expression", "Constraint", "Objective", "Block", "Suffix"}
_KNOWN_PARTS |= {"Set", "RangeSet", "SetOf"}


class PyomoModel(Model[R]):
    """A Pyomo model's top-level variables and expressions are attributes of this object.

    A builder puts its auxiliary variables, and the rows that define them, in a block named
    `definitions`. Those are already well scaled, and can be neither listed nor dropped. Every
    other row is rescaled for the solver and checked after the solve.
    """

    _solver: ClassVar[str]
    _highs_options: ClassVar[dict[str, Any]] = {}
    _scip_nodes: int | None = None

    def __init__(self, native: Any, title: str, meanings: dict[str, str]) -> None:
        self.native, self._title, self._meanings = native, title, meanings
        self._aliases: dict[str, str] = {}  # Component to user's name, where the name was taken.
        self._own_variables = {id(v): v for v in native.component_objects(pyo.Var)}
        self._own_rows = {name: _signature(part) for name, part in self._named().items()}
        self._own_objective = self._objective().expr, self._objective().sense

    def __getattr__(self, name: str) -> Any:
        found = self.native.component(name) if "native" in self.__dict__ else None
        if found is None:
            raise AttributeError(f"The model has no {name!r}. Print it to see what it has.")
        return found

    # Editing

    @property
    def constraints(self) -> tuple[str, ...]:
        return tuple(self._named())

    def add_variable(
        self,
        name: str,
        *,
        lower: float | None = 0,
        upper: float | None = None,
        integer: bool = False,
        meaning: str = "",
    ) -> Any:
        self._check_new(name, {*dir(self.native), *dir(self)})
        bounds = self._read_bounds(name, lower, upper)
        variable = pyo.Var(domain=pyo.Integers if integer else pyo.Reals, bounds=bounds)
        self.native.add_component(name, variable)
        self._meanings = {**self._meanings, name: meaning}
        return variable

    def free(self, variable: Any) -> None:
        super().free(variable)
        _, quantity = self._resolve(variable)
        if quantity.ctype is pyo.Var:
            quantity.unfix()

    def _named(self) -> dict[str, Any]:
        """The constraints in force, by name."""
        parts = self.native.component_objects(pyo.Constraint, active=True)
        return {
            self._aliases.get(part.local_name, part.name): part
            for part in parts
            if not part.name.startswith("definitions") and any(r.active for r in part.values())
        }

    def _rows(self) -> list[Any]:
        return [row for part in self._named().values() for row in part.values() if row.active]

    def _intact(self, name: str) -> bool:
        """Whether a built-in constraint is in force, as it was built."""
        part, built = self._named().get(name), self._own_rows.get(name)
        if part is None or built is None or len(_signature(part)) != len(built):
            return False
        return all(now is then for now, then in zip(_signature(part), built, strict=True))

    def _objective(self) -> Any:
        active = list(self.native.component_data_objects(pyo.Objective, active=True))
        if len(active) != 1:
            raise InputError(f"The model has {len(active)} active objectives. Use set_objective.")
        return active[0]

    def _add(self, name: str, rows: list[Any]) -> None:
        if len(rows) == 1 and isinstance(rows[0], pyo.Constraint):
            part = rows[0]
        elif len(rows) == 1:
            part = pyo.Constraint(rule=rows[0] if callable(rows[0]) else lambda _: rows[0])
        else:
            padded = rows or [pyo.Constraint.Feasible]
            part = pyo.Constraint(range(len(padded)), rule=lambda _, index: padded[index])
        taken = hasattr(self.native, name)
        label = unique_component_name(self.native, f"{name}_constraint") if taken else name
        try:
            with mixed_integer.quiet():
                self.native.add_component(label, part)
            for row in part.values():
                self._check_ours(name, scaling.sides(row)[1])
        except (InputError, PyomoException, TypeError, ValueError, AttributeError) as error:
            self.native.del_component(label)
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{name!r} is not a Pyomo constraint. Give one such as m.n_active <= 64, or "
                f"(lower, body, upper). Pyomo says: {str(error).strip().splitlines()[0]}"
            ) from None
        self._aliases[label] = name

    def _drop(self, name: str) -> None:
        part = self._named()[name]
        if name in self._own_rows and self._intact(name):
            part.deactivate()
        else:
            part.parent_block().del_component(part)

    def _resolve(self, variable: Any) -> tuple[str, Any]:
        found: Any = variable
        if isinstance(variable, str):
            found = self.native.find_component(variable) if variable.isprintable() else None
            if found is None and variable in self._meanings:
                found = getattr(self, variable, None)
        if getattr(found, "ctype", None) not in (pyo.Var, pyo.Expression) or found.is_indexed():
            variables, quantities, _ = self._contents()
            raise unknown("scalar variable", str(variable), variables + quantities)
        self._check_ours(found.name, found)
        return found.name, found

    def _set_objective(self, expression: Any, maximize: bool) -> None:
        if not getattr(expression, "is_numeric_type", lambda: False)() or expression.is_indexed():
            raise InputError(f"{shown(expression)} is not a Pyomo expression, such as m.cost.")
        self._check_ours("objective", expression)
        for objective in self.native.component_objects(pyo.Objective, active=True):
            objective.deactivate()
        self.native.del_component("objective")
        sense = pyo.maximize if maximize else pyo.minimize
        self.native.objective = pyo.Objective(expr=expression, sense=sense)

    def _check_ours(self, name: str, expression: Any) -> None:
        if any(v.model() is not self.native for v in identify_variables(expression)):
            raise InputError(f"{name!r} uses a variable of another model. Use this model's own.")

    def _contents(self) -> tuple[list[str], list[str], str]:
        def names(kind: Any) -> list[str]:
            return list(self.native.component_map(kind))

        objective = self._objective()
        sense = "maximize" if objective.sense == pyo.maximize else "minimize"
        goal = getattr(objective.expr, "local_name", None) or str(objective.expr)
        short = goal if len(goal) <= 50 else f"{goal[:49]}…"
        return names(pyo.Var), names(pyo.Expression), f"{sense} {short}"

    def _added_variables(self) -> list[Any]:
        parts = self.native.component_objects(pyo.Var)
        return [
            variable
            for part in parts
            if id(part) not in self._own_variables and not part.name.startswith("definitions")
            for variable in part.values()
        ]

    def _added_values(self) -> dict[str, Any]:
        return {variable.name: variable.value for variable in self._added_variables()}

    # Solving

    def _attempt(self, clock: Clock, solver: Any) -> Outcome:
        self._check_edits()
        for variable in self._added_variables():
            if not variable.fixed:
                variable.set_value(None)
        outcome = self._optimise(clock, solver)
        for name in self._broken() if outcome.has_solution else ():
            raise broken_row(name)
        return outcome

    def _check_edits(self) -> None:
        """Refuse a native edit that the solve would pass over."""
        self._objective()
        for part in self.native.component_objects(active=True):
            if part.ctype.__name__ not in _KNOWN_PARTS:
                raise InputError(
                    f"{part.name!r} is a {part.ctype.__name__}, which cannot be checked here. "
                    "Write it with variables and constraints."
                )

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """One call to the solver. A model that needs several overrides this."""
        if any(not _in_domain(v) for v in self.native.component_data_objects(pyo.Var) if v.fixed):
            return Outcome("infeasible")
        with self._rescaled() as unit:
            outcome = mixed_integer.solve(
                self.native,
                solver or self._solver,
                clock,
                scip_nodes=self._scip_nodes,
                highs_options=self._highs_options,
            )
        if outcome.has_solution:
            for variable in self.native.component_data_objects(pyo.Var):
                _tidy(variable)
            self._settle()
        return outcome if outcome.bound is None else replace(outcome, bound=outcome.bound * unit)

    def _rescaled(self, known_units: Iterable[tuple[Any, float]] = ()) -> Any:
        return scaling.rescaled(self.native, self._rows(), self._added_variables(), known_units)

    def _settle(self) -> None:
        """Replace the solver's auxiliary values by those that the design itself gives."""

    def _broken(self) -> list[str]:
        """The constraints that the variables' values break."""
        return [
            name
            for name, part in self._named().items()
            if not all(scaling.holds(row) for row in part.values() if row.active)
        ]

    def _snapshot(self) -> Snapshot:
        return [(v, v.value) for v in self.native.component_data_objects(pyo.Var)]

    def _restore(self, values: Snapshot) -> None:
        with mixed_integer.quiet():  # Pyomo would remark on a value that a new bound excludes.
            for holder, value in values:
                holder.value = value

    @contextmanager
    def _aiming_at(self, expression: Any, sense: Any = pyo.maximize) -> Iterator[None]:
        objective = self._objective()
        saved = objective.expr, objective.sense
        objective.expr, objective.sense = expression, sense
        try:
            yield
        finally:
            objective.expr, objective.sense = saved

    # Diagnosis

    def _suspects(self) -> tuple[str, ...]:
        return (*self.constraints, *self._pinned())

    def _pinned(self) -> dict[str, Any]:
        """The variables that were fixed on the native model."""
        variables = self.native.component_data_objects(pyo.Var, descend_into=False)
        return {f"fixed {variable.name}": variable for variable in variables if variable.fixed}

    @contextmanager
    def _without(self, names: Collection[str]) -> Iterator[None]:
        named, pinned = self._named(), self._pinned()
        with ExitStack() as undo:
            for name in names:
                if name in pinned:
                    undo.callback(pinned[name].fix, pinned[name].value, skip_validation=True)
                    pinned[name].unfix()
                for row in named.get(name, {}).values():
                    if row.active:
                        undo.callback(row.activate)
                        row.deactivate()
            yield

    def _any_design_will_do(self) -> bool:
        return not scaling.variables_in(self._objective())

    def _is_feasible(self, clock: Clock, solver: Any) -> bool | None:
        try:
            with self._aiming_at(0):
                outcome = self._optimise(clock, solver)
        except (InputError, SolverError):
            return None
        return False if outcome.stop == "infeasible" else outcome.has_solution or None

    def explain(self, *, time_limit: float | None = None, solver: Any = None) -> Explanation[R]:
        with LOCK:
            result = self.solve(time_limit=time_limit, solver=solver)
            solution = self._snapshot()
            gauges = [self._gauge(name) for name in self.constraints]
            best = self._achieved()
            sign = 1 if self._objective().sense == pyo.maximize else -1

            def gain() -> float | None:
                """How much better the model does as it now stands; None unless that is proven."""
                try:
                    outcome = self._attempt(Clock(time_limit), solver)
                except SolverError:
                    return None
                if outcome.stop != "solved" or not outcome.has_solution:
                    return None
                better = sign * (self._achieved() - best)
                return better if better > 1e-9 * abs(best) else 0.0

            reports: list[ConstraintReport] = [g.priced(gain, self._goal_unit()) for g in gauges]
            cost = None
            if self._only_added() and self._goal_unit() == "bit/s/Hz":
                with self._without([n for n in self._suspects() if n not in self._own_rows]):
                    cost = gain()
            self._restore(solution)
            return Explanation(result, tuple(reports), cost)

    def _achieved(self) -> float:
        """The objective's value at the solution."""
        return float(pyo.value(self._objective()))

    def _goal_unit(self) -> str:
        return "objective"

    def _gauge(self, name: str) -> marginals.Gauge:
        return marginals.row_gauge(name, self._named()[name])

    def _only_added(self) -> bool:
        objective, (expression, sense) = self._objective(), self._own_objective
        kept = objective.expr is expression and objective.sense == sense
        added = set(self._suspects()) - set(self._own_rows)
        return kept and bool(added) and all(map(self._intact, self._own_rows))

    # Export

    def export(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        with LOCK:
            export.check_suffix(path, linear=self._solver == "highs")
            self._check_edits()
            self._prepare_export()
            with self._rescaled() as unit:
                objective = self._objective()
                objective.set_value(objective.expr * unit)  # A reader wants it in its own unit.
                export.write(self.native, path, overwrite=overwrite)

    def _prepare_export(self) -> None:
        """Bring derived rows and scales up to date."""


def _signature(part: Any) -> list[Any]:
    return [row.expr for row in part.values() if row.active]


def _in_domain(variable: Any) -> bool:
    if variable.value is None:
        raise InputError(f"{variable.name!r} is fixed without a value. Give it one.")
    return bool(scaling.nearest(variable, variable.value) == variable.value)


def _tidy(variable: Any) -> None:
    """Round off a solver's tolerance. A variable that no row uses goes to zero, if it may."""
    if not variable.fixed:
        variable.set_value(scaling.nearest(variable, variable.value or 0), skip_validation=True)
