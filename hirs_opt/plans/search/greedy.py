"""Plans from a column pool, by local search: open, close or resize one site at a time."""

from collections.abc import Iterable

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import selection, tuning
from hirs_opt.plans.search.effort import GREEDY_ROUND, Effort
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, POWER, Duals, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, ColumnPool


class Greedy:
    """A `choice` of one column a site, and the users that each site holds."""

    def __init__(
        self,
        master: MasterProblem,
        pool: ColumnPool,
        start: Points | None,
        *,
        money_is_priced: bool = False,
    ) -> None:
        self._master, self._pool = master, pool
        self.choice = np.full(len(pool.cost), CLOSED) if start is None else start.copy()
        self._feeds = master.constraints.rivals
        self.choice[~self._feeds.best(self.choice)] = CLOSED
        self._held = np.zeros(pool.users.shape, dtype=bool)
        self._limit = master.constraints.limit + master.constraints.room
        if money_is_priced or master.minimises_cost or master.must.any():
            # Repair fits the plan to the budget and the pool, and first it must serve all.
            self._limit[master.constraints.terms[:, POWER].any(axis=1)] = np.inf
            self._limit[BUDGET] = np.inf

    def improve(self, stages: Iterable[Duals], effort: Effort) -> Points:
        """Let each site answer the others. A stage says what users are worth and what sites pay."""
        for number, stage in enumerate(stages):
            worth, paid = self._pool.spread(stage.users), self._master.site_prices(stage.linking)
            if number == 0:
                site = np.flatnonzero(self.choice != CLOSED)
                self._held[site] = self._pool.members(site, self.choice[site], worth)
            for _ in range(tuning.GREEDY_ROUNDS):
                effort.spend(GREEDY_ROUND.of(self._pool.entries))
                if not self._move(worth, paid) or effort.is_spent:
                    break
        return self.choice

    def profit(self, stage: Duals) -> float:
        """Of the `choice`, or −inf if it breaks a limit."""
        pool, amounts = self._pool, self._pool.amounts(self.choice)
        if (self._master.constraints.use(amounts) > self._limit).any():
            return -np.inf
        value = pool.values(np.arange(len(self.choice)), self.choice) + pool.spread(stage.users)
        best = np.zeros(len(stage.users))
        np.maximum.at(best, pool.users[self._held], value[self._held])
        return float(best.sum() - (self._master.site_prices(stage.linking) * amounts).sum())

    def _best_rivals(self, worth: Floats) -> Floats:
        """The most that another site gives each pair's user."""
        pool, site = self._pool, np.flatnonzero(self.choice != CLOSED)
        held = self._held[site]
        value = (pool.values(site, self.choice[site]) + worth[site])[held]
        users, holder = pool.users[site][held], np.repeat(site, held.sum(axis=1))
        first, second = np.zeros((2, len(self._master.must) + 1))
        owner = np.full(len(first), CLOSED)
        np.maximum.at(first, users, value)
        owner[users[value == first[users]]] = holder[value == first[users]]
        np.maximum.at(second, users, np.where(holder == owner[users], 0, value))
        is_own = owner[pool.users] == self._feeds.leader(self.choice)[:, None]
        return np.where(is_own, second[pool.users], first[pool.users])

    def _move(self, worth: Floats, paid: Floats) -> bool:
        """Make the best moves that fit the constraints and share no user. False if none is left.

        A site may move to another feed, whose column then takes the place of the `current` one.
        """
        current = self._feeds.leader(self.choice)
        pool, constraints, every = self._pool, self._master.constraints, np.arange(len(self.choice))
        gains = worth - self._best_rivals(worth)
        amounts = pool.amounts(self.choice)
        slack = self._limit - constraints.use(amounts)
        column, best = self._best_that_fit(pool.profits(gains, paid), amounts[:, current], slack)

        earned = np.where(self._held, pool.values(every, self.choice) + gains, 0)
        now = (np.maximum(earned, 0).sum(axis=1) - (paid * amounts).sum(axis=0))[current]
        is_better = best - now > 1e-9 * (np.abs(best) + np.abs(now))
        better = np.flatnonzero(is_better & self._feeds.best(best))
        site = better[np.argsort(now[better] - best[better])]
        values = pool.values(site, column[site]) + gains[site]
        held = selection.top_users(values, pool.max_users[site]) & (column[site, None] != CLOSED)
        # Even a user that earns nothing is touched: two sites that hold it must not both let go.
        old = current[site]
        touched = np.hstack([held, self._held[old] & (earned[old] >= 0)])
        listed = np.hstack([pool.users[site], pool.users[old]])
        added = pool.amounts(column)[:, site] - amounts[:, old]
        change = (constraints.terms[:, :, site] * added).sum(axis=1)

        busy, moved = np.zeros(len(self._master.must) + 1, dtype=bool), False
        for k, i in enumerate(site.tolist()):
            users = listed[k, touched[k]]
            if not busy[users].any() and (change[:, k] <= np.maximum(slack, 0)).all():
                busy[users], moved = True, True
                slack -= change[:, k]
                self.choice[old[k]], self._held[old[k]] = CLOSED, False
                self.choice[i], self._held[i] = column[i], held[k]
                if self._master.at_level and pool.max_users[i] >= held.shape[1]:
                    self._held[i, : column[i] + 1] = True
        return moved

    def _best_that_fit(
        self, profits: Floats, amounts: Floats, slack: Floats
    ) -> tuple[Points, Floats]:
        """Each site's best column within the `slack` and its own `amounts`, and its profit."""
        pool = self._pool
        for terms, room in zip(self._master.constraints.terms, np.maximum(slack, 0), strict=True):
            if np.isfinite(room):
                with np.errstate(invalid="ignore"):  # A column that is ruled out costs infinity.
                    use = terms[COST, :, None] * pool.cost + terms[POWER, :, None] * pool.power
                profits[
                    use > (room + (terms * amounts).sum(axis=0) - terms[OPEN])[:, None]
                ] = -np.inf
        column = profits.argmax(axis=1)
        best = profits[np.arange(len(column)), column]
        return np.where(best > 0, column, CLOSED), np.maximum(best, 0)
