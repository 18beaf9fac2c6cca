"""A chain on a given route, as a MINLP. See `formulations/chain.md`."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.chains.route import Hop, Routes
from hirs_opt.core.link import MAX_ELEMENTS, snr_for
from hirs_opt.ndarrays import Floats
from hirs_opt.network.feed_choice import choose, chosen
from hirs_opt.network.site_spec import SiteSpec
from hirs_opt.solvers.rows import value_of

ALPHA_RANGE = 1e-6, 1e9
"""Where α stays if `alpha_min` and `alpha_max` are dropped."""


def statement(
    routes: Routes, stations: list[str], sites: list[str], user: str, target: float | None
) -> Any:
    """`routes` pass the same `sites`, each from one of the `stations`."""
    m, route = pyo.ConcreteModel(), routes.take(0)
    m.sites = pyo.Set(initialize=sites)
    m.n_active = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers, bounds=(0, MAX_ELEMENTS))
    m.n_passive = pyo.Var(m.sites, domain=pyo.NonNegativeIntegers, bounds=(0, MAX_ELEMENTS))
    m.has_active = pyo.Var(m.sites, domain=pyo.Binary)
    m.alpha = pyo.Var(m.sites, bounds=ALPHA_RANGE)
    m.snr = pyo.Var(domain=pyo.NonNegativeReals)

    a, p, after = m.n_active, m.n_passive, dict(zip(sites, [*sites[1:], user], strict=True))
    s = {i: SiteSpec._make(map(float, keys)) for i, keys in zip(sites, route.surfaces, strict=True)}
    hop = {i: Hop._make(map(float, keys)) for i, keys in zip(sites, route.hops, strict=True)}

    def quantity(rule: Any, over: list[str] = sites) -> Any:
        return pyo.Expression(over, rule=lambda _, i: rule(i))

    m.gain_sum = quantity(lambda i: a[i] * m.alpha[i] ** 2)
    d = m.definitions = pyo.Block()
    if len(stations) > 1:
        d.fed_by = pyo.Var(stations, domain=pyo.Binary, initialize=0)
        d.one_feed = pyo.Constraint(expr=sum(d.fed_by.values()) == 1)
        choose(feeds_in(m), 0)
    incident = define_snr(m, routes, s, hop, after)
    m.site_cost = quantity(lambda i: s[i].prices.cost(a[i], p[i], m.has_active[i]))
    m.cost = pyo.Expression(expr=sum(m.site_cost.values()))
    m.amplification_power = quantity(lambda i: m.gain_sum[i] * incident[i])
    m.element_output = quantity(lambda i: m.has_active[i] * m.alpha[i] ** 2 * incident[i])
    m.passed_on = quantity(
        lambda i: (a[i] + p[i]) * (a[after[i]] + p[after[i]]) * hop[i].gain, sites[:-1]
    )
    m.capacity = pyo.Expression(expr=pyo.log(1 + m.snr) / math.log(2))

    m.budget = pyo.Constraint(expr=m.cost <= float(route.budget))
    _add_site_limits(m, s)
    if route.pool < math.inf:
        m.pool = pyo.Constraint(expr=sum(m.amplification_power.values()) <= route.pool)
    fixed = [a[i] == s[i].most_active for i in sites if s[i].least_active == s[i].most_active]
    fixed += [p[i] == s[i].most_passive for i in sites if s[i].least_passive == s[i].most_passive]
    if fixed:
        m.fixed_counts = pyo.Constraint(range(len(fixed)), rule=lambda _, row: fixed[row])

    if target is None:
        m.objective = pyo.Objective(expr=m.capacity, sense=pyo.maximize)
    else:
        m.target = pyo.Constraint(expr=m.snr >= float(snr_for(target)))
        m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    return m


def feeds_in(m: Any) -> list[Any]:
    """The binaries that choose the base station, by rank."""
    return list((m.definitions.component("fed_by") or {}).values())


def _add_site_limits(m: Any, s: dict[str, SiteSpec]) -> None:
    """A row for each site that sets the limit."""
    m.alpha_min = pyo.Constraint(m.sites, rule=lambda _, i: m.alpha[i] >= s[i].alpha_min)
    limits = defaultdict[str, dict[str, tuple[Any, float]]](dict)
    for i, site in s.items():
        limits["alpha_max"][i] = m.alpha[i], site.alpha_max
        limits["power"][i] = m.amplification_power[i], site.amplification_power
        if i in m.passed_on:
            limits["conservation"][i] = m.passed_on[i], site.most_passed_on
        limits["site_budget"][i] = m.site_cost[i], site.budget
        limits["element_power"][i] = m.element_output[i], site.max_element_power
        for name, limit in site.count_limits.items():
            limits[name][i] = limit.used(m.n_active[i], m.n_passive[i]), limit.most
    for name, ends in limits.items():
        if rows := {i: value <= most for i, (value, most) in ends.items() if most < math.inf}:
            m.add_component(name, pyo.Constraint(list(rows), rule=rows))


def define_snr(
    m: Any, routes: Routes, s: dict[str, SiteSpec], hop: dict[str, Hop], after: dict[str, str]
) -> dict[str, Any]:
    """Follow the four mean powers by equalities, and return each surface's incident power.

    Each row of `definitions.flow` gives its left side from the design and the rows before it.
    """
    d = m.definitions
    d.flow, d.presence, d.tiling = (pyo.ConstraintList() for _ in range(3))
    for name in ("amplitude_sum", "power_sum", "incident_power"):
        d.add_component(name, pyo.Var(m.sites, bounds=(0, None)))
    for name in ("phased_signal", "scattered_signal", "phased_noise", "scattered_noise", "mean"):
        d.add_component(name, pyo.Var(list(after.values()), bounds=(0, None)))
    d.tiles = pyo.Var(m.sites, ("active", "passive"), domain=pyo.NonNegativeIntegers)

    def define(variable: Any, value: Any, exists: Any = True) -> Any:
        if exists:
            d.flow.add(variable == value)
        return variable if exists else 0.0

    fed, feed, direct = partial(chosen, feeds_in(m)), routes.feed, routes.direct
    c, scattered = fed(feed.los * feed.gain), fed((1 - feed.los) * feed.gain)
    mean, direct_mean = fed(np.sqrt(feed.los * feed.gain)), np.sqrt(direct.los * direct.gain)
    c_noise, s_noise, incident = 0.0, 0.0, {}
    for i, j in after.items():
        a, p, (g, los), kept = m.n_active[i], m.n_passive[i], hop[i], s[i].phase_share
        signal, noise, added = (
            c + scattered,
            c_noise + s_noise,
            m.gain_sum[i] * s[i].amplifier_noise,
        )
        incident[i] = define(d.incident_power[i], signal + noise + s[i].amplifier_noise)
        amplitude = define(d.amplitude_sum[i], a * m.alpha[i] + s[i].reflection * p)
        q = define(d.power_sum[i], m.gain_sum[i] + s[i].reflection ** 2 * p)
        array_gain = kept * amplitude**2 + (1 - kept) * q
        c = define(d.phased_signal[j], los * g * (array_gain * c + q * scattered), los)
        scattered = define(d.scattered_signal[j], (1 - los) * g * q * signal, los < 1)
        c_noise = define(
            d.phased_noise[j], los * g * (array_gain * c_noise + q * s_noise + added), los
        )
        s_noise = define(d.scattered_noise[j], (1 - los) * g * (q * noise + added), los < 1)
        mean = define(d.mean[j], math.sqrt(los * g * kept) * amplitude * mean, direct_mean.any())

        for row in (a + p >= 1, m.has_active[i] <= a, a * (1 - m.has_active[i]) == 0):
            d.presence.add(row)
        for kind, count in (("active", a), ("passive", p)) if s[i].tile_size > 1 else ():
            d.tiling.add(d.tiles[i, kind] == count / s[i].tile_size)
    signal = c + scattered + 2 * fed(direct_mean) * mean + fed(direct.gain)
    define(m.snr, signal / (c_noise + s_noise + float(routes.receiver_noise[0])))
    return incident


def design_of(m: Any) -> tuple[Floats, Floats]:
    """The counts and each α that the variables hold."""
    counts = [v.value for kind in (m.n_active, m.n_passive) for v in kind.values()]
    return np.array(counts, dtype=float), np.array([v.value for v in m.alpha.values()])


def hold(m: Any, counts: Floats, alpha: Floats) -> None:
    """Give every free variable of the statement the value that a design implies."""
    variables = (v for kind in (m.n_active, m.n_passive, m.has_active) for v in kind.values())
    whole = map(int, [*counts, *(counts[: len(alpha)] > 0)])
    for variable, value in zip(
        [*variables, *m.alpha.values()], [*whole, *alpha.tolist()], strict=True
    ):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    for row in (*m.definitions.tiling.values(), *m.definitions.flow.values()):
        variable, value = row.expr.args
        variable.set_value(value_of(value), skip_validation=True)
