"""A site that may face any way, as eight upright sites in one place."""

import math
from dataclasses import replace

from hirs_opt.errors import InputError, shown
from hirs_opt.network.entries import Site

ANY = "any"

_HALF = math.sqrt(0.5)
_COMPASS = {
    "N": (0.0, 1.0),
    "NE": (_HALF, _HALF),
    "E": (1.0, 0.0),
    "SE": (_HALF, -_HALF),
    "S": (0.0, -1.0),
    "SW": (-_HALF, -_HALF),
    "W": (-1.0, 0.0),
    "NW": (-_HALF, _HALF),
}


def names_on(pole: str) -> list[str]:
    return [f"{pole} {point}" for point in _COMPASS]


def sites_on(site: Site) -> list[Site]:
    """The sites on a pole, or any other site as it is."""
    if site.pole is None:
        return [site]
    if site.position is None:
        raise refusal(site, "so it needs a position. Give its x and y coordinates.")
    if site.existing:
        raise refusal(site, "so it cannot be existing. Give the direction that it faces.")
    if site.own.get("bs_gain") is not None:
        raise refusal(site, "and a measured bs_gain holds for one direction. Give that one.")
    level = (0.0,) * (len(site.position) - 2)
    return [
        replace(site, name=name, facing=(*ground, *level))
        for name, ground in zip(names_on(site.name), _COMPASS.values(), strict=True)
    ]


def refusal(site: Site, fault: str) -> InputError:
    return InputError(f'{site.origin}: site {shown(site.pole)} has facing = "{ANY}", {fault}')
