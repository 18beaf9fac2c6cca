"""P1 without a solver: for the mean capacity, or with `outage` for its tail."""

from typing import Any

from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.search import ergodic, outage


def solve(s: Scenario, **options: Any) -> Result:
    return (outage if "outage" in options else ergodic).solve(s, **options)
