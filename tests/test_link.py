"""The physics, against 50-digit arithmetic, the literature and the brute force."""

import mpmath
import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.core.link import Link, snr_for
from tests import oracle


@pytest.mark.parametrize(("bits", "loss"), [(1, 0.4053), (2, 0.8106), (3, 0.9496)])
def test_the_quantisation_loss_is_wu_and_zhangs(bits, loss):
    assert Link.of(ho.Scenario(rician="los", phase_bits=bits)).coherence == pytest.approx(
        loss, abs=5e-5
    )


@pytest.mark.parametrize("rician", ["los", "10 dB", "-60 dB"])
@pytest.mark.parametrize(("a", "p"), [(1000, 3000), (1, 10**8), (10**6, 7)])
def test_the_stationary_alpha_has_no_cancellation(rician, a, p):
    link = Link.of(ho.Scenario(rician=rician, user_distance=2))
    free = Link(link.gain, link.noise, 1e60, link.coherence, 0.0, 0.0, 0.0, 1e30)
    with mpmath.workdps(50):
        rho, r = mpmath.mpf(link.coherence), mpmath.mpf(link.noise)

        def log_snr(alpha):
            signal = rho * (a * alpha + p) ** 2 + (1 - rho) * (a * alpha**2 + p)
            return mpmath.log(signal / (1 + r * a * alpha**2))

        alpha = mpmath.mpf(float(free.best_alpha(a, p)))
        before, after = (mpmath.diff(log_snr, alpha * (1 + step)) for step in (-1e-11, 1e-11))
    assert before > 0 > after


def test_need_is_the_least_passive_count_that_reaches_a_level():
    checked = 0
    for seed in range(150):
        s, rng = oracle.random_scenario(seed), np.random.default_rng(seed)
        link = Link.of(s)
        a = np.floor(rng.uniform(0, min(link.most_active(), 500), 20))
        target = oracle.best_capacities(s, a, rng.uniform(-200, 2000, 20).clip(0.5))
        target *= rng.choice([1, 0.7], 20)
        p = link.need(a, snr_for(target))
        assert np.all(oracle.best_capacities(s, a, p) >= target * (1 - 1e-12)), seed
        fewer = oracle.best_capacities(s, a, np.maximum(p - 1, 0))
        assert np.all((fewer < target) | (p == 0)), seed
        checked += np.count_nonzero(p)
    assert checked > 1000
