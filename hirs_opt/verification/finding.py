"""A check is a list of conditions and a comparison. Running one on a case gives a finding."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from hirs_opt.core.design import GAP
from hirs_opt.core.scenario import Scenario, edits_in, is_unplaced
from hirs_opt.errors import InputError
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.legible import Message
from hirs_opt.verification.case import Case

CAPACITY = "bit/s/Hz"
YES_NO = "yes/no"


@dataclass(frozen=True)
class Finding(Summarised):
    """One claim's verdict on one scenario.

    `closed_form` is the claim's value and `reference` the solver's or simulator's, both in `unit`.
    The claim holds if they are within `tolerance`, and any design that it names is feasible.
    """

    claim: str
    verdict: Literal["holds", "fails", "not applicable"]
    reason: str
    closed_form: float | None = None
    reference: float | None = None
    tolerance: float | None = None
    unit: str = ""

    def __post_init__(self) -> None:
        for name in ("claim", "reason"):
            object.__setattr__(self, name, Message(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def error(self) -> float | None:
        """How far apart the two values are: in bit/s/Hz for capacities, and otherwise relative."""
        if self.closed_form is None or self.reference is None:
            return None
        distance = abs(self.closed_form - self.reference)
        return distance if self.unit == CAPACITY else distance / (abs(self.reference) or 1)

    def _summary(self) -> Summary:
        has_figures = self.reference is not None and self.unit != YES_NO
        table = Table(_HEADERS[2:], [_figures(self)] * has_figures, left=0)
        return Summary(f"{self.claim}: {self.verdict}", [table], [self.reason])


class Findings(Summarised, list[Finding]):
    """A list of findings that shows itself as one table, with the reason for each failure."""

    warnings: tuple[str, ...] = ()

    def _summary(self) -> Summary:
        verdicts = Counter(finding.verdict for finding in self)
        title = ", ".join(f"{verdict}: {count}" for verdict, count in sorted(verdicts.items()))
        told = [f for f in self if f.verdict == "fails" or len(self) == 1]
        notes = [f"{finding.claim}: {finding.reason}" for finding in told]
        tables = [findings_table(self)]
        return Summary(f"Findings ({title or 'none'})", tables, notes, self.warnings)


_HEADERS = ("Claim", "Verdict", "Claimed", "Reference", "Tolerance")


def findings_table(findings: Iterable[Finding]) -> Table:
    return Table(_HEADERS, [(f.claim, f.verdict, *_figures(f)) for f in findings], left=2)


def _figures(finding: Finding) -> list[str | None]:
    values = (finding.closed_form, finding.reference)
    if finding.unit == YES_NO:
        return [*("yes" if value else "no" for value in values), None]
    form = ".5e" if finding.unit == "W" else ".8g"
    forms = zip((*values, finding.tolerance), (form, form, ".2g"), strict=True)
    return [None if value is None else format(value, form) for value, form in forms]


class Comparison(NamedTuple):
    """The evidence for a finding. `closed_form` is None where the claim's advice has no value."""

    closed_form: float | None
    reference: float
    reason: str
    tolerance: float = GAP
    unit: str = CAPACITY
    feasible: bool = True

    @property
    def agrees(self) -> bool:
        if self.closed_form is None or not self.feasible:
            return False
        return abs(self.closed_form - self.reference) <= self.tolerance


class Condition(NamedTuple):
    needs: str
    """What the claim needs, as the object of "It needs"."""
    met: Callable[[Scenario], object]


class Check(NamedTuple):
    name: str
    compare: Callable[[Case], Comparison | str]
    """The evidence, or what the claim needs and the case's design lacks."""
    conditions: tuple[Condition, ...] = ()
    fair: Callable[[Scenario], bool] = lambda s: True
    """Where the source means the claim to be used, and so where a search may look."""
    any_keys: bool = False
    """Whether it can be judged on a scenario that changes the paper's problem."""

    def unmet(self, s: Scenario) -> str | None:
        if not self.any_keys and is_unplaced(s):
            raise InputError(
                f"{self.name} is about a surface at a known place, and span leaves it open. Give "
                "position, or judge the placed optimum with Claim.that."
            )
        if not self.any_keys and (keys := edits_in(s)):
            return f"the paper's problem, which {keys[0]} changes"
        return next((needs for needs, met in self.conditions if not met(s)), None)

    def run(self, case: Case) -> Finding:
        found = self.unmet(case.scenario) or self.compare(case)
        if isinstance(found, str):
            return Finding(self.name, "not applicable", f"It needs {found}.")
        return Finding(
            self.name,
            "holds" if found.agrees else "fails",
            found.reason,
            None if found.closed_form is None else float(found.closed_form),
            float(found.reference),
            float(found.tolerance),
            found.unit,
        )
