"""What each claim says, as two functions that run on symbols.

`ask` calls the claim's own code, and runs on numbers too. `judge` says why that answer is wrong, or
returns None.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hirs_opt import closed_form
from hirs_opt.core.link import capacity_of
from hirs_opt.verification.custom import Claim, is_true_or_false
from hirs_opt.verification.proofs.judge import Judge
from hirs_opt.verification.proofs.scope import SymbolicScenario
from hirs_opt.verification.proofs.symbols import Logarithm, Symbol, plain
from hirs_opt.verification.proofs.tracer import Stop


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
    is_own: bool = False
    """Whether it is a user's. Such a claim may take Theorem 1's design as P5's optimum."""
    on_best: bool = False
    """Whether its own code is given that optimum."""


def _corollary1(s: Any, *_: Any) -> Any:
    return closed_form.corollary1(s) if s.budget >= closed_form.threshold_active_hybrid(s) else None


def _theorem2(function: str, s: Any, *_: Any) -> Any:
    name = getattr(closed_form, function)(s)
    return name, getattr(closed_form, f"capacity_{name}")(s)


def _lemma3(s: Any, *_: Any) -> Any:
    """The most elements that the budget buys and the power feeds: the count with the least α*."""
    if not (closed_form.lemma3(s) and s.budget >= s.active_cost):
        return None
    return math.floor(min(s.budget / s.active_cost, closed_form.a_sum(s) / s.alpha_min**2))


def _lemma3_corrected(s: Any, a: Any, _: Any) -> Any:
    return (a, closed_form.lemma3_corrected(s, a)) if a >= 1 else None


def _is_fed(s: Any, a: Any, p: Any) -> bool:
    return a >= 1 and a * s.alpha_min**2 <= closed_form.a_sum(s)


def _lemma4(s: Any, a: Any, p: Any) -> Any:
    return (a, p, closed_form.lemma4(s, a)) if _is_fed(s, a, p) and closed_form.lemma3(s) else None


def _lemma4_corrected(s: Any, a: Any, p: Any) -> Any:
    return (a, p, closed_form.lemma4_corrected(s, a, p)) if _is_fed(s, a, p) else None


_LOS, _RAYLEIGH = {"rician": math.inf}, {"rician": 0.0}
_BEST_SURFACE = "the surface that it names has the capacity that it gives, and no design has more"
_BEST_ALPHA = (
    "for any counts that the power can feed, its α is feasible and no other common α beats it"
)
_BEST_WHOLE = "its whole counts are feasible for P4, and no others beat them"
_BEST_REAL = "its real counts are feasible for P5, and no others beat them"

PAPER = {
    "lemma3": Statement(
        "α* is within its bounds for some whole count that the budget buys",
        _lemma3,
        Judge.out_of_bounds,
    ),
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
            says,
            partial(_test, claim),
            lambda _, true: None if true else fault,
            is_own=True,
            on_best=True,
        )
    says = f"its answer is feasible for P5, and within {claim.tolerance:g} bit/s/Hz of the optimum"
    says += ", which Theorem 1 gives"
    return Statement(
        says, partial(_formula, claim), _judge_formula, tolerance=claim.tolerance, is_own=True
    )
