"""The whole network as one MINLP. See `formulations/network.md`."""

import math
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.link import Budget, Hops, Link, snr_for
from hirs_opt.network.network import Network
from hirs_opt.plans.models.assignment import assignment_model, sum_by_user
from hirs_opt.plans.models.model import add_costs, add_pool

MEANINGS = {
    "n_active": "[site] its active elements",
    "n_passive": "[site] its passive elements",
    "has_active": "[site] whether it pays its supply_cost",
    "capacity": "[user] its bit/s/Hz, or 0 if it is unserved",
    "max_elements": "each site holds at most so many elements",
    "counts": "a site that is built has the counts that it is given",
    "static_power": "each site keeps to its max_static_power",
    "site_power": "each site keeps to its amplification_power",
    "element_power": "no active element puts out more than max_element_power",
    "target": "each user that is served reaches target_capacity",
}


def statement(network: Network) -> Any:
    m, sites = assignment_model(network), {site.name: site for site in network.sites}
    m.n_active = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    m.n_passive = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    supply = {
        i: site.scenario.supply_cost for i, site in sites.items() if site.scenario.supply_cost
    }
    if supply:
        m.has_active = pyo.Var(list(supply), domain=pyo.Binary)
    _define_capacities(m, network)

    def cost(i: str) -> Any:
        elements = Budget.of(sites[i].scenario).cost(m.n_active[i], m.n_passive[i])
        supplied = supply[i] * m.has_active[i] if i in supply else 0
        return sites[i].opening_cost * m.open[i] + elements + supplied

    add_costs(m, network, cost)
    _add_site_limits(m, network)
    add_pool(m, network)
    if network.objective in ("min-cost", "coverage"):
        level = math.sqrt(snr_for(network.target_capacity))
        m.target = pyo.Constraint(
            m.users, rule=lambda m, j: m.definitions.user_root[j] >= level * m.served[j]
        )

    goals = {"max-min": m.min_capacity, "coverage": m.covered, "sum": m.capacity_sum}
    sense = pyo.maximize if network.objective in goals else pyo.minimize
    m.objective = pyo.Objective(expr=goals.get(network.objective, m.cost), sense=sense)
    return m


def _add_site_limits(m: Any, network: Network) -> None:
    """A row for each site that has the key."""
    d, found = m.definitions, dict[str, dict[Any, Any]]()
    d.tile_counts = pyo.VarList(domain=pyo.NonNegativeIntegers)
    d.tiles, d.supplied = pyo.ConstraintList(), pyo.ConstraintList()
    for site in network.sites:
        i, s = site.name, site.scenario
        a, p = m.n_active[i], m.n_passive[i]
        rows = {"site_power": m.power[i] <= float(s.amplification_power)}
        if s.max_elements is not None:
            rows["max_elements"] = a + p <= s.max_elements
        if s.max_element_power is not None:
            rows["element_power"] = m.power[i] <= float(s.max_element_power) * a
        each = float(s.active_static_power or 0), float(s.passive_static_power or 0)
        if s.max_static_power is not None and any(each):
            rows["static_power"] = each[0] * a + each[1] * p <= float(s.max_static_power)
        for name, row in rows.items():
            found.setdefault(name, {})[i] = row
        for kind, count, given in (("active", a, site.n_active), ("passive", p, site.n_passive)):
            if given is not None:
                found.setdefault("counts", {})[i, kind] = count == given * m.open[i]
            if s.tile_size is not None:
                d.tiles.add(count == s.tile_size * d.tile_counts.add())
        if s.supply_cost:
            d.supplied.add(m.has_active[i] <= a)
    for name, rows in found.items():
        m.add_component(name, pyo.Constraint(list(rows), rule=rows))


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
        site = network.sites[pairs.site[pair]]
        # A site that stands already cannot be closed, so it draws nothing in a slot it leaves out.
        n_active = site.n_active * m.serve[i, j] if site.existing else m.n_active[i]
        _add_slot(m, i, j, pairs.link.take(pair), n_active)

    incident = {
        i: float(Hops.of(s).incident_power) for i, s in zip(m.sites, pairs.scenarios, strict=True)
    }
    m.power = pyo.Expression(m.sites, rule=lambda m, i: incident[i] * d.peak[i])
    alone = dict(zip(m.users, (pairs.direct_snr**0.5).tolist(), strict=True))
    root = sum_by_user(m, lambda i, j: d.root_snr[i, j], alone.__getitem__)
    d.user_root = pyo.Expression(m.users, initialize=root)
    m.capacity = pyo.Expression(m.users, rule=lambda m, j: pyo.log(1 + root[j] ** 2) / math.log(2))
    m.capacity_sum = pyo.Expression(expr=sum(u.weight * m.capacity[u.name] for u in network.users))
    d.least = pyo.Var(bounds=(0, None))
    d.worst_user = pyo.Constraint(m.users, rule=lambda d, j: d.least <= root[j])
    m.min_capacity = pyo.Expression(expr=pyo.log(1 + d.least**2) / math.log(2))


def _add_slot(m: Any, i: str, j: str, link: Link, n_active: Any) -> None:
    """Lemma 1 in amplitudes, and the limits on α, for the slot in which `i` would serve `j`."""
    d, n_passive = m.definitions, m.n_passive[i]
    alpha_sum, gain_sum = d.alpha_sum[i, j], d.gain_sum[i, j]
    for less, more in ((n_active, alpha_sum), (alpha_sum, gain_sum)):
        d.alpha_min.add(more >= float(link.alpha_min) * less)
        d.alpha_max.add(more <= float(min(link.alpha_max, math.sqrt(link.power))) * less)
    d.slot_power.add(gain_sum <= d.peak[i])
    # A cone, since with a square root here SCIP has cut off optima that have few amplifiers.
    d.common_alpha.add(alpha_sum**2 <= m.n_active[i] * gain_sum)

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
    counts += [(m.n_active[i], paid) for i, paid in (m.component("has_active") or {}).items()]
    return counts + [(m.definitions.root_snr[pair], m.serve[pair]) for pair in m.pairs]
