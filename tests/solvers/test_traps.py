"""Each way in which a solver is known to call a wrong answer optimal, or to hang."""

import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import hirs_opt as ho
from hirs_opt.solvers import branching, conic, mixed_integer, scip
from hirs_opt.solvers.outcome import Clock, Outcome
from tests import oracle

S = ho.Scenario(budget=300, amplification_power="-15 dBm")
COUNTS = {"n_active": 8, "n_passive": 100}
both = pytest.mark.parametrize("method", ["minlp", "milp"])


def tamper(monkeypatch, change):
    """Pass each answer of a mixed-integer solver through `change(native, outcome)`."""
    real = mixed_integer.solve

    def solve(native, *args, **kwargs):
        return change(native, real(native, *args, **kwargs))

    monkeypatch.setattr(mixed_integer, "solve", solve)


@both
def test_a_coefficient_in_watts_is_not_dropped(method):
    s = ho.Scenario(bs_distance=200, budget=1e6)
    m = ho.build(s, method=method)
    m.add_constraint("watts", 7.9e-10 * m.n_active <= 7.9e-10 * 39.5)
    m.set_objective(m.n_active, "maximize")
    assert m.solve().n_active == 39


@both
def test_a_huge_coefficient_loses_no_constraint(method):
    m = ho.build(S, method=method)
    m.add_constraint("huge", 1e16 * m.n_active <= 5e16)
    assert m.solve().n_active == 5


@both
@pytest.mark.parametrize(
    "row",
    [
        lambda m: math.nan * m.n_active + m.n_passive <= 5,
        lambda m: math.inf * m.n_active + m.n_passive <= 5,
        lambda m: m.n_active + math.nan <= 5,
        lambda m: m.n_active <= math.nan,
    ],
)
def test_nan_and_infinity_are_refused(method, row):
    m = ho.build(S, method=method)
    with pytest.raises(ho.InputError, match="spoilt"):
        m.add_constraint("spoilt", row(m))
        m.solve()


def test_nan_is_refused_in_cvxpy():
    m = ho.build(S, "p3", **COUNTS)
    with pytest.raises(ho.InputError, match="NaN"):
        m.add_constraint("spoilt", m.gain[0] <= math.nan)
        m.solve()


@both
def test_a_big_m_does_not_leak(method):
    m = ho.build(S, method=method)
    on = m.add_variable("on", upper=1, integer=True)
    m.add_constraint("switch", m.n_active <= 1e8 * on)
    m.add_constraint("dear", m.cost + 299 * on <= 300)
    r = m.solve()
    assert (r.n_active, r.n_passive, r.values["on"]) == (0, 300, 0)


@pytest.mark.parametrize("solver", ["scip", "scip_direct", "highs"])
def test_a_two_sided_row_with_a_constant(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.1, 10))
    m.row = pyo.Constraint(expr=(-1, m.x - 5, 1))
    m.objective = pyo.Objective(expr=m.x)
    assert mixed_integer.solve(m, solver, Clock()).bound == pytest.approx(4)
    assert m.x.value == pytest.approx(4)


def test_a_stop_on_the_gap_is_not_optimal(monkeypatch):
    monkeypatch.setattr(branching, "_MOST_SOLVES", 1)  # Later solves would close the gap.
    real = scip.solve
    monkeypatch.setattr(scip, "solve", lambda m, clock, _, *a, **k: real(m, clock, 0.5, *a, **k))
    r = ho.solve(ho.Scenario(budget=30000), method="minlp")
    assert r.status == "feasible"
    assert r.capacity < r.bound - 1e-6
    assert "did not prove" in r.warnings[0]


@both
def test_no_time_is_an_error_and_not_an_answer(method):
    with pytest.raises(ho.SolverError, match="time limit"):
        ho.solve(S, method=method, time_limit=0)


@both
def test_a_stop_on_time_keeps_the_design_and_a_true_bound(method, monkeypatch):
    def out_of_time(native, outcome):
        if method == "milp" and native.definitions.component("table") is None:
            return outcome
        return Outcome("time_limit", True, 2 * outcome.bound)

    tamper(monkeypatch, out_of_time)
    r = ho.solve(S, method=method)
    assert r.status == "time_limit"
    assert r.capacity <= oracle.best(S) + 1e-9 < r.bound


def test_a_real_time_limit_stops_scip():
    m = hard_model()
    outcome = mixed_integer.solve(m, "scip", Clock(0.2))
    assert outcome.stop == "time_limit"
    assert mixed_integer.solve(hard_model(), "highs", Clock(0.2)).stop == "time_limit"


