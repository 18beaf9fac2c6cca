"""Plans from a table of offers, by moves that open, close or resize one site."""

from collections.abc import Iterable

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import pricing
from hirs_opt.plans.search.master import BUDGET, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, ColumnPool
from hirs_opt.solvers.outcome import Clock

_ROUNDS = 30


class Greedy:
    """A choice of offers, and what each site gives the users that it holds."""

    def __init__(
        self, goal: MasterProblem, offers: ColumnPool, start: Points | None = None
    ) -> None:
        self.goal, self.offers = goal, offers
        self.choice = np.full(len(offers.cost), CLOSED) if start is None else start.copy()
        self.held = np.zeros(offers.users.shape, dtype=bool)
        self.limit = goal.rows.limit + goal.rows.room
        if goal.kind == "cover":  # One that costs too much is still a plan at a lower level.
            self.limit[BUDGET] = np.inf

    def improve(self, stages: Iterable[tuple[Floats, Floats]], clock: Clock) -> Points:
        """Let each site answer the others, at each stage's worth of users and prices of rows."""
        for number, (worth, prices) in enumerate(stages):
            spread, paid = self.offers.spread(worth), self.goal.site_prices(prices)
            if number == 0:
                site = np.flatnonzero(self.choice != CLOSED)
                self.held[site] = self.offers.members(site, self.choice[site], spread)
            for _ in range(_ROUNDS):
                if not self._move(spread, paid) or (clock.left <= 0 and self.goal.kind != "cover"):
                    break
        return self.choice

    def rivals(self, worth: Floats) -> tuple[Floats, Floats]:
        """The most that another site gives each pair's user, and that any site gives each user."""
        offers, site = self.offers, np.flatnonzero(self.choice != CLOSED)
        held = self.held[site]
        value = (offers.values(site, self.choice[site]) + worth[site])[held]
        users, holder = offers.users[site][held], np.repeat(site, held.sum(axis=1))
        first, second = np.zeros((2, len(self.goal.must) + 1))
        owner = np.full(len(first), CLOSED)
        np.maximum.at(first, users, value)
        owner[users[value == first[users]]] = holder[value == first[users]]
        np.maximum.at(second, users, np.where(holder == owner[users], 0, value))
        own = owner[offers.users] == np.arange(len(self.choice))[:, None]
        return np.where(own, second[offers.users], first[offers.users]), first[:-1]

    def _move(self, worth: Floats, paid: Floats) -> bool:
        """Make the best moves that fit the rows and share no user. False if there is none."""
        offers, rows, every = self.offers, self.goal.rows, np.arange(len(self.choice))
        user_duals = worth - self.rivals(worth)[0]
        amounts = offers.amounts(self.choice)
        slack = self.limit - rows.use(amounts)
        profits = offers.profits(user_duals, paid)
        for terms, room in zip(rows.terms, np.maximum(slack, 0), strict=True):
            if np.isfinite(room):
                with np.errstate(invalid="ignore"):
                    use = terms[1, :, None] * offers.cost + terms[2, :, None] * offers.power
                profits[use > (room + (terms * amounts).sum(axis=0) - terms[0])[:, None]] = -np.inf
        offer = profits.argmax(axis=1)
        best = profits[every, offer]
        offer, best = np.where(best > 0, offer, CLOSED), np.maximum(best, 0)

        earned = np.where(self.held, offers.values(every, self.choice) + user_duals, 0)
        now = np.maximum(earned, 0).sum(axis=1) - (paid * amounts).sum(axis=0)
        better = np.flatnonzero(best - now > 1e-9 * (np.abs(best) + np.abs(now)))
        site = better[np.argsort(now[better] - best[better])]
        values = offers.values(site, offer[site]) + user_duals[site]
        held = pricing.top_users(values, offers.max_users[site]) & (offer[site, None] != CLOSED)
        touched = held | (self.held[site] & (earned[site] > 0))
        # A user that two sites hold alike must not be let go by both.
        touched |= self.held[site] & (earned[site] == 0)
        change = (rows.terms[:, :, site] * (offers.amounts(offer) - amounts)[:, site]).sum(axis=1)

        busy, moved = np.zeros(len(self.goal.must) + 1, dtype=bool), False
        for k, i in enumerate(site.tolist()):
            users = offers.users[i, touched[k]]
            if not busy[users].any() and (change[:, k] <= np.maximum(slack, 0)).all():
                busy[users], moved = True, True
                slack -= change[:, k]
                self.choice[i], self.held[i] = offer[i], held[k]
                if self.goal.kind != "sum" and offers.max_users[i] >= held.shape[1]:
                    self.held[i, : offer[i] + 1] = True
        return moved
