"""The editable model: each edit against the same limit stated by a key, or a brute force."""

import itertools
import math
import pickle
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from hirs_opt.solvers import outcome
from tests.chains import brute_force
from tests.chains.brute_force import line, through_all

HOPS = [4, 3, 2]
SMALL = {"budget": 12, "active_cost": 2, "reference_gain": 0.02, "amplifier_noise": 1e-8}
SMALL["rician"] = math.inf


def build(own=None, target_capacity=None, **keys):
    network = line(HOPS, own, **SMALL | keys)
    return ho.build(
        network, "chain", user="u", through=["s0", "s1"], target_capacity=target_capacity
    )


def by_keys(own=None, **keys):
    return pytest.approx(through_all(line(HOPS, own, **SMALL | keys)).capacity, abs=1e-6)


@pytest.mark.parametrize("seed", [29, 30])
def test_the_statement_is_the_chain(seed):
    """SCIP sees only the rows, so this checks the search too."""
    distances, own, keys = brute_force.random_case(seed)
    network = line(distances, own, **keys)
    m, best = ho.build(network, "chain", user="u", through=["s0", "s1"]), through_all(network)
    for chain in (m.solve(), m.solve(solver="scip")):
        assert chain.capacity == pytest.approx(best.capacity, abs=1e-6)
        assert chain.bound >= best.capacity - 1e-6
        assert m.snr.value == pytest.approx(chain.snr, rel=1e-9)


def test_limits_on_one_site_equal_its_keys():
    m = build()
    m.fix(m.n_active["s0"], 1)
    m.add_constraint("cool", 1e3 * m.amplification_power["s1"] <= 0.1)
    m.n_passive["s1"].fix(3)
    m.alpha["s0"].setub(4)
    own = [{"n_active": 1, "alpha_max": 4}, {"n_passive": 3, "amplification_power": 1e-4}]
    for model in (m, pickle.loads(pickle.dumps(m))):
        chain = model.solve()
        assert (chain.status, chain.capacity) == ("optimal", by_keys(own))


def test_rows_across_sites_and_a_new_objective():
    m = build()
    m.add_constraint("ratio", m.n_active["s0"] == 2 * m.n_active["s1"])
    m.add_constraint("pool", sum(m.amplification_power.values()) <= 1e-3)
    pool = {"total_amplification_power": 1e-3}
    owns = ([{"n_active": 2 * a}, {"n_active": a}] for a in range(3))
    best = max(through_all(line(HOPS, own, **SMALL, **pool)).capacity for own in owns)
    assert m.solve().capacity == pytest.approx(best, abs=1e-6)

    m.add_constraint("floor", m.capacity >= best - 1)
    m.set_objective(m.cost + 1, "minimize")
    chain = m.solve()
    assert (chain.status, chain.objective, chain.bound) == ("optimal", "custom", chain.cost + 1)
    assert chain.cost == m.solve(solver="scip").cost < 12


def test_conservation_can_be_dropped():
    keys = {"budget": 60, "amplification_power": 0.0}
    m = build(**keys)
    kept = m.solve()
    assert "'conservation' binds" in kept.warnings[0] and kept.sites.n_passive.prod() == 450
    m.drop_constraint("conservation")
    free = m.solve()
    assert free.sites.n_passive.tolist() == [30, 30] and "multiplies power by 2" in free.warnings[0]
    m.drop_constraint("budget")
    with pytest.raises(ho.InputError, match="Nothing limits"):
        m.solve()


def test_an_edit_beyond_the_search_goes_to_scip():
    m = build()
    pairs = m.add_variable("pairs", integer=True)
    m.add_constraint("in_fives", [m.n_active["s0"] == 5 * pairs, pairs >= 1])
    chain = m.solve()
    assert (chain.values, chain.capacity) == ({"pairs": 1}, by_keys([{"n_active": 5}, {}]))

    m = build()
    total = m.add_variable("total")
    m.add_constraint("counted", total == sum(m.n_active.values()))
    chain = m.solve(gap=0.5)
    assert chain.values == {"total": chain.sites.n_active.sum()} and chain.gap <= 0.5

    m = build(budget=8, rician=10)
    m.set_objective(m.capacity - 0.9 * m.cost, "maximize")
    designs = brute_force.every_design(HOPS, **SMALL | {"budget": 8, "rician": 10})
    best = max(capacity - 0.9 * cost for cost, capacity in designs)
    chain = m.solve()
    assert chain.objective_value == pytest.approx(best, abs=1e-5) and chain.bound >= best - 1e-6


