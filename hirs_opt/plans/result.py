"""What planning returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np

from hirs_opt.core.result import Status
from hirs_opt.io import files
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.legible import Message
from hirs_opt.network import geojson, stored
from hirs_opt.network.baselines import Baseline
from hirs_opt.network.entries import BASE_STATION
from hirs_opt.network.network import Network
from hirs_opt.plans.check import DIRECT, UNSERVED, Layout

SITE_COLUMNS = ("name", "n_active", "n_passive", "cost", "power_drawn", "n_users", "base_station")
USER_COLUMNS = ("name", "site", "alpha", "capacity", "weight")
MEASURES = {
    "max-min": ("Least capacity", " bit/s/Hz", ".6f"),
    "min-cost": ("Cost", "", ".10g"),
    "coverage": ("Weight covered", "", ".10g"),
    "sum": ("Weighted sum of capacities", " bit/s/Hz", ".6f"),
    "custom": ("Objective", "", ".10g"),
}
"""Each objective's name, unit and format in print."""


def distance_in_words(gap: float) -> str:
    return f"{gap:.2g}" if gap < 10 else f"{gap:.0f}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Summarised):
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
    seconds: float = field(default=0.0, repr=False)
    warnings: tuple[str, ...] = ()
    baselines: dict[str, Baseline] = field(default_factory=dict, repr=False)
    network: Network = field(repr=False)
    _sites: list[dict[str, Any]] = field(repr=False)
    _users: list[dict[str, Any]] = field(repr=False)

    def __post_init__(self) -> None:
        vars(self)["warnings"] = tuple(map(Message, self.warnings))
        vars(self)["_sites"] = [
            row | {"base_station": row.get("base_station", BASE_STATION)} for row in self._sites
        ]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from the first release has neither the newer columns nor tables with them."""
        vars(self).update({key: state[key] for key in state.keys() - {"sites", "users"}})
        self.__post_init__()

    @property
    def gap(self) -> float | None:
        """The distance from the objective's value to its bound, in the objective's unit."""
        return None if self.bound is None else abs(self.bound - self.objective_value)

    @property
    def unserved(self) -> list[str]:
        return [user["name"] for user in self._users if user["site"] is None]

    @cached_property
    def sites(self) -> Any:
        """A DataFrame with a row for each site that is built."""
        import pandas as pd

        return pd.DataFrame(self._sites, columns=SITE_COLUMNS)

    @cached_property
    def users(self) -> Any:
        """A DataFrame with a row for each user. An unserved user has no site and no capacity."""
        import pandas as pd

        table = pd.DataFrame(self._users)
        return table.astype(dict.fromkeys({"alpha", "capacity", "data_rate"} & {*table}, float))

    def simulate(self, *, draws: int | None = None, seed: int = 0) -> Any:
        """`users`, with each one's `ergodic_capacity` on the exact channel and its `half_width`."""
        from hirs_opt.plans.ergodic import simulate_users

        capacity, half_width = simulate_users(self.network, self._layout(), draws, seed)
        return self.users.assign(ergodic_capacity=capacity, half_width=half_width)

    def _layout(self) -> Layout:
        names = {site.name: i for i, site in enumerate(self.network.sites)}
        built, counts = np.zeros(len(names), dtype=bool), np.zeros((2, len(names)))
        for row in self._sites:
            built[names[row["name"]]] = True
            counts[:, names[row["name"]]] = row["n_active"], row["n_passive"]
        site = [names.get(u["site"], DIRECT) if u["site"] else UNSERVED for u in self._users]
        alpha = [user["alpha"] or 0.0 for user in self._users]
        return Layout(built, counts[0], counts[1], np.array(site), np.array(alpha))

    def _summary(self) -> Summary:
        network, (measure, unit, form) = self.network, MEASURES[self.objective]
        proof = "no bound"
        if self.gap is not None:
            proof = f"bound {self.bound:{form}}, gap {distance_in_words(self.gap)}"
        served = len(self._users) - len(self.unserved)
        title = (
            f"{measure}: {self.objective_value:{form}}{unit}\n"
            f"Status: {self.status}, by {self.method} ({proof})\n"
            f"Sites built: {len(self._sites)} of {len(network.sites)}. "
            f"Users served: {served} of {len(self._users)}. "
            f"Spent: {self.cost:.10g} of {network.budget:.10g}."
        )
        headers = ["Site", "Active", "Passive", "Cost", "Power (mW)", "Users", "Base station"]
        shown = len(headers) - (len(network.base_stations) == 1)
        rows = [_site_cells(site)[:shown] for site in self._sites]
        return Summary(title, [Table(headers[:shown], rows, left=1)], warnings=self.warnings)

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

    def to_geojson(self) -> dict[str, Any]:
        """The nodes and links of `to_graph`, in longitude and latitude."""
        return geojson.to_geojson(self.network, self.to_graph())

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name, with the tables as lists of rows."""
        keys = {name: getattr(self, name) for name in (*_STORED, "gap", "warnings", "unserved")}
        return keys | {
            "sites": [dict(row) for row in self._sites],
            "users": [dict(row) for row in self._users],
            "baselines": {name: asdict(baseline) for name, baseline in self.baselines.items()},
            "network": self.network.to_dict(),
        }

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the JSON that `plan --json` prints."""
        files.write_text(path, files.to_json(self.to_dict()) + "\n", overwrite=overwrite)

    @classmethod
    def load(cls, path: files.FilePath) -> Self:
        """Read a file from `save` or `plan --json`."""
        with stored.loading(path, "plan") as keys:
            network = Network(**keys["network"])
            sites = {site.name for site in network.sites}
            stations = {station.name for station in network.base_stations}
            words: dict[str, Any] = {"status": get_args(Status), "objective": MEASURES}
            on_sites = {"name": sites, "base_station": stations}
            on_users = {"name": {user.name for user in network.users}, "site": sites | stations}
            baselines = stored.baselines(keys["baselines"], ("single_site", "equal_split"))
            return cls(
                **stored.checked(keys, (key for key in _STORED if key != "method"), words),
                method=keys["method"],
                warnings=tuple(keys["warnings"]),
                baselines={name: Baseline(**row) for name, row in baselines.items()},
                network=network,
                _sites=[
                    _row(r, SITE_COLUMNS[:-1], "base_station", on_sites) for r in keys["sites"]
                ],
                _users=[_row(r, USER_COLUMNS, "data_rate", on_users) for r in keys["users"]],
            )


_STORED = (
    *("status", "method", "objective", "objective_value", "bound"),
    *("min_capacity", "cost", "seconds"),
)


def _row(row: dict[str, Any], columns: tuple[str, ...], newer: str, choices: Any) -> dict[str, Any]:
    """The first release's files lack the `newer` column."""
    keys = (*columns, *{newer} & row.keys())
    kind = "user" if "site" in columns else "site"
    return stored.checked(row, keys, choices, ("site", "capacity", "base_station"), kind)


def _site_cells(site: dict[str, Any]) -> list[object]:
    figures = f"{site['cost']:.10g}", f"{site['power_drawn'] * 1e3:.4g}", site["n_users"]
    return [site["name"], site["n_active"], site["n_passive"], *figures, site["base_station"]]
