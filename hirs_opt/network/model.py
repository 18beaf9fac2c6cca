"""What the set cover and the MINLP share: opening, assignment, cost, and the rules for edits."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.editing.explanation import Gauge
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.editing.route import Route
from hirs_opt.errors import InfeasibleError
from hirs_opt.network.check import UNSERVED, Layout
from hirs_opt.network.network import Network
from hirs_opt.network.result import Plan, certify, no_plan
from hirs_opt.search.counts import Points
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "open": "[site] whether it is built",
    "serve": "[site, user] whether the site serves the user",
    "served": "[user] whether any site serves it",
    "covered": "the weight of the users that are served",
    "site_cost": "[site] its cost, with opening",
    "cost": "the cost of all the sites",
    "assignment": "each user has one site, or at most one",
    "site_budget": "each site keeps to its own budget",
    "budget": "the sites keep to the shared budget",
    "max_sites": "at most so many sites are built",
}

_DROPPABLE = {"max_sites": "max_sites", "pool": "total_amplification_power"}
"""Constraints from which no bound or price is derived, and the network's key for each."""


def add_limits(m: Any, network: Network, budget: float) -> None:
    """The rows that couple the sites, in a model that has `open` and `cost`."""
    m.budget = pyo.Constraint(expr=m.cost <= budget)
    if network.max_sites is not None:
        m.max_sites = pyo.Constraint(expr=sum(m.open.values()) <= network.max_sites)


def assignment_model(network: Network) -> Any:
    """The choice of sites and of who serves whom, indexed by name."""
    m, pairs = pyo.ConcreteModel(name="network"), network.pairs
    sites, users = [s.name for s in network.sites], [u.name for u in network.users]
    m.sites, m.users = pyo.Set(initialize=sites), pyo.Set(initialize=users)
    ends = [(sites[i], users[j]) for i, j in zip(pairs.site, pairs.user, strict=True)]
    m.pairs = pyo.Set(initialize=ends, dimen=2)

    m.open = pyo.Var(m.sites, domain=pyo.Binary, initialize=0)
    m.serve = pyo.Var(m.pairs, domain=pyo.Binary, initialize=0)
    m.served = pyo.Expression(m.users, initialize=sum_by_user(m, lambda i, j: m.serve[i, j]))
    m.covered = pyo.Expression(expr=sum(u.weight * m.served[u.name] for u in network.users))
    least = 1 if network.serves_all else 0
    m.assignment = pyo.Constraint(m.users, rule=lambda m, j: (least, m.served[j], 1))
    return m


def sum_by_user(m: Any, term: Callable[[str, str], Any]) -> dict[str, Any]:
    terms: dict[str, list[Any]] = {j: [] for j in m.users}
    for i, j in m.pairs:
        terms[j].append(term(i, j))
    return {j: sum(each) for j, each in terms.items()}


def add_costs(m: Any, network: Network, site_cost: Callable[[str], Any]) -> None:
    m.site_cost = pyo.Expression(m.sites, rule=lambda m, i: site_cost(i))
    m.cost = pyo.Expression(expr=sum(m.site_cost.values()))
    caps = {s.name: s.scenario.budget for s in network.sites if s.scenario.budget < network.budget}
    if caps:
        m.site_budget = pyo.Constraint(list(caps), rule=lambda m, i: m.site_cost[i] <= caps[i])
    add_limits(m, network, network.budget)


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
        self.title, self.meanings = f"{title} for {network.objective}", MEANINGS | meanings
        self.locked = [name for name in self.form.built if name not in _DROPPABLE]
        self._layout: Layout

    # Solving

    def _slots(self) -> Points:
        """The pairs that the solution serves."""
        return np.flatnonzero([serve.value > 0.5 for serve in self.form.native.serve.values()])

    def _site_of_users(self) -> Points:
        pairs, slots = self.network.pairs, self._slots()
        site = np.full(len(self.network.users), UNSERVED)
        site[pairs.user[slots]] = pairs.site[slots]
        return site

    def settle(self) -> None:
        """Close each idle site, unless an edit wants it open."""
        self._hold()
        idle = set(np.flatnonzero(self._layout.built)) - set(self._layout.site)
        for i in () if self.form.is_custom() or self.form.broken() else sorted(idle):
            kept = self.form.snapshot(), self._layout
            for variable in self._choices_at(self.network.sites[i].name):
                if not variable.fixed:
                    variable.set_value(variable.lb)
            self._hold()
            if self.form.broken() or self._layout.built[i]:
                self._return_to(kept)

    def _return_to(self, kept: tuple[list[tuple[Any, Any]], Layout]) -> None:
        self.form.restore(kept[0])
        self._layout = kept[1]

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super().optimise(clock, solver)
        if (
            self.network.objective == "coverage"
            and outcome.has_solution
            and not self.form.is_custom()
        ):
            self._economise(clock, solver)
        return outcome

    def _economise(self, clock: Clock, solver: Any) -> None:
        """Coverage does not mind waste, so solve again for the least cost of the same slots."""
        kept = self.form.snapshot(), self._layout
        free = [serve for serve in self.form.native.serve.values() if not serve.fixed]
        try:
            for serve in free:
                serve.fix()
            with self.form.aiming_at(self.form.native.cost, pyo.minimize):
                solved = super().optimise(clock, solver).stop == "solved"
        finally:
            for serve in free:
                serve.unfix()
        if solved:
            self.settle()
        if not solved or self.form.broken():
            self._return_to(kept)

    def report(self, outcome: Outcome, clock: Clock) -> Plan:
        dropped = {key: None for name, key in _DROPPABLE.items() if self._was_changed(name)}
        network = self.network.replace(**dropped) if dropped else self.network
        custom = (self.achieved(), self.form.is_maximising())
        return certify(
            network,
            self._layout,
            outcome,
            method=self._method,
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
        return Gauge(gauge.reading) if name in self.locked else gauge

    def goal_unit(self) -> str:
        units = {"max-min": "bit/s/Hz", "sum": "bit/s/Hz", "min-cost": "cost", "coverage": "weight"}
        return "objective" if self.form.is_custom() else units[self.network.objective]

    def is_maximising(self) -> bool:
        """The set cover reaches max-min through models that minimise cost."""
        own = self.network.objective == "max-min" and not self.form.is_custom()
        return own or super().is_maximising()

    @abstractmethod
    def _is_feasible_at_any_cost(self, clock: Clock, solver: Any) -> bool | None: ...

    @abstractmethod
    def _choices_at(self, site: str) -> list[Any]:
        """The variables that are zero at a site that is not built."""

    @abstractmethod
    def _hold(self) -> None:
        """Set `_layout` from the solver's choices, and each auxiliary variable from `_layout`."""
