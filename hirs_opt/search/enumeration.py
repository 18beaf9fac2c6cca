"""The enumeration route for one scenario, and the designs that it is compared with."""

import time

from hirs_opt.core.design import Design, certify
from hirs_opt.core.link import Budget, Link, capacity_of, snr_for
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InfeasibleError
from hirs_opt.search import counts


def solve(s: Scenario, problem: str = "p2", target_capacity: float | None = None) -> Result:
    """P2 or P4 by enumeration. The search leaves no count unbounded, so it is its own bound."""
    start = time.perf_counter()
    link, budget = Link.of(s), Budget.of(s)
    if problem == "p4":
        link = link.at_full_power()
    if target_capacity is None:
        best = counts.best_capacity(link, budget)
        objective, bound = "capacity", capacity_of(best.snr[0])
    else:
        best = counts.least_cost(link, budget, snr_for(target_capacity))
        objective, bound = "cost", best.cost[0]
        if not bound >= 0:
            most = float(capacity_of(counts.best_capacity(link, budget).snr[0]))
            raise InfeasibleError(unreachable(target_capacity, most), best_capacity=most)
    return certify(
        s,
        Design(int(best.n_active[0]), int(best.n_passive[0]), float(best.alpha[0])),
        status="optimal",
        problem=problem,
        method="enumeration",
        objective=objective,
        bound=float(bound),
        target_capacity=target_capacity,
        seconds=time.perf_counter() - start,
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
