"""P5: real counts under line of sight, at full power. See `formulations/p5.md`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hirs_opt.core.design import Design, certify, judge
from hirs_opt.core.link import Budget, Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.models.cvxpy_model import CvxpyModel
from hirs_opt.solvers.conic_scaling import holds
from hirs_opt.solvers.outcome import Clock, Outcome

MEANINGS = {
    "n_active": "the number of active elements, as a real number",
    "n_passive": "the number of passive elements, as a real number",
    "cost": "the deployment cost",
    "budget": "cost ≤ W_0",
    "max_elements": "N_act + N_pas ≤ max_elements",
}


class Relaxed(NamedTuple):
    """P5's own optimum, before rounding, with its capacity under line of sight."""

    n_active: float
    n_passive: float
    capacity: float


class P5Model(CvxpyModel):
    _title, _goal_name, _meanings = "P5, the continuous relaxation", "capacity", MEANINGS
    _decisions, _quantities = ("n_active", "n_passive"), ("cost",)

    def __init__(self, s: Scenario) -> None:
        self.scenario = s
        self._los = replace(Link.of(s), coherence=1.0)
        self._ratio = s.active_cost / s.passive_cost
        xi2, xi3 = math.sqrt(self._los.power) / self._ratio, s.budget / s.active_cost
        self._unit = min(xi3, xi2**2, Budget.of(s).max_elements)
        if self._unit == 0:
            raise InfeasibleError(
                "P5 needs active elements, and budget, amplification_power or max_elements is "
                "zero. Solve P2 instead."
            )

        # `unspent` is in the price of an active element. It is zero unless a constraint is added.
        self._a, self._unspent = (cp.Variable(name=f"scaled_{n}") for n in ("active", "unspent"))
        a, unspent = self._unit * self._a, self._unit * self._unspent
        self.n_active, self.n_passive = a, self._ratio * (xi3 - a - unspent)
        self.cost = s.budget - s.active_cost * unspent

        rows = {"budget": self.cost <= s.budget}
        if s.max_elements is not None:
            rows["max_elements"] = self.n_active + self.n_passive <= s.max_elements
        root = math.sqrt(self._unit) * cp.sqrt(self._a)
        # The paper's constant ξ3 is left out: it would swamp the rest at a large budget.
        objective = cp.Maximize(-a + xi2 * root - unspent)
        super().__init__(objective, rows, [(a + unspent) / xi3 <= 1, self._a >= 0])

    def relax(self) -> Relaxed:
        """The continuous optimum alone. It exists even where the budget buys no active element."""
        outcome = self._attempt(Clock(), None)
        if not outcome.has_solution or outcome.bound is None:
            raise SolverError("Clarabel did not prove P5's optimum. Solve P4 instead.")
        return self._relaxed()

    def _settle(self) -> None:
        self._a.save_value(np.maximum(self._a.value, 0))
        if self._intact("budget"):
            self._unspent.save_value(np.maximum(self._unspent.value, 0))

    def _relaxed(self) -> Relaxed:
        a, p = float(self.n_active.value), max(float(self.n_passive.value), 0.0)
        return Relaxed(a, p, self._capacity(math.sqrt(self._los.power * a) + p))

    def _capacity(self, amplitude_sum: float) -> float:
        link = self._los
        return float(capacity_of(link.signal(amplitude_sum, 0) / (1 + link.noise * link.power)))

    def _better_rounding(self, relaxed: Relaxed) -> tuple[int, int, dict[str, Any]]:
        """The best whole counts next to the relaxed ones that meet every constraint."""
        budget, ranked = Budget.of(self.scenario), []
        sign = 1 if isinstance(self.native.objective, cp.Maximize) else -1
        scaled = self._scaled
        for a in {max(math.floor(relaxed.n_active), 1), max(math.ceil(relaxed.n_active), 1)}:
            fill = int(budget.most_passive(a))
            for p in {max(fill, 0), math.floor(relaxed.n_passive), math.ceil(relaxed.n_passive)}:
                fits = a <= budget.most_active() and p <= fill
                if (fits or not all(map(self._intact, self._own_rows))) and self._admits(a, p):
                    ranked.append(
                        (sign * self.native.objective.value, -a, -p, self._added_values())
                    )
        self._scaled = scaled  # Prices are those of the relaxed optimum.
        self._hold(relaxed.n_active, relaxed.n_passive)
        if ranked:
            _, a, p, values = max(ranked, key=lambda entry: entry[:3])
            return -a, -p, values
        if budget.most_active() < 1:
            raise InfeasibleError(
                "P5 needs an active element, and the budget buys none. Solve P2 instead.",
                ["budget"],
            )
        raise InputError("No rounding of P5's optimum meets the constraints. Put them on P4.")

    def _admits(self, a: int, p: int) -> bool:
        """Whether these counts meet every constraint, with the best of any added variables."""
        self._hold(a, p)
        rows = [row for rows in self._named().values() for row in rows]
        on_counts = [r for r in rows if all(v.id in self._own_variables for v in r.variables())]
        if not all(holds(row, tolerance=1e-13) for row in on_counts):
            return False
        if not self._added_variables():
            return True
        with self._without(()):
            self._add("rounding", [self._a == self._a.value, self._unspent == self._unspent.value])
            found = self._optimise(Clock(), None).has_solution
        self._hold(a, p)
        return found and not self._broken()

    def _hold(self, a: float, p: float) -> None:
        unspent = self.scenario.budget / self.scenario.active_cost - a - p / self._ratio
        self._a.save_value(np.asarray(a / self._unit))
        self._unspent.save_value(np.asarray(unspent / self._unit))

    def _report(self, outcome: Outcome, clock: Clock) -> Result:
        s, relaxed, link = self.scenario, self._relaxed(), Link.of(self.scenario)
        goal, value, bound = "custom", float(self.native.objective.value), outcome.bound
        if self._has_own_objective():
            goal, value = "relaxed_capacity", relaxed.capacity
            if bound is not None:
                bound = self._capacity(self._ratio * bound + s.budget / s.passive_cost)
        a, p, values = self._better_rounding(relaxed)
        notes = [
            "P5 is a line-of-sight problem. These are its counts, and their capacity under the "
            "scenario's own fading and phases."
        ]
        return certify(
            s,
            Design(a, p, math.sqrt(link.power / a)),
            dropped=[name for name in self._own_rows if not self._intact(name)],
            status=judge(value, bound, goal, outcome.timed_out),
            problem="p5",
            method="socp",
            objective=goal,
            objective_value=value,
            bound=bound,
            relaxed_n_active=relaxed.n_active,
            relaxed_n_passive=relaxed.n_passive,
            values=values,
            warnings=notes if link.coherence < 1 else [],
            seconds=clock.elapsed,
        )

    def _price_unit(self, result: Result) -> tuple[float, str]:
        if not self._has_own_objective():
            return super()._price_unit(result)
        relaxed, link = self._relaxed(), self._los
        amplitude = link.direct + link.coherent * (
            math.sqrt(link.power * relaxed.n_active) + relaxed.n_passive
        )
        slope = 2 * amplitude * link.coherent * self._ratio / (1 + link.noise * link.power)
        return float(slope / (2**relaxed.capacity * math.log(2))), "bit/s/Hz"
