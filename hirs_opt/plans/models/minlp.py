"""Solve the network's MINLP on SCIP, within the limits that its budget implies."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from hirs_opt.core.design import TOLERANCE
from hirs_opt.core.link import Budget, Hops, Link, capacity_of, given, snr_for
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import least_gain
from hirs_opt.plans.check import Layout, audit, spending_limit
from hirs_opt.plans.models import statement
from hirs_opt.plans.models.assignment import AssignmentModel
from hirs_opt.plans.models.model import set_values, values_of
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import POWER
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_PAIRS = 5000
_MARGIN = 2e-7
"""Relative, and well above what SCIP's tolerance adds up to along a slot's rows."""


class _Size(NamedTuple):
    """A site's counts, Σα and Σα²: their limits, or their typical values."""

    active: float
    passive: float
    alpha_sum: float
    gain_sum: float

    @classmethod
    def most(cls, link: Link, budget: Budget) -> "_Size":
        a, p = float(min(link.most_active(), budget.most_active())), float(budget.most_passive(0))
        gain_sum = float(min(link.power, a * link.alpha_max**2))
        return cls(a, p, math.sqrt(a * gain_sum), gain_sum)

    def signal(self, link: Link) -> float:
        """No smaller site gives a higher SNR than this, which leaves out amplifier noise."""
        return float(link.signal(self.alpha_sum + self.passive, self.gain_sum + self.passive))


def _sizes(network: Network, site: int) -> tuple[_Size, _Size]:
    """A site's limits, and its size on the share of the budget that it is likely to spend."""
    pairs = network.pairs
    link, budget = Link.of(pairs.scenarios[site]), pairs.budget.take(site)
    if pairs.existing[site]:  # No budget limits it.
        a, p = float(pairs.n_active[site]), float(pairs.n_passive[site])
        gain_sum = float(min(link.power, a * link.alpha_max**2))
        most = _Size(a, p, math.sqrt(a * gain_sum), gain_sum)
        return most, _Size(*(max(x, 1) for x in most))
    most = _Size.most(link, budget)
    # Amplifiers that run much below this α are dearer than passive elements.
    link = replace(
        link, alpha_min=np.clip(budget.active_cost / budget.passive_cost, 1, link.alpha_max)
    )
    typical = _Size.most(link, replace(budget, total=budget.total / len(network.sites) ** 0.5))
    if network.objective in ("min-cost", "coverage") and pairs.count[site]:
        weakest = pairs.link.take(pairs.first[site] + pairs.count[site] - 1)
        enough = 4 * snr_for(network.target_capacity)
        while typical.active + typical.passive > 10 and typical.signal(weakest) > enough:
            budget = replace(budget, total=budget.total / 2)
            typical = _Size.most(link, budget)
    a, p, gain_sum = (max(x, 1) for x in (typical.active, typical.passive, typical.gain_sum))
    return most, _Size(a, p, math.sqrt(a * gain_sum), gain_sum)


def _slot_values(d: Any, pair: tuple[str, str], link: Link, size: _Size) -> list[tuple[Any, float]]:
    """The variables of a slot, each with its value for a site of `size`."""
    signal, noise = math.sqrt(size.signal(link)), math.sqrt(1 + float(link.noise) * size.gain_sum)
    values = {"alpha_sum": size.alpha_sum, "gain_sum": size.gain_sum, "noise": noise}
    values |= {"in_phase": signal, "signal": signal}
    return [(d.component(name)[pair], value) for name, value in values.items()]


