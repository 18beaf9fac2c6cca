"""The most that one surface can pass on, in closed form.

For an SNR τ, call U the signal at an element less τ times the noise that came with it. A surface
turns U into at most m²·U − τ·S2·σI², with S2·U ≤ P_I, and the user needs U ≥ τ·σ0². More U never
hurts, so bounds on whole routes follow. `formulations/chain.md` has the proof.
"""

from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import Values
from hirs_opt.ndarrays import Floats
from hirs_opt.network.site_spec import Prices, SiteSpec

_NOMINAL = Prices(active=5.0, passive=1.0)
"""Stand-ins for the prices of 0 at an existing site. Any would give a true bound."""
_SLACK = 1e-9
"""The share by which a range of spending is widened, so that rounding loses no design."""


class Purse(NamedTuple):
    """A limit on real counts: active_cost·a + passive_cost·p ≤ money."""

    money: Values
    active_cost: Values
    passive_cost: Values

    def kept(self, in_phase: Values) -> Floats:
        """The most of m² that is left where only this share of the power adds in phase."""
        both = self.active_cost + self.passive_cost
        return in_phase + (1 - in_phase) * both / np.maximum(self.money, both)


class Stage(NamedTuple):
    purse: Purse
    surface: SiteSpec
    noise: Values
    """τ·σI²."""
    kept: Values
    pool: float

    def most_active(self) -> Floats:
        return np.minimum(self.purse.money / self.purse.active_cost, self.surface.most_active)

    def most_gain_sum(self) -> Floats:
        return self.most_active() * self.surface.alpha_max**2

    def most_power(self) -> Floats:
        each = np.minimum(self.surface.max_element_power, self.surface.amplification_power)
        in_all = np.minimum(self.surface.amplification_power, self.pool)
        return np.minimum(self.most_active() * each, in_all)

    def amplitude(self, gain_sum: Values) -> Floats:
        """The most that m = Σα can be. Unless a limit binds, α = 2η·W_act/W_pas."""
        money, active_cost, passive_cost = self.purse
        passive_cost = passive_cost / self.surface.reflection  # The price of a unit of amplitude.
        alpha = np.minimum(2 * active_cost / passive_cost, self.surface.alpha_max)
        a = np.minimum(gain_sum / alpha**2, money / active_cost)
        # Amplifiers lose to passive elements if alpha_max is below their price ratio.
        worth = np.maximum(np.sqrt(a * gain_sum) - a * active_cost / passive_cost, 0)
        return money / passive_cost + worth

    def output(self, usable: Floats) -> Floats:
        """U after the surface and before its hop's gain. The best S2 is 0 or the most allowed."""
        gain_sum = np.minimum(self.most_power() / np.maximum(usable, 1e-280), self.most_gain_sum())
        amplified = self.amplitude(gain_sum) ** 2 * usable - gain_sum * self.noise
        passive = (
            self.surface.reflection * self.purse.money / self.purse.passive_cost
        ) ** 2 * usable
        return (1 + 1e-6) * self.kept * np.maximum(amplified, passive)

    def need(self, output: Floats) -> Floats:
        """A lower bound on the U that gives `output`, by bisection."""
        ends = self.amplitude(self.most_gain_sum()) * 1.001, self.amplitude(0.0)
        low, high = (output / (self.kept * amplitude**2) for amplitude in ends)
        for _ in range(9):
            middle = np.sqrt(low) * np.sqrt(high)
            enough = self.output(middle) >= output
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(self.purse.money > 0, low, np.inf)


class Spending(NamedTuple):
    """What a site can spend on elements, for bounds that relax its counts to real numbers."""

    least: Floats
    most: Floats
    paid: Floats
    """0 at an existing site, whose elements are worth as much at the usual prices, and else 1."""
    active_cost: Floats
    passive_cost: Floats

    @classmethod
    def of(cls, s: SiteSpec) -> "Spending":
        paid = s.passive_cost > 0
        active = s.active_cost + ~paid * _NOMINAL.active
        passive = s.passive_cost + ~paid * _NOMINAL.passive
        least = Prices(active, passive).cost(s.least_active, s.least_passive)
        least = np.maximum(least, s.tile_size * np.minimum(active, passive))
        most = Prices(active, passive).cost(s.most_active, s.most_passive)
        most = np.minimum(most, s.max_elements * np.maximum(active, passive))
        most = np.minimum(most, np.where(paid, s.budget * (1 + _SLACK) - s.opening_cost, np.inf))
        return cls(least * (1 - _SLACK), most * (1 + _SLACK), paid * 1.0, active, passive)
