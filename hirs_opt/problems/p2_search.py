"""Solve the MINLP of `p2.py` on SCIP, cell by cell, and doubt each answer until it earns trust."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_variables

from hirs_opt.core.design import GAP, Design
from hirs_opt.core.link import Budget, Link, capacity_of
from hirs_opt.core.receiver import Listener
from hirs_opt.core.result import Receiver
from hirs_opt.core.scenario import Scenario
from hirs_opt.editing import prices
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, SolverError
from hirs_opt.problems import efficiency, p2, p2_cuts, p2_ratios
from hirs_opt.problems.counts import CountRoute
from hirs_opt.solvers import branching, cells, rows
from hirs_opt.solvers.cells import Axis
from hirs_opt.solvers.outcome import Clock, Outcome

_ACTIVE_SHARES = (0, 0.03, 0.2, 0.6, 1)
"""Of the active count's range, for starts. Each goes with the most passive elements, then none."""


class Minlp(CountRoute):
    method = "minlp"

    def __init__(self, s: Scenario, problem: str, target_capacity: float | None = None) -> None:
        form = PyomoForm(p2.statement(s, problem, target_capacity), "scip")
        self._take(form, s, problem, target_capacity)

    def _take(self, form: PyomoForm, s: Scenario, problem: str, target: float | None) -> None:
        super().__init__(form, s, problem, target)
        form.offered |= form.native.definitions.quantities.component_map(pyo.Expression)
        self._listeners: dict[str, Listener] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled no receivers."""
        vars(self).update({"_listeners": {}} | state)

    # Other receivers

    def add_receiver(self, name: str, aligned: object, keys: Mapping[str, Any]) -> Receiver[Any]:
        if name in self._listeners:
            raise InputError("the model has this receiver already. Choose another name.")
        listener, (s, first_hop) = Listener.read(self.scenario, aligned, keys), self.first_hop()
        m = self.form.native
        with self.form.redefining():
            added = p2.add_receiver(m, name, s, listener, first_hop)
        self._listeners[name] = listener
        self.form.offered |= {f"{name}.{key}": part for key, part in vars(added).items()}
        return added

    def first_hop(self) -> tuple[Scenario, Any]:
        """A scenario whose first hop is fixed, and any variable that multiplies that gain."""
        return self.scenario, None

    def receivers(self) -> dict[str, Receiver[float]]:
        return {name: x.figures(self.now(), self.design()) for name, x in self._listeners.items()}

    # The design

    def drivers(self) -> list[Any]:
        """The variables that the link depends on, if an edit has freed P_B."""
        return list(identify_variables(self.form.native.tx_power, include_fixed=False))

    def nominal(self) -> Link:
        """The link at the scenario's own P_B."""
        return Link.of(self.scenario)

    def now(self) -> Scenario:
        watts = pyo.value(self.form.native.tx_power, exception=False)
        return super().now().model_copy(update={} if watts is None else {"tx_power": watts})

    def design(self) -> Design:
        a, p = self.counts()
        return Design(a, p, math.sqrt(self.form.native.gain_sum.value / a) if a else 0.0)

    def settle(self) -> None:
        design = self.design()
        low, high = self.link().alpha_range(float(design.n_active))
        alpha, end = design.alpha, min(low, high, key=lambda end: abs(end - design.alpha))
        if abs(alpha - end) <= (1e-7 if low <= alpha <= high else 1e-4) * min(end, alpha):
            self.hold(replace(design, alpha=float(end)))  # This undoes only a solver's tolerance.
            if not self.form.broken():
                return
        self.hold(design)

    def hold(self, design: Design) -> None:
        """Give every variable of the statement the value that `design` implies."""
        m, link, a = self.form.native, self.nominal(), design.n_active
        p, alpha, d = design.n_passive, design.alpha, m.definitions
        values = [
            *((m.n_active, a), (m.n_passive, p), (m.has_active, int(a > 0))),
            *((m.gain_sum, a * alpha**2), (d.alpha_sum, a * alpha)),
            (d.amplitude, float(link.direct + link.coherent * (a * alpha + link.reflection * p))),
            *((d.nominal_snr, design.snr(link)), (m.snr, design.snr(Link.of(self.now())))),
        ]
        self.form.restore([(variable, value) for variable, value in values if not variable.fixed])
        self._hold_receivers(design)

    def _hold_receivers(self, design: Design) -> None:
        links = (listener.link(self.now()) for listener in self._listeners.values())
        self.form.restore(list(zip(self._receivers_snr(), map(design.snr, links), strict=True)))

    def _receivers_snr(self) -> list[Any]:
        return [self.form.native.definitions.receivers.snr[name] for name in self._listeners]

    def is_allowed(self) -> bool:
        """Whether the values held meet every row and bound, and agree with those that are fixed."""
        m = self.form.native
        variables = list(m.component_data_objects(pyo.Var, descend_into=False))
        definitions = m.definitions.component_data_objects(pyo.Constraint, True, descend_into=False)
        if any(v.fixed for v in variables) and not all(map(rows.holds, definitions)):
            return False
        return all(map(rows.is_in_bounds, variables)) and not self.form.broken()

    # What the search by cells needs to know

    def axes(self) -> list[Axis]:
        m, link = self.form.native, self.nominal()
        return [
            Axis(m.has_active, 1, 1),
            *(Axis(count, 1, 1e6) for count in (m.n_active, m.n_passive)),
            *(Axis(count, 1e6, 1e3) for count in (m.n_active, m.n_passive)),
            *([Axis(m.gain_sum, 1 / link.noise, 1e3)] if link.noise else []),
            Axis(m.gain_sum, 1, 1e6),
            Axis(m.snr, min(link.gain, 1), 1e6),
            *(Axis(variable, 1e-6, 1e6) for variable in self.drivers()),
        ]

    def starts(self) -> list[branching.Start]:
        """Likely counts, where edits are nonlinear. SCIP finds the statement's own designs fast."""
        m = self.form.native
        if all(rows.linear_form(row).nonlinear_expr is None for row in self._edits):
            return []
        return [[(m.n_active, a), (m.n_passive, p)] for p in (1, 0) for a in _ACTIVE_SHARES]

    def _own_rows(self) -> list[Any]:
        """The rows and the objective that are the user's own."""
        form = self.form
        parts = [part for name, part in form.named().items() if not form.intact(name)]
        added = [row for part in parts for row in part.values() if row.active]
        return [*added, form.objective] if form.is_custom() else added

    def sizes_in(self, limits: Any) -> Any:
        """Each variable's typical value in a cell: its greatest, and the SNR of the corners."""
        m, d = self.form.native, self.form.native.definitions

        def ends(variable: Any) -> Any:
            low, high = limits.get(variable) or (variable.value, variable.value)
            return low, high if high < math.inf else max(low, 1)

        sizes = ComponentMap((v, ends(v)[1]) for v in (m.n_active, m.n_passive, m.gain_sum))
        for variable in self.drivers():
            sizes[variable] = variable.value = ends(variable)[1]
        (a, p, gain_sum, *_), link = sizes.values(), Link.of(self.now())
        few = min(max(gain_sum / self.link().alpha_max ** 2, 1), a)
        corners = [(a, 0, gain_sum), (few, p, gain_sum), (few, p, ends(m.gain_sum)[0])]
        snr = max(link.snr(n, passive, math.sqrt(g / max(n, 1))) for n, passive, g in corners)
        least, most = ends(m.snr)
        if least and not any(v is m.snr for v in rows.variables_in(self.form.objective)):
            most = min(most, 100 * least)  # Other objectives tend to stop at the floor.
        noise = math.prod(math.sqrt(1 + link.noise * end) for end in ends(m.gain_sum))
        sizes[m.snr] = float(min(max(snr, least), most))
        sizes[d.alpha_sum] = math.sqrt(a * gain_sum)
        nominal = sizes[m.snr] * self.nominal().gain / (link.gain or 1)
        sizes[d.nominal_snr] = max(nominal, ends(d.nominal_snr)[0])
        sizes[d.amplitude] = min(math.sqrt(sizes[d.nominal_snr] * noise), ends(d.amplitude)[1])
        for name, listener in self._listeners.items():
            (least, most), other = ends(d.receivers.snr[name]), listener.link(self.now())
            snr = max(other.snr(n, passive, math.sqrt(g / max(n, 1))) for n, passive, g in corners)
            sizes[d.receivers.snr[name]] = float(min(max(snr, least), most))
        sizes.update((v, ends(v)[1]) for v in d.cuts.component_data_objects(pyo.Var))
        return sizes

    def off_centre(self, sizes: Any) -> Any:
        """A variable whose value is too far from its size for the solver's proof to count."""
        m = self.form.native
        spans = [(m.snr, 1e2), (m.n_active, 1e3), (m.gain_sum, 1e3)]
        spans += [(snr, 1e3) for snr in self._receivers_snr()]
        for variable, span in (*spans, *((v, 1e2) for v in self.drivers())):
            if variable.value and not 1 / span <= variable.value / (sizes[variable] or 1) <= span:
                return None if variable.fixed else variable
        return None

    def near_miss(self) -> list[Any] | None:
        """Integers that passed a constraint within the solver's tolerance, but do not meet it."""
        for row in self.form.rows():
            if rows.is_whole(row, fixed=True) and not rows.holds(row):
                return rows.variables_in(row)
        if self._wanted and not self.drivers():
            link, m = self.link(), self.form.native
            link = replace(link, alpha_max=min(link.alpha_max, 1e30))
            if link.best_snr(*map(float, self.counts())) < self._wanted:
                return [count for count in (m.n_active, m.n_passive) if not count.fixed]
        return None

    def runs_away(self) -> bool:
        """Whether the design held stays feasible as parts of it grow to 1e60, and keeps gaining.

        Σα² may also shrink, which keeps Σα as it is while the active elements grow.
        """
        m, start, kept = self.form.native, self.design(), self.form.snapshot()
        added = [(v, v.value) for v in self.form.added_variables() if not v.fixed]
        sign, gain_sum = 1 if self.is_maximising() else -1, m.gain_sum.value
        for powers in product((0, 1), (0, 1), (0, 1, 2, -1), (0, 1) if added else (0,)):
            values = []
            for factor in (1e20, 1e40, 1e60):
                starts = start.n_active, start.n_passive, gain_sum
                a, p, g = (max(x, k) * factor**k for x, k in zip(starts, powers, strict=False))
                self.form.restore([(v, value * factor ** powers[3]) for v, value in added])
                self.hold(Design(int(a), int(p), math.sqrt(g / a) if a else 0.0))
                if self.is_allowed():
                    values.append(sign * self.form.objective_value())
                self.form.restore(kept)
            steps = np.diff(values)
            if len(steps) == 2 and steps[1] >= 0.9 * steps[0] > 1e-3 * abs(values[0]):
                return True
        return False

    # Solving

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        m, goal = self.form.native, self.goal()
        self._wanted, self._edits = self.limit("target", 0.0), self._own_rows()
        with self._derived(), ExitStack() as undo:
            undo.enter_context(p2_ratios.divided_by_noise(m, self._edits))
            if self._wanted:  # A hair low, so that no design is lost at the target's very edge.
                undo.enter_context(prices.moved(m.limit["target"], self._wanted * (1 - 3e-8)))
            if goal == "energy_efficiency":
                outcome = efficiency.dinkelbach(self, clock, solver)
            elif goal == "capacity":
                with self.form.aiming_at(m.snr):  # The same optimum, without the logarithm.
                    outcome = branching.search(self, clock, solver, offset=1)
                bound = outcome.bound and float(capacity_of(max(outcome.bound, 0)))
                outcome = replace(outcome, bound=bound)
            else:
                outcome = branching.search(self, clock, solver)
            if outcome.has_solution and rows.variables_in(self.form.objective):
                self._best_alpha(clock, solver)
        if goal == "capacity" and (outcome.bound is not None or outcome.stop == "infeasible"):
            self._challenge(-math.inf if outcome.bound is None else outcome.bound)
        return outcome

    @contextmanager
    def _derived(self) -> Iterator[None]:
        """The cuts that follow from the constraints now in force."""
        m, link = self.form.native, self.link()
        cuts = m.definitions.cuts = pyo.Block(concrete=True)
        try:
            p2_cuts.add_alpha_ranges(m, cuts, link)
            if link.alpha_range(1)[1] == math.inf and (enough := self._saturation()) < math.inf:
                cuts.saturation = pyo.Constraint(expr=m.gain_sum <= enough)
            if self.is_noisy() and not link.full_power:
                p2_cuts.add_noise_shares(m, cuts, self.nominal())
            yield
        finally:
            m.definitions.del_component(cuts)

    def is_noisy(self) -> bool:
        """Whether amplifier noise can swamp the receiver's own."""
        link, most = self.link(), math.inf
        if self.form.intact("budget") and not self.form.is_rewritten("cost"):
            most = max(Budget.of(self.now()).most_active(), 1) * link.alpha_max**2
        return (
            bool(link.noise)
            and link.noise * min(most, math.inf if self.drivers() else link.power) > 1e3
        )

    def _saturation(self) -> float:
        """A Σα² past which no row and no objective can tell designs apart, or infinity.

        Once amplifier noise swamps all else, the SNR is within 1e-9 of its limit.
        """
        m, link = self.form.native, self.nominal()
        used = [
            v for row in (*self.form.rows(), self.form.objective) for v in rows.variables_in(row)
        ]
        d = m.definitions
        rising = m.gain_sum, d.alpha_sum, d.amplitude, *self._receivers_snr()
        edits = sum(v is x for v in used for x in rising) - self.form.intact("alpha_min")
        if edits or m.gain_sum.fixed or m.gain_sum.lb or self.drivers():
            return math.inf
        counts = cells.reach(m)
        a, p = (counts.get(n, (0, n.value or 0))[1] for n in (m.n_active, m.n_passive))
        rest = (p + 1) ** 2 + (link.direct**2 + link.direct_scatter) / link.gain
        swamped = 1e9 / link.noise + 1e19 * rest if link.noise else math.inf
        return float(max(swamped, a * self.scenario.alpha_min**2))

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        with self._derived():
            yield list(self.sizes_in(cells.reach(self.form.native)).items())

    def _best_alpha(self, clock: Clock, solver: Any) -> None:
        """An objective on the counts leaves α open, so solve again for the best one."""
        if not ((self.counts()[0] or self.drivers()) and rows.is_whole(self.form.objective)):
            return
        with ExitStack() as undo, self.form.aiming_at(self.form.native.snr):
            for variable in self.form.native.component_data_objects(pyo.Var):
                if variable.is_integer() and not variable.fixed:
                    undo.callback(variable.unfix)
                    variable.fix()
            kept = self.form.snapshot()
            if not branching.search(self, clock, solver, offset=1).has_solution:
                self.form.restore(kept)

    def _challenge(self, bound: float) -> None:
        """Look for a feasible design above the solver's bound. It can only void an answer."""
        link, budget, kept = self.link(), Budget.of(self.now()), self.form.snapshot()
        if self.drivers() or any(v.fixed for v, _ in kept) or link.alpha_range(1)[1] == math.inf:
            return
        most = min(link.most_active(), budget.most_active())
        a = np.unique(np.floor(np.geomspace(1, most + 1, 200)) - 1)
        p = budget.most_passive(a)
        rivals = np.flatnonzero(capacity_of(link.best_snr(a, p)) > bound + GAP)
        added = [row for row in self._edits if row.ctype is pyo.Constraint]
        for index in rivals[:: len(rivals) // 8 + 1]:
            alpha = float(link.best_alpha(a[index], p[index]))
            self.hold(Design(int(a[index]), int(p[index]), alpha))
            # A row that is met only within the check's tolerance refutes no proof.
            is_exact = all(rows.slack(row)[0] >= 0 for row in added)
            if is_exact and self.is_allowed() and self.near_miss() is None:
                raise SolverError(
                    f"The solver's proof is wrong: the design {self.counts()} is feasible and "
                    "beats its bound. Try another method."
                )
        self.form.restore(kept)
