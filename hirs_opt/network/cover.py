"""The set-cover MILP at one level of capacity. See `formulations/network.md`."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.design import GAP
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, shown
from hirs_opt.network import sizing
from hirs_opt.network.menu import Mask, Menu
from hirs_opt.network.model import NetworkModel, add_costs, add_limits, assignment_model
from hirs_opt.network.network import Network
from hirs_opt.solvers.outcome import Clock, Outcome

LEVEL_STEP = GAP / 10
"""A max-min search ends when no plan reaches this far above its best, in bit/s/Hz."""


def _add_offers(
    block: Any, opened: list[Any], network: Network, menu: Menu
) -> tuple[list[Any], dict[tuple[int, int], Any]]:
    """Add `reach[i, k]`: whether site i is sized for its first k + 1 users, or more.

    Returns each site's cost, and for each (site, user) the variable that says it is in reach.
    """
    offers = [(int(i), int(k)) for i, k in np.argwhere(np.isfinite(menu.cost))]
    block.reach = pyo.Var(offers, domain=pyo.Binary, initialize=0)
    block.nested = pyo.ConstraintList()
    paid = network.pairs.opening_cost.tolist()
    costs = [[cost * is_open] for cost, is_open in zip(paid, opened, strict=True)]
    shorter, reached = list(opened), [0] * len(opened)
    in_reach: dict[tuple[int, int], Any] = {}
    for i, k in offers:
        reach, cost = block.reach[i, k], float(menu.cost[i, k])
        block.nested.add(reach <= shorter[i])
        costs[i].append((cost - paid[i]) * reach)
        in_reach |= {(i, j): reach for j in menu.users[i, reached[i] : k + 1].tolist()}
        shorter[i], paid[i], reached[i] = reach, cost, k + 1
    return [sum(terms) for terms in costs], in_reach


def set_cover(network: Network, menu: Menu, budget: float, wanted: Mask | None = None) -> Any:
    """The least cost of reaching the `wanted` users, or without them the most weight reached."""
    m = pyo.ConcreteModel(name="set cover")
    m.open = pyo.Var(range(len(network.sites)), domain=pyo.Binary, initialize=0)
    costs, in_reach = _add_offers(m, list(m.open.values()), network, menu)
    m.cost = pyo.Expression(expr=sum(costs))
    add_limits(m, network, budget)

    ways: list[list[Any]] = [[] for _ in network.users]
    for (_, j), reach in in_reach.items():
        ways[j].append(reach)
    if wanted is None:
        m.served = pyo.Var(range(len(ways)), domain=pyo.Binary, initialize=0)
        m.cover = pyo.Constraint(range(len(ways)), rule=lambda m, j: sum(ways[j]) >= m.served[j])
        weight = sum(user.weight * m.served[j] for j, user in enumerate(network.users))
        m.objective = pyo.Objective(expr=weight, sense=pyo.maximize)
    else:
        users = np.flatnonzero(wanted).tolist()
        m.cover = pyo.Constraint(users, rule=lambda m, j: (1, sum(ways[j]), None))
        m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    return m


class CoverModel(NetworkModel):
    """The set cover with every offer and a binary for each assignment, so that edits are exact."""

    _method = "milp"
    missing = ("n_active", "n_passive", "power", "capacity", "min_capacity")
    why_missing = 'The set cover has priced {} away. Use build(network, method="minlp").'

    def __init__(self, network: Network) -> None:
        m = assignment_model(network)
        m.definitions = pyo.Block()
        # Only a floor is put under `spent`, as a real site may spend more than it needs.
        spent = m.definitions.spent = pyo.Var(m.sites, domain=pyo.NonNegativeReals)
        add_costs(m, network, lambda i: spent[i])
        if network.objective == "coverage":
            m.objective = pyo.Objective(expr=m.covered, sense=pyo.maximize)
        else:
            m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
        super().__init__(PyomoForm(m, "highs"), network, "Set cover", {})
        self._price(0.0 if network.objective == "max-min" else network.target_capacity or 0.0)

    def sizes(self) -> list[tuple[Any, Any]]:
        unit = max(np.min(self.network.pairs.budget.passive_cost).item(), self._dearest / 1e6)
        return [(spent, 10 * unit) for spent in self.form.native.definitions.spent.values()]

    def _is_feasible_at_any_cost(self, clock: Clock, solver: Any) -> bool | None:
        level = self._level
        try:
            return self._is_feasible_within(math.inf, clock, solver)
        finally:
            self._price(level)

    def _price(self, level: float) -> None:
        m, d, pairs = self.form.native, self.form.native.definitions, self.network.pairs
        d.del_component("offers")
        d.offers, self._level = pyo.Block(), level
        menu = Menu.of(pairs, level).undominated()
        self._priced_for = self.network
        self._dearest = float(menu.cost[np.isfinite(menu.cost)].max(initial=0))
        costs, in_reach = _add_offers(d.offers, list(m.open.values()), self.network, menu)
        d.offers.price, d.offers.within_reach = pyo.ConstraintList(), pyo.ConstraintList()
        for spent, cost in zip(d.spent.values(), costs, strict=True):
            d.offers.price.add(spent >= cost)
        for serve, i, j in zip(m.serve.values(), pairs.site, pairs.user, strict=True):
            d.offers.within_reach.add(serve <= in_reach.get((i, j), 0))

    def _choices_at(self, site: str) -> list[Any]:
        return [self.form.native.open[site]]

    def _hold(self) -> None:
        pairs, slots = self.network.pairs, self._slots()
        layout = sizing.lay_out(
            self.network, sizing.last_of_sites(pairs, slots), self._level, slots
        )
        built = np.array([is_open.value > 0.5 for is_open in self.form.native.open.values()])
        self._layout = layout._replace(built=built)
        costs = pairs.budget.cost(layout.n_active, layout.n_passive) + built * pairs.opening_cost
        for spent, cost in zip(self.form.native.definitions.spent.values(), costs, strict=True):
            spent.set_value(cost)

    def check(self) -> None:
        super().check()
        if self.network.objective == "max-min" and self.form.is_custom():
            raise InputError(
                "Max-min searches over set covers, so their objective cannot be replaced. "
                'Give the network a target_capacity and "min-cost", or use method="minlp".'
            )

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        if self.network.objective != "max-min":
            if self._priced_for is not self.network:
                self._price(self._level)
            return self._cover(clock, solver)
        self._price(0.0)
        outcome = self._cover(clock, solver)
        if not outcome.has_solution or self.form.is_custom():  # The latter only tests feasibility.
            return outcome
        kept, low = (self.form.snapshot(), self._layout), self.achieved()
        high = sizing.capacity_ceiling(self.network)
        while high - low > LEVEL_STEP and not outcome.timed_out:
            self._price((low + high) / 2)
            outcome = self._cover(clock, solver)
            if outcome.has_solution:
                kept, low = (self.form.snapshot(), self._layout), max(self.achieved(), self._level)
            elif not outcome.timed_out:
                high = self._level
        self._return_to(kept)
        return Outcome("time_limit" if outcome.timed_out else "solved", True, high)

    def _cover(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super().optimise(clock, solver)
        for name in self.form.broken() if outcome.has_solution else ():
            raise InputError(
                f"{shown(name)} does not hold with each site at its least cost, which is all that "
                'the set cover knows. Use build(network, method="minlp").'
            )
        return outcome

    def achieved(self) -> float:
        if self.network.objective == "max-min":
            return sizing.least_capacity(self.network, self._layout)
        return super().achieved()

    def as_one_model(self) -> Any:
        if self.network.objective == "max-min":
            raise InputError(
                "Max-min is a search over many set covers, so no one file holds it. "
                'Export "min-cost" at a target_capacity, or use method="minlp".'
            )
        return super().as_one_model()
