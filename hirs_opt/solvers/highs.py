"""HiGHS, given the model's matrix directly.

Pyomo's own interface is slow to load a model, and redirects the output of every thread.
"""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from hirs_opt.solvers import process
from hirs_opt.solvers.outcome import Clock, Outcome
from hirs_opt.solvers.rows import sides

Forms = list[tuple[Any, Any]]
"""Each row and, last, the objective, with its linear form."""

_SETTINGS = {
    "threads": 1,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
_STOPS: dict[str, Any] = {
    "kOptimal": "solved",
    "kObjectiveTarget": "node_limit",
    "kSolutionLimit": "node_limit",
    "kInterrupt": "node_limit",
    "kTimeLimit": "time_limit",
    "killed": "time_limit",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
}


def solve(
    forms: Forms,
    clock: Clock,
    gap: float,
    options: Mapping[str, Any],
    *,
    nodes: float = math.inf,
    warm_start: bool = False,
) -> Outcome:
    variables, problem = _matrix(forms)
    start = {j: v.value for j, v in enumerate(variables) if warm_start and v.value is not None}
    settings = {**_SETTINGS, "mip_rel_gap": gap, **options}
    answer = process.run(
        "highs", clock, problem=problem, start=start, settings=settings, nodes=nodes
    )
    return Outcome.load("HiGHS", _STOPS, variables, answer)


def _matrix(forms: Forms) -> tuple[list[Any], dict[str, Any]]:
    """The variables, and the arguments of `passModel` in their order."""
    *rows, (objective, goal) = forms
    variables = list({id(v): v for _, form in forms for v in form.linear_vars}.values())
    column = {id(variable): j for j, variable in enumerate(variables)}
    cost = [0.0] * len(variables)
    for variable, coefficient in zip(goal.linear_vars, goal.linear_coefs, strict=True):
        cost[column[id(variable)]] = coefficient
    starts, columns, coefficients, limits = [0], [], [], []
    for row, form in rows:
        columns += [column[id(variable)] for variable in form.linear_vars]
        coefficients += form.linear_coefs
        starts.append(len(columns))
        limits.append([None if end is None else end - form.constant for end in sides(row)[::2]])
    bounds = [variable.bounds for variable in variables]
    return variables, {
        "num_col": len(variables),
        "num_row": len(rows),
        "num_nz": len(columns),
        "format": 2,  # By rows.
        "sense": 1 if objective.sense == pyo.minimize else -1,
        "offset": float(goal.constant),
        "cost": cost,
        "col_lower": [-math.inf if low is None else low for low, _ in bounds],
        "col_upper": [math.inf if high is None else high for _, high in bounds],
        "row_lower": [-math.inf if low is None else low for low, _ in limits],
        "row_upper": [math.inf if high is None else high for _, high in limits],
        "start": starts,
        "index": columns,
        "value": coefficients,
        "integrality": [int(variable.is_integer()) for variable in variables],
    }
