"""`plan` against a brute force, P2, a plain set cover and the symmetries of the problem."""

import json
import math
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.plans import objectives
from hirs_opt.plans.search.incumbent import Incumbent
from tests import oracle
from tests.plans import brute_force

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
ONE_LINK = {
    "base_station": [0, 0],
    "sites": [{"name": "roof", "position": [60, 0]}],
    "users": [{"name": "yard", "position": [60, 20]}],
}


def solve(keys, method=None, **changes):
    return ho.plan(ho.Network(**keys | changes), method=method, baselines=False)


@pytest.mark.parametrize("method", ["columns", "milp", "minlp"])
@pytest.mark.parametrize(
    "keys",
    [{}, {"budget": 30000}, {"rician": 0}, {"amplification_power": "0 W"}, {"budget": 0}],
    ids=str,
)
def test_one_site_and_one_user_give_p2(keys, method):
    plan = solve(ONE_LINK | keys, method)
    assert plan.status == "optimal"
    assert plan.min_capacity == pytest.approx(oracle.best(ho.Scenario(**keys)), abs=1e-6)


@pytest.mark.parametrize("seed", range(int(os.environ.get("HIRS_OPT_SEEDS", "16"))))
def test_each_objective_and_method_equals_a_brute_force(seed):
    keys = brute_force.small_keys(seed)
    ordered = not keys.keys() & {"total_amplification_power", "direct_gain"}
    for asked, expected in brute_force.cases(list(brute_force.outcomes(keys))):
        objective = asked["objective"]
        for method in ("milp" if ordered and objective != "sum" else "columns", "minlp"):
            if expected is None:
                with pytest.raises(ho.InfeasibleError):
                    solve(keys | asked, method)
                continue
            plan = solve(keys | asked, method)
            assert plan.status == "optimal", (objective, method)
            assert plan.objective_value == pytest.approx(expected, abs=1e-5), (objective, method)


@pytest.mark.parametrize("max_sites", [None, 4])
def test_leaving_columns_and_users_out_changes_nothing(max_sites):
    """The editable model holds every offer and user, and uses no Lagrangian bound."""
    network = ho.Network(**brute_force.large_keys(40, 80, seed=1), max_sites=max_sites)
    fair = ho.plan(network, baselines=False)
    cheapest = network.replace(objective="min-cost", target_capacity=fair.min_capacity - 1)
    assert ho.plan(cheapest, baselines=False).cost == ho.build(cheapest).solve(solver="highs").cost
    assert fair.status == "optimal"
    with pytest.raises(ho.InfeasibleError):
        ho.build(cheapest.replace(target_capacity=fair.bound)).solve(solver="highs")


def test_the_minlp_finds_a_few_amplifiers_among_many_passive_elements():
    """The MILP is the reference. Its optimum has about 100 active and 128,000 passive at a site."""
    keys = brute_force.large_keys(3, 4, seed=5) | {"budget": 1e6, "objective": "min-cost"}
    keys |= {"target_capacity": 27.4656342444552, "max_range": None}
    keys["blocked"] = [["s0", "u0"], ["s1", "u1"], ["s2", "u2"]]
    assert solve(keys, "minlp").cost == solve(keys, "milp").cost


@pytest.mark.parametrize("objective", ["max-min", "min-cost", "coverage", "sum"])
def test_shuffling_moving_and_turning_the_map_change_nothing(objective):
    keys = brute_force.small_keys(3) if objective == "sum" else brute_force.large_keys(8, 20)
    keys |= {"objective": objective, "target_capacity": 16 if objective == "coverage" else 10}
    # This user is exactly at max_range, and exactly in the plane of the site that alone sees it.
    keys["sites"].append({"name": "wall", "position": [200, 0], "facing": [-1, 0]})
    keys["users"].append({"name": "edge", "position": [200, 100]})
    keys["max_range"] = 100
    rng = np.random.default_rng(0)
    turn = np.array([[math.cos(1), -math.sin(1)], [math.sin(1), math.cos(1)]])

    def moved(entry):
        facing = {"facing": turn @ entry["facing"]} if "facing" in entry else {}
        return entry | facing | {"position": turn @ entry["position"] + [5e5, -4e6]}

    other = {kind: [moved(x) for x in rng.permutation(keys[kind])] for kind in ("sites", "users")}
    other["base_station"] = moved({"position": keys["base_station"]})["position"]
    expected = solve(keys).objective_value
    assert solve(keys | other).objective_value == pytest.approx(expected, abs=1e-6)


