"""The designs that each site may hold, what they cost, and what they give its users."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hirs_opt.core.link import ROUNDING, Link, Values, capacity_of, given
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.network import Network
from hirs_opt.network.rivals import Rivals
from hirs_opt.network.site_spec import CountLimit
from hirs_opt.network.visibility import Pairs

NO_PAIR = -1
"""Pads a row of pairs."""

_LIMIT_ROUNDING = 1e-12
"""Relative room in a limit on the counts, so that 0.3 W feeds three elements of 0.1 W."""
_NEGLIGIBLE = 1e-100
"""Far below any count or power, yet its square can be divided by."""


class Surfaces:
    """What follows for a plan from each site's `SiteSpec`, as arrays over the sites.

    A design is `a` active elements, `p` passive ones, and the most Σα² of any of its slots,
    its `gain_sum`. Methods take arrays of sites and counts that broadcast together.

    A site here is one of the network's on one feed. Those of one site are `rivals`.
    """

    def __init__(
        self, network: Network, allowance: Floats | None = None, pairs: Pairs | None = None
    ) -> None:
        """`allowance` is the most that each of the network's sites may cost, beside its own limits.

        `pairs` say which feeds there are, by default the network's `choices`.
        """
        self.network = network
        self.pairs = pairs = network.pairs.choices if pairs is None else pairs
        self.count, spec, self.rivals = len(pairs.home), pairs.spec, Rivals(pairs.home)
        allowance = None if allowance is None else allowance[pairs.home]
        self.tile, self.supply_cost = spec.tile_size, spec.supply_cost
        self._tiled = (self.tile > 1).any()
        self._prices = spec.prices
        self.active_cost: Floats = pairs.budget.active_cost + np.zeros(self.count)
        self.passive_cost: Floats = pairs.budget.passive_cost + np.zeros(self.count)
        """The list prices, which are never 0, even at a site that stands already."""

        self.incident = pairs.incident
        pool = given(network.total_amplification_power, np.inf)
        self.most_gain = np.minimum(spec.amplification_power, pool) / self.incident
        self.alpha_min = spec.alpha_min
        highest = np.sqrt(spec.max_element_power / self.incident)
        self.alpha_max = np.clip(highest, spec.alpha_min, spec.alpha_max)

        allowed = np.minimum(spec.budget, given(allowance, np.inf)).clip(max=network.budget)
        left = allowed * (1 + ROUNDING) - spec.opening_cost
        self.budget = replace(pairs.budget, total=np.maximum(left, 0))
        """What each site can spend on elements, were it the only one built."""
        self._money = np.where(pairs.existing, np.inf, self.budget.total * (1 + ROUNDING))
        limits = spec.count_limits.values()
        self._limits = [_divisible(limit) for limit in limits if np.isfinite(limit.most).any()]

        self.least: Floats = np.array([spec.least_active, spec.least_passive])
        """Each site's fewest active (row 0) and passive (row 1) elements."""
        self.most: Floats = np.array([spec.most_active, spec.most_passive])
        fixed = (self.least == self.most).any(axis=0)
        fed = self.fed(slice(None), self.most_gain) * (highest >= self.alpha_min * (1 - ROUNDING))
        self.most[0] = np.minimum(self.most[0], fed)
        self.most[0] = self.most_active(slice(None), self.least[1])
        self.most[1] = self.most_passive(slice(None), self.least[0])
        self.usable: Mask = (pairs.existing | (left >= 0)) & (self.least <= self.most).all(axis=0)
        self.usual = self.rivals.best(self.usable)
        """Whether it has its site's strongest feed, of those that are `usable` if any is."""
        drawn = (self.most_gain * self.incident)[self.usual & self.usable & (pairs.count > 0)].sum()
        self.pooled = bool(pool < drawn * (1 - ROUNDING))
        """Whether the sites together could draw more than the pool."""

        self.plain: Mask = ~fixed & (self.tile == 1) & (self.supply_cost == 0)
        """The sites whose designs are limited only as in P2."""
        self.plain &= np.isinf(spec.max_static_power) & (highest >= self.alpha_min)
        self._link = replace(pairs.link, power=0.0, alpha_min=0.0, alpha_max=0.0)
        self.rows = rows_of(pairs.site, np.arange(len(pairs)), self.count)
        """Each site's pairs."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A set cover that the second release pickled holds other attributes, and no allowance."""
        vars(self).update(state if "rivals" in state else vars(Surfaces(state["network"])))

    def cost(self, site: Any, a: Values, p: Values) -> Floats:
        """With opening. A site that stands already costs nothing."""
        return self._prices.take(site).cost(a, p, a > 0)

    def fed(self, site: Any, gain_sum: Values) -> Floats:
        """How many active elements `gain_sum` feeds at α_min."""
        with np.errstate(divide="ignore", invalid="ignore"):
            fed = np.where(gain_sum > 0, gain_sum / self.alpha_min[site] ** 2, 0.0)
        return self.whole_tiles(site, fed * (1 + ROUNDING))

    def whole_tiles(self, site: Any, count: Values) -> Floats:
        if not self._tiled:
            return np.floor(count)
        return np.floor(count / self.tile[site]) * self.tile[site]

    def most_active(self, site: Any, p: Values) -> Floats:
        """How many active elements go with `p` passive ones, which must fit themselves."""
        money = np.maximum(
            self._money[site] - self.supply_cost[site] - p * self.passive_cost[site], 0
        )
        return self._fill(site, 0, p, money / self.active_cost[site])

    def most_passive(self, site: Any, a: Values) -> Floats:
        """How many passive elements go with `a` active ones; negative if those do not fit."""
        money = self._money[site] - (a > 0) * self.supply_cost[site] - a * self.active_cost[site]
        return self._fill(site, 1, a, money / self.passive_cost[site])

    def _fill(self, site: Any, kind: int, others: Values, bought: Values) -> Floats:
        """The most elements of one `kind`, 0 for active, of which the money buys `bought`."""
        most = np.minimum(bought, self.most[kind][site])
        for limit in self._limits:
            left = limit.most[site] - others * limit[1 - kind][site]
            most = np.minimum(most, left / limit[kind][site])
        return self.whole_tiles(site, most)

    def gain_range(self, site: Any, a: Values) -> tuple[Floats, Floats]:
        """The least and the greatest Σα² of `a` active elements."""
        low = a * self.alpha_min[site] ** 2
        return low, np.maximum(np.minimum(a * self.alpha_max[site] ** 2, self.most_gain[site]), low)

    def link(self, pair: Any, site: Any, gain_sum: Values, dimmed: Values = 1.0) -> Link:
        """The links of `pair` when Σα² is at most `gain_sum`, with α_min scaled by `dimmed`."""
        low, high = self.alpha_min[site] * dimmed, self.alpha_max[site]
        return replace(self._link.take(pair), power=gain_sum, alpha_min=low, alpha_max=high)

    def capacity(self, pair: Any, site: Any, a: Values, p: Values, gain_sum: Values) -> Floats:
        """The capacity of each pair at its best α."""
        return capacity_of(self.link(pair, site, gain_sum).best_snr(a, p))

    def users_of(self, rows: Points) -> Points:
        return np.append(self.pairs.user, -1)[rows]

    def smallest(self, *, lit: bool) -> Floats:
        """Each site's smallest design, with its amplifiers at their highest α if `lit`."""
        return np.vstack([self.least, self.gain_range(slice(None), self.least[0])[int(lit)]])

    @cached_property
    def ceilings(self) -> Floats:
        """For each pair, a capacity that no design exceeds; −inf at a site that cannot be built."""
        site = self.pairs.site
        link = self.link(slice(None), site, self.most_gain[site], dimmed=0.0)
        best = capacity_of(link.best_snr(*np.maximum(self.most[:, site], 0)))
        return np.where(self.usable[site], best, -np.inf)


