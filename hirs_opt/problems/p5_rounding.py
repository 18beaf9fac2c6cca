"""Solve P5, and round its optimum to whole counts that meet every constraint."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hirs_opt.core.design import Design, certify
from hirs_opt.core.link import Budget, Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.cvxpy_form import Sizes
from hirs_opt.editing.explanation import Gauge
from hirs_opt.editing.route import Route
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.problems import p5
from hirs_opt.solvers.conic_scaling import holds
from hirs_opt.solvers.outcome import Clock, Outcome

_FADING = (
    "P5 is a line-of-sight problem. These are its counts, and their capacity under the "
    "scenario's own fading and phases."
)


class Relaxed(NamedTuple):
    """P5's own optimum, before rounding, with its capacity under line of sight."""

    n_active: float
    n_passive: float
    capacity: float


class P5(Route[Result]):
    title, meanings, aim = "P5, the continuous relaxation", p5.MEANINGS, "relaxed_capacity"
    exposed = ("scenario", "relax")

    def __init__(self, s: Scenario) -> None:
        self.scenario, self._los = s, replace(Link.of(s), coherence=1.0)
        self._ratio = s.active_cost / s.passive_cost
        if not (self._los.power and s.budget and Budget.of(s).max_elements):
            raise InfeasibleError(
                "P5 needs active elements, and budget, amplification_power or max_elements is "
                "zero. Solve P2 instead."
            )
        self._a, self._unspent = cp.Variable(name="n_active"), cp.Variable(name="unspent")
        super().__init__(p5.statement(s, self._a, self._unspent))

    def relax(self) -> Relaxed:
        """The continuous optimum alone. It exists even where the budget buys no active element."""
        outcome = self.attempt(Clock(), None)
        if not outcome.has_solution or outcome.bound is None:
            raise SolverError("Clarabel did not prove P5's optimum. Solve P4 instead.")
        return self._relaxed()

    def sizes(self) -> Sizes:
        return list(zip((self._a, self._unspent), self._typical, strict=True))

    def settle(self) -> None:
        self._a.save_value(np.maximum(self._a.value, 0))
        if self.form.intact("budget"):
            self._unspent.save_value(np.maximum(self._unspent.value, 0))

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        s = self.scenario
        most = {"budget": s.budget / s.active_cost, "max_elements": s.max_elements}
        in_force = [limit for name, limit in most.items() if limit and self.form.intact(name)]
        displaced = self._los.reflection * self._ratio
        self._typical = np.full(2, min([self._los.power / displaced**2, *in_force]))
        solve = partial(self.form.solve, clock, solver)
        outcome = self.form.solve_to_scale(solve, self.sizes(), self._resize)
        if outcome.bound is None or self.form.is_custom():
            return outcome
        amplitude_sum = displaced * outcome.bound + self._los.reflection * s.budget / s.passive_cost
        return replace(outcome, bound=self._capacity(amplitude_sum))

    def _resize(self) -> Sizes:
        """An edit can move the optimum to another scale, or to zero, which is no scale."""
        self.settle()
        a = max(float(self._a.value), 1e-6 * self._typical[0])
        self._typical = np.array([a, max(abs(float(self._unspent.value)), a)])
        return self.sizes()

    def achieved(self) -> float:
        return super().achieved() if self.form.is_custom() else self._relaxed().capacity

    def _relaxed(self) -> Relaxed:
        a, p = float(self._a.value), max(float(self.form.find("n_passive").value), 0.0)
        return Relaxed(a, p, self._capacity(self._amplitude_sum(a, p)))

    def _amplitude_sum(self, a: float, p: float) -> float:
        return float(math.sqrt(self._los.power * a) + self._los.reflection * p)

    def _capacity(self, amplitude_sum: float) -> float:
        link = self._los
        return float(capacity_of(link.signal(amplitude_sum, 0) / (1 + link.noise * link.power)))

    def _better_rounding(self, relaxed: Relaxed) -> tuple[int, int, dict[str, Any]]:
        """The best whole counts next to the relaxed ones that meet every constraint."""
        form, budget, ranked = self.form, Budget.of(self.scenario), []
        sign, kept, scaled = 1 if self.is_maximising() else -1, form.snapshot(), form.scaled
        for a in {max(math.floor(relaxed.n_active), 1), max(math.ceil(relaxed.n_active), 1)}:
            fill = int(budget.most_passive(a))
            for p in {max(fill, 0), math.floor(relaxed.n_passive), math.ceil(relaxed.n_passive)}:
                fits = a <= budget.most_active() and p <= fill
                if (fits or not all(map(form.intact, form.built))) and self._admits(a, p):
                    ranked.append((sign * form.objective_value(), -a, -p, form.added_values()))
        form.scaled = scaled  # Prices are those of the relaxed optimum.
        form.restore(kept)
        if ranked:
            _, a, p, values = max(ranked, key=lambda entry: entry[:3])
            return -a, -p, values
        if self.scenario.budget < self.scenario.active_cost and form.intact("budget"):
            raise InfeasibleError(
                "P5 needs an active element, and the budget buys none. Solve P2 instead.",
                ["budget"],
            )
        raise InputError("No rounding of P5's optimum meets the constraints. Put them on P4.")

    def _admits(self, a: int, p: int) -> bool:
        """Whether these counts meet every constraint, with the best of any added variables."""
        form, added = self.form, {variable.id for variable in self.form.added_variables()}
        unspent = self.scenario.budget / self.scenario.active_cost - a - p / self._ratio
        counts = [(self._a, np.asarray(float(a))), (self._unspent, np.asarray(unspent))]
        form.restore(counts)
        rows = [row for rows in form.named().values() for row in rows]
        on_counts = [row for row in rows if added.isdisjoint(v.id for v in row.variables())]
        if not all(holds(row, tolerance=1e-13) for row in on_counts):
            return False
        if not added:
            return True
        with form.without(()):
            form.add("rounding", [variable == value for variable, value in counts])
            found = form.solve(Clock(), None, self.sizes()).has_solution
        form.restore(counts)
        return found and not form.broken()

    def report(self, outcome: Outcome, clock: Clock) -> Result:
        link, relaxed = Link.of(self.scenario), self._relaxed()
        a, p, values = self._better_rounding(relaxed)
        return certify(
            self.scenario,
            Design(a, p, math.sqrt(link.power / a)),
            dropped=[name for name in self.form.built if not self.form.intact(name)],
            problem="p5",
            method="socp",
            relaxed_n_active=relaxed.n_active,
            relaxed_n_passive=relaxed.n_passive,
            warnings=[_FADING] if link.coherence < 1 else [],
            **self.verdict(outcome, clock) | {"values": values},
        )

    def capacity_in(self, result: Result) -> float:
        return result.capacity

    def gauge(self, name: str) -> Gauge:
        if self.form.is_custom():
            return super().gauge(name)
        (a, p, capacity), link = self._relaxed(), self._los
        amplitude = link.direct + link.coherent * self._amplitude_sum(a, p)
        displaced = link.reflection * self._ratio
        slope = 2 * amplitude * link.coherent * displaced / (1 + link.noise * link.power)
        return self.form.gauge(name, float(slope / (2**capacity * math.log(2))), "bit/s/Hz")
