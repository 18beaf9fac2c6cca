"""Other people's solvers, through whichever of Pyomo's interfaces they have."""

import functools
import math
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt.solver import SystemCallSolver

from hirs_opt.errors import InputError, SolverError, shown
from hirs_opt.solvers import process
from hirs_opt.solvers.engines import Answer
from hirs_opt.solvers.outcome import Clock, Outcome, quiet
from hirs_opt.solvers.rows import objective_of, rows_of, variables_in

_GLOBAL = ("baron", "couenne", "gurobi", "maingo", "scip")
"""Any other solver's bound, "infeasible" and "unbounded" prove nothing of a nonlinear model."""

_LOCAL = ("conopt", "ipopt", "minos", "snopt")
"""These take no integers, and prove nothing of a linear model either."""

_LINEAR = ("cbc", "cplex", "glpk", "highs", "mosek")

_TIGHT: dict[str, dict[str, Any]] = {
    "cbc": {"increment": 1e-9, "integerTolerance": 1e-9, "primalTolerance": 1e-9},
    "cplex": {"mip_tolerances_mipgap": 1e-7, "mip_tolerances_integrality": 1e-9},
    "gurobi": {"MIPGap": 1e-7, "IntFeasTol": 1e-9, "FeasibilityTol": 1e-8},
    "highs": {"mip_rel_gap": 1e-7, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9},
}
"""For a solver given by name, whose defaults are too loose for "optimal"."""

_STOPS: dict[str, Any] = {
    status: stop
    for stop, statuses in {
        "solved": "optimal globallyOptimal locallyOptimal feasible convergenceCriteriaSatisfied",
        "time_limit": "maxTimeLimit killed",
        "node_limit": "maxIterations maxEvaluations iterationLimit objectiveLimit",
        "infeasible": "infeasible provenInfeasible",
        "unbounded": "unbounded infeasibleOrUnbounded",
    }.items()
    for status in statuses.split()
}


def name_of(solver: Any) -> str:
    if isinstance(solver, str):
        return solver.lower()
    if not hasattr(solver, "solve"):
        raise InputError(f"solver: {shown(solver)} is not a solver. Give a solver's name.")
    kind = next(kind for kind in type(solver).__mro__ if not kind.__name__.startswith("Legacy"))
    return str(getattr(solver, "name", None) or kind.__name__).lower()


def solve(native: Any, solver: Any, clock: Clock, *, linear: bool) -> Outcome:
    name = name_of(solver)
    if isinstance(solver, appsi.Solver) and not isinstance(solver, appsi.LegacySolverInterface):
        raise InputError(f'solver: give pyo.SolverFactory("appsi_{name}"), or that name.')
    if isinstance(solver, str):
        solver = "gurobi_direct_minlp" if "gurobi" in name and not linear else name
    rows = (*rows_of(native), objective_of(native))
    variables = list(ComponentSet(v for row in rows for v in variables_in(row)))
    local = any(word in name for word in _LOCAL)
    if local and any(variable.is_integer() for variable in variables):
        raise InputError(f"solver: {name!r} ignores integer variables. Leave solver out.")
    if not linear and any(word in name for word in _LINEAR):
        raise InputError(f'solver: {name!r} cannot solve a nonlinear model. Use method="milp".')
    task = functools.partial(_ask, native, variables, solver, name)
    answer = process.call(task, clock) if _needs_a_process(solver) else task(clock.left)

    status, label = answer["status"], f"The solver {name!r}"
    if status == "missing":
        raise InputError(f"solver: Pyomo cannot find {name!r}. Install it, or leave solver out.")
    if status == "userInterrupt":
        raise KeyboardInterrupt
    if not clock.left and status not in ("optimal", "convergenceCriteriaSatisfied"):
        answer["status"] = "maxTimeLimit"  # Cut short, CBC can even say "infeasible".
    proves = not local if linear else any(word in name for word in _GLOBAL)
    if not proves or status == "locallyOptimal" or (name == "cbc" and status != "optimal"):
        answer.pop("bound", None)  # CBC rounds the bound of an unfinished search.
    stop = _STOPS.get(answer["status"])
    if status == "locallyInfeasible" or (stop in ("infeasible", "unbounded") and not proves):
        raise SolverError(
            f"{label} found no optimum ({status}), but it searches locally, so that proves "
            "nothing. Leave solver out."
        )
    return Outcome.load(label, _STOPS, variables, answer)


