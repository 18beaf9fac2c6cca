"""Candidate sites, users and one budget."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files, units
from hirs_opt.io.units import Power
from hirs_opt.network import entries, site_rules
from hirs_opt.network.entries import BASE_STATION, SCENARIO_KEYS, Edge, Point, Site, Station, User
from hirs_opt.network.sight import Geometry, Sight
from hirs_opt.network.toml_writer import to_toml
from hirs_opt.network.visibility import Pairs

OBJECTIVES = ("max-min", "min-cost", "coverage", "sum")
MAX_PAIRS = 10_000_000

_TABLES = ("base_stations", "sites", "users", "links")
_KEYS = (
    *("objective", "target_capacity", "max_sites", "total_amplification_power"),
    *("serve_direct", "max_users", "base_station", "max_range", "blocked", *_TABLES),
)


class _Read(tuple[Any, ...]):
    """Entries that a network has read already, which a copy takes over as they are."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Network:
    """A planning problem. It takes the keys of a network file, which `docs/networks.md` lists.

    `sites`, `users` and `links` are each a list of dicts, a DataFrame or the path of a CSV file.
    Scenario keys are defaults for every site, and `budget` is shared.
    """

    objective: str
    target_capacity: float | None
    max_sites: int | None
    total_amplification_power: Power | None
    serve_direct: bool
    max_users: int | None
    scenario: Scenario
    base_station: Point | None
    base_stations: tuple[Station, ...]
    sites: tuple[Site, ...]
    users: tuple[User, ...]
    blocked: tuple[tuple[str, str], ...]
    links: tuple[Edge, ...] | None
    max_range: float | None
    pairs: Pairs

    def __init__(self, /, **keys: Any) -> None:
        own = {key: keys.pop(key, None) for key in _KEYS}
        scenario = Scenario(**entries.read_scenario_keys(keys, _KEYS))
        values = {key: _read(key, own[key]) for key in _KEYS if key not in _TABLES}
        if values["objective"] in ("min-cost", "coverage") and values["target_capacity"] is None:
            raise InputError(
                f"The objective {values['objective']!r} needs a target_capacity. "
                "Give one, in bit/s/Hz."
            )
        found = {kind: _gather(kind, own[kind]) for kind in ("sites", "users")}
        n_sites, n_users = map(len, found.values())
        if n_sites * n_users > MAX_PAIRS:
            raise InputError(
                f"{n_sites:,} sites and {n_users:,} users make more than {MAX_PAIRS:,} "
                "site-user pairs. Split the area, or merge users that are close together."
            )
        sites = _entries(found["sites"], lambda entry: entries.read_site(entry, scenario))
        links = own["links"]
        vars(self).update(
            values,
            scenario=scenario,
            base_stations=_stations(values["base_station"], own["base_stations"]),
            sites=entries.with_defaults(sites, scenario),
            users=_entries(found["users"], entries.read_user),
            links=None if links is None else _entries(_gather("links", links), entries.read_edge),
        )
        site_rules.check_keys(self.sites)
        nodes = self.base_stations, self.sites, self.users
        sight = Sight(Geometry(scenario, *nodes, self.blocked, self.links, self.max_range))
        vars(self)["pairs"] = Pairs(sight, self.max_users, self.serve_direct)
        site_rules.check_existing(self.pairs)
        if self.serves_all:
            site_rules.check_room(self.pairs)

    @classmethod
    def load(cls, path: files.FilePath, /, **changes: Any) -> Self:
        """Read a TOML file, with `changes` in place of its keys. Its tables lie beside it."""
        keys = files.read_toml(path)
        for kind in _TABLES:
            if isinstance(keys.get(kind), str):
                keys[kind] = Path(path).parent / keys[kind]
        with units.named(str(path)):
            if not {*_TABLES, "base_station"} & {*keys, *changes}:
                raise InputError("it has no sites or users. For a scenario, use hirs-opt solve.")
            return cls(**keys | changes)

    @classmethod
    def from_graph(cls, graph: Any, /, **keys: Any) -> Self:
        """The network whose links are the edges of a networkx graph.

        The node "bs" is the base station. Every other has a `kind`, "site" or "user", and may have
        the keys of such an entry. An edge may have a measured `gain` and a `rician` factor.
        """
        if not (hasattr(graph, "nodes") and hasattr(graph, "edges")):
            raise InputError(f"{shown(graph)} is not a graph. Give a networkx.Graph.")
        found: dict[str, Any] = {"sites": [], "users": []}
        for name, data in graph.nodes(data=True):
            if name == BASE_STATION:
                found["base_station"] = data.get("position")
            elif data.get("kind") in ("site", "user"):
                entry = {key: value for key, value in data.items() if key != "kind"}
                found[f"{data['kind']}s"].append(entry | {"name": name})
            else:
                raise InputError(f'The node {shown(name)} needs a kind: "site" or "user".')
        found["links"] = [{**data, "from": a, "to": b} for a, b, data in graph.edges(data=True)]
        return cls(**found | keys)

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write one TOML file that holds the whole network, tables included."""
        files.write_text(path, to_toml(self.to_dict()), overwrite=overwrite)

    def replace(self, /, **keys: Any) -> Self:
        """A copy with `keys` changed, checked like any other network."""
        kept = _keys_of(vars(self), _Read)
        if keys.keys() & {"base_station", "base_stations"}:
            del kept["base_station"], kept["base_stations"]
        return type(self)(**kept | keys)

    def to_dict(self) -> dict[str, Any]:
        """Every key, in JSON's types. `Network(**n.to_dict())` is the same network."""
        return _keys_of(vars(self), _rows)

    def __getstate__(self) -> dict[str, Any]:
        return {"keys": self.to_dict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled the attributes, and later ones pickle the keys."""
        Network.__init__(self, **state.get("keys") or _keys_of(state, _rows))

    @property
    def budget(self) -> float:
        return self.scenario.budget

    @property
    def serves_all(self) -> bool:
        """Whether the objective demands that every user be served."""
        return self.objective in ("max-min", "min-cost")

    def unreachable(self) -> list[str]:
        """A sentence for each user that no site sees, with the reason."""
        return [
            f"No site can reach {shown(self.users[user].name)}: {reason}."
            for user, reason in self.pairs.unreachable().items()
        ]

    @cached_property
    def graph(self) -> Any:
        """The visibility graph, frozen, in the form that `from_graph` reads."""
        import networkx as nx

        graph = nx.Graph()
        for station in self.base_stations:
            graph.add_node(station.name, position=None)
        for kind, nodes in (("bs", self.base_stations), ("site", self.sites), ("user", self.users)):
            for node in nodes:
                data = node.to_dict()
                graph.add_node(data.pop("name"), kind=kind, **data)
        pairs = self.pairs
        for i, (site, s) in enumerate(zip(self.sites, pairs.scenarios, strict=True)):
            if pairs.count[i]:
                rician = s.rician if s.rician_bs is None else s.rician_bs
                feed = self.base_stations[pairs.station[i]].name
                graph.add_edge(feed, site.name, gain=s.bs_gain, rician=rician)
        for pair, (i, j) in enumerate(zip(pairs.site, pairs.user, strict=True)):
            hop = pairs.hop(pair)
            ends = self.sites[i].name, self.users[j].name
            graph.add_edge(*ends, gain=hop["user_gain"], rician=hop["rician_user"])
        for edge in self.links or ():
            if {graph.nodes[end]["kind"] for end in edge.ends} == {"bs", "user"}:
                graph.add_edge(*edge.ends, gain=edge.gain, rician=edge.rician)
        return nx.freeze(graph)

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.sites)} sites, {len(self.users)} users, "
            f"budget {self.budget:g}, {self.objective}>"
        )


def _keys_of(attributes: Mapping[str, Any], table: Callable[[Any], Any]) -> dict[str, Any]:
    """The keys that give a network with these attributes. `table` converts each one's entries."""
    scenario = attributes["scenario"].to_dict()
    keys = {key: scenario[key] for key in SCENARIO_KEYS}
    for key in _KEYS:
        value = attributes.get(key)
        if key == "base_stations" and value and value[0].origin == "base_station":
            value = None
        if key in _TABLES and value is not None:
            value = table(value)
        keys[key] = str(value) if isinstance(value, Power) else value
    return keys


def _rows(table: Any) -> list[dict[str, Any]]:
    return [entry.to_dict() for entry in table]


def _gather(kind: str, source: Any) -> Any:
    return source if isinstance(source, _Read) else entries.gather(kind, source)


def _entries(found: Any, read: Callable[[entries.Entry], Any]) -> tuple[Any, ...]:
    return tuple(found if isinstance(found, _Read) else map(read, found))


def _stations(position: Point | None, source: Any) -> tuple[Station, ...]:
    if source is None:
        return (Station(BASE_STATION, position, {}, "base_station"),)
    if position is not None:
        raise InputError("base_station and base_stations are both given. Keep one.")
    return _entries(_gather("base_stations", source), entries.read_station)


def _read(key: str, value: Any) -> Any:
    """The value of one of the network's own keys, other than a table."""
    if key == "objective":
        name = "max-min" if value is None else value
        name = name.strip().lower().replace("_", "-") if isinstance(name, str) else shown(name)
        if name not in OBJECTIVES:
            raise unknown("objective", name, OBJECTIVES)
        return name
    if key == "blocked":
        return _read_blocked(() if value is None else value)
    if key == "serve_direct":
        return entries.read_switch(key, value)
    if entries.is_absent(value):
        return None
    if key == "base_station":
        return entries.read_point(key, value)
    if key in ("max_sites", "max_users"):
        return units.count(key, value, low=1)
    if key == "target_capacity":
        return units.real(key, value, high=500)
    with units.named(key):
        if key == "max_range":
            return units.within(units.length(value), 0, 1e9, "m")
        power = Power(value)
        units.within(power, 0, 1e12, "W")
        return power


def _read_blocked(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = []
    for number, ends in enumerate(value if isinstance(value, list | tuple) else [value], 1):
        with units.named(f"blocked, entry {number}"):
            if not (isinstance(ends, list | tuple) and len(ends) == 2):
                raise InputError(f'{shown(ends)} is not a pair. Write [["roof", "yard"], …].')
            pairs.append((entries.read_name(ends[0]), entries.read_name(ends[1])))
    return tuple(pairs)
