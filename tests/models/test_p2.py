"""P2 and P4 by each route. Expected values come from the brute force in `tests/oracle.py`."""

import numpy as np
import pytest

import hirs_opt as ho
from tests import oracle

METHODS = ("enumeration", "minlp", "milp")
# From a brute-force search over every count, made before this package was written.
REFERENCE = [
    ({}, 600, 0, 17.654208),
    ({"budget": 30000}, 3596, 12020, 21.069194),
    ({"rician": "inf", "budget": 30000}, 3596, 12020, 21.344152),
    ({"rician": "inf", "budget": 500}, 100, 0, 13.547032),
    ({"rician": "inf", "budget": 100000}, 0, 100000, 24.388392),
    ({"rician": 0}, 570, 150, 8.703950),
    ({"amplification_power": "−6.58 dBm"}, 250, 1750, 14.913399),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("keys", "n_active", "n_passive", "capacity"), REFERENCE)
def test_reference_values(method, keys, n_active, n_passive, capacity):
    r = ho.solve(ho.Scenario(**keys), method=method)
    assert (r.status, r.method) == ("optimal", method)
    assert r.capacity == pytest.approx(capacity, abs=1e-6)
    assert r.bound == pytest.approx(capacity, abs=1e-6)
    if method == "enumeration":
        assert (r.n_active, r.n_passive) == (n_active, n_passive)


@pytest.mark.parametrize(
    ("problem", "method", "cases"),
    [
        ("p2", "enumeration", 300),
        ("p2", "minlp", 300),
        ("p2", "milp", 40),
        ("p4", "enumeration", 300),
        ("p4", "minlp", 50),
        ("p4", "milp", 10),
    ],
)
def test_random_scenarios_equal_the_brute_force(problem, method, cases):
    for seed in range(cases):
        s = oracle.random_scenario(seed)
        r = ho.solve(s, problem, method)
        assert r.status == "optimal", seed
        assert r.capacity == pytest.approx(oracle.best(s, problem), abs=1e-6), seed
        actual = oracle.capacity(s, r.n_active, r.n_passive, r.alpha or 0)
        assert r.capacity == pytest.approx(actual, rel=1e-12), seed


def test_the_random_scenarios_cover_every_kind_of_answer():
    results = [ho.solve(oracle.random_scenario(seed)) for seed in range(300)]
    assert len({(r.n_active > 0, r.n_passive > 0) for r in results}) == 4


@pytest.mark.parametrize(("method", "cases"), [("enumeration", 100), ("minlp", 40), ("milp", 20)])
def test_least_cost_equals_the_brute_force(method, cases):
    for seed in range(cases):
        s = oracle.random_scenario(seed, most=150)
        target = oracle.best(s) * np.random.default_rng(seed).uniform(0.3, 0.999)
        r = ho.solve(s, method=method, target_capacity=target)
        assert (r.status, r.objective) == ("optimal", "cost"), seed
        assert r.cost == pytest.approx(oracle.least_cost(s, target), rel=1e-12), seed
        at_best_alpha = oracle.best_capacities(s, r.n_active, r.n_passive)
        assert r.capacity == pytest.approx(at_best_alpha, abs=1e-6), seed


@pytest.mark.parametrize("method", METHODS)
def test_a_target_is_exact_at_its_edge(method):
    s = ho.Scenario()
    edge = float(oracle.capacity(s, 63, 0, s.alpha_max))
    assert ho.solve(s, method=method, target_capacity=edge).cost == 315
    assert ho.solve(s, method=method, target_capacity=edge + 1e-9).cost == 316


@pytest.mark.parametrize("method", METHODS)
def test_an_unreachable_target_gives_the_best_capacity(method):
    with pytest.raises(ho.InfeasibleError, match=r"17\.654208") as caught:
        ho.solve(ho.Scenario(), method=method, target_capacity=18)
    assert caught.value.best_capacity == pytest.approx(17.654208, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_units_change_no_answer(method):
    powers = ("tx_power", "amplification_power", "receiver_noise", "amplifier_noise")
    for seed in range(1, 40 if method == "enumeration" else 7):
        s = oracle.random_scenario(seed, most=500)
        louder = s.replace(**{key: f"{getattr(s, key) * 1000!r} W" for key in powers})
        cheaper = s.replace(
            **{key: getattr(s, key) * 1e-10 for key in ("budget", "active_cost", "passive_cost")}
        )
        first, *others = (ho.solve(x, method=method) for x in (s, louder, cheaper))
        for other in others:
            assert other.capacity == pytest.approx(first.capacity, abs=1e-6), seed
            if method == "enumeration":
                assert (other.n_active, other.n_passive) == (first.n_active, first.n_passive)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ({"budget": 0.3, "passive_cost": 0.1}, (0, 3)),
        ({"budget": 0.5}, (0, 0)),
        ({"amplification_power": "0 W"}, (0, 3000)),
        ({"budget": 499.9999999}, (99, 4)),
        ({"budget": 549.9999999, "active_cost": 5.5}, (99, 5)),
    ],
)
def test_budgets_are_floored_exactly(method, keys, counts):
    r = ho.solve(ho.Scenario(**keys), method=method)
    assert (r.status, r.n_active, r.n_passive) == ("optimal", *counts)
    assert (r.alpha is None) == (counts[0] == 0)


@pytest.mark.parametrize("method", METHODS)
def test_p4_warns_of_a_design_that_cannot_be_built(method):
    r = ho.solve(ho.Scenario(rician=0), "p4", method)
    assert (r.status, r.n_active, r.n_passive) == ("optimal", 1, 2995)
    assert r.alpha == pytest.approx(599.7, abs=0.05)
    assert "cannot be built" in r.warnings[0]
    assert "P2" in r.warnings[0]


@pytest.mark.parametrize("seed", [65, 77, 139, 145, 179])
def test_noise_that_spans_many_decades(seed):
    """Solved at one scale, SCIP proves a wrong optimum for each of these."""
    s = oracle.random_scenario(seed, most=3e4)
    assert ho.solve(s, "p4", "minlp").capacity == pytest.approx(oracle.best(s, "p4"), abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "keys"),
    [
        # Each passive element is worth 3e-10 of the SNR.
        ("p4", {"rician": 0, "amplification_power": "45 dBm", "user_distance": 300, "budget": 3e4}),
        # The optimum sits at the very end of the passive count's range.
        ("p2", dict(oracle.random_scenario(24, most=1e7))),
    ],
)
def test_no_element_is_lost_to_a_tolerance(problem, keys):
    s = ho.Scenario(**keys)
    assert ho.solve(s, problem, "minlp").n_passive == ho.solve(s, problem).n_passive


def test_the_milp_refuses_a_size_that_it_cannot_solve():
    with pytest.raises(ho.InputError, match="minlp"):
        ho.solve(ho.Scenario(budget=1e6), method="milp")
