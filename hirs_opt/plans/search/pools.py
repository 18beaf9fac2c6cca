"""Column pools: a few columns a site, which are far quicker to price than all its designs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces, rows_of
from hirs_opt.plans.search import pricing, selection, tuning
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.master import COST, OPEN, POWER, MasterProblem, reaches

CLOSED = -1
"""In a choice of one column for each site, that of a site that is not built."""


@dataclass(frozen=True)
class ColumnPool(ABC):
    """Each site's pairs and their users, padded with −1, and the cost and watts of its columns.

    A column here stands for all that share its design: the dual prices pick its users. Methods
    take `user_duals` in the shape of `users`, which `spread` gives them.
    """

    pair: Points
    users: Points
    max_users: Floats
    cost: Floats
    power: Floats

    @property
    @abstractmethod
    def entries(self) -> int:
        """The effort of pricing the pool, in entries of a plain nested pool."""

    @property
    def is_crowded(self) -> bool:
        """Whether `max_users` can bind."""
        return bool(((self.users >= 0).sum(axis=1) > self.max_users).any())

    @property
    def places(self) -> Floats:
        """How many users each site can serve at once."""
        return np.minimum((self.users >= 0).sum(axis=1), self.max_users)

    def on_sites(self, site: Points) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[site] for f in fields(self)})

    def spread(self, user_duals: Floats) -> Floats:
        return np.append(user_duals, 0.0)[self.users]

    @abstractmethod
    def profits(self, user_duals: Floats, paid: Floats) -> Floats:
        """What each column earns, less what its site pays for opening, cost and watts."""

    @abstractmethod
    def values(self, site: Points, column: Points) -> Floats:
        """What some columns give each of their site's users; −inf for one that is out of reach."""

    @abstractmethod
    def rounded(self, share: Floats) -> Points:
        """The column that best stands for each site's `share` of its columns, or none."""

    def members(self, site: Points, column: Points, user_duals: Floats) -> Mask:
        return selection.top_users(
            self.values(site, column) + user_duals[site], self.max_users[site]
        )

    def amounts(self, choice: Points) -> Floats:
        """Each site's opening, cost and watts."""
        taken = np.arange(len(choice)), choice
        figures = [np.ones(len(choice)), self.cost[taken], self.power[taken]]
        return np.where(choice == CLOSED, 0.0, figures)


@dataclass(frozen=True)
class NestedPool(ColumnPool):
    """Column (i, k) is a floor under what site i spends to bring its first k users to one level.

    Users come in order of what each would cost alone, and column 0 reaches nobody. A column that
    does not exist, or is ruled out, has an infinite cost.
    """

    @classmethod
    def of(
        cls, s: Surfaces, master: MasterProblem, effort: Effort, watt_price: float = 0.0
    ) -> Self:
        """With a `watt_price`, costs are floors under cost + watt_price·watts."""
        pairs = s.pairs
        pair = np.flatnonzero(master.wanted[pairs.user] & (s.ceilings >= master.level - 1e-9))
        cost = np.zeros(len(pair))
        if master.level:
            cost = -pricing.cheapest(s, pair[:, None], master.level, effort, watt_price).bound
        order = np.lexsort((cost, pairs.site[pair]))
        order = order[np.isfinite(cost[order])]
        rows = rows_of(pairs.site[pair[order]], pair[order], s.count)
        rows = np.pad(rows, ((0, 0), (1, 0)), constant_values=NO_PAIR)
        costs = np.full(rows.shape, np.inf)
        costs[rows != NO_PAIR] = cost[order]
        costs[s.usable, 0] = s.cost(slice(None), *s.least)[s.usable]
        costs = np.maximum(costs, costs[:, :1])
        return cls(rows, s.users_of(rows), pairs.max_users, costs, np.zeros(rows.shape))

    @cached_property
    def entries(self) -> int:
        passes = self.max_users[self.max_users < self.cost.shape[1]].max(initial=0)
        return self.cost.size * int(1 + passes)

    def profits(self, user_duals: Floats, paid: Floats) -> Floats:
        profits = selection.running_top_sum(user_duals, self.max_users)
        profits -= np.maximum(paid[COST], 1e-300)[:, None] * self.cost
        return profits - paid[OPEN, :, None] if paid[OPEN].any() else profits

    def values(self, site: Points, column: Points) -> Floats:
        return np.where(np.arange(self.users.shape[1]) <= column[:, None], 0.0, -np.inf)

    def members(self, site: Points, column: Points, user_duals: Floats) -> Mask:
        """Users that pay nothing are served too, if there is room."""
        within = np.arange(self.users.shape[1]) <= column[:, None]
        if (self.max_users[site] >= within.shape[1]).all():
            return within & (self.users[site] >= 0)
        gains = (user_duals[site] + 1e-300) * within * (self.users[site] >= 0)
        return selection.top_users(gains, self.max_users[site])

    def rounded(self, share: Floats) -> Points:
        opened = share.sum(axis=1)
        median = np.argmax(np.cumsum(share, axis=1) >= opened[:, None] / 2, axis=1)
        return np.where(opened > 0.5, median, CLOSED)

    def repriced(self, s: Surfaces, level: float, effort: Effort, watt_price: float) -> Self:
        """The same columns, with floors at another price for watts."""
        costs, listed = np.full(self.cost.shape, np.inf), np.isfinite(self.cost)
        listed[:, 0] = False
        costs[listed] = -pricing.cheapest(
            s, self.pair[listed, None], level, effort, watt_price
        ).bound
        costs[:, 0] = self.cost[:, 0]
        return replace(self, cost=np.where(np.isfinite(self.cost), least_onwards(costs), np.inf))

    def reached(self, choice: Points, n_users: int) -> Mask:
        reached = np.zeros(n_users + 1, dtype=bool)
        reached[self.users[np.arange(self.users.shape[1]) <= choice[:, None]]] = True
        return reached[:-1]

    def reaching(self, slots: Points) -> Points:
        """The shortest columns that reach as far as `slots`."""
        return np.where(np.isin(self.pair, slots), np.arange(self.cost.shape[1]), CLOSED).max(
            axis=1
        )

    def longest(self) -> Points:
        return np.where(np.isfinite(self.cost), np.arange(self.cost.shape[1]), CLOSED).max(axis=1)

    def only(self, kept: Mask) -> Self:
        return replace(self, cost=np.where(kept, self.cost, np.inf))

    def undominated(self) -> Self:
        """Without each column that costs as much as a longer one from the same site."""
        longer = np.pad(self.cost[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)
        return self.only(self.cost < least_onwards(longer))

    def for_users(self, wanted: Mask, *, idle: bool) -> Self:
        """Without each column that reaches no more `wanted` users than a shorter one, or than
        none at all unless `idle` sites may be built."""
        reached = np.cumsum(np.append(wanted, False)[self.users], axis=1)
        offered = np.where(np.isfinite(self.cost), reached, -int(idle))
        shorter = np.maximum.accumulate(offered, axis=1)[:, :-1]
        return self.only(reached > np.pad(shorter, ((0, 0), (1, 0)), constant_values=-int(idle)))

    def cost_a_head(self, n_users: int) -> Floats:
        """Each user's least cost a head among the columns that reach it, or infinity."""
        heads = np.clip(np.arange(self.cost.shape[1]), 1, self.max_users[:, None])
        least = np.full(n_users + 1, np.inf)
        np.minimum.at(least, self.users.ravel(), least_onwards(self.cost / heads).ravel())
        return least[:-1]


def least_onwards(values: Floats) -> Floats:
    return np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True)
