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
from hirs_opt.errors import InputError, SolverError
from hirs_opt.io import units
from hirs_opt.io.progress import progress_bar
from hirs_opt.verification.case import Case
from hirs_opt.verification.catalogue import Claims, read_claims
from hirs_opt.verification.finding import Check, Finding
from hirs_opt.verification.scenarios import Space
from hirs_opt.verification.search import Search, Searches, Trial

__all__ = ["Search", "find_counterexamples"]  # Pickles of the first release name Search here.

_STARTS = 20
"""The most failures to reduce. Each ends where no one key can be reset, but not all as short."""
_DIGITS = 12
"""The most digits tried in rounding. A failure in a thin band needs many."""


@dataclass
class _Tally:
    check: Check
    threshold: float
    trials: list[Trial] = field(default_factory=list)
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
                self.trials.append(Trial(changed_keys(s), finding.verdict, finding.error))
                if finding.verdict == "fails":
                    self.failures.append((s, finding))
                return
        self.out_of_reach = not self.trials

    def fails(self, s: Scenario) -> bool:
        finding = self.judge(s)
        return finding is not None and finding.verdict == "fails"

    def summary(self, space: Space) -> Search:
        ranked = sorted(self.failures, key=lambda failure: -(failure[1].error or 0))
        fails, simplest = cache(self.fails), None
        for done, (s, _) in enumerate(ranked[:: max(len(ranked) // _STARTS, 1)][:_STARTS], 1):
            reduced = simplified(s, fails, space)
            simplest = min(simplest or reduced, reduced, key=lambda s: len(_free(s, space)))
            if len(_free(simplest, space)) <= (1 if done < 4 else 2):
                break
        return Search(
            claim=self.check.name,
            tested=len(self.trials),
            failed=len(ranked),
            worst=ranked[0][1] if ranked else None,
            counterexample=simplest,
            finding=None if simplest is None else self.judge(simplest),
            unjudged=tuple(self.unjudged),
            warnings=space.idle(Scenario(**self.trials[0].keys)) if self.trials else (),
            _trials=tuple(self.trials),
            _ranged=tuple(space.ranges),
        )


def find_counterexamples(
    count: int,
    *,
    claims: Claims = None,
    seed: int = 0,
    fixed: Mapping[str, Any] | Scenario | None = None,
    ranges: Mapping[str, Any] | None = None,
    threshold: float = THRESHOLD,
) -> list[Search]:
    """Judge each claim on `count` random scenarios that meet its conditions.

    `ranges` gives keys their two ends, as in `{"budget": (10, 500)}`, and `fixed` holds keys at
    given values. The other keys vary widely, unless `fixed` is a whole scenario, which holds them
    all. A counterexample keeps to both. The other arguments are those of `verify`.
    """
    count, seed = units.count("count", count, low=1, high=1e7), read_seed(seed)
    tallies = [_Tally(check, units.real("threshold", threshold)) for check in read_claims(claims)]
    space = Space.read(fixed, ranges)

    with progress_bar("Searching", count) as advance:
        for index in range(count):
            # Claims share candidates, so those with the same conditions share a solve.
            (candidates,) = tee(space.candidates(seed, index), 1)
            for tally in tallies:
                if not tally.out_of_reach:
                    tally.try_first(copy(candidates))
            advance(1)
    searches = Searches()
    with progress_bar("Simplifying", len(tallies)) as advance:
        for tally in tallies:
            searches.append(tally.summary(space))
            advance(1)
    return searches


def simplified(s: Scenario, fails: Callable[[Scenario], bool], space: Space) -> Scenario:
    """Reset keys to their defaults, then round the rest, for as long as the claim still fails."""

    def attempt(changes: Mapping[str, Any]) -> bool:
        nonlocal s
        with suppress(InputError, SolverError):  # Either way, the simpler case is not taken.
            simpler = s.replace(**changes)
            if simpler != s and space.admits(vars(simpler)) and fails(simpler):
                s = simpler
                return True
        return False

    def reset(keys: list[str]) -> bool:
        """Reset all of `keys` at once if that works, and otherwise each half."""
        if attempt({key: DEFAULTS[key] for key in keys}):
            return True
        half = len(keys) // 2
        return half > 0 and reset(keys[:half]) | reset(keys[half:])

    while reset([key for key in _free(s, space) if space.admits({key: DEFAULTS[key]})]):
        pass
    for key in _free(s, space):
        if type(value := getattr(s, key)) is float:
            any(attempt({key: float(f"{value:.{digits}g}")}) for digits in range(1, _DIGITS))
        elif isinstance(value, units.Power) and value > 0:
            levels = (f"{units.dbm(value):.{places}f} dBm" for places in range(_DIGITS))
            any(attempt({key: level}) for level in levels)
    return s


def _free(s: Scenario, space: Space) -> list[str]:
    return [key for key in changed_keys(s) if key not in space.fixed]
