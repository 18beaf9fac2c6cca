"""The weighted sum: price a grid of designs, and add those that the prices favour."""

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search import diving, greedy, pricing, repair, restricted_milp
from hirs_opt.plans.search.boxes import Boxes
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, POOL, POWER, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, DesignPool
from hirs_opt.plans.search.volume import Duals, Relaxed, relax
from hirs_opt.solvers.outcome import Clock

_DESIGNS = 8
"""The designs that a site keeps from one round to the next."""


class SumSearch:
    """It tells the incumbent what it finds."""

    def __init__(self, incumbent: Incumbent, goal: MasterProblem) -> None:
        self.incumbent, self.goal, s = incumbent, goal, incumbent.s
        self.grid = DesignPool.of(s, goal, _first_designs(s))
        self.relaxed: Relaxed | None = None
        best = np.zeros(len(goal.weight))
        np.maximum.at(best, s.pairs.user, s.ceilings)
        best = np.maximum(goal.weight * best - goal.alone, 0)
        incumbent.limit(goal, float(best.sum() + goal.alone.sum()) * (1 + 1e-12))
        # Doubling a surface adds 2 bit/s/Hz at a high SNR, and multiplies a low one by 4.
        self._typical = np.minimum(goal.weight, best)
        rows = np.zeros(len(goal.rows.limit))
        rows[BUDGET] = 2 * self._typical.sum()
        rows[POOL : POOL + s.pooled] = rows[BUDGET] / 2
        self.prices = Duals(-best, rows)

    def start(self) -> None:
        """A plan from the first guess at prices, and user_duals from that plan."""
        search = self._complete(None, (2, 1, 0.3, 0.03, 1e-4))
        held = search.rivals(np.zeros(self.grid.users.shape))[1]
        self.prices = self.prices._replace(user_duals=-np.maximum(held - 2 * self._typical, 0))

    def _complete(self, start: Points | None, factors: tuple[float, ...]) -> greedy.Greedy:
        search = greedy.Greedy(self.goal, self.grid, start)
        stages = ((0 * self._typical, self.prices.rows * x) for x in factors)
        self._realise(search.improve(stages, self.incumbent.clock()))
        return search

    def _realise(self, choice: Points) -> None:
        design = self.grid.design[:, np.arange(len(choice)), choice]
        repair.settle_sum(self.incumbent, self.goal, choice != CLOSED, design)

    def price(self) -> None:
        """Alternate between prices for the grid and better designs, until these add little."""
        incumbent, goal = self.incumbent, self.goal
        scale = self._typical.sum()
        for number in range(6):
            steps, step = (200, 0.03) if number == 0 else (600, 0.005)
            clock = incumbent.clock(incumbent.left / 4)
            relaxed = relax(
                goal, self.grid, self.prices, self._typical, clock, steps=steps, step=step
            )
            self.relaxed, self.prices = relaxed, relaxed.prices
            self._complete(self.grid.rounded(relaxed.share), (1, 0.9))
            distance = max(relaxed.prices.bound - incumbent.score, incumbent.step)
            precision = np.clip(0.1 * distance, 0.1 * scale / 4**number, 0.1 * scale)
            bound, found = self._search(precision)
            incumbent.limit(goal, bound)
            if (
                incumbent.done
                or number == 5
                or (number and bound - self.prices.bound < 0.15 * distance)
            ):
                return
            self._regrid(found)

    def dive(self, clock: Clock, seed: int) -> None:
        assert self.relaxed is not None
        choice = diving.dive(self.goal, self.grid, self.relaxed, self._typical, clock, seed)
        self._complete(choice, (1, 0.9))

    def _search(self, precision: float) -> tuple[float, Floats]:
        """The true bound at the present prices, and each site's best design."""
        s, goal, (user_duals, rows, _) = self.incumbent.s, self.goal, self.prices
        paid, users, site = goal.site_prices(rows), self.grid.users, np.arange(len(self.grid.cost))
        offset = (user_duals - goal.alone)[users]
        useful = (s.rows != NO_PAIR) & (
            goal.weight[users] * np.maximum(s.ceilings[s.rows], 0) + offset > 0
        )
        pair, offset = pricing.packed(useful, s.rows, offset)
        tasks = pricing.Tasks(site, pair, paid[COST], paid[POWER] * s.incident)
        assert self.relaxed is not None
        found = pricing.best_for_sum(
            s,
            tasks,
            goal.weight[s.users_of(pair)],
            offset,
            Boxes.whole(s, site),
            clock=self.incumbent.clock(),
            floor=paid[OPEN] - 0.02 * self._typical.sum() / max(self.relaxed.share.sum(), 1),
            tolerance=precision / max(self.relaxed.share.any(axis=1).sum(), 1),
        )
        sites = np.maximum(found.bound - paid[OPEN], 0)
        if (limit := goal.rows.site_limit) is not None:
            counted = np.flatnonzero(goal.rows.terms[limit, OPEN])
            sites[counted[np.argsort(-sites[counted])[s.network.max_sites :]]] = 0
        bound = goal.users_part(user_duals, goal.must, goal.wanted)[0] + rows @ goal.rows.limit
        return float(bound + sites.sum()) * (1 + 1e-12), found.design

    def _regrid(self, found: Floats) -> None:
        """Keep each site's most promising designs, and add the one found and the plan's."""
        assert self.relaxed is not None
        s, (_, with_offer, share), candidate = (
            self.incumbent.s,
            self.relaxed,
            self.incumbent.candidate,
        )
        order = np.lexsort((with_offer, share), axis=1)[:, -_DESIGNS:]
        kept = np.take_along_axis(self.grid.design, order[None], axis=2)
        found = np.where(np.isnan(found), kept[:, :, -1], found)
        planned = np.where(candidate.built, candidate.design, found) if candidate else found
        for design in (found, planned):
            design[2] = np.clip(design[2], *s.gain_range(slice(None), design[0]))
        self.grid = DesignPool.of(s, self.goal, np.dstack([kept, planned, found]))

    def solve(self, clock: Clock, size: int) -> None:
        """Give HiGHS about `size` slots: those of the designs and users that the prices favour."""
        if self.relaxed is None:
            return
        grid, (prices, with_offer, share) = self.grid, self.relaxed
        margin = grid.value + grid.spread(prices.user_duals)[:, None, :]
        margin += 1.5 * np.append(self._typical, 0)[grid.users][:, None, :]
        slots = (margin > 0) & (grid.value > 0) & grid.usable[:, None, None]
        alike = (grid.design[:, :, :, None] == grid.design[:, :, None, :]).all(axis=0)
        slots[np.tril(alike, -1).any(axis=2)] = False
        order = np.lexsort((-with_offer.ravel(), -np.round(share.ravel(), 2)))
        late = order[np.cumsum(slots.sum(axis=2).ravel()[order]) > size]
        slots[np.unravel_index(late, share.shape)] = False
        m = restricted_milp.sum_master(self.goal, grid, slots, self._typical.sum())
        choice, _ = restricted_milp.solve(
            m, len(grid.cost), clock, max(self.incumbent.gap / 10, 1e-5)
        )
        if choice is not None:
            self._realise(choice)


