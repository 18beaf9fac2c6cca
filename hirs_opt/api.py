"""`solve`, `evaluate` and `build`: check the arguments, and pick the route."""

from typing import Any

from hirs_opt import enumeration
from hirs_opt.design import read_design, report, violations
from hirs_opt.result import Result
from hirs_opt.scenario import Scenario


def solve(scenario: Scenario, problem: str = "p2", method: str | None = None, **kw: Any) -> Result:
    return enumeration.solve(scenario, problem, kw.get("target_capacity"))


def evaluate(scenario: Scenario, n_active: int, n_passive: int, alpha: Any = None) -> Result:
    design = read_design(scenario, n_active, n_passive, alpha)
    broken = violations(scenario, design)
    return report(
        scenario,
        design,
        status="infeasible" if broken else "feasible",
        problem="p2",
        method="evaluate",
        warnings=[f"This design breaks {name!r}: {reason}." for name, reason in broken.items()],
    )
