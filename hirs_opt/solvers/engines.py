"""The program of the solver process: it runs HiGHS or SCIP on each job that arrives on stdin.

`process.py` runs this file as a script. It imports nothing of the package, so that it starts
quickly. Each message back is a dict that updates the answer so far, and the last has a "status".
"""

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


def highs(
    report: Report,
    seconds: float,
    *,
    problem: dict[str, Any],
    start: dict[int, float],
    settings: dict[str, Any],
) -> Answer:
    import highspy

    report({"started": True})
    engine = highspy.Highs()
    engine.silent()
    for name, value in (settings | {"time_limit": seconds}).items():
        if engine.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"it does not accept {name} = {value!r}")
    if engine.passModel(*problem.values()) == highspy.HighsStatus.kError:
        raise ValueError("it refuses the model's numbers")
    if start:
        engine.setSolution(len(start), list(start), list(start.values()))
    engine.cbMipImprovingSolution += lambda event: report(
        {"values": event.data_out.mip_solution.tolist(), "bound": event.data_out.mip_dual_bound}
    )
    engine.run()

    info, solution = engine.getInfo(), engine.getSolution()
    answer: Answer = {"status": engine.getModelStatus().name}
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        answer["values"] = solution.col_value
    if any(problem["integrality"]):
        answer["bound"] = info.mip_dual_bound
    elif answer["status"] == "kOptimal":
        answer["bound"] = info.objective_function_value
        answer |= {"duals": solution.row_dual, "reduced_costs": solution.col_dual}
    return answer


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    channel, lock, busy = os.fdopen(os.dup(1), "wb"), threading.Lock(), threading.Event()
    os.dup2(2, 1)  # Solvers write to the terminal even when told not to.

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
    while sys.stdin.buffer.peek():
        name, seconds, job = pickle.load(sys.stdin.buffer)
        busy.set()
        try:
            answer = globals()[name](report, seconds, **job)
        except Exception as error:  # PySCIPOpt raises the bare base class.
            answer = {"status": "failed", "reason": str(error) or type(error).__name__}
        busy.clear()
        report(answer)
    os._exit(0)


if __name__ == "__main__":
    _serve()
