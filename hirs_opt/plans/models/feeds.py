"""The MINLP's choice of a feed: `definitions.fed_by[site, station]`, where a site has several."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hirs_opt.ndarrays import Points
from hirs_opt.network.feed_choice import choose
from hirs_opt.network.network import Network
from hirs_opt.network.rivals import Rivals
from hirs_opt.network.site_rules import overdriven
from hirs_opt.network.visibility import Pairs


def add_feeds(m: Any, network: Network, listed: Pairs) -> None:
    """A binary for each of the `listed` feeds that is not its site's only one."""
    d, groups = m.definitions, Rivals(listed.home).groups()
    if not groups:
        return
    ends = zip(listed.home.tolist(), listed.station.tolist(), strict=True)
    names = [(network.sites[i].name, network.base_stations[k].name) for i, k in ends]
    index = [
        names[feed]
        for feed in np.concatenate(groups).tolist()
        if not (listed.existing[feed] and overdriven(listed, feed))
    ]
    d.fed_by = pyo.Var(index, domain=pyo.Binary)
    by_site = binaries(m)
    d.one_feed = pyo.Constraint(list(by_site), rule=lambda _, i: sum(by_site[i]) == 1)
    for own in by_site.values():
        choose(own, 0)


def binaries(m: Any) -> defaultdict[str, list[Any]]:
    """Each site's, from its strongest feed. A site with a single feed has none."""
    found = defaultdict[str, list[Any]](list)
    for (site, _), binary in (m.definitions.component("fed_by") or {}).items():
        found[site].append(binary)
    return found


def ranks(m: Any, network: Network) -> dict[tuple[str, str], tuple[int, int]]:
    """For each binary's index, its site's number and its feed's rank."""
    feeds, number = network.pairs.feeds, network.pairs.sight.number
    first_station, found = len(network.sites) + len(network.users), {}
    for site, station in m.definitions.component("fed_by") or ():
        i = number[site]
        found[site, station] = i, feeds.station[i].tolist().index(number[station] - first_station)
    return found


def in_turn(m: Any, network: Network) -> list[Pairs]:
    """The pairs with each site on its first feed, on its second or last, and so on."""
    by_site = defaultdict[int, list[int]](list)
    for i, rank in ranks(m, network).values():
        by_site[i].append(rank)
    turns = np.zeros((max(map(len, by_site.values()), default=1), len(network.sites)), dtype=int)
    for i, own in by_site.items():
        turns[:, i] = np.pad(own, (0, len(turns) - len(own)), mode="edge")
    return [network.pairs.fed_by(rank) for rank in turns]


def held(m: Any, network: Network) -> Points:
    """The rank of the feed that the binaries give each site."""
    rank = np.zeros(len(network.sites), dtype=int)
    for index, (site, own) in ranks(m, network).items():
        if m.definitions.fed_by[index].value > 0.5:
            rank[site] = own
    return rank


def hold(m: Any, network: Network, rank: Points | int) -> None:
    rank = np.broadcast_to(rank, len(network.sites))
    for index, (site, own) in ranks(m, network).items():
        m.definitions.fed_by[index].set_value(int(own == rank[site]))
