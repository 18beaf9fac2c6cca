"""A check is a list of conditions and a comparison. Running one on a case gives a finding."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hirs_opt.core.design import GAP
from hirs_opt.core.scenario import Scenario, extensions_in
from hirs_opt.verification.case import Case

CAPACITY = "bit/s/Hz"


@dataclass(frozen=True)
class Finding:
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

    @property
    def error(self) -> float | None:
        """How far apart the two values are: in bit/s/Hz for capacities, and otherwise relative."""
        if self.closed_form is None or self.reference is None:
            return None
        distance = abs(self.closed_form - self.reference)
        return distance if self.unit == CAPACITY else distance / (abs(self.reference) or 1)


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

    def unmet(self, s: Scenario) -> str | None:
        if keys := extensions_in(s):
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
