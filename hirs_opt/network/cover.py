"""The set-cover MILP at one level of capacity. See `formulations/network.md`."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.design import GAP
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

    _solver, _method = "highs", "milp"

    def __init__(self, network: Network) -> None:
        m = assignment_model(network)
        self._unit = max(np.min(network.pairs.budget.passive_cost).item(), network.budget / 1e6)
        m.definitions = pyo.Block()
        # Only a floor is put under `spent`, as a real site may spend more than it needs.
        spent = m.definitions.spent = pyo.Var(m.sites, domain=pyo.NonNegativeReals)
        add_costs(m, network, lambda i: self._unit * spent[i])
        if network.objective == "coverage":
            m.objective = pyo.Objective(expr=m.covered, sense=pyo.maximize)
        else:
            m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
        super().__init__(m, network, "Set cover", {})
        self._price(0.0 if network.objective == "max-min" else network.target_capacity or 0.0)

    def __getattr__(self, name: str) -> Any:
        if name in ("n_active", "n_passive", "power", "capacity", "min_capacity"):
            raise InputError(
                f'The set cover has priced {name} away. Use build(network, method="minlp").'
            )
        return super().__getattr__(name)

    def _price(self, level: float) -> None:
        m, d, pairs = self.native, self.native.definitions, self.network.pairs
        d.del_component("offers")
        d.offers, self._level = pyo.Block(), level
        menu = Menu.of(pairs, level).undominated()
        costs, in_reach = _add_offers(d.offers, list(m.open.values()), self.network, menu)
        d.offers.price, d.offers.within_reach = pyo.ConstraintList(), pyo.ConstraintList()
        for spent, cost in zip(d.spent.values(), costs, strict=True):
            d.offers.price.add(spent >= cost / self._unit)
        for serve, i, j in zip(m.serve.values(), pairs.site, pairs.user, strict=True):
            d.offers.within_reach.add(serve <= in_reach.get((i, j), 0))

    def _choices_at(self, site: str) -> list[Any]:
        return [self.native.open[site]]

    def _hold(self) -> None:
        pairs, slots = self.network.pairs, self._slots()
        layout = sizing.lay_out(
            self.network, sizing.last_of_sites(pairs, slots), self._level, slots
        )
        built = np.array([is_open.value > 0.5 for is_open in self.native.open.values()])
        self._layout = layout._replace(built=built)
        costs = pairs.budget.cost(layout.n_active, layout.n_passive) + built * pairs.opening_cost
        for spent, cost in zip(self.native.definitions.spent.values(), costs, strict=True):
            spent.set_value(cost / self._unit)

    def _check_edits(self) -> None:
        super()._check_edits()
        if self.network.objective == "max-min" and self._is_custom():
            raise InputError(
                "Max-min searches over set covers, so their objective cannot be replaced. "
                'Give the network a target_capacity and "min-cost", or use method="minlp".'
            )

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        if self.network.objective != "max-min":
            return self._cover(clock, solver)
        self._price(0.0)
        outcome = self._cover(clock, solver)
        if not outcome.has_solution or self._is_custom():  # The latter only tests feasibility.
            return outcome
        kept, low = (self._snapshot(), self._layout), self._achieved()
        high = sizing.capacity_ceiling(self.network)
        while high - low > LEVEL_STEP and not outcome.timed_out:
            self._price((low + high) / 2)
            outcome = self._cover(clock, solver)
            if outcome.has_solution:
                kept, low = (self._snapshot(), self._layout), max(self._achieved(), self._level)
            elif not outcome.timed_out:
                high = self._level
        self._return_to(kept)
        return Outcome("time_limit" if outcome.timed_out else "solved", True, high)

    def _cover(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super()._optimise(clock, solver)
        for name in self._broken() if outcome.has_solution else ():
            raise InputError(
                f"{shown(name)} does not hold with each site at its least cost, which is all that "
                'the set cover knows. Use build(network, method="minlp").'
            )
        return outcome

    def _achieved(self) -> float:
        if self.network.objective == "max-min":
            return sizing.least_capacity(self.network, self._layout)
        return super()._achieved()

    def _prepare_export(self) -> None:
        if self.network.objective == "max-min":
            raise InputError(
                "Max-min is a search over many set covers, so no one file holds it. "
                'Export "min-cost" at a target_capacity, or use method="minlp".'
            )
