"""What is left of a cover once some offers are taken, as a smaller problem of the same kind."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hirs_opt.ndarrays import Points
from hirs_opt.network.surfaces import NO_PAIR, rows_of
from hirs_opt.plans.search.master import COST, OPEN, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool
from hirs_opt.plans.search.volume import Duals


class Residual(NamedTuple):
    """`site`, `rank` and `user` give the whole problem's index for each of this one's."""

    goal: MasterProblem
    menu: NestedPool
    site: Points
    rank: Points
    user: Points

    @classmethod
    def whole(cls, goal: MasterProblem, menu: NestedPool) -> "Residual":
        site, rank = (np.arange(size) for size in menu.cost.shape)
        return cls(goal, menu, site, np.tile(rank, (len(site), 1)), np.arange(len(goal.must)))

    @classmethod
    def of(cls, goal: MasterProblem, menu: NestedPool, choice: Points) -> "Residual":
        """An open site may reach further, for the difference in cost. No site has `max_users`."""
        amounts, n = menu.amounts(choice), len(goal.must)
        left = np.append(goal.wanted & ~menu.reached(choice, n), False)
        useful = left[menu.users] & np.isfinite(menu.cost)
        site, user = np.flatnonzero(useful.any(axis=1)), np.flatnonzero(left)
        row, rank = np.nonzero(useful[site])
        rank = np.pad(rows_of(row, rank, len(site)), ((0, 0), (1, 0)), constant_values=NO_PAIR)

        listed, at = rank != NO_PAIR, (site[:, None], rank)
        cost = np.where(listed, menu.cost[at] - amounts[COST, site, None], np.inf)
        users = np.where(listed, np.searchsorted(user, menu.users[at]), -1)
        small = NestedPool(menu.pair[at], users, menu.max_users[site], cost, np.zeros(cost.shape))
        terms = goal.rows.terms[:, :, site]
        terms[:, OPEN] *= choice[site] == CLOSED
        rows = replace(goal.rows, terms=terms, limit=goal.rows.limit - goal.rows.use(amounts))
        parts = {name: getattr(goal, name)[user] for name in ("weight", "must", "alone")}
        return cls(replace(goal, rows=rows, **parts), small, site, rank, user)

    def prices(self, whole: Duals) -> Duals:
        return Duals(whole.user_duals[self.user], whole.rows)

    def joined(self, choice: Points, own: Points) -> Points:
        """The whole problem's `choice`, with this one's `own`."""
        choice, taken = choice.copy(), np.flatnonzero(own > 0)
        choice[self.site[taken]] = self.rank[taken, own[taken]]
        return choice
