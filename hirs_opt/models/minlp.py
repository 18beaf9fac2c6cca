"""Solve the MINLP of `p2.py` on SCIP, at a scale where its tolerances mean what they say."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.design import Design, judge
from hirs_opt.link import Link, capacity_of, snr_for
from hirs_opt.models import p2
from hirs_opt.models.counts import CountModel
from hirs_opt.scenario import Scenario
from hirs_opt.solvers import scaling
from hirs_opt.solvers.outcome import Clock, Outcome

_TYPICAL = 10.0
"""The value of a scaled variable at the design that the units are taken from."""

_ROUNDS = 30


class Minlp(CountModel):
    _solver, _method = "scip", "minlp"

    def __init__(self, s: Scenario, problem: str = "p2", target: float | None = None) -> None:
        super().__init__(p2.minlp(s, problem, target), s, problem)
        self._centre_on_corners()

    def _now(self) -> Scenario:
        watts = pyo.value(self.native.tx_power, exception=False)
        return super()._now().model_copy(update={"tx_power": watts})

    def _tx_is_variable(self) -> bool:
        return not self.native.tx_power.is_fixed()

    # Scale

    def _centre_on_corners(self) -> None:
        """Take the units from the simplest designs, shrunk to the size that a target asks for."""
        for variable in self.native.definitions.component_data_objects(pyo.Var):
            variable.set_value(1.0)
        link, budget = self._link(), self._budget()
        if not (self._intact("budget") or self._intact("target")):
            budget = replace(budget, total=self.scenario.budget)
        if self._alpha_is_free():
            link = replace(link, alpha_max=self.scenario.alpha_max)
        budget = replace(budget, total=budget.total * 2.0 ** np.arange(-30, 1))
        a, p = np.minimum(link.most_active(), budget.most_active()), budget.most_passive(0)
        one = np.minimum(a, 1)
        corners = [(0 * a, p), (a, 0 * p), (one, budget.most_passive(one))]
        snr = np.max([link.snr(n, m, link.alpha_range(n)[1]) for n, m in corners], axis=0)
        enough = snr >= snr_for(self._limit("target", math.inf))
        size = int(np.argmax(enough)) if enough.any() else -1
        gain_sum = a[size] * link.alpha_range(a[size])[1] ** 2
        self._centre(a[size], p[size], gain_sum, snr[size])

    def _centre(self, a: float, p: float, gain_sum: float, snr: float) -> None:
        snr = snr or float(Link.of(self.scenario).gain)
        amplitude = math.sqrt(snr * self.scenario.tx_power / (self._now().tx_power or math.inf))
        sizes = {"n_active": max(a, 1), "n_passive": max(p, 1), "gain_sum": gain_sum or 1}
        sizes |= {"amplitude": amplitude or math.sqrt(snr), "snr": snr}
        for name, size in sizes.items():
            self.native.definitions.unit[name] = float(size) / _TYPICAL
        self._add_cuts()

    def _add_cuts(self) -> None:
        link = self._link()
        high = link.alpha_max
        if self._intact("power") and not self._tx_is_variable():
            high = min(high, math.sqrt(link.power))
        if self._alpha_is_free():
            self.has_active  # noqa: B018 - Without a limit on α, only this ties Σα² to the count.
        p2.add_cuts(self.native, link.alpha_min, None if self._alpha_is_free() else high)

    def _recentre(self) -> None:
        design, unit = self._design(), self.native.definitions.unit
        a, gain_sum = design.n_active, design.total(design.alpha**2)
        if not gain_sum:
            a, gain_sum = (_TYPICAL * unit[name].value for name in ("n_active", "gain_sum"))
        p = max(design.n_passive, design.total(design.alpha))
        self._centre(a, p, gain_sum, pyo.value(self.native.snr))
        self._hold(design)

    def _is_centred(self) -> bool:
        x = self.native.definitions.scaled
        names = ("snr", "n_active", "gain_sum") if self._counts()[0] else ("snr",)
        values = [x[name].value for name in names if x[name].value]
        return all(_TYPICAL / 100 <= value <= _TYPICAL * 100 for value in values)

    # The design

    def _design(self) -> Design:
        a, p = self._counts()
        return Design(a, p, math.sqrt(pyo.value(self.native.gain_sum) / a) if a else 0.0)

    def _settle(self) -> None:
        design, link = self._design(), self._link()
        low, high = link.alpha_range(design.n_active)
        alpha = design.alpha
        for end in (low, high):  # Undo the solver's tolerance, and nothing larger.
            if abs(alpha - end) <= (1e-7 if low <= alpha <= high else 1e-4) * end:
                alpha = end
        self._hold(replace(design, alpha=float(alpha)))

    def _hold(self, design: Design) -> None:
        """Give every scaled variable the value that `design` implies."""
        d, a, p = self.native.definitions, design.n_active, design.n_passive
        link = Link.of(self.scenario)
        amplitude = link.direct + link.coherent * (a * design.alpha + p)
        values = (a, p, a * design.alpha**2, amplitude, design.snr(Link.of(self._now())))
        for name, value in zip(p2.UNITS, values, strict=True):
            d.scaled[name].set_value(float(value) / d.unit[name].value)
        d.scaled["alpha_sum"] = math.sqrt(d.scaled["n_active"].value * d.scaled["gain_sum"].value)

    # Solving

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """Solve until an answer is well scaled, and holds when it is computed exactly."""
        d = self.native.definitions
        self._centre_on_corners()
        d.excluded = pyo.ConstraintList()
        outcome, kept, recentred = Outcome("time_limit"), [], 0
        try:
            for _ in range(_ROUNDS):
                latest = self._solve_once(clock, solver)
                if latest.timed_out and kept and not latest.has_solution:
                    self._restore(kept)
                    return replace(outcome, stop="time_limit")
                outcome, kept = latest, []
                if not outcome.has_solution or max(self._counts()) > 1e9:
                    break
                if (
                    recentred < 3
                    and not outcome.timed_out
                    and self._is_doubtful(outcome, recentred)
                ):
                    self._recentre()
                    recentred += 1
                    kept = [] if self._broken() else self._snapshot()
                elif culprits := self._near_miss():
                    d.excluded.add(sum(abs(count - count.value) for count in culprits) >= 1)
                else:
                    break
            if outcome.has_solution and scaling.is_whole(self._objective()):
                self._best_alpha(clock, solver)
            return outcome
        finally:
            d.del_component("excluded")

    def _solve_once(self, clock: Clock, solver: Any) -> Outcome:
        if self._goal() != "capacity":
            return super()._optimise(clock, solver)
        with self._aiming_at(self.native.snr):  # The same optimum, without the logarithm.
            outcome = super()._optimise(clock, solver)
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=float(capacity_of(max(outcome.bound, 0))))

    def _is_doubtful(self, outcome: Outcome, recentred: int) -> bool:
        if not self._is_centred():
            return True
        proven = outcome.bound is None or math.isclose(
            outcome.bound, self._achieved(), rel_tol=1e-8
        )
        proven = proven or judge(self._achieved(), outcome.bound, self._goal()) == "optimal"
        return not recentred and (not proven or bool(self._broken()))

    def _near_miss(self) -> list[Any]:
        """Integers that passed a constraint within the solver's tolerance, but do not meet it."""
        for row in self._rows():
            if scaling.is_whole(row) and not scaling.holds(row):
                return scaling.variables_in(row)
        if self._intact("target") and not self._tx_is_variable():
            wanted = snr_for(self.native.limit["target"].value)
            if self._link().best_snr(*map(float, self._counts())) < wanted:
                return [self.native.n_active, self.native.n_passive]
        return []

    def _best_alpha(self, clock: Clock, solver: Any) -> None:
        """An objective on the counts leaves α open, so solve again for the best one."""
        if not self._counts()[0] or self._objective().is_constant():
            return
        self._recentre()
        kept = self._snapshot()
        with ExitStack() as undo, self._aiming_at(self.native.snr):
            for variable in self.native.component_data_objects(pyo.Var):
                if variable.is_integer() and not variable.fixed:
                    undo.callback(variable.unfix)
                    variable.fix()
            improved = super()._optimise(clock, solver).stop == "solved"
        if not improved or self._broken():
            self._restore(kept)

    def _prepare_export(self) -> None:
        self._centre_on_corners()
