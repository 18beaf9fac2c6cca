"""The position together with the counts: exact enumeration inside the search along the span."""

import numpy as np

from hirs_opt.core import position
from hirs_opt.core.link import Budget, Values, capacity_of, snr_for
from hirs_opt.core.position import Found, hopeful_link
from hirs_opt.core.scenario import Scenario
from hirs_opt.search import counts


def best_capacity(s: Scenario, full_power: bool, deadline: float) -> Found:
    """The position of the highest capacity."""
    budget = Budget.of(s)

    def score(low: Values, high: Values) -> Values:
        return capacity_of(counts.best_capacity(hopeful_link(s, low, high, full_power), budget).snr)

    return position.search(s, score, deadline=deadline)


def least_cost(
    s: Scenario, full_power: bool, target: float, start: float, deadline: float
) -> Found:
    """The position of the least cost that reaches `target`, searched from `start`.

    Scores are minus the cost. A cost is the least all along a stretch, so the position returned is
    the one there at which its counts have the most capacity.
    """
    budget, snr = Budget.of(s), snr_for(target)

    def designs(low: Values, high: Values) -> counts.Designs:
        return counts.least_cost(hopeful_link(s, low, high, full_power), budget, snr)

    def score(low: Values, high: Values) -> Values:
        return np.nan_to_num(-designs(low, high).cost, nan=-np.inf)

    room = 1e-7 * min(s.active_cost, s.passive_cost)
    found = position.search(s, score, room, [start], deadline)
    if found.score == -np.inf:
        return found
    there = np.array([found.position])
    best = designs(there, there)
    capacity = position.score_of_counts(
        s, int(best.n_active[0]), int(best.n_passive[0]), full_power
    )
    return found._replace(position=position.search(s, capacity, starts=[found.position]).position)
