"""P1 for the tail. Designs are judged by `simulate`, on draws that the search never saw."""

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.channel import common
from hirs_opt.search import enumeration, ergodic
from tests import oracle

FADING = ho.Scenario(rician="-10 dB", budget=500, amplification_power="-12 dBm")


def judged(s, design, share):
    counts = design.n_active, design.n_passive
    return ho.simulate(s, *counts, design.alpha, quantile=share, draws=200_000, seed=99)


def test_the_best_for_the_mean_is_not_the_best_for_the_tail():
    r, p2 = ho.solve(FADING, "p1", outage=0.01), ho.solve(FADING)
    assert (p2.n_active, r.n_active, r.status, r.outage) == (63, 0, "estimated", 0.01)
    assert r.objective_value == pytest.approx(0.52, abs=0.005 + r.objective_half_width)
    assert r.objective_value - r.p2_loss == pytest.approx(0.44, abs=0.02)
    assert r.p2_loss > r.p2_loss_half_width and r.capacity < p2.capacity
    assert "99 % of draws reach" in str(r)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_rival_is_better_on_fresh_draws(seed):
    s = oracle.random_scenario(seed, most=500).replace(phase_bits=None)
    r = ho.solve(s, "p1", outage=0.05, seed=seed)
    ours = judged(s, r, 0.05)
    widths = ours.quantile_half_width + r.objective_half_width
    assert r.objective_value == pytest.approx(ours.quantile, abs=widths + 1e-12)
    for design in (ho.solve(s), *enumeration.baselines(s).values()):
        rival = judged(s, design, 0.05)
        assert ours.quantile >= rival.quantile - rival.quantile_half_width - 1e-12


def test_a_steady_direct_link_can_be_best_left_alone():
    s = ho.Scenario(rician=0, direct_gain=1e-8, rician_direct="los", budget=100)
    r = ho.solve(s, "p1", outage=0.1)
    assert (r.n_active, r.n_passive) == (0, 0)
    assert r.objective_value == pytest.approx(oracle.capacity(s, 0, 0, 0))


def test_quantised_phases_are_drawn_by_element():
    s = ho.Scenario(phase_bits=1, budget=10)
    r = ho.solve(s, "p1", outage=0.2)
    assert r.objective_value == pytest.approx(judged(s, r, 0.2).quantile, abs=0.02)


def test_the_gamma_table_is_as_good_as_it_says():
    uniforms = ergodic.sobol(1024, 0)
    for a in (2, 60):
        (exact,), (quick,) = (common.from_uniforms(FADING, uniforms, t)([a]) for t in (False, True))
        assert np.abs(quick.noise - exact.noise).max() < 1e-3 * exact.noise.std()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"outage": 0.001, "draws": 100}, "draws=10000"),
        ({"outage": 1e-7}, "needs at least 100,000,000"),
        ({"outage": 1}, "write 0.01"),
        ({"outage": 0.1, "method": "minlp"}, "enumeration"),
        ({"outage": 0.1, "problem": "p2"}, "P1"),
    ],
)
def test_bad_requests_name_the_remedy(options, remedy):
    with pytest.raises(ho.InputError, match=remedy):
        ho.solve(FADING, **{"problem": "p1"} | options)
