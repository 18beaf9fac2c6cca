"""Reading a network, and its visibility. Expected values follow from the geometry by hand."""

import contextlib
import json

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hirs_opt as ho

ROOF = {"name": "roof", "position": [60, 0]}
YARD = {"name": "yard", "position": [60, 20]}
KEYS = {"base_station": [0, 0], "sites": [ROOF], "users": [YARD]}
FEED = {"from": "bs", "to": "roof"}
TOML = 'base_station = [0, 0]\nsites = "sites.csv"\nusers = "users.csv"\n'


def write(folder, toml=TOML, sites="name,x,y\nroof,60,0\n", users="name,x,y\nyard,60,20\n"):
    for name, text in {"net.toml": toml, "sites.csv": sites, "users.csv": users}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "net.toml"


def test_files_lists_and_dataframes_give_the_same_network(tmp_path):
    sites = [ROOF | {"facing": [-1, 1], "rician": "los"}, {"name": "007", "position": [1.5, 9]}]
    table = "Name;X;Y;Facing X;Facing Y;Rician\nroof;60;0;-1;1;los\n007;1,5;9;;;\n"
    expected = ho.Network(**KEYS | {"sites": sites}).to_dict()
    assert ho.Network.load(write(tmp_path, sites=table)).to_dict() == expected
    assert ho.Network(**KEYS | {"sites": pd.DataFrame(sites)}).to_dict() == expected
    assert ho.Network(**json.loads(json.dumps(expected, allow_nan=False))).to_dict() == expected


def test_the_graph_has_the_visible_pairs_and_their_gains():
    users = {"near": [60, 20], "edge": [60, 50], "far": [0, 30], "behind": [70, 0], "hid": [50, 0]}
    network = ho.Network(
        base_station=[0, 0],
        sites=[ROOF | {"facing": [-1, 0]}, {"name": "cellar", "position": [55, 5]}],
        users=[{"name": name, "position": place} for name, place in users.items()],
        blocked=[["hid", "roof"], ["bs", "cellar"]],
        max_range=50,
        user_exponent=3,
    )
    gains = {name: edge["gain"] for name, edge in network.graph["roof"].items()}
    assert gains == pytest.approx({"bs": 1e-3 / 60**2, "near": 1e-3 / 20**3, "edge": 1e-3 / 50**3})
    assert network.graph.degree("cellar") == 0
    assert network.unreachable() == [
        f"No site can reach {name!r}: 1 site is cut off from the base station, 1 site is {why}."
        for name, why in [
            ("far", "beyond max_range"),
            ("behind", "facing away"),
            ("hid", "blocked"),
        ]
    ]
    again = ho.Network.from_graph(network.graph).graph
    assert nx.utils.edges_equal(again.edges(data=True), network.graph.edges(data=True))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"users": "name,x,y\na,1,1\na,2,2\n"}, r"users.csv: line 3: .*duplicate of .*line 2"),
        ({"users": "name,x,y\nroof,1,1\n"}, r"users.csv: line 2: .*duplicate of .*sites.csv"),
        ({"users": "name,x,y\n\u00e9,1,1\ne\u0301,2,2\n"}, "line 3: .*duplicate"),
        ({"users": "name,x,y\nbs,1,1\n"}, "line 2: .*duplicate of the base station"),
        ({"users": "name,x,y\na,1,1\nb,,2\n"}, "users.csv: line 3: x: this coordinate is missing"),
        ({"users": "name,x,y,z\na,1,,2\n"}, "line 2: y: this coordinate is missing"),
        ({"users": "name,x,y\na,,\n"}, "users.csv: line 2: 'a' has no position"),
        ({"users": "name,x,y\n,1,2\n"}, "line 2: name: it is missing"),
        ({"users": "name,x,y\na,60,0\n"}, "users.csv: line 2: 'a' is at the same position as site"),
        ({"users": "name,x,y,z\na,1,2,3\n"}, "users.csv: line 2: 'a' has 3 coordinates"),
        ({"users": "name,x,y,weight\na,1,2,-1\n"}, "line 2: weight: -1 is out of range"),
        ({"sites": "name,x,y,tx_power\na,1,2,5\n"}, "sites.csv: line 2: tx_power: .*needs a unit"),
        ({"toml": TOML + 'blocked = [["rof", "yard"]]'}, "blocked, entry 1: .*mean 'roof'"),
        ({"toml": TOML.replace("sites.csv", "gone.csv")}, "Cannot read .*gone.csv"),
        ({"toml": "budget = 5"}, "no sites or users"),
    ],
)
def test_a_bad_file_is_refused_with_its_row(tmp_path, tables, message):
    with pytest.raises(ho.InputError, match=f"net.toml: .*{message}"):
        ho.Network.load(write(tmp_path, **tables))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sites": [ROOF] * 1001, "users": [YARD] * 10_000}, "more than 10,000,000"),
        ({"objective": "coverage"}, "needs a target_capacity"),
        ({"objective": "maxmin"}, "Did you mean 'max-min'"),
        ({"max_site": 1}, "Did you mean 'max_sites'"),
        ({"P_B": "1 W"}, "'tx_power'"),
        ({"total_amplification_power": 5}, "needs a unit"),
        ({"base_station": None}, "base_station: it has no position"),
        ({"base_station": [60, 0]}, "'bs' is at the same position as site 'roof'"),
        ({"blocked": ["roof", "yard"]}, "not a pair"),
        ({"blocked": [["roof", "roof"]]}, "no signal passes"),
        ({"sites": [ROOF | {"facing": [0, 0]}]}, "no direction"),
        ({"sites": [ROOF | {"facing": [0, 0, 1]}]}, "facing has 3 coordinates"),
        ({"sites": [ROOF | {"x": 1}]}, "given twice"),
        ({"users": [YARD | {"rician": 1}]}, "users, entry 1: Unknown key 'rician'"),
        ({"users": [YARD | {"position": [60, 1e-5]}]}, "gain outside"),
        ({"links": [FEED, {"from": "roof", "to": "bs"}]}, "entry 2: this link is also at"),
        ({"links": [FEED, {"from": "yard", "to": "bs"}]}, "a direct link needs a gain"),
        ({"links": [FEED], "base_station": None}, "'bs' has no known gain"),
        ({"links": [FEED], "sites": [{"name": "roof", "facing": [1, 0]}]}, "remove facing"),
    ],
)
def test_bad_keys_are_refused(changes, message):
    with pytest.raises(ho.InputError, match=message):
        ho.Network(**KEYS | changes)


