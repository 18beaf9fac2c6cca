"""The whole network as one MINLP. See `formulations/network.md`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from hirs_opt.core.link import Budget, Hops, Link, capacity_of, snr_for
from hirs_opt.errors import InputError
from hirs_opt.network.check import Layout
from hirs_opt.network.model import NetworkModel, add_costs, assignment_model, sum_by_user
from hirs_opt.network.network import Network
from hirs_opt.solvers.outcome import Clock, Outcome

MAX_PAIRS = 5000

_TYPICAL = 10.0
"""About the value of a scaled variable in a good plan."""

_DEFINITIONS = (
    *("counts", "built", "alpha_min", "alpha_max", "slot_power"),
    *("common_alpha", "powers", "lemma1", "in_slot"),
)
_MEANINGS = {
    "n_active": "[site] its active elements",
    "n_passive": "[site] its passive elements",
    "power": "[site] the watts set aside for its amplifiers",
    "capacity": "[user] its bit/s/Hz, or 0 if it is unserved",
    "min_capacity": "the least capacity of any user",
    "capacity_sum": "the weighted sum of the capacities",
    "max_elements": "each site holds at most so many elements",
    "site_power": "each site keeps to its amplification_power",
    "pool": "the sites keep to total_amplification_power",
    "target": "each user that is served reaches target_capacity",
}


class _Size(NamedTuple):
    """A site's counts, Σα and Σα²: their limits, or their units."""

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
    """A site's limits, and units from the share of the budget that it is likely to spend."""
    pairs = network.pairs
    link, budget = Link.of(pairs.scenarios[site]), pairs.budget.take(site)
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
    a, p = max(typical.active, 1) / _TYPICAL, max(typical.passive, 1) / _TYPICAL
    gain_sum = max(typical.gain_sum, 1) / _TYPICAL
    return most, _Size(a, p, math.sqrt(a * gain_sum), gain_sum)


def minlp(network: Network) -> Any:
    m, pairs = assignment_model(network), network.pairs
    scenarios = dict(zip(m.sites, pairs.scenarios, strict=True))
    opening = {site.name: site.opening_cost for site in network.sites}
    m.n_active = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    m.n_passive = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    _define_quantities(m, network)

    def cost(i: str) -> Any:
        elements = Budget.of(scenarios[i]).cost(m.n_active[i], m.n_passive[i])
        return opening[i] * m.open[i] + elements

    add_costs(m, network, cost)
    room = {i: s.max_elements for i, s in scenarios.items() if s.max_elements is not None}
    if room:
        m.max_elements = pyo.Constraint(
            list(room), rule=lambda m, i: m.n_active[i] + m.n_passive[i] <= room[i]
        )
    m.site_power = pyo.Constraint(
        m.sites, rule=lambda m, i: m.power[i] <= float(scenarios[i].amplification_power)
    )
    if network.total_amplification_power is not None:
        m.pool = pyo.Constraint(
            expr=sum(m.power.values()) <= float(network.total_amplification_power)
        )
    if network.objective in ("min-cost", "coverage"):
        level = math.sqrt(snr_for(network.target_capacity))
        m.target = pyo.Constraint(
            m.users, rule=lambda m, j: m.definitions.user_root[j] >= level * m.served[j]
        )

    goals = {"max-min": m.min_capacity, "coverage": m.covered, "sum": m.capacity_sum}
    sense = pyo.maximize if network.objective in goals else pyo.minimize
    m.objective = pyo.Objective(expr=goals.get(network.objective, m.cost), sense=sense)
    return m


