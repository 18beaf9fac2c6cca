"""The key `area`: its grid, its limits, and how it is stored."""

import json
import pickle

import pytest

import hirs_opt as ho
from hirs_opt.network import area, survey


def box(west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def collection(*shapes):
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    return {"type": "FeatureCollection", "features": features}


YARD = {
    "base_station": [15, -40, 30],
    "buildings": collection(box(0, 0, 10, 10), box(20, 10, 30, 20)),
    "sites": [{"name": "pole", "position": [15, 30, 8]}],
    "area": {"spacing": 10},
}


def yard(**keys):
    return ho.Network(**YARD | keys)


def test_points_are_the_open_centres_after_the_listed_users():
    network = yard(users=[{"name": "door", "position": [12, 3, 1]}])
    assert [(user.name, user.position) for user in network.users] == [
        ("door", (12, 3, 1)),
        ("point 1", (15, 5, 1.5)),
        ("point 2", (25, 5, 1.5)),
        ("point 3", (5, 15, 1.5)),
        ("point 4", (15, 15, 1.5)),
    ]
    assert network._n_points == 4 and network.replace(area=None)._n_points == 0


def test_the_key_may_be_text_as_on_the_command_line():
    assert yard(area="{spacing=10}").users == yard().users


def test_within_sets_the_corner_and_the_outline():
    triangle = {"type": "Polygon", "coordinates": [[[-8, 0], [23, 0], [-8, 31], [-8, 0]]]}
    network = yard(area={"spacing": 10, "height": "2 m", "within": triangle})
    expected = [(-3, 5, 2), (17, 5, 2), (-3, 15, 2), (7, 15, 2), (-3, 25, 2)]
    assert [user.position for user in network.users] == expected


def test_a_flat_network_has_flat_points_and_none_at_a_site():
    sites = [{"name": "pole", "position": [15, 5]}]
    network = yard(base_station=[15, -40], sites=sites, area={"spacing": 10, "height": 3})
    assert [user.position for user in network.users] == [(25, 5), (5, 15), (15, 15)]
    assert any("height has no effect" in text for text in network.warnings)


def test_copies_need_neither_rows_nor_the_file(tmp_path):
    (tmp_path / "district.geojson").write_text(json.dumps(box(2.5, 54.8, 2.501, 54.8005)))
    (tmp_path / "net.toml").write_text(
        'crs = "EPSG:4326"\nbase_station = [2.5, 54.801, 30]\n'
        'sites = [{name = "pole", position = [2.5, 54.8, 8]}]\n'
        'area = {spacing = 10, within = "district.geojson"}\n'
    )
    network = ho.Network.load(tmp_path / "net.toml")
    (tmp_path / "district.geojson").unlink()
    network.save(tmp_path / "saved.toml")
    assert len(network.users) == 6 * 6  # 64.3 m by 55.7 m.
    assert "point" not in (tmp_path / "saved.toml").read_text() + json.dumps(network.to_dict())
    for copy in (
        ho.Network.load(tmp_path / "saved.toml"),
        ho.Network(**json.loads(json.dumps(network.to_dict()))),
        pickle.loads(pickle.dumps(network)),
        network.replace(budget=77),
    ):
        assert copy.users == network.users


BOW = {"type": "Polygon", "coordinates": [[[0, 0], [9, 9], [9, 0], [0, 9], [0, 0]]]}
POLES = [{"name": f"pole {n}", "position": [n, 30, 8]} for n in range(100)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"area": 5}, "area: 5 has no keys"),
        ({"area": {"spcing": 5}}, "area: .*'spacing'"),
        ({"area": {"spacing": 0}}, "area: spacing"),
        ({"area": {"spacing": 100}}, "area: it has no extent"),
        ({"buildings": None}, "area: it has no extent"),
        ({"buildings": box(0, 0, 30, 30)}, "area: it has no open ground"),
        ({"area": {"within": collection()}}, "area: within: it holds no polygon"),
        ({"area": {"within": box(0, 0, 0, 9)}}, "area: within: it holds no polygon"),
        ({"area": {"within": BOW}}, "area: within: a ring is broken"),
        ({"area": {"within": {"type": "Polygon", "coordinates": 3}}}, "within: it holds a broken"),
        ({"area": {"within": "absent.geojson"}}, "area: within: .*absent.geojson"),
        ({"area": {"spacing": 0.01}}, "area: .* 6,000,000 cells"),
        ({"area": {"spacing": 0.05}, "sites": POLES}, "area: .* pairs. Give a max_range"),
        ({"area": {"spacing": 0.05}, "sites": POLES, "max_range": 99}, "within max_range"),
        ({"links": [{"from": "bs", "to": "pole"}]}, "area: with links"),
        ({"base_station": None}, "no position"),
    ],
)
def test_a_bad_area_is_refused_before_any_user_is_made(keys, message, monkeypatch):
    monkeypatch.delattr(area, "users_at")
    with pytest.raises(ho.InputError, match=message):
        yard(**keys)


def test_the_limit_counts_only_the_pairs_within_range(monkeypatch):
    monkeypatch.setattr(survey, "MAX_PAIRS", 100)
    sites = [{"name": f"pole {n}", "position": [15, 30 + n, 1.5]} for n in range(100)]
    assert len(yard(sites=sites, max_range=20, area={"spacing": 10}).pairs) > 0
    with pytest.raises(ho.InputError, match="more than 100 site-user pairs within max_range"):
        yard(sites=sites, max_range=60)


def test_reasons_count_the_sites_that_were_never_looked_at():
    places = {"far": 900, "barred": 800, "dark": 40, "turned": 30, "hidden": -20}
    sites = [{"name": name, "position": [5, y, 8]} for name, y in places.items()]
    sites[3]["facing"] = [1, 0.1, 0]
    blocked = [["barred", "point 3"], ["dark", "bs"]]
    network = yard(base_station=[15, -40, 3000], sites=sites, max_range=50, blocked=blocked)
    assert network.unreachable() == [
        "No site can reach 'point 3': 1 site is cut off from the base station, 1 site is blocked, "
        "1 site is beyond max_range, 1 site is facing away, 1 site is behind a building."
    ]


def test_the_area_cannot_go_if_it_has_the_only_users():
    with pytest.raises(ho.InputError, match="users: without the area"):
        yard().replace(area=None)
