"""`prove`: try a few scenarios, then ask Z3 for any at all on which the claim fails."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from hirs_opt.core.scenario import DEFAULTS, Scenario, is_unplaced, stated
from hirs_opt.errors import InputError, SolverError, shown
from hirs_opt.solvers import smt
from hirs_opt.solvers.outcome import Clock
from hirs_opt.verification.case import Case
from hirs_opt.verification.catalogue import P4, read_claims
from hirs_opt.verification.counterexamples import simplified
from hirs_opt.verification.custom import Claim
from hirs_opt.verification.proofs.evidence import Evidence
from hirs_opt.verification.proofs.result import Proof
from hirs_opt.verification.proofs.scope import RICIANS, Scope
from hirs_opt.verification.proofs.script import Failure, Trace, comment, script
from hirs_opt.verification.proofs.statements import PAPER, Statement, statement_of
from hirs_opt.verification.proofs.terms import names_in
from hirs_opt.verification.proofs.tracer import Stop, Tracer
from hirs_opt.verification.ranges import Interval
from hirs_opt.verification.scenarios import Space
from hirs_opt.verification.search import as_setting, failure_at

_BATCH, _SAMPLES = 8, 48
"""Scenarios judged before each question to Z3, and in all."""
_DRAWS = 600
"""The most scenarios drawn to find those. Z3 finds one that meets rarer conditions."""
_TURN = 6.0
"""Seconds that the forms of a claim share at first. Z3 answers soon or takes very long, so each
form gets a turn before any gets a longer one."""
_GROWTH = 3
_GLANCE = 1.0
"""Seconds to find a scenario on one path, or in one case of failure."""

_EQUALITY = " It holds with equality in places, where verify can fail by its solver's last digits."


def prove(
    claim: str | Claim,
    *,
    ranges: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | Scenario | None = None,
    time_limit: float | None = 60,
) -> Proof:
    """Prove a claim, one of the paper's by name or a `Claim`, for all parameters; or refute it.

    "All" is every admissible value of the paper's keys that meets the claim's conditions. `ranges`
    and `fixed` narrow that, as in `find_counterexamples`. `docs/proofs.md` says what can be proven.
    """
    if not isinstance(claim, str | Claim):
        raise InputError(f"prove takes one claim, a name or a Claim, and not {shown(claim)}.")
    return _Prover(claim, fixed, ranges, Clock(time_limit)).run()


class _Prover:
    def __init__(self, claim: str | Claim, fixed: Any, ranges: Any, clock: Clock) -> None:
        (self.check,), found = read_claims(claim), statement_of(claim)
        self.statement = statement = None if isinstance(found, str) else found
        self.clock, self.evidence = clock, Evidence(self.check, statement, Tracer(clock))
        self.is_own = isinstance(claim, Claim)
        self.has_condition = isinstance(claim, Claim) and claim.condition is not None

        self.given, self.holds_rest = Space.read(fixed, ranges), isinstance(fixed, Scenario)
        self.space = _narrowed(self.given, statement)
        self.scenarios = islice(self.space.candidates(0, 0), _DRAWS)
        if isinstance(found, str):
            self.evidence.block(found)
        else:
            self.evidence.trace = self._trace(found, self.space, self.holds_rest)

    def _trace(self, statement: Statement, space: Space, holds_rest: bool) -> Trace | None:
        base = _plainest(next(space.candidates(0, 0)), space)
        tracer = self.evidence.tracer
        scope = Scope(tracer, space, base, holds_rest=holds_rest, powered=statement.powered)
        if keys := scope.uncovered or ["span without position"] * is_unplaced(base):
            self.evidence.block(f"Proofs are for the paper's problem, which {keys[0]} changes.")
            return None
        try:
            trace = Trace(statement, scope)
            return trace if trace.scripts else None  # The judge's own paths may be too many.
        except Stop as stop:
            self.evidence.block(str(stop))
            return None

    def run(self) -> Proof:
        evidence, trace = self.evidence, self.evidence.trace
        self._sample(_BATCH)
        is_vacuous = trace is not None and not self._visit(trace)
        proof = self._decide(trace) if trace and not (evidence.obstacle or is_vacuous) else None
        if not (is_vacuous or (proof and evidence.applied)):
            self._sample(_SAMPLES)

        if evidence.failure is not None:
            return self._refuted(evidence.failure)
        if evidence.errors and not evidence.applied:
            raise evidence.errors[0]
        if proof and evidence.applied and not evidence.obstacle:
            reason = self._claim_in_words() + _EQUALITY * evidence.missed_equality
            return self._result("proven", reason, proof)
        return self._result("unknown", self._doubt(is_vacuous))

    def _sample(self, most: int) -> None:
        left = _SAMPLES - self.evidence.applied - len(self.evidence.errors)
        self.evidence.sample(self.scenarios, max(min(most, left), 0))

    def _ask(self, text: str, seconds: float) -> smt.Answer:
        if not self.evidence.is_open:
            return smt.Answer("unknown", {})
        return smt.decide(text, Clock(min(seconds, self.clock.left)))

    def _follow_up(self, trace: Trace, text: str) -> str:
        """Z3's answer to a script. A solution is only a lead, which `verify` then judges."""
        status, values = self._ask(text, _GLANCE)
        if status == "sat" and (s := trace.scope.scenario(values)) is not None:
            self.evidence.examine(s, values)
        return status

    def _visit(self, trace: Trace) -> bool:
        """Try a scenario on each path that no sample took. False if the claim applies on none."""
        may_apply = False
        for path, _ in trace.paths:
            if path.facts not in self.evidence.visited:
                case = Failure("", path.facts)
                known = trace.scope.facts(names_in(path.facts), "exact")
                status = self._ask(script(known, [case]), _GLANCE).status
                if status == "unsat":
                    continue
                for text in trace.searches(case):
                    self._follow_up(trace, text)
                    if path.facts in self.evidence.visited:
                        break
                if path.obstacle and status == "sat":
                    self.evidence.block(path.obstacle)
            may_apply |= path.answer is not None or path.obstacle is not None
        return may_apply

    def _decide(self, trace: Trace) -> str | None:
        """The script that Z3 finds unsatisfiable, if there is one."""
        forms, leads, turn = list(trace.scripts), deque(trace.leads()), _TURN
        while forms and self.evidence.is_open and not self.evidence.obstacle:
            seconds = turn / len(forms)
            for text in list(forms):
                status = self._ask(text, seconds).status
                if status == "unsat":
                    return text if self._premise_holds(trace) else None
                if status == "sat":
                    forms.remove(text)
                self._sample(_BATCH)
            # While a proof is possible, the leads get one turn together, and then wait.
            theirs = Clock(turn if forms else None)
            for _ in range(len(leads)):
                if theirs.left and self._follow_up(trace, text := leads.popleft()) == "unknown":
                    leads.append(text)
            turn *= _GROWTH
        return None

    def _premise_holds(self, trace: Trace) -> bool:
        if not trace.statement.is_own:
            return True
        theorem = self._trace(PAPER["theorem1"], Space({}, {}), False)
        if theorem and self._ask(theorem.scripts[0], self.clock.left).status == "unsat":
            return True
        self.evidence.block("It rests on Theorem 1, which was not proven.")
        return False

    def _refuted(self, s: Scenario) -> Proof:
        is_fair = is_unplaced(s) or self.check.fair(s)

        def fails(other: Scenario) -> bool:
            if not self.clock.left or (is_fair and not (is_unplaced(s) or self.check.fair(other))):
                return False
            finding = self.evidence.judge(other, [1, 1])
            return finding is not None and finding.verdict == "fails"

        s = simplified(s, fails, self.space)
        with np.errstate(all="ignore"):
            finding = self.check.run(Case(s))
        if finding.verdict != "fails":
            return self._result("unknown", "It failed once, and then not on the same scenario.")
        return self._result("refuted", f"{failure_at(s)} {finding.reason}", counterexample=s)

    def _doubt(self, is_vacuous: bool) -> str:
        evidence = self.evidence
        if is_vacuous:
            return "No scenario satisfies its conditions with these keys, so it proves nothing."
        if evidence.obstacle:
            cause = evidence.obstacle
        elif not self.clock.left:
            cause = f"It was not decided within the time limit of {self.clock.limit:g} s."
        elif not evidence.applied:
            cause = "No scenario was found that satisfies its conditions, so it proves nothing."
        else:
            cause = (
                "Z3 finds values at which it is not exactly true, but none on which verify fails: "
                "they may be inadmissible, or the fault too small to see."
            )
        if not evidence.applied:
            return " ".join(filter(None, [cause, evidence.needs]))
        unjudged = [error for error in evidence.errors if isinstance(error, SolverError)]
        failed = f" A solver failed on {len(unjudged)} more: {unjudged[0]}" if unjudged else ""
        return f"{cause} Scenarios on which it held: {evidence.applied}.{failed}"

    def _claim_in_words(self) -> str:
        assert self.statement is not None
        needs = [condition.needs for condition in self.check.conditions if condition not in P4]
        if self.is_own:
            needs = ["its own condition"] * self.has_condition
            needs += ["a budget that buys an active element"] * self.statement.on_best
            needs += ["a budget and an amplification power above zero", "line of sight, as P5 does"]
        needs += list(_keys_in_words(self.given))
        if self.holds_rest:
            scope = f"For all values of {', '.join(self.given.ranges)}"
        else:
            scope = "For all admissible values of the paper's keys"
        needs += ["any other key at its default, so no direct link, cap or extension"]
        needs += ["exact arithmetic"]
        return f"{scope}: {self.statement.says}. It assumes {'; '.join(needs)}."

    def _result(self, verdict: Any, reason: str, text: str | None = None, **more: Any) -> Proof:
        trace = self.evidence.trace
        if trace is None or all(path.obstacle for path, _ in trace.paths):
            return Proof(self.check.name, verdict, reason, **more)
        header = (
            f"The claim {self.check.name}, as hirs-opt traced it from its code.",
            self._claim_in_words(),
            "This script asks for parameters at which it fails, so unsat proves it. Run: z3 FILE",
            *["It may assume less than the above, and so prove more."] * (text is not None),
        )
        text = "\n".join([*map(comment, header), "", text or trace.scripts[-1]])
        return Proof(self.check.name, verdict, reason, _script=text, **more)


def _narrowed(space: Space, statement: Statement | None) -> Space:
    """`space` with the keys that the statement fixes. A given `rician` is that of both hops."""
    given = {*space.fixed, *space.ranges}
    keys = {k: v for k, v in (statement.keys if statement else {}).items() if k not in given}
    if "rician" in {*given, *keys}:
        keys |= {key: None for key in RICIANS[1:] if key not in given}
    return Space({**keys, **space.fixed}, space.ranges)


def _plainest(s: Scenario, space: Space) -> Scenario:
    """`s` with each key that was not given at its default, if the others allow that."""
    with suppress(InputError):
        return Scenario(
            **{k: v for k, v in stated(s).items() if k in {*space.fixed, *space.ranges}}
        )
    return s


def _keys_in_words(space: Space) -> Iterator[str]:
    for key, within in space.ranges.items():
        if isinstance(within, Interval):
            yield f"{key} from {as_setting(key, within.low)} to {as_setting(key, within.high)}"
        else:
            yield f"{key} among {', '.join(map(str, within.words))}"
    is_whole = len(space.fixed) > len(DEFAULTS) // 4
    for key, value in space.fixed.items():
        if not (is_whole and value == DEFAULTS[key]):
            yield f"{key}={as_setting(key, value)}"
