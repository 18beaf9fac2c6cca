"""The highest capacity for the worst user."""

from collections.abc import Sequence

from hirs_opt.ndarrays import Floats
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.max_min_search import MaxMinSearch


class MaxMin(Objective):
    name = "max-min"
    label = "Least capacity"
    unit = "bit/s/Hz"
    digits = ".6f"
    counted_in = "bit/s/Hz"
    absolute_gap = True
    weighted = False
    quantity = "min_capacity"
    searches_levels = True

    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        return float(capacity.min())

    def search(self, incumbent: Incumbent, known: Sequence[Candidate]) -> None:
        loop.search(MaxMinSearch(incumbent), known)


OBJECTIVE = MaxMin()
