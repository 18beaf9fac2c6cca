"""List the routes that could reach a level, the most promising first, without visiting the rest.

For an SNR τ, call U the signal at an element less τ times the noise that came with it. A surface
turns U into at most m²·U − τ·S2·σI², with S2·U ≤ P_I, and the user needs U ≥ τ·σ0². More U never
hurts, so the least U that each site needs for each sum of money is a dynamic programme.
`formulations/chain.md` has the proof.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import los_share
from hirs_opt.network.chains.posynomials import NOTHING, logarithm
from hirs_opt.network.chains.route import Atlas, Surface
from hirs_opt.network.chains.search import Candidates
from hirs_opt.search.counts import Floats, Points

_CELLS = 32
"""Money is counted in this many parts, and each surface's share is rounded up to whole ones."""
_CHUNK = 256
_STEP = 0.2
"""The first step between levels of 1/SNR. A cost moves the SNR about three times as fast."""

# Each way to divide some cells between the first surfaces and the rest, by their total.
_TOTAL, _PART = np.tril_indices(_CELLS)
_STARTS = np.flatnonzero(_PART == 0)


class _Sites(NamedTuple):
    """What sites can do at best: a row for each, and a column for each sum of money."""

    money: Floats
    active_cost: Floats
    passive_cost: Floats
    most_gain_sum: Floats
    actives_per_gain: Floats
    power: Floats
    noise: Floats
    """τ·σI²."""
    fading: Floats
    """The most of m²·U that the next hop's fading and quantised phases leave."""

    def take(self, sites: Points, cells: Points) -> "_Sites":
        return _Sites(*(x[sites][:, cells] if x.shape[1] > 1 else x[sites] for x in self))

    def amplitude(self, gain_sum: Floats) -> Floats:
        """The most that Σα can be, for real counts."""
        a = np.minimum(gain_sum * self.actives_per_gain, self.money / self.active_cost)
        return np.sqrt(a * gain_sum) + (self.money - a * self.active_cost) / self.passive_cost

    def output(self, usable: Floats) -> Floats:
        """The best S2 is 0 or the most allowed."""
        gain_sum = np.minimum(self.power / np.maximum(usable, 1e-280), self.most_gain_sum)
        amplified = self.amplitude(gain_sum) ** 2 * usable - gain_sum * self.noise
        return self.fading * np.maximum(amplified, (self.money / self.passive_cost) ** 2 * usable)

    def need(self, output: Floats) -> Floats:
        """A lower bound on the U that gives `output`, by bisection."""
        widest = self.amplitude(self.most_gain_sum), self.money / self.passive_cost
        low, high = (output / (self.fading * amplitude**2) for amplitude in widest)
        for _ in range(9):
            middle = np.sqrt(low) * np.sqrt(high)
            enough = self.output(middle) >= output
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(self.money > 0, low, np.inf)


