"""What `plan` and `chain` share: search, say why there is no answer, and compare with baselines."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

from hirs_opt.errors import InfeasibleError, SolverError
from hirs_opt.network.baselines import Baseline, compare
from hirs_opt.solvers.outcome import Clock

Answer = TypeVar("Answer", bound=Any)
"""A `Plan` or a `Chain`."""

SECONDS_ASIDE = 10.0
"""The time limit of a search that the user did not ask for, such as for the advice in an error."""


class Task(ABC, Generic[Answer]):
    """A problem on a network, with the settings of its search.

    A search may read the clock only to stop. So any answer whose status is not "time_limit" is the
    same on a fast machine and on a slow one. So is each of its baselines, by its own status.
    """

    noun: ClassVar[str]
    """What the answer is called: in messages, and as an attribute of a `KeyboardInterrupt`."""

    @property
    @abstractmethod
    def saving(self) -> bool:
        """Whether the objective is minimised, so that the gain over a baseline is a saving."""

    @abstractmethod
    def search(self, clock: Clock) -> tuple[Answer | None, bool]:
        """The checked answer, and whether time ran out. With neither, none is proven to exist."""

    @abstractmethod
    def why_none(self, clock: Clock) -> InfeasibleError:
        """The error for a problem that is proven to have no answer."""

    @abstractmethod
    def restrictions(self, answer: Answer, clock: Clock) -> Iterator[tuple[str, Self, Clock]]:
        """Each baseline's name, its task and its own time limit, which starts as it is yielded."""

    def run(self, clock: Clock, *, baselines: bool) -> Answer:
        answer = self.solve(clock)
        with self.on_interrupt(lambda: answer):
            if answer is None:
                raise self.why_none(clock)
            others = self.restrictions(answer, clock) if baselines else ()
            compared = {name: task._baseline(answer, limit) for name, task, limit in others}
        return replace(answer, baselines=compared)

    def solve(self, clock: Clock) -> Answer | None:
        """The answer, or None where it is proven that there is none."""
        answer, timed_out = self._attempt(clock)
        if answer is None and timed_out:
            raise SolverError(
                f"No {self.noun} was found within the time limit of {clock.limit:g} s. Raise it."
            )
        return answer

    @contextmanager
    def on_interrupt(self, best_so_far: Callable[[], Answer | None]) -> Iterator[None]:
        """Hand an answer to whoever catches Ctrl-C. The outermost block has the last word."""
        try:
            yield
        except KeyboardInterrupt as stop:
            setattr(stop, self.noun, best_so_far())
            raise

    def _attempt(self, clock: Clock) -> tuple[Answer | None, bool]:
        answer, timed_out = self.search(clock)
        if answer is not None and timed_out:  # However small its gap, more time might change it.
            answer = replace(answer, status="time_limit")
        return answer, timed_out

    def _baseline(self, answer: Answer, clock: Clock) -> Baseline:
        try:
            other, timed_out = self._attempt(clock)
        except SolverError as error:
            return Baseline("failed", note=str(error))
        if other is not None:
            return compare(answer.objective_value, other, saving=self.saving)
        if timed_out:
            return Baseline("time_limit", note=f"there was too little time to find a {self.noun}.")
        return Baseline("infeasible")
