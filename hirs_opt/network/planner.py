"""`plan` and `build`: pick the model that is exact, and compare its plan with simpler ones."""

from dataclasses import replace
from typing import TYPE_CHECKING

from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown, unknown
from hirs_opt.network.network import Network
from hirs_opt.network.result import Baseline, Plan, certify, no_plan
from hirs_opt.solvers.outcome import Clock

if TYPE_CHECKING:
    from hirs_opt.network.model import NetworkModel

_SECONDS_TO_EXPLAIN = 10.0


def plan(
    network: Network,
    *,
    method: str | None = None,
    time_limit: float | None = 300,
    baselines: bool = True,
) -> Plan:
    """The best sites, elements and assignment for `network`.

    `method` is "milp" or "minlp"; by default it is the MILP wherever that is exact. The plan and
    each of its two `baselines` get `time_limit` seconds.
    """
    clock, method = Clock(time_limit), _choose(network, method)
    result = _solve(network, method, clock)
    if result is None:
        raise _explained(network, method, clock)
    if not baselines:
        return result
    restricted = {"single_site": network.replace(max_sites=1)}
    if built := {site["name"] for site in result.to_dict()["sites"]}:
        restricted["equal_split"] = _equal_split(network, built)
    compared = {name: _compare(result, n, Clock(time_limit)) for name, n in restricted.items()}
    return replace(result, baselines=compared)


def build(network: Network, method: str | None = None) -> "NetworkModel":
    """The editable Pyomo model of `network`: the set cover where it is exact, or the MINLP."""
    method = _choose(network, method)
    if network.serves_all and network.unreachable():
        raise no_plan(network)
    from hirs_opt.network import cover, minlp

    return cover.CoverModel(network) if method == "milp" else minlp.Minlp(network)


def _choose(network: Network, method: str | None) -> str:
    if not isinstance(network, Network):
        raise InputError(f"Expected a Network, not {shown(network)}. Use Network.load(path).")
    if method not in (None, "milp", "minlp"):
        raise unknown("method", method, ("milp", "minlp"))
    obstacle = _obstacle(network)
    if method == "milp" and obstacle:
        raise InputError(f"The set-cover MILP is not exact with {obstacle}. Use the method minlp.")
    return method or ("minlp" if obstacle else "milp")


def _obstacle(network: Network) -> str | None:
    """What keeps the set cover from being exact for `network`, if anything."""
    if network.objective == "sum":
        return "a weighted sum of capacities"
    pool = network.total_amplification_power
    if pool is not None and pool < sum(s.amplification_power for s in network.pairs.scenarios):
        return "a pool (total_amplification_power)"
    return network.pairs.disorder()


def _solve(network: Network, method: str, clock: Clock) -> Plan | None:
    """The plan, or None where it is proven that there is none."""
    if network.serves_all and not network.pairs.may_cover(len(network.users), network.max_sites):
        return None
    from hirs_opt.network import cover_search, minlp

    solve = cover_search.solve if method == "milp" else minlp.solve
    layout, outcome = solve(network, clock)
    if layout is None and outcome.timed_out:
        raise SolverError(
            f"No plan was found within the time limit of {clock.limit:g} s. Raise it."
        )
    if layout is None and outcome.stop != "infeasible":
        raise SolverError(f"The {method} route stopped with neither a plan nor a proof of none.")
    return layout and certify(network, layout, outcome, method=method, seconds=clock.elapsed)


def _explained(network: Network, method: str, clock: Clock) -> InfeasibleError:
    """Where a target is out of reach, find how far the budget does go."""
    if network.objective != "min-cost":
        return no_plan(network)
    fairest = network.replace(objective="max-min")
    try:
        best = _solve(fairest, method, Clock(min(clock.left, _SECONDS_TO_EXPLAIN)))
    except SolverError:  # The proof stands without this advice.
        return no_plan(network)
    if best is None:
        return no_plan(fairest)
    return no_plan(network, best.objective_value if best.status == "optimal" else None)


def _equal_split(network: Network, built: set[str]) -> Network:
    """The sites in `built` alone, each held to an equal share of the budget."""
    share = network.budget / len(built)
    gone = {site.name for site in network.sites} - built
    links = [edge.to_dict() for edge in network.links or () if gone.isdisjoint(edge.ends)]
    return network.replace(
        sites=[
            site.to_dict() | {"budget": min(site.scenario.budget, share)}
            for site in network.sites
            if site.name in built
        ],
        blocked=[ends for ends in network.blocked if gone.isdisjoint(ends)],
        links=links or None,
    )


def _compare(result: Plan, restricted: Network, clock: Clock) -> Baseline:
    try:
        other = _solve(restricted, _choose(restricted, None), clock)
    except SolverError as error:
        return Baseline("failed", note=str(error))
    if other is None:
        return Baseline("infeasible")
    if other.status != "optimal":
        note = "it is not proven optimal, so no gain is claimed."
        return Baseline(other.status, other.objective_value, other.bound, note=note)
    gain = result.objective_value - other.objective_value
    saving = result.objective == "min-cost"
    return Baseline("optimal", other.objective_value, other.bound, 0 - gain if saving else gain)
