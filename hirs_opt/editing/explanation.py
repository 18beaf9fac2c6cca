"""Why an answer is what it is: the records that `Model.explain` returns."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Generic, Literal, Protocol, TypeVar

from hirs_opt.errors import unknown
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.legible import Message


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", Message(self.name))


@dataclass(frozen=True)
class Gauge:
    """A constraint's reading at the optimum, and a way to relax it by some steps.

    A step is `step` of `unit`. Without one, the reading stands as it is.
    """

    reading: ConstraintReport
    relaxed: Callable[[int], AbstractContextManager[Any]] = nullcontext
    step: float = 0.0
    unit: str = ""

    def priced(self, gain: Callable[[], float | None], goal_unit: str) -> ConstraintReport:
        """Counts move in jumps, so a tight limit whose step gains nothing gets longer ones."""
        tight = self.reading.binds or (self.unit != "dB" and self.reading.slack < self.step)
        gained = None
        for steps in ((1, 4, 16) if tight else (1,)) if self.step else ():
            with self.relaxed(steps):
                gained = gain()
            if gained != 0:
                break
        if gained is None:
            return self.reading
        return replace(
            self.reading,
            binds=self.reading.binds or gained > 0,
            price=gained / (steps * self.step),
            price_unit=f"{goal_unit} per {self.unit}",
            price_method="re-solve",
        )


@dataclass(frozen=True, repr=False)
class Explanation(Summarised, Generic[R]):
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

    def _summary(self) -> Summary:
        rows = [
            (c.name, c.value, c.limit, c.slack, "yes" if c.binds else "no", _price(c))
            for c in self.constraints
        ]
        notes = [_METHODS[m] for m in _METHODS if any(c.price_method == m for c in self)]
        if self.capacity_cost is not None:
            notes.append(f"The added constraints cost {self.capacity_cost:.6f} bit/s/Hz.")
        headers = "constraint", "value", "limit", "slack", "binds", "price"
        return Summary("", [Table(headers, rows, limit=None)], notes)


_METHODS = {
    "dual": "Prices are dual values: the gain from relaxing each limit a little.",
    "re-solve": "Prices are found by solving again with each limit relaxed; not duals.",
}


def _price(c: ConstraintReport) -> str:
    return "-" if c.price is None else f"{c.price:.4g} {c.price_unit}" if c.price else "0"
