"""Time the package and a baseline on the same input, each in a process of its own.

Every other module here has a list `CASES`, which `python -m benchmarks` runs.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from hirs_opt.solvers import process


class Timed(NamedTuple):
    """What a function returns to report its own time, such as a median or a solver's."""

    answer: Any
    seconds: float


@dataclass(frozen=True)
class Case:
    """One row. `ours`, `baseline` and `warm_up` are module-level functions or partials of them."""

    work: str
    ours: Callable[[], Any]
    baseline: Callable[[], Any] | None = None
    check: Callable[[Any, Any], bool] | None = None
    """Whether the two answers agree. Without a baseline its second argument is None."""
    note: Callable[[Any], str] | None = None
    """A few words on our answer, for the table."""
    baseline_note: Callable[[Any], str] | None = None
    """Likewise on the baseline's."""
    speed_up: float | None = None
    """The target for the baseline's time over ours."""
    max_seconds: float | None = None
    max_megabytes: float | None = None
    warm_up: Callable[[], Any] | None = None
    """Runs untimed in each process first, to keep imports out of the times."""
    repeats: int = 3
    """The least time of this many runs counts. Runs stop early once they have taken 10 s."""


class Measurement(NamedTuple):
    answer: Any
    seconds: float
    megabytes: float


def measure(case: Case, function: Callable[[], Any]) -> Measurement:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, function, case.warm_up, case.repeats).result()


def _run(function: Callable[[], Any], warm_up: Any, repeats: int) -> Measurement:
    if warm_up is not None:
        warm_up()
    times, begun = [], time.perf_counter()
    for _ in range(repeats):
        answer = None  # So that two answers are never in memory at once.
        start = time.perf_counter()
        answer = function()
        seconds = time.perf_counter() - start
        if isinstance(answer, Timed):
            answer, seconds = answer
        times.append(seconds)
        if time.perf_counter() - begun > 10:
            break
    return Measurement(answer, min(times), _peak_megabytes())


def _peak_megabytes() -> float:
    """The largest resident size of this process or of any child, the interpreter included."""
    process.stop()  # A child counts only once it has ended.
    kinds = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(kind).ru_maxrss for kind in kinds)
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
