"""Solve an edited chain on a general solver, at the scale of the best design that is known."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from hirs_opt.chains import designs
from hirs_opt.chains.designs import Designs
from hirs_opt.chains.route import Routes
from hirs_opt.chains.statement import design_of, hold
from hirs_opt.core.design import GAP
from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.editing.pyomo_form import PyomoForm, held
from hirs_opt.errors import SolverError
from hirs_opt.ndarrays import Floats
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

_SCIP = {"constraints/nonlinear/branching/mixfractional": 0}  # A count is nearly a real number.
_ONLY = np.zeros(1, dtype=int)
_REACH = 1e3
"""How many times larger or smaller than its typical size a variable is still solved well."""
_MOST_ANSWERS = 6
"""Designs that the solver may give, each at another scale, before its proof is given up."""
_COMPLETION_NODES = 1000
"""For the user's own variables beside a fixed design. A failure only sends the model to SCIP."""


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
    with held(v for v in form.native.component_data_objects(pyo.Var) if v not in added):
        solved = form.solve(clock, None, scip_nodes=_COMPLETION_NODES).has_solution
    return solved and accepts(form, design)


def seeds(route: Routes, clock: Clock, most: int) -> list[Designs]:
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
    counts, alpha = design.counts[:, 0], design.alpha[:, 0]
    hold(m, np.maximum(counts, 1), np.where(counts[: len(alpha)] > 0, alpha, 1.0))
    defined = (row.expr.args[0] for row in m.definitions.flow.values())
    found = [(v, v.value) for v in (*m.alpha.values(), *defined)]
    for pair in zip(m.n_active.values(), m.n_passive.values(), strict=True):
        found += [(count, sum(v.value for v in pair)) for count in pair]
    for variable, value in kept:
        variable.set_value(value, skip_validation=True)
    return found


def scales(route: Routes) -> list[Designs]:
    """Designs of every size and gain near those that `route` allows, whatever its rows say."""
    starts = designs.starts(route, _ONLY, MAX_ELEMENTS)
    most = starts.counts[:, starts.snr >= 0].max(initial=0) or MAX_ELEMENTS
    starts = starts.take((starts.counts.max(axis=0) <= 4 * most) & (starts.counts.sum(axis=0) > 0))
    wishes = (np.full_like(starts.alpha, alpha) for alpha in (0, 30, 1e3, np.inf))
    every = designs.joined(*(designs.repair(route, starts.route, starts.counts, w) for w in wishes))
    every = every.take(np.argsort(-every.snr, kind="stable"))
    cells = np.log2(np.r_[every.counts, every.alpha * (every.counts[: len(route)] > 0)] + 1) // 3
    return [every.take([i]) for i in np.sort(np.unique(cells, axis=1, return_index=True)[1])]


class BestDesign:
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

    def ranked(self, some: list[Designs], clock: Clock) -> list[Designs]:
        """`some` by how nearly each meets the rows, and then by the objective.

        The user's own variables have no value yet, so what depends on them does not count.
        """
        form, added = self.form, ComponentSet(self.form.added_variables())

        def is_known(row: Any) -> bool:
            return not any(variable in added for variable in rows.variables_in(row))

        known, weight = list(filter(is_known, form.rows())), self.sign * is_known(form.objective)

        def rank(design: Designs) -> tuple[float, float]:
            if not clock.left:
                return math.inf, 0.0
            hold(form.native, design.counts[:, 0], design.alpha[:, 0])
            return sum(map(_shortfall, known)), weight and -weight * form.objective_value()

        some = sorted(some, key=rank)
        form.restore(self._values)
        return some

    def improve(
        self,
        route: Routes,
        ladder: list[Designs],
        clock: Clock,
        solver: Any,
        nodes: int | None = None,
    ) -> Outcome:
        """Call the solver, and leave the better of its design and this one in the variables.

        A solver misses designs that are far from the scale of its rows. So its bound counts only
        at the scale of the best design, and "infeasible" only at every scale on the `ladder`.
        """
        rungs, tried, answers = iter(ladder), list[Floats](), 0
        scale = self.design or next(rungs, None)
        while scale is not None:
            tried.append(self._place(scale))
            outcome, answer = self._solve(route, scale, clock, solver, nodes)
            answers += answer is not None
            if outcome.stop == "unbounded":
                return outcome
            if self.design is not None:
                is_near = _is_near(self._place(self.design), tried[-1])
                if is_near and _is_near(self._place(answer or self.design), tried[-1]):
                    return self._checked(outcome)
                if is_near or outcome.timed_out or answers >= _MOST_ANSWERS:
                    return Outcome(outcome.stop, has_solution=True)
                scale = self.design
            elif outcome.stop != "infeasible" and (answer is None or outcome.timed_out):
                return Outcome(outcome.stop)
            elif answers >= _MOST_ANSWERS:
                break
            else:
                far = (r for r in rungs if not _is_near(self._place(r), np.array(tried)))
                scale = answer or next(far, None)
        if answers:
            raise SolverError(
                "The solver's designs break a constraint when they are computed again, and none is "
                "ruled out. Leave your constraints a little more room, or try another solver."
            )
        return Outcome("infeasible")

    def _place(self, design: Designs) -> Floats:
        return np.log([max(size, 1e-300) for _, size in sizes(self.form.native, design)])

    def _solve(
        self, route: Routes, scale: Designs, clock: Clock, solver: Any, nodes: int | None
    ) -> tuple[Outcome, Designs | None]:
        """One call. The solver's design is offered, and returned even if the model refuses it."""
        form, known = self.form, self.design is not None
        # A solver's gap is relative, and that of a capacity is not.
        gap = max(self.gap / max(abs(self.score) if known else 100, 1), 1e-8)
        typical = sizes(form.native, scale)
        outcome = form.solve(
            clock, solver, typical, gap=gap, scip_nodes=nodes, scip_options=_SCIP, warm_start=known
        )
        solved, near = form.snapshot(), None
        if outcome.has_solution:
            counts, alpha = (part[:, None] for part in design_of(form.native))
            near = designs.repair(route, _ONLY, counts, alpha)
            for design in (near, near._replace(alpha=alpha)):  # The first is free of its tolerance.
                form.restore(solved)
                self.offer(design)
        form.restore(self._values)
        return outcome, near

    def _checked(self, outcome: Outcome) -> Outcome:
        bound = -math.inf if outcome.stop == "infeasible" else math.inf
        if outcome.bound is not None:
            bound = self.sign * outcome.bound
        if bound < self.score - GAP * max(abs(self.score), 1):
            raise SolverError(
                "The solver's proof is wrong: a design that is known beats its bound."
            )
        return replace(outcome, has_solution=True)


def _shortfall(row: Any) -> float:
    """By how much `row` is broken, as a share of the size of its terms."""
    if rows.holds(row):
        return 0.0
    room, size = rows.slack(row)[0], rows.magnitude(rows.sides(row)[1])
    return -room / (size - room) if math.isfinite(room) else 1.0


def _is_near(place: Floats, others: Floats) -> bool:
    """Whether each size at `place` is within `_REACH` of that at one of the `others`."""
    return bool((np.abs(place - others).max(axis=-1) <= math.log(_REACH)).any())