def _divisible(limit: CountLimit) -> CountLimit:
    """With room for rounding, and with weights of 0 raised to where they still limit nothing."""
    most = limit.most * (1 + _LIMIT_ROUNDING) + _NEGLIGIBLE
    return CountLimit(limit.per_active + _NEGLIGIBLE**2, limit.per_passive + _NEGLIGIBLE**2, most)


def least_gain(link: Link, a: Values, p: Values, snr: Values) -> Floats:
    """The least Σα² with which counts that can reach `snr` do so."""
    rest, step = link.direct + link.coherent * p, link.coherent * a
    short = np.maximum(snr - (rest**2 + link.scattered * p + link.direct_scatter), 0)
    c2, c1 = step**2 + (link.scattered - snr * link.noise) * a, 2 * rest * step
    total = c1 + np.sqrt(np.maximum(c1**2 + 4 * c2 * short, 0))
    return a * np.clip(2 * short / np.where(total > 0, total, np.inf), *link.alpha_range(a)) ** 2


def rows_of(group: Points, pair: Points, count: int) -> Points:
    """A padded row of `pair` for each of `count` groups. `group` is sorted."""
    sizes = np.bincount(group, minlength=count)
    rows = np.full((count, max(sizes.max(initial=0), 1)), NO_PAIR)
    rows[np.arange(rows.shape[1]) < sizes[:, None]] = pair
    return rows
