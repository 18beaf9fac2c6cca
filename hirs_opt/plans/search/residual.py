"""What is left of a cover once some columns are taken, as a smaller problem of the same kind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hirs_opt.ndarrays import Points
from hirs_opt.network.surfaces import NO_PAIR, rows_of
from hirs_opt.plans.search.master import COST, OPEN, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool


class Residual(NamedTuple):
    """`site`, `rank` and `user` give the whole problem's index for each of this one's."""

    master: MasterProblem
    pool: NestedPool
    site: Points
    rank: Points
    user: Points

    @classmethod
    def whole(cls, master: MasterProblem, pool: NestedPool) -> "Residual":
        site, rank = (np.arange(size) for size in pool.cost.shape)
        return cls(master, pool, site, np.tile(rank, (len(site), 1)), np.arange(len(master.must)))

    @classmethod
    def of(cls, master: MasterProblem, pool: NestedPool, choice: Points) -> "Residual":
        """An open site may reach further, for the difference in cost. No site has `max_users`."""
        amounts, n = pool.amounts(choice), len(master.must)
        left = np.append(master.wanted & ~pool.reached(choice, n), False)
        useful = left[pool.users] & np.isfinite(pool.cost)
        is_open = choice != CLOSED
        useful[master.constraints.rivals.most(is_open) & ~is_open] = False
        site, user = np.flatnonzero(useful.any(axis=1)), np.flatnonzero(left)
        row, rank = np.nonzero(useful[site])
        rank = np.pad(rows_of(row, rank, len(site)), ((0, 0), (1, 0)), constant_values=NO_PAIR)

        listed, at = rank != NO_PAIR, (site[:, None], rank)
        cost = np.where(listed, pool.cost[at] - amounts[COST, site, None], np.inf)
        users = np.where(listed, np.searchsorted(user, pool.users[at]), -1)
        small = NestedPool(pool.pair[at], users, pool.max_users[site], cost, np.zeros(cost.shape))
        constraints = master.constraints.on_sites(site)
        constraints.terms[:, OPEN] *= choice[site] == CLOSED
        limit = master.constraints.limit - master.constraints.use(amounts)
        constraints = replace(constraints, limit=limit)
        parts = {name: getattr(master, name)[user] for name in ("weight", "must", "alone")}
        return cls(replace(master, constraints=constraints, **parts), small, site, rank, user)

    def joined(self, choice: Points, own: Points) -> Points:
        """The whole problem's `choice`, with this one's `own`."""
        choice, taken = choice.copy(), np.flatnonzero(own > 0)
        choice[self.site[taken]] = self.rank[taken, own[taken]]
        return choice
