"""The loop's steps for a weighted sum: price a pool of designs, and add better ones."""

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search import diving, pricing, repair, tuning, volume
from hirs_opt.plans.search.branch_and_price import BranchAndPrice
from hirs_opt.plans.search.greedy import Greedy
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.loop import Steps, Turn
from hirs_opt.plans.search.master import BUDGET, OPEN, POWER_POOL, Duals, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, DesignPool


class SumSearch(Steps):
    """A pool of designs restricts the problem, so only pricing over all designs gives a bound."""

    def __init__(self, incumbent: Incumbent, master: MasterProblem) -> None:
        super().__init__(incumbent, master)
        s, ceiling = incumbent.s, np.zeros(len(master.weight))
        np.maximum.at(ceiling, s.pairs.user, s.ceilings)
        self._most = np.maximum(master.weight * ceiling - master.alone, 0)
        """The most that a site could add to each user's term."""
        self._typical = np.minimum(master.weight, self._most)
        """What a bit/s/Hz adds to it. At a low SNR, all of it is at stake."""
        linking = np.zeros(len(master.constraints))
        linking[BUDGET] = tuning.BITS_A_DOUBLING * self._typical.sum()
        linking[POWER_POOL : POWER_POOL + s.pooled] = (
            linking[BUDGET] / 2
        )  # Amplitude goes with √watts.
        self._duals = Duals(-self._most, linking)
        self._pool: DesignPool
        self._relaxed: volume.Relaxed
        self._tree: BranchAndPrice | None = None

    def greedy(self) -> None:
        incumbent, master = self.incumbent, self.master
        bound = float(self._most.sum() + master.alone.sum()) * (1 + 1e-12)  # For rounding.
        incumbent.learn_bound_on(master, bound)
        self._pool = DesignPool.of(incumbent.s, master, _first_designs(incumbent.s))
        plan = self._complete(None, tuning.FIRST_SUM_STAGES)
        held = plan.best_rivals(np.zeros(self._pool.users.shape))[1]
        kept = np.maximum(held - tuning.BITS_A_DOUBLING * self._typical, 0)
        self._duals = self._duals._replace(users=-kept)

    def price(self) -> None:
        """Generate columns: dual prices for the pool, then each site's best design at those."""
        incumbent, scale = self.incumbent, self._typical.sum()
        if incumbent.is_closed:
            return
        for number in range(tuning.PRICING_ROUNDS):
            self._relax(is_first=number == 0)
            self._complete(self._pool.rounded(self._relaxed.share), tuning.SUM_STAGES)
            gap = max(self._duals.bound - incumbent.score, incumbent.least_improvement)
            # A tenth of the gap is precise enough, and early rounds need even less.
            bound, designs = self._price_sites(0.1 * np.clip(gap, scale / 4**number, scale))
            incumbent.learn_bound_on(self.master, bound)
            is_good = number > 0 and bound - self._duals.bound < tuning.POOL_IS_GOOD * gap
            if incumbent.is_done or is_good or number + 1 == tuning.PRICING_ROUNDS:
                return
            self._add_to_pool(designs)

    def dive(self, turn: Turn) -> None:
        if self.n_pairs > tuning.SMALL:
            master, effort = self.master, self.incumbent.share(tuning.PRICING_SHARE)
            choice = diving.dive(
                master, self._pool, self._relaxed, self._typical, effort, turn.number
            )
            self._complete(choice, tuning.SUM_STAGES)

    def branch_and_price(self, turn: Turn) -> bool:
        if self.incumbent.is_done:
            return False
        if self._tree is None:
            site, column = np.nonzero(self._relaxed.share > 1e-3)
            design = self._pool.design[:, site, column]
            self._tree = BranchAndPrice(self.incumbent, self.master, self._duals, site, design)
        return self._tree.solve(turn.work)

    def _relax(self, *, is_first: bool) -> None:
        self._relaxed = volume.relax(
            self.master,
            self._pool,
            self._duals,
            self._typical,
            self.incumbent.share(tuning.PRICING_SHARE / 2),
            steps=tuning.FIRST_ROUND_STEPS if is_first else tuning.ROUND_STEPS,
            stride=tuning.FIRST_ROUND_STRIDE if is_first else tuning.ROUND_STRIDE,
        )
        self._duals = self._relaxed.duals

    def _complete(self, start: Points | None, factors: tuple[float, ...]) -> Greedy:
        """Make a plan of `start` by local search."""
        search = Greedy(self.master, self._pool, start)
        stages = [Duals(0 * self._typical, self._duals.linking * factor) for factor in factors]
        choice = search.improve(stages, self.incumbent.effort())
        design = self._pool.design[:, np.arange(len(choice)), choice]
        repair.for_sum(self.incumbent, self.master, choice != CLOSED, design)
        return search

    def _price_sites(self, precision: float) -> tuple[float, Floats]:
        """The Lagrangian bound over all designs, to within `precision`, and each site's best."""
        s, master, duals, share = self.incumbent.s, self.master, self._duals, self._relaxed.share
        paid = master.site_prices(duals.linking)
        nearly = 0.02 * self._typical.sum() / max(share.sum(), 1)  # Such designs may pay later.
        best = pricing.best_columns(
            s,
            master,
            np.where(s.rows != NO_PAIR, self._pool.spread(duals.users), -np.inf),
            paid,
            self.incumbent.effort(),
            floor=paid[OPEN] - nearly,
            tolerance=precision / max(share.any(axis=1).sum(), 1),
        )
        profits = np.maximum(best.bound - paid[OPEN], 0)
        if (row := master.constraints.max_sites) is not None:  # Only the best few may open.
            counted = np.flatnonzero(master.constraints.terms[row, OPEN])
            profits[counted[np.argsort(-profits[counted])[s.network.max_sites :]]] = 0
        return master.lagrangian(duals, float(profits.sum())), best.design

    def _add_to_pool(self, found: Floats) -> None:
        """Keep each site's most promising designs, and add the plan's and the one `found`."""
        s, plan, (_, bound_with, share) = self.incumbent.s, self.incumbent.candidate, self._relaxed
        order = np.lexsort((bound_with, share), axis=1)[:, -tuning.DESIGNS_KEPT :]
        kept = np.take_along_axis(self._pool.design, order[None], axis=2)
        found = np.where(np.isnan(found), kept[:, :, -1], found)
        planned = np.where(plan.built, plan.design, found) if plan else found
        for design in (found, planned):
            design[2] = np.clip(design[2], *s.gain_range(slice(None), design[0]))
        self._pool = DesignPool.of(s, self.master, np.dstack([kept, planned, found]))


