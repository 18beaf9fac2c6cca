"""Search random scenarios for a claim's failures, and reduce one to a simple counterexample."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import cache
from itertools import tee
from typing import Any

from hirs_opt.channel.simulation import THRESHOLD, read_seed
from hirs_opt.core.scenario import DEFAULTS, Scenario, changed_keys
from hirs_opt.errors import InputError, SolverError, shown
from hirs_opt.io import files, units
from hirs_opt.io.progress import progress_bar
from hirs_opt.verification import scenarios
from hirs_opt.verification.case import Case
from hirs_opt.verification.catalogue import Claims, read_claims
from hirs_opt.verification.finding import Check, Finding

_STARTS = 20
"""The most failures to reduce. Each ends where no one key can be reset, but not all as short."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """How one claim fared.

    `worst` is the failure of greatest error, and `finding` the verdict on `counterexample`.
    A scenario that defeated a solver is in `unjudged`, with the error.
    """

    claim: str
    tested: int
    failed: int
    worst: Finding | None = field(repr=False)
    counterexample: Scenario | None
    finding: Finding | None = field(repr=False)
    unjudged: tuple[tuple[Scenario, str], ...] = ()

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the counterexample as a scenario file of the keys that differ from the defaults."""
        if self.counterexample is None:
            raise InputError(f"Claim {shown(self.claim)} has no counterexample to save.")
        heading = f"# A counterexample to {shown(self.claim)}. Omitted keys take their defaults.\n"
        keys = files.to_toml(written_keys(self.counterexample))
        files.write_text(path, heading + keys, overwrite=overwrite)


def written_keys(s: Scenario) -> dict[str, Any]:
    """The keys that differ from their defaults, as a file would give them."""
    return {key: value for key, value in s.to_dict().items() if key in changed_keys(s)}


@dataclass
class _Tally:
    check: Check
    threshold: float
    tested: int = 0
    out_of_reach: bool = False
    failures: list[tuple[Scenario, Finding]] = field(default_factory=list)
    unjudged: list[tuple[Scenario, str]] = field(default_factory=list)

    def judge(self, s: Scenario) -> Finding | None:
        """The finding, at `verify`'s default seed so that a saved case repeats; None if unfit."""
        if self.check.unmet(s) or not self.check.fair(s):
            return None
        finding = self.check.run(Case(s, threshold=self.threshold))
        return None if finding.verdict == "not applicable" else finding

    def try_first(self, candidates: Iterator[Scenario]) -> None:
        for s in candidates:
            try:
                finding = self.judge(s)
            except SolverError as error:
                self.unjudged.append((s, str(error)))
                return
            if finding is not None:
                self.tested += 1
                if finding.verdict == "fails":
                    self.failures.append((s, finding))
                return
        self.out_of_reach = not self.tested

    def fails(self, s: Scenario) -> bool:
        finding = self.judge(s)
        return finding is not None and finding.verdict == "fails"

    def summary(self, fixed: Mapping[str, Any]) -> Search:
        ranked = sorted(self.failures, key=lambda failure: -(failure[1].error or 0))
        fails, simplest = cache(self.fails), None
        for done, (s, _) in enumerate(ranked[:: max(len(ranked) // _STARTS, 1)][:_STARTS], 1):
            reduced = _reduce(s, fails, fixed)
            simplest = min(simplest or reduced, reduced, key=lambda s: len(_free(s, fixed)))
            if len(_free(simplest, fixed)) <= (1 if done < 4 else 2):
                break
        return Search(
            claim=self.check.name,
            tested=self.tested,
            failed=len(ranked),
            worst=ranked[0][1] if ranked else None,
            counterexample=simplest,
            finding=None if simplest is None else self.judge(simplest),
            unjudged=tuple(self.unjudged),
        )


def find_counterexamples(
    count: int,
    *,
    claims: Claims = None,
    seed: int = 0,
    fixed: Mapping[str, Any] | None = None,
    threshold: float = THRESHOLD,
) -> list[Search]:
    """Judge each claim on `count` random scenarios that meet its conditions.

    `fixed` holds scenario keys at given values. The other arguments are those of `verify`.
    """
    count, seed = units.count("count", count, low=1, high=1e7), read_seed(seed)
    tallies = [_Tally(check, units.real("threshold", threshold)) for check in read_claims(claims)]
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed is {shown(fixed)}. Give keys and values: {{"rician": "los"}}.')
    fixed = fixed or {}
    Scenario(**fixed)

    with progress_bar("Searching", count) as advance:
        for index in range(count):
            # Claims share candidates, so those with the same conditions share a solve.
            (candidates,) = tee(scenarios.candidates(seed, index, fixed), 1)
            for tally in tallies:
                if not tally.out_of_reach:
                    tally.try_first(copy(candidates))
            advance(1)
    searches = []
    with progress_bar("Simplifying", len(tallies)) as advance:
        for tally in tallies:
            searches.append(tally.summary(fixed))
            advance(1)
    return searches


def _reduce(s: Scenario, fails: Callable[[Scenario], bool], fixed: Mapping[str, Any]) -> Scenario:
    """Reset keys to their defaults, then round the rest, for as long as the claim still fails."""

    def attempt(changes: Mapping[str, Any]) -> bool:
        nonlocal s
        with suppress(InputError, SolverError):  # Either way, the simpler case is not taken.
            simpler = s.replace(**changes)
            if simpler != s and fails(simpler):
                s = simpler
                return True
        return False

    def reset(keys: list[str]) -> bool:
        """Reset all of `keys` at once if that works, and otherwise each half."""
        if attempt({key: DEFAULTS[key] for key in keys}):
            return True
        half = len(keys) // 2
        return half > 0 and reset(keys[:half]) | reset(keys[half:])

    while reset(_free(s, fixed)):
        pass
    for key in _free(s, fixed):
        if type(value := getattr(s, key)) is float:
            any(attempt({key: float(f"{value:.{digits}g}")}) for digits in (1, 2))
    return s


def _free(s: Scenario, fixed: Mapping[str, Any]) -> list[str]:
    return [key for key in changed_keys(s) if key not in fixed]
