"""The chain in logarithms: a geometric programme, with a chord in place of each tie.

A tie y = u + v says that the shares u/y and v/y add up to exactly 1. That they add up to at most 1
is convex. The chord of log(1 + u/v), over a range of log(u/v), stands in for the other half.

A box has a range for each variable, and then one for log(u/v) in each tie.
"""

from typing import Any, NamedTuple

import numpy as np

from hirs_opt.chains import physics
from hirs_opt.chains.posynomials import NOTHING, SLACK, Posynomial, Programme, logarithm
from hirs_opt.chains.route import Routes
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.solvers import geometric
from hirs_opt.solvers.geometric import Solution

# These steer the branching, and no bound rests on them.
_SIGNAL_WEIGHT = 0.3
"""What a chord's effect on the signal counts for, beside its dual price."""
_SIZE_PRIORITY = 100
"""A size that `conservation` holds between whole numbers is split long before a count."""
_TIE_SHARE = 0.1
"""Ties are split first for as long as their chords explain this share of a box's gap."""


class ChainBoxes(NamedTuple):
    """Sets of designs, each on one route. `bound` is below the objective's logarithm in each."""

    route: Points
    low: Floats
    high: Floats
    bound: Floats

    def take(self, index: Any) -> "ChainBoxes":
        return ChainBoxes._make(part[index] for part in self)


def _state(route: Routes, target: float | None) -> tuple[Programme, Posynomial, Posynomial]:
    """The programme, its objective and the signal.

    The first variables are the counts, then each surface's size, its α and `has_active`. A size is
    a whole number too, and where `conservation` binds it is the one to branch on.
    """
    gp = Programme()
    least, most = (route.counts(f"{end}_active", f"{end}_passive") for end in ("least", "most"))
    counts = list(map(gp.variable, logarithm(least), logarithm(most)))
    sizes = [gp.above(a + p) for a, p in zip(counts, counts[len(route) :], strict=False)]
    alpha = [gp.variable(np.log(s.alpha_min), np.log(s.alpha_max)) for s in route.surfaces]
    has_active = [gp.variable(NOTHING, 0.0) for _ in route.surfaces]

    found = physics.powers(route, counts, lambda k, _: alpha[k], gp.exactly, gp.at_least)
    limits = [*physics.count_limits(route, counts, has_active, sizes)]
    for limit in (*limits, *physics.power_limits(route, counts, has_active, found)):
        if isinstance(limit.limit, Posynomial):  # The addition lets 2 × nothing ≤ nothing hold.
            gp.require(Posynomial.of(limit.value) / gp.exactly(limit.limit + 1e-60), 1.0)
        else:
            gp.require(limit.value, limit.limit)
    inverse_snr = found.noise / found.signal
    if target is None:
        return gp, gp.above(inverse_snr), found.signal
    gp.require(inverse_snr * target, 1.0)
    return gp, gp.above(Posynomial.of(np.exp(NOTHING)) + limits[0].value), found.signal


