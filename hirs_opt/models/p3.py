"""P3: each active element's α for given counts, as an SOCP. See `formulations/p3.md`.

In the gains u = α² the signal is concave and the noise is linear, so Dinkelbach's method finds the
best ratio in a few solves. Neither equal α nor full power is assumed.
"""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from hirs_opt.core.design import COUNT_LIMITS, LIMITS, Design, certify, judge
from hirs_opt.core.link import Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.explanation import ConstraintReport
from hirs_opt.errors import InputError
from hirs_opt.io import units
from hirs_opt.models.cvxpy_model import CvxpyModel
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_ACTIVE = 1_000_000
MEANINGS = {
    "gain": "α² of each active element",
    "gain_sum": "Σα²",
    "element_power": "each active element's mean output, in watts",
    "amplification_power": "the mean output of all amplifiers, in watts",
    "snr": "mean signal over mean noise; may be maximized, or held above a number",
    "capacity": "log2(1 + snr), in bit/s/Hz; the same uses as snr",
    "power": "amplification power ≤ P_I",
    "alpha_min": "α ≥ α_min for each element",
    "alpha_max": "α ≤ α_max for each element",
}
_STEP = 1 + 1e-7
"""Each level is this much above the SNR reached, which is the gap that the last one proves."""


class P3(CvxpyModel):
    _title, _goal_name, _meanings = "P3 as an SOCP", "capacity", MEANINGS
    _decisions = ("gain",)
    _quantities = ("gain_sum", "element_power", "amplification_power", "snr", "capacity")

    def __init__(
        self, s: Scenario, n_active: int, n_passive: int, bs_scale: Any = 1, user_scale: Any = 1
    ) -> None:
        n = self.n_active = units.count("n_active", n_active, 1, MAX_ACTIVE)
        p = self.n_passive = units.count("n_passive", n_passive)
        b, e = units.vector("bs_scale", bs_scale, n), units.vector("user_scale", user_scale, n)
        self.scenario, self._elements = s, Design(n, p, np.ones(n), b, e)
        link = self._link = Link.of(s)

        # The solver sees each gain in its own unit, and the in-phase power in another.
        self._unit, self._x = cp.Parameter(n, pos=True), cp.Variable(n, name="scaled_gain")
        self._amplitude, self._t = cp.Parameter(pos=True), cp.Variable(name="scaled_in_phase")
        self._level = cp.Parameter(nonneg=True)

        self.gain = cp.multiply(self._unit, self._x)
        self.gain_sum = cp.sum(self.gain)
        self.element_power = cp.multiply(self._elements.element_power(s), self.gain)
        self.amplification_power = cp.sum(self.element_power)
        scattered = link.scattered * ((b * e) @ self.gain + p) + link.direct_scatter
        self._signal = self._amplitude**2 * self._t + scattered
        self._noise = 1 + link.noise * (e @ self.gain)
        self.snr = self._signal / self._noise
        self.capacity = cp.log1p(self.snr) / math.log(2)

        super().__init__(
            cp.Maximize(self._signal - self._level * self._noise),
            {
                "power": self.amplification_power <= float(s.amplification_power),
                "alpha_min": self.gain >= s.alpha_min**2,
                "alpha_max": self.gain <= s.alpha_max**2,
            },
            self._in_phase(link.direct + link.coherent * p, link.coherent * np.sqrt(b * e)),
        )
        self._start()

    def _in_phase(self, rest: float, weights: Any) -> list[Any]:
        """t ≤ (rest + Σ weights·√u)², scaled: t ≤ Σ c·y with y² ≤ x·t, one cone an element."""
        x, t = cp.hstack([self._x, 1]), self._t
        if not (rest or weights.any()):
            return [t == 0, self._x >= 0]
        c = cp.hstack([cp.multiply(weights, cp.sqrt(self._unit)), rest]) / self._amplitude
        y = cp.Variable(x.size, name="scaled_root")
        return [t <= c @ y, cp.SOC(x + t, cp.vstack([2 * y, x - t]), axis=0)]

    # The design

    def _design(self) -> Design:
        return replace(self._elements, alpha=np.sqrt(self.gain.value))

    def _in_phase_amplitude(self, gain: Any) -> float:
        d, link = self._elements, self._link
        through = d.total(np.sqrt(d.bs_scale * d.user_scale * gain))
        return float(link.direct + link.coherent * (through + d.n_passive))

    def _hold(self, gain: Any) -> None:
        self._x.save_value(gain / self._unit.value)
        self._t.save_value(
            np.asarray((self._in_phase_amplitude(gain) / self._amplitude.value) ** 2)
        )

    def _centre(self, gain: Any) -> None:
        self._unit.value = np.maximum(gain, 1e-4 * np.mean(gain) or 1.0)
        self._amplitude.value = self._in_phase_amplitude(self._unit.value) or 1.0
        self._hold(gain)

    def _start(self) -> None:
        """Begin at the level of α_min, with units halfway to the most gain that is allowed."""
        s, each = self.scenario, self._elements.element_power(self.scenario)
        self._level.value = replace(self._elements, alpha=s.alpha_min * self._elements.alpha).snr(
            self._link
        )
        limits = {"power": s.amplification_power / each.sum(), "alpha_max": s.alpha_max**2}
        in_force = [limit for name, limit in limits.items() if self._intact(name)]
        most = max(min(in_force, default=s.alpha_max**2), s.alpha_min**2)
        self._centre(np.full(self.n_active, s.alpha_min * math.sqrt(most)))

    def _settle(self) -> None:
        """Pull the gains inside the built-in limits that the solver passed by its tolerance."""
        s, each = self.scenario, self._elements.element_power(self.scenario)
        low = s.alpha_min**2 if self._intact("alpha_min") else 0.0
        gain = np.clip(self.gain.value, low, s.alpha_max**2 if self._intact("alpha_max") else None)
        spare, used = s.amplification_power - low * each.sum(), each @ (gain - low)
        if self._intact("power") and used > max(spare, 0):
            gain = low + (gain - low) * max(spare, 0) / used
        self._hold(gain)

    # Editing

    def _convex_form(self, row: Any) -> Any:
        """A floor on capacity or SNR is convex once it is multiplied out."""
        if isinstance(row, Inequality) and row.args[0].is_constant() and row.args[0].is_scalar():
            floor, quantity = row.args
            if quantity is self.capacity or quantity is self.snr:
                snr = floor if quantity is self.snr else cp.exp(floor * math.log(2)) - 1
                return self._signal >= snr * self._noise
        return row

    def _check_ours(self, name: str, part: Any) -> None:
        super()._check_ours(name, part)
        exact = part is self._own_objective or self._convex_form(part) is not part
        if not exact and any(variable is self._t for variable in part.variables()):
            raise InputError(
                f"{name!r} is not convex: P3 can maximize snr or capacity, or hold it above a "
                "number, and no more. Put this on P2's MINLP."
            )

    def _set_objective(self, expression: Any, maximize: bool) -> None:
        if maximize and (expression is self.capacity or expression is self.snr):
            self.native = cp.Problem(self._own_objective, self.native.constraints)
        else:
            super()._set_objective(expression, maximize)

    # Solving

    def _attempt(self, clock: Clock, solver: Any) -> Outcome:
        objective = self.native.objective
        if not self._has_own_objective():
            self._set_objective(objective.expr, isinstance(objective, cp.Maximize))
        return super()._attempt(clock, solver)

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        self._start()
        if self._has_own_objective():
            return self._dinkelbach(clock, solver)
        for _ in range(2):  # The first solve finds the scale for the second.
            outcome = super()._optimise(clock, solver)
            if not outcome.has_solution:
                break
            self._centre(self.gain.value)
        return outcome

    def _dinkelbach(self, clock: Clock, solver: Any) -> Outcome:
        """Maximise signal − level·noise, and raise the level, until no design reaches it."""
        reached, bound = -math.inf, math.inf
        best: list[tuple[Any, Any]] = []
        for solves in range(1, 51):
            outcome = super()._optimise(clock, solver)
            if not outcome.has_solution:
                break
            level, snr = float(self._level.value), self._design().snr(self._link)
            if outcome.bound is not None and solves > 1:  # The first solve only finds the scale.
                bound = min(bound, level + max(outcome.bound, 0))  # Noise is at least 1.
            self._noise_at_duals, stalled = float(self._noise.value), snr < reached * _STEP
            if snr > reached / _STEP or not best:
                reached = snr
                best = [(v, v.value) for v in (*self._added_variables(), self.gain)]
            if stalled or bound <= reached * _STEP**2:
                break
            self._level.value = reached * _STEP
            self._centre(self.gain.value)
        if not best:
            return outcome
        *added, (_, gain) = best
        for variable, value in added:
            variable.save_value(value)
        self._hold(gain)
        proven = float(capacity_of(bound)) if math.isfinite(bound) else None
        return Outcome("time_limit" if outcome.timed_out else "solved", True, proven)

    def _report(self, outcome: Outcome, clock: Clock) -> Result:
        design, own = self._design(), self._has_own_objective()
        goal = "capacity" if own else "custom"
        value = capacity_of(design.snr(self._link)) if own else self.native.objective.value
        return certify(
            self.scenario,
            design,
            dropped=[name for name in LIMITS if not self._intact(name)],
            noted=COUNT_LIMITS,
            status=judge(float(value), outcome.bound, goal, outcome.timed_out),
            problem="p3",
            method="socp",
            objective=goal,
            objective_value=float(value),
            bound=outcome.bound,
            alphas=design.alpha,
            values=self._added_values(),
            seconds=clock.elapsed,
        )

    # Prices

    def _dual(self, row: Any) -> Any:
        """Where α_min = α_max both rows bind, and only the difference of their duals is unique."""
        pair = [self._own_rows[name] for name in ("alpha_min", "alpha_max") if self._intact(name)]
        others, dual = [other for other in pair if other is not row], super()._dual(row)
        if len(pair) == 2 and len(others) == 1 and dual is not None:
            return np.maximum(dual - super()._dual(others[0]), 0)
        return dual

    def _price_unit(self, result: Result) -> tuple[float, str]:
        if not self._has_own_objective():
            return super()._price_unit(result)
        return 1 / (self._noise_at_duals * (1 + result.snr) * math.log(2)), "bit/s/Hz"

    def _read(self, name: str, result: Result) -> ConstraintReport:
        """Built-in limits are priced by the decibel, and those on α read as α."""
        report = super()._read(name, result)
        if not self._intact(name):
            return report
        if report.price is not None:
            per_decibel = report.price * report.limit * math.log(10) / 10
            unit = report.price_unit.replace("per unit", "per dB")
            report = replace(report, price=per_decibel, price_unit=unit)
        if name == "power":
            return report
        value, limit = math.sqrt(report.value), math.sqrt(report.limit)
        slack = 0.0 if report.binds else abs(limit - value)
        return replace(report, value=value, limit=limit, slack=slack)
