"""Turn a set cover's choice of offers into surfaces, and spend what it leaves of the budget."""

import math

import numpy as np

from hirs_opt.core.link import capacity_of
from hirs_opt.network.check import UNSERVED, Layout, spending_limit
from hirs_opt.network.menu import cheapest_designs
from hirs_opt.network.network import Network
from hirs_opt.network.visibility import Pairs
from hirs_opt.search import counts
from hirs_opt.search.counts import Points

_LEVELS = 32
"""Levels priced at a time, since a call to the search costs far more than one more link in it."""


def lay_out(network: Network, ends: Points, level: float, slots: Points | None = None) -> Layout:
    """Size each site for its pair in `ends`, and serve the pairs in `slots`.

    By default each user that can reach `level` takes the site that gives it the most.
    """
    pairs, n_sites, n_users = network.pairs, len(network.sites), len(network.users)
    built, (a, p) = np.zeros(n_sites, dtype=bool), np.zeros((2, n_sites))
    if len(ends):
        designs = cheapest_designs(pairs, ends, level)
        sites = pairs.site[ends]
        built[sites], a[sites], p[sites] = True, designs.n_active, designs.n_passive

    index = np.flatnonzero(built[pairs.site]) if slots is None else slots
    link, counts = pairs.link.take(index), (a[pairs.site[index]], p[pairs.site[index]])
    alphas = link.best_alpha(*counts)
    capacity = capacity_of(link.snr(*counts, alphas))
    best = np.argsort(-capacity, kind="stable")[: np.sum(capacity >= level - 1e-10)]
    served, first = np.unique(pairs.user[index[best]], return_index=True)
    site, alpha = np.full(n_users, UNSERVED), np.full(n_users, np.nan)
    site[served], alpha[served] = pairs.site[index[best[first]]], alphas[best[first]]
    used = np.isin(np.arange(n_sites), site)
    return Layout(used, a * used, p * used, site, alpha)


def last_of_sites(pairs: Pairs, index: Points) -> Points:
    """Each site's weakest pair among those in the sorted `index`."""
    return index[np.diff(pairs.site[index], append=-1) != 0]


def weakest_pairs(network: Network, layout: Layout) -> Points:
    """The last pair that each site serves, for the sites that serve any."""
    pairs = network.pairs
    return last_of_sites(pairs, np.flatnonzero(layout.site[pairs.user] == pairs.site))


def least_capacity(network: Network, layout: Layout) -> float:
    ends = weakest_pairs(network, layout)
    sites, alpha = network.pairs.site[ends], layout.alpha[network.pairs.user[ends]]
    snr = network.pairs.link.take(ends).snr(layout.n_active[sites], layout.n_passive[sites], alpha)
    return float(capacity_of(snr.min()))


def level_up(network: Network, layout: Layout) -> Layout:
    """The layout of highest least capacity that the budget buys for the same assignment."""
    pairs, ends = network.pairs, weakest_pairs(network, layout)
    alone = counts.best_capacity(pairs.link.take(ends), pairs.budget.take(pairs.site[ends]))
    low, high = least_capacity(network, layout), float(capacity_of(alone.snr.min()))
    while high - low > 1e-11 * high + 1e-15:
        levels = np.linspace(low, high, _LEVELS + 1)
        designs = cheapest_designs(pairs, np.tile(ends, _LEVELS), levels[1:].repeat(len(ends)))
        costs = map(math.fsum, designs.cost.reshape(_LEVELS, -1))
        fit = sum(cost <= spending_limit(network.budget) for cost in costs)
        low, high = levels[fit], levels[min(fit + 1, _LEVELS)]
    return lay_out(network, ends, low)


def capacity_ceiling(network: Network) -> float:
    """A bound on max-min: the worst user's capacity, were the whole budget spent on it alone."""
    pairs = network.pairs
    alone = counts.best_capacity(pairs.link, pairs.budget.take(pairs.site))
    best = np.zeros(len(network.users))
    np.maximum.at(best, pairs.user, alone.snr)
    return float(capacity_of(best.min()))
