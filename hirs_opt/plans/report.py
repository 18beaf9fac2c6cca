"""Make a checked `Plan` of a layout, or the error that says why there is none."""

import numpy as np

from hirs_opt.core.verdict import verdict_on
from hirs_opt.errors import InfeasibleError, SolverError
from hirs_opt.network.answer import Row
from hirs_opt.network.feeds import NO_STATION
from hirs_opt.network.network import Network
from hirs_opt.network.objectives import OBJECTIVES
from hirs_opt.network.reach import chain_hints
from hirs_opt.plans import objectives
from hirs_opt.plans.check import DIRECT, UNSERVED, Audit, Layout, audit
from hirs_opt.plans.objective import Measure
from hirs_opt.plans.result import Plan, distance_in_words
from hirs_opt.solvers.outcome import Outcome


def certify(
    network: Network,
    layout: Layout,
    outcome: Outcome,
    *,
    method: str,
    seconds: float,
    custom: tuple[float, bool] | None = None,
) -> Plan:
    """The plan for an optimiser's layout, which must pass the check and respect its own bound.

    `custom` is the value of a user's objective, and whether it is maximised.
    """
    figures = audit(network, layout)
    if figures.violations:
        raise SolverError(
            f"The {method} route returned a plan that fails the check: {figures.violations[0]}. "
            "Try the other method, or change the limit slightly."
        )
    objective = objectives.named(network.objective)
    weights = np.array([user.weight for user in network.users])
    if custom:
        measure, (value, maximised) = objectives.CUSTOM, custom
    else:
        measure, maximised = objective, objective.maximised
        value = objective.value(figures.capacity, weights, figures.total_cost)
    verdict = verdict_on(
        "plan",
        value,
        outcome.bound,
        maximised=maximised,
        absolute=measure.absolute_gap,
        timed_out=outcome.timed_out,
        unproven=_unproven(measure, value, outcome.bound),
    )
    return Plan(
        status=verdict.status,
        method=method,
        objective=measure.name,
        objective_value=value,
        bound=verdict.bound,
        min_capacity=float(np.nanmin(figures.capacity)) if layout.served.any() else None,
        cost=figures.total_cost,
        seconds=seconds,
        warnings=tuple(dict.fromkeys([*_remarks(network), *figures.warnings, *verdict.warnings])),
        network=network,
        _sites=_site_rows(network, layout, figures),
        _users=_user_rows(network, layout, figures),
    )


def _unproven(measure: Measure, value: float, bound: float | None) -> str:
    if bound is None:
        return "This plan is not proven the best, and no bound is known."
    distance = f"{distance_in_words(abs(bound - value))} {measure.unit}".rstrip()
    if value and not measure.absolute_gap:
        distance += f" ({distance_in_words(100 * abs(bound / value - 1))} %)"
    return f"This plan is not proven the best. Another may be better by up to {distance}."


def no_plan(network: Network, best_capacity: float | None = None) -> InfeasibleError:
    """The error for a network that is proven to have no plan that serves every user."""
    lenient = " and ".join(name for name, needs in OBJECTIVES.items() if not needs.serves_all)
    remedy = f"The objectives {lenient} may leave users unserved."
    if lost := _unreachable(network):
        return InfeasibleError(f"{' '.join(lost)} Add a site or remove the user. {remedy}")
    if points := np.sum(~network.pairs.reachable):
        return InfeasibleError(
            f"No site can reach {points:,} of the area's {network._n_points:,} points. {remedy}"
        )
    keys = {
        "max_sites": network.max_sites is not None,
        "max_users": np.isfinite(network.pairs.max_users).any(),
        "the pool": network.total_amplification_power is not None,
    }
    limits = " and ".join(["the budget", *(key for key, given in keys.items() if given)])
    if not network.needs_target:
        return InfeasibleError(
            f"No set of sites within {limits} sees every user. Raise a limit, or add a site."
        )
    best = "" if best_capacity is None else f": the most is {best_capacity:.6f} bit/s/Hz"
    return InfeasibleError(
        f"target_capacity {network.target_capacity:.9g} cannot be reached for every user within "
        f"{limits}{best}. Lower the target, or raise the budget.",
        best_capacity=best_capacity,
    )


def _unreachable(network: Network, most: int = 5) -> list[str]:
    """The first listed users that no site sees, each with why, and whether a chain would help."""
    if not (lost := network.pairs.unreachable(first=len(network.users) - network._n_points)):
        return []
    hints = chain_hints(network, list(lost)[:most]).values()
    named = [f"{why} {hint}" for why, hint in zip(network.unreachable(), hints, strict=False)]
    return named + ([f"The same goes for {len(lost) - most} more."] if len(lost) > most else [])


def _remarks(network: Network) -> list[str]:
    remarks = [*network.warnings, *_unreachable(network)]
    if network.target_capacity is not None and not network.needs_target:
        remarks.append(f"target_capacity has no effect on {network.objective!r}.")
    weights = {user.weight for user in network.users}
    if len(weights) > 1 and not objectives.named(network.objective).weighted:
        remarks.append(f"Weights have no effect on {network.objective!r}.")
    return remarks


def _site_rows(network: Network, layout: Layout, figures: Audit) -> list[Row]:
    return [
        {
            "name": network.sites[i].name,
            "n_active": int(layout.n_active[i]),
            "n_passive": int(layout.n_passive[i]),
            "cost": float(figures.cost[i]),
            "power_drawn": float(figures.power[i]),
            "n_users": int(np.sum(layout.site == i)),
            "base_station": _station(network, layout.pairs(network).station[i]),
        }
        for i in np.flatnonzero(layout.built)
    ]


def _station(network: Network, index: int) -> str | None:
    return None if index == NO_STATION else network.base_stations[index].name


def _user_rows(network: Network, layout: Layout, figures: Audit) -> list[Row]:
    rows, rated = [], any(site.scenario.bandwidth for site in network.sites)
    alpha = layout.amplitudes(network)
    for j, (user, i) in enumerate(zip(network.users, layout.site.tolist(), strict=True)):
        site = network.sites[i] if i >= 0 else None
        station = _station(network, network.pairs.direct_station[j]) if i == DIRECT else None
        capacity = None if i == UNSERVED else float(figures.capacity[j])
        row = {
            "name": user.name,
            "site": site.name if site else station,
            "alpha": float(alpha[j]) if site and layout.n_active[i] else None,
            "capacity": capacity,
            "weight": user.weight,
        }
        bandwidth = (site or network).scenario.bandwidth
        rate = None if capacity is None or bandwidth is None else bandwidth * capacity
        rows.append(row | {"data_rate": rate} if rated else row)
    return rows
