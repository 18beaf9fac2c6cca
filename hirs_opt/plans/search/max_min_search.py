"""The loop's steps for max-min, which asks at one level after another if a cover fits the budget.

A level that is reached raises the plan, and one that is refuted lowers the bound.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hirs_opt.core.link import capacity_of
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.branch_and_price import BranchAndPrice
from hirs_opt.plans.search.cover_search import CoverSearch, patience, pool_is_exact
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.loop import Steps, Turn
from hirs_opt.plans.search.master import MasterProblem

Probe = Callable[[float], bool]
"""Asks whether a level can be reached. The answer goes to the incumbent.

It returns True if its own solver ran to the end, and so has nothing more to tell of that level.
"""


class MaxMinSearch(Steps):
    """Each step climbs from just above the best plan, and then brackets the optimum from above."""

    def __init__(self, incumbent: Incumbent) -> None:
        super().__init__(incumbent, _probe_at(incumbent, 0.0))
        self._last: CoverSearch | None = None
        self._above: CoverSearch | None = None
        """The search just above the best plan, which later turns take up again."""
        self._dived: CoverSearch | None = None
        self._tree: BranchAndPrice | None = None
        self._estimate = 0.0
        """Of the level at which the cheapest fractional cover takes the whole budget."""
        self._is_exhausted = False
        """Whether the restricted MILP has told all that it can, just above the best plan."""
        self._first_climb: Effort | None = None
        """How long the plan may climb before some level has to be refuted."""

    # The steps

    def greedy(self) -> None:
        incumbent, pairs = self.incumbent, self.incumbent.s.pairs
        best = np.where(pairs.direct_snr > 0, capacity_of(pairs.direct_snr), -np.inf)
        np.maximum.at(best, pairs.user, incumbent.s.ceilings)
        incumbent.learn_bound(float(best.min()) + 1e-10)
        self._cover_at(0.0).greedy()
        self._first_climb = incumbent.share(tuning.CLIMB_SHARE)

    def price(self) -> None:
        if self.n_pairs > tuning.LARGE:
            self._bracket(self._by_duals, tuning.ROUGH_BRACKET)

    def run_heuristic(self, turn: Turn) -> None:
        """Look for a cheap cover near the bound. Its shape suits the levels around it too."""
        incumbent = self.incumbent
        if self._is_exhausted or incumbent.candidate is None or not patience(incumbent.s, turn):
            return
        if self._dived is None or self._dived.is_settled:
            if self.n_pairs <= tuning.LARGE:  # A larger network has done this already.
                self._bracket(self._by_duals, tuning.ROUGH_BRACKET)
            optimum = (incumbent.score + 2 * incumbent.bound) / 3  # The bound is the nearer.
            self._dived = self._priced(max(self._next_level, optimum - tuning.DIVE_MARGIN))
        self._dived.run_heuristic(turn)

    def solve_restricted_milp(self, turn: Turn) -> None:
        if not self._is_exhausted:
            self._is_exhausted = self._climb(partial(self._by_milp, turn.work))
            work = tuning.MILP_BRACKET_SHARE * turn.work
            self._bracket(partial(self._by_milp, work), tuning.FINE_BRACKET)

    def branch_and_price(self, turn: Turn) -> bool:
        incumbent = self.incumbent
        may_help = turn.number > 0 and self.n_pairs <= tuning.LARGE and not pool_is_exact(incumbent)
        if not (self._is_exhausted or may_help):
            return False
        is_finished = self._climb(partial(self._by_tree, turn.work))
        if is_finished or incumbent.bound - incumbent.score > tuning.WORTH_BRACKETING:
            tree, work = self._tree, tuning.TREE_BRACKET_SHARE * turn.work
            finest = incumbent.least_improvement if is_finished else tuning.FINE_BRACKET
            self._bracket(partial(self._by_tree, work), finest)
            self._tree = tree  # The next turn goes on with the tree just above the plan.
        return is_finished

    # Choosing levels

    @property
    def _next_level(self) -> float:
        incumbent = self.incumbent
        return 0.0 if incumbent.candidate is None else incumbent.score + incumbent.least_improvement

    def _climb(self, probe: Probe) -> bool:
        """Ask for a little more than the best plan gives, until that is refuted or undecided."""
        incumbent, is_exhausted = self.incumbent, True
        while not incumbent.is_done:
            level = self._next_level
            is_exhausted = probe(level)
            if incumbent.score < level - incumbent.least_improvement / 2:
                break
            if self._first_climb is not None and self._first_climb.is_spent:
                self._bracket(self._by_duals, tuning.ROUGH_BRACKET)
        return is_exhausted

    def _bracket(self, probe: Probe, finest: float) -> None:
        """Lower the bound to about the least level that `probe` refutes."""
        incumbent, unrefuted, misses = self.incumbent, 0.0, 0
        self._first_climb = None
        while incumbent.candidate is not None and not incumbent.is_done:
            unrefuted = max(unrefuted, self._next_level)
            guess = min(max(self._level_for_the_budget(), unrefuted), incumbent.bound)
            margin = max(0.05 * (guess - incumbent.score), finest)
            if incumbent.bound - unrefuted <= 2 * margin:
                return
            level = guess + margin * 2**misses
            if level >= incumbent.bound - margin:  # That would gain nothing, so bisect.
                level = max((unrefuted + incumbent.bound) / 2, guess - 3 * margin)
            probe(level)
            if incumbent.bound > level:
                unrefuted, misses = level, misses + 1

    def _level_for_the_budget(self) -> float:
        """The `_estimate`, brought up to date unless the last probe stopped short of a bound."""
        last = self._last
        if last is not None and last.cutoff < last.bound < 0:
            doublings = math.log2(last.cutoff / last.bound)
            self._estimate = last.master.level + tuning.BITS_A_DOUBLING * doublings
        return self._estimate

    # Probing one level

    def _cover_at(self, level: float) -> CoverSearch:
        incumbent = self.incumbent
        for known in (self._above, self._last):
            if known and (known.master.level, known.watt_price) == (level, incumbent.watt_price):
                self._last = known
                return known
        self._last = CoverSearch(
            incumbent, _probe_at(incumbent, level), incumbent.watt_price, before=self._last
        )
        if incumbent.candidate is not None and level == self._next_level:
            self._above = self._last
        return self._last

    def _priced(self, level: float, *, roughly_first: bool = False) -> CoverSearch:
        cover = self._cover_at(level)
        if roughly_first:
            cover.price(self.incumbent.share(tuning.PROBE_SHARE), tuning.ROUGH_VOLUME_STEPS)
        if roughly_first or cover.relaxed is None:
            cover.price(self.incumbent.share(tuning.PROBE_SHARE))
        return cover

    def _by_duals(self, level: float) -> bool:
        self._priced(level)
        return False

    def _by_milp(self, work: float, level: float) -> bool:
        is_first = self._last is not None and self._last.relaxed is None
        cover = self._priced(level, roughly_first=is_first)
        return cover.solve_restricted_milp(self.incumbent.effort(work))

    def _by_tree(self, work: float, level: float) -> bool:
        if self._tree is None or self._tree.master.level != level:
            cover = self._priced(level)
            if cover.is_settled or self.incumbent.is_done:
                return False
            self._tree = cover.tree()
        return self._tree.solve(work)


def _probe_at(incumbent: Incumbent, level: float) -> MasterProblem:
    return MasterProblem.cover(incumbent.s, incumbent.constraints, level, is_probe=True)
