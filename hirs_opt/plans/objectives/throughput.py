"""The highest rate R such that all users, sharing the time, each get their weight times R.

User j needs the share w·R/C of the time, so R = 1/Σ(w/C). That is the weighted sum with −1/C in
place of C, and with every user served.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.plans import airtime
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.objectives import max_min
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import ANY_GAP, Incumbent
from hirs_opt.plans.search.master import MasterProblem, Utility
from hirs_opt.plans.search.sum_search import SumSearch

_NO_CAPACITY = 1e-30
"""Stands for a capacity of 0 in the search, where an infinite time would spoil the arithmetic."""
_NO_CAPACITY_IN_SCIP = 1e-8
"""Added to each capacity in the MINLP, for the same reason. It can only raise the bound."""

_LESS_TIME = Utility(
    value=lambda capacity: -1 / np.maximum(capacity, _NO_CAPACITY),
    slope=lambda capacity: np.maximum(capacity, _NO_CAPACITY) ** -2,
)


class Throughput(Objective):
    name = "throughput"
    label = "Throughput"
    unit = "bit/s/Hz"
    digits = ".7g"
    counted_in = "bit/s/Hz"
    quantity = "throughput"
    set_cover_obstacle = "shared time (throughput)"

    def check(self, network: Network) -> None:
        if not any(user.weight for user in network.users):
            raise InputError("Every weight is 0, so there is no throughput. Give a user a weight.")

    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        return airtime.throughput(capacity, weight) or 0.0

    def state(self, m: Any, network: Network) -> Any:
        weighted = (user for user in network.users if user.weight)
        return 1 / sum(u.weight / (m.capacity[u.name] + _NO_CAPACITY_IN_SCIP) for u in weighted)

    def search(self, incumbent: Incumbent, known: Sequence[Candidate]) -> None:
        """Max-min has the same plans, so it finds the first, or proves that there is none."""
        s, constraints = incumbent.s, incumbent.constraints
        fair = Incumbent(max_min.OBJECTIVE, s, constraints, incumbent.effort(), gap=ANY_GAP)
        max_min.OBJECTIVE.search(fair, known)
        incumbent.infeasible = fair.outcome().stop == "infeasible"
        if fair.candidate is not None:
            incumbent.offer(fair.candidate)
            master = MasterProblem.weighted_sum(s, constraints, _LESS_TIME)
            loop.search(SumSearch(incumbent, master), [*known, fair.candidate])

    def to_master(self, score: float) -> float:
        return -1 / score if score > 0 else -math.inf

    def from_master(self, score: float) -> float:
        return -1 / score if score < 0 else math.inf


OBJECTIVE = Throughput()
