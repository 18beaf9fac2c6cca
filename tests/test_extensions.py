"""Each extension, and each pair, against a brute force over counts, α and P_B."""

from itertools import combinations

import numpy as np
import pytest

import hirs_opt as ho
from tests import oracle

BASE = ho.Scenario(budget=62, amplification_power="-14 dBm", tx_power="15 dBm")
KEYS = {
    "tiles": {"tile_size": 5},
    "supply": {"supply_cost": 13},
    "static": {
        "active_static_power": "10 mW",
        "passive_static_power": "4 mW",
        "max_static_power": "104.5 mW",
    },
    "shared": {"shared_power": "20 dBm"},
    "efficiency": {"maximize": "energy_efficiency", "circuit_power": "1 mW"},
    "element": {"max_element_power": "-30 dBm"},
}


def brute_force(s):
    a, p = oracle.every_pair(s)
    static = a * (s.active_static_power or 0) + p * (s.passive_static_power or 0)
    keep = (a % (s.tile_size or 1) == 0) & (p % (s.tile_size or 1) == 0)
    keep &= a * s.active_cost + p * s.passive_cost + (a > 0) * (s.supply_cost or 0) <= s.budget
    keep &= static <= (s.max_static_power or np.inf)
    a, p, static = a[keep], p[keep], static[keep]
    gain, cap = oracle.hops(s)[0], np.where(a > 0, s.max_element_power or np.inf, np.inf)

    def goal(alpha, tx):
        capacity = oracle.capacity(s, a, p, alpha, tx)
        used = tx + a * alpha**2 * oracle.incident(s, tx) + static + (s.circuit_power or 0)
        return capacity / used if s.maximize == "energy_efficiency" else capacity

    def at_best_tx(alpha):
        most = (s.shared_power - a * alpha**2 * s.amplifier_noise) / (1 + a * alpha**2 * gain)
        most = np.minimum(most, (cap / alpha**2 - s.amplifier_noise) / gain)
        if s.maximize == "capacity":
            return goal(alpha, most)
        return oracle.maximise(lambda tx: goal(alpha, tx), 0 * most, most, steps=30)

    low = np.full(len(a), s.alpha_min)
    if s.shared_power:
        return oracle.maximise(at_best_tx, low, 0 * low + s.alpha_max, steps=36).max()
    each = np.minimum(s.amplification_power / np.maximum(a, 1), cap)
    high = np.minimum(np.sqrt(each / oracle.incident(s)), s.alpha_max)
    return oracle.maximise(lambda alpha: goal(alpha, s.tx_power), low, high).max()


def scenario_with(names):
    # Efficiency and capacity choose alike unless the amplifiers draw a fair share of the power.
    base = (
        BASE.replace(bs_distance=3, amplification_power="17 dBm") if "efficiency" in names else BASE
    )
    keys = {key: value for name in names for key, value in KEYS[name].items()}
    if "efficiency" in names and "element" in names:
        keys["max_element_power"] = "-5 dBm"
    return base, base.replace(**keys)


@pytest.mark.parametrize("names", [*combinations(KEYS, 1), *combinations(KEYS, 2)], ids="+".join)
def test_extensions_equal_the_brute_force(names):
    base, s = scenario_with(names)
    r = ho.solve(s)
    assert (r.status, r.method) == ("optimal", "minlp")
    assert r.objective_value == pytest.approx(
        brute_force(s), rel=1e-6 if "efficiency" in names else 1e-7
    )
    actual = oracle.capacity(s, r.n_active, r.n_passive, r.alpha or 0, r.power_transmitted)
    assert r.capacity == pytest.approx(actual, rel=1e-12)
    for name in names:  # Each one changes the optimum.
        without = s.replace(**{key: getattr(base, key) for key in KEYS[name]})
        assert abs(ho.solve(without).capacity - r.capacity) > 1e-3, name
    if set(names) <= {"tiles", "supply", "static"}:
        assert ho.solve(s, method="milp").capacity == pytest.approx(r.capacity, abs=1e-6)


def test_efficiency_with_shared_power_is_proven_at_a_large_budget():
    s = ho.Scenario(shared_power="18 dBm", budget=30000, user_distance=33, rician=1)
    r = ho.solve(s.replace(maximize="energy_efficiency", circuit_power="10 mW"))
    a = np.arange(0, 6001, 1000)[:, None, None]
    alpha, tx = np.linspace(s.alpha_min, s.alpha_max, 500)[:, None], np.geomspace(1e-4, 1e-2, 999)
    used = tx + a * alpha**2 * oracle.incident(s, tx)
    grid = oracle.capacity(s, a, 30000 - 5 * a, alpha, tx) / (used + 0.01)
    assert r.status == "optimal"
    assert grid.max() <= r.bound
    assert r.objective_value == pytest.approx(grid.max(), rel=1e-5)


