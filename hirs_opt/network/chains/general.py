"""Solve an edited chain on a general solver, at the scale of the best design that is known."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from hirs_opt.core.design import GAP
from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import SolverError
from hirs_opt.network.chains import designs
from hirs_opt.network.chains.designs import Designs
from hirs_opt.network.chains.route import Route
from hirs_opt.network.chains.statement import design_of, hold
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

_SCIP = {"constraints/nonlinear/branching/mixfractional": 0}  # A count is nearly a real number.
_ONLY = np.zeros(1, dtype=int)


def accepts(form: PyomoForm, design: Designs) -> bool:
    """Hold a single design in the variables, and say whether it meets every row and bound."""
    hold(form.native, design.counts[:, 0], design.alpha[:, 0])
    for variable in form.added_variables():
        if not variable.fixed:
            variable.set_value(rows.nearest(variable, variable.value or 0))
    variables = form.native.component_data_objects(pyo.Var, descend_into=False)
    return all(map(rows.is_in_bounds, variables)) and not form.broken()


def completes(form: PyomoForm, design: Designs, clock: Clock) -> bool:
    """As `accepts`, with SCIP choosing the variables that the user has added."""
    if (accepted := accepts(form, design)) or not form.added_variables():
        return accepted
    added = ComponentSet(form.added_variables())
    with ExitStack() as undo:
        for variable in form.native.component_data_objects(pyo.Var):
            if not (variable.fixed or variable in added):
                variable.fix(variable.value or 0)
                undo.callback(variable.unfix)
        solved = form.solve(clock, None).has_solution
    return solved and accepts(form, design)


def seeds(route: Route, clock: Clock, most: int) -> list[Designs]:
    """Strong designs within the limits of `route`: the strongest, and then ever cheaper ones."""
    starts, found, budget = designs.starts(route, _ONLY, MAX_ELEMENTS), list[Designs](), math.inf
    while len(found) < most and (within := starts.cost <= budget).any():
        start = starts.take([np.where(within, starts.snr, -2).argmax()])
        found.append(designs.climbed(route, start, budget, clock))
        budget = 0.8 * min(budget, found[-1].cost[0])
    return found


def sizes(m: Any, design: Designs) -> list[tuple[Any, float]]:
    """Each variable's value near `design`, and a surface's size for both of its counts."""
    kept = [(v, v.value) for v in m.component_data_objects(pyo.Var)]
    hold(m, np.maximum(design.counts[:, 0], 1), design.alpha[:, 0])
    defined = (row.expr.args[0] for row in m.definitions.flow.values())
    found = [(v, v.value) for v in (*m.alpha.values(), *defined)]
    for counts in zip(m.n_active.values(), m.n_passive.values(), strict=True):
        found += [(count, sum(v.value for v in counts)) for count in counts]
    for variable, value in kept:
        variable.set_value(value, skip_validation=True)
    return found


class Incumbent:
    """The best of the designs offered that the model accepts."""

    def __init__(self, form: PyomoForm, gap: float | None) -> None:
        self.form, self.gap, self.sign = form, gap or 0.0, 1 if form.is_maximising() else -1
        self.design: Designs | None = None
        self.score, self._values = -math.inf, form.snapshot()

    def offer(self, design: Designs | None) -> None:
        """Keep `design` if it is better, and leave the best in the variables."""
        allowed = design is not None and accepts(self.form, design)
        if allowed and self.sign * self.form.objective_value() > self.score:
            self.design, self.score = design, self.sign * self.form.objective_value()
            self._values = self.form.snapshot()
        self.form.restore(self._values)

    def improve(self, route: Route, scale: Designs, clock: Clock, solver: Any) -> Outcome:
        """Call the solver, and leave the better of its design and this one in the variables."""
        form, known = self.form, self.design is not None
        typical = sizes(form.native, self.design or scale)
        # A solver's gap is relative, and that of a capacity is not.
        gap = max(self.gap / max(abs(self.score) if known else 100, 1), 1e-8)
        outcome = form.solve(clock, solver, typical, gap=gap, scip_options=_SCIP, warm_start=known)
        solved = form.snapshot()
        if outcome.has_solution:
            counts, alpha = (part[:, None] for part in design_of(form.native))
            near = designs.settle(route, _ONLY, counts, alpha)
            for design in (near, near._replace(alpha=alpha)):  # The first is free of its tolerance.
                form.restore(solved)
                self.offer(design)
        if self.design is None:
            form.restore(solved)
            return outcome
        form.restore(self._values)
        bound = -math.inf if outcome.stop == "infeasible" else math.inf
        if outcome.bound is not None:
            bound = self.sign * outcome.bound
        if bound < self.score - GAP * max(abs(self.score), 1):
            raise SolverError(
                "The solver's proof is wrong: a design that is known beats its bound."
            )
        return replace(outcome, has_solution=outcome.stop != "unbounded")
