"""Size sites whose users are settled: for the master's level, or in a probe for the highest."""

import math
from collections.abc import Callable

import numpy as np

from hirs_opt.core.link import snr_for
from hirs_opt.ndarrays import Floats
from hirs_opt.network.surfaces import NO_PAIR, least_gain
from hirs_opt.plans.search import pricing, sharing
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.sharing import Assigned, Sized

_BATCH, _MOST_LEVELS = 512, 16
"""Slots and levels tried at a time, as a call to the search costs far more than one more slot."""
_ROUGH, _ROUGH_ROUNDS = 0.02, 8
"""With no effort left, a level is raised to within this many bit/s/Hz, or for so many rounds."""


def size(sites: Assigned, effort: Effort) -> Sized | None:
    """Each site's cheapest design will do, unless a pool or a user's constraint ties them."""
    s, master, level = sites.s, sites.master, sites.master.level
    if not len(sites.site):
        return Sized(np.zeros((3, 0)))
    cheapest = pricing.cheapest(s, sites.slots, level, effort.unlimited())
    if np.isinf(cheapest.score).any():
        return None
    design, may_overspend = cheapest.design, master.constraints.reward_spending
    if master.is_probe:
        if not sites.afford(design[:2]):
            return _shared(sites, design, effort) if may_overspend else None
        design = _raised(sites, design, effort)
        level = sites.least_capacity(design)
    if s.pooled:
        design[2] = _gain_for(sites, design, level)
    if may_overspend or (s.pooled and sites.pool_drawn(design[2]) > 1):
        return _shared(sites, design, effort)
    return Sized(design)


def _raised(sites: Assigned, design: Floats, effort: Effort) -> Floats:
    """The designs of highest least capacity that the money buys, were there no pool."""
    s, slots, n = sites.s, sites.slots, len(sites.site)
    low, high = sites.master.level, sites.ceiling
    batch = int(np.clip(_BATCH // slots.size, 1, _MOST_LEVELS))
    reach, opening = low, s.pairs.opening_cost[sites.site].sum()
    for number in range(200):
        low = max(low, sites.least_capacity(design))
        is_roughly_done = number and (reach - low < _ROUGH or number > _ROUGH_ROUNDS)
        if high - low < 1e-8 or (effort.is_spent and is_roughly_done):
            break
        # Twice the elements give 2 bit/s/Hz, and a little more than that brackets the level.
        spent = s.cost(sites.site, *design[:2]).sum() - opening
        spare = max(s.network.budget - opening, 0) / spent if spent > 0 else math.inf
        reach = min(low + 3 * math.log2(max(spare, 1)) + 0.002 * 2**number, high)
        # Counts are whole, so near the end a step past the level reached often settles it.
        tries_just_above = batch >= 4 or number % 4 == 3
        levels = np.linspace(low + 5e-9, reach, batch + 2)[0 if tries_just_above else 1 : -1]
        tiled = np.tile(slots, (len(levels), 1))
        found = pricing.cheapest(s, tiled, levels.repeat(n), effort.unlimited())
        for level, each in zip(levels, np.split(found.design, len(levels), axis=1), strict=True):
            if not sites.afford(each[:2]):
                high = reach = level
                break
            low, design = level, each
    return design


def _shared(sites: Assigned, design: Floats, effort: Effort) -> Sized | None:
    """Share out money and watts together, and then make the passive counts exact."""
    s, master = sites.s, sites.master
    shared = sharing.share(sites, design, effort)
    if shared is None:
        return None
    a, p, gain = shared.design
    fewest = p if master.constraints.reward_spending else s.least[1, sites.site]

    def counts_for(level: float) -> Floats:
        return np.array([a, np.maximum(_passive_for(sites, a, gain, level), fewest)])

    level = master.level
    if master.is_probe:
        level = _highest(lambda x: sites.afford(counts_for(x)), 0.0, sites.ceiling)
    counts = counts_for(level)
    if (counts[1] > s.most_passive(sites.site, a)).any():
        return None
    return Sized(powered(sites, counts, level), shared.watt_price)


def powered(sites: Assigned, counts: Floats, level: float) -> Floats:
    """`counts` with the least watts for `level`, or in a probe for the highest that is fed."""
    design = np.array([*counts, sites.s.gain_range(sites.site, counts[0])[1]])

    def is_fed(level: float) -> bool:
        return sites.pool_drawn(_gain_for(sites, design, level)) <= 1

    if sites.s.pooled:
        if sites.master.is_probe:
            level = _highest(is_fed, level, sites.least_capacity(design))
        design[2] = _gain_for(sites, design, level)
    return design


def _passive_for(sites: Assigned, a: Floats, gain: Floats, level: float) -> Floats:
    s, site = sites.s, sites.site
    need = s.link(sites.slots, site[:, None], gain[:, None]).need(a[:, None], snr_for(level))
    return -s.whole_tiles(site, -np.where(sites.slots == NO_PAIR, 0, need).max(axis=1))


def _gain_for(sites: Assigned, design: Floats, level: float) -> Floats:
    a, p, gain = design[:, :, None]
    link = sites.s.link(sites.slots, sites.site[:, None], gain)
    return np.where(sites.slots == NO_PAIR, 0, least_gain(link, a, p, snr_for(level))).max(axis=1)


def _highest(holds: Callable[[float], bool], low: float, high: float) -> float:
    while high - low > 1e-10:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
