"""Make a checked `Plan` of a layout, or the error that says why there is none."""

from typing import Any

import numpy as np

from hirs_opt.core.design import judge
from hirs_opt.errors import InfeasibleError, SolverError
from hirs_opt.network.network import Network
from hirs_opt.network.reach import chain_hints
from hirs_opt.network.visibility import NO_STATION
from hirs_opt.plans.check import DIRECT, UNSERVED, Audit, Layout, audit, objective_value
from hirs_opt.plans.result import MEASURES, Plan, distance_in_words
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
    objective = "custom" if custom else network.objective
    value, maximised = custom or (objective_value(network, figures), objective != "min-cost")
    # A sum is judged relatively, as a cost is, until that is stricter than for one capacity.
    absolute = objective == "max-min" or (objective == "sum" and value < 1)
    kind, bound = "capacity" if absolute else objective, outcome.bound
    if bound is not None and (value > bound if maximised else value < bound):
        if judge(value, bound, kind) != "optimal":
            raise SolverError(
                f"The {method} route's bound, {bound:.9g}, is beaten by its own plan, "
                f"{value:.9g}. Try the other method."
            )
        bound = value
    status = judge(value, bound, kind, outcome.timed_out)
    doubt = [] if status == "optimal" else [_unproven(objective, value, bound)]
    return Plan(
        status=status,
        method=method,
        objective=objective,
        objective_value=value,
        bound=None if bound is None else float(bound),
        min_capacity=float(np.nanmin(figures.capacity)) if layout.served.any() else None,
        cost=figures.total_cost,
        seconds=seconds,
        warnings=tuple(dict.fromkeys([*_remarks(network), *figures.warnings, *doubt])),
        network=network,
        _sites=_site_rows(network, layout, figures),
        _users=_user_rows(network, layout, figures),
    )


def _unproven(objective: str, value: float, bound: float | None) -> str:
    if bound is None:
        return "This plan is not proven the best, and no bound is known."
    distance = distance_in_words(abs(bound - value)) + MEASURES[objective][1]
    if objective != "max-min" and value:
        distance += f" ({100 * abs(bound / value - 1):.2g} %)"
    return f"This plan is not proven the best. Another may be better by up to {distance}."


def no_plan(network: Network, best_capacity: float | None = None) -> InfeasibleError:
    """The error for a network that is proven to have no plan that serves every user."""
    if lost := _unreachable(network):
        return InfeasibleError(
            f"{' '.join(lost)} Add a site or remove the user. The objectives "
            "coverage and sum may leave users unserved."
        )
    keys = {
        "max_sites": network.max_sites is not None,
        "max_users": np.isfinite(network.pairs.max_users).any(),
        "the pool": network.total_amplification_power is not None,
    }
    limits = " and ".join(["the budget", *(key for key, given in keys.items() if given)])
    if network.objective == "max-min":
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
    """The first users that no site sees, each with the reason and whether a chain would help."""
    if not (lost := network.unreachable()):
        return []
    named = list(network.pairs.unreachable())[:most]
    hints = chain_hints(network, named)
    more = [f"The same goes for {len(lost) - most} more."] if len(lost) > most else []
    return [*(f"{why} {hints[j]}" for j, why in zip(named, lost, strict=False)), *more]


def _remarks(network: Network) -> list[str]:
    remarks = [*network.warnings, *_unreachable(network)]
    if network.target_capacity is not None and network.objective in ("max-min", "sum"):
        remarks.append(f"target_capacity has no effect on {network.objective!r}.")
    if network.serves_all and len({user.weight for user in network.users}) > 1:
        remarks.append(f"Weights have no effect on {network.objective!r}.")
    return remarks


def _site_rows(network: Network, layout: Layout, figures: Audit) -> list[dict[str, Any]]:
    return [
        {
            "name": network.sites[i].name,
            "n_active": int(layout.n_active[i]),
            "n_passive": int(layout.n_passive[i]),
            "cost": float(figures.cost[i]),
            "power_drawn": float(figures.power[i]),
            "n_users": int(np.sum(layout.site == i)),
            "base_station": _station(network, network.pairs.station[i]),
        }
        for i in np.flatnonzero(layout.built)
    ]


def _station(network: Network, index: int) -> str | None:
    return None if index == NO_STATION else network.base_stations[index].name


def _user_rows(network: Network, layout: Layout, figures: Audit) -> list[dict[str, Any]]:
    rows, rated = [], any(site.scenario.bandwidth for site in network.sites)
    for j, (user, i) in enumerate(zip(network.users, layout.site.tolist(), strict=True)):
        site = network.sites[i] if i >= 0 else None
        station = _station(network, network.pairs.direct_station[j]) if i == DIRECT else None
        capacity = None if i == UNSERVED else float(figures.capacity[j])
        row = {
            "name": user.name,
            "site": site.name if site else station,
            "alpha": float(layout.alpha[j]) if site and layout.n_active[i] else None,
            "capacity": capacity,
            "weight": user.weight,
        }
        bandwidth = (site or network).scenario.bandwidth
        rate = None if capacity is None or bandwidth is None else bandwidth * capacity
        rows.append(row | {"data_rate": rate} if rated else row)
    return rows
