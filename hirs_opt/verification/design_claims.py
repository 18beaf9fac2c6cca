"""The claims about given counts: the phases, Lemmas 1, 3 and 4, and the capacity formula."""

import math
from collections.abc import Callable

import numpy as np

from hirs_opt import closed_form
from hirs_opt.channel import elements, simulation
from hirs_opt.channel.geometry import line_of_sight
from hirs_opt.core.design import TOLERANCE, Design, violations
from hirs_opt.core.link import Hops, Link, capacity_of
from hirs_opt.core.scenario import Scenario
from hirs_opt.verification import reference
from hirs_opt.verification.case import Case, describe
from hirs_opt.verification.finding import YES_NO, Comparison

_SOME_ACTIVE = "a design with at least one active element"
_PHASE_ELEMENTS = 256


def phases(case: Case) -> Comparison | str:
    s, design = case.scenario, case.design()
    a, p = design.n_active, design.n_passive
    if a + p == 0:
        return "a design with at least one element"
    chosen = case.n_active is None and case.n_passive is None
    shrink = min((_PHASE_ELEMENTS if chosen else reference.MOST_ELEMENTS) / (a + p), 1)
    a, p = round(a * shrink), round(p * shrink)
    bs, user = line_of_sight(s, a, p)

    def amplitude(shifts: np.ndarray | None) -> float:
        assert shifts is not None
        return float(np.abs(np.sum(user.conj() * np.exp(1j * shifts) * bs)))

    aligned = amplitude(closed_form.phases(bs, user))
    best = amplitude(reference.best_phases(s, a, p).phases)
    reason = (
        f"Over ({a}, {p}) elements{', the design scaled down,' if shrink < 1 else ''} the "
        f"line-of-sight paths add up to {aligned:.7g} with the paper's phases and {best:.7g} with "
        "the SOCP's."
    )
    return Comparison(aligned, best, reason, 1e-6 * best, "amplitude")


def lemma1(case: Case) -> Comparison | str:
    s, design = case.scenario, case.design()
    one_by_one = s.phase_bits is not None or np.ndim(design.alpha)
    if one_by_one and design.n_active + design.n_passive > elements.MOST_ELEMENTS:
        return f"a design small enough to simulate by element: {elements.MOST_ELEMENTS} at most"
    exact = simulation.estimate(s, design, seed=case.seed)
    if np.ndim(design.alpha):
        claimed = exact.approximation
    else:
        claimed = closed_form.lemma1(s, design.n_active, design.n_passive, design.alpha)
    reason = (
        f"At {describe(design)} it gives {claimed:.3f}, and the ergodic capacity is "
        f"{exact.capacity:.3f} ± {exact.half_width:.2g}."
    )
    if s.phase_bits is not None:
        fixed = simulation.estimate(s, design, seed=case.seed, patterned=True)
        reason += (
            " That is with random phase errors; this geometry's own give "
            f"{fixed.capacity:.3f} ± {fixed.half_width:.2g}."
        )
    # Sampling error alone must not fail a claim.
    return Comparison(claimed, exact.capacity, reason, case.threshold + exact.half_width)


def full_power_alpha(s: Scenario, n_active: float) -> float:
    """The common α that draws exactly P_I, from watts."""
    return math.sqrt(s.amplification_power / (n_active * Hops.of(s).incident_power))


def at_full_power(s: Scenario, a: int, p: int) -> Design:
    return Design(a, p, full_power_alpha(s, a) if a else 0.0)


def within_bounds(s: Scenario, alpha: float, lead: str) -> Comparison:
    """α against the nearest value that the hardware allows. `lead` starts the reason."""
    allowed = min(max(alpha, s.alpha_min), s.alpha_max)
    found = Comparison(alpha, allowed, "", TOLERANCE * allowed, "amplitude")
    place = "within" if found.agrees else "outside"
    bounds = f"its bounds of {s.alpha_min:.5g} and {s.alpha_max:.5g}"
    return found._replace(reason=f"{lead} α = {alpha:.5g}, {place} {bounds}.")


