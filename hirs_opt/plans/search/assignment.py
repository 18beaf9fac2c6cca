"""Give each user one site, within `max_users`."""

import numpy as np

from hirs_opt.core.link import capacity_of
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import Surfaces, rows_of
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.effort import EVALUATION, Effort
from hirs_opt.plans.search.master import MasterProblem, reaches
from hirs_opt.solvers.linear import LinearProgramme

_POOR_SLOT = 1e-2
"""As a share of the capacity of a user's best slot."""


def match(s: Surfaces, pair: Points, value: Floats, effort: Effort) -> Points:
    """Of each `pair`, those of most total `value` that serve no user twice and overfill no site."""
    pairs, n_users = s.pairs, len(s.network.users)
    effort.spend(EVALUATION.of(len(pair)))
    order = np.argsort(-value, kind="stable")
    best = np.sort(pair[order[np.unique(pairs.user[pair[order]], return_index=True)[1]]])
    if (np.bincount(pairs.site[best], minlength=s.count) <= pairs.max_users).all():
        return best
    # A transport problem, so its vertices are whole.
    limit = np.append(np.ones(n_users), pairs.max_users)
    programme = LinearProgramme(np.full(len(limit), -np.inf), limit)
    rows = np.append(pairs.user[pair], n_users + pairs.site[pair])
    columns = np.tile(np.arange(len(pair)), 2)
    programme.add(value / (value.max() or 1), columns, rows, np.ones(len(rows)))
    solution = effort.unlimited().solve(programme)
    return np.sort(pair[solution.values > 0.5]) if solution else best[:0]


def best_for(
    s: Surfaces, master: MasterProblem, built: Mask, design: Floats, effort: Effort
) -> Candidate:
    """The plan that gives each user the site that serves it best."""
    pairs = s.pairs
    design = np.where(pairs.existing & ~built, s.smallest(lit=not s.pooled), design)
    may_serve = (built | (pairs.existing & s.usual & ~s.rivals.most(built))) & s.usable
    if s.pooled:  # An idle site draws nothing, and must stay so.
        may_serve &= built | (design[0] == 0)
    pair = np.flatnonzero(may_serve[pairs.site])
    site, user = pairs.site[pair], pairs.user[pair]
    capacity = s.capacity(pair, site, *design[:, site])
    helps = (capacity > capacity_of(pairs.direct_snr[user])) | (pairs.direct_snr[user] == 0)
    kept = helps & reaches(capacity, master.level)
    pair, user, capacity = pair[kept], user[kept], capacity[kept]
    if master.at_level:  # First serve whom the master counts; among equals, help the weakest.
        value = master.priority[user] + capacity / (1 + capacity)
    else:
        value = _sum_values(master, user, capacity)
    return Candidate(built, design, match(s, pair, value + 1e-9 * capacity, effort))


def _sum_values(master: MasterProblem, user: Points, capacity: Floats) -> Floats:
    """Each slot's worth, in units of the largest weight. Users that must be served come first."""
    if not master.must.any():
        return master.worth(user, capacity) / (master.weight.max() or 1)
    # Slots far below a user's best count alike, so that they do not drown the other differences.
    best = np.zeros(len(master.must))
    np.maximum.at(best, user, capacity)
    is_needed, floor = master.must[user], _POOR_SLOT * best[user]
    value = master.worth(user, np.maximum(capacity, floor))
    value -= np.where(is_needed, master.worth(user, floor), 0)
    return value / (value.max(initial=0) or 1) + is_needed * (len(master.must) + 1)


def deciding_slots(s: Surfaces, master: MasterProblem, slots: Points) -> Points:
    """A padded row for each site that has users, of the slots that decide its size."""
    pairs = s.pairs
    slots = slots[master.wanted[pairs.user[slots]]]
    if master.at_level:  # A weaker hop of the same kind, with no direct link, needs more.
        link, site = pairs.link.take(slots), pairs.site[slots]
        bare = np.broadcast_to(link.direct + link.direct_scatter == 0, len(slots))
        weakest = np.full(s.count, -1)
        np.maximum.at(weakest, site[bare], np.flatnonzero(bare))
        coherence = np.broadcast_to(link.coherence, len(slots))
        alike = coherence == coherence[weakest[site]]
        slots = slots[~alike | (np.arange(len(slots)) >= weakest[site])]
    site, group = np.unique(pairs.site[slots], return_inverse=True)
    return rows_of(group, slots, len(site))
