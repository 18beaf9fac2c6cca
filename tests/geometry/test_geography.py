"""Coordinate systems, base stations and the link budget. Distances are checked on geodesics."""

import json
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import hirs_opt as ho
from tests.geometry import towns

GEOD = pyproj.Geod(ellps="WGS84")
PLAIN = {"base_station": [0, 0, 20], "sites": [{"name": "roof", "position": [60, 0, 8]}]}
PLAIN |= {"users": [{"name": "yard", "position": [60, 20, 1.5]}]}
DEGREES = {"base_station": [24.94, 60.17], "sites": [{"name": "roof", "position": [24.941, 60.17]}]}
DEGREES |= {"users": [{"name": "yard", "position": [24.941, 60.1702]}]}


def place(centre, crs, east, north, *height):
    lon, lat, _ = GEOD.fwd(*centre, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return [*pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat), *height]


def gains(network):
    return {(a, b): gain for a, b, gain in network.graph.edges(data="gain")}


@pytest.mark.parametrize(
    ("centre", "crs"),
    [
        *(((24.94, 60.17), crs) for crs in ("EPSG:4326", "epsg:32635", 3857, "EPSG:3879")),
        ((-73.98, 40.75), "EPSG:2263"),  # Feet.
        ((-0.1, 51.5), "EPSG:7405"),  # Another datum, with heights.
        ((179.9999, -16.8), "OGC:CRS84"),
        ((0, -89.9999), "EPSG:3031"),
    ],
)
def test_one_place_is_the_same_in_every_system(centre, crs):
    corners = [(20, 30), (45, 30), (45, 60), (20, 60)]
    block = shapely.Polygon([place(centre, 4326, *xy) for xy in corners])
    users = {"yard": (70, 20, 1.5), "hid": (10, 70, 1.5), "far": (3000, -4000, 1.5)}

    def keys(outline, where):
        return {
            "buildings": towns.collection([outline], [{"height": 15}]),
            "base_station": where(0, 0, 20),
            "sites": [{"name": "roof", "position": where(60, 0, 8)}],
            "users": [{"name": name, "position": where(*xyz)} for name, xyz in users.items()],
        }

    flat = ho.Network(**keys(shapely.Polygon(corners), lambda *xyz: xyz))
    network = ho.Network(**keys(block, lambda *xyz: place(centre, crs, *xyz)), crs=crs)
    assert gains(network) == pytest.approx(gains(flat), rel=1e-6) and len(gains(flat)) == 3
    assert network.warnings == ()
    assert gains(ho.Network.from_graph(network.graph)) == gains(network)
    sites = network.replace(candidates={"spacing": 10, "height": 5}).pairs.sight
    expected = flat.replace(candidates={"spacing": 10, "height": 5}).pairs.sight
    distances = [sorted(np.linalg.norm(s.places[s.sites], axis=1)) for s in (sites, expected)]
    assert distances[0] == pytest.approx(distances[1], abs=0.01)


@pytest.mark.parametrize("crs", [None, "EPSG:4326", "EPSG:3067"])
@pytest.mark.parametrize("form", ["csv", "sexagesimal", "xlsx", "geojson", "grid", "frame"])
def test_a_table_in_degrees_or_with_its_own_system_needs_no_crs(tmp_path, form, crs):
    yard = 24.9425, 60.17
    users = table = pd.DataFrame({"Site name": ["yard"], "Lat": [yard[1]], "Lon": [yard[0]]})
    if form in ("csv", "sexagesimal"):
        row = "60.17,24.9425" if form == "csv" else "60°10′12″N,24° 56.55′ E"
        (users := tmp_path / "u.csv").write_text(f"ID,Latitude,Longitude\nyard,{row}", "utf-8")
    elif form == "xlsx":
        table.to_excel(users := tmp_path / "u.xlsx", index=False)
    elif form != "frame":
        point = shapely.Point(place(yard, 32635 if form == "grid" else 4326, 0, 0))
        content = towns.collection([point], [{"name": "yard"}])
        if form == "grid":
            content["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32635"}}
        (users := tmp_path / "u.geojson").write_text(json.dumps(content))
    system = crs or (32635 if form == "grid" else 4326)
    network = ho.Network(
        crs=crs,
        base_station=place(yard, system, 0, 90, 20),
        sites=[{"name": "roof", "position": place(yard, system, 30, 0, 41.5)}],
        users=users,
    )
    assert gains(network)["roof", "yard"] == pytest.approx(1e-3 / 50**2, rel=1e-6)
    assert [text.split(": ")[-1] for text in network.warnings] == [
        "'yard' has no height, so 1.5 m is taken."
    ]
    assert network.replace(budget=9).warnings == network.warnings
    assert gains(ho.Network(**network.to_dict())) == gains(network)


