"""Shrink boxes, by the rows and by the multipliers, without losing a design that could win."""

import numpy as np

from hirs_opt.chains.posynomials import NOTHING, logarithm
from hirs_opt.chains.relaxation import Boxes, Relaxation
from hirs_opt.ndarrays import Floats
from hirs_opt.solvers.geometric import Solution

_PAD = 1e-11
"""Added to each derived limit, for rounding."""


def tightened(
    gp: Relaxation, boxes: Boxes, cutoff: float, passes: int, solved: Solution | None = None
) -> Boxes:
    """What is left of `boxes` for objectives up to `cutoff`. Empty ones are left out.

    `solved` is the relaxation of each box, or of one that holds it.
    """
    low, high, n = boxes.low.copy(), boxes.high.copy(), gp.n
    floor = np.full((len(low), len(gp.rows.row)), -np.inf)
    ceiling = np.zeros_like(floor)
    high[:, gp.goal] = np.minimum(high[:, gp.goal], cutoff)
    if solved is not None:
        floor, ceiling = _by_prices(gp, solved, low[:, :n], high[:, :n])
    floor, ceiling = np.hstack([floor, low[:, n:]]), np.hstack([ceiling, high[:, n:]])
    low, high, route, bound = low[:, :n], high[:, :n], boxes.route, boxes.bound
    for _ in range(passes):
        low, high = _by_rows(gp, gp.offsets[route], low, high, floor, ceiling)
        _whole(gp, gp.tile[route], low, high)
        kept = (low <= high + _PAD).all(axis=1) & (floor <= ceiling + _PAD).all(axis=1)
        if not kept.all():
            parts = low, high, floor, ceiling, route, bound
            low, high, floor, ceiling, route, bound = (part[kept] for part in parts)
    ratios = slice(len(gp.rows.row), None)
    low, high = np.hstack([low, floor[:, ratios]]), np.hstack([high, ceiling[:, ratios]])
    return Boxes(route, low, np.maximum(low, high), np.maximum(bound, low[:, gp.goal]))


def _by_prices(
    gp: Relaxation, solved: Solution, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Shrink the variables' ranges in place, and return a range for each term.

    The objective exceeds the bound by at least each variable's reduced cost times its distance
    from the cheap end, and by w·(e^δ − 1 − δ) for a term of price w that is δ from its share.
    """
    room = np.maximum(high[:, [gp.goal]] - solved.bound[:, None], 0) + _PAD
    cost = solved.reduced_costs
    reach = room / np.maximum(np.abs(cost), 1e-30)
    low[:], high[:] = (
        np.where(cost < 0, np.maximum(low, high - reach), low),
        np.where(cost > 0, np.minimum(high, low + reach), high),
    )
    price = solved.prices[:, gp.rows.row] * solved.shares
    ratio = np.where(solved.shares > 1e-30, room / np.maximum(price, 1e-200), np.inf)
    step, share = ratio + np.sqrt(2 * ratio), np.log(solved.shares)
    return share - step, np.minimum(share + np.log1p(step), 0)


def _by_rows(
    gp: Relaxation, offsets: Floats, low: Floats, high: Floats, floor: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """One pass of interval arithmetic. The ranges of terms and ratios shrink in place."""
    rows, rising, falling = gp.rows, np.maximum(gp.forms, 0).T, np.minimum(gp.forms, 0).T
    terms, ratios = slice(len(rows.row)), slice(len(rows.row), None)
    least = low @ rising + high @ falling + offsets - _PAD
    most = high @ rising + low @ falling + offsets + _PAD
    np.maximum(floor, least, out=floor)
    np.minimum(ceiling, most, out=ceiling)

    # A term has the room that the others leave it. In a tie, each share fixes the ratio.
    taken = np.exp(np.clip(floor[:, terms], -700, 1))
    others = np.add.reduceat(taken, rows.starts, axis=1)[:, rows.row] - taken
    ceiling[:, terms] = np.minimum(ceiling[:, terms], np.log(np.maximum(1 - others, 0) + _PAD))
    first = np.maximum(floor[:, gp.u] - ceiling[:, gp.v], _odds(floor[:, gp.u] - _PAD))
    last = np.minimum(ceiling[:, gp.u] - floor[:, gp.v], -_odds(floor[:, gp.v] - _PAD))
    first = floor[:, ratios] = np.maximum(floor[:, ratios], first)
    last = ceiling[:, ratios] = np.minimum(ceiling[:, ratios], last)
    for share, start, end in ((gp.u, first, last), (gp.v, -last, -first)):
        floor[:, share] = np.maximum(floor[:, share], -np.logaddexp(0, -start) - _PAD)
        ceiling[:, share] = np.minimum(ceiling[:, share], -np.logaddexp(0, -end) + _PAD)

    # Each variable has the room that its forms leave it.
    variable, form = np.nonzero(gp.forms.T)
    read, starts = np.unique(variable, return_index=True)
    exponent = gp.forms[form, variable]
    spare = np.hstack([ceiling - least, most - floor])
    up, down = (
        np.minimum.reduceat(spare[:, form + len(gp.forms) * side] / abs(exponent), starts, axis=1)
        for side in (exponent < 0, exponent > 0)
    )
    new_low, new_high = low.copy(), high.copy()
    new_low[:, read] = np.maximum(low[:, read], high[:, read] - down)
    new_high[:, read] = np.minimum(high[:, read], low[:, read] + up)

    # A total lies between the sums of its terms' ends.
    totals = gp.totals
    at_least = high[:, totals] + rows.totals(least[:, terms])[0][:, gp.total_rows]
    at_most = low[:, totals] + rows.totals(most[:, terms])[0][:, gp.total_rows]
    new_low[:, totals] = np.maximum(new_low[:, totals], at_least)
    new_high[:, totals] = np.minimum(new_high[:, totals], at_most)
    return new_low, new_high


def _odds(share: Floats) -> Floats:
    """log(s/(1 − s)) from log s."""
    return share - np.log(-np.expm1(np.minimum(share, -_PAD)))


def _whole(gp: Relaxation, tile: Floats, low: Floats, high: Floats) -> None:
    """Round the counts' ranges to whole tiles, and apply what follows from a count of zero."""
    length = len(gp.route)
    counts, alpha = slice(3 * length), slice(3 * length, 4 * length)
    switches, switched = 4 * length + np.arange(len(gp.switched)), gp.switched
    least = np.ceil(np.exp(np.minimum(low[:, counts], 50) - _PAD) / tile)
    least[low[:, counts] < NOTHING + 1] = 0
    most = np.floor(np.exp(high[:, counts] + _PAD) / tile)
    most[high[:, counts] < NOTHING - 1] = -1
    most[:, switched] = np.minimum(
        most[:, switched], np.where(high[:, switches] < -_PAD, 0, np.inf)
    )
    lacking = np.roll(most[:, : 2 * length], length, axis=1) == 0
    least = np.maximum(least, np.hstack([lacking, np.ones((len(low), length))]))  # None is empty.

    low[:, counts], high[:, counts] = logarithm(least * tile), logarithm(most * tile) - (most < 0)
    high[:, alpha] = np.where(most[:, :length] == 0, low[:, alpha], high[:, alpha])
    low[:, switches] = np.where(least[:, switched] > 0, 0, NOTHING)
    high[:, switches] = np.where(most[:, switched] > 0, 0, NOTHING)
