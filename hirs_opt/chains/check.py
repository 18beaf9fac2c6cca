"""Check a chain in watts, with no solver and no logarithms, and report it."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from hirs_opt.chains import designs, physics
from hirs_opt.chains.result import Chain
from hirs_opt.chains.route import Atlas, Routes
from hirs_opt.core.design import BEYOND_PHYSICS, FOURTEEN_DECIBELS
from hirs_opt.core.link import capacity_of
from hirs_opt.core.verdict import verdict_on
from hirs_opt.errors import SolverError, shown
from hirs_opt.ndarrays import Floats
from hirs_opt.network.realism import hop_warnings

_WHAT = {
    "budget": "the cost",
    "site_budget": "the cost of {}",
    "max_elements": "the number of elements at {}",
    "static_power": "the static power in W at {}",
    "conservation": "the share of its power that {} passes to the next surface",
    "pool": "the power in W that all amplifiers draw",
    "power": "the power in W that {} draws",
    "element_power": "an element's output in W at {}",
    "alpha_min": "alpha_min, as a limit on α at {},",
    "alpha_max": "α at {}",
    "tiles": "the count outside whole tiles at {}",
    "not_empty": "the least number of elements at {}",
    "fixed_counts": "the distance from the counts that {} may have",
}


def violations(atlas: Atlas, route: Routes, counts: Floats, alpha: Floats) -> dict[str, str]:
    """The limits that a design on a single route breaks: each one's name, and by how much."""
    found, broken = physics.powers(route, counts, lambda k, _: alpha[k]), dict[str, str]()
    for (name, at, value, limit), room in designs.limits(route, counts, found):
        if not value <= limit * (1 + room):
            what = _WHAT[name].format(shown(atlas.names[route.sites[at or 0]]))
            broken.setdefault(name, f"{what} is {value:.9g}, beyond the limit of {limit:.9g}")
    return broken


def certify(
    atlas: Atlas,
    route: Routes,
    counts: Floats,
    alpha: Floats,
    *,
    bound: float | None,
    timed_out: bool,
    seconds: float,
    target: float | None = None,
    custom: tuple[float, bool] | None = None,
    dropped: Collection[str] = (),
) -> Chain:
    """The chain for an optimiser's design, which must pass the check and respect its own bound.

    `custom` is the value of a user's objective, and whether it is maximised.
    """
    length, pairs = len(route), atlas.network.pairs
    found = physics.powers(route, counts, lambda k, _: alpha[k])
    snr, costs = float(found.signal / found.noise), physics.costs(route, counts, counts > 0)
    capacity, cost = float(capacity_of(snr)), math.fsum(costs)
    broken = violations(atlas, route, counts, alpha)
    if target is not None and not capacity >= target - 1e-9:
        broken["target"] = f"the capacity is {capacity:.12g}"
    for name in broken.keys() - dropped:
        raise SolverError(f"The solver returned a chain that breaks {name!r}: {broken[name]}.")

    if custom:
        objective, (value, maximised), absolute = "custom", custom, False
    elif target is None:
        objective, value, maximised, absolute = "capacity", capacity, True, True
    else:
        objective, value, maximised, absolute = "cost", cost, False, False
    verdict = verdict_on(
        "chain", value, bound, maximised=maximised, absolute=absolute, timed_out=timed_out
    )
    bandwidth = pairs.fed[route.sites[-1]].bandwidth
    warnings = [*atlas.network.warnings, *_cautions(atlas, route, counts, found, dropped)]
    return Chain(
        status=verdict.status,
        user=atlas.user_name,
        base_station=atlas.network.base_stations[atlas.station(route)].name,
        objective=objective,
        objective_value=value,
        bound=verdict.bound,
        capacity=capacity,
        snr=snr,
        data_rate=bandwidth and bandwidth * capacity,
        cost=cost,
        signal_power=float(found.signal),
        noise_power=float(found.noise),
        seconds=seconds,
        warnings=tuple(dict.fromkeys([*warnings, *verdict.warnings])),
        network=atlas.network,
        _sites=[
            {
                "name": atlas.names[site],
                "n_active": int(counts[k]),
                "n_passive": int(counts[length + k]),
                "alpha": float(alpha[k]) if counts[k] else None,
                "cost": float(costs[k]),
                "power_drawn": float(found.drawn[k]),
            }
            for k, site in enumerate(route.sites)
        ],
    )


def _cautions(
    atlas: Atlas, route: Routes, counts: Floats, found: physics.Powers, dropped: Collection[str]
) -> Iterator[str]:
    network, sites, sight = atlas.network, route.sites, atlas.network.pairs.sight
    station = sight.stations[[atlas.station(route)]]
    yield from sight.doubts(sites[:1], station)
    yield from sight.doubts(sites[:-1], sites[1:])
    yield from sight.doubts(sites[-1:], sight.users[[atlas.user]])

    sizes = counts[: len(route)] + counts[len(route) :]
    nodes = np.r_[station, sites, sight.users[atlas.user]]
    both_ways = np.tile(sites, 2), np.r_[nodes[:-2], nodes[2:]], np.tile(sizes, 2)
    yield from hop_warnings(sight, *both_ways)
    for k, (first, second) in enumerate(zip(route.surfaces, route.surfaces[1:], strict=False)):
        hop = f"from {shown(atlas.names[sites[k]])} to {shown(atlas.names[sites[k + 1]])}"
        passed_on = sizes[k] * sizes[k + 1] * route.hops[k].gain
        growth = max(first.tile_size / sizes[k], second.tile_size / sizes[k + 1])
        if passed_on > 1 + 1e-9:
            yield f"The hop {hop} multiplies power by {passed_on:.3g}, which no real hop can."
        elif passed_on * (1 + growth) > 1 and "conservation" not in dropped:
            yield (
                f"'conservation' binds on the hop {hop}: with larger surfaces the far-field law "
                "would deliver more power than is sent."
            )
    scenarios = [network.pairs.fed[site] for site in sites]
    if found.signal > network.pairs.feeds.tx_power[sites[0], route.rank] + sum(found.drawn):
        yield BEYOND_PHYSICS
    if any(np.isclose(s.alpha_max, 10**0.7, rtol=1e-12) for s in scenarios):
        yield FOURTEEN_DECIBELS
    if network.serve_direct:
        yield "serve_direct has no effect on a chain, which has at least one surface."