def test_degrees_that_are_read_as_metres_get_a_warning():
    two = [*DEGREES["users"], {"name": "lab", "position": [24.942, 60.171]}]
    for keys in (
        DEGREES,
        DEGREES | {"crs": 3857},
        DEGREES | {"base_station": [0, 0], "users": two},
    ):
        assert 'Set crs = "EPSG:4326"' in ho.Network(**keys).warnings[0]
    for keys in (PLAIN, DEGREES | {"crs": "Local"}, DEGREES | {"crs": 4326}):
        assert ho.Network(**keys).warnings == ()


def test_positions_far_from_their_system_get_a_warning():
    def swapped(*xy):
        return place((24.94, 60.17), 3067, *xy)[::-1]

    nodes = {"sites": swapped(60, 0), "users": swapped(9, 9)}
    keys = {kind: [{"name": kind, "position": xy}] for kind, xy in nodes.items()}
    [warning] = ho.Network(**keys, base_station=swapped(0, 0), crs=3067).warnings
    assert "far from where crs 'EPSG:3067'" in warning


def house(lon, lat):
    return towns.collection([shapely.box(lon, lat, lon + 1e-4, lat + 1e-4)], [{}])


def user_at(**keys):
    return {"users": [*DEGREES["users"], {"name": "odd", **keys}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (user_at(position=[60.17, 24.94]), "users, entry 2: 'odd' lies 4,.* are swapped"),
        (user_at(latitude=139.7, longitude=35.7), "entry 2: 'odd' .* seem swapped"),
        ({"base_station": [60.17, 24.94]}, "base_station: 'bs' lies .* are swapped"),
        ({"buildings": house(60.17, 24.95)}, "buildings: feature 1 lies .* are swapped"),
        ({"buildings": house(2.5, 48.8)}, "buildings: feature 1 lies 1,9.. km from"),
        ({"buildings": house(25, 60), "crs": "local"}, "is in degrees, and crs is 'local'"),
        (user_at(position=[0, 0]), "'odd' lies .* A map reaches 300 km"),
        (user_at(position=[385000, 6672000]), "'odd' is at .* nowhere in 'EPSG:4326'"),
        (user_at(position=["60 m", 20]), "position: cannot read '60 m'. Give degrees"),
        (user_at(latitude=60.17), "longitude: this coordinate is missing"),
        (user_at(latitude=60, longitude=25) | {"crs": "local"}, "entry 2: its position is in EPSG"),
        (
            user_at(latitude=60.17, longitude=24.95) | {"crs": None, "base_station": [0, 0]},
            "No crs is given, so every position is read in EPSG:4326, as in users, entry 2",
        ),
        ({"crs": "EPSG:99999"}, "crs: 'EPSG:99999' is no coordinate system"),
        ({"crs": ["a"]}, "crs: .* is no coordinate system"),
        ({"crs": "EPSG:4978"}, "gives no positions on a map"),
        ({"candidates": {"spacing": 9, "height": 9}}, "they need buildings"),
        ({"base_stations": [{"name": "a", "position": [25, 60]}]}, "both given"),
        ({"direct_exponent": 2, "direct_gain": 1e-9}, "direct_exponent and direct_gain"),
        ({"span": 80}, "span has no place in a network"),
    ],
)
def test_bad_places_are_named(changes, message):
    with pytest.raises(ho.InputError, match=message):
        ho.Network(**DEGREES | {"crs": "EPSG:4326"} | changes)


