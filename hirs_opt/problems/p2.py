"""P2 and P4 as a MINLP: the counts and a common α, chosen together. See `formulations/p2.md`."""

import math
from dataclasses import fields
from typing import Any

import pyomo.environ as pyo

from hirs_opt.core.link import Hops, Link
from hirs_opt.core.receiver import Listener
from hirs_opt.core.result import Receiver
from hirs_opt.core.scenario import Scenario
from hirs_opt.problems.counts import limits


def statement(s: Scenario, problem: str, target: float | None) -> Any:
    """Phases are aligned, so they do not appear."""
    m = pyo.ConcreteModel(problem)
    m.limit = limits(s, target)
    m.n_active = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=0)
    m.n_passive = pyo.Var(domain=pyo.NonNegativeIntegers, initialize=0)
    m.has_active = pyo.Var(domain=pyo.Binary, initialize=0)
    m.gain_sum = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)
    m.snr = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)

    m.cost = pyo.Expression(expr=s.active_cost * m.n_active + s.passive_cost * m.n_passive)
    m.static_power = pyo.Expression(expr=0.0)  # Extensions add to it.
    m.tx_power = pyo.Expression(expr=float(s.tx_power))
    incident_power = m.tx_power * float(Hops.of(s).bs_gain) + float(s.amplifier_noise)
    m.amplification_power = pyo.Expression(expr=incident_power * m.gain_sum)
    m.capacity = pyo.Expression(expr=pyo.log(1 + m.snr) / math.log(2))
    define_snr(m, Link.of(s), m.tx_power / float(s.tx_power))
    _define_powers(m, Link.of(s), float(s.receiver_noise))

    m.budget = pyo.Constraint(expr=m.cost <= m.limit["budget"])
    if s.max_elements is not None:
        m.max_elements = pyo.Constraint(expr=m.n_active + m.n_passive <= m.limit["max_elements"])
    if problem == "p2":
        m.power = pyo.Constraint(expr=m.amplification_power <= m.limit["power"])
        m.alpha_min = pyo.Constraint(expr=m.gain_sum >= m.limit["alpha_min"] ** 2 * m.n_active)
        m.alpha_max = pyo.Constraint(expr=m.gain_sum <= m.limit["alpha_max"] ** 2 * m.n_active)
    else:
        m.power = pyo.Constraint(expr=m.amplification_power == m.limit["power"] * m.has_active)

    if target is None:
        m.objective = pyo.Objective(expr=m.capacity, sense=pyo.maximize)
    else:
        m.target = pyo.Constraint(expr=m.snr >= m.limit["target"])
        m.objective = pyo.Objective(expr=m.cost, sense=pyo.minimize)
    return m


def define_snr(m: Any, link: Link, tx_ratio: Any) -> None:
    """Lemma 1, by equalities, so that a user's constraint on the SNR is exact from either side.

    `tx_ratio` is 1, unless an edit makes P_B a variable.
    """
    d = m.definitions = pyo.Block()
    d.alpha_sum, d.amplitude, d.nominal_snr = (
        pyo.Var(bounds=(0, None), initialize=0) for _ in range(3)
    )
    passive_amplitude, passive_power = link.passive_sums(m.n_passive)
    in_phase = float(link.direct) + float(link.coherent) * (d.alpha_sum + passive_amplitude)
    scattered = float(link.scattered) * (m.gain_sum + passive_power) + float(link.direct_scatter)
    noise = 1 + float(link.noise) * m.gain_sum

    d.common_alpha = pyo.Constraint(expr=d.alpha_sum == pyo.sqrt(m.n_active) * pyo.sqrt(m.gain_sum))
    d.in_phase = pyo.Constraint(expr=d.amplitude == in_phase)
    d.lemma1 = pyo.Constraint(expr=d.nominal_snr * noise == d.amplitude**2 + scattered)
    d.transmitted = pyo.Constraint(expr=m.snr == tx_ratio * d.nominal_snr)
    d.presence = pyo.ConstraintList()  # Products, since a big-M would rest on the budget.
    d.presence.add(m.has_active <= m.n_active)
    d.presence.add(m.n_active * (1 - m.has_active) == 0)
    d.presence.add(m.gain_sum * (1 - m.has_active) == 0)


def _define_powers(m: Any, link: Link, own_noise: float) -> None:
    """Quantities for a user's own physics. They cost nothing until a row uses them."""
    q = m.definitions.quantities = pyo.Block()
    q.alpha_sum = pyo.Expression(expr=m.definitions.alpha_sum)
    q.noise_power = pyo.Expression(expr=own_noise * (1 + float(link.noise) * m.gain_sum))
    q.signal_power = pyo.Expression(expr=m.snr * q.noise_power)
    others = m.definitions.receivers = pyo.Block()
    others.snr = pyo.Var(pyo.Any, dense=False, bounds=(0, None), initialize=0)
    others.signal_power, others.noise_power, others.capacity = (
        pyo.Expression(pyo.Any) for _ in range(3)
    )
    others.lemma1 = pyo.Constraint(pyo.Any)


def add_receiver(m: Any, name: str, s: Scenario, listener: Listener, bs_gain: Any) -> Receiver[Any]:
    """Lemma 1 for another link, on the same S1, S2 and counts.

    `bs_gain` is None, or a variable that multiplies the first hop's gain in `s`.
    """
    others, link, user = m.definitions.receivers, listener.link(s), Link.of(s)
    if bs_gain is None and link.coherence == user.coherence and not s.direct_gain:
        # It hears a fixed share of the user's signal, which a solver could not see for itself.
        share = link.gain * listener.noise(s) / (user.gain * s.receiver_noise)
        signal = float(share) * m.definitions.quantities.signal_power
    else:
        passive_amplitude, passive_power = link.passive_sums(m.n_passive)
        signal = float(link.scattered) * (m.gain_sum + passive_power)
        if link.coherent:
            signal += float(link.coherent**2) * (m.definitions.alpha_sum + passive_amplitude) ** 2
        signal *= listener.noise(s) * (m.tx_power / float(s.tx_power))
    others.signal_power[name] = signal if bs_gain is None else bs_gain * signal
    others.noise_power[name] = listener.noise(s) * (1 + float(link.noise) * m.gain_sum)
    others.lemma1[name] = others.snr[name] * others.noise_power[name] == others.signal_power[name]
    others.capacity[name] = pyo.log(1 + others.snr[name]) / math.log(2)
    return Receiver(*(others.component(quantity.name)[name] for quantity in fields(Receiver)))
