"""Placement: the bounded search, the MINLP and a grid of fixed positions, against each other."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from hirs_opt.core import position
from hirs_opt.core.link import Budget
from hirs_opt.search import counts
from tests import oracle

# Fu and Zhang, arXiv 2209.04984. The expected values were computed again from these parameters.
STREET = ho.Scenario(
    span=16,
    bs_height=0,
    user_height=0,
    rician="los",
    reference_gain="-43 dB",
    tx_power="20 dBm",
    amplification_power="2 dBm",
    amplifier_noise="4e-11 W",
    alpha_max=1e9,
    budget=2850,
)
SMALL = ho.Scenario(span=80, surface_offset=5, budget=300, amplification_power="-15 dBm")


def on_a_grid(s, problem="p2", **options):
    over = {"position": np.linspace(0, s.span, 2001)}
    return ho.sweep(s, over, problem, progress=False, **options)


@pytest.mark.parametrize("method", ["enumeration", "minlp"])
def test_the_published_case(method):
    r = ho.solve(STREET, method=method)
    assert (r.status, r.n_active, r.n_passive, r.scenario) == ("optimal", 570, 0, STREET)
    assert r.capacity == pytest.approx(16.36562, abs=5e-6)
    assert r.position == pytest.approx(15.044, abs=5e-4 if method == "enumeration" else 0.02)
    hops = {
        "bs_distance": math.hypot(r.position, 6),
        "user_distance": math.hypot(16 - r.position, 6),
    }
    assert r.capacity == pytest.approx(
        oracle.capacity(STREET.replace(span=None, **hops), 570, 0, r.alpha)
    )


def test_given_counts_take_their_best_position():
    r = ho.evaluate(STREET, 450, 600)
    assert (round(r.capacity, 5), round(r.position, 3)) == (16.29711, 14.779)
    assert (r.status, r.scenario) == ("feasible", STREET)
    assert ho.simulate(STREET, 450, 600, draws=10).position == r.position
    assert ho.evaluate(STREET.replace(position=3), 450, 600).position == 3


@pytest.mark.parametrize("keys", [{}, {"max_element_power": "-28 dBm"}, {"shared_power": "16 dBm"}])
@pytest.mark.parametrize("alpha", [None, 12, np.linspace(2, 14, 20)], ids=["best", "one", "each"])
def test_a_given_design_stands_where_it_is_best_and_feasible(keys, alpha):
    s = SMALL.replace(**keys)
    fixed = [ho.evaluate(s.replace(position=x), 20, 50, alpha) for x in range(81)]
    r = ho.evaluate(s, 20, 50, alpha)
    assert r.status == "feasible"
    assert r.capacity >= max(f.capacity for f in fixed if f.status == "feasible") - 1e-6


def test_a_design_that_is_fed_nowhere_is_infeasible():
    r = ho.evaluate(SMALL.replace(amplification_power="-70 dBm"), 20, 50)
    assert (r.status, r.position) == ("infeasible", 80)


@pytest.mark.parametrize("problem", ["p2", "p4"])
@pytest.mark.parametrize("seed", range(8))
def test_the_routes_agree_and_no_grid_is_better(seed, problem):
    s = oracle.random_span(seed)
    search, minlp = (ho.solve(s, problem, method) for method in ("enumeration", "minlp"))
    assert (search.status, minlp.status) == ("optimal", "optimal")
    assert search.capacity == pytest.approx(minlp.capacity, abs=1e-6)
    assert on_a_grid(s, problem)["capacity"].max() <= min(search.bound + 1e-12, minlp.bound + 1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_a_stretchs_bound_holds_at_each_of_its_points(seed):
    s = oracle.random_span(seed)
    ends = np.sort(np.random.default_rng(seed).uniform(0, s.span, (2, 1)), axis=0)
    points = np.linspace(*ends[:, 0], 200)
    for full_power in (False, True):
        bound, exact = (
            counts.best_capacity(position.hopeful_link(s, *x, full_power), Budget.of(s)).snr
            for x in (ends, (points, points))
        )
        assert exact.max() <= bound[0] * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(8, 12))
def test_least_cost(seed):
    s = oracle.random_span(seed)
    best = ho.solve(s)
    target = 0.9 * best.capacity
    r = ho.solve(s, target_capacity=target)
    assert r.status == "optimal" and r.capacity >= target
    assert r.cost <= on_a_grid(s, target_capacity=target)["cost"].min()
    assert r.cost == pytest.approx(ho.solve(s, method="minlp", target_capacity=target).cost)
    assert ho.solve(s, target_capacity=best.capacity).cost <= best.cost
    with pytest.raises(ho.InfeasibleError) as caught:
        ho.solve(s, target_capacity=best.capacity + 1e-5)
    assert caught.value.best_capacity == pytest.approx(best.capacity)


def test_a_search_out_of_time_says_so_and_keeps_a_true_bound():
    r = ho.solve(STREET, time_limit=0)
    assert r.status == "time_limit" and r.capacity < 16.36562 < r.bound


def test_the_minlp_takes_constraints_on_the_position():
    m = ho.build(SMALL)
    m.add_constraint("own_land", m.position <= 30)
    why = m.explain()
    grid = on_a_grid(SMALL)
    assert why.result.status == "optimal"
    assert why.result.position == pytest.approx(pyo.value(m.position))
    best = grid["capacity"][grid["position"] <= 30].max()
    assert why.result.capacity == pytest.approx(best, abs=1e-4)
    m.fix("position", 10)
    assert m.solve().capacity == pytest.approx(
        ho.solve(SMALL.replace(position=10)).capacity, abs=1e-6
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"tile_size": 16, "supply_cost": 40},
        {"max_element_power": "-32 dBm"},
        {"shared_power": "15 dBm"},
        {"maximize": "energy_efficiency", "active_static_power": "1 mW"},
    ],
)
def test_extensions_are_placed_too(keys):
    s = SMALL.replace(**keys)
    r = ho.solve(s)
    assert (r.status, r.method) == ("optimal", "minlp")
    here, *others = (ho.solve(s.replace(position=x)).objective_value for x in (r.position, 1, 79))
    assert r.objective_value == pytest.approx(here, rel=2e-6)
    assert r.objective_value >= max(others) * (1 - 2e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: ho.solve(s, "p1", draws=2),
        lambda s: ho.solve(s, "p1", outage=0.5, draws=20),
        lambda s: ho.solve(s, method="milp"),
        lambda s: ho.solve(s, "p3", n_active=2, n_passive=2),
        lambda s: ho.solve(s, "p3", "water-filling", n_active=2, n_passive=2),
        lambda s: ho.solve(s, "p5"),
        lambda s: ho.solve(s, "phases", n_active=2, n_passive=2),
        lambda s: ho.closed_form.theorem1(s),
        lambda s: ho.verify(s, claims="lemma3"),
    ],
)
def test_all_else_asks_for_a_position_and_works_with_one(call):
    s = SMALL.replace(budget=20)
    with pytest.raises(ho.InputError, match=r"span.*position"):
        call(s)
    assert call(s.replace(position=70))


def test_a_sweep_places_each_point():
    table = ho.sweep(SMALL, {"span": [40, 80], "position": [None, 50]}, progress=False)
    assert list(table["status"]) == ["optimal", "invalid", "optimal", "optimal"]
    assert list(table["position"][2:]) == [ho.solve(SMALL).position, 50]
