"""What the MINLP and the MILP for one surface share: the counts, their limits, and the report."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import pyomo.environ as pyo

from hirs_opt.core.design import LIMITS, Design, certify, judge
from hirs_opt.core.link import MAX_ELEMENTS, Budget, Hops, Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.explanation import ConstraintReport
from hirs_opt.errors import HirsError, InfeasibleError, InputError
from hirs_opt.models import marginals
from hirs_opt.models.pyomo_model import PyomoModel
from hirs_opt.search.enumeration import unreachable
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "n_active": "N_act, the number of active elements",
    "n_passive": "N_pas, the number of passive elements",
    "has_active": "1 if there is an active element, and 0 if not",
    "cost": "the deployment cost",
    "gain_sum": "Σα² over the active elements",
    "tx_power": "P_B, in watts",
    "amplification_power": "the mean output of all amplifiers, in watts",
    "static_power": "the elements' static power, in watts",
    "circuit_power": "a fixed draw, in watts",
    "energy_efficiency": "capacity over all the power used, in bit/s/Hz per watt",
    "snr": "mean signal over mean noise, linear",
    "capacity": "log2(1 + snr), in bit/s/Hz",
    "budget": "cost ≤ W_0",
    "max_elements": "N_act + N_pas ≤ max_elements",
    "power": "amplification power ≤ P_I (in P4, all of P_I or none)",
    "alpha_min": "α ≥ α_min",
    "alpha_max": "α ≤ α_max",
    "target": "capacity ≥ target_capacity",
}
LARGEST_ALPHA = 1e9
"""Stands for no limit on α, once the constraints that bound it are dropped."""

_UNITS = {"capacity": "bit/s/Hz", "cost": "cost", "energy_efficiency": "bit/s/Hz/W"}


def counts(s: Scenario, problem: str, target: float | None) -> Any:
    """A new Pyomo model with the counts and the constraints on them alone."""
    m = pyo.ConcreteModel(problem)
    limits = {"budget": s.budget, "power": float(s.amplification_power)}
    limits |= {"alpha_min": s.alpha_min, "alpha_max": s.alpha_max}
    optional = {"max_elements": s.max_elements, "target": target}
    limits |= {name: limit for name, limit in optional.items() if limit is not None}
    m.limit = pyo.Param(list(limits), initialize=limits, mutable=True)

    m.n_active = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, MAX_ELEMENTS + 1))
    m.n_passive = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, MAX_ELEMENTS + 1))
    m.cost = pyo.Expression(expr=s.active_cost * m.n_active + s.passive_cost * m.n_passive)
    m.static_power = pyo.Expression(expr=0.0)

    m.budget = pyo.Constraint(expr=m.cost <= m.limit["budget"])
    if s.max_elements is not None:
        m.max_elements = pyo.Constraint(expr=m.n_active + m.n_passive <= m.limit["max_elements"])
    m.definitions = pyo.Block()
    return m


class CountModel(PyomoModel[Result]):
    """P2 or P4 for one surface. Nothing derived from a constraint outlives one solve."""

    _method: ClassVar[str]

    def __init__(self, native: Any, s: Scenario, problem: str) -> None:
        self.scenario, self._problem = s, problem
        super().__init__(native, f"{problem.upper()} as a {self._method.upper()}", MEANINGS)

    def _adopt(self) -> None:
        super()._adopt()
        self._own_expressions = {
            e.name: e.expr for e in self.native.component_objects(pyo.Expression)
        }

    def _is_rewritten(self, name: str) -> bool:
        expression = self.native.component(name)
        return expression is not None and expression.expr is not self._own_expressions[name]

    @property
    def has_active(self) -> Any:
        """A binary variable that is 1 exactly when `n_active` is positive."""
        self._declare_has_active()
        return self.native.has_active

    def _contents(self) -> tuple[list[str], list[str], str]:
        variables, quantities, objective = super()._contents()
        return list(dict.fromkeys([*variables, "has_active"])), quantities, objective

    def _declare_has_active(self) -> None:
        if self.native.component("has_active") is None:
            self.native.has_active = pyo.Var(domain=pyo.Binary)
            self._own_variables[id(self.native.has_active)] = self.native.has_active

    def _limit(self, name: str, dropped: Any) -> Any:
        return self.native.limit[name].value if self._intact(name) else dropped

    def _now(self) -> Scenario:
        """The scenario with the model's own limits and transmit power."""
        limit = {name: parameter.value for name, parameter in self.native.limit.items()}
        keys = {name: limit[name] for name in ("budget", "alpha_min", "alpha_max")}
        keys["amplification_power"] = limit["power"]
        keys["max_elements"] = limit.get("max_elements")
        return self.scenario.model_copy(update=keys)

    def _link(self) -> Link:
        """The link with the limits on α and power that are in force."""
        s = self._now()
        watts = self._limit("power", math.inf)
        link = replace(
            Link.of(s),
            power=min(watts / Hops.of(s).incident_power, MAX_ELEMENTS * LARGEST_ALPHA**2),
            alpha_min=self._limit("alpha_min", 0.0),
            alpha_max=self._limit("alpha_max", LARGEST_ALPHA),
        )
        return link.at_full_power() if self._problem == "p4" and self._intact("power") else link

    def _budget(self) -> Budget:
        s = self.scenario
        most = MAX_ELEMENTS * min(s.active_cost, s.passive_cost)
        room = self._limit("max_elements", math.inf)
        return Budget(self._limit("budget", most), s.active_cost, s.passive_cost, room)

    def _counts(self) -> tuple[int, int]:
        return round(self.native.n_active.value), round(self.native.n_passive.value)

    @abstractmethod
    def _design(self) -> Design:
        """The design that the variables hold."""

    def _goal(self) -> str:
        """The objective's name in a result."""
        objective = self._objective()
        name = getattr(objective.expr, "local_name", None)
        wanted = pyo.minimize if name == "cost" else pyo.maximize
        return name if name in _UNITS and objective.sense == wanted else "custom"

    def _goal_unit(self) -> str:
        return _UNITS.get(self._goal(), "objective")

    def _achieved(self) -> float:
        if self._goal() == "capacity":
            return float(capacity_of(self._design().snr(Link.of(self._now()))))
        return super()._achieved()

    def _check_edits(self) -> None:
        super()._check_edits()
        if not (self.native.n_active.is_integer() and self.native.n_passive.is_integer()):
            raise InputError("The counts must stay integers. For real counts, solve P5.")
        for name in ("gain_sum", "amplification_power", "snr", "capacity"):
            if self._is_rewritten(name):
                raise InputError(
                    f"{name!r} is the physics, and cannot be rewritten. Use a new name."
                )

    def _attempt(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super()._attempt(clock, solver)
        if outcome.has_solution:
            design = self._design()
            endless_alpha = design.n_active and design.alpha >= LARGEST_ALPHA * (1 - 1e-6)
            if max(self._counts()) > MAX_ELEMENTS or (endless_alpha and self._alpha_is_free()):
                return Outcome("unbounded")
        return outcome

    def _alpha_is_free(self) -> bool:
        return not (self._intact("power") or self._intact("alpha_max"))

    def _report(self, outcome: Outcome, clock: Clock) -> Result:
        goal, value, s = self._goal(), self._achieved(), self._now()
        status = judge(value, outcome.bound, goal, outcome.timed_out)
        dropped = [name for name in LIMITS if not self._intact(name)]
        if self._is_rewritten("cost"):  # The budget's own row has checked the new prices.
            dropped.append("budget")
        return certify(
            s,
            self._design(),
            dropped=dropped,
            status=status,
            problem=self._problem,
            method=self._method,
            objective=goal,
            objective_value=value,
            bound=outcome.bound,
            cost=float(pyo.value(self.native.cost)),
            target_capacity=self._limit("target", None),
            values=self._added_values(),
            seconds=clock.elapsed,
            scenario=self.scenario,
        )

    def _infeasible(self, clock: Clock, solver: Any) -> HirsError:
        error = super()._infeasible(clock, solver)
        if not (isinstance(error, InfeasibleError) and "target" in error.conflict):
            return error
        target = self.native.limit["target"].value
        with self._without(["target"]), self._aiming_at(self.native.capacity):
            if self._attempt(clock, solver).stop != "solved":
                return error
            most = self._achieved()
        names = ", ".join(map(repr, error.conflict))
        message = f"{unreachable(target, most)} In conflict: {names}."
        return InfeasibleError(message, error.conflict, most)

    def _only_added(self) -> bool:
        return super()._only_added() and not self._is_rewritten("cost")

    def _gauge(self, name: str) -> marginals.Gauge:
        """Built-in constraints read in their physical units."""
        if name not in self.native.limit or not self._intact(name):
            return super()._gauge(name)
        s, design, parameter = self._now(), self._design(), self.native.limit[name]
        limit, alpha = parameter.value, design.alpha if design.n_active else math.nan
        element = max(s.active_cost, s.passive_cost)
        capacity = capacity_of(design.snr(Link.of(s)))
        power = design.total(design.element_power(s))
        gauges: dict[str, tuple[Any, Callable[[int], float], float, str]] = {
            "budget": (pyo.value(self.native.cost), lambda n: limit + n * element, element, "unit"),
            "max_elements": (sum(self._counts()), lambda n: limit + n, 1, "element"),
            "power": (power, lambda n: limit * 10 ** (n / 100), 0.1, "dB"),
            "alpha_min": (alpha, lambda n: limit / 10 ** (n / 200), 0.1, "dB"),
            "alpha_max": (alpha, lambda n: limit * 10 ** (n / 200), 0.1, "dB"),
            "target": (capacity, lambda n: max(limit - n / 10, 0), 0.1, "bit/s/Hz"),
        }
        value, relaxed, step, unit = gauges[name]
        whole = name in ("budget", "max_elements")
        binds = bool(abs(limit - value) <= (1e-12 if whole else 1e-6) * limit)
        slack = 0.0 if binds else float(abs(limit - value))
        reading = ConstraintReport(
            name=name, value=float(value), limit=float(limit), slack=slack, binds=binds
        )
        return marginals.Gauge(
            reading, lambda n: marginals.moved(parameter, relaxed(n)), step, unit
        )
