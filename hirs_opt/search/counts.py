"""Exact enumeration of the active count, for one scenario or for many at once.

Every count is either tried or lies in a range that provably holds nothing better. Let the passive
count be real, on the line p = P − k·a. At a fixed α the SNR is then convex over linear in `a`, so
it is greatest at an end of a range, or where the power runs out. Along that full-power curve it
has a single peak. A range that does not hold the peak is therefore bounded by its two ends.
`formulations/enumeration.md` has the proof.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import ROUNDING, Budget, Link, Values
from hirs_opt.ndarrays import Floats, Points

_CHUNK = 8192
"""Ranges handled at a time. It bounds memory, and keeps the temporaries in the cache."""

_TIE = 1e-14
"""SNRs or costs this close, relatively, differ by rounding alone."""


class Designs(NamedTuple):
    """One design for each scenario. Every entry is NaN where no design exists."""

    n_active: Floats
    n_passive: Floats
    alpha: Floats
    snr: Floats
    cost: Floats


def best_capacity(link: Link, budget: Budget) -> Designs:
    """The designs of highest SNR. Ties go to the cheaper design, then to fewer active elements."""
    size = max(link.size(), budget.size())
    best = _Incumbents(size)

    def try_counts(points: Points, a: Floats) -> None:
        prices = budget.take(points)
        p = prices.most_passive(a)
        best.offer(points, a, p, -link.take(points).best_snr(a, p), prices.cost(a, p))

    def open_ranges(points: Points, low: Floats, high: Floats) -> tuple[Values, Floats]:
        better = -best.score[points] * (1 + _TIE)
        return _may_exceed(link.take(points), budget.take(points), low, high, better), high

    _branch(link, budget, size, try_counts, open_ranges)
    return best.designs(link, budget)


def least_cost(link: Link, budget: Budget, snr: Values) -> Designs:
    """The cheapest designs that reach `snr` within the budget. Ties go to fewer active elements."""
    size = max(link.size(), budget.size(), np.size(snr))
    level = np.broadcast_to(snr, size)
    best = _Incumbents(size)

    def try_counts(points: Points, a: Floats) -> None:
        prices = budget.take(points)
        p = link.take(points).need(a, level[points])
        fits = p <= prices.most_passive(a)
        cost = prices.cost(a, p)[fits]
        best.offer(points[fits], a[fits], p[fits], cost, np.ones_like(cost))

    def open_ranges(points: Points, low: Floats, high: Floats) -> tuple[Values, Floats]:
        prices = budget.take(points)
        ties_win = low < best.n_active[points]
        worth_paying = best.score[points] * np.where(ties_win, 1 + _TIE, 1 - _TIE)
        prices = replace(prices, total=np.minimum(prices.total, worth_paying))
        high = np.minimum(high, prices.most_active())
        enough = level[points] * (1 - _TIE)
        return _may_exceed(link.take(points), prices, low, np.maximum(high, low), enough), high

    _branch(link, budget, size, try_counts, open_ranges)
    return best.designs(link, budget)


def _branch(
    link: Link,
    budget: Budget,
    size: int,
    try_counts: Callable[[Points, Floats], None],
    open_ranges: Callable[[Points, Floats, Floats], tuple[Values, Floats]],
) -> None:
    """Try the ends of each range of counts, and halve what is left while it may hold better."""
    most = np.broadcast_to(np.minimum(link.most_active(), budget.most_active()), size)
    # The first cut is at the line-of-sight peak. Any cut is exact; this one is usually the last.
    paying = 2 * link.reflection * budget.active_cost / budget.passive_cost
    alpha = np.minimum(paying, link.alpha_max)
    cut = np.minimum(np.floor(link.power / alpha**2), most)

    for start in range(0, size, _CHUNK // 2):
        points = np.arange(start, min(start + _CHUNK // 2, size))
        try_counts(points, np.zeros(len(points)))
        stack = [_halves(points, np.ones(len(points)), cut[points], most[points])]
        while stack:
            points, low, high = stack.pop()
            if len(points) > _CHUNK:
                stack.append((points[_CHUNK:], low[_CHUNK:], high[_CHUNK:]))
                points, low, high = points[:_CHUNK], low[:_CHUNK], high[:_CHUNK]
            try_counts(np.concatenate([points, points]), np.concatenate([low, high]))
            inner = high - low > 1
            points, low, high = points[inner], low[inner] + 1, high[inner] - 1
            is_open, high = open_ranges(points, low, high)
            is_open &= low <= high
            if is_open.any():
                points, low, high = points[is_open], low[is_open], high[is_open]
                stack.append(_halves(points, low, (low + high) // 2, high))


def _halves(
    points: Points, low: Floats, cut: Floats, high: Floats
) -> tuple[Points, Floats, Floats]:
    low, high = np.concatenate([low, cut + 1]), np.concatenate([cut, high])
    return np.concatenate([points, points])[low <= high], low[low <= high], high[low <= high]


def _may_exceed(link: Link, budget: Budget, low: Floats, high: Floats, snr: Floats) -> Values:
    """False where no count from `low` to `high` gives an SNR above `snr`."""
    ratio = budget.active_cost / budget.passive_cost
    bought = budget.total * (1 + ROUNDING) / budget.passive_cost
    bought = np.where(ratio == np.floor(ratio), np.floor(bought), bought)
    possible = _may_exceed_on_line(link, bought, ratio, low, high, snr)
    if np.isfinite(budget.max_elements).any():
        room = np.minimum(budget.max_elements, bought + high)
        possible &= _may_exceed_on_line(link, room, 1.0, low, high, snr)
    return possible


def _may_exceed_on_line(
    link: Link, passive: Values, ratio: Values, low: Floats, high: Floats, snr: Floats
) -> Values:
    """The same, with `passive − ratio·a` passive elements."""
    a = np.stack([low, high])
    p = np.maximum(passive - ratio * a, 0)
    alpha = np.sqrt(link.power / a)
    in_phase = link.direct + link.coherent * (a * alpha + link.reflection * p)
    amplitude, power = link.passive_sums(ratio)  # What each active element displaces.
    slope = in_phase * link.coherent * (alpha - 2 * amplitude) - link.scattered * power
    before_peak = (alpha > link.alpha_max) | (slope > 0)
    return (before_peak[0] & ~before_peak[1]) | (link.best_snr(a, p) > snr).any(axis=0)


class _Incumbents:
    """Each scenario's best design so far: by least score, then tie-break, then active count."""

    def __init__(self, size: int) -> None:
        self.score, self.tie_break, self.n_active = np.full((3, size), np.inf)
        self.n_passive = np.full(size, np.nan)

    def offer(self, points: Points, a: Floats, p: Floats, score: Floats, tie_break: Floats) -> None:
        level = np.ones(len(points), dtype=bool)  # Offers that have tied on every rank so far.
        beaten = ~level  # Offers whose scenario's incumbent has lost on some rank.
        for held, new in ((self.score, score), (self.tie_break, tie_break), (self.n_active, a)):
            held[points[beaten]] = np.inf
            before = held[points]
            np.minimum.at(held, points[level], new[level])
            least = held[points]
            tied = least + _TIE * np.abs(least)
            beaten |= before > tied
            level &= new <= tied
        self.n_passive[points[level]] = p[level]

    def designs(self, link: Link, budget: Budget) -> Designs:
        p = self.n_passive
        a = np.where(np.isnan(p), np.nan, self.n_active)
        alpha = link.best_alpha(a, p)
        return Designs(a, p, alpha, link.snr(a, p, alpha), budget.cost(a, p))