class Minlp(AssignmentModel):
    _method = "minlp"

    def __init__(self, network: Network, *, delegates: bool = False) -> None:
        if len(network.pairs) > MAX_PAIRS:
            raise InputError(
                f"The MINLP takes at most {MAX_PAIRS:,} visible pairs, not {len(network.pairs):,}. "
                "Use the method columns, or set a max_range."
            )
        form = PyomoForm(statement.statement(network), "scip")
        super().__init__(form, network, "MINLP", statement.MEANINGS, delegates=delegates)
        self._typical: list[tuple[Any, Any]] = []

    def sizes(self) -> list[tuple[Any, Any]]:
        return self._typical

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        """Bound each variable by what the budget buys, and tie it to its binary by that bound."""
        m, d, pairs = self.form.native, self.form.native.definitions, self.network.pairs
        most, typical, ends = ComponentMap(), ComponentMap(), list(m.pairs)
        with self._extra_rows("in_slot") as derived, ExitStack() as undo:
            for site, i in enumerate(m.sites):
                limit, size = _sizes(self.network, site)
                for values, (a, p, _, gain_sum) in ((most, limit), (typical, size)):
                    values.update([(m.n_active[i], a), (m.n_passive[i], p), (d.peak[i], gain_sum)])
                for pair in range(pairs.first[site], pairs.first[site] + pairs.count[site]):
                    link, slot = pairs.link.take(pair), ends[pair]
                    most.update(_slot_values(d, slot, link, limit))
                    typical.update(_slot_values(d, slot, link, size))
                    most[d.root_snr[slot]] = most[d.signal[slot]]
                    typical[d.root_snr[slot]] = typical[d.signal[slot]] / typical[d.noise[slot]]
                    typical[d.noise[slot]] *= 10
                    if link.coherent > 0:  # Linear and nearly tight, which saves most branching.
                        alpha = max(min(link.alpha_max, math.sqrt(limit.gain_sum)), 1)
                        excess = link.scattered * alpha / (2 * link.coherent)
                        excess = min(excess + np.sqrt(link.direct_scatter), most[d.signal[slot]])
                        derived.add(d.signal[slot] <= d.in_phase[slot] + float(excess))
            for variable, binary in statement.switches(m):
                derived.add(variable <= most[variable] * binary)
            for variable, limit in most.items():
                if not variable.fixed and (variable.lb or 0) <= limit:
                    undo.callback(variable.setub, variable.upper)
                    variable.setub(rows.nearest(variable, limit * (1 + 1e-12)))
            best = dict(zip(m.users, np.sqrt(pairs.direct_snr).tolist(), strict=True))
            for i, j in m.pairs:
                best[j] = max(best[j], typical[d.root_snr[i, j]])
            self._typical = [*typical.items(), (d.least, min(best.values()))]
            yield self._typical

    @contextmanager
    def _extra_rows(self, name: str) -> Iterator[Any]:
        extra = pyo.ConstraintList()
        self.form.native.definitions.add_component(name, extra)
        try:
            yield extra
        finally:
            self.form.native.definitions.del_component(extra)

    def _is_feasible_at_any_cost(self, clock: Clock, solver: Any) -> bool | None:
        """A design on a larger budget shows it. Only a conflict without the physics refutes it."""
        if any(self._is_feasible_within(factor, clock, solver) for factor in (10, 1e3)):
            return True
        m, d = self.form.native, self.form.native.definitions
        with self._extra_rows("switches") as off, ExitStack() as undo, self.form.aiming_at(0):
            for variable, binary in statement.switches(m):
                off.add(variable * (1 - binary) == 0)
            for part in (d.common_alpha, d.powers, d.lemma1):
                undo.callback(part.activate)
                part.deactivate()
            outcome = self.form.solve(clock, solver, self.sizes())
        return False if outcome.stop == "infeasible" else None

    def _choices_at(self, site: str) -> list[Any]:
        m = self.form.native
        supplied = [m.has_active[site]] if site in (m.component("has_active") or ()) else []
        return [
            m.open[site],
            m.n_active[site],
            m.n_passive[site],
            m.definitions.peak[site],
            *supplied,
        ]

    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        super()._load(layout, incumbent)
        m = self.form.native
        set_values(m.n_active, layout.n_active)
        set_values(m.n_passive, layout.n_passive)
        set_values(m.definitions.peak, incumbent.amounts()[POWER] / incumbent.s.incident)
        for site, supplied in (m.component("has_active") or {}).items():
            supplied.set_value(int(m.n_active[site].value > 0))
        self._hold()

    def _hold(self) -> None:
        """Keep the solver's counts, assignment and powers, and give each slot its best α."""
        m, d, pairs = self.form.native, self.form.native.definitions, self.network.pairs
        built, a, p = (values_of(part) for part in (m.open, m.n_active, m.n_passive))
        link = replace(pairs.link, power=self._peaks(a, p)[pairs.site])
        counts = a[pairs.site], p[pairs.site]
        alphas = link.best_alpha(*counts)
        root = np.sqrt(link.snr(*counts, alphas)) * values_of(m.serve)
        self.form.restore(list(zip(d.root_snr.values(), root.tolist(), strict=True)))
        d.least.set_value(float(values_of(d.user_root).min()), skip_validation=True)

        alpha, slots = np.full(len(m.users), np.nan), self._slots()
        alpha[pairs.user[slots]] = alphas[slots]
        self._layout = Layout(built > 0.5, a, p, self._site_of_users(), alpha)

    def _peaks(self, a: Floats, p: Floats) -> Floats:
        """Each site's limit on Σα², moved by as much as the solver's tolerance let it pass a limit
        or miss the target."""
        m, pairs, slots = self.form.native, self.network.pairs, self._slots()
        incident = np.array([Hops.of(s).incident_power for s in pairs.scenarios], dtype=float)
        site = pairs.site[slots]
        a = a * (~pairs.existing | np.isin(np.arange(len(m.sites)), site))
        each = given(np.asarray(pairs.of_sites("max_element_power")), 1e300 / (1 + a))
        most = np.minimum(pairs.of_sites("amplification_power"), a * each)
        pool = self.network.total_amplification_power if self.form.intact("pool") else None
        pool, floor = given(pool, np.inf), a * pairs.of_sites("alpha_min") ** 2 * incident
        if self._target is not None:
            need = np.zeros(len(a))
            gain = least_gain(pairs.link.take(slots), a[site], p[site], snr_for(self._target))
            np.maximum.at(need, site, gain)
            need = np.maximum(np.minimum(need * incident, most), floor)
            floor = need if need.sum() <= pool else floor
        spare = np.maximum(np.minimum(values_of(m.power), most) - floor, 0)
        if spare.any():
            spare *= np.clip((pool - floor.sum()) / spare.sum(), 0, 1)
        return (floor + spare) / incident

    @property
    def _target(self) -> float | None:
        return self.network.target_capacity if "target" in self.form.built else None

    def _by_solver(self, clock: Clock, solver: Any) -> Outcome:
        """Counts that meet a limit only within the solver's tolerance are no plan. A solve with a
        margin gives one, and the bound stays that of the first."""
        with self.as_one_model():
            outcome = self._optimise(clock, solver)
            if not outcome.has_solution or not (margins := self._margins()):
                return outcome
            kept = self.form.snapshot(), self._layout
            with self._extra_rows("margin") as extra:
                for row in margins:
                    extra.add(row)
                safe = self._optimise(clock, solver)
        if not safe.has_solution:
            self._return_to(kept)
        return replace(outcome, stop="time_limit") if safe.timed_out else outcome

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

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        if self.network.objective != "max-min" or self.form.is_custom():
            return super()._by_solver(clock, solver)
        d = self.form.native.definitions
        with self.form.aiming_at(d.least):  # The same optimum, without the logarithm.
            outcome = super()._by_solver(clock, solver)
        if outcome.has_solution:
            self.settle()
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=float(capacity_of(outcome.bound**2)))


def solve(network: Network, clock: Clock, gap: float | None) -> tuple[Layout | None, Outcome]:
    """Solve an unedited network."""
    model = Minlp(network)
    model.stop_within(gap)
    outcome = model.attempt(clock, None)
    return model._layout if outcome.has_solution else None, outcome
