"""The pricing problem: a site's best design at given dual prices, and a bound on any other."""

from typing import Any, NamedTuple

import numpy as np

from hirs_opt.core.link import Link, Values, capacity_of, snr_for
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces, least_gain, rows_of
from hirs_opt.plans.search import boxes
from hirs_opt.plans.search.boxes import ACTIVE, GAIN, PASSIVE, BestDesigns, DesignBoxes
from hirs_opt.plans.search.effort import ENUMERATION, Effort
from hirs_opt.plans.search.master import CAPACITY, COST, POWER, MasterProblem, Utility
from hirs_opt.plans.search.selection import running_top_sum, top_sum
from hirs_opt.search import counts

_PART = 2**14
"""Surfaces sized at a time, between which the effort may run out."""
_PRICED_ACCURACY = 5e-4
"""With a price on watts the cost is only a floor, and a closer one would cut off no more."""


class Tasks(NamedTuple):
    """Sites to design, each with a row of pairs and its prices for money and for Σα²."""

    site: Points
    pair: Points
    cost_price: Floats
    gain_price: Floats

    def charge(self, s: Surfaces, box: DesignBoxes, p: Values = None) -> Floats:
        """A column of the least priced cost in each box, or of that with `p` passive elements."""
        money, site = self.cost_price[box.task, None], box.site[:, None]
        least = s.cost(
            site, box.low[ACTIVE, :, None], box.low[PASSIVE, :, None] if p is None else p
        )
        if (money < 0).any():  # A user's row can reward spending.
            least = np.where(money < 0, s.cost(site, *box.high[:GAIN, :, None]), least)
        return money * least


def best_columns(
    s: Surfaces,
    master: MasterProblem,
    user_duals: Floats,
    paid: Floats,
    effort: Effort,
    *,
    floor: Floats,
    tolerance: float,
    start: DesignBoxes | None = None,
) -> BestDesigns:
    """Each site's most profitable design, with its profit before it pays for opening.

    `user_duals` has the shape of `s.rows`, and is −inf for a pair that may not be served. A profit
    under `floor` is of no interest. `start` holds the designs allowed, by default all.
    """
    site, users, ceiling = np.arange(s.count), s.users_of(s.rows), s.ceilings[s.rows]
    if master.at_level:
        is_useful = (user_duals > 0) & (ceiling >= master.level - 1e-9)
    else:
        is_useful = master.worth(users, np.maximum(ceiling, 0)) + user_duals > 0
        user_duals = user_duals - master.alone[users]
    pair, user_duals = _packed(is_useful, s.rows, user_duals)
    tasks = Tasks(site, pair, paid[COST], paid[POWER] * s.incident)
    start = DesignBoxes.whole(s, site) if start is None else start
    stop = {"effort": effort, "floor": floor, "tolerance": tolerance}
    if master.at_level:
        return best_at_level(s, tasks, master.level, np.maximum(user_duals, 0), start, **stop)
    weight = master.weight[s.users_of(pair)]
    return best_for_sum(s, tasks, weight, user_duals, start, utility=master.utility, **stop)


