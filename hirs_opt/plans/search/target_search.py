"""The loop's steps at a given target: for the cheapest cover, or the most weight covered."""

import numpy as np

from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.branch_and_price import BranchAndPrice
from hirs_opt.plans.search.cover_search import CoverSearch, pool_is_exact
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.loop import Steps, Turn
from hirs_opt.plans.search.master import POWER_POOL, MasterProblem


class TargetSearch(Steps):
    """One `CoverSearch`, made again whenever the price of a watt has moved."""

    def __init__(self, incumbent: Incumbent, master: MasterProblem, *, branch: bool = True) -> None:
        """Without `branch`, it ends when the pool is exhausted."""
        super().__init__(incumbent, master)
        self._may_branch = branch
        self._cover: CoverSearch
        self._tree: BranchAndPrice | None = None
        self._is_exhausted = False
        """Whether the restricted MILP has told all that it can."""
        self._repricings = 0

    def greedy(self) -> None:
        self.incumbent.learn_bound(float(self.master.weight.sum() + self.master.alone.sum()))
        self._cover = CoverSearch(self.incumbent, self.master, self.incumbent.watt_price)
        self._cover.greedy()

    def price(self) -> None:
        """Under a pool of power, also find the price for watts at which they just fit."""
        incumbent, constraints = self.incumbent, self.master.constraints
        if incumbent.watt_price:  # The greedy plan has given the first.
            self._price_again(incumbent.watt_price)
        else:
            self._cover.price(incumbent.share(tuning.PRICING_SHARE))
        for _ in range(tuning.WATT_PRICE_ROUNDS * incumbent.s.pooled):
            if incumbent.is_done or self._cover.relaxed is None:
                return
            drawn, price = self._cover.watts(), self._cover.watt_price
            if drawn < 1 + tuning.WATTS_ARE_NEAR and (
                not price or drawn > 1 - tuning.WATTS_ARE_NEAR
            ):
                return
            # At first, take the pool to be worth half of the budget, as amplitude goes with √watts.
            guess = constraints.budget / 2 / constraints.unit[POWER_POOL]
            self._price_again(
                price * np.clip(drawn, 0.3, 3) ** (1 / tuning.WATT_ELASTICITY) or guess
            )

    def _price_again(self, watt_price: float) -> None:
        self._cover = CoverSearch(self.incumbent, self.master, watt_price, before=self._cover)
        self._cover.price(self.incumbent.share(tuning.PRICING_SHARE))

    def run_heuristic(self, turn: Turn) -> None:
        if not self._is_exhausted:
            self._cover.run_heuristic(turn)

    def solve_restricted_milp(self, turn: Turn) -> None:
        incumbent = self.incumbent
        while not incumbent.is_done:
            if not self._is_exhausted:
                self._is_exhausted = self._cover.solve_restricted_milp(incumbent.effort(turn.work))
            drift = abs(incumbent.watt_price - self._cover.watt_price)
            is_stale = drift > tuning.STALE_WATT_PRICE * incumbent.watt_price > 0
            if not is_stale or self._repricings == tuning.MOST_REPRICINGS:
                return
            self._repricings += 1
            self._price_again(incumbent.watt_price)
            self._is_exhausted = False

    def branch_and_price(self, turn: Turn) -> bool:
        if self._is_exhausted and not self._may_branch:
            return True
        is_needed = self._is_exhausted or (turn.number > 0 and not pool_is_exact(self.incumbent))
        if self.incumbent.is_done or not is_needed:
            return False
        self._tree = self._tree or self._cover.tree()
        return self._tree.solve(turn.work)
