"""Each site chooses its base station: against a brute force over every such choice."""

import itertools
import math
import os
import pickle

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.network.surfaces import Surfaces
from tests import oracle
from tests.chains.test_feeds import scattered_feed
from tests.plans import brute_force

FEATURES = [f for f in (*brute_force.FEATURES, "loss") if f not in ("rician", "direct")]
SEEDS = range(int(os.environ.get("HIRS_OPT_SEEDS", "0"))) or [1, 4, 12]
OBJECTIVES = ("max-min", "min-cost", "coverage", "sum", "throughput")


def link(start, end, gain=None, rician=None):
    return {"from": start, "to": end, "gain": gain, "rician": rician}


def random_case(seed):
    """A network's keys, and for each choice of stations the keys with one that it amounts to."""
    rng = np.random.default_rng([seed, 2])
    features = {FEATURES[seed % len(FEATURES)], FEATURES[rng.integers(len(FEATURES))]}
    keys = brute_force.featured_keys(2 * seed, features)
    keys["budget"] = min(keys["budget"], 14)
    sites, users = keys["sites"], keys["users"]
    for user in users:
        user.pop("direct_gain", None)
    stations = [
        {"name": name, "tx_power": f"{rng.uniform(15, 25):.1f} dBm"}
        | {"bs_antennas": int(rng.choice([1, 1, 3]))}
        for name in "ABC"[: 2 + (seed % 3 == 1)]
    ]
    links, fed = [], {}
    has_direct = seed % 2 or "serve_direct" in features
    for station in stations:
        name, own = station["name"], {k: v for k, v in station.items() if k != "name"}
        direct = {
            user["name"]: {
                "direct_gain": 10 ** rng.uniform(-10, -7),
                "rician_direct": rng.choice(4),
            }
            for user in users
            if has_direct
        }
        links += [link(name, j, *each.values()) for j, each in direct.items()]
        for user in users if has_direct else ():
            steered = brute_force._steered(
                ho.Scenario(**own, **direct[user["name"]], receiver_noise=keys["receiver_noise"])
            )
            user["alone"] = max(user.get("alone", 0), steered)
        for site in sites:
            hop = {
                "bs_gain": 10 ** rng.uniform(-5.5, -4),
                "rician_bs": rng.choice([0, 2, math.inf]),
            }
            links.append(link(name, site["name"], *hop.values()))
            fed[site["name"], name] = site | own | hop | {"direct_links": direct}
    links += [link(site["name"], user["name"]) for site in sites for user in users]
    choices = itertools.product(*([fed[s["name"], k["name"]] for k in stations] for s in sites))
    listed = [{k: v for k, v in user.items() if k != "alone"} for user in users]
    whole = keys | {"base_station": None, "base_stations": stations, "links": links}
    return whole | {"users": listed}, [keys | {"sites": list(choice)} for choice in choices]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_objective_and_method_equals_a_brute_force(seed):
    keys, choices = random_case(seed)
    found = [outcome for choice in choices for outcome in brute_force.outcomes(choice)]
    for turn, (asked, expected) in enumerate(brute_force.cases(found, OBJECTIVES)):
        if expected is None:
            with pytest.raises(
                (ho.InfeasibleError, ho.InputError), match=r"within|max_users|alpha_min"
            ):
                ho.plan(ho.Network(**keys | asked), baselines=False)
            continue
        network, sign = ho.Network(**keys | asked), -1 if turn == 1 else 1
        plans = [ho.plan(network, baselines=False)]
        if plans[0].method == "milp":
            plans.append(ho.build(network).solve())
        if turn == seed % 5:
            plans.append(ho.build(network, method="minlp").solve())
        for plan in plans:
            assert plan.status == "optimal"
            assert plan.objective_value == pytest.approx(expected, rel=1e-6, abs=1e-6)
            assert sign * (plan.bound - expected) >= -1e-6


def outdoes(strong, weak, counts, pooled):
    """Whether each design on the `weak` feed is matched, and if `pooled` on no more watts."""

    def ways(s, a, p, alpha):
        watts = a * alpha**2 * oracle.incident(s)
        fits = watts <= min(s.amplification_power, a * (s.max_element_power or 1)) * (1 + 1e-9)
        return oracle.capacity(s, a, p, alpha)[fits], watts[fits]

    for a, p in counts:
        alpha = np.geomspace(weak.alpha_min, weak.alpha_max, 9)
        turned = np.maximum(
            alpha * (oracle.incident(weak) / oracle.incident(strong)) ** 0.5, weak.alpha_min
        )
        rivals = [ways(strong, a, p, turned)]
        if (0, a + p) in counts and strong.passive_cost <= strong.active_cost:
            rivals.append(ways(strong, 0, a + p, alpha))
        capacity, watts = np.hstack(rivals)
        for ours, drawn in zip(*ways(weak, a, p, alpha), strict=True):
            if not (
                (capacity >= ours - 1e-9) & (watts <= (drawn * (1 + 1e-9) if pooled else 1))
            ).any():
                return False
    return True


