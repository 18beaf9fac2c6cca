"""Which of a site's feeds a plan can do without. `formulations/network.md` has the proof."""

from typing import TYPE_CHECKING

import numpy as np

from hirs_opt.core.link import given
from hirs_opt.ndarrays import Floats, Mask

if TYPE_CHECKING:
    from hirs_opt.network.visibility import Pairs


def worth_keeping(pairs: "Pairs", pool: float | None) -> Mask:
    """For each site and rank: whether no stronger feed is as good for every design and user."""
    feeds = pairs.feeds
    kept = feeds.exists & (pairs.count > 0)[:, None]
    kept[:, 0] = True
    if not kept[:, 1:].any():
        return kept
    power, los = feeds.arriving()
    is_harmless = _never_overdrives(pairs, power, pool)
    for weak in range(1, kept.shape[1]):
        for strong in range(weak):
            beaten = kept[:, weak] & kept[:, strong] & (los[:, strong] >= los[:, weak])
            beaten &= is_harmless[:, strong] | (power[:, strong] == power[:, weak])
            pair = np.flatnonzero(beaten[pairs.site])
            site, user = pairs.site[pair], pairs.user[pair]
            ours, theirs = (feeds.direct(pairs.direct, site, k, user) for k in (strong, weak))
            is_worse = (ours[0] < theirs[0]) | (ours[0] * ours[1] < theirs[0] * theirs[1])
            beaten[site[is_worse]] = False
            kept[:, weak] &= ~beaten
    return kept


def _never_overdrives(pairs: "Pairs", power: Floats, pool: float | None) -> Mask:
    """Whether `alpha_min` loses no design that a feed weaker than this `power` would allow."""
    spec = pairs.spec
    may_turn_passive = (
        (spec.alpha_min <= 1)
        & (spec.least_active < spec.most_active)
        & (spec.least_passive < spec.most_passive)
        & (spec.passive_cost <= spec.active_cost)
        & (
            np.isinf(spec.max_static_power)
            | (spec.passive_static_power <= spec.active_static_power)
        )
    )
    bought = np.where(pairs.existing, np.inf, pairs.budget.most_active())
    most_active = np.minimum(spec.most_active, bought)
    # The watts that an element puts out at alpha_min, with a row for each rank.
    each = spec.alpha_min**2 * (power.T * pairs.reflection**2 + spec.amplifier_noise)
    fits = (each <= spec.max_element_power) & (most_active * each <= spec.amplification_power)
    fits &= given(pool, np.inf) >= np.sum(spec.amplification_power)
    return (may_turn_passive | (most_active == 0) | fits).T
