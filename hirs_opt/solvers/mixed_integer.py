"""Solve a Pyomo model on SCIP, HiGHS or a solver of the user's, after checking its numbers."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pyomo.environ as pyo

from hirs_opt.errors import InputError, SolverError, shown
from hirs_opt.solvers import highs, scip
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome
from hirs_opt.solvers.scaling import at_one, holds, linear_form, rows_of, variables_in

_LARGEST = 1e15
"""From this coefficient up, HiGHS loses every constraint."""

_HEARD = ContextVar("heard", default=True)


def solve(
    native: Any,
    solver: Any,
    clock: Clock,
    *,
    gap: float = 1e-7,
    scip_nodes: int | None = None,
    highs_options: Mapping[str, Any] | None = None,
    relaxed: bool = False,
    warm_start: bool = False,
) -> Outcome:
    """Solve `native`, whose rows are well scaled, and load the solution into its variables.

    `solver` is "scip", "highs", or the name or object of another Pyomo solver. `gap` is relative.
    With `warm_start`, SCIP and HiGHS begin from the values that the variables hold. With `relaxed`,
    HiGHS solves the linear relaxation and gives its duals.
    """
    name = solver.lower() if isinstance(solver, str) else None

    def attempt() -> Outcome:
        with without_constant_rows(native, linear_only=name == "highs") as (broken, forms):
            if broken:
                return Outcome("infeasible")
            if clock.left <= 0:
                return Outcome("time_limit")
            if all(form.is_constant() for _, form in forms):
                return Outcome("solved", True, float(forms[-1][1].constant))
            if name in ("scip", "scip_direct", "scip_persistent"):
                return scip.solve(native, clock, gap, scip_nodes, warm_start=warm_start)
            if name == "highs":
                options = highs_options or {}
                return highs.solve(
                    forms, clock, gap, options, relaxed=relaxed, warm_start=warm_start
                )
            return _solve_elsewhere(native, solver, clock)

    with LOCK:
        outcome = attempt()
        if outcome.stop != "unbounded":
            return outcome
        # Solvers often mean "infeasible or unbounded". With no objective, only the first can be.
        objective = next(native.component_data_objects(pyo.Objective, active=True))
        goal, objective.expr = objective.expr, 0
        try:
            plain = attempt()
        finally:
            objective.expr = goal
        if plain.has_solution:
            return outcome
        return Outcome("infeasible" if plain.stop == "unbounded" else plain.stop)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back what Pyomo logs in this thread, where the package gives its own message."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("pyomo") and isinstance(logger, logging.Logger):
            logger.addFilter(_is_heard)
    before = _HEARD.set(False)
    try:
        yield
    finally:
        _HEARD.reset(before)


def _is_heard(record: logging.LogRecord) -> bool:
    return _HEARD.get()


@contextmanager
def without_constant_rows(
    native: Any, *, linear_only: bool = False
) -> Iterator[tuple[list[str], highs.Forms]]:
    """Check the model's numbers, and set aside the rows with no free variable.

    Yields the names of those that are false, and the linear forms of the rest.
    """
    constant_rows, forms = [], []
    for row in (*rows_of(native), *native.component_data_objects(pyo.Objective, active=True)):
        form = _checked_form(row, linear_only)
        if form.is_constant() and row.ctype is pyo.Constraint:
            constant_rows.append(row)
        else:
            forms.append((row, form))
    with at_one(constant_rows):  # A variable times zero still needs a value.
        broken = [row.name for row in constant_rows if not holds(row)]
    for row in constant_rows:
        row.deactivate()
    try:
        yield broken, forms
    finally:
        for row in constant_rows:
            row.activate()


def _checked_form(row: Any, linear_only: bool) -> Any:
    form = linear_form(row)
    if not all(abs(number) < _LARGEST for number in (form.constant, *form.linear_coefs)):
        raise InputError(
            f"{row.name!r} has a coefficient that is NaN, infinite or over 1e15, which "
            "solvers misread. Correct it, or change the units."
        )
    if linear_only and form.nonlinear_expr is not None:
        raise InputError(f"HiGHS cannot solve the nonlinear {row.name!r}. Use SCIP.")
    return form


def _solve_elsewhere(native: Any, solver: Any, clock: Clock) -> Outcome:
    engine = _engine(solver)
    limit = {"timelimit": clock.left} if math.isfinite(clock.limit) else {}
    try:
        results = engine.solve(native, load_solutions=False, **limit)
    except Exception as error:  # Each plug-in fails in its own way.
        raise SolverError(f"The solver {shown(solver)} failed: {error}") from error

    status = str(results.solver.termination_condition)
    if status == "userInterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return Outcome("infeasible")
    if status in ("unbounded", "infeasibleOrUnbounded"):
        return Outcome("unbounded")
    timed_out, found = status == "maxTimeLimit", len(results.solution) > 0
    solved = status in ("optimal", "globallyOptimal", "locallyOptimal", "feasible") and found
    if not (solved or timed_out):
        raise SolverError(f"The solver {shown(solver)} stopped with status {status!r}.")
    if found:
        with quiet():
            native.solutions.load_from(results)

    objective = next(native.component_data_objects(pyo.Objective, active=True))
    maximising = objective.sense == pyo.maximize
    bound = results.problem.upper_bound if maximising else results.problem.lower_bound
    proven = status != "locallyOptimal" and isinstance(bound, float | int) and math.isfinite(bound)
    if not variables_in(objective):
        proven, bound = True, pyo.value(objective)
    return Outcome("time_limit" if timed_out else "solved", found, bound if proven else None)


def _engine(solver: Any) -> Any:
    if not isinstance(solver, str):
        if not hasattr(solver, "solve"):
            raise InputError(f"solver: {shown(solver)} is not a solver. Give a solver's name.")
        return solver
    with quiet():
        engine = pyo.SolverFactory(solver.lower())
        if not engine.available(exception_flag=False):
            raise InputError(
                f"solver: Pyomo cannot find {shown(solver)}. Install it, or leave solver out."
            )
    return engine
