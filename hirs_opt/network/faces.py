"""Which way each surface faces, and what that does to a hop."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hirs_opt.core import aperture
from hirs_opt.core.link import Values
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.entries import Site
from hirs_opt.network.site_keys import SiteKeys, compact

_FAINTEST = 1e-10
"""A hop to which a pattern leaves less than this share of its gain is edge-on, and left out."""


class Faces:
    """The sites' normals and patterns. Methods take each hop's site and its far end, as nodes."""

    def __init__(self, sites: Sequence[Site], places: Floats) -> None:
        self._places = places
        self.normal = np.full_like(places, np.nan)
        """A unit vector for each node, or NaN."""
        for i, site in enumerate(sites):
            self.normal[i] = site.facing or np.nan
        self.normal /= np.linalg.norm(self.normal, axis=1, keepdims=True)

        keys, each = SiteKeys([site.scenario for site in sites], slice(None)), np.ones(len(sites))
        self._peak, self._exponent = (each * part for part in aperture.pattern(keys))
        self.patterned: Mask = np.array([s.scenario.element_pattern is not None for s in sites])
        self._widest = each * aperture.least_cosine(keys)

    def cosine(self, sites: Points, others: Points) -> Floats:
        """cos θ at each site, or NaN where it is not known."""
        offsets = self._places.take(others, axis=0) - self._places.take(sites, axis=0)
        depth = np.einsum("ij,ij->i", offsets, self.normal.take(sites, axis=0))
        return depth / np.sqrt(np.einsum("ij,ij->i", offsets, offsets))

    def element_gain(self, sites: Points, others: Points) -> Values:
        if not self._exponent.any():
            peak = compact(self._peak)
            return peak[sites] if peak.ndim else peak
        cosine = np.maximum(self.cosine(sites, others), 0)
        return self._peak[sites] * cosine ** self._exponent[sites]  # NaN ** 0 is 1.

    def both_gains(self, senders: Points, receivers: Points) -> Values:
        """Of the two ends of a hop between sites. With no pattern, the sender's serves both."""
        sent = self.element_gain(senders, receivers)
        apart = self.patterned[senders] | self.patterned[receivers]
        return sent * np.where(apart, self.element_gain(receivers, senders), sent)

    def too_wide(self, sites: Points, depth: Floats, distance: Floats) -> Mask:
        """Whether a node that is `depth` metres in front of each site is beyond `max_angle`."""
        if not self._widest.any():
            return np.zeros(len(sites), dtype=bool)
        return depth < distance * self._widest[sites]

    def edge_on(self, sites: Points, depth: Floats, distance: Floats) -> Mask:
        """The same for whether the site's pattern leaves it nothing."""
        if not self._exponent.any():
            return np.zeros(len(sites), dtype=bool)
        return (self._exponent > 0)[sites] & (depth < distance * self._faintest[sites])

    @cached_property
    def _faintest(self) -> Floats:
        with np.errstate(divide="ignore"):
            return _FAINTEST ** (1 / self._exponent)
