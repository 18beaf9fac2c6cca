"""What a claim is judged on: a scenario and, for some claims, a design."""

import math
from dataclasses import dataclass
from typing import Any

from hirs_opt.channel.simulation import THRESHOLD
from hirs_opt.core.design import Design, read_design
from hirs_opt.core.link import Budget, Link
from hirs_opt.core.scenario import Scenario
from hirs_opt.search import enumeration


@dataclass(frozen=True)
class Case:
    """A scenario, with whatever the user gave of a design. The rest is chosen."""

    scenario: Scenario
    n_active: int | None = None
    n_passive: int | None = None
    alpha: Any = None
    threshold: float = THRESHOLD
    seed: int = 0

    def design(self) -> Design:
        """P2's optimum, unless counts were given. One count leaves the budget to the other."""
        s, a = self.scenario, self.n_active
        if a is None and self.n_passive is None:
            a = enumeration.solve(s).n_active
        elif a is None:
            a = int(min(self._most_active(), Link.of(s).most_active()))
        return read_design(s, a, self._passive_with(a), self.alpha)

    def active_counts(self) -> tuple[int, int]:
        """Counts for a claim about α*. Unless given, they are chosen to be fair to it.

        The active count is the one nearest P2's for which α* is within its bounds. Where P2's
        design is passive, it is the one nearest half the budget.
        """
        s, a = self.scenario, self.n_active
        if a is None:
            power, most = Link.of(s).power, self._most_active()
            a = enumeration.solve(s).n_active or most // 2
            a = max(a, math.ceil(power / s.alpha_max**2), 1)
            a = min(a, max(math.floor(power / s.alpha_min**2), 1), most)
        return a, self._passive_with(a)

    def _most_active(self) -> int:
        return max(int(Budget.of(self.scenario).most_active(self.n_passive or 0)), 0)

    def _passive_with(self, a: int) -> int:
        most = max(int(Budget.of(self.scenario).most_passive(a)), 0)
        return most if self.n_passive is None else self.n_passive


def describe(design: Design) -> str:
    counts = f"({design.n_active}, {design.n_passive})"
    if not design.n_active:
        return counts
    common = isinstance(design.alpha, float)
    return f"{counts} with α = {design.alpha:.5g}" if common else f"{counts} with the given α"
