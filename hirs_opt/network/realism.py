"""Where a plan or a chain leans on what the model leaves out: wide angles, and the near field."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hirs_opt.core import aperture
from hirs_opt.errors import shown
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.answer import Column, Row
from hirs_opt.network.sight import Sight
from hirs_opt.network.site_keys import SiteKeys

_WIDE = 75
"""Degrees from the normal, at which cos θ takes about 6 dB from a hop."""
_ANGLE_ROUNDING = 1e-9


def _side(answer: Any, row: Row) -> float:
    sight = answer.network.pairs.sight
    s = sight.nodes[sight.number[row["name"]]].scenario
    return float(aperture.side(s, row["n_active"] + row["n_passive"]))


SIDE = Column(float, fill=_side)
"""The column `side` of a table of sites, in metres."""


def hop_warnings(sight: Sight, sites: Points, others: Points, sizes: Floats) -> Iterator[str]:
    """The warnings for the hops in use, each from a site of `sizes` elements to any other node."""

    def worst(doubtful: Any, badness: Floats) -> tuple[int, str, str]:
        k, more = int(np.where(doubtful, badness, -np.inf).argmax()), doubtful.sum() - 1
        ends = (shown(sight.nodes[nodes[k]].name) for nodes in (sites, others))
        also = f" The same goes for {more:,} more." if more else ""
        return k, "The hop between {} and {}".format(*ends), also

    angle = np.degrees(np.arccos(sight.faces.cosine(sites, others).clip(-1, 1)))
    wide = (angle > _WIDE + _ANGLE_ROUNDING) & ~sight.faces.patterned[sites] & (sizes > 0)
    if (wide := wide & ~sight.is_measured(sites, others)).any():
        k, hop, also = worst(wide, angle)
        yield (
            f"{hop} is {angle[k]:.0f}° from the surface's normal, and counts in full. Beyond "
            f"{_WIDE}° a real surface gives far less.{also} Set element_pattern for the loss with "
            "angle."
        )

    side = aperture.side(SiteKeys([site.scenario for site in sight.geometry.sites], sites), sizes)
    length = np.linalg.norm(sight.places[others] - sight.places[sites], axis=1)
    if (short := length < aperture.FAR_FIELD * side).any():
        k, hop, also = worst(short, side / length)
        yield (
            f"{hop} is {length[k]:.3g} m, shorter than {aperture.FAR_FIELD} times the surface's "
            f"side of {side[k]:.3g} m, where the far-field law overstates its gain.{also}"
        )
