"""What a plan gives each point of the open ground, and what that point had before."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hirs_opt.core.design import TOLERANCE
from hirs_opt.core.link import capacity_of
from hirs_opt.io import units
from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network import area
from hirs_opt.network.entries import present
from hirs_opt.network.feeds import NO_STATION
from hirs_opt.network.geojson import check_positions
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.network.visibility import Pairs
from hirs_opt.plans.check import Layout

if TYPE_CHECKING:
    from hirs_opt.geometry.grid import Grid

_PAIRS_AT_ONCE = 2_000_000
"""So many take some 300 MB, however fine the grid."""
_CELLS_ALONG = 250
"""So many cells on a picture's longer side are finer than the eye sees in print."""
_MARGIN = 0.1
"""With no buildings, a map reaches this share of its longer side beyond the nodes."""


class Service(NamedTuple):
    """The best capacity at each of some places, or 0, and what gives it `after`."""

    before: Floats
    after: Floats
    server: Points
    """A site's number, a base station's after all the sites', or −1."""


def share_covered(capacity: Floats, target: float | None) -> float:
    """The share of places that reach `target`, or that have any service where there is none."""
    return float(np.mean((capacity > 0) & (capacity >= (target or 0.0) - TOLERANCE)))


class Coverage:
    """The surfaces of `layout`, whose sites draw the watts in `drawn` at their peak."""

    def __init__(self, network: Network, layout: Layout, drawn: Floats) -> None:
        self._network, self._layout = network, layout
        self._surfaces = s = Surfaces(network, pairs=layout.pairs(network))
        pool, self._gain_sum = network.total_amplification_power, s.most_gain
        if pool is not None and pool < (s.most_gain * s.incident)[layout.built].sum():
            self._gain_sum = drawn / s.incident
        fed = layout.n_active * s.alpha_min**2 <= self._gain_sum * (1 + TOLERANCE)
        self._working = layout.built & fed

    def at_points(self) -> Service:
        """At the points of the network's own area."""
        first = len(self._network.users) - self._network._n_points
        return Service._make(part[first:] for part in self._service(self._surfaces.pairs))

    def on_grid(self, spacing: object, height: object) -> tuple["Grid", Service]:
        network, sight = self._network, self._network.pairs.sight
        grid, keys = lay_grid(network, spacing, height)
        if keys == network.area:
            return grid, self.at_points()
        places = area.places(grid, keys["height"], sight.places.shape[1])
        pairs = len(places) * (self._working.sum() + len(sight.stations))
        parts = []
        for part in np.array_split(places, pairs // _PAIRS_AT_ONCE + 1):
            users = area.users_at(part, sight.geometry.frame, network.crs, "capacity map point")
            reached = self._surfaces.pairs.towards(users, self._working, network.serve_direct)
            parts.append(self._service(reached))
        return grid, Service._make(map(np.concatenate, zip(*parts, strict=True)))

    def table(self, spacing: object, height: object) -> Any:
        import pandas as pd

        network, (grid, service) = self._network, self.on_grid(spacing, height)
        x, y = network.pairs.sight.geometry.frame.from_metres(grid.centres, network.crs).T
        names = [node.name for nodes in (network.sites, network.base_stations) for node in nodes]
        site = np.array([*names, None], dtype=object)[service.server]
        return pd.DataFrame(
            {"x": x, "y": y, "before": service.before, "after": service.after, "site": site}
        )

    def _service(self, pairs: Pairs) -> Service:
        s, layout = self._surfaces, self._layout
        pair = np.flatnonzero(self._working[pairs.site])
        site, user = pairs.site[pair], pairs.user[pair]
        limits = {"alpha_min": s.alpha_min[site], "alpha_max": s.alpha_max[site]}
        link = replace(pairs.link.take(pair), power=self._gain_sum[site], **limits)
        snr = link.best_snr(layout.n_active[site], layout.n_passive[site])

        before, after = pairs.direct_snr.copy(), pairs.direct_snr.copy()
        np.maximum.at(before, user, snr * pairs.existing[site])
        np.maximum.at(after, user, snr)
        server = np.where(pairs.direct_station == NO_STATION, -1, s.count + pairs.direct_station)
        best = (snr == after[user]) & (snr > pairs.direct_snr[user])
        server[user[best]] = site[best]
        return Service(capacity_of(before), capacity_of(after), server)


def lay_grid(
    network: Network, spacing: object = None, height: object = None
) -> tuple["Grid", dict[str, Any]]:
    """The grid of a map, and its keys. None stands for the area's, or for what suits a picture."""
    check_positions(network)
    sight, extent = network.pairs.sight, _extent(network)
    suitable = max(np.max(extent[2:] - extent[:2]) / _CELLS_ALONG, 0.01)
    keys = dict(network.area or {"spacing": suitable, "height": area.USER_HEIGHT})
    asked = present({"spacing": spacing, "height": height})
    keys |= {key: value for key, value in area.read_area(asked).items() if key in asked}
    frame, masts = sight.geometry.frame, sight.places[np.r_[sight.sites, sight.stations]]
    with units.named("The capacity map's grid"):
        return area.open_ground(keys, network.buildings, frame, network.crs, masts, extent), keys


def _extent(network: Network) -> Floats:
    """Of the buildings, or else around the nodes, in metres: west, south, east and north."""
    if network.buildings is not None:
        import shapely

        return shapely.total_bounds(network.buildings.outlines)
    ground = network.pairs.sight.places[:, :2]
    margin = _MARGIN * np.ptp(ground, axis=0).max()
    return np.r_[ground.min(axis=0) - margin, ground.max(axis=0) + margin]
