"""Hand routes to the branch and bound, the most promising first, with a bound on all the others.

A threshold rises through the levels of `search.py`. At each, `listing.py` gives the routes that may
have a design at or below it, `sieve.py` rules most of those out, and the rest are handed over. No
other route has such a design, so the threshold is a bound on all that are still unlisted.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from hirs_opt.chains import sieve
from hirs_opt.chains.listing import Listing, RouteGraph
from hirs_opt.chains.posynomials import NOTHING, logarithm
from hirs_opt.chains.route import Atlas, Routes
from hirs_opt.chains.search import Candidates
from hirs_opt.ndarrays import Points

_SNR_STEP, _COST_STEP = 0.1, 0.1 / 3
"""The threshold's least step. A cost moves the SNR about three times as fast, in logarithms."""
_MANY_ROUTES, _FEW_ROUTES = 48, 12
"""A step that lets in more new routes is cut to a third, as a design on the best few may yet rule
out the rest. After one that lets in fewer, the step doubles."""
_MOST_WAITING = 256
"""New routes that are held back at most, at a step that cannot be cut."""
_FIRST_GUESS = -14.0
"""Where the first threshold is looked for: an SNR of 61 dB, which is usual for a chain."""
_FIRST_STRIDE = 20
"""The first move away from that guess, in least steps. Each further move is twice as long."""
_SHORT, _PROBE_BATCHES = 3, 30
"""Routes longer than short ones are countless, so a probe ends undecided after so many batches."""
_FIRST_ROUTES = 2
"""Handed over before any threshold is searched in full, so that there is soon an incumbent."""


class Screen:
    """The routes to one user with at most `longest` surfaces, or the one `through` some sites.

    A listing gives the sites alone. A route that waits to be handed over is a row of the rank of
    its feed and then its sites. With a `target` SNR the levels are those of the cost, and
    otherwise those of 1/SNR.
    """

    def __init__(
        self, atlas: Atlas, longest: int, target: float | None, through: Points | None = None
    ) -> None:
        self.atlas, self.target, self.through = atlas, target, through
        self.graph = RouteGraph(atlas, longest, through)
        self.last = -NOTHING if target is None else float(logarithm(atlas.network.budget))
        """No design is above this level."""
        self.step = self.least_step = _SNR_STEP if target is None else _COST_STEP
        self.threshold = -math.inf
        self._handed_over: set[bytes] = set()

    def candidates(self, cutoff: Callable[[], float]) -> Iterator[Candidates]:
        """Every route that could pass `cutoff`, each once.

        Each step of the work yields, if only the bound, so that the caller can stop at any time.
        """
        self.threshold, first = self._first_threshold()
        yield Candidates(None, self.threshold)
        if self.through is not None:
            yield Candidates(self.atlas.routes(*self.atlas.feeds_of(self.through[None])), math.inf)
            return
        yield from self._hand_over(first)
        while self.threshold < (end := min(self.last, cutoff())):
            yield from self._raise_threshold(min(self.threshold + self.step, end))

    def listing(self, level: float) -> Iterator[Points]:
        """Batches of routes, among which is every one with a design at or below `level`."""
        return iter(Listing(self.graph, *self._demand(level)))

    def _demand(self, level: float) -> tuple[float, float]:
        """The SNR that the surfaces alone must give at `level`, and the money for it."""
        atlas, snr, money = self.atlas, self.target, math.exp(level)
        if snr is None:
            snr, money = math.exp(-level), atlas.network.budget
        direct = atlas.direct.gain.max() / atlas.receiver_noise.min()
        return max(math.sqrt(snr) - math.sqrt(direct), 1e-100) ** 2, money

    def _first_threshold(self) -> tuple[float, list[Points]]:
        """A level that no route reaches, and some routes that may reach one a little above it.

        It gallops until a probe with no routes lies below one with some, and then bisects.
        """
        proven, first = NOTHING - 1, list[Points]()
        low, high, stride = -math.inf, self.last, _FIRST_STRIDE * self.least_step
        level = _FIRST_GUESS if self.target is None else high - stride
        while high - low > 2 * self.least_step and high > NOTHING:
            routes, is_decided = self._probe(level)
            if routes:
                high, first = level, routes
            else:
                low = level
                proven = max(proven, level) if is_decided else proven
            level = high - stride if low == -math.inf else min(low + stride, (low + high) / 2)
            stride *= 2
        return proven, first

    def _probe(self, level: float) -> tuple[list[Points], bool]:
        """The first routes listed at `level`, and whether it is decided if there are any."""
        batches = self.listing(level)
        for routes in islice(batches, _PROBE_BATCHES if self.graph.longest > _SHORT else None):
            if len(routes):
                return list(self._with_feeds(routes[:_FIRST_ROUTES])), True
        return [], next(batches, None) is None

    def _raise_threshold(self, level: float) -> Iterator[Candidates]:
        """Hand over the routes that `level` lets in, or shorten the step if they are too many."""
        rise, waiting = level - self.threshold, list[Points]()
        for routes in self.listing(level):
            waiting += self._new_survivors(routes, level)
            if len(waiting) > _MANY_ROUTES and rise > 1.01 * self.least_step:
                self.step = max(rise / 3, self.least_step)
                return
            if len(waiting) >= _MOST_WAITING:
                yield from self._hand_over(waiting)
                waiting = []
            yield Candidates(None, self.threshold)
        if len(waiting) < _FEW_ROUTES:
            self.step *= 2
        yield from self._hand_over(waiting)
        self.threshold = level
        yield Candidates(None, level)

    def _new_survivors(self, routes: Points, level: float) -> list[Points]:
        """Those of `routes` that pass the sieve, and have not been handed over."""
        if len(routes):
            routes = self._with_feeds(routes)
            routes = routes[sieve.may_reach(self._spelt_out(routes), *self._demand(level))]
        return [route for route in routes if route.tobytes() not in self._handed_over]

    def _with_feeds(self, listed: Points) -> Points:
        sites, rank = self.atlas.feeds_of(listed)
        return np.c_[rank, sites]

    def _spelt_out(self, routes: Points) -> Routes:
        return self.atlas.routes(routes[:, 1:], routes[:, 0])

    def _hand_over(self, routes: list[Points]) -> Iterator[Candidates]:
        """A batch for each length, since only routes of one length share a relaxation."""
        self._handed_over.update(route.tobytes() for route in routes)
        for length in sorted(set(map(len, routes))):
            alike = np.array([route for route in routes if len(route) == length])
            yield Candidates(self._spelt_out(alike), self.threshold)
