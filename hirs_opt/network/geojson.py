"""A plan or a chain as GeoJSON, in longitude and latitude."""

from typing import Any

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.geometry import geography
from hirs_opt.network.network import Network


def check_positions(network: Network) -> None:
    for node in network.pairs.sight.nodes:
        if node.position is None:
            what = "base_station" if node.origin == "base_station" else shown(node.name)
            raise InputError(f"A map needs every position, and {what} has none. Give it one.")


def check_placed(network: Network) -> None:
    """Refuse now, before any long work, a network that `to_geojson` would refuse."""
    check_positions(network)
    if not geography.on_earth(network.crs):
        raise InputError(
            "GeoJSON is in longitude and latitude, and these positions are plain metres. "
            "Give the network the crs that they are in."
        )


def to_geojson(network: Network, graph: Any) -> dict[str, Any]:
    """A point for each node of `graph` and a line for each edge, with their data as properties.

    The nodes are names from `network`. Heights are properties, as GeoJSON's third coordinate is
    above the ellipsoid and not the ground.
    """
    check_placed(network)
    positions = {node.name: node.position or () for node in network.pairs.sight.nodes}
    ground = np.array([positions[name][:2] for name in graph])
    places = geography.to_degrees(ground, str(network.crs))
    places[places[:, 0] > 180, 0] -= 360
    place = dict(zip(graph, places.round(9).tolist(), strict=True))
    features = []
    for name, data in graph.nodes(data=True):
        keys = {key: value for key, value in data.items() if key != "position"}
        height = {"height": positions[name][2]} if len(positions[name]) == 3 else {}
        features.append(_feature("Point", place[name], {"name": name, **keys, **height}))
    for a, b, data in graph.edges(data=True):
        keys = {"kind": "link", "from": a, "to": b, **data}
        features.append(_feature("LineString", [[*place[a]], [*place[b]]], keys))
    return {"type": "FeatureCollection", "features": features}


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