def _first_designs(s: Surfaces) -> Floats:
    """For some sums of money: the most amplifiers that pay, and passive elements alone."""
    site, designs = np.arange(s.count)[:, None], []
    n = min(max(s.usable.sum(), 1), len(s.network.users), s.network.max_sites or np.inf)
    whole = np.maximum(s.network.budget - s.pairs.opening_cost[site], 0)
    money = np.minimum(s.network.budget / n * np.array([32, 1 / 8, 12, 1 / 2, 6, 1, 3, 2]), whole)
    paying = np.clip(2 * s.active_cost / s.passive_cost, s.alpha_min, s.alpha_max)[site]
    fed = s.most_gain[site] / np.maximum(paying, 1e-100) ** 2
    for share, alpha in ((0, paying), *[(1, paying)] * s.pooled, (1, s.alpha_max[site])):
        spent = money[:, 1 - share :: 2 - share]
        a = s.whole_tiles(site, share * np.minimum(spent / s.active_cost[site], fed))
        a = np.clip(a, s.least[0, site], s.most[0, site])
        p = s.whole_tiles(site, (spent - a * s.active_cost[site]) / s.passive_cost[site])
        p = np.clip(p, s.least[1, site], s.most_passive(site, a))
        a, p = np.where(s.usable[site], [a, p], 0)
        designs.append(np.array([a, p, np.clip(a * alpha**2, *s.gain_range(site, a))]))
    return np.dstack(designs)
