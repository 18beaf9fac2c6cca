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
from hirs_opt.editing import prices
from hirs_opt.editing.explanation import Gauge
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.editing.route import Route
from hirs_opt.errors import InfeasibleError
from hirs_opt.network.network import Network
from hirs_opt.plans import objectives
from hirs_opt.plans.check import Layout
from hirs_opt.plans.live import live_line
from hirs_opt.plans.models import edits
from hirs_opt.plans.objective import Measure
from hirs_opt.plans.report import certify, no_plan
from hirs_opt.plans.result import Plan
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import ANY_GAP, Incumbent
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "open": "[site] whether it is built",
    "site_cost": "[site] its cost, with opening",
    "cost": "the cost of all the sites",
    "power": "[site] the watts set aside for its amplifiers",
    "covered": "the weight of the users that are served",
    "min_capacity": "the least capacity of any user",
    "capacity_sum": "the weighted sum of the capacities",
    "throughput": "the bit/s/Hz of a user of weight 1, where all share the time",
    "site_budget": "each site keeps to its own budget",
    "budget": "the sites keep to the shared budget",
    "max_sites": "at most so many sites are built",
    "pool": "the sites keep to total_amplification_power",
}

_DROPPABLE = {"max_sites": "max_sites", "pool": "total_amplification_power"}
"""Constraints from which no bound or price is derived, and the network's key for each."""
_STALL_SHARE_FOR_PRICES = 0.3
"""Of the usual stall limit. A price takes several solves, and each starts from a good plan."""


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
    budgets = zip(network.sites, network.pairs.spec.budget.tolist(), strict=True)
    new = {site.name: most for site, most in budgets if not site.existing}
    m.site_cost = pyo.Expression(m.sites, rule=lambda m, i: site_cost(i) if i in new else 0)
    m.cost = pyo.Expression(expr=sum(m.site_cost.values()))
    if capped := [name for name, most in new.items() if most < math.inf]:
        m.site_budget = pyo.Constraint(capped, rule=lambda m, i: m.site_cost[i] <= new[i])
    m.budget = pyo.Constraint(expr=m.cost <= network.budget)
    if network.max_sites is not None and new:
        m.max_sites = pyo.Constraint(expr=sum(m.open[i] for i in new) <= network.max_sites)


def add_pool(m: Any, network: Network) -> None:
    if network.total_amplification_power is not None:
        m.total_power = pyo.Expression(expr=sum(m.power.values()))
        m.pool = pyo.Constraint(expr=m.total_power <= float(network.total_amplification_power))


def add_objective(m: Any, network: Network) -> None:
    objective = objectives.named(network.objective)
    if m.component(objective.quantity) is None:
        m.add_component(objective.quantity, pyo.Expression(expr=objective.state(m, network)))
    sense = pyo.maximize if objective.maximised else pyo.minimize
    m.objective = pyo.Objective(expr=getattr(m, objective.quantity), sense=sense)


