"""The whole network as one MINLP. See `formulations/network.md`."""

import math
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.link import Budget, Hops, Link, snr_for
from hirs_opt.network.model import add_costs, assignment_model, sum_by_user
from hirs_opt.network.network import Network

MEANINGS = {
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


def statement(network: Network) -> Any:
    m, pairs = assignment_model(network), network.pairs
    scenarios = dict(zip(m.sites, pairs.scenarios, strict=True))
    opening = {site.name: site.opening_cost for site in network.sites}
    m.n_active = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    m.n_passive = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    _define_capacities(m, network)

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


def _define_capacities(m: Any, network: Network) -> None:
    """Bound each user's capacity by what its site gives it in its slot."""
    pairs, d = network.pairs, pyo.Block(concrete=True)
    m.definitions = d
    d.peak = pyo.Var(m.sites, bounds=(0, None))  # The greatest Σα² of a site's slots.
    for name in ("gain_sum", "alpha_sum", "in_phase", "signal", "noise", "root_snr"):
        d.add_component(name, pyo.Var(m.pairs, bounds=(0, None), initialize=0))
    for name in (
        "built",
        "alpha_min",
        "alpha_max",
        "slot_power",
        "common_alpha",
        "powers",
        "lemma1",
    ):
        d.add_component(name, pyo.ConstraintList())
    for pair, (i, j) in enumerate(m.pairs):
        _add_slot(m, i, j, pairs.link.take(pair))

    incident = {
        i: float(Hops.of(s).incident_power) for i, s in zip(m.sites, pairs.scenarios, strict=True)
    }
    m.power = pyo.Expression(m.sites, rule=lambda m, i: incident[i] * d.peak[i])
    root = sum_by_user(m, lambda i, j: d.root_snr[i, j])
    d.user_root = pyo.Expression(m.users, initialize=root)
    m.capacity = pyo.Expression(m.users, rule=lambda m, j: pyo.log(1 + root[j] ** 2) / math.log(2))
    m.capacity_sum = pyo.Expression(expr=sum(u.weight * m.capacity[u.name] for u in network.users))
    d.least = pyo.Var(bounds=(0, None))
    d.worst_user = pyo.Constraint(m.users, rule=lambda d, j: d.least <= root[j])
    m.min_capacity = pyo.Expression(expr=pyo.log(1 + d.least**2) / math.log(2))


def _add_slot(m: Any, i: str, j: str, link: Link) -> None:
    """Lemma 1 in amplitudes, and the limits on α, for the slot in which `i` would serve `j`."""
    d, n_active, n_passive = m.definitions, m.n_active[i], m.n_passive[i]
    alpha_sum, gain_sum = d.alpha_sum[i, j], d.gain_sum[i, j]
    for less, more in ((n_active, alpha_sum), (alpha_sum, gain_sum)):
        d.alpha_min.add(more >= float(link.alpha_min) * less)
        d.alpha_max.add(more <= float(min(link.alpha_max, math.sqrt(link.power))) * less)
    d.slot_power.add(gain_sum <= d.peak[i])
    # A cone, since with a square root here SCIP has cut off optima that have few amplifiers.
    d.common_alpha.add(alpha_sum**2 <= n_active * gain_sum)

    in_phase = float(link.direct) + float(link.coherent) * (alpha_sum + n_passive)
    scattered = float(link.scattered) * (gain_sum + n_passive) + float(link.direct_scatter)
    d.powers.add(d.in_phase[i, j] == in_phase)
    d.powers.add(d.signal[i, j] ** 2 <= d.in_phase[i, j] ** 2 + scattered)
    d.powers.add(d.noise[i, j] ** 2 >= 1 + float(link.noise) * gain_sum)
    d.lemma1.add(d.root_snr[i, j] * d.noise[i, j] <= d.signal[i, j])
    d.noise[i, j].setlb(1)
    d.built.add(m.serve[i, j] <= m.open[i])


def switches(m: Any) -> list[tuple[Any, Any]]:
    """Each variable that is zero unless a binary is 1, with that binary."""
    counts = [(n[i], m.open[i]) for i in m.sites for n in (m.n_active, m.n_passive)]
    return counts + [(m.definitions.root_snr[pair], m.serve[pair]) for pair in m.pairs]