def _first_designs(s: Surfaces) -> Floats:
    """For some sums of money: passive elements alone, and as many amplifiers as can be fed."""
    network, site = s.network, np.arange(s.count)[:, None]
    n_built = min(max(s.usable.sum(), 1), len(network.users), network.max_sites or np.inf)
    most = np.maximum(network.budget - s.pairs.opening_cost[site], 0)
    money = np.minimum(network.budget / n_built * np.array(tuning.FIRST_BUDGETS), most)
    # Under line of sight, amplifiers that run below this α are dearer than passive elements.
    paying = np.clip(2 * s.active_cost / s.passive_cost, s.alpha_min, s.alpha_max)[site]
    fed = s.most_gain[site] / np.maximum(paying, 1e-100) ** 2

    def design(spent: Floats, most_active: Floats, alpha: Floats) -> Floats:
        a = s.whole_tiles(site, np.minimum(spent / s.active_cost[site], most_active))
        a = np.clip(a, s.least[0, site], s.most[0, site])
        p = s.whole_tiles(site, (spent - a * s.active_cost[site]) / s.passive_cost[site])
        p = np.clip(p, s.least[1, site], s.most_passive(site, a))
        a, p = np.where(s.usable[site], [a, p], 0)
        return np.array([a, p, np.clip(a * alpha**2, *s.gain_range(site, a))])

    designs = [design(money[:, 1::2], 0 * fed, paying)]
    if s.pooled:
        designs.append(design(money, fed, paying))
    return np.dstack([*designs, design(money, fed, s.alpha_max[site])])
