"""Sweeps of a network. The expected row is the single plan, which `tests/network` checks."""

from pathlib import Path

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt import plans
from hirs_opt.drawing import style
from hirs_opt.study import axes
from tests.study.test_workers import assert_same

NETWORK = ho.Network(
    base_station=[0, 0, 20],
    sites=[
        {"name": "east", "position": [50, 0, 8], "opening_cost": 20},
        {"name": "west", "position": [-50, 0, 8], "opening_cost": 20},
    ],
    users=[{"name": "a", "position": [60, 15, 1.5]}, {"name": "b", "position": [-70, 20, 1.5]}],
    budget=300,
)


@pytest.fixture(scope="module")
def table():
    over = {"objective": "max-min,min-cost,coverage", "budget": [100, 600]}
    return ho.sweep(NETWORK, over, target_capacity=11)


def test_each_row_is_the_single_plan(table):
    assert table["status"].tolist() == [*["optimal"] * 2, "infeasible", *["optimal"] * 3]
    assert "cannot be reached" in table["reason"][2]
    assert table.loc[2, ["objective_value", "cost", "n_sites"]].isna().all()
    for row in table.query("status == 'optimal'").to_dict("records"):
        point = NETWORK.replace(
            objective=row["objective"], budget=row["budget"], target_capacity=11
        )
        plan = ho.plan(point, baselines=False)
        for name in ("objective_value", "bound", "gap", "min_capacity", "cost"):
            expected = np.nan if getattr(plan, name) is None else getattr(plan, name)
            assert row[name] == pytest.approx(expected, abs=1e-6, nan_ok=True), name
        assert (row["n_sites"], row["n_served"]) == (len(plan.sites), 2 - len(plan.unserved))
        assert (row["n_active"], row["method"]) == (plan.sites["n_active"].sum(), plan.method)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json", "mat"])
def test_a_file_holds_the_rows_and_the_network(table, tmp_path, suffix):
    ho.save_sweep(table, tmp_path / f"a.{suffix}")
    loaded = ho.load_sweep(tmp_path / f"a.{suffix}")
    assert_same(loaded, table)
    expected = NETWORK.replace(target_capacity=11).to_dict()
    assert ho.Network(**loaded.attrs["network"]).to_dict() == expected


