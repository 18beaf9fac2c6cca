"""Angles, reflection loss, poles and real direct links, in networks and their plans."""

import json
import math
import pickle

import numpy as np
import pytest

import hirs_opt as ho
from tests import oracle
from tests.plans import brute_force

ROOF = {"name": "roof", "position": [60, 0], "facing": [-1, 2]}
YARD = {"name": "yard", "position": [60, 20]}
ONE_LINK = {"base_station": [0, 0], "sites": [ROOF], "users": [YARD]}
ANGLES = {
    "bs_incidence": math.degrees(math.atan(2)),
    "user_incidence": math.degrees(math.atan(0.5)),
}
POLE = ROOF | {"name": "pole 3", "facing": "any"}
WALL = [[20, -5], [30, -5], [30, 5], [20, 5], [20, -5]]
AROUND_THE_MAST = {"type": "Polygon", "coordinates": [[[x - 25, y] for x, y in WALL]]}
BLOCK = {
    "type": "FeatureCollection",
    "features": [
        {
            "type": "Feature",
            "properties": {"height": 40},
            "geometry": {"type": "Polygon", "coordinates": [WALL]},
        }
    ],
}
STREET = {
    "base_station": [0, 0, 10],
    "sites": [{"name": "roof", "position": [40, 40, 8], "facing": [-1, -3, 0]}],
    "users": [
        {"name": "open", "position": [0, 50, 1.5]},
        {"name": "shade", "position": [50, 0, 1.5]},
    ],
    "buildings": BLOCK,
    "crs": "local",
    "frequency": "28 GHz",
    "tx_power": "30 dBm",
    "bs_antennas": 64,
    "element_pattern": "aperture",
    "reflection_loss": "2 dB",
    "direct_path_loss": "umi",
}


def solve(keys, method=None, **changes):
    return ho.plan(ho.Network(**keys | changes), method=method, baselines=False)


@pytest.mark.parametrize("method", ["columns", "milp", "minlp"])
def test_one_pair_is_the_link_and_its_figures_are_physical(method):
    keys = {"element_pattern": 1.3, "reflection_loss": "2 dB", "amplification_power": "-12 dBm"}
    s, plan = ho.Scenario(**keys, **ANGLES), solve(ONE_LINK | keys, method)
    (site,), (user,) = plan.sites.itertuples(), plan.users.itertuples()
    assert (plan.status, site.n_active > 0, site.n_passive > 0) == ("optimal", True, True)
    assert plan.min_capacity == pytest.approx(oracle.best(s), abs=1e-6)
    assert user.capacity == pytest.approx(
        oracle.capacity(s, site.n_active, site.n_passive, user.alpha)
    )
    assert site.power_drawn == pytest.approx(site.n_active * user.alpha**2 * oracle.incident(s))
    assert plan.simulate(draws=500).ergodic_capacity[0] == pytest.approx(user.capacity, abs=0.02)


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (0, {"loss", "pattern", "element_power"}),
        (1, {"loss", "max_angle", "existing"}),
        (2, {"loss", "pool", "antennas", "direct"}),
        (6, {*brute_force.PHYSICS, "serve_direct"}),
    ],
)
def test_every_method_equals_the_brute_force(seed, features):
    keys = brute_force.featured_keys(seed, features)
    for asked, expected in brute_force.cases(list(brute_force.outcomes(keys))):
        for method in (None, "minlp"):
            if expected is None:
                with pytest.raises(ho.InfeasibleError):
                    solve(keys | asked, method)
                continue
            plan = solve(keys | asked, method)
            assert (plan.status, plan.objective_value) == (
                "optimal",
                pytest.approx(expected, abs=1e-5),
            )


