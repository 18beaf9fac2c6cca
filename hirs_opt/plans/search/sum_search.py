"""The loop's steps for a weighted sum: price a pool of designs, and add better ones."""

import itertools

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search import local_search, pricing, repair, tuning, volume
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
        self._typical: Floats
        """About how much each user's term can change, which is the scale of its dual price."""
        self._serving_first: Floats
        """A worth that outweighs all else, for each user that must be served."""
        self._duals: Duals
        self._pool: DesignPool
        self._relaxed: volume.Relaxed
        self._rounds, self._seeds = 0, itertools.count()
        self._designs: Floats
        """Each site's best, from the last of the pricing rounds."""
        self._tree: BranchAndPrice | None = None

    def greedy(self) -> None:
        incumbent, master, s = self.incumbent, self.master, self.incumbent.s
        ceiling = np.zeros(len(master.weight))
        np.maximum.at(ceiling, s.pairs.user, s.ceilings)
        most = master.worth(slice(None), ceiling)
        most = np.where(master.must, most, np.maximum(most, 0))
        incumbent.learn_bound_on(
            master, master.lagrangian(Duals(-most, 0 * master.constraints.limit), 0)
        )
        self._guess_scales(np.where(master.must, self._capacities(), ceiling), most)

        self._pool = DesignPool.of(s, master, _first_designs(s))
        self._complete(None, tuning.SUM_STAGES if master.must.any() else tuning.FIRST_SUM_STAGES)
        # A user leaves its site what that spends on it, and keeps the rest of its term.
        kept = master.worth(slice(None), self._capacities())
        kept -= tuning.BITS_A_DOUBLING * self._typical
        self._duals = self._duals._replace(users=-np.where(master.must, kept, np.maximum(kept, 0)))

    def _capacities(self) -> Floats:
        """Each user's in the best plan, or 0."""
        plan = self.incumbent.candidate
        return (
            np.nan_to_num(self.incumbent.figures(plan).capacity) if plan else 0 * self.master.weight
        )

    def _guess_scales(self, capacity: Floats, most: Floats) -> None:
        """From a likely `capacity` of each user, and the `most` that a site could add for it."""
        master, everyone = self.master, slice(None)
        stake = master.stake(everyone, capacity)
        stake = np.where(master.must, stake, np.minimum(stake, most))
        # Even a user of little weight may be the reason for a site, if it must be served.
        self._typical = np.maximum(stake, master.must * tuning.LEAST_STAKE * stake.mean())
        linking = np.zeros(len(master.constraints))
        linking[BUDGET] = tuning.BITS_A_DOUBLING * self._typical.sum()
        if self.incumbent.s.pooled:  # Amplitude goes with the root of the watts.
            linking[POWER_POOL] = linking[BUDGET] / 2
        self._duals = Duals(-most, linking)
        at_stake = np.abs(master.worth(everyone, capacity)[master.must]).sum() + linking.sum()
        self._serving_first = master.must * 10 * at_stake

    def price(self) -> None:
        """Generate columns: dual prices for the pool, then each site's best design at those."""
        incumbent, scale = self.incumbent, self._typical.sum()
        for _ in range(tuning.PRICING_ROUNDS):
            if incumbent.is_closed or (self._rounds and incumbent.is_done):
                return
            if self._rounds:
                self._add_to_pool(self._designs)
            self._relax(is_first=not self._rounds)
            choice = self._pool.rounded(self._relaxed.share)
            self._complete(choice, tuning.SUM_STAGES)
            # A good plan says how precise a bound must be.
            if self._rounds == 1 and self.n_pairs > tuning.SMALL and not incumbent.is_done:
                self._search_locally(choice, tuning.FIRST_TRIALS_A_SITE)
            score = incumbent.objective.to_master(incumbent.score)
            gap = max(self._duals.bound, incumbent.cutoff(self.master)) - score
            # A tenth of the gap is precise enough, and early rounds need even less.
            precision = 0.1 * np.clip(gap, scale / 4**self._rounds, scale)
            bound, self._designs = self._price_sites(precision)
            incumbent.learn_bound_on(self.master, bound)
            self._rounds += 1
            if self._rounds > 1 and bound - self._duals.bound < tuning.POOL_IS_GOOD * gap:
                return

    def run_heuristic(self, turn: Turn) -> None:
        if self.n_pairs > tuning.SMALL:
            start = self._pool.rounded(self._relaxed.share)
            for _ in self.incumbent.tries(patience=turn.number + 1):
                self._search_locally(start, tuning.TRIALS_A_SITE)
            self.price()  # The better plan calls for a closer bound, and the root is the cheapest.

    def _search_locally(self, start: Points, trials: int) -> None:
        prices = Duals(self._serving_first, self._duals.linking)
        effort, share = self.incumbent.share(tuning.PRICING_SHARE), self._relaxed.share
        seed = next(self._seeds)
        self._repair(
            local_search.iterate(
                self.master, self._pool, share, prices, start, effort, seed, trials
            )
        )

    def branch_and_price(self, turn: Turn) -> bool:
        if self.incumbent.is_done:
            return False
        if self._tree is None:
            site, column = np.nonzero(self._relaxed.share > 1e-3)
            design = self._pool.design[:, site, column]
            if (plan := self.incumbent.candidate) is not None:
                site = np.append(site, np.flatnonzero(plan.built))
                design = np.hstack([design, plan.design[:, plan.built]])
            self._tree = BranchAndPrice(
                self.incumbent, self.master, self._duals, site, design, self._typical.sum()
            )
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

    def _complete(self, start: Points | None, factors: tuple[float, ...]) -> None:
        """Make a plan of `start` greedily."""
        stages = [Duals(self._serving_first, self._duals.linking * factor) for factor in factors]
        greedy = Greedy(self.master, self._pool, start)
        self._repair(greedy.improve(stages, self.incumbent.effort()))

    def _repair(self, choice: Points) -> None:
        design = self._pool.design[:, np.arange(len(choice)), choice]
        repair.for_sum(self.incumbent, self.master, choice != CLOSED, design)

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
        profits[~s.rivals.best(profits)] = 0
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
    n_built = min(
        max((s.usable & s.usual).sum(), 1), len(network.users), network.max_sites or np.inf
    )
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