def best_for_sum(
    s: Surfaces,
    tasks: Tasks,
    weight: Floats,
    offset: Floats,
    start: DesignBoxes,
    utility: Utility = CAPACITY,
    **stop: Any,
) -> BestDesigns:
    """Maximise Σ max(0, weight·utility + offset) over each task's users, less its priced cost."""
    priced = tasks.gain_price > 0

    def value(box: DesignBoxes) -> tuple[Floats, Floats]:
        low = np.where(priced[box.task], box.low[GAIN], box.high[GAIN])
        middle, half = (box.high[GAIN] + low) / 2, (box.high[GAIN] - low) / 2
        link, (a, p) = box.best_link(s, tasks.pair[box.task], middle), box.high[:GAIN, :, None]
        alpha = link.best_alpha(a, p)
        snr, limit = link.snr(a, p, alpha), s.pairs.max_users[box.site]
        capacity = capacity_of(snr)
        gains = weight[box.task] * utility.value(capacity) + offset[box.task]
        if half.any():  # Utility is concave in the limit on Σα², so its tangent lies above it.
            in_phase = link.direct + link.coherent * (a * alpha + p)
            rise = in_phase * link.coherent / np.maximum(alpha, 1e-100) + link.scattered
            rise = np.maximum(rise - link.noise * snr, 0) / (1 + link.noise * a * alpha**2)
            rise *= weight[box.task] * half[:, None] / ((1 + snr) * np.log(2))
            rise *= utility.slope(capacity)
            saved = tasks.gain_price[box.task] * half
            earned = np.maximum(
                top_sum(gains + rise, limit) - saved, top_sum(gains - rise, limit) + saved
            )
        else:
            earned = top_sum(gains, limit)
        paid = tasks.charge(s, box)[:, 0] + tasks.gain_price[box.task] * middle
        return earned - paid, np.vstack([box.high[:GAIN], middle])

    split = np.array([np.ones_like(priced), np.ones_like(priced), priced])
    return boxes.search(s, start, value, split, width=tasks.pair.shape[1], **stop)


def best_at_level(
    s: Surfaces,
    tasks: Tasks,
    level: Values,
    user_duals: Floats | None,
    start: DesignBoxes,
    **stop: Any,
) -> BestDesigns:
    """Maximise the `user_duals` that each task earns at its `level`, less its priced cost.

    Without `user_duals` every user must get there.
    """
    snrs = np.broadcast_to(snr_for(level), len(tasks.site))
    # Otherwise the passive count that each user needs is exact, and no branching on it is needed.
    both = (tasks.gain_price > 0) | (tasks.cost_price < 0)

    def value(box: DesignBoxes) -> tuple[Floats, Floats]:
        pair, snr = tasks.pair[box.task], snrs[box.task, None]
        link, (a, most) = box.best_link(s, pair, box.high[GAIN]), box.high[:GAIN, :, None]
        site, least = box.site[:, None], box.low[PASSIVE, :, None]
        p = np.maximum(-s.whole_tiles(site, -link.need(a, snr)), least)
        gain, gain_price = box.high[GAIN, :, None], tasks.gain_price[box.task, None]
        if gain_price.any():
            gain = np.where(gain_price > 0, least_gain(link, a, most, snr), gain)
        price = tasks.charge(s, box, p) + gain_price * gain
        if gain_price.any():
            price += _trade_off(s, tasks, box, link, p, gain, snr)
        price = np.where(p <= most, price, np.inf)
        each, gain = np.arange(len(pair)), np.broadcast_to(gain, p.shape)
        if user_duals is None:
            last = np.where(pair == NO_PAIR, -np.inf, price).argmax(axis=1)
            return -price[each, last], np.array([a[:, 0], p[each, last], gain[each, last]])

        order = np.argsort(price, axis=1)
        earned = running_top_sum(
            np.take_along_axis(user_duals[box.task], order, axis=1), s.pairs.max_users[box.site]
        )
        profit = earned - np.take_along_axis(price, order, axis=1)
        last, best = order[each, profit.argmax(axis=1)], profit.max(axis=1)
        idle = -tasks.charge(s, box)[:, 0] - tasks.gain_price[box.task] * box.low[GAIN]
        design = np.array([a[:, 0], p[each, last], gain[each, last]])
        return np.maximum(best, idle), np.where(best > idle, design, box.low)

    split = np.array([np.ones_like(both), both, np.zeros_like(both)])
    return boxes.search(s, start, value, split, width=tasks.pair.shape[1], **stop)


