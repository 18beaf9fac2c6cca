"""The best plan and the best bound so far, and whether it is worth going on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hirs_opt.core.design import GAP
from hirs_opt.core.link import capacity_of
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.check import DIRECT, UNSERVED, Layout, spending_limit
from hirs_opt.plans.search.master import COST, OPEN, LinkingConstraints, MasterProblem
from hirs_opt.plans.search.pools import reaches
from hirs_opt.solvers.outcome import Clock, Outcome

_PROGRESS = 0.9
"""The gap must fall to this share of what it was for the search to count as moving."""


class Candidate(NamedTuple):
    """The sites to build, the counts and the limit on Σα² of each, and the pairs to serve."""

    built: Mask
    design: Floats
    slots: Points


Watch = Callable[[float | None, float], None]
"""Is told the objective's value, if there is a plan, and its bound, whenever either moves."""


class Incumbent:
    """Searches offer it plans and bounds. Each `score` is maximised, so a cost counts negatively.

    They stop at the `gap`, or else when `stall_limit` seconds bring no progress.
    """

    def __init__(
        self,
        s: Surfaces,
        rows: LinkingConstraints,
        clock: Clock,
        *,
        objective: str | None = None,
        gap: float | None = None,
        stall_limit: float = math.inf,
        watch: Watch | None = None,
    ) -> None:
        self.s, self.rows, self._clock, self._watch = s, rows, clock, watch
        self.objective, self.gap = objective or s.network.objective, gap or 0.0
        self.stall_limit = stall_limit if gap is None else math.inf
        self.candidate: Candidate | None = None
        self.score, self.bound = -math.inf, math.inf
        self.infeasible = False
        self.first_seconds = math.inf
        """How long the first plan took."""
        self.last_watt_price = self._watt_price = 0.0
        """What a watt of the pool is worth, in money, to the plan that was sized last."""
        self.must: Mask = np.full(len(s.network.users), self.objective in ("max-min", "min-cost"))
        self._weight = np.array([user.weight for user in s.network.users], dtype=float)
        self._moved, self._gap_then = clock.elapsed, math.inf
        costs = s.active_cost * s.tile, s.passive_cost * s.tile, s.supply_cost
        self._cost_grain = _grain(np.append(costs, s.pairs.opening_cost))
        grains = {"min-cost": self._cost_grain, "coverage": _grain(self._weight)}
        self._grain = grains.get(self.objective, 0.0)

    # What to look for

    @property
    def step(self) -> float:
        """The least gain in score that is worth a search."""
        if self.objective == "max-min":
            return max(0.999 * self.gap, (0.5 if self.s.pooled else 0.1) * GAP)
        size = max(abs(self.score), self.objective == "sum")
        # A saving is measured against the plan's cost, which falls as the search goes on.
        step = max(0.999 * self.gap * abs(self.score), 0.5 * GAP * size)
        return (math.floor(step / self._grain) + 0.999) * self._grain if self._grain else step

    def cutoff(self, goal: MasterProblem) -> float:
        """The score of `goal` at or under which a plan is of no interest."""
        if self.objective != "max-min" and self.candidate is not None:
            return self.score + self.step
        if goal.kind != "cover":
            return -float(self._weight.max() or 1)
        if self.objective == "max-min" and reaches(np.asarray(self.score), goal.level):
            return math.inf
        most, grain = spending_limit(self.s.network.budget), self._cost_grain
        if grain:
            most = max((math.floor(most / grain) + 0.001) * grain, math.floor(most / grain) * grain)
        return -(most * (1 + 1e-11) + 1e-9 * self.s.passive_cost.min())

    @property
    def watt_price(self) -> float:
        """What a watt is worth to the best plan."""
        return (
            self._watt_price
            if self.candidate and len(self.candidate.slots)
            else self.last_watt_price
        )

    @property
    def closed(self) -> bool:
        return self.infeasible or (
            self.candidate is not None and self.bound <= self.score + self.step
        )

    @property
    def timed_out(self) -> bool:
        return self._clock.left <= 0

    @property
    def left(self) -> float:
        """Seconds until time is up, or until the search has stalled."""
        if self.candidate is None:
            return self._clock.left
        idle = self._clock.elapsed - self._moved
        return max(min(self._clock.left, max(self.stall_limit, self._moved / 2) - idle), 0.0)

    @property
    def done(self) -> bool:
        return self.closed or self.left <= 0

    def clock(self, seconds: float = math.inf) -> Clock:
        return Clock(min(seconds, self.left))

    # What was found

    def limit(self, goal: MasterProblem, bound: float) -> None:
        """Take note that no plan scores above `bound` on `goal`."""
        beaten = bound <= self.cutoff(goal) < math.inf
        if beaten and self.candidate is None and (self.objective != "max-min" or goal.level == 0):
            self.infeasible = True
        elif self.objective != "max-min":
            self.cap(bound)
        elif beaten:
            self.cap(goal.level)

    def cap(self, bound: float) -> None:
        """Take note of a bound on the score."""
        if self._grain and math.isfinite(bound):
            grains = bound / self._grain
            bound = min(
                math.floor(grains + 1e-4 + 1e-10 * abs(grains)) * self._grain,
                bound + 1e-4 * self._grain + 1e-10 * abs(bound),
            )
        if bound < self.bound:
            self.bound = bound
            self._changed()

    def offer(self, candidate: Candidate | None) -> bool:
        """Keep `candidate` if it is feasible, and better or as good for less money."""
        if candidate is None:
            return False
        busy = np.isin(np.arange(self.s.count), self.s.pairs.site[candidate.slots])
        trimmed = candidate._replace(built=busy)
        if not self.holds(trimmed):  # A user's row may want an idle site.
            trimmed = candidate._replace(built=busy | candidate.built)
            if not self.holds(trimmed):
                return False
        score = self.score_of(trimmed)
        if self.candidate is not None and score == self.score:
            self.candidate = min(trimmed, self.candidate, key=self.cost_of)
        if not score > self.score:
            return False
        if len(trimmed.slots):
            self.first_seconds = min(self.first_seconds, self._clock.elapsed)
        self.candidate, self.score, self._watt_price = trimmed, score, self.last_watt_price
        self._changed()
        return True

    def amounts(self) -> Floats:
        """The best plan's opening, cost and watts at each site."""
        assert self.candidate is not None
        return self._amounts(self.candidate)

    def holds(self, candidate: Candidate) -> bool:
        return self.rows.hold(self._amounts(candidate))

    def cost_of(self, candidate: Candidate) -> float:
        return math.fsum(self._amounts(candidate)[COST])

    def _changed(self) -> None:
        gap = self.bound - self.score
        if gap < _PROGRESS * self._gap_then or math.isinf(self._gap_then):
            self._moved, self._gap_then = self._clock.elapsed, gap
        if self._watch is not None:
            self._watch(None if self.candidate is None else abs(self.score), abs(self.bound))

    def _slots(self, candidate: Candidate) -> tuple[Points, Floats, Floats]:
        site = self.s.pairs.site[candidate.slots]
        a, p, gain = candidate.design[:, site]
        link = self.s.link(candidate.slots, site, gain)
        alpha = link.best_alpha(a, p)
        return site, alpha, capacity_of(link.snr(a, p, alpha))

    def _amounts(self, candidate: Candidate) -> Floats:
        s, (site, alpha, _) = self.s, self._slots(candidate)
        amounts = np.zeros((3, s.count))
        amounts[OPEN], amounts[COST] = candidate.built, s.cost(slice(None), *candidate.design[:2])
        np.maximum.at(amounts[2], site, candidate.design[0, site] * alpha**2 * s.incident[site])
        return np.where(candidate.built, amounts, 0.0)

    def _users(self, candidate: Candidate) -> tuple[Points, Floats, Floats]:
        """Each user's site, α and capacity. A direct link serves wherever it is no worse."""
        pairs, target = self.s.pairs, self.s.network.target_capacity or 0.0
        site = np.where(pairs.direct_snr > 0, DIRECT, UNSERVED)
        capacity = np.where(site == DIRECT, capacity_of(pairs.direct_snr), -np.inf)
        alpha, users, found = (
            np.full(len(site), np.nan),
            pairs.user[candidate.slots],
            self._slots(candidate),
        )
        better = found[2] > capacity[users]
        site[users[better]], alpha[users[better]], capacity[users[better]] = (
            part[better] for part in found
        )
        if self.objective in ("min-cost", "coverage"):
            site[~reaches(capacity, target)] = UNSERVED
        return site, alpha, capacity

    def score_of(self, candidate: Candidate) -> float:
        site, _, capacity = self._users(candidate)
        served = site != UNSERVED
        if (self.must & ~served).any():
            return -math.inf
        if self.objective == "max-min":
            return float(capacity.min())
        if self.objective == "min-cost":
            return -self.cost_of(candidate)
        each = capacity[served] if self.objective == "sum" else 1.0
        return math.fsum(self._weight[served] * each)

    def outcome(self) -> Outcome:
        if self.candidate is None:
            proven = self.infeasible or self.bound == -math.inf
            return Outcome("infeasible" if proven else "time_limit" if self.timed_out else "solved")
        sign = -1 if self.objective == "min-cost" else 1
        bound = sign * self.bound + 0.0 if self.bound < math.inf else None
        return Outcome(
            "time_limit" if self.timed_out and not self.closed else "solved", True, bound
        )

    def layout(self) -> Layout | None:
        if self.candidate is None:
            return None
        existing, (site, alpha, _) = self.s.pairs.existing, self._users(self.candidate)
        counts = np.where(
            self.candidate.built & ~existing, self.candidate.design[:2], self.s.least * existing
        )
        return Layout(self.candidate.built | existing, counts[0], counts[1], site, alpha)


def _grain(values: Floats) -> float:
    """The largest number with at most three decimals that divides all `values`, or else 0."""
    whole = np.round(values * 1000)
    if whole.max() > 1e15 or not np.allclose(whole, values * 1000, rtol=1e-14, atol=0):
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 1000
