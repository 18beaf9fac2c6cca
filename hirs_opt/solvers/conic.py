"""Solve a CVXPY problem on Clarabel or on a solver of the user's, with a dual bound.

The steps of `Problem.solve` are taken one by one here. It would leave the status of an earlier
solve after a failure, and its warnings could be held back only for every thread at once.
"""

import functools
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from scipy import sparse

from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.solvers import process
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome

_ATTEMPTS = ((1e-10, 0.99), (1e-9, 0.9), (1e-8, 0.8))
"""Clarabel's tolerance and step length. Where it stalls short of one pair, it tries the next."""

_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel")

_TIME_OPTIONS = {
    "GUROBI": "TimeLimit",
    "HIGHS": "time_limit",
    "SCIP": "limits/time",
    "SCS": "time_limit_secs",
}


def solve(problem: Any, solver: Any, clock: Clock) -> Outcome:
    """Solve a well-scaled `problem`. Its values and duals are fresh only if there is a solution.

    CVXPY reports no bound for other solvers, so Clarabel's bound judges their answers.
    """
    name = _read_name(solver)
    with LOCK:
        outcome = _attempt(problem, name, clock)
        if outcome.stop != "unbounded":
            return outcome
        # A direction of endless gain means "unbounded" only if there is a point to start from.
        plain = _attempt(cp.Problem(cp.Minimize(0), problem.constraints), name, clock)
        if plain.has_solution:
            return outcome
        return Outcome("infeasible" if plain.stop == "unbounded" else plain.stop)


def _read_name(solver: Any) -> str:
    if solver is None:
        return cp.CLARABEL
    if str(solver).upper() not in cp.installed_solvers():
        raise unknown("or missing CVXPY solver", solver, map(str.lower, cp.installed_solvers()))
    return str(solver).upper()


def _attempt(problem: Any, name: str, clock: Clock) -> Outcome:
    if not problem.variables():
        holds = all(row.value() for row in problem.constraints)
        return Outcome("solved", True, problem.objective.value) if holds else Outcome("infeasible")
    if problem.is_mixed_integer():
        if name == cp.CLARABEL:
            raise InputError('Clarabel takes no integer variables. Pass solver="SCIP".')
        return _elsewhere(problem, name, clock, None)
    outcome = _clarabel(problem, clock)
    if name == cp.CLARABEL or outcome.stop != "solved":
        return outcome
    return _elsewhere(problem, name, clock, outcome.bound)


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

    def run(data: dict[str, Any], tolerance: float, step: float) -> Any:
        options = dict.fromkeys(_TOLERANCES, tolerance)
        options |= {"max_step_fraction": step, "time_limit": clock.left}
        return chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)

    aimless = {key: 0 * part if key in ("c", "P") else part for key, part in data.items()}
    for tolerance, step in _ATTEMPTS:
        raw = run(data, tolerance, step)
        status = str(raw.status)
        if status == "MaxTime":
            return Outcome("time_limit")
        if status == "Solved":
            break
        if status == "AlmostSolved":
            continue
        if _proves_endless_gain(data, raw):
            return Outcome("unbounded")
        # With no objective and a finer tolerance, Clarabel finds a sharper certificate.
        if _proves_infeasible(data, raw) or _proves_infeasible(data, run(aimless, 1e-14, step)):
            return Outcome("infeasible")
    if status not in ("Solved", "AlmostSolved"):
        raise SolverError(
            f"Clarabel stopped with status {status!r}, and with neither a design nor a proof that "
            "there is no optimum. Look for a limit that is extreme, or only just out of reach."
        )

    problem.unpack(chain.invert(raw, inverse))
    if status == "AlmostSolved":
        return Outcome("solved", True)
    gap = abs(raw.obj_val - raw.obj_val_dual)
    maximising = isinstance(problem.objective, cp.Maximize)
    return Outcome("solved", True, float(problem.value) + (gap if maximising else -gap))


def _proves_infeasible(data: dict[str, Any], raw: Any) -> bool:
    """No x has Ax + s = b with s in the cone, if z in the dual cone has Aᵀz = 0 and bᵀz < 0."""
    z = np.array(raw.z)
    return _is_ray(data["A"].T, data["b"], z, _sizes(z, data["dims"]))


