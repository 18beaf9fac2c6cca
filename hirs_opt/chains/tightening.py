"""Bound tightening: shrink boxes without losing a design that could beat the cutoff.

Everything is in logarithms, where a monomial is a linear form in the variables. The forms are
each row's terms, whose exponentials add up to at most 1, and then the ratio u/v in each tie.
"""

from typing import NamedTuple

import numpy as np

from hirs_opt.chains.posynomials import NOTHING, logarithm
from hirs_opt.chains.relaxation import ChainBoxes, ChordRelaxation
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.solvers.geometric import Solution

_PAD = 1e-11
"""Added to each derived limit, for rounding."""


class _Ranges(NamedTuple):
    """A row for each box. The steps below narrow these arrays in place."""

    route: Points
    bound: Floats
    low: Floats
    high: Floats
    """The ends of each variable."""
    floor: Floats
    ceiling: Floats
    """The ends of each form."""


def tightened(
    gp: ChordRelaxation,
    boxes: ChainBoxes,
    cutoff: float,
    passes: int,
    solved: Solution | None = None,
) -> ChainBoxes:
    """What is left of `boxes` for objectives up to `cutoff`. Empty ones are left out.

    `solved` is the relaxation of each box, or of one that holds it.
    """
    ranges = _ranges(gp, boxes, cutoff)
    if solved is not None:
        _by_duality(gp, ranges, solved)
    for _ in range(passes):
        least, most = _propagate_forward(gp, ranges)
        _narrow_terms(gp, ranges)
        _narrow_ties(gp, ranges)
        _propagate_backward(gp, ranges, least, most)
        _round_counts(gp, ranges)
        ranges = _without_empty(ranges)
    return _boxes(gp, ranges)


def _ranges(gp: ChordRelaxation, boxes: ChainBoxes, cutoff: float) -> _Ranges:
    low, high = boxes.low[:, : gp.n].copy(), boxes.high[:, : gp.n].copy()
    high[:, gp.goal] = np.minimum(high[:, gp.goal], cutoff)
    shape = len(low), len(gp.forms)
    floor, ceiling = np.full(shape, -np.inf), np.zeros(shape)
    floor[:, gp.ratios], ceiling[:, gp.ratios] = boxes.low[:, gp.n :], boxes.high[:, gp.n :]
    return _Ranges(boxes.route, boxes.bound, low, high, floor, ceiling)


def _boxes(gp: ChordRelaxation, r: _Ranges) -> ChainBoxes:
    low = np.hstack([r.low, r.floor[:, gp.ratios]])
    high = np.hstack([r.high, r.ceiling[:, gp.ratios]])
    return ChainBoxes(r.route, low, np.maximum(low, high), np.maximum(r.bound, low[:, gp.goal]))


def _by_duality(gp: ChordRelaxation, r: _Ranges, solved: Solution) -> None:
    """Reduced-cost fixing, of the variables and of the terms.

    The objective exceeds the bound by at least each variable's reduced cost times its distance
    from the cheap end, and by w·(e^δ − 1 − δ) for a term of dual price w that is δ from its share.
    Neither may be more than the gap between the bound and the cutoff.
    """
    gap = np.maximum(r.high[:, [gp.goal]] - solved.bound[:, None], 0) + _PAD
    cost = solved.reduced_costs
    reach = gap / np.maximum(np.abs(cost), 1e-30)
    r.low[:] = np.where(cost < 0, np.maximum(r.low, r.high - reach), r.low)
    r.high[:] = np.where(cost > 0, np.minimum(r.high, r.low + reach), r.high)

    price = solved.prices[:, gp.rows.row] * solved.shares
    allowed = np.where(solved.shares > 1e-30, gap / np.maximum(price, 1e-200), np.inf)
    # e^δ − 1 − δ ≤ allowed implies −step ≤ δ ≤ log(1 + step).
    step, share = allowed + np.sqrt(2 * allowed), np.log(solved.shares)
    r.floor[:, gp.terms] = share - step
    r.ceiling[:, gp.terms] = np.minimum(share + np.log1p(step), 0)


def _propagate_forward(gp: ChordRelaxation, r: _Ranges) -> tuple[Floats, Floats]:
    """Narrow each form to its least and its most over the variables' box, and return those."""
    rising, falling = np.maximum(gp.forms, 0).T, np.minimum(gp.forms, 0).T
    offsets = gp.offsets[r.route]
    least = r.low @ rising + r.high @ falling + offsets - _PAD
    most = r.high @ rising + r.low @ falling + offsets + _PAD
    np.maximum(r.floor, least, out=r.floor)
    np.minimum(r.ceiling, most, out=r.ceiling)
    return least, most


