"""Routes as plain numbers: what each surface may hold, and each hop's gain."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hirs_opt.core.link import Values, given, los_share
from hirs_opt.errors import InfeasibleError, InputError, shown, unknown
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.entries import read_name
from hirs_opt.network.network import Network
from hirs_opt.network.sight import OBSTACLES
from hirs_opt.network.site_spec import SiteSpec

_MOST_HOPS = 10_000_000


class Hop(NamedTuple):
    gain: Values
    los: Values
    """κ, the share of the gain that is in the line of sight."""


class CountRow(NamedTuple):
    """A user's linear constraint, with a weight for each count and then for each `has_active`."""

    weights: list[float]
    limit: float


@dataclass(frozen=True)
class Routes:
    """One route, or many of one length: then each number is an array with an entry for each."""

    sites: Points
    rank: Points
    """Of the first site's feed, among that site's `Feeds`."""
    surfaces: tuple[SiteSpec, ...]
    feed: Hop
    """Its gain is the power at one element of the first surface, in watts."""
    hops: tuple[Hop, ...]
    """The hop that leaves each surface."""
    direct: Hop
    """Its gain is the power that the user receives with no surface, in watts."""
    receiver_noise: Values
    budget: Values
    pool: float
    rows: tuple[CountRow, ...] = ()

    def __len__(self) -> int:
        return len(self.surfaces)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["rank"] = np.zeros_like(state["sites"][..., 0])
        vars(self).update(state, surfaces=tuple(map(_with_reflection, state["surfaces"])))

    def take(self, index: Any) -> Self:
        def each(record: Any) -> Any:
            return record._make(value[index] for value in record)

        return replace(
            self,
            sites=self.sites[index],
            rank=self.rank[index],
            surfaces=tuple(map(each, self.surfaces)),
            feed=each(self.feed),
            hops=tuple(map(each, self.hops)),
            direct=each(self.direct),
            receiver_noise=self.receiver_noise[index],
            budget=self.budget[index],
        )

    def counts(self, active: str, passive: str) -> Floats:
        """Two fields of every surface, in the order of a design's counts: the active ones first."""
        return np.array([getattr(s, key) for key in (active, passive) for s in self.surfaces])


