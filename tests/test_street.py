"""Angles, reflection loss, direct links beside a beam, and the surface's size, for one link."""

import math
import pickle

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.core.link import path_gains
from tests import oracle

LOSSY = ho.Scenario(amplification_power="-5 dBm", reflection_loss="2 dB")
SPAN = ho.Scenario(
    span=80, surface_offset=20, element_pattern=1.3, reflection_loss="3 dB", budget=400
)


@pytest.mark.parametrize(("angle", "decibels"), [(0, -108.55), (45, -111.56), (75, -120.29)])
def test_an_aperture_follows_the_far_field_law(angle, decibels):
    s = ho.Scenario(
        frequency="3.5 GHz",
        element_pattern="aperture",
        element_spacing=299_792_458 / 3.5e9 / 2,
        bs_distance=100,
        user_distance=100,
        bs_incidence=angle,
        user_incidence=angle,
        rician="los",
    )
    received = ho.evaluate(s, 0, 256).snr * s.receiver_noise
    assert 10 * math.log10(received / s.tx_power) == pytest.approx(decibels, abs=0.005)


def test_a_measured_gain_includes_the_pattern():
    s = ho.Scenario(bs_gain="-66 dB", element_gain=2, bs_incidence=60, user_incidence=60)
    plain, patterned = path_gains(s), path_gains(s.replace(element_pattern=2))
    assert patterned == pytest.approx((plain[0], plain[1] / 4), rel=1e-12, abs=0)
    assert any("bs_incidence has no effect" in text for text in ho.solve(s).warnings)


@pytest.mark.parametrize("method", ["enumeration", "minlp", "milp"])
def test_a_loss_moves_the_optimum(method):
    r = ho.solve(LOSSY, method=method)
    assert (r.status, r.n_active, r.n_passive) == ("optimal", 570, 150)
    assert r.capacity == pytest.approx(15.134298, abs=1e-6)
    assert r.power_drawn == pytest.approx(r.n_active * r.alpha**2 * oracle.incident(LOSSY))


def test_a_direct_link_scatters_beside_a_beam():
    s = ho.Scenario(bs_antennas=64, direct_gain="-80 dB", budget=100)
    assert ho.solve(s).capacity == pytest.approx(13.797361, abs=1e-6)
    steady = ho.solve(s.replace(rician_direct="los"))
    assert steady.capacity == ho.solve(s).capacity
    assert steady.warnings[0].startswith("rician_direct has no effect")


@pytest.mark.parametrize("seed", range(12))
def test_enumeration_equals_the_brute_force(seed):
    s = oracle.random_street(seed, 300)
    best = ho.solve(s).capacity
    assert best == pytest.approx(oracle.best(s), abs=1e-9)
    assert ho.solve(s, "p4").capacity == pytest.approx(oracle.best(s, "p4"), abs=1e-9)
    cheapest = ho.solve(s, target_capacity=0.9 * best).cost
    assert cheapest == pytest.approx(oracle.least_cost(s, 0.9 * best))


@pytest.mark.parametrize("method", ["minlp", "milp"])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_models_equal_the_brute_force(seed, method):
    s = oracle.random_street(seed, 300)
    assert ho.solve(s, method=method).capacity == pytest.approx(oracle.best(s), abs=1e-6)


def test_given_counts_have_the_loss_on_every_route():
    s = LOSSY.replace(user_distance=2, reflection_loss="6 dB", amplifier_noise="-60 dBm")
    best = oracle.best_capacities(s, 8, 200)
    for request in (("p3", "socp"), ("p3", "water-filling"), ("phases",)):
        r = ho.solve(s, *request, n_active=8, n_passive=200)
        assert (r.status, r.capacity) == ("optimal", pytest.approx(best, abs=1e-6))
    assert ho.evaluate(s, 8, 200).capacity == pytest.approx(best, abs=1e-9)


def test_the_relaxation_has_the_loss():
    s = LOSSY.replace(rician="los", budget=6000)
    r, a = ho.solve(s, "p5"), np.linspace(1, 1200, 12_000)
    capacities = oracle.best_capacities(s, a, 6000 - 5 * a, "p4")
    assert (r.status, r.objective_value) == ("optimal", pytest.approx(capacities.max(), abs=1e-6))
    assert r.relaxed_n_active == pytest.approx(a[capacities.argmax()], abs=0.1)
    richer = ho.solve(s.replace(budget=6001), "p5").objective_value
    price = ho.build(s, "p5").explain()["budget"].price
    assert price == pytest.approx(richer - r.objective_value, rel=0.01)


@pytest.mark.parametrize("method", ["sampler", "elements"])
def test_the_simulators_give_the_mean_signal(method):
    s = LOSSY.replace(rician=1, element_pattern=1, bs_incidence=70, reflection_loss="6 dB")
    s = s.replace(bs_antennas=4, direct_gain="-100 dB", rician_direct="los")
    found = ho.simulate(s, 2, 30, 2, method=method, draws=20_000)
    signal = (2 ** oracle.capacity(s, 2, 30, 2) - 1) * found.noise_power
    assert found.signal_power == pytest.approx(signal, abs=2 * found.signal_power_half_width)
    assert found.signal_power_half_width < 0.02 * signal


def test_the_ergodic_routes_agree_on_a_loss():
    s = ho.Scenario(budget=12, reflection_loss="6 dB", user_distance=2, amplifier_noise="-60 dBm")
    searched, modelled = (ho.solve(s, "p1", method, draws=8) for method in ("enumeration", "minlp"))
    assert searched.objective_value == pytest.approx(modelled.objective_value, abs=1e-5)
    assert searched.n_active > 0 == ho.solve(s.replace(reflection_loss=None), "p1").n_active


