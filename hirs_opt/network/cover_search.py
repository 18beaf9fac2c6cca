"""Solve an unedited network by set covers, with the offers that cannot win left out."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.errors import SolverError
from hirs_opt.network import sizing
from hirs_opt.network.check import Layout, spending_limit
from hirs_opt.network.cover import LEVEL_STEP, set_cover
from hirs_opt.network.menu import Cover, Mask, Menu
from hirs_opt.network.network import Network
from hirs_opt.solvers import mixed_integer, scaling
from hirs_opt.solvers.outcome import Clock, Outcome

_GAP = 1e-7
_SMALL_COVERS: dict[str, Any] = {
    # These heuristics search parts of a model, which `_cheapest` has done already.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    # The trees are tiny, so plain branching beats long work at the root.
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


def solve(network: Network, clock: Clock) -> tuple[Layout | None, Outcome]:
    if network.objective == "max-min":
        return _max_min(network, clock)
    level = network.target_capacity or 0.0
    menu = Menu.of(network.pairs, level)
    if network.objective == "coverage":
        cover, outcome = _coverage(network, menu, clock)
        return _lay_out(network, cover, level), outcome
    found, outcome, _ = _cheapest(network, menu, _everyone(network), network.budget, clock)
    return None if found is None else _lay_out(network, found, level), outcome


def _lay_out(network: Network, cover: Cover, level: float) -> Layout:
    ends = [network.pairs.first[site] + last for site, last in cover.items()]
    return sizing.lay_out(network, np.array(ends, dtype=np.intp), level)


def _everyone(network: Network) -> Mask:
    return np.ones(len(network.users), dtype=bool)


def _max_min(network: Network, clock: Clock) -> tuple[Layout | None, Outcome]:
    """Ask for a little more than the best plan gives, until no cover fits the budget.

    Costs only rise with the level, so an offer that is ruled out stays out.
    """
    best, level, menu = None, 0.0, None
    everyone, once_missed = _everyone(network), ~_everyone(network)
    while True:
        menu = Menu.of(network.pairs, level, among=menu)
        cover, outcome, menu = _cheapest(
            network, menu, everyone, network.budget, clock, once_missed=once_missed, prove=False
        )
        if cover is None:
            break
        best = sizing.level_up(network, _lay_out(network, cover, level))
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
        if higher.floors(_everyone(network), network.max_sites, limit).outright > limit:
            return level + step
        step *= 4


def _coverage(network: Network, menu: Menu, clock: Clock) -> tuple[Cover, Outcome]:
    offers = menu.longest() if network.max_sites == 1 else menu.undominated()
    cover, outcome = _solve(network, offers, network.budget, None, clock, _GAP)
    if cover is None and not outcome.timed_out:
        raise SolverError('HiGHS finds not even an empty plan. Try method="minlp".')
    if cover and not outcome.timed_out:  # Coverage does not mind waste, but a planner does.
        served = menu.reached(cover, len(network.users))
        cover = _cheapest(network, menu, served, menu.total(cover), clock)[0] or cover
    if outcome.bound is None:
        outcome = replace(outcome, bound=math.fsum(user.weight for user in network.users))
    return cover or {}, outcome


def _cheapest(
    network: Network,
    menu: Menu,
    wanted: Mask,
    budget: float,
    clock: Clock,
    *,
    once_missed: Mask | None = None,
    prove: bool = True,
) -> tuple[Cover | None, Outcome, Menu]:
    """A cover of the `wanted` users within `budget`, and the offers that could be in one.

    HiGHS sees the offers with the lowest floors first, then ever more of them, until every offer
    left out has a floor above the cost to beat. Likewise it sees the users that pay a fee, and any
    other only once a cover has missed it; `once_missed` keeps those from call to call. Unless
    `prove` is set, a good cover will do.
    """
    limit = spending_limit(budget)
    floor, floors, fees = menu.floors(wanted, network.max_sites, limit)
    menu = menu.only(floors <= limit)
    if floor > limit:
        return None, Outcome("infeasible"), menu
    offers = menu.undominated()
    ranked = np.append(np.sort(floors[np.isfinite(offers.cost)]), np.inf)
    paying = wanted & (fees >= 0.05 * fees.mean())
    once_missed = np.zeros_like(wanted) if once_missed is None else once_missed
    gap = _GAP if prove or not limit else max(0.1 * (1 - floor / limit), 1e-3)
    best, size = None, 3 * len(network.sites)
    while True:
        left_out = ranked[min(size, int(np.sum(ranked <= limit)))]
        critical = paying | once_missed
        core = offers.only(floors < left_out).for_users(critical)
        cover, outcome = _solve(network, core, budget, critical, clock, gap)
        inside = math.inf if outcome.stop == "infeasible" else outcome.bound or 0.0
        floor = max(floor, min(inside, left_out))
        missed = wanted & ~menu.reached(cover, len(wanted)) if cover else np.zeros_like(wanted)
        once_missed |= missed
        whole = cover and menu.stretched(cover, wanted, network.max_sites)
        if whole and menu.total(whole) <= limit:
            best, budget = whole, menu.total(whole)
            limit = spending_limit(budget)
        settled = not prove or floor >= budget * (1 - _GAP)
        if outcome.timed_out or (best and settled) or (left_out > limit and not missed.any()):
            stop = "solved" if best and not outcome.timed_out else outcome.stop
            return best, Outcome(stop, best is not None, floor), menu
        size *= 1 if missed.any() else 4


def _solve(
    network: Network, menu: Menu, budget: float, wanted: Mask | None, clock: Clock, gap: float
) -> tuple[Cover | None, Outcome]:
    if clock.left <= 0:
        return None, Outcome("time_limit")
    m = set_cover(network, menu, budget, wanted)
    m.excluded = pyo.ConstraintList()
    options = {} if wanted is None else _SMALL_COVERS
    with scaling.rescaled(m, [m.budget]) as unit:
        while True:
            outcome = mixed_integer.solve(m, "highs", clock, gap=gap, highs_options=options)
            if outcome.stop == "unbounded":  # HiGHS says "or infeasible", and all are binaries.
                outcome = Outcome("infeasible")
            if outcome.bound is not None:
                outcome = replace(outcome, bound=outcome.bound * unit)
            if not outcome.has_solution:
                return None, outcome
            cover = {i: k for (i, k), reach in m.reach.items() if reach.value > 0.5}
            if menu.total(cover) <= spending_limit(budget):
                return cover, outcome
            # These offers passed the budget only within the solver's tolerance.
            m.excluded.add(sum(m.reach[offer] for offer in cover.items()) <= len(cover) - 1)
