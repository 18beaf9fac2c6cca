"""A user's own parameters. Expected capacities come from the brute force in `oracle`."""

import sys

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.study.parameters import read_parameters
from tests import oracle
from tests.study.test_workers import assert_same

BASE = ho.Scenario(budget=500)


def few(model, cap):
    model.add_constraint("few", model.n_active <= cap)


def best(budget, cap):
    s = BASE.replace(budget=budget)
    return oracle.best_capacities(s, *oracle.frontier(s))[: cap + 1].max()


def test_a_parameter_is_crossed_with_the_grid_and_kept_in_every_format(tmp_path):
    table = ho.sweep(BASE, {"budget": [500, 3000]}, parameters={"cap": [16, 64]}, customize=few)
    points = [[500, 16], [500, 64], [3000, 16], [3000, 64]]
    assert table[["budget", "cap"]].to_numpy().tolist() == points
    assert table["capacity"].tolist() == pytest.approx([best(*p) for p in points], abs=1e-6)
    for suffix in ("csv", "parquet", "json", "mat"):
        ho.save_sweep(table, tmp_path / f"a.{suffix}")
        assert_same(ho.load_sweep(tmp_path / f"a.{suffix}"), table)


def test_parameters_need_no_other_key_and_may_be_any_object():
    def rule(model, limits, label):
        few(model, min(limits))

    table = ho.sweep(BASE, parameters={"limits": [(8, 9), (20, 12)], "label": "a"}, customize=rule)
    assert table["n_active"].tolist() == [8, 12]
    assert table[["limits", "label"]].to_numpy().tolist() == [["(8, 9)", "a"], ["(20, 12)", "a"]]


def test_a_table_of_cases_may_hold_a_parameter_or_be_crossed_with_one(tmp_path):
    (tmp_path / "cases.csv").write_text("Name,Budget,Cap\na,500,16\nb,,8\n")
    paired = ho.sweep(BASE, tmp_path / "cases.csv", customize=few)
    assert paired[["name", "cap", "n_active"]].to_numpy().tolist() == [["a", 16, 16], ["b", 8, 8]]
    cases = [{"name": "a", "budget": 20}, {"name": "b", "budget": 500}]
    crossed = ho.sweep(BASE, cases, parameters={"cap": [2, 8]}, customize=few)
    assert (list(crossed["name"]), list(crossed["n_active"])) == (list("aabb"), [2, 4, 2, 8])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("16, 0.5,log:1:100:3", [16, 0.5, 1, 10, 100]),
        ("lin:-10dBm:0dBm:2", ["-10 dBm", "0 dBm"]),
        ("roof,True,none,a:b", ["roof", True, None, "a:b"]),
        (np.array([1, 2]), [1, 2]),
        (2.0, [2.0]),
    ],
)
def test_values_reach_the_function_as_they_were_meant(given, expected):
    values = read_parameters({"mine": given})["mine"].tolist()
    assert [(v, type(v)) for v in values] == [(v, type(v)) for v in expected]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"budget": [1]}}, "'budget' shadows the key budget"),
        ({"parameters": {"tx_power_dbm": [1]}}, "shadows the key tx_power"),
        ({"parameters": {"n_active": [1]}}, "'n_active' shadows"),
        ({"parameters": {"capacity": [1]}}, "'capacity' shadows a column"),
        ({"parameters": {"status": [1]}}, "'status' shadows a column"),
        ({"parameters": {"value_x": [1]}}, "'value_x' shadows a column"),
        ({"over": [{"cost": 1}], "customize": lambda m, cost: None}, "'cost' shadows a column"),
        ({"parameters": {"my cap": [1]}}, "Python name"),
        ({"parameters": {"cap": []}}, "cap: the list is empty"),
        ({"parameters": {"cap": {1, 2}}}, "in order"),
        ({"parameters": {"cap": range(10**9)}}, "at most"),
        ({"parameters": [16]}, "names and values"),
        ({"parameters": {"cup": [1]}}, r"\(model, cup\)"),
        ({"over": {"budget": [1]}}, "'cap'"),
        ({"over": {"cap": [1]}}, "in parameters"),
        ({"over": [{"cap": 1}], "parameters": {"cap": [1]}}, "twice"),
        ({"over": [{"cap": 1}, {"budget": 1}]}, "case 2: cap is blank"),
        ({"parameters": {"cap": [1]}, "customize": None}, "Nothing would use"),
    ],
)
def test_a_bad_parameter_is_named_before_any_solve(arguments, message):
    with pytest.raises(ho.InputError, match=message):
        ho.sweep(BASE, **{"customize": few} | arguments)


def test_a_value_that_stops_the_function_costs_only_its_own_row(tmp_path):
    def rule(model, cap):
        few(model, cap or sys.exit("no cap"))

    study = {"customize": rule, "checkpoint": tmp_path / "rows"}
    with pytest.warns(UserWarning, match="1 of 3 points failed.* at cap=0: SystemExit: no cap"):
        table = ho.sweep(BASE, parameters={"cap": [4, 0, 8]}, **study)
    assert table["status"].tolist() == ["optimal", "failed", "optimal"]
    assert (table["cap"][1], table["reason"][1]) == (0, "SystemExit: no cap")
    with pytest.raises(ho.InputError, match="changed: points"):
        ho.sweep(BASE, parameters={"cap": [4, 0, 9]}, **study)
    with pytest.warns(UserWarning, match="failed"):
        assert ho.sweep(BASE, parameters={"cap": [4, 0, 8]}, **study).equals(table)


@pytest.mark.parametrize("problem", ["p2", "p5"])
@pytest.mark.parametrize(
    "rule", [lambda m, cap: m.n_active <= cap, lambda m, cap: [m.n_active == cap]]
)
def test_a_constraint_that_is_returned_and_not_added_is_refused(problem, rule):
    with pytest.raises(ho.InputError, match=r"returned a constraint.*add_constraint"):
        ho.sweep(BASE, problem=problem, parameters={"cap": [4]}, customize=rule)


def test_a_constraint_may_be_returned_once_it_is_added():
    def rule(model, cap):
        model.add_constraint("few", row := model.n_active <= cap)
        return row

    assert ho.sweep(BASE, parameters={"cap": [4]}, customize=rule)["n_active"][0] == 4


def test_a_power_that_is_taken_for_a_number_is_explained():
    def heat(model, limit):
        model.add_constraint("heat", model.amplification_power <= limit)

    with pytest.warns(UserWarning, match=r"the text '-10 dBm', which ho.watts\(limit\) reads"):
        ho.sweep(BASE, parameters={"limit": ["-10 dBm"]}, customize=heat)