class DesignPool(ColumnPool):
    """Some designs of each site, and what each adds to each user's term of the weighted sum."""

    by_site: Floats
    """`by_site[i, :, d]` is design d of site i."""
    value: Floats
    usable: Mask

    @classmethod
    def of(cls, s: Surfaces, master: MasterProblem, design: Floats) -> Self:
        """`design[:, i, d]` is design d of site i. The last ones are kept if memory is short."""
        design = design[:, :, -max(tuning.MOST_POOL_ENTRIES // s.rows.size, 2) :]
        site, users = np.arange(s.count), s.users_of(s.rows)
        value = np.stack(
            [worth(s, master, site, each) for each in np.moveaxis(design, 2, 0)], axis=1
        )
        cost, power = s.cost(site[:, None], *design[:2]), design[2] * s.incident[:, None]
        return cls(
            s.rows, users, s.pairs.max_users, cost, power, design.swapaxes(0, 1), value, s.usable
        )

    @property
    def design(self) -> Floats:
        return self.by_site.swapaxes(0, 1)

    @cached_property
    def entries(self) -> int:
        is_sorted = (self.max_users < self.users.shape[1]).any()
        return self.value.size // (2 if is_sorted else 5)

    def profits(self, user_duals: Floats, paid: Floats) -> Floats:
        earned = selection.top_sum(self.value + user_duals[:, None, :], self.max_users[:, None])
        earned -= paid[COST, :, None] * self.cost + paid[POWER, :, None] * self.power
        return earned - np.where(self.usable, paid[OPEN], np.inf)[:, None]

    def values(self, site: Points, column: Points) -> Floats:
        return self.value[site, column]

    def rounded(self, share: Floats) -> Points:
        return np.where(share.sum(axis=1) > 0.5, share.argmax(axis=1), CLOSED)


def worth(s: Surfaces, master: MasterProblem, site: Points, design: Floats) -> Floats:
    """What one design of each `site` is worth to each of its users, as a pool's `values`."""
    rows = s.rows[site]
    users, capacity = s.users_of(rows), s.capacity(rows, site[:, None], *design[:, :, None])
    useful = (rows != NO_PAIR) & master.wanted[users]
    if not master.at_level:
        return np.where(useful, master.worth(users, capacity), -np.inf)
    return np.where(useful & reaches(capacity, master.level), 0.0, -np.inf)
