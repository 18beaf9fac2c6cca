"""Buildings: reading them, what they hide, and sites on their walls."""

import contextlib
import json
import pickle

import numpy as np
import pytest
import shapely
from shapely import affinity

import hirs_opt as ho
from hirs_opt.geometry import footprints, walls
from hirs_opt.network import facades
from hirs_opt.network.sight import OBSTACLES
from tests.geometry import towns

BLOCK = shapely.box(10, -10, 30, 10)
FAR = {"sites": [{"name": "s", "position": [0, 0, 5]}], "base_station": [0, 0, 900]}
FAR |= {"users": [{"name": "u", "position": [-90, -90, 1]}]}


def seen(outlines, heights, sites, users):
    pairs = ho.Network(**towns.keys_of(outlines, heights, sites, users)).pairs
    assert (pairs.station == 0).all()
    clear = np.zeros((len(sites), len(users)), dtype=bool)
    clear[pairs.site, pairs.user] = True
    return clear


@pytest.mark.parametrize(("seed", "n_buildings", "gap"), [(0, 1, 0), (1, 60, 0), (2, 40, 3000)])
def test_sight_lines_agree_with_shapely(seed, n_buildings, gap):
    rng = np.random.default_rng(seed)
    outlines, heights, width = towns.town(n_buildings, seed)
    sites = towns.outdoors(rng, 50, outlines, heights, width, [3, 12, 25, 40, 200])
    users = towns.outdoors(rng, 50, outlines, heights, width, [1.5, 12, 30])
    if gap:  # Two towns, with open country between them.
        outlines = np.r_[outlines, [affinity.translate(each, gap, gap) for each in outlines]]
        heights, users[::2, :2] = np.tile(heights, 2), users[::2, :2] + gap
    tree = shapely.STRtree(outlines)
    expected = np.array([[towns.is_clear(tree, heights, a, b) for b in users] for a in sites])
    assert 0.02 < expected.mean() < 0.98
    np.testing.assert_array_equal(seen(outlines, heights, sites, users), expected)


@pytest.mark.parametrize("turn", [0, 37, 90])
@pytest.mark.parametrize(
    ("a", "b", "clear"),
    [
        ((0, 0, 12), (40, 0, 12), True),  # Along the roof.
        ((0, 0, 11.99), (40, 0, 11.99), False),
        ((0, 0, 24), (60, 0, 0), True),  # Touching the far eave.
        ((0, 0, 24), (59, 0, 0), False),  # In by the roof, and out by a wall.
        ((0, -10, 5), (40, -10, 5), True),  # Along a wall.
        ((0, 0, 5), (20, -20, 5), True),  # Touching a corner.
        ((0, -20, 5), (40, 20, 5), False),  # In by a corner.
        ((0, 10, 5), (40, 10, 5), False),  # Along the wall that two buildings share.
        ((10, 0, 5), (0, 3, 1), True),  # From a wall, outwards.
        ((10.05, 0, 5), (9, -30, 1), True),
        ((10, 0, 5), (30, 0, 5), False),
        ((20, 0, 12), (0, 0, 13), True),  # From the roof.
        ((20, 0, 12), (0, 0, 11), False),
        ((0, 0, 9), (0, 0, 1), True),
    ],
)
def test_a_hop_that_only_grazes_is_clear(a, b, clear, turn):
    def turned(shape):
        return affinity.rotate(shape, turn, origin=(0, 0))

    outlines = [turned(BLOCK), turned(shapely.box(15, 10, 35, 30))]
    a, b = (turned(shapely.Point(end)).coords[0] for end in (a, b))
    assert seen(outlines, [12, 12], [a], [b]).item() == clear


def test_buildings_block_every_kind_of_hop():
    places = {"west": [0, 0], "east": [40, 0], "south": [20, -50]}
    network = ho.Network(
        buildings=towns.collection([BLOCK], [{}]),
        base_station=[-20, 0],
        sites=[{"name": name, "position": xy} for name, xy in places.items()],
        users=[{"name": "hid", "position": [31, 0]}, {"name": "open", "position": [0, 40]}],
        direct_exponent=3,
    )
    edges = {"bs west", "open west", "bs open"}
    assert {" ".join(sorted(edge)) for edge in network.graph.edges} == edges
    assert network.graph["bs"]["open"]["gain"] == pytest.approx(1e-3 * 2000**-1.5)
    sight = network.pairs.sight
    assert OBSTACLES[sight.view(sight.sites, sight.sites).obstacle[0, 1]] == "behind a building"
    assert network.unreachable()[0].endswith("2 sites are behind a building.")


