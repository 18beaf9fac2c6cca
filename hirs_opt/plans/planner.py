"""`plan` and `build`: choose a route, and compare its plan with simpler ones."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown, unknown
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats
from hirs_opt.network.baselines import Baseline, compare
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

_SECONDS_TO_EXPLAIN = 10.0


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
    route = _Route(_choose(network, method), gap, method not in ("milp", "minlp"), progress)
    result = route.solve(network, clock)
    if result is None:
        raise _explained(network, route, clock)
    try:
        return replace(result, baselines=_baselines(result, route, clock) if baselines else {})
    except KeyboardInterrupt as stop:
        vars(stop)["plan"] = result
        raise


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
    obstacle = _obstacle(network)
    if method == "milp" and obstacle:
        raise InputError(
            f"The set-cover MILP is not exact with {obstacle}. Use the method columns or minlp."
        )
    return method or ("columns" if obstacle else "milp")


def _obstacle(network: Network) -> str | None:
    """What keeps the set cover from being exact for `network`, if anything."""
    if network.objective == "sum":
        return "a weighted sum of capacities"
    pool = network.total_amplification_power
    if pool is not None and pool < sum(s.amplification_power for s in network.pairs.scenarios):
        return "a pool (total_amplification_power)"
    alone = (
        "users served by a direct link (serve_direct)" if network.pairs.direct_snr.any() else None
    )
    return network.pairs.disorder() or alone


@dataclass(frozen=True)
class _Route:
    method: str
    gap: float | None
    may_stall: bool
    """False where a solver is asked for by name. It then takes all of its time, and needs some."""
    progress: bool
    label: str = "Planning"
    stall_limit: float = 1.0
    """A factor on how long the search may go without progress."""
    overheads: list[float] = field(default_factory=list)
    """The seconds that each search so far took for its first plan, and to check its last."""

    def solve(self, network: Network, clock: Clock, allowance: Floats | None = None) -> Plan | None:
        """The plan, or None where it is proven that there is none."""
        if network.serves_all and network.unreachable():
            return None
        if not (self.may_stall or clock.limit):
            layout, outcome = None, Outcome("time_limit")
        elif self.method == "minlp":
            from hirs_opt.plans.models import minlp

            layout, outcome = minlp.solve(network, clock, self.gap)
        else:
            return self._by_prices(network, clock, allowance)
        return self._certified(network, clock, layout, outcome)

    def _by_prices(self, network: Network, clock: Clock, allowance: Floats | None) -> Plan | None:
        from hirs_opt.plans.search import loop

        stall_limit = math.inf
        if self.may_stall:
            stall_limit = self.stall_limit * loop.stall_limit(network, exact=self.method == "milp")
        with live_line(self.label, network.objective, show=self.progress) as watch:
            incumbent = loop.new_incumbent(
                network,
                clock,
                allowance=allowance,
                gap=self.gap,
                stall_limit=stall_limit,
                watch=watch,
            )
            try:
                objectives.named(network.objective).search(incumbent, ())
            except KeyboardInterrupt as stop:
                layout = incumbent.layout()
                vars(stop)["plan"] = layout and self._certified(
                    network, clock, layout, incumbent.outcome()
                )
                raise
        checking = Clock()
        result = self._certified(network, clock, incumbent.layout(), incumbent.outcome())
        if math.isfinite(incumbent.first_seconds):
            self.overheads.append(incumbent.first_seconds + checking.elapsed)
        return result

    def _certified(
        self, network: Network, clock: Clock, layout: Layout | None, outcome: Outcome
    ) -> Plan | None:
        if layout is not None:
            return certify(network, layout, outcome, method=self.method, seconds=clock.elapsed)
        if outcome.timed_out:
            raise SolverError(
                f"No plan was found within the time limit of {clock.limit:g} s. Raise it."
            )
        if outcome.stop != "infeasible":
            raise SolverError(
                f"The {self.method} route stopped with neither a plan nor a proof of none."
            )
        return None


def _explained(network: Network, route: _Route, clock: Clock) -> InfeasibleError:
    """Where a target is out of reach, find how far the budget does go."""
    if network.objective != "min-cost":
        return no_plan(network)
    fairest = network.replace(objective="max-min")
    try:
        best = replace(route, gap=None).solve(fairest, Clock(min(clock.left, _SECONDS_TO_EXPLAIN)))
    except SolverError:  # The proof stands without this advice.
        return no_plan(network)
    if best is None:
        return no_plan(fairest)
    return no_plan(network, best.objective_value if best.status == "optimal" else None)


def _baselines(result: Plan, route: _Route, clock: Clock) -> dict[str, Baseline]:
    network = result.network
    method = _choose(network, None)
    may_stall = route.may_stall or route.method == "minlp"
    route = replace(route, method=method, may_stall=may_stall, label="Baselines", stall_limit=0.4)
    found = {"single_site": _compare(result, route, _share(clock, 2), max_sites=1)}
    built = result._layout().built & ~network.pairs.existing
    if built.any():
        allowance = np.where(built, network.budget / built.sum(), -1.0)
        found["equal_split"] = _compare(result, route, _share(clock, 1), allowance)
    return found


def _share(clock: Clock, parts: int) -> Clock:
    """A part of the time that is left, and a little even when none is."""
    return Clock(max(clock.left / parts, 0.03 * clock.limit))


def _compare(
    result: Plan, route: _Route, clock: Clock, allowance: Floats | None = None, **changes: int
) -> Baseline:
    if route.overheads and clock.limit < route.overheads[0]:  # It would only overrun the limit.
        return Baseline("time_limit", note="the plan left too little time to try it.")
    network = result.network.replace(**changes) if changes else result.network
    solve = partial(route.solve, network, clock, allowance)
    return compare(result.objective_value, solve, saving=result.objective == "min-cost")
