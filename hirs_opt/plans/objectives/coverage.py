"""The most weight of users that reach `target_capacity`."""

import math
from collections.abc import Sequence

import numpy as np

from hirs_opt.ndarrays import Floats
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.incumbent import Candidate, Incumbent


class Coverage(Objective):
    name = "coverage"
    label = "Weight covered"
    counted_in = "weight"
    quantity = "covered"

    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        return math.fsum(weight[~np.isnan(capacity)])

    def search(self, incumbent: Incumbent, known: Sequence[Candidate]) -> None:
        loop.search(incumbent, known)


OBJECTIVE = Coverage()
