"""The signal, the noise and other receivers, against the brute force in watts."""

import copy
import dataclasses
import math
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from hirs_opt.solvers import branching
from tests import oracle
from tests.models import edits

S = ho.Scenario(amplification_power="-5 dBm")
SMALL = ho.Scenario(budget=100, amplification_power="-15 dBm")


def bits(snr):
    return pyo.log(1 + snr) / math.log(2)


def secrecy(s=S, **eve):
    m = ho.build(s)
    m.set_objective(m.capacity - m.add_receiver("eve", **eve).capacity, "maximize")
    return m


def test_hardware_impairment_is_proven():
    m = ho.build(S)
    m.set_objective(bits(m.signal_power / (m.noise_power + 0.01 * m.signal_power)), "maximize")
    r, snr = m.solve(), 2 ** oracle.best(S) - 1
    assert (r.status, r.n_active, r.n_passive) == ("optimal", 360, 1200)
    assert r.objective_value == pytest.approx(math.log2(1 + snr / (1 + 0.01 * snr)), abs=1e-6)


def test_impairment_as_a_row_on_a_variable():
    m = ho.build(SMALL)
    sinr = m.add_variable("sinr")
    m.add_constraint("own", sinr * (m.noise_power + 0.01 * m.signal_power) <= m.signal_power)
    m.set_objective(sinr, "maximize")
    r, snr = m.solve(), 2 ** oracle.best(SMALL) - 1
    assert r.status == "optimal"
    assert r.values["sinr"] == pytest.approx(snr / (1 + 0.01 * snr), rel=1e-6)


@pytest.mark.parametrize(
    ("s", "distance", "aligned"), [(S, 10, False), (SMALL.replace(budget=30), 40, True)]
)
def test_secrecy_equals_a_brute_force(s, distance, aligned):
    r = secrecy(s, distance=distance, aligned=aligned).solve()
    eve = s.replace(user_distance=distance, rician_user=None if aligned else "rayleigh")
    a, most = oracle.frontier(s)
    a, p = a[:, None, None], np.floor(most[:, None, None] * np.linspace(0, 1, 5)[:, None])
    top = np.sqrt(s.amplification_power / oracle.incident(s) / np.maximum(a, 1))
    alpha = np.minimum(top, s.alpha_max) ** np.linspace(0, 1, 30)
    best = (oracle.capacity(s, a, p, alpha) - oracle.capacity(eve, a, p, alpha)).max()
    assert r.status == "optimal" and r.objective_value == pytest.approx(best, abs=2e-6)
    heard = oracle.capacity(eve, r.n_active, r.n_passive, r.alpha or 0)
    assert r.receivers["eve"].capacity == pytest.approx(heard)


@pytest.mark.parametrize("aligned", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        {"reflection_loss": "2 dB", "bs_antennas": 8, "direct_gain": "-90 dB", "phase_bits": 2},
        {"element_pattern": 1.3, "bs_incidence": 40, "shared_power": "10 dBm"},
        {"span": 80, "surface_offset": 5},
    ],
)
def test_the_quantities_honour_the_scenario(keys, aligned):
    m = ho.build(ho.Scenario(budget=60, **keys))
    eve = m.add_receiver("eve", gain="-55 dB", aligned=aligned, noise="-70 dBm")
    m.fix("n_active", 4)
    r = m.solve()
    s = r.scenario.replace(position=r.position)
    if s.span:
        s = s.replace(position=None, span=None, surface_offset=0).replace(
            bs_distance=s.bs_distance, user_distance=s.user_distance
        )
    s = s.model_copy(update={"tx_power": r.power_transmitted})
    other = {"user_gain": 10**-5.5, "receiver_noise": 1e-10, "direct_gain": None}
    other = s.model_copy(update=other | ({} if aligned else {"rician_user": 0}))
    assert pyo.value(m.alpha_sum) == pytest.approx(4 * r.alpha)
    for link, parts in ((s, m), (other, eve), (other, r.receivers["eve"])):
        for name, value in edits.reception(link, 4, r.n_passive, 4 * r.alpha**2).items():
            assert pyo.value(getattr(parts, name)) == pytest.approx(value, rel=1e-7, abs=0)


def test_random_edits_with_a_receiver_get_true_verdicts():
    verdicts = Counter(edits.judged(seed, physics=True) for seed in range(8))
    assert verdicts.keys() <= {"optimal", "infeasible", "unbounded"} and verdicts["optimal"]


@pytest.mark.parametrize(
    ("seed", "verdict"),
    [
        (204, "infeasible, not shown minimal"),  # The message is about the target.
        (291, "unbounded"),  # The count grows as α shrinks.
        (641, "unbounded"),  # Each start beats the last.
        (878, "unbounded"),  # A start's counts make a row's constant huge.
        (640, "infeasible"),  # A design misses the noise power by 1e-10 of it.
    ],
)
def test_hard_edits_get_their_verdicts(seed, verdict):
    assert edits.judged(seed, physics=True) == verdict


