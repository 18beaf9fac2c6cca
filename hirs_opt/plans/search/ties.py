"""Where a stronger feed gives a plan that is as good, a site takes it."""

import numpy as np

from hirs_opt.ndarrays import Floats
from hirs_opt.network.surfaces import rows_of
from hirs_opt.plans.search import pricing
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import MasterProblem


def prefer_strongest_feeds(incumbent: Incumbent, master: MasterProblem) -> None:
    """Try each site's own design on its stronger feeds, and at a level their cheapest too."""
    s, plan = incumbent.s, incumbent.candidate
    if plan is None or not s.rivals.exist:
        return
    pairs, held = s.pairs, s.rivals.leader(plan.built)
    stronger = np.flatnonzero(s.usable & (np.arange(s.count) < held))
    a, p, gain = plan.design[:, held[stronger]]
    gain = gain * s.incident[held[stronger]] / s.incident[stronger] if s.pooled else np.inf
    same = np.array([a, p, np.clip(gain, *s.gain_range(stronger, a))])
    designs = [np.where(a <= s.most[0, stronger], same, np.nan)]

    is_used = np.isin(pairs.origin, pairs.origin[plan.slots])
    slots = np.flatnonzero(is_used & np.isin(pairs.site, stronger))
    if master.at_level and len(slots):
        site, row = np.unique(pairs.site[slots], return_inverse=True)
        level = incumbent.score if master.is_probe else master.level
        effort = incumbent.effort().unlimited()
        found = pricing.cheapest(s, rows_of(row, slots, len(site)), level, effort)
        designs.append(np.full(same.shape, np.nan))
        designs[-1][:, np.isin(stronger, site)] = np.where(
            found.score > -np.inf, found.design, np.nan
        )
    for k, new in enumerate(stronger.tolist()):
        for design in designs:
            _try(incumbent, int(held[new]), new, design[:, k])


def _try(incumbent: Incumbent, old: int, new: int, design: Floats) -> None:
    pairs, plan = incumbent.s.pairs, incumbent.candidate
    if plan is None or not plan.built[old] or np.isnan(design).any():
        return
    built, designs = plan.built.copy(), plan.design.copy()
    built[[old, new]], designs[:, new] = (False, True), design
    shift = (pairs.site[plan.slots] == old) * (pairs.first[new] - pairs.first[old])
    incumbent.offer(Candidate(built, designs, plan.slots + shift))
