"""The figures of all of a plan's slots at once, from each hop's gain and each site's own keys."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core import design
from hirs_opt.core.link import Hops, Link, Values, capacity_of, given, los_share
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.surfaces import NO_PAIR
from hirs_opt.network.visibility import Pairs


class Slots(NamedTuple):
    capacity: Floats
    power: Floats
    """The watts that the site's amplifiers put out in each slot."""
    warnings: list[str]


class _KeysAt:
    """The scenario keys of some pairs."""

    def __init__(self, pairs: Pairs, pair: Points) -> None:
        self._keys, self._pair = pairs.keys, pair

    def __getattr__(self, key: str) -> Values:
        values = getattr(self._keys, key)
        return values[self._pair] if np.ndim(values) else values


def pairs_in_use(pairs: Pairs, site: Points) -> Points:
    """Each user's pair with its `site`, or `NO_PAIR` where that site does not see it."""
    used = np.flatnonzero(site[pairs.user] == pairs.site)
    pair = np.full(len(site), NO_PAIR)
    pair[pairs.user[used]] = used
    return pair


def through_sites(pairs: Pairs, pair: Points, a: Floats, p: Floats, alpha: Floats) -> Slots:
    """The slot of each `pair`, with `a` active elements at `alpha` beside `p` passive ones."""
    if not len(pair):
        return Slots(np.zeros(0), np.zeros(0), [])
    s, gain_sum = _KeysAt(pairs, pair), a * alpha**2
    snr = Link.of(s).snr(a, p, alpha)
    power = gain_sum * (s.tx_power * Hops.of(s).bs_gain + s.amplifier_noise)
    return Slots(capacity_of(snr), power, list(_cautions(s, snr, gain_sum)))


def directly(pairs: Pairs, users: Points) -> Slots:
    """The slot of each of `users`, with its base station's beam on it and no site."""
    geometry, snr, warnings = pairs.sight.geometry, np.zeros(len(users)), list[str]()
    for station in np.unique(pairs.direct_station[users]).tolist():
        its = pairs.direct_station[users] == station
        s = geometry.scenario.replace(**geometry.stations[station].own)
        gain, rician = (part[station, users[its]] for part in pairs.direct)
        in_sight = los_share(given(rician, s.rician_direct))
        beam = s.bs_antennas * in_sight + (1 - in_sight)
        snr[its] = s.tx_power * given(gain, s.direct_gain or 0.0) * beam / s.receiver_noise
        warnings += _cautions(s, snr[its], 0.0)
    return Slots(capacity_of(snr), np.zeros(len(users)), warnings)


def extremes(site: Points, *figures: Floats) -> Points:
    """At each site, the slots with the least and the most of each figure, NaN being the most.

    A limit on those figures holds in every slot if it holds in these.
    """
    found = []
    for figure in figures:
        order = np.lexsort((figure, site))
        _, first, count = np.unique(site[order], return_index=True, return_counts=True)
        found += [order[first], order[first + count - 1]]
    return np.unique(np.concatenate(found))


def _cautions(s: Any, snr: Floats, gain_sum: Values) -> Iterator[str]:
    return (text for applies, text in design.cautions(s, snr, gain_sum) if np.any(applies))
