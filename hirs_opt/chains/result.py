"""What designing a chain returns."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import NonNegativeInt

from hirs_opt.core.answer import Status
from hirs_opt.core.result import variables_table
from hirs_opt.errors import InputError
from hirs_opt.io import units
from hirs_opt.io.text import Summary, Table
from hirs_opt.legible import Message
from hirs_opt.network.answer import Column, Names, NetworkAnswer, Row
from hirs_opt.network.baselines import Baseline
from hirs_opt.network.network import Network
from hirs_opt.network.realism import SIDE

if TYPE_CHECKING:
    from hirs_opt.channel.monte_carlo import Simulation

SITE_COLUMNS = {
    "name": Column(str, names="site"),
    "n_active": Column(NonNegativeInt),
    "n_passive": Column(NonNegativeInt),
    "alpha": Column(float | None),
    "cost": Column(float),
    "power_drawn": Column(float),
    "side": SIDE,
}
_BASELINES = {
    "single_site": "best single surface",
    "all_passive": "all passive",
    "equal_split": "equal split of the budget",
}


class _Wording(NamedTuple):
    """How a summary speaks of an objective."""

    aim: str
    digits: str = ".10g"
    gain: str = "gain"
    has_own_line: bool = False
    """Whether its value is neither the capacity nor the cost, which are always shown."""


_OBJECTIVES = {
    "capacity": _Wording("the highest capacity", digits=".6f"),
    "cost": _Wording("the least cost", gain="saving"),
    "custom": _Wording("your objective", has_own_line=True),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chain(NetworkAnswer):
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
    values: dict[str, Any] = field(default_factory=dict)
    network: Network
    _sites: list[Row]

    _LAST_KEYS = ("gap", "through", "warnings", "sites", "baselines", "network")
    _TABLES: ClassVar = {"sites": SITE_COLUMNS}

    @property
    def through(self) -> list[str]:
        """The sites' names, from the base station to the user."""
        return [Message(site["name"]) for site in self._sites]

    @cached_property
    def sites(self) -> Any:
        """A DataFrame with a row for each surface, in order. A passive one has no α."""
        import pandas as pd

        return pd.DataFrame(self._sites, columns=list(SITE_COLUMNS)).astype({"alpha": float})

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

    @classmethod
    def _read_fields(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        if "users" in stored:
            raise InputError("this is a plan, not a chain. Use Plan.load.")
        return super()._read_fields(stored)

    @classmethod
    def _names(cls, network: Network) -> Names:
        return super()._names(network) | {"objective": _OBJECTIVES, "baseline": _BASELINES}

    def _summary(self) -> Summary:
        wording = _OBJECTIVES[self.objective]

        def figure(value: float | None, form: str = wording.digits) -> str | None:
            return None if value is None else format(value, form)

        lines = {
            "route": " > ".join([self.base_station, *self.through, self.user]),
            "capacity": f"{self.capacity:.6f} bit/s/Hz",
            "data rate": self.data_rate and units.bit_rate(self.data_rate),
            "cost": f"{self.cost:.10g} of {self.network.budget:.10g}",
            "objective": figure(self.objective_value) if wording.has_own_line else None,
            "bound": "none" if self.bound is None else f"{figure(self.bound)}, gap {self.gap:.2g}",
        }
        sites = [
            [
                *(row[key] for key in ("name", "n_active", "n_passive")),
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
        tables = [
            Table((), [line for line in lines.items() if line[1]]),
            Table(("site", "active", "passive", "α", "cost", "power (mW)"), sites, left=1),
            variables_table(self.values),
            Table(("compared with", "status", self.objective, wording.gain), others, left=2),
        ]
        notes = [
            f"{_BASELINES[k].capitalize()}: {b.note}" for k, b in self.baselines.items() if b.note
        ]
        title = f"Chain to {self.user}, {wording.aim}: {self.status}"
        return Summary(title, tables, notes, self.warnings)
