"""What each claim says, as two functions that run on symbols.

`ask` calls the claim's own code, and runs on numbers too. `judge` says why that answer is wrong, or
returns None. A *rival* is any other design: its counts are variables, so Z3 looks for one that wins.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hirs_opt import closed_form
from hirs_opt.core.link import ROUNDING, capacity_of
from hirs_opt.verification.custom import Claim, is_true_or_false
from hirs_opt.verification.proofs.scope import Scope, SymbolicScenario, names_in
from hirs_opt.verification.proofs.symbols import Logarithm, Symbol, plain
from hirs_opt.verification.proofs.tracer import Stop

COUNTS = ("n_active", "n_passive")
"""The variables of a claim about given counts."""
MEANINGS = {
    "rival_amplitude": "sqrt(A*N_act) of a rival design, which is its sum of active amplitudes",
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

    def __init__(self, scope: Scope, margin: Margin) -> None:
        self.scope, self.margin, self.s = scope, margin, SymbolicScenario(scope)
        self.link = self.s.symbolic_link
        self.noise = 1 + self.link.noise * self.link.power
        self.noise.positive = True

    def rival(self, name: str) -> Symbol:
        self.scope.tracer.assume(f"(<= 0 rival_{name})")
        return Symbol.variable(self.scope.tracer, f"rival_{name}")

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
        one = 1 / self.link.gain
        claimed = (capacity.argument - 1) / self.link.gain
        if self.beats(claimed, reached, one):
            return "its capacity is more than its design reaches"
        rival = self.p5_rival()
        beaten = rival is not None and self.beats(rival**2 / self.noise, claimed, one)
        return "a rival with active elements beats its capacity" if beaten else None

    def architecture(self, answer: tuple[str, Logarithm]) -> str | None:
        """The capacity is that of the surface named, and the best of P5 and a passive surface."""
        (name, capacity), s = answer, self.s
        passive = (s.budget / s.passive_cost) ** 2
        if self.beats(passive, (capacity.argument - 1) / self.link.gain, 1 / self.link.gain):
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

        def snr(x: Any) -> Any:
            signal = link.coherence * (a * x + p) ** 2 + (1 - link.coherence) * (a * x**2 + p)
            noise = 1 + link.noise * a * x**2
            noise.positive = True
            return signal / noise

        if not is_feasible(alpha):
            return "its amplitude breaks a bound or the power"
        rival = self.rival("alpha")
        beaten = is_feasible(rival) and self.beats(snr(rival), snr(alpha), 1 / link.gain)
        return "another amplitude beats it" if beaten else None

    def p4_rayleigh(self, counts: tuple[Any, Any]) -> str | None:
        """The SNR is G·(A + p)/(1 + r·A) with any active element, and G·p with none."""
        tracer, room = self.scope.tracer, 1 + ROUNDING
        if not all(isinstance(n, int) or n.term.startswith("floor") for n in counts):
            return "its counts may not be whole"
        if min(counts) < 0 or self.unaffordable(*counts, room):
            return "its counts are negative, or cost more than the budget"
        rival = self.rival("active"), self.rival("passive")
        # Of whole numbers a proof needs only that none lies strictly between n and n + 1.
        floors = sorted(name for name in names_in(tracer.facts) if name.startswith("floor"))
        pairs = [(name, n) for name in (*floors, "rival_active") for n in ("(- 1)", "0")]
        for x, n in pairs + [("rival_passive", name) for name in floors]:
            tracer.assume(f"(or (<= {x} {n}) (<= (+ {n} 1) {x}))")

        def snr(a: Any, p: Any) -> Any:
            return (self.link.power + p) / self.noise if a > 0 else p

        if self.unaffordable(*rival, room):
            return None
        beaten = self.beats(snr(*rival), snr(*counts), 1 / self.link.gain)
        return "a rival beats its counts" if beaten else None


class Statement(NamedTuple):
    says: str
    ask: Callable[..., Any]
    """Of a scenario and the two given counts. None means that the claim's conditions are unmet."""
    judge: Callable[[Judge, Any], str | None]
    keys: Mapping[str, Any] = {}
    """What its conditions fix. `judge` takes these as given."""
    powered: bool = True
    """Whether it needs a budget and an amplification power above zero."""
    tolerance: float = 0.0
    on_best: bool = False
    """Whether it takes Theorem 1's design as P5's optimum."""


def _corollary1(s: Any, *_: Any) -> Any:
    return closed_form.corollary1(s) if s.budget >= closed_form.threshold_active_hybrid(s) else None


def _theorem2(function: str, s: Any, *_: Any) -> Any:
    name = getattr(closed_form, function)(s)
    return name, getattr(closed_form, f"capacity_{name}")(s)


def _lemma3_corrected(s: Any, a: Any, _: Any) -> Any:
    return (a, closed_form.lemma3_corrected(s, a)) if a >= 1 else None


def _is_fed(s: Any, a: Any, p: Any) -> bool:
    return a >= 1 and p >= 0 and a * s.alpha_min**2 <= closed_form.a_sum(s)


def _lemma4(s: Any, a: Any, p: Any) -> Any:
    return (a, p, closed_form.lemma4(s, a)) if _is_fed(s, a, p) and closed_form.lemma3(s) else None