def test_a_dropped_feed_is_matched_in_every_design():
    dropped = kept = 0
    for seed in range(150):
        rng = np.random.default_rng([seed, 3])
        options = [
            {"alpha_min": 2.0},
            {"reflection_loss": "6 dB"},
            {"max_element_power": "-22 dBm"},
            {"active_cost": 0.8},
            {"phase_bits": 1},
        ]
        keys = {"budget": 5, "active_cost": 1.5, "amplifier_noise": "-50 dBm"}
        keys["amplification_power"] = f"{rng.uniform(-25, -5):.1f} dBm"
        keys |= {k: v for option in options if rng.random() < 0.25 for k, v in option.items()}
        fixed = [{}, {}, {"n_passive": 0}, {"n_active": 2}][rng.integers(4)]
        feeds = {
            name: {
                "tx_power": f"{rng.uniform(10, 30):.1f} dBm",
                "bs_antennas": int(rng.choice([1, 1, 4])),
                "bs_gain": 10 ** rng.uniform(-5, -4),
                "rician_bs": rng.choice([0, 3, 3, math.inf]),
                "direct_gain": 10 ** rng.uniform(-9, -7) * (seed % 2),
                "rician_direct": rng.choice([0, 5]),
            }
            for name in "AB"
        }
        links = [link("s", "u", 1e-4)]
        for name, f in feeds.items():
            links.append(link(name, "s", f["bs_gain"], f["rician_bs"]))
            links += [link(name, "u", f["direct_gain"], f["rician_direct"])] * (seed % 2)
        stations = [
            {"name": n, "tx_power": f["tx_power"], "bs_antennas": f["bs_antennas"]}
            for n, f in feeds.items()
        ]
        ends = {"base_stations": stations, "users": [{"name": "u"}], "links": links}
        pooled = seed % 3 == 0
        ends["total_amplification_power"] = "-25.5 dBm" if pooled else None
        stay = {*ho.Network(**ends, sites=[{"name": "s", **fixed}], **keys).graph["s"]} - {"u"}
        kept += len(stay) == 2
        if len(stay) == 1:
            scenarios = {
                name: ho.Scenario(
                    **keys | f | {"direct_gain": f["direct_gain"] or None}, user_gain=1e-4
                )
                for name, f in feeds.items()
            }
            strong = scenarios.pop(*stay)
            a, p, _ = brute_force.designs({"opening_cost": 0, **fixed}, strong)
            assert outdoes(strong, *scenarios.values(), list(zip(a, p, strict=True)), pooled), seed
            dropped += 1
    assert dropped > 20 and kept > 20


def saturated(site=(), **keys):
    """The stronger station overdrives the amplifiers."""
    return ho.Network(
        base_stations=[{"name": "A", "tx_power": "40 dBm"}, {"name": "B", "tx_power": "30 dBm"}],
        sites=[{"name": "s", **dict(site)}],
        users=[{"name": "u"}],
        links=[link("A", "s", "-50 dB"), link("B", "s", "-50 dB"), link("s", "u", "-70 dB")],
        **keys,
    )


def two_masts(**keys):
    """The station with the weaker feed has the stronger direct link."""
    return ho.Network(
        base_stations=[{"name": "A", "position": [0, 0]}, {"name": "B", "position": [125, 0]}],
        sites=[{"name": "s", "position": [60, 0]}],
        users=[{"name": "u", "position": [100, 5]}],
        **{"direct_exponent": 2.2, "budget": 300} | keys,
    )


@pytest.mark.parametrize("method", [None, "minlp"])
@pytest.mark.parametrize(
    ("network", "capacity"),
    [
        (saturated({"n_passive": 0}), 13.012752),
        (saturated({"n_passive": 0, "n_active": 64}), 10.713424),
        (saturated({"n_passive": 0, "n_active": 64, "existing": True}), 10.713424),
        (two_masts(), 11.704159),
        (scattered_feed(), 17.551169),
    ],
)
def test_the_weaker_feed_wins(network, capacity, method):
    plan = ho.plan(network, method=method, baselines=False)
    assert (plan.status, plan.sites["base_station"].tolist()) == ("optimal", ["B"])
    assert plan.objective_value == pytest.approx(capacity, abs=2e-6)
    assert {"A", "B"} < {*network.graph["s"]}
    again = ho.plan(ho.Network.from_graph(network.graph, budget=network.budget), baselines=False)
    assert again.objective_value == pytest.approx(capacity, abs=2e-6)


def test_a_target_that_only_the_weaker_feed_reaches():
    assert ho.plan(scattered_feed(objective="min-cost", target_capacity=14)).cost == 695


