"""Each closed form against the paper's equation, typed again in watts at 40 digits."""

import mpmath
import pytest

import hirs_opt as ho
from hirs_opt import closed_form as cf
from hirs_opt.core.link import Link
from tests import oracle

S = ho.Scenario(budget=30000, passive_cost=1.25, amplifier_noise="-70 dBm")


def test_the_printed_equations():
    with mpmath.workdps(40):
        p_b, p_i, n_0, n_i = (mpmath.mpf(10) ** (x / 10 - 3) for x in (15, 5, -80, -70))
        beta, big_d, d, w_0, w_act, w_pas = mpmath.mpf("0.001"), 60, 20, 30000, 5, 1.25
        incident = p_b * beta / big_d**2 + n_i
        a_sum, hop = p_i / incident, p_b * beta**2 / (big_d * d) ** 2
        noise = a_sum * n_i * beta / d**2 + n_0
        root = mpmath.sqrt(n_0 * d**2 / (n_i * beta**2) + p_i / (beta * incident))
        rician = 100 * (mpmath.sqrt(a_sum * 700) + 90) ** 2 / 121 + (a_sum + 90) / 121
        expected = {
            cf.threshold_active_hybrid: w_pas**2 * p_i / w_act / (4 * incident),
            cf.threshold_active_passive: w_pas**2 / w_act / (beta * n_i / (d**2 * n_0) + 1 / a_sum),
            cf.threshold_hybrid_passive: w_pas**2 * n_0 * d**2 / (4 * w_act * n_i * beta)
            + w_pas**2 * mpmath.sqrt(n_0 / n_i) * d / (4 * w_act) * root,
            cf.capacity_passive: mpmath.log(1 + (w_0 / w_pas) ** 2 * hop / n_0, 2),
            cf.capacity_active: mpmath.log(1 + w_0 * a_sum * hop / w_act / noise, 2),
            cf.capacity_hybrid: mpmath.log(
                1 + hop * (a_sum * w_pas / (4 * w_act) + w_0 / w_pas) ** 2 / noise, 2
            ),
            lambda s: cf.capacity_formula(s, 700, 90): mpmath.log(1 + hop * rician / noise, 2),
            lambda s: cf.lemma4(s, 700): mpmath.sqrt(a_sum / 700),
            lambda s: cf.theorem1(s).n_active: p_i * w_pas**2 / w_act**2 / (4 * incident),
            lambda s: cf.theorem1(s).n_passive: w_0 / w_pas - p_i * w_pas / w_act / (4 * incident),
            cf.corollary1: 8,
            cf.a_sum: a_sum,
            cf.noise_ratio: n_i * beta / d**2 / n_0,
            cf.element_snr: hop / n_0,
        }
    for function, value in expected.items():
        assert function(S) == pytest.approx(float(value), rel=1e-12)
        assert isinstance(function(S), float)


def test_a_pattern_changes_the_papers_numbers_and_a_loss_does_not():
    def numbers(**keys):
        return [f(S.replace(**keys)) for f in (cf.a_sum, cf.noise_ratio, cf.element_snr)]

    a, r, g = numbers()
    assert numbers(reflection_loss="3 dB") == [a, r, g]
    assert numbers(element_pattern=1, user_incidence=60) == pytest.approx([a, r / 2, g / 2])


@pytest.mark.parametrize("keys", [{}, {"reflection_loss": "2 dB"}, {"amplifier_noise": "0 W"}])
def test_the_corrected_alpha_is_the_one_that_evaluate_takes(keys):
    for seed in range(40):
        s = oracle.random_scenario(seed).replace(**keys)
        for a, p in ((0, 5), (1, 0), (3, 40), (50, 2000), (10**6, 10**5)):
            best = Link.of(s).best_alpha(float(a), float(p))
            assert cf.lemma4_corrected(s, a, p) == pytest.approx(best, rel=1e-9)


def test_the_algorithm_is_a_search_at_full_power():
    for seed in range(100):
        s = oracle.random_scenario(seed)
        a, p = cf.algorithm(s)
        if s.amplification_power < s.alpha_min**2 * oracle.incident(s):
            assert (a, cf.lemma2(s)) == (0, False)
        else:
            best = oracle.best(s, "p4")
            assert cf.capacity_formula_corrected(s, a, p) == pytest.approx(best, rel=1e-12)


def test_the_architectures_in_order_of_budget():
    budgets = [ho.Scenario(rician="los", budget=budget) for budget in (3000, 30000, 100000)]
    assert [cf.theorem2(s) for s in budgets] == ["active", "hybrid", "passive"]
