"""Solve P3 by Dinkelbach's method: in the gains the signal is concave, and the noise is linear."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from hirs_opt.core.design import COUNT_LIMITS, LIMITS, Design, certify
from hirs_opt.core.link import Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing.cvxpy_form import Sizes
from hirs_opt.editing.explanation import Gauge
from hirs_opt.editing.route import Route
from hirs_opt.errors import SolverError
from hirs_opt.io import units
from hirs_opt.problems import p3
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_ACTIVE = 1_000_000
_STEP = 1 + 1e-7
"""Each level is this much above the SNR reached, which is the gap that the last one proves."""


class P3(Route[Result]):
    title, meanings, exposed = "P3 as an SOCP", p3.MEANINGS, ("scenario", "n_active", "n_passive")

    def __init__(
        self, s: Scenario, n_active: int, n_passive: int, bs_scale: Any = 1, user_scale: Any = 1
    ) -> None:
        n = self.n_active = units.count("n_active", n_active, 1, MAX_ACTIVE)
        p = self.n_passive = units.count("n_passive", n_passive)
        b, e = units.vector("bs_scale", bs_scale, n), units.vector("user_scale", user_scale, n)
        self.scenario, self._link, self._elements = s, Link.of(s), Design(n, p, np.ones(n), b, e)
        self._level = cp.Parameter(nonneg=True, name="level")
        super().__init__(p3.statement(s, self._elements, self._level))
        self.form.convex_form = self._convex_form
        self._gain, self._snr = self.form.find("gain"), self.form.find("snr")
        self._start()

    def _convex_form(self, part: Any) -> Any:
        """The capacity is maximised by levels, and a floor on it is convex once multiplied out."""
        rates = self._snr, self.form.find("capacity")
        if isinstance(part, cp.Maximize) and any(part.expr is rate for rate in rates):
            return self.form.own_objective
        if part is self.form.definitions[0] and self.form.intact("alpha_min"):
            return cp.Constant(0) <= 1  # A row for each element that α_min implies is slow.
        if isinstance(part, Inequality) and part.args[0].is_constant() and part.args[0].is_scalar():
            (floor, quantity), (signal, noise) = part.args, self._snr.args
            if any(quantity is rate for rate in rates) and floor.value is not None:
                snr = floor if quantity is self._snr else np.expm1(floor.value * math.log(2))
                return signal >= snr * noise
        return part

    def design(self) -> Design:
        return replace(self._elements, alpha=np.sqrt(self._gain.value))

    def achieved(self) -> float:
        if self.form.is_custom():
            return super().achieved()
        return float(capacity_of(self.design().snr(self._link)))

    def sizes(self) -> Sizes:
        return [(self._gain, self._typical)]

    def _centre(self, gain: Any) -> None:
        self._typical = np.maximum(gain, 1e-4 * np.mean(gain) or 1.0)

    def _start(self) -> None:
        """Begin at the level of α_min, with sizes halfway to the most gain that is allowed."""
        s, each = self.scenario, self._elements.element_power(self.scenario)
        lowest = replace(self._elements, alpha=s.alpha_min * self._elements.alpha)
        self._level.value = lowest.snr(self._link)
        limits = {"power": s.amplification_power / each.sum(), "alpha_max": s.alpha_max**2}
        most = min((limit for name, limit in limits.items() if self.form.intact(name)), default=1e4)
        least = s.alpha_min**2 if self.form.intact("alpha_min") else min(most, 1)
        self._centre(np.full(self.n_active, math.sqrt(least * max(most, least))))

    def settle(self) -> None:
        """Pull the gains inside the built-in limits that the solver passed by its tolerance."""
        s, each = self.scenario, self._elements.element_power(self.scenario)
        low = s.alpha_min**2 if self.form.intact("alpha_min") else 0.0
        gain = np.clip(
            self._gain.value, low, s.alpha_max**2 if self.form.intact("alpha_max") else None
        )
        spare, used = s.amplification_power - low * each.sum(), each @ (gain - low)
        if self.form.intact("power") and used > max(spare, 0):
            gain = low + (gain - low) * max(spare, 0) / used
        self._gain.save_value(gain)

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        self._start()
        if not self.form.is_custom():
            return self._dinkelbach(clock, solver)
        solve = partial(self.form.solve, clock, solver)
        # The first sizes suit the capacity, and are only a guess for another objective.
        return self.form.solve_to_scale(solve, self.sizes(), self._resize, fewest=2)

    def _resize(self) -> Sizes:
        self.settle()
        self._centre(self._gain.value)
        return self.sizes()

    def _dinkelbach(self, clock: Clock, solver: Any) -> Outcome:
        """Maximise signal − level·noise, and raise the level, until no design reaches it."""
        reached, bound = -math.inf, math.inf
        best: list[Any] = []
        for solves in range(1, 51):
            typical = self._typical
            try:
                outcome = self._step(clock, solver)
            except SolverError:
                if not best or all(map(self.form.intact, self.form.built)):
                    raise
                break  # With no limit on α, the last steps can be beyond Clarabel: no proof.
            if not outcome.has_solution:
                break
            level, snr = float(self._level.value), self.design().snr(self._link)
            self._centre(self._gain.value)
            centred = solves > 1 and 1e-3 < self._typical.sum() / typical.sum() < 1e3
            if outcome.bound is not None and centred:
                bound = min(bound, level + max(outcome.bound, 0))  # Noise is at least 1.
            self._noise_at_duals, stalled = float(self._snr.args[1].value), snr < reached * _STEP
            if (snr > reached / _STEP or not best) and not self.form.broken():
                reached, best = snr, self.form.snapshot()
            if (stalled and centred) or bound <= reached * _STEP**2 or (solves > 4 and not best):
                break
            self._level.value = reached * _STEP if best else snr
        if not best:
            return outcome
        self.form.restore(best)
        proven = float(capacity_of(bound)) if math.isfinite(bound) else None
        return Outcome("time_limit" if outcome.timed_out else "solved", True, proven)

    def _step(self, clock: Clock, solver: Any) -> Outcome:
        outcome = super().optimise(clock, solver)
        if outcome.stop != "unbounded" or not self._link.noise:
            return outcome
        # Amplifier noise caps the SNR, so this says only that the level is low. Go part of the way.
        for _ in range(6):
            self._typical = 100 * self._typical
            with self.form.without(()):
                self.form.add("step", [cp.sum(self._gain) <= self._typical.sum()])
                outcome = super().optimise(clock, solver)
            if outcome.stop != "infeasible":
                break
        return Outcome("time_limit" if outcome.timed_out else "solved", outcome.has_solution)

    def report(self, outcome: Outcome, clock: Clock) -> Result:
        design = self.design()
        return certify(
            self.scenario,
            design,
            dropped=[name for name in LIMITS if not self.form.intact(name)],
            noted=COUNT_LIMITS,
            problem="p3",
            method="socp",
            alphas=design.alpha,
            **self.verdict(outcome, clock),
        )

    def gauge(self, name: str) -> Gauge:
        """Built-in limits are priced by the decibel, and those on α read as α."""
        form, per, less = self.form, 1.0, 0.0
        if not form.is_custom():
            per = 1 / (self._noise_at_duals * 2 ** self.achieved() * math.log(2))
        # Where α_min = α_max both rows bind, and only the difference of their duals is unique.
        other = {"alpha_min": "alpha_max", "alpha_max": "alpha_min"}.get(name, "")
        if form.intact(name) and form.intact(other):
            less = form.scaled.dual(form.built[other])
        report = form.gauge(name, per, self.goal_unit(), less).reading
        if form.intact(name) and report.price is not None:
            unit = report.price_unit.replace("per unit", "per dB")
            report = replace(
                report, price=report.price * report.limit * math.log(10) / 10, price_unit=unit
            )
        if form.intact(name) and name != "power":
            value, limit = math.sqrt(report.value), math.sqrt(report.limit)
            slack = 0.0 if report.binds else abs(limit - value)
            report = replace(report, value=value, limit=limit, slack=slack)
        return Gauge(report)