def test_the_minlp_takes_no_counts_that_miss_the_target_within_its_tolerance():
    keys = brute_force.small_keys(3)
    found = list(brute_force.outcomes(keys | {"budget": keys["budget"] - 4}))
    target = brute_force.best(found, "max-min") + 5e-9
    least = brute_force.best(list(brute_force.outcomes(keys)), "min-cost", target)
    plan = solve(keys, "minlp", objective="min-cost", target_capacity=target)
    assert plan.min_capacity >= target and plan.bound <= plan.cost == least


@pytest.mark.parametrize("method", ["milp", "minlp"])
def test_decimal_costs_are_spent_exactly(method):
    """1000.3 less an opening cost of 1000 buys three elements at 0.1; a hair less buys two."""
    keys = ONE_LINK | {"passive_cost": 0.1, "sites": [ONE_LINK["sites"][0] | {"opening_cost": 1e3}]}
    assert solve(keys, method, budget=1000.3).sites.n_passive.tolist() == [3]
    assert solve(keys, method, budget=1000.3 - 1e-10).sites.n_passive.tolist() == [2]


def test_a_graph_of_measured_gains_gives_the_plan_of_those_gains():
    graph = nx.Graph()
    graph.add_nodes_from(["roof", "cellar"], kind="site")
    graph.add_node("yard", kind="user")
    graph.add_edge("bs", "roof", gain="-66 dB", rician="los")
    graph.add_edge("yard", "roof", gain=2e-6, rician=3)
    graph.add_edge("yard", "cellar", gain=1e-3)
    hops = {"bs_gain": "-66 dB", "user_gain": 2e-6, "rician_bs": "los", "rician_user": 3}
    plan = ho.plan(ho.Network.from_graph(graph, budget=500))
    assert list(plan.to_graph().edges) == [("bs", "roof"), ("roof", "yard")]
    capacity = plan.to_graph()["roof"]["yard"]["capacity"]
    assert capacity == pytest.approx(oracle.best(ho.Scenario(budget=500, **hops)), abs=1e-6)

    graph.add_edge("bs", "yard", gain="-90 dB", rician=2)
    direct = ho.Scenario(budget=500, direct_gain="-90 dB", rician_direct=2, **hops)
    network = ho.Network.from_graph(graph, budget=500)
    assert ho.plan(network).min_capacity == pytest.approx(oracle.best(direct), abs=1e-6)
    assert ho.plan(network.replace(blocked=[["bs", "yard"]])).min_capacity == capacity


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": "sum"}, "weighted sum"),
        ({"total_amplification_power": "0 dBm"}, "total_amplification_power"),
        ({"direct_gain": "-100 dB"}, "direct_gain"),
        (
            {
                "users": [{"name": "a", "x": 1, "y": 1}, {"name": "b", "x": 2, "y": 2}],
                "links": [
                    {"from": "roof", "to": to, "rician": k} for k, to in enumerate(["bs", "a", "b"])
                ],
            },
            "Rician factors",
        ),
    ],
)
def test_the_milp_is_refused_by_name_where_it_is_not_exact(changes, cause):
    with pytest.raises(ho.InputError, match=f"not exact with .*{cause}"):
        solve(ONE_LINK | changes, "milp")
    assert solve(ONE_LINK | changes).method == "columns"


def test_baselines_are_the_brute_force_of_their_restrictions():
    keys = brute_force.small_keys(5) | {"blocked": [["s0", "u0"], ["s1", "u1"]]}
    plan = ho.plan(ho.Network(**keys))
    assert len(plan.sites) == len(keys["sites"]) == 2
    halves = [site | {"budget": keys["budget"] / 2} for site in keys["sites"]]
    even = brute_force.best(list(brute_force.outcomes(keys | {"sites": halves})), "max-min")
    assert plan.baselines["equal_split"].gain == pytest.approx(plan.min_capacity - even, abs=1e-6)

    # Each site is blocked from a user, so neither will do alone.
    single = plan.baselines["single_site"]
    assert (single.status, single.objective_value, single.gain) == ("infeasible", None, None)
    alone = brute_force.best(list(brute_force.outcomes(keys | {"max_sites": 1})), "sum")
    single = ho.plan(ho.Network(**keys, objective="sum")).baselines["single_site"]
    assert single.objective_value == pytest.approx(alone, abs=1e-5)


def stop_at_the_first_plan(monkeypatch):
    """Let time run out as soon as there is a plan."""
    real = Incumbent.offer

    def offer(incumbent, candidate):
        if kept := real(incumbent, candidate):
            incumbent.effort().end_search()
        return kept

    monkeypatch.setattr(Incumbent, "offer", offer)


