"""Whether any chain reaches a user, by the geometry alone."""

from collections.abc import Iterable

import numpy as np

from hirs_opt.errors import shown
from hirs_opt.network.network import Network


def shortest_routes(network: Network, users: Iterable[int]) -> dict[int, list[str]]:
    """A route with the fewest surfaces to each of `users` that has one, and the strongest such."""
    sight, waiting = network.pairs.sight, np.array(list(users), dtype=int)
    if not len(waiting):
        return {}
    last_hops = sight.view(sight.sites, sight.users[waiting]).gain
    strength, before = network.pairs.feed.gain.copy(), np.full(len(sight.sites), -1)
    front, unseen = np.flatnonzero(strength > 0), strength == 0
    routes = {}
    while len(front):
        through = strength[front, None] * last_hops[front]
        reached = through.max(axis=0) > 0
        for user, site in zip(
            waiting[reached], front[through.argmax(axis=0)[reached]], strict=True
        ):
            route = [site]
            while before[route[0]] >= 0:
                route.insert(0, before[route[0]])
            routes[int(user)] = [network.sites[i].name for i in route]
        waiting, last_hops, others = (
            waiting[~reached],
            last_hops[:, ~reached],
            np.flatnonzero(unseen),
        )
        if not last_hops[others].any():  # Hops between sites are costly on a map, so stop early.
            break
        onward = (strength[front] / strength[front].max())[:, None] * sight.view(front, others).gain
        strength[others], before[others] = onward.max(axis=0), front[onward.argmax(axis=0)]
        front = others[strength[others] > 0]
        unseen[front] = False
    return routes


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