@pytest.mark.parametrize(
    ("tags", "height", "doubted"),
    [
        ({"height": "12.13 m", "building:levels": "9"}, 12.13, False),
        ({"HEIGHT": "12,5 metres"}, 12.5, False),
        ({"height": "40'6\""}, 12.3444, False),
        ({"height": "40 ft"}, 12.192, False),
        ({"height": None, "building:levels": "3.5"}, 10.5, False),
        ({"tags": {"building:levels": "3;4"}}, 12, False),
        ({"height": "tall", "building_levels": 2}, 6, True),
        ({"height": -1}, 20, True),
        (None, 20, False),
    ],
)
def test_heights_as_openstreetmap_gives_them(tags, height, doubted):
    network = ho.Network(**FAR, buildings=towns.collection([BLOCK], [tags]), building_height=20)
    assert network.buildings.heights == pytest.approx([height])
    assert ["feature 1: height" in text for text in network.warnings] == [True] * doubted


def test_every_polygon_counts_and_other_features_get_one_warning():
    pinched = shapely.Polygon([(50, 0), (60, 0), (60, 10), (55, 0), (50, 10)])
    two = BLOCK | shapely.box(10, 40, 20, 50)
    shapes = [shapely.Point(0, 0), shapely.force_3d(two), pinched, shapely.box(-5, -5, 5, 5)]
    content = towns.collection(shapes, [{}, {}, {}, {"location": "underground"}])
    network = ho.Network(**FAR, buildings=content, building_height=15)
    assert sorted(shapely.area(network.buildings.outlines)) == [25, 25, 100, 400]
    assert network.warnings == (
        "buildings: 2 of 4 features are left out: 1 with no outline (feature 1), "
        "1 underground (feature 4).",
    )


def ring(*points):
    good = towns.collection([BLOCK, BLOCK], [{}, {}])
    good["features"][1]["geometry"]["coordinates"] = [points]
    return json.dumps(good)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ring([1, 1], [5, 1], [5, 5], [1, 5]), "feature 2: a ring is broken: it does not end"),
        (ring([1, 1], [5, 1], [1, 1]), "feature 2: a ring is broken: it has 3 points"),
        (ring([1, 1], [5, 5], [5, 1], [1, 9], [1, 1]), "feature 2: a ring is broken: self-inter"),
        (ring([1, 1], [5, "x"], [5, 5], [1, 1]), "feature 2: .* not pairs of numbers"),
        (ring([1, 1], [5], [5, 5], [1, 1]), "feature 2: .* not pairs of numbers"),
        (ring([1, 1], [5, float("nan")], [5, 5], [1, 1]), "feature 2: .* out of range"),
        (ring([-99, -99], [-80, -99], [-80, -50], [-99, -99]), "users, entry 1: 'u' is inside a"),
        (
            ring([-5, -5], [5, -5], [0, 9], [-5, -5]),
            r"'s' is inside a building \(b.json: feature 2",
        ),
        ('{"elements": []}', "b.json: this is not GeoJSON"),
        ("<osm></osm>", "as GeoJSON: .*b.json is not valid JSON"),
        ('{"type": "FeatureCollection", "features": []}', "b.json: it holds no building"),
    ],
)
def test_bad_buildings_are_named(tmp_path, text, message):
    (tmp_path / "b.json").write_text(text)
    with pytest.raises(ho.InputError, match=message):
        ho.Network(**FAR, buildings=tmp_path / "b.json")


def on_walls(outlines, heights, **keys):
    return ho.Network(
        **FAR | {"sites": None},
        buildings=towns.collection(outlines, [{"height": height} for height in heights]),
        candidates={"spacing": 10, "height": 8} | keys,
    )


