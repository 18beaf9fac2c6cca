"""P1 by enumeration, against brute force and against the simulators."""

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.channel import common
from hirs_opt.search import ergodic
from tests import oracle

# Two active elements fade more than twelve passive ones, which Lemma 1's mean signal misses.
NOISY = ho.Scenario(rician=1, user_distance=2, amplifier_noise="-60 dBm", budget=12)


@pytest.mark.parametrize(
    "keys",
    [
        {"budget": 30000},
        {"budget": 30000.5, "active_cost": 4.3, "max_elements": 9000},
        {"budget": 7.5, "active_cost": 0.003},
        {"budget": 0},
        {"amplification_power": "0 W"},
    ],
)
def test_line_of_sight_gives_the_brute_force_optimum(keys):
    s = ho.Scenario(rician="los", **keys)
    result = ergodic.solve(s, draws=64)
    assert result.capacity == pytest.approx(oracle.best(s), abs=1e-9)
    assert result.p2_loss == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_refined_grid_finds_what_trying_every_count_finds(seed):
    s = oracle.random_scenario(seed).replace(phase_bits=None, amplification_power="10 dBm")
    s = s.replace(budget=400 * s.active_cost)
    sample = common.from_uniforms(s, np.random.default_rng(seed).random((8, 32)))
    counts = range(common.most_active(s) + 1)
    best = 0
    for a, paths in zip(counts, sample(counts), strict=True):
        full = np.sqrt(s.amplification_power / oracle.incident(s) / max(a, 1))
        alphas = np.geomspace(s.alpha_min, np.clip(full, s.alpha_min, s.alpha_max), 300)
        best = max(best, np.log2(1 + paths.snr(alphas[:, None])).mean(axis=1).max())
    assert best - 1e-12 <= ergodic.best_design(s, sample)[0] <= best + 1e-4


@pytest.mark.parametrize("source", ["uniforms", "elements"])
def test_common_draws_have_the_simulators_mean(source):
    s, draws = NOISY.replace(budget=60, direct_gain="-85 dB", rician_direct=1), 20_000
    if source == "uniforms":
        sample = common.from_uniforms(s, np.random.default_rng(1).random((8, draws)))
    else:
        sample = common.from_elements(s, draws, 1)
    for a, paths in zip([0, 1, 2, 12], sample([0, 1, 2, 12]), strict=True):
        capacities = np.log2(1 + paths.snr(3.0))
        expected = ho.simulate(s, a, 60 - 5 * a, 3).capacity
        assert capacities.mean() == pytest.approx(expected, abs=4 * capacities.std() / draws**0.5)


def test_p1_beats_p2_where_lemma_1_misleads():
    """The expected loss is the difference of two runs of the per-element simulator."""
    p1, p2 = ergodic.solve(NOISY), ho.solve(NOISY)
    first, second = (
        ho.simulate(NOISY, r.n_active, r.n_passive, r.alpha, method="elements") for r in (p1, p2)
    )
    assert (p1.status, p1.problem, p1.bound) == ("estimated", "p1", None)
    assert p1.p2_loss > 3 * p1.p2_loss_half_width > 0
    assert p1.p2_loss == pytest.approx(first.capacity - second.capacity, abs=3 * first.half_width)
    assert p1.capacity == pytest.approx(first.capacity, abs=3 * first.half_width)
    assert "aligned phases" in p1.warnings[0]


def test_the_reported_capacity_is_not_the_flattered_one():
    results = [ergodic.solve(NOISY, draws=2, seed=seed) for seed in range(2)]
    for r in results:
        expected = ho.simulate(NOISY, r.n_active, r.n_passive, r.alpha, seed=99).capacity
        assert r.capacity == pytest.approx(expected, abs=3 * r.half_width)
    assert max(abs(r.objective_value - r.capacity) for r in results) > 0.3


def test_a_sample_that_misleads_earns_a_warning():
    result = ergodic.solve(NOISY.replace(rician=0, budget=25), draws=5)
    assert result.p2_loss < -result.p2_loss_half_width
    assert "more draws" in result.warnings[1]


def test_quantised_phases_use_the_per_element_channel():
    s = ho.Scenario(phase_bits=1, budget=25, tx_power="30 dBm")
    r = ergodic.solve(s)
    expected = ho.simulate(s, r.n_active, r.n_passive, r.alpha)
    assert r.objective_value == pytest.approx(expected.capacity, abs=0.05)
    assert r.capacity < ergodic.solve(s.replace(phase_bits=None)).capacity - 0.5


def test_a_billion_elements_and_a_fixed_seed():
    """So many elements leave no fading, and Lemma 1 is exact."""
    s = ho.Scenario(budget=1e9)
    one, again = (ergodic.solve(s, draws=64, seed=3) for _ in range(2))
    assert one.capacity == again.capacity == pytest.approx(oracle.capacity(s, 0, 1e9, 0), abs=1e-8)


@pytest.mark.parametrize("options", [{"draws": 0}, {"draws": 1e9}, {"seed": -1}, {"seed": 0.5}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(ho.InputError, match=next(iter(options))):
        ergodic.solve(ho.Scenario(), **options)