def test_a_hop_exists_up_to_max_angle_and_not_edge_on():
    def lost(**keys):
        return " ".join(ho.Network(**ONE_LINK | keys).unreachable())

    level = [ROOF | {"facing": [-1, 1]}]
    assert lost(sites=level, max_angle=45) == ""
    assert "cut off" in lost(max_angle=60)
    assert "1 site is beyond max_angle" in lost(sites=[ROOF | {"facing": [-2, 1]}], max_angle=60)
    along = [ROOF | {"facing": [-1, 0]}]
    assert (lost(sites=along), lost(sites=along, element_pattern=0)) == ("", "")
    assert "1 site is edge-on" in lost(sites=along, element_pattern=1)
    links = [{"from": "bs", "to": "roof"}, {"from": "roof", "to": "yard", "gain": 1e-6}]
    measured = ho.Network(**ONE_LINK | {"sites": along}, element_pattern=1, links=links)
    assert measured.pairs.scenario(0).user_gain == 1e-6


def test_a_site_may_have_its_own_pattern():
    sites = [ROOF, ROOF | {"name": "cell", "element_pattern": "aperture"}]
    keys = {"frequency": "28 GHz", "element_gain": 3, "sites": sites}
    plain, cell = map(ho.Network(**ONE_LINK | keys).pairs.scenario, (0, 1))
    assert cell.user_gain / plain.user_gain == pytest.approx(math.pi / 4 * 2 / 5**0.5 / 3)


def test_a_pole_is_eight_sites(tmp_path):
    keys = ONE_LINK | {"sites": [POLE | {"opening_cost": 10}], "element_pattern": 1}
    network, plan = ho.Network(**keys), solve(keys)
    assert [site.name[7:] for site in network.sites] == ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]
    assert list(plan.sites.name) == ["pole 3 NW"]
    turned = solve(keys, sites=[ROOF | {"facing": [-1, 1], "opening_cost": 10}])
    assert plan.min_capacity == pytest.approx(turned.min_capacity)

    (tmp_path / "sites.csv").write_text(
        "name,x,y,facing,facing_x,facing_y\nA,1,9,Any,,\nB,2,9,,1,0"
    )
    assert len(network.replace(sites=tmp_path / "sites.csv").sites) == 9
    network.replace(blocked=[["yard", "pole 3"]]).save(tmp_path / "n.toml")
    assert "3 sites are blocked" in ho.Network.load(tmp_path / "n.toml").unreachable()[0]


def test_direct_links_follow_the_law_with_and_without_line_of_sight():
    network = ho.Network(**STREET, serve_direct=True, rician=3, bs_antenna_gain=2)
    lg_d, lg_f = math.log10(math.hypot(50, 8.5)), math.log10(28)
    losses = np.array([32.4 + 21 * lg_d + 20 * lg_f, 22.4 + 35.3 * lg_d + 21.3 * lg_f])
    snr = 2 * 10 ** (-losses / 10) * [64 * 0.75 + 0.25, 1] / 1e-11
    plan = ho.plan(network.replace(budget=0), baselines=False)
    assert list(plan.users.capacity) == pytest.approx(np.log2(1 + snr))
    assert plan.warnings == ()
    assert plan.simulate().ergodic_capacity[0] == pytest.approx(plan.users.capacity[0], abs=0.02)
    own = [STREET["users"][0] | {"direct_gain": 1e-9}, STREET["users"][1]]
    assert network.replace(users=own).pairs.direct_snr == pytest.approx([100, snr[1]])
    assert network.replace(blocked=[["bs", "open"]]).pairs.direct_snr[0] == 0
    assert "0.5 to 100 GHz" in network.replace(frequency="140 GHz").warnings[0]
    near = [{"name": "near", "position": [0, 5, 1.5]}]
    assert "10 m to 5 km" in network.replace(users=near).warnings[0]
    assert network.replace(area={"spacing": 2, "within": AROUND_THE_MAST}).warnings == ()
    assert "rician_direct has no effect" in network.replace(rician_direct=1).warnings[0]


