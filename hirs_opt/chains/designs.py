"""Designs that can be built: check them, round a relaxation's point to them, and improve them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hirs_opt.chains import physics
from hirs_opt.chains.physics import Limit
from hirs_opt.chains.route import Routes
from hirs_opt.core.design import TOLERANCE
from hirs_opt.core.link import ROUNDING, Values
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.solvers.outcome import Clock

_MOST_MOVES = 200
"""Of one local search. Moves come in every size, so about ten usually end it."""


class Designs(NamedTuple):
    """The last axis runs over the designs, and `route` numbers each one's route in its batch."""

    route: Points
    counts: Floats
    alpha: Floats
    snr: Floats
    """Negative where the design breaks a limit."""
    cost: Floats

    def take(self, index: Any) -> "Designs":
        return Designs._make(part[..., index] for part in self)


def limits(route: Routes, counts: Floats, found: physics.Powers) -> Iterator[tuple[Limit, Values]]:
    """Every limit on a design, with the share by which rounding may pass it."""
    length = len(route)
    active = counts[:length] > 0
    for limit in physics.count_limits(route, counts, active):
        yield limit, 4 * ROUNDING if limit.name.endswith("budget") else 1e-12
    for limit in physics.power_limits(route, counts, active, found):
        yield limit, TOLERANCE
    for k, s in enumerate(route.surfaces):
        a, p = counts[k], counts[length + k]
        yield Limit("alpha_min", k, active[k] * s.alpha_min, found.alpha[k]), TOLERANCE
        yield Limit("alpha_max", k, active[k] * found.alpha[k], s.alpha_max), TOLERANCE
        yield Limit("tiles", k, a % s.tile_size + p % s.tile_size, 0), 0
        yield Limit("not_empty", k, 1, a + p), 0
        outside = abs(a - np.clip(a, s.least_active, s.most_active))
        outside += abs(p - np.clip(p, s.least_passive, s.most_passive))
        yield Limit("fixed_counts", k, outside, 0), 0


def repair(routes: Routes, route: Points, counts: Floats, wish: Floats) -> Designs:
    """The designs with these counts, and each α as near its `wish` as the limits allow."""
    on = routes.take(route)
    pool = np.full(len(route), on.pool)

    def amplify(k: int, incident: Floats) -> Floats:
        s, a = on.surfaces[k], counts[k]
        output = np.minimum(s.amplification_power, np.maximum(pool, 0)) / np.maximum(a, 1)
        most = np.minimum(np.sqrt(np.minimum(output, s.max_element_power) / incident), s.alpha_max)
        most = np.minimum(most, np.sqrt(s.most_gain_sum / np.maximum(a, 1)))
        alpha = np.maximum(np.minimum(wish[k], most), s.alpha_min)
        pool[:] -= a * alpha**2 * incident
        return alpha

    with np.errstate(all="ignore"):  # An empty surface passes on nothing, and fails the check.
        found = physics.powers(on, counts, amplify)
        sound: NDArray[np.bool_] = np.isfinite(found.signal)
        for limit, room in limits(on, counts, found):
            sound &= limit.value <= limit.limit * (1 + room / 2)
        snr = np.where(sound, found.signal / found.noise, -1.0)
    cost = sum(physics.costs(on, counts, counts[: len(on)] > 0))
    return Designs(route, counts, np.array(found.alpha), snr, np.asarray(cost))