def test_the_clock_changes_an_edited_chain_only_by_ending_the_search(monkeypatch):
    """Each reading of the fake clock takes `tick` seconds. The edits need SCIP."""
    monkeypatch.setattr("hirs_opt.chains.model._TURNS", [(1, 5)])

    def solve(tick):
        readings = itertools.count()
        fake = SimpleNamespace(perf_counter=lambda: tick * next(readings))
        monkeypatch.setattr(outcome, "time", fake)
        m = build()
        pairs = m.add_variable("pairs", integer=True)
        m.add_constraint("odd", m.n_active["s0"] == 2 * pairs + 1)
        m.add_constraint("product", m.n_active["s0"] * m.n_active["s1"] <= 3)
        return m.solve(time_limit=1e6), next(readings)

    quick, readings = solve(0)
    slow, _ = solve(0.99e6 / readings)
    assert (quick.status, slow.status, slow.bound) == ("optimal", "optimal", quick.bound)
    assert slow.sites.equals(quick.sites)
    assert solve(1.1e6 / readings)[0].status == "time_limit"


def far_from_its_limits():
    """With no budget the strongest design has 1e9 elements, and these edits allow only a few."""
    m = ho.build(line([60, 20], rician="los"), "chain", user="u", through=["s0"])
    m.drop_constraint("budget")
    return m


def test_a_budget_that_the_search_cannot_read_still_limits_the_chain():
    m = far_from_its_limits()
    spent = m.add_variable("spent")
    m.add_constraint("own", [spent == m.cost, spent <= 50])
    chain, best = m.solve(), ho.solve(ho.Scenario(budget=50, rician="los"))
    assert (chain.status, chain.capacity) == ("optimal", pytest.approx(best.capacity, abs=1e-6))


@pytest.mark.parametrize("solver", [None, "scip"])
def test_a_capacity_far_below_the_best_is_met(solver):
    m = far_from_its_limits()
    m.add_constraint("level", m.capacity == 4)
    m.set_objective(m.capacity - 0.1 * m.cost, "maximize")
    chain, cheapest = m.solve(solver=solver), ho.solve(ho.Scenario(rician="los"), target_capacity=4)
    assert (chain.status, chain.cost) == ("optimal", cheapest.cost)
    assert chain.capacity == pytest.approx(4, abs=1e-6)


def test_dropping_the_power_limit_frees_a_site_that_had_no_power():
    m = build(amplification_power=0.0, amplifier_noise=1e-11)
    m.drop_constraint("power")
    assert m.solve().capacity == by_keys(amplification_power=1e3, amplifier_noise=1e-11)


def test_a_conflict_is_named_and_a_price_is_the_gain_from_one_more_element():
    m = build()
    price = m.explain()["budget"].price
    assert m.solve().capacity + 2 * price == by_keys(budget=14)
    m.add_constraint("many", m.n_active["s0"] >= 6)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert set(caught.value.conflict) == {"budget", "many"}


def test_each_constraint_is_on_its_page_and_the_model_exports(tmp_path):
    own = [{"n_active": 2, "budget": 9, "max_elements": 8}, {"max_static_power": 1.0}]
    m = build(own, 1, max_element_power=1.0, total_amplification_power=1.0, tile_size=2)
    page = (Path(__file__).parents[2] / "formulations/chain.md").read_text(encoding="utf-8")
    assert len(m.constraints) == 12
    assert [name for name in m.constraints if f"`{name}`" not in page] == []
    m.export(tmp_path / "chain.nl")
    assert (tmp_path / "chain.nl").stat().st_size and "conservation" in m.to_latex()
    assert (m.solve().objective, m.solve().cost) == ("cost", 6)


def test_edits_that_the_search_would_misread_are_refused():
    m = build()
    m.n_active["s0"].domain = pyo.NonNegativeReals
    with pytest.raises(ho.InputError, match="whole numbers"):
        m.solve()
    m = build()
    m.gain_sum["s0"].expr = 2 * m.n_active["s0"]
    with pytest.raises(ho.InputError, match="cannot be rewritten"):
        m.solve()


def test_a_model_needs_its_route():
    with pytest.raises(ho.InputError, match="needs a user and its sites"):
        ho.build(line(HOPS), "chain", user="u")
