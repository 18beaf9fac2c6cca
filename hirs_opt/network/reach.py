"""Whether any chain reaches a user, by the geometry alone."""

from collections.abc import Iterable

import numpy as np

from hirs_opt.errors import shown
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.network import Network
from hirs_opt.network.sight import Sight


def shortest_routes(network: Network, users: Iterable[int]) -> dict[int, list[str]]:
    """A route with the fewest surfaces to each of `users` that has one, and the strongest such."""
    sight, waiting = network.pairs.sight, np.array(list(users), dtype=int)
    if not len(waiting):
        return {}
    strength, before = network.pairs.feed.gain.copy(), np.full(len(sight.sites), -1)
    front, unseen = np.flatnonzero(strength > 0), np.flatnonzero(strength == 0)
    routes = {}
    while len(front):
        through, last = _strongest(sight, front, strength[front], sight.users[waiting])
        for user, site in zip(waiting[through > 0], last[through > 0], strict=True):
            route = [site]
            while before[route[0]] >= 0:
                route.insert(0, before[route[0]])
            routes[int(user)] = [network.sites[i].name for i in route]
        waiting = waiting[through == 0]
        if not len(sight.lines(unseen, sight.users[waiting]).clear()[0]):
            break  # Hops between sites are costly on a map, so stop early.
        scaled = strength[front] / strength[front].max()
        strength[unseen], before[unseen] = _strongest(sight, front, scaled, unseen)
        front, unseen = unseen[strength[unseen] > 0], unseen[strength[unseen] == 0]
    return routes


def _strongest(
    sight: Sight, senders: Points, strength: Floats, receivers: Points
) -> tuple[Floats, Points]:
    """The most that each receiver gets from one of `senders`, or 0, and from which."""
    row, column = sight.lines(senders, receivers).clear()
    gain, _ = sight.hops(senders[row], receivers[column], strict=False)
    through = strength[row] * np.nan_to_num(gain)
    order = np.argsort(-through, kind="stable")
    reached, first = np.unique(column[order], return_index=True)
    most, sender = np.zeros(len(receivers)), np.full(len(receivers), -1)
    most[reached], sender[reached] = through[order[first]], senders[row[order[first]]]
    return most, sender


def chain_hints(network: Network, users: Iterable[int]) -> dict[int, str]:
    """For each of `users` that no single site reaches, a sentence on whether a chain could."""
    users = list(users)
    hints = dict.fromkeys(users, "No chain of surfaces could reach it either.")
    for user, route in shortest_routes(network, users).items():
        hints[user] = (
            f"A chain of {len(route)} surfaces could, through {' and '.join(map(shown, route))}: "
            "see hirs-opt chain."
        )
    return hints