@pytest.mark.parametrize("max_angle", [None, 70])
def test_placement_equals_a_scan(max_angle):
    s = SPAN.replace(max_angle=max_angle)
    scan = [SPAN.replace(position=x) for x in np.linspace(0, 80, 161)]
    least = math.cos(math.radians(max_angle or 90))
    best = max(oracle.best(t) for t in scan if least * max(t.bs_distance, t.user_distance) <= 20)
    searched, modelled = ho.solve(s), ho.solve(s, method="minlp")
    assert best - 1e-6 <= searched.capacity <= best + 0.02
    assert searched.capacity == pytest.approx(oracle.best(s.replace(position=searched.position)))
    assert modelled.capacity == pytest.approx(searched.capacity, abs=2e-6)
    again = ho.evaluate(s, searched.n_active, searched.n_passive, searched.alpha)
    assert again.capacity == pytest.approx(searched.capacity, abs=2e-6)


def test_a_sweep_equals_its_single_solves():
    s = ho.Scenario(frequency="3.5 GHz", user_distance=2, max_angle=70)
    over = {"element_pattern": "aperture,none,lin:0:2:2", "reflection_loss": "none,3 dB"}
    table = ho.sweep(s, over | {"user_incidence": [60, 80]})
    assert list(table.element_pattern[::4]) == ["aperture", "none", "0.0", "2.0"]
    assert set(table.status[1::2]) == {"invalid"}
    for row in table[::2].itertuples():
        loss = None if math.isnan(row.reflection_loss) else row.reflection_loss
        keys = {"element_pattern": row.element_pattern, "reflection_loss": loss}
        r = ho.solve(s.replace(**keys, user_incidence=60))
        assert (row.capacity, row.warnings) == (pytest.approx(r.capacity), " | ".join(r.warnings))
    placed = ho.sweep(SPAN, {"max_angle": [None, 70], "position": [10, 40]})
    assert list(placed.status) == ["optimal", "optimal", "invalid", "optimal"]


def test_the_side_is_reported_and_a_short_hop_is_warned_of():
    s = ho.Scenario(element_spacing=0.1, user_distance=3)
    assert [ho.evaluate(s, 1, p).side for p in (99, 100)] == pytest.approx([1.0, 1.1])
    assert not ho.evaluate(s, 1, 99).warnings
    assert "user is shorter than 3 times the surface's side" in ho.evaluate(s, 1, 100).warnings[0]
    assert "3 times" in ho.solve(s).warnings[-1]
    assert not ho.solve(s.replace(user_distance=20)).warnings


def test_the_keys_survive_files_and_pickles(tmp_path):
    s = LOSSY.replace(frequency="28 GHz", element_pattern="aperture", max_angle=80, bs_incidence=30)
    s.save(tmp_path / "s.toml")
    ho.solve(s).save(tmp_path / "r.json")
    copies = ho.Scenario.load(tmp_path / "s.toml"), ho.Result.load(tmp_path / "r.json").scenario
    for copy in (*copies, pickle.loads(pickle.dumps(s)), ho.Scenario(**s.to_dict())):
        assert ho.solve(copy).capacity == ho.solve(s).capacity


def test_the_claims_hold_under_a_pattern_and_do_not_apply_under_a_loss():
    s, claims = ho.Scenario(rician="los", element_pattern=1, bs_incidence=60), ["theorem1"]
    assert ho.verify(s, claims=claims)[0].verdict == "holds"
    (finding,) = ho.verify(s.replace(reflection_loss="2 dB"), claims=claims)
    assert finding.verdict == "not applicable"
    assert "reflection_loss" in finding.reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bs_incidence": 90}, "bs_incidence: 90° is not in front"),
        ({"user_incidence": -1}, "user_incidence: -1°"),
        ({"reflection_loss": "-2 dB"}, "reflection_loss: -2 dB is out of range"),
        ({"reflection_loss": 0.5}, "reflection_loss: 0.5 is out of range"),
        ({"element_pattern": "cosine"}, "element_pattern: 'cosine' is not a pattern"),
        ({"element_pattern": -1}, "element_pattern: -1 is out of range"),
        ({"element_pattern": "aperture"}, "needs frequency"),
        ({"element_pattern": "aperture", "frequency": 3e9, "element_gain": 1}, "element_gain"),
        ({"element_pattern": 1, "span": 80}, "element_pattern with span needs a surface_offset"),
        ({"max_angle": 80, "span": 80}, "max_angle with span needs a surface_offset"),
        ({"max_angle": 91}, "max_angle: 91 deg is out of range"),
        ({"max_angle": 60, "bs_incidence": 61}, "bs_incidence is beyond max_angle"),
        ({"span": 80, "user_incidence": 10}, "span contradicts user_incidence"),
        ({"span": 80, "surface_offset": 9, "max_angle": 60}, "max_angle leaves no position"),
        ({"span": 1, "surface_offset": 1, "max_angle": 60}, "max_angle leaves no position"),
        ({"span": 80, "surface_offset": 30, "max_angle": 60, "position": 0}, "beyond max_angle"),
    ],
)
def test_bad_input_is_refused_by_name(keys, message):
    with pytest.raises(ho.InputError, match=message):
        ho.Scenario(**keys)
