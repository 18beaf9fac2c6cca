"""The master problem: each site takes one of its offers, or none."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, POWER, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, DesignPool, NestedPool
from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.outcome import Clock, Outcome

SCALE = 1e3
"""About the limit of each row, and the objective once it is divided by `m.unit`."""
_PLAIN: dict[str, Any] = {
    # These heuristics search parts of a model, and a cover's master is such a part already.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    # The trees are tiny, so plain branching beats long work at the root.
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


def level_master(
    goal: MasterProblem, floors: list[tuple[NestedPool, float]], users: Mask, cutoff: float
) -> Any:
    """Cover `users`, or the most weight among them, with a score above `cutoff`.

    `take[i, k]` says that site i reaches its first k users or more, so it pays only the step from
    the offer before. That form branches better than one binary for each offer. The first of the
    `floors` has the offers. Each other prices them anew, with a credit for the pool's worth.
    """
    menu = floors[0][0]
    m, offers = _model(np.isfinite(menu.cost))
    m.nested, m.within_reach, m.max_users = (pyo.ConstraintList() for _ in range(3))
    m.serve = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    ways: dict[int, list[Any]] = {j: [] for j in np.flatnonzero(users).tolist()}
    for i, own in _by_site(offers):
        for j, way in _add_site(m, menu, i, [offers[index][1] for index in own], users).items():
            ways[j].append(way)

    site, rank = np.nonzero(np.isfinite(menu.cost))
    first = np.diff(site, prepend=-1) != 0
    steps = [table.cost[site, rank] for table, _ in floors]
    steps = [cost - np.where(first, 0, np.roll(cost, 1)) for cost in steps]
    _add_rows(m, goal, offers, np.array([first, steps[0], 0 * steps[0]]))
    cost = _dot(steps[0], m.take.values())
    if len(floors) > 1:
        money = goal.rows.limit[BUDGET] * goal.rows.unit[BUDGET] / SCALE or 1.0
        m.spent, m.price = pyo.Var(bounds=(0, SCALE * (1 + 1e-9))), pyo.ConstraintList()
        for step, (_, credit) in zip(steps, floors, strict=True):
            m.price.add(m.spent >= _dot(step / money, m.take.values()) - credit / money)
        cost = money * m.spent

    if goal.kind == "cover":
        m.cover = pyo.Constraint(list(ways), rule=lambda m, j: (1, pyo.quicksum(ways[j]), None))
        _maximise(m, -cost, max(-cutoff, 1e-9 * steps[0].max(initial=0)))
    else:
        m.served = pyo.Var(list(ways), domain=pyo.Binary)
        m.cover = pyo.Constraint(list(ways), rule=lambda m, j: pyo.quicksum(ways[j]) >= m.served[j])
        weight = _dot(goal.weight[users], m.served.values()) + float(goal.alone.sum())
        _maximise(m, weight, max(cutoff, goal.weight.max()))
    m.better = pyo.Constraint(expr=(cutoff / m.unit, m.objective.expr + m.zero, None))
    return m


def _add_site(m: Any, menu: NestedPool, i: int, ranks: list[int], users: Mask) -> dict[int, Any]:
    """Add a site's rows, and return for each user what says that the site serves it."""
    reach, before = dict[int, int](), 0
    for shorter, k in itertools.pairwise(ranks):
        m.nested.add(m.take[i, k] <= m.take[i, shorter])
    for k in ranks:
        reach |= {j: k for j in menu.users[i, before + 1 : k + 1].tolist() if users[j]}
        before = k
    if len(reach) <= menu.max_users[i]:
        return {j: m.take[i, k] for j, k in reach.items()}
    for j, k in reach.items():
        m.within_reach.add(m.serve[i, j] <= m.take[i, k])
    for k in ranks:  # One row would do, but a row for each offer gives a far better bound.
        beyond = [m.serve[i, j] for j, rank in reach.items() if rank >= k]
        if len(beyond) > menu.max_users[i]:
            m.max_users.add(pyo.quicksum(beyond) <= int(menu.max_users[i]) * m.take[i, k])
    return {j: m.serve[i, j] for j in reach}


