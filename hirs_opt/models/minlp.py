"""Solve the MINLP of `p2.py` on SCIP, and doubt the answer until it has earned trust."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.design import GAP, Design, judge
from hirs_opt.core.link import MAX_ELEMENTS, capacity_of, snr_for
from hirs_opt.errors import SolverError
from hirs_opt.models import scales
from hirs_opt.models.pyomo_model import Snapshot
from hirs_opt.models.scaled_minlp import ScaledMinlp
from hirs_opt.models.scales import Box, Slice
from hirs_opt.solvers import scaling
from hirs_opt.solvers.outcome import Clock, Outcome

_EXCLUSIONS = 20
_NODES = (2000, 10_000, 500_000, 500_000)
"""The node limits of successive solves. A solve that drags is usually one at a poor scale."""


class Minlp(ScaledMinlp):
    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """Solve each slice at its own scale. The bound is the weakest of theirs."""
        box = self._survey()
        presence = self.native.component("has_active")
        sign = 1 if self._is_maximising() else -1
        best, bounds = -math.inf, []
        kept: Snapshot = []
        stop: Any = "infeasible"
        for part in scales.slices(self._link(), box, by_presence=presence is not None):
            if part.has_active is not None and presence.fixed and presence.value != part.has_active:
                continue
            self._prepare(box, part)
            floor = snr_for(best) if kept and self._goal() == "capacity" else 0.0
            outcome = self._solve_slice(part._replace(least_snr=floor), clock, solver)
            if outcome.stop == "unbounded":
                return outcome
            if outcome.stop != "infeasible":
                stop = outcome.stop if stop in ("infeasible", "solved") else stop
                bounds.append(sign * self._bound(outcome, box, sign))
            if outcome.has_solution and sign * self._achieved() > best:
                best, kept = sign * self._achieved(), self._snapshot()
        self._restore(kept)
        if kept and scaling.is_whole(self._objective()):
            self._best_alpha(clock, solver)
        bound = max(bounds, default=-math.inf)
        if self._goal() == "capacity":
            self._challenge(box, bound)
        return Outcome(stop, bool(kept), sign * bound if math.isfinite(bound) else None)

    def _bound(self, outcome: Outcome, box: Box, sign: int) -> float:
        """The solver's bound; without one, the capacity of the whole box with no added noise."""
        if outcome.bound is not None:
            return outcome.bound
        if self._goal() != "capacity" or self._tx_variables():
            return sign * math.inf
        amplitude_sum = math.sqrt(box.n_active * box.gain_sum) + box.n_passive
        return float(capacity_of(self._link().signal(amplitude_sum, box.gain_sum + box.n_passive)))

    def _solve_slice(self, part: Slice, clock: Clock, solver: Any) -> Outcome:
        """Solve, and cut off each answer that holds only within the solver's tolerance."""
        m, d = self.native, self.native.definitions
        with ExitStack() as undo:
            d.excluded = pyo.ConstraintList()
            undo.callback(d.del_component, "excluded")
            undo.callback(self._confine, Slice())
            if part.has_active is not None and not m.has_active.fixed:
                undo.callback(m.has_active.unfix)
                m.has_active.fix(int(part.has_active))
            for _ in range(_EXCLUSIONS):
                outcome = self._solve_centred(part, clock, solver)
                if not (outcome.has_solution and (culprits := self._near_miss())):
                    return outcome
                d.excluded.add(sum(abs(count - count.value) for count in culprits) >= 1)
        raise SolverError(
            "SCIP cannot tell these designs apart at its tolerance. Use enumeration or the MILP."
        )

    def _solve_centred(self, part: Slice, clock: Clock, solver: Any) -> Outcome:
        """Solve, and take the units from the answer, until an answer is at its own scale."""
        kept: Snapshot = []
        for attempt, self._scip_nodes in enumerate(_NODES):
            self._confine(part)
            outcome = self._solve_once(clock, solver)
            dragging = outcome.stop == "node_limit" and self._scip_nodes < _NODES[-1]
            if not outcome.has_solution:
                if dragging:
                    continue
                break
            if max(self._counts()) > MAX_ELEMENTS * (1 - 1e-6) and not self._intact("budget"):
                return (
                    Outcome("solved", True) if self._any_design_will_do() else Outcome("unbounded")
                )
            if outcome.timed_out or not (dragging or self._doubt(outcome, first=attempt == 0)):
                return outcome
            self._recentre()
            kept = self._snapshot() if attempt == len(_NODES) - 1 or not self._broken() else []
        if not kept:
            return outcome
        self._restore(kept)  # A design from an earlier solve stands, but not its proof.
        return Outcome("time_limit" if outcome.timed_out else "solved", True)

    def _solve_once(self, clock: Clock, solver: Any) -> Outcome:
        if self._goal() != "capacity":
            return super()._optimise(clock, solver)
        with self._aiming_at(self.native.snr):  # The same optimum, without the logarithm.
            outcome = super()._optimise(clock, solver)
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=float(capacity_of(max(outcome.bound, 0))))

    def _doubt(self, outcome: Outcome, *, first: bool) -> bool:
        """Whether to solve again, with the units taken from this answer."""
        if self._any_design_will_do() and not self._broken():
            return False
        if not self._is_centred():
            return True
        proven = judge(self._achieved(), outcome.bound, self._goal()) == "optimal"
        return first and not (proven and pyo.value(self.native.snr) and not self._broken())

    def _near_miss(self) -> list[Any]:
        """Integers that passed a constraint within the solver's tolerance, but do not meet it."""
        for row in self._rows():
            if scaling.is_whole(row) and not scaling.holds(row):
                return scaling.variables_in(row)
        if self._intact("target") and not self._tx_variables():
            wanted = snr_for(self._limit("target", 0))
            if self._link().best_snr(*map(float, self._counts())) < wanted:
                return [self.native.n_active, self.native.n_passive]
        return []

    def _best_alpha(self, clock: Clock, solver: Any) -> None:
        """An objective on the counts leaves α open, so solve again for the best one."""
        if not self._counts()[0] or self._any_design_will_do():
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

    def _challenge(self, box: Box, bound: float) -> None:
        """Look for a feasible design above the solver's bound. It can only void an answer."""
        link, budget = self._link(), self._budget()
        if self._tx_variables() or self._pinned() or self._alpha_is_free():
            return
        most = min(link.most_active(), budget.most_active(), box.n_active)
        a = np.unique(np.floor(np.geomspace(1, most + 1, 200)) - 1)
        p = np.minimum(budget.most_passive(a), np.floor(box.n_passive))
        capacity = capacity_of(link.best_snr(a, p))
        rivals = np.flatnonzero(capacity > bound + GAP)
        kept = self._snapshot()
        for index in rivals[:: len(rivals) // 8 + 1]:
            self.native.n_active.set_value(int(a[index]), skip_validation=True)
            self.native.n_passive.set_value(int(p[index]), skip_validation=True)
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