@contextmanager
def whole_bounds(native: Any) -> Iterator[None]:
    """GLPK refuses a fractional bound on an integer, and readers drop the bounds on a binary."""
    with ExitStack() as undo:
        for variable in native.component_data_objects(pyo.Var):
            low, high = variable.bounds
            fractional = any(end is not None and end % 1 for end in (low, high))
            narrowed = variable.is_binary() and (low, high) != (0, 1)
            if variable.is_integer() and (fractional or narrowed):
                undo.callback(setattr, variable, "domain", variable.domain)
                undo.callback(setattr, variable, "bounds", (variable.lower, variable.upper))
                variable.domain = pyo.Integers
                variable.bounds = (low and math.ceil(low), high and math.floor(high))
        yield


def _needs_a_process(solver: Any) -> bool:
    """Pyomo's interfaces to a library silence every thread, and cannot be stopped."""
    if not isinstance(solver, str) or solver not in pyo.SolverFactory:
        return False
    with quiet():
        engine = pyo.SolverFactory(solver)
    runs_a_program = isinstance(engine, SystemCallSolver) and "gurobi" not in solver
    return type(engine).__module__.startswith("pyomo.") and not runs_a_program


def _ask(native: Any, variables: list[Any], solver: Any, name: str, seconds: float) -> Answer:
    objective = objective_of(native)
    options: dict[str, Any] = {}
    try:
        with quiet(), whole_bounds(native):
            if isinstance(solver, str):
                options = next((dict(x) for key, x in _TIGHT.items() if key in name), {})
                solver = pyo.SolverFactory(solver)
                if not solver.available(exception_flag=False):
                    return {"status": "missing"}
            if hasattr(solver, "set_instance"):  # It may remember the model at another scale.
                solver.set_instance(native)
            interface = _newer if isinstance(solver, SolverBase) else _older
            status, found, bound = interface(native, solver, name, seconds, options, objective)
    except subprocess.TimeoutExpired:  # It overran, and Pyomo killed it.
        return {"status": "killed"}
    except Exception as error:  # Each plug-in fails in its own way.
        return {"status": "failed", "reason": str(error).strip().rstrip(".")}
    answer: Answer = {"status": status}
    if found:
        answer["values"] = [variable.value for variable in variables]
    elif _STOPS.get(status) == "solved":
        answer = {"status": "failed", "reason": f"status {status!r}, but no solution"}
    if not variables_in(objective):
        bound = pyo.value(objective)
    return answer | ({"bound": bound} if isinstance(bound, float | int) else {})


def _older(
    native: Any, engine: Any, name: str, seconds: float, options: dict[str, Any], objective: Any
) -> tuple[str, bool, Any]:
    keys: dict[str, Any] = {}
    if seconds < 1e9:
        keys["timelimit"] = math.ceil(seconds) if "glpk" in name else seconds
        options |= {"TimeLimit": seconds} if "gurobi" in name else {}
    results = engine.solve(
        native, load_solutions=False, **keys, **(options and {"options": options})
    )
    status = str(results.solver.termination_condition)
    found = len(results.solution) > 0 and _STOPS.get(status, "").endswith(("solved", "limit"))
    if found:
        native.solutions.load_from(results)
    maximising = objective.sense == pyo.maximize
    return status, found, results.problem.upper_bound if maximising else results.problem.lower_bound


def _newer(
    native: Any, engine: Any, name: str, seconds: float, options: dict[str, Any], objective: Any
) -> tuple[str, bool, Any]:
    """`pyomo.contrib.solver`, without its wrapper, which would keep our time limit for good."""
    if isinstance(engine, LegacySolverWrapper):
        engine = super(LegacySolverWrapper, engine)
    results = engine.solve(
        native,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **({"time_limit": seconds} if seconds < 1e9 else {}),
        **(options and {"solver_options": options}),
    )
    found = results.solution_status.name in ("optimal", "feasible")
    if found:
        results.solution_loader.load_vars()
    return results.termination_condition.name, found, results.objective_bound