def test_each_site_lists_first_the_base_station_that_delivers_most():
    stations = [
        {"name": "west", "position": [0, 0]},
        {"name": "east", "position": [300, 0], "tx_power": "25 dBm"},
    ]
    sites = {"near": [50, 0], "middle": [100, 0], "screened": [250, 0]}
    network = ho.Network(
        base_stations=stations,
        sites=[{"name": name, "position": xy} for name, xy in sites.items()],
        users=[{"name": "u", "position": [0, 40]}],
        blocked=[["east", "screened"]],
        direct_exponent=3,
        serve_direct=True,
    )
    pairs = network.pairs
    assert pairs.station.tolist() == [0, 1, 0]
    s = pairs.scenario(1)
    assert (str(s.tx_power), s.bs_gain) == ("25 dBm", pytest.approx(1e-3 / 200**2))
    assert s.direct_gain == pytest.approx(1e-3 / np.hypot(300, 40) ** 3)
    assert pairs.direct_station.tolist() == [0]
    assert pairs.direct_snr == pytest.approx([10**9.5 * 1e-3 / 40**3])
    assert pairs.choices.station.tolist() == [
        0,
        1,
        0,
        0,
    ]  # The direct link from the west is better.
    assert network.warnings == network.replace(direct_exponent=None).warnings == ()
    again = ho.Network.from_graph(network.graph)
    assert nx.utils.graphs_equal(again.graph, network.graph)
    assert again.pairs.link.direct_scatter == pytest.approx(pairs.link.direct_scatter)
    moved = network.replace(base_station=[9, 9], blocked=None)
    assert [station.name for station in moved.base_stations] == ["bs"]


RADIO = {"frequency": "3.5 GHz", "bandwidth": "20 MHz", "noise_figure": "7 dB"}
RADIO |= {"bs_path_loss": "uma-los", "user_path_loss": "umi-nlos", "element_gain": "3 dBi"}


def test_a_pair_is_the_link_with_its_distances_and_heights(tmp_path):
    other = {"name": "wall", "position": [0, 50, 8], "bs_gain": "-70 dB", "receiver_noise": "1 pW"}
    other |= {"user_path_loss": "none"}
    network = ho.Network(**PLAIN | {"sites": [*PLAIN["sites"], other]}).replace(**RADIO)
    heights = {"bs_height": 20, "surface_height": 8, "user_height": 1.5}
    s = ho.Scenario(
        **RADIO, **heights, bs_distance=np.hypot(60, 12), user_distance=np.hypot(20, 6.5)
    )
    expected = ho.evaluate(s, n_active=0, n_passive=100).snr
    network.save(tmp_path / "n.toml")
    for copy in (network, ho.Network(**network.to_dict()), ho.Network.load(tmp_path / "n.toml")):
        assert copy.pairs.link.snr(0, 100, 1)[0] == pytest.approx(expected)
        found = ho.evaluate(copy.pairs.scenario(0), n_active=0, n_passive=100).snr
        assert found == pytest.approx(expected)
        own = copy.pairs.scenario(1)
        assert (own.bs_gain, own.receiver_noise) == pytest.approx((1e-7, 1e-12), abs=0)
        free_space = s.reference_gain * s.element_gain / (60**2 + 30**2 + 6.5**2)
        assert own.user_gain == pytest.approx(free_space, abs=0, rel=1e-9)


def test_idle_keys_and_stretched_laws_get_warnings():
    near = [{"name": "yard", "position": [60, 5, 1.5]}]
    assert ho.Network(**PLAIN, **RADIO).warnings == ()
    idle, stretched = ho.Network(**PLAIN | {"users": near}, **RADIO, bs_exponent=3).warnings
    assert idle == "bs_exponent has no effect: bs_path_loss overrides it."
    assert "a ground distance of 10 m" in stretched
    assert ho.Network(**PLAIN, rician_direct=3, direct_exponent=3).warnings == ()


def test_a_default_in_a_file_of_format_1_counts_as_not_given(tmp_path):
    ho.Network(**PLAIN, wavelength=0.05).save(path := tmp_path / "n.toml")
    with pytest.raises(ho.InputError, match="frequency contradicts wavelength"):
        ho.Network.load(path, frequency="3 GHz")
    path.write_text(path.read_text().replace("format = 2", "format = 1"))
    assert ho.Network.load(path, frequency="3 GHz").scenario.wavelength == pytest.approx(0.1, 1e-3)


def test_a_network_in_plain_metres_loads_neither_shapely_nor_pyproj():
    code = f"import sys, hirs_opt; hirs_opt.Network(**{PLAIN}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert {"shapely", "pyproj", "hirs_opt"} & set(loaded.split()) == {"hirs_opt"}