def test_a_plan_keeps_its_feed(tmp_path):
    plan = ho.plan(two_masts(rician="los", rician_direct="los"))
    assert plan.baselines["single_site"].gain == plan.baselines["equal_split"].gain == 0
    plan.save(tmp_path / "plan.json")
    forced = ho.plan(plan.network.replace(blocked=[["A", "s"]]), baselines=False)
    for copy in (ho.Plan.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(plan))):
        assert copy.to_graph().has_edge("B", "s")
        simulated = copy.simulate(draws=100)["ergodic_capacity"][0]
        assert simulated == pytest.approx(plan.objective_value, abs=1e-6)
        assert copy.capacity_map(10).equals(forced.capacity_map(10))
    other = ho.plan(plan.network.replace(blocked=[["B", "s"]]), baselines=False)
    assert other.sites["base_station"][0] == "A" and other.objective_value < plan.objective_value


@pytest.mark.parametrize("method", [None, "minlp"])
def test_a_tie_goes_to_the_strongest_feed(method):
    network = saturated({"n_passive": 0}, objective="min-cost", target_capacity=0.01)
    for plan in (ho.plan(network, method=method), ho.build(network, method=method).solve()):
        assert plan.sites["base_station"].tolist() == ["A"]


def test_a_dominated_feed_costs_nothing_until_an_edit_needs_it():
    network = saturated()
    assert Surfaces(network).pairs is network.pairs and "B" not in network.graph["s"]
    m = ho.build(network, method="minlp")
    assert list(m.serve) == [("s", "u")] and list(m.open) == ["s"]
    m.add_constraint("no_passive", m.n_passive["s"] <= 0)
    plan = m.solve()
    assert plan.sites["base_station"].tolist() == ["B"]
    assert plan.objective_value == pytest.approx(13.012752, abs=2e-6)
    assert plan.simulate(draws=300)["ergodic_capacity"][0] == pytest.approx(13.01, abs=0.05)


def crowded_masts(seed, **keys):
    """The stronger stations have fewer antennas and so less line of sight: few feeds drop."""
    keys = brute_force.large_keys(7, 12, seed) | keys | {"base_station": None, "rician": 0.5}
    keys["base_stations"] = [
        {"name": "A", "position": [-90, -60], "tx_power": "24 dBm"},
        {"name": "B", "position": [90, -60], "tx_power": "17 dBm", "bs_antennas": 4},
        {"name": "C", "position": [0, 90], "tx_power": "10 dBm", "bs_antennas": 16},
    ]
    return ho.Network(**keys)


@pytest.mark.parametrize("seed", SEEDS[:1] if len(SEEDS) == 3 else SEEDS)
def test_the_search_agrees_with_the_whole_set_cover_and_repeats(seed):
    limits = [{"max_sites": 2}, {"max_sites": 3, "max_users": 5}, {}][seed % 3]
    for objective, target in (("min-cost", 9), ("coverage", 13)):
        network = crowded_masts(seed, objective=objective, target_capacity=target, **limits)
        assert len(network.pairs.choices.home) > len(network.sites)
        plan, again = (ho.plan(network, baselines=False) for _ in range(2))
        whole = ho.build(network).solve(solver="highs")
        assert plan.status == whole.status == "optimal"
        assert plan.objective_value == whole.objective_value
        assert plan.sites.equals(again.sites) and plan.users.equals(again.users)


@pytest.mark.parametrize("objective", ["max-min", "sum", "coverage"])
def test_the_minlp_takes_feeds_that_are_70_db_apart(objective):
    """The existing site is idle, and only the weak feed lets it power its amplifiers."""
    old = {"name": "old", "existing": True, "n_active": 300, "n_passive": 0}
    links = [link(b, s, gain) for b, gain in (("A", 1e-6), ("B", 1e-13)) for s in ("old", "s", "t")]
    network = ho.Network(
        base_stations=[{"name": "A"}, {"name": "B"}],
        sites=[old, {"name": "s"}, {"name": "t"}],
        users=[{"name": "u"}],
        links=[*links, link("old", "u", 1e-6), link("s", "u", 1e-6), link("t", "u", 1e-8)],
        tx_power="35 dBm",
        amplification_power="-12 dBm",
        budget=500,
        objective=objective,
        target_capacity=13,
    )
    searched, solved = ho.plan(network, baselines=False), ho.build(network, method="minlp").solve()
    assert solved.objective_value == pytest.approx(searched.objective_value, abs=1e-6)
    for plan in (searched, solved):
        assert plan.sites[["name", "base_station"]].values.tolist() == [["old", "B"], ["s", "A"]]


def test_a_row_on_a_site_holds_on_all_its_feeds():
    keys, choices = random_case(3)
    found = [
        outcome
        for choice in choices
        for outcome in brute_force.outcomes(
            choice, affordable=lambda c: 2 * c.get(0, 0) + c.get(1, 0) <= 11
        )
    ]
    m = ho.build(ho.Network(**keys, objective="sum"), method="columns")
    m.add_constraint("dear", 2 * m.site_cost["s0"] + m.site_cost["s1"] <= 11)
    assert m.solve().objective_value == pytest.approx(brute_force.best(found, "sum"), rel=1e-6)
