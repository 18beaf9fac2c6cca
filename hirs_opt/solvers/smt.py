"""Ask Z3 whether an SMT-LIB script has a solution, in the process where it can be stopped."""

from typing import Literal, NamedTuple

from hirs_opt.errors import SolverError
from hirs_opt.solvers import process
from hirs_opt.solvers.outcome import Clock


class Answer(NamedTuple):
    status: Literal["sat", "unsat", "unknown"]
    values: dict[str, float]
    """A solution, to the nearest floats."""


def decide(script: str, clock: Clock) -> Answer:
    """The status is "unknown" if time runs out. A failure raises `SolverError`."""
    answer = process.run("smt", clock, script=script)
    if answer["status"] == "failed":
        raise SolverError(f"Z3 failed ({answer['reason']}).")
    if answer["status"] == "killed":
        return Answer("unknown", {})
    return Answer(answer["status"], answer.get("values", {}))
