"""What every editable model of a network shares: opening, cost, and the rules for edits."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.editing.explanation import Gauge
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.editing.route import Route
from hirs_opt.errors import InfeasibleError
from hirs_opt.network.network import Network
from hirs_opt.plans import objectives
from hirs_opt.plans.check import Layout
from hirs_opt.plans.live import live_line
from hirs_opt.plans.models import edits
from hirs_opt.plans.report import certify, no_plan
from hirs_opt.plans.result import Plan
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.incumbent import Candidate, Incumbent
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "open": "[site] whether it is built",
    "site_cost": "[site] its cost, with opening",
    "cost": "the cost of all the sites",
    "power": "[site] the watts set aside for its amplifiers",
    "covered": "the weight of the users that are served",
    "min_capacity": "the least capacity of any user",
    "capacity_sum": "the weighted sum of the capacities",
    "site_budget": "each site keeps to its own budget",
    "budget": "the sites keep to the shared budget",
    "max_sites": "at most so many sites are built",
    "pool": "the sites keep to total_amplification_power",
}

_DROPPABLE = {"max_sites": "max_sites", "pool": "total_amplification_power"}
"""Constraints from which no bound or price is derived, and the network's key for each."""


def site_model(network: Network) -> Any:
    """The choice of sites, indexed by name. One that stands already is always open."""
    m, existing = pyo.ConcreteModel(name="network"), {s.name: s.existing for s in network.sites}
    m.sites = pyo.Set(initialize=list(existing))
    m.open = pyo.Var(
        m.sites,
        domain=pyo.Binary,
        bounds=lambda m, i: (int(existing[i]), 1),
        initialize=lambda m, i: int(existing[i]),
    )
    return m


def add_costs(m: Any, network: Network, site_cost: Callable[[str], Any]) -> None:
    new = {site.name: site.scenario.budget for site in network.sites if not site.existing}
    m.site_cost = pyo.Expression(m.sites, rule=lambda m, i: site_cost(i) if i in new else 0)
    m.cost = pyo.Expression(expr=sum(m.site_cost.values()))
    if capped := [name for name, most in new.items() if most < network.budget]:
        m.site_budget = pyo.Constraint(capped, rule=lambda m, i: m.site_cost[i] <= new[i])
    m.budget = pyo.Constraint(expr=m.cost <= network.budget)
    if network.max_sites is not None and new:
        m.max_sites = pyo.Constraint(expr=sum(m.open[i] for i in new) <= network.max_sites)


def add_pool(m: Any, network: Network) -> None:
    if network.total_amplification_power is not None:
        m.total_power = pyo.Expression(expr=sum(m.power.values()))
        m.pool = pyo.Constraint(expr=m.total_power <= float(network.total_amplification_power))