@pytest.mark.parametrize(
    "key", ["shared_power", "maximize", "circuit_power", "bs_distance", "user_gain", "user_azimuth"]
)
def test_a_key_that_a_network_cannot_honour_is_refused_by_name(key):
    for changes in ({key: 1}, {"sites": [ROOF | {key: 1}]}):
        with pytest.raises(ho.InputError, match=f"{key} (applies to a single|has no place)"):
            ho.Network(**KEYS | changes)


def test_a_graph_node_needs_a_kind():
    with pytest.raises(ho.InputError, match="'roof' needs a kind"):
        ho.Network.from_graph(nx.Graph([("bs", "roof")]))


WORDS = [*ho.Network(**KEYS).to_dict(), "name", "position", "facing", "x", "y", "z", "weight"]
WORDS += ["from", "to", "gain", "opening_cost", "self", "format"]
ATOMS = ['"roof"', '"yard"', '"bs"', '"5 dBm"', '"none"', '""', '"\\u0000"', '"users.csv"', "true"]
ATOMS += ["0", "1", "60", "-1", "1e308", "1e-320", "nan", "inf", "9" * 400, "1979-05-27"]
VALUES = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3).map(
            lambda keys: "{" + ", ".join(f"{k} = {v}" for k, v in keys.items()) + "}"
        )
    ),
    max_leaves=6,
)
CHANGES = st.dictionaries(st.sampled_from(WORDS), VALUES, max_size=1)


def loads_or_refuses(path):
    """Any other exception fails the test, as does a network that cannot be stored."""
    with contextlib.suppress(ho.InputError):
        stored = json.dumps(ho.Network.load(path).to_dict(), allow_nan=False)
        assert json.dumps(ho.Network(**json.loads(stored)).to_dict()) == stored


@settings(max_examples=200)
@given(part=st.integers(0, 4), changes=CHANGES, noise=st.just("") | st.text(max_size=5))
def test_no_network_file_raises_anything_but_an_input_error(tmp_path_factory, part, changes, noise):
    parts = [
        ("", {"base_station": "[0, 0]"}),
        ("[[sites]]", {"name": '"roof"', "position": "[60, 0]"}),
        ("[[users]]", {"name": '"yard"', "position": "[60, 20]"}),
        ("[[links]]", {"from": '"bs"', "to": '"roof"'}),
        ("[[links]]", {"from": '"yard"', "to": '"roof"'}),
    ]
    parts[part][1].update(changes)
    lines = [x for head, keys in parts for x in (head, *map(" = ".join, keys.items()))]
    loads_or_refuses(write(tmp_path_factory.getbasetemp(), "\n".join([*lines, noise])))


@settings(max_examples=100)
@given(
    kind=st.sampled_from(["sites", "users"]),
    column=st.sampled_from(WORDS),
    cells=st.lists(st.sampled_from(ATOMS) | st.text(max_size=4), min_size=3, max_size=4),
)
def test_no_table_raises_anything_but_an_input_error(tmp_path_factory, kind, column, cells):
    table = f"name,x,y,{column}\na,1,2,{cells[0]}\n{','.join(cells)}"
    loads_or_refuses(write(tmp_path_factory.getbasetemp(), **{kind: table}))
