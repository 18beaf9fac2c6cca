"""P2 and P4 with the surface's position as a variable. See `formulations/placement.md`."""

from typing import Any

import pyomo.environ as pyo

from hirs_opt.core import radio
from hirs_opt.core.link import Hops, Link
from hirs_opt.core.position import with_gains
from hirs_opt.core.scenario import Scenario
from hirs_opt.problems import p2


def statement(s: Scenario, problem: str, target: float | None) -> Any:
    """P2's statement, with its physics written again for hops whose gains follow `position`."""
    per_gain = with_gains(s, 1.0, 1.0)
    m, link = p2.statement(per_gain, problem, target), Link.of(per_gain)
    m.position = pyo.Var(bounds=tuple(map(float, radio.stretch(s))))
    d = m.definitions
    d.bs, d.user = _hop(s, "bs", m.position), _hop(s, "user", s.span - m.position)

    received = m.tx_power * float(Hops.of(per_gain).bs_gain) * d.bs.gain
    m.amplification_power.expr = (received + float(s.amplifier_noise)) * m.gain_sum

    # Amplified signal and amplified noise share the second hop, so they share one variable.
    d.arriving, d.through = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    d.second_hop = pyo.Constraint(expr=d.arriving == d.user.gain * m.gain_sum)
    d.both_hops = pyo.Constraint(expr=d.through == pyo.sqrt(d.bs.gain) * pyo.sqrt(d.user.gain))
    passive_amplitude, passive_power = link.passive_sums(m.n_passive)
    amplitude_sum = d.alpha_sum + passive_amplitude
    in_phase = float(link.direct) + float(link.coherent) * d.through * amplitude_sum
    reflected = d.bs.gain * d.arriving + d.through**2 * passive_power
    scattered = float(link.scattered) * reflected + float(link.direct_scatter)
    noise = 1 + float(link.noise) * d.arriving
    d.quantities.noise_power.expr = float(s.receiver_noise) * noise
    d.in_phase.set_value(d.amplitude == in_phase)
    d.lemma1.set_value(d.nominal_snr * noise == d.amplitude**2 + scattered)
    return m


def _hop(s: Scenario, hop: radio.Hop, ground: Any) -> Any:
    """A hop's squared length, and its gain: a power of the length, steeper past each bend."""
    at_one_metre, exponent, bends = radio.power_law(s, hop)
    b = pyo.Block(concrete=True)
    b.ground, b.square, b.gain = (pyo.Var(bounds=(0, None)) for _ in range(3))
    b.along = pyo.Constraint(expr=b.ground == ground)
    b.length = pyo.Constraint(expr=b.square == b.ground**2 + float(radio.clearance(s, hop)) ** 2)

    loss = b.square ** (exponent / 2)
    b.beyond, b.bends = pyo.Var(range(len(bends)), bounds=(1, None)), pyo.ConstraintList()
    for beyond, (distance, steeper) in zip(b.beyond.values(), bends, strict=True):
        ratio = b.square / distance**2  # `beyond` is the greater of this and 1.
        b.bends.add(beyond >= ratio)
        b.bends.add(2 * beyond == ratio + 1 + abs(ratio - 1))
        loss *= beyond ** (steeper / 2)
    # As a quotient this row would be small once it is scaled, and a solver would meet it loosely.
    b.law = pyo.Constraint(expr=b.gain * loss == at_one_metre)
    return b
