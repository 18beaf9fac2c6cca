"""The restricted master: the linear relaxation of the master problem, on the columns met so far.

Its rows are, in order: each user's columns add up to whether it is served, each site's to whether
it is open, the linking constraints, and one for each site that has several feeds. Its variables are
those `served` and `open`, an artificial one for each row, and then the columns.
"""

from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core.link import snr_for
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces, least_gain
from hirs_opt.plans.search import pricing, selection, tuning
from hirs_opt.plans.search.boxes import DesignBoxes
from hirs_opt.plans.search.effort import GREEDY_ROUND, Effort
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, Duals, MasterProblem
from hirs_opt.plans.search.pools import worth
from hirs_opt.solvers.linear import LinearProgramme

_FEW = 250
"""So many columns or designs slow nothing down, however small the network."""


class Domain(NamedTuple):
    """What a node of the tree allows. All but `slots` hold a lower and then an upper limit."""

    opened: Mask
    served: Mask
    counts: Floats
    slots: Mask
    """In the shape of `Surfaces.rows`."""

    @classmethod
    def whole(cls, s: Surfaces, master: MasterProblem) -> "Domain":
        opened = np.array([np.zeros_like(s.usable), s.usable])
        slots = (s.rows != NO_PAIR) & master.wanted[s.users_of(s.rows)]
        return cls(
            opened, np.array([master.must, master.wanted]), np.array([s.least, s.most]), slots
        )

    def admits(self, site: Points, design: Floats) -> Mask:
        low, high = self.counts[:, :, site]
        return self.opened[1, site] & ((low <= design[:2]) & (design[:2] <= high)).all(axis=0)


class Columns(NamedTuple):
    site: Points
    design: Floats
    """A row for each column, unlike designs elsewhere."""
    users: Any
    """Those that it serves. For a design that has no users yet, what it is worth to each."""

    def take(self, index: Mask | Points | slice) -> "Columns":
        return Columns._make(part[index] for part in self)

    def plus(self, other: "Columns") -> "Columns":
        return Columns._make(map(np.concatenate, zip(self, other, strict=True)))


class Fractional(NamedTuple):
    """An optimum of the restricted master: the `columns` that it takes, each by its `weight`."""

    score: float
    columns: Columns
    weight: Floats
    served: Floats
    artificial: float
    """The sum of the artificial variables, which is 0 where the columns are feasible."""
    duals: Duals
    site_duals: Floats


