"""The simulator on full matrices against the model's mean powers."""

import math

import numpy as np
import pytest
from scipy import stats

import hirs_opt as ho
from tests.chains.brute_force import line, through_all

# The amplifiers' noise is most of the noise here, so that an error in it would show.
NOISY = {"reference_gain": 0.02, "amplifier_noise": 1e-7, "alpha_min": 2}
SMALL = [{"n_active": a, "n_passive": p} for a, p in [(3, 4), (2, 3), (1, 5)]]


@pytest.mark.parametrize("method", ["matrices", "projections"])
@pytest.mark.parametrize(
    "keys",
    [
        {"rician": 0},
        {"rician": 2, "bs_antennas": 3, "phase_bits": 1},
        {"rician": 5, "direct_gain": 1e-6, "rician_direct": 1},
    ],
)
def test_mean_powers_match_the_model(keys, method):
    chain = through_all(line([5, 3, 4, 2], SMALL, **NOISY, **keys))
    found = chain.simulate(draws=4000, seed=1, method=method)
    assert chain.noise_power > 10e-11 and found.approximation == chain.capacity
    for name, expected in (
        ("signal_power", chain.signal_power),
        ("noise_power", chain.noise_power),
        ("amplification_power", chain.sites.power_drawn.sum()),
    ):
        half_width = getattr(found, f"{name}_half_width")  # 1.7 of them make a 99.9 % interval.
        assert abs(getattr(found, name) - expected) < 1.7 * half_width < 0.2 * expected


def test_projections_have_the_law_of_whole_matrices():
    chain = through_all(line([5, 3, 4, 2], SMALL, rician=0.5, **NOISY))
    whole, projected = (
        chain.simulate(draws=5000, seed=seed, method=method, samples=True).samples
        for seed, method in enumerate(["matrices", "projections"])
    )
    assert stats.ks_2samp(whole, projected).pvalue > 0.01


def test_line_of_sight_has_no_spread():
    chain = through_all(line([40, 30, 20], rician=math.inf, budget=500))
    found = chain.simulate(draws=20)
    assert isinstance(found, ho.Simulation) and found.half_width < 1e-9
    assert found.capacity == pytest.approx(chain.capacity, abs=1e-9)


def test_a_seed_fixes_the_draws_and_huge_matrices_are_refused():
    chain = through_all(line([40, 300, 20], [{"n_passive": 3000, "n_active": 1}] * 2, budget=7000))
    assert chain.simulate(draws=4) == chain.simulate(draws=4) != chain.simulate(draws=4, seed=1)
    assert np.isfinite(chain.simulate(draws=4).capacity)
    with pytest.raises(ho.InputError, match="projections"):
        chain.simulate(method="matrices")
    with pytest.raises(ho.InputError, match="Unknown method"):
        chain.simulate(method="sampler")