class Atlas:
    """All that the routes to one user are made of."""

    def __init__(self, network: Network, user: object) -> None:
        if not isinstance(network, Network):
            raise InputError(f"Expected a Network, not {shown(network)}. Use Network.load(path).")
        self.network, pairs = network, network.pairs
        self.user = _find("user", user, [user.name for user in network.users])
        self.user_name = network.users[self.user].name
        self.names = [site.name for site in network.sites]
        self._graphs: dict[int, tuple[Points, Hop]] = {}
        self.surfaces = SiteSpec.of(network.sites, network.budget)
        self.pool = float(given(network.total_amplification_power, np.inf))
        self.last_hops = pairs.sight.to_user(self.user)
        self.receiver_noise = np.array([s.receiver_noise for s in pairs.fed], dtype=float)
        self.feed = Hop(*pairs.feeds.arriving())
        """Like `direct`, it has a row for each site and a column for each rank of feed."""
        self.direct = Hop(*pairs.feeds.direct(pairs.direct, slice(None), slice(None), self.user))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The second release pickled a single feed for each site."""
        is_old = state["feed"].gain.ndim == 1
        vars(self).update(vars(Atlas(state["network"], state["user_name"])) if is_old else state)

    def graph(self, longest: int) -> tuple[Points, Hop]:
        """The sites that a route of up to `longest` may hold, and the hops from each to each.

        On a map a hop is costly to trace, so this works back from the few sites that see the user.
        """
        if longest in self._graphs:
            return self._graphs[longest]
        sight, fed = self.network.pairs.sight, self.feed.gain[:, 0] > 0
        kept = self.last_hops.gain > 0
        front, blocks = np.flatnonzero(kept), []
        for left in range(longest - 1, 0, -1):
            senders = sight.sites if left > 1 else np.flatnonzero(fed)
            if len(senders) * len(front) > _MOST_HOPS or kept.sum() ** 2 > _MOST_HOPS:
                raise _too_many()
            if len(front):
                view = sight.view(senders, front)
                row, column = np.nonzero(view.gain)
                ends = senders[row], front[column]
                blocks.append((*ends, view.gain[row, column], view.rician[row, column]))
                front = np.unique(ends[0][~kept[ends[0]]])
                kept[front] = True
        sites = np.flatnonzero(kept)
        if longest > 1 and len(sites) ** 2 > _MOST_HOPS:
            raise _too_many()
        hops: Hop = Hop(*np.zeros((2, len(sites), len(sites) * (longest > 1))))
        place = kept.cumsum() - 1
        for sender, receiver, gain, rician in blocks:
            hops.gain[place[sender], place[receiver]] = gain
            hops.los[place[sender], place[receiver]] = los_share(rician)
        return self._graphs.setdefault(longest, (sites, hops))

    def path(self, sites: Points) -> tuple[Points, Hop]:
        """The same for a single route."""
        hops: Floats = np.array(self.routes(sites[None]).hops)[:-1, :, 0]
        return sites, Hop._make(np.diag(part, 1) for part in hops.T)

    def feeds_of(self, sites: Points) -> tuple[Points, Points]:
        """Each row of `sites` once for each feed of its first site, and the ranks of those."""
        route, rank = np.nonzero(self.network.pairs.feeds.exists[sites[:, 0]])
        return sites[route], rank

    def station(self, route: Routes) -> int:
        """The base station of a single route."""
        return int(self.network.pairs.feeds.station[route.sites[0], route.rank])

    def routes(self, sites: Points, rank: Points | int = 0) -> Routes:
        """The routes whose sites are the rows of `sites`, each from its feed of that `rank`."""
        sight, order = self.network.pairs.sight, sites.T
        hops = [sight.hops(a, b, strict=True) for a, b in itertools.pairwise(order)]
        hops.append((self.last_hops.gain[order[-1]], self.last_hops.rician[order[-1]]))
        *inner, last = map(self.surfaces.take, order)
        return Routes(
            sites=sites,
            rank=rank + np.zeros_like(order[0]),
            surfaces=(*inner, last._replace(most_passed_on=np.full(len(sites), np.inf))),
            feed=Hop._make(part[order[0], rank] for part in self.feed),
            hops=tuple(Hop(gain, los_share(rician)) for gain, rician in hops),
            direct=Hop._make(part[order[0], rank] for part in self.direct),
            receiver_noise=self.receiver_noise[order[-1]],
            budget=np.full(len(sites), self.network.budget),
            pool=self.pool,
        )

    def through(self, through: object) -> Points:
        """The sites with these names, which must make a route."""
        network, pairs = self.network, self.network.pairs
        listed = through.tolist() if hasattr(through, "tolist") else through
        if isinstance(listed, str) or not (isinstance(listed, Sequence) and listed):
            raise InputError(
                f"through: {shown(through)} is not a list of sites. Name them in order, such as "
                '["roof", "gate"].'
            )
        sites = [_find("site", name, self.names) for name in listed]
        names = [shown(self.names[i]) for i in sites]
        for k, site in enumerate(sites):
            if site in sites[:k]:
                raise InputError(f"through: the site {names[k]} is used twice. Name it once.")
        if network.max_sites is not None and len(sites) > network.max_sites:
            raise InfeasibleError(
                f"The route has {len(sites)} sites, and max_sites is {network.max_sites}. "
                "Raise it, or take a shorter route.",
                ["max_sites"],
            )
        rows = np.array(sites)[:, None]
        obstacles = [
            pairs.feed.obstacle[sites[0]],
            *(pairs.sight.view(a, b).obstacle.item() for a, b in itertools.pairwise(rows)),
            self.last_hops.obstacle[sites[-1]],
        ]
        ends = ["the base station", *names, shown(self.user_name)]
        for k in np.flatnonzero(obstacles).tolist():
            raise InputError(
                f"There is no hop from {ends[k]} to {ends[k + 1]}: one end is "
                f"{OBSTACLES[obstacles[k]]}. Choose other sites, or leave the route open."
            )
        return rows[:, 0]


def _with_reflection(s: SiteSpec) -> SiteSpec:
    """In a pickle older than that field, its default stands for a whole array."""
    return s._replace(reflection=s.reflection * np.ones_like(s.alpha_min))


def _too_many() -> InputError:
    return InputError(
        f"The routes have more than {_MOST_HOPS:,} possible hops between sites. Lower "
        "max_reflections or max_range, keep fewer sites, or name the route with through."
    )


def _find(kind: str, name: object, names: list[str]) -> int:
    if (wanted := read_name(name)) not in names:
        raise unknown(kind, wanted, names)
    return names.index(wanted)


# The names that earlier releases pickled.
Route, Surface = Routes, SiteSpec
