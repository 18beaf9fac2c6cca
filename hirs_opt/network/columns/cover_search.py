"""Search the menu of one level: for the cheapest cover, or for the most weight within the budget.

A menu's costs are floors, so its bounds are true. Its covers are sized again before they count.
"""

import math
from typing import Any

import numpy as np

from hirs_opt.network.columns import greedy, master, sizing
from hirs_opt.network.columns.goal import BUDGET, COST, OPEN, Goal
from hirs_opt.network.columns.offers import CLOSED, Menu
from hirs_opt.network.columns.prices import Prices, Relaxed, relax
from hirs_opt.network.columns.record import Record
from hirs_opt.network.surfaces import NO_PAIR, Mask
from hirs_opt.search.counts import Floats, Points
from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.outcome import Clock, Outcome

_SMALL_COVERS: dict[str, Any] = {
    # These heuristics search parts of a model, which `CoverSearch.solve` has done already.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    # The trees are tiny, so plain branching beats long work at the root.
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


class CoverSearch:
    """One goal's menu, at the record's price for watts. It tells the record what it finds."""

    def __init__(self, record: Record, goal: Goal, before: "CoverSearch | None" = None) -> None:
        self.record, self.whole, self.watt_price = record, goal, record.watt_price
        self.goal = goal.pooled_into_cost(self.watt_price)
        self.menu = Menu.of(record.s, goal, record.clock(), self.watt_price)
        self._credit = goal.pool_worth(self.watt_price) * (goal.kind == "cover")
        """By how much a plan's score on the menu can fall short of its own."""
        self._shares = self.menu.shares(len(goal.must))
        self._critical: Mask = np.zeros_like(goal.must) if before is None else before._critical
        self._before = before and before.relaxed and before.relaxed.prices
        self.relaxed: Relaxed | None = None
        self.bound = math.inf
        if np.isinf(self._shares[goal.must]).any():
            self._limit(-math.inf)
        self._shares[np.isinf(self._shares)] = 0

    @property
    def to_beat(self) -> float:
        return self.record.to_beat(self.whole) - self._credit

    @property
    def settled(self) -> bool:
        return self.bound <= self.to_beat or self.record.closed

    def _limit(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        # Said of `to_beat` itself, this must not be lost to rounding.
        whole = self.bound + self._credit
        settled = self.bound <= self.to_beat
        self.record.limit(
            self.whole, min(whole, self.record.to_beat(self.whole)) if settled else whole
        )

    # Prices, and plans without a solver

    def _first_prices(self) -> Prices:
        goal, rows = self.goal, np.zeros(len(self.goal.rows.limit))
        if goal.kind == "cover":
            return Prices(self._shares, rows)
        costly = np.flatnonzero((self._shares > 0) & goal.wanted)
        if not len(costly):
            return Prices(0 * goal.weight, rows)
        value = goal.weight[costly] / self._shares[costly]
        order = np.argsort(-value)
        spent = np.cumsum(self._shares[costly[order]]) * 1.5 / goal.rows.unit[BUDGET]
        price = value[order[min(np.searchsorted(spent, goal.rows.limit[BUDGET]), len(order) - 1)]]
        rows[BUDGET] = price * goal.rows.unit[BUDGET]
        return Prices(np.minimum(price * self._shares, goal.weight), rows)

    def start(self) -> None:
        """A plan from the first guess at prices."""
        if not self.settled:
            self._complete(None, self._first_prices())

    def price(self, clock: Clock) -> None:
        """Find good prices, and the plan that they suggest."""
        if self.settled:
            return
        first, before = self._first_prices(), self._before
        mean = first.fees.sum() / max(self.goal.wanted.sum(), 1) or self.goal.weight.mean() or 1
        if before is not None and len(before.rows) == len(first.rows) and before.fees.any():
            first = before
        typical = mean * self.goal.wanted
        self.relaxed = relax(self.goal, self.menu, first, typical, clock, enough=self.to_beat)
        self._limit(self.relaxed.prices.bound)
        if not self.settled:
            self._complete(greedy.rounded(self.relaxed.share), self.relaxed.prices)

    def _complete(self, start: Points | None, prices: Prices) -> None:
        """Raise what users are worth, so that the cheapest are served first."""
        goal, (fees, rows, _) = self.goal, prices
        hurried = self.record.left <= 0
        if goal.kind == "cover":
            worth = (fees + 0.1 * self._shares + 1e-3 * (self._shares.mean() or 1)) * goal.must
            top = (
                2 * np.max(self.menu.cost, where=np.isfinite(self.menu.cost), initial=1)
                + 2 * rows.sum()
            )
            factors = (2, 8) if hurried else (1, 1.3, 1.7, 2.5, 4, 8, 20)
            stages = [*((worth * x, rows) for x in factors), (top * goal.must, rows)]
        else:
            factors = (2, 1, 0.01) if hurried else (1, 0.8, 0.6, 0.3, 0.01)
            floor = 1e-3 * goal.weight.sum() * (np.arange(len(rows)) == BUDGET)
            stages = [(goal.weight, np.maximum(rows, floor) * x) for x in factors]
        self._realise(greedy.Greedy(goal, self.menu, start).improve(stages, Clock()))

    def _slots(self, choice: Points) -> tuple[Points, Floats]:
        """Each user's slot where it is cheapest to keep, and its rank's share of that offer."""
        menu, goal = self.menu, self.goal
        offered = (np.arange(menu.pair.shape[1]) <= choice[:, None]) & (menu.pair != NO_PAIR)
        paid = menu.amounts(choice)[COST, np.nonzero(offered)[0]]
        burden = np.minimum(
            np.nan_to_num(menu.cost[offered], posinf=0) / np.maximum(paid, 1e-300), 1
        )
        users, pair = menu.users[offered], menu.pair[offered]
        worth = goal.must[users] + goal.weight[users] / (goal.weight.max() or 1)
        slots = sizing.match(self.record.s, pair, worth * (len(goal.must) + 1) + 1 - burden)
        cost = np.zeros(len(self.record.s.pairs))
        cost[pair] = menu.cost[offered]
        return slots, cost

    def _realise(self, choice: Points) -> None:
        record, s, built = self.record, self.record.s, choice != CLOSED
        slots, cost = self._slots(choice)
        if len(slots) < self.goal.must.sum():
            return
        if not (self.whole.rows.terms[:, OPEN] < 0).any() and not self.whole.rows.reward_spending:
            built = np.zeros_like(built)
        draft = sizing.settle(record, self.whole, built, slots)
        for _ in range(6 if self.goal.kind == "coverage" else 0):  # True costs can be higher.
            if draft is not None and record.holds(draft):
                return
            over = 0.0 if draft is None else record.cost_of(draft) - s.network.budget
            slots = self._shed(slots, cost, over)
            if self.goal.weight[s.pairs.user[slots]].sum() + self.goal.alone.sum() <= record.score:
                return
            draft = sizing.settle(record, self.whole, built, slots)

    def _shed(self, slots: Points, cost: Floats, money: float) -> Points:
        """Without the users whose places cost most for their weight, until `money` is saved."""
        pairs = self.record.s.pairs
        while len(slots):
            slots = slots[np.lexsort((cost[slots], pairs.site[slots]))]
            first = np.diff(pairs.site[slots], prepend=-1) != 0
            last = np.flatnonzero(np.roll(first, -1))
            saved = (cost[slots] - np.where(first, 0, np.roll(cost[slots], 1)))[last]
            best = np.argmax(saved / self.goal.weight[pairs.user[slots[last]]])
            slots = np.delete(slots, last[best])
            if (money := money - saved[best]) <= 0:
                break
        return slots

    # The master problem

    def solve(self, clock: Clock) -> bool:
        """Give HiGHS the offers with the best bounds, then ever more, until the rest are ruled out.

        In a cover it sees the users that pay a fee, and any other once a cover has missed it.
        Returns whether the menu has told all that it can.
        """
        if self.settled or self.relaxed is None:
            return self.settled
        goal, (prices, ceilings, _) = self.goal, self.relaxed
        offers = self.menu.only(ceilings > self.to_beat).undominated()
        ranked = np.append(-np.sort(-ceilings[np.isfinite(offers.cost)]), -np.inf)
        lazy = goal.kind == "cover" and np.isinf(self.menu.max_users).all()
        paying = goal.wanted & (prices.fees >= 0.05 * prices.fees.mean() if lazy else True)
        size, idle = 3 * int(np.isfinite(self.menu.cost[:, 1]).sum()), (goal.rows.terms < 0).any()
        while clock.left > 0:
            to_beat = self.to_beat
            left_out = max(ranked[min(size, len(ranked) - 1)], to_beat)
            users = (paying | self._critical) & goal.wanted
            core = offers.only(ceilings > left_out).for_users(users, idle=bool(idle))
            choice, outcome = self._master(core, users, clock)
            inside = -math.inf if outcome.stop == "infeasible" else outcome.bound
            if inside is not None:
                self._limit(max(inside, left_out))
            missed = np.zeros_like(users)
            if choice is not None:
                missed = goal.must & ~self._reached(choice)
                self._critical = self._critical | missed
                if missed.any():
                    self._complete(choice, prices)
                else:
                    self._realise(choice)
            if self.settled or outcome.timed_out:
                return self.settled
            if not missed.any():
                found = choice is not None and self.record.objective == "max-min"
                if (
                    left_out <= to_beat
                    or found
                    or (choice is not None and (outcome.bound or 0) >= left_out)
                ):
                    return True
                size = 4 * size + 1
        return False

    def _reached(self, choice: Points) -> Mask:
        reached = np.zeros(len(self.goal.must) + 1, dtype=bool)
        reached[self.menu.users[np.arange(self.menu.users.shape[1]) <= choice[:, None]]] = True
        return reached[:-1]

    def _master(self, core: Menu, users: Mask, clock: Clock) -> tuple[Points | None, Outcome]:
        if not self._reached(
            np.where(np.isfinite(core.cost), np.arange(core.cost.shape[1]), CLOSED).max(axis=1)
        )[users & self.goal.must].all():
            return None, Outcome("infeasible")
        m = master.level_master(self.goal, core, users, self.to_beat)
        gap = max(self.record.gap / 2, 1e-7)
        if self.record.objective == "max-min":  # Any cover will do, though a cheap one gains more.
            gap = max(0.1 * (1 - self.bound / self.to_beat), 1e-3)
        options = _SMALL_COVERS if self.goal.kind == "cover" else {}
        outcome = mixed_integer.solve(m, "highs", clock, gap=gap, highs_options=options)
        choice = master.choice_of(m, len(core.cost)) if outcome.has_solution else None
        bound = None if outcome.bound is None else outcome.bound * m.unit
        return choice, Outcome(outcome.stop, outcome.has_solution, bound)