class NetworkModel(Route[Plan]):
    """The way from an editable statement of a network to a `Plan`."""

    _method: ClassVar[str]
    _feeds_then: Any = None
    """The sites and feeds that `_candidates` are numbered by. A larger budget may keep others."""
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

    @property
    def measure(self) -> Measure:
        """How the objective in force is shown and judged."""
        custom = self.form.is_custom()
        return objectives.CUSTOM if custom else objectives.named(self.network.objective)

    # Solving by prices

    def stop_within(self, gap: float | None) -> None:
        self._gap = gap

    def _by_prices(self, edited: edits.Edits, clock: Clock) -> Outcome:
        """Give the planner a model whose edits are only rows on the sites' opening and cost."""
        network, exact = edited.network, self._method == "milp"
        stall_limit, gap = loop.stall_limit(network, exact=exact), self._gap
        if self._is_pricing:
            stall_limit *= _STALL_SHARE_FOR_PRICES
        if self.form.is_custom():  # A constant, which asks only whether any plan meets the rows.
            gap = ANY_GAP
            if not (network.serves_all or network.needs_target):
                # A set cover at a level of 0 has the same plans, and can prove that there is none.
                network = network.replace(objective="coverage", target_capacity=0)
        with live_line("Planning", network.objective, show=clock.limit > 10) as watch:
            stop: dict[str, Any] = {"gap": gap, "stall_limit": stall_limit, "watch": watch}
            incumbent = loop.new_incumbent(
                objectives.named(network.objective),
                network,
                clock,
                allowance=edited.allowance,
                rows=edited.rows,
                **stop,
            )
            feeds = incumbent.s.pairs.home.tolist(), incumbent.s.pairs.rank.tolist()
            known = self._candidates if self._is_pricing and feeds == self._feeds_then else []
            objectives.named(network.objective).search(incumbent, known)
        outcome, layout = incumbent.outcome(), incumbent.layout()
        if incumbent.candidate is not None and layout is not None:
            if not self._is_pricing:
                self._candidates, self._feeds_then = [incumbent.candidate], feeds
            self._load(layout, incumbent)
            self._layout = layout
            self._planned = abs(incumbent.score), "milp" if exact else "columns"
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
        usual = network.scenario.active_cost, network.scenario.passive_cost
        most = MAX_ELEMENTS * min(np.min(budget.active_cost), np.min(budget.passive_cost), *usual)
        richer = network.replace(budget=min(factor * (network.budget or 1), most))
        with self._with(network=richer):
            return super().is_feasible(clock, solver)

    def reword(self, error: InfeasibleError, clock: Clock, solver: Any) -> InfeasibleError:
        if not error.conflict:
            return no_plan(self.network)
        given = "Every user needs a site that sees it" if self.network.serves_all else ""
        if self.network.serves_all and self.network.needs_target:
            given += f" and gives it {self.network.target_capacity:.9g} bit/s/Hz"
        limits = "Each site keeps to its own limits."
        return InfeasibleError(
            " ".join([str(error), *([f"{given}."] if given else []), limits]), error.conflict
        )

    def gauge(self, name: str) -> Gauge:
        gauge = super().gauge(name)
        if name == "budget":
            step = prices.STEP * self.network.budget
            gauge = replace(gauge, step=step, relaxed=lambda n: self._budget_raised(n * step))
        elif name in self.locked:
            return Gauge(gauge.reading)

        @contextmanager
        def relaxed(steps: int) -> Iterator[None]:
            with gauge.relaxed(steps), self._with(_is_pricing=True):
                yield

        return replace(gauge, relaxed=relaxed)

    @contextmanager
    def _budget_raised(self, step: float) -> Iterator[None]:
        """Each site's limits follow from the network's budget, so that rises with the row."""
        network = self.network.replace(budget=self.network.budget + step)
        locked = [name for name in self.locked if name != "budget"]
        with (
            self._with(network=network, locked=locked),
            prices.widened([self.form.native.budget], step),
        ):
            yield

    @contextmanager
    def _with(self, **attributes: Any) -> Iterator[None]:
        """Give some attributes other values for a while."""
        saved = {name: vars(self)[name] for name in attributes}
        vars(self).update(attributes)
        try:
            yield
        finally:
            vars(self).update(saved)

    def goal_unit(self) -> str:
        return self.measure.counted_in

    def is_maximising(self) -> bool:
        """The statement's sense may differ: a search over levels minimises the cost of each."""
        if self.form.is_custom():
            return super().is_maximising()
        return objectives.named(self.network.objective).maximised

    def _is_feasible_at_any_cost(self, clock: Clock, solver: Any) -> bool | None:
        return self._is_feasible_within(math.inf, clock, solver)

    @abstractmethod
    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        """Put the planner's `layout` into the variables."""


def set_values(variables: Any, values: Any) -> None:
    for variable, value in zip(
        variables.values(), np.asarray(values, dtype=float).tolist(), strict=True
    ):
        variable.set_value(value, skip_validation=True)


def values_of(component: Any) -> Any:
    return np.array([pyo.value(item) for item in component.values()], dtype=float)