def _define_quantities(m: Any, network: Network) -> None:
    """Bound each user's capacity by what its site gives it, in variables scaled to near 10."""
    pairs, d = network.pairs, pyo.Block(concrete=True)
    m.definitions = d
    d.n_active, d.n_passive, d.peak = (pyo.Var(m.sites, bounds=(0, None)) for _ in range(3))
    for name in ("gain_sum", "alpha_sum", "in_phase", "signal", "noise", "root_snr"):
        d.add_component(name, pyo.Var(m.pairs, bounds=(0, None), initialize=0))
    for name in _DEFINITIONS:
        d.add_component(name, pyo.ConstraintList())
    d.peak_unit = pyo.Param(m.sites, mutable=True)
    d.root_unit = pyo.Param(m.pairs, mutable=True)

    ends = list(m.pairs)
    for site, i in enumerate(m.sites):
        most, unit = _sizes(network, site)
        d.peak_unit[i] = unit.gain_sum
        for count, scaled, limit, scale in (
            (m.n_active[i], d.n_active[i], most.active, unit.active),
            (m.n_passive[i], d.n_passive[i], most.passive, unit.passive),
        ):
            count.setub(limit)
            d.counts.add(scaled == count / scale)
            d.built.add(scaled <= limit / scale * m.open[i])
        for pair in range(pairs.first[site], pairs.first[site] + pairs.count[site]):
            _add_slot(m, i, ends[pair][1], pairs.link.take(pair), most, unit)

    incident = dict(zip(m.sites, _incident(network).tolist(), strict=True))
    m.power = pyo.Expression(m.sites, rule=lambda m, i: incident[i] * d.peak_unit[i] * d.peak[i])
    root = sum_by_user(m, lambda i, j: d.root_unit[i, j] * d.root_snr[i, j])
    d.user_root = pyo.Expression(m.users, initialize=root)
    m.capacity = pyo.Expression(m.users, rule=lambda m, j: pyo.log(1 + root[j] ** 2) / math.log(2))
    m.capacity_sum = pyo.Expression(expr=sum(u.weight * m.capacity[u.name] for u in network.users))

    units = np.zeros(len(network.users))
    np.maximum.at(units, pairs.user, [d.root_unit[end].value for end in ends])
    d.least_unit = pyo.Param(initialize=float(units.min()) or 1.0, mutable=True)
    d.least = pyo.Var(bounds=(0, None))
    d.worst_user = pyo.Constraint(m.users, rule=lambda d, j: d.least <= root[j] / d.least_unit)
    m.min_capacity = pyo.Expression(expr=pyo.log(1 + (d.least_unit * d.least) ** 2) / math.log(2))


def _add_slot(m: Any, i: str, j: str, link: Link, most: _Size, unit: _Size) -> None:
    """Lemma 1 and the limits on α, for the slot in which site `i` would serve user `j`."""
    d = m.definitions
    n_active, n_passive = unit.active * d.n_active[i], unit.passive * d.n_passive[i]
    alpha_sum, gain_sum = unit.alpha_sum * d.alpha_sum[i, j], unit.gain_sum * d.gain_sum[i, j]
    typical = _Size(*(_TYPICAL * size for size in unit))
    signal_unit = math.sqrt(typical.signal(link)) / _TYPICAL
    noise_unit = math.sqrt(1 + float(link.noise) * typical.gain_sum)
    d.root_unit[i, j] = signal_unit / noise_unit
    top = math.sqrt(most.signal(link)) / signal_unit
    d.signal[i, j].setub(top)
    d.noise[i, j].bounds = (
        1 / noise_unit,
        math.sqrt(1 + float(link.noise) * most.gain_sum) / noise_unit,
    )
    d.gain_sum[i, j].setub(most.gain_sum / unit.gain_sum)
    d.alpha_sum[i, j].setub(most.alpha_sum / unit.alpha_sum)

    low, high = float(link.alpha_min), min(float(link.alpha_max), math.sqrt(most.gain_sum))
    d.alpha_min.add(d.alpha_sum[i, j] >= low * n_active / unit.alpha_sum)
    d.alpha_max.add(d.alpha_sum[i, j] <= high * n_active / unit.alpha_sum)
    d.alpha_min.add(d.gain_sum[i, j] >= low * alpha_sum / unit.gain_sum)
    d.alpha_max.add(d.gain_sum[i, j] <= high * alpha_sum / unit.gain_sum)
    d.slot_power.add(d.gain_sum[i, j] <= d.peak[i])
    # A cone, since with a square root here SCIP has cut off optima that have few amplifiers.
    d.common_alpha.add(d.alpha_sum[i, j] ** 2 <= d.n_active[i] * d.gain_sum[i, j])

    in_phase = float(link.direct) + float(link.coherent) * (alpha_sum + n_passive)
    scattered = float(link.scattered) * (gain_sum + n_passive) + float(link.direct_scatter)
    d.powers.add(d.in_phase[i, j] == in_phase / signal_unit)
    d.powers.add(d.signal[i, j] ** 2 <= d.in_phase[i, j] ** 2 + scattered / signal_unit**2)
    d.powers.add(d.noise[i, j] ** 2 >= (1 + float(link.noise) * gain_sum) / noise_unit**2)
    if (
        link.coherent > 0
    ):  # Implied, but linear and nearly tight, which saves most of the branching.
        excess = link.scattered * max(high, 1) / (2 * link.coherent) + np.sqrt(link.direct_scatter)
        d.powers.add(d.signal[i, j] <= d.in_phase[i, j] + min(float(excess) / signal_unit, top))
    d.lemma1.add(d.root_snr[i, j] * d.noise[i, j] <= d.signal[i, j])
    d.in_slot.add(d.root_snr[i, j] <= top * noise_unit * m.serve[i, j])
    d.built.add(m.serve[i, j] <= m.open[i])


