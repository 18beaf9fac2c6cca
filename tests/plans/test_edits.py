"""Rows on the sites' opening and cost, which the planner takes at any size."""

import numpy as np
import pytest

import hirs_opt as ho
from tests.plans import brute_force

KEYS = brute_force.featured_keys(1, ["direct"]) | {"blocked": []}
LARGE = brute_force.large_keys(12, 40, seed=2)
ROWS = {
    "at most one of two": (
        lambda m: m.open["s0"] + m.open["s1"] <= 1,
        lambda costs: not {0, 1} <= costs.keys(),
    ),
    "a cap on two": (
        lambda m: m.site_cost["s1"] + 2 * m.site_cost["s2"] <= 9,
        lambda costs: costs.get(1, 0) + 2 * costs.get(2, 0) <= 9,
    ),
    "a cap on one": (lambda m: m.site_cost["s1"] <= 5, lambda costs: costs.get(1, 0) <= 5),
    "a least spend": (
        lambda m: [m.site_cost[i] >= 9 * m.open[i] for i in m.sites],
        lambda costs: np.all([cost >= 9 for cost in costs.values()], axis=0),
    ),
}


@pytest.mark.parametrize("name", ROWS)
def test_each_objective_under_a_row_equals_a_brute_force(name):
    row, affordable = ROWS[name]
    found = list(brute_force.outcomes(KEYS, affordable=affordable))
    for asked, expected in brute_force.cases(found):
        m = ho.build(ho.Network(**KEYS | asked), method="columns")
        m.add_constraint("row", row(m))
        plan = m.solve()
        assert (plan.status, plan.method) == ("optimal", "columns")
        assert plan.objective_value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", [None, "columns"])
def test_a_large_model_keeps_to_its_rows(method):
    network = ho.Network(**LARGE, objective="sum")
    free = ho.plan(network, gap=0.002, baselines=False)
    first, second, *_ = free.sites.name
    idle = next(site.name for site in network.sites if site.name not in set(free.sites.name))
    m = ho.build(network, method=method)
    m.add_constraint("one_roof", m.open[first] + m.open[second] <= 1)
    m.add_constraint("thrift", m.cost <= 6000)
    m.open[idle].fix(1)
    plan = m.solve(gap=0.01)
    built = set(plan.sites.name)
    assert (plan.method, idle in built, len(built & {first, second}) <= 1) == (
        "columns",
        True,
        True,
    )
    assert m.cost() == plan.cost <= 6000
    assert plan.objective_value <= plan.bound < free.objective_value


def test_the_planner_and_the_whole_set_cover_agree_on_an_edited_model():
    m = ho.build(ho.Network(**LARGE, objective="min-cost", target_capacity=11, tile_size=16))
    used = m.solve().sites.name.tolist()
    m.add_constraint("fewer", sum(m.open[name] for name in used) <= len(used) - 2)
    assert m.solve().cost == m.solve(solver="highs").cost


def test_a_site_that_sees_nobody_can_be_forced_open():
    keys = KEYS | {"max_range": 0.01, "objective": "coverage", "target_capacity": 1}
    m = ho.build(ho.Network(**keys), method="columns")
    m.fix(m.open["s2"], 1)
    assert m.solve().sites.name.tolist() == ["s2"]


def test_what_the_planner_cannot_honour_is_refused_by_name():
    m = ho.build(ho.Network(**KEYS), method="columns")
    with pytest.raises(ho.InputError, match=r"'product'.*minlp"):
        m.add_constraint("product", m.open["s0"] * m.open["s1"] <= 0)
    with pytest.raises(ho.InputError, match=r"'watts'.*minlp"):
        m.add_constraint("watts", m.power["s0"] <= 1e-6)
    with pytest.raises(ho.InputError, match="minlp"):
        m.serve  # noqa: B018
    assert m.solve().status == "optimal"
    m.set_objective(m.cost, "minimize")
    with pytest.raises(ho.InputError, match="objective is replaced"):
        m.solve()


@pytest.mark.parametrize("objective", ["max-min", "sum"])
def test_a_conflict_is_named(objective):
    m = ho.build(ho.Network(**KEYS, objective=objective, max_sites=1), method="columns")
    m.add_constraint("harmless", m.cost <= 1e3)
    m.add_constraint("both", m.open["s0"] + m.open["s1"] == 2)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert set(caught.value.conflict) == {"max_sites", "both"}


@pytest.mark.parametrize("method", ["columns", "minlp"])
def test_explain_prices_the_budget_and_the_pool(method):
    """The expected prices are differences between separate plans, 1 % apart."""
    sites = [{"name": "east", "position": [50, 0]}, {"name": "west", "position": [-40, 0]}]
    users = [{"name": "a", "position": [50, 10]}, {"name": "b", "position": [-40, 15]}]
    keys = {"budget": 100, "total_amplification_power": "50 µW", "base_station": [0, 0]}
    network = ho.Network(**keys, sites=sites, users=users)
    why = ho.build(network, method=method).explain()
    for name, change, step in (
        ("budget", {"budget": 101}, 1),
        ("pool", {"total_amplification_power": "50.5 µW"}, 5e-7),
    ):
        more = ho.plan(network.replace(**change), baselines=False).min_capacity
        assert why[name].price == pytest.approx((more - why.result.min_capacity) / step, rel=1e-3)
        assert why[name].price > 0
    assert why["pool"].price_unit == "bit/s/Hz per W"


def test_max_min_is_exported_at_a_level(tmp_path):
    network = ho.Network(**LARGE)
    with pytest.raises(ho.InputError, match="target_capacity"):
        ho.build(network).export(tmp_path / "none.lp")
    network = network.replace(target_capacity=11)
    ho.build(network).export(tmp_path / "level.lp")
    ho.build(network.replace(objective="min-cost")).export(tmp_path / "cost.lp")
    assert (tmp_path / "level.lp").read_text() == (tmp_path / "cost.lp").read_text()