def _filled(on: Routes, counts: Floats, which: Points) -> Floats:
    """`counts`, with count `which` of each design as high as the others let it be."""
    here = np.arange(len(counts))[:, None] == which
    least, most, tile = (
        on.counts(*keys)[which, np.arange(len(which))]
        for keys in (
            ("least_active", "least_passive"),
            ("most_active", "most_passive"),
            ("tile_size", "tile_size"),
        )
    )
    ends, far = [], 2.0**30
    for end in (0.0, far):
        trial = np.where(here, end, counts)
        ends.append(physics.count_limits(on, trial, ((trial > 0) | here)[: len(on)]))
    for start, end in zip(*ends, strict=True):
        rate, left = (end.value - start.value) / far, start.limit * (1 + ROUNDING) - start.value
        rate -= (np.minimum(end.limit, 1e300) - np.minimum(start.limit, 1e300)) / far
        most = np.where(rate > 0, np.minimum(most, left / np.where(rate > 0, rate, 1)), most)
    return np.where(here, np.maximum(most // tile * tile, least), counts)


def _completed(
    routes: Routes, route: Points, counts: Floats, alpha: Floats, budget: Values
) -> Designs:
    """Each design as it is, and with each count in turn filled up to `budget`."""
    size, kinds = len(route), len(counts)
    on = routes.take(route)
    tile = on.counts("tile_size", "tile_size")
    ends = (on.counts(f"{end}_active", f"{end}_passive") for end in ("least", "most"))
    counts = np.clip(np.round(counts / tile) * tile, *ends)
    copies = np.tile(np.arange(size), kinds)
    on = replace(on, budget=np.minimum(on.budget, budget)).take(copies)
    filled = _filled(on, counts[:, copies], np.repeat(np.arange(kinds), size))
    copies = np.r_[np.arange(size), copies]
    return repair(routes, route[copies], np.hstack([counts, filled]), alpha[:, copies])


def rounded(routes: Routes, route: Points, point: Floats, budget: Floats) -> Designs:
    """Designs near relaxed points, whose columns begin with the counts, the sizes and α."""
    length = len(routes)
    counts, _, alpha = np.split(np.exp(point[:, : 4 * length].T), [2 * length, 3 * length])
    # An α that is meant to be at its limit must get there, whatever rounding does to the limit.
    alpha = np.hstack([alpha, alpha * (1 + 1e-5), alpha * 1.1])
    return _completed(routes, np.tile(route, 3), np.tile(counts, 3), alpha, np.tile(budget, 3))


def starts(routes: Routes, route: Points, most: float) -> Designs:
    """Surfaces of one size, from `most` elements down by halves: all active, or all passive."""
    length, sizes = len(routes), most * 0.5 ** np.arange(np.log2(most) + 1)
    grid: list[Any] = [axis.ravel() for axis in np.meshgrid(route, sizes, [True, False])]
    route, size, active = grid
    on = routes.take(route)
    tile, allowed = on.counts("tile_size", "tile_size"), on.counts("most_active", "most_passive")
    chosen = (np.arange(2 * length) < length)[:, None] == active
    counts = (chosen | (np.roll(allowed, length, axis=0) == 0)) * np.maximum(size, tile)
    return _completed(routes, route, counts, np.full((length, len(route)), np.inf), np.inf)


def joined(*some: Designs) -> Designs:
    return Designs._make(np.concatenate(parts, axis=-1) for parts in zip(*some, strict=True))


def climbed(routes: Routes, design: Designs, budget: float, clock: Clock) -> Designs:
    """Raise one design's SNR within `budget`, by moving a count or an α at a time."""
    length, tile = len(routes), routes.take(design.route).counts("tile_size", "tile_size")
    for _ in range(_MOST_MOVES):
        steps = 2.0 ** np.arange(np.log2(design.counts.max() / tile.min()) + 1)
        moves = np.kron(np.eye(2 * length), np.r_[steps, -steps]) * tile
        factors = 4.0 ** -np.arange(-1, 10)
        turns = np.exp(np.kron(np.eye(length), np.r_[factors, -factors]))
        # An α at its limit follows the limit, and the others keep their surface's Σα².
        free = repair(routes, design.route, design.counts, design.alpha * (1 + 1e-7)).alpha
        wish = np.where(free < design.alpha * (1 + 5e-8), np.inf, design.alpha)
        counts = design.counts + moves
        kept = wish * np.sqrt(np.maximum(design.counts, 1) / np.maximum(counts, 1))[:length]
        moved = _completed(routes, design.route.repeat(moves.shape[1]), counts, kept, budget)
        each = np.zeros(turns.shape[1], dtype=int)
        turned = np.where(turns == 1, wish, design.alpha * turns)
        tuned = repair(routes, design.route[each], design.counts[:, each], turned)
        both = joined(moved, tuned)
        snr = np.where(both.cost <= budget * (1 + 2 * ROUNDING), both.snr, -1)
        if snr.max() <= design.snr[0] * (1 + 1e-12):
            break
        design = both.take([snr.argmax()])
        if not clock.left:
            break
    return design
