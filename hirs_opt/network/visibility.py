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
from hirs_opt.network.entries import User
from hirs_opt.network.feeds import fed_by, lossless
from hirs_opt.network.sight import CLEAR, CUT_OFF, OBSTACLES, Sight, View
from hirs_opt.network.site_keys import NO_LAWS, SiteKeys, compact, gather, remarks
from hirs_opt.network.site_spec import SiteSpec

NO_STATION = -1


class Pairs:
    """The pairs in which a site sees both a user and a base station, as flat arrays.

    Pairs come site by site, and within a site from the strongest hop to the weakest.

    `fed`, `keys` and `scenario` are physical. What the searches and models read is `scenarios`,
    `link`, `spec` and `incident`, where each site is `lossless` and α stands for α/η.
    """

    def __init__(self, sight: Sight, max_users: int | None, serve_direct: bool) -> None:
        self.sight = sight
        self._sites = sight.geometry.sites
        self._choose_feeds()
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

    def towards(self, users: Sequence[User], sites: Mask, serve_direct: bool) -> Self:
        """The pairs of some `sites`, fed as here, with other `users`, who need no `links`."""
        geometry, other = self.sight.geometry, copy(self)
        gone = {user.name for user in self._users} - {user.name for user in users}
        blocked = [ends for ends in geometry.blocked if gone.isdisjoint(ends)]
        other.sight = Sight(replace(geometry, users=users, blocked=blocked, edges=None))
        other._connect(sites & (self.station != NO_STATION), serve_direct)
        return other

    def _connect(self, fed: Mask, serve_direct: bool) -> None:
        """Work out all that depends on the users, for the sites that are `fed`."""
        self._users = self.sight.geometry.users
        self._find_pairs(fed)
        known = {key: compact(values) for key, values in self._keys.items()} | NO_LAWS
        self.keys = SiteKeys(self.fed, self.site, **known)
        for broken, message in joint_rules(self.keys):
            if len(self) and np.any(broken):
                raise InputError(f"{self.label(int(np.argmax(broken)))}: {message}")
        self.link = Link.of(SiteKeys(self.scenarios, self.site, **known))
        self._serve_directly(serve_direct)

    def _choose_feeds(self) -> None:
        """Each site takes the base station that delivers the most power to it."""
        sight, stations = self.sight, self.sight.geometry.stations
        view = sight.view(sight.sites, sight.stations, strict=True)

        def key(name: str) -> Floats:
            """A site's own key comes before its station's, and that before the network's."""
            usual = [st.own.get(name, getattr(sight.geometry.scenario, name)) for st in stations]
            own = np.array([[site.own.get(name)] for site in self._sites], dtype=float)
            return given(own, np.array(usual, dtype=float))

        power, share, antennas = (
            key("tx_power") * view.gain,
            los_share(view.rician),
            key("bs_antennas"),
        )
        best = np.argmax(power * beam(antennas, share), axis=1)
        in_phase = power * antennas * share
        self._outshone = in_phase[sight.sites, best] < in_phase.max(axis=1)
        self._has_choice = (view.obstacle == CLEAR).sum(axis=1) > 1
        self.feed = View(*(part[sight.sites, best] for part in view))
        """The hop into each site from its base station."""
        self.station: Points = np.where(self.feed.obstacle == CLEAR, best, NO_STATION)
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
        self.count: Points = np.bincount(site, minlength=len(self._sites))
        self.first: Points = np.cumsum(self.count) - self.count
        hops = zip(self.first, np.split(gain, self.first[1:]), strict=True)
        order = np.concatenate([first + np.argsort(-g, kind="stable") for first, g in hops])
        self.site: Points = site
        self.user: Points = user[order]

        self.direct, self._direct_doubts = direct.links(sight)
        direct_gain, rician_direct = (part[self.station[site], self.user] for part in self.direct)
        usual = given(np.asarray(self.of_sites("direct_gain", site)), 0.0)
        self._keys = {
            "user_gain": gain[order],
            "rician_user": rician[order],
            "direct_gain": given(direct_gain, usual),
            "rician_direct": given(rician_direct, self.of_sites("rician_direct", site)),
        }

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
        doubtful = self._outshone | (self.of_sites("alpha_min") > 1) | has_direct
        return [
            *remarks(self._sites, self._keys_of_direct_links() if has_direct else ()),
            *(
                f"Site {shown(self._sites[i].name)} takes the base station that delivers the most "
                "power, and the bound holds for that choice. With these direct links, Rician "
                "factors, alpha_min or reflection_loss, another may serve it better: use blocked "
                "to try."
                for i in used[(self._has_choice & doubtful)[used]][:1]
            ),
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
