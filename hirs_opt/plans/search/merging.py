"""The best plan that can be put together from the parts of several others.

A heuristic's plans for a large network are good in different places. The restricted MILP on only
their columns and slots is small, and takes the best of each.
"""

from dataclasses import replace

import numpy as np

from hirs_opt.ndarrays import Points
from hirs_opt.plans.search import restricted_milp, tuning
from hirs_opt.plans.search.effort import MERGE_NODE, Effort
from hirs_opt.plans.search.master import BUDGET, COST, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool


def merge(
    master: MasterProblem, pool: NestedPool, plans: list[Points], effort: Effort
) -> Points | None:
    """A choice of columns, if HiGHS finds one. Each of the `plans` is its slots."""
    choices = np.array([pool.reaching(slots) for slots in plans])
    is_taken = (choices[:, :, None] == np.arange(pool.cost.shape[1])).any(axis=0)
    is_taken[:, 0] = master.constraints.reward_building  # A user's row may want an idle site.
    core = pool.only(is_taken)
    if pool.is_crowded:
        is_used = np.isin(pool.pair, np.concatenate(plans))
        core = replace(core, users=np.where(is_used, pool.users, -1))
    if not core.reached(core.longest(), len(master.must))[master.must].all():
        return None

    lowest_score = 0.0
    if master.minimises_cost:  # Repair minds the budget, and for max-min lowers the level to fit.
        others = np.arange(len(master.constraints)) != BUDGET
        master = replace(master, constraints=master.constraints.only(others))
        lowest_score = -float(core.amounts(core.longest())[COST].sum())
    model = restricted_milp.statement(master, [(core, 0.0)], master.wanted, lowest_score)
    for site in np.flatnonzero((choices != CLOSED).all(axis=0)).tolist():  # All agree to open it.
        model.reach[site, int(is_taken[site].argmax())].fix(1)
    choice, _ = restricted_milp.solve(
        model, len(core.cost), effort, tuning.MERGE_GAP, plain=True, node=MERGE_NODE
    )
    return choice
