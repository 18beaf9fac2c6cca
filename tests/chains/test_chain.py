"""Chains against P2, a brute force, published figures, and every route solved one by one."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.chains import check, designer, sieve
from hirs_opt.chains.route import Atlas
from hirs_opt.chains.screening import Screen
from hirs_opt.network import reach
from hirs_opt.solvers import outcome
from tests.chains import brute_force
from tests.chains.brute_force import line, through_all


def counts(chain):
    return [(site["n_active"], site["n_passive"]) for site in chain.to_dict()["sites"]]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"budget": 30000},
        {"budget": 100000, "rician": math.inf},
        {"rician": 0},
        {"bs_antennas": 4, "phase_bits": 1, "max_elements": 500, "alpha_min": 3},
        {"direct_gain": 1e-6, "rician_direct": 2, "amplification_power": 1e-4},
    ],
)
def test_one_surface_is_p2(keys):
    best = ho.solve(ho.Scenario(**brute_force.with_units(keys)))
    chain = through_all(line([60, 20], **keys))
    assert (chain.status, counts(chain)) == ("optimal", [(best.n_active, best.n_passive)])
    assert chain.capacity == pytest.approx(best.capacity, abs=1e-9)
    target = best.capacity - 0.3
    cheapest = through_all(line([60, 20], **keys), target_capacity=target)
    assert cheapest.cost == cheapest.bound == ho.solve(best.scenario, target_capacity=target).cost


@pytest.mark.parametrize(
    ("seed", "length"), [*((seed, 2) for seed in (30, 31, 32, 33, 34, 44)), (0, 3)]
)
def test_small_budgets_equal_the_brute_force(seed, length):
    distances, own, keys = brute_force.random_case(seed, length)
    designs = list(brute_force.every_design(distances, own, **keys))
    network = line(distances, own, **keys)
    if not designs:
        with pytest.raises(ho.InfeasibleError):
            through_all(network)
        return
    best, chain = max(capacity for _, capacity in designs), through_all(network)
    assert chain.status == "optimal"
    assert best - 1e-6 <= chain.capacity <= chain.bound and best <= chain.bound

    rows, sites = chain.to_dict()["sites"], brute_force.merged(distances, own, **keys)
    snr, sound = brute_force.follow(distances, sites, counts(chain), lambda k, _: rows[k]["alpha"])
    assert sound and snr == pytest.approx(chain.snr, rel=1e-12)

    cheapest = through_all(network, target_capacity=0.8 * best)
    assert cheapest.status == "optimal" and cheapest.capacity >= 0.8 * best - 1e-9
    assert cheapest.cost == pytest.approx(
        min(w for w, capacity in designs if capacity >= 0.8 * best)
    )


def test_two_surfaces_under_line_of_sight():
    """The figure is from a branch and bound in CVXPY, written apart from this package."""
    chain = through_all(line([40, 30, 20], rician=math.inf))
    assert (chain.status, counts(chain)) == ("optimal", [(310, 0), (29, 1305)])
    assert chain.capacity == pytest.approx(18.305627, abs=1e-6)


def seven_surfaces(active):
    own = [{"n_active": 150 * (k == active), "n_passive": 700 * (k != active)} for k in range(7)]
    keys = {"rician": math.inf, "reference_gain": "-43 dB", "bs_antennas": 10, "alpha_max": 1e9}
    keys |= {"tx_power": 1.0, "amplification_power": 15e-3, "budget": 5000}
    return line([4, *[10] * 6, 4], own, receiver_noise=1e-9, amplifier_noise=1e-9, **keys)


@pytest.mark.parametrize(
    ("active", "decibels"),
    list(enumerate([1.8923, 7.9898, 14.0858, 20.1707, 26.1408, 30.7745, 29.4588])),
)
def test_the_place_of_one_active_surface_among_seven(active, decibels):
    """Recomputed from the parameters of Fu, Mei and Zhang, doi:10.1109/LCOMM.2023.3287573."""
    chain = through_all(seven_surfaces(active))
    assert chain.status == "optimal"
    assert 10 * math.log10(chain.snr) == pytest.approx(decibels, abs=6e-5)


def five_sites(seed, **keys):
    rng = np.random.default_rng(seed)
    own = [
        {"opening_cost": 3},
        {"existing": True, "n_active": 2, "n_passive": 5},
        {"tile_size": 2, "rician": 1},
        {"amplification_power": "0 W"},
        {"active_cost": 2, "phase_bits": 2},
    ]
    places = np.c_[np.arange(5) * 2 + 1, rng.uniform(-1.5, 1.5, 5)]
    sites = [{"name": "abcde"[i], "position": places[i], **own[i]} for i in rng.permutation(5)]
    keys = {"budget": 18, "reference_gain": 0.03, "max_range": 4.7, "rician": "los"} | keys
    users, blocked = [{"name": "u", "position": [11, 0]}], [["bs", name] for name in "cde"]
    return ho.Network(base_station=[0, 0], sites=sites, users=users, blocked=blocked, **keys)


def one_by_one(network, longest):
    names = [site.name for site in network.sites]
    for length in range(1, longest + 1):
        for route in itertools.permutations(names, length):
            try:
                yield ho.chain(network, "u", through=route, baselines=False)
            except ho.HirsError as error:
                assert isinstance(error, ho.InfeasibleError) or "no hop" in str(error)


def test_the_best_route_is_the_best_of_all_routes():
    network = five_sites(0)
    chains, best = list(one_by_one(network, 3)), ho.chain(network, "u", baselines=False)
    assert len(chains) > 5 and best.status == "optimal"
    assert best.through == max(chains, key=lambda chain: chain.capacity).through
    assert best.capacity == pytest.approx(max(chain.capacity for chain in chains), abs=1e-6)

    target = best.capacity - 2
    cheapest = ho.chain(network, "u", target_capacity=target, baselines=False)
    options = {"target_capacity": target, "baselines": False}
    able = [chain.through for chain in chains if chain.capacity >= target]
    costs = [ho.chain(network, "u", through=route, **options).cost for route in able]
    assert (cheapest.status, cheapest.cost) == ("optimal", min(costs))

    # Neither filter may lose a route at the very level that its best design reaches.
    atlas = Atlas(network, "u")
    for chain in chains:
        sites = atlas.through(chain.through)
        listed = Screen(atlas, 3, None).listing(-math.log(chain.snr))
        assert any(sites.tolist() in routes.tolist() for routes in listed)
        assert sieve.may_reach(atlas.routes(sites[None]), chain.snr, chain.cost).all()
        assert not sieve.may_reach(atlas.routes(sites[None]), 1e3 * chain.snr, chain.cost).any()


def test_a_passive_route_survives_where_amplifiers_are_not_worth_their_price():
    network = line([2, 4, 6], budget=10, reference_gain=0.2, alpha_max=2, rician=math.inf)
    chain = through_all(network)
    listed = Screen(Atlas(network, "u"), 2, None).listing(-math.log(chain.snr))
    assert counts(chain) == [(0, 5), (0, 5)] and any([0, 1] in r.tolist() for r in listed)


def test_baselines_are_the_restricted_problems():
    network = line([40, 30, 20], budget=500, rician=math.inf)
    chain = through_all(network, baselines=True)
    alone = [ho.Scenario(bs_distance=d, user_distance=90 - d) for d in (40, 70)]
    halves = line([40, 30, 20], [{"budget": 250}] * 2, budget=500, rician=math.inf)
    expected = {
        "single_site": max(ho.solve(s.replace(budget=500, rician="los")).capacity for s in alone),
        "all_passive": math.log2(1 + 10**9.5 * 1e-9 * 250**4 / (40 * 30 * 20) ** 2),
        "equal_split": through_all(halves).capacity,
    }
    for name, value in expected.items():
        assert chain.baselines[name].objective_value == pytest.approx(value, abs=1e-6)
        assert chain.baselines[name].gain == pytest.approx(chain.capacity - value, abs=1e-6)
    cheap = through_all(network, target_capacity=12, baselines=True)
    assert cheap.baselines["all_passive"].status == "infeasible"
    single = cheap.baselines["single_site"]
    assert single.gain == single.objective_value - cheap.cost


def test_conservation_holds_and_is_announced():
    chain = through_all(line([40, 9.7, 20], amplification_power=0.0, rician=math.inf))
    (_, first), (_, second) = counts(chain)
    most = 94090  # 9.7²/β
    assert first * second == max(n * min(int(most / n), 3000 - n) for n in range(1, 3000))
    assert any("'conservation' binds on the hop from 's0' to 's1'" in w for w in chain.warnings)
    assert not through_all(line([40, 30, 20], budget=300)).warnings


@pytest.mark.parametrize(("facing", "is_grazing"), [([-0.26, 1], True), ([-0.27, 1], False)])
def test_a_hop_along_a_surface_is_announced(facing, is_grazing):
    network = line([40, 30, -20], [{"n_active": 0}, {"facing": facing, "n_active": 0}], budget=2)
    warnings = through_all(network).warnings
    assert ["between 's1' and 's0' is 75° from" in w for w in warnings] == [True] * is_grazing


def test_a_limit_on_time_or_gap_returns_a_chain_and_a_true_bound():
    network = line([40, 30, 30, 30, 20], rician=math.inf)
    best = 17.047725  # Of the design (178, 0), (47, 0), (118, 0), (76, 905).
    for chain in (through_all(network, time_limit=0), through_all(network, gap=3)):
        assert chain.capacity <= best + 1e-6 <= chain.bound == chain.capacity + chain.gap
        assert "did not prove" in chain.warnings[-1]
    assert (chain.status, chain.gap <= 3) == ("feasible", True)
    hurried = ho.chain(network, "u", time_limit=0)
    assert hurried.status == "time_limit" and hurried.bound > hurried.capacity


def test_countless_long_routes_keep_a_time_limit_and_a_true_bound():
    """Close sites seem to multiply power without end, until a route runs out of them."""
    places = np.random.default_rng(0).uniform(10, 40, (11, 2))
    sites = [{"name": f"s{i}", "position": place} for i, place in enumerate(places)]
    users = [{"name": "u", "position": [300, 300]}]
    network = ho.Network(base_station=[0, 0], sites=sites, users=users, rician="los")
    long = ho.chain(network, "u", max_reflections=11, time_limit=0, baselines=False)
    short = ho.chain(network, "u", time_limit=0, baselines=False)
    assert long.status == "time_limit" and short.capacity <= long.capacity < long.bound


def under_a_clock(monkeypatch, ticks, **options):
    """A chain and its baselines, where each reading of the clock takes the next of `ticks`."""
    now = itertools.accumulate(ticks)
    monkeypatch.setattr(outcome, "time", SimpleNamespace(perf_counter=now.__next__))
    chain = ho.chain(five_sites(0), "u", max_reflections=4, **options)
    return chain.to_dict() | {"seconds": None}


@pytest.mark.parametrize("rounds", [5, designer._WARM_ROUNDS])
def test_the_clock_changes_nothing_unless_the_status_says_so(monkeypatch, rounds):
    monkeypatch.setattr(designer, "_WARM_ROUNDS", rounds)
    readings = itertools.count()
    options = {"gap": 0.5, "time_limit": 100, "baselines": False}
    fast = under_a_clock(monkeypatch, (0 * n for n in readings), **options)
    assert fast["status"] == "feasible"
    needed = next(readings)
    slow = itertools.repeat(99 / needed)
    jumpy = itertools.chain([0, 99], itertools.repeat(0))
    assert under_a_clock(monkeypatch, slow, **options) == fast
    assert under_a_clock(monkeypatch, jumpy, **options) == fast

    # The last readings are those of the final local search, when the bound is already proven.
    for cut in (needed // 2, needed - 3):
        ticks = itertools.chain([0] * cut, itertools.repeat(100))
        assert under_a_clock(monkeypatch, ticks, **options)["status"] == "time_limit"


def test_a_baseline_is_the_same_at_any_speed_or_says_that_time_ran_out(monkeypatch):
    def baselines(tick):
        options = {"target_capacity": 18, "time_limit": 1e6}
        return under_a_clock(monkeypatch, itertools.repeat(tick), **options)["baselines"]

    fast = baselines(0)
    assert {baseline["status"] for baseline in fast.values()} == {"optimal", "infeasible"}
    assert baselines(0.01) == fast
    hurried = baselines(10)
    assert hurried != fast
    assert all(b == fast[name] or b["status"] == "time_limit" for name, b in hurried.items())


def test_an_existing_site_costs_nothing():
    own = [{"existing": True, "n_active": 50, "n_passive": 200, "opening_cost": 99}, {}]
    chain = through_all(line([40, 30, 20], own, budget=100))
    assert counts(chain)[0] == (50, 200) and chain.sites.cost.tolist() == [0, 100]
    free = ho.chain(line([40, 30, 20], own, budget=0), "u", target_capacity=1)
    assert (free.status, free.through, free.cost) == ("optimal", ["s0"], 0)


def test_the_networks_target_counts_under_min_cost_only():
    network = line([40, 30, 20], budget=300, target_capacity=8)
    assert "target_capacity has no effect" in through_all(network).warnings[0]
    cheap = through_all(network.replace(objective="min-cost"))
    assert (cheap.objective, cheap.warnings) == ("cost", ()) and cheap.cost < 300


def test_each_base_station_feeds_its_own_sites():
    stations = [{"name": "far", "position": [-500, 0]}, {"name": "near", "position": [0, 0]}]
    stations[1]["tx_power"] = "20 dBm"
    one = line([40, 30, 20], budget=300, tx_power=0.1, bandwidth="10 MHz")
    keys = {key: one.to_dict()[key] for key in ("sites", "users", "budget", "bandwidth")}
    chain = through_all(ho.Network(base_stations=stations, **keys))
    assert (chain.base_station, chain.capacity) == ("near", through_all(one).capacity)
    assert chain.data_rate == pytest.approx(1e7 * chain.capacity)


def test_a_link_between_sites_gives_that_hop():
    links = [("bs", "a", 1e-3 / 1600), ("b", "a", 1e-3 / 900), ("b", "u", 1e-3 / 400)]
    network = ho.Network(
        sites=[{"name": "a"}, {"name": "b"}],
        users=[{"name": "u"}],
        links=[{"from": a, "to": b, "gain": gain} for a, b, gain in links],
        budget=300,
    )
    expected = through_all(line([40, 30, 20], budget=300)).capacity
    assert ho.chain(network, "u", baselines=False).capacity == pytest.approx(expected, abs=1e-6)


CORRIDOR = {"max_range": 31, "blocked": [["bs", "s1"], ["bs", "s2"]]}


@pytest.mark.parametrize(
    ("keys", "options", "error", "words"),
    [
        ({}, {"user": "uu"}, ho.InputError, "Unknown user 'uu'"),
        ({}, {"through": ["s0", "s9"]}, ho.InputError, "Unknown site 's9'"),
        ({}, {"through": ["s0", "s1", "s0"]}, ho.InputError, "'s0' is used twice"),
        ({}, {"through": "s0"}, ho.InputError, "not a list of sites"),
        ({}, {"through": []}, ho.InputError, "not a list of sites"),
        ({}, {"through": ["s0", "s1"], "max_reflections": 1}, ho.InputError, "names 2 sites"),
        ({}, {"max_reflections": 0}, ho.InputError, "max_reflections"),
        ({}, {"gap": -1}, ho.InputError, "gap"),
        ({}, {"target_capacity": math.nan}, ho.InputError, "target_capacity"),
        (CORRIDOR, {"through": ["s1", "s2"]}, ho.InputError, "base station to 's1'.*blocked"),
        (CORRIDOR, {"through": ["s0", "s2"]}, ho.InputError, "'s0' to 's2'.*max_range"),
        (CORRIDOR, {"through": ["s0", "s1"]}, ho.InputError, "'s1' to 'u'"),
        (CORRIDOR, {"max_reflections": 2}, ho.InfeasibleError, "'u' within max_reflections = 2"),
        (CORRIDOR | {"max_sites": 2}, {}, ho.InfeasibleError, "within max_sites = 2"),
        ({"max_sites": 1}, {"through": ["s0", "s1"]}, ho.InfeasibleError, "max_sites is 1"),
        ({"max_range": 5}, {}, ho.InfeasibleError, "no site sees it"),
        ({"budget": 1.5}, {"through": ["s0", "s1"]}, ho.InfeasibleError, "budget is too small"),
        (CORRIDOR | {"budget": 2}, {}, ho.InfeasibleError, "fits the budget of 2"),
        ({"budget": 20}, {"target_capacity": 30}, ho.InfeasibleError, "the most is"),
        (
            {"budget": 20, "active_cost": 0.5, "amplification_power": 1e-12},
            {"through": ["s0"], "target_capacity": 30},
            ho.InfeasibleError,
            "the most is",
        ),
        (
            {"own": [{"n_active": 0, "n_passive": 0}] * 3},
            {"through": ["s0"]},
            ho.InfeasibleError,
            "'s0' has n_active and n_passive of 0",
        ),
    ],
)
def test_bad_input_is_named(keys, options, error, words):
    with pytest.raises(error, match=words):
        ho.chain(line([40, 30, 30, 20], **keys), **{"user": "u"} | options)


def test_fixed_counts_that_make_energy_are_refused():
    with pytest.raises(ho.InfeasibleError, match="'conservation' rules out") as caught:
        through_all(line([40, 5, 20], [{"n_passive": 500}] * 2))
    assert caught.value.conflict == ("conservation",)


def test_the_check_refuses_a_bad_design_and_a_false_bound():
    atlas = Atlas(line([40, 30, 20], [{"tile_size": 2}, {}], budget=300), "u")
    route, alpha = atlas.routes(np.array([[0, 1]])).take(0), np.array([20.0, 20.0])

    def broken(design, alpha=alpha):
        return set(check.violations(atlas, route, np.array(design, dtype=float), alpha))

    assert broken([20, 20, 50, 50]) == set()
    assert broken([20, 20, 50, 51]) == {"budget"}
    assert broken([21, 20, 0, 0]) == {"tiles"}
    assert broken([20, 0, 50, 0]) == {"not_empty"}
    assert broken([20, 20, 50, 50], np.array([26, 0.9])) == {"alpha_max", "alpha_min"}
    assert broken([300, 200, 0, 0]) == {"budget", "power"}
    known = {"timed_out": False, "seconds": 0}
    with pytest.raises(ho.SolverError, match="breaks 'budget'"):
        check.certify(atlas, route, np.array([20.0, 20, 50, 51]), alpha, bound=99, **known)
    with pytest.raises(ho.SolverError, match="beaten"):
        check.certify(atlas, route, np.array([20.0, 20, 50, 50]), alpha, bound=1, **known)
    design = (atlas, route, np.array([20.0, 20, 50, 50]), alpha)
    value = check.certify(*design, bound=None, **known).capacity
    assert check.certify(*design, bound=value, **known).status == "optimal"
    assert check.certify(*design, bound=value, timed_out=True, seconds=0).status == "time_limit"


def test_hints_say_whether_a_chain_could_reach_a_user():
    network = line([40, 30, 30, 20], **CORRIDOR)
    assert reach.shortest_routes(network, [0]) == {0: ["s0", "s1", "s2"]}
    assert "A chain of 3 surfaces could" in reach.chain_hints(network, [0])[0]
    assert "No chain" in reach.chain_hints(network.replace(max_range=25), [0])[0]
