"""What the MINLP and the MILP for one surface share: the counts, their limits, and the report."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.design import LIMITS, Design, certify
from hirs_opt.core.link import Hops, Link, capacity_of, snr_for
from hirs_opt.core.result import Receiver, Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing import prices
from hirs_opt.editing.diagnosis import NOT_MINIMAL
from hirs_opt.editing.explanation import ConstraintReport, Gauge
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.editing.route import Route
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.search.enumeration import unreachable
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "n_active": "N_act, the number of active elements",
    "n_passive": "N_pas, the number of passive elements",
    "has_active": "1 if there is an active element, and 0 if not",
    "cost": "the deployment cost",
    "gain_sum": "Σα² over the active elements",
    "alpha_sum": "Σα over the active elements",
    "signal_power": "the user's mean signal, in watts",
    "noise_power": "the user's mean noise, with the amplifiers', in watts",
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
_GOALS = {"capacity": pyo.maximize, "energy_efficiency": pyo.maximize, "cost": pyo.minimize}


def limits(s: Scenario, target: float | None) -> Any:
    """Each constraint's limit, by the constraint's name. That of `target` is the SNR 2^C − 1."""
    given = {
        "budget": s.budget,
        "max_elements": s.max_elements,
        "power": float(s.amplification_power),
        "alpha_min": s.alpha_min,
        "alpha_max": s.alpha_max,
        "target": target and float(snr_for(target)),
    }
    values = {name: limit for name, limit in given.items() if limit is not None}
    return pyo.Param(list(values), initialize=values, mutable=True)


class CountRoute(Route[Result]):
    """P2 or P4 for one surface. Nothing derived from a constraint outlives one solve."""

    meanings = MEANINGS
    form: PyomoForm
    method: str

    def __init__(self, form: PyomoForm, s: Scenario, problem: str, target: float | None) -> None:
        super().__init__(form)
        self.scenario, self.problem, self.target = s, problem, target
        self.title = f"{problem.upper()} as a {self.method.upper()}"

    @abstractmethod
    def design(self) -> Design:
        """The design that the variables hold."""

    def counts(self) -> tuple[int, int]:
        return round(self.form.native.n_active.value), round(self.form.native.n_passive.value)

    def receivers(self) -> dict[str, Receiver[float]]:
        """What the design gives each added receiver."""
        return {}

    def limit(self, name: str, dropped: Any) -> Any:
        return self.form.native.limit[name].value if self.form.intact(name) else dropped

    def now(self) -> Scenario:
        """The scenario with the model's own limits."""
        limit = self.form.native.limit.extract_values()
        keys = {
            name: limit.get(name) for name in ("budget", "alpha_min", "alpha_max", "max_elements")
        }
        return self.scenario.model_copy(update=keys | {"amplification_power": limit["power"]})

    def link(self) -> Link:
        """The link with the limits on α and power that are in force."""
        s = self.now()
        incident = Hops.of(s).incident_power
        link = replace(
            Link.of(s),
            power=self.limit("power", math.inf) / incident if incident else math.inf,
            alpha_min=self.limit("alpha_min", 0.0),
            alpha_max=self.limit("alpha_max", math.inf),
        )
        return link.at_full_power() if self.problem == "p4" and self.form.intact("power") else link

    def goal(self) -> str:
        name = getattr(self.form.objective.expr, "local_name", "")
        return name if _GOALS.get(name) == self.form.objective.sense else "custom"

    def achieved(self) -> float:
        if self.goal() == "capacity":
            return float(capacity_of(self.design().snr(Link.of(self.now()))))
        return super().achieved()

    def check(self) -> None:
        super().check()
        if not (self.form.native.n_active.is_integer() and self.form.native.n_passive.is_integer()):
            raise InputError("The counts must stay integers. For real counts, solve P5.")
        for name in filter(self.form.is_rewritten, ("amplification_power", "capacity")):
            raise InputError(f"{name!r} is the physics, and cannot be rewritten. Use a new name.")

    def report(self, outcome: Outcome, clock: Clock) -> Result:
        dropped = [name for name in LIMITS if not self.form.intact(name)]
        if self.form.is_rewritten("cost"):  # The budget's own row has checked the new prices.
            dropped.append("budget")
        return certify(
            self.now(),
            self.design(),
            dropped=dropped,
            problem=self.problem,
            method=self.method,
            cost=float(pyo.value(self.form.native.cost)),
            target_capacity=self.target if self.form.intact("target") else None,
            scenario=self.scenario,
            receivers=self.receivers(),
            **self.verdict(outcome, clock),
        )

    def reword(self, error: InfeasibleError, clock: Clock, solver: Any) -> InfeasibleError:
        """Where the target is out of reach, say how far the rest does go."""
        if not ("target" in error.conflict and self.form.intact("target")):
            return error
        with self.form.without(["target"]), self.form.aiming_at(self.form.native.capacity):
            try:
                outcome = self.attempt(clock, solver)
            except (InputError, SolverError):  # The conflict stands without this advice.
                return error
            if not outcome.has_solution or self.verdict(outcome, clock)["status"] != "optimal":
                return error
            most = self.achieved()
        names = ", ".join(map(repr, error.conflict))
        doubt = NOT_MINIMAL if NOT_MINIMAL in str(error) else ""
        message = f"{unreachable(self.target or 0.0, most)} In conflict: {names}{doubt}."
        return InfeasibleError(message, error.conflict, most)

    def gauge(self, name: str) -> Gauge:
        """Built-in constraints read in their physical units."""
        m = self.form.native
        if name not in m.limit or not self.form.intact(name):
            return super().gauge(name)
        s, design = self.now(), self.design()
        limit = self.target or 0.0 if name == "target" else m.limit[name].value
        alpha = design.alpha if design.n_active else math.nan
        element = max(s.active_cost, s.passive_cost)
        capacity = capacity_of(design.snr(Link.of(s)))
        gauges: dict[str, tuple[Any, Callable[[int], float], float, str]] = {
            "budget": (pyo.value(m.cost), lambda n: limit + n * element, element, "unit"),
            "max_elements": (sum(self.counts()), lambda n: limit + n, 1, "element"),
            "power": (
                design.total(design.element_power(s)),
                lambda n: limit * 10 ** (n / 100),
                0.1,
                "dB",
            ),
            "alpha_min": (alpha, lambda n: limit / 10 ** (n / 200), 0.1, "dB"),
            "alpha_max": (alpha, lambda n: limit * 10 ** (n / 200), 0.1, "dB"),
            "target": (capacity, lambda n: float(snr_for(max(limit - n / 10, 0))), 0.1, "bit/s/Hz"),
        }
        value, relaxed, step, unit = gauges[name]
        whole = name in ("budget", "max_elements")
        binds = bool(abs(limit - value) <= (1e-12 if whole else 1e-6) * limit)
        slack = 0.0 if binds else float(abs(limit - value))
        reading = ConstraintReport(
            name=name, value=float(value), limit=float(limit), slack=slack, binds=binds
        )
        return Gauge(reading, lambda n: prices.moved(m.limit[name], relaxed(n)), step, unit)
