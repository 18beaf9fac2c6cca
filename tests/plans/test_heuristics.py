"""The heuristics for large networks: belief propagation, and the merging of plans."""

import itertools

import numpy as np
import pytest

import hirs_opt as ho
from benchmarks.district import district
from hirs_opt.plans import objectives
from hirs_opt.plans.search import loop, merging, propagation, tuning
from hirs_opt.plans.search.cover_search import CoverSearch
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import COST, MasterProblem
from hirs_opt.solvers.outcome import Clock
from tests.plans import brute_force
from tests.plans.test_search import PAIRS, SEEDS, plan


def cover_search(keys, objective, target):
    network = ho.Network(**keys, objective=objective, target_capacity=target)
    best = loop.new_incumbent(objectives.named(objective), network, Clock())
    form = MasterProblem.cover if objective == "min-cost" else MasterProblem.coverage
    return CoverSearch(best, form(best.s, best.constraints, target), 0.0)


def test_a_sites_messages_equal_a_sum_over_its_sets_of_users():
    rng, places = np.random.default_rng(0), np.array([1.0, 3, 6])
    gain, cost = rng.normal(2, 2, (3, 6)), np.cumsum(rng.uniform(0, 3, (3, 6)), axis=1)
    odds, reach = propagation._answers_of_sites(gain, cost, places)
    for site, user in np.ndindex(gain.shape):
        weight = {(): 1.0}
        for size in range(1, int(places[site]) + 1):
            for held in itertools.combinations(range(6), size):
                weight[held] = np.exp(gain[site, held].sum() - cost[site, max(held)])
        total = sum(weight.values())
        served = sum(each for held, each in weight.items() if user in held)
        reached = sum(each for held, each in weight.items() if held and max(held) >= user)
        expected = np.log(served / (total - served)) - gain[site, user]
        assert (odds[site, user], reach[site, user]) == pytest.approx((expected, reached / total))


@pytest.mark.parametrize("max_users", [None, 1])
def test_a_merge_takes_the_better_half_of_each_plan(max_users):
    """Two streets, each with a near site and a far one. Each plan has one of the far sites."""
    streets = {"east": 500, "west": -500}
    keys = {"base_station": [0, 0], "max_range": 100, "max_users": max_users, "budget": 1e6}
    keys["users"] = [
        {"name": f"{name} {y}", "position": [x, y]} for name, x in streets.items() for y in (0, 1)
    ]
    keys["sites"] = [
        {"name": f"{name} {y}", "position": [x, y]}
        for name, x in streets.items()
        for y in (10, 11, 60, 61)
    ]
    cover = cover_search(keys, "min-cost", 8)
    pairs, pool = cover.incumbent.s.pairs, cover.pool

    def slots(sites):
        return np.flatnonzero(pairs.site == np.array(sites)[pairs.user])

    plans, near = [slots([0, 1, 6, 7]), slots([2, 3, 4, 5])], slots([0, 1, 4, 5])
    merged = merging.merge(cover.master, pool, plans, cover.incumbent.effort())
    assert set(np.flatnonzero(merged >= 0)) <= {0, 1, 4, 5}
    assert pool.reached(merged, 4).all()
    assert pool.amounts(merged)[COST].sum() <= pool.amounts(pool.reaching(near))[COST].sum()


@pytest.mark.parametrize(
    ("objective", "target", "few_places"),
    [("min-cost", 10, 16), ("coverage", 12.5, 16), ("min-cost", 10, 0)],
)
def test_merged_plans_under_max_users_beat_the_first(objective, target, few_places, monkeypatch):
    monkeypatch.setattr(tuning, "FEW_PLACES", few_places)
    monkeypatch.setattr(Incumbent, "tries", lambda *_: range(2))
    cover = cover_search(district(30, 100, seed=1) | {"max_users": 5}, objective, target)
    best = cover.incumbent
    cover.price(best.effort())
    rounded = best.score
    cover.run_heuristic(loop.Turn(0, 1.0))
    assert best.bound - best.score < 0.6 * (best.bound - rounded)


@pytest.mark.parametrize("seed", SEEDS)
def test_they_work_with_each_pair_of_features(seed, monkeypatch):
    for size in ("MEDIUM", "LARGE", "CROWDED"):
        monkeypatch.setattr(tuning, size, 0)
    monkeypatch.setattr(tuning, "MESSAGE_ROUNDS", 5)
    monkeypatch.setattr(tuning, "FEW_PLACES", 16 * (seed % 2))
    keys = brute_force.featured_keys(seed, PAIRS[seed % len(PAIRS)])
    at_level = ("max-min", "min-cost", "coverage")
    for asked, expected in brute_force.cases(list(brute_force.outcomes(keys)), at_level):
        if expected is not None:
            found = plan(keys | asked)
            assert found.status == "optimal"
            assert found.objective_value == pytest.approx(expected, rel=1e-6, abs=1e-6)
