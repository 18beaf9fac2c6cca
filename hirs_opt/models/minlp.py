"""Solve the MINLP of `p2.py` on SCIP, at a scale where its tolerances mean what they say."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from hirs_opt.design import GAP, Design, judge
from hirs_opt.errors import SolverError
from hirs_opt.link import MAX_ELEMENTS, Budget, Link, capacity_of, snr_for
from hirs_opt.models import p2, scales
from hirs_opt.models.counts import CountModel
from hirs_opt.models.pyomo_model import Snapshot
from hirs_opt.models.scales import TYPICAL, Centre, Slice
from hirs_opt.scenario import Scenario
from hirs_opt.solvers import scaling
from hirs_opt.solvers.outcome import Clock, Outcome

_ROUNDS = 30


class Minlp(CountModel):
    _solver, _method = "scip", "minlp"

    def __init__(self, s: Scenario, problem: str = "p2", target: float | None = None) -> None:
        super().__init__(p2.minlp(s, problem, target), s, problem)
        self._prepare_export()

    def _tx_is_variable(self) -> bool:
        return not self.native.tx_power.is_fixed()

    def _now(self) -> Scenario:
        watts = pyo.value(self.native.tx_power, exception=False)
        return super()._now().model_copy(update={} if watts is None else {"tx_power": watts})

    # Scale

    def _extent(self) -> tuple[Link, Budget]:
        """The limits to take scales from: the scenario's own, where one was dropped."""
        link, budget = self._link(), self._budget()
        if not (self._intact("budget") or self._intact("target")):
            budget = replace(budget, total=self.scenario.budget)
        if self._alpha_is_free():
            link = replace(link, alpha_max=self.scenario.alpha_max)
        return link, budget

    def _prepare(self, part: Slice) -> None:
        wanted = float(snr_for(self._limit("target", math.inf)))
        if self._intact("target"):  # A little under, so that no design is lost at the very edge.
            self.native.definitions.target_snr = wanted * (1 - 1e-7)
        for variable in self._tx_variables():
            variable.set_value(scaling.nearest(variable, 0.5))
        self._centre(scales.corner(*self._extent(), part, wanted))

    def _prepare_export(self) -> None:
        self._prepare(Slice())
        if self._intact("target"):
            self.native.definitions.target_snr = snr_for(self._limit("target", 0))

    def _tx_variables(self) -> list[Any]:
        return list(identify_variables(self.native.tx_power, include_fixed=False))

    def _centre(self, centre: Centre) -> None:
        tx_ratio = self._now().tx_power / self.scenario.tx_power or 1.0
        snr = centre.snr or float(Link.of(self.scenario).gain) * tx_ratio
        sizes = {
            "n_active": max(centre.n_active, 1),
            "n_passive": max(centre.n_passive, 1),
            "gain_sum": centre.gain_sum or 1,
            "amplitude": math.sqrt(TYPICAL * snr * centre.noise / tx_ratio),
            "snr": snr,
            "noise": TYPICAL * centre.noise,
        }
        for name, size in sizes.items():
            self.native.definitions.unit[name] = float(size) / TYPICAL

        link, high = self._link(), None
        if self._alpha_is_free():
            self._declare_has_active()  # Nothing else ties Σα² to a count of zero.
        elif self._intact("power") and not self._tx_is_variable():
            high = min(link.alpha_max, math.sqrt(link.power))
        elif self._intact("alpha_max"):
            high = link.alpha_max
        p2.add_cuts(self.native, link.alpha_min, high)

    def _recentre(self) -> None:
        design, unit = self._design(), self.native.definitions.unit
        a, gain_sum = design.n_active, design.total(design.alpha**2)
        noise = 1 + Link.of(self.scenario).noise * gain_sum
        if not gain_sum:
            a, gain_sum = (TYPICAL * unit[name].value for name in ("n_active", "gain_sum"))
        p = max(design.n_passive, min(design.total(design.alpha), self._budget().most_passive(0)))
        self._centre(Centre(a, p, gain_sum, design.snr(Link.of(self._now())), noise))
        self._hold(design)

    def _is_centred(self) -> bool:
        x = self.native.definitions.scaled
        names = ("snr", "n_active", "gain_sum") if self._counts()[0] else ("snr",)
        return all(TYPICAL / 100 <= (x[name].value or TYPICAL) <= TYPICAL * 100 for name in names)

    def _snapshot(self) -> Snapshot:
        units = self.native.definitions.unit.values()
        return [*super()._snapshot(), *((unit, unit.value) for unit in units)]

    # The design

    def _design(self) -> Design:
        a, p = self._counts()
        return Design(a, p, math.sqrt(pyo.value(self.native.gain_sum) / a) if a else 0.0)

    def _settle(self) -> None:
        design = self._design()
        low, high = self._link().alpha_range(design.n_active)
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
            d.scaled[name].set_value(float(value) / d.unit[name].value, skip_validation=True)
        d.scaled["alpha_sum"] = math.sqrt(d.scaled["n_active"].value * d.scaled["gain_sum"].value)

    # Solving

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """Solve each slice at its own scale. The bound is the weakest of theirs."""
        if self._alpha_is_free():
            self._declare_has_active()
        presence = self.native.component("has_active")
        parts = scales.slices(*self._extent(), by_presence=presence is not None)
        sign = 1 if self._objective().sense == pyo.maximize else -1
        best, kept, bounds = -math.inf, [], []
        stop: Any = "infeasible"
        for part in parts:
            if part.has_active is not None and presence.fixed and presence.value != part.has_active:
                continue
            outcome = self._solve_slice(part, clock, solver)
            if outcome.stop == "unbounded":
                return outcome
            if outcome.stop != "infeasible":
                stop = "time_limit" if "time_limit" in (stop, outcome.stop) else "solved"
                bounds.append(math.inf if outcome.bound is None else sign * outcome.bound)
            if outcome.has_solution and sign * self._achieved() > best:
                best, kept = sign * self._achieved(), self._snapshot()
        self._restore(kept)
        bound = sign * max(bounds) if math.isfinite(max(bounds, default=math.inf)) else None
        if kept and scaling.is_whole(self._objective()):
            self._best_alpha(clock, solver)
        if self._goal() == "capacity" and (bound is not None or not bounds):
            self._challenge(-1.0 if bound is None else bound)
        return Outcome(stop, bool(kept), bound)

    def _solve_slice(self, part: Slice, clock: Clock, solver: Any) -> Outcome:
        """Solve until an answer is well scaled, and holds when it is computed exactly."""
        m, d = self.native, self.native.definitions
        self._prepare(part)
        with ExitStack() as undo:
            d.excluded = pyo.ConstraintList()
            undo.callback(d.del_component, "excluded")
            undo.callback(setattr, d.scaled["gain_sum"], "bounds", (None, None))
            if part.has_active is not None and not m.has_active.fixed:
                undo.callback(m.has_active.unfix)
                m.has_active.fix(int(part.has_active))

            outcome, recentred = Outcome("time_limit"), 0
            kept: Snapshot = []
            for _ in range(_ROUNDS):
                unit = d.unit["gain_sum"].value
                d.scaled["gain_sum"].bounds = (part.low / unit, part.high / unit)
                latest = self._solve_once(clock, solver)
                if kept and not latest.has_solution:  # The first answer stands, unproven.
                    self._restore(kept)
                    return Outcome(
                        "time_limit" if latest.timed_out else "solved", True, outcome.bound
                    )
                outcome, kept = latest, []
                if not outcome.has_solution:
                    return outcome
                if max(self._counts()) > MAX_ELEMENTS:
                    return Outcome("unbounded")
                if recentred < 3 and not outcome.timed_out and self._doubt(outcome, recentred):
                    self._recentre()
                    recentred += 1
                    kept = [] if self._broken() or self._near_miss() else self._snapshot()
                elif culprits := self._near_miss():
                    d.excluded.add(sum(abs(count - count.value) for count in culprits) >= 1)
                else:
                    return outcome
        raise SolverError(
            "SCIP cannot tell these designs apart at its tolerance. Use enumeration or the MILP."
        )

    def _solve_once(self, clock: Clock, solver: Any) -> Outcome:
        if self._goal() != "capacity":
            return super()._optimise(clock, solver)
        with self._aiming_at(self.native.snr):  # The same optimum, without the logarithm.
            outcome = super()._optimise(clock, solver)
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=float(capacity_of(max(outcome.bound, 0))))

    def _doubt(self, outcome: Outcome, recentred: int) -> bool:
        """Whether to solve again, with the units taken from this answer."""
        if not self._is_centred():
            return True
        proven = judge(self._achieved(), outcome.bound, self._goal()) == "optimal"
        return not recentred and (not proven or bool(self._broken()))

    def _near_miss(self) -> list[Any]:
        """Integers that passed a constraint within the solver's tolerance, but do not meet it."""
        for row in self._rows():
            if scaling.is_whole(row) and not scaling.holds(row):
                return scaling.variables_in(row)
        if self._intact("target") and not self._tx_is_variable():
            wanted = snr_for(self._limit("target", 0))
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

    def _challenge(self, bound: float) -> None:
        """Look for a feasible design above the solver's bound. It can only void an answer."""
        link, budget = self._extent()
        if self._tx_is_variable() or self._pinned():
            return
        most = min(link.most_active(), budget.most_active())
        a = np.unique(np.floor(np.geomspace(1, most + 1, 200)) - 1)
        p = budget.most_passive(a)
        capacity = capacity_of(link.best_snr(a, p))
        rivals = np.flatnonzero(capacity > bound + GAP)
        kept = self._snapshot()
        for index in rivals[:: len(rivals) // 8 + 1]:
            self._restore([(self.native.n_active, a[index]), (self.native.n_passive, p[index])])
            if self.native.component("has_active") is not None:
                self.native.has_active.value = int(a[index] > 0)
            self._hold(Design(*self._counts(), float(link.best_alpha(a[index], p[index]))))
            if self._in_bounds() and not self._broken():
                raise SolverError(
                    f"The solver's proof is wrong: the design {self._counts()} is feasible and "
                    "beats its bound. Try another method."
                )
        self._restore(kept)

    def _in_bounds(self) -> bool:
        variables = self.native.component_data_objects(pyo.Var, descend_into=False)
        return all(
            v.value is not None and scaling.nearest(v, v.value) == v.value for v in variables
        )
