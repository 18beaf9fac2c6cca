"""Solving, checking and diagnosis for the models that are written in Pyomo."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo

from hirs_opt.core.design import judge
from hirs_opt.editing import export
from hirs_opt.editing.explanation import Explanation, R
from hirs_opt.errors import InputError, SolverError
from hirs_opt.io import files
from hirs_opt.models import marginals
from hirs_opt.models.base import broken_row
from hirs_opt.models.pyomo_editing import EditablePyomoModel
from hirs_opt.solvers import mixed_integer, scaling
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome

Snapshot = list[tuple[Any, Any]]
"""Variables or parameters, each with its value."""

_KNOWN_PARTS = {"Var", "Param", "Expression", "Constraint", "Objective", "Block", "Suffix"}
_KNOWN_PARTS |= {"Set", "RangeSet", "SetOf"}


class PyomoModel(EditablePyomoModel[R]):
    """A subclass names its solver, and says how to settle and report a solution."""

    _solver: ClassVar[str]
    _highs_options: dict[str, Any] | None = None
    _scip_nodes: int | None = None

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
        for variable in self.native.component_data_objects(pyo.Var, descend_into=False):
            if None not in variable.bounds and variable.lb > variable.ub:
                raise InputError(f"{variable.name!r} has its lower bound above its upper bound.")
        for part in self.native.component_objects(active=True):
            if part.ctype.__name__ not in _KNOWN_PARTS:
                raise InputError(
                    f"{part.name!r} is a {part.ctype.__name__}, which cannot be checked here. "
                    "Write it with variables and constraints."
                )
        for name in self._locked:
            if not self._intact(name):
                raise InputError(self._why_locked.format(name))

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
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=outcome.bound * unit if abs(outcome.bound) > 1e-9 else 0.0)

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
            best, unit = self._achieved(), self._goal_unit()
            sign = 1 if self._is_maximising() else -1

            def gain() -> float | None:
                """How much better the model does as it now stands; None unless that is proven."""
                try:
                    outcome = self._attempt(Clock(time_limit), solver)
                except SolverError:
                    return None
                kind = "capacity" if unit == "bit/s/Hz" else "custom"
                if (
                    not outcome.has_solution
                    or judge(self._achieved(), outcome.bound, kind) != "optimal"
                ):
                    return None
                better = sign * (self._achieved() - best)
                return better if better > 1e-8 * abs(best) else 0.0

            if result.status not in ("optimal", "estimated"):
                return Explanation(result, tuple(gauge.reading for gauge in gauges))
            reports = [g.priced(gain, unit) for g in gauges]
            cost = None
            if self._only_added() and unit == "bit/s/Hz":
                with self._without([n for n in self._suspects() if n not in self._own_rows]):
                    cost = gain()
            self._restore(solution)
            return Explanation(result, tuple(reports), cost)

    def _achieved(self) -> float:
        """The objective's value at the solution."""
        return float(pyo.value(self._objective()))

    def _is_maximising(self) -> bool:
        return bool(self._objective().sense == pyo.maximize)

    def _goal_unit(self) -> str:
        return "objective"

    def _gauge(self, name: str) -> marginals.Gauge:
        return marginals.row_gauge(name, self._named()[name])

    def _only_added(self) -> bool:
        added = set(self._suspects()) - set(self._own_rows)
        return not self._is_custom() and bool(added) and all(map(self._intact, self._own_rows))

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


def _in_domain(variable: Any) -> bool:
    if variable.value is None:
        raise InputError(f"{variable.name!r} is fixed without a value. Give it one.")
    return bool(scaling.nearest(variable, variable.value) == variable.value)


def _tidy(variable: Any) -> None:
    """Round off a solver's tolerance. A variable that no row uses goes to zero, if it may."""
    if not variable.fixed:
        variable.set_value(scaling.nearest(variable, variable.value or 0), skip_validation=True)