def test_a_users_part_of_the_same_name_wins():
    m = ho.build(SMALL)
    own = m.add_variable("signal_power", upper=2)
    m.native.alpha_sum = pyo.Var(bounds=(0, 3))
    assert m.signal_power is own and m.alpha_sum is m.native.alpha_sum
    m.fix("signal_power", 2)
    m.add_constraint("noise_power", m.noise_power <= 1)
    m.fix(m.noise_power, "-80 dBm")
    r = m.solve()
    assert (r.values["signal_power"], r.n_active) == (2, 0)
    assert str(m).count("\n  signal_power") == 1


def test_a_receiver_is_printed_saved_copied_swept_and_exported(tmp_path):
    def customize(m):
        m.add_variable("own <kind>", lower=2350, upper=2350)
        eve = m.add_receiver("eve", distance=10, aligned=False)
        m.set_objective(m.capacity - eve.capacity, "maximize")

    m = ho.build(SMALL)
    customize(m)
    r = copy.deepcopy(m).solve()
    assert str(r).splitlines()[1].split() == ["objective", f"{r.objective_value:.9g}"]
    for text in (str(r), r._repr_html_()):
        assert "2350" in text and f"{r.receivers['eve'].capacity:.6f}" in text
    r.save(tmp_path / "r.json")
    assert ho.Result.load(tmp_path / "r.json").receivers == r.receivers
    table = ho.sweep(SMALL, {"budget": [100]}, customize=customize)
    assert table["receiver_eve_capacity"][0] == pytest.approx(r.receivers["eve"].capacity)
    assert table.attrs["units"]["receiver_eve_signal_power"] == "W"
    for suffix in ("nl", "gms", "tex"):
        m.export(tmp_path / f"m.{suffix}")
    assert r"C - \hat{C}_{\text{eve}}" in (tmp_path / "m.tex").read_text(encoding="utf-8")
    assert (tmp_path / "m.gms").read_text().count("log(") == 2


def test_a_start_gives_a_design_and_never_a_bound(monkeypatch):
    monkeypatch.setattr(branching, "_MOST_SOLVES", 0)  # As if time ran out before the first cell.
    r = secrecy(distance=40, aligned=True).solve()
    assert (r.status, r.n_active, r.n_passive) == ("feasible", 0, 3000)
    assert r.objective_value == pytest.approx(1.999735, abs=1e-6) and r.bound > 10


@pytest.mark.parametrize(
    ("keys", "arguments", "cause"),
    [
        ({}, {"distance": 10}, "aligned=True"),
        ({}, {"aligned": True}, "either its distance"),
        ({}, {"aligned": True, "distance": 1, "gain": 0.1}, "either its distance"),
        ({}, {"aligned": True, "distance": -1}, "eve: distance"),
        ({"span": 80}, {"aligned": True, "distance": 5}, "under span"),
        ({"element_pattern": 1}, {"aligned": True, "distance": 5}, "under element_pattern"),
    ],
)
def test_a_bad_receiver_is_refused_by_cause(keys, arguments, cause):
    with pytest.raises(ho.InputError, match=cause):
        ho.build(ho.Scenario(**keys)).add_receiver("eve", **arguments)


def test_other_models_name_the_one_that_has_these():
    m = ho.build(SMALL, method="milp")
    for use in (lambda: m.signal_power, lambda: m.add_receiver("eve", gain=0.1, aligned=True)):
        with pytest.raises(ho.InputError, match="MINLP"):
            use()


@pytest.mark.parametrize(
    ("part", "edit"),
    [
        ("lemma1", lambda d: d.lemma1.deactivate()),
        ("in_phase", lambda d: d.in_phase.set_value(d.amplitude == d.alpha_sum)),
        ("amplitude", lambda d: d.amplitude.setub(1)),
        ("mine", lambda d: d.add_component("mine", pyo.Constraint(expr=d.alpha_sum <= 2))),
    ],
)
def test_an_edit_inside_definitions_is_named(part, edit):
    m = ho.build(SMALL.replace(budget=12))
    edit(m.native.definitions)
    with pytest.raises(ho.InputError, match=f"{part}' has been edited"):
        m.solve()


def test_an_edit_inside_definitions_that_spoils_nothing_is_solved_as_released():
    m = ho.build(SMALL)
    m.native.definitions.idle = pyo.Constraint(expr=m.n_active <= 1000)
    assert m.solve().capacity == pytest.approx(ho.solve(SMALL).capacity, abs=1e-6)


@pytest.mark.parametrize(
    ("word", "key"),
    [
        ("insertion_loss", "reflection_loss"),
        ("K_factor", "rician"),
        ("noise_power", "receiver_noise"),
    ],
)
def test_a_synonym_points_to_its_key(word, key):
    with pytest.raises(ho.InputError, match=f"Did you mean '{key}'"):
        ho.Scenario(**{word: 1})


def test_a_complex_scale_gets_the_command_lines_advice():
    with pytest.raises(ho.InputError, match=r"user_scale: .*complex.*abs\(h\)\*\*2"):
        ho.solve(S, "p3", n_active=2, n_passive=0, user_scale=[1j, 1])


def test_a_count_beyond_64_bits_has_a_side():
    r = dataclasses.replace(ho.solve(SMALL), n_active=0, n_passive=10**20)
    assert r.side == pytest.approx(1e10 * SMALL.wavelength / 4)
