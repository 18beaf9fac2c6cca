"""The master's linear relaxation, over the columns met so far.

A column is a site, a design and the users that it serves. The rows are: each user is served, each
site takes one column if it is open, and the shared rows.
"""

from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core.link import snr_for
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces, least_gain
from hirs_opt.plans.search import pricing
from hirs_opt.plans.search.boxes import Boxes
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, POWER, MasterProblem
from hirs_opt.plans.search.pools import worth
from hirs_opt.plans.search.volume import Duals
from hirs_opt.solvers.linear import LinearProgramme
from hirs_opt.solvers.outcome import Clock


class Limits(NamedTuple):
    """What a branch allows. All but `slots` hold a lower and then an upper limit."""

    opened: Mask
    served: Mask
    counts: Floats
    slots: Mask
    """In the shape of `Surfaces.rows`."""

    def admit(self, site: Points, design: Floats) -> Mask:
        low, high = self.counts[:, :, site]
        return self.opened[1, site] & ((low <= design[:2]) & (design[:2] <= high)).all(axis=0)


class Columns(NamedTuple):
    site: Points
    design: Floats
    """A row for each column, unlike designs elsewhere."""
    users: Any
    """Those that it serves, or in a list of known designs what it is worth to each."""

    def take(self, index: Mask | Points | slice) -> "Columns":
        return Columns._make(part[index] for part in self)

    def plus(self, other: "Columns") -> "Columns":
        return Columns._make(map(np.concatenate, zip(self, other, strict=True)))


class Mix(NamedTuple):
    """An optimum of the relaxation. `shortfall` is what had to be made up at a penalty."""

    score: float
    columns: Columns
    weight: Floats
    served: Floats
    shortfall: float
    prices: Duals
    site_prices: Floats


