"""What a search maximises, and the rows that tie the sites together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hirs_opt.core.design import TOLERANCE
from hirs_opt.core.link import ROUNDING, capacity_of, snr_for
from hirs_opt.ndarrays import Floats, Mask
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.check import spending_limit

OPEN, COST, POWER = range(3)
BUDGET, POOL = range(2)
"""The budget is always the first row. A pool that can bind is the second."""


class LinkingConstraint(NamedTuple):
    """Σ terms[OPEN]·open + terms[COST]·cost + terms[POWER]·watts ≤ limit, over the sites."""

    name: str
    terms: Floats
    limit: float


@dataclass(frozen=True)
class LinkingConstraints:
    """Some rows, each divided by its `unit` so that its limit or its largest term is near 1."""

    names: tuple[str, ...]
    terms: Floats
    limit: Floats
    room: Floats
    """What rounding may add to a row that holds."""
    unit: Floats
    site_limit: int | None
    """Which row is `max_sites`."""

    @classmethod
    def of(cls, s: Surfaces, added: Sequence[LinkingConstraint] = ()) -> Self:
        network, new = s.network, ~s.pairs.existing
        kinds = np.eye(3)[:, :, None] * np.ones(s.count)
        rows = [LinkingConstraint("budget", kinds[COST], network.budget)]
        if s.pooled:
            rows.append(
                LinkingConstraint(
                    "pool", kinds[POWER], float(network.total_amplification_power or 0)
                )
            )
        site_limit = None
        if network.max_sites is not None and network.max_sites < new.sum():
            site_limit = len(rows)
            rows.append(LinkingConstraint("max_sites", kinds[OPEN] * new, network.max_sites))
        names, terms, limit = zip(*rows, *added, strict=True)
        sizes = np.array([1, network.budget / s.count, 0])[:, None]
        unit = np.maximum(np.abs(limit), (np.abs(terms) * sizes).max(axis=(1, 2)))
        unit = np.where(unit > 0, unit, 1.0)
        room = np.full(len(names), TOLERANCE / 2)
        room[BUDGET] = 3 * ROUNDING * (network.budget > 0)
        scaled = np.array(terms) / unit[:, None, None]
        return cls(names, scaled, limit / unit, room, unit, site_limit)

    def only(self, kept: Mask) -> Self:
        names = tuple(name for name, keep in zip(self.names, kept, strict=True) if keep)
        site_limit = self.site_limit and int(kept[: self.site_limit].sum())
        terms, limit, room, unit = (x[kept] for x in (self.terms, self.limit, self.room, self.unit))
        return type(self)(names, terms, limit, room, unit, site_limit)

    def that_floors_keep(self, watt_price: float) -> Mask:
        """The rows that still hold with a floor under cost + `watt_price`·watts as the cost."""
        cost = self.terms[:, COST]
        lost = self.terms[:, POWER].any(axis=1) | (cost != 0 if watt_price else cost < 0).any(
            axis=1
        )
        return (np.arange(len(cost)) == BUDGET) | ~lost

    def use(self, amounts: Floats) -> Floats:
        """The rows' values, for each site's opening, cost and watts."""
        return self.terms.reshape(len(self.terms), -1) @ amounts.ravel()

    def hold(self, amounts: Floats) -> bool:
        others = (self.use(amounts) <= self.limit + self.room)[BUDGET + 1 :]
        budget = self.limit[BUDGET] * self.unit[BUDGET]
        return bool(others.all()) and math.fsum(amounts[COST]) <= spending_limit(budget)

    @property
    def reward_building(self) -> bool:
        return bool((self.terms < 0).any())

    @property
    def reward_spending(self) -> bool:
        return bool((self.terms[:, COST] < 0).any())


@dataclass(frozen=True)
class MasterProblem:
    """A maximisation: of weighted capacity ("sum"), of weight at a level ("coverage"), or of the
    negative cost of bringing users to a level ("cover")."""

    kind: str
    rows: LinkingConstraints
    level: float
    weight: Floats
    """What a user, or each bit/s/Hz of it, is worth. Zero in a cover."""
    must: Mask
    """The users that a site must serve."""
    alone: Floats
    """What each user is worth with no site, on its direct link."""

    @classmethod
    def of(cls, s: Surfaces, rows: LinkingConstraints, kind: str, level: float = 0.0) -> Self:
        weight = np.array([user.weight for user in s.network.users], dtype=float)
        snr, nobody = s.pairs.direct_snr, np.zeros(len(weight), dtype=bool)
        if kind == "sum":
            return cls(kind, rows, 0.0, weight, nobody, weight * capacity_of(snr))
        direct = (snr > 0) & (snr >= snr_for(level))
        if kind == "coverage":
            return cls(kind, rows, level, weight * ~direct, nobody, weight * direct)
        return cls(kind, rows, level, 0 * weight, ~direct, 0 * weight)

    @property
    def wanted(self) -> Mask:
        return self.must | (self.weight > 0)

    @property
    def priority(self) -> Floats:
        """Each user's worth in a matching, beside which preferences of up to 1 only break ties."""
        return (self.weight / (self.weight.max() or 1) + self.must) * (len(self.must) + 1)

    def site_prices(self, prices: Floats) -> Floats:
        """What each site pays for opening, for a unit of cost and for a watt."""
        terms = self.rows.terms
        paid = (prices @ terms.reshape(len(terms), -1)).reshape(3, -1)
        paid[COST] += self.kind == "cover"
        return paid

    def users_part(self, user_duals: Floats, low: Mask, high: Mask) -> tuple[float, Mask]:
        """The users' share of the bound when each pays its fee to be served, and who would."""
        surplus = (self.weight if self.kind == "coverage" else 0.0) - user_duals
        served = low | (high & (surplus > 0))
        return float(surplus @ served + self.alone.sum()), served

    def pooled_into_cost(self, watt_price: float) -> Self:
        """A relaxation for offers whose cost is a floor under cost + `watt_price`·watts."""
        rows, limit = self.rows, self.rows.limit.copy()
        limit[BUDGET] += self.pool_worth(watt_price) / rows.unit[BUDGET]
        return replace(
            self, rows=replace(rows, limit=limit).only(rows.that_floors_keep(watt_price))
        )

    def pool_worth(self, watt_price: float) -> float:
        rows = self.rows
        watts = rows.limit[POOL] * rows.unit[POOL] * (1 + TOLERANCE) if watt_price else 0.0
        return float(watt_price * watts)
