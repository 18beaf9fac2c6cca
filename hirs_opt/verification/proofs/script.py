"""A claim as SMT-LIB scripts. What Z3 decides is, byte for byte, what is exported."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial
from itertools import zip_longest
from typing import NamedTuple

from hirs_opt.io.text import inert
from hirs_opt.legible import SPELL
from hirs_opt.verification.proofs.judge import RIVALS, Judge, Margin
from hirs_opt.verification.proofs.scope import (
    COUNTS,
    MEANINGS,
    Detail,
    Scope,
    SymbolicScenario,
    rounded,
)
from hirs_opt.verification.proofs.statements import Statement
from hirs_opt.verification.proofs.terms import names_in, rational
from hirs_opt.verification.proofs.tracer import Path, Trail

_MEANINGS = MEANINGS | RIVALS
_WIDEST = 200
"""A tolerance of more bit/s/Hz than this is proven as this, so that 2^t stays a float."""
_SMALL = 10
"""How many whole values of a floor a search for scenarios tries."""
_CLEARLY = 2e-6
"""The bit/s/Hz by which a lead must miss the tolerance, for a solver to see that it does."""


class Failure(NamedTuple):
    """One way in which a claim could be false."""

    fault: str
    facts: tuple[str, ...]


class Trace:
    """Every path of a statement's own code, and the scripts that ask whether one of them fails."""

    def __init__(self, statement: Statement, scope: Scope) -> None:
        self.statement, self.scope, self.tracer = statement, scope, scope.tracer
        self.paths = self.follow(None)
        self._failures: dict[Margin, list[Failure]] = {}

    def follow(self, point: dict[str, float] | None) -> list[tuple[Path, Trail]]:
        """The paths, or those that `point` takes: one, unless rounding decides a comparison."""
        trails = []

        def ask() -> object:
            counts = [self.scope.read(name) for name in COUNTS]
            with self.tracer.watching() as trail:
                trails.append(trail)
                return self.statement.ask(SymbolicScenario(self.scope), *counts)

        self.tracer.point = point
        try:
            return list(zip(self.tracer.explore(ask), trails, strict=True))
        finally:
            self.tracer.point = None

    def failures(self, margin: Margin) -> list[Failure]:
        if margin not in self._failures:
            self._failures[margin] = list(self._judged(margin))
        return self._failures[margin]

    def _judged(self, margin: Margin) -> Iterator[Failure]:
        by_theorem1 = self.statement.is_own and margin != Margin()

        def judge(answer: object) -> str | None:
            return self.statement.judge(Judge(self.scope, margin, by_theorem1), answer)

        for path, _ in self.paths:
            if path.obstacle:
                yield Failure(path.obstacle, path.facts)
            elif path.answer is not None:
                for end in self.tracer.explore(partial(judge, path.answer), path.facts):
                    if fault := end.obstacle or end.answer:
                        yield Failure(fault, end.facts)

    @cached_property
    def scripts(self) -> list[str]:
        """Forms of the claim, each of which implies it: the plainest first, and itself last."""
        short, full = (_factor(self.statement.tolerance, digits) for digits in (3, 12))
        forms: list[tuple[Margin, Detail]] = [
            (Margin(), "none"),
            (Margin(short), "none"),
            (Margin(), "rough"),
            (Margin(short), "rough"),
            (Margin(short, on_snr=False), "rough"),
            (Margin(), "exact"),
            (Margin(full, on_snr=False), "exact"),
        ]
        found = []
        for margin, detail in forms:
            failures = self.failures(margin)
            found.append(script(self.scope.facts(_used(failures), detail), failures))
        return [*(text for text in dict.fromkeys(found) if text != found[-1]), found[-1]]

    def leads(self) -> list[str]:
        """Scripts whose solutions are scenarios on which the claim should fail; ordinary first."""
        factor = _factor(1.001 * self.statement.tolerance + _CLEARLY, 4)
        searches = map(self.searches, self.failures(Margin(factor, on_snr=False)))
        return [text for texts in zip_longest(*searches) for text in texts if text]

    def searches(self, case: Failure) -> list[str]:
        """The same for one case. A floor is real to Z3, so small whole ones come first."""
        used = names_in(case.facts)
        places = list(self.scope.whereabouts(used))
        whole = [
            f"(or {' '.join(f'(= {name} {n})' for n in range(_SMALL))})"
            for name in sorted(used)
            if name.startswith("floor")
        ]
        return list(dict.fromkeys(script(facts, [case]) for facts in (places[0] + whole, *places)))


def _used(failures: Sequence[Failure]) -> set[str]:
    return names_in(fact for failure in failures for fact in failure.facts)


def _factor(bits: float, digits: int) -> Fraction:
    """2^bits, or a little less: a smaller tolerance proves the larger."""
    bits = min(bits, _WIDEST)
    if bits == int(bits):
        return Fraction(2 ** int(bits))
    excess = math.expm1(bits * math.log(2)) * (1 - 1e-13)
    return 1 + rational(rounded(excess, digits, up=False))


def script(known: Sequence[str], failures: Sequence[Failure]) -> str:
    """Satisfiable exactly if, given the facts that are `known`, one of the failures can happen."""
    lines = ["(set-logic QF_NRA)"]
    for name in sorted(names_in(known) | _used(failures)):
        meaning = f" ; {_MEANINGS[name]}" if name in _MEANINGS else ""
        lines.append(f"(declare-const {name} Real){meaning}")
    lines += ["", "; The parameters.", *(f"(assert {fact})" for fact in known)]
    lines += ["", "; The claim fails in one of these cases.", "(assert (or false"]
    for number, (fault, facts) in enumerate(failures, 1):
        lines += [comment(f"Case {number}: {fault}", "  "), "  (and true"]
        lines += [*(f"    {fact}" for fact in facts), "  )"]
    return "\n".join([*lines, "))", "(check-sat)", ""])


def comment(text: str, indent: str = "") -> str:
    """`text` as comment lines in ASCII, whatever a user put in it."""
    lines = textwrap.wrap(inert(text).encode("ascii", SPELL).decode(), 96)
    return "\n".join(f"{indent}; {line}" for line in lines)
