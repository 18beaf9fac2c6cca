"""The direct link from each base station to each user: measured, or by a law."""

from typing import NamedTuple

import numpy as np

from hirs_opt.core import radio
from hirs_opt.core.link import Values, given
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.sight import Sight

PLACES = tuple(law.removesuffix("-los") for law in radio.LAWS if law.endswith("-los"))
"""The values of `direct_path_loss`."""


class DirectLinks(NamedTuple):
    """A row for each station and a column for each user. NaN leaves a value to the scenario."""

    gain: Floats
    rician: Floats


def links(sight: Sight) -> tuple[DirectLinks, list[str]]:
    """The direct links, and the warnings on the law that gave them."""
    geometry, warnings = sight.geometry, []
    stations, users = np.meshgrid(sight.stations, sight.users, indexing="ij")
    gain, rician = (
        given(measured, np.array([user.own.get(key) for user in geometry.users], float))
        for key, measured in zip(
            ("direct_gain", "rician_direct"), sight.measured(stations, users), strict=True
        )
    )
    linked, blocked = sight.linked.hold(stations, users), sight.blocked.hold(stations, users)
    if geometry.direct_key:
        by_law = np.isnan(gain) & (linked | (geometry.edges is None)) & ~blocked
        gain = given(gain, 0.0)
        gain[by_law], fading = _by_law(sight, stations[by_law], users[by_law])
        rician[by_law] = given(rician[by_law], fading)
        warnings = _doubts(sight, stations[by_law], users[by_law])
    unknown_gain = np.isnan(gain) & linked
    for pair in zip(users[unknown_gain], stations[unknown_gain], strict=True):
        origin = sight.edges[pair].origin
        raise InputError(f"{origin}: a direct link needs a gain. Give or remove it.")
    gain[blocked] = 0.0
    return DirectLinks(gain, rician), warnings


def _by_law(sight: Sight, stations: Points, users: Points) -> tuple[Floats, Values]:
    """The gain and the Rician factor. Behind a building, `direct_exponent` gives no link."""
    geometry, s = sight.geometry, sight.geometry.scenario
    clear, (distance, heights) = ~sight.hidden(stations, users), _paths(sight, stations, users)
    with np.errstate(divide="ignore"):
        if geometry.direct_exponent is not None:
            gain = np.where(clear, s.reference_gain * distance**-geometry.direct_exponent, 0.0)
            rician: Values = np.nan
        else:
            laws = (f"{geometry.direct_path_loss}-{kind}" for kind in ("los", "nlos"))
            gains = (radio.law_gain(law, s.frequency, distance, heights) for law in laws)
            gain, rician = np.where(clear, *gains), np.where(clear, s.rician, 0.0)
    gain = gain * s.bs_antenna_gain * s.user_antenna_gain
    sight.refuse(gain > 1e6, stations, users, "has a gain above 60 dB to", "Move one of them.")
    return gain, rician


def _paths(sight: Sight, stations: Points, users: Points) -> tuple[Floats, tuple[Values, Values]]:
    """Each link's length through space, and the heights of its ends."""
    s, places = sight.geometry.scenario, sight.places
    distance = np.linalg.norm(places[users] - places[stations], axis=-1)
    if places.shape[1] == 3:
        return distance, (places[stations, 2], places[users, 2])
    return distance, (s.bs_height, s.user_height)


def _doubts(sight: Sight, stations: Points, users: Points) -> list[str]:
    """An area has points at the foot of every mast, so only a listed user can be too near."""
    if (place := sight.geometry.direct_path_loss) is None:
        return []
    if not len(users):
        return ["direct_path_loss has no effect: each direct link is measured or ruled out."]
    distance, heights = _paths(sight, stations, users)
    is_point = np.array([node.origin == "area" for node in sight.nodes])[users]
    nearest = np.hypot(radio.NEAREST_OUTDOORS, heights[0] - heights[1])
    distance = np.where(is_point, np.maximum(distance, nearest), distance)
    frequency = sight.geometry.scenario.frequency
    rules = radio.stretches("direct_path_loss", place, frequency, distance, heights)
    return [*(text for outside, text in rules if np.any(outside)), *sight.assumed_heights([place])]