def test_a_time_limit_gives_the_best_plan_so_far_and_a_true_bound(monkeypatch):
    network = ho.Network(**brute_force.large_keys(50, 200))
    optimum = ho.plan(network, baselines=False).min_capacity
    stop_at_the_first_plan(monkeypatch)
    plan = ho.plan(network)
    assert plan.status == "time_limit"
    assert plan.min_capacity < optimum <= plan.bound == pytest.approx(plan.min_capacity + plan.gap)
    assert f"better by up to {plan.gap:.2g} bit/s/Hz" in plan.warnings[-1]
    baseline = plan.baselines["equal_split"]
    assert (baseline.status, baseline.gain) == ("time_limit", None)


def test_no_baseline_is_begun_without_the_time_for_it():
    plan = ho.plan(ho.Network(**ONE_LINK), time_limit=0)
    assert {(b.status, b.objective_value) for b in plan.baselines.values()} == {
        ("time_limit", None)
    }


def test_a_baseline_that_fails_leaves_the_plan(monkeypatch):
    objective = objectives.named("max-min")
    real, calls = objective.search, []

    def only_once(incumbent, known):
        calls.append(incumbent)
        if len(calls) > 1:
            raise ho.SolverError("HiGHS failed")
        real(incumbent, known)

    monkeypatch.setattr(objective, "search", only_once)
    plan = ho.plan(ho.Network(**ONE_LINK))
    assert (plan.status, plan.baselines["equal_split"].status) == ("optimal", "failed")


@pytest.mark.parametrize("method", ["milp", "minlp"])
def test_no_time_at_all_is_an_error(method):
    with pytest.raises(ho.SolverError, match="time limit"):
        ho.plan(ho.Network(**ONE_LINK), method=method, time_limit=0)


@pytest.mark.parametrize("method", ["milp", "minlp"])
def test_an_unreachable_user_is_named_or_left_unserved(method):
    keys = ONE_LINK | {"max_range": 10}
    with pytest.raises(ho.InfeasibleError, match="'yard': 1 site is beyond max_range"):
        solve(keys, method)
    plan = solve(keys, method, objective="coverage", target_capacity=1)
    assert (plan.status, plan.unserved, plan.cost) == ("optimal", ["yard"], 0)
    assert plan.min_capacity is None and "'yard'" in plan.warnings[0]


@pytest.mark.parametrize("method", ["milp", "minlp"])
def test_coverage_wastes_nothing(method):
    keys = ONE_LINK | {"budget": 400, "objective": "coverage", "target_capacity": 9}
    assert solve(keys, method).cost == oracle.least_cost(ho.Scenario(budget=400), 9)


@pytest.mark.parametrize("method", ["columns", "minlp"])
def test_coverage_keeps_a_user_that_its_direct_link_serves(method):
    users = [*ONE_LINK["users"], {"name": "near", "position": [0, 900], "direct_gain": "-60 dB"}]
    keys = ONE_LINK | {"users": users, "serve_direct": True, "max_range": 50, "budget": 400}
    plan = solve(keys, method, objective="coverage", target_capacity=9)
    assert (plan.status, plan.users.site.tolist()) == ("optimal", ["roof", "bs"])


def test_a_target_out_of_reach_reports_the_most_that_is_possible():
    with pytest.raises(ho.InfeasibleError, match="the most is") as caught:
        solve(ONE_LINK, objective="min-cost", target_capacity=20)
    assert caught.value.best_capacity == pytest.approx(oracle.best(ho.Scenario()), abs=1e-6)


def test_ctrl_c_during_that_advice_hands_over_no_plan_that_misses_the_target(monkeypatch):
    fairest = objectives.named("max-min")
    real = fairest.search

    def interrupted(incumbent, known):
        real(incumbent, known)
        raise KeyboardInterrupt

    monkeypatch.setattr(fairest, "search", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(ONE_LINK, objective="min-cost", target_capacity=20)
    assert caught.value.plan is None


def test_files_of_format_1_still_open_and_agree(tmp_path):
    """The stored plan was written by version 0.1.0 from the stored network."""
    stored, network = (
        ho.Plan.load(FIXTURES / "plan.json"),
        ho.Network.load(FIXTURES / "network.toml"),
    )
    assert stored.network.to_dict() == network.to_dict()
    assert stored.users.name.tolist() == ["yard", "007", "NA"]
    plan = ho.plan(network)
    assert plan.min_capacity == pytest.approx(stored.min_capacity, abs=1e-6)
    plan.save(tmp_path / "plan.json")
    assert ho.Plan.load(tmp_path / "plan.json").to_dict() == plan.to_dict()
    written, old = (json.loads((x / "plan.json").read_text()) for x in (tmp_path, FIXTURES))
    assert written.keys() >= old.keys()
