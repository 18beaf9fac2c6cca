"""The set-cover MILP at one level of capacity. See `formulations/network.md`."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.design import GAP
from hirs_opt.core.link import capacity_of
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, shown
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans import objectives
from hirs_opt.plans.check import Layout
from hirs_opt.plans.models.assignment import AssignmentModel, assignment_model
from hirs_opt.plans.models.model import add_costs, add_objective, set_values, values_of
from hirs_opt.plans.search import pricing, restricted_milp
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import COST, LinkingConstraints, MasterProblem
from hirs_opt.plans.search.pools import NestedPool
from hirs_opt.solvers.outcome import Clock, Outcome

_LATEX_ROWS = {
    "nested": r"<+reach|i,k> \le q_{i,k-1}, \quad q_{i,k} \in \{0, 1\} \quad \forall\,i,k",
    "price": r"<definitions.spent|i> \ge <column_cost|i,0> \, <open|i> + \textstyle\sum_{k} "
    r"\left(c_{i,k}(\tau) - c_{i,k-1}(\tau)\right) \, q_{i,k} \quad \forall\,i",
    "within_reach": r"<serve|i,j> \le q_{i,<rank>(i,j)} \quad \forall\,i,j",
}
"""The columns are priced afresh for each level, so the rows at rest may be those of any level."""


def _add_columns(block: Any, m: Any, s: Surfaces, pool: NestedPool) -> None:
    """The planner's own columns, on top of opening a site, which is its column 0."""
    home, opening = s.pairs.home, pool.cost[s.usual, 0]
    pool = pool.undominated().only(np.arange(pool.cost.shape[1]) > 0)
    reaches = restricted_milp.add_columns(block, pool)
    block.price, block.within_reach = pyo.ConstraintList(), pyo.ConstraintList()
    paid = np.nan_to_num(opening, posinf=0)
    costs = [[cost * is_open] for cost, is_open in zip(paid.tolist(), m.open.values(), strict=True)]
    extras = restricted_milp.increments(pool, pool.cost - paid[home, None]).tolist()
    for ((i, _), reach), extra in zip(block.reach.items(), extras, strict=True):
        reach.set_value(0)
        costs[home[i]].append(extra * reach)
    firsts, in_reach = defaultdict[int, list[Any]](list), defaultdict[int, list[Any]](list)
    for feed, by_rank in enumerate(reaches):
        for rank, reach in by_rank.items():
            in_reach[s.pairs.origin[pool.pair[feed, rank]]].append(reach)
        firsts[home[feed]] += [by_rank[1]] if by_rank else []
    for i, name in enumerate(m.sites):
        if np.isinf(opening[i]):
            block.nested.add(m.open[name] <= 0)
        if firsts[i]:  # So it takes the columns of one feed at most.
            block.nested.add(sum(firsts[i]) <= m.open[name])
        block.price.add(m.definitions.spent[name] >= sum(costs[i]))
    for pair, serve in enumerate(m.serve.values()):
        block.within_reach.add(serve <= sum(in_reach[pair]))


