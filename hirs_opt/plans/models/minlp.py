"""Solve the network's MINLP on SCIP, and repair its answer into a plan that meets every limit.

`statement.py` has the rows, `big_m.py` the bounds, and `formulations/network.md` the reasons.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.design import TOLERANCE
from hirs_opt.core.link import capacity_of, given, snr_for
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats
from hirs_opt.network.feed_choice import choose, rank_in
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import least_gain
from hirs_opt.network.visibility import Pairs
from hirs_opt.plans.check import Layout, audit, spending_limit
from hirs_opt.plans.models import big_m, feeds, statement
from hirs_opt.plans.models.assignment import AssignmentModel
from hirs_opt.plans.models.model import set_values, values_of
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import POWER
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_PAIRS = 5000
"""Each brings seven variables and a nonconvex row. SCIP proves far fewer than this."""
_MARGIN = 2e-7
"""Relative, and well above what SCIP's tolerance adds up to along a slot's rows."""
_BOUND_ROUNDING = 1e-12
"""Relative room above a variable's upper bound, so that rounding cuts off no plan."""
_GAP_PER_BIT = 0.3
"""A relative gap in √SNR that is under 1 bit/s/Hz: log2(1 + x²) rises by less than 2.9·dx/x."""
_LARGER_BUDGETS = (10, 1e3)
"""Factors that stand in for no budget at all, which would leave the variables unbounded."""


def solve(network: Network, clock: Clock, gap: float | None) -> tuple[Layout | None, Outcome]:
    """Solve an unedited network."""
    model = Minlp(network, listed=network.pairs.choices)
    model.stop_within(gap)
    outcome = model.attempt(clock, None)
    return model._layout if outcome.has_solution else None, outcome