@pytest.mark.parametrize("method", ["minlp", "milp"])
def test_a_supply_cost_can_make_passive_best_and_counts_in_the_cost(method):
    assert ho.solve(BASE.replace(supply_cost=58), method=method).n_active == 0
    plain = ho.solve(BASE, target_capacity=6)
    assert (
        ho.solve(BASE.replace(supply_cost=7), method=method, target_capacity=6).cost
        == plain.cost + 7
    )


def test_functions_equal_keys():
    m = ho.build(BASE)
    ho.extensions.tiles(m, 5)
    ho.extensions.supply_cost(m, 13)
    ho.extensions.shared_power(m, "20 dBm")
    s = BASE.replace(tile_size=5, supply_cost=13, shared_power="20 dBm")
    assert m.solve().capacity == pytest.approx(brute_force(s), abs=1e-6)


@pytest.mark.parametrize("keys", [{"size": 2}, {"cap": 4e-7}, {"size": 2, "cap": 4e-7}])
def test_p3_extensions_equal_a_grid_search(keys):
    s = ho.Scenario(amplification_power="1 uW", rician="los", user_distance=200)
    b, e = np.array([0.5, 2.0, 1.0]), np.array([3.0, 0.2, 1.0])
    each = s.tx_power * oracle.hops(s)[0] * b + s.amplifier_noise
    x, y = np.meshgrid(*[np.linspace(1, 15, 1500)] * 2)
    y = x if "size" in keys else y
    cap = np.sqrt(keys.get("cap", 1) / each)
    x, y = np.minimum(x, cap[0]), np.minimum(y, cap[1])
    x, y = (np.minimum(x, y),) * 2 if "size" in keys else (x, y)
    left = s.amplification_power - each[0] * x**2 - each[1] * y**2
    alphas = np.stack([x, y, np.minimum(np.sqrt(np.abs(left) / each[2]), cap[2])], axis=-1)
    g1, g2, _, _ = oracle.hops(s)
    snr = s.tx_power * g1 * g2 * (alphas @ np.sqrt(b * e) + 20) ** 2
    snr /= s.receiver_noise + s.amplifier_noise * g2 * (alphas**2 @ e)
    expected = np.log2(1 + snr[left >= each[2]].max())

    counts = {"n_active": 3, "n_passive": 20, "bs_scale": b, "user_scale": e}
    cap_text = f"{keys['cap']} W" if "cap" in keys else None
    edited = s.replace(amplifier_group_size=keys.get("size"), max_element_power=cap_text)
    r = ho.solve(edited, "p3", **counts)
    assert r.status == "optimal"
    assert r.snr == pytest.approx(2**expected - 1, rel=1e-4)
    assert r.snr < ho.solve(s, "p3", **counts).snr * 0.999


@pytest.mark.parametrize(
    ("keys", "problem", "method"),
    [
        ({"tile_size": 4}, "p2", "enumeration"),
        ({"shared_power": "1 W"}, "p2", "milp"),
        ({"max_element_power": "1 mW"}, "p4", None),
        ({"supply_cost": 4}, "p5", None),
        ({"tile_size": 4}, "p1", None),
    ],
)
def test_a_route_refuses_a_key_that_it_cannot_honour(keys, problem, method):
    with pytest.raises(ho.InputError, match=f"{next(iter(keys))}.*MINLP"):
        ho.solve(BASE.replace(**keys), problem, method)


def test_a_model_refuses_a_function_that_it_cannot_honour():
    with pytest.raises(ho.InputError, match="MINLP"):
        ho.extensions.shared_power(ho.build(BASE, method="milp"), "1 W")


def test_efficiency_without_a_fixed_draw_has_no_optimum():
    with pytest.raises(ho.InputError, match="circuit_power"):
        ho.solve(BASE.replace(shared_power="1 W", maximize="energy_efficiency"))


def test_evaluate_checks_the_extensions():
    s = BASE.replace(**KEYS["tiles"], **KEYS["supply"], **KEYS["static"])
    r = ho.evaluate(s, 11, 0)
    assert (r.status, r.cost) == ("infeasible", 68)
    assert [warning.split("'")[1] for warning in r.warnings] == ["budget", "static_power", "tiles"]


def test_an_extension_can_be_replaced_and_leaves_no_bound_behind():
    m = ho.build(BASE.replace(shared_power="20 dBm", tile_size=5))
    for name in ("shared_power", "tiles"):
        m.drop_constraint(name)
    m.add_constraint("shared_power", m.tx_power + m.amplification_power <= 1)
    m.add_constraint("tiles", m.n_active == 2 * m.active_tiles)
    expected = brute_force(BASE.replace(shared_power="1 W", tile_size=2))
    assert m.solve().capacity == pytest.approx(expected, abs=1e-6)
