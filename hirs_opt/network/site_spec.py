"""What a site may hold and what that costs: the one description that searches and models read.

The formulas have only sums and products, so they take numbers, arrays and Pyomo variables alike.
The final checks of a plan and of a chain have formulas of their own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hirs_opt.core.link import MAX_ELEMENTS, Values, given, reflection_of
from hirs_opt.ndarrays import Floats
from hirs_opt.network.entries import Site
from hirs_opt.network.steps import common_step


class Prices(NamedTuple):
    """What a site pays for each element, for having any amplifier, and for being built."""

    active: Values
    passive: Values
    supply: Values = 0.0
    opening: Values = 0.0

    def cost(self, n_active: Any, n_passive: Any, has_active: Any = 0, is_open: Any = 1) -> Any:
        elements = self.active * n_active + self.passive * n_passive
        return elements + self.supply * has_active + self.opening * is_open

    def take(self, sites: Any) -> "Prices":
        return Prices._make(price[sites] for price in self)


class CountLimit(NamedTuple):
    """The limit per_active·n_active + per_passive·n_passive ≤ most."""

    per_active: Values
    per_passive: Values
    most: Values

    def used(self, n_active: Any, n_passive: Any) -> Any:
        return self.per_active * n_active + self.per_passive * n_passive


class SiteSpec(NamedTuple):
    """The keys of one site, or of many as arrays.

    A limit that is not set is infinite, and a site that stands already has prices of 0.
    """

    alpha_min: Values
    alpha_max: Values
    amplification_power: Values
    max_element_power: Values
    amplifier_noise: Values
    phase_share: Values
    """The share of the in-phase power that quantised phases keep."""
    active_cost: Values
    passive_cost: Values
    opening_cost: Values
    supply_cost: Values
    budget: Values
    """The site's own, where that is below the network's."""
    active_static_power: Values
    passive_static_power: Values
    max_static_power: Values
    max_elements: Values
    tile_size: Values
    least_active: Values
    most_active: Values
    least_passive: Values
    most_passive: Values
    """A count that is given is both the least and the most."""
    most_gain_sum: Values
    """A limit on Σα², which only an edited chain has."""
    most_passed_on: Values
    """The most of its output that the next surface of a chain may receive, by `conservation`."""
    reflection: Values = 1.0
    """η, a passive element's amplitude."""

    @classmethod
    def of(cls, sites: Sequence[Site], shared_budget: float = np.inf) -> Self:
        def key(name: str, unset: float = np.inf) -> Floats:
            return given(np.array([getattr(s.scenario, name) for s in sites], dtype=float), unset)

        is_new = np.array([not site.existing for site in sites], dtype=float)
        n_active = np.array([site.n_active for site in sites], dtype=float)
        n_passive = np.array([site.n_passive for site in sites], dtype=float)
        return cls(
            alpha_min=key("alpha_min"),
            alpha_max=key("alpha_max"),
            amplification_power=key("amplification_power"),
            max_element_power=key("max_element_power"),
            amplifier_noise=key("amplifier_noise"),
            phase_share=np.sinc(2.0 ** -key("phase_bits")) ** 2,
            active_cost=is_new * key("active_cost"),
            passive_cost=is_new * key("passive_cost"),
            opening_cost=is_new * [site.opening_cost for site in sites],
            supply_cost=is_new * key("supply_cost", 0.0),
            budget=np.where(key("budget") < shared_budget, key("budget"), np.inf),
            active_static_power=key("active_static_power", 0.0),
            passive_static_power=key("passive_static_power", 0.0),
            max_static_power=key("max_static_power"),
            max_elements=key("max_elements"),
            tile_size=key("tile_size", 1.0),
            least_active=given(n_active, 0.0),
            most_active=given(n_active, MAX_ELEMENTS),
            least_passive=given(n_passive, 0.0),
            most_passive=given(n_passive, MAX_ELEMENTS),
            most_gain_sum=np.full(len(sites), np.inf),
            most_passed_on=np.ones(len(sites)),
            reflection=np.array([reflection_of(site.scenario) for site in sites]),
        )

    def lossless(self) -> Self:
        """As `feeds.lossless`: with α/η in place of α, and the same watts."""
        eta = self.reflection
        return self._replace(
            alpha_min=self.alpha_min / eta,
            alpha_max=self.alpha_max / eta,
            amplifier_noise=self.amplifier_noise * eta**2,
            reflection=np.ones_like(eta),
        )

    def take(self, sites: Any) -> "SiteSpec":
        return SiteSpec._make(key[sites] for key in self)

    def each(self) -> list["SiteSpec"]:
        """Site by site, in the plain numbers that Pyomo needs."""
        return [SiteSpec._make(keys) for keys in np.transpose(self).tolist()]

    @property
    def prices(self) -> Prices:
        return Prices(self.active_cost, self.passive_cost, self.supply_cost, self.opening_cost)

    @property
    def cost_step(self) -> float:
        """A number of which the cost of any designs of these sites is a multiple, or 0."""
        tiles = self.active_cost * self.tile_size, self.passive_cost * self.tile_size
        return common_step(np.hstack([*tiles, self.supply_cost, self.opening_cost]))

    @property
    def count_limits(self) -> dict[str, CountLimit]:
        """The limits on both counts together, money aside, by their constraints' names."""
        one = np.ones_like(self.max_elements) if np.ndim(self.max_elements) else 1
        static = self.active_static_power, self.passive_static_power
        return {
            "max_elements": CountLimit(one, one, self.max_elements),
            "static_power": CountLimit(*static, self.max_static_power),
        }

    @property
    def count_ranges(self) -> dict[str, tuple[Values, Values]]:
        """The least and the most elements of each kind."""
        return {
            "active": (self.least_active, self.most_active),
            "passive": (self.least_passive, self.most_passive),
        }
