"""The best plan that can be put together from the parts of several others.

A heuristic's plans for a large network are good in different places. The restricted MILP on only
their columns and slots is small, and takes the best of each.
"""

from dataclasses import replace

import numpy as np

from hirs_opt.ndarrays import Points
from hirs_opt.plans.search import restricted_milp, tuning
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.master import BUDGET, COST, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool


def merge(
    master: MasterProblem, pool: NestedPool, plans: list[Points], effort: Effort
) -> Points | None:
    """A choice of columns, if HiGHS finds one. Each of the `plans` is its slots."""
    kept = np.zeros(pool.cost.shape, dtype=bool)
    choices = [pool.reaching(slots) for slots in plans]
    for choice in choices:
        kept[choice != CLOSED, choice[choice != CLOSED]] = True
    kept[:, 0] = master.constraints.reward_building
    core = pool.only(kept)
    if pool.is_crowded:
        is_used = np.isin(pool.pair, np.concatenate(plans))
        core = replace(core, users=np.where(is_used, pool.users, -1))

    if not core.reached(core.longest(), len(master.must))[master.must].all():
        return None
    cutoff = 0.0
    if master.minimises_cost:  # Repair fits a cover to the budget, at a lower level if it may.
        others = np.arange(len(master.constraints)) != BUDGET
        master = replace(master, constraints=master.constraints.only(others))
        cutoff = -float(core.amounts(core.longest())[COST].sum())
    model = restricted_milp.statement(master, [(core, 0.0)], master.wanted, cutoff)
    for i in np.flatnonzero(np.min(choices, axis=0) != CLOSED).tolist():
        model.reach[i, int(kept[i].argmax())].fix(1)
    choice, _ = restricted_milp.solve(model, len(kept), effort, tuning.MERGE_GAP, plain=True)
    return choice
