"""Solve a Pyomo model on SCIP, HiGHS or a solver of the user's, after checking its numbers."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from hirs_opt.errors import InputError, SolverError
from hirs_opt.solvers import highs, others, scip
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome
from hirs_opt.solvers.outcome import quiet as quiet
from hirs_opt.solvers.rows import at_one, holds, linear_form, objective_of, rows_of, variables_in

_LARGEST = 1e15
"""From this coefficient up, HiGHS loses every constraint."""


def solve(
    native: Any,
    solver: Any,
    clock: Clock,
    *,
    gap: float = 1e-7,
    scip_nodes: int | None = None,
    scip_options: Mapping[str, Any] | None = None,
    scip_second: Mapping[str, Any] | None = None,
    highs_options: Mapping[str, Any] | None = None,
    highs_nodes: float = math.inf,
    warm_start: bool = False,
) -> Outcome:
    """Solve `native`, whose rows are well scaled, and load the solution into its variables.

    `solver` is "scip", "highs", or the name or object of another Pyomo solver. `gap` is relative.
    With `warm_start`, SCIP and HiGHS begin from the values that the variables hold.
    `highs_nodes` limits HiGHS's nodes, with its rounds of cuts at the root counted as nodes.
    """
    name = others.name_of(solver)
    own = name if isinstance(solver, str) else None

    def attempt() -> Outcome:
        with without_constant_rows(native, linear_only=own == "highs") as (broken, forms):
            if broken:
                return Outcome("infeasible")
            if clock.left <= 0:
                return Outcome("time_limit")
            if all(form.is_constant() for _, form in forms):
                return Outcome("solved", True, float(forms[-1][1].constant))
            if own == "scip" or name in ("scip_direct", "scip_persistent"):
                theirs = {} if own else solver.config.solver_options.value()
                settings = {**(scip_options or {}), **theirs}
                return scip.solve(
                    native,
                    clock,
                    gap,
                    scip_nodes,
                    settings,
                    warm_start=warm_start,
                    second=scip_second,
                )
            if own == "highs":
                options = highs_options or {}
                return highs.solve(
                    forms, clock, gap, options, nodes=highs_nodes, warm_start=warm_start
                )
            linear = all(form.nonlinear_expr is None for _, form in forms)
            return others.solve(native, solver, clock, linear=linear)

    with LOCK:
        outcome = attempt()
        objective = objective_of(native)
        if outcome.stop == "infeasible" and own != "scip":  # CBC says so of some unbounded models.
            in_doubt = any(None in variable.bounds for variable in variables_in(objective))
        else:  # Most solvers mean "infeasible or unbounded".
            in_doubt = outcome.stop == "unbounded"
        if not in_doubt:
            return outcome
        goal, objective.expr = objective.expr, 0
        try:
            plain = attempt()
        finally:
            objective.expr = goal
    if not plain.has_solution:  # With no objective, nothing is unbounded.
        return Outcome("infeasible" if plain.stop == "unbounded" else plain.stop)
    if outcome.stop == "infeasible":
        raise SolverError(
            f"The solver {name!r} calls the model infeasible, yet finds a design when the "
            "objective is left out. The objective may be unbounded."
        )
    return outcome


@contextmanager
def without_constant_rows(
    native: Any, *, linear_only: bool = False
) -> Iterator[tuple[list[str], highs.Forms]]:
    """Check the model's numbers, and set aside the rows with no free variable.

    Yields the names of those that are false, and the linear forms of the rest.
    """
    constant_rows, forms = [], []
    for row in (*rows_of(native), objective_of(native)):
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
