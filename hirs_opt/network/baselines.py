"""Compare a plan or a chain with the best one under a restriction."""

from dataclasses import dataclass
from typing import Any

from hirs_opt.core.design import GAP


@dataclass(frozen=True)
class Baseline:
    """The same problem under a restriction, and what the plan gains over it.

    `gain` is in the objective's unit, and is a saving for least cost. It is None unless the
    baseline is proven optimal. `status` may also be "infeasible", or "failed" with a `note`.
    """

    status: str
    objective_value: float | None = None
    bound: float | None = None
    gain: float | None = None
    note: str = ""


def compare(value: float, other: Any, *, saving: bool) -> Baseline:
    """Set an objective's `value` against `other`, the plan or chain under a restriction."""
    if other.status != "optimal":
        why = "its search was cut short" if other.gap == 0 else "it is not proven optimal"
        note = f"{why}, so no gain is claimed."
        return Baseline(other.status, other.objective_value, other.bound, note=note)
    gain = other.objective_value - value if saving else value - other.objective_value
    if abs(gain) <= GAP / 2 * min(abs(value), 1):
        gain = 0.0
    return Baseline("optimal", other.objective_value, other.bound, gain)
