"""The method "columns": against a brute force when small, and by its properties at size."""

import itertools
import os

import numpy as np
import pytest

import hirs_opt as ho
from benchmarks.district import district
from hirs_opt.plans import live, objectives
from hirs_opt.plans.search import loop
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.max_min_search import MaxMinSearch
from hirs_opt.solvers.outcome import Clock
from tests import oracle
from tests.plans import brute_force
from tests.plans.test_planner import ONE_LINK

PAIRS = list(itertools.combinations(brute_force.FEATURES, 2))
QUICK = [2, 5, 15, 28, 41, 46, 51, 75]
"""Between them these seeds have every feature. HIRS_OPT_SEEDS=780 runs each pair ten times."""
SEEDS = range(int(os.environ.get("HIRS_OPT_SEEDS", "0"))) or QUICK
OBJECTIVES = {"max-min": None, "min-cost": 9, "coverage": 13, "sum": None, "throughput": None}


def plan(keys, **options):
    return ho.plan(ho.Network(**keys), **{"method": "columns", "baselines": False} | options)


def test_the_quick_seeds_have_every_feature():
    assert {name for seed in QUICK for name in PAIRS[seed]} == set(brute_force.FEATURES)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_objective_with_a_pair_of_features_equals_a_brute_force(seed):
    keys = brute_force.featured_keys(seed, PAIRS[seed % len(PAIRS)])
    for turn, (asked, expected) in enumerate(
        brute_force.cases(list(brute_force.outcomes(keys)), OBJECTIVES)
    ):
        for method in ("columns", "minlp")[: 1 + (turn == seed % 5)]:
            if expected is None:
                with pytest.raises((ho.InfeasibleError, ho.InputError), match=r"within|max_users"):
                    plan(keys | asked, method=method)
                continue
            found, sign = plan(keys | asked, method=method), -1 if turn == 1 else 1
            assert (found.status, found.method) == ("optimal", method)
            assert found.objective_value == pytest.approx(expected, rel=1e-6, abs=1e-6)
            assert sign * (found.bound - expected) >= (-1e-9 if method == "columns" else -1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_more_of_anything_never_makes_the_optimum_worse(objective):
    keys = brute_force.large_keys(12, 30, seed=2)
    keys |= {"objective": objective, "target_capacity": OBJECTIVES[objective]}
    base = keys | {"sites": keys["sites"][1:], "total_amplification_power": "2 dBm"}
    users = [user | {"direct_gain": "-85 dB"} for user in keys["users"]]
    gap, sign = 0.03, -1 if objective == "min-cost" else 1
    before = plan(base, gap=gap)
    assert before.gap <= gap * (1 if objective == "max-min" else before.objective_value)
    for more in ({"budget": 9000}, {"sites": keys["sites"]}, {"users": users}):
        assert sign * plan(base | more, gap=gap).bound >= sign * before.objective_value
    unpooled = plan(base | {"total_amplification_power": "9 dBm"}, gap=gap)
    assert sign * unpooled.bound >= sign * before.objective_value


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_no_time_at_all_gives_a_plan_and_a_true_bound(objective):
    keys = brute_force.large_keys(12, 40) | {"direct_gain": "-95 dB", "tile_size": 8}
    keys |= {"objective": objective, "target_capacity": OBJECTIVES[objective]}
    hasty, good = plan(keys, time_limit=0), plan(keys, gap=0.02)
    assert hasty.objective_value == pytest.approx(good.objective_value, rel=0.5)
    values = [hasty.objective_value, good.objective_value]
    assert hasty.bound <= min(values) if objective == "min-cost" else hasty.bound >= max(values)


@pytest.mark.parametrize(
    ("size", "limit"),
    [((20, 60), {"max_users": 4}), ((50, 200), {"total_amplification_power": "-20 dBm"})],
)
def test_the_first_plan_is_sensible_under_a_tight_limit(size, limit):
    """Without the limit, either network gives every user about 14 bit/s/Hz."""
    assert plan(district(*size, seed=1) | limit, method=None, time_limit=0).min_capacity > 7


def test_a_search_that_has_stalled_stops_and_says_how_far_it_got(monkeypatch):
    monkeypatch.setattr("hirs_opt.plans.search.loop.stall_limit", lambda *_, **__: 0.0)
    keys = brute_force.large_keys(12, 40) | {"objective": "sum"}
    found = plan(keys)
    assert (found.status, found.gap > 0) == ("feasible", True)
    assert "not proven" in found.warnings[-1]
    assert plan(keys, gap=5e-4).gap <= 5e-4 * found.bound < found.gap


def test_ctrl_c_raises_and_carries_the_best_plan(monkeypatch):
    real = Incumbent.learn_bound_on

    def interrupted(incumbent, master, bound):
        real(incumbent, master, bound)
        if incumbent.score > 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Incumbent, "learn_bound_on", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        plan(brute_force.large_keys(12, 40) | {"objective": "sum"})
    assert 0 < caught.value.plan.objective_value < caught.value.plan.bound


def test_an_existing_site_is_free_and_a_direct_link_serves_alone():
    """The expected capacities are those of the oracle, for one link each."""
    roof = ONE_LINK["sites"][0] | {"existing": True, "n_active": 40, "n_passive": 500}
    near = {"name": "near", "position": [0, 900], "direct_gain": "-70 dB"}
    keys = {"sites": [roof], "users": [*ONE_LINK["users"], near], "serve_direct": True}
    found = ho.plan(ho.Network(**ONE_LINK | keys, budget=0, max_range=50, bandwidth="1 MHz"))
    expected = [
        oracle.best_capacities(ho.Scenario(), [40], [500])[0],
        oracle.capacity(ho.Scenario(direct_gain="-70 dB"), 0, 0, 1),
    ]
    assert (found.status, found.cost, found.users.site.tolist()) == ("optimal", 0, ["roof", "bs"])
    assert found.users.capacity.tolist() == pytest.approx(expected)
    assert found.users.data_rate.tolist() == pytest.approx(1e6 * np.array(expected))
    assert set(found.to_graph().edges) == {("bs", "roof"), ("roof", "yard"), ("bs", "near")}


def test_simulate_agrees_with_one_link_and_leaves_the_unserved_out(tmp_path):
    users = [*ONE_LINK["users"], {"name": "far", "position": [900, 0]}]
    found = plan(ONE_LINK | {"users": users, "max_range": 50, "objective": "sum", "rician": 0})
    found.save(tmp_path / "plan.json")
    table = ho.Plan.load(tmp_path / "plan.json").simulate(seed=3)
    site, user = found.sites.iloc[0], table.iloc[0]
    alone = ho.simulate(ho.Scenario(rician=0), site.n_active, site.n_passive, user.alpha)
    assert abs(user.ergodic_capacity - alone.capacity) < 2 * (user.half_width + alone.half_width)
    assert user.capacity - user.ergodic_capacity > 0.5  # Lemma 1 is optimistic under Rayleigh.
    assert table.ergodic_capacity.isna().tolist() == [False, True]
    assert table.equals(found.simulate(seed=3))


def test_a_plan_prints_its_sites_as_text_and_html():
    found = plan(ONE_LINK | {"sites": [{"name": "<b>roof", "position": [60, 0]}]})
    assert str(found).splitlines()[-1].split()[:4] == ["<b>roof", "600", "0", "3000"]
    assert "&lt;b&gt;roof" in found._repr_html_()


def test_the_live_line_gives_the_gap_in_the_objectives_terms():
    assert live.describe("sum", 200, 201) == "plan 200, bound 201, gap 0.5 %"
    assert live.describe("max-min", 13, 13.25) == "plan 13, bound 13.25, gap 0.25 bit/s/Hz"
    assert live.describe("min-cost", None, np.inf) == "no plan yet"


@pytest.mark.parametrize("gap", [-1, "wide", np.nan])
def test_a_bad_gap_is_refused_by_name(gap):
    with pytest.raises(ho.InputError, match="gap"):
        plan(ONE_LINK, gap=gap)


def test_an_existing_site_that_the_pool_cannot_feed_stays_idle():
    roof = ONE_LINK["sites"][0] | {"existing": True, "n_active": 40, "n_passive": 500}
    found = plan(
        ONE_LINK | {"sites": [roof], "total_amplification_power": "0 W", "objective": "sum"}
    )
    assert (found.status, found.unserved, found.sites.n_users.tolist()) == (
        "optimal",
        ["yard"],
        [0],
    )


def test_a_pool_is_shared_well_at_a_low_snr():
    """Capacity is convex in the counts there. Here the first plan is the brute force's best."""
    sites = [{"name": "near", "position": [40, -27]}, {"name": "far", "position": [40, -2]}]
    users = [{"name": "a", "position": [5, -25]}, {"name": "b", "position": [19, 20]}]
    keys = {"base_station": [15, -35], "reference_gain": 5e-5, "tx_power": "25 dBm", "budget": 40}
    keys |= {"total_amplification_power": "0.01 mW", "max_users": 1, "blocked": []}
    keys["sites"] = [site | {"opening_cost": 0} for site in sites]
    keys["users"] = [user | {"weight": 1} for user in users]
    best = loop.new_incumbent(objectives.named("max-min"), ho.Network(**keys), Clock())
    MaxMinSearch(best).greedy()
    optimum = brute_force.best(list(brute_force.outcomes(keys)), "max-min")
    assert best.score == pytest.approx(optimum) and optimum < 0.2


def test_the_minlp_is_right_where_amplifiers_are_too_loud_to_turn_up():
    """At its best α, which is 1, the site leaves the user short. Its highest α is 10,000."""
    site = {"name": "s", "existing": True, "n_active": 2, "n_passive": 2}
    radio = {"alpha_max": 1e4, "amplification_power": "1500 W", "amplifier_noise": "4e-7 W"}
    radio |= {"tx_power": "2 W", "receiver_noise": "4e-13 W", "rician": 1}
    best = oracle.capacity(ho.Scenario(**radio, bs_gain=6e-8, user_gain=1.7e-4), 2, 2, 1)
    links = [{"from": "bs", "to": "s", "gain": 6e-8}, {"from": "s", "to": "u", "gain": 1.7e-4}]
    keys = radio | {"sites": [site], "users": [{"name": "u"}], "links": links}
    for factor, covered in ((0.99, 1), (1.1, 0)):
        asked = {"objective": "coverage", "target_capacity": factor * best}
        found = plan(keys | asked, method="minlp")
        assert (found.status, found.objective_value) == ("optimal", covered)
