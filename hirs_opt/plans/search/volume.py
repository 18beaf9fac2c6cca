"""Prices for a table of offers, by the volume algorithm, and the bound that they prove for it."""

from collections import deque
from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import Values
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.plans.search.master import BUDGET, OPEN, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, ColumnPool
from hirs_opt.solvers.outcome import Clock

_MEMORY = 0.02
"""The weight of the newest subgradient in their average."""
_ROOM = 1e-12
"""Added to a bound, relatively to its terms, so that rounding never takes it under the optimum."""


class Duals(NamedTuple):
    """What each user pays to be served, and what each row charges. `bound` is what they prove."""

    user_duals: Floats
    rows: Floats
    bound: float = np.inf


class Relaxed(NamedTuple):
    """The best prices found, the bound if each offer is forced, and how often each was taken."""

    prices: Duals
    with_offer: Floats
    share: Floats


def relax(
    goal: MasterProblem,
    offers: ColumnPool,
    start: Duals,
    typical: Floats,
    clock: Clock,
    *,
    enough: float = -np.inf,
    steps: int = 3000,
    step: float = 0.01,
    forced: Mask | None = None,
) -> Relaxed:
    """Lower the Lagrangian bound along an averaged subgradient, until it stalls or is `enough`.

    `typical` is about how far each user's fee has to move. `forced` sites must open.
    """
    n, dual = (
        len(start.user_duals),
        _Dual(goal, offers, 0.0 if forced is None else forced * 10 * typical.sum()),
    )
    point = np.concatenate([start.user_duals, start.rows])
    low, high = np.zeros(len(point)), np.full(len(point), np.inf)
    if goal.kind == "sum":  # Users are paid for taking their one slot.
        low[:n], high[:n] = -np.inf, 0.0
    else:
        high[:n] = np.where(goal.must, np.inf, goal.weight)
    high[n:][dual.by_sorting] = 0.0
    if goal.kind == "cover":  # The objective is the cost already.
        high[n + BUDGET] = 0.0
    point = np.clip(point, low, high)
    breadth = goal.rows.terms.any(axis=1).mean(axis=1) * typical.sum()
    usual = np.concatenate([typical, 0.03 * breadth])
    growth = np.concatenate([np.full(n, goal.kind != "sum"), np.full(len(breadth), 0.3)])

    bound, direction, choice = dual.at(point)
    choices, idle = deque([choice], maxlen=int(4 / _MEMORY)), 0
    for _ in range(steps):
        blocked = np.where(direction > 0, point <= low, point >= high)
        heading, scale = np.where(blocked, 0.0, direction), usual + growth * np.abs(point)
        size, length = scale[:n].sum() / 2, heading**2 @ scale
        if step < 1e-5 or bound <= enough or not length > 1e-12 * size or clock.left <= 0:
            break
        trial = np.clip(point - step * size / max(length, 1e-4 * size) * heading * scale, low, high)
        value, slope, choice = dual.at(trial)
        choices.append(choice)
        direction += _MEMORY * (slope - direction)
        if value < bound - 1e-9 * size:
            point, bound, step, idle = trial, value, min(1.1 * step, 0.2), 0
        elif (idle := idle + 1) % 10 == 0:
            step *= 0.66
    prices = Duals(point[:n], point[n:], bound)
    return Relaxed(prices, bound + dual.forcing(point), _shares(np.array(choices), offers))


def _shares(choices: Points, offers: ColumnPool) -> Floats:
    weights = (1 - _MEMORY) ** np.arange(len(choices))[::-1]
    when, site = np.nonzero(choices != CLOSED)
    share = np.zeros(offers.cost.shape)
    np.add.at(share, (site, choices[when, site]), weights[when] / weights.sum())
    return share


class _Dual:
    """The Lagrangian of a table. It keeps to `max_sites` by sorting, which needs no price."""

    def __init__(self, goal: MasterProblem, offers: ColumnPool, bonus: Values) -> None:
        self.bonus = bonus
        self.goal, self.offers, rows = goal, offers, goal.rows
        self.by_sorting = np.arange(len(rows.names)) == rows.site_limit
        self.counted, self.most = np.zeros(0, dtype=np.intp), 0
        if rows.site_limit is not None:
            self.counted = np.flatnonzero(rows.terms[rows.site_limit].any(axis=0))
            self.most = max(round(rows.limit[rows.site_limit] * rows.unit[rows.site_limit]), 0)

    def _profits(self, point: Floats) -> tuple[Floats, Floats, Points, Floats]:
        n = len(self.goal.must)
        user_duals = self.offers.spread(point[:n])
        paid = self.goal.site_prices(point[n:])
        paid[OPEN] -= self.bonus
        profits = self.offers.profits(user_duals, paid)
        offer = profits.argmax(axis=1)
        return user_duals, profits, offer, np.maximum(profits[np.arange(len(offer)), offer], 0)

    def _ranked(self, best: Floats) -> Points:
        return self.counted[np.argsort(-best[self.counted])]

    def at(self, point: Floats) -> tuple[float, Floats, Points]:
        """The bound, its subgradient, and the offers that attain it."""
        goal, offers, n = self.goal, self.offers, len(self.goal.must)
        user_duals, _, offer, best = self._profits(point)
        if len(self.counted):
            best[self._ranked(best)[self.most :]] = 0
        choice, site = np.where(best > 0, offer, CLOSED), np.flatnonzero(best)
        taken = offers.users[site][offers.members(site, offer[site], user_duals)]
        reached = np.bincount(taken + 1, minlength=n + 1)[1:]
        users = goal.users_part(point[:n], goal.must, goal.wanted)[0]
        slack = goal.rows.limit - goal.rows.use(offers.amounts(choice))
        terms = users, float(best.sum()), float(point[n:] @ goal.rows.limit)
        bound = sum(terms) + _ROOM * sum(map(abs, terms))
        return bound, np.concatenate([reached - goal.wanted * 1.0, slack]), choice

    def forcing(self, point: Floats) -> Floats:
        """What taking each offer adds to the bound. It displaces its own site's best, or that of
        the last site within the limit."""
        _, profits, _, best = self._profits(point)
        for last in self._ranked(best)[self.most - 1 : self.most]:
            best[self.counted] = np.maximum(best[self.counted], best[last])
        return profits - best[:, None]
