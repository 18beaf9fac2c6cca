"""List the routes that could reach a level, the most promising first, without visiting the rest.

The least U (see `stage`) that each site needs, for each sum of money, is a dynamic programme. A
route grows from the base station for as long as it brings some next site what that site needs.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from hirs_opt.chains import sieve
from hirs_opt.chains.posynomials import NOTHING, logarithm
from hirs_opt.chains.route import Atlas, Surface
from hirs_opt.chains.search import Candidates
from hirs_opt.chains.stage import Purse, Spending, Stage
from hirs_opt.core.link import los_share
from hirs_opt.ndarrays import Floats, Points

_CELLS = 24
"""Money is counted in this many parts, and each surface's share is rounded up to whole ones."""
_CHUNK = 256
_CROWD = 48
"""A level that lets in more new routes than this is put off, unless it is but one step on."""
_PATIENCE = 30
"""Batches after which a first look at a level ends undecided, as long routes are countless."""
_STEP = 0.1
"""The least step between levels of 1/SNR. A cost moves the SNR about three times as fast."""

# Each way to divide some cells between the first surfaces and the rest, by their total.
_TOTAL, _PART = np.tril_indices(_CELLS)
_STARTS = np.flatnonzero(_PART == 0)


class Screen:
    """The routes to one user with at most `longest` surfaces, or the one `through` some sites."""

    def __init__(
        self, atlas: Atlas, longest: int, target: float | None, through: Points | None = None
    ) -> None:
        self.atlas, self.longest, self.target, self.through = atlas, longest, target, through
        self.sites, (self.gain, los) = (
            atlas.graph(longest) if through is None else atlas.path(through)
        )
        self.surfaces = Surface._make(key[self.sites, None] for key in atlas.surfaces)
        self.feed, self.last_gain = atlas.feed.gain[self.sites], atlas.last_hops.gain[self.sites]
        if through is not None:
            self.feed[1:] = self.last_gain[:-1] = 0
        last_los = los_share(atlas.last_hops.rician[self.sites])
        self.los = np.maximum(last_los, los.max(axis=1, initial=0))[:, None]
        self.within = [self.feed > 0]
        """Whether each site can be among the first 1, 2, … of a route."""
        for _ in range(longest - 1):
            self.within.append(self.within[-1] | (self.gain[self.within[-1]] > 0).any(axis=0))

    def candidates(self, cutoff: Callable[[], float]) -> Iterator[Candidates]:
        """Every route that could pass `cutoff`, each once, level by level."""
        last = -NOTHING if self.target is None else float(logarithm(self.atlas.network.budget))
        step = least = _STEP if self.target is None else _STEP / 3
        rest, first = self._first_level(last, step)
        yield Candidates(None, rest)
        if self.through is not None:
            yield Candidates(self.atlas.routes(self.through[None]), math.inf)
            return
        seen = {route.tobytes() for route in first}
        if len(first):
            yield Candidates(self.atlas.routes(first), rest)
        while rest < min(last, cutoff()):
            level, new = min(rest + step, last, cutoff()), list[Points]()
            for routes in self._routes(level):
                if len(routes):
                    kept = routes[sieve.may_reach(self.atlas.routes(routes), *self._demand(level))]
                    new += [route for route in kept if route.tobytes() not in seen]
                if len(new) > _CROWD and level - rest > 1.01 * least:
                    step = max((level - rest) / 3, least)
                    break
                if len(new) >= _CHUNK:
                    yield from self._batches(new, seen, rest)
                yield Candidates(None, rest)
            else:
                step *= 2 if len(new) < _CROWD / 4 else 1
                yield from self._batches(new, seen, rest)
                yield Candidates(None, rest := level)

    def _batches(self, new: list[Points], seen: set[bytes], rest: float) -> Iterator[Candidates]:
        """Hand over the `new` routes, by length, and move them to `seen`."""
        seen.update(route.tobytes() for route in new)
        for length in sorted(set(map(len, new))):
            alike = np.array([route for route in new if len(route) == length])
            yield Candidates(self.atlas.routes(alike), rest)
        new.clear()

    def _first_level(self, last: float, step: float) -> tuple[float, Points]:
        """A level that no route reaches, and some routes that may reach the next."""
        proven, low, high, stride = NOTHING - 1, -math.inf, last, 20 * step
        level, first = -14.0 if self.target is None else last - stride, np.zeros((0, 1), dtype=int)
        while high - low > 2 * step and high > NOTHING:
            batches, most = self._routes(level), _PATIENCE if self.longest > 3 else None
            if (routes := next(filter(len, islice(batches, most)), None)) is None:
                low = level
                proven = level if next(batches, None) is None else proven
            else:
                high, first = level, routes[:2]
            level = high - stride if low == -math.inf else min(low + stride, (low + high) / 2)
            stride *= 2
        return max(proven, NOTHING - 1), first

    def _demand(self, level: float) -> tuple[float, float]:
        """The SNR that the surfaces alone must give at `level`, and the money for it."""
        atlas, snr, money = self.atlas, self.target, math.exp(level)
        if snr is None:
            snr, money = math.exp(-level), atlas.network.budget
        direct = atlas.direct.gain.max() / atlas.receiver_noise.min()
        return max(math.sqrt(snr) - math.sqrt(direct), 1e-100) ** 2, money

    def _stage(self, level: float, sites: Points, cells: Points) -> Stage:
        """A row for each of `sites`, and a column for each of `cells`: one more than it says."""
        (snr, money), s = self._demand(level), Surface._make(key[sites] for key in self.surfaces)
        spend = Spending.of(s)
        left = money * (1 + 1e-9) * (cells + 1) / _CELLS - s.opening_cost
        left = np.minimum(np.where(spend.paid, left, np.inf), spend.most)
        purse = Purse(left * (left >= spend.least), spend.active_cost, spend.passive_cost)
        kept = purse.kept(self.los[sites] * s.phase_share)
        return Stage(purse, s, snr * s.amplifier_noise, kept, self.atlas.pool)

    def _routes(self, level: float) -> Iterator[Points]:
        """Batches of routes, among which is every one with a design at or below `level`.

        Each step of the work gives one, even if empty, so that the caller can stop at any time.
        """
        with np.errstate(all="ignore"):
            final = self._demand(level)[0] * self.atlas.receiver_noise[self.sites] / self.last_gain
            needs = self._needs(level, final)

        def extend(routes: Points, usable: Floats) -> Iterator[Points]:
            """`usable` is U at each route's last site, for each sum spent on the earlier ones."""
            site, length = routes[:, -1], routes.shape[1]
            ways = slice(_STARTS[-1] if length == self.longest else 0, None)
            stage = self._stage(level, site, (_TOTAL - _PART)[ways])
            output = stage.output(usable[:, _PART[ways]])
            yield self.sites[routes[output[:, -_CELLS:].max(axis=1) >= final[site]]]
            if length == self.longest:
                return
            output = np.maximum.reduceat(output, _STARTS, axis=1)
            need = needs[self.longest - length - 1][:, ::-1]
            onward = np.flatnonzero(np.isfinite(need[:, 0]))
            gain, margin = self.gain[site][:, onward], np.zeros((len(site), len(onward)))
            for cell in range(_CELLS):
                np.maximum(margin, output[:, [cell]] / need[onward, cell], out=margin)
            viable = (gain * margin >= 1) & (routes[:, :, None] != onward).all(axis=1)
            row, column = np.nonzero(viable)
            best = np.argsort(-(gain * margin)[row, column], kind="stable")
            for chunk in _chunks(best, _CHUNK * (8 if length + 1 == self.longest else 1)):
                i, j = row[chunk], column[chunk]
                yield from extend(np.c_[routes[i], onward[j]], output[i] * gain[i, j][:, None])

        for first in _chunks(np.flatnonzero(self.within[0]), _CHUNK):
            yield from extend(first[:, None], np.repeat(self.feed[first, None], _CELLS, axis=1))

    def _needs(self, level: float, final: Floats) -> list[Floats]:
        """The least U at each site, for each sum of money, with at most 1, 2, … surfaces to go."""
        needs: list[Floats] = []
        for within in self.within[:0:-1]:
            wanted = np.repeat(final[:, None], _CELLS, axis=1)
            if needs:
                onward = np.flatnonzero(np.isfinite(needs[-1][:, -1]))
                loss = 1 / self.gain[within][:, onward]
                for cell in range(_CELLS):
                    through = (loss * needs[-1][onward, cell]).min(axis=1, initial=np.inf)
                    wanted[within, cell] = np.minimum(wanted[within, cell], through)
            need = np.full_like(wanted, np.inf)
            for useful in _chunks(np.flatnonzero(within & np.isfinite(wanted[:, -1])), _CHUNK):
                each = self._stage(level, useful, _TOTAL - _PART).need(wanted[useful][:, _PART])
                need[useful] = np.minimum.reduceat(each, _STARTS, axis=1)
            needs.append(np.maximum(need, 1e-250))
        return needs


def _chunks(values: Points, size: int) -> Iterator[Points]:
    return (values[start : start + size] for start in range(0, len(values), size))
