"""Dual prices for a column pool by the volume algorithm, a subgradient method with averaging.

It needs no LP. The average of its subgradients is its direction, and the average of the columns
behind them is a fractional solution of the restricted master.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.effort import VOLUME_STEP, Effort
from hirs_opt.plans.search.master import BUDGET, Duals, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, ColumnPool


class Relaxed(NamedTuple):
    """The best dual prices found, and two figures for each column of the pool."""

    duals: Duals
    bound_with: Floats
    """The bound on any plan that takes the column: the Lagrangian bound plus its reduced cost."""
    share: Floats
    """Its value in the fractional solution."""


def relax(
    master: MasterProblem,
    pool: ColumnPool,
    start: Duals,
    typical: Floats,
    effort: Effort,
    *,
    cutoff: float = -np.inf,
    steps: int = tuning.VOLUME_STEPS,
    stride: float = tuning.VOLUME_STRIDE,
) -> Relaxed:
    """Lower the pool's Lagrangian bound, until it stalls or reaches the `cutoff`.

    `typical` is about how far each user's dual price has to move.
    """
    # On a map most sites serve nobody, and pricing them would take most of the time.
    site = np.flatnonzero((pool.users >= 0).any(axis=1) | master.constraints.reward_building)
    site = site if len(site) else np.arange(len(pool.cost))
    shape, master, pool = pool.cost.shape, master.on_sites(site), pool.on_sites(site)

    n, constraints = len(start.users), master.constraints
    lagrangian = _Lagrangian(master, pool)
    low, high = _range_of_duals(master)
    point = np.clip(np.concatenate([start.users, start.linking]), low, high)
    # Each price moves in proportion to its `usual` size, and by `growth` to its present one.
    breadth = constraints.terms.any(axis=1).mean(axis=1) * typical.sum()
    usual = np.append(typical, tuning.LINKING_STRIDE * breadth)
    growth = np.append(np.full(n, master.at_level), np.full(len(breadth), tuning.LINKING_GROWTH))
    shortest, longest = tuning.STRIDE_RANGE

    bound, direction, choice = lagrangian.at(point)
    choices, idle = deque([choice], maxlen=int(4 / tuning.VOLUME_MEMORY)), 0
    for _ in range(steps):
        is_blocked = np.where(direction > 0, point <= low, point >= high)
        heading, scale = np.where(is_blocked, 0.0, direction), usual + growth * np.abs(point)
        size, length = scale[:n].sum() / 2, heading**2 @ scale
        if stride < shortest or bound <= cutoff or not length > 1e-12 * size or effort.is_spent:
            break
        move = stride * size / max(length, 1e-4 * size) * heading * scale
        trial = np.clip(point - move, low, high)
        value, subgradient, choice = lagrangian.at(trial)
        effort.spend(VOLUME_STEP.of(pool.entries))
        choices.append(choice)
        direction += tuning.VOLUME_MEMORY * (subgradient - direction)
        if value < bound - 1e-9 * size:
            point, bound, idle = trial, value, 0
            stride = min(tuning.STRIDE_GROWTH * stride, longest)
        elif (idle := idle + 1) % tuning.IDLE_STEPS == 0:
            stride *= tuning.STRIDE_DECAY
    bound_with, share = np.full(shape, -np.inf), np.zeros(shape)
    bound_with[site] = bound + lagrangian.reduced_costs(point)
    share[site] = _average(np.array(choices), pool)
    return Relaxed(Duals(point[:n], point[n:], bound), bound_with, share)


def _range_of_duals(master: MasterProblem) -> tuple[Floats, Floats]:
    """The least and greatest useful dual price of each user, and then of each constraint."""
    n, constraints = len(master.must), master.constraints
    low, high = np.zeros(n + len(constraints)), np.full(n + len(constraints), np.inf)
    high[:n] = np.where(master.must, np.inf, master.reward)
    if not master.at_level:  # Users are paid to take no more than one slot.
        low[:n] = -np.inf
    if constraints.max_sites is not None:  # The Lagrangian keeps to it by sorting.
        high[n + constraints.max_sites] = 0.0
    if master.minimises_cost:  # The cutoff keeps to the budget.
        high[n + BUDGET] = 0.0
    return low, high


def _average(choices: Points, pool: ColumnPool) -> Floats:
    weights = (1 - tuning.VOLUME_MEMORY) ** np.arange(len(choices))[::-1]
    when, site = np.nonzero(choices != CLOSED)
    share = np.zeros(pool.cost.shape)
    np.add.at(share, (site, choices[when, site]), weights[when] / weights.sum())
    return share


class _Lagrangian:
    """Of a pool, at a `point` that holds the users' dual prices and then the constraints'."""

    def __init__(self, master: MasterProblem, pool: ColumnPool) -> None:
        self._master, self._pool = master, pool
        self._wanted, self._rivals = master.wanted, master.constraints.rivals
        self._counted, self._max_sites = np.zeros(0, dtype=np.intp), 0
        if (row := (constraints := master.constraints).max_sites) is not None:
            self._counted = np.flatnonzero(constraints.terms[row].any(axis=0))
            self._max_sites = max(round(constraints.limit[row] * constraints.unit[row]), 0)

    def at(self, point: Floats) -> tuple[float, Floats, Points]:
        """The bound, its subgradient, and each site's column that attains it."""
        master, pool, n = self._master, self._pool, len(self._wanted)
        user_duals, _, column, best = self._price(point)
        if len(self._counted):
            best[self._ranked(best)[self._max_sites :]] = 0
        choice, site = np.where(best > 0, column, CLOSED), np.flatnonzero(best)
        served = pool.users[site][pool.members(site, column[site], user_duals)]
        times_served = np.bincount(served + 1, minlength=n + 1)[1:]
        slack = master.constraints.limit - master.constraints.use(pool.amounts(choice))
        bound = master.lagrangian(Duals(point[:n], point[n:]), float(best.sum()))
        return bound, np.concatenate([times_served - self._wanted * 1.0, slack]), choice

    def reduced_costs(self, point: Floats) -> Floats:
        """A column displaces its own site's best, or that of the last site within `max_sites`."""
        _, profits, _, best = self._price(point)
        ranked, best = best[self._ranked(best)], self._rivals.most(best)
        for last in ranked[self._max_sites - 1 : self._max_sites]:
            best[self._counted] = np.maximum(best[self._counted], last)
        return profits - best[:, None]

    def _price(self, point: Floats) -> tuple[Floats, Floats, Points, Floats]:
        """The pairs' dual prices, each column's profit, and each site's best column and profit."""
        n = len(self._wanted)
        user_duals = self._pool.spread(point[:n])
        paid = self._master.site_prices(point[n:])
        profits = self._pool.profits(user_duals, paid)
        column = profits.argmax(axis=1)
        best = np.maximum(profits[np.arange(len(column)), column], 0)
        if self._rivals.exist:
            best[~self._rivals.best(best)] = 0
        return user_duals, profits, column, best

    def _ranked(self, best: Floats) -> Points:
        return self._counted[np.argsort(-best[self._counted])]
