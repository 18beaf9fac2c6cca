"""Make a true plan of a choice of sites: assign the users, size the sites for them, and repeat."""

import math
from dataclasses import replace

import numpy as np

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search import assignment, sharing, sizing, tuning
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import COST, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool
from hirs_opt.plans.search.sharing import Assigned


def for_sum(incumbent: Incumbent, master: MasterProblem, built: Mask, design: Floats) -> None:
    """Assign the users and share out the money and watts again, while that helps."""
    s, before = incumbent.s, -math.inf
    candidate = assignment.best_for(s, master, built, design, incumbent.effort())
    incumbent.offer(candidate)
    for width in tuning.SUM_REPAIR_WIDTHS:
        slots = candidate.slots
        sites = Assigned.of(s, master, built, slots)
        if incumbent.is_done or not len(sites.site):
            return
        if not master.constraints.reward_building:
            built = np.isin(np.arange(s.count), sites.site)
            sites = replace(sites, built=built)
        shared = sharing.share(sites, candidate.design[:, sites.site], incumbent.effort(), width)
        if shared is None:
            return
        design = sites.among_all(shared.design)
        candidate = assignment.best_for(s, master, built, design, incumbent.effort())
        incumbent.offer(candidate)
        score = incumbent.score_of(incumbent.figures(candidate))
        is_hopeless = len(tuning.SUM_REPAIR_WIDTHS) * (score - before) < incumbent.score - score
        if is_hopeless or np.array_equal(candidate.slots, slots):
            return
        before = score


def at_level(
    incumbent: Incumbent, master: MasterProblem, built: Mask, slots: Points
) -> Candidate | None:
    """Size the sites for `slots` and move users to better sites, while that helps.

    Each plan is offered to the incumbent, and the last is returned, feasible or not.
    """
    s, candidate = incumbent.s, None
    if master.is_probe:
        master = replace(master, level=max(incumbent.score, 0.0))
    is_first = incumbent.candidate is None  # That plan is soon replaced.
    for _ in range(1 if is_first else tuning.REPAIR_ROUNDS):
        sites = Assigned.of(s, master, built, slots)
        sized = sizing.size(sites, incumbent.effort())
        incumbent.last_watt_price = sized.watt_price if sized else 0.0
        if sized is None:
            break
        candidate = Candidate(sites.built, sites.among_all(sized.design), slots)
        if master.is_probe and len(sites.site):
            master = replace(master, level=sites.least_capacity(sized.design))
        helped = incumbent.offer(candidate)
        moved = assignment.best_for(s, master, sites.built, candidate.design, incumbent.effort())
        helped |= incumbent.offer(moved)
        if np.array_equal(moved.slots, slots) or not helped or incumbent.is_done:
            break
        slots = moved.slots
    return candidate


def watts(incumbent: Incumbent, master: MasterProblem, candidate: Candidate) -> None:
    """Keep the counts of `candidate`, and give them exactly the watts that its level needs."""
    sites = Assigned.of(incumbent.s, master, candidate.built, candidate.slots)
    if len(sites.site):
        design, level = candidate.design.copy(), 0.0 if master.is_probe else master.level
        design[:, sites.site] = sizing.powered(sites, design[:2, sites.site], level)
        incumbent.offer(candidate._replace(design=design))


def from_nested_pool(
    incumbent: Incumbent,
    master: MasterProblem,
    pool: NestedPool,
    choice: Points,
    *,
    may_extend: bool = False,
) -> Points:
    """Repair a `choice` of columns, and return the slots that it stands for.

    One that leaves out a user is given up, unless sites `may_extend` or there is no plan yet.
    """
    slots, n_needed = _slots_within(incumbent, master, pool, choice), master.must.sum()
    if len(slots) < n_needed and (may_extend or incumbent.candidate is None):
        slots = _slots_beyond(incumbent, master, pool, choice)
    if len(slots) >= n_needed:
        built = (choice != CLOSED) & master.constraints.reward_building
        _fit(incumbent, master, pool, built, slots)
    return slots


def _fit(
    incumbent: Incumbent, master: MasterProblem, pool: NestedPool, built: Mask, slots: Points
) -> None:
    """The pool's costs are floors, so coverage may have to drop users."""
    s, candidate = incumbent.s, at_level(incumbent, master, built, slots)
    if master.minimises_cost:
        return
    for _ in range(tuning.REPAIR_ROUNDS):
        excess = 0.0
        if candidate is not None:
            figures = incumbent.figures(candidate)
            if master.constraints.hold(figures.amounts):
                return
            excess = figures.cost - s.network.budget
        slots = _without_dearest(s, master, pool, slots, excess)
        if master.weight[s.pairs.user[slots]].sum() + master.alone.sum() <= incumbent.score:
            return
        candidate = at_level(incumbent, master, built, slots)


def _slots_within(
    incumbent: Incumbent, master: MasterProblem, pool: NestedPool, choice: Points
) -> Points:
    """Each user goes where it needs the least share of what its site spends."""
    within = (np.arange(pool.pair.shape[1]) <= choice[:, None]) & (pool.pair != NO_PAIR)
    spent = pool.amounts(choice)[COST, np.nonzero(within)[0]]
    burden = np.minimum(np.nan_to_num(pool.cost[within], posinf=0) / np.maximum(spent, 1e-300), 1)
    value = master.priority[pool.users[within]] + 1 - burden
    return assignment.match(incumbent.s, pool.pair[within], value, incumbent.effort())


def _slots_beyond(
    incumbent: Incumbent, master: MasterProblem, pool: NestedPool, choice: Points
) -> Points:
    """Slots from any column, at little more than `choice` costs.

    Where a user's sites are full, room for it can take a whole chain of other users' moves.
    """
    listed = np.isfinite(pool.cost) & (pool.pair != NO_PAIR)
    preference = np.where(choice == CLOSED, listed.sum(axis=1), np.inf)
    listed[~master.constraints.rivals.best(preference)] = False
    site, rank = np.nonzero(listed)
    extra = np.maximum(pool.cost[listed] - pool.amounts(choice)[COST, site], 0)
    burden = 0.99 * extra / (extra.max(initial=0) or 1) + 0.01 * rank / listed.shape[1]
    value = master.priority[pool.users[listed]] + 1 - burden
    return assignment.match(incumbent.s, pool.pair[listed], value, incumbent.effort())


def _without_dearest(
    s: Surfaces, master: MasterProblem, pool: NestedPool, slots: Points, money: float
) -> Points:
    """Drop the users whose places cost most for their weight, until `money` is saved."""
    pairs, listed = s.pairs, pool.pair != NO_PAIR
    cost = np.zeros(len(pairs))
    cost[pool.pair[listed]] = pool.cost[listed]
    slots = slots[np.lexsort((cost[slots], pairs.site[slots]))]
    while len(slots):
        is_first = np.diff(pairs.site[slots], prepend=-1) != 0
        last = np.flatnonzero(np.roll(is_first, -1))
        saved = (cost[slots] - np.where(is_first, 0, np.roll(cost[slots], 1)))[last]
        best = np.argmax(saved / master.weight[pairs.user[slots[last]]])
        slots = np.delete(slots, last[best])
        if (money := money - saved[best]) <= 0:
            break
    return slots
