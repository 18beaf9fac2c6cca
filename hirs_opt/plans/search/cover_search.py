"""Search the menu of one level: for the cheapest cover, or for the most weight within the budget.

A menu's costs are floors, so its bounds are true. Its covers are sized again before they count.
"""

import math

import numpy as np

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR
from hirs_opt.plans.search import diving, greedy, pricing, repair, restricted_milp
from hirs_opt.plans.search.branch_and_price import Tree
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import BUDGET, COST, POOL, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool
from hirs_opt.plans.search.volume import Duals, Relaxed, relax
from hirs_opt.solvers.outcome import Clock, Outcome

_OFFERS_A_SECOND = 200
"""With less time than this suggests, HiGHS does not even finish its first relaxation."""


class CoverSearch:
    """One goal's menu, at the incumbent's price for watts. It tells the incumbent what it finds."""

    def __init__(
        self, incumbent: Incumbent, goal: MasterProblem, before: "CoverSearch | None" = None
    ) -> None:
        self.incumbent, self.whole, self.watt_price = incumbent, goal, incumbent.watt_price
        self.goal = goal.pooled_into_cost(self.watt_price)
        self.menu = NestedPool.of(incumbent.s, goal, incumbent.clock(), self.watt_price)
        self._credit = goal.pool_worth(self.watt_price) * (goal.kind == "cover")
        """By how much a plan's score on the menu can fall short of its own."""
        self._shares = self.menu.shares(len(goal.must))
        self._critical: Mask = np.zeros_like(goal.must) if before is None else before._critical
        self._before = before.relaxed if before else None
        self._floors: dict[float, NestedPool] = {}
        """The offers' costs at other prices for watts."""
        self.relaxed: Relaxed | None = None
        self._size = 3 * int(np.isfinite(self.menu.cost[:, 1]).sum())
        """How many offers the master is given."""
        self.bound = math.inf
        if np.isinf(self._shares[goal.must]).any():
            self._limit(-math.inf)
        self._shares[np.isinf(self._shares)] = 0

    @property
    def cutoff(self) -> float:
        return self.incumbent.cutoff(self.whole) - self._credit

    @property
    def settled(self) -> bool:
        return self.bound <= self.cutoff or self.incumbent.closed

    def _limit(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        # Said of `cutoff` itself, this must not be lost to rounding.
        whole = self.bound + self._credit
        settled = self.bound <= self.cutoff
        self.incumbent.limit(
            self.whole, min(whole, self.incumbent.cutoff(self.whole)) if settled else whole
        )

    # Duals, and plans without a solver

    def _first_prices(self) -> Duals:
        goal, rows = self.goal, np.zeros(len(self.goal.rows.limit))
        if goal.kind == "cover":
            return Duals(self._shares, rows)
        costly = np.flatnonzero((self._shares > 0) & goal.wanted)
        if not len(costly):
            return Duals(0 * goal.weight, rows)
        value = goal.weight[costly] / self._shares[costly]
        order = np.argsort(-value)
        spent = np.cumsum(self._shares[costly[order]]) * 1.5 / goal.rows.unit[BUDGET]
        price = value[order[min(np.searchsorted(spent, goal.rows.limit[BUDGET]), len(order) - 1)]]
        rows[BUDGET] = price * goal.rows.unit[BUDGET]
        return Duals(np.minimum(price * self._shares, goal.weight), rows)

    def start(self) -> None:
        """A plan from the first guess at prices."""
        if not self.settled:
            self._complete(None, self._first_prices())

    def price(self, clock: Clock, steps: int = 3000) -> None:
        """Find good prices, and the plan that they suggest."""
        if self.settled:
            return
        first = self._first_prices()
        mean = (
            first.user_duals.sum() / max(self.goal.wanted.sum(), 1)
            or self.goal.weight.mean()
            or 1.0
        )
        self._typical = np.where(self.goal.wanted, mean, 0.0)
        before = (known := self.relaxed or self._before) and known.prices
        if before and len(before.rows) == len(first.rows) and before.user_duals.any():
            first = before
        self.relaxed = relax(
            self.goal, self.menu, first, self._typical, clock, enough=self.cutoff, steps=steps
        )
        self._limit(self.relaxed.prices.bound)
        if not self.settled:
            self._complete(self.menu.rounded(self.relaxed.share), self.relaxed.prices)

    def dive(self, seed: int) -> None:
        if self.relaxed is not None and not self.settled:
            clock = self.incumbent.clock(0.8 * self.incumbent.left)
            choice = diving.dive(self.goal, self.menu, self.relaxed, self._typical, clock, seed)
            self._complete(choice, self.relaxed.prices, gently=False)

    def _complete(self, start: Points | None, prices: Duals, *, gently: bool = True) -> None:
        """Raise what users are worth, so that the cheapest are served first.

        A `start` that is known to be good is only mended, not `gently` rebuilt.
        """
        goal, (user_duals, rows, _) = self.goal, prices
        hurried = self.incumbent.left <= 0
        if goal.kind == "cover":
            worth = (
                user_duals + 0.1 * self._shares + 1e-3 * (self._shares.mean() or 1)
            ) * goal.must
            top = (
                2 * np.max(self.menu.cost, where=np.isfinite(self.menu.cost), initial=1)
                + 2 * rows.sum()
            )
            rises = (2, 8) if hurried else (1, 1.3, 1.7, 2.5, 4, 8, 20)
            stages = [*((worth * x, rows) for x in rises if gently), (top * goal.must, rows)]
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
        slots = repair.match(self.incumbent.s, pair, goal.priority[users] + 1 - burden)
        cost = np.zeros(len(self.incumbent.s.pairs))
        cost[pair] = menu.cost[offered]
        return slots, cost

    def _slots_beyond(self, choice: Points) -> Points:
        """Slots from any offer, at little more than `choice` costs.

        Where a user's sites are full, room for it can take a whole chain of other users' moves.
        """
        menu = self.menu
        listed = np.isfinite(menu.cost) & (menu.pair != NO_PAIR)
        site, rank = np.nonzero(listed)
        extra = np.maximum(menu.cost[listed] - menu.amounts(choice)[COST, site], 0)
        burden = 0.99 * extra / (extra.max(initial=0) or 1) + 0.01 * rank / listed.shape[1]
        value = self.goal.priority[menu.users[listed]] + 1 - burden
        return repair.match(self.incumbent.s, menu.pair[listed], value)

    def _realise(self, choice: Points) -> None:
        incumbent, s, built = self.incumbent, self.incumbent.s, choice != CLOSED
        slots, cost = self._slots(choice)
        if len(slots) < self.goal.must.sum() and incumbent.candidate is None:
            slots = self._slots_beyond(choice)
        if len(slots) < self.goal.must.sum():
            return
        if not self.whole.rows.reward_building:
            built = np.zeros_like(built)
        candidate = repair.settle(incumbent, self.whole, built, slots)
        for _ in range(6 if self.goal.kind == "coverage" else 0):  # True costs can be higher.
            if candidate is not None and incumbent.holds(candidate):
                return
            over = 0.0 if candidate is None else incumbent.cost_of(candidate) - s.network.budget
            slots = self._shed(slots, cost, over)
            if (
                self.goal.weight[s.pairs.user[slots]].sum() + self.goal.alone.sum()
                <= incumbent.score
            ):
                return
            candidate = repair.settle(incumbent, self.whole, built, slots)

    def _shed(self, slots: Points, cost: Floats, money: float) -> Points:
        """Without the users whose places cost most for their weight, until `money` is saved."""
        pairs = self.incumbent.s.pairs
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
        offers = self.menu.only(ceilings > self.cutoff)
        offers = offers if self.incumbent.s.pooled else offers.undominated()
        ranked = np.append(-np.sort(-ceilings[np.isfinite(offers.cost)]), -np.inf)
        lazy = goal.kind == "cover" and np.isinf(self.menu.max_users).all()
        paying = goal.wanted & (
            prices.user_duals >= 0.05 * prices.user_duals.mean() if lazy else True
        )
        if min(self._size, len(ranked)) > max(_OFFERS_A_SECOND * clock.left, 1000):
            return False
        while clock.left > 0:
            cutoff, nearly_all = self.cutoff, 2 * self._size >= np.sum(ranked > self.cutoff)
            left_out = cutoff if nearly_all else max(ranked[self._size], cutoff)
            users = (paying | self._critical) & goal.wanted
            core = offers.only(ceilings > left_out)
            choice, outcome = self._master(core, users, clock)
            inside = -math.inf if outcome.stop == "infeasible" else outcome.bound
            if inside is not None:
                self._limit(max(inside, left_out))
            learnt = choice is not None and self._learn(choice, offers, prices)
            if self.settled or outcome.timed_out:
                return self.settled
            if not learnt:
                is_best = self.incumbent.objective == "max-min" or (inside or 0) >= left_out
                if left_out <= cutoff or (choice is not None and is_best):
                    return True
                self._size = 4 * self._size + 1
        return False

    def _learn(self, choice: Points, offers: NestedPool, prices: Duals) -> bool:
        """Make a plan of the master's `choice`. True if the master now knows more than it did."""
        missed = self.goal.must & ~self.menu.reached(choice, len(self.goal.must))
        if missed.any():
            self._critical = self._critical | missed
            self._complete(choice, prices)
            return True
        self._realise(choice)
        price, known = self.incumbent.last_watt_price, [self.watt_price, *self._floors]
        if self.settled or len(known) > 12 or np.isclose(price, known, rtol=0.03, atol=0).any():
            return False
        self._floors[price] = offers.repriced(
            self.incumbent.s, self.goal.level, self.incumbent.clock(), price
        )
        return True

    def _master(self, core: NestedPool, users: Mask, clock: Clock) -> tuple[Points | None, Outcome]:
        core = core.for_users(users, idle=self.goal.rows.reward_building)
        if not core.reached(core.longest(), len(users))[users & self.goal.must].all():
            return None, Outcome("infeasible")
        floors = [(core, 0.0)]
        for price, menu in self._floors.items():
            floors.append(
                (menu, self.whole.pool_worth(price) - self.whole.pool_worth(self.watt_price))
            )
        gap = max(self.incumbent.gap / 2, 1e-7)
        if (
            self.incumbent.objective == "max-min"
        ):  # Any cover will do, though a cheap one gains more.
            gap = max(0.1 * (1 - self.bound / self.cutoff), 1e-3)
        m = restricted_milp.level_master(self.goal, floors, users, self.cutoff)
        return restricted_milp.solve(m, len(core.cost), clock, gap, plain=self.goal.kind == "cover")

    def tree(self) -> Tree:
        """Branch and price, from this menu's prices and its likeliest offers."""
        incumbent, goal, s = self.incumbent, self.whole, self.incumbent.s
        assert self.relaxed is not None
        (user_duals, known, _), with_offer, _ = self.relaxed
        rows = np.zeros(len(goal.rows.limit))
        rows[goal.rows.that_floors_keep(self.watt_price)] = known
        if s.pooled:
            money = rows[BUDGET] / goal.rows.unit[BUDGET] + (goal.kind == "cover")
            rows[POOL] = money * self.watt_price * goal.rows.unit[POOL]
        listed = self.menu.pair != NO_PAIR
        pair = self.menu.pair[listed][
            np.argsort(-with_offer[listed])[: 2 * len(user_duals) + s.count]
        ]
        met = pricing.cheapest(s, pair[:, None], goal.level, incumbent.clock(), self.watt_price)
        real = np.isfinite(met.score)
        return Tree(
            incumbent, goal, Duals(user_duals, rows), s.pairs.site[pair[real]], met.design[:, real]
        )