@both
def test_a_design_that_breaks_a_constraint_is_refused(method, monkeypatch):
    def overspend(native, outcome):
        native.n_passive.value = (native.n_passive.value or 0) + 1
        return outcome

    tamper(monkeypatch, overspend)
    with pytest.raises(ho.SolverError):
        ho.solve(S, method=method)


def test_a_wrong_proof_is_caught(monkeypatch):
    real = mixed_integer.solve

    def blinkered(native, *args, **kwargs):
        native.n_active.setub(3)
        try:
            return real(native, *args, **kwargs)
        finally:
            native.n_active.setub(None)

    monkeypatch.setattr(mixed_integer, "solve", blinkered)
    with pytest.raises(ho.SolverError, match="proof is wrong"):
        ho.solve(S, method="minlp")


def test_a_misspelt_highs_option_is_refused():
    with pytest.raises(ho.SolverError, match="presolv"):
        mixed_integer.solve(hard_model(), "highs", Clock(1), highs_options={"presolv": "off"})


@pytest.mark.parametrize("status", ["AlmostSolved", "NumericalError", "MaxIterations"])
def test_clarabel_is_not_taken_at_its_word(status, monkeypatch):
    m = ho.build(S, "p3", **COUNTS)
    m.solve()  # This leaves values that a failed solve must not pass off as its own.
    real = SolvingChain.solve_via_data

    def relabelled(*args, **kwargs):
        raw = real(*args, **kwargs)
        names = [name for name in dir(raw) if not name.startswith("_")]
        return SimpleNamespace(**{name: getattr(raw, name) for name in names} | {"status": status})

    monkeypatch.setattr(SolvingChain, "solve_via_data", relabelled)
    if status == "AlmostSolved":
        assert (m.solve().status, m.solve().bound) == ("feasible", None)
    else:
        with pytest.raises(ho.SolverError, match=status):
            m.solve()


def test_clarabel_keeps_no_options_between_solves():
    x = cp.Variable(50)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x) <= 1])
    assert conic.solve(problem, None, Clock(1e-9)).stop == "time_limit"
    assert conic.solve(problem, None, Clock()).bound == pytest.approx(math.sqrt(50))


def test_other_solvers_get_the_same_checks():
    r = ho.solve(S, method="milp", solver="appsi_highs")
    assert (r.status, r.capacity) == ("optimal", pytest.approx(oracle.best(S), abs=1e-6))
    assert ho.solve(S, method="milp", solver="scip").capacity == pytest.approx(r.capacity)

    best = oracle.best_capacities(S, 8, 100)
    loose = ho.solve(S, "p3", solver="SCS", **COUNTS)
    assert loose.capacity <= best + 1e-9 <= loose.bound + 2e-9
    assert (loose.status == "optimal") == (loose.bound - loose.capacity <= 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "minlp", "solver": "no_such_solver"}, "cannot find"),
        ({"method": "minlp", "solver": "highs"}, "nonlinear"),
        ({"method": "enumeration", "solver": "scip"}, "no solver"),
        ({"problem": "p5", "solver": "no_such_solver"}, "clarabel"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused(options, message):
    with pytest.raises(ho.InputError, match=message):
        ho.solve(S, **options)


def test_threads_do_not_hang():
    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(ho.solve, S, method=method) for method in ["minlp", "milp"] * 3]
        capacities = [job.result(timeout=120).capacity for job in jobs]
    assert capacities == pytest.approx([oracle.best(S)] * 6, abs=1e-6)


def hard_model():
    """A market-split problem, which branch and bound cannot close in hours."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60), domain=pyo.Binary)
    m.miss = pyo.Var(range(7), domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for row, miss in zip(weights, m.miss.values(), strict=True):
        m.rows.add(
            sum(w * x for w, x in zip(row, m.x.values(), strict=True)) + miss == sum(row) // 2
        )
    m.objective = pyo.Objective(expr=sum(m.miss.values()))
    return m


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_raises_keyboard_interrupt():
    script = f"""
import os, signal, threading
from hirs_opt.solvers import mixed_integer, outcome
from tests.solvers.test_traps import hard_model
signal.signal(signal.SIGINT, signal.default_int_handler)
for solver in ("scip", "highs"):
    try:
        model = hard_model()
        threading.Timer(1, os.kill, (os.getpid(), {signal.SIGINT.value})).start()
        print(mixed_integer.solve(model, solver, outcome.Clock(20)))
    except KeyboardInterrupt:
        print("interrupted")
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert done.stdout.split() == ["interrupted"] * 2, done.stderr


def test_scip_takes_options_and_passes_over_those_it_lacks():
    options = {"limits/totalnodes": 2, "of/a/later/version": 1}
    assert (
        mixed_integer.solve(hard_model(), "scip", Clock(), scip_options=options).stop
        == "node_limit"
    )
