"""What users wrote and stored with the first release still works. The fixtures were made by it."""

import copy
import json
import pickle
import runpy
from pathlib import Path

import pytest

import hirs_opt as ho

FORMAT1 = Path(__file__).parent / "fixtures" / "format1"


def unpickled(name):
    return pickle.loads((FORMAT1 / "pickles" / f"{name}.pickle").read_bytes())


def leaves(value):
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6) if isinstance(value, float) else value


def test_a_users_script_gives_what_it_gave():
    found = runpy.run_path(str(FORMAT1 / "script.py"))["run"](FORMAT1)
    expected = json.loads((FORMAT1 / "script.json").read_text(encoding="utf-8"))
    for now, then in zip(found, expected, strict=True):
        assert leaves(now) == [close(leaf) for leaf in leaves(then)]


def test_a_pickled_scenario_opens_whole():
    s, fresh = unpickled("scenario"), ho.Scenario.load(FORMAT1 / "scenario.toml")
    assert (s, hash(s), s.to_dict()) == (fresh, hash(fresh), fresh.to_dict())
    assert ho.solve(s.replace(tile_size=None)).status == "optimal"


def test_a_pickled_result_opens_whole(tmp_path):
    r = unpickled("result")
    stored = ho.Result.load(FORMAT1 / "result.json")
    assert r.to_dict().keys() == stored.to_dict().keys()
    assert (r.scenario, r.capacity) == (stored.scenario, pytest.approx(stored.capacity))
    assert "optimal" in str(r)
    r.save(tmp_path / "r.json")
    assert ho.Result.load(tmp_path / "r.json").alphas == pytest.approx(stored.alphas)


def test_a_pickled_network_opens_whole():
    network, fresh = unpickled("network"), ho.Network.load(FORMAT1 / "network.toml")
    assert network.to_dict() == copy.deepcopy(network).to_dict() == fresh.to_dict()
    assert list(network.graph.edges) == list(fresh.graph.edges)
    expected = ho.Plan.load(FORMAT1 / "plan.json").min_capacity
    assert ho.plan(network, baselines=False).min_capacity == pytest.approx(expected, abs=1e-6)


def test_a_pickled_network_of_measured_links_opens_whole():
    plan = ho.plan(unpickled("linked_network"), baselines=False)
    assert plan.objective_value == pytest.approx(28.694943, abs=1e-5)  # As first released.


def test_a_pickled_plan_opens_whole(tmp_path):
    plan, stored = unpickled("plan"), ho.Plan.load(FORMAT1 / "plan.json")
    assert plan.to_dict().keys() == stored.to_dict().keys()
    assert plan.sites.equals(stored.sites) and plan.users.equals(stored.users)
    assert "optimal" in str(plan)
    plan.save(tmp_path / "plan.json")
    assert ho.Plan.load(tmp_path / "plan.json").baselines == plan.baselines != {}


def test_other_pickled_answers_open():
    assert unpickled("explanation")["budget"].binds
    assert "budget" in str(unpickled("explanation"))
    assert unpickled("simulation").draws == 1000
    assert "1000" in str(unpickled("simulation"))
    assert [finding.claim for finding in unpickled("findings")] == ["lemma3"]
    assert [(search.claim, search.tested) for search in unpickled("search")] == [("lemma5", 3)]
