"""Rule routes out before any relaxation is solved, by bisecting each surface's money and size.

A box is bounded by `Stage` at the most money and elements that its lower ends leave each surface.
That costs under a microsecond, and it sees `conservation`, which the dynamic programme does not.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hirs_opt.chains.route import Routes
from hirs_opt.chains.stage import Purse, Spending, Stage
from hirs_opt.ndarrays import Floats

_ROUNDS = 40
"""Of bisection. A route that is still undecided passes, and the branch and bound settles it."""
_MOST_BOXES = 4000
"""Of one route at one time. A route that needs more is too near the demand to rule out cheaply."""
_ALL_BOXES = 150_000
"""Of all routes at one time, which bounds memory. A route passes if it needs over its share."""


def may_reach(routes: Routes, snr: float, money: float) -> NDArray[np.bool_]:
    """False for each route on which no design reaches `snr` for `money`, direct link aside."""
    length, passed = len(routes), np.zeros(len(routes.budget), dtype=bool)
    spend = Spending(*np.swapaxes([Spending.of(s) for s in routes.surfaces], 0, 1))
    money_left: Any = money * (1 + 1e-9) - sum(s.opening_cost for s in routes.surfaces)
    sizes = np.array(
        [np.minimum(s.max_elements, s.most_active + s.most_passive) for s in routes.surfaces]
    )
    fewest = np.array(
        [np.maximum(s.least_active + s.least_passive, s.tile_size) for s in routes.surfaces]
    )
    room: Floats = (1 + 1e-9) / np.array([hop.gain for hop in routes.hops])[:-1]
    route, low, high = np.arange(len(passed)), np.r_[spend.least, fewest], np.r_[spend.most, sizes]

    def narrowed(low: Floats, high: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The ends of money and size, and whether `conservation` can bind at each surface."""
        _, _, paid, active, passive = (part[:, route] for part in spend)
        cheap, dear = np.minimum(active, passive), np.maximum(active, passive)
        least = np.maximum(low[:length], low[length:] * cheap * (1 - 1e-9))
        fewest = np.maximum(low[length:], least / dear)
        spare = money_left[route] - (least * paid).sum(axis=0)
        most = np.minimum(high[:length], np.where((paid > 0) | (spare < 0), least + spare, np.inf))
        size, binds = np.minimum(high[length:], most / cheap), np.zeros_like(most, dtype=bool)
        binds[1:] = size[1:] * size[:-1] > room[:, route]
        binds[:-1] |= binds[1:].copy()
        size[1:] = np.minimum(size[1:], room[:, route] / fewest[:-1])
        size[:-1] = np.minimum(size[:-1], room[:, route] / fewest[1:])
        return np.r_[least, fewest], np.r_[np.minimum(most, size * dear), size], binds

    def reaches(on: Routes, low: Floats, high: Floats) -> NDArray[np.bool_]:
        prices = spend.active_cost[:, route], spend.passive_cost[:, route]
        usable = _usable(on, snr, np.maximum(high, 1e-40), *prices)
        return (low <= high).all(axis=0) & (usable >= snr * on.receiver_noise)

    # The last surface gets the money that is left, and each odd one the size that is left.
    free = np.r_[np.arange(length) < length - 1, np.arange(length) % 2 == 1][:, None]
    for _ in range(_ROUNDS):
        on = routes.take(route)
        low, high, binds = narrowed(low, high)
        alive = reaches(on, low, high)
        open_ = free & np.r_[np.ones_like(binds), binds] & (low < high)
        middle: Floats = np.sqrt(low * np.maximum(high, low))
        inside = narrowed(np.where(open_, middle, low), np.where(open_, middle * 1.001, high))
        passed[route[alive & reaches(on, *inside[:2])]] = True
        boxes = np.bincount(route[alive], minlength=len(passed))
        passed |= boxes > min(_MOST_BOXES, _ALL_BOXES / np.maximum(np.count_nonzero(boxes), 1))

        alive &= ~passed[route]
        widest = np.arange(2 * length)[:, None] == (open_ * high / low).argmax(axis=0)
        low = np.c_[low[:, alive], np.where(widest, middle, low)[:, alive]]
        high = np.c_[np.where(widest, middle, high)[:, alive], high[:, alive]]
        if not len(route := np.tile(route[alive], 2)):
            break
    passed[route] = True
    return passed


def _usable(on: Routes, snr: float, most: Floats, active: Floats, passive: Floats) -> Floats:
    """The most U at the user, for each surface's most money and then its most elements."""
    usable, length = on.feed.gain, len(on)
    for k, (s, hop) in enumerate(zip(on.surfaces, on.hops, strict=True)):
        money, size = most[k], most[length + k]
        both = Purse(2.0, active[k] / money + 1 / size, passive[k] / money + 1 / size)
        arriving, outputs = s.phase_share * (on.feed.los if k == 0 else 1), []
        for purse in (Purse(money, active[k], passive[k]), Purse(size, 1.0, 1.0), both):
            kept = purse.kept(arriving * hop.los)
            # The amplifier's noise loses nothing to the fading that its signal has met.
            noise = snr * s.amplifier_noise / (kept if k == length - 1 else purse.kept(arriving))
            outputs.append(Stage(purse, s, noise, kept, on.pool).output(usable))
        usable = hop.gain * np.minimum.reduce(outputs)
    return usable
