"""Site keys, saving, and the hops of a chain. Expected values follow from the geometry."""

import pickle

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.network.sight import OBSTACLES

ROOF = {"name": "roof", "position": [60, 0]}
GATE = {"name": "gate", "position": [60, 90]}
USERS = [{"name": name, "position": [60, y]} for name, y in {"a": 10, "b": 20, "c": 80}.items()]
KEYS = {"base_station": [0, 0], "sites": [ROOF, GATE], "users": USERS}


def with_roof(**keys):
    return KEYS | {"sites": [ROOF | keys, GATE]}


def test_a_sites_own_keys_come_before_the_networks():
    own = {"n_active": 8, "n_passive": "0", "existing": "Yes", "opening_cost": 5, "max_users": 1}
    network = ho.Network(**with_roof(**own, tile_size=4), max_users=2, tile_size=16)
    pairs = network.pairs
    assert [site.scenario.tile_size for site in network.sites] == [4, 16]
    assert (pairs.max_users.tolist(), pairs.existing.tolist()) == ([1, 2], [True, False])
    assert pairs.opening_cost.tolist() == [0, 0]
    ranges = {"active": ([8, 0], [8, 1e9]), "passive": ([0, 0], [0, 1e9])}
    np.testing.assert_equal(pairs.spec.count_ranges, ranges)


STANDS = {"existing": True, "n_passive": 0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (STANDS, "needs both n_active and n_passive"),
        ({"n_passive": 100, "tile_size": 64}, "no whole number of tiles of 64"),
        ({"n_active": 6, "n_passive": 5, "max_elements": 10}, "has 11 elements"),
        ({"n_active": 9, "active_static_power": "1 W", "max_static_power": "8 W"}, "draw 9 W"),
        ({"n_active": 2, "opening_cost": 1, "supply_cost": 3, "budget": 13}, "costs 14"),
        (STANDS | {"n_active": 9, "amplification_power": "0 W"}, "feeds 0 at alpha_min"),
        (STANDS | {"n_active": 9, "max_element_power": "1 pW"}, "max_element_power is 1 pW"),
    ],
)
def test_contradictory_keys_are_refused_with_the_sites_name(keys, message):
    with pytest.raises(ho.InputError, match=f"entry 1: site 'roof' .*{message}"):
        ho.Network(**with_roof(**keys))


def test_max_users_must_leave_room_for_the_users_that_need_a_site():
    crowded = with_roof(max_users=1) | {"max_range": 30}
    with pytest.raises(ho.InputError, match="2 users see only site 'roof', with room for 1"):
        ho.Network(**crowded)
    with pytest.raises(ho.InputError, match="3 users see only the sites 'roof', 'gate', with"):
        ho.Network(**KEYS, max_users=1)
    assert ho.Network(**crowded, objective="sum").pairs.max_users[0] == 1
    users = [USERS[0] | {"direct_gain": "-90 dB"}, *USERS[1:]]
    alone = ho.Network(**crowded | {"users": users}, serve_direct=True).pairs
    assert alone.direct_snr == pytest.approx([10 ** ((15 - 90 + 80) / 10), 0, 0])


def test_a_network_survives_saving_and_pickling(tmp_path):
    odd = {"name": 'a "b"\\ \x7f\n😀', "position": [3, 4], "rician_direct": "los"}
    keys = with_roof(n_active=4, n_passive=0, existing=True, tile_size="none", rician="los")
    network = ho.Network(
        **keys | {"users": [*USERS, odd]}, tile_size=8, blocked=[["roof", "gate"]], max_users=3
    )
    network.save(tmp_path / "n.toml")
    for copy in (ho.Network.load(tmp_path / "n.toml"), pickle.loads(pickle.dumps(network))):
        assert copy.to_dict() == network.replace().to_dict() == network.to_dict()
        assert [site.scenario.tile_size for site in copy.sites] == [None, 8]
    with pytest.raises(ho.InputError, match="exists"):
        network.save(tmp_path / "n.toml")


def test_sites_see_each_other_by_the_rules_for_a_user():
    places = {"a": [10, 0], "b": [10, 20], "away": [20, 0], "far": [10, 99], "hid": [0, 20]}
    own = {"a": {"user_exponent": 3, "rician_user": 4}, "away": {"facing": [1, 0]}}
    network = ho.Network(
        base_station=[0, 0],
        sites=[{"name": k, "position": v} | own.get(k, {}) for k, v in places.items()],
        users=[{"name": "u", "position": [30, 0]}],
        blocked=[["hid", "a"]],
        max_range=50,
    )
    sight = network.pairs.sight
    gain, rician, obstacle = sight.view(sight.sites, sight.sites)
    reasons = ["at the same position", "", "facing away", "beyond max_range", "blocked"]
    assert [OBSTACLES[code] for code in obstacle[0]] == reasons
    assert (obstacle == obstacle.T).all()
    assert (gain[0, 1], gain[1, 0]) == pytest.approx((1e-3 / 20**3, 1e-3 / 20**2))
    assert (rician[0, 1], rician[1, 0], gain[0, 2]) == (4, 10, 0)
    assert network.pairs.feed.gain[2] == 0 and sight.to_user(0).gain[2] == pytest.approx(1e-5)
    assert not network.graph.has_edge("a", "b")


def test_a_link_may_join_two_sites():
    hops = [("bs", "a", 1e-6), ("b", "a", 1e-5), ("b", "u", 1e-4)]
    links = [{"from": a, "to": b, "gain": gain} for a, b, gain in hops]
    keys = {"sites": [{"name": "a"}, {"name": "b"}], "users": [{"name": "u"}]}
    network = ho.Network(**keys, links=links)
    sight = network.pairs.sight
    assert sight.view(sight.sites, sight.sites).gain.tolist() == [[0, 1e-5], [1e-5, 0]]
    assert sight.to_user(0).gain.tolist() == [0, 1e-4]
    assert not network.graph.has_edge("a", "b")
    with pytest.raises(ho.InputError, match="'b' has no known gain to site 'a'"):
        ho.Network(**keys, links=[links[0], {"from": "a", "to": "b"}])