def _lemma4_corrected(s: Any, a: Any, p: Any) -> Any:
    return (a, p, closed_form.lemma4_corrected(s, a, p)) if _is_fed(s, a, p) else None


_LOS, _RAYLEIGH = {"rician": math.inf}, {"rician": 0.0}
_BEST_SURFACE = "the surface that it names has the capacity that it gives, and no design has more"
_BEST_ALPHA = "for any counts that the power can feed, its α is feasible and no other beats it"
_BEST_WHOLE = "its whole counts are feasible for P4, and no others beat them"
_BEST_REAL = "its real counts are feasible for P5, and no others beat them"

PAPER = {
    "lemma3_corrected": Statement(
        "for any N_act ≥ 1, it says rightly whether α* is within its bounds",
        _lemma3_corrected,
        Judge.bounds_verdict,
        powered=False,
    ),
    "lemma4": Statement(_BEST_ALPHA, _lemma4, Judge.p3_alpha, powered=False),
    "lemma4_corrected": Statement(_BEST_ALPHA, _lemma4_corrected, Judge.p3_alpha, powered=False),
    "theorem1": Statement(_BEST_REAL, lambda s, *_: closed_form.theorem1(s), Judge.p5_counts, _LOS),
    "theorem1_feasible": Statement(
        "α* at Theorem 1's counts is within its bounds",
        lambda s, *_: closed_form.theorem1(s).n_active,
        Judge.out_of_bounds,
        _LOS,
    ),
    "corollary1": Statement("its α is that of P5's optimum", _corollary1, Judge.p5_alpha, _LOS),
    **{
        name: Statement(_BEST_SURFACE, partial(_theorem2, name), Judge.architecture, _LOS)
        for name in ("theorem2", "theorem2_corrected")
    },
    "lemma5": Statement(
        _BEST_WHOLE,
        lambda s, *_: closed_form.lemma5(s) if closed_form.lemma3(s) else None,
        Judge.p4_rayleigh,
        _RAYLEIGH,
        powered=False,
    ),
    "lemma5_corrected": Statement(
        _BEST_WHOLE,
        lambda s, *_: closed_form.lemma5_corrected(s),
        Judge.p4_rayleigh,
        _RAYLEIGH,
        powered=False,
    ),
}


class _Optimum:
    """P5's result, as far as it is known in closed form."""

    def __init__(self, s: Any) -> None:
        self.scenario = s
        self.relaxed_n_active, self.relaxed_n_passive = closed_form.theorem1(s)

    @property
    def objective_value(self) -> Any:
        s = self.scenario
        power, noise = closed_form.a_sum(s), closed_form.noise_ratio(s)
        amplitude = np.sqrt(power * self.relaxed_n_active) + self.relaxed_n_passive
        return capacity_of(closed_form.element_snr(s) * amplitude**2 / (1 + noise * power))

    def __getattr__(self, name: str) -> Any:
        obstacle = (
            f"It reads best.{name}, and the rounded design has whole counts. State it for "
            "best.relaxed_n_active and best.relaxed_n_passive."
        )
        if isinstance(self.scenario, SymbolicScenario):
            self.scenario._tracer.stop(obstacle)
        raise Stop(obstacle)


def _test(claim: Claim, s: Any, *_: Any) -> bool | None:
    if (claim.condition and not claim.condition(s)) or s.budget < s.active_cost:
        return None
    answer = plain(claim.predict(s, _Optimum(s)))
    if not isinstance(answer, bool):
        raise Stop("It returns something other than True or False.")
    return answer


def _formula(claim: Claim, s: Any, *_: Any) -> Any:
    if claim.condition is not None and not claim.condition(s):
        return None
    answer = plain(claim.predict(s))
    if isinstance(answer, Logarithm) and answer.divisor == math.log(2):
        return answer
    if isinstance(answer, float) and not isinstance(s, SymbolicScenario):
        return answer
    is_list = isinstance(answer, tuple | list | np.ndarray)
    counts = tuple(map(plain, answer)) if is_list else ()
    if len(counts) != 2 or not all(map(_is_real, counts)):
        raise Stop("It returns neither two counts nor a capacity. Write one as np.log2(1 + snr).")
    return counts


def _is_real(count: Any) -> bool:
    if isinstance(count, numbers.Real):
        return math.isfinite(count) and not isinstance(count, bool)
    return isinstance(count, Symbol)


def _judge_formula(judge: Judge, answer: Any) -> str | None:
    if isinstance(answer, Logarithm):
        return judge.p5_capacity(answer, closed_form.theorem1(judge.s))
    return judge.p5_counts(answer)


def statement_of(claim: str | Claim) -> Statement | str:
    """The claim's statement, or why it has none."""
    if isinstance(claim, str):
        return PAPER.get(claim, "It is about whole counts, phases or a mean over the fading.")
    if claim.problem != "p5":
        return (
            f"It is about {claim.problem.upper()}, whose counts are whole. State it for real "
            'counts, with problem="p5".'
        )
    if is_true_or_false(claim):
        says = "it is true of P5's real optimum, which Theorem 1 gives"
        fault = "it is false"
        return Statement(
            says, partial(_test, claim), lambda _, true: None if true else fault, on_best=True
        )
    says = f"its answer is feasible for P5, and within {claim.tolerance:g} bit/s/Hz of the optimum"
    return Statement(says, partial(_formula, claim), _judge_formula, tolerance=claim.tolerance)
