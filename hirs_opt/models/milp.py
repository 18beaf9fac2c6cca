"""P2 and P4 as a sequence of MILPs on HiGHS. See `formulations/milp.md`.

One binary picks the active count, and the passive count stays a free integer, so that linear
constraints on the counts are exact. A table of `need` says what reaches each level of SNR.
"""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from hirs_opt.core.design import Design
from hirs_opt.core.link import MAX_ELEMENTS, capacity_of, snr_for
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, SolverError
from hirs_opt.models.counts import CountModel, counts
from hirs_opt.solvers import scaling
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_CANDIDATES = 100_000
_STEP = 1 + 1e-7
"""Each level is this much above the SNR reached, which is the gap that the last one proves."""

_USE_MINLP = 'Use the MINLP: method="minlp".'


def milp(s: Scenario, problem: str, target: float | None) -> Any:
    m = counts(s, problem, target)
    # These act through the table, so their rows only say whether they are in force.
    through_table = ["power", *(["alpha_min", "alpha_max"] if problem == "p2" else [])]
    for name in through_table if target is None else [*through_table, "target"]:
        m.add_component(name, pyo.Constraint(expr=m.limit[name] >= 0))

    m.definitions.capacity = pyo.Var()  # Stands for the level search, and is in no row.
    m.capacity = pyo.Expression(expr=m.definitions.capacity)
    if target is None:
        m.objective = pyo.Objective(expr=m.capacity, sense=pyo.maximize)
    else:
        m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    return m


def add_table(m: Any, candidates: list[int], need: list[float]) -> Any:
    """The rows for one level, in place of those from before."""
    m.definitions.del_component("table")
    t = m.definitions.table = pyo.Block()
    z = t.choose = pyo.Var(candidates, domain=pyo.Binary)
    t.one_count = pyo.Constraint(expr=sum(z.values()) == 1)
    t.count = pyo.Constraint(expr=m.n_active == sum(a * z[a] for a in candidates))
    needed = sum(p * z[a] for a, p in zip(candidates, need, strict=True))
    t.level = pyo.Constraint(expr=m.n_passive >= needed)
    if m.component("has_active") is not None:
        t.any_active = pyo.Constraint(expr=m.has_active == sum(z[a] for a in candidates if a))
    return z


