"""The problems, stated on symbols: is an answer feasible, and does a rival beat it?

A *rival* is any other design. Its counts are variables, for Z3 to choose.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from hirs_opt import closed_form
from hirs_opt.core.link import ROUNDING
from hirs_opt.verification.proofs.scope import Scope, SymbolicScenario
from hirs_opt.verification.proofs.symbols import Logarithm, Sign, Symbol
from hirs_opt.verification.proofs.terms import names_in

RIVALS = {
    "rival_amplitude": "a rival's sum of active amplitudes, sqrt(A*N_act)",
    "rival_alpha": "a rival's common amplitude",
    "rival_active": "a rival's N_act",
    "rival_passive": "a rival's N_pas",
}


class Margin(NamedTuple):
    """A tolerance of t bit/s/Hz, as a `factor` of about 2^t on 1 + SNR."""

    factor: Fraction = Fraction(1)
    on_snr: bool = True
    """Whether the SNR alone must be within the factor: a stronger claim, and a plainer one."""


class Judge:
    """The problems, for a scenario of symbols. Each method gives a fault in a design, or None."""

    def __init__(self, scope: Scope, margin: Margin, by_theorem1: bool) -> None:
        self.scope, self.margin = scope, margin
        self.s: Any = SymbolicScenario(scope)
        self.by_theorem1 = by_theorem1
        """Whether P5's one rival is Theorem 1's design: Z3 then has two variables fewer."""
        self.link = self.s.symbolic_link
        self.noise = 1 + self.link.noise * self.link.power

    def rival(self, name: str) -> Symbol:
        self.scope.tracer.assume(f"(<= 0 rival_{name})")
        return Symbol.variable(self.scope.tracer, f"rival_{name}", Sign.NONNEGATIVE)

    def beats(self, better: Any, worse: Any, one: Any) -> bool:
        """Whether one SNR is above another by more than the margin. An SNR of 1 is `one`."""
        factor, on_snr = self.margin
        if factor == 1:
            return better > worse
        return better > factor * worse if on_snr else one + better > factor * (one + worse)

    def unaffordable(self, a: Any, p: Any, room: float = 1) -> bool:
        budget = self.s.budget if room == 1 else self.s.budget * room
        return a * self.s.active_cost + p * self.s.passive_cost > budget

    def p5_infeasible(self, a: Any, p: Any) -> str | None:
        if not (a > 0 and p >= 0):
            return "its counts do not have N_act > 0 and N_pas >= 0"
        return "its counts cost more than the budget" if self.unaffordable(a, p) else None

    def p5_rival(self) -> Any:
        """A rival's sum of amplitudes, or None if it is over the budget. It needs no root."""
        if self.by_theorem1:
            return self.amplitude(*closed_form.theorem1(self.s))
        active, p = self.rival("amplitude"), self.rival("passive")
        return None if self.unaffordable(active**2 / self.link.power, p) else active + p

    def amplitude(self, a: Any, p: Any) -> Any:
        return np.sqrt(self.link.power * a) + p

    def p5_counts(self, counts: tuple[Any, Any]) -> str | None:
        """Under line of sight the SNR is G·(√(A·a) + p)²/(1 + r·A)."""
        if fault := self.p5_infeasible(*counts):
            return fault
        ours, rival = self.amplitude(*counts), self.p5_rival()
        if rival is None:
            return None
        if self.margin.factor == 1:
            return "a rival beats its counts" if rival > ours else None
        beaten = self.beats(rival**2, ours**2, self.noise / self.link.gain)
        return "a rival beats its counts by more than the tolerance" if beaten else None

    def p5_capacity(self, capacity: Logarithm, counts: tuple[Any, Any]) -> str | None:
        """The design `counts` must reach the capacity, and no rival may pass it."""
        if fault := self.p5_infeasible(*counts):
            return fault
        return self._capacity(capacity, self.amplitude(*counts) ** 2 / self.noise)

    def _capacity(self, capacity: Logarithm, reached: Any) -> str | None:
        """SNRs are in units of G."""
        if capacity.divisor != math.log(2):
            return "its capacity is not in bit/s/Hz"
        one = 1 / self.link.gain
        claimed = capacity.snr / self.link.gain
        if self.beats(claimed, reached, one):
            return "its capacity is more than its design reaches"
        rival = self.p5_rival()
        beaten = rival is not None and self.beats(rival**2 / self.noise, claimed, one)
        return "a rival with active elements beats its capacity" if beaten else None

    def architecture(self, answer: tuple[str, Logarithm]) -> str | None:
        """The capacity is that of the surface named, and the best of P5 and a passive surface."""
        (name, capacity), s = answer, self.s
        passive = (s.budget / s.passive_cost) ** 2
        if self.beats(passive, capacity.snr / self.link.gain, 1 / self.link.gain):
            return "a passive surface beats its capacity"
        if name == "passive":
            return self._capacity(capacity, passive)
        counts = closed_form.theorem1(s) if name == "hybrid" else (s.budget / s.active_cost, 0)
        return self.p5_capacity(capacity, counts)

    def p5_alpha(self, alpha: Any) -> str | None:
        """The design that has this α at full power, and spends the budget, is P5's one optimum."""
        if not alpha > 0:
            return "its amplitude is not above zero"
        a = self.link.power / alpha**2
        return self.p5_counts((a, (self.s.budget - a * self.s.active_cost) / self.s.passive_cost))

    def out_of_bounds(self, a: Any) -> str | None:
        s, gain = self.s, self.link.power / a
        return None if s.alpha_min**2 <= gain <= s.alpha_max**2 else "full power breaks a bound"

    def bounds_verdict(self, answer: tuple[Any, bool]) -> str | None:
        a, within = answer
        if within == (self.out_of_bounds(a) is None):
            return None
        return f"it says {'within' if within else 'outside'} the bounds, wrongly"

    def p3_alpha(self, answer: tuple[Any, Any, Any]) -> str | None:
        """A common α is enough: for given Σα², it has the greatest Σα."""
        (a, p, alpha), link = answer, self.link

        def is_feasible(x: Any) -> bool:
            return link.alpha_min <= x <= link.alpha_max and a * x**2 <= link.power

        def noise(x: Any) -> Any:
            return 1 + link.noise * a * x**2

        def snr(x: Any) -> Any:
            signal = link.coherence * (a * x + p) ** 2 + (1 - link.coherence) * (a * x**2 + p)
            return signal / noise(x)

        if not is_feasible(alpha):
            return "its amplitude breaks a bound or the power"
        rival = self.rival("alpha")
        if not is_feasible(rival):
            return None
        if self.margin.factor != 1:
            beaten = self.beats(snr(rival), snr(alpha), 1 / link.gain)
            return "another amplitude beats it" if beaten else None

        # Z3 needs the difference of the SNRs in factors. It checks that they are the right ones.
        rho, r = link.coherence, link.noise
        linear = rho * a + 1 - rho - r * (rho * p**2 + (1 - rho) * p)
        chord = linear * (rival + alpha) + 2 * rho * p * (1 - r * a * rival * alpha)
        if snr(rival) - snr(alpha) != a * (rival - alpha) * chord / (noise(rival) * noise(alpha)):
            return "the difference of two SNRs is factorised wrongly"
        beaten = chord > 0 if rival > alpha else rival < alpha and chord < 0
        return "another amplitude beats it" if beaten else None

    def p4_rayleigh(self, counts: tuple[Any, Any]) -> str | None:
        """The SNR is G·(A + p)/(1 + r·A) with any active element, and G·p with none."""
        tracer, room = self.scope.tracer, 1 + ROUNDING
        if not all(isinstance(n, int) or n.term.startswith("floor") for n in counts):
            return "its counts may not be whole"
        rival = self.rival("active"), self.rival("passive")
        # Of whole numbers a proof needs only that none lies strictly between n and n + 1.
        floors = sorted(name for name in names_in(tracer.facts) if name.startswith("floor"))
        pairs = [(name, n) for name in (*floors, "rival_active") for n in ("(- 1)", "0")]
        for x, n in pairs + [("rival_passive", name) for name in floors]:
            tracer.assume(f"(or (<= {x} {n}) (<= (+ {n} 1) {x}))")

        def snr(a: Any, p: Any) -> Any:
            return (self.link.power + p) / self.noise if a > 0 else p

        if min(counts) < 0 or self.unaffordable(*counts, room):
            return "its counts are negative, or cost more than the budget"
        if self.unaffordable(*rival, room):
            return None
        beaten = self.beats(snr(*rival), snr(*counts), 1 / self.link.gain)
        return "a rival beats its counts" if beaten else None
