"""The least cost at which every user reaches `target_capacity`."""

from collections.abc import Sequence

from hirs_opt.ndarrays import Floats
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.target_search import TargetSearch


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
        s = incumbent.s
        master = MasterProblem.cover(s, incumbent.constraints, s.network.target_capacity or 0.0)
        loop.search(TargetSearch(incumbent, master), known)

    def step(self, s: Surfaces) -> float:
        return s.pairs.spec.cost_step


OBJECTIVE = MinCost()
