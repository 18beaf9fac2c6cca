"""A user's own claim, as a check like the paper's."""

import inspect
import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from hirs_opt.core.design import GAP, TOLERANCE, Design, read_design
from hirs_opt.core.link import Budget, Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown, unknown
from hirs_opt.io import units
from hirs_opt.legible import Message
from hirs_opt.verification import reference
from hirs_opt.verification.allocation_claims import optimality
from hirs_opt.verification.case import Case, describe
from hirs_opt.verification.design_claims import at_full_power, full_power_alpha
from hirs_opt.verification.finding import YES_NO, Check, Comparison, Condition

_PROBLEMS = ("p2", "p4", "p5")


@dataclass(frozen=True)
class Claim:
    """A formula for the optimum of `problem` ("p2", "p4" or "p5"), wherever `condition` is true.

    `predict` takes a scenario. It returns the optimal capacity in bit/s/Hz, or an optimal design:
    (n_active, n_passive), or for P2 (n_active, n_passive, alpha). P5's counts are real numbers, and
    are judged under line of sight with no limits on α. `tolerance` is in bit/s/Hz.
    """

    name: str
    predict: Callable[..., Any]
    _: KW_ONLY
    condition: Callable[[Scenario], object] | None = None
    problem: str = "p2"
    tolerance: float = GAP

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise InputError(f"A claim's name is text, not {shown(self.name)}. Give it first.")
        if not callable(self.predict) or not (self.condition is None or callable(self.condition)):
            raise InputError(
                f"Claim {shown(self.name)} and its condition must be functions of a scenario."
            )
        if self.problem not in _PROBLEMS:
            raise unknown("problem", self.problem, _PROBLEMS)
        object.__setattr__(self, "name", Message(self.name))
        # The solver proves its optimum to GAP, so nothing finer can be judged.
        object.__setattr__(self, "tolerance", units.real("tolerance", self.tolerance, low=GAP))

    @staticmethod
    def that(
        name: str,
        test: Callable[[Scenario, Result], bool],
        *,
        condition: Callable[[Scenario], object] | None = None,
        problem: str = "p2",
    ) -> "Claim":
        """A claim that is true or false: `test(scenario, best)`, where `best` is the proven result.

        For example, `Claim.that("active", lambda s, best: best.n_active >= best.n_passive)`.
        """
        return _Statement(name, test, condition=condition, problem=problem)


class _Statement(Claim):
    """A claim whose `predict` takes the optimum too, and says whether it holds."""

    def __repr__(self) -> str:
        return f"Claim.that({self.name!r}, {self.predict!r}, problem={self.problem!r})"


def is_true_or_false(claim: Claim) -> bool:
    """Whether `Claim.that` made it."""
    return isinstance(claim, _Statement)


def check_of(claim: Claim) -> Check:
    def applies(s: Scenario) -> bool:
        condition = claim.condition
        return condition is None or _ask(claim, "'s condition", lambda: bool(condition(s)), s)

    own = Condition("its own condition", applies)
    if is_true_or_false(claim):
        return Check(claim.name, partial(_test, claim), (own,), any_keys=True)
    return Check(claim.name, partial(_compare, claim), (own,))


def _ask(claim: Claim, part: str, call: Callable[[], Any], s: Scenario) -> Any:
    try:
        return call()
    except SolverError:  # The user's function asked a solver, so the case has no verdict.
        raise
    except (Exception, SystemExit) as error:
        remedy = "Mend it, or leave such scenarios out with a condition."
        if not part and not _takes_its_arguments(claim):
            remedy = "Claim takes a function of (scenario), and Claim.that one of (scenario, best)."
        raise InputError(
            f"Claim {shown(claim.name)}{part} raised {type(error).__name__} on {s!r}: "
            f"{str(error).rstrip('.')}. {remedy}"
        ) from error


def _takes_its_arguments(claim: Claim) -> bool:
    try:
        inspect.signature(claim.predict).bind(*range(2 if is_true_or_false(claim) else 1))
    except (TypeError, ValueError) as error:  # A ValueError is a built-in with no signature.
        return isinstance(error, ValueError)
    return True


def _wrong_kind(claim: Claim, answer: object, s: Scenario, remedy: str) -> InputError:
    return InputError(f"Claim {shown(claim.name)} returned {shown(answer)} on {s!r}. {remedy}")