class Relaxation:
    def __init__(self, s: Surfaces, goal: MasterProblem, size: float) -> None:
        self.s, self.goal, self.users = s, goal, s.users_of(s.rows)
        n, shared = len(goal.must), len(goal.rows.limit)
        self._unit, self._ends = size / n, (n, n + s.count)
        low = np.append(np.zeros(n + s.count), np.full(shared, -np.inf))
        high = np.append(np.zeros(n + s.count), goal.rows.limit * n)
        if goal.kind != "sum":  # Reaching a user twice does no harm.
            high[:n] = np.inf
        if goal.kind == "cover":
            high[n + s.count + BUDGET] = np.inf
        self._lp, rows = LinearProgramme(low, high), np.arange(len(low))
        own = np.append(goal.weight * (goal.kind == "coverage"), np.zeros(s.count)) / self._unit
        self._lp.add(own, rows[: len(own)], rows[: len(own)], -np.ones(len(own)))
        self._lp.add(np.zeros(len(rows)), rows, rows, np.where(rows < len(own), 1.0, -1.0))
        self._first = len(own) + len(rows)
        self.penalise(1.0)
        empty = np.zeros(0, dtype=np.intp), np.zeros((0, 3)), np.zeros((0, s.rows.shape[1]))
        self._known, self._columns = Columns(*empty), Columns(*empty[:2], empty[2] > 0)
        self._used, self._solves = np.zeros(0), 0
        self.limits: Limits

    def penalise(self, factor: float) -> None:
        penalty = np.full(self._first - self._ends[1], -4.0 * factor * self._ends[0])
        self._lp.set_gains(penalty, self._ends[1])

    def restrict(self, limits: Limits) -> None:
        self.limits, most = limits, 6 * self._first + 500
        if len(self._used) > most:
            stale = self._used < np.median(self._used)
            self._lp.remove(self._first + np.flatnonzero(stale))
            self._columns, self._used = self._columns.take(~stale), self._used[~stale]
        self._known = self._known.take(slice(-30 * self.s.count - 200, None))
        self._lp.bound_columns(*np.hstack([limits.served, limits.opened]))
        site, design, users = self._columns
        allowed = limits.admit(site, design.T) & ~(users & ~limits.slots[site]).any(axis=1)
        self._lp.bound_columns(0.0 * allowed, np.where(allowed, np.inf, 0), self._first)

    def solve(self, clock: Clock) -> Mix | None:
        solution = self._lp.solve(clock)
        if solution is None:
            return None
        (n, end), weight = self._ends, solution.values[self._first :]
        taken, duals = weight > 1e-12, solution.duals * self._unit
        self._solves += 1
        self._used[taken] = self._solves
        user_duals = -duals[:n] if self.goal.kind == "sum" else np.maximum(-duals[:n], 0)
        return Mix(
            solution.objective * self._unit + self.goal.alone.sum(),
            self._columns.take(taken),
            weight[taken],
            solution.values[:n],
            float(solution.values[end : self._first].sum()),
            Duals(user_duals, np.maximum(duals[end:], 0) * n),
            duals[n:end],
        )

    # Pricing

    def learn(self, site: Points, design: Floats) -> Columns:
        """Remember some designs, which are cheap to price again."""
        known = Columns(site, design.T, worth(self.s, self.goal, site, design))
        self._known = self._known.plus(known)
        return known

    def _user_duals(self, prices: Duals) -> Floats:
        return np.where(self.limits.slots, prices.user_duals[self.users], -np.inf)

    def _amounts(self, columns: Columns) -> Floats:
        site, (a, p, gain) = columns.site, columns.design.T
        return np.array([np.ones(len(site)), self.s.cost(site, a, p), gain * self.s.incident[site]])

    def recall(self, prices: Duals) -> Columns:
        """Each site's best known design."""
        known = self._known.take(self.limits.admit(self._known.site, self._known.design.T))
        site, paid = known.site, self.goal.site_prices(prices.rows)
        profit = pricing.top_sum(
            known.users + self._user_duals(prices)[site], self.s.pairs.max_users[site]
        )
        order = np.argsort((paid[:, site] * self._amounts(known)).sum(axis=0) - profit)
        return known.take(order[np.unique(site[order], return_index=True)[1]])

    def search(self, prices: Duals, tolerance: float, clock: Clock) -> tuple[float, Columns]:
        """The branch's bound at `prices`, and each site's best design of all."""
        s, goal, limits, site = self.s, self.goal, self.limits, np.arange(self.s.count)
        paid, user_duals = goal.site_prices(prices.rows), self._user_duals(prices)
        start = Boxes.whole(s, site, limits.counts)
        start = start.take(limits.opened[1, start.site])
        floor = np.where(limits.opened[0], -np.inf, paid[OPEN])
        stop = {"clock": clock, "tolerance": tolerance, "floor": floor}
        if goal.kind == "sum":
            user_duals, weight = user_duals - goal.alone[self.users], goal.weight[self.users]
            useful = weight * np.maximum(s.ceilings[s.rows], 0) + user_duals > 0
        else:
            useful = (user_duals > 0) & (s.ceilings[s.rows] >= goal.level - 1e-9)
        pair, user_duals = pricing.packed(useful & limits.opened[1, :, None], s.rows, user_duals)
        tasks = pricing.Tasks(site, pair, paid[COST], paid[POWER] * s.incident)
        if goal.kind == "sum":
            found = pricing.best_for_sum(
                s, tasks, goal.weight[s.users_of(pair)], user_duals, start, **stop
            )
        else:
            found = pricing.best_at_level(
                s, tasks, goal.level, np.maximum(user_duals, 0), start, **stop
            )
        profit = found.bound - paid[OPEN]
        terms = (
            np.where(limits.opened[0], profit, np.maximum(profit, 0)).sum(),
            goal.users_part(prices.user_duals, *limits.served)[0],
            prices.rows @ goal.rows.limit,
        )
        rounding = 1e-14 * (np.abs(prices.user_duals).sum() + prices.rows.sum())
        met = np.isfinite(found.score)
        return float(sum(terms) + rounding), self.learn(site[met], found.design[:, met])

    def add(self, known: Columns, prices: Duals, mix: Mix | None = None) -> int:
        """Give each design its users at `prices`, and add those that would improve `mix`."""
        s, goal, site = self.s, self.goal, known.site
        gains, limit = known.users + self._user_duals(prices)[site], s.pairs.max_users[site]
        users = pricing.top_users(gains if goal.kind == "sum" else gains + 1e-300, limit)
        design = known.design.copy()
        if s.pooled:  # Draw no more than these users need.
            a, p, gain = design.T[:, :, None]
            link = s.link(s.rows[site], site[:, None], gain)
            need = a * link.best_alpha(a, p) ** 2
            if goal.kind != "sum":
                need = least_gain(link, a, p, snr_for(goal.level))
            design[:, 2] = np.where(users, need, s.gain_range(site[:, None], a)[0]).max(axis=1)
        columns = Columns(site, design, users)
        amounts = self._amounts(columns)
        score = np.where(users, known.users, 0).sum(axis=1) - amounts[COST] * (goal.kind == "cover")
        use = (goal.rows.terms[:, :, site] * amounts).sum(axis=1)
        if mix is not None:
            gain = score + (users * mix.prices.user_duals[self.users[site]]).sum(axis=1)
            better = gain - mix.prices.rows @ use - mix.site_prices[site] > 1e-8 * self._unit
            columns, score, use = columns.take(better), score[better], use[:, better]

        (n, end), each = self._ends, np.arange(len(score))
        column, rank = np.nonzero(columns.users)
        shared = end + np.arange(len(use)).repeat(len(each))
        self._lp.add(
            score / self._unit,
            np.concatenate([column, np.tile(each, len(use) + 1)]),
            np.concatenate([self.users[columns.site[column], rank], n + columns.site, shared]),
            np.concatenate([np.ones(len(column) + len(each)), use.ravel() * n]),
        )
        self._columns = self._columns.plus(columns)
        self._used = np.append(self._used, np.full(len(each), self._solves))
        return len(each)


def whole_tree(s: Surfaces, goal: MasterProblem) -> Limits:
    opened = np.array([np.zeros_like(s.usable), s.usable])
    slots = (s.rows != NO_PAIR) & goal.wanted[s.users_of(s.rows)]
    return Limits(opened, np.array([goal.must, goal.wanted]), np.array([s.least, s.most]), slots)