def test_candidates_face_out_and_skip_shared_and_low_walls():
    court = shapely.box(100, 0, 130, 30) - shapely.box(110, 10, 120, 20)
    outlines = [BLOCK.segmentize(3), shapely.box(30.3, -10, 40, 10), court, court.reverse()]
    network = on_walls(outlines, [8, 7.9, 20, 20], opening_cost=7, tile_size=4)
    found = {(*np.round(site.position, 6), *site.facing[:2]) for site in network.sites}
    expected = {(9.8, y, 8, -1, 0) for y in (-5, 5)}
    expected |= {(x, 10.2 * side, 8, 0, side) for x in (15, 25) for side in (-1, 1)}
    assert {site for site in found if site[0] < 50} == expected
    assert len(found) == len(network.sites) == 6 + 12 + 4
    assert (110.2, 15, 8, 1, 0) in found
    assert {(site.opening_cost, site.scenario.tile_size) for site in network.sites} == {(7, 4)}


def test_a_curved_wall_gets_its_share_of_candidates():
    sites = on_walls([shapely.Point(50, 50).buffer(100 / np.pi)], [9]).sites
    radii = np.array([site.position[:2] for site in sites]) - 50
    assert len(sites) == 20
    assert radii / 32 == pytest.approx(np.array([site.facing[:2] for site in sites]), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"height": 13}, "no wall is as high as 13 m: the highest is 12"),
        ({"spacing": 500}, "no free wall is long enough"),
        ({"spacing": 0}, "spacing: 0 m is out of range"),
        ({"facing": [1, 0]}, "the walls decide"),
        ({"opening_costs": 1}, "Did you mean 'opening_cost'"),
        ({"n_active": 3, "tile_size": 2}, "site 'wall 1-1' has n_active = 3"),
    ],
)
def test_bad_candidates_are_refused(keys, message):
    with pytest.raises(ho.InputError, match=f"candidates: .*{message}"):
        on_walls([BLOCK], [12], **keys)


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (footprints, "MAX_BUILDINGS", "2 buildings"),
        (footprints, "MAX_VERTICES", "10 vertices"),
        (facades, "MAX_CANDIDATES", "about 12 sites"),
    ],
)
def test_each_limit_is_refused(monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(ho.InputError, match=f"{message}, and the limit is 1"):
        on_walls([BLOCK, shapely.box(50, 0, 60, 10)], [12, 12])


def test_a_copy_reuses_the_sight_lines_until_the_geometry_changes(monkeypatch):
    network = on_walls([BLOCK, shapely.box(-40, -60, -20, -20)], [12, None])
    hidden = len(network.pairs)
    with monkeypatch.context() as patch:
        patch.delattr(walls.Walls, "block")
        assert len(network.replace(budget=99, tx_power="1 W").pairs) == hidden
    lowered = network.replace(building_height=0.5)
    assert len(lowered.sites) == 8
    assert lowered.pairs.count.sum() > network.pairs.count[:8].sum()
    assert len(network.replace(candidates={"spacing": 20, "height": 8}).sites) == 10
    assert len(network.replace(sites=[network.sites[0].to_dict()]).sites) == 1


def test_a_stored_network_holds_its_buildings(tmp_path):
    network = on_walls([BLOCK, shapely.Point(-30, -40).buffer(15)], [12, None], rician="los")
    network.save(tmp_path / "n.toml")
    copies = [ho.Network.load(tmp_path / "n.toml"), pickle.loads(pickle.dumps(network))]
    assert [copy.candidates for copy in copies] == [network.candidates] * 2
    for copy in (*copies, ho.Network(**json.loads(json.dumps(network.to_dict())))):
        assert copy.to_dict() == network.to_dict()
        assert list(copy.graph.edges(data=True)) == list(network.graph.edges(data=True))


JUNK = [None, True, -1, 1e308, 10**400, float("nan"), "", "Polygon", [], [[]], [None], {}, {"a": 1}]


def damaged(value):
    """`value` with each of its parts replaced by each piece of junk."""
    yield from JUNK
    if isinstance(value, dict):
        yield from (value | {key: bad} for key in value for bad in damaged(value[key]))
    elif isinstance(value, list | tuple):
        yield from ([bad, *value[1:]] for bad in damaged(value[0]))


def test_no_damage_to_buildings_raises_anything_but_an_input_error():
    content = towns.collection([BLOCK], [{"height": 9}])
    stored = footprints.read_footprints(content).to_dict()
    named = content | {"crs": {"properties": {"name": "local"}}}
    for buildings in (*damaged(named), *damaged(stored)):
        with contextlib.suppress(ho.InputError):
            json.dumps(ho.Network(**FAR, buildings=buildings).to_dict(), allow_nan=False)
