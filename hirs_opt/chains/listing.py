"""List the routes that may give an SNR for a sum of money, without visiting the rest.

U is the usable signal of `stage.py`. A dynamic programme works back from the user, and gives the
least U that each site needs. A depth-first search then grows each route from the base station, for
as long as it brings some next site what that site needs.
"""

from collections.abc import Iterator

import numpy as np

from hirs_opt.chains.route import Atlas
from hirs_opt.chains.stage import Purse, Spending, Stage
from hirs_opt.core.link import los_share
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.site_spec import SiteSpec

_CELLS = 24
"""Money is counted in this many parts, and each surface's share is rounded up to whole ones. More
would list fewer routes, but the work grows with the square."""
_CHUNK, _LAST_CHUNK = 256, 2048
"""Routes that are extended at once, which bounds memory. A last surface takes far less of it."""

# Each way to divide a total of cells between one surface and the others, in order of that total.
_TOTAL, _OTHERS = np.tril_indices(_CELLS)
_OWN = _TOTAL - _OTHERS
_STARTS = np.flatnonzero(_OTHERS == 0)
"""Where the ways for each total begin."""


class RouteGraph:
    """The sites and hops of the routes with at most `longest` surfaces, or of the one `through`."""

    def __init__(self, atlas: Atlas, longest: int, through: Points | None = None) -> None:
        self.longest, self.pool = longest, atlas.pool
        self.sites, hops = atlas.graph(longest) if through is None else atlas.path(through)
        """Each site's number in the network. All other arrays here follow this order."""
        self.surfaces = SiteSpec._make(key[self.sites, None] for key in atlas.surfaces)
        self.receiver_noise = atlas.receiver_noise[self.sites]
        self.gain = hops.gain
        self.feed = atlas.feed.gain[self.sites, 0]
        """From the strongest base station. More U never hurts, so this bounds the others too."""
        self.last_gain = atlas.last_hops.gain[self.sites]
        if through is not None:
            self.feed[1:] = self.last_gain[:-1] = 0
        last_los = los_share(atlas.last_hops.rician[self.sites])
        self.los = np.maximum(last_los, hops.los.max(axis=1, initial=0))[:, None]
        """The greatest line-of-sight share of any hop that leaves each site."""
        self.within = [self.feed > 0]
        """Whether each site can be among the first 1, 2, … of a route."""
        for _ in range(longest - 1):
            self.within.append(self.within[-1] | (self.gain[self.within[-1]] > 0).any(axis=0))


class Listing:
    """Batches of routes, among which is every one that gives `snr` for `money`, direct link aside.

    Each step of the work gives a batch, even if empty, so that the caller can stop at any time.
    A table of U has a row for each site or route, and a column for each number of cells.
    """

    def __init__(self, graph: RouteGraph, snr: float, money: float) -> None:
        self.graph, self.snr, self.money = graph, snr, money
        self.needs: list[Floats] = []
        """The least U that must arrive at each site, with at most 1, 2, … surfaces to go."""
        with np.errstate(all="ignore"):
            self.to_finish = snr * graph.receiver_noise / graph.last_gain
            """The U that each site must put out as the last of a route."""
            for within in graph.within[:0:-1]:
                self.needs.append(self._least_input(within, self._least_output(within)))

    def __iter__(self) -> Iterator[Points]:
        for first in _chunks(np.flatnonzero(self.graph.within[0]), _CHUNK):
            usable = np.repeat(self.graph.feed[first, None], _CELLS, axis=1)
            yield from self._extend(first[:, None], usable)

    def _stage(self, sites: Points, cells: Points) -> Stage:
        """Each of `sites` with each number of `cells` to spend, and one more for the rounding."""
        s = SiteSpec._make(key[sites] for key in self.graph.surfaces)
        spend = Spending.of(s)
        left = self.money * (1 + 1e-9) * (cells + 1) / _CELLS - s.opening_cost
        left = np.minimum(np.where(spend.paid, left, np.inf), spend.most)
        purse = Purse(left * (left >= spend.least), spend.active_cost, spend.passive_cost)
        kept = purse.kept(self.graph.los[sites] * s.phase_share)
        return Stage(purse, s, self.snr * s.amplifier_noise, kept, self.graph.pool)

    # The dynamic programme

    def _least_output(self, within: Mask) -> Floats:
        """What each site must put out, to the user or a next site, by the cells left after it."""
        output = np.repeat(self.to_finish[:, None], _CELLS, axis=1)
        if self.needs:
            need = self.needs[-1]
            onward = np.flatnonzero(np.isfinite(need[:, -1]))
            loss = 1 / self.graph.gain[within][:, onward]
            for cell in range(_CELLS):
                to_next = (loss * need[onward, cell]).min(axis=1, initial=np.inf)
                output[within, cell] = np.minimum(output[within, cell], to_next)
        return output

    def _least_input(self, within: Mask, output: Floats) -> Floats:
        """What each site needs for that `output`, by the cells for itself and all later sites."""
        need = np.full_like(output, np.inf)
        for sites in _chunks(np.flatnonzero(within & np.isfinite(output[:, -1])), _CHUNK):
            each_way = self._stage(sites, _OWN).need(output[sites][:, _OTHERS])
            need[sites] = np.minimum.reduceat(each_way, _STARTS, axis=1)
        return np.maximum(need, 1e-250)

    # The depth-first search

    def _extend(self, routes: Points, usable: Floats) -> Iterator[Points]:
        """Those of `routes` that may end here, and then all that may grow from them.

        `usable` is U at each route's last site, by the cells spent on the earlier ones.
        """
        site, to_go = routes[:, -1], self.graph.longest - routes.shape[1]
        ways = slice(0 if to_go else _STARTS[-1], None)  # A route that ends may spend every cell.
        output = self._stage(site, _OWN[ways]).output(usable[:, _OTHERS[ways]])
        yield self.graph.sites[routes[output[:, -_CELLS:].max(axis=1) >= self.to_finish[site]]]
        if not to_go:
            return
        output = np.maximum.reduceat(output, _STARTS, axis=1)
        for hops in _chunks(self._next_hops(routes, output), _CHUNK if to_go > 1 else _LAST_CHUNK):
            route, onward = hops.T
            arriving = output[route] * self.graph.gain[site[route], onward][:, None]
            yield from self._extend(np.c_[routes[route], onward], arriving)

    def _next_hops(self, routes: Points, output: Floats) -> Points:
        """Each pair of a route and a new site whose need it can meet, widest margin first."""
        to_go = self.graph.longest - routes.shape[1]
        need = self.needs[to_go - 1][:, ::-1]  # By the cells that are spent, not those left.
        onward = np.flatnonzero(np.isfinite(need[:, 0]))
        margin = np.zeros((len(routes), len(onward)))
        for cell in range(_CELLS):
            np.maximum(margin, output[:, [cell]] / need[onward, cell], out=margin)
        margin *= self.graph.gain[routes[:, -1]][:, onward]
        is_new = (routes[:, :, None] != onward).all(axis=1)
        route, column = np.nonzero((margin >= 1) & is_new)
        return np.c_[route, onward[column]][np.argsort(-margin[route, column], kind="stable")]


def _chunks(values: Points, size: int) -> Iterator[Points]:
    return (values[start : start + size] for start in range(0, len(values), size))
