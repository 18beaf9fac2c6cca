"""The master problem: what it maximises, and the linking constraints that tie sites together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hirs_opt.core.design import TOLERANCE
from hirs_opt.core.link import ROUNDING, capacity_of, snr_for
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.rivals import Rivals
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.check import spending_limit

OPEN, COST, POWER = range(3)
"""A site's three amounts: whether it is built, what it costs, and the watts that it may draw."""
BUDGET, POWER_POOL = range(2)
"""The budget is always the first constraint. A pool of power that can bind is the second."""

_ROUNDING = 1e-13
"""Added to a bound, relatively to its terms, so that rounding never takes it under the optimum."""


class LinkingConstraint(NamedTuple):
    """Σ terms[OPEN]·open + terms[COST]·cost + terms[POWER]·watts ≤ limit, over the sites."""

    name: str
    terms: Floats
    limit: float


@dataclass(frozen=True)
class LinkingConstraints:
    """Each is divided by its `unit`, so that its limit or its largest term is near 1."""

    terms: Floats
    limit: Floats
    room: Floats
    """What rounding may add to a constraint that holds."""
    unit: Floats
    max_sites: int | None
    """The index of that constraint, if it can bind."""
    rivals: Rivals
    """The rule of one feed a site. It has no dual price: the Lagrangian takes each site's best."""

    @classmethod
    def of(cls, s: Surfaces, added: Sequence[LinkingConstraint] = ()) -> Self:
        """The `added` have a term for each of the network's sites, whatever its feed."""
        network, new = s.network, ~s.pairs.existing
        added = [row._replace(terms=row.terms[:, s.pairs.home]) for row in added]
        total = np.eye(3)[:, :, None] * np.ones(s.count)
        own = [LinkingConstraint("budget", total[COST], network.budget)]
        if s.pooled:
            watts = float(network.total_amplification_power or 0)
            own.append(LinkingConstraint("pool", total[POWER], watts))
        max_sites = None
        if network.max_sites is not None and network.max_sites < (new & s.usual).sum():
            max_sites = len(own)
            own.append(LinkingConstraint("max_sites", total[OPEN] * new, network.max_sites))
        _, terms, limit = zip(*own, *added, strict=True)
        usual_amounts = np.array([1, network.budget / len(network.sites), 0])[:, None]
        unit = np.maximum(np.abs(limit), (np.abs(terms) * usual_amounts).max(axis=(1, 2)))
        unit = np.where(unit > 0, unit, 1.0)
        room = np.full(len(limit), TOLERANCE / 2)
        room[BUDGET] = 3 * ROUNDING * (network.budget > 0)
        return cls(
            np.array(terms) / unit[:, None, None], limit / unit, room, unit, max_sites, s.rivals
        )

    def __len__(self) -> int:
        return len(self.limit)

    def only(self, kept: Mask) -> Self:
        max_sites = self.max_sites and int(kept[: self.max_sites].sum())
        terms, limit, room, unit = (x[kept] for x in (self.terms, self.limit, self.room, self.unit))
        return type(self)(terms, limit, room, unit, max_sites, self.rivals)

    def on_sites(self, site: Points) -> Self:
        return replace(self, terms=self.terms[:, :, site], rivals=self.rivals.take(site))

    def that_floors_keep(self, watt_price: float) -> Mask:
        """Those that still hold with a floor under cost + `watt_price`·watts as the cost."""
        cost = self.terms[:, COST]
        misjudged = cost != 0 if watt_price else cost < 0
        lost = self.terms[:, POWER].any(axis=1) | misjudged.any(axis=1)
        return (np.arange(len(self)) == BUDGET) | ~lost

    def use(self, amounts: Floats) -> Floats:
        """The left-hand sides."""
        return self.terms.reshape(len(self), -1) @ amounts.ravel()

    def hold(self, amounts: Floats) -> bool:
        if self.rivals.clash(amounts[OPEN]):
            return False
        others = (self.use(amounts) <= self.limit + self.room)[BUDGET + 1 :]
        return bool(others.all()) and math.fsum(amounts[COST]) <= spending_limit(self.budget)

    @property
    def budget(self) -> float:
        return float(self.limit[BUDGET] * self.unit[BUDGET])

    @property
    def reward_building(self) -> bool:
        """Whether a user's constraint may be met by building a site that serves nobody."""
        return bool((self.terms < 0).any())

    @property
    def reward_spending(self) -> bool:
        """Whether one may be met by spending more on a site than its users need."""
        return bool((self.terms[:, COST] < 0).any())


class Duals(NamedTuple):
    """Dual prices: what each user pays to be served, and what each linking constraint charges."""

    users: Floats
    """Positive at a level. In a sum, sites compete for a user, which can make them negative."""
    linking: Floats
    bound: float = np.inf
    """The Lagrangian bound that they prove."""


class Utility(NamedTuple):
    """What a capacity is worth to a user of weight 1. The bounds need it to rise and be concave."""

    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


CAPACITY = Utility(value=lambda capacity: capacity, slope=np.ones_like)