class Milp(CountModel):
    _solver, _method = "highs", "milp"

    def __init__(self, s: Scenario, problem: str = "p2", target: float | None = None) -> None:
        super().__init__(milp(s, problem, target), s, problem)

    def __getattr__(self, name: str) -> Any:
        if name in ("gain_sum", "amplification_power", "tx_power", "snr"):
            raise InputError(
                f"The MILP has no {name}, which is not linear in the counts. {_USE_MINLP}"
            )
        return super().__getattr__(name)

    def _add(self, name: str, rows: list[Any]) -> None:
        super()._add(name, rows)
        try:
            self._check_linear(name, self._named()[name].values())
        except InputError:
            self._drop(name)
            raise

    def _check_edits(self) -> None:
        super()._check_edits()
        for name, part in self._named().items():
            self._check_linear(name, part.values())
        if self._goal() != "capacity":
            self._check_linear("objective", [self._objective()])

    def _check_linear(self, name: str, rows: Any) -> None:
        for row in rows:
            used = identify_variables(scaling.sides(row)[1])
            on_capacity = any(variable is self.native.definitions.capacity for variable in used)
            if on_capacity or scaling.linear_form(row).nonlinear_expr is not None:
                raise InputError(
                    f"The MILP cannot honour {name!r}: it is not linear in counts. {_USE_MINLP}"
                )

    def _design(self) -> Design:
        a, p = self._counts()
        return Design(a, p, float(self._link().best_alpha(float(a), float(p))))

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """Keep rounding errors under HiGHS's tolerance, or it calls a feasible model infeasible."""
        both = [self.native.n_active, self.native.n_passive]
        most = [
            min(max(x, 0), MAX_ELEMENTS) + 1 for x in scaling.implied_maxima(self._rows(), both)
        ]
        tolerance = max(1e-14 * max(most), 1e-9)
        # Presolve slows a one-hot model.
        self._highs_options = {"presolve": "off", "mip_feasibility_tolerance": tolerance}
        with ExitStack() as undo:
            for count, limit in zip(both, most, strict=True):
                undo.callback(count.setub, count.ub)
                count.setub(scaling.nearest(count, int(limit)))
            return self._search(clock, solver)

    def _search(self, clock: Clock, solver: Any) -> Outcome:
        outcome, candidates, most_passive = self._ranges(clock, solver)
        if outcome.stop != "solved":
            return outcome
        floor = float(snr_for(self._limit("target", 0.0)))
        if self._goal() == "capacity":
            if most_passive > MAX_ELEMENTS:
                return Outcome("unbounded")
            return self._climb(clock, solver, floor, candidates, most_passive)
        if self._any_design_will_do() and len(candidates) > 2000:
            outcome = self._at_level(clock, solver, floor, candidates[:2000], most_passive)
            if outcome.has_solution:
                return outcome
        return self._at_level(clock, solver, floor, candidates, most_passive)

    def _ranges(self, clock: Clock, solver: Any) -> tuple[Outcome, range, int]:
        """The active counts, and the most passive elements, that the rows in force allow."""
        m, most = self.native, []
        m.definitions.del_component("table")
        m.definitions.used = pyo.Var(bounds=(0, 0))  # So that fixed counts leave a model to solve.
        try:
            for count in (m.n_active, m.n_passive):
                with self._aiming_at(count + m.definitions.used):
                    outcome = super()._optimise(clock, solver)
                if outcome.stop != "solved":
                    return Outcome(outcome.stop), range(0), 0
                most.append(int(max(count.value, (outcome.bound or 0) + 0.5)))
        finally:
            m.definitions.del_component("used")
        return outcome, range(int(min(most[0], self._link().most_active())) + 1), most[1]

    def _table(self, level: float, candidates: range, most_passive: int) -> Any:
        """Add the table for `level`, and return how far a design is past it; None if none is."""
        if len(candidates) > MAX_CANDIDATES:
            raise InputError(
                f"The MILP needs {len(candidates):,} binaries, and takes {MAX_CANDIDATES:,} at "
                f"most. {_USE_MINLP}"
            )
        a = np.array(candidates)
        shortfall = self._link().shortfall(a.astype(float), level)
        a, shortfall = a[shortfall <= most_passive], shortfall[shortfall <= most_passive]
        if not len(a):
            return None
        z = add_table(self.native, a.tolist(), np.maximum(np.ceil(shortfall), 0).tolist())
        guide: Any = np.round(np.maximum(shortfall, -1e9), 3).tolist()
        return self.native.n_passive - sum(g * z[n] for n, g in zip(z, guide, strict=True))

    def _at_level(self, clock: Clock, solver: Any, *table: Any) -> Outcome:
        if self._table(*table) is None:
            return Outcome("infeasible")
        return super()._optimise(clock, solver)

    def _climb(
        self, clock: Clock, solver: Any, level: float, candidates: range, most_passive: int
    ) -> Outcome:
        """Raise the level past each design found, until no design reaches it."""
        link, best = self._link(), None
        while (surplus := self._table(level, candidates, most_passive)) is not None:
            with self._aiming_at(surplus):
                outcome = super()._optimise(clock, solver)
            if outcome.has_solution:
                reached = self._design().snr(link)
                if reached < level / (1 + 1e-9):
                    raise SolverError(f"HiGHS gave a design below the level asked. {_USE_MINLP}")
                best = self._snapshot()
                level = max(reached, link.gain * 1e-9) * _STEP
            if outcome.stop == "infeasible":
                break
            if outcome.stop != "solved":
                self._restore(best or [])
                ceiling = link.best_snr(np.array(candidates, dtype=float), most_passive).max()
                return replace(outcome, has_solution=bool(best), bound=float(capacity_of(ceiling)))
        if best is None:
            return Outcome("infeasible")
        self._restore(best)
        return Outcome("solved", True, float(capacity_of(level)))

    def _contents(self) -> tuple[list[str], list[str], str]:
        variables, quantities, objective = super()._contents()
        return variables, [name for name in quantities if name != "capacity"], objective

    def _prepare_export(self) -> None:
        if self._goal() == "capacity":
            raise InputError(
                "The MILP finds the best capacity by many solves, so no one file holds it. Give a "
                "target capacity for the least-cost MILP, or export the MINLP as .nl or .gms."
            )
        outcome, candidates, most_passive = self._ranges(Clock(), None)
        level = float(snr_for(self._limit("target", 0.0)))
        if outcome.stop != "solved" or self._table(level, candidates, most_passive) is None:
            raise self._infeasible(Clock(), None)
