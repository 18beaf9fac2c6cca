"""Search the nested pool of one level: for the cheapest cover, or for the most weight covered.

The pool's costs are floors, so its bounds are true. Its covers are repaired before they count.
"""

import itertools
import math

import numpy as np

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search import diving, pricing, propagation, repair, tuning, volume
from hirs_opt.plans.search.branch_and_price import BranchAndPrice
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.greedy import Greedy
from hirs_opt.plans.search.greedy_prices import GreedyPrices
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.loop import Turn
from hirs_opt.plans.search.master import BUDGET, POWER, POWER_POOL, Duals, MasterProblem
from hirs_opt.plans.search.pools import NestedPool
from hirs_opt.solvers.outcome import Outcome


def pool_is_exact(incumbent: Incumbent) -> bool:
    """Whether each column of a nested pool can be built for its floor, so no tree is needed."""
    s = incumbent.s
    return not (s.pooled or incumbent.constraints.reward_spending or s.pairs.disorder())


def patience(s: Surfaces, turn: Turn) -> int:
    """How often in a row a merge may fail in this turn: 0 where the restricted MILP does better."""
    if (s.pairs.count > s.pairs.max_users).any() and len(s.pairs) > tuning.CROWDED:
        return tuning.CROWDED_PATIENCE * (turn.number + 1)
    if len(s.pairs) > tuning.LARGE:
        return turn.number + 1
    return turn.number if len(s.pairs) > tuning.MEDIUM else 0


