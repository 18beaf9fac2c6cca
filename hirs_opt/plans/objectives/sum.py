"""The highest weighted sum of capacities. Any user may be left out."""

import math
from collections.abc import Sequence

import numpy as np

from hirs_opt.ndarrays import Floats
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.sum_search import SumSearch


class Sum(Objective):
    name = "sum"
    label = "Weighted sum of capacities"
    unit = "bit/s/Hz"
    digits = ".6f"
    counted_in = "bit/s/Hz"
    quantity = "capacity_sum"
    set_cover_obstacle = "a weighted sum of capacities"

    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        return math.fsum((weight * capacity)[~np.isnan(capacity)])

    def search(self, incumbent: Incumbent, known: Sequence[Candidate]) -> None:
        master = MasterProblem.weighted_sum(incumbent.s, incumbent.constraints)
        loop.search(SumSearch(incumbent, master), known)


OBJECTIVE = Sum()
