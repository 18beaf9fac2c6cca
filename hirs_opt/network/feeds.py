"""The base stations that can feed each site, and a site as one of them feeds it."""

from typing import Any, NamedTuple, Self

import numpy as np

from hirs_opt.core.link import direct_los, given, los_share, reflection_of
from hirs_opt.core.radio import beam
from hirs_opt.core.scenario import Scenario
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.direct import DirectLinks
from hirs_opt.network.entries import Site, Station
from hirs_opt.network.sight import CLEAR, Codes, Sight

NO_STATION = -1


class Feeds(NamedTuple):
    """A feed is the hop from a base station to a site. Each site has a row of them.

    The column is the feed's rank: 0 for the one that delivers the most power to the site.
    """

    station: Points
    """`NO_STATION` where the hop does not exist. Those come last."""
    gain: Floats
    rician: Floats
    obstacle: Codes
    tx_power: Floats
    antennas: Floats
    direct_gain: Floats
    rician_direct: Floats
    """The site's own keys, for the users whose direct links have none."""

    @classmethod
    def of(cls, sight: Sight) -> Self:
        geometry, view = sight.geometry, sight.view(sight.sites, sight.stations, strict=True)

        def key(name: str) -> Floats:
            """A site's own key comes before its station's, and that before the network's."""
            usual = [st.own.get(name, getattr(geometry.scenario, name)) for st in geometry.stations]
            own = np.array([[site.own.get(name)] for site in geometry.sites], dtype=float)
            return given(own, np.array(usual, dtype=float))

        station = np.where(view.obstacle == CLEAR, np.arange(len(sight.stations)), NO_STATION)
        keys = map(key, ("tx_power", "bs_antennas", "direct_gain", "rician_direct"))
        feeds = cls(station, *view, *keys)
        order = np.lexsort((-feeds.arriving()[0], ~feeds.exists))
        return cls._make(np.take_along_axis(part, order, axis=1) for part in feeds)

    @property
    def exists(self) -> Mask:
        return self.station != NO_STATION

    def arriving(self) -> tuple[Floats, Floats]:
        """The watts at one element, and the share of them that is in the line of sight."""
        los = los_share(self.rician)
        array_gain = beam(self.antennas, los)
        return self.tx_power * self.gain * array_gain, self.antennas * los / array_gain

    def direct(self, links: DirectLinks, site: Any, rank: Any, user: Any) -> tuple[Floats, Floats]:
        """The watts that `user` gets straight from a feed's station, and the share in phase."""
        feed = site, rank
        gain, rician = (part[self.station[feed], user] for part in links)
        gain = given(gain, given(self.direct_gain[feed], 0.0)) * (self.station[feed] != NO_STATION)
        in_phase = direct_los(self.antennas[feed], given(rician, self.rician_direct[feed]))
        return self.tx_power[feed] * gain, in_phase


def fed_by(site: Site, station: Station, gain: float, rician: float) -> Scenario:
    """The site's scenario with this first hop. Its own keys come before the station's."""
    s = site.scenario
    keys = {key: value for key, value in station.own.items() if key not in site.own}
    keys |= {"bs_gain": gain, "bs_path_loss": None}
    if rician != given(s.rician_bs, s.rician):
        keys["rician_bs"] = rician
    return s.model_copy(update=keys)


def lossless(s: Scenario) -> Scenario:
    """The scenario without a loss in which α/η gives the same SNR and watts as α does in `s`.

    The loss moves to all that arrives at an element, its amplifier's noise included.
    """
    if (eta := reflection_of(s)) == 1:
        return s
    return s.model_copy(
        update={
            "reflection_loss": None,
            "bs_gain": s.bs_gain and s.bs_gain * eta**2,
            "amplifier_noise": s.amplifier_noise * eta**2,
            "alpha_min": s.alpha_min / eta,
            "alpha_max": s.alpha_max / eta,
        }
    )
