"""`hirs-opt plan`. Expected values are those of `ho.plan`, which `tests/network` checks."""

import csv
import shutil
from pathlib import Path

import matplotlib.image
import pytest

import hirs_opt as ho
from hirs_opt.drawing import style
from hirs_opt.drawing.plan_map import plot_plan
from hirs_opt.plans.search.incumbent import Incumbent

ROOT = Path(__file__).parents[2]
TEMPLATE = ROOT / "hirs_opt" / "templates" / "network.toml"
NAMES = ["=1+1", "[red]", "$x$", "$\\no{$", "007", "NA"]


@pytest.fixture
def odd_names(tmp_path):
    rows = "".join(f"{name},{50 + n},20\n" for n, name in enumerate(NAMES))
    (tmp_path / "users.csv").write_text(f"name,x,y\n{rows}")
    (tmp_path / "odd.toml").write_text(
        'base_station = [0, 0]\nusers = "users.csv"\n[[sites]]\nname = "@a"\nposition = [60, 0]'
    )
    return tmp_path / "odd.toml"


@pytest.mark.parametrize("path", [TEMPLATE, ROOT / "examples" / "campus.toml"])
def test_the_examples_print_their_optimal_plans_within_80_columns(cli, path):
    plan, text = ho.plan(ho.Network.load(path)), cli("plan", path).stdout
    assert f"Least capacity: {plan.min_capacity:.6f} bit/s/Hz\nStatus: optimal" in text
    assert f"{plan.baselines['equal_split'].gain:.6f}" in text
    assert all(name in text for name in [*plan.sites.name, *plan.users.name])
    assert max(map(len, text.splitlines())) <= 80


def test_flags_change_the_network_and_json_holds_the_plan(cli):
    flags = ["--objective", "coverage", "--target-capacity", 17, "--set", "budget=4000"]
    keys = cli("plan", TEMPLATE, *flags, "--no-baselines", "--json")
    plan = ho.plan(ho.Network.load(TEMPLATE, objective="coverage", target_capacity=17, budget=4000))
    assert (keys["format"], keys["baselines"], keys["network"]["budget"]) == (1, {}, 4000)
    assert keys["users"] == plan.to_dict()["users"]
    assert keys["unserved"] == plan.unserved != []


def test_tables_from_a_spreadsheet_give_the_same_plan(cli, tmp_path):
    for path in (ROOT / "examples").glob("campus*"):
        shutil.copy(path, tmp_path)
    clean = cli("plan", "campus.toml", "--no-baselines").stdout
    for path in tmp_path.glob("*.csv"):
        header, body = path.read_text().replace(",", ";").replace(".", ",").split("\n", 1)
        path.write_text(f"Campus survey\n\n{header.upper()}\n;;\n{body}", encoding="utf-16")
    assert cli("plan", "campus.toml", "--no-baselines").stdout == clean


def test_names_stay_text_everywhere(cli, odd_names):
    outputs = ["--users-csv", "u.csv", "--sites-csv", "s.csv", "--plot", "map.png"]
    text = cli("plan", odd_names, *outputs).stdout
    assert all(name in text for name in NAMES)
    with Path("u.csv").open(newline="") as users, Path("s.csv").open(newline="") as sites:
        assert [row["name"] for row in csv.DictReader(users)] == ["'=1+1", *NAMES[1:]]
        assert [row["name"] for row in csv.DictReader(sites)] == ["'@a"]
    assert matplotlib.image.imread("map.png").std() > 0
    ax = plot_plan(ho.plan(ho.Network.load(odd_names)), style.new_axes())
    assert {r"\$x\$", "007", "[red]"} <= {label.get_text() for label in ax.texts}


def test_no_output_is_overwritten_without_force(cli):
    Path("u.csv").write_text("mine")
    assert "--force" in cli("plan", TEMPLATE, "--users-csv", "u.csv", status=2).stderr
    assert Path("u.csv").read_text() == "mine"
    cli("plan", TEMPLATE, "--users-csv", "u.csv", "--force", "--no-baselines")
    assert "yard" in Path("u.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--method", "milp", "--objective", "sum"], 2, "not exact"),
        (["--method", "scip"], 2, "Unknown method"),
        (["--time-limit", -1], 2, "time_limit"),
        (["--plot", "map.gif"], 2, ".png"),
        (["--users-csv", "a.csv", "--sites-csv", "a.csv"], 2, "same path"),
        (["--set", "max_range=21"], 3, "No site can reach 'lab'"),
        (["--set", "budget=100"], 3, "No set of sites within the budget"),
        (["--method", "milp", "--time-limit", 0], 1, "time limit"),
    ],
)
def test_each_failure_has_its_status_and_writes_nothing(cli, flags, status, message):
    done = cli("plan", TEMPLATE, *flags, status=status)
    assert message in done.stderr and not done.stdout
    assert not list(Path().iterdir())


def test_ctrl_c_prints_and_writes_the_best_plan_so_far(cli, monkeypatch):
    real = Incumbent.offer

    def interrupted(record, draft):
        if real(record, draft) and record.score > 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Incumbent, "offer", interrupted)
    done = cli("plan", TEMPLATE, "--objective", "sum", "--users-csv", "u.csv", status=130)
    assert "Weighted sum of capacities" in done.stdout and "not proven" in done.stdout
    assert "best plan so far" in done.stderr and "yard" in Path("u.csv").read_text()


def test_a_gap_stops_the_search_early(cli):
    keys = cli("plan", TEMPLATE, "--objective", "sum", "--gap", 0.5, "--no-baselines", "--json")
    assert (keys["method"], keys["status"]) == ("columns", "feasible")
    assert 0 < keys["gap"] <= 0.5 * keys["objective_value"]
