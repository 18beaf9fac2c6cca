"""A network's visibility as a networkx graph, and back."""

from typing import Any

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.network.entries import BASE_STATION
from hirs_opt.network.visibility import Pairs

_TABLES = {"bs": "base_stations", "site": "sites", "user": "users"}


def to_graph(pairs: Pairs) -> Any:
    import networkx as nx

    geometry = pairs.sight.geometry
    stations, sites, users = geometry.stations, geometry.sites, geometry.users
    graph = nx.Graph(**{"crs": geometry.crs} if geometry.crs else {})
    graph.add_nodes_from((station.name for station in stations), position=None)
    for kind, nodes in (("bs", stations), ("site", sites), ("user", users)):
        for node in nodes:
            data = node.to_dict()
            graph.add_node(data.pop("name"), kind=kind, **data)
    choices = pairs.choices
    for i in np.flatnonzero(choices.count).tolist():
        hop = {"gain": float(choices.feed.gain[i]), "rician": float(choices.feed.rician[i])}
        graph.add_edge(stations[choices.station[i]].name, sites[choices.home[i]].name, **hop)
    for pair, (i, j) in enumerate(zip(pairs.site, pairs.user, strict=True)):
        hop = pairs.hop(pair)
        graph.add_edge(
            sites[i].name, users[j].name, gain=hop["user_gain"], rician=hop["rician_user"]
        )
    for edge in geometry.edges or ():
        kinds = {graph.nodes[end]["kind"] for end in edge.ends}
        if kinds == {"bs", "user"} and (edge.gain or not geometry.direct_key):
            graph.add_edge(*edge.ends, gain=edge.gain, rician=edge.rician)
    if geometry.direct_key:
        gain, rician = pairs.direct
        for k, j in zip(*np.nonzero(gain), strict=True):
            factor = None if np.isnan(rician[k, j]) else float(rician[k, j])
            graph.add_edge(stations[k].name, users[j].name, gain=float(gain[k, j]), rician=factor)
    return nx.freeze(graph)


def keys_of_graph(graph: Any) -> dict[str, Any]:
    if not (hasattr(graph, "nodes") and hasattr(graph, "edges")):
        raise InputError(f"{shown(graph)} is not a graph. Give a networkx.Graph.")
    found: dict[str, Any] = {table: [] for table in _TABLES.values()}
    for name, data in graph.nodes(data=True):
        kind = "bs" if name == BASE_STATION else data.get("kind")
        if kind not in tuple(_TABLES):
            raise InputError(f'The node {shown(name)} needs a kind: "site", "user" or "bs".')
        keys = {key: value for key, value in data.items() if key != "kind"}
        if kind == "bs":
            keys = {key: keys[key] for key in keys.keys() & {"position", "tx_power", "bs_antennas"}}
        found[_TABLES[kind]].append(keys | {"name": name})
    stations = found["base_stations"] or [{"name": BASE_STATION}]
    if all(s["name"] == BASE_STATION and s.keys() <= {"name", "position"} for s in stations):
        found |= {"base_station": stations[0].get("position"), "base_stations": None}
    found["links"] = [{**data, "from": a, "to": b} for a, b, data in graph.edges(data=True)]
    return found | {"crs": getattr(graph, "graph", {}).get("crs")}