def _trade_off(
    s: Surfaces, tasks: Tasks, box: DesignBoxes, link: Link, p: Floats, gain: Floats, snr: Floats
) -> Floats:
    """What a user must add to the price of the box's fewest elements and its own least `gain`.

    Fewer elements need more watts. A tangent to √(a·Σα²) and a chord under the amplitude that the
    user needs make that linear, so its least price is at a corner, and is right to second order.
    """
    site, (fewest, _, _), (a, most, top) = (
        box.site[:, None],
        box.low[..., None],
        box.high[..., None],
    )
    money, gain_price = tasks.cost_price[box.task, None], tasks.gain_price[box.task, None]
    rest, rise = (
        snr - link.scattered * most - link.direct_scatter,
        snr * link.noise - link.scattered,
    )
    with np.errstate(all="ignore"):  # Where there is no such line, the result is not finite.
        root = np.sqrt(rest + rise * gain)
        amplitude = (root - link.direct) / link.coherent
        slope = rise / (root + np.sqrt(rest + rise * top)) / link.coherent
        middle = (2 * amplitude - p - most) / (fewest + a)
        alpha = np.clip(np.minimum(middle, np.sqrt(2 * top / (fewest + a))), 1e-3, link.alpha_max)
        per_gain = 0.5 / alpha - slope
        short = amplitude * (1 - 1e-12) - p - fewest * alpha / 2 - gain / (2 * alpha)
        active, passive = money * s.active_cost[site], money * s.passive_cost[site]
        extra = np.zeros(p.shape)
        # Any price on amplitude gives a bound. These suit sites with watts to spare, and without.
        for price in (np.maximum(gain_price / per_gain, 0), passive):
            added = price * short + np.minimum(active - price * alpha / 2, 0) * (a - fewest)
            added += np.minimum(passive - price, 0) * (most - p)
            added += np.minimum(gain_price - price * per_gain, 0) * (top - gain)
            extra = np.fmax(extra, added)
    return np.where(np.isfinite(extra) & (gain_price > 0) & (money >= 0), extra, 0)


def cheapest(
    s: Surfaces, pair: Points, level: Values, effort: Effort, watt_price: float = 0.0
) -> BestDesigns:
    """For each row of one site's pairs, the design of least priced cost that brings all to `level`.

    Scores are negative costs, and −inf where there is no design. Without a price on watts the
    answer is exact.
    """
    site, level = s.pairs.site[pair[:, 0]], np.broadcast_to(level, len(pair))
    quick = s.plain[site] & (pair[:, 1:] == NO_PAIR).all(axis=1) & (watt_price == 0)
    found = BestDesigns(np.full((3, len(site)), np.nan), *np.full((2, len(site)), -np.inf))
    enumerated = np.flatnonzero(quick & s.usable[site])
    for part in np.split(enumerated, range(_PART, len(enumerated), _PART)):
        at = site[part]
        found.bound[part] = -s.cost(at, *s.least[:, at])
        if len(part) and (len(part) < _PART or not effort.is_spent):
            effort.spend(ENUMERATION.of(len(part)))
            link = s.link(pair[part, 0], at, s.most_gain[at])
            a, p, *_ = counts.least_cost(link, s.budget.take(at), snr_for(level[part]))
            found.design[:, part] = a, p, s.gain_range(at, a)[1]
            found.score[part] = found.bound[part] = np.where(
                np.isnan(a), -np.inf, -s.cost(at, a, p)
            )
    if (rest := ~quick).any():
        at = site[rest]
        tasks = Tasks(at, pair[rest], np.ones(len(at)), watt_price * s.incident[at])
        stop = {"effort": effort, "relative": _PRICED_ACCURACY if watt_price else 0.0}
        other = best_at_level(s, tasks, level[rest], None, DesignBoxes.whole(s, at), **stop)
        for whole, own in zip(found, other, strict=True):
            whole[..., rest] = own
    return found


def _packed(useful: Mask, rows: Points, values: Floats) -> tuple[Points, Floats]:
    """The `useful` pairs of `rows` and their `values`, in rows that are as short as can be."""
    pair = rows_of(np.nonzero(useful)[0], rows[useful], len(rows))
    kept = np.full(pair.shape, -np.inf)
    kept[pair != NO_PAIR] = values[useful]
    return pair, kept
