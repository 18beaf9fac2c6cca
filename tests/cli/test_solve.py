"""`solve`, `evaluate`, `init` and `export`. Capacities are those of `tests/oracle.py`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import hirs_opt as ho
from hirs_opt import api
from hirs_opt.core.scenario import KEYS
from tests import oracle

SMALL = ("--set", "budget=300", "--set", "amplification_power = -15 dBm")
S = ho.Scenario(budget=300, amplification_power="-15 dBm")


def test_solve_shows_routes_the_paper_and_baselines(cli):
    text = cli("solve", *SMALL, "--explain").stdout
    assert text.count(f"{oracle.best(S):.6f}") >= 7
    for part in ("enumeration", "minlp", "milp", "agree", "can be built", "equal budget", "price"):
        assert part in text
    assert max(map(len, text.splitlines())) <= 80


def test_json_holds_each_route_and_opens_as_a_result(cli):
    out = cli("solve", *SMALL, "--set", "rician=los", "--json")
    s = S.replace(rician="los")
    assert (out["format"], out["method"], out["agree"]) == (1, "enumeration", True)
    assert ho.Scenario(**out["scenario"]) == s
    for route in (out, out["simulated"], *out["routes"].values()):
        assert route["capacity"] == pytest.approx(oracle.best(s), abs=1e-6)
    assert out["versions"]["hirs-opt"] == ho.__version__


def test_baselines_take_their_best_alpha_and_what_the_power_feeds(cli):
    s = S.replace(alpha_min=20)
    out = cli("solve", *SMALL, "--set", "alpha_min=20", "--method", "enumeration", "--json")
    counts = {"all_active": (8, 0), "all_passive": (0, 300), "equal_budget": (8, 150)}
    for name, (a, p) in counts.items():
        baseline = out["baselines"][name]
        assert (baseline["n_active"], baseline["n_passive"]) == (a, p)
        assert baseline["capacity"] == pytest.approx(oracle.best_capacities(s, a, p))
    assert out["paper"]["buildable"] is False


def test_a_slow_or_unfit_route_is_skipped_and_said_so(cli):
    assert "Skipped milp" in cli("solve", "--set", "budget=30000").stdout
    out = cli("solve", *SMALL, "--set", "tile_size=7", "--json")
    assert (out["method"], out["n_active"] % 7, out["n_passive"] % 7) == ("minlp", 0, 0)
    assert "tile_size" in out["routes"]["enumeration"]["reason"]


@pytest.mark.parametrize(
    ("arguments", "part"),
    [
        (("--problem", "p3", "--n-active", 8, "--n-passive", 9), "8 active"),
        (("--problem", "phases", "--n-active", 8, "--n-passive", 9), "phase shifts"),
        (("--problem", "P4"), "P4"),
        (("--problem", "p5"), "relaxed"),
        (("--problem", "p1", "--seed", 3), "P2 design"),
        (("--target-capacity", 6), "least cost"),
        (("--set", "shared_power=20dBm"), "P_B"),
        (("--set", "maximize=energy_efficiency"), "bit/s/Hz/W"),
    ],
)
def test_each_problem(cli, arguments, part):
    assert part in cli("solve", *SMALL, *arguments).stdout


def test_a_poor_approximation_earns_a_warning(cli):
    arguments = ("evaluate", "--n-active", 570, "--n-passive", 150, "--alpha", 25, "--json")
    out = cli(*arguments, "--set", "rician=0")
    assert out["capacity"] - out["simulated"]["capacity"] == pytest.approx(0.82, abs=0.05)
    assert "approximation" in out["warnings"][0]
    assert cli(*arguments)["warnings"] == []


@pytest.mark.parametrize(
    ("arguments", "status", "part"),
    [
        (("solve", "--set", "tx_power=15"), 2, "tx_power"),
        (("solve", "--set", "budget"), 2, "KEY=VALUE"),
        (("solve", "--set", "[red]x\x1b[2J=1"), 2, "[red]x\\x1b[2J"),
        (("solve", "missing.toml"), 2, "missing.toml"),
        (("solve", "--method", "guess"), 2, "enumeration"),
        (("solve", "--problem", "p3"), 2, "n_active"),
        (("solve", "--target-capacity", 30), 3, "17.654208"),
        (("solve", "--method", "minlp", "--time-limit", 0), 1, "time limit"),
        (("export", "-o", "model.lp"), 2, "target capacity"),
    ],
)
def test_an_error_is_one_line_and_a_status(cli, arguments, status, part):
    done = cli(*arguments, status=status)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert part in done.stderr


def test_an_infeasible_design_is_shown_and_exits_3(cli):
    done = cli("evaluate", "--n-active", 601, "--n-passive", 0, status=3)
    assert "infeasible" in done.stdout
    assert "budget" in done.stderr


@pytest.mark.parametrize("fault", ["wrong", "failed"])
def test_a_faulty_route_exits_1(cli, monkeypatch, fault):
    def faulty(s, problem, method, real=api.solve, **options):
        r = real(s, problem, "enumeration")
        if method == "milp" and fault == "failed":
            raise ho.SolverError("It broke.")
        return replace(r, objective_value=r.capacity - 2e-6 * (method == "milp"))

    monkeypatch.setattr(api, "solve", faulty)
    done = cli("solve", status=1)
    assert {"wrong": "disagree", "failed": "milp route failed"}[fault] in done.stderr
    assert "agree to" not in done.stdout or fault == "failed"


def test_init_writes_every_key_at_its_default(cli):
    cli("init")
    text = Path("scenario.toml").read_text(encoding="utf-8")
    assert ho.Scenario.load("scenario.toml") == ho.Scenario()
    assert [key for key in KEYS if f"{key} = " not in text] == []
    cli("init", status=2)
    cli("init", "--force")
    cli("init", "--network")
    assert cli("plan", "network.toml", "--json")["status"] == "optimal"


def test_export(cli):
    cli("export", *SMALL, "-o", "model.nl")
    cli("export", *SMALL, "-o", "model.mps", "--target-capacity", 6)
    assert "n_active" in Path("model.col").read_text()
    assert "n_active" in Path("model.mps").read_text()
    cli("export", "-o", "model.nl", status=2)


def test_version(cli):
    assert cli("--version").stdout == f"hirs-opt {ho.__version__}\n"


@pytest.mark.parametrize("shape", [(1, 6), (6, 1)], ids=["row", "column"])
@pytest.mark.parametrize("name", ["gains.csv", "gains.npy", "gains.mat"])
def test_gains_come_from_files(cli, name, shape):
    gains = np.linspace(0.5, 3, 6)
    np.savetxt("gains.csv", gains.reshape(shape), delimiter=",")
    np.save("gains.npy", gains.reshape(shape))
    savemat("gains.mat", {"g": gains.reshape(shape)})
    arguments = ("--problem", "p3", "--n-passive", 9, "--user-scale", name, "--bs-scale", "-3 dB")
    out = cli("solve", *SMALL, *arguments, "--json")
    r = ho.solve(S, "p3", n_active=6, n_passive=9, user_scale=gains, bs_scale=10**-0.3)
    assert (set(out["routes"]), out["agree"]) == ({"socp", "water-filling"}, True)
    assert out["alphas"] == pytest.approx(r.alphas)
    assert out["simulated"]["capacity"] == pytest.approx(r.capacity, abs=0.05)
    assert "Give 7 values" in cli("solve", *arguments, "--n-active", 7, status=2).stderr


def test_many_elements_go_to_water_filling_alone(cli):
    out = cli("solve", "--problem", "p3", "--n-active", 200_000, "--n-passive", 0, "--json")
    assert (out["method"], out["routes"]["socp"]["status"]) == ("water-filling", "skipped")


def test_a_real_radio_is_placed_from_the_template(cli):
    cli("init")
    keys = ("frequency=28GHz", "bandwidth=100MHz", "noise_figure=7dB", "span=80", "budget=300")
    settings = [part for key in keys for part in ("--set", key)]
    text = cli("solve", "scenario.toml", *settings).stdout
    for part in ("bit/s\n", "m along a span of 80 m", "Skipped milp", "agree"):
        assert part in text
    assert "Warning" not in text and max(map(len, text.splitlines())) <= 80
    out = cli("evaluate", *settings, "--n-active", 0, "--n-passive", 300, "--json")
    assert out["data_rate"] == 1e8 * out["capacity"] and 0 < out["position"] < 80


def test_outage_and_overridden_keys(cli):
    settings = ("--set", "bs_gain=-66dB", "--set", "bs_distance=60", "--set", "budget=20")
    text = cli("solve", *settings, "--problem", "p1", "--outage", "10%").stdout
    assert "90 % of draws reach" in text
    assert "bs_distance has no effect" in text
    for command in (("evaluate", "--n-active", 1, "--n-passive", 1), ("export", "-o", "m.nl")):
        assert "bs_distance has no effect" in cli(*command, *settings).stdout
