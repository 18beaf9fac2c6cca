"""Angles, reflection loss and a direct link beside a beam, in chains."""

import math

import pytest

import hirs_opt as ho
from tests.chains import brute_force
from tests.chains.brute_force import line, through_all


def zigzag(seed):
    """A random case whose two surfaces face each other at an angle, each with its own loss."""
    distances, own, keys = brute_force.random_case(seed)
    own[0] |= {"facing": [-1, 1], "element_pattern": 1, "reflection_loss": 1.5 + seed % 3}
    own[1] |= {"facing": [2, 1], "element_pattern": 2.5, "reflection_loss": 2}
    keys |= {"bs_antennas": 4, "direct_gain": 1e-9, "rician_direct": 3}
    return [distances[0], -distances[1], distances[2]], own, keys


@pytest.mark.parametrize("seed", [30, 33])
def test_the_search_equals_the_brute_force(seed):
    distances, own, keys = zigzag(seed)
    designs = list(brute_force.every_design(distances, own, **keys))
    best, network = max(capacity for _, capacity in designs), line(distances, own, **keys)
    chain = through_all(network)
    assert chain.status == "optimal"
    assert best - 1e-6 <= chain.capacity <= best + 1e-6 and best <= chain.bound
    cheapest = through_all(network, target_capacity=0.8 * best)
    assert cheapest.cost == pytest.approx(min(w for w, found in designs if found >= 0.8 * best))


def test_the_model_and_the_simulator_have_the_loss(tmp_path):
    distances, own, keys = zigzag(32)
    own[0]["n_passive"] = own[1]["n_passive"] = 2
    network = line(distances, own, **keys)
    chain = through_all(network)
    modelled = ho.build(network, "chain", user="u", through=["s0", "s1"]).solve(solver="scip")
    assert modelled.capacity == pytest.approx(chain.capacity, abs=1e-5)
    chain.save(tmp_path / "chain.json")
    found = ho.Chain.load(tmp_path / "chain.json").simulate(draws=20_000)
    error = abs(found.signal_power - chain.signal_power)
    assert error <= 2 * found.signal_power_half_width + 1e-9 * chain.signal_power
    assert found.signal_power_half_width < 0.1 * chain.signal_power


def test_the_best_route_is_the_best_of_every_route():
    """The first site has the shorter hops, and loses more than it gains by them."""
    sites = [
        {"name": "lossy", "position": [60, 0], "reflection_loss": "9 dB"},
        {"name": "far", "position": [70, 0], "reflection_loss": "1 dB"},
    ]
    users = [{"name": "u", "position": [60, 20]}]
    network = ho.Network(base_station=[0, 0], sites=sites, users=users, amplification_power="0 W")
    routes = (["lossy"], ["far"], ["lossy", "far"], ["far", "lossy"])
    each = [ho.chain(network, "u", through=route, baselines=False) for route in routes]
    chain = ho.chain(network, "u", baselines=False)
    assert chain.capacity == pytest.approx(max(other.capacity for other in each), abs=1e-6)
    assert each[1].capacity > each[0].capacity


def test_a_chain_reports_its_sides_and_a_short_hop():
    chain = through_all(line([40, 5, 20], element_spacing=0.2, budget=200, alpha_max=1))
    sizes = chain.sites.n_active + chain.sites.n_passive
    assert list(chain.sites.side) == pytest.approx([0.2 * math.ceil(n**0.5) for n in sizes])
    assert any("is 5 m, shorter than 3 times the surface's side" in w for w in chain.warnings)
