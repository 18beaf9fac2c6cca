"""P3 by water-filling, against the SOCP and against `tests/oracle.py`."""

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.core.design import Design
from hirs_opt.search.water_filling import _amplifiers
from tests import oracle


def random_p3(seed):
    """Unequal elements, with enough power to feed them and a little more, or much more."""
    rng, s = np.random.default_rng(seed), oracle.random_scenario(seed)
    n = int(rng.integers(1, 40))
    b, e = rng.lognormal(0, rng.choice([0.01, 1, 2]), (2, n))
    least = (s.tx_power * oracle.hops(s)[0] * b + s.amplifier_noise) * s.alpha_min**2
    keys = {"amplification_power": f"{least.sum() * 10 ** rng.uniform(0, 3.5)} W"}
    if seed % 4 == 1:
        keys["max_element_power"] = f"{least.max() * 10 ** rng.uniform(0, 2)} W"
    if seed % 3 == 2:
        keys["amplifier_group_size"] = int(rng.integers(2, 50))
    counts = {"n_active": n, "n_passive": int(rng.choice([0, 10, 3000]))}
    return s.replace(**keys), {**counts, "bs_scale": b, "user_scale": e}


@pytest.mark.parametrize("seed", range(24))
def test_it_agrees_with_the_socp(seed):
    s, options = random_p3(seed)
    filled, socp = (ho.solve(s, "p3", method, **options) for method in ("water-filling", "socp"))
    assert (filled.status, filled.method) == ("optimal", "water-filling")
    assert filled.capacity == pytest.approx(socp.capacity, abs=1e-6)
    assert filled.gap < 1e-8
    group = np.arange(options["n_active"]) // (s.amplifier_group_size or 1)
    assert (np.diff(filled.alphas)[np.diff(group) == 0] == 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_equal_elements_reach_the_brute_force(seed):
    s = oracle.random_scenario(seed)
    expected = oracle.best_capacities(s, 7, 100)
    if expected == -np.inf:
        with pytest.raises(ho.InfeasibleError) as caught:
            ho.solve(s, "p3", "water-filling", n_active=7, n_passive=100)
        assert set(caught.value.conflict) == {"power", "alpha_min"}
    else:
        r = ho.solve(s, "p3", "water-filling", n_active=7, n_passive=100)
        assert r.capacity == pytest.approx(expected, abs=1e-8) and r.bound >= expected - 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_holds_at_any_point_and_price(seed):
    s, options = random_p3(seed)
    best, rng = ho.solve(s, "p3", "water-filling", **options).snr, np.random.default_rng(seed)
    problem = _amplifiers(s, Design(alpha=1.0, **options))
    for level in best * rng.uniform(0.5, 1, 20):
        alpha, price = problem.best_at(level, problem.in_phase(problem.high))
        alpha, price = alpha * rng.uniform(0.9, 1.1, len(alpha)), price * rng.uniform(0, 2)
        assert problem.bound(level, alpha, price) >= best * (1 - 1e-12)


def test_without_line_of_sight_the_power_goes_to_the_strongest_elements():
    s = ho.Scenario(rician=0, alpha_max=10)
    s = s.replace(amplification_power=f"{(100 + 100 + 36 + 1) * oracle.incident(s)} W")
    r = ho.solve(s, "p3", "water-filling", n_active=4, n_passive=0, user_scale=[3, 1, 4, 2])
    assert r.alphas == pytest.approx([10, 1, 10, 6])


def test_a_search_out_of_time_says_so_and_keeps_a_true_bound():
    s, options = ho.Scenario(user_distance=2), {"n_active": 1000, "n_passive": 3000}
    r = ho.solve(s.replace(budget=8000), "p3", "water-filling", time_limit=0, **options)
    assert r.status == "time_limit"
    assert r.capacity < oracle.best_capacities(s, 1000, 3000) <= r.bound
