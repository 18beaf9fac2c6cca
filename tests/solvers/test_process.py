"""A solver that crashes, hangs or prints must not harm the user's process."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from hirs_opt.solvers import mixed_integer, process
from hirs_opt.solvers.outcome import Clock
from tests.solvers.test_traps import S, hard_model

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
each = pytest.mark.parametrize("solver", ["scip", "highs"])


def strike(monkeypatch, number, times):
    """Send the solver's process a signal once it has reported a design, in `times` processes."""
    real, struck = process.pickle.load, []

    def load(pipe):
        message, pid = real(pipe), process._running[0].child.pid
        if "values" in message and len(struck) < times and pid not in struck:
            struck.append(pid)
            os.kill(pid, number)
        return message

    monkeypatch.setattr(process.pickle, "load", load)
    return struck


@posix
@each
def test_a_hung_solver_is_killed_and_its_best_design_kept(solver, monkeypatch):
    monkeypatch.setattr(process, "GRACE", 0.1)
    struck = strike(monkeypatch, signal.SIGSTOP, 1)
    m = hard_model()
    m.objective.expr, m.objective.sense = 7 - m.objective.expr, pyo.maximize
    outcome = mixed_integer.solve(m, solver, Clock(1))
    assert (outcome.stop, outcome.has_solution) == ("time_limit", True)
    assert all(abs(row.slack()) < 1e-6 for row in m.rows.values())
    assert outcome.bound is None or outcome.bound >= 7 - 1e-6  # The relaxation misses by nothing.
    assert not psutil.pid_exists(struck[0])


@posix
def test_a_crash_is_tried_again_without_the_nlp_solver(monkeypatch):
    real, asked = process.run, []
    monkeypatch.setattr(
        process, "run", lambda *a, **job: asked.append(dict(job["settings"])) or real(*a, **job)
    )
    strike(monkeypatch, signal.SIGKILL, 1)
    outcome = mixed_integer.solve(hard_model(), "scip", Clock(60), scip_nodes=500)
    assert (outcome.stop, outcome.has_solution) == ("node_limit", True)
    assert [settings.get("nlp/disable") for settings in asked] == [None, True]


@posix
@each
def test_a_crash_that_recurs_is_an_error_and_the_next_solve_works(solver, monkeypatch):
    strike(monkeypatch, signal.SIGKILL, 2 if solver == "scip" else 1)
    with pytest.raises(ho.SolverError, match="ended with code -9"):
        mixed_integer.solve(hard_model(), solver, Clock(60))
    assert ho.solve(S, method="milp", solver=solver).status == "optimal"


@posix
def test_a_script_needs_no_guard_may_fork_and_leaves_no_solver_behind(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import os, threading, time
import hirs_opt as ho
from hirs_opt.solvers import mixed_integer, outcome, process
from tests.solvers.test_traps import hard_model

print(ho.solve(ho.Scenario(), method="minlp").status, flush=True)
job = (hard_model(), "scip", outcome.Clock())
threading.Thread(target=mixed_integer.solve, args=job).start()
time.sleep(0.5)
busy = process._running[0].child.pid
if not os.fork():
    print(ho.solve(ho.Scenario(), method="milp").status, process._running[0].child.pid, flush=True)
    os._exit(0)
os.wait()
print(busy, flush=True)
os.kill(os.getpid(), 9)
""")
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, script], capture_output=True, env=env, timeout=120)
    first, forked, *pids = done.stdout.decode().split()
    assert (first, forked, len(set(pids))) == ("optimal", "optimal", 2), done.stderr
    deadline = time.monotonic() + 30
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            while psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)


@each
def test_other_threads_are_heard_during_a_solve(solver, capfd):
    solving = threading.Thread(target=mixed_integer.solve, args=(hard_model(), solver, Clock(0.3)))
    solving.start()
    said = 0
    while solving.is_alive():
        said += os.write(1, b".") + sys.stdout.write(".")
        time.sleep(0.005)
    assert capfd.readouterr() == ("." * said, "")


def test_quiet_holds_for_its_own_thread_alone(caplog):
    log = logging.getLogger("pyomo.core")
    with mixed_integer.quiet():
        log.warning("ours")
        other = threading.Thread(target=log.warning, args=("theirs",))
        other.start()
        other.join()
    log.warning("later")
    assert caplog.messages == ["theirs", "later"]


def test_a_python_that_prints_as_it_starts_still_serves(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    process.stop()
    assert ho.solve(S, method="milp").status == "optimal"


def test_a_process_that_cannot_start_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no_python"))
    process.stop()
    with pytest.raises(ho.SolverError, match="process cannot start"):
        ho.solve(S, method="milp")