def test_the_capacity_map_equals_the_plan_at_its_users():
    keys = STREET | {"serve_direct": True, "max_angle": 80, "budget": 30000}
    keys |= {"sites": [{"name": "wall", "position": [60, 40, 8], "facing": [-1, -2, 0]}]}
    wide = {
        "type": "Polygon",
        "coordinates": [[[40, -10], [70, -10], [70, 20], [40, 20], [40, -10]]],
    }
    plan = solve(
        keys, users=None, area={"spacing": 10, "within": wide}, amplification_power="0 dBm"
    )
    assert plan.sites.n_passive.sum() > 0 < plan.sites.n_active.sum()
    for height in (1.5, 1.5 + 1e-9):  # The plan's own points, and then new ones.
        found = plan.capacity_map(10, height).after
        assert list(found) == pytest.approx(list(plan.users.capacity), abs=1e-6)


def test_wide_angles_and_short_hops_are_announced():
    grazing = [ROOF | {"facing": [-0.2, 1]}]
    (warning,) = solve(ONE_LINK, sites=grazing).warnings
    assert "'roof' and 'bs' is 79°" in warning and "element_pattern" in warning
    for keys in ({"element_pattern": 1}, {"bs_gain": 1e-7}, {"sites": [ROOF]}):
        assert solve(ONE_LINK | {"sites": grazing}, **keys).warnings == ()
    (warning,) = solve(ONE_LINK, element_spacing=0.3).warnings
    assert "'yard' is 20 m, shorter than 3 times the surface's side of 7.5 m" in warning


def test_a_plan_keeps_its_keys_and_an_older_file_gains_its_sides(tmp_path):
    plan, path = solve(STREET, max_angle=88), tmp_path / "plan.json"
    (site,) = plan.sites.itertuples()
    cell = 299_792_458 / 28e9 / 4
    assert site.side == pytest.approx(cell * math.ceil(math.sqrt(site.n_active + site.n_passive)))
    assert plan.sites.columns[-1] == "side"
    plan.save(path)
    stored = json.loads(path.read_text())
    del stored["sites"][0]["side"]
    path.write_text(json.dumps(stored))
    for copy in (ho.Plan.load(path), pickle.loads(pickle.dumps(plan))):
        assert copy.sites.equals(plan.sites)
        assert copy.simulate(draws=50).equals(plan.simulate(draws=50))
        assert ho.plan(copy.network, baselines=False).objective_value == plan.objective_value


def test_a_network_is_swept_over_the_keys():
    over = {"element_pattern": ["aperture", 2], "direct_path_loss": ["uma", None]}
    table = ho.sweep(ho.Network(**STREET), over)
    cases = [(pattern, law) for pattern in ("aperture", 2) for law in ("uma", None)]
    expected = [solve(STREET, **dict(zip(over, case, strict=True))).min_capacity for case in cases]
    assert list(table.min_capacity) == expected
    assert len(set(expected)) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sites": [ROOF | {"facing": None}], "element_pattern": 1}, "'roof' has no facing, so el"),
        ({"sites": [ROOF | {"facing": None, "max_angle": 80}]}, "no facing, so max_angle"),
        ({"sites": [ROOF | {"facing": "north"}]}, "facing: 'north' is not a direction"),
        ({"sites": [POLE | {"existing": True}]}, "'pole 3' has facing = .any., so it cannot be ex"),
        ({"sites": [POLE], "links": [{"from": "bs", "to": "pole 3"}]}, "'pole 3' .* links"),
        ({"sites": [POLE | {"position": None}]}, "'pole 3' .* needs a position"),
        ({"sites": [POLE | {"bs_gain": 1e-6}]}, "'pole 3' .* measured bs_gain"),
        ({"sites": [ROOF | {"reflection_loss": "-1 dB"}]}, "reflection_loss: -1 dB"),
        ({"bs_incidence": 30}, "bs_incidence has no place in a network"),
        ({"direct_path_loss": "umi"}, "direct_path_loss needs frequency"),
        ({"direct_path_loss": "umi-los"}, "direct_path_loss: Unknown law"),
        (STREET | {"direct_exponent": 2}, "direct_path_loss contradicts direct_exponent"),
        (STREET | {"direct_gain": 1e-9}, "direct_path_loss and direct_gain"),
    ],
)
def test_bad_input_is_refused_by_name(keys, message):
    with pytest.raises(ho.InputError, match=message):
        ho.Network(**ONE_LINK | keys)
