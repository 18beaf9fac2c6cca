"""Max-min asks, at one level after another, whether a cover fits the budget."""

import math
from collections.abc import Callable

from hirs_opt.plans.search.branch_and_price import Tree
from hirs_opt.plans.search.cover_search import CoverSearch
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.solvers.outcome import Clock

LARGE = 20_000
"""From this many pairs, HiGHS needs so long that plans and bounds from prices come first."""
ROUGH = 0.035
"""How finely, in bit/s/Hz, it pays to bracket the optimum by prices alone."""

_Probe = Callable[[float, float], None]
"""Asks for some seconds whether a level can be reached."""


class Levels:
    """A level that is reached raises the plan, and one that is refuted lowers the bound."""

    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent = incumbent
        self.last: CoverSearch | None = None
        self.tree: Tree | None = None
        self._next: CoverSearch | None = None
        """The search just above the best plan, which later turns take up again."""
        self._dived: CoverSearch | None = None
        self.exhausted = True
        """Whether the last probe had all the time that it could use."""
        self._unbounded: Clock | None = Clock(incumbent.left / 8)
        """For how long the plan may climb before some level has to be refuted."""

    def menu(self, level: float) -> CoverSearch:
        incumbent, key = self.incumbent, (level, self.incumbent.watt_price)
        for known in (self._next, self.last):
            if known is not None and (known.whole.level, known.watt_price) == key:
                self.last = known
                return known
        self.last = CoverSearch(
            incumbent, MasterProblem.of(incumbent.s, incumbent.rows, "cover", level), self.last
        )
        if level == incumbent.score + incumbent.step:
            self._next = self.last
        return self.last

    def by_menu(self, level: float, seconds: float) -> None:
        is_first = bool(seconds) and self.last is not None and self.last.relaxed is None
        found = self.menu(level)
        if is_first:  # The first plan is poor, so rough prices are likely to beat it.
            found.price(self.incumbent.clock(self.incumbent.left / 3), steps=100)
        if is_first or found.relaxed is None:
            found.price(self.incumbent.clock(self.incumbent.left / 3))
        self.exhausted = bool(seconds) and found.solve(self.incumbent.clock(seconds))

    def dive(self, seed: int) -> None:
        """Look for a cheap cover near the bound. Its shape suits the levels around it too."""
        incumbent = self.incumbent
        if incumbent.candidate is not None and not incumbent.done:
            if self._dived is None or self._dived.settled:
                self.by_menu(
                    max(
                        incumbent.score + incumbent.step,
                        (incumbent.score + 2 * incumbent.bound) / 3 - 0.03,
                    ),
                    0,
                )
                self._dived = self.last
            assert self._dived is not None
            self._dived.dive(seed)

    def by_tree(self, level: float, seconds: float) -> None:
        if self.tree is None or self.tree.goal.level != level:
            self.by_menu(level, 0)
            found = self.menu(level) if self.last is None else self.last
            if found.settled or self.incumbent.done:
                return
            self.tree = found.tree()
        self.exhausted = self.tree.solve(seconds)

    def climb(self, probe: _Probe, seconds: float) -> bool:
        """Ask for a little more than the best plan gives, until that is refuted or undecided."""
        incumbent = self.incumbent
        while not incumbent.done:
            level = incumbent.score + incumbent.step if incumbent.candidate else 0.0
            probe(level, seconds)
            if incumbent.score < level - incumbent.step / 2 or incumbent.candidate is None:
                break
            if self._unbounded is not None and self._unbounded.left <= 0:
                self.bracket(self.by_menu, 0, ROUGH)
        return self.exhausted

    def bracket(self, probe: _Probe, seconds: float, finest: float) -> None:
        """Lower the bound to about the least level that `probe` refutes."""
        incumbent, low, misses, self._unbounded = self.incumbent, 0.0, 0, None
        while incumbent.candidate is not None and not incumbent.done:
            low, last = max(low, incumbent.score + incumbent.step), self.last
            guess = low
            if last is not None and last.cutoff < last.bound < 0:
                # Cost doubles for about each 2 bit/s/Hz.
                guess = max(last.whole.level + 2 * math.log2(last.cutoff / last.bound), low)
            close = max(0.05 * (min(guess, incumbent.bound) - incumbent.score), finest)
            if incumbent.bound - low <= 2 * close:
                return
            level = guess + close * 2**misses
            level = (
                level
                if level < incumbent.bound - close
                else max((low + incumbent.bound) / 2, min(guess, incumbent.bound) - 3 * close)
            )
            probe(level, seconds)
            if incumbent.bound > level:
                low, misses = level, misses + 1
