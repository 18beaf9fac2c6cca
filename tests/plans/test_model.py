"""Edited models, against the brute force under the same restriction."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from hirs_opt.network.objectives import OBJECTIVES
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans import objectives
from hirs_opt.plans.search import restricted_milp
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.master import LinkingConstraints, MasterProblem
from hirs_opt.plans.search.pools import NestedPool
from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.outcome import Outcome
from tests.plans import brute_force

KEYS = brute_force.small_keys(3) | {"blocked": []}
CROSSED = [["s0", "u0"], ["s1", "u1"]]
POOLED = brute_force.small_keys(4)
METHODS = pytest.mark.parametrize("method", ["milp", "minlp"])


def build(method, keys=KEYS, **changes):
    return ho.build(ho.Network(**keys | changes), method=method)


def best(objective="max-min", target=None, keys=KEYS, **restriction):
    found = list(brute_force.outcomes(keys, **restriction))
    return pytest.approx(brute_force.best(found, objective, target), abs=1e-6)


@METHODS
@pytest.mark.parametrize(
    ("objective", "target", "most"), [("max-min", None, 2), ("min-cost", 1, 2), ("coverage", 1, 1)]
)
def test_a_limit_on_users_per_site_is_exact_and_can_be_dropped(method, objective, target, most):
    keys = KEYS | {"sites": [site | {"opening_cost": 8} for site in KEYS["sites"]], "budget": 24}
    m = build(method, keys, objective=objective, target_capacity=target)
    m.add_constraint("load", [sum(m.serve[i, j] for j in m.users) <= most for i in m.sites])
    plan = m.solve()
    assert plan.status == "optimal" and plan.sites.n_users.max() <= most
    assert plan.objective_value == best(
        objective, target, keys, allowed=lambda sites, _: max(map(sites.count, (0, 1))) <= most
    )
    m.drop_constraint("load")
    assert m.solve().objective_value == best(objective, target, keys) != plan.objective_value


def test_a_limit_on_amplifiers_needs_the_minlp():
    with pytest.raises(ho.InputError, match="minlp"):
        build("milp").n_active  # noqa: B018
    m = build("minlp")
    m.add_constraint("few", sum(m.n_active.values()) <= 2)
    assert m.solve().min_capacity == best(allowed=lambda _, a: sum(a.values()) <= 2)


def test_a_row_in_watts_acts_as_the_pool_does():
    m = build("minlp", POOLED)
    m.drop_constraint("pool")
    unpooled = {key: POOLED[key] for key in POOLED if key != "total_amplification_power"}
    assert m.solve().min_capacity == best(keys=unpooled)
    m.add_constraint("watts", sum(m.power.values()) <= 1e-6)
    assert m.solve().min_capacity == best(keys=POOLED | {"total_amplification_power": "1 µW"})


@METHODS
def test_a_site_that_is_fixed_open_is_paid_for(method):
    sites = [*KEYS["sites"], {"name": "far", "position": [900, 0], "opening_cost": 4}]
    m = build(method, sites=sites)
    m.fix(m.open["far"], 1)
    plan = m.solve()
    assert "far" in plan.sites.name.tolist()
    assert plan.min_capacity == best(keys=KEYS | {"budget": KEYS["budget"] - 4})


def test_the_set_cover_refuses_a_row_that_asks_for_waste():
    def wasteful(method):
        m = build(method, objective="min-cost", target_capacity=1)
        m.add_constraint("spend", m.cost >= KEYS["budget"] - 2)
        return m.solve()

    with pytest.raises(ho.InputError, match=r"'spend' does not hold.*minlp"):
        wasteful("milp")
    assert wasteful("minlp").cost >= KEYS["budget"] - 2


@METHODS
def test_an_objective_of_ones_own_is_reported_as_such(method):
    """Each site is blocked from one user, so two are needed."""
    m = build(method, blocked=CROSSED, objective="min-cost", target_capacity=1)
    m.set_objective(sum(m.open.values()), "minimize")
    plan = m.solve()
    assert (plan.objective, plan.objective_value, plan.status) == ("custom", 2, "optimal")


def test_a_new_objective_needs_only_to_name_its_quantity(monkeypatch):
    """The sum with a floor for every user, against the same goal set on the model of min-cost."""
    m = build("minlp", objective="min-cost", target_capacity=1)
    m.set_objective(m.capacity_sum, "maximize")
    expected = m.solve().objective_value

    fair_sum = type("FairSum", (type(objectives.named("sum")),), {"name": "fair-sum"})()
    monkeypatch.setitem(OBJECTIVES, "fair-sum", OBJECTIVES["min-cost"])
    module = SimpleNamespace(OBJECTIVE=fair_sum)
    monkeypatch.setitem(sys.modules, f"{objectives.__name__}.fair_sum", module)
    m = build("minlp", objective="fair-sum", target_capacity=1)
    plan = m.solve()
    assert (plan.objective, plan.status, "target" in m.constraints) == ("fair-sum", "optimal", True)
    assert plan.objective_value == pytest.approx(expected, rel=1e-6)


def test_a_coverage_plan_says_if_time_ran_out_on_its_savings(monkeypatch):
    def first_only(native, *args, solve=mixed_integer.solve, **options):
        saving = native.objective.sense == pyo.minimize
        return Outcome("time_limit") if saving else solve(native, *args, **options)

    monkeypatch.setattr(mixed_integer, "solve", first_only)
    plan = build("minlp", objective="coverage", target_capacity=1).solve()
    assert (plan.status, plan.objective_value) == ("time_limit", best("coverage", 1))


@METHODS
def test_a_conflict_is_named(method):
    m = build(method, max_sites=1)
    m.add_constraint("harmless", m.cost <= 1e3)
    m.add_constraint("both", m.open["s0"] + m.open["s1"] == 2)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert set(caught.value.conflict) == {"max_sites", "both"}


@METHODS
def test_a_row_that_bounds_derive_from_cannot_go(method):
    m = build(method)
    with pytest.raises(ho.InputError, match=r"network\.replace"):
        m.drop_constraint("budget")
    m.native.budget.deactivate()
    with pytest.raises(ho.InputError, match=r"network\.replace"):
        m.solve()


@METHODS
def test_explain_prices_a_site_and_export_writes_a_file(method, tmp_path):
    m = build(method, max_sites=1, objective="min-cost", target_capacity=3)
    explanation = m.explain()
    saving = explanation.result.cost - best("min-cost", 3).expected
    assert explanation["max_sites"].price == pytest.approx(saving)
    assert explanation["budget"].price == 0
    path = tmp_path / ("network.lp" if method == "milp" else "network.gms")
    m.export(path)
    assert "max_sites" in path.read_text()


def cover_at(network, level):
    s = Surfaces(network)
    master = MasterProblem.cover(s, LinkingConstraints.of(s), level)
    return master, NestedPool.of(s, master, Effort.until())


def test_the_pages_name_every_constraint():
    keys = brute_force.featured_keys(0, set(brute_force.FEATURES) - {"pool", "existing"})
    keys |= {"max_elements": 5, "max_users": 1, "objective": "coverage", "target_capacity": 1}
    keys["sites"][0]["budget"] = 12
    network, plain = ho.Network(**keys), ho.Network(**KEYS, max_users=2)
    pooled = network.replace(total_amplification_power="1 µW")
    statements = [ho.build(plain).native, ho.build(pooled).native]

    master, pool = cover_at(plain, 1)
    masters = [restricted_milp.statement(master, [(pool, 0.0)] * 2, master.must, -20)]
    for page, models, some in (
        ("network.md", statements, {"pool", "lemma1", "nested", "tiles", "static_power"}),
        ("columns.md", masters, {"cover", "price", "linking"}),
    ):
        text = (Path(__file__).parents[2] / "formulations" / page).read_text(encoding="utf-8")
        names = {part.local_name for m in models for part in m.component_objects(pyo.Constraint)}
        assert some <= names <= set(re.findall(r"`(\w+)`", text))


@pytest.mark.parametrize(("cutoff", "stop"), [(-1, "solved"), (1, "infeasible")])
def test_a_master_whose_columns_cost_nothing_is_solved(cutoff, stop):
    sites = [site | {"existing": True, "n_active": 0, "n_passive": 2} for site in KEYS["sites"]]
    master, pool = cover_at(ho.Network(**KEYS | {"sites": sites}), 0)
    m = restricted_milp.statement(master, [(pool, 0.0)], master.must, cutoff)
    assert restricted_milp.solve(m, len(sites), Effort.until(), 0.0)[1].stop == stop


def test_explain_prices_a_max_min_set_cover():
    """The expected values are differences between separate plans."""
    sites = [{"name": "east", "position": [50, 0]}, {"name": "west", "position": [-50, 0]}]
    users = [{"name": "a", "position": [50, 10]}, {"name": "b", "position": [-50, 10]}]
    network = ho.Network(budget=200, base_station=[0, 0], sites=sites, users=users)
    both, one = (ho.plan(network.replace(max_sites=n), baselines=False) for n in (2, 1))
    gain = pytest.approx(both.min_capacity - one.min_capacity, abs=1e-6)
    assert both.min_capacity > one.min_capacity + 1
    m = ho.build(network)
    m.add_constraint("no_west", m.open["west"] <= 0)
    why = m.explain()
    assert (why.capacity_cost, why["no_west"].price) == (gain, gain)