def _incident(network: Network) -> Any:
    """The watts that each site draws for a Σα² of 1."""
    return np.array([Hops.of(s).incident_power for s in network.pairs.scenarios], dtype=float)


class Minlp(NetworkModel):
    _solver, _method = "scip", "minlp"

    def __init__(self, network: Network) -> None:
        if len(network.pairs) > MAX_PAIRS:
            raise InputError(
                f"This plan needs the MINLP, which takes at most {MAX_PAIRS:,} visible pairs, not "
                f"{len(network.pairs):,}. Set a max_range, or plan with fewer sites and users."
            )
        super().__init__(minlp(network), network, "MINLP", _MEANINGS)

    def _choices_at(self, site: str) -> list[Any]:
        m = self.native
        return [m.open[site], m.n_active[site], m.n_passive[site], m.definitions.peak[site]]

    def _hold(self) -> None:
        """Keep the solver's counts, assignment and powers, and give each slot its best α."""
        m, d, pairs = self.native, self.native.definitions, self.network.pairs
        built, a, p = (_values(part) for part in (m.open, m.n_active, m.n_passive))
        link = replace(pairs.link, power=self._peaks(a)[pairs.site])
        counts = a[pairs.site], p[pairs.site]
        alphas = link.best_alpha(*counts)
        root = np.sqrt(link.snr(*counts, alphas)) * _values(m.serve)
        for pair, scaled in zip(m.pairs, root / _values(d.root_unit), strict=True):
            d.root_snr[pair].set_value(float(scaled))
        d.least.set_value(float(_values(d.user_root).min() / d.least_unit.value))

        alpha, slots = np.full(len(m.users), np.nan), self._slots()
        alpha[pairs.user[slots]] = alphas[slots]
        self._layout = Layout(built > 0.5, a, p, self._site_of_users(), alpha)

    def _peaks(self, n_active: Any) -> Any:
        """Each site's limit on Σα², less whatever the solver's tolerance let it pass a limit by."""
        m, pairs, incident = self.native, self.network.pairs, _incident(self.network)
        floor = n_active * pairs.of_sites("alpha_min") ** 2 * incident
        power = np.minimum(_values(m.power), pairs.of_sites("amplification_power"))
        spare = np.maximum(power - floor, 0)
        if self._intact("pool") and spare.any():
            left = (self.network.total_amplification_power or 0.0) - floor.sum()
            spare *= np.clip(left / spare.sum(), 0, 1)
        return (floor + spare) / incident

    def _optimise(self, clock: Clock, solver: Any) -> Outcome:
        if self.network.objective != "max-min" or self._is_custom():
            return super()._optimise(clock, solver)
        d = self.native.definitions
        with self._aiming_at(d.least):  # The same optimum, without the logarithm.
            outcome = super()._optimise(clock, solver)
        if outcome.has_solution:
            self._settle()
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=float(capacity_of((outcome.bound * d.least_unit.value) ** 2)))


def solve(network: Network, clock: Clock) -> tuple[Layout | None, Outcome]:
    """Solve an unedited network."""
    model = Minlp(network)
    outcome = model._attempt(clock, None)
    return model._layout if outcome.has_solution else None, outcome


def _values(component: Any) -> Any:
    return np.array([pyo.value(item) for item in component.values()], dtype=float)