class RestrictedMaster:
    def __init__(self, s: Surfaces, master: MasterProblem, size: float) -> None:
        """`size` is about the score. It is scaled so that each user's part is near 1."""
        self._s, self._master, self.users = s, master, s.users_of(s.rows)
        self._n_users = n = len(master.must)
        self._n_nodes, self._unit = n + s.count, size / n
        groups = s.rivals.groups()
        self._linking = slice(self._n_nodes, self._n_nodes + len(master.constraints))
        low = np.r_[
            np.zeros(self._n_nodes), np.full(len(master.constraints) + len(groups), -np.inf)
        ]
        high = np.r_[np.zeros(self._n_nodes), master.constraints.limit * n, np.ones(len(groups))]
        if master.at_level:  # Reaching a user twice does no harm.
            high[:n] = np.inf
        if master.minimises_cost:  # The cutoff keeps to the budget.
            high[self._n_nodes + BUDGET] = np.inf
        self._lp, rows, nodes = (
            LinearProgramme(low, high),
            np.arange(len(low)),
            np.arange(self._n_nodes),
        )
        reward = np.append(master.reward, np.zeros(s.count)) / self._unit
        rival = n + np.concatenate([nodes[:0], *groups])
        one_feed = rows[self._linking.stop :].repeat([len(group) for group in groups])
        entries = np.r_[-np.ones(len(nodes)), np.ones(len(rival))]
        self._lp.add(reward, np.r_[nodes, rival], np.r_[nodes, one_feed], entries)
        self._lp.add(np.zeros(len(rows)), rows, rows, np.where(rows < len(nodes), 1.0, -1.0))
        self._first_column = len(nodes) + len(rows)
        self.penalise(1.0)

        site, design, users = np.zeros(0, np.intp), np.zeros((0, 3)), np.zeros((0, s.rows.shape[1]))
        self._designs, self._columns = (
            Columns(site, design, users),
            Columns(site, design, users > 0),
        )
        self._last_used, self._n_solves = np.zeros(0), 0
        self.restrict(Domain.whole(s, master))

    def penalise(self, factor: float) -> None:
        n_artificial = self._first_column - self._n_nodes
        penalty = tuning.PENALTY * factor * self._n_users
        self._lp.set_gains(np.full(n_artificial, -penalty), self._n_nodes)

    def restrict(self, domain: Domain) -> None:
        """Move to a node of the tree, and drop what has long been unused."""
        self.domain = domain
        if len(self._last_used) > 2 * (tuning.COLUMNS_A_ROW * self._first_column + _FEW):
            stale = self._last_used < np.median(self._last_used)
            self._lp.remove(self._first_column + np.flatnonzero(stale))
            self._columns, self._last_used = self._columns.take(~stale), self._last_used[~stale]
        self._designs = self._designs.take(
            slice(-tuning.DESIGNS_A_SITE * self._s.count - _FEW, None)
        )
        self._lp.bound_columns(*np.hstack([domain.served, domain.opened]))
        site, design, users = self._columns
        allowed = domain.admits(site, design.T) & ~(users & ~domain.slots[site]).any(axis=1)
        self._lp.bound_columns(0.0 * allowed, np.where(allowed, np.inf, 0), self._first_column)

    def solve(self, effort: Effort) -> Fractional | None:
        solution = effort.solve(self._lp)
        if solution is None:
            return None
        n, nodes, weight = self._n_users, self._n_nodes, solution.values[self._first_column :]
        taken, duals = weight > 1e-12, solution.duals * self._unit
        self._n_solves += 1
        self._last_used[taken] = self._n_solves
        user_duals = np.maximum(-duals[:n], 0) if self._master.at_level else -duals[:n]
        return Fractional(
            solution.objective * self._unit + self._master.alone.sum(),
            self._columns.take(taken),
            weight[taken],
            solution.values[:n],
            float(solution.values[nodes : self._first_column].sum()),
            Duals(user_duals, np.maximum(duals[self._linking], 0) * n),
            duals[n:nodes],
        )

    # Pricing

    def remember(self, site: Points, design: Floats) -> Columns:
        """Keep some designs, which are cheap to price again."""
        designs = Columns(site, design.T, worth(self._s, self._master, site, design))
        self._designs = self._designs.plus(designs)
        return designs

    def price_remembered(self, duals: Duals, effort: Effort) -> Columns:
        """Heuristic pricing: each site's best design among those met so far."""
        effort.spend(GREEDY_ROUND.of(self._designs.users.size / 2))
        known = self._designs.take(self.domain.admits(self._designs.site, self._designs.design.T))
        site, paid = known.site, self._master.site_prices(duals.linking)
        gains = known.users + self._pair_duals(duals)[site]
        earned = selection.top_sum(gains, self._s.pairs.max_users[site])
        order = np.argsort((paid[:, site] * self._amounts(known)).sum(axis=0) - earned)
        return known.take(order[np.unique(site[order], return_index=True)[1]])

    def price_exactly(
        self, duals: Duals, tolerance: float, effort: Effort
    ) -> tuple[float, Columns]:
        """The node's Lagrangian bound at `duals`, and each site's best design of all."""
        s, master, (must_open, may_open) = self._s, self._master, self.domain.opened
        paid = master.site_prices(duals.linking)
        start = DesignBoxes.whole(s, np.arange(s.count), self.domain.counts)
        best = pricing.best_columns(
            s,
            master,
            np.where(may_open[:, None], self._pair_duals(duals), -np.inf),
            paid,
            effort,
            floor=np.where(must_open, -np.inf, paid[OPEN]),
            tolerance=tolerance,
            start=start.take(may_open[start.site]),
        )
        profit = best.bound - paid[OPEN]
        profit = np.where(must_open, profit, np.maximum(profit, 0))
        profit[~s.rivals.best(np.where(must_open, np.inf, profit))] = 0
        bound = master.lagrangian(duals, float(profit.sum()), self.domain.served)
        found = np.flatnonzero(np.isfinite(best.score))
        return bound, self.remember(found, best.design[:, found])

    def add(self, designs: Columns, duals: Duals, optimum: Fractional | None = None) -> int:
        """Give each design its users at `duals`, and add those that would improve the `optimum`."""
        master, site = self._master, designs.site
        columns = self._with_users(designs, duals)
        amounts = self._amounts(columns)
        score = np.where(columns.users, designs.users, 0).sum(axis=1)
        score -= amounts[COST] * master.minimises_cost
        use = (master.constraints.terms[:, :, site] * amounts).sum(axis=1)
        if optimum is not None:
            earned = score + (columns.users * optimum.duals.users[self.users[site]]).sum(axis=1)
            reduced_cost = earned - optimum.duals.linking @ use - optimum.site_duals[site]
            better = reduced_cost > 1e-8 * self._unit
            columns, score, use = columns.take(better), score[better], use[:, better]

        n, each = self._n_users, np.arange(len(score))
        column, rank = np.nonzero(columns.users)
        linking = self._n_nodes + np.arange(len(use)).repeat(len(each))
        self._lp.add(
            score / self._unit,
            np.concatenate([column, np.tile(each, len(use) + 1)]),
            np.concatenate([self.users[columns.site[column], rank], n + columns.site, linking]),
            np.concatenate([np.ones(len(column) + len(each)), use.ravel() * n]),
        )
        self._columns = self._columns.plus(columns)
        self._last_used = np.append(self._last_used, np.full(len(each), self._n_solves))
        return len(each)

    def _with_users(self, designs: Columns, duals: Duals) -> Columns:
        s, master, site, design = self._s, self._master, designs.site, designs.design.copy()
        gains = designs.users + self._pair_duals(duals)[site]
        free_riders = 1e-300 * master.at_level  # At a level, serve those who pay nothing too.
        users = selection.top_users(gains + free_riders, s.pairs.max_users[site])
        if s.pooled:  # Draw no more than these users need.
            a, p, gain = design.T[:, :, None]
            link = s.link(s.rows[site], site[:, None], gain)
            if master.at_level:
                need = least_gain(link, a, p, snr_for(master.level))
            else:
                need = a * link.best_alpha(a, p) ** 2
            design[:, 2] = np.where(users, need, s.gain_range(site[:, None], a)[0]).max(axis=1)
        return Columns(site, design, users)

    def _pair_duals(self, duals: Duals) -> Floats:
        return np.where(self.domain.slots, duals.users[self.users], -np.inf)

    def _amounts(self, columns: Columns) -> Floats:
        s, site, (a, p, gain) = self._s, columns.site, columns.design.T
        return np.array([np.ones(len(site)), s.cost(site, a, p), gain * s.incident[site]])