class CoverModel(AssignmentModel):
    """The set cover with every column and a binary for each assignment, so that edits are exact."""

    _method = "milp"
    missing = ("n_active", "n_passive", "power", "capacity", "min_capacity")
    why_missing = 'The set cover has priced {} away. Use build(network, method="minlp").'

    def __init__(self, network: Network) -> None:
        m = assignment_model(network)
        m.definitions = pyo.Block()
        # Only a floor is put under `spent`, as a real site may spend more than it needs.
        spent = m.definitions.spent = pyo.Var(m.sites, domain=pyo.NonNegativeReals)
        add_costs(m, network, lambda i: spent[i])
        if objectives.named(network.objective).searches_levels:
            m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
        else:
            add_objective(m, network)
        super().__init__(PyomoForm(m, "highs"), network, "Set cover", {}, delegates=True)
        self._surfaces = Surfaces(network)
        self._price(0.0 if self._searches_levels else network.target_capacity or 0.0)
        if network.target_capacity is None:
            self.latex_rows = _LATEX_ROWS | {"objective": "<+level>"}
        else:
            self.latex_rows = _LATEX_ROWS | {"level": f"<level> = {network.target_capacity:.9g}"}
            if self._searches_levels:
                self.latex_remarks = [r"Max-min is the highest $\tau$ that leaves this a solution."]
        if self._surfaces.count > len(network.sites):
            remark = "A site has columns for each base station that can feed it, and takes one's."
            self.latex_remarks = [*self.latex_remarks, remark]

    @property
    def _searches_levels(self) -> bool:
        return objectives.named(self.network.objective).searches_levels

    def sizes(self) -> list[tuple[Any, Any]]:
        unit = max(self._surfaces.passive_cost.min().item(), self._dearest / 1e6)
        return [(spent, 10 * unit) for spent in self.form.native.definitions.spent.values()]

    def _price(self, level: float) -> None:
        if self._surfaces.network is not self.network:
            self._surfaces = Surfaces(self.network)
        m, s = self.form.native, self._surfaces
        master = MasterProblem.cover(s, LinkingConstraints.of(s), level)
        pool = NestedPool.of(s, master, Effort.until())
        self._dearest = float(pool.cost[np.isfinite(pool.cost)].max(initial=0))
        with self.form.redefining():
            m.definitions.del_component("columns")
            m.definitions.columns, self._level = pyo.Block(), level
            _add_columns(m.definitions.columns, m, s, pool)

    def _choices_at(self, site: str) -> list[Any]:
        return [self.form.native.open[site]]

    def _hold(self) -> None:
        """Size each site for its last user, who has the weakest hop, on the cheapest feed."""
        m, s, slots = self.form.native, self._surfaces, self._slots()
        pairs, built = s.pairs, values_of(m.open) > 0.5
        last = slots[np.diff(self.network.pairs.site[slots], append=-1) != 0]
        last, design = np.flatnonzero(np.isin(pairs.origin, last)), s.smallest(lit=True)
        found = pricing.cheapest(s, last[:, None], self._level, Effort.until())
        score = np.where(s.usual, 0, -np.inf)
        design[:, pairs.site[last]], score[pairs.site[last]] = found.design, found.score
        taken = s.rivals.best(score)
        slots = np.flatnonzero(np.isin(pairs.origin, slots) & taken[pairs.site])
        site, (a, p, gain) = pairs.site[slots], np.where(built[pairs.home], design, 0)
        link, alpha = s.link(slots, site, gain[site]), np.full(len(m.users), np.nan)
        alpha[pairs.user[slots]] = best = link.best_alpha(a[site], p[site])
        self._least = float(capacity_of(link.snr(a[site], p[site], best).min(initial=np.inf)))
        rank = pairs.rank[taken]
        self._layout = Layout(built, a[taken], p[taken], self._site_of_users(), alpha, rank)
        set_values(m.definitions.spent, built * s.cost(taken, a[taken], p[taken]))

    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        super()._load(layout, incumbent)
        set_values(self.form.native.definitions.spent, incumbent.amounts()[COST])

    def check(self) -> None:
        super().check()
        if self._searches_levels and self.form.is_custom():
            raise InputError(
                "Max-min searches over set covers, so their objective cannot be replaced. "
                'Give the network a target_capacity and "min-cost", or use method="minlp".'
            )

    def _by_solver(self, clock: Clock, solver: Any) -> Outcome:
        if not self._searches_levels:
            if self._surfaces.network is not self.network:
                self._price(self._level)
            return self._cover(clock, solver)
        self._price(0.0)
        outcome = self._cover(clock, solver)
        if not outcome.has_solution or self.form.is_custom():  # The latter only tests feasibility.
            return outcome
        kept, low = (self.form.snapshot(), self._layout), self._least
        best = np.zeros(len(self.network.users))
        np.maximum.at(best, self._surfaces.pairs.user, self._surfaces.ceilings)
        high, least = float(best.min()), low
        while high - low > max(self._gap or 0, GAP / 10) and not outcome.timed_out:
            self._price((low + high) / 2)
            outcome = self._cover(clock, solver)
            if outcome.has_solution:
                kept, least = (self.form.snapshot(), self._layout), self._least
                low = max(least, self._level)
            elif not outcome.timed_out:
                high = self._level
        self._return_to(kept)
        self._least = least
        return Outcome("time_limit" if outcome.timed_out else "solved", True, high)

    def _cover(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super()._by_solver(clock, solver)
        for name in self.form.broken() if outcome.has_solution else ():
            raise InputError(
                f"{shown(name)} does not hold with each site at its least cost, which is all that "
                'the set cover knows. Use build(network, method="columns") or "minlp".'
            )
        return outcome

    def achieved(self) -> float:
        if self._searches_levels and self._planned is None:
            return self._least
        return super().achieved()

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        level = self.network.target_capacity
        if level is None:
            raise InputError(
                "Max-min is a search over many set covers, so no one file holds it. Give a "
                'target_capacity to export the cover of that level, or use method="minlp".'
            )
        self._price(level)
        yield self.sizes()
