"""How a claim fared in a search, and where it held."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core.columns import decibel_unit, key_columns
from hirs_opt.core.scenario import DEFAULTS, KEYS, Scenario, changed_keys
from hirs_opt.errors import InputError, shown
from hirs_opt.io import files
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.verification.finding import CAPACITY, YES_NO, Finding

_BANDS = 4


class Trial(NamedTuple):
    """A scenario that was judged, by the keys that differ from their defaults."""

    keys: dict[str, Any]
    verdict: str
    error: float | None

    def value(self, key: str) -> Any:
        return self.keys.get(key, DEFAULTS[key])


class Band(NamedTuple):
    """A part of one key's range, and how many of the scenarios in it the claim held on."""

    key: str
    low: Any
    high: Any
    tested: int
    held: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Search(Summarised):
    """How one claim fared.

    `worst` is the failure of greatest error, and `finding` the verdict on `counterexample`.
    A scenario that defeated a solver is in `unjudged`, with the error. `warnings` names each
    fixed or ranged key that another overrides.
    """

    claim: str
    tested: int
    failed: int
    worst: Finding | None
    counterexample: Scenario | None
    finding: Finding | None
    unjudged: tuple[tuple[Scenario, str], ...] = ()
    warnings: tuple[str, ...] = ()
    _trials: tuple[Trial, ...] = ()
    _ranged: tuple[str, ...] = ()

    @cached_property
    def table(self) -> Any:
        """A DataFrame of the scenarios tested: keys as in a sweep, `verdict` and `error`."""
        import pandas as pd

        used = {key for trial in self._trials for key in trial.keys}
        columns, units = {}, {}
        for key in dict.fromkeys([*self._ranged, *(key for key in KEYS if key in used)]):
            cells = [trial.value(key) for trial in self._trials]
            is_text = any(isinstance(cell, str) for cell in cells)
            values = np.array(cells, dtype=object if is_text else float)
            for name, column, unit in key_columns(key, KEYS[key], values):
                columns[name], units[name] = column, unit
        columns["verdict"] = np.array([trial.verdict for trial in self._trials], dtype=object)
        columns["error"] = np.array([trial.error for trial in self._trials], dtype=float)
        table = pd.DataFrame(columns)
        table.attrs = {"over": list(self._ranged), "units": {k: u for k, u in units.items() if u}}
        return table

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the counterexample as a scenario file of the keys that differ from the defaults."""
        if self.counterexample is None:
            raise InputError(f"Claim {shown(self.claim)} has no counterexample to save.")
        save_counterexample(self.claim, self.counterexample, path, overwrite=overwrite)

    def _summary(self) -> Summary:
        title = f"{self.claim}: holds on {self.tested - self.failed} of {self.tested} scenarios"
        return Summary(title, [bands_table(self)], remarks(self), _doubts([self]))


class Searches(Summarised, list[Search]):
    """A list of searches that shows itself as one table, with each counterexample."""

    def _summary(self) -> Summary:
        if len(self) == 1:
            return self[0]._summary()
        notes = [f"{found.claim}: {said[0]}" for found in self if (said := remarks(found))]
        return Summary(f"Searches of {len(self)} claims", [tally(self)], notes, _doubts(self))


def save_counterexample(claim: str, s: Scenario, path: files.FilePath, *, overwrite: bool) -> None:
    heading = f"# A counterexample to {shown(claim)}. Omitted keys take their defaults.\n"
    files.write_text(path, heading + files.to_toml(_written_keys(s)), overwrite=overwrite)


def _written_keys(s: Scenario) -> dict[str, Any]:
    """The keys that differ from their defaults, as a file would give them."""
    return {key: value for key, value in s.to_dict().items() if key in changed_keys(s)}


def bands(search: Search) -> Iterator[Band]:
    """Each key that has a range, cut into parts that hold about equally many scenarios."""
    for key in search._ranged:
        ranked = sorted(
            ((trial.value(key), trial.verdict == "holds") for trial in search._trials),
            key=lambda pair: (pair[0] is None, isinstance(pair[0], str), pair[0] or 0),
        )
        levels = [(value, [held for _, held in run]) for value, run in groupby(ranked, _first)]
        apart = len(levels) <= 2 * _BANDS or isinstance(levels[0][0], str)
        parts: dict[int, list[tuple[Any, list[bool]]]] = {}
        done = 0
        for level in levels:  # Equal values share a part.
            parts.setdefault(done if apart else _BANDS * done // len(ranked), []).append(level)
            done += len(level[1])
        for part in parts.values():
            verdicts = [held for _, run in part for held in run]
            yield Band(key, part[0][0], part[-1][0], len(verdicts), sum(verdicts))


def as_setting(key: str, value: object) -> str:
    """A value as `--set` takes it. A ratio is in decibels where that is the shorter way."""
    if type(value) is not float:
        return "none" if value is None else str(value)
    ways = [f"{value:.12g}"]
    if (unit := decibel_unit(KEYS[key])) and 0 < value < math.inf:
        ways.append(f"{10 * math.log10(value):.12g} {unit}")
    return min(ways, key=len)


def _end(key: str, value: object) -> str:
    """The end of a band. A ratio is in decibels, as `plot_search` draws it."""
    if type(value) is float and (unit := decibel_unit(KEYS[key])):
        return f"{10 * math.log10(value) if value else -math.inf:.4g} {unit}"
    return as_setting(key, value)


def _first(pair: tuple[Any, bool]) -> Any:
    return pair[0]


def bands_table(search: Search) -> Table:
    rows = [
        (key, _end(key, low), _end(key, high), tested, f"{held / tested:.1%}")
        for key, low, high, tested, held in bands(search)
    ]
    return Table(("Key", "From", "To", "Tested", "Holds"), rows, left=1, limit=None)


def _other_keys(found: Search) -> list[str]:
    """A reminder that the ranges are not all that varied, where that is so."""
    if not found._ranged:
        return []
    first, last = found._trials[0].keys.items(), found._trials[-1].keys.items()
    if {key for key, _ in first ^ last} - set(found._ranged):
        return ["Keys with no range varied too. Hold them with fixed=scenario or --fix-rest."]
    return []


def tally(searches: Iterable[Search]) -> Table:
    rows = [
        (f.claim, f.tested, f.failed, f"{f.failed / f.tested:.1%}" if f.tested else None, _worst(f))
        for f in searches
    ]
    return Table(("Claim", "Tested", "Failed", "Share", "Worst error"), rows, left=1)


def _worst(found: Search) -> str | None:
    if found.worst is None or found.worst.error is None or found.worst.unit == YES_NO:
        return None
    error, unit = found.worst.error, found.worst.unit
    return f"{error:.3g} {unit}" if unit == CAPACITY else f"{100 * error:.1f} %"


def remarks(found: Search) -> list[str]:
    """The counterexample in words, or that there was nothing to judge."""
    if found.counterexample is None or found.finding is None:
        return [] if found.tested else ["No scenario drawn was fit to judge it."]
    return [failure_at(found.counterexample), found.finding.reason, *_other_keys(found)]


def failure_at(s: Scenario) -> str:
    keys = ", ".join(f"{key}={as_setting(key, value)}" for key, value in _written_keys(s).items())
    return f"Fails at {keys or 'the defaults'}."


def _doubts(searches: Sequence[Search]) -> list[str]:
    return [*dict.fromkeys(text for found in searches for text in found.warnings)] + [
        f"{found.claim}: scenarios without a verdict: {len(found.unjudged)}. {found.unjudged[0][1]}"
        for found in searches
        if found.unjudged
    ]
