"""A user's own lemma, as a check like the paper's."""

import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from hirs_opt.core.design import GAP, read_design
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import units
from hirs_opt.verification import reference
from hirs_opt.verification.allocation_claims import optimality
from hirs_opt.verification.case import Case
from hirs_opt.verification.design_claims import at_full_power
from hirs_opt.verification.finding import Check, Comparison, Condition


@dataclass(frozen=True)
class Claim:
    """A statement about the optimum of `problem`, "p2" or "p4", wherever `condition` is true.

    `predict` returns the optimal capacity in bit/s/Hz, or an optimal design: (n_active, n_passive),
    or for P2 (n_active, n_passive, alpha). `tolerance` is in bit/s/Hz.
    """

    name: str
    predict: Callable[[Scenario], Any]
    _: KW_ONLY
    condition: Callable[[Scenario], object] | None = None
    problem: str = "p2"
    tolerance: float = GAP

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise InputError(f"A claim's name is text, not {shown(self.name)}. Give it first.")
        if not callable(self.predict) or not (self.condition is None or callable(self.condition)):
            raise InputError("predict and condition must be functions that take a scenario.")
        if self.problem not in ("p2", "p4"):
            raise unknown("problem", self.problem, ("p2", "p4"))
        # The solver proves its optimum to GAP, so nothing finer can be judged.
        object.__setattr__(self, "tolerance", units.real("tolerance", self.tolerance, low=GAP))


def check_of(claim: Claim) -> Check:
    def compare(case: Case) -> Comparison:
        return _compare(claim, case.scenario)._replace(tolerance=claim.tolerance)

    if claim.condition is None:
        return Check(claim.name, compare)
    return Check(claim.name, compare, (Condition("its own condition", claim.condition),))


def _compare(claim: Claim, s: Scenario) -> Comparison:
    answer, best = claim.predict(s), reference.optimum(s, claim.problem).capacity
    if isinstance(answer, numbers.Real) and not isinstance(answer, bool):
        value = float(answer)
        reason = f"It gives {value:.6f}, and {claim.problem.upper()}'s optimum is {best:.6f}."
        return Comparison(value if math.isfinite(value) else None, best, reason)
    lengths = (2, 3) if claim.problem == "p2" else (2,)
    if not (isinstance(answer, tuple | list) and len(answer) in lengths):
        raise InputError(
            f"Claim {shown(claim.name)} returned {shown(answer)}. Return a capacity, "
            "(n_active, n_passive), or for P2 (n_active, n_passive, alpha)."
        )
    try:
        design = read_design(s, *answer)
    except InputError as error:  # A negative or fractional count is the lemma's failure.
        return Comparison(None, best, f"It gives no design. {error}")
    if claim.problem == "p4":
        design = at_full_power(s, design.n_active, design.n_passive)
    return optimality(s, design, claim.problem)
