"""The proven answers that claims are judged against. None of them uses the paper's formulas.

A claim and its corrected form ask the same question, so the latest answers are kept.
"""

from functools import lru_cache

from hirs_opt import api
from hirs_opt.core.link import Budget
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InfeasibleError, SolverError

MOST_ELEMENTS = 5000
"""The most elements that get a variable each."""

_SECONDS = 60


def _proven(result: Result) -> Result:
    if result.status != "optimal":
        raise SolverError(f"The solver left {result.problem} at status {result.status!r}.")
    return result


@lru_cache(maxsize=8)
def optimum(s: Scenario, problem: str) -> Result:
    """P2 or P4 by the MINLP."""
    return _proven(api.build(s, problem).solve(time_limit=_SECONDS))


@lru_cache(maxsize=8)
def solution(s: Scenario, problem: str) -> Result:
    """What `solve` gives, so that a tie is broken as the user will see it broken."""
    return _proven(api.solve(s, problem, time_limit=_SECONDS))


@lru_cache(maxsize=8)
def optimum_with_active(s: Scenario) -> Result | None:
    """P2 with at least one active element, or None if the solver proves that infeasible."""
    model = api.build(s, "p2")
    try:
        model.add_constraint("some_active", model.n_active >= 1)
        return _proven(model.solve(time_limit=_SECONDS))
    except InfeasibleError:
        return None


@lru_cache(maxsize=8)
def relaxed_counts(s: Scenario) -> tuple[float, float]:
    """P5's real counts."""
    relaxed = api.build(s, "p5").relax()
    return relaxed.n_active, relaxed.n_passive


@lru_cache(maxsize=8)
def best_amplitudes(s: Scenario, a: int, p: int) -> Result:
    """P3 by the SOCP. A very large surface goes to the MINLP, which takes α as common."""
    s = with_room(s, a, p)
    if a <= MOST_ELEMENTS:
        return _proven(api.solve(s, "p3", n_active=a, n_passive=p))
    model = api.build(s, "p2")
    model.add_constraint("given_active", model.n_active == a)
    model.add_constraint("given_passive", model.n_passive == p)
    return _proven(model.solve(time_limit=_SECONDS))


def best_phases(s: Scenario, a: int, p: int) -> Result:
    return _proven(api.solve(with_room(s, a, p), "phases", n_active=a, n_passive=p))


def with_room(s: Scenario, a: int, p: int) -> Scenario:
    """`s` with a budget that buys these counts: a claim about given counts has no budget."""
    cost = float(Budget.of(s).cost(a, p))
    return s.model_copy(update={"budget": max(s.budget, cost), "max_elements": None})
