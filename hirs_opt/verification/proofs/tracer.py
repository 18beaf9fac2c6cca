"""Symbolic execution: run a function once for each way through its comparisons."""

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hirs_opt.solvers.outcome import Clock

MOST_PATHS = 200
"""Also the most comparisons on one path. Z3 would not decide a larger statement anyway."""

_LIBRARIES = {"hirs_opt", "numpy", "pydantic", *sys.stdlib_module_names}
_UNSEEN = {"type", "isinstance", "id", "random"}
"""Names through which a function can depend on more than its numbers, unseen by a symbol."""

Trail = set[tuple[CodeType, int]]
"""The instructions of a user's code that ran."""


class Stop(BaseException):
    """Why a function cannot be followed further. `except Exception` lets it through."""


class Path(NamedTuple):
    """One way through a function: what holds on it, in SMT-LIB, and how it ends."""

    facts: tuple[str, ...]
    answer: Any
    obstacle: str | None
    """Why it has no answer. A proof must then show that no scenario takes it."""


class Tracer:
    """The state of the run in progress, which every symbol of one claim shares."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.point: Mapping[str, float] | None = None
        """Values of the variables. With them, only the paths that they take are followed."""
        self.facts: list[str] = []
        self._names: dict[str, str] = {}
        self._choices: list[tuple[str, bool]] = []
        self._made = 0
        self._pending: list[list[tuple[str, bool]]] = []
        self._obstacle: str | None = None

    def explore(self, function: Callable[[], Any], given: tuple[str, ...] = ()) -> list[Path]:
        """Each path of `function` where the facts `given` hold. Raises `Stop` if too many."""
        paths: list[Path] = []
        self._pending = [[]]
        while self._pending:
            if len(paths) + len(self._pending) > MOST_PATHS:
                raise Stop(
                    f"It has more than {MOST_PATHS} paths, as a loop that ends on a key does. "
                    "Write it in closed form."
                )
            self._choices, self._made = self._pending.pop(), 0
            self.facts, self._obstacle, answer = list(given), None, None
            try:
                with np.errstate(all="ignore"):
                    answer = function()
            except Stop as stop:
                self._obstacle = self._obstacle or str(stop)
            except (Exception, SystemExit) as error:
                self._obstacle = self._obstacle or _raised(error)
            if self._obstacle is None and self._made < len(self._choices):
                raise Stop(IMPURE)
            paths.append(Path(tuple(self.facts), answer, self._obstacle))
        return paths

    def decide(self, fact: str, outcome: bool | None = None) -> bool:
        """Whether `fact` holds on this path. Unless the `outcome` is known, both are tried."""
        denial = f"(not {fact})"
        if fact in self.facts or denial in self.facts:
            return fact in self.facts
        if len(self._pending) > MOST_PATHS:
            self.stop("It makes too many comparisons.")
        if self._made == len(self._choices):
            if outcome is None:
                self._pending.append([*self._choices, (fact, False)])
            self._choices.append((fact, outcome is None or outcome))
        asked, holds = self._choices[self._made]
        if asked != fact:
            self.stop(IMPURE)
        self._made += 1
        self.facts.append(fact if holds else denial)
        return holds

    def assume(self, fact: str) -> None:
        if fact not in self.facts:
            self.facts.append(fact)

    def name(self, kind: str, meaning: str) -> str:
        """The variable, such as root_1, that stands for `meaning` on every path."""
        count = sum(name.startswith(kind) for name in self._names.values())
        return self._names.setdefault(f"{kind} {meaning}", f"{kind}_{count + 1}")

    def stop(self, obstacle: str) -> NoReturn:
        """End this path. The obstacle stands even if the user's code catches the exception."""
        self._obstacle = self._obstacle or obstacle
        raise Stop(obstacle)

    @contextmanager
    def watching(self) -> Iterator[Trail]:
        """Record what the user's code does, to compare a run on symbols with one on numbers."""
        trail: Trail = set()

        def enter(frame: FrameType, event: str, argument: Any) -> Any:
            if str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES:
                return None
            if names := _UNSEEN.intersection(frame.f_code.co_names):
                self._obstacle = self._obstacle or f"It uses {min(names)}. {_NUMBERS_ONLY}"
            frame.f_trace = step  # Python 3.13 ignores the next line until this is set.
            frame.f_trace_opcodes = True
            return step

        def step(frame: FrameType, event: str, argument: Any) -> Any:
            if not self.clock.left:
                self.stop("The time limit passed while it ran.")
            if event == "exception" and _is_error(argument[1]):
                self._obstacle = self._obstacle or _raised(argument[1])
            trail.add((frame.f_code, frame.f_lasti))
            return step

        before, collecting = sys.gettrace(), gc.isenabled()
        gc.disable()  # Another library's finaliser would join the trail.
        sys._getframe().f_trace_opcodes = True  # Python 3.12 needs this before `settrace`.
        sys.settrace(enter)
        try:
            yield trail
        finally:
            sys.settrace(before)
            if collecting:
                gc.enable()

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        self.stop("It copies or pickles the scenario. Read the keys from it directly.")


_NUMBERS_ONLY = "Let it depend on the values of the scenario's keys alone."
IMPURE = f"It does not do the same each time that it runs. {_NUMBERS_ONLY}"


def _is_error(raised: BaseException) -> bool:
    return isinstance(raised, Exception) and not isinstance(raised, StopIteration)


def _raised(error: BaseException) -> str:
    return (
        f"On symbols it raises {type(error).__name__}: {str(error).rstrip('.')}. Keep to "
        "arithmetic, powers, np.sqrt, min, max, abs and if."
    )
