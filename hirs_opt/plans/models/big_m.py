"""Upper bounds on the MINLP's variables, and their typical sizes, from what the budget buys.

The bounds are the big-M constants that tie a variable to its binary, so each must hold for every
plan. The sizes only tell the scaler what to expect. Neither draws on the planner's enumeration,
which keeps the MINLP an independent check of it.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from pyomo.common.collections import ComponentMap

from hirs_opt.core.link import Budget, Link, snr_for
from hirs_opt.network.feed_choice import chosen
from hirs_opt.network.network import Network
from hirs_opt.network.visibility import Pairs
from hirs_opt.plans.models import feeds

_TARGET_HEADROOM = 4
"""With a target, a typical site gives its weakest user at most this many times the SNR needed."""
_FEW_ELEMENTS = 10
"""The scaler brings variables to about this size, so a smaller typical site would gain nothing."""
_NOISE_OVERSIZE = 10
"""A slot's noise is declared this much larger, so that it is scaled to near 1, and not near 10."""


class _Design(NamedTuple):
    """A site's counts, and Σα² over its active elements."""

    active: float
    passive: float
    gain_sum: float

    @classmethod
    def of(cls, link: Link, active: float, passive: float) -> Self:
        """With the amplifiers as high as the power and α_max allow."""
        return cls(active, passive, float(min(link.power, active * link.alpha_max**2)))

    @classmethod
    def largest(cls, link: Link, budget: Budget) -> Self:
        """The most of each kind of element, as if each had the whole budget."""
        active = min(link.most_active(), budget.most_active())
        return cls.of(link, float(active), float(budget.most_passive(0)))

    @property
    def alpha_sum(self) -> float:
        return math.sqrt(self.active * self.gain_sum)

    def turned_down(self, link: Link) -> Self:
        """With the α that suits this link. Loud amplifiers do best far below their highest."""
        alpha = replace(link, power=self.gain_sum).best_alpha(self.active, self.passive)
        return self._replace(gain_sum=float(min(self.gain_sum, max(self.active * alpha**2, 1))))

    def signal(self, link: Link) -> float:
        """No smaller site gives a higher SNR than this, which leaves out amplifier noise."""
        return float(link.signal(self.alpha_sum + self.passive, self.gain_sum + self.passive))


def upper_bounds(m: Any, network: Network) -> Any:
    """A value that no plan exceeds, for each variable of the sites and their slots."""
    most = ComponentMap()
    for pairs in feeds.in_turn(m, network):
        designs = [_largest(pairs, site) for site in range(len(m.sites))]
        for variable, value in _values(m, pairs, designs, typical=False).items():
            most[variable] = max(value, most.get(variable, value))
    for slot in m.pairs:
        most[m.definitions.root_snr[slot]] = most[m.definitions.signal[slot]]
    return most


def typical_sizes(m: Any, network: Network) -> list[tuple[Any, float]]:
    """On the strongest feeds. At a weak one's Σα², a solver's tolerance would be many watts."""
    d, pairs = m.definitions, feeds.in_turn(m, network)[0]
    designs = [_typical(network, pairs, site) for site in range(len(m.sites))]
    sizes = _values(m, pairs, designs, typical=True)
    best = dict(zip(m.users, np.sqrt(network.pairs.direct_snr).tolist(), strict=True))
    for i, j in m.pairs:
        sizes[d.root_snr[i, j]] = sizes[d.signal[i, j]] / sizes[d.noise[i, j]]
        sizes[d.noise[i, j]] *= _NOISE_OVERSIZE
        best[j] = max(best[j], sizes[d.root_snr[i, j]])
    return [*sizes.items(), (d.least, min(best.values()))]


def signal_cuts(m: Any, network: Network, most: Any) -> list[Any]:
    """Scattering adds at most a constant to a slot's amplitude, given the upper bounds `most`.

    These rows are implied, but linear and nearly tight, which saves most of the branching.
    """
    d, cuts, turns, binaries = m.definitions, [], feeds.in_turn(m, network), feeds.binaries(m)

    def excess(link: Link, i: str, j: str) -> float:
        if not link.coherent > 0:
            return most[d.signal[i, j]]
        alpha = max(min(link.alpha_max, math.sqrt(most[d.peak[i]])), 1)
        added = link.scattered * alpha / (2 * link.coherent) + np.sqrt(link.direct_scatter)
        return float(min(added, most[d.signal[i, j]]))

    for pair, (i, j) in enumerate(m.pairs):
        links = [pairs.link.take(pair) for pairs in turns[: len(binaries[i]) or 1]]
        if any(link.coherent > 0 for link in links):
            added = chosen(binaries[i], [excess(link, i, j) for link in links])
            cuts.append(d.signal[i, j] <= d.in_phase[i, j] + added)
    return cuts


def _largest(pairs: Pairs, site: int) -> _Design:
    link = Link.of(pairs.scenarios[site])
    if pairs.existing[site]:  # No budget limits it.
        spec = pairs.spec.take(site)
        return _Design.of(link, float(spec.most_active), float(spec.most_passive))
    return _Design.largest(link, pairs.budget.take(site))


def _typical(network: Network, pairs: Pairs, site: int) -> _Design:
    """The site on the share of the budget that it is likely to spend."""
    if pairs.existing[site]:
        return _at_least_one(_largest(pairs, site))
    link, budget = Link.of(pairs.scenarios[site]), pairs.budget.take(site)
    # Amplifiers that run much below this α are dearer than passive elements.
    worthwhile = np.clip(budget.active_cost / budget.passive_cost, 1, link.alpha_max)
    link = replace(link, alpha_min=worthwhile)
    # The geometric mean of the whole budget and an equal share.
    design = _Design.largest(link, replace(budget, total=budget.total / len(network.sites) ** 0.5))
    if network.needs_target and pairs.count[site]:
        weakest = pairs.link.take(pairs.at_site(site)[-1])
        enough = _TARGET_HEADROOM * snr_for(network.target_capacity)
        while design.active + design.passive > _FEW_ELEMENTS and design.signal(weakest) > enough:
            budget = replace(budget, total=budget.total / 2)
            design = _Design.largest(link, budget)
    return _at_least_one(design)


def _at_least_one(design: _Design) -> _Design:
    return _Design._make(max(size, 1) for size in design)


def _values(m: Any, pairs: Pairs, designs: list[_Design], *, typical: bool) -> Any:
    """Each variable of the sites and their slots, with its value at these designs."""
    d, values, by_name = m.definitions, ComponentMap(), dict(zip(m.sites, designs, strict=True))
    for i, design in by_name.items():
        values.update(zip((m.n_active[i], m.n_passive[i], d.peak[i]), design, strict=True))
    for pair, (i, j) in enumerate(m.pairs):
        link, design = pairs.link.take(pair), by_name[i]
        design = design.turned_down(link) if typical else design
        values[d.alpha_sum[i, j]] = design.alpha_sum
        values[d.gain_sum[i, j]] = design.gain_sum
        values[d.noise[i, j]] = math.sqrt(1 + float(link.noise) * design.gain_sum)
        values[d.in_phase[i, j]] = values[d.signal[i, j]] = math.sqrt(design.signal(link))
    return values
