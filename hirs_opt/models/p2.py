"""P2 and P4 as a MINLP: the counts and a common α, chosen together. See `formulations/p2.md`."""

import math
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.link import Hops, Link, snr_for
from hirs_opt.core.scenario import Scenario
from hirs_opt.models.counts import counts

UNITS = ("n_active", "n_passive", "gain_sum", "amplitude", "snr")
"""Each has a scaled variable, which is the quantity over `definitions.unit[name]`."""


def minlp(s: Scenario, problem: str, target: float | None) -> Any:
    m = counts(s, problem, target)
    _define_quantities(m, s)

    if problem == "p2":
        m.power = pyo.Constraint(expr=m.amplification_power <= m.limit["power"])
        m.alpha_min = pyo.Constraint(expr=m.gain_sum >= m.limit["alpha_min"] ** 2 * m.n_active)
        m.alpha_max = pyo.Constraint(expr=m.gain_sum <= m.limit["alpha_max"] ** 2 * m.n_active)
    else:
        m.has_active = pyo.Var(domain=pyo.Binary)
        m.power = pyo.Constraint(expr=m.amplification_power == m.limit["power"] * m.has_active)

    if target is None:
        m.objective = pyo.Objective(expr=m.capacity, sense=pyo.maximize)
    else:
        m.definitions.target_snr = pyo.Param(initialize=snr_for(target), mutable=True)
        m.target = pyo.Constraint(expr=m.snr >= m.definitions.target_snr)
        m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    return m


def _define_quantities(m: Any, s: Scenario) -> None:
    """Tie SNR to the design by equalities, so that a user's constraint on it is exact."""
    link, d = Link.of(s), m.definitions
    unit = d.unit = pyo.Param([*UNITS, "noise"], initialize=1.0, mutable=True)
    x = d.scaled = pyo.Var([*UNITS, "alpha_sum"], domain=pyo.NonNegativeReals)

    m.tx_power = pyo.Expression(expr=float(s.tx_power))
    m.gain_sum = pyo.Expression(expr=unit["gain_sum"] * x["gain_sum"])
    incident = m.tx_power * float(Hops.of(s).bs_gain) + float(s.amplifier_noise)
    m.amplification_power = pyo.Expression(expr=incident * m.gain_sum)
    m.snr = pyo.Expression(expr=unit["snr"] * x["snr"])
    m.capacity = pyo.Expression(expr=pyo.log(1 + m.snr) / math.log(2))

    n_passive = unit["n_passive"] * x["n_passive"]
    alpha_sum = pyo.sqrt(unit["n_active"] * unit["gain_sum"]) * x["alpha_sum"]
    in_phase = float(link.direct) + float(link.coherent) * (alpha_sum + n_passive)
    scattered = float(link.scattered) * (m.gain_sum + n_passive) + float(link.direct_scatter)
    signal = (unit["amplitude"] ** 2 * x["amplitude"] ** 2 + scattered) / unit["noise"]
    noise = (1 + float(link.noise) * m.gain_sum) / unit["noise"]

    d.active_count = pyo.Constraint(expr=scaled_copy(m.n_active, x["n_active"], unit["n_active"]))
    d.passive_count = pyo.Constraint(
        expr=scaled_copy(m.n_passive, x["n_passive"], unit["n_passive"])
    )
    d.common_alpha = pyo.Constraint(expr=x["alpha_sum"] == pyo.sqrt(x["n_active"] * x["gain_sum"]))
    d.in_phase = pyo.Constraint(expr=x["amplitude"] == in_phase / unit["amplitude"])
    d.lemma1 = pyo.Constraint(
        expr=x["snr"] * noise == m.tx_power / float(s.tx_power) * signal / unit["snr"]
    )


def scaled_copy(count: Any, scaled: Any, unit: Any) -> tuple[Any, Any, Any]:
    """The row count = unit·scaled. Its sliver of room keeps a rounding error in a bound on
    `scaled` from taking a whole element off `count`."""
    return 0, count - unit * scaled, 1e-7 * unit


def add_cuts(m: Any, low: float, high: float) -> None:
    """Linear rows that the limits `low` ≤ α ≤ `high` imply, in place of any from before.

    They tighten the relaxation, and keep a count of 1e-9 from passing for an amplifier.
    """
    d = m.definitions
    d.del_component("cuts")
    d.cuts = pyo.ConstraintList()
    x, unit = d.scaled, {name: parameter.value for name, parameter in d.unit.items()}
    alpha_unit = math.sqrt(unit["gain_sum"] / unit["n_active"])
    for less, more in (("n_active", "alpha_sum"), ("alpha_sum", "gain_sum")):
        if low / alpha_unit > 1e-6:
            d.cuts.add(x[more] >= low / alpha_unit * x[less])
        if high / alpha_unit < 1e9:
            d.cuts.add(x[more] <= high / alpha_unit * x[less])

    if high == 0:
        d.cuts.add(m.n_active <= 0)
    if m.component("has_active") is not None:  # Products, as a big-M would go stale.
        d.cuts.add(m.has_active <= m.n_active)
        d.cuts.add(m.n_active * (1 - m.has_active) == 0)
        d.cuts.add(x["gain_sum"] * (1 - m.has_active) == 0)
