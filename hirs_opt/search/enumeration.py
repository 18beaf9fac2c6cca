"""The enumeration route for one scenario, and the designs that it is compared with."""

import math
import time
from typing import Any

from hirs_opt.core.design import Design, certify, judge
from hirs_opt.core.link import Budget, Link, capacity_of, snr_for
from hirs_opt.core.position import Found
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario, is_unplaced
from hirs_opt.errors import InfeasibleError, SolverError
from hirs_opt.search import counts, placement


def solve(
    s: Scenario,
    problem: str = "p2",
    target_capacity: float | None = None,
    time_limit: float | None = None,
) -> Result:
    """P2 or P4 by enumeration, at the best position if that is left open."""
    start = time.perf_counter()
    known: dict[str, Any] = {"problem": problem, "method": "enumeration", "scenario": s}
    objective = "capacity" if target_capacity is None else "cost"
    found = None
    if is_unplaced(s):
        deadline = math.inf if time_limit is None else start + time_limit
        found = _place(s, problem == "p4", target_capacity, deadline)
        s = s.replace(position=found.position)

    link, budget = Link.of(s), Budget.of(s)
    if problem == "p4":
        link = link.at_full_power()
    if target_capacity is None:
        best = counts.best_capacity(link, budget)
        value = float(capacity_of(best.snr[0]))
    else:
        best = counts.least_cost(link, budget, snr_for(target_capacity))
        value = float(best.cost[0])
        if not value >= 0:
            most = float(capacity_of(counts.best_capacity(link, budget).snr[0]))
            raise InfeasibleError(unreachable(target_capacity, most), best_capacity=most)

    bound = value  # At one position the search leaves no count unbounded, so it is its own bound.
    if found is not None:
        bound = max(value, found.bound) if target_capacity is None else min(value, -found.bound)
    return certify(
        s,
        Design(int(best.n_active[0]), int(best.n_passive[0]), float(best.alpha[0])),
        status=judge(value, bound, objective, timed_out=bool(found and found.timed_out)),
        objective=objective,
        bound=bound,
        target_capacity=target_capacity,
        seconds=time.perf_counter() - start,
        **known,
    )


def _place(s: Scenario, full_power: bool, target: float | None, deadline: float) -> Found:
    top = placement.best_capacity(s, full_power, deadline)
    if target is None:
        return top
    found = placement.least_cost(s, full_power, target, top.position, deadline)
    if found.score > -math.inf:
        return found
    if found.bound == -math.inf:
        raise InfeasibleError(unreachable(target, top.score), best_capacity=top.score)
    raise SolverError(
        f"The search stopped before it could tell whether any position reaches {target:.12g} "
        f"bit/s/Hz: the best one met gives {top.score:.12g}. Lower target_capacity"
        + (", or raise time_limit." if found.timed_out else ".")
    )


def unreachable(target: float, most: float) -> str:
    return (
        f"target_capacity {target:.9g} cannot be reached: the best capacity is {most:.8g} "
        "bit/s/Hz. Lower the target, or raise the budget."
    )


def baselines(s: Scenario) -> dict[str, Design]:
    """The paper's three benchmarks, each at its best α and within what the power can feed."""
    link, budget = Link.of(s), Budget.of(s)
    half = Budget(s.budget / 2, s.active_cost, s.passive_cost, budget.max_elements)
    all_active = min(budget.most_active(), link.most_active())
    half_active = min(half.most_active(), link.most_active())
    counts = {
        "all_active": (all_active, 0),
        "all_passive": (0, budget.most_passive(0)),
        "equal_budget": (half_active, min(half.most_passive(0), budget.most_passive(half_active))),
    }
    return {
        name: Design(int(a), int(p), float(link.best_alpha(a, p)))
        for name, (a, p) in counts.items()
    }
