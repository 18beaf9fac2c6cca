"""Shared time, and what a plan says of an area. The oracle judges the capacity map."""

import json

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.plans import airtime, coverage
from hirs_opt.plans.check import DIRECT, Layout, audit
from tests import oracle
from tests.network.test_area import box, collection
from tests.plans.brute_force import scenario

OLD = {"name": "old", "position": [-5, 5], "existing": True, "n_active": 4, "n_passive": 30}
NEW = {"name": "new", "position": [45, 38], "facing": [0, -1]}
KEYS = {
    "base_station": [20, -60],
    "sites": [OLD, NEW],
    "area": {"spacing": 10, "within": box(0, 0, 60, 40)},
    "max_range": 30,
    "budget": 300,
    "objective": "coverage",
    "target_capacity": 6,
}


def planned(**keys):
    return ho.plan(ho.Network(**KEYS | keys), baselines=False, gap=0.01)


@pytest.fixture(scope="module")
def plan():
    return planned(bandwidth="100 MHz")


@pytest.mark.parametrize(
    ("capacity", "weight", "rate", "shares"),
    [
        ([2, 4, np.nan, 0], [1, 6, 9, 0], 0.5, [0.25, 0.75, 0, 0]),
        ([2, np.nan], [0, 1], None, [0, 0]),
        ([2, 0], [1, 1], 0.0, [0, 1]),
    ],
)
def test_shared_time(capacity, weight, rate, shares):
    given = np.array(capacity, float), np.array(weight, float)
    assert airtime.throughput(*given) == rate
    assert airtime.airtime(*given).tolist() == shares


def test_airtime_gives_each_served_user_the_throughput(plan, tmp_path):
    served = plan.users.dropna(subset="capacity")
    assert (served.airtime * served.capacity).tolist() == pytest.approx(
        [plan.throughput] * len(served)
    )
    assert plan.users.airtime.sum() == pytest.approx(1)
    assert f"Throughput: {100 * plan.throughput:.5g} Mbit/s per user" in str(plan)

    plan.save(tmp_path / "plan.json")
    stored = json.loads((tmp_path / "plan.json").read_text())
    assert stored.pop("throughput") == plan.throughput
    for row in stored["users"]:
        del row["airtime"]
    (tmp_path / "old.json").write_text(json.dumps(stored))
    old = ho.Plan.load(tmp_path / "old.json")
    assert old.users.equals(plan.users) and str(old) == str(plan)
    assert old.capacity_map().equals(plan.capacity_map())


def best_by_oracle(plan, site, x, y, **keys):
    seen = np.hypot(x - site["position"][0], y - site["position"][1]) <= 30
    if not seen or (site is NEW and y > 38):
        return 0.0
    row = plan.sites.set_index("name").loc[site["name"]]
    place = {"name": site["name"], "position": site["position"]}
    s = scenario({"base_station": KEYS["base_station"]} | keys, place, {"position": [x, y]})
    most = (s.amplification_power / oracle.incident(s) / max(row.n_active, 1)) ** 0.5
    alpha = np.linspace(1, min(most, s.alpha_max), 2001)
    return np.max(oracle.capacity(s, row.n_active, row.n_passive, alpha))


def test_the_map_has_the_oracles_capacities(plan, monkeypatch):
    monkeypatch.setattr(coverage, "_PAIRS_AT_ONCE", 50)
    ground = plan.capacity_map(spacing=8)
    assert list(ground) == ["x", "y", "before", "after", "site"] and len(ground) == 7 * 5
    assert set(ground.site.dropna()) == {"old", "new"}
    for x, y, before, after, site in ground.fillna("").itertuples(index=False):
        old, new = (best_by_oracle(plan, site, x, y) for site in (OLD, NEW))
        assert (before, after) == pytest.approx((old, max(old, new)), abs=1e-6)
        assert site == ("new" if new > old else "old" if old else "")


def test_the_map_keeps_within_a_pool():
    plan = planned(total_amplification_power="0.05 mW")
    watts = plan.sites.set_index("name").power_drawn["new"]
    ground = plan.capacity_map(spacing=20).query("site == 'new'")
    keys = {"amplification_power": f"{watts:.17g} W"}
    expected = [best_by_oracle(plan, NEW, *xy, **keys) for xy in ground[["x", "y"]].values]
    assert len(ground) and ground.after.tolist() == pytest.approx(expected, abs=1e-6)


def test_the_summary_gives_shares_and_no_warning_on_points(plan):
    ground = plan.capacity_map(spacing=10)
    before, after = 100 * (ground[["before", "after"]] >= 6).mean()
    assert 0 < before < after < 100 and after == pytest.approx(100 * plan.objective_value / 24)
    assert f"at 6 bit/s/Hz: {before:.1f} % before, {after:.1f} % after" in str(plan)
    assert plan.network.unreachable() and "reach 'point" not in " ".join(plan.warnings)
    with pytest.raises(ho.InfeasibleError, match=r"No site can reach \d of the area's 24 points"):
        planned(objective="max-min")


def test_direct_links_serve_the_map_where_no_building_hides_them():
    buildings = collection(box(0, -20, 20, -10))
    keys = {"direct_exponent": 3, "serve_direct": True, "buildings": buildings}
    plan = planned(sites=[NEW], **keys)
    ground, s = plan.capacity_map(spacing=20), plan.network.scenario
    snr = s.tx_power * 1e-3 * np.hypot(ground.x - 20, ground.y + 60) ** -3 / s.receiver_noise
    assert ground.before.tolist() == pytest.approx(np.where(ground.x > 20, np.log2(1 + snr), 0))
    assert "bs" in set(ground.site)

    network = plan.network.replace(area={"spacing": 20, "within": KEYS["area"]["within"]})
    site = np.where(ground.before > 0, DIRECT, -1)
    figures = audit(network, Layout(np.array([False]), *np.zeros((2, 1)), site, np.zeros(6)))
    assert np.nan_to_num(figures.capacity) == pytest.approx(ground.before)


@pytest.mark.parametrize(("alpha", "fault"), [(0.9, "α is 0.9"), (26, "α is 26"), (np.nan, "nan")])
def test_the_check_finds_one_bad_slot_among_many(plan, alpha, fault):
    layout = plan._layout()
    user = np.flatnonzero(layout.site == 1)[3]
    layout.alpha[user] = alpha
    found = audit(plan.network, layout).violations[0]
    assert fault in found and f"'point {user + 1}'" in found


def test_a_sweep_of_an_area_has_the_throughput(plan):
    table = ho.sweep(plan.network, {"budget": [300]}, gap=0.01)
    assert table.throughput.tolist() == [plan.throughput]
