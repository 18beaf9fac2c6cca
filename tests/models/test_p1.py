"""P1's explicit model against enumeration on the same draws."""

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.channel import common
from tests import oracle

NOISY = {"user_distance": 2, "amplifier_noise": "-60 dBm"}


@pytest.mark.parametrize(
    ("keys", "draws"),
    [
        ({"budget": 100}, 30),
        ({"budget": 40, "rician": 0} | NOISY, 3),  # The best α is inside its range.
        ({"budget": 30, "rician": 1} | NOISY, 20),
        ({"budget": 50, "amplification_power": "-35 dBm", "tx_power": "20 dBm"}, 10),
        ({"budget": 20.5, "active_cost": 2.3, "phase_bits": 1, "bs_antennas": 2}, 10),
        ({"budget": 30, "direct_gain": "-90 dB", "max_elements": 9}, 10),
        ({"budget": 4}, 5),
    ],
)
def test_the_model_equals_enumeration_on_the_same_draws(keys, draws):
    s = ho.Scenario(**keys)
    found = ho.build(s, "p1", draws=draws).solve(time_limit=60)
    expected = ho.solve(s, "p1", draws=draws)
    assert (found.status, found.method, expected.method) == ("estimated", "minlp", "enumeration")
    assert (found.n_active, found.n_passive) == (expected.n_active, expected.n_passive)
    assert found.objective_value == pytest.approx(expected.objective_value, abs=1e-6)
    assert found.bound == pytest.approx(expected.objective_value, abs=1e-6)
    assert found.capacity == pytest.approx(expected.capacity, abs=1e-4)


def test_line_of_sight_gives_the_brute_force_optimum():
    s = ho.Scenario(rician="los", budget=60, amplification_power="-25 dBm")
    found = ho.build(s, "p1", draws=1).solve()
    assert [found.objective_value, found.capacity] == pytest.approx([oracle.best(s)] * 2, abs=1e-6)


def test_added_constraints_bind():
    """Both limits bind, and the expected value is the mean over the same draws in NumPy."""
    s = ho.Scenario(budget=50)
    m = ho.build(s, "p1", draws=10, seed=4)
    m.add_constraint("few", m.n_active <= 3)
    m.add_constraint("quiet", m.alpha <= 12)
    found = m.solve()
    (paths,) = common.from_elements(s, 10, 4)([3])
    assert (found.n_active, found.n_passive, found.alpha) == (3, 35, pytest.approx(12))
    assert found.objective_value == pytest.approx(np.log2(1 + paths.snr(12)).mean(), abs=1e-6)

    m.add_constraint("many", m.n_active >= 4)
    with pytest.raises(ho.InfeasibleError) as raised:
        m.solve()
    assert set(raised.value.conflict) == {"few", "many"}


def test_the_constraints_behind_the_candidates_stay():
    m = ho.build(ho.Scenario(budget=10), "p1", draws=2)
    with pytest.raises(ho.InputError, match="Change the scenario"):
        m.drop_constraint("alpha_max")
    m.native.alpha_min.deactivate()
    with pytest.raises(ho.InputError, match="alpha_min"):
        m.solve()


@pytest.mark.parametrize(
    ("keys", "draws"),
    [({}, 30), ({"budget": 10}, 5000), ({"budget": 1e9, "amplification_power": "0 W"}, 1)],
)
def test_a_size_that_it_cannot_solve_is_refused(keys, draws):
    with pytest.raises(ho.InputError, match="enumeration"):
        ho.build(ho.Scenario(**keys), "p1", draws=draws)
