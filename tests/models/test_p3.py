"""P3's SOCP, against a search over a common α and against its KKT conditions."""

import cvxpy as cp
import numpy as np
import pytest

import hirs_opt as ho
from tests import oracle

S = ho.Scenario(amplification_power="-12 dBm", alpha_min=4, alpha_max=14)
RNG = np.random.default_rng(0)
UNEQUAL = {"n_active": 64, "n_passive": 500}
UNEQUAL |= {"bs_scale": RNG.lognormal(0, 0.7, 64), "user_scale": RNG.lognormal(0, 0.7, 64)}


def cases(seeds):
    for seed in seeds:
        s, rng = oracle.random_scenario(seed), np.random.default_rng(seed)
        fed = s.amplification_power / oracle.incident(s) / s.alpha_min**2
        if fed >= 4:
            yield s, rng, int(rng.integers(1, min(fed / 3, 60) + 1)), int(rng.integers(0, 2000))


def test_equal_elements_share_the_best_common_alpha():
    for s, _, a, p in cases(range(40)):
        r = ho.solve(s, "p3", n_active=a, n_passive=p)
        assert r.status == "optimal"
        assert r.capacity == pytest.approx(oracle.best_capacities(s, a, p), abs=1e-6)
        assert r.capacity == pytest.approx(ho.evaluate(s, a, p).capacity, abs=1e-6)


def test_full_power_is_not_assumed():
    """With one stationary point, at α = σ0²/(σI²·g_IU·N_pas) = 4/3, far below α* = 18.96."""
    s = ho.Scenario(rician="los", budget=8000, user_distance=2)
    r = ho.solve(s, "p3", n_active=1000, n_passive=3000)
    assert r.alphas == pytest.approx(np.full(1000, 4 / 3), rel=1e-3)
    assert r.capacity == pytest.approx(21.445, abs=5e-4)


def test_unequal_elements_meet_the_kkt_conditions():
    """d log SNR/du = μ·(power of u) inside the bounds, with the right sign on them."""
    seen = set()
    for s, rng, a, p in [(S, RNG, 64, 500), *cases(range(40, 70))]:
        s = s.replace(direct_gain=None, phase_bits=None)
        b, e = rng.uniform(0.2, 2.5, (2, a))
        r = ho.solve(s, "p3", n_active=a, n_passive=p, bs_scale=b, user_scale=e)
        g1, g2, los1, los2 = oracle.hops(s)
        u, w, rho = r.alphas**2, np.sqrt(b * e), los1 * los2
        each = s.tx_power * g1 * b + s.amplifier_noise
        signal = rho * (w @ r.alphas + p) ** 2 + (1 - rho) * (w**2 @ u + p)
        noise = s.receiver_noise + s.amplifier_noise * g2 * (e @ u)
        assert (r.status, r.snr) == (
            "optimal",
            pytest.approx(s.tx_power * g1 * g2 * signal / noise),
        )
        assert each @ u <= s.amplification_power * (1 + 1e-9)

        slope = (rho * (w @ r.alphas + p) * w / r.alphas + (1 - rho) * w**2) / signal
        slope -= s.amplifier_noise * g2 * e / noise
        low, high = u < s.alpha_min**2 * 1.001, u > s.alpha_max**2 / 1.001
        full = each @ u > s.amplification_power * (1 - 1e-6)
        mu = np.median((slope / each)[~low & ~high]) if full else 0.0
        residual = (slope - mu * each) * u  # The relative gain in SNR for a relative step in u.
        assert mu >= 0
        assert np.all(residual[~high] < 1e-5)
        assert np.all(residual[~low] > -1e-5)
        seen |= {("low", low.any()), ("high", high.any()), ("full", full)}
    assert len(seen) == 6


@pytest.mark.parametrize(
    ("name", "key", "step"),
    [
        ("power", "amplification_power", lambda db: f"{-12 + db} dBm"),
        ("alpha_max", "alpha_max", lambda db: 14 * 10 ** (db / 20)),
        ("alpha_min", "alpha_min", lambda db: 4 / 10 ** (db / 20)),
    ],
)
def test_dual_prices_match_finite_differences(name, key, step):
    report = ho.build(S, "p3", **UNEQUAL).explain()[name]
    more, less = (ho.solve(S.replace(**{key: step(db)}), "p3", **UNEQUAL) for db in (0.02, -0.02))
    assert (report.binds, report.price_method, report.price_unit) == (
        True,
        "dual",
        "bit/s/Hz per dB",
    )
    assert report.price == pytest.approx((more.capacity - less.capacity) / 0.04, rel=0.01)


def test_a_row_in_watts_takes_effect_and_is_priced():
    def explained(watts):
        m = ho.build(S, "p3", **UNEQUAL)
        m.add_constraint("first", 1e-6 * m.element_power[0] <= 1e-6 * watts)
        return m.explain()

    watts = 20 * (S.tx_power * oracle.hops(S)[0] * UNEQUAL["bs_scale"][0] + S.amplifier_noise)
    why, more, less = (explained(watts * factor) for factor in (1, 1.02, 0.98))
    assert why.result.alphas[0] ** 2 == pytest.approx(20, rel=1e-6)
    slope = (more.result.capacity - less.result.capacity) / (0.04e-6 * watts)
    assert why["first"].price == pytest.approx(slope, rel=0.01)
    free = ho.solve(S, "p3", **UNEQUAL).capacity
    assert why.capacity_cost == pytest.approx(free - why.result.capacity, abs=1e-9)
    assert why.capacity_cost > 1e-3


