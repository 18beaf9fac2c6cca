import subprocess
import sys

import numpy as np
import pytest

import hirs_opt as ho
from tests import oracle

S = ho.Scenario()


def test_evaluate_takes_the_best_alpha_or_the_given_one():
    assert ho.evaluate(S, 300, 900).capacity == pytest.approx(oracle.best_capacities(S, 300, 900))
    r = ho.evaluate(S, n_active=300, n_passive=900, alpha="20 dB")
    assert (r.status, r.alpha, r.bound) == ("feasible", 10, None)
    assert r.capacity == pytest.approx(oracle.capacity(S, 300, 900, 10))
    assert r.power_drawn == pytest.approx(300 * 100 * oracle.incident(S))
    assert ho.evaluate(S, 300, 900, np.full(300, 10)).capacity == pytest.approx(r.capacity)


@pytest.mark.parametrize(
    ("design", "name"),
    [
        ((600, 1, 20), "budget"),
        ((600, 0, 25), "power"),
        ((10, 0, 26), "alpha_max"),
        ((10, 0, 0.5), "alpha_min"),
    ],
)
def test_evaluate_names_what_a_design_breaks(design, name):
    r = ho.evaluate(S, *design)
    assert r.status == "infeasible"
    assert [warning.split("'")[1] for warning in r.warnings] == [name]


def test_warnings():
    assert ho.solve(S).warnings == ()
    assert "P_B + P_I" in ho.solve(S.replace(budget=1e7)).warnings[0]
    assert "5.012" in ho.solve(S.replace(alpha_max="14 dB")).warnings[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ho.solve("site.toml"), "Scenario.load"),
        (lambda: ho.solve(S, "p6"), "p1, p2"),
        (lambda: ho.solve(S, "p5", "milp"), "socp"),
        (lambda: ho.solve(S, "p5", target_capacity=3), "P2 and P4"),
        (lambda: ho.solve(S, n_active=3), "P3"),
        (lambda: ho.solve(S, target_capacity=float("nan")), "target_capacity"),
        (lambda: ho.solve(S, time_limit=-1), "time_limit"),
        (lambda: ho.build(S, method="enumeration"), "no model"),
        (lambda: ho.evaluate(S, 1.5, 3), "n_active"),
        (lambda: ho.evaluate(S, 1, -3), "n_passive"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ho.InputError, match=message):
        call()


def test_a_result_survives_saving_and_loading(tmp_path):
    r = ho.solve(S.replace(rician="los"), "p3", n_active=3, n_passive=5, user_scale=[1, 2, 3])
    r.save(tmp_path / "result.json")
    np.testing.assert_equal(ho.Result.load(tmp_path / "result.json").to_dict(), r.to_dict())


def test_enumeration_and_help_load_no_heavy_library():
    script = """
import sys
from hirs_opt.cli import app
for arguments in (["--help"], ["solve", "--method", "enumeration"]):
    app(arguments, standalone_mode=False)
print("loaded", *{"cvxpy", "pyomo", "pandas", "matplotlib", "networkx"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "loaded"
