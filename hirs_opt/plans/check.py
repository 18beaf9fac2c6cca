"""Check a layout in watts, with no solver and none of the search's shortcuts."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core import design
from hirs_opt.core.design import TOLERANCE, Design
from hirs_opt.core.link import ROUNDING
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import shown
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.network import Network
from hirs_opt.network.realism import hop_warnings
from hirs_opt.network.surfaces import NO_PAIR
from hirs_opt.network.visibility import Pairs
from hirs_opt.plans import slots

UNSERVED = -1
DIRECT = -2
"""The site of a user that its direct link serves alone."""

_SEEN = "a site that is built and sees the user"


class Layout(NamedTuple):
    """What each site holds, and for each user its site and the α of its slot.

    As in every search and model, `alpha` is over the site's η. `amplitudes` are the physical ones.
    """

    built: NDArray[np.bool_]
    n_active: Floats
    n_passive: Floats
    site: Points
    alpha: Floats
    rank: Points | int = 0
    """Of each site's feed, among its `Feeds`."""

    def pairs(self, network: Network) -> Pairs:
        return network.pairs.fed_by(self.rank)

    @property
    def served(self) -> NDArray[np.bool_]:
        return self.site != UNSERVED

    def amplitudes(self, network: Network, users: Any = slice(None)) -> Floats:
        return self.alpha[users] * network.pairs.reflection[np.maximum(self.site[users], 0)]


class Audit(NamedTuple):
    """A layout's figures. `capacity` is NaN for an unserved user; `power` is a site's peak draw."""

    capacity: Floats
    cost: Floats
    power: Floats
    warnings: tuple[str, ...]
    violations: tuple[str, ...]

    @property
    def total_cost(self) -> float:
        return math.fsum(self.cost)


def spending_limit(budget: float) -> float:
    """The budget, with room for the rounding in a sum of decimal costs."""
    return budget * (1 + 4 * ROUNDING)


def slot(network: Network, layout: Layout, user: int) -> tuple[Scenario, Design] | None:
    """The link and the surface that serve a user, or None if the layout names no such link."""
    pairs, i = layout.pairs(network), layout.site[user]
    if i == DIRECT:
        return (pairs.direct_scenario(user), Design(0, 0, 0.0)) if pairs.direct_snr[user] else None
    pair = pairs.find(i, user)
    if pair is None or not layout.built[i]:
        return None
    return pairs.scenario(pair), _surface(network, layout, user)


def _surface(network: Network, layout: Layout, user: int) -> Design:
    i, alpha = layout.site[user], layout.amplitudes(network, user)
    return Design(int(layout.n_active[i]), int(layout.n_passive[i]), alpha)


def audit(network: Network, layout: Layout) -> Audit:
    capacity, power, warnings, broken = _audit_slots(network, layout)
    cost = np.zeros(len(network.sites))
    for i in np.flatnonzero(
        layout.built | (layout.n_active != 0) | (layout.n_passive != 0)
    ).tolist():
        site, (a, p) = network.sites[i], (layout.n_active[i], layout.n_passive[i])
        if not site.existing:
            cost[i] = Design(a, p, 0.0).cost(site.scenario) + site.opening_cost
        broken += [f"{shown(site.name)} {why}" for why in _site_faults(network, layout, i, cost[i])]
    broken += _shared_faults(network, layout, capacity, math.fsum(cost), math.fsum(power))
    return Audit(capacity, cost, power, tuple(dict.fromkeys(warnings)), tuple(broken))


