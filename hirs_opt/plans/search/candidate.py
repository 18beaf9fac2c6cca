"""A plan as the search holds it, and the figures that follow from it."""

import math
from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import capacity_of
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.check import DIRECT, UNSERVED, Layout
from hirs_opt.plans.search.master import COST, OPEN, POWER, reaches


class Candidate(NamedTuple):
    """The sites to build, the design of each, and the pairs to serve."""

    built: Mask
    design: Floats
    slots: Points


class Figures(NamedTuple):
    """Each site's three amounts, and each user's site, α/η and capacity (NaN if unserved)."""

    amounts: Floats
    site: Points
    alpha: Floats
    capacity: Floats

    @classmethod
    def of(cls, s: Surfaces, candidate: Candidate) -> "Figures":
        pairs, (built, design, slots) = s.pairs, candidate
        at, user = pairs.site[slots], pairs.user[slots]
        a, p, gain = design[:, at]
        link = s.link(slots, at, gain)
        slot_alpha = link.best_alpha(a, p)
        slot_capacity = capacity_of(link.snr(a, p, slot_alpha))

        amounts = np.zeros((3, s.count))
        amounts[OPEN], amounts[COST] = built, s.cost(slice(None), *design[:2])
        np.maximum.at(amounts[POWER], at, a * slot_alpha**2 * s.incident[at])

        # A direct link serves wherever it is no worse.
        site = np.where(pairs.direct_snr > 0, DIRECT, UNSERVED)
        capacity = np.where(site == DIRECT, capacity_of(pairs.direct_snr), -np.inf)
        alpha = np.full(len(site), np.nan)
        better = slot_capacity > capacity[user]
        site[user[better]] = at[better]
        alpha[user[better]] = slot_alpha[better]
        capacity[user[better]] = slot_capacity[better]
        if s.network.needs_target:
            site[~reaches(capacity, s.network.target_capacity or 0.0)] = UNSERVED
        capacity[site == UNSERVED] = np.nan
        return cls(np.where(built, amounts, 0.0), site, alpha, capacity)

    @property
    def cost(self) -> float:
        return math.fsum(self.amounts[COST])


def layout_of(s: Surfaces, candidate: Candidate) -> Layout:
    existing, figures = s.pairs.existing, Figures.of(s, candidate)
    a, p = np.where(candidate.built & ~existing, candidate.design[:2], s.least * existing)
    taken = s.rivals.best(2 * candidate.built + s.usual)
    site = np.where(figures.site < 0, figures.site, s.pairs.home[figures.site.clip(0)])
    built = candidate.built | existing
    rank = (s.pairs.rank * built)[taken]
    return Layout(built[taken], a[taken], p[taken], site, figures.alpha, rank)
