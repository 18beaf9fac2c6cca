"""A sweep's rows. The expected value is the single solve, or the brute force in `oracle`."""

import subprocess
import sys

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.search import counts
from hirs_opt.study import run
from hirs_opt.study.rows import EXTRA_FIGURES, FIGURES
from tests import oracle

BASE = ho.Scenario()


def assert_row_is(row, result):
    assert (row["status"], row["reason"]) == (result.status, "")
    assert (row["problem"], row["method"]) == (result.problem, result.method)
    assert (row["objective"], row["warnings"]) == (result.objective, " | ".join(result.warnings))
    for name in {*FIGURES, *EXTRA_FIGURES.get(result.problem, ())} - {"seconds"}:
        expected = np.nan if getattr(result, name) is None else getattr(result, name)
        room = 1e-13 if name == "gap" else 0
        assert row[name] == pytest.approx(expected, rel=1e-13, abs=room, nan_ok=True), name


@pytest.mark.parametrize(("problem", "target"), [("p2", None), ("p4", None), ("p2", 3.0)])
def test_enumerated_rows_equal_single_solves(problem, target, monkeypatch):
    monkeypatch.setattr(run, "_CHUNK", 50)
    scenarios = [oracle.random_scenario(seed) for seed in range(120)]
    scenarios += [BASE.replace(alpha_max="14 dB", bs_distance=1, user_distance=1, budget=1e5)]
    table = ho.sweep(BASE, [s.to_dict() for s in scenarios], problem, target_capacity=target)
    for s, row in zip(scenarios, table.to_dict("records"), strict=True):
        try:
            assert_row_is(row, ho.solve(s, problem, target_capacity=target))
        except ho.InfeasibleError as error:
            assert (row["status"], row["reason"]) == ("infeasible", str(error))
            assert np.isnan([row[name] for name in FIGURES]).all()
    assert table["warnings"].str.contains("14 dB").any()
    assert (table["status"] == "infeasible").any() == (target is not None)


def test_a_grid_agrees_with_brute_force_and_states_its_units():
    table = ho.sweep(BASE, {"amplification_power": ["-10 dBm", "0 W"], "rician": "0dB,los"})
    points = [(power, k) for power in ("-10 dBm", "0 W") for k in (1, "los")]
    expected = [oracle.best(BASE.replace(amplification_power=p, rician=k)) for p, k in points]
    assert table["capacity"].tolist() == pytest.approx(expected, abs=1e-9)
    assert table["amplification_power"].tolist() == [1e-4, 1e-4, 0, 0]
    assert table["amplification_power_dbm"].tolist() == [-10, -10, -np.inf, -np.inf]
    assert table["rician_db"].tolist() == [0, np.inf, 0, np.inf]
    assert table.attrs["units"]["amplification_power"] == "W"
    assert ho.Scenario(**table.attrs["scenario"]) == BASE


@pytest.mark.parametrize(
    ("problem", "method", "over", "options"),
    [
        ("p2", "minlp", {"budget": [500, 30000]}, {}),
        ("p2", "milp", {"target_capacity": [8, 12]}, {}),
        ("p2", None, {"tile_size": [16, 50]}, {}),
        ("p1", None, {"seed": [1, 2]}, {"draws": 200}),
        ("p1", None, {"outage": [0.05, 0.2]}, {"draws": 2000}),
        ("p3", None, {"n_active": [2, 8]}, {"n_passive": 50}),
        ("p3", "water-filling", {"n_active": [2, 8]}, {"n_passive": 50}),
        ("p5", None, {"budget": [500, 30000]}, {}),
    ],
)
def test_every_route_equals_its_single_solve(problem, method, over, options):
    ((key, values),) = over.items()
    base = BASE.replace(budget=600)
    table = ho.sweep(base, over, problem, method, **options)
    for value, row in zip(values, table.to_dict("records"), strict=True):
        if key in base.to_dict():
            single = ho.solve(base.replace(**{key: value}), problem, method, **options)
        else:
            single = ho.solve(base, problem, method, **{key: value}, **options)
        assert_row_is(row, single)


def test_a_key_that_changes_nothing_still_gives_a_row_a_value():
    assert ho.sweep(BASE, {"wavelength": [0.01, 0.05]})["n_active"].tolist() == [600, 600]


@pytest.mark.parametrize("method", ["enumeration", "milp"])
def test_points_with_no_design_keep_their_rows(method):
    table = ho.sweep(BASE, {"alpha_min": [1, 30], "target_capacity": [10, 40]}, method=method)
    assert table["status"].tolist() == ["optimal", "infeasible", "invalid", "invalid"]
    assert "cannot be reached" in table["reason"][1]
    assert "alpha_min is above alpha_max" in table["reason"][2]
    assert table.loc[1:, list(FIGURES)].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:.* points failed")
