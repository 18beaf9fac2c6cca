"""Which sites can serve which users, and the link of each such pair."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core.link import ROUNDING, Budget, Hops, Link, Values, given, los_share, reflection_of
from hirs_opt.core.radio import beam
from hirs_opt.core.scenario import Scenario, joint_rules
from hirs_opt.errors import InputError, shown
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network import direct
from hirs_opt.network.dominance import worth_keeping
from hirs_opt.network.entries import User
from hirs_opt.network.feeds import NO_STATION, Feeds, fed_by, lossless
from hirs_opt.network.sight import CLEAR, CUT_OFF, OBSTACLES, Sight, View
from hirs_opt.network.site_keys import NO_LAWS, SiteKeys, compact, gather, remarks
from hirs_opt.network.site_spec import SiteSpec

_DERIVED = ("incident", "origin", "choices", "every_feed", "_refed")
"""What is kept once it is worked out, and so must not pass to a copy."""


class Pairs:
    """The pairs in which a site sees both a user and a base station, as flat arrays.

    Pairs come site by site, and within a site from the strongest hop to the weakest.

    `fed`, `keys` and `scenario` are physical. What the searches and models read is `scenarios`,
    `link`, `spec` and `incident`, where each site is `lossless` and α stands for α/η.

    In a network's own pairs each site has its strongest feed, and `fed_by` gives it another.
    `choices` lists a site once for each feed, so that a search sees only more sites.
    """

    def __init__(
        self, sight: Sight, max_users: int | None, serve_direct: bool, pool: float | None = None
    ) -> None:
        self.sight, self.feeds, self._pool = sight, Feeds.of(sight), pool
        self._take_feeds(sight.sites, np.zeros_like(sight.sites))
        self._connect(self.station != NO_STATION, serve_direct)

        self.existing: NDArray[np.bool_] = np.array([site.existing for site in self._sites])
        self.max_users: Floats = np.array(
            [site.max_users or max_users or np.inf for site in self._sites], dtype=float
        )
        self.spec = SiteSpec.of(self._sites, sight.geometry.scenario.budget).lossless()
        self.opening_cost: Floats = self.spec.opening_cost
        left = self.of_sites("budget") * (1 + ROUNDING) - self.opening_cost
        prices = self.of_sites("active_cost"), self.of_sites("passive_cost")
        self.budget = Budget(np.maximum(left, 0), *prices, compact(self.spec.max_elements))
        """What each site can spend on elements, were it the only one built."""

    @cached_property
    def choices(self) -> Self:
        """With each feed that a stronger one does not provably match."""
        return self._listing(*np.nonzero(worth_keeping(self, self._pool)))

    @cached_property
    def every_feed(self) -> Self:
        """With all feeds, for a model whose edits may make any of them the best."""
        listed = self.feeds.exists & (self.count > 0)[:, None]
        listed[:, 0] = True
        return self._listing(*np.nonzero(listed))

    def fed_by(self, rank: Points | int) -> Self:
        """The same pairs in the same order, with each site on its feed of this `rank`."""
        rank = rank + np.zeros_like(self.home)
        last = vars(self).get("_refed")  # A plan asks again and again for its own.
        if last is None or not np.array_equal(last.rank, rank):
            last = self._listing(self.home, rank)
        if last is not self:
            self._refed = last
        return last

    def _listing(self, home: Points, rank: Points) -> Self:
        """The pairs of the sites `home`, which may repeat, each on its feed of that `rank`."""
        if np.array_equal(rank, self.rank):
            return self
        other = self._copy()
        other._take_feeds(home, rank)
        other.existing, other.max_users = self.existing[home], self.max_users[home]
        other.spec, other.budget = self.spec.take(home), self.budget.take(home)
        other.opening_cost = other.spec.opening_cost
        other._count(np.repeat(np.arange(len(home)), self.count[home]))
        pair = other.origin = np.arange(len(other)) + (self.first[home] - other.first)[other.site]
        other.user = self.user[pair]
        other._link(self._keys["user_gain"][pair], self._keys["rician_user"][pair])
        return other

    def _copy(self) -> Self:
        other = copy(self)
        for name in _DERIVED:
            vars(other).pop(name, None)
        return other

    def towards(self, users: Sequence[User], sites: Mask, serve_direct: bool) -> Self:
        """The pairs of some `sites`, fed as here, with other `users`, who need no `links`."""
        geometry, other = self.sight.geometry, self._copy()
        gone = {user.name for user in self._users} - {user.name for user in users}
        blocked = [ends for ends in geometry.blocked if gone.isdisjoint(ends)]
        other.sight = Sight(replace(geometry, users=users, blocked=blocked, edges=None))
        other._connect(sites & (self.station != NO_STATION), serve_direct)
        return other

    def _connect(self, fed: Mask, serve_direct: bool) -> None:
        """Work out all that depends on the users, for the sites that are `fed`."""
        self._users = self.sight.geometry.users
        self._find_pairs(fed)
        self._serve_directly(serve_direct)

    def _take_feeds(self, home: Points, rank: Points) -> None:
        feeds, stations = self.feeds, self.sight.geometry.stations
        self.home, self.rank = home, rank
        """For each site here, its number in the network and the rank of its feed."""
        self._sites = [self.sight.geometry.sites[i] for i in home.tolist()]
        self.feed = View(
            feeds.gain[home, rank], feeds.rician[home, rank], feeds.obstacle[home, rank]
        )
        """The hop into each site from its base station."""
        self.station: Points = feeds.station[home, rank]
        hops = zip(self.station, self.feed.gain.tolist(), self.feed.rician.tolist(), strict=True)
        self.fed = [
            site.scenario if k == NO_STATION else fed_by(site, stations[k], gain, rician)
            for site, (k, gain, rician) in zip(self._sites, hops, strict=True)
        ]
        self.scenarios = list(map(lossless, self.fed))
        self.reflection: Floats = np.array(list(map(reflection_of, self.fed)))
        """Each site's η."""

    def _look(self, fed: Mask) -> tuple[Points, Points]:
        """The site and the user of each pair. Of the other hops, only a tally is kept."""
        sight, sites = self.sight, np.flatnonzero(fed)
        sight.check(np.flatnonzero(~fed), sight.users)
        lines = sight.lines(sites, sight.users, strict=True)
        shape = len(self._users), len(OBSTACLES)
        cells = lines.column * shape[1] + lines.obstacle
        self._tally = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        """For each user, the number of sites that each of `OBSTACLES` keeps from it."""
        self._tally[:, lines.rest] += len(sites) - self._tally.sum(axis=1)
        self._tally[:, CUT_OFF] = len(fed) - len(sites)
        row, user = lines.clear()
        return sites[row], user

    def _find_pairs(self, fed: Mask) -> None:
        sight, (site, user) = self.sight, self._look(fed)
        gain, rician = sight.hops(site, sight.users[user], strict=True)
        self._count(site)
        hops = zip(self.first, np.split(gain, self.first[1:]), strict=True)
        order = np.concatenate([first + np.argsort(-g, kind="stable") for first, g in hops])
        self.user: Points = user[order]
        self.direct, self._direct_doubts = direct.links(sight)
        self._link(gain[order], rician[order])

    def _count(self, site: Points) -> None:
        self.site = site
        self.count: Points = np.bincount(site, minlength=len(self._sites))
        self.first: Points = np.cumsum(self.count) - self.count

    def _link(self, gain: Floats, rician: Floats) -> None:
        """Make each pair's link, from its hop to the user."""
        site = self.site
        direct_gain, rician_direct = (part[self.station[site], self.user] for part in self.direct)
        usual = given(np.asarray(self.of_sites("direct_gain", site)), 0.0)
        self._keys = {
            "user_gain": gain,
            "rician_user": rician,
            "direct_gain": given(direct_gain, usual),
            "rician_direct": given(rician_direct, self.of_sites("rician_direct", site)),
        }
        known = {key: compact(values) for key, values in self._keys.items()} | NO_LAWS
        self.keys = SiteKeys(self.fed, site, **known)
        for broken, message in joint_rules(self.keys):
            if len(self) and np.any(broken):
                raise InputError(f"{self.label(int(np.argmax(broken)))}: {message}")
        self.link = Link.of(SiteKeys(self.scenarios, site, **known))

    def _serve_directly(self, allowed: bool) -> None:
        s, stations = self.sight.geometry.scenario, self.sight.geometry.stations
        power, antennas = (
            np.array([[station.own.get(key, getattr(s, key))] for station in stations])
            for key in ("tx_power", "bs_antennas")
        )
        gain = given(self.direct.gain, s.direct_gain or 0.0)
        gain *= beam(antennas, los_share(given(self.direct.rician, s.rician_direct)))
        snr = allowed * power * gain / s.receiver_noise
        self.direct_snr: Floats = snr.max(axis=0)
        """Each user's mean SNR with no site, and 0 where it may not be served so."""
        self.direct_station: Points = np.where(self.direct_snr > 0, snr.argmax(axis=0), NO_STATION)
        for station, user in zip(*np.unique(self.direct_station, return_index=True), strict=True):
            if station != NO_STATION:
                with units.named(f"user {shown(self._users[user].name)}"):
                    self.direct_scenario(user)

    def direct_scenario(self, user: int) -> Scenario:
        """The link of a user that is served with no site: evaluate it with no elements.

        The beam is on the user, so the antennas act as one with more line of sight.
        """
        s, station = self.sight.geometry.scenario, self.direct_station[user]
        gain, rician = (np.asarray(part[station, user]) for part in self.direct)
        s = s.replace(
            **self.sight.geometry.stations[station].own,
            direct_gain=float(given(gain, s.direct_gain or 0.0)),
            rician_direct=float(given(rician, s.rician_direct)),
        )
        steered = {
            "direct_gain": s.direct_gain * beam(s.bs_antennas, los_share(s.rician_direct)),
            "rician_direct": s.rician_direct * s.bs_antennas,
        }
        return s.model_copy(update=steered | {"bs_antennas": 1})

    def __len__(self) -> int:
        return len(self.site)

    @cached_property
    def incident(self) -> Floats:
        """The watts that each site draws for a Σα² of 1."""
        return np.array([Hops.of(s).incident_power for s in self.scenarios], dtype=float)

    @cached_property
    def origin(self) -> Points:
        """Each pair's number among the network's own."""
        return np.arange(len(self))

    def at_site(self, site: int) -> range:
        """The pairs of one site."""
        return range(self.first[site], self.first[site] + self.count[site])

    def of_sites(self, key: str, sites: Any = slice(None)) -> Values:
        """A scenario key at each of `sites`, or one number where all agree. NaN means None."""
        return gather(self.scenarios, key, sites)

    def find(self, site: int, user: int) -> int | None:
        first = self.first[site]
        found = np.flatnonzero(self.user[first : first + self.count[site]] == user)
        return int(first + found[0]) if len(found) else None

    def hop(self, pair: int) -> dict[str, float]:
        """The scenario keys that differ between the users of a site."""
        return {key: float(values[pair]) for key, values in self._keys.items()}

    def scenario(self, pair: int) -> Scenario:
        return self.fed[self.site[pair]].model_copy(update=self.hop(pair) | NO_LAWS)

    def doubts(self) -> list[str]:
        """Warnings on the keys, and on the path-loss laws that these pairs stretch."""
        sight, used = self.sight, np.flatnonzero(self.count)
        has_direct = bool((self.direct.gain > 0).any() or np.any(self.of_sites("direct_gain") > 0))
        return [
            *remarks(self._sites, self._keys_of_direct_links() if has_direct else ()),
            *sight.doubts(used, sight.stations[self.station[used]]),
            *sight.doubts(self.site, sight.users[self.user]),
            *self._direct_doubts,
        ]

    def _keys_of_direct_links(self) -> tuple[str, ...]:
        """The keys that the direct links use, even where the sites' own hops do not."""
        if self.sight.geometry.direct_path_loss is None:
            return "rician_direct", "reference_gain"
        has_no_factor = (self.direct.gain > 0) & np.isnan(self.direct.rician)
        return ("rician", "rician_direct") if has_no_factor.any() else ("rician",)

    def label(self, pair: int) -> str:
        site, user = self._sites[self.site[pair]], self._users[self.user[pair]]
        return f"site {shown(site.name)} and user {shown(user.name)}"

    def disorder(self) -> str | None:
        """Why a site's stronger hop may not be the better one for every design, if so."""
        beside = np.flatnonzero(self._keys["direct_gain"] > 0)
        if len(beside):
            return f"a direct link (direct_gain, for {self.label(beside[0])})"
        rician = self._keys["rician_user"]
        odd = np.flatnonzero(rician != rician[self.first[self.site]])
        return f"several Rician factors at one site ({self.label(odd[0])})" if len(odd) else None

    @property
    def reachable(self) -> Mask:
        """Whether a site sees each user, or a direct link serves it."""
        return (self._tally[:, CLEAR] > 0) | (self.direct_snr > 0)

    def unreachable(self, first: int | None = None) -> dict[int, str]:
        """The users that are not `reachable`, each with the reason: of all, or of the `first`."""
        return {
            user: ", ".join(
                f"{n} site{' is' if n == 1 else 's are'} {obstacle}"
                for n, obstacle in zip(self._tally[user].tolist(), OBSTACLES, strict=True)
                if n
            )
            for user in np.flatnonzero(~self.reachable[:first]).tolist()
        }
