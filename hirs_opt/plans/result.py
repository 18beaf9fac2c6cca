"""What planning returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import NonNegativeInt

from hirs_opt.core.answer import Status
from hirs_opt.io import units
from hirs_opt.io.text import Summary, Table
from hirs_opt.ndarrays import Floats
from hirs_opt.network import area
from hirs_opt.network.answer import Column, Names, NetworkAnswer, Row
from hirs_opt.network.baselines import Baseline
from hirs_opt.network.entries import BASE_STATION
from hirs_opt.network.network import Network
from hirs_opt.network.realism import SIDE
from hirs_opt.plans import airtime, objectives
from hirs_opt.plans.check import DIRECT, UNSERVED, Layout
from hirs_opt.plans.coverage import Coverage, share_covered

SITE_COLUMNS = {
    "name": Column(str, names="site"),
    "n_active": Column(NonNegativeInt),
    "n_passive": Column(NonNegativeInt),
    "cost": Column(float),
    "power_drawn": Column(float),
    "n_users": Column(NonNegativeInt),
    "base_station": Column(str | None, names="base_station", fill=lambda plan, row: BASE_STATION),
    "side": SIDE,
}
USER_COLUMNS = {
    "name": Column(str, names="user"),
    "site": Column(str | None, names="site or base station"),
    "alpha": Column(float | None),
    "capacity": Column(float | None),
    "weight": Column(float),
    "data_rate": Column(float | None, optional=True),
    "airtime": Column(float, fill=lambda plan, row: plan._airtime[row["name"]]),
}


def distance_in_words(gap: float) -> str:
    return f"{gap:.2g}" if gap < 10 else f"{gap:.0f}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(NetworkAnswer):
    """The sites to build, their elements and their users, with every figure computed in NumPy.

    `docs/networks.md` describes each attribute.
    """

    status: Status
    method: str
    objective: str
    objective_value: float
    bound: float | None
    min_capacity: float | None
    cost: float
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    baselines: dict[str, Baseline] = field(default_factory=dict)
    network: Network
    _sites: list[Row]
    _users: list[Row]

    _LAST_KEYS = (
        "gap",
        "throughput",
        "warnings",
        "unserved",
        "sites",
        "users",
        "baselines",
        "network",
    )
    _TABLES: ClassVar = {"sites": SITE_COLUMNS, "users": USER_COLUMNS}

    @property
    def unserved(self) -> list[str]:
        return [user["name"] for user in self._users if user["site"] is None]

    @property
    def throughput(self) -> float | None:
        """The bit/s/Hz for each unit of weight when the served users share the time."""
        return airtime.throughput(self._column("capacity"), self._column("weight"))

    @cached_property
    def _airtime(self) -> dict[str, float]:
        shares = airtime.airtime(self._column("capacity"), self._column("weight")).tolist()
        return {user["name"]: share for user, share in zip(self._users, shares, strict=True)}

    def _column(self, name: str) -> Floats:
        """Of `users`, with NaN for None."""
        return np.array([user.get(name) for user in self._users], dtype=float)

    @cached_property
    def sites(self) -> Any:
        """A DataFrame with a row for each site that is built."""
        import pandas as pd

        return pd.DataFrame(self._sites, columns=list(SITE_COLUMNS))

    @cached_property
    def users(self) -> Any:
        """A DataFrame with a row for each user. An unserved user has no site and no capacity."""
        import pandas as pd

        table = pd.DataFrame(self._users)
        with_gaps = [name for name in table if USER_COLUMNS[name].kind == float | None]
        return table.astype(dict.fromkeys(with_gaps, float))

    def simulate(self, *, draws: int | None = None, seed: int = 0) -> Any:
        """`users`, with each one's `ergodic_capacity` on the exact channel and its `half_width`."""
        from hirs_opt.plans.ergodic import simulate_users

        capacity, half_width = simulate_users(self.network, self._layout(), draws, seed)
        return self.users.assign(ergodic_capacity=capacity, half_width=half_width)

    def capacity_map(self, spacing: float = area.SPACING, height: float = area.USER_HEIGHT) -> Any:
        """A DataFrame of the open ground: `x`, `y`, the capacity `before` and `after`, and `site`.

        Each capacity is the best at that point, or 0. `docs/coverage.md` describes the grid.
        """
        return self._coverage().table(spacing, height)

    def _coverage(self) -> Coverage:
        watts = {row["name"]: row["power_drawn"] for row in self._sites}
        drawn = np.array([watts.get(site.name, 0.0) for site in self.network.sites])
        return Coverage(self.network, self._layout(), drawn)

    def _layout(self) -> Layout:
        names = {site.name: i for i, site in enumerate(self.network.sites)}
        built, counts = np.zeros(len(names), dtype=bool), np.zeros((2, len(names)))
        for row in self._sites:
            built[names[row["name"]]] = True
            counts[:, names[row["name"]]] = row["n_active"], row["n_passive"]
        site = [names.get(u["site"], DIRECT) if u["site"] else UNSERVED for u in self._users]
        alpha = [user["alpha"] or 0.0 for user in self._users]
        reflection = self.network.pairs.reflection[np.maximum(site, 0)]
        rank = self._ranks({names[row["name"]]: row["base_station"] for row in self._sites})
        return Layout(built, counts[0], counts[1], np.array(site), alpha / reflection, rank)

    def _summary(self) -> Summary:
        network, measure = self.network, objectives.measures()[self.objective]
        value = f"{self.objective_value:{measure.digits}} {measure.unit}".rstrip()
        proof = "no bound"
        if self.gap is not None:
            proof = f"bound {self.bound:{measure.digits}}, gap {distance_in_words(self.gap)}"
        served = len(self._users) - len(self.unserved)
        title = (
            f"{measure.label}: {value}\n"
            f"Status: {self.status}, by {self.method} ({proof})\n"
            f"Sites built: {len(self._sites)} of {len(network.sites)}. "
            f"Users served: {served} of {len(self._users)}. "
            f"Spent: {self.cost:.10g} of {network.budget:.10g}."
        )
        title = "\n".join(filter(None, [title, self._area_in_words(), self._sharing_in_words()]))
        headers = ["Site", "Active", "Passive", "Cost", "Power (mW)", "Users", "Base station"]
        shown = len(headers) - (len(network.base_stations) == 1)
        rows = [_site_cells(site)[:shown] for site in self._sites]
        return Summary(title, [Table(headers[:shown], rows, left=1)], warnings=self.warnings)

    def _area_in_words(self) -> str | None:
        points, target = self.network._n_points, self.network.target_capacity
        if not points:
            return None
        before = share_covered(self._coverage().at_points().before, target)
        after = share_covered(self._column("capacity")[-points:], target)
        within_reach = self.network.pairs.reachable[-points:].mean()
        level = "served" if target is None else f"covered at {target:g} bit/s/Hz"
        return (
            f"Area {level}: {100 * before:.1f} % before, {100 * after:.1f} % after "
            f"({100 * within_reach:.1f} % in reach)."
        )

    def _sharing_in_words(self) -> str | None:
        if (throughput := self.throughput) is None:
            return None
        capacity, weight = self._column("capacity"), self._column("weight")
        each = "user" if (weight[~np.isnan(capacity)] == 1).all() else "unit weight"
        rates = throughput, np.nanmin(capacity)
        figures = [f"{rate:.5g} bit/s/Hz" for rate in rates]
        bandwidths = self._column("data_rate")[capacity > 0] / capacity[capacity > 0]
        if len(bandwidths) and np.allclose(bandwidths, bandwidths[0]):  # Sites may have their own.
            figures = [units.bit_rate(bandwidths[0] * rate) for rate in rates]
        return f"Throughput: {figures[0]} per {each} (worst slot: {figures[1]})."

    def to_graph(self) -> Any:
        """A networkx DiGraph from the base stations through the built sites to their users."""
        import networkx as nx

        network, graph = self.network, nx.DiGraph()
        positions = {site.name: site.position for site in network.sites}
        for station in network.base_stations:
            graph.add_node(station.name, kind="bs", position=station.position)
        for row in self._sites:
            graph.add_node(row["name"], kind="site", position=positions[row["name"]], **row)
            if row["base_station"] is not None:  # An existing site may see none.
                graph.add_edge(row["base_station"], row["name"])
        for user, row in zip(network.users, self._users, strict=True):
            graph.add_node(user.name, kind="user", position=user.position, **row)
            if row["site"] is not None:
                graph.add_edge(row["site"], user.name, alpha=row["alpha"], capacity=row["capacity"])
        return graph

    @classmethod
    def _names(cls, network: Network) -> Names:
        baselines = ("single_site", "equal_split")
        return super()._names(network) | {"objective": objectives.measures(), "baseline": baselines}


def _site_cells(site: Row) -> list[object]:
    figures = f"{site['cost']:.10g}", f"{site['power_drawn'] * 1e3:.4g}", site["n_users"]
    return [site["name"], site["n_active"], site["n_passive"], *figures, site["base_station"]]
