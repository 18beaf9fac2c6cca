"""`plan` and `build`: choose a method, and compare its plan with simpler ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown, unknown
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats
from hirs_opt.network.driver import SECONDS_ASIDE, Task
from hirs_opt.network.network import Network
from hirs_opt.plans import objectives
from hirs_opt.plans.check import Layout
from hirs_opt.plans.live import live_line
from hirs_opt.plans.report import certify, no_plan
from hirs_opt.plans.result import Plan
from hirs_opt.solvers.outcome import Clock, Outcome

if TYPE_CHECKING:
    from hirs_opt.plans.models.model import NetworkModel

METHODS = ("columns", "milp", "minlp")

_BASELINE_STALL = 0.4
"""A baseline's stall limit, as a share of the plan's. It is a comparison, so it gives up sooner."""
_BASELINE_TIME = 0.03
"""The share of the time limit that a baseline gets even where the plan has used it all."""


def plan(
    network: Network,
    *,
    method: str | None = None,
    time_limit: float | None = 300,
    gap: float | None = None,
    baselines: bool = True,
    progress: bool = True,
) -> Plan:
    """The best sites, elements and assignment for `network`, with a bound on any other plan.

    `method` is "columns", "milp" or "minlp". By default it is the MILP wherever that is exact, and
    otherwise "columns". Its two `baselines` share what the plan leaves of `time_limit` seconds.
    The search stops once the bound is within `gap`, which is relative, and in bit/s/Hz for max-min.
    Without a gap it stops when progress stalls. On Ctrl-C, the `plan` attribute of the
    `KeyboardInterrupt` is the best plan so far, or None.
    """
    clock = Clock(time_limit)
    gap = None if gap is None else units.real("gap", gap)
    may_stall = method not in ("milp", "minlp")
    task = PlanTask(network, _choose(network, method), gap, may_stall, progress)
    return task.run(clock, baselines=baselines)


def build(
    network: Network, method: str | None = None, target_capacity: float | None = None
) -> "NetworkModel":
    """The editable Pyomo model of `network`: the set cover where it is exact, or the MINLP.

    The model of "columns" takes only rows on the sites' opening and cost, but at any size.
    """
    chosen = _choose(network, method)
    if target_capacity is not None:
        network = network.replace(target_capacity=target_capacity)
    if network.serves_all and network.unreachable():
        raise no_plan(network)
    from hirs_opt.plans.models import cover, minlp, priced

    if chosen == "milp":
        return cover.CoverModel(network)
    if method == "columns" or (method is None and len(network.pairs) > minlp.MAX_PAIRS):
        return priced.ColumnsModel(network)
    return minlp.Minlp(network, delegates=method is None)


def _choose(network: Network, method: str | None) -> str:
    if not isinstance(network, Network):
        raise InputError(f"Expected a Network, not {shown(network)}. Use Network.load(path).")
    if method is not None and method not in METHODS:
        raise unknown("method", method, METHODS)
    objectives.named(network.objective).check(network)
    obstacle = _obstacle(network)
    if method == "milp" and obstacle:
        raise InputError(
            f"The set-cover MILP is not exact with {obstacle}. Use the method columns or minlp."
        )
    return method or ("columns" if obstacle else "milp")


def _obstacle(network: Network) -> str | None:
    """What keeps the set cover from being exact for `network`, if anything."""
    if obstacle := objectives.named(network.objective).set_cover_obstacle:
        return obstacle
    pool = network.total_amplification_power
    if pool is not None and pool < sum(s.amplification_power for s in network.pairs.scenarios):
        return "a pool (total_amplification_power)"
    alone = (
        "users served by a direct link (serve_direct)" if network.pairs.direct_snr.any() else None
    )
    return network.pairs.choices.disorder() or alone


@dataclass
class PlanTask(Task[Plan]):
    noun = "plan"

    network: Network
    method: str
    gap: float | None
    may_stall: bool
    """False where a solver is asked for by name. It then takes all of its time, and needs some."""
    progress: bool
    label: str = "Planning"
    stall_factor: float = 1.0
    allowance: Floats | None = None
    """The most that each site may cost. A negative one keeps the site closed."""
    least_seconds: float = 0.0
    """What the last search took for its first plan and its check, which no time limit cuts."""

    @property
    def saving(self) -> bool:
        return not objectives.named(self.network.objective).maximised

    def search(self, clock: Clock) -> tuple[Plan | None, bool]:
        if self.network.serves_all and self.network.unreachable():
            return None, False
        if clock.limit < self.least_seconds or not (self.may_stall or clock.limit):
            return None, True
        result, outcome = (self._by_minlp if self.method == "minlp" else self._by_columns)(clock)
        if result is None and outcome.stop not in ("infeasible", "time_limit"):
            raise SolverError(
                f"The {self.method} route stopped with neither a plan nor a proof of none."
            )
        return result, outcome.timed_out

    def _by_minlp(self, clock: Clock) -> tuple[Plan | None, Outcome]:
        from hirs_opt.plans.models import minlp

        with self.on_interrupt(lambda: None):
            layout, outcome = minlp.solve(self.network, clock, self.gap)
        return self._certified(layout, outcome, clock), outcome

    def _by_columns(self, clock: Clock) -> tuple[Plan | None, Outcome]:
        """The method "milp" is this search too, on a network where its set cover is exact."""
        from hirs_opt.plans.search import loop

        network, stall_limit = self.network, math.inf
        if self.may_stall:
            stall_limit = self.stall_factor * loop.stall_limit(network, exact=self.method == "milp")
        with live_line(self.label, network.objective, show=self.progress) as watch:
            incumbent = loop.new_incumbent(
                objectives.named(network.objective),
                network,
                clock,
                allowance=self.allowance,
                gap=self.gap,
                stall_limit=stall_limit,
                watch=watch,
            )
            with self.on_interrupt(
                lambda: self._certified(incumbent.layout(), incumbent.outcome(), clock)
            ):
                objectives.named(network.objective).search(incumbent, ())
        outcome, checking = incumbent.outcome(), Clock()
        result = self._certified(incumbent.layout(), outcome, clock)
        if math.isfinite(incumbent.first_seconds):
            self.least_seconds = incumbent.first_seconds + checking.elapsed
        return result, outcome

    def _certified(self, layout: Layout | None, outcome: Outcome, clock: Clock) -> Plan | None:
        if layout is None:
            return None
        return certify(self.network, layout, outcome, method=self.method, seconds=clock.elapsed)

    def why_none(self, clock: Clock) -> InfeasibleError:
        """Where a target is out of reach, find how far the budget does go."""
        network = self.network
        if not network.needs_target:
            return no_plan(network)
        fairest = replace(self, network=network.replace(objective="max-min"), gap=None)
        try:
            best = fairest.solve(Clock(min(clock.left, SECONDS_ASIDE)))
        except SolverError:  # The proof stands without this advice.
            return no_plan(network)
        if best is None:
            return no_plan(fairest.network)
        return no_plan(network, best.objective_value if best.status == "optimal" else None)

    def restrictions(self, answer: Plan, clock: Clock) -> Iterator[tuple[str, Self, Clock]]:
        network, least = self.network, _BASELINE_TIME * clock.limit
        task = replace(
            self,
            method=_choose(network, None),
            may_stall=self.may_stall or self.method == "minlp",
            label="Baselines",
            stall_factor=_BASELINE_STALL,
        )
        single = replace(task, network=network.replace(max_sites=1))
        yield "single_site", single, Clock(max(clock.left / 2, least))
        built = answer._layout().built & ~network.pairs.existing
        if built.any():
            allowance = np.where(built, network.budget / built.sum(), -1.0)
            yield "equal_split", replace(task, allowance=allowance), Clock(max(clock.left, least))
