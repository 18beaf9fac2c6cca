"""The whole network as one MINLP. See `formulations/network.md`."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.link import Link, snr_for
from hirs_opt.network.feed_choice import chosen
from hirs_opt.network.network import Network
from hirs_opt.network.site_spec import SiteSpec
from hirs_opt.network.visibility import Pairs
from hirs_opt.plans.models import feeds
from hirs_opt.plans.models.assignment import assignment_model, sum_by_user
from hirs_opt.plans.models.model import add_costs, add_objective, add_pool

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


def statement(network: Network, listed: Pairs) -> Any:
    """Each site takes one of the feeds that are `listed`."""
    m = assignment_model(network)
    specs = dict(zip(m.sites, network.pairs.spec.each(), strict=True))
    m.n_active = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    m.n_passive = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers)
    if supplied := [site.name for site in network.sites if site.scenario.supply_cost]:
        m.has_active = pyo.Var(supplied, domain=pyo.Binary)
    m.definitions = pyo.Block(concrete=True)
    feeds.add_feeds(m, network, listed)
    _define_capacities(m, network)

    def cost(i: str) -> Any:
        has_active = m.has_active[i] if specs[i].supply_cost else 0
        return specs[i].prices.cost(m.n_active[i], m.n_passive[i], has_active, m.open[i])

    add_costs(m, network, cost)
    _add_site_limits(m, specs)
    add_pool(m, network)
    if network.needs_target:
        level = math.sqrt(snr_for(network.target_capacity))
        m.target = pyo.Constraint(
            m.users, rule=lambda m, j: m.definitions.user_root[j] >= level * m.served[j]
        )
    add_objective(m, network)
    return m


def _add_site_limits(m: Any, specs: dict[str, SiteSpec]) -> None:
    """A row for each site that has the key."""
    d, named = m.definitions, defaultdict[str, dict[Any, Any]](dict)
    d.tile_counts = pyo.VarList(domain=pyo.NonNegativeIntegers)
    d.tiles, d.supplied = pyo.ConstraintList(), pyo.ConstraintList()
    for i, spec in specs.items():
        a, p = m.n_active[i], m.n_passive[i]
        named["site_power"][i] = m.power[i] <= spec.amplification_power
        if spec.max_element_power < math.inf:
            named["element_power"][i] = m.power[i] <= spec.max_element_power * a
        for name, limit in spec.count_limits.items():
            if limit.most < math.inf and (limit.per_active or limit.per_passive):
                named[name][i] = limit.used(a, p) <= limit.most
        for count, (kind, (least, most)) in zip((a, p), spec.count_ranges.items(), strict=True):
            if least == most:
                named["counts"][i, kind] = count == most * m.open[i]
            if spec.tile_size > 1:
                d.tiles.add(count == spec.tile_size * d.tile_counts.add())
    for i, has_active in (m.component("has_active") or {}).items():
        d.supplied.add(has_active <= m.n_active[i])
    for name, rows in named.items():
        m.add_component(name, pyo.Constraint(list(rows), rule=rows))


def _define_capacities(m: Any, network: Network) -> None:
    """Bound each user's capacity by what its site gives it in its slot."""
    pairs, d = network.pairs, m.definitions
    turns, binaries = feeds.in_turn(m, network), feeds.binaries(m)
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
        links = [each.link.take(pair) for each in turns[: len(binaries[i]) or 1]]
        _add_slot(m, i, j, links, binaries[i], n_active)

    incident = {
        i: chosen(binaries[i], [each.incident[site] for each in turns[: len(binaries[i]) or 1]])
        for site, i in enumerate(m.sites)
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


def _add_slot(m: Any, i: str, j: str, links: list[Link], fed_by: list[Any], n_active: Any) -> None:
    """Lemma 1 in amplitudes, and the limits on α, for the slot in which `i` would serve `j`.

    It has one of the `links` for each feed. They share their noise and their limits on α.
    """

    def fed(name: str) -> Any:
        return chosen(fed_by, [getattr(each, name) for each in links])

    d, n_passive, link = m.definitions, m.n_passive[i], links[-1]  # The weakest allows most Σα².
    alpha_sum, gain_sum = d.alpha_sum[i, j], d.gain_sum[i, j]
    for less, more in ((n_active, alpha_sum), (alpha_sum, gain_sum)):
        d.alpha_min.add(more >= float(link.alpha_min) * less)
        d.alpha_max.add(more <= float(min(link.alpha_max, math.sqrt(link.power))) * less)
    d.slot_power.add(gain_sum <= d.peak[i])
    # A cone, since with a square root here SCIP has cut off optima that have few amplifiers.
    d.common_alpha.add(alpha_sum**2 <= m.n_active[i] * gain_sum)

    in_phase = fed("direct") + fed("coherent") * (alpha_sum + n_passive)
    scattered = fed("scattered") * (gain_sum + n_passive) + fed("direct_scatter")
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
