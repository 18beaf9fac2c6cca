"""What planning returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from hirs_opt.core.design import judge
from hirs_opt.core.result import Status
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.io import files, units
from hirs_opt.network.check import UNSERVED, Audit, Layout, audit, objective_value
from hirs_opt.network.entries import BASE_STATION
from hirs_opt.network.network import Network
from hirs_opt.solvers.outcome import Outcome

SITE_COLUMNS = ("name", "n_active", "n_passive", "cost", "power_drawn", "n_users")
USER_COLUMNS = ("name", "site", "alpha", "capacity", "weight")


@dataclass(frozen=True)
class Baseline:
    """The same problem under a restriction, and what the plan gains over it.

    `gain` is in the objective's unit, and is a saving for least cost. It is None unless the
    baseline is proven optimal. `status` may also be "infeasible", or "failed" with a `note`.
    """

    status: str
    objective_value: float | None = None
    bound: float | None = None
    gain: float | None = None
    note: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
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

        table = pd.DataFrame(self._users, columns=USER_COLUMNS)
        return table.astype({"alpha": float, "capacity": float})

    def to_graph(self) -> Any:
        """A networkx DiGraph from the base station through the built sites to their users."""
        import networkx as nx

        network, graph = self.network, nx.DiGraph()
        positions = {site.name: site.position for site in network.sites}
        graph.add_node(BASE_STATION, kind="bs", position=network.base_station)
        for row in self._sites:
            graph.add_node(row["name"], kind="site", position=positions[row["name"]], **row)
            graph.add_edge(BASE_STATION, row["name"])
        for user, row in zip(network.users, self._users, strict=True):
            graph.add_node(user.name, kind="user", position=user.position, **row)
            if row["site"] is not None:
                graph.add_edge(row["site"], user.name, alpha=row["alpha"], capacity=row["capacity"])
        return graph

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
        stored = files.read_json(path)
        with units.named(str(path)):
            try:
                return cls(
                    **{name: stored[name] for name in _STORED},
                    warnings=tuple(stored["warnings"]),
                    baselines={k: Baseline(**keys) for k, keys in stored["baselines"].items()},
                    network=Network(**stored["network"]),
                    _sites=[{key: row[key] for key in SITE_COLUMNS} for row in stored["sites"]],
                    _users=[{key: row[key] for key in USER_COLUMNS} for row in stored["users"]],
                )
            except (AttributeError, KeyError, TypeError) as error:
                raise InputError(f"this is not a whole plan file: {error}.") from None


_STORED = (
    *("status", "method", "objective", "objective_value", "bound"),
    *("min_capacity", "cost", "seconds"),
)


def certify(
    network: Network,
    layout: Layout,
    outcome: Outcome,
    *,
    method: str,
    seconds: float,
    custom: tuple[float, bool] | None = None,
) -> Plan:
    """The plan for an optimiser's layout, which must pass the check and respect its own bound.

    `custom` is the value of a user's objective, and whether it is maximised.
    """
    figures = audit(network, layout)
    if figures.violations:
        raise SolverError(
            f"The {method} route returned a plan that fails the check: {figures.violations[0]}. "
            "Try the other method, or change the limit slightly."
        )
    objective = "custom" if custom else network.objective
    value, maximised = custom or (objective_value(network, figures), objective != "min-cost")
    # A sum is judged relatively, as a cost is, until that is stricter than for one capacity.
    absolute = objective == "max-min" or (objective == "sum" and value < 1)
    kind, bound = "capacity" if absolute else objective, outcome.bound
    if bound is not None and (value > bound if maximised else value < bound):
        if judge(value, bound, kind) != "optimal":
            raise SolverError(
                f"The {method} route's bound, {bound:.9g}, is beaten by its own plan, "
                f"{value:.9g}. Try the other method."
            )
        bound = value
    return Plan(
        status=judge(value, bound, kind, outcome.timed_out),
        method=method,
        objective=objective,
        objective_value=value,
        bound=None if bound is None else float(bound),
        min_capacity=float(np.nanmin(figures.capacity)) if layout.served.any() else None,
        cost=figures.total_cost,
        seconds=seconds,
        warnings=(*_remarks(network), *figures.warnings),
        network=network,
        _sites=_site_rows(network, layout, figures),
        _users=_user_rows(network, layout, figures),
    )


def no_plan(network: Network, best_capacity: float | None = None) -> InfeasibleError:
    """The error for a network that is proven to have no plan that serves every user."""
    if lost := network.unreachable():
        return InfeasibleError(
            f"{' '.join(_first(lost))} Add a site or remove the user. The objectives "
            "coverage and sum may leave users unserved."
        )
    limits = "the budget" if network.max_sites is None else "the budget and max_sites"
    if network.objective == "max-min":
        return InfeasibleError(
            f"No set of sites within {limits} sees every user. Raise a limit, or add a site."
        )
    best = "" if best_capacity is None else f": the most is {best_capacity:.6f} bit/s/Hz"
    return InfeasibleError(
        f"target_capacity {network.target_capacity:.9g} cannot be reached for every user within "
        f"{limits}{best}. Lower the target, or raise the budget.",
        best_capacity=best_capacity,
    )


def _first(lost: list[str], most: int = 5) -> list[str]:
    more = [f"The same goes for {len(lost) - most} more."] if len(lost) > most else []
    return [*lost[:most], *more]


def _remarks(network: Network) -> list[str]:
    remarks = _first(network.unreachable())
    if network.target_capacity is not None and network.objective in ("max-min", "sum"):
        remarks.append(f"target_capacity has no effect on {network.objective!r}.")
    if network.serves_all and len({user.weight for user in network.users}) > 1:
        remarks.append(f"Weights have no effect on {network.objective!r}.")
    return remarks


def _site_rows(network: Network, layout: Layout, figures: Audit) -> list[dict[str, Any]]:
    return [
        {
            "name": network.sites[i].name,
            "n_active": int(layout.n_active[i]),
            "n_passive": int(layout.n_passive[i]),
            "cost": float(figures.cost[i]),
            "power_drawn": float(figures.power[i]),
            "n_users": int(np.sum(layout.site == i)),
        }
        for i in np.flatnonzero(layout.built)
    ]


def _user_rows(network: Network, layout: Layout, figures: Audit) -> list[dict[str, Any]]:
    return [
        {
            "name": user.name,
            "site": None if i == UNSERVED else network.sites[i].name,
            "alpha": None if i == UNSERVED or not layout.n_active[i] else float(alpha),
            "capacity": None if i == UNSERVED else float(capacity),
            "weight": user.weight,
        }
        for user, i, alpha, capacity in zip(
            network.users, layout.site, layout.alpha, figures.capacity, strict=True
        )
    ]