class ChordRelaxation:
    """For routes of one length: the least 1/SNR, or the least cost that reaches `target`."""

    def __init__(self, route: Routes, target: float | None) -> None:
        gp, goal, signal = _state(route, target)
        gp.drop_unused_ties()
        self.route, size, length = route, len(route.budget), len(route)
        numbers = [number for number, row in enumerate(gp.rows) if row.terms]
        terms = [(i, *term) for i, n in enumerate(numbers) for term in gp.rows[n].terms.items()]
        exponents = np.zeros((len(terms), len(gp.low)))
        for j, (_, powers, _) in enumerate(terms):
            for index, power in powers:
                exponents[j, index] = power
        used = np.abs(exponents).sum(axis=0) > 0
        used[: 4 * length] = True
        self.switched: Points = np.flatnonzero(used[4 * length : 5 * length])
        """The surfaces at which it matters whether there is any amplifier at all."""
        column = np.cumsum(used) - 1

        def table(values: list[Floats]) -> Floats:
            return np.column_stack([np.broadcast_to(value, size) for value in values])

        self.rows = geometric.PosynomialRows(
            exponents[:, used], np.array([term[0] for term in terms])
        )
        self.n, self.goal = int(used.sum()), int(column[goal.index])
        """The number of variables, and which of them is the objective."""
        self.tile = np.array([s.tile_size for s in route.surfaces] * 3).T
        self.ties: Points = np.searchsorted(numbers, gp.ties).astype(np.intp)
        self.u = self.rows.starts[self.ties]
        self.v = self.u + 1
        """The two terms of each tie's row: its shares u/y and v/y."""
        self.total_rows: Points = np.searchsorted(numbers, list(gp.totals))
        """The rows that define a variable as the sum of their terms."""
        self.totals: Points = column[list(gp.totals.values())]
        """Those variables."""
        self._signal = np.zeros(self.n)
        for index, power in next(iter(signal.terms)):
            self._signal[column[index]] = power

        def with_ratios(values: Floats) -> Floats:
            return np.concatenate([values, values[self.u] - values[self.v]])

        self.forms = with_ratios(self.rows.exponents)
        """The exponents of each term, and then of u/v in each tie."""
        self.offsets = with_ratios(table([term[2] for term in terms]).T).T
        """The logarithm of each form's coefficient, on each route."""
        self.terms, self.ratios = slice(len(terms)), slice(len(terms), None)
        """Where each kind lies among the forms."""
        free = np.full((size, len(self.ties)), np.inf)
        self.roots = ChainBoxes(
            np.arange(size),
            np.hstack([table(gp.low)[:, used], -free]),
            np.hstack([table(gp.high)[:, used], free]),
            np.full(size, -np.inf),
        )

    def bounded(self, boxes: ChainBoxes) -> tuple[ChainBoxes, Solution]:
        """Solve each box. Return those that may still win, with their bounds and solutions."""
        solved = self._solve(boxes)
        boxes = boxes._replace(bound=np.maximum(boxes.bound, solved.bound))
        live = boxes.bound <= boxes.high[:, self.goal]
        return boxes.take(live), _taken(solved, live)

    def _solve(self, boxes: ChainBoxes) -> Solution:
        n, offsets = self.n, self.offsets[boxes.route]
        first, last = boxes.low[:, n:], boxes.high[:, n:]
        rise, run = np.logaddexp(0, last) - np.logaddexp(0, first), last - first
        slope = np.clip(rise / np.maximum(run, 1e-12), 0, 1)
        # Any slope gives a true row, with the line high enough at both ends.
        height = np.maximum(*(np.logaddexp(0, end) - slope * end for end in (first, last)))
        u, v = self.forms[self.u], self.forms[self.v]
        batch = geometric.Batch(
            offsets=offsets[:, self.terms],
            slopes=-slope[:, :, None] * u - (1 - slope[:, :, None]) * v,
            limits=height + slope * offsets[:, self.u] + (1 - slope) * offsets[:, self.v] + SLACK,
            low=boxes.low[:, :n],
            high=boxes.high[:, :n],
        )
        return geometric.solve(self.rows, batch, self.goal)

    def chord_errors(self, boxes: ChainBoxes, solved: Solution) -> Floats:
        """About how much each chord lowers the bound: its error at the point, times its price.

        A gain that the next amplifier's power limit caps has no price, however false it is. So a
        large error also counts by its effect on the signal.
        """
        terms = solved.point @ self.forms.T + self.offsets[boxes.route]
        total = np.logaddexp(terms[:, self.u], terms[:, self.v])
        effect, pull = np.empty_like(total), np.tile(self._signal, (len(total), 1))
        for tie, (u, v) in reversed(list(enumerate(zip(self.u, self.v, strict=True)))):
            effect[:, tie] = pull[:, self.forms[u].argmin()]
            share = np.exp(terms[:, [u]] - total[:, [tie]])
            pull += effect[:, [tie]] * (share * self.forms[u] + (1 - share) * self.forms[v])
        price = solved.prices[:, len(self.rows.starts) :] - solved.prices[:, self.ties]
        error = (-total - 2 * SLACK) * (boxes.high - boxes.low > 1e-5)[:, self.n :]
        return np.maximum(error, 0) * (np.maximum(price, 0) + _SIGNAL_WEIGHT * effect + 1e-5)

    def split(self, boxes: ChainBoxes, solved: Solution) -> tuple[ChainBoxes, Solution, Mask]:
        """The boxes' halves, the solution of each half's box, and which boxes are exact.

        A box is split at the tie whose chord lowers its bound most, or else at a count. An exact
        box has nothing left to split.
        """
        n, length, counts = self.n, len(self.route), 3 * len(self.route)
        errors, tile = self.chord_errors(boxes, solved), self.tile[boxes.route]
        low, high = (np.round(np.exp(end[:, :counts]) / tile) for end in (boxes.low, boxes.high))
        tiles = np.clip(np.exp(solved.point[:, :counts]) / tile, low, high)
        off = (np.abs(tiles - np.round(tiles)) + 1e-6) / (tiles + 1) * (low < high)
        # The first rows define the sizes. One with no price is free to lie between whole numbers.
        sized = (solved.prices[:, :length] > 1e-4) & (
            off[:, 2 * length :] * tiles[:, 2 * length :] > 1e-3
        )
        off[:, 2 * length :] *= _SIZE_PRIORITY * sized
        undecided = np.zeros_like(low, dtype=bool)
        undecided[:, self.switched] = ((low == 0) & (high > 0))[:, self.switched]
        off[undecided], tiles[undecided] = 1.0, 0.0

        room = np.minimum(boxes.high[:, self.goal] - boxes.bound, 1)
        at_tie = (errors.sum(axis=1) > _TIE_SHARE * room) & ~undecided.any(axis=1)
        at_tie |= errors.max(axis=1) > off.max(axis=1) ** 2 + 1e-13
        exact = ~at_tie & (off.max(axis=1) == 0)

        each, tie, count = np.arange(len(off)), n + errors.argmax(axis=1), off.argmax(axis=1)
        middle = _middle(boxes.low[each, tie], boxes.high[each, tie])
        below = np.minimum(np.floor(tiles), high - 1)[each, count] * tile[each, count]
        where = each, np.where(at_tie, tie, count)
        lower, upper = boxes.high.copy(), boxes.low.copy()
        lower[where] = np.where(at_tie, middle, logarithm(below))
        upper[where] = np.where(at_tie, middle, logarithm(below + tile[each, count]))
        halves = boxes._replace(high=lower).take(~exact), boxes._replace(low=upper).take(~exact)
        both = ChainBoxes._make(map(np.concatenate, zip(*halves, strict=True)))
        return both, _taken(solved, np.tile(each[~exact], 2)), exact


def _taken(solved: Solution, index: Any) -> Solution:
    return Solution._make(part[index] for part in solved)


def _middle(first: Floats, last: Floats) -> Floats:
    """The point that leaves equal errors to the two chords: halfway in the angle arctan √(u/v)."""
    side = np.where(first + last > 0, -1, 1)  # The angle keeps its digits where it is small.
    angles = (np.arctan(np.exp(np.clip(side * end / 2, -300, 300))) for end in (first, last))
    return np.clip(side * 2 * np.log(np.tan(sum(angles) / 2)), first, last)
