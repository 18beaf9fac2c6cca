"""What designing a chain returns."""

import itertools
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, get_args

from hirs_opt.core.result import Status
from hirs_opt.errors import InputError
from hirs_opt.io import files, units
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.legible import Message
from hirs_opt.network import stored
from hirs_opt.network.baselines import Baseline
from hirs_opt.network.network import Network

if TYPE_CHECKING:
    from hirs_opt.channel.monte_carlo import Simulation

SITE_COLUMNS = ("name", "n_active", "n_passive", "alpha", "cost", "power_drawn")

_STORED = (
    *("status", "user", "base_station", "objective", "objective_value", "bound", "capacity"),
    *("snr", "data_rate", "cost", "signal_power", "noise_power", "seconds", "values"),
)
_BASELINES = {
    "single_site": "best single surface",
    "all_passive": "all passive",
    "equal_split": "equal split of the budget",
}
_GOALS = {"capacity": "the highest capacity", "cost": "the least cost", "custom": "your objective"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chain(Summarised):
    """The surfaces between a base station and one user, with every figure computed in NumPy.

    `docs/chains.md` describes each attribute.
    """

    status: Status
    user: str
    base_station: str
    objective: str
    objective_value: float
    bound: float | None
    capacity: float
    snr: float
    data_rate: float | None
    cost: float
    signal_power: float
    noise_power: float
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    baselines: dict[str, Baseline] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    network: Network
    _sites: list[dict[str, Any]]

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", tuple(map(Message, self.warnings)))

    @property
    def gap(self) -> float | None:
        """The distance from the objective's value to its bound, in the objective's unit."""
        return None if self.bound is None else abs(self.bound - self.objective_value)

    @property
    def through(self) -> list[str]:
        """The sites' names, from the base station to the user."""
        return [Message(site["name"]) for site in self._sites]

    @cached_property
    def sites(self) -> Any:
        """A DataFrame with a row for each surface, in order. A passive one has no α."""
        import pandas as pd

        return pd.DataFrame(self._sites, columns=SITE_COLUMNS).astype({"alpha": float})

    def simulate(
        self,
        *,
        draws: int | None = None,
        seed: int = 0,
        precision: float | None = None,
        rate: float | None = None,
        quantile: float | None = None,
        samples: bool = False,
        method: str | None = None,
    ) -> "Simulation":
        """Estimate the ergodic capacity and the mean powers, on the full channel matrices.

        `method` is "matrices", which draws every entry, or "projections", which draws the same
        channel only where the signal meets it. The rest are as for `hirs_opt.simulate`.
        """
        from hirs_opt.chains.simulation import simulate

        tails = {"rate": rate, "quantile": quantile, "samples": samples}
        return simulate(
            self, self._sites, method, draws=draws, seed=seed, precision=precision, **tails
        )

    def to_graph(self) -> Any:
        """A networkx DiGraph: the path from the base station through the sites to the user."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_node(self.base_station, kind="bs")
        graph.add_nodes_from((row["name"], {"kind": "site", **row}) for row in self._sites)
        graph.add_node(self.user, kind="user", capacity=self.capacity)
        graph.add_edges_from(list(itertools.pairwise(graph)))
        positions = {node.name: node.position for node in self.network.pairs.sight.nodes}
        nx.set_node_attributes(graph, positions, "position")
        return graph

    def to_geojson(self) -> dict[str, Any]:
        """The nodes and hops as GeoJSON, in longitude and latitude."""
        from hirs_opt.network.geojson import to_geojson

        return to_geojson(self.network, self.to_graph())

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name, with the sites as a list of rows."""
        return {name: getattr(self, name) for name in (*_STORED, "gap", "through", "warnings")} | {
            "sites": [dict(row) for row in self._sites],
            "baselines": {name: asdict(baseline) for name, baseline in self.baselines.items()},
            "network": self.network.to_dict(),
        }

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the JSON that `chain --json` prints."""
        files.write_text(path, files.to_json(self.to_dict()) + "\n", overwrite=overwrite)

    @classmethod
    def load(cls, path: files.FilePath) -> Self:
        """Read a file from `save` or `chain --json`."""
        with stored.loading(path, "chain") as keys:
            if "users" in keys:
                raise InputError("this is a plan, not a chain. Use Plan.load.")
            network = Network(**keys["network"])
            choices: dict[str, Any] = {
                "status": get_args(Status),
                "objective": _GOALS,
                "user": [user.name for user in network.users],
                "base_station": [station.name for station in network.base_stations],
                "name": [site.name for site in network.sites],
            }
            baselines = stored.baselines(keys["baselines"], _BASELINES)
            return cls(
                **stored.checked(keys, (key for key in _STORED if key != "values"), choices),
                values=keys["values"],
                warnings=tuple(keys["warnings"]),
                baselines={name: Baseline(**row) for name, row in baselines.items()},
                network=network,
                _sites=[stored.checked(row, SITE_COLUMNS, choices) for row in keys["sites"]],
            )

    def _summary(self) -> Summary:
        form = ".6f" if self.objective == "capacity" else ".10g"

        def figure(value: float | None, form: str = form) -> str | None:
            return None if value is None else format(value, form)

        lines = {
            "route": " > ".join([self.base_station, *self.through, self.user]),
            "capacity": f"{self.capacity:.6f} bit/s/Hz",
            "data rate": self.data_rate and units.bit_rate(self.data_rate),
            "cost": f"{self.cost:.10g} of {self.network.budget:.10g}",
            "objective": figure(self.objective_value) if self.objective == "custom" else None,
            "bound": "none" if self.bound is None else f"{figure(self.bound)}, gap {self.gap:.2g}",
        }
        sites = [
            [
                *(row[key] for key in SITE_COLUMNS[:3]),
                figure(row["alpha"], ".3f"),
                figure(row["cost"], ".10g"),
                figure(1e3 * row["power_drawn"], ".4g"),
            ]
            for row in self._sites
        ]
        others = [
            [_BASELINES[name], other.status, figure(other.objective_value), figure(other.gain)]
            for name, other in self.baselines.items()
        ]
        gain = "saving" if self.objective == "cost" else "gain"
        tables = [
            Table((), [line for line in lines.items() if line[1]]),
            Table(("site", "active", "passive", "α", "cost", "power (mW)"), sites, left=1),
            Table(("compared with", "status", self.objective, gain), others, left=2),
        ]
        notes = [
            f"{_BASELINES[k].capitalize()}: {b.note}" for k, b in self.baselines.items() if b.note
        ]
        title = f"Chain to {self.user}, {_GOALS[self.objective]}: {self.status}"
        return Summary(title, tables, notes, self.warnings)