class Minlp(AssignmentModel):
    _method = "minlp"

    def __init__(
        self, network: Network, *, delegates: bool = False, listed: Pairs | None = None
    ) -> None:
        """Unless some feeds are `listed` it has them all, as an edit may make any the best."""
        if len(network.pairs) > MAX_PAIRS:
            raise InputError(
                f"The MINLP takes at most {MAX_PAIRS:,} visible pairs, not {len(network.pairs):,}. "
                "Use the method columns, or set a max_range."
            )
        listed = network.pairs.every_feed if listed is None else listed
        form = PyomoForm(statement.statement(network, listed), "scip")
        super().__init__(form, network, "MINLP", statement.MEANINGS, delegates=delegates)
        if any(site.scenario.reflection_loss for site in network.sites):
            self.latex_remarks = ["Amplitude gains are in units of a passive element's."]

    # Solving

    def _by_solver(self, clock: Clock, solver: Any) -> Outcome:
        """Counts that meet a limit only within the solver's tolerance are no plan. A solve with a
        margin gives one, and the bound stays that of the first."""
        with self.as_one_model():
            outcome = self._optimise(clock, solver)
            if not outcome.has_solution or not (margins := self._margins()):
                return outcome
            kept = self.form.snapshot(), self._layout
            with self._extra_rows("margin", margins):
                safe = self._optimise(clock, solver)
        if not safe.has_solution:
            self._return_to(kept)
        return replace(outcome, stop="time_limit") if safe.timed_out else outcome

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        """Bound each variable by what the budget buys, and tie it to its binary by that bound."""
        m = self.form.native
        most = big_m.upper_bounds(m, self.network)
        derived = big_m.signal_cuts(m, self.network, most)
        derived += [variable <= most[variable] * on for variable, on in statement.switches(m)]
        with self._extra_rows("in_slot", derived), ExitStack() as undo:
            for variable, limit in most.items():
                if not variable.fixed and (variable.lb or 0) <= limit:
                    undo.callback(variable.setub, variable.upper)
                    variable.setub(rows.nearest(variable, limit * (1 + _BOUND_ROUNDING)))
            yield self.sizes()

    def implied_rows(self) -> list[Any]:
        return [variable * (1 - on) == 0 for variable, on in statement.switches(self.form.native)]

    def sizes(self) -> list[tuple[Any, Any]]:
        return big_m.typical_sizes(self.form.native, self.network)

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        """The least capacity has the same optimum as the least √SNR, which needs no logarithm."""
        m = self.form.native
        if self.form.is_custom() or self.form.objective.expr is not m.min_capacity:
            return super()._by_solver(clock, solver)
        with self.form.aiming_at(m.definitions.least):
            outcome = super()._by_solver(clock, solver)
        if outcome.has_solution:
            self.settle()  # Only under the statement's own objective does this close idle sites.
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=float(capacity_of(outcome.bound**2)))

    def _solver_gap(self) -> float:
        if self.form.objective.expr is self.form.native.definitions.least:
            return _GAP_PER_BIT * (self._gap or 0)
        return super()._solver_gap()

    def _margins(self) -> list[Any]:
        """Stricter rows for the kinds of limit that the solution passes."""
        m, network, figures = self.form.native, self.network, audit(self.network, self._layout)
        found = []
        if self._target is not None and (figures.capacity < self._target - TOLERANCE).any():
            level, root = math.sqrt(snr_for(self._target)) * (1 + _MARGIN), m.definitions.user_root
            found += [root[j] >= level * m.served[j] for j in m.users]
        limits = [site.scenario.budget for site in network.sites]
        spending = [(m.cost, figures.total_cost, network.budget)]
        spending += zip(m.site_cost.values(), figures.cost, limits, strict=True)
        if self.form.intact("budget") and any(x > spending_limit(most) for _, x, most in spending):
            found += [cost <= most * (1 - _MARGIN) for cost, _, most in spending]
        return found

    @property
    def _target(self) -> float | None:
        return self.network.target_capacity if self.network.needs_target else None

    @contextmanager
    def _extra_rows(self, name: str, new: Iterable[Any]) -> Iterator[None]:
        block, extra = self.form.native.definitions, pyo.ConstraintList()
        block.add_component(name, extra)
        try:
            for row in new:
                extra.add(row)
            yield
        finally:
            block.del_component(extra)

    # Repairing the solver's answer

    def settle(self) -> None:
        """Also move each site to the strongest feed that does as well on the same watts."""
        super().settle()
        m, sign = self.form.native, 1 if self.form.is_maximising() else -1
        for site, own in feeds.binaries(m).items():
            for rank in range(rank_in(own)):
                kept, watts = (self.form.snapshot(), self._layout), pyo.value(m.power[site])
                before, peak = sign * self.form.objective_value(), m.definitions.peak[site]
                choose(own, rank)
                peak.set_value(peak.value * watts / (pyo.value(m.power[site]) or 1), True)
                self._hold()
                is_worse = sign * self.form.objective_value() < before or self.form.broken()
                if not (is_worse or audit(self.network, self._layout).violations):
                    break
                self._return_to(kept)

    def _hold(self) -> None:
        """Keep the solver's counts, assignment and powers, and give each slot its best α."""
        m, d = self.form.native, self.form.native.definitions
        pairs = self.network.pairs.fed_by(feeds.held(m, self.network))
        built, a, p = (values_of(part) for part in (m.open, m.n_active, m.n_passive))
        gain_sum = self._repaired_powers(pairs, a, p) / pairs.incident
        if self.form.intact("pool") and not rows.holds(m.pool):  # By the solver's tolerance.
            set_values(d.peak, gain_sum)
        link = replace(pairs.link, power=gain_sum[pairs.site])
        counts = a[pairs.site], p[pairs.site]
        alphas = link.best_alpha(*counts)
        set_values(d.root_snr, np.sqrt(link.snr(*counts, alphas)) * values_of(m.serve))
        d.least.set_value(float(values_of(d.user_root).min()), skip_validation=True)

        alpha, slots = np.full(len(m.users), np.nan), self._slots()
        alpha[pairs.user[slots]] = alphas[slots]
        self._layout = Layout(built > 0.5, a, p, self._site_of_users(), alpha, pairs.rank)

    def _repaired_powers(self, pairs: Pairs, a: Floats, p: Floats) -> Floats:
        """Each site's watts, with the solver's tolerance undone.

        A site gets what α_min and the target need. What the solver gave it beyond that is cut to
        the site's limits, and then scaled to fit the pool.
        """
        spec = pairs.spec
        is_idle = ~np.isin(np.arange(len(a)), pairs.site[self._slots()])
        a = np.where(pairs.existing & is_idle, 0.0, a)
        each = np.minimum(spec.max_element_power, spec.amplification_power)
        most = np.minimum(spec.amplification_power, a * each)
        pool = self.network.total_amplification_power if self.form.intact("pool") else None
        pool = given(pool, np.inf)

        least = a * spec.alpha_min**2 * pairs.incident
        needed = np.maximum(np.minimum(self._powers_for_target(pairs, a, p), most), least)
        least = needed if needed.sum() <= pool else least
        spare = np.maximum(np.minimum(values_of(self.form.native.power), most) - least, 0)
        if spare.any():
            spare *= np.clip((pool - least.sum()) / spare.sum(), 0, 1)
        return least + spare

    def _powers_for_target(self, pairs: Pairs, a: Floats, p: Floats) -> Floats:
        """The watts with which each site brings all of its users to the target, if there is one."""
        slots, gain_sum = self._slots(), np.zeros(len(a))
        if self._target is not None:
            site = pairs.site[slots]
            each = least_gain(pairs.link.take(slots), a[site], p[site], snr_for(self._target))
            np.maximum.at(gain_sum, site, each)
        return gain_sum * pairs.incident

    def _choices_at(self, site: str) -> list[Any]:
        m = self.form.native
        parts = m.open, m.n_active, m.n_passive, m.definitions.peak, m.component("has_active") or {}
        return [part[site] for part in parts if site in part]

    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        super()._load(layout, incumbent)
        m = self.form.native
        set_values(m.n_active, layout.n_active)
        set_values(m.n_passive, layout.n_passive)
        feeds.hold(m, self.network, layout.rank)
        incident = layout.pairs(self.network).incident
        set_values(m.definitions.peak, incumbent.amounts()[POWER] / incident)
        for site, supplied in (m.component("has_active") or {}).items():
            supplied.set_value(int(m.n_active[site].value > 0))
        self._hold()

    # Diagnosis

    def _is_feasible_at_any_cost(self, clock: Clock, solver: Any) -> bool | None:
        """A design on a larger budget shows it. Only a conflict without the physics refutes it."""
        if any(self._is_feasible_within(factor, clock, solver) for factor in _LARGER_BUDGETS):
            return True
        d, off = self.form.native.definitions, self.implied_rows()
        with self._extra_rows("switches", off), ExitStack() as undo, self.form.aiming_at(0):
            for part in (d.common_alpha, d.powers, d.lemma1):
                undo.callback(part.activate)
                part.deactivate()
            outcome = self.form.solve(clock, solver, self.sizes())
        return False if outcome.stop == "infeasible" else None