def _audit_slots(network: Network, layout: Layout) -> tuple[Floats, Floats, list[str], list[str]]:
    """Each user's capacity, each site's peak draw, the warnings and the violations."""
    pairs, pair = layout.pairs(network), slots.pairs_in_use(network.pairs, layout.site)
    users = np.flatnonzero((pair != NO_PAIR) & layout.built[layout.site.clip(0)])
    site, alpha = layout.site[users], layout.amplitudes(network, users)
    counts = layout.n_active[site], layout.n_passive[site]
    through = slots.through_sites(pairs, pair[users], *counts, alpha)
    alone = np.flatnonzero((layout.site == DIRECT) & (pairs.direct_snr > 0))
    direct = slots.directly(pairs, alone)

    capacity, power = np.full(len(network.users), np.nan), np.zeros(len(network.sites))
    capacity[users], capacity[alone] = through.capacity, direct.capacity
    np.fmax.at(power, site, through.power)
    broken = []
    for j in np.setdiff1d(np.flatnonzero(layout.served), np.r_[users, alone]).tolist():
        lack = "serve_direct and a direct link" if layout.site[j] == DIRECT else _SEEN
        broken.append(f"{_label(network, layout.site[j], j)} needs {lack}")
    for j in users[slots.extremes(site, alpha, through.power)].tolist():
        faults = design.violations(pairs.scenario(pair[j]), _surface(network, layout, j))
        faults.pop("budget", None)  # A site's budget is checked with its opening cost.
        broken += [f"in {_label(network, layout.site[j], j)}, {why}" for why in faults.values()]
    doubts = _hop_warnings(network, layout, users)
    return capacity, power, [*through.warnings, *direct.warnings, *doubts], broken


def _hop_warnings(network: Network, layout: Layout, users: Points) -> Iterator[str]:
    """On the hops to `users` from their sites, and those that feed these sites."""
    sight, used = network.pairs.sight, np.unique(layout.site[users])
    sites = np.r_[used, layout.site[users]]
    stations = sight.stations[layout.pairs(network).station[used]]
    others = np.r_[stations, sight.users[users]]
    if np.any(layout.rank):  # The network has warned of the strongest feeds.
        yield from sight.doubts(used, stations)
    yield from hop_warnings(sight, sites, others, (layout.n_active + layout.n_passive)[sites])


def _label(network: Network, site: int, user: int) -> str:
    place = "" if site == DIRECT else f" at {shown(network.sites[site].name)}"
    return f"the slot of {shown(network.users[user].name)}{place}"


def _site_faults(network: Network, layout: Layout, i: int, cost: float) -> Iterator[str]:
    site, a, p = network.sites[i], layout.n_active[i], layout.n_passive[i]
    s, users = site.scenario, np.sum(layout.site == i)
    whole = layout.built[i] and a >= 0 and p >= 0 and a % 1 == p % 1 == 0
    asked = site.n_active in (None, a) and site.n_passive in (None, p)
    faults = design.violations(s, Design(a, p, s.alpha_min))
    if not (whole and asked) or faults.keys() & {"max_elements", "static_power", "tiles"}:
        yield f"cannot hold {a:g} active and {p:g} passive elements"
    if not cost <= spending_limit(s.budget):
        yield f"costs {cost:.12g}, beyond its budget of {s.budget:.12g}"
    if users > (site.max_users or network.max_users or math.inf):
        yield f"serves {users} users, beyond max_users"


def _shared_faults(
    network: Network, layout: Layout, capacity: Floats, cost: float, power: float
) -> Iterator[str]:
    existing = np.array([site.existing for site in network.sites])
    pool, built = network.total_amplification_power, np.sum(layout.built & ~existing)
    if not layout.built[existing].all():
        yield "an existing site is left out"
    if not cost <= spending_limit(network.budget):
        yield f"the cost is {cost:.12g}, beyond the budget of {network.budget:.12g}"
    if pool is not None and not power <= pool * (1 + TOLERANCE):
        yield f"the sites draw {power:.9g} W, beyond the pool of {pool:.9g} W"
    if network.max_sites is not None and built > network.max_sites:
        yield f"{built} sites are built, beyond max_sites"
    if network.serves_all and not layout.served.all():
        yield "a user is unserved"
    if network.needs_target:
        short = capacity < (network.target_capacity or 0.0) - TOLERANCE
        if short.any():
            yield f"a user gets {capacity[short].min():.12g} bit/s/Hz, under target_capacity"
