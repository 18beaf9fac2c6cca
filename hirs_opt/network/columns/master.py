"""The master problem: each site takes one of its offers, or none."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.network.columns.goal import COST, OPEN, POWER, Goal
from hirs_opt.network.columns.offers import CLOSED, Grid, Menu
from hirs_opt.network.surfaces import Mask
from hirs_opt.search.counts import Floats, Points

SCALE = 1e3
"""About the limit of each row, and the objective once it is divided by `m.unit`."""


def level_master(goal: Goal, menu: Menu, users: Mask, to_beat: float) -> Any:
    """Cover `users`, or the most weight among them, with a score above `to_beat`.

    `take[i, k]` says that site i reaches its first k users or more, so it pays only the step from
    the offer before. That form branches better than one binary for each offer.
    """
    m, offers = _model(np.isfinite(menu.cost))
    m.nested, m.within_reach, m.max_users = (pyo.ConstraintList() for _ in range(3))
    m.serve = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    steps = np.zeros((3, len(offers)))
    ways: dict[int, list[Any]] = {j: [] for j in np.flatnonzero(users).tolist()}
    for i, own in _by_site(offers):
        last, reach = -1, {}
        for index in own:
            k = offers[index][1]
            if last >= 0:
                m.nested.add(m.take[i, k] <= m.take[i, last])
            steps[OPEN, index] = last < 0
            steps[COST, index] = menu.cost[i, k] - (menu.cost[i, last] if last >= 0 else 0)
            newly = menu.users[i, last + 1 : k + 1].tolist()
            reach |= {j: m.take[i, k] for j in newly if j in ways}
            last = k
        if len(reach) > menu.max_users[i]:
            for j, taken in reach.items():
                m.within_reach.add(m.serve[i, j] <= taken)
            reach = {j: m.serve[i, j] for j in reach}
            is_open = m.take[offers[own[0]]]
            m.max_users.add(pyo.quicksum(reach.values()) <= int(menu.max_users[i]) * is_open)
        for j, way in reach.items():
            ways[j].append(way)

    _add_rows(m, goal, offers, steps)
    if goal.kind == "cover":
        m.cover = pyo.Constraint(list(ways), rule=lambda m, j: (1, pyo.quicksum(ways[j]), None))
        score = _dot(-steps[COST], m.take.values())
    else:
        m.served = pyo.Var(list(ways), domain=pyo.Binary)
        m.cover = pyo.Constraint(list(ways), rule=lambda m, j: pyo.quicksum(ways[j]) >= m.served[j])
        score = _dot(goal.weight[users], m.served.values()) + float(goal.alone.sum())
    _maximise(
        m,
        score,
        max(abs(to_beat), goal.weight.max(), steps[COST].max(initial=0) / 1e9 * goal.must.any()),
    )
    m.better = pyo.Constraint(expr=(to_beat / m.unit, score / m.unit, None))
    return m


def sum_master(goal: Goal, grid: Grid, slots: Mask, size: float) -> Any:
    """The highest weighted sum from the `slots[site, design, rank]`, of about `size`."""
    m, offers = _model(slots.any(axis=2))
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
    kept = slots.any(axis=2)
    _add_rows(m, goal, offers, np.array([np.ones(len(offers)), grid.cost[kept], grid.power[kept]]))
    _maximise(m, _dot(grid.value[slots], m.serve.values()), size)
    return m


def choice_of(m: Any, n_sites: int) -> Points:
    choice = np.full(n_sites, CLOSED)
    for (i, k), taken in m.take.items():
        if (taken.value or 0) > 0.5:
            choice[i] = k
    return choice


def _model(kept: Mask) -> tuple[Any, list[tuple[int, int]]]:
    m, offers = pyo.ConcreteModel(name="master"), [(i, k) for i, k in np.argwhere(kept).tolist()]
    m.take = pyo.Var(offers, domain=pyo.Binary)
    return m, offers


def _by_site(offers: list[tuple[int, int]]) -> Iterator[tuple[int, range]]:
    site, first = np.unique([i for i, _ in offers], return_index=True)
    yield from zip(site.tolist(), map(range, first, [*first[1:], len(offers)]), strict=False)


def _add_rows(m: Any, goal: Goal, offers: list[tuple[int, int]], amounts: Floats) -> None:
    """The budget, the pool, `max_sites` and the user's own, on each offer's `amounts`."""
    rows, site = goal.rows, [i for i, _ in offers]
    m.shared = pyo.ConstraintList()
    for terms, limit in zip(
        rows.terms[:, [OPEN, COST, POWER]], rows.limit + rows.room, strict=True
    ):
        used = _dot(SCALE * (terms[:, site] * amounts).sum(axis=0), m.take.values())
        m.shared.add((None, used, float(SCALE * limit)))


def _maximise(m: Any, score: Any, size: float) -> None:
    m.unit = float(size or 1) / SCALE
    m.objective = pyo.Objective(expr=score / m.unit, sense=pyo.maximize)


def _dot(coefficients: Floats, variables: Any) -> Any:
    return pyo.quicksum(c * x for c, x in zip(coefficients.tolist(), variables, strict=True) if c)