def test_least_power_for_a_capacity():
    s, m = ho.Scenario(), ho.build(ho.Scenario(), "p3", n_active=64, n_passive=500)
    m.add_constraint("rate", m.capacity >= float(oracle.capacity(s, 64, 500, 9)))
    m.set_objective(m.amplification_power, "minimize")
    r = m.solve()
    assert (r.status, r.objective) == ("optimal", "custom")
    assert r.objective_value == pytest.approx(64 * 81 * oracle.incident(s), rel=1e-6)

    peak = m.add_variable("peak")
    m.add_constraint("under_peak", m.element_power <= peak)
    m.set_objective(peak, "minimize")
    assert m.solve().values["peak"] == pytest.approx(81 * oracle.incident(s), rel=1e-6)


def test_fix_free_drop_and_native_edits():
    m = ho.build(S, "p3", n_active=64, n_passive=500)
    fresh = m.solve().capacity
    m.fix("gain", 25)
    assert m.solve().capacity == pytest.approx(oracle.capacity(S, 64, 500, 5), abs=1e-6)
    m.free("gain")
    assert m.solve().capacity == pytest.approx(fresh, abs=1e-7)
    m.add_constraint("range", (20, m.gain, 25))
    assert m.solve().capacity == pytest.approx(oracle.capacity(S, 64, 500, 5), abs=1e-6)
    m.drop_constraint("range")
    m.drop_constraint("power")
    assert m.solve().capacity == pytest.approx(oracle.capacity(S, 64, 500, 14), abs=1e-6)
    m.native = cp.Problem(m.native.objective, [*m.native.constraints, 1e-12 * m.gain <= 36e-12])
    assert m.solve().capacity == pytest.approx(oracle.capacity(S, 64, 500, 6), abs=1e-6)


@pytest.mark.parametrize(
    "row",
    [
        lambda m: cp.square(m.gain[0]) >= 400,
        lambda m: m.gain[0] * m.gain[1] <= 400,
        lambda m: m.capacity <= 10,
    ],
)
def test_a_non_convex_addition_is_refused_by_name(row):
    m = ho.build(S, "p3", n_active=4, n_passive=0)
    with pytest.raises(ho.InputError, match="'odd one' is not convex"):
        m.add_constraint("odd one", row(m))
    assert m.constraints == ("power", "alpha_min", "alpha_max")


def test_a_conflict_is_minimal():
    m = ho.build(S, "p3", n_active=4, n_passive=0)
    m.add_constraint("harmless", m.gain[1] <= 100)
    m.add_constraint("loud", m.gain[0] >= 200)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert set(caught.value.conflict) == {"alpha_max", "loud"}
    with pytest.raises(ho.InfeasibleError) as caught:
        ho.solve(S, "p3", n_active=500, n_passive=0)
    assert set(caught.value.conflict) == {"alpha_min", "power"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"n_active": 0}, "n_active"),
        ({"n_passive": None}, "n_passive"),
        ({"bs_scale": [1, 2]}, "bs_scale.*4 values"),
        ({"user_scale": [1, 2, np.nan, 1]}, "user_scale"),
        ({"bs_scale": [1, -2, 1, 1]}, "bs_scale"),
        ({"bs_scale": [1j, 1, 1, 1]}, "real numbers"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(ho.InputError, match=message):
        ho.solve(S, "p3", **{"n_active": 4, "n_passive": 0, **keys})


def test_counts_over_the_budget_earn_a_warning():
    assert "budget" in ho.solve(S, "p3", n_active=4, n_passive=5000).warnings[0]


@pytest.mark.parametrize("attributes", [{}, {"nonneg": True}, {"bounds": [0, 1]}])
def test_a_chain_of_variables_in_watts(attributes):
    s = ho.Scenario(bs_distance=600)
    m = ho.build(s, "p3", n_active=20, n_passive=100)
    t, u, v = (cp.Variable(**attributes) for _ in range(3))
    m.add_constraint("peak", [m.element_power <= t, t <= u, u <= v, v <= 1e-9])
    alpha = np.sqrt(1e-9 / oracle.incident(s))
    assert m.solve().capacity == pytest.approx(oracle.capacity(s, 20, 100, alpha), abs=1e-6)


def test_prices_where_the_bounds_on_alpha_meet():
    s = ho.Scenario(alpha_min=10, alpha_max=10)
    why = ho.build(s, "p3", n_active=20, n_passive=100).explain()
    slope = (oracle.capacity(s, 20, 100, 10 * 10**5e-5) - oracle.capacity(s, 20, 100, 10)) / 1e-3
    assert (why["alpha_min"].price, why["alpha_max"].price) == (0, pytest.approx(slope, rel=0.01))


def test_a_built_in_name_can_be_used_again():
    s = ho.Scenario()
    m = ho.build(s, "p3", n_active=20, n_passive=100)
    m.drop_constraint("alpha_max")
    m.add_constraint("alpha_max", m.gain <= 900)
    m.native = cp.Problem(cp.Maximize(m.capacity), m.native.constraints)
    assert m.solve().capacity == pytest.approx(oracle.capacity(s, 20, 100, 30), abs=1e-6)
