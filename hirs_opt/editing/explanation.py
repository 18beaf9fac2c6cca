"""Why an answer is what it is: the records that `Model.explain` returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar

from hirs_opt.errors import unknown
from hirs_opt.io.text import table


class _Answer(Protocol):
    @property
    def status(self) -> str: ...


R = TypeVar("R", bound=_Answer)


@dataclass(frozen=True, kw_only=True)
class ConstraintReport:
    """One constraint at the optimum. A constraint with many rows shows its tightest."""

    name: str
    value: float
    limit: float
    slack: float
    binds: bool
    price: float | None = None
    """How much the objective improves for each `price_unit` that the limit is relaxed."""
    price_unit: str = ""
    price_method: Literal["dual", "re-solve"] | None = None


@dataclass(frozen=True)
class Explanation(Generic[R]):
    """A result and its constraints. Index it by a constraint's name, or print it."""

    result: R
    constraints: tuple[ConstraintReport, ...]
    capacity_cost: float | None = None
    """The bit/s/Hz lost to the added constraints, where adding them was the only edit."""

    def __getitem__(self, name: str) -> ConstraintReport:
        for report in self.constraints:
            if report.name == name:
                return report
        raise unknown("constraint", name, (report.name for report in self.constraints))

    def __iter__(self) -> Iterator[ConstraintReport]:
        return iter(self.constraints)

    def __str__(self) -> str:
        rows = [
            (c.name, *map(_figure, (c.value, c.limit, c.slack)), *_verdict(c))
            for c in self.constraints
        ]
        lines = [table(("constraint", "value", "limit", "slack", "binds", "price"), rows)]
        methods = {report.price_method for report in self.constraints}
        if "dual" in methods:
            lines.append("Prices are dual values: the gain from relaxing each limit a little.")
        if "re-solve" in methods:
            lines.append("Prices are found by solving again with each limit relaxed; not duals.")
        if self.capacity_cost is not None:
            lines.append(f"The added constraints cost {self.capacity_cost:.6f} bit/s/Hz.")
        return "\n".join(lines)

    __repr__ = __str__


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.6g}"


def _verdict(c: ConstraintReport) -> tuple[Any, ...]:
    price = "-" if c.price is None else f"{c.price:.4g} {c.price_unit}" if c.price else "0"
    return "yes" if c.binds else "no", price
