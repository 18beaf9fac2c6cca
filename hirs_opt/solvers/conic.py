"""Solve a CVXPY problem on Clarabel or on a solver of the user's, with a dual bound."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome

_ATTEMPTS = ((1e-10, 0.99), (1e-9, 0.9), (1e-8, 0.8))
"""Clarabel's tolerance and step length. Where it stalls short of one pair, it tries the next."""


def solve(problem: Any, solver: Any, clock: Clock) -> Outcome:
    """Solve a well-scaled `problem`. Its values and duals are fresh only if there is a solution.

    CVXPY reports no bound for other solvers, so Clarabel's bound judges their answers.
    """
    name = _read_name(solver)
    with LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # It gets no bound.
        if problem.is_mixed_integer():
            if name == cp.CLARABEL:
                raise InputError('Clarabel takes no integer variables. Pass solver="SCIP".')
            return _solve_elsewhere(problem, name, clock, None)
        outcome = _clarabel(problem, clock)
        if name == cp.CLARABEL or outcome.stop != "solved":
            return outcome
        return _solve_elsewhere(problem, name, clock, outcome.bound)


def _read_name(solver: Any) -> str:
    if solver is None:
        return cp.CLARABEL
    if str(solver).upper() not in cp.installed_solvers():
        raise unknown("or missing CVXPY solver", solver, map(str.lower, cp.installed_solvers()))
    return str(solver).upper()


def _clarabel(problem: Any, clock: Clock) -> Outcome:
    try:
        data, chain, inverse = problem.get_problem_data(
            cp.CLARABEL, ignore_dpp=True, solver_opts={}
        )
        finite = all(np.isfinite(part).all() for part in (data["A"].data, data["b"], data["c"]))
    except ValueError:
        finite = False
    if not finite:
        raise InputError("The model holds a number that is NaN or infinite. Correct it.")

    for tolerance, step in _ATTEMPTS:
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        options |= {"max_step_fraction": step, "time_limit": clock.left}
        raw = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
        status = str(raw.status)
        if status in ("Solved", "PrimalInfeasible", "DualInfeasible", "MaxTime"):
            break
    if status in ("PrimalInfeasible", "DualInfeasible"):
        return Outcome("infeasible" if status == "PrimalInfeasible" else "unbounded")
    if status == "MaxTime":
        return Outcome("time_limit")
    if status not in ("Solved", "AlmostSolved"):
        raise SolverError(f"Clarabel stopped with status {status!r}. Try another solver.")

    problem.unpack_results(raw, chain, inverse)
    if status == "AlmostSolved":
        return Outcome("solved", True)
    gap = abs(raw.obj_val - raw.obj_val_dual)
    maximising = isinstance(problem.objective, cp.Maximize)
    return Outcome("solved", True, float(problem.value) + (gap if maximising else -gap))


def _solve_elsewhere(problem: Any, name: str, clock: Clock, bound: float | None) -> Outcome:
    """CVXPY has no common option for a time limit, so the clock is read between solves."""
    if clock.left <= 0:
        return Outcome("time_limit")
    try:
        problem.solve(solver=name, warm_start=False, ignore_dpp=True)
    except cp.SolverError as error:  # The status is now that of an earlier solve.
        raise SolverError(f"The solver {shown(name)} failed: {error}") from None
    if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED) and bound is None:
        return Outcome(problem.status)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"The solver {shown(name)} stopped with status {problem.status!r}.")
    return Outcome("solved", True, bound if problem.status == cp.OPTIMAL else None)
