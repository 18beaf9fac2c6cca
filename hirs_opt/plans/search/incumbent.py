"""The best plan and the best bound so far, and whether it is worth going on."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hirs_opt.core.design import GAP
from hirs_opt.ndarrays import Floats, Mask
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.check import Layout, spending_limit
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.candidate import Candidate, Figures, layout_of
from hirs_opt.plans.search.effort import EVALUATION, Effort
from hirs_opt.plans.search.master import LinkingConstraints, MasterProblem, reaches, weights
from hirs_opt.solvers.outcome import Outcome

Watch = Callable[[float | None, float], None]
"""Is told the objective's value, if there is a plan, and its bound, whenever either moves."""

ANY_GAP = 1e9
"""A gap at which the first plan with a bound ends the search."""
_JUST_UNDER = 0.999
"""Keeps a cutoff short of the next value that matters, whatever the rounding."""


class Incumbent:
    """The steps of a search offer it plans and bounds, and ask it for their cutoff and effort.

    The search is done at the `gap`, or else when `stall_limit` units of work bring no progress.
    """

    def __init__(
        self,
        objective: Objective,
        s: Surfaces,
        constraints: LinkingConstraints,
        effort: Effort,
        *,
        gap: float | None = None,
        stall_limit: float = math.inf,
        watch: Watch | None = None,
    ) -> None:
        self.objective, self.s, self.constraints = objective, s, constraints
        self.gap = gap or 0.0
        self.must: Mask = np.full(len(s.network.users), s.network.serves_all)
        """The users that a plan has to serve."""

        self.candidate: Candidate | None = None
        self.score, self.bound = -math.inf, math.inf
        self.infeasible = False
        self.first_seconds = math.inf
        """How long the first plan took."""
        self.last_watt_price = 0.0
        """What a watt of the pool is worth, in money, to the plan that was repaired last."""

        self._effort, self._watch = effort, watch
        self._stall_limit = stall_limit if gap is None else math.inf
        self._began = self._progressed = effort.done
        self._gap_then = self._cost = math.inf
        self._watt_price = 0.0
        self._sign, self._weight = 1 if objective.maximised else -1, weights(s)
        self._objective_step, self._cost_step = objective.step(s), s.pairs.spec.cost_step

    # What to look for

    @property
    def least_improvement(self) -> float:
        """The least gain in score that is worth a search."""
        if self.objective.absolute_gap:  # Watts are shared out less exactly than whole counts.
            return max(_JUST_UNDER * self.gap, (0.5 if self.s.pooled else 0.1) * GAP)
        gain, step = max(_JUST_UNDER * self.gap, GAP / 2) * abs(self.score), self._objective_step
        return (math.floor(gain / step) + _JUST_UNDER) * step if step else gain

    def cutoff(self, master: MasterProblem) -> float:
        """The score of `master` at or under which a plan is of no interest."""
        if master.is_probe:
            is_answered = reaches(np.asarray(self.score), master.level)
            return math.inf if is_answered else -self._too_dear()
        if self.candidate is not None:
            return self.objective.to_master(self.score + self.least_improvement)
        if master.minimises_cost:
            return -self._too_dear()
        return self.objective.to_master(-float(self._weight.max() or 1))  # No value is negative.

    def _too_dear(self) -> float:
        """A cost just above that of any plan within the budget."""
        most, step = spending_limit(self.s.network.budget), self._cost_step
        if step:
            most = (math.floor(most / step) + 1 - _JUST_UNDER) * step
        return most * (1 + 1e-11) + 1e-9 * self.s.passive_cost.min()

    @property
    def watt_price(self) -> float:
        """What a watt is worth to the best plan."""
        has_sites = self.candidate is not None and len(self.candidate.slots)
        return self._watt_price if has_sites else self.last_watt_price

    # How long to look

    @property
    def is_closed(self) -> bool:
        if self.candidate is None:
            return self.infeasible
        return self.bound <= self.score + self.least_improvement

    @property
    def is_done(self) -> bool:
        return self.is_closed or self.effort().is_spent

    def effort(self, work: float = math.inf) -> Effort:
        """At most `work`, and no more than is left until the search has stalled."""
        if self.candidate is not None:
            limit = max(self._stall_limit, tuning.STALL_SHARE * (self._progressed - self._began))
            work = min(work, self._progressed + limit - self._effort.done)
        return self._effort.part(work)

    def share(self, fraction: float) -> Effort:
        """A part of the work that is left."""
        return self.effort(fraction * min(self.effort().left, tuning.HORIZON))

    def tries(self, patience: int) -> Iterator[None]:
        """Yield until the search is done, or so many tries in a row have found no better plan."""
        failures = 0
        while failures < patience and not self.is_done:
            before = self.score
            yield
            failures = 0 if self.score > before else failures + 1

    # What was found

    def learn_bound_on(self, master: MasterProblem, bound: float) -> None:
        """Take note that no plan scores above `bound` in `master`."""
        is_cut_off = bound <= self.cutoff(master) < math.inf
        is_whole_problem = not master.is_probe or master.level == 0
        if is_cut_off and self.candidate is None and is_whole_problem:
            self.infeasible = True  # Without a plan, the cutoff lets any plan through.
        elif not master.is_probe:
            self.learn_bound(self.objective.from_master(bound))
        elif is_cut_off:  # No cover of this level fits the budget.
            self.learn_bound(master.level)

    def learn_bound(self, bound: float) -> None:
        """Take note of a bound on the score, rounded down to a multiple of the objective step."""
        step = self._objective_step
        doubt = 1e-4 * step + 1e-10 * abs(bound)  # A solver's tolerance.
        if doubt < (1 - _JUST_UNDER) / 2 * step:
            bound = math.floor((bound + doubt) / step) * step
        if bound < self.bound:
            self.bound = bound
            self._changed()

    def offer(self, candidate: Candidate | None) -> bool:
        """Keep `candidate` if it is feasible, and better or as good for less. True if better."""
        if candidate is None:
            return False
        busy = np.zeros(self.s.count, dtype=bool)
        busy[self.s.pairs.site[candidate.slots]] = True
        for built in (busy, busy | candidate.built):  # A user's constraint may want an idle site.
            figures = self.figures(trimmed := candidate._replace(built=built))
            if self.constraints.hold(figures.amounts):
                return self._keep_if_better(trimmed, figures)
        return False

    def _keep_if_better(self, candidate: Candidate, figures: Figures) -> bool:
        score = self.score_of(figures)
        if self.candidate is not None and score == self.score and figures.cost <= self._cost:
            self.candidate, self._cost = candidate, figures.cost
        if not score > self.score:
            return False
        if len(candidate.slots):
            self.first_seconds = min(self.first_seconds, self._effort.clock.elapsed)
        self.candidate, self.score, self._cost = candidate, score, figures.cost
        self._watt_price = self.last_watt_price
        self._changed()
        return True

    def _changed(self) -> None:
        gap = self.bound - self.score
        if gap < tuning.PROGRESS * self._gap_then or math.isinf(self._gap_then):
            self._progressed, self._gap_then = self._effort.done, gap
        if self._watch is not None:
            self._watch(None if self.candidate is None else abs(self.score), abs(self.bound))

    def figures(self, candidate: Candidate) -> Figures:
        self._effort.spend(EVALUATION.of(len(self.must)))
        return Figures.of(self.s, candidate)

    def score_of(self, figures: Figures) -> float:
        if np.isnan(figures.capacity[self.must]).any():
            return -math.inf
        return self._sign * self.objective.value(figures.capacity, self._weight, figures.cost)

    # The answer

    def outcome(self) -> Outcome:
        """With time left at the end, no step can have been cut short by the clock."""
        if self.candidate is None and (self.infeasible or self.bound == -math.inf):
            return Outcome("infeasible")
        if self.candidate is None:
            return Outcome("time_limit" if self._effort.timed_out else "solved")
        bound = self._sign * self.bound + 0.0 if self.bound < math.inf else None
        return Outcome("time_limit" if self._effort.timed_out else "solved", True, bound)

    def layout(self) -> Layout | None:
        return None if self.candidate is None else layout_of(self.s, self.candidate)

    def amounts(self) -> Floats:
        """The best plan's opening, cost and watts at each of the network's sites."""
        assert self.candidate is not None
        return self.s.rivals.by_site(Figures.of(self.s, self.candidate).amounts)
