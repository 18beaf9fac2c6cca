"""The master problem on a nested pool, as a MILP: each site takes one of its columns, or none."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.plans.search.effort import MILP_BUILD, MILP_NODE, Effort, Tariff
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool
from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.outcome import Outcome

_SCALE = 1e3
"""About the limit of each row, and the objective once it is divided by `m.unit`."""
_ENTRIES_A_VARIABLE = 5.5
"""About, in these models."""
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


def add_columns(block: Any, pool: NestedPool) -> list[dict[int, Any]]:
    """Add `reach[i, k]`, which says that site i takes its column k or a longer one.

    That form branches better than one binary a column. Returns, for each site and the rank of each
    of its users, the variable that says that the site reaches that user.
    """
    block.reach = pyo.Var(
        list(map(tuple, np.argwhere(np.isfinite(pool.cost)).tolist())), domain=pyo.Binary
    )
    block.nested, reaches = pyo.ConstraintList(), list[dict[int, Any]]()
    for i, costs in enumerate(pool.cost):
        columns = np.flatnonzero(np.isfinite(costs)).tolist()
        for shorter, k in itertools.pairwise(columns):
            block.nested.add(block.reach[i, k] <= block.reach[i, shorter])
        spans = itertools.pairwise([0, *columns])
        reaches.append({rank: block.reach[i, k] for j, k in spans for rank in range(j + 1, k + 1)})
    return reaches


def increments(pool: NestedPool, values: Floats) -> Floats:
    """What each `reach` adds to its site's shorter column, for some `values` of the columns."""
    site, rank = np.nonzero(np.isfinite(pool.cost))
    is_first = np.diff(site, prepend=-1) != 0
    return values[site, rank] - np.where(is_first, 0, np.roll(values[site, rank], 1))


def statement(
    master: MasterProblem, floors: list[tuple[NestedPool, float]], users: Mask, cutoff: float
) -> Any:
    """Cover `users`, or the most weight among them, with a score above `cutoff`.

    The first of the `floors` has the columns. Each other has their costs at another price for
    watts, with a credit for the pool's worth at that price.
    """
    pool, m = floors[0][0], pyo.ConcreteModel(name="master")
    m.zero = pyo.Param(initialize=0.0, mutable=True)  # Pyomo refuses a row of plain numbers.
    m.serve = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    reaches = add_columns(m, pool)
    m.one_feed, opens = pyo.ConstraintList(), dict[int, Any]()
    for (i, _), reach_it in m.reach.items():
        opens.setdefault(i, reach_it)
    for group in master.constraints.rivals.groups():
        if len(feeds := [opens[i] for i in group.tolist() if i in opens]) > 1:
            m.one_feed.add(pyo.quicksum(feeds) <= 1)
    m.within_reach, m.max_users = pyo.ConstraintList(), pyo.ConstraintList()
    ways: dict[int, list[Any]] = {j: [] for j in np.flatnonzero(users).tolist()}
    for i, reach in enumerate(reaches):
        listed = pool.users[i].tolist()
        wanted = {listed[rank]: x for rank, x in reach.items() if listed[rank] in ways}
        for j, way in _ways_to_serve(m, i, wanted, pool.max_users[i]).items():
            ways[j].append(way)

    costs = [increments(pool, other.cost) for other, _ in floors]
    _add_linking(m, master, increments(pool, np.ones(pool.cost.shape)), costs[0])
    cost = _dot(costs[0], m.reach)
    if len(floors) > 1:
        money = master.constraints.budget / _SCALE or 1.0
        m.spent, m.price = pyo.Var(bounds=(0, _SCALE * (1 + 1e-9))), pyo.ConstraintList()
        for floor, (_, credit) in zip(costs, floors, strict=True):
            m.price.add(m.spent >= _dot(floor / money, m.reach) - credit / money)
        cost = money * m.spent

    if master.minimises_cost:
        m.cover = pyo.Constraint(list(ways), rule=lambda m, j: (1, pyo.quicksum(ways[j]), None))
        score, size = -cost, max(-cutoff, 1e-9 * costs[0].max(initial=0))
    else:
        m.served = pyo.Var(list(ways), domain=pyo.Binary)
        m.cover = pyo.Constraint(list(ways), rule=lambda m, j: pyo.quicksum(ways[j]) >= m.served[j])
        score = _dot(master.weight[users], m.served) + float(master.alone.sum())
        size = max(cutoff, master.weight.max())
    m.unit = float(size or 1) / _SCALE
    m.objective = pyo.Objective(expr=score / m.unit, sense=pyo.maximize)
    m.cutoff = pyo.Constraint(expr=(cutoff / m.unit, m.objective.expr + m.zero, None))
    return m


def _ways_to_serve(m: Any, i: int, reach: dict[int, Any], max_users: float) -> dict[int, Any]:
    """For each user in `reach`, what says that site `i` serves it."""
    if len(reach) <= max_users:
        return reach
    beyond = [m.serve[i, j] for j in reach]
    previous = None
    for rank, (j, reaches_it) in enumerate(reach.items()):
        m.within_reach.add(m.serve[i, j] <= reaches_it)
        # One row would do, but a row for each column gives a far better bound.
        if reaches_it is not previous and len(beyond) - rank > max_users:
            m.max_users.add(pyo.quicksum(beyond[rank:]) <= int(max_users) * reaches_it)
        previous = reaches_it
    return dict(zip(reach, beyond, strict=True))


def _add_linking(m: Any, master: MasterProblem, opening: Floats, cost: Floats) -> None:
    constraints, site = master.constraints, [i for i, _ in m.reach]
    amounts = np.array([opening, cost, 0 * cost])
    m.linking = pyo.ConstraintList()
    for terms, limit in zip(constraints.terms, constraints.limit + constraints.room, strict=True):
        used = _dot(_SCALE * (terms[:, site] * amounts).sum(axis=0), m.reach)
        m.linking.add((None, used + m.zero, float(_SCALE * limit)))


def _dot(coefficients: Floats, variables: Any) -> Any:
    terms = zip(coefficients.tolist(), variables.values(), strict=True)
    return pyo.quicksum(c * x for c, x in terms if c)


def solve(
    m: Any,
    n_sites: int,
    effort: Effort,
    gap: float,
    *,
    plain: bool = False,
    node: Tariff = MILP_NODE,
) -> tuple[Points | None, Outcome]:
    """Each site's column, if HiGHS finds any plan, and the bound on the master's score."""
    entries = _ENTRIES_A_VARIABLE * max(m.nvariables(), 1)
    effort.spend(MILP_BUILD.of(entries))
    outcome = mixed_integer.solve(
        m,
        "highs",
        effort.clock,
        gap=gap,
        highs_options=_PLAIN if plain else {},
        highs_nodes=min(effort.left / node.of(entries), 1e15),
    )
    effort.spend(outcome.nodes * node.of(entries))
    if outcome.timed_out:
        effort.end_search()
    outcome = replace(outcome, bound=None if outcome.bound is None else outcome.bound * m.unit)
    if not outcome.has_solution:
        return None, outcome
    choice = np.full(n_sites, CLOSED)
    for (i, k), reach in m.reach.items():
        if (reach.value or 0) > 0.5:
            choice[i] = k
    return choice, outcome
