"""Candidate sites, users and one budget."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from hirs_opt.core.kinds import json_values
from hirs_opt.core.scenario import Scenario, saved_keys, without_defaults
from hirs_opt.errors import InputError, shown
from hirs_opt.geometry.heights import SET_HEIGHT
from hirs_opt.io import files, units
from hirs_opt.legible import Message
from hirs_opt.network import graphs, numbered, reading, site_keys, site_rules
from hirs_opt.network.entries import BASE_STATION, Edge, Site, Station, User, is_absent
from hirs_opt.network.keys import FILES, KEYS, TABLES, NetworkKeys, read_keys
from hirs_opt.network.objectives import OBJECTIVES
from hirs_opt.network.reading import SCENARIO_KEYS, Table
from hirs_opt.network.sight import Geometry, Sight
from hirs_opt.network.survey import Survey
from hirs_opt.network.visibility import Pairs

if TYPE_CHECKING:
    from hirs_opt.geometry.buildings import Buildings


MAX_BYTES = 150_000_000

_MADE = ("base_station", "area")
"""The origins of entries that a key gives, and that so need no row."""

_Spelling = Callable[[Scenario], dict[str, Any]]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Network(NetworkKeys):
    """A planning problem. It takes the keys that `docs/networks.md` and `docs/maps.md` list.

    Each table, such as `sites`, is a list of dicts, a DataFrame or the path of a file.
    Scenario keys are defaults for every site, and `budget` is shared.
    """

    scenario: Scenario
    base_stations: tuple[Station, ...]
    sites: tuple[Site, ...]
    users: tuple[User, ...]
    links: tuple[Edge, ...] | None
    buildings: "Buildings | None"
    warnings: tuple[str, ...]
    pairs: Pairs
    _tables: dict[str, Table]
    """The entries as they were read: with no candidates or area, and in their own coordinates."""
    _as_read: dict[str, Any]
    """For a copy: the buildings, and None for a `building_height` that the user did not set."""

    def __init__(self, /, **keys: Any) -> None:
        own = {key: keys.pop(key, None) for key in (*KEYS, *FILES)}
        scenario = Scenario(**reading.read_scenario_keys(keys, own))
        values = read_keys(own)
        tables = _read_tables(own, values)
        lone = Station(BASE_STATION, values["base_station"], {}, "base_station")
        nodes = [*tables.get("base_stations", [lone]), *tables.get("sites", ()), *tables["users"]]
        nodes, renamed = numbered.told_apart(nodes)
        height = None if is_absent(own["building_height"]) else values["building_height"]
        survey = Survey(nodes, values, own["buildings"], sets_height=height is not None)
        sites = [*survey.of_kind(Site), *survey.candidates(values["candidates"])]
        vars(self).update(
            values,
            scenario=scenario,
            crs=survey.crs,
            buildings=survey.buildings,
            base_stations=survey.of_kind(Station),
            sites=site_keys.with_defaults(sites, scenario),
            users=survey.users(values["area"], sites, values["max_range"]),
            links=tuple(tables["links"]) if "links" in tables else None,
            _tables=tables,
            _as_read={
                "buildings": survey.buildings or survey.footprints,
                "building_height": height,
            },
        )
        geometry = Geometry(
            *(scenario, self.base_stations, self.sites, self.users, self.blocked, self.links),
            *(self.max_range, self.direct_exponent, self.crs, survey.frame, self.buildings),
            self.direct_path_loss,
        )
        site_rules.check_keys(geometry)
        pool = self.total_amplification_power
        vars(self)["pairs"] = Pairs(Sight(geometry), self.max_users, self.serve_direct, pool)
        site_rules.check_existing(self.pairs)
        if self.serves_all:
            site_rules.check_room(self.pairs)
        notes = [note for table in tables.values() for note in table.warnings]
        notes += [*renamed, *survey.warnings, *self.pairs.doubts()]
        vars(self)["warnings"] = tuple(map(Message, dict.fromkeys(notes)))

    @classmethod
    def load(cls, path: files.FilePath, /, **changes: Any) -> Self:
        """Read a TOML file, with `changes` in place of its keys. Its tables lie beside it."""
        doubts: list[str] = []
        keys, version = files.read_toml_with_format(path, doubts, MAX_BYTES)
        for kind in FILES:
            if isinstance(keys.get(kind), str) and not is_absent(keys[kind]):
                keys[kind] = Path(path).parent / keys[kind]
        if isinstance(area := keys.get("area"), dict):
            within = area.get("within")
            if isinstance(within, str) and not is_absent(within):
                area["within"] = Path(path).parent / within
        with units.named(str(path)):
            if not {*TABLES, "base_station"} & {*keys, *changes}:
                raise InputError("it has no sites or users. For a scenario, use hirs-opt solve.")
            keys = without_defaults(keys) if version == 1 else keys
            return cls(**_changed(keys, changes))._warned(doubts)

    def _warned(self, warnings: Any) -> Self:
        """Add `warnings` on how the network was read, which its copies keep."""
        if new := [Message(text) for text in warnings if text not in self.warnings]:
            users = self._tables["users"]
            self._tables["users"] = Table(users, (*users.warnings, *new))
            vars(self)["warnings"] = (*new, *self.warnings)
        return self

    @classmethod
    def from_graph(cls, graph: Any, /, **keys: Any) -> Self:
        """The network whose links are the edges of a networkx graph.

        The node "bs" is a base station. Every other has a `kind`, "site", "user" or "bs", and may
        have the keys of such an entry. An edge may have a measured `gain` and a `rician` factor.
        """
        return cls(**_changed(graphs.keys_of_graph(graph), keys))

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write one TOML file that holds the whole network, tables and buildings included."""
        files.write_text(path, files.to_toml(self._given()), overwrite=overwrite)

    def replace(self, /, **keys: Any) -> Self:
        """A copy with `keys` changed, checked like any other network.

        New `sites` take the place of all the old ones, those from `candidates` included.
        """
        kept = _plain_keys(vars(self), saved_keys) | self._tables | self._as_read
        if "sites" in keys:
            kept["candidates"] = None
        if keys.keys() & {"buildings", "building_height"}:  # A pickle's warning would outlive them.
            users = kept["users"]
            kept["users"] = Table(users, [w for w in users.warnings if SET_HEIGHT not in w])
        return type(self)(**_changed(kept, keys))

    def to_dict(self) -> dict[str, Any]:
        """Every key, in JSON's types. `Network(**n.to_dict())` is the same network.

        It needs no file, and `sites` lists those from `candidates` too. `users` leaves out the
        points of an `area`, which the key gives.
        """
        return _all_keys(vars(self), Scenario.to_dict) | {"candidates": None}

    def _given(self) -> dict[str, Any]:
        """As `to_dict`, with no idle defaults, and `candidates` in place of their sites."""
        listed = self.sites[: len(self._tables.get("sites", ()))]
        return _all_keys(vars(self) | {"sites": listed}, saved_keys)

    def __getstate__(self) -> dict[str, Any]:
        return {"keys": self._given(), "warnings": self.warnings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled the attributes, and later ones pickle the keys."""
        Network.__init__(self, **state.get("keys") or _all_keys(state, saved_keys))
        self._warned(state.get("warnings", ()))

    @property
    def _n_points(self) -> int:
        """How many of the users are points of the `area`. They come last."""
        return len(self.users) - len(self._tables["users"])

    @property
    def budget(self) -> float:
        return self.scenario.budget

    @property
    def serves_all(self) -> bool:
        """Whether the objective demands that every user be served."""
        return OBJECTIVES[self.objective].serves_all

    @property
    def needs_target(self) -> bool:
        """Whether the objective demands `target_capacity` for each user that is served."""
        return OBJECTIVES[self.objective].needs_target

    def unreachable(self) -> list[str]:
        """A sentence for each user that no site sees, with the reason."""
        return [
            f"No site can reach {shown(self.users[user].name)}: {reason}."
            for user, reason in self.pairs.unreachable().items()
        ]

    @cached_property
    def graph(self) -> Any:
        """The visibility graph, frozen, in the form that `from_graph` reads."""
        return graphs.to_graph(self.pairs)

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.sites)} sites, {len(self.users)} users, "
            f"budget {self.budget:g}, {self.objective}>"
        )


def _read_tables(own: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Table]:
    """The tables that are given. Users must be, or an area; and sites, or candidates."""
    needed = [kind for kind, key in (("sites", "candidates"), ("users", "area")) if not values[key]]
    found = {"users": Table()} | {
        kind: reading.gather(kind, own[kind], values["crs"])
        for kind in TABLES
        if kind in needed or not is_absent(own[kind])
    }
    if "base_stations" in found and values["base_station"] is not None:
        raise InputError("base_station and base_stations are both given. Keep one.")
    if "links" in found and values["area"]:
        raise InputError("area: with links, no hop exists but those listed. Remove one of the two.")
    if not (found["users"] or values["area"]):
        raise InputError("users: without the area there are none. Give some, or keep the area.")
    return {
        kind: reading.read_all(kind, found[kind], values["crs"]) if found[kind] else found[kind]
        for kind in TABLES
        if kind in found
    }


def _changed(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` with `changes`, in which either way to give base stations replaces the other."""
    stations = dict.fromkeys(("base_station", "base_stations"))
    moved = any(changes.get(key) is not None for key in stations)
    return {**keys, **(stations if moved else {}), **changes}


def _plain_keys(attributes: Mapping[str, Any], spell: _Spelling) -> dict[str, Any]:
    keys = {key: v for key, v in spell(attributes["scenario"]).items() if key in SCENARIO_KEYS}
    return keys | json_values({key: attributes.get(key) for key in KEYS})


def _all_keys(attributes: Mapping[str, Any], spell: _Spelling) -> dict[str, Any]:
    """The keys, in JSON's types, that give a network with these attributes."""
    keys = _plain_keys(attributes, spell)
    for kind in TABLES:
        entries = (entry for entry in attributes.get(kind) or () if entry.origin not in _MADE)
        keys[kind] = [entry.to_dict() for entry in entries] or None
    buildings = attributes.get("buildings")
    return keys | {"buildings": buildings and buildings.to_dict()}