class NetworkModel(Route[Plan]):
    """The way from an editable statement of a network to a `Plan`."""

    _method: ClassVar[str]
    exposed = ("network",)
    why_locked = (
        "{!r} cannot be dropped or changed, as the model's bounds and prices derive from it. "
        "Change the network with network.replace(...), and build it again."
    )

    def __init__(self, form: PyomoForm, network: Network, title: str, meanings: Any) -> None:
        super().__init__(form)
        self.network, self.aim = network, network.objective
        self.title = f"{title} for {network.objective}"
        self.meanings = MEANINGS | {"total_power": "the watts of all the sites"} | meanings
        self.locked = [name for name in self.form.built if name not in _DROPPABLE]
        self._layout: Layout
        self._gap: float | None = None
        self._planned: tuple[float, str] | None = None
        """The value and the method of the last solve, if the planner made it."""
        self._candidates: list[Candidate] = []
        """The plan that is being explained, from which each solve for a price starts."""
        self._is_pricing = False

    # Solving by prices

    def stop_within(self, gap: float | None) -> None:
        self._gap = gap

    def _by_prices(self, edited: edits.Edits, clock: Clock) -> Outcome:
        """Give the planner a model whose edits are only rows on the sites' opening and cost."""
        network, exact = edited.network, self._method == "milp"
        stall_limit = loop.stall_limit(network, exact=exact) * (0.3 if self._is_pricing else 1)
        gap = self._gap
        if self.form.is_custom():  # Any plan will do, and a set cover proves that there is none.
            gap, is_sum = 1e9, network.objective == "sum"
            network = (
                network.replace(objective="coverage", target_capacity=0) if is_sum else network
            )
        with live_line("Planning", network.objective, show=clock.limit > 10) as watch:
            stop = {"gap": gap, "stall_limit": stall_limit, "watch": watch}
            incumbent = loop.new_incumbent(
                network, clock, allowance=edited.allowance, rows=edited.rows, **stop
            )
            known = self._candidates if self._is_pricing else []
            objectives.named(network.objective).search(incumbent, known)
        outcome, layout = incumbent.outcome(), incumbent.layout()
        if incumbent.candidate is not None and layout is not None:
            self._candidates = self._candidates if self._is_pricing else [incumbent.candidate]
            self._load(layout, incumbent)
            self._layout, self._planned = (
                layout,
                (abs(incumbent.score), "milp" if exact else "columns"),
            )
            self.prices_need_proof = False
        return outcome

    def achieved(self) -> float:
        return super().achieved() if self._planned is None else self._planned[0]

    def report(self, outcome: Outcome, clock: Clock) -> Plan:
        dropped = {key: None for name, key in _DROPPABLE.items() if self._was_changed(name)}
        network = self.network.replace(**dropped) if dropped else self.network
        custom = (self.achieved(), self.form.is_maximising())
        return certify(
            network,
            self._layout,
            outcome,
            method=self._planned[1] if self._planned else self._method,
            seconds=clock.elapsed,
            custom=custom if self.form.is_custom() else None,
        )

    def _was_changed(self, name: str) -> bool:
        return name in self.form.built and not self.form.intact(name)

    # Diagnosis

    def suspects(self) -> list[str]:
        return ["budget", *super().suspects()]

    def is_feasible(self, clock: Clock, solver: Any) -> bool | None:
        """With the budget left out, so must be all that is derived from it."""
        if self.form.intact("budget"):
            return super().is_feasible(clock, solver)
        return self._is_feasible_at_any_cost(clock, solver)

    def _is_feasible_within(self, factor: float, clock: Clock, solver: Any) -> bool | None:
        """On `factor` times the budget, or on the most that a network may have."""
        network, budget = self.network, self.network.pairs.budget
        most = MAX_ELEMENTS * min(np.min(budget.active_cost), np.min(budget.passive_cost))
        most = min(
            most, MAX_ELEMENTS * min(network.scenario.active_cost, network.scenario.passive_cost)
        )
        self.network = network.replace(budget=min(factor * (network.budget or 1), most))
        try:
            return super().is_feasible(clock, solver)
        finally:
            self.network = network

    def reword(self, error: InfeasibleError, clock: Clock, solver: Any) -> InfeasibleError:
        if not error.conflict:
            return no_plan(self.network)
        given = "Every user needs a site that sees it" if self.network.serves_all else ""
        if self.network.objective == "min-cost":
            given += f" and gives it {self.network.target_capacity:.9g} bit/s/Hz"
        limits = "Each site keeps to its own limits."
        return InfeasibleError(
            " ".join([str(error), *([f"{given}."] if given else []), limits]), error.conflict
        )

    def gauge(self, name: str) -> Gauge:
        gauge = super().gauge(name)
        if name in self.locked and name != "budget":
            return Gauge(gauge.reading)

        @contextmanager
        def relaxed(steps: int) -> Iterator[None]:
            network, locked = self.network, self.locked
            try:
                if name == "budget":  # Each site's limits follow from it, and must follow now.
                    self.network = network.replace(budget=network.budget + steps * gauge.step)
                    self.locked = [other for other in locked if other != name]
                self._is_pricing = True
                with gauge.relaxed(steps):
                    yield
            finally:
                self.network, self.locked, self._is_pricing = network, locked, False

        step = 0.01 * self.network.budget if name == "budget" else gauge.step
        if name == "budget":
            row = self.form.native.budget
            gauge = replace(gauge, step=step, relaxed=lambda steps: _raised(row, steps * step))
        return replace(gauge, relaxed=relaxed)

    def goal_unit(self) -> str:
        units = {"max-min": "bit/s/Hz", "sum": "bit/s/Hz", "min-cost": "cost", "coverage": "weight"}
        return "objective" if self.form.is_custom() else units[self.network.objective]

    def is_maximising(self) -> bool:
        """The set cover reaches max-min through models that minimise cost."""
        own = self.network.objective == "max-min" and not self.form.is_custom()
        return own or super().is_maximising()

    def _is_feasible_at_any_cost(self, clock: Clock, solver: Any) -> bool | None:
        return self._is_feasible_within(math.inf, clock, solver)

    @abstractmethod
    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        """Put the planner's `layout` into the variables."""


@contextmanager
def _raised(row: Any, step: float) -> Iterator[None]:
    saved = row.expr
    row.set_value(row.body <= row.ub + step)
    try:
        yield
    finally:
        row.set_value(saved)


def set_values(variables: Any, values: Any) -> None:
    for variable, value in zip(
        variables.values(), np.asarray(values, dtype=float).tolist(), strict=True
    ):
        variable.set_value(value, skip_validation=True)


def values_of(component: Any) -> Any:
    return np.array([pyo.value(item) for item in component.values()], dtype=float)
