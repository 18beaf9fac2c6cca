"""The order of work: a greedy plan, a Lagrangian bound, and then turns of ever more effort."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import assignment, repair, ties, tuning
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.incumbent import Incumbent, Watch
from hirs_opt.plans.search.master import COST, LinkingConstraint, LinkingConstraints, MasterProblem
from hirs_opt.solvers.outcome import Clock

_CHECK_SECONDS = 4e-4
"""What the final check takes for each user."""


def search(steps: "Steps", known: Sequence[Candidate] = ()) -> None:
    """Improve the incumbent of `steps` until it is done, or nothing is left to try."""
    incumbent = steps.incumbent
    if _is_settled_without_sites(incumbent, steps.master):
        return
    _start_from(incumbent, steps.master, known)
    steps.greedy()
    steps.price()
    for turn in _turns(incumbent):
        steps.run_heuristic(turn)
        steps.solve_restricted_milp(turn)
        is_finished = steps.branch_and_price(turn)
        if is_finished:
            break
    ties.prefer_strongest_feeds(incumbent, steps.master)


class Turn(NamedTuple):
    number: int
    work: float
    """For each call of a solver."""


class Steps(ABC):
    """How one kind of objective takes each step. A step tells the incumbent what it finds."""

    def __init__(self, incumbent: Incumbent, master: MasterProblem) -> None:
        self.incumbent, self.master = incumbent, master
        self.n_pairs = len(incumbent.s.pairs)

    @abstractmethod
    def greedy(self) -> None:
        """Find a first plan and a crude bound, even with no time left."""

    @abstractmethod
    def price(self) -> None:
        """Find good dual prices at the root, their bound, and the plan that they suggest."""

    @abstractmethod
    def run_heuristic(self, turn: Turn) -> None:
        """Look for plans near the fractional solution, by local search or by merging."""

    def solve_restricted_milp(self, turn: Turn) -> None:  # noqa: B027
        """Choose among the pool's columns on HiGHS, if that gives a bound."""

    @abstractmethod
    def branch_and_price(self, turn: Turn) -> bool:
        """Work on the tree, which is kept between turns. True once it has no node left.

        That need not be a proof: a node too fine to split is closed with the bound that it has.
        """


def _turns(incumbent: Incumbent) -> Iterator[Turn]:
    number, work = 0, tuning.FIRST_TURN_FOR_A_GAP if incumbent.gap else tuning.FIRST_TURN
    while not incumbent.is_done:
        left = incumbent.effort().left
        is_last = left < tuning.LAST_TURN * work
        yield Turn(number, left if is_last else min(work, tuning.TURN_SHARE * left))
        number, work = number + 1, work * tuning.TURN_GROWTH


def _is_settled_without_sites(incumbent: Incumbent, master: MasterProblem) -> bool:
    """Where no site sees a user, the best plan builds nothing, if that is allowed."""
    s = incumbent.s
    if len(s.pairs):
        return False
    if incumbent.offer(Candidate(s.usable & False, s.smallest(lit=False), s.pairs.site)):
        incumbent.learn_bound(incumbent.score)
        return True
    if not master.at_level:
        raise InputError('No site sees a user, yet a constraint asks for one. Use method="minlp".')
    return False


def _start_from(incumbent: Incumbent, master: MasterProblem, known: Sequence[Candidate]) -> None:
    """Offer the plan that builds nothing, and the `known` ones as they are and repaired."""
    s = incumbent.s
    nothing = np.zeros(s.count, dtype=bool)
    incumbent.offer(
        assignment.best_for(s, master, nothing, s.smallest(lit=True), incumbent.effort())
    )
    for candidate in known:
        incumbent.offer(candidate)
        if master.at_level:
            repair.at_level(incumbent, master, candidate.built, candidate.slots)
        else:
            repair.for_sum(incumbent, master, candidate.built, candidate.design)


def stall_limit(network: Network, *, exact: bool) -> float:
    """The work without progress that ends a search. `exact` says whether the set cover is."""
    pairs = len(network.pairs.choices)
    is_near_proof = exact or pairs <= tuning.SMALL
    base = tuning.STALL_LIMIT_NEAR_PROOF if is_near_proof else tuning.STALL_LIMIT
    return base + tuning.STALL_LIMIT_A_PAIR * pairs


def new_incumbent(
    objective: Objective,
    network: Network,
    clock: Clock,
    *,
    allowance: Floats | None = None,
    rows: Sequence[LinkingConstraint] = (),
    gap: float | None = None,
    stall_limit: float = math.inf,
    watch: Watch | None = None,
) -> Incumbent:
    """One with no plan yet, whose own clock leaves time to check the plan."""
    # A stronger feed may match a weaker one only by spending less, which such a row would mind.
    rewards_spending = any((row.terms[COST] < 0).any() for row in rows)
    s = Surfaces(network, allowance, network.pairs.every_feed if rewards_spending else None)
    reserve = min(_CHECK_SECONDS * len(network.users), clock.left / 2)
    effort = Effort.until(Clock(None if math.isinf(clock.limit) else max(clock.left - reserve, 0)))
    constraints = LinkingConstraints.of(s, rows)
    return Incumbent(
        objective, s, constraints, effort, gap=gap, stall_limit=stall_limit, watch=watch
    )
