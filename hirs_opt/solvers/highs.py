"""HiGHS, through Pyomo."""

import math
from collections.abc import Mapping
from typing import Any

import highspy
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from hirs_opt.errors import SolverError
from hirs_opt.solvers.outcome import Clock, Outcome

_SETTINGS = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
_STOPS: dict[Any, Any] = {
    TerminationCondition.convergenceCriteriaSatisfied: "solved",
    TerminationCondition.maxTimeLimit: "time_limit",
    TerminationCondition.provenInfeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.infeasibleOrUnbounded: "unbounded",
}


def solve(native: Any, clock: Clock, gap: float, options: Mapping[str, Any]) -> Outcome:
    settings = {**_SETTINGS, **options}
    _check_settings(settings)
    # HiGHS keeps one thread pool a process, and refuses a thread count that differs from its own.
    highspy.Highs.resetGlobalScheduler(True)
    results = Highs().solve(
        native,
        threads=1,
        rel_gap=gap,
        abs_gap=0,
        time_limit=clock.left,
        solver_options=settings,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.termination_condition not in _STOPS:
        if "interrupt" in results.solver_log.lower():
            raise KeyboardInterrupt
        raise SolverError(
            f"HiGHS stopped with status {results.termination_condition.name!r}. Try another method."
        )
    stop = _STOPS[results.termination_condition]
    if stop in ("infeasible", "unbounded"):
        return Outcome(stop)
    found = results.incumbent_objective is not None
    if found:
        results.solution_loader.load_vars()
    bound = results.objective_bound
    return Outcome(stop, found, bound if bound is not None and math.isfinite(bound) else None)


def _check_settings(settings: Mapping[str, Any]) -> None:
    """Through Pyomo, HiGHS passes over a misspelt option in silence."""
    probe = highspy.Highs()
    probe.silent()
    for name, value in settings.items():
        if probe.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS does not accept {name} = {value!r}. Upgrade highspy.")
