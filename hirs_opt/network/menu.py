"""What each site must spend to reach down its list of users, and which offers can be ruled out."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core.link import Values, snr_for
from hirs_opt.network.visibility import Pairs
from hirs_opt.search import counts
from hirs_opt.search.counts import Floats, Points

Mask = NDArray[np.bool_]
Cover = dict[int, int]
"""The offer that each built site takes."""

_ROOM = 1e-9
"""Taken off a bound, relatively, so that rounding never lifts it above the cost that it bounds."""


def cheapest_designs(pairs: Pairs, index: Points, level: Values) -> counts.Designs:
    """For each pair in `index`, the cheapest surface that gives its user `level` bit/s/Hz.

    The cost includes opening, and is infinite where the site cannot afford such a surface.
    """
    site = pairs.site[index]
    snr = np.broadcast_to(snr_for(level), len(index))
    designs = counts.least_cost(pairs.link.take(index), pairs.budget.take(site), snr)
    possible = pairs.affordable[site] & ~np.isnan(designs.cost)
    return designs._replace(
        cost=np.where(possible, designs.cost + pairs.opening_cost[site], np.inf)
    )


class Floors(NamedTuple):
    """The least that a cover can cost: outright, and with each offer. `fees` prove it."""

    outright: float
    with_offer: Floats
    fees: Floats


@dataclass(frozen=True)
class Menu:
    """Offer (i, k) is site i's cost for bringing `users[i, : k + 1]` to one level of capacity.

    An offer that does not exist, or is ruled out, has an infinite cost.
    """

    users: Points
    cost: Floats

    @classmethod
    def of(cls, pairs: Pairs, level: float, among: Self | None = None) -> Self:
        """The offers at `level`: all of them, or those that are still open in `among`."""
        listed = np.arange(max(pairs.count.max(), 1)) < pairs.count[:, None]
        users = np.zeros(listed.shape, dtype=np.intp)
        users[listed] = pairs.user
        site, rank = np.nonzero(listed if among is None else np.isfinite(among.cost))
        cost = np.full(listed.shape, np.inf)
        if len(site):
            cost[site, rank] = cheapest_designs(pairs, pairs.first[site] + rank, level).cost
        width = rank[np.isfinite(cost[site, rank])].max(initial=0) + 1
        return cls(users[:, :width], cost[:, :width])

    def only(self, kept: Mask) -> Self:
        return replace(self, cost=np.where(kept, self.cost, np.inf))

    def undominated(self) -> Self:
        """Without each offer that costs as much as a longer one from the same site."""
        longer = np.pad(self.cost[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)
        return self.only(self.cost < _least_onwards(longer))

    def for_users(self, wanted: Mask) -> Self:
        """Without each offer that reaches no more `wanted` users than a shorter one."""
        reached = np.cumsum(wanted[self.users], axis=1)
        offered = np.maximum.accumulate(np.where(np.isfinite(self.cost), reached, 0), axis=1)
        return self.only(reached > np.pad(offered[:, :-1], ((0, 0), (1, 0))))

    def longest(self) -> Self:
        """Only the offer of each site that reaches the most users."""
        offered = np.isfinite(self.cost)
        return self.only(np.cumsum(offered[:, ::-1], axis=1)[:, ::-1] == 1)

    def total(self, cover: Cover) -> float:
        return math.fsum(self.cost[offer] for offer in cover.items())

    def reached(self, cover: Cover, n_users: int) -> Mask:
        reached = np.zeros(n_users, dtype=bool)
        for site, last in cover.items():
            reached[self.users[site, : last + 1]] = True
        return reached

    def stretched(self, cover: Cover, wanted: Mask, max_sites: int | None) -> Cover | None:
        """`cover` with each user that it misses added at its cheapest site, if there is one."""
        cover = dict(cover)
        while (missed := wanted & ~self.reached(cover, len(wanted))).any():
            paid = np.full(len(self.cost), -np.inf if len(cover) == max_sites else 0.0)
            paid[list(cover)] = [self.cost[offer] for offer in cover.items()]
            reaches = np.logical_or.accumulate(self.users == missed.argmax(), axis=1)
            extra = np.where(reaches, self.cost - paid[:, None], np.inf)
            if not np.isfinite(extra).any():
                return None
            site, last = np.unravel_index(extra.argmin(), extra.shape)
            cover[int(site)] = int(last)
        return cover

    def shares(self, n_users: int) -> Floats:
        """Each user's least cost per head among the offers that reach it; infinite if none does."""
        per_head = _least_onwards(self.cost / np.arange(1, self.cost.shape[1] + 1))
        shares = np.full(n_users, np.inf)
        np.minimum.at(shares, self.users.ravel(), per_head.ravel())
        return shares

    def floors(self, wanted: Mask, max_sites: int | None, limit: float) -> Floors:
        """Lower bounds on the cost of covering the `wanted` users.

        Let user j pay a fee u_j ≥ 0 to every site that reaches it. Each user is reached at least
        once, so a cover costs at least Σu less the sites' greatest profits. That Lagrangian bound
        holds for any fees. They are raised along an averaged subgradient, until the bound stalls
        or passes `limit`.
        """
        fees = np.where(wanted, self.shares(len(wanted)), 0.0)
        if np.isinf(fees).any():
            return Floors(np.inf, np.full(self.cost.shape, np.inf), fees)
        bound, direction, extra = self._relax(fees, wanted, max_sites)
        typical, step, idle = fees.mean(), 0.01, 0
        for _ in range(3000):
            heading = np.where((fees > 0) | (direction > 0), direction, 0) * wanted
            move = heading * (fees + typical)
            if (
                step < 1e-5
                or bound - _ROOM * fees.sum() > limit
                or not heading @ move > 1e-12 * bound
            ):
                break
            trial = np.maximum(fees + step * bound / (heading @ move) * move, 0)
            value, slope, trial_extra = self._relax(trial, wanted, max_sites)
            direction += 0.02 * (slope - direction)
            if value > bound * (1 + _ROOM):
                fees, bound, extra, step, idle = trial, value, trial_extra, min(1.1 * step, 0.2), 0
            elif (idle := idle + 1) % 10 == 0:
                step *= 0.66
        bound -= _ROOM * fees.sum()
        return Floors(bound, bound + extra * (1 - _ROOM), fees)

    def _relax(
        self, fees: Floats, wanted: Mask, max_sites: int | None
    ) -> tuple[float, Floats, Floats]:
        """The bound at `fees`, its subgradient, and what forcing each offer would add to it."""
        loss = self.cost - np.cumsum(fees[self.users], axis=1)
        reach = loss.argmin(axis=1)
        least = np.minimum(loss[np.arange(len(loss)), reach], 0)
        best = np.argsort(least)[:max_sites]
        opened = best[least[best] < 0]
        reached = self.users[opened][np.arange(loss.shape[1]) <= reach[opened, None]]
        slope = wanted - np.bincount(reached, minlength=len(fees)).astype(float)
        # A forced offer displaces its own site's best, or that of the last site within the limit.
        loss -= np.minimum(least, least[best[-1]])[:, None]
        return fees.sum() + least[best].sum(), slope, loss


def _least_onwards(values: Floats) -> Floats:
    return np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
