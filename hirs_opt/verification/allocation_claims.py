"""The claims about which elements to buy: Lemmas 2 and 5, the theorems, and the algorithm."""

from hirs_opt import closed_form
from hirs_opt.closed_form import Allocation
from hirs_opt.core.design import FULL_POWER_DROPS, Design, violations
from hirs_opt.core.link import Budget, Link, capacity_of
from hirs_opt.core.scenario import Scenario
from hirs_opt.search import enumeration
from hirs_opt.verification import reference
from hirs_opt.verification.case import Case, describe
from hirs_opt.verification.design_claims import at_full_power, full_power_alpha, within_bounds
from hirs_opt.verification.finding import YES_NO, Comparison

_COUNT_TOLERANCE = 1e-3
"""Relative. An optimum is flat, so a solver finds its place to the root of its value's accuracy."""


def lemma2(case: Case) -> Comparison:
    s = case.scenario
    passive = _capacity(s, 0, Budget.of(s).most_passive(0))
    found = reference.optimum_with_active(s)
    active = found.capacity if found else None
    use_active = closed_form.lemma2(s)
    reason = (
        f"It says to use {'active elements' if use_active else 'passive elements only'}. A passive "
        f"surface gives {passive:.6f}, and "
        + (f"the best with active elements {active:.6f}." if found else "no other is feasible.")
    )
    return Comparison(active if use_active else passive, max(passive, active or 0), reason)


def lemma2_corrected(case: Case) -> Comparison:
    claimed = closed_form.lemma2_corrected(case.scenario)
    found = reference.optimum_with_active(case.scenario) is not None
    reason = (
        f"It says that active elements are {'feasible' if claimed else 'infeasible'}, and the "
        f"MINLP finds {'a' if found else 'no'} design with one."
    )
    return Comparison(claimed, found, reason, 0, YES_NO)


def theorem1(case: Case) -> Comparison:
    s = case.scenario
    (a, p), (best_a, best_p) = closed_form.theorem1(s), reference.relaxed_counts(s)
    reason = (
        f"It gives ({a:.6g}, {p:.6g}), and P5's optimum is ({best_a:.6g}, {round(best_p, 3):.6g})."
    )
    spent = abs(Budget.of(s).cost(a, p) - s.budget) <= 1e-9 * s.budget
    if not spent:
        reason += " Its cost is not the budget."
    return Comparison(a, best_a, reason, _COUNT_TOLERANCE * best_a, "elements", feasible=spent)


def corollary1(case: Case) -> Comparison:
    s = case.scenario
    claimed, best = closed_form.corollary1(s), full_power_alpha(s, reference.relaxed_counts(s)[0])
    reason = f"It gives α = {claimed:.5g}, and P5's optimum has α = {best:.5g}."
    return Comparison(claimed, best, reason, _COUNT_TOLERANCE * best, "amplitude")


def _architecture_claim(s: Scenario, named: str) -> Comparison:
    """The paper's capacity for the architecture that it names, against the best of any."""
    formulas = {
        "active": closed_form.capacity_active,
        "hybrid": closed_form.capacity_hybrid,
        "passive": closed_form.capacity_passive,
    }
    a, p = reference.relaxed_counts(s)
    mixed = p * s.passive_cost > _COUNT_TOLERANCE * a * s.active_cost
    best, winner = max(
        (_capacity(s, a, p), "hybrid" if mixed else "active"),
        (_capacity(s, 0, s.budget / s.passive_cost), "passive"),
    )
    claimed = formulas[named](s)
    reason = f"It names the {named} surface, at {claimed:.6f}. The best is {winner}, at {best:.6f}."
    return Comparison(claimed, best, reason)


def theorem2(case: Case) -> Comparison:
    return _architecture_claim(case.scenario, closed_form.theorem2(case.scenario))


def theorem2_corrected(case: Case) -> Comparison:
    return _architecture_claim(case.scenario, closed_form.theorem2_corrected(case.scenario))


def optimality(s: Scenario, design: Design, problem: str) -> Comparison:
    """A design against the optimum of P2 or P4."""
    best = reference.optimum(s, problem)
    dropped = FULL_POWER_DROPS if problem == "p4" else ()
    broken = [name for name in violations(s, design) if name not in dropped]
    capacity = float(capacity_of(design.snr(Link.of(s))))
    outcome = f"which breaks {broken[0]}" if broken else f"for {capacity:.6f}"
    winner = describe(Design(best.n_active, best.n_passive, best.alpha))
    reason = (
        f"It gives {describe(design)}, {outcome}. {problem.upper()}'s optimum is {winner}, "
        f"for {best.capacity:.6f}."
    )
    return Comparison(capacity, best.capacity, reason, feasible=not broken)


def lemma5(case: Case) -> Comparison:
    s = case.scenario
    return optimality(s, at_full_power(s, *map(round, closed_form.lemma5(s))), "p4")


def lemma5_corrected(case: Case) -> Comparison:
    s = case.scenario
    return optimality(s, at_full_power(s, *map(round, closed_form.lemma5_corrected(s))), "p4")


def _buildable(s: Scenario, counts: Allocation) -> Comparison:
    a, p = counts
    if not a:
        return Comparison(0, 0, f"Its answer (0, {p:.9g}) has no α to break a bound.", 0, "")
    found = within_bounds(s, full_power_alpha(s, a), f"Its answer ({a:.6g}, {p:.6g}) needs")
    if found.agrees:
        return found
    best = enumeration.solve(s)
    outside = "" if closed_form.lemma3(s) else " The power is outside Lemma 3's favourable range."
    return found._replace(
        reason=f"{found.reason} P2's optimum is ({best.n_active}, {best.n_passive}).{outside}"
    )


def theorem1_feasible(case: Case) -> Comparison:
    return _buildable(case.scenario, closed_form.theorem1(case.scenario))


def algorithm_feasible(case: Case) -> Comparison:
    return _buildable(case.scenario, closed_form.algorithm(case.scenario))


def _capacity(s: Scenario, a: float, p: float) -> float:
    """The capacity of real counts at full power."""
    return float(capacity_of(Link.of(s).snr(a, p, full_power_alpha(s, a) if a else 0.0)))
