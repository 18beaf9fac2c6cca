"""Check a layout in watts, slot by slot, with no solver and none of the search's shortcuts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core import design
from hirs_opt.core.design import TOLERANCE, Design
from hirs_opt.core.link import ROUNDING
from hirs_opt.errors import shown
from hirs_opt.network.network import Network
from hirs_opt.search.counts import Floats, Points

UNSERVED = -1


class Layout(NamedTuple):
    """What each site holds, and for each user its site (or `UNSERVED`) and the α of its slot."""

    built: NDArray[np.bool_]
    n_active: Floats
    n_passive: Floats
    site: Points
    alpha: Floats

    @property
    def served(self) -> NDArray[np.bool_]:
        return self.site != UNSERVED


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


def audit(network: Network, layout: Layout) -> Audit:
    capacity, power = np.full(len(network.users), np.nan), np.zeros(len(network.sites))
    warnings: dict[str, None] = {}
    broken = []
    for j in np.flatnonzero(layout.served).tolist():
        i = layout.site[j]
        slot = f"the slot of {shown(network.users[j].name)} at {shown(network.sites[i].name)}"
        pair = network.pairs.find(i, j)
        if pair is None or not layout.built[i]:
            broken.append(f"{slot} needs a site that is built and sees the user")
            continue
        s = network.pairs.scenario(pair)
        surface = Design(int(layout.n_active[i]), int(layout.n_passive[i]), layout.alpha[j])
        result = design.report(s, surface, status="feasible", problem="p2", method="evaluate")
        capacity[j], power[i] = result.capacity, max(power[i], result.power_drawn)
        warnings |= dict.fromkeys(result.warnings)
        broken += [f"in {slot}, {why}" for why in design.violations(s, surface).values()]

    cost = network.pairs.budget.cost(layout.n_active, layout.n_passive)
    cost = cost + layout.built * network.pairs.opening_cost
    broken += _site_faults(network, layout, cost)
    broken += _shared_faults(network, layout, capacity, math.fsum(cost), math.fsum(power))
    return Audit(capacity, cost, power, tuple(warnings), tuple(broken))


def _site_faults(network: Network, layout: Layout, cost: Floats) -> Iterator[str]:
    for i, site in enumerate(network.sites):
        a, p, s = layout.n_active[i], layout.n_passive[i], site.scenario
        room = (math.inf if s.max_elements is None else s.max_elements) if layout.built[i] else 0
        if not (a >= 0 and p >= 0 and a % 1 == p % 1 == 0 and a + p <= room):
            yield f"{shown(site.name)} cannot hold {a:g} active and {p:g} passive elements"
        if not cost[i] <= spending_limit(s.budget):
            yield f"{shown(site.name)} costs {cost[i]:.12g}, beyond its budget of {s.budget:.12g}"


def _shared_faults(
    network: Network, layout: Layout, capacity: Floats, cost: float, power: float
) -> Iterator[str]:
    pool, built = network.total_amplification_power, layout.built.sum()
    if not cost <= spending_limit(network.budget):
        yield f"the cost is {cost:.12g}, beyond the budget of {network.budget:.12g}"
    if pool is not None and not power <= pool * (1 + TOLERANCE):
        yield f"the sites draw {power:.9g} W, beyond the pool of {pool:.9g} W"
    if network.max_sites is not None and built > network.max_sites:
        yield f"{built} sites are built, beyond max_sites"
    if network.serves_all and not layout.served.all():
        yield "a user is unserved"
    if network.objective in ("min-cost", "coverage"):
        short = capacity < (network.target_capacity or 0.0) - TOLERANCE
        if short.any():
            yield f"a user gets {capacity[short].min():.12g} bit/s/Hz, under target_capacity"


def objective_value(network: Network, figures: Audit) -> float:
    weights = np.array([user.weight for user in network.users])
    served = ~np.isnan(figures.capacity)
    if network.objective == "max-min":
        return float(figures.capacity.min())
    if network.objective == "min-cost":
        return figures.total_cost
    if network.objective == "coverage":
        return math.fsum(weights[served])
    return math.fsum((weights * figures.capacity)[served])
