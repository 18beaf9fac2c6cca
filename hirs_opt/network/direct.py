"""The direct links that a network's `direct_exponent` or `direct_path_loss` gives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hirs_opt.core import radio
from hirs_opt.core.link import Values
from hirs_opt.core.scenario import Scenario
from hirs_opt.ndarrays import Floats, Mask

PLACES = tuple(law.removesuffix("-los") for law in radio.LAWS if law.endswith("-los"))
"""The values of `direct_path_loss`."""


class Paths(NamedTuple):
    """From base stations to users: each one's length through space, and its ends' heights."""

    distance: Floats
    heights: tuple[Values, Values]

    def by_exponent(self, s: Scenario, exponent: float, clear: Mask) -> tuple[Floats, Values]:
        """Each gain, which is 0 without a line of sight, and NaN for the usual Rician factor."""
        gain = s.reference_gain * self.distance**-exponent * s.bs_antenna_gain * s.user_antenna_gain
        return np.where(clear, gain, 0.0), np.nan

    def by_law(self, s: Scenario, place: str, clear: Mask) -> tuple[Floats, Floats]:
        """Each gain and Rician factor. Without a line of sight, fading is Rayleigh."""
        laws = f"{place}-los", f"{place}-nlos"
        gain = np.where(clear, *(radio.law_gain(law, s.frequency, *self) for law in laws))
        return gain * s.bs_antenna_gain * s.user_antenna_gain, np.where(clear, s.rician, 0.0)

    def doubts(self, s: Scenario, place: str, listed: Mask) -> Iterator[str]:
        """A warning for each way in which these paths stretch the law.

        An area always has points at the foot of a mast, so only `listed` users can be too near.
        """
        nearest = np.hypot(radio.NEAREST_OUTDOORS, self.heights[0] - self.heights[1])
        distance = np.where(listed, self.distance, np.maximum(self.distance, nearest))
        rules = radio.stretches("direct_path_loss", place, s.frequency, distance, self.heights)
        return (text for outside, text in rules if np.any(outside))
