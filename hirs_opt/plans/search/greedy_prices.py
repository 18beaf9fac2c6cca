"""The prices at which greedy plans are made at one level, and a first guess at the dual prices."""

import numpy as np

from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.master import BUDGET, Duals, MasterProblem
from hirs_opt.plans.search.pools import NestedPool


class GreedyPrices:
    """They all start from each user's least cost a head, among the columns that reach it."""

    def __init__(self, master: MasterProblem, pool: NestedPool) -> None:
        self._master, self._pool = master, pool
        self._cost_a_head = pool.cost_a_head(len(master.must))
        self.out_of_reach = np.isinf(self._cost_a_head)
        self._cost_a_head[self.out_of_reach] = 0

    def guess(self) -> Duals:
        """Each user pays its cost a head. In coverage, money is priced as in a knapsack."""
        master, cost = self._master, self._cost_a_head
        linking = np.zeros(len(master.constraints))
        if master.minimises_cost:
            return Duals(cost, linking)
        costly = np.flatnonzero((cost > 0) & master.wanted)
        if not len(costly):
            return Duals(0 * master.weight, linking)
        efficiency = master.weight[costly] / cost[costly]
        order = np.argsort(-efficiency)
        spent = tuning.OVERLAP * np.cumsum(cost[costly[order]])
        critical = order[
            min(int(np.searchsorted(spent, master.constraints.budget)), len(order) - 1)
        ]
        linking[BUDGET] = efficiency[critical] * master.constraints.unit[BUDGET]
        return Duals(np.minimum(efficiency[critical] * cost, master.weight), linking)

    def stages(self, duals: Duals, *, gently: bool, hurried: bool) -> list[Duals]:
        """For `Greedy`. A good start is only mended, and any other is `gently` rebuilt."""
        if self._master.minimises_cost:
            return self._cover_stages(duals, gently, hurried)
        return self._coverage_stages(duals, hurried)

    def _cover_stages(self, duals: Duals, gently: bool, hurried: bool) -> list[Duals]:
        must, cost, costs = self._master.must, self._cost_a_head, self._pool.cost
        worth = (duals.users + 0.1 * cost + 1e-3 * (cost.mean() or 1)) * must  # So none is 0.
        factors = (tuning.HURRIED_COVER_STAGES if hurried else tuning.COVER_STAGES) * gently
        any_column = 2 * (np.max(costs, where=np.isfinite(costs), initial=1) + duals.linking.sum())
        worths = [*(worth * factor for factor in factors), any_column * must]
        return [Duals(each, duals.linking) for each in worths]

    def _coverage_stages(self, duals: Duals, hurried: bool) -> list[Duals]:
        weight, linking = self._master.weight, duals.linking.copy()
        linking[BUDGET] = max(linking[BUDGET], 1e-3 * weight.sum())  # Or money would be wasted.
        factors = tuning.HURRIED_COVERAGE_STAGES if hurried else tuning.COVERAGE_STAGES
        return [Duals(weight, linking * factor) for factor in factors]
