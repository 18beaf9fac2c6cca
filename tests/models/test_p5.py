"""P5, against Theorem 1 worked by hand and against a search over whole counts."""

import pytest

import hirs_opt as ho
from tests import oracle

LOS = ho.Scenario(rician="los", budget=30000)


@pytest.mark.parametrize("budget", [500, 17000, 30000, 1e6])
def test_the_relaxed_optimum_and_its_rounding(budget):
    s = LOS.replace(budget=budget)
    r = ho.solve(s, "p5")
    peak = s.amplification_power / oracle.incident(s) / (2 * 5) ** 2
    assert r.status == "optimal"
    assert r.relaxed_n_active == pytest.approx(min(peak, budget / 5), rel=2e-5)
    a, p = oracle.frontier(s)
    best = oracle.best_capacities(s, a[1:], p[1:], "p4").max()
    assert r.capacity == pytest.approx(best, abs=1e-9)
    assert r.capacity <= r.bound + 1e-9


def test_a_finite_rician_factor_keeps_the_counts_and_says_so():
    r = ho.solve(LOS.replace(rician=10), "p5")
    assert (r.n_active, r.n_passive) == (3596, 12020)
    assert r.capacity == pytest.approx(oracle.best_capacities(r.scenario, 3596, 12020, "p4"))
    assert "line-of-sight" in r.warnings[0]


def test_an_alpha_out_of_bounds_is_flagged():
    r = ho.solve(LOS.replace(active_cost=15, budget=10000), "p5")
    assert (r.status, r.alpha) == ("optimal", pytest.approx(30, abs=0.05))
    assert "cannot be built" in r.warnings[0]


def test_added_constraints_hold_after_rounding():
    m = ho.build(LOS, "p5")
    m.add_constraint("few", [m.n_active <= 100.5, m.n_passive <= 700.5])
    r = m.solve()
    assert (r.n_active, r.n_passive) == (100, 700)
    assert ho.solve(LOS.replace(max_elements=1000), "p5").n_active == 1000


def test_the_price_of_the_budget():
    more, less = (ho.solve(LOS.replace(budget=30000 + step), "p5").bound for step in (50, -50))
    price = ho.build(LOS, "p5").explain()["budget"].price
    assert price == pytest.approx((more - less) / 100, rel=0.01)


@pytest.mark.parametrize("keys", [{"budget": 4}, {"amplification_power": "0 W"}])
def test_no_active_element_is_infeasible(keys):
    with pytest.raises(ho.InfeasibleError, match="P2"):
        ho.solve(LOS.replace(**keys), "p5")


@pytest.mark.parametrize("budget", [2000003, 1e8])
def test_rounding_is_exact_at_a_large_budget(budget):
    m = ho.build(LOS.replace(budget=budget), "p5")
    m.add_constraint("few", m.n_passive <= 100.9)
    assert m.solve().n_passive <= 100


def test_an_added_variable_follows_the_rounding():
    m = ho.build(LOS, "p5")
    m.add_constraint("define", m.add_variable("heat") == 0.01 * m.n_active)
    assert m.solve().values["heat"] == pytest.approx(35.96, rel=1e-7)