@dataclass(frozen=True)
class MasterProblem:
    """Choose at most one column a site. It has these forms:

    constructor             maximises              at_level  minimises_cost  is_probe
    weighted_sum            Σ weight·utility       no        no              no
    coverage                Σ weight served        yes       no              no
    cover                   −cost                  yes       yes             no
    cover(is_probe=True)    −cost, up to budget    yes       yes             yes
    """

    constraints: LinkingConstraints
    weight: Floats
    """What a user, or each unit of its utility, is worth."""
    must: Mask
    """The users that a site must serve."""
    alone: Floats
    """What each user is worth with no site, on its direct link."""
    level: float = 0.0
    at_level: bool = True
    """Whether a column only has to bring its users to `level`. Otherwise their capacity counts."""
    minimises_cost: bool = False
    is_probe: bool = False
    """Whether it only asks if `level` can be reached. A plan then goes as high as it can."""
    utility: Utility = CAPACITY

    @classmethod
    def weighted_sum(
        cls, s: Surfaces, constraints: LinkingConstraints, utility: Utility = CAPACITY
    ) -> Self:
        """The highest weighted sum of utilities, over all users if the objective serves all."""
        weight, direct = weights(s), s.pairs.direct_snr > 0
        alone = np.where(direct, weight * utility.value(capacity_of(s.pairs.direct_snr)), 0.0)
        must = ~direct & s.network.serves_all
        return cls(constraints, weight, must, alone, at_level=False, utility=utility)

    @classmethod
    def coverage(cls, s: Surfaces, constraints: LinkingConstraints, level: float) -> Self:
        """The most weight of users at `level`."""
        weight, direct = weights(s), _reach_directly(s, level)
        return cls(constraints, weight * ~direct, direct & False, weight * direct, level)

    @classmethod
    def cover(
        cls, s: Surfaces, constraints: LinkingConstraints, level: float, *, is_probe: bool = False
    ) -> Self:
        """The least cost of bringing every user to `level`."""
        must = ~_reach_directly(s, level)
        nothing = np.zeros(len(must))
        return cls(
            constraints, nothing, must, nothing, level, minimises_cost=True, is_probe=is_probe
        )

    @cached_property
    def wanted(self) -> Mask:
        return self.must | (self.weight > 0)

    @cached_property
    def reward(self) -> Floats:
        """What serving a user adds to the score, whichever column does it."""
        return self.weight * self.at_level

    @property
    def priority(self) -> Floats:
        """Each user's worth in a matching, beside which preferences of up to 1 only break ties."""
        return (self.weight / (self.weight.max() or 1) + self.must) * (len(self.must) + 1)

    def worth(self, users: Points | slice, capacity: Floats) -> Floats:
        """What a site adds to a sum by giving `users` this `capacity`."""
        return self.weight[users] * self.utility.value(capacity) - self.alone[users]

    def stake(self, users: Points | slice, capacity: Floats) -> Floats:
        """About what a user's term of a sum gains from √2 times as many elements."""
        return self.weight[users] * self.utility.slope(capacity) * np.minimum(capacity, 1)

    def site_prices(self, linking_duals: Floats) -> Floats:
        """What each site pays for each of its three amounts."""
        terms = self.constraints.terms
        paid = (linking_duals @ terms.reshape(len(terms), -1)).reshape(3, -1)
        paid[COST] += self.minimises_cost
        return paid

    def lagrangian(self, duals: Duals, profit: float, served: Mask | None = None) -> float:
        """The bound that `duals` prove, given the sum of the sites' best profits at those prices.

        A user counts if it must be served, or may be and gains by it; `served` has those two rows.
        """
        must, may = (self.must, self.wanted) if served is None else served
        surplus = self.reward - duals.users
        users = float(surplus @ (must | (may & (surplus > 0))) + self.alone.sum())
        terms = users, profit, float(duals.linking @ self.constraints.limit)
        return sum(terms) + _ROUNDING * sum(map(abs, terms))

    def on_sites(self, site: Points) -> Self:
        return replace(self, constraints=self.constraints.on_sites(site))

    def with_watts_as_cost(self, watt_price: float) -> Self:
        """The surrogate relaxation that adds the pool, at `watt_price`, to the budget."""
        constraints, limit = self.constraints, self.constraints.limit.copy()
        limit[BUDGET] += self.pool_worth(watt_price) / constraints.unit[BUDGET]
        kept = constraints.that_floors_keep(watt_price)
        return replace(self, constraints=replace(constraints, limit=limit).only(kept))

    def pool_worth(self, watt_price: float) -> float:
        if not watt_price:
            return 0.0
        watts = (
            self.constraints.limit[POWER_POOL] * self.constraints.unit[POWER_POOL] * (1 + TOLERANCE)
        )
        return float(watt_price * watts)


def weights(s: Surfaces) -> Floats:
    return np.array([user.weight for user in s.network.users], dtype=float)


def reaches(capacity: Floats, level: float) -> Mask:
    """With room for the rounding in a design that was sized for exactly `level`."""
    return capacity >= level - 1e-11 * min(level, 10)


def _reach_directly(s: Surfaces, level: float) -> Mask:
    return (s.pairs.direct_snr > 0) & (s.pairs.direct_snr >= snr_for(level))
