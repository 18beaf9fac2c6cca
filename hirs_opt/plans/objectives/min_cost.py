"""The least cost at which every user reaches `target_capacity`."""

from collections.abc import Sequence

from hirs_opt.ndarrays import Floats
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.incumbent import Candidate, Incumbent


class MinCost(Objective):
    name = "min-cost"
    label = "Cost"
    counted_in = "cost"
    maximised = False
    weighted = False
    quantity = "cost"

    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        return cost

    def search(self, incumbent: Incumbent, known: Sequence[Candidate]) -> None:
        loop.search(incumbent, known)


OBJECTIVE = MinCost()