def _proves_endless_gain(data: dict[str, Any], raw: Any) -> bool:
    """The cost falls without end along x, if Ax + s = 0 with s in the cone, Px = 0 and cᵀx < 0."""
    x, s = np.array(raw.x), np.array(raw.s)
    blocks = [[data["A"], sparse.eye(len(s))], *([[data["P"], None]] if "P" in data else [])]
    sizes = np.r_[abs(x), _sizes(s, data["dims"])]
    return _is_ray(sparse.bmat(blocks), np.r_[data["c"], np.zeros(len(s))], np.r_[x, s], sizes)


def _is_ray(matrix: Any, cost: Any, ray: Any, sizes: Any) -> bool:
    """Whether `matrix @ ray` is zero and `cost @ ray` negative, each beside its own terms.

    Clarabel compares norms, and so takes a feasible set that is merely far away for none. It also
    leaves dust where the ray is zero, so each threshold for sweeping that away gets a try.
    """
    if not np.isfinite(ray).all():
        return False
    for threshold in (0, *np.logspace(-16, -2, 15)):
        swept = np.where(sizes >= threshold * sizes.max(), ray, 0)
        gain, terms = -(cost @ swept), abs(cost) @ abs(swept)
        if gain > 1e-12 * terms:
            allowed = min(gain / terms, 1e-7) * (abs(matrix) @ abs(swept))
            if (abs(matrix @ swept) <= allowed).all():
                return True
    return False


def _sizes(vector: Any, cones: Any) -> Any:
    """Each entry's size, such that zeroing the small ones stays inside the cone."""
    sizes, simple = abs(vector), cones.zero + cones.nonneg + sum(cones.soc)
    rest = sizes[simple:]
    if cones.psd or getattr(cones, "pnd", None):
        rest[:] = rest.max()
    else:  # Exponential and power cones have three entries each.
        rest[:] = rest.reshape(-1, 3).max(axis=1).repeat(3)
    return sizes


def _elsewhere(problem: Any, name: str, clock: Clock, bound: float | None) -> Outcome:
    if clock.left <= 0:
        return Outcome("time_limit")
    label = f"The solver {shown(name)}"
    try:
        data, chain, inverse = problem.get_problem_data(name, ignore_dpp=True, solver_opts={})
        task = functools.partial(_ask, chain.solver, data, inverse[-1])
        # A search can run for ever, or crash.
        answer = process.call(task, clock) if problem.is_mixed_integer() else task(clock.left)
    except cp.SolverError as error:
        raise SolverError(f"{label} failed: {error}") from None

    status = answer["status"]
    if status not in cp.settings.SOLUTION_PRESENT or answer["value"] is None:
        if not clock.left:
            return Outcome("time_limit")
        if status in (cp.INFEASIBLE, cp.UNBOUNDED, "infeasible_or_unbounded") and bound is None:
            return Outcome("infeasible" if status == cp.INFEASIBLE else "unbounded")
        raise SolverError(f"{label} failed ({answer.get('reason', status)}). Try another solver.")
    solution = Solution(status, answer["value"], answer["primal"], answer["dual"], {})
    for step, undo in zip(chain.reductions[-2::-1], inverse[-2::-1], strict=True):
        solution = step.invert(solution, undo)
    problem.unpack(solution)
    stop: Any = "solved" if status == cp.OPTIMAL or clock.left else "time_limit"
    return Outcome(stop, True, bound if status == cp.OPTIMAL else None)


def _ask(solver: Any, data: dict[str, Any], inverse: Any, seconds: float) -> dict[str, Any]:
    option = _TIME_OPTIONS.get(solver.name())
    options = {option: seconds} if option and seconds < 1e9 else {}
    found = solver.invert(solver.solve_via_data(data, False, False, options, {}), inverse)
    return {
        "status": found.status,
        "value": found.opt_val if found.primal_vars else None,
        "primal": found.primal_vars,
        "dual": found.dual_vars,
    }
