"""The objective "throughput" at its edges. `test_search.py` compares it with the brute force."""

import pytest

import hirs_opt as ho
from benchmarks.district import district
from tests.plans.test_planner import ONE_LINK

TWO_SIDES = {
    "objective": "throughput",
    "base_station": [0, 0],
    "max_range": 30,
    "budget": 100,
    "sites": [
        {"name": "east", "position": [60, 0], "opening_cost": 10},
        {"name": "west", "position": [-60, 0], "opening_cost": 10},
    ],
    "users": [{"name": "a", "position": [60, 20]}, {"name": "b", "position": [-60, 20]}],
}


def plan(keys, **options):
    return ho.plan(ho.Network(**keys), baselines=False, **options)


def weighted(*weights):
    users = [user | {"weight": w} for user, w in zip(TWO_SIDES["users"], weights, strict=True)]
    return TWO_SIDES | {"users": users}


def test_one_user_has_all_the_time():
    found = plan(ONE_LINK | {"objective": "throughput"})
    assert found.objective_value == pytest.approx(ho.solve(ho.Scenario()).capacity, rel=1e-6)
    assert (found.status, found.throughput) == ("optimal", found.objective_value)


def test_a_user_of_no_weight_is_served_for_the_least():
    found = plan(weighted(2, 0))
    alone = ho.solve(ho.Scenario(budget=80)).capacity
    assert (found.status, found.unserved) == ("optimal", [])
    assert found.throughput == pytest.approx(alone / 2, rel=1e-6)


def test_no_weight_at_all_is_refused():
    with pytest.raises(ho.InputError, match="Every weight is 0"):
        plan(weighted(0, 0))


@pytest.mark.parametrize("method", ["columns", "minlp"])
def test_a_budget_that_opens_too_few_sites_is_infeasible(method):
    with pytest.raises(ho.InfeasibleError, match="sees every user"):
        plan(TWO_SIDES | {"budget": 19}, method=method)


def test_a_budget_that_buys_no_element_gives_nothing_and_is_not_infeasible():
    found = plan(TWO_SIDES | {"budget": 20})
    assert found.throughput == 0 <= found.bound < 1e-4


def test_it_beats_the_other_objectives_at_its_own_measure():
    keys = district(12, 40)
    best = plan(keys | {"objective": "throughput"}, gap=0.002)
    assert not best.unserved
    assert plan(keys).throughput < best.throughput <= best.bound <= 1.002 * best.throughput


def test_a_constraint_on_sites_goes_to_the_planner():
    network = ho.Network(**district(12, 40), objective="throughput")
    m = ho.build(network, method="columns")
    m.add_constraint("few", sum(m.open[i] for i in m.sites) <= 3)
    limited = ho.plan(network.replace(max_sites=3), baselines=False, gap=0.01)
    found = m.solve(gap=0.01)
    assert len(found.sites) <= 3
    assert max(found.throughput, limited.throughput) <= min(found.bound, limited.bound)
