"""Solve P2 and P4 by the MILP of `milp.py` on HiGHS, at rising levels of SNR."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from hirs_opt.core.design import Design
from hirs_opt.core.link import MAX_ELEMENTS, Link, capacity_of
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing import diagnosis
from hirs_opt.editing.latex.symbols import MILP_FULL_POWER, MILP_ROWS
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, SolverError
from hirs_opt.problems import milp
from hirs_opt.problems.counts import CountRoute
from hirs_opt.solvers import cells, rows
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_CANDIDATES = 100_000
_STEP = 1 + 1e-7
"""Each level is this much above the SNR reached, which is the gap that the last one proves."""
_ENDLESS_ALPHA = 1e40
_USE_MINLP = 'Use the MINLP: method="minlp".'

Span = tuple[float, float]


class Milp(CountRoute):
    method = "milp"
    missing: tuple[str, ...] = ("gain_sum", "amplification_power", "tx_power", "snr", "capacity")
    missing += ("alpha_sum", "signal_power", "noise_power")
    why_missing = f"The MILP has no {{}}, which is not linear in the counts. {_USE_MINLP}"

    def __init__(self, s: Scenario, problem: str, target_capacity: float | None = None) -> None:
        form = PyomoForm(milp.statement(s, problem, target_capacity), "highs")
        super().__init__(form, s, problem, target_capacity)
        self.latex_rows = MILP_ROWS | (MILP_FULL_POWER if problem == "p4" else {})

    def admit(self, name: str) -> None:
        for row in self.form.named()[name].values():
            self._check_linear(name, row)

    def check(self) -> None:
        super().check()
        if self.goal() != "capacity":
            self._check_linear("objective", self.form.objective)

    def _check_linear(self, name: str, row: Any) -> None:
        capacity = self.form.native.definitions.capacity
        on_capacity = any(variable is capacity for variable in rows.variables_in(row))
        if on_capacity or rows.linear_form(row).nonlinear_expr is not None:
            raise InputError(
                f"The MILP cannot honour {name!r}: it is not linear in counts. {_USE_MINLP}"
            )

    def link(self) -> Link:
        """With no limit on α, it stops where amplifier noise leaves under 1e-9 to gain."""
        link = super().link()
        if link.alpha_range(1)[1] < math.inf:
            return link
        enough = math.sqrt(1e9 / link.noise) if link.noise else _ENDLESS_ALPHA
        return replace(link, alpha_max=max(enough, link.alpha_min))

    def design(self) -> Design:
        a, p = self.counts()
        return Design(a, p, float(self.link().best_alpha(float(a), float(p))))

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        with ExitStack() as undo:
            outcome, active, most_passive = self._ranges(clock, solver, undo)
            if outcome.stop != "solved":
                return outcome
            floor = self.limit("target", 0.0)
            if self.goal() == "capacity":
                return self._climb(clock, solver, floor, active, most_passive)
            if not rows.variables_in(self.form.objective) and active[1] - active[0] > 2000:
                first = active[0], active[0] + 2000  # Any design will do, so try a few counts.
                outcome = self._at_level(clock, solver, floor, first, most_passive)
                if outcome.has_solution:
                    return outcome
            return self._at_level(clock, solver, floor, active, most_passive)

    def _solve(self, clock: Clock, solver: Any, largest: float) -> Outcome:
        """Keep rounding errors under HiGHS's tolerance, or it calls a feasible model infeasible."""
        tolerance = max(1e-14 * min(largest, MAX_ELEMENTS), 1e-9)
        options = {"presolve": "off", "mip_feasibility_tolerance": tolerance}  # Off is quicker.
        return self.form.solve(clock, solver, highs_options=options)

    def _ranges(self, clock: Clock, solver: Any, undo: ExitStack) -> tuple[Outcome, Span, float]:
        """The active counts, and the most passive elements, that the rows in force allow."""
        m, link, most = self.form.native, self.link(), []
        fed = link.most_active() if link.alpha_min or link.full_power else math.inf
        if fed < math.inf:  # The table alone would hold this, and the ranges are found without it.
            name = unique_component_name(m.definitions, "fed")  # Solves can nest.
            m.definitions.add_component(name, pyo.Constraint(expr=m.n_active <= float(fed)))
            undo.callback(m.definitions.del_component, name)
        with self.form.aiming_at(m.n_active + m.n_passive):
            limits = cells.reach(m)
        ends = [limits.get(n, (n.value, n.value)) for n in (m.n_active, m.n_passive)]
        for count, (_, high) in zip((m.n_active, m.n_passive), ends, strict=True):
            if high <= MAX_ELEMENTS:
                undo.callback(count.setub, count.upper)
                count.setub(rows.nearest(count, high))
            with self.form.aiming_at(count):
                outcome = self._solve(clock, solver, high)
            if outcome.stop not in ("solved", "unbounded"):
                return Outcome(outcome.stop), (0, 0), 0
            proven = math.inf if outcome.bound is None else math.floor(outcome.bound + 0.5)
            most.append(min(proven, high))
        return Outcome("solved"), (ends[0][0], most[0]), most[1]

    @contextmanager
    def _table(self, level: float, active: Span, most_passive: float) -> Iterator[Any]:
        """Add the table for `level`, and yield how far a design is past it; None if none is."""
        if (size := active[1] - active[0] + 1) > MAX_CANDIDATES:
            raise InputError(
                f"The MILP needs {size:,.0f} binaries, and takes {MAX_CANDIDATES:,} at most. "
                f"{_USE_MINLP}"
            )
        m, a = self.form.native, np.arange(int(active[0]), int(active[1]) + 1)
        shortfall = self.link().shortfall(a.astype(float), level)
        a, shortfall = a[shortfall <= most_passive], shortfall[shortfall <= most_passive]
        if np.any(shortfall > MAX_ELEMENTS):
            raise InputError(f"The MILP takes at most 1e9 elements. {_USE_MINLP}")
        if not len(a):
            yield None
            return
        need = np.maximum(np.ceil(shortfall), 0).tolist()
        z = milp.add_table(m, dict(zip(a.tolist(), need, strict=True)))
        guide: Any = np.round(np.maximum(shortfall, -1e9), 3).tolist()
        try:
            yield m.n_passive - sum(g * z[n] for n, g in zip(z, guide, strict=True))
        finally:
            m.definitions.del_component("table")

    def _at_level(self, clock: Clock, solver: Any, level: float, *ranges: Any) -> Outcome:
        with self._table(level, *ranges) as surplus:
            return (
                Outcome("infeasible") if surplus is None else self._solve(clock, solver, ranges[1])
            )

    def _climb(
        self, clock: Clock, solver: Any, level: float, active: Span, most_passive: float
    ) -> Outcome:
        """Raise the level past each design found, until no design reaches it."""
        link, best = self.link(), []
        if most_passive == math.inf and (link.coherent or active[1] < math.inf):
            # Passive elements can grow without end, and the SNR with them.
            with self.form.aiming_at(0):
                outcome = self.optimise(clock, solver)
            return Outcome("unbounded" if outcome.has_solution else outcome.stop)
        while True:
            with self._table(level, active, most_passive) as surplus:
                if surplus is None:
                    break
                with self.form.aiming_at(surplus):
                    outcome = self._solve(clock, solver, most_passive)
            if outcome.has_solution:
                reached, best = self.design().snr(link), self.form.snapshot()
                if reached < level / (1 + 1e-9):
                    raise SolverError(f"HiGHS gave a design below the level asked. {_USE_MINLP}")
                if self.counts()[0] and link.alpha_max == _ENDLESS_ALPHA:
                    return Outcome("unbounded")
                level = max(reached, link.gain * 1e-9) * _STEP
            if outcome.stop == "infeasible":
                break
            if outcome.stop != "solved":
                self.form.restore(best)
                ceiling = link.best_snr(np.arange(active[1] + 1.0), most_passive).max()
                return replace(outcome, has_solution=bool(best), bound=float(capacity_of(ceiling)))
        self.form.restore(best)
        return Outcome("solved", True, float(capacity_of(level))) if best else Outcome("infeasible")

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        if self.goal() == "capacity":
            raise InputError(
                "The MILP finds the best capacity by many solves, so no one file holds it. Give a "
                "target capacity for the least-cost MILP, or export the MINLP as .nl or .gms."
            )
        with ExitStack() as undo:
            outcome, active, most_passive = self._ranges(Clock(), None, undo)
            table = self._table(self.limit("target", 0.0), active, most_passive)
            if outcome.stop == "solved" and undo.enter_context(table) is not None:
                yield []
                return
        raise diagnosis.conflict(self, Clock(), None)