def _narrow_terms(gp: ChordRelaxation, r: _Ranges) -> None:
    """A term has only the room that the others in its row leave it."""
    taken = np.exp(np.clip(r.floor[:, gp.terms], -700, 1))
    others = np.add.reduceat(taken, gp.rows.starts, axis=1)[:, gp.rows.row] - taken
    room = np.log(np.maximum(1 - others, 0) + _PAD)
    r.ceiling[:, gp.terms] = np.minimum(r.ceiling[:, gp.terms], room)


def _narrow_ties(gp: ChordRelaxation, r: _Ranges) -> None:
    """A tie's two shares add up to exactly 1, so the shares and their ratio limit each other."""
    floor, ceiling, u, v = r.floor, r.ceiling, gp.u, gp.v
    least = np.maximum(floor[:, u] - ceiling[:, v], _log_odds(floor[:, u] - _PAD))
    most = np.minimum(ceiling[:, u] - floor[:, v], -_log_odds(floor[:, v] - _PAD))
    least = floor[:, gp.ratios] = np.maximum(floor[:, gp.ratios], least)
    most = ceiling[:, gp.ratios] = np.minimum(ceiling[:, gp.ratios], most)
    for share, start, end in ((u, least, most), (v, -most, -least)):
        floor[:, share] = np.maximum(floor[:, share], _log_share(start) - _PAD)
        ceiling[:, share] = np.minimum(ceiling[:, share], _log_share(end) + _PAD)


def _log_odds(share: Floats) -> Floats:
    """log(s/(1 − s)) from log s."""
    return share - np.log(-np.expm1(np.minimum(share, -_PAD)))


def _log_share(odds: Floats) -> Floats:
    """The inverse of `_log_odds`."""
    return -np.logaddexp(0, -odds)


def _propagate_backward(gp: ChordRelaxation, r: _Ranges, least: Floats, most: Floats) -> None:
    """Narrow the variables by the forms. `least` and `most` are from `_propagate_forward`."""
    # A total lies between the sums of its terms' ends. Each term was divided by that total.
    totals, rows = gp.totals, gp.total_rows
    at_least = r.high[:, totals] + gp.rows.totals(least[:, gp.terms])[0][:, rows]
    at_most = r.low[:, totals] + gp.rows.totals(most[:, gp.terms])[0][:, rows]

    # A variable may move up from its low end, or down from its high end, until a form's slack ends.
    variable, form = np.nonzero(gp.forms.T)
    used, starts = np.unique(variable, return_index=True)
    exponent = gp.forms[form, variable]
    slack = np.hstack([r.ceiling - least, most - r.floor])
    up, down = (
        np.minimum.reduceat(slack[:, form + len(gp.forms) * falls] / abs(exponent), starts, axis=1)
        for falls in (exponent < 0, exponent > 0)
    )
    low, high = r.low[:, used], r.high[:, used]
    r.low[:, used], r.high[:, used] = np.maximum(low, high - down), np.minimum(high, low + up)
    r.low[:, totals] = np.maximum(r.low[:, totals], at_least)
    r.high[:, totals] = np.minimum(r.high[:, totals], at_most)


def _round_counts(gp: ChordRelaxation, r: _Ranges) -> None:
    """Round counts and sizes inwards to whole tiles, and apply what follows from a zero."""
    low, high, tile, length = r.low, r.high, gp.tile[r.route], len(gp.route)
    counts, alpha = slice(3 * length), slice(3 * length, 4 * length)
    has_active, switched = 4 * length + np.arange(len(gp.switched)), gp.switched
    fewest = np.ceil(np.exp(np.minimum(low[:, counts], 50) - _PAD) / tile)
    fewest[low[:, counts] < NOTHING + 1] = 0
    most = np.floor(np.exp(high[:, counts] + _PAD) / tile)
    most[high[:, counts] < NOTHING - 1] = -1  # Not even zero is left, so the box is empty.

    is_off = high[:, has_active] < -_PAD
    most[:, switched] = np.minimum(most[:, switched], np.where(is_off, 0, np.inf))
    # No surface is empty: it has a size, and a tile of one kind if it can have none of the other.
    lacks_other = np.roll(most[:, : 2 * length], length, axis=1) == 0
    fewest = np.maximum(fewest, np.hstack([lacks_other, np.ones((len(low), length))]))

    low[:, counts], high[:, counts] = logarithm(fewest * tile), logarithm(most * tile) - (most < 0)
    high[:, alpha] = np.where(most[:, :length] == 0, low[:, alpha], high[:, alpha])
    low[:, has_active] = np.where(fewest[:, switched] > 0, 0, NOTHING)
    high[:, has_active] = np.where(most[:, switched] > 0, 0, NOTHING)


def _without_empty(r: _Ranges) -> _Ranges:
    kept = (r.low <= r.high + _PAD).all(axis=1) & (r.floor <= r.ceiling + _PAD).all(axis=1)
    return r if kept.all() else _Ranges._make(part[kept] for part in r)
