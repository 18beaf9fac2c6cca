"""Effort is counted in work and not in time, so that a search repeats on any machine.

Each step is charged for its iterations and their size, and a unit of work is about a second of one
core. The clock can only end a search: once time is up, every effort is spent.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from hirs_opt.solvers.linear import LinearProgramme, Solution
from hirs_opt.solvers.outcome import Clock


class Tariff(NamedTuple):
    """The work of one iteration: the cost of its calls, and of each entry of its arrays."""

    fixed: float
    each: float

    def of(self, entries: float) -> float:
        return self.fixed + self.each * entries


# Fitted to CPU times on the benchmarks' districts. A poor fit shifts effort between the steps,
# and can make no answer wrong.
VOLUME_STEP = Tariff(1.2e-4, 1e-8)
"""For each entry of the pool."""
GREEDY_ROUND = Tariff(5e-4, 2e-8)
"""For each entry of the pool."""
MESSAGES = Tariff(1e-3, 1.3e-7)
"""For each pair, and each place at its site."""
BOX_ROUND = Tariff(1.5e-3, 5.5e-8)
"""For each user of each box."""
ENUMERATION = Tariff(2e-3, 8e-6)
"""For each surface that is sized."""
EVALUATION = Tariff(6e-4, 5e-7)
"""For each user of a candidate plan."""
SIMPLEX = Tariff(6e-4, 2.5e-9)
"""For each entry of the matrix, at each pivot."""
MILP_BUILD = Tariff(5e-3, 3e-5)
"""For each entry of a model."""
MILP_NODE = Tariff(0.0, 1.5e-6)
"""For each entry of a model, at each node."""
MERGE_NODE = Tariff(0.0, 3.5e-7)
"""The same in a merge, of which presolve leaves little."""


@dataclass
class _Meter:
    clock: Clock
    work: float = 0.0


@dataclass(frozen=True)
class Effort:
    """An allowance of work. Its parts all charge one meter, and end with one clock."""

    _meter: _Meter
    _end: float = math.inf
    _obeys_clock: bool = True

    @classmethod
    def until(cls, clock: Clock | None = None) -> Self:
        """Any amount of work, for as long as `clock` runs."""
        return cls(_Meter(clock or Clock()))

    def part(self, work: float) -> Self:
        return replace(self, _end=min(self._end, self.done + work))

    def unlimited(self) -> Self:
        """For a short step that is of no use unless it is finished."""
        return replace(self, _end=math.inf, _obeys_clock=False)

    @property
    def done(self) -> float:
        """The work of the whole search so far."""
        return self._meter.work

    @property
    def clock(self) -> Clock:
        return self._meter.clock if self._obeys_clock else Clock()

    @property
    def timed_out(self) -> bool:
        return self.clock.left <= 0

    @property
    def left(self) -> float:
        return 0.0 if self.timed_out else max(self._end - self.done, 0.0)

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def spend(self, work: float) -> None:
        self._meter.work += work

    def begin_or_time_out(self, work: float) -> bool:
        """Whether to begin a long step. One that would overrun the clock ends the search.

        That takes a unit of work for a second, which only decides how early time is up.
        """
        if work < self.left and work >= self.clock.left:
            self.end_search()
        return work < self.left

    def solve(self, programme: LinearProgramme) -> Solution | None:
        """Its optimum, paid for by the pivot. Only the clock can cut it short."""
        solution = programme.solve(self.clock)
        self.spend(SIMPLEX.of(solution.pivots * programme.entries if solution else 0))
        return solution

    def end_search(self) -> None:
        self._meter.clock.limit = 0.0
