"""Routes as plain numbers: what each surface may hold, and each hop's gain."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hirs_opt.core import radio
from hirs_opt.core.link import Values, direct_los, given, los_share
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
        vars(self).update(state, surfaces=tuple(map(_with_reflection, state["surfaces"])))

    def take(self, index: Any) -> Self:
        def each(record: Any) -> Any:
            return record._make(value[index] for value in record)

        return replace(
            self,
            sites=self.sites[index],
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

        def key(name: str) -> Floats:
            return np.array([getattr(s, name) for s in pairs.fed], dtype=float)

        self.receiver_noise, fed = key("receiver_noise"), pairs.feed.gain > 0
        antennas, los = key("bs_antennas"), los_share(pairs.feed.rician)
        beam = radio.beam(antennas, los)
        self.feed = Hop(key("tx_power") * pairs.feed.gain * beam, antennas * los / beam)
        gain, rician = (part[pairs.station, self.user] for part in pairs.direct)
        gain = given(gain, given(key("direct_gain"), 0.0)) * fed
        in_phase = direct_los(antennas, given(rician, key("rician_direct")))
        self.direct = Hop(key("tx_power") * gain, in_phase)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, surfaces=_with_reflection(state["surfaces"]))

    def graph(self, longest: int) -> tuple[Points, Hop]:
        """The sites that a route of up to `longest` may hold, and the hops from each to each.

        On a map a hop is costly to trace, so this works back from the few sites that see the user.
        """
        if longest in self._graphs:
            return self._graphs[longest]
        sight, fed = self.network.pairs.sight, self.feed.gain > 0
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

    def routes(self, sites: Points) -> Routes:
        """The routes whose sites are the rows of `sites`."""
        sight, order = self.network.pairs.sight, sites.T
        hops = [sight.hops(a, b, strict=True) for a, b in itertools.pairwise(order)]
        hops.append((self.last_hops.gain[order[-1]], self.last_hops.rician[order[-1]]))
        *inner, last = map(self.surfaces.take, order)
        return Routes(
            sites=sites,
            surfaces=(*inner, last._replace(most_passed_on=np.full(len(sites), np.inf))),
            feed=Hop._make(part[order[0]] for part in self.feed),
            hops=tuple(Hop(gain, los_share(rician)) for gain, rician in hops),
            direct=Hop._make(part[order[0]] for part in self.direct),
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