def lemma3(case: Case) -> Comparison | str:
    s, (a, _) = case.scenario, case.active_counts()
    if not a:
        return _SOME_ACTIVE
    which = "" if case.n_active else ", the affordable count that suits the lemma best,"
    return within_bounds(s, closed_form.lemma4(s, a), f"With N_act = {a}{which} full power needs")


def lemma3_corrected(case: Case) -> Comparison | str:
    s, (count, _) = case.scenario, case.active_counts()
    if not count:
        return _SOME_ACTIVE

    def compare(a: int) -> Comparison:
        alpha, claimed = full_power_alpha(s, a), closed_form.lemma3_corrected(s, a)
        found = within_bounds(s, alpha, f"With N_act = {a} full power needs")
        on_bound = any(math.isclose(alpha, b) for b in (s.alpha_min, s.alpha_max))
        reason = f"{found.reason} The statement says {'within' if claimed else 'outside'}."
        return Comparison(claimed, found.agrees, reason, float(on_bound), YES_NO)

    # The statement can only be wrong where α* crosses a bound, so those counts are tried too.
    edges = [int((full_power_alpha(s, 1) / bound) ** 2) for bound in (s.alpha_max, s.alpha_min)]
    found = [compare(a) for a in (count, *edges, *(edge + 1 for edge in edges)) if a]
    return next((each for each in found if not each.agrees), found[0])


def _amplitude_claim(case: Case, claimed: Callable[[int, int], float]) -> Comparison | str:
    s, (a, p) = case.scenario, case.active_counts()
    if not a:
        return _SOME_ACTIVE
    if a > Link.of(s).most_active():
        return f"a feasible P3, and the power cannot feed {a} elements at alpha_min"
    design, best = Design(a, p, claimed(a, p)), reference.best_amplitudes(s, a, p)
    capacity = float(capacity_of(design.snr(Link.of(s))))
    broken = violations(reference.with_room(s, a, p), design)
    outcome = f"breaks {next(iter(broken))}" if broken else f"gives {capacity:.6f}"
    reason = (
        f"{describe(design)} {outcome}; the solver's optimum is {best.capacity:.6f}, "
        f"at α = {best.alpha:.5g}."
    )
    return Comparison(capacity, best.capacity, reason, feasible=not broken)


def lemma4(case: Case) -> Comparison | str:
    return _amplitude_claim(case, lambda a, p: closed_form.lemma4(case.scenario, a))


def lemma4_corrected(case: Case) -> Comparison | str:
    return _amplitude_claim(case, lambda a, p: closed_form.lemma4_corrected(case.scenario, a, p))


def _signal_claim(case: Case, formula: Callable[[Scenario, int, int], float]) -> Comparison:
    """The mean signal power that a formula implies, against the simulated one.

    Capacities would not do: Lemma 1's own error can hide an error in the formula.
    """
    s, counts = case.scenario, case.design()
    a, p = counts.n_active, counts.n_passive
    design = at_full_power(s, a, p)
    noise = s.receiver_noise + s.amplifier_noise * Hops.of(s).user_gain * a * design.alpha**2
    claimed = math.expm1(formula(s, a, p) * math.log(2)) * noise
    exact = simulation.estimate(s, design, draws=50_000, seed=case.seed)
    signal = exact.signal_power
    off, spread = (
        round(100 * watts / (signal or 1), 9) + 0.0
        for watts in (claimed - signal, exact.signal_power_half_width)
    )
    reason = (
        f"At {describe(design)} its mean signal power is off the simulated one by {off:+.2g} %, "
        f"with a sampling error of ±{spread:.2g} %."
    )
    # Three half-widths are six standard errors: no false alarm in any search of practical length.
    tolerance = 3 * exact.signal_power_half_width + TOLERANCE * signal
    return Comparison(claimed, signal, reason, tolerance, "W")


def capacity_formula(case: Case) -> Comparison:
    return _signal_claim(case, closed_form.capacity_formula)


def capacity_formula_corrected(case: Case) -> Comparison:
    return _signal_claim(case, closed_form.capacity_formula_corrected)
