"""Solve an unedited network by set covers, with the offers that cannot win left out."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from hirs_opt.errors import SolverError
from hirs_opt.network import sizing
from hirs_opt.network.check import Layout, spending_limit
from hirs_opt.network.cover import LEVEL_STEP, set_cover
from hirs_opt.network.menu import Mask, Menu
from hirs_opt.network.network import Network
from hirs_opt.search import Points
from hirs_opt.solvers import mixed_integer, scaling
from hirs_opt.solvers.outcome import Clock, Outcome

_GAP = 1e-7


class _Cover(NamedTuple):
    """The last pair that each chosen offer reaches, and their cost."""

    ends: Points
    cost: float


def solve(network: Network, clock: Clock) -> tuple[Layout | None, Outcome]:
    if network.objective == "max-min":
        return _max_min(network, clock)
    level = network.target_capacity or 0.0
    menu = Menu.of(network.pairs, level)
    if network.objective == "coverage":
        return _coverage(network, menu, level, clock)
    cover, outcome, _ = _cheapest(network, menu, _everyone(network), network.budget, clock)
    return cover and sizing.lay_out(network, cover.ends, level), outcome


def _everyone(network: Network) -> Mask:
    return np.ones(len(network.users), dtype=bool)


def _max_min(network: Network, clock: Clock) -> tuple[Layout | None, Outcome]:
    """Ask for a little more than the best plan gives, until no cover fits the budget.

    Costs only rise with the level, so an offer that is ruled out stays out.
    """
    best, level, menu = None, 0.0, None
    while True:
        menu = Menu.of(network.pairs, level, among=menu)
        cover, outcome, menu = _cheapest(
            network, menu, _everyone(network), network.budget, clock, prove=False
        )
        if cover is None:
            break
        best = sizing.level_up(network, sizing.lay_out(network, cover.ends, level))
        level = max(sizing.least_capacity(network, best), level) + LEVEL_STEP
    if best is None:
        return None, outcome
    if outcome.timed_out:
        return best, Outcome("time_limit", True, _level_out_of_reach(network, menu, level))
    return best, Outcome("solved", True, level)


def _level_out_of_reach(network: Network, menu: Menu, level: float) -> float:
    """A level above `level` that the Lagrangian bound rules out, with no solver."""
    limit, step = spending_limit(network.budget), 0.01
    while True:
        higher = Menu.of(network.pairs, level + step, among=menu)
        if higher.floors(_everyone(network), network.max_sites, limit)[0] > limit:
            return level + step
        step *= 4


def _coverage(network: Network, menu: Menu, level: float, clock: Clock) -> tuple[Layout, Outcome]:
    offers = menu.longest() if network.max_sites == 1 else menu.undominated()
    cover, outcome = _solve(network, offers, network.budget, None, clock, _GAP)
    if outcome.stop == "infeasible":
        raise SolverError('HiGHS finds even an empty plan infeasible. Try method="minlp".')
    cover = cover or _Cover(np.zeros(0, dtype=np.intp), 0.0)
    served = sizing.lay_out(network, cover.ends, level).served
    if served.any() and not outcome.timed_out:  # Coverage does not mind waste, but a planner does.
        cover = _cheapest(network, menu, served, cover.cost, clock)[0] or cover
    if outcome.bound is None:
        outcome = replace(outcome, bound=math.fsum(user.weight for user in network.users))
    return sizing.lay_out(network, cover.ends, level), outcome


def _cheapest(
    network: Network, menu: Menu, wanted: Mask, budget: float, clock: Clock, prove: bool = True
) -> tuple[_Cover | None, Outcome, Menu]:
    """A cover of the `wanted` users within `budget`, and the offers that could be in one.

    HiGHS sees the offers with the lowest floors first, then ever more of them, until every offer
    left out has a floor above the cost to beat. Unless `prove` is set, a good cover will do.
    """
    limit = spending_limit(budget)
    floor, floors = menu.floors(wanted, network.max_sites, limit)
    menu = menu.only(floors <= limit)
    if floor > limit:
        return None, Outcome("infeasible"), menu
    offers = menu.undominated()
    ranked = np.append(np.sort(floors[np.isfinite(offers.cost)]), np.inf)
    gap = _GAP if prove or not limit else max(0.1 * (1 - floor / limit), 1e-3)
    best, size = None, 3 * len(network.sites)
    while True:
        left_out = ranked[min(size, np.searchsorted(ranked, limit, side="right"))]
        cover, outcome = _solve(network, offers.only(floors < left_out), budget, wanted, clock, gap)
        if cover is not None:
            best, budget, limit = cover, cover.cost, spending_limit(cover.cost)
        inside = math.inf if outcome.stop == "infeasible" else outcome.bound or 0.0
        floor = max(floor, min(inside, left_out))
        if outcome.timed_out or left_out > limit or (best and not prove):
            stop = "solved" if best and not outcome.timed_out else outcome.stop
            return best, Outcome(stop, best is not None, floor), menu
        size *= 4


def _solve(
    network: Network, menu: Menu, budget: float, wanted: Mask | None, clock: Clock, gap: float
) -> tuple[_Cover | None, Outcome]:
    if clock.left <= 0:
        return None, Outcome("time_limit")
    m = set_cover(network, menu, budget, wanted)
    m.excluded = pyo.ConstraintList()
    with scaling.rescaled(m, [m.budget]) as unit:
        while True:
            outcome = mixed_integer.solve(m, "highs", clock, gap=gap)
            if outcome.stop == "unbounded":  # HiGHS says "or infeasible", and all are binaries.
                outcome = Outcome("infeasible")
            if outcome.bound is not None:
                outcome = replace(outcome, bound=outcome.bound * unit)
            if not outcome.has_solution:
                return None, outcome
            last: dict[int, Any] = {i: k for (i, k), x in m.reach.items() if (x.value or 0) > 0.5}
            cost = math.fsum(menu.cost[offer] for offer in last.items())
            if cost <= spending_limit(budget):
                ends = [network.pairs.first[i] + k for i, k in last.items()]
                return _Cover(np.array(ends, dtype=np.intp), cost), outcome
            # These offers passed the budget only within the solver's tolerance.
            m.excluded.add(sum(m.reach[offer] for offer in last.items()) <= len(last) - 1)