class CoverSearch:
    """One master problem's pool, at one price for watts.

    Watts count as cost at that price, so the pool's own problem is a `surrogate` for the `master`.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        master: MasterProblem,
        watt_price: float,
        before: "CoverSearch | None" = None,
    ) -> None:
        """It starts from what was learnt `before`, at another level or price."""
        self.incumbent, self.master, self.watt_price = incumbent, master, watt_price
        self.surrogate = master.with_watts_as_cost(self.watt_price)
        self.pool = NestedPool.of(incumbent.s, master, incumbent.effort(), self.watt_price)
        self.relaxed: volume.Relaxed | None = None
        self.bound = math.inf
        """On the surrogate's score."""
        self._credit = master.pool_worth(self.watt_price) * master.minimises_cost
        """By how much a plan's score in the surrogate can fall short of its own."""
        self._earlier = before and before.relaxed
        self._missed: Mask = np.zeros_like(master.must) if before is None else before._missed
        """The users that some cover of the restricted MILP has missed."""
        self._seeds = itertools.count()
        self._repriced: dict[float, NestedPool] = {}
        """The pool at other prices for watts."""
        sites = int(np.isfinite(self.pool.cost[:, 1]).sum())
        self._n_columns = tuning.COLUMNS_A_SITE * sites
        """How many the restricted MILP is given."""

        self._prices = GreedyPrices(self.surrogate, self.pool)
        if (self._prices.out_of_reach & master.must).any():
            self._learn_bound(-math.inf)

    @property
    def cutoff(self) -> float:
        return self.incumbent.cutoff(self.master) - self._credit

    @property
    def is_settled(self) -> bool:
        return self.bound <= self.cutoff or self.incumbent.is_closed

    def _learn_bound(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        on_master = self.bound + self._credit
        if self.bound <= self.cutoff:  # Adding the credit must not lose this to rounding.
            on_master = min(on_master, self.incumbent.cutoff(self.master))
        self.incumbent.learn_bound_on(self.master, on_master)

    # Dual prices, and plans near the fractional solution

    def greedy(self) -> None:
        if not self.is_settled:
            self._complete(None, self._prices.guess())

    def price(self, effort: Effort, steps: int = tuning.VOLUME_STEPS) -> None:
        if self.is_settled:
            return
        surrogate, start = self.surrogate, self._prices.guess()
        mean = start.users.sum() / max(surrogate.wanted.sum(), 1) or surrogate.weight.mean() or 1.0
        self._typical = np.where(surrogate.wanted, mean, 0.0)
        known = self.relaxed or self._earlier
        if known and len(known.duals.linking) == len(start.linking) and known.duals.users.any():
            start = known.duals
        self.relaxed = volume.relax(
            surrogate, self.pool, start, self._typical, effort, cutoff=self.cutoff, steps=steps
        )
        self._learn_bound(self.relaxed.duals.bound)
        if not self.is_settled:
            self._complete(self.pool.rounded(self.relaxed.share), self.relaxed.duals)

    def run_heuristic(self, turn: Turn) -> None:
        """Merge the best plan with a few new ones, again and again."""
        incumbent = self.incumbent
        for _ in incumbent.tries(patience(incumbent.s, turn)):
            plans, began = list[Points](), incumbent.effort().done
            while self.relaxed and len(plans) < tuning.MERGED and not self._is_over:
                plans.append(self._new_plan(self.relaxed, next(self._seeds)))
            if not plans or self._is_over:
                return
            self._merge(plans, max(incumbent.effort().done - began, tuning.LEAST_MERGE_WORK))

    @property
    def _is_over(self) -> bool:
        return self.is_settled or self.incumbent.is_done

    def _merge(self, plans: list[Points], work: float) -> None:
        from hirs_opt.plans.search import merging  # It loads Pyomo.

        incumbent = self.incumbent
        if incumbent.candidate is not None:
            plans = [*plans, incumbent.candidate.slots]
        choice = merging.merge(self.surrogate, self.pool, plans, incumbent.effort(work))
        if choice is not None:
            repair.from_nested_pool(incumbent, self.master, self.pool, choice)

    def _new_plan(self, relaxed: volume.Relaxed, seed: int) -> Points:
        """Its slots. Each `seed` gives another."""
        incumbent, master, pool = self.incumbent, self.surrogate, self.pool
        effort = incumbent.share(tuning.HEURISTIC_SHARE)
        if not pool.is_crowded:
            choice = diving.dive(master, pool, relaxed, self._typical, effort, seed)
            return self._complete(choice, relaxed.duals, gently=False)
        if pool.places.max() <= tuning.FEW_PLACES:
            choice = propagation.propagate(master, pool, relaxed, effort, seed)
        else:
            noise = np.random.default_rng(seed).normal(0, tuning.ROUNDING_NOISE, pool.cost.shape)
            choice = pool.rounded(relaxed.share * np.exp(noise - tuning.ROUNDING_NOISE**2 / 2))
        return repair.from_nested_pool(incumbent, self.master, pool, choice, may_extend=True)

    def watts(self) -> float:
        """What the fractional solution draws, as a share of the pool of power."""
        assert self.relaxed is not None
        s, share = self.incumbent.s, self.relaxed.share
        site, rank = np.nonzero((share > 0) & (self.pool.pair != NO_PAIR))
        pair, effort = self.pool.pair[site, rank, None], self.incumbent.effort()
        gain = pricing.cheapest(s, pair, self.master.level, effort, self.watt_price).design[2]
        per_gain = self.master.constraints.terms[POWER_POOL, POWER, site] * s.incident[site]
        return float(np.nansum(share[site, rank] * gain * per_gain))

    def _complete(self, start: Points | None, duals: Duals, *, gently: bool = True) -> Points:
        """Make a plan of `start` by local search, and return its slots."""
        effort = self.incumbent.effort()
        stages = self._prices.stages(duals, gently=gently, hurried=effort.is_spent)
        choice = Greedy(self.surrogate, self.pool, start).improve(stages, effort.unlimited())
        return repair.from_nested_pool(self.incumbent, self.master, self.pool, choice)

    # The restricted MILP

    def solve_restricted_milp(self, effort: Effort) -> bool:
        """Give HiGHS the columns of best reduced cost, then ever more, until none can help.

        In a cover it sees the users with a dual price, and any other once a cover has missed it.
        Returns whether the pool has told all that it can.
        """
        if self.is_settled or self.relaxed is None:
            return self.is_settled
        master, (duals, bound_with, _) = self.surrogate, self.relaxed
        pool = self.pool.only(bound_with > self.cutoff)  # Reduced-cost fixing.
        pool = pool if self.incumbent.s.pooled else pool.undominated()
        ranked = np.append(-np.sort(-bound_with[np.isfinite(pool.cost)]), -np.inf)
        paying = master.wanted
        if master.minimises_cost and np.isinf(pool.max_users).all():
            paying = paying & (duals.users >= tuning.PAYING * duals.users.mean())
        # Under `max_users`, a column brings a variable for each of its users too.
        size = min(self._n_columns, len(ranked)) * (tuning.CROWDED_COLUMN if pool.is_crowded else 1)
        if size > max(tuning.COLUMNS_A_WORK * effort.left, tuning.FEW_COLUMNS):
            return False

        while not effort.is_spent:
            # A plan lies `inside` the core, where HiGHS bounds it, or has a column `outside`, where
            # that column's reduced cost does. So the larger of the two is a bound.
            cutoff = outside = self.cutoff
            if 2 * self._n_columns < np.sum(ranked > cutoff):
                outside = max(ranked[self._n_columns], cutoff)
            users = (paying | self._missed) & master.wanted
            choice, outcome = self._solve_core(pool.only(bound_with > outside), users, effort)
            inside = -math.inf if outcome.stop == "infeasible" else outcome.bound
            inside = math.inf if inside is None else inside  # HiGHS stopped before it had a bound.
            self._learn_bound(max(inside, outside))
            has_new_rows = choice is not None and self._learn_from(choice, pool, duals)
            if self.is_settled or outcome.stop in ("time_limit", "node_limit"):
                return self.is_settled
            if not has_new_rows:
                is_best = master.is_probe or inside >= outside
                if outside <= cutoff or (choice is not None and is_best):
                    return True
                self._n_columns = tuning.COLUMNS_GROWTH * self._n_columns + 1
        return False

    def _solve_core(
        self, core: NestedPool, users: Mask, effort: Effort
    ) -> tuple[Points | None, Outcome]:
        from hirs_opt.plans.search import restricted_milp  # It loads Pyomo.

        master, worth = self.surrogate, self.master.pool_worth
        core = core.for_users(users, idle=master.constraints.reward_building)
        if not core.reached(core.longest(), len(users))[users & master.must].all():
            return None, Outcome("infeasible")
        floors = [(core, 0.0)]
        floors += [(pool, worth(x) - worth(self.watt_price)) for x, pool in self._repriced.items()]
        gap = max(self.incumbent.gap / 2, 1e-7)
        if master.is_probe:  # Any cover will do, though a cheap one gains more.
            gap = max(0.1 * (1 - self.bound / self.cutoff), 1e-3)
        model = restricted_milp.statement(master, floors, users, self.cutoff)
        return restricted_milp.solve(
            model, len(core.cost), effort, gap, plain=master.minimises_cost
        )

    def _learn_from(self, choice: Points, pool: NestedPool, duals: Duals) -> bool:
        """Make a plan of the MILP's `choice`. True if that shows the MILP to lack some rows."""
        incumbent, master = self.incumbent, self.master
        missed = master.must & ~self.pool.reached(choice, len(master.must))
        if missed.any():
            self._missed = self._missed | missed
            self._complete(choice, duals)
            return True
        repair.from_nested_pool(incumbent, master, self.pool, choice)
        price, known = incumbent.last_watt_price, [self.watt_price, *self._repriced]
        is_new = not np.isclose(price, known, rtol=tuning.NEW_WATT_PRICE, atol=0).any()
        if self.is_settled or not is_new or len(known) > tuning.MOST_WATT_PRICES:
            return False
        self._repriced[price] = pool.repriced(incumbent.s, master.level, incumbent.effort(), price)
        return True

    # Branch and price

    def tree(self) -> BranchAndPrice:
        """Its root starts from this pool's dual prices, and designs for its likeliest columns."""
        assert self.relaxed is not None
        incumbent, s, (duals, bound_with, _) = self.incumbent, self.incumbent.s, self.relaxed
        listed = self.pool.pair != NO_PAIR
        likeliest = np.argsort(-bound_with[listed])[: 2 * len(duals.users) + s.count]
        pair = self.pool.pair[listed][likeliest]
        best = pricing.cheapest(
            s, pair[:, None], self.master.level, incumbent.effort(), self.watt_price
        )
        found = np.isfinite(best.score)
        start = Duals(duals.users, self._linking_duals_of_master(duals.linking))
        site, design = s.pairs.site[pair[found]], best.design[:, found]
        master = self.master
        size = abs(incumbent.cutoff(master)) if master.minimises_cost else master.weight.sum()
        return BranchAndPrice(incumbent, master, start, site, design, size)

    def _linking_duals_of_master(self, of_surrogate: Floats) -> Floats:
        constraints = self.master.constraints
        linking = np.zeros(len(constraints))
        linking[constraints.that_floors_keep(self.watt_price)] = of_surrogate
        if self.incumbent.s.pooled:
            money = linking[BUDGET] / constraints.unit[BUDGET] + self.master.minimises_cost
            linking[POWER_POOL] = money * self.watt_price * constraints.unit[POWER_POOL]
        return linking