def sum_master(goal: MasterProblem, grid: DesignPool, slots: Mask, size: float) -> Any:
    """The highest weighted sum from the `slots[site, design, rank]`, of about `size`."""
    kept = np.asarray(slots.any(axis=2))
    m, offers = _model(kept)
    m.one_design, m.within_reach, m.max_users = (pyo.ConstraintList() for _ in range(3))
    m.serve = pyo.Var([tuple(slot) for slot in np.argwhere(slots).tolist()], bounds=(0, 1))
    ways: dict[int, list[Any]] = {}
    for _, own in _by_site(offers):
        m.one_design.add(pyo.quicksum(m.take[offers[index]] for index in own) <= 1)
    for i, d in offers:
        serve = {int(grid.users[i, k]): m.serve[i, d, k] for k in np.flatnonzero(slots[i, d])}
        for j, slot in serve.items():
            m.within_reach.add(slot <= m.take[i, d])
            ways.setdefault(j, []).append(slot)
        if len(serve) > grid.max_users[i]:
            m.max_users.add(pyo.quicksum(serve.values()) <= int(grid.max_users[i]) * m.take[i, d])
    m.assignment = pyo.Constraint(list(ways), rule=lambda m, j: pyo.quicksum(ways[j]) <= 1)
    _add_rows(m, goal, offers, np.array([np.ones(len(offers)), grid.cost[kept], grid.power[kept]]))
    _maximise(m, _dot(grid.value[slots], m.serve.values()), size)
    return m


def solve(
    m: Any, n_sites: int, clock: Clock, gap: float, *, plain: bool = False
) -> tuple[Points | None, Outcome]:
    """Each site's offer, if HiGHS finds any plan, and the bound in the goal's own unit."""
    options = _PLAIN if plain else {}
    outcome = mixed_integer.solve(m, "highs", clock, gap=gap, highs_options=options)
    outcome = replace(outcome, bound=None if outcome.bound is None else outcome.bound * m.unit)
    if not outcome.has_solution:
        return None, outcome
    choice = np.full(n_sites, CLOSED)
    for (i, k), taken in m.take.items():
        if (taken.value or 0) > 0.5:
            choice[i] = k
    return choice, outcome


def _model(kept: Mask) -> tuple[Any, list[tuple[int, int]]]:
    m, offers = pyo.ConcreteModel(name="master"), [(i, k) for i, k in np.argwhere(kept).tolist()]
    m.take = pyo.Var(offers, domain=pyo.Binary)
    m.zero = pyo.Param(initialize=0.0, mutable=True)  # Pyomo refuses a row of plain numbers.
    return m, offers


def _by_site(offers: list[tuple[int, int]]) -> Iterator[tuple[int, range]]:
    site, first = np.unique([i for i, _ in offers], return_index=True)
    yield from zip(site.tolist(), map(range, first, [*first[1:], len(offers)]), strict=False)


def _add_rows(m: Any, goal: MasterProblem, offers: list[tuple[int, int]], amounts: Floats) -> None:
    """The budget, the pool, `max_sites` and the user's own, on each offer's `amounts`."""
    rows, site = goal.rows, [i for i, _ in offers]
    m.shared = pyo.ConstraintList()
    for terms, limit in zip(
        rows.terms[:, [OPEN, COST, POWER]], rows.limit + rows.room, strict=True
    ):
        used = _dot(SCALE * (terms[:, site] * amounts).sum(axis=0), m.take.values())
        m.shared.add((None, used + m.zero, float(SCALE * limit)))


def _maximise(m: Any, score: Any, size: float) -> None:
    m.unit = float(size or 1) / SCALE
    m.objective = pyo.Objective(expr=score / m.unit, sense=pyo.maximize)


def _dot(coefficients: Floats, variables: Any) -> Any:
    return pyo.quicksum(c * x for c, x in zip(coefficients.tolist(), variables, strict=True) if c)