def _test(claim: Claim, case: Case) -> Comparison | str:
    s, problem = case.scenario, claim.problem.upper()
    try:
        best = reference.solution(s, claim.problem)
    except (InfeasibleError, InputError) as error:
        return f"an optimum of {problem}. {str(error).rstrip('.')}"
    answer = _native(_ask(claim, "", lambda: claim.predict(s, best), s))
    if not isinstance(answer, bool):
        raise _wrong_kind(claim, answer, s, "Return True or False.")
    design = describe(Design(best.n_active, best.n_passive, best.alpha))
    reason = (
        f"It is {'true' if answer else 'false'} of {problem}'s optimum, {design}, "
        f"whose capacity is {best.capacity:.6f}."
    )
    return Comparison(True, answer, reason, 0, YES_NO)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)


def _native(value: Any) -> Any:
    """NumPy's scalars and arrays as Python's numbers and lists."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _prediction(claim: Claim, s: Scenario) -> float | list[Any]:
    """A capacity, or the parts of a design."""
    answer = _native(_ask(claim, "", lambda: claim.predict(s), s))
    if _is_number(answer):
        return float(answer)
    if isinstance(answer, bool):
        raise _wrong_kind(claim, answer, s, "For a claim that is true or false, use Claim.that.")
    parts = list(map(_native, answer)) if isinstance(answer, tuple | list) else []
    lengths = (2, 3) if claim.problem == "p2" else (2,)
    if len(parts) in lengths and all(map(_is_number, parts[:2])):
        return parts
    remedy = "Return a capacity, (n_active, n_passive), or for P2 (n_active, n_passive, alpha)."
    raise _wrong_kind(claim, answer, s, remedy)


def _compare(claim: Claim, case: Case) -> Comparison | str:
    s, problem = case.scenario, claim.problem
    if problem == "p5" and not (s.budget and s.amplification_power and s.max_elements != 0):
        return "room for an active element: a budget, a power and max_elements above zero"
    answer = _prediction(claim, s)
    if problem == "p5":
        best = _line_of_sight(s, *reference.relaxed_counts(s))
    else:
        best = reference.optimum(s, problem).capacity

    if isinstance(answer, float):
        reason = f"It gives {answer:.6f}, and {problem.upper()}'s optimum is {best:.6f}."
        found = Comparison(answer if math.isfinite(answer) else None, best, reason)
    elif problem == "p5":
        found = _real_counts(s, float(answer[0]), float(answer[1]), best)
    else:
        found = _whole_counts(s, answer, problem, best)
    if problem == "p5" and Link.of(s).coherence < 1:
        found = found._replace(reason=f"{found.reason} P5's capacities are for line of sight.")
    return found._replace(tolerance=claim.tolerance)


def _whole_counts(s: Scenario, parts: list[Any], problem: str, best: float) -> Comparison:
    try:
        design = read_design(s, *parts)
    except InputError as error:  # A negative or fractional count is the lemma's failure.
        hint = ' Real counts are for problem="p5".' if parts[0] % 1 > 0 or parts[1] % 1 > 0 else ""
        return Comparison(None, best, f"It gives no design. {error}{hint}")
    if problem == "p4":
        design = at_full_power(s, design.n_active, design.n_passive)
    return optimality(s, design, problem)


def _line_of_sight(s: Scenario, a: float, p: float) -> float:
    """P5's objective: the capacity of real counts at full power, with every path in phase."""
    link = replace(Link.of(s), coherence=1.0)
    return float(capacity_of(link.snr(a, p, full_power_alpha(s, a))))


def _real_counts(s: Scenario, a: float, p: float, best: float) -> Comparison:
    best_a, best_p = reference.relaxed_counts(s)
    optimum = f"P5's optimum is ({best_a:.6g}, {round(best_p, 3):.6g}), for {best:.6f}."
    gives, room = f"It gives ({a:.6g}, {p:.6g})", 1 + TOLERANCE
    # What is left of a budget may come out a rounding error below zero.
    if not (0 < a < math.inf and -TOLERANCE * s.budget / s.passive_cost <= p < math.inf):
        return Comparison(None, best, f"{gives}, but P5 needs N_act > 0 and N_pas ≥ 0. {optimum}")
    budget, capacity = Budget.of(s), _line_of_sight(s, a, p)
    used = {"budget": budget.cost(a, p) / s.budget, "max_elements": (a + p) / budget.max_elements}
    broken = [name for name, share in used.items() if share > room]
    outcome = f"which breaks {broken[0]}" if broken else f"for {capacity:.6f}"
    return Comparison(capacity, best, f"{gives}, {outcome}. {optimum}", feasible=not broken)
