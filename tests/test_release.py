"""What users wrote and stored with a release still works. Each release made its own fixtures."""

import copy
import json
import pickle
import runpy
from dataclasses import dataclass, field, replace
from pathlib import Path

import pytest

import hirs_opt as ho
from hirs_opt.network.answer import Column

FORMAT1 = Path(__file__).parent / "fixtures" / "format1"
FORMAT2 = FORMAT1.with_name("format2")


def unpickled(name, folder=FORMAT1):
    return pickle.loads((folder / "pickles" / f"{name}.pickle").read_bytes())


def leaves(value):
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6) if isinstance(value, float) else value


@pytest.mark.parametrize("folder", [FORMAT1, FORMAT2], ids=lambda folder: folder.name)
def test_a_users_script_gives_what_it_gave(folder):
    found = runpy.run_path(str(folder / "script.py"))["run"](folder)
    expected = json.loads((folder / "script.json").read_text(encoding="utf-8"))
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


def holds_all_of(now, then):
    """Whether `now` has each value of the JSON `then`. It may have newer keys too."""
    if isinstance(then, dict):
        return all(holds_all_of(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds_all_of, now, then))
    return now == then


@pytest.mark.parametrize("kind", [ho.Result, ho.Plan, ho.Chain])
def test_an_answer_of_the_second_release_opens_whole(kind, tmp_path):
    name = kind.__name__.lower()
    stored = json.loads((FORMAT2 / f"{name}.json").read_text(encoding="utf-8"))
    for key in ("format", "versions"):
        stored.pop(key, None)
    for answer in (unpickled(name, FORMAT2), kind.load(FORMAT2 / f"{name}.json")):
        assert isinstance(answer, kind) and "optimal" in str(answer)
        answer.save(tmp_path / "again.json", overwrite=True)
        assert holds_all_of(json.loads((tmp_path / "again.json").read_text("utf-8")), stored)


def test_the_inputs_that_the_second_release_pickled_open_whole():
    assert unpickled("scenario", FORMAT2) == ho.Scenario.load(FORMAT2 / "scenario.toml")
    network, fresh = unpickled("network", FORMAT2), ho.Network.load(FORMAT2 / "map.toml")
    assert network.to_dict() == fresh.to_dict()
    assert list(network.graph.edges) == list(fresh.graph.edges)


def test_the_plan_and_chain_that_the_second_release_pickled_can_be_used():
    plan, chain = unpickled("plan", FORMAT2), unpickled("chain", FORMAT2)
    assert plan.simulate(draws=200)["ergodic_capacity"].min() == pytest.approx(10.475, abs=0.05)
    assert len(plan.to_geojson()["features"]) == 7  # Four nodes and three hops.
    assert chain.sites["name"].tolist() == ["roof", "gate"]
    then = unpickled("chain_simulation", FORMAT2)
    assert chain.simulate(draws=200).capacity == pytest.approx(then.capacity, abs=then.half_width)


def test_other_answers_that_the_second_release_pickled_open():
    assert unpickled("explanation", FORMAT2)["budget"].binds
    assert "1000" in str(unpickled("simulation", FORMAT2))
    assert [finding.claim for finding in unpickled("findings", FORMAT2)] == ["lemma3"]


@dataclass(frozen=True)
class Receiver:
    capacity: float


@pytest.mark.parametrize("kind", [ho.Result, ho.Plan, ho.Chain])
def test_a_new_field_takes_its_default_in_old_files_and_pickles(kind, tmp_path):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Newer(kind):
        receivers: dict[str, Receiver] = field(default_factory=dict)

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            return Newer if name == kind.__name__ else super().find_class(module, name)

    name = kind.__name__.lower()
    with (FORMAT2 / "pickles" / f"{name}.pickle").open("rb") as file:
        pickled = Unpickler(file).load()
    assert pickled.receivers == Newer.load(FORMAT2 / f"{name}.json").receivers == {}
    replace(pickled, receivers={"eve": Receiver(1.5)}).save(tmp_path / "new.json")
    assert Newer.load(tmp_path / "new.json").receivers == {"eve": Receiver(1.5)}


@pytest.mark.parametrize(
    ("kind", "folder", "table"),
    [(ho.Plan, FORMAT1, "sites"), (ho.Plan, FORMAT2, "users"), (ho.Chain, FORMAT2, "sites")],
)
def test_a_new_column_is_computed_for_old_files_and_pickles(kind, folder, table, monkeypatch):
    column = Column(str, fill=lambda answer, row: f"{row['name']} {answer.status}")
    monkeypatch.setitem(kind._TABLES[table], "newer", column)
    name = kind.__name__.lower()
    for answer in (unpickled(name, folder), kind.load(folder / f"{name}.json")):
        rows = getattr(answer, table)
        assert rows.columns[-1] == list(answer.to_dict()[table][0])[-1] == "newer"
        assert rows["newer"].tolist() == [f"{name} optimal" for name in rows["name"]]
