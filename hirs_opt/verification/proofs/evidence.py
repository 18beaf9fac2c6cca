"""Scenarios as evidence: `verify` judges the claim on each, and the trace must agree with it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from hirs_opt.core.scenario import Scenario, is_unplaced
from hirs_opt.errors import InputError, SolverError
from hirs_opt.verification.case import Case
from hirs_opt.verification.finding import Check, Finding
from hirs_opt.verification.proofs.scope import COUNTS
from hirs_opt.verification.proofs.script import Trace
from hirs_opt.verification.proofs.statements import Statement
from hirs_opt.verification.proofs.symbols import Logarithm, Symbol
from hirs_opt.verification.proofs.tracer import IMPURE, Path, Stop, Tracer, Trail

_DRAWS_A_SAMPLE = 30
"""How many scenarios are drawn, at most, for each that is to meet the claim's conditions."""

_DIFFERS = (
    "On symbols it does not do what it does on numbers, at {!r}. Let it depend on the values of "
    "the scenario's keys alone, and not on their types or on earlier calls."
)


class Evidence:
    """What the scenarios tried so far have shown of one claim."""

    def __init__(self, check: Check, statement: Statement | None, tracer: Tracer) -> None:
        self.check, self.statement, self.tracer = check, statement, tracer
        self.trace: Trace | None = None
        self.obstacle: str | None = None
        """Why no proof can be believed."""
        self.failure: Scenario | None = None
        self.applied = 0
        """On how many scenarios the claim applied and held."""
        self.missed_equality = False
        """Whether a `Claim.that` was true of the exact optimum, and false of the solver's."""
        self.needs: str | None = None
        self.errors: list[InputError | SolverError] = []
        self.visited: set[tuple[str, ...]] = set()
        self._rng = np.random.default_rng(0)

    @property
    def is_open(self) -> bool:
        return self.failure is None and self.tracer.clock.left > 0

    def block(self, obstacle: str) -> None:
        self.obstacle = self.obstacle or obstacle

    def sample(self, scenarios: Iterator[Scenario], count: int) -> None:
        enough = self.applied + len(self.errors) + count
        for s in islice(scenarios, count * _DRAWS_A_SAMPLE):
            if not self.is_open or self.applied + len(self.errors) >= enough:
                return
            if is_unplaced(s) or self.check.fair(s):
                self.examine(s)

    def examine(self, s: Scenario, values: dict[str, float] | None = None) -> None:
        """Compare the trace with the plain function on `s`, and judge the claim there."""
        counts = [(values or {}).get(name, int(10 ** self._rng.uniform(0, 4))) for name in COUNTS]
        try:
            finding = self.judge(s, counts)
        except (InputError, SolverError) as error:
            self.errors.append(error)
            if isinstance(error, InputError):
                self.block(str(error))
            return
        if finding is None:
            return
        if finding.verdict == "fails":
            self.failure = s
        elif finding.verdict == "holds":
            self.applied += 1
        else:
            self.needs = finding.reason

    def judge(self, s: Scenario, counts: list[float]) -> Finding | None:
        """`verify`'s finding, or None if time has run out."""
        paths = self._compare(s, counts)
        if not self.tracer.clock.left:
            return None
        with np.errstate(all="ignore"):
            finding = self.check.run(Case(s))
        is_true = self.statement and self.statement.on_best and any(path.answer for path in paths)
        if finding.verdict == "fails" and is_true:
            self.missed_equality = True
            return replace(finding, verdict="holds")
        return finding

    def _compare(self, s: Scenario, counts: list[float]) -> list[Path]:
        """The paths that `s` takes, once one of them is seen to do what the plain function does."""
        statement, trace = self.statement, self.trace
        if statement is None or is_unplaced(s):
            return []
        if statement.powered and not (s.budget and s.amplification_power):
            return []
        answer, trail = self._plainly(statement, s, counts)
        if trace is None:
            return []
        try:
            taken = trace.follow(trace.scope.values(s) | dict(zip(COUNTS, counts, strict=True)))
        except Stop as stop:
            self.block(str(stop))
            return []
        known = {(path.facts, _terms(path.answer)) for path, _ in trace.paths}
        same = [path for path, ran in taken if ran == trail and _agree(path.answer, answer)]
        self.visited |= {path.facts for path in same}
        if obstacle := next((path.obstacle for path, _ in taken if path.obstacle), None):
            self.block(obstacle)
        elif any((path.facts, _terms(path.answer)) not in known for path, _ in taken):
            self.block(IMPURE)
        elif not (same and trace.scope.describes(s)):
            self.block(_DIFFERS.format(s))
        else:
            return [path for path, _ in taken]
        return []

    def _plainly(self, statement: Statement, s: Scenario, counts: list[float]) -> tuple[Any, Trail]:
        """The answer on numbers. Being watched, even a function that never ends is stopped."""
        answer: Any = math.nan
        with (
            suppress(Stop, Exception, SystemExit),  # `verify` reports what it raises.
            np.errstate(all="ignore"),
            self.tracer.watching() as trail,
        ):
            answer = statement.ask(s, *counts)
        return answer, trail


def _terms(answer: Any) -> Any:
    if isinstance(answer, tuple):
        return tuple(map(_terms, answer))
    if isinstance(answer, Logarithm):
        return "log", answer.snr.term, answer.divisor
    return answer.term if isinstance(answer, Symbol) else answer


def _agree(traced: Any, plain: Any) -> bool:
    if isinstance(traced, tuple):
        is_pair = isinstance(plain, tuple) and len(traced) == len(plain)
        return is_pair and all(map(_agree, traced, plain))
    if isinstance(traced, Logarithm):
        value = np.log1p(traced.snr.value) / traced.divisor
        return isinstance(plain, float) and math.isclose(value, plain, abs_tol=1e-12)
    if isinstance(traced, Symbol):
        return isinstance(plain, int | float) and math.isclose(traced.value, plain, abs_tol=1e-12)
    return not isinstance(plain, Symbol | Logarithm) and traced == plain
