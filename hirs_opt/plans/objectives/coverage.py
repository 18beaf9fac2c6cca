"""The most weight of users that reach `target_capacity`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hirs_opt.ndarrays import Floats
from hirs_opt.network.steps import common_step
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.objective import Objective
from hirs_opt.plans.objectives import min_cost
from hirs_opt.plans.search import loop, tuning
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import MasterProblem, weights
from hirs_opt.plans.search.target_search import TargetSearch


class Coverage(Objective):
    name = "coverage"
    label = "Weight covered"
    counted_in = "weight"
    quantity = "covered"

    def value(self, capacity: Floats, weight: Floats, cost: float) -> float:
        return math.fsum(weight[~np.isnan(capacity)])

    def search(self, incumbent: Incumbent, known: Sequence[Candidate]) -> None:
        s, level = incumbent.s, incumbent.s.network.target_capacity or 0.0
        master = MasterProblem.coverage(s, incumbent.constraints, level)
        loop.search(TargetSearch(incumbent, master), known)
        if incumbent.is_closed and not incumbent.gap:
            _economise(incumbent, level)

    def step(self, s: Surfaces) -> float:
        return common_step(weights(s))


def _economise(best: Incumbent, level: float) -> None:
    """Coverage does not mind waste, but a planner does: serve the same users for less."""
    s, constraints, layout = best.s, best.constraints, best.layout()
    if layout is None:
        return
    limit = tuning.STALL_LIMIT_TO_ECONOMISE
    cheaper = Incumbent(min_cost.OBJECTIVE, s, constraints, best.effort(), stall_limit=limit)
    cheaper.must, cheaper.last_watt_price = layout.served, best.watt_price
    cheaper.offer(best.candidate)
    cheaper.learn_bound(0.0)
    if not cheaper.is_done:
        cover = MasterProblem.cover(s, constraints, level)
        cover = replace(cover, must=cover.must & layout.served)
        loop.search(TargetSearch(cheaper, cover, branch=len(s.pairs) < tuning.TINY))
    best.offer(cheaper.candidate)


OBJECTIVE = Coverage()
