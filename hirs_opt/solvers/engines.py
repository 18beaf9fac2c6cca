"""The program of the solver process: it runs HiGHS, SCIP or Z3 on each job from stdin.

`process.py` runs this file as a script. It imports nothing of the package, so that it starts
quickly. Each message back is a dict that updates the answer so far, and the last has a "status".
"""

import contextlib
import functools
import math
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

Answer = dict[str, Any]
Report = Callable[[Answer], None]

GREETING = b"hirs-opt solver\n"

_NODES_A_ROOT_ROUND = 6
"""HiGHS's own node limit ignores the root, where a round of cuts costs about this many nodes."""


def highs(
    report: Report,
    seconds: float,
    *,
    problem: dict[str, Any],
    start: dict[int, float],
    settings: dict[str, Any],
    nodes: float,
) -> Answer:
    import highspy

    report({"started": True})
    # HiGHS keeps one thread pool a process, and refuses a thread count that differs from its own.
    highspy.Highs.resetGlobalScheduler(True)
    engine = highspy.Highs()
    engine.silent()
    for name, value in (settings | {"time_limit": seconds}).items():
        if engine.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"it does not accept {name} = {value!r}")
    if engine.passModel(*problem.values()) == highspy.HighsStatus.kError:
        raise ValueError("it refuses the model's numbers")
    if start:
        engine.setSolution(len(start), list(start), list(start.values()))

    def improved(event: Any) -> None:
        # While HiGHS completes a start, its bound is for the model with that start fixed.
        bound = math.inf if start else event.data_out.mip_dual_bound
        report({"values": list(map(float, event.data_out.mip_solution)), "bound": bound})

    answer: Answer = {"nodes": 0}

    def count(event: Any) -> None:
        """HiGHS asks after each round of cuts and at each node, whatever the machine's speed."""
        answer["nodes"] += 1 if event.data_out.mip_node_count else _NODES_A_ROOT_ROUND
        if answer["nodes"] > nodes:
            event.interrupt()

    engine.cbMipImprovingSolution += improved
    if math.isfinite(nodes):
        engine.cbMipInterrupt += count
    engine.run()

    info, solution = engine.getInfo(), engine.getSolution()
    answer["status"] = engine.getModelStatus().name
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        answer["values"] = solution.col_value
    if any(problem["integrality"]) and info.valid:
        answer["bound"] = info.mip_dual_bound
    elif answer["status"] == "kOptimal":
        answer["bound"] = info.objective_function_value
    return answer


@functools.cache
def _next_scip() -> Any:
    import pyscipopt

    return pyscipopt.Model()


def scip(
    report: Report,
    seconds: float,
    *,
    path: str,
    start: dict[int, float],
    settings: dict[str, Any],
    beat: float = math.inf,
) -> Answer:
    """Solve an `.nl` file whose variables are named x0, x1 and so on.

    With a finite `beat`, only a design whose objective is better than that counts.
    """
    import pyscipopt

    report({"started": True})
    began = time.perf_counter()
    engine = _next_scip()
    engine.hideOutput()
    try:
        engine.readProblem(path)
    except OSError:
        return {"status": "unreadable"}
    named = {variable.name: variable for variable in engine.getVars()}
    variables = [named[f"x{j}"] for j in range(len(named)) if f"x{j}" in named]
    if start:
        guess = engine.createSol() if len(start) == len(variables) else engine.createPartialSol()
        for j, value in start.items():
            engine.setSolVal(guess, variables[j], value)
        engine.addSol(guess)

    def design() -> Answer:
        best = engine.getBestSol()
        return {"values": [best[variable] for variable in variables]}

    def bound() -> float:
        value = engine.getDualbound()
        return value if abs(value) < engine.infinity() else math.inf

    tell = functools.lru_cache(1)(lambda value: report({"bound": value}))  # Only when it changes.
    events = pyscipopt.SCIP_EVENTTYPE
    if seconds < 1e9:  # It may be killed.
        engine.attachEventHandlerCallback(lambda *_: report(design()), [events.BESTSOLFOUND])
        # DUALBOUNDIMPROVED also fires, with a false bound, while the tree is taken down.
        engine.attachEventHandlerCallback(lambda *_: tell(bound()), [events.LPEVENT])
    for name, value in settings.items():
        with contextlib.suppress(KeyError):  # An older SCIP lacks it.
            engine.setParam(name, value)
    left = max(seconds - (time.perf_counter() - began), 0)
    engine.setParam("limits/time", min(left, engine.getParam("limits/time")))
    if math.isfinite(beat):
        engine.setObjlimit(beat)
    engine.optimizeNogil()
    count = engine.getNLimSolsFound() if math.isfinite(beat) else engine.getNSols()
    found = design() if count else {}
    return {"status": engine.getStatus(), "bound": bound(), **found}


def smt(report: Report, seconds: float, *, script: str) -> Answer:
    """Decide an SMT-LIB script over the reals, with Z3's default method."""
    import z3

    report({"started": True})
    engine = z3.SolverFor("QF_NRA", ctx=z3.Context())
    engine.set(timeout=math.ceil(min(1000 * seconds, 2**31)) or 1, ctrl_c=False)
    engine.from_string(script)
    status = str(engine.check())
    model, values = engine.model() if status == "sat" else (), {}
    for variable in model:
        if variable.arity() == 0:  # The others say what a division by zero gives.
            value = model[variable]
            exact = (value.approx(60) if z3.is_algebraic_value(value) else value).as_fraction()
            values[variable.name()] = float(max(min(exact, 1e300), -1e300))
    return {"status": status, "values": values}


def call(report: Report, seconds: float, *, task: bytes, folder: str, paths: list[str]) -> Answer:
    """Run a pickled function of the seconds that it may take, as if in the parent."""
    sys.path[:] = paths
    with contextlib.chdir(folder):
        function = pickle.loads(task)
        report({"started": True})
        return function(seconds)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    channel, lock, busy = os.fdopen(os.dup(1), "wb"), threading.Lock(), threading.Event()
    os.dup2(2, 1)  # Solvers write to the terminal even when told not to.
    channel.write(b"\n" + GREETING)

    def report(answer: Answer) -> None:
        try:
            with lock:
                channel.write(pickle.dumps(answer))
                channel.flush()
        except OSError:  # The parent is gone.
            os._exit(0)

    def pulse() -> None:
        """Notice the parent's death, and wake a parent on Windows so that it sees Ctrl-C."""
        while busy.wait():
            time.sleep(0.2)
            report({})

    threading.Thread(target=pulse, daemon=True).start()
    while True:
        try:
            name, seconds, job = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)
        busy.set()
        try:
            answer = globals()[name](report, seconds, **job)
        except Exception as error:  # PySCIPOpt raises the bare base class.
            answer = {"status": "failed", "reason": str(error) or type(error).__name__}
        busy.clear()
        report(answer)
        if name == "scip":  # This takes a tenth of a small solve, so do it while the parent works.
            getattr(_next_scip(), "free", _next_scip().freeProb)()
            _next_scip.cache_clear()
            _next_scip()


if __name__ == "__main__":
    _serve()