def test_a_plot_names_the_objective(table):
    ax = ho.plots.plot_sweep(table[:2], ax=style.new_axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Budget", "Least capacity (bit/s/Hz)")
    assert ax.lines[0].get_ydata().tolist() == table["min_capacity"][:2].tolist()


def test_cases_parameters_workers_and_a_checkpoint_work_together(tmp_path):
    def close(model, site):
        model.add_constraint("closed", model.open[site] == 0)

    cases = [{"name": "plain"}, {"name": "loud", "tx_power": "20 dBm", "max_sites": 1}]
    study = {"parameters": {"site": "east,west"}, "customize": close, "checkpoint": tmp_path / "r"}
    table = ho.sweep(NETWORK, cases, jobs=2, **study)
    for row, power in ((0, "15 dBm"), (2, "20 dBm")):
        alone = NETWORK.replace(sites=[NETWORK.sites[1].to_dict()], tx_power=power)
        expected = ho.plan(alone, baselines=False).min_capacity
        assert table["min_capacity"][row] == pytest.approx(expected, abs=2e-6)
    assert NETWORK.graph  # What a network has cached is no part of a study.
    assert ho.sweep(NETWORK, cases, **study).equals(table)
    with pytest.raises(ho.InputError, match="changed: scenario"):
        ho.sweep(NETWORK.replace(max_range=500), cases, **study)


@pytest.mark.parametrize(
    ("base", "over", "arguments", "message"),
    [
        (NETWORK, {"bs_distance": [1]}, {}, "bs_distance has no place in a network"),
        (NETWORK, {"n_active": [1]}, {}, "n_active is for one link"),
        (NETWORK, {"sites": [1]}, {}, "sites lays out a network"),
        (NETWORK, {"budget": [1]}, {"draws": 5}, "draws is for one link"),
        (NETWORK, {"budget": [1]}, {"problem": "p4"}, "own objective"),
        (NETWORK, {"budget": [1]}, {"method": "enumeration"}, "method"),
        (NETWORK, {"budget": [1]}, {"gap": -1}, "gap"),
        (NETWORK, {"objective": ["best"]}, {}, "Unknown objective"),
        (NETWORK, {"objective": ["coverage"]}, {}, "needs a target_capacity"),
        (NETWORK, {"serve_direct": [0.5]}, {}, "neither true nor false"),
        (ho.Scenario(), {"max_sites": [1]}, {}, "max_sites is for a network"),
        (ho.Scenario(), {"budget": [1]}, {"gap": 0.1}, "gap is for a network"),
        ("campus.toml", {"budget": [1]}, {}, "Network.load"),
    ],
)
def test_a_bad_study_is_refused_as_a_whole(base, over, arguments, message):
    with pytest.raises(ho.InputError, match=message):
        ho.sweep(base, over, **arguments)


def test_a_gap_reaches_each_plan(monkeypatch):
    asked, plan = [], plans.plan
    monkeypatch.setattr(plans, "plan", lambda n, **keys: asked.append(keys) or plan(n, **keys))
    table = ho.sweep(NETWORK, {"objective": "sum"}, method="columns", gap=0.05, time_limit=60)
    assert (asked[0]["gap"], asked[0]["time_limit"], asked[0]["baselines"]) == (0.05, 60, False)
    assert table["method"][0] == "columns" and table["gap"][0] <= 0.05 * table["bound"][0]


def test_an_edited_model_takes_a_gap_too():
    def one_site(model):
        model.add_constraint("one", sum(model.open.values()) <= 1)

    (row,) = ho.sweep(NETWORK, {"budget": [300]}, customize=one_site, gap=0.5).to_dict("records")
    best = ho.plan(NETWORK.replace(max_sites=1), baselines=False).objective_value
    assert row["n_sites"] == 1 and row["gap"] <= 0.5
    assert row["objective_value"] - 1e-6 <= best <= row["bound"] + 1e-6


def test_every_key_of_a_network_is_swept_or_refused_by_name():
    for key in NETWORK.to_dict().keys() - axes.KEYS.keys():
        with pytest.raises(ho.InputError, match=f"{key} lays out a network"):
            ho.sweep(NETWORK, {key: [1]})


@pytest.mark.parametrize(
    ("keys", "over"),
    [
        ({"rician_bs": 5, "rician_user": 3}, {"rician": [10]}),
        (
            {"sites": [s.to_dict() | {"active_cost": 4} for s in NETWORK.sites]},
            {"active_cost": [9]},
        ),
    ],
)
def test_a_swept_key_that_another_overrides_warns(keys, over):
    with pytest.warns(UserWarning, match=f"{min(over)} has no effect"):
        ho.sweep(NETWORK.replace(**keys), over)


def test_the_command_takes_a_network_file(cli):
    NETWORK.save("network.toml")
    over = ("--set", "objective=coverage", "--over", "target_capacity=8,30", "--time-limit", 60)
    done = cli("sweep", "network.toml", *over, "-o", "out.csv", "--plot", "out.png")
    assert ho.load_sweep("out.csv")["n_served"].tolist() == [2, 0]
    assert "n_served" in done.stdout and Path("out.png").exists()


@pytest.mark.parametrize("name", ["target_capacity", *axes.NETWORK_KEYS])
def test_a_sweep_and_a_network_take_the_same_values(name):
    def takes(read, *arguments, **keys):
        try:
            read(*arguments, **keys)
        except ho.InputError as error:
            return not str(error).startswith(f"{name}:")
        return True

    values = [-1, 0, 1, 1.5, 10, 11, 450, 500, 501, 1001, 2e9, "1 W", "2 km", "sum", "yes", "umi"]
    taken = [v for v in values if takes(NETWORK.replace, **{name: v})]
    assert taken == [v for v in values if takes(axes.read_one, name, v)]
    assert 0 < len(taken) < len(values)


@pytest.mark.parametrize("method", ["enumeration", "minlp", "milp"])
def test_one_link_takes_any_target_that_a_network_does(method):
    s = ho.Scenario(budget=20)
    assert ho.sweep(s, {"target_capacity": [500]}, method=method)["status"][0] == "infeasible"
    with pytest.raises(ho.InputError, match=r"target_capacity: 501 .* to 500"):
        ho.solve(s, method=method, target_capacity=501)
