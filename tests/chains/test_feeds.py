"""A chain chooses its base station: against a brute force from each station in turn."""

import math
import os
import pickle

import numpy as np
import pytest

import hirs_opt as ho
from tests.chains import brute_force


def case(seed):
    """A network with two or three stations, and each design's cost, capacity and station."""
    distances, own, keys = brute_force.random_case(seed, length=1 + seed % 2)
    keys = {k: v for k, v in keys.items() if k not in ("bs_antennas", "direct_gain")}
    own = [{k: v for k, v in site.items() if k != "rician"} for site in own]
    rng, names = np.random.default_rng([seed, 7]), [f"s{k}" for k in range(len(own))]
    hops = zip(names, [*names[1:], "u"], distances[1:], strict=True)
    links = [{"from": a, "to": b, "gain": keys["reference_gain"] / d**2} for a, b, d in hops]
    stations, designs = [], []
    for name in "ABC"[: 2 + seed // 2 % 2]:
        station = {"tx_power": 10 ** rng.uniform(-2, -1), "bs_antennas": int(rng.choice([1, 1, 4]))}
        length, rician = distances[0] * rng.uniform(0.8, 1.3), float(rng.choice([0, 1, math.inf]))
        direct = {"direct_gain": 10 ** rng.uniform(-9, -5), "rician_direct": float(rng.choice(4))}
        stations.append({"name": name, **brute_force.with_units(station)})
        gain = keys["reference_gain"] / length**2
        links.append({"from": name, "to": "s0", "gain": gain, "rician": rician})
        links.append(
            {"from": name, "to": "u"} | dict(zip(("gain", "rician"), direct.values(), strict=True))
        )
        first = own[0] | station | direct | {"rician_bs": rician}
        found = brute_force.every_design([length, *distances[1:]], [first, *own[1:]], **keys)
        designs += [(cost, capacity, name) for cost, capacity in found]
    sites = [{"name": n, **brute_force.with_units(o)} for n, o in zip(names, own, strict=True)]
    del keys["reference_gain"]
    tables = {"base_stations": stations, "sites": sites, "users": [{"name": "u"}], "links": links}
    return ho.Network(**tables, **brute_force.with_units(keys)), names, designs


SEEDS = range(int(os.environ.get("HIRS_OPT_SEEDS", "3")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_chain_equals_a_brute_force_over_the_base_stations(seed):
    network, names, designs = case(seed)
    _, most, station = max(designs, key=lambda design: design[1])
    target = 0.9 * most
    least = min(cost for cost, capacity, _ in designs if capacity >= target)
    for solve in (
        lambda **asked: ho.chain(network, "u", baselines=False, **asked),
        lambda **asked: ho.chain(network, "u", through=names, baselines=False, **asked),
        lambda **asked: ho.build(network, "chain", user="u", through=names, **asked).solve(),
    ):
        best, cheapest = solve(), solve(target_capacity=target)
        assert (best.status, cheapest.status, best.base_station) == ("optimal", "optimal", station)
        assert best.capacity == pytest.approx(most, abs=2e-6) and best.bound >= most - 1e-9
        assert cheapest.cost == pytest.approx(least)


def scattered_feed(**keys):
    links = [
        {"from": "A", "to": "s", "gain": "-65 dB", "rician": 0},
        {"from": "B", "to": "s", "gain": "-66 dB", "rician": 10},
        {"from": "s", "to": "u", "gain": "-56 dB"},
    ]
    ends = {"base_stations": [{"name": "A"}, {"name": "B"}], "users": [{"name": "u"}]}
    return ho.Network(**ends, sites=[{"name": "s"}], links=links, **keys)


def test_a_weaker_feed_in_line_of_sight_is_saved_and_simulated(tmp_path):
    chain = ho.chain(scattered_feed(), "u")
    assert (chain.base_station, chain.status, chain.warnings) == ("B", "optimal", ())
    assert chain.capacity == pytest.approx(17.551169, abs=1e-6)
    assert chain.baselines["single_site"].gain == 0
    chain.save(tmp_path / "chain.json")
    for copy in (ho.Chain.load(tmp_path / "chain.json"), pickle.loads(pickle.dumps(chain))):
        assert copy.simulate(draws=300).capacity == pytest.approx(chain.capacity, abs=0.05)
    assert ho.chain(scattered_feed(), "u", target_capacity=14).cost == 695
    forced = ho.chain(scattered_feed(blocked=[["B", "s"]]), "u", baselines=False)
    assert (forced.base_station, round(forced.capacity, 6)) == ("A", 8.794855)


def test_a_tie_goes_to_the_strongest_feed():
    network = scattered_feed()
    model = ho.build(network, "chain", user="u", through=["s"], target_capacity=1e-3)
    for chain in (ho.chain(network, "u", target_capacity=1e-3, baselines=False), model.solve()):
        assert chain.base_station == "A"


def test_an_edit_that_needs_a_general_solver_chooses_too():
    network = scattered_feed(budget=60)
    m = ho.build(network, "chain", user="u", through=["s"])
    m.add_constraint("small", m.n_active["s"] * m.n_active["s"] <= 25)
    chain, capped = m.solve(), ho.build(network, "chain", user="u", through=["s"])
    capped.add_constraint("small", capped.n_active["s"] <= 5)
    assert (chain.base_station, chain.status) == ("B", "optimal")
    assert chain.capacity == pytest.approx(capped.solve().capacity, abs=1e-6)