def test_a_design_that_fails_the_check_is_not_called_optimal(monkeypatch):
    honest = counts.best_capacity

    def overspending(link, budget):
        best = honest(link, budget)
        return best._replace(n_passive=best.n_passive + np.array([0, 1]))

    monkeypatch.setattr(counts, "best_capacity", overspending)
    table = ho.sweep(BASE, {"budget": [500, 1000]})
    assert table["status"].tolist() == ["optimal", "failed"]
    assert "'budget'" in table["reason"][1]
    assert np.isnan(table["capacity"][1])


@pytest.mark.filterwarnings("ignore:.* points failed")
def test_a_users_function_constrains_each_point_and_may_fail_at_one():
    def few(model):
        model.add_constraint("few", model.n_active <= 6400 // int(model.scenario.budget))
        model.add_constraint("pairs", 2 * model.add_variable("n_pairs") == model.n_active)

    table = ho.sweep(BASE, {"budget": [400, 0, 800]}, customize=few)
    assert table["status"].tolist() == ["optimal", "failed", "optimal"]
    assert table["reason"][1].startswith("ZeroDivisionError")
    for row, most in ((0, 16), (2, 8)):
        s = BASE.replace(budget=table["budget"][row])
        best = oracle.best_capacities(s, *oracle.frontier(s))[: most + 1].max()
        assert table["capacity"][row] == pytest.approx(best, abs=1e-6)
        assert table["value_n_pairs"][row] == pytest.approx(most / 2)


@pytest.mark.parametrize(
    ("over", "arguments", "message"),
    [
        ({"alpha_min": [30, 40]}, {}, "alpha_min is above"),
        ({"tile_size": [None, 4]}, {"method": "enumeration"}, "tile_size"),
        ({"budget": [1]}, {"problem": "p3"}, "n_active"),
        ({"budget": [1]}, {"method": "minlp", "time_limit": -1}, "time_limit"),
        ({"budget": [1]}, {"method": "enumeration", "customize": print}, "customize"),
        ({"budget": [1]}, {"customize": "few"}, "function"),
        ({"budget": [1]}, {"job": 2}, "Did you mean 'jobs'"),
        ({"budget": [1]}, {"jobs": 0}, "jobs"),
        ({"budget": [1]}, {"executor": "tcp://127.0.0.1:1"}, "Dask client"),
        ({"seed": [1]}, {"problem": "p1", "seed": 2}, "Give it once"),
        ({}, {}, "nothing to sweep"),
        (7, {}, "Give a grid"),
    ],
)
def test_a_bad_study_is_refused_as_a_whole(over, arguments, message):
    with pytest.raises(ho.InputError, match=message):
        ho.sweep(BASE, over, **arguments)


def test_enumeration_loads_no_modelling_library():
    code = (
        "import sys, hirs_opt as ho; ho.sweep(ho.Scenario(), {'budget': [1, 2]}); "
        "print(sorted({'cvxpy', 'pyomo', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_radio_keys_and_placement_bring_their_columns():
    base = ho.Scenario(frequency="28 GHz", bandwidth="100 MHz", span=80, budget=500)
    over = {"bs_path_loss": "none,umi-los", "position": "none,20", "element_gain_dbi": [5]}
    table = ho.sweep(base, over)
    for row, position in zip(table.to_dict("records"), (None, 20) * 2, strict=True):
        keys = {"bs_path_loss": row["bs_path_loss"], "position": position, "element_gain": "5 dBi"}
        single = ho.solve(base.replace(**keys))
        assert_row_is(row, single)
        assert (row["position"], row["data_rate"]) == (single.position, single.data_rate)
    assert not {"position", "data_rate"} & set(ho.sweep(BASE, {"budget": [1]}))


def test_a_method_that_cannot_place_takes_swept_positions_and_refuses_an_open_one():
    base = BASE.replace(span=80)
    table = ho.sweep(base, {"position": [1, 70]}, "p5")
    assert_row_is(table.iloc[1], ho.solve(base.replace(position=70), "p5"))
    with pytest.raises(ho.InputError, match="Give position"):
        ho.sweep(base, {"position": [1, None]}, "p5")


def test_a_blank_cell_leaves_a_key_to_the_one_that_sets_it():
    table = ho.sweep(BASE, [{"bs_distance": 30}, {"span": 80, "position": 70}])
    singles = BASE.replace(bs_distance=30), BASE.replace(span=80, position=70)
    assert table["capacity"].tolist() == pytest.approx([ho.solve(s).capacity for s in singles])
    assert table["bs_distance"].tolist() == pytest.approx([30, (70**2 + 4**2) ** 0.5])


@pytest.mark.parametrize("method", ["enumeration", "milp"])
def test_a_swept_key_that_another_overrides_warns(method):
    with pytest.warns(UserWarning, match="bs_distance has no effect: bs_gain"):
        table = ho.sweep(BASE.replace(bs_gain=1e-7), {"bs_distance": [60, 90]}, method=method)
    assert table["warnings"].str.contains("bs_distance has no effect").all()