class Screen:
    """The routes to one user with at most `longest` surfaces."""

    def __init__(self, atlas: Atlas, longest: int, target: float | None) -> None:
        self.atlas, self.longest, self.target = atlas, longest, target
        self.sites, (self.gain, los) = atlas.graph(longest)
        self.surfaces = Surface._make(key[self.sites, None] for key in atlas.surfaces)
        self.feed, self.last_gain = atlas.feed.gain[self.sites], atlas.last_hops.gain[self.sites]
        last_los = los_share(atlas.last_hops.rician[self.sites])
        self.los = np.maximum(last_los, los.max(axis=1, initial=0))
        self.within = [self.feed > 0]
        """Whether each site can be among the first 1, 2, … of a route."""
        for _ in range(longest - 1):
            self.within.append(self.within[-1] | (self.gain[self.within[-1]] > 0).any(axis=0))

    def candidates(self, cutoff: Callable[[], float]) -> Iterator[Candidates]:
        """Every route that could pass `cutoff`, each once, level by level."""
        last = -NOTHING if self.target is None else float(logarithm(self.atlas.network.budget))
        step = _STEP if self.target is None else _STEP / 3
        rest, seen = self._first_level(last, step), set[bytes]()
        while rest < min(last, cutoff()):
            level, step = min(rest + step, last, cutoff()), 1.3 * step
            waiting: dict[int, list[Points]] = {}
            for routes in self._routes(level):
                new = waiting.setdefault(routes.shape[1], [])
                new += [route for route in routes if route.tobytes() not in seen]
                seen.update(route.tobytes() for route in routes)
                while len(new) >= _CHUNK:
                    yield Candidates(self.atlas.routes(np.array(new[:_CHUNK])), rest)
                    del new[:_CHUNK]
                yield Candidates(None, rest)
            for new in filter(None, waiting.values()):
                yield Candidates(self.atlas.routes(np.array(new)), rest)
            yield Candidates(None, rest := level)

    def _first_level(self, last: float, step: float) -> float:
        """A level that no route reaches, within `step` of one that some route may."""
        low, high, stride = -math.inf, last, 10 * step
        level = -14.0 if self.target is None else last - stride
        while high - low > step and high > NOTHING:
            if next(self._routes(level), None) is None:
                low = level
            else:
                high = level
            level = high - stride if low == -math.inf else min(low + stride, (low + high) / 2)
            stride *= 2
        return max(low, NOTHING - 1)

    def _sites(self, snr: float, money: float) -> _Sites:
        s = self.surfaces
        spent = np.minimum(money * np.arange(1, _CELLS + 1) / _CELLS, s.budget) * (1 + 1e-9)
        least = s.least_active * s.active_cost + s.least_passive * s.passive_cost
        least = np.maximum(least, s.tile_size * np.minimum(s.active_cost, s.passive_cost))
        # An existing site is relaxed to what its elements would be worth at the usual prices.
        free, usual = s.passive_cost == 0, self.atlas.network.scenario
        active = np.where(free, usual.active_cost, s.active_cost)
        passive = np.where(free, usual.passive_cost, s.passive_cost)
        worth = active * s.most_active + passive * s.most_passive
        worth = np.minimum(worth, s.max_elements * np.maximum(active, passive))
        left = np.where(free, worth, np.minimum(spent - s.opening_cost, worth))
        left = np.where(spent >= s.opening_cost + least, np.maximum(left, 0), 0)

        pool = self.atlas.network.total_amplification_power
        kept = self.los[:, None] * s.phase_share
        return _Sites(
            money=left,
            active_cost=active,
            passive_cost=passive,
            most_gain_sum=np.minimum(left / active, s.most_active) * s.alpha_max**2,
            actives_per_gain=np.maximum((passive / active / 2) ** 2, s.alpha_max**-2),
            power=np.minimum(s.amplification_power, math.inf if pool is None else pool),
            noise=snr * s.amplifier_noise,
            fading=(1 + 1e-6)
            * (kept + (1 - kept) * (active + passive) / np.maximum(left, active + passive)),
        )

    def _routes(self, level: float) -> Iterator[Points]:
        """Batches of routes, among which is every one with a design at or below `level`."""
        atlas, snr, money = self.atlas, self.target, math.exp(level)
        if snr is None:
            snr, money = math.exp(-level), atlas.network.budget
        direct = atlas.direct.gain.max() / atlas.receiver_noise.min()
        snr = max(math.sqrt(snr) - math.sqrt(direct), 1e-100) ** 2
        sites = self._sites(snr, money)
        with np.errstate(all="ignore"):
            final = snr * atlas.receiver_noise[self.sites] / self.last_gain
            needs = self._needs(sites, final)

        def extend(routes: Points, usable: Floats) -> Iterator[Points]:
            """`usable` is U at each route's last site, for each sum spent on the earlier ones."""
            site = routes[:, -1]
            output = sites.take(site, _TOTAL - _PART).output(usable[:, _PART])
            output = np.maximum.reduceat(output, _STARTS, axis=1)
            if (complete := output[:, -1] >= final[site]).any():
                yield self.sites[routes[complete]]
            if (length := routes.shape[1]) == self.longest:
                return
            need = needs[self.longest - length - 1][:, ::-1]
            onward = np.flatnonzero(np.isfinite(need[:, 0]))
            gain, margin = self.gain[site][:, onward], np.zeros((len(site), len(onward)))
            for cell in range(_CELLS):
                np.maximum(margin, output[:, [cell]] / need[onward, cell], out=margin)
            viable = (gain * margin >= 1) & (routes[:, :, None] != onward).all(axis=1)
            row, column = np.nonzero(viable)
            best = np.argsort(-(gain * margin)[row, column], kind="stable")
            for chunk in np.array_split(best, len(best) // _CHUNK + 1) if len(best) else ():
                i, j = row[chunk], column[chunk]
                longer = np.column_stack([routes[i], onward[j]])
                yield from extend(longer, output[i] * gain[i, j][:, None])

        first = np.flatnonzero(self.within[0])
        for chunk in np.split(first, range(_CHUNK, len(first), _CHUNK)) if len(first) else ():
            yield from extend(chunk[:, None], np.repeat(self.feed[chunk, None], _CELLS, axis=1))

    def _needs(self, sites: _Sites, final: Floats) -> list[Floats]:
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
            useful, need = (
                np.flatnonzero(within & np.isfinite(wanted[:, -1])),
                np.full_like(wanted, np.inf),
            )
            each = sites.take(useful, _TOTAL - _PART).need(wanted[useful][:, _PART])
            need[useful] = np.minimum.reduceat(each, _STARTS, axis=1)
            needs.append(np.maximum(need, 1e-250))
        return needs
