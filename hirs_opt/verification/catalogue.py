"""The paper's claims with the conditions that each names, and `verify`, which judges them."""

from collections.abc import Callable, Iterable
from typing import Any

from hirs_opt import closed_form
from hirs_opt.channel.simulation import THRESHOLD, read_seed
from hirs_opt.core.design import warnings_on
from hirs_opt.core.link import Hops, reflection_of
from hirs_opt.core.scenario import Scenario, check_scenario, edits_in, is_unplaced
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.io import units
from hirs_opt.io.progress import progress_bar
from hirs_opt.legible import Message
from hirs_opt.verification import allocation_claims as allocation
from hirs_opt.verification import design_claims as design
from hirs_opt.verification.case import Case
from hirs_opt.verification.custom import Claim, check_of
from hirs_opt.verification.finding import Check, Comparison, Condition, Finding, Findings

Claims = str | Claim | Iterable[str | Claim] | None


def _shares(s: Scenario) -> tuple[float, float]:
    hops = Hops.of(s)
    return hops.bs_los, hops.user_los


ANY_PHASE = Condition("continuous phases, without phase_bits", lambda s: s.phase_bits is None)
NO_DIRECT = Condition("a blocked direct link, without direct_gain", lambda s: not s.direct_gain)
LOSSLESS = Condition(
    "lossless passive elements, without reflection_loss", lambda s: reflection_of(s) == 1
)
NO_CAP = Condition(
    "no limit but the budget, without max_elements", lambda s: s.max_elements is None
)
LOS = Condition('line of sight on both hops (rician = "los")', lambda s: _shares(s) == (1, 1))
RAYLEIGH = Condition("Rayleigh fading on both hops (rician = 0)", lambda s: _shares(s) == (0, 0))
FAVOURABLE = Condition(
    "favourable power, α_min² ≤ A_sum ≤ W_0·α_max²/W_act", lambda s: closed_form.lemma3(s)
)
POWERED = Condition(
    "a budget and an amplification power above zero",
    lambda s: s.budget > 0 and s.amplification_power > 0,
)
PAST_W_AH = Condition(
    "a budget of at least W_A-H", lambda s: s.budget >= closed_form.threshold_active_hybrid(s)
)

CHANNEL = (ANY_PHASE, NO_DIRECT, LOSSLESS)
P4 = (*CHANNEL, NO_CAP)
P5 = (*P4, LOS, POWERED)


def _check(compare: Callable[[Case], Comparison | str], *conditions: Condition) -> Check:
    return Check(compare.__name__, compare, conditions)


def _after_lemma3(check: Check) -> Check:
    """The claim does not name favourable power, but the paper assumes it from Lemma 3 on."""
    return check._replace(fair=closed_form.lemma3)


CHECKS = {
    check.name: check
    for check in (
        _check(design.phases, ANY_PHASE),
        _check(design.lemma1),
        _check(allocation.lemma2, *P4),
        _check(allocation.lemma2_corrected),
        _check(design.lemma3, FAVOURABLE, NO_CAP),
        _check(design.lemma3_corrected),
        _check(design.lemma4, *CHANNEL, FAVOURABLE),
        _check(design.lemma4_corrected),
        _check(design.capacity_formula, *CHANNEL),
        _check(design.capacity_formula_corrected, ANY_PHASE),
        _after_lemma3(_check(allocation.algorithm_feasible, *P4)),
        _check(allocation.theorem1, *P5),
        _after_lemma3(_check(allocation.theorem1_feasible, *P5)),
        _check(allocation.corollary1, *P5, PAST_W_AH),
        _after_lemma3(_check(allocation.theorem2, *P5)),
        _check(allocation.theorem2_corrected, *P5),
        _check(allocation.lemma5, *P4, RAYLEIGH, FAVOURABLE),
        _check(allocation.lemma5_corrected, *P4, RAYLEIGH),
    )
}


def read_claims(claims: Claims) -> list[Check]:
    if claims is None:
        return list(CHECKS.values())
    if isinstance(claims, str) or not isinstance(claims, Iterable):
        return [_read_claim(claims)]
    return [_read_claim(claim) for claim in claims]


def _read_claim(claim: object) -> Check:
    if isinstance(claim, Claim):
        return check_of(claim)
    if not isinstance(claim, str):
        raise InputError(
            f"{shown(claim)} is not a claim. Give a name, Claim(name, formula) or "
            "Claim.that(name, test)."
        )
    if claim not in CHECKS:
        raise unknown("claim", claim, CHECKS)
    return CHECKS[claim]


def verify(
    scenario: Scenario,
    *,
    claims: Claims = None,
    n_active: int | None = None,
    n_passive: int | None = None,
    alpha: Any = None,
    threshold: float = THRESHOLD,
    seed: int = 0,
) -> list[Finding]:
    """Judge each of `claims`, by default all the paper's, on one scenario.

    The counts and `alpha` set the design for claims about a given design. `threshold` is how far
    Lemma 1 may be from the ergodic capacity, in bit/s/Hz. `docs/verify.md` describes each claim.
    """
    check_scenario(scenario)
    checks = read_claims(claims)
    case = Case(
        scenario,
        None if n_active is None else units.count("n_active", n_active),
        None if n_passive is None else units.count("n_passive", n_passive),
        alpha,
        units.real("threshold", threshold),
        read_seed(seed),
    )
    if not (is_unplaced(scenario) or edits_in(scenario)):  # Else no claim takes a design.
        case.design()  # Refuses a bad α before any solver starts.
    findings = Findings()
    findings.warnings = tuple(map(Message, warnings_on(scenario)))
    with progress_bar("Verifying", len(checks)) as advance:
        for check in checks:
            try:
                findings.append(check.run(case))
            except SolverError as error:
                remedy = "To judge the other claims, name them with --claim (claims= in Python)."
                raise SolverError(f"{check.name} could not be judged. {error} {remedy}") from error
            advance(1)
    return findings
