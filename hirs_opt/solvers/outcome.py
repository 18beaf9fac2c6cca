"""What every solver call shares: a clock, a lock, and one form of answer."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal

from hirs_opt.errors import SolverError
from hirs_opt.io import units

Stop = Literal["solved", "time_limit", "node_limit", "infeasible", "unbounded"]

LOCK = threading.RLock()
"""Held around each solve: it edits the model while it runs, and one process serves them all."""

_HEARD = ContextVar("heard", default=True)


@dataclass(frozen=True)
class Outcome:
    """How a solver stopped. Any other way of stopping raises `SolverError`.

    "solved" is the solver's word only: a caller compares its own value with `bound`.
    "infeasible" and "unbounded" mean that the solver proved exactly that.
    """

    stop: Stop
    has_solution: bool = False
    """Whether the model's variables now hold a solution."""
    bound: float | None = None
    nodes: int = 0
    """HiGHS's work, where it had a limit on that."""

    @classmethod
    def load(
        cls,
        solver: str,
        stops: Mapping[str, Stop],
        variables: Sequence[Any],
        answer: dict[str, Any],
    ) -> "Outcome":
        """Read `answer`'s "status" by `stops`, and put its "values" into Pyomo's `variables`."""
        stop = stops.get(answer["status"])
        if stop is None:
            reason = answer.get("reason", f"status {answer['status']!r}")
            raise SolverError(f"{solver} failed ({reason}). Try another method or solver.")
        if stop in ("infeasible", "unbounded"):
            return cls(stop, nodes=answer.get("nodes", 0))
        for variable, value in zip(variables, answer.get("values", ()), strict=False):
            variable.set_value(value, skip_validation=True)
        bound = answer.get("bound", math.inf)
        bound = bound if math.isfinite(bound) else None
        return cls(stop, "values" in answer, bound, answer.get("nodes", 0))

    @property
    def timed_out(self) -> bool:
        return self.stop == "time_limit"


class Clock:
    """One time limit, shared by all the solver calls behind one answer."""

    def __init__(self, time_limit: float | None = None) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self.limit = math.inf if unlimited else units.real("time_limit", time_limit)
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        """Seconds left, as a finite number that every solver accepts."""
        return min(max(self.limit - self.elapsed, 0.0), 1e9)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back what Pyomo logs in this thread, where the package gives its own message."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("pyomo") and isinstance(logger, logging.Logger):
            logger.addFilter(_is_heard)
    before = _HEARD.set(False)
    try:
        yield
    finally:
        _HEARD.reset(before)


def _is_heard(record: logging.LogRecord) -> bool:
    return _HEARD.get()
