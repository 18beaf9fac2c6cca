"""The link budget, and how keys bear on each other.

Losses were worked out from TR 38.901's table in awk, by choosing the form at the break point.
"""

import copy
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.core.link import path_gains
from hirs_opt.core.scenario import DEFAULTS, KEYS, read_value

FIXTURES = Path(__file__).parent / "fixtures"
RADIO = {"frequency": "28 GHz", "bandwidth": "100 MHz", "noise_figure": "7 dB"}


@pytest.mark.parametrize(
    ("law", "gigahertz", "heights", "distance", "loss"),
    [
        ("umi-los", 28, (10, 1.5), 100, 103.3432),
        ("umi-los", 3.5, (10, 1.5), 200, 91.6030),
        ("umi-los", 3.5, (10, 1.5), 220, 92.8436),  # Past the break point.
        ("umi-los", 3.5, (10, 6), 4000, 124.2359),  # Past the break point.
        ("umi-nlos", 28, (10, 1.5), 100, 123.8245),
        ("umi-nlos", 3.5, (10, 6), 900, 136.9234),
        ("umi-nlos", 0.5, (22, 22), 10, 47.3794),  # The form with line of sight is the larger.
        ("uma-los", 3.5, (25, 1.5), 550, 99.1693),
        ("uma-los", 3.5, (25, 1.5), 570, 99.6367),  # Past the break point.
        ("uma-los", 2, (25, 1.5), 3000, 127.9863),  # Past the break point.
        ("uma-nlos", 3.5, (25, 1.5), 300, 121.2273),
        ("uma-nlos", 28, (25, 20), 15, 82.8172),  # The form with line of sight is the larger.
        ("uma-nlos", 2, (25, 6), 4500, 159.6281),
        ("indoor-los", 28, (3, 1), 20, 83.8510),
        ("indoor-nlos", 28, (3, 1), 20, 103.1637),
        ("indoor-nlos", 2, (3, 1), 2.5, 45.3050),  # The form with line of sight is the larger.
    ],
)
def test_path_loss(law, gigahertz, heights, distance, loss):
    keys = {"frequency": f"{gigahertz} GHz", "bs_path_loss": law, "user_path_loss": law}
    keys |= {"bs_distance": distance, "user_distance": distance}
    # One hop goes down to the surface, and the other up from it.
    high, low = heights
    s = ho.Scenario(**keys, bs_height=high, surface_height=low, user_height=high)
    assert -10 * np.log10(path_gains(s)) == pytest.approx([loss, loss], abs=1e-3)


def test_a_radio_becomes_the_papers_constants():
    s = ho.Scenario(**RADIO, amplifier_noise_figure="10 dB")
    assert s.wavelength == pytest.approx(0.01070687, rel=1e-6)
    assert 10 * math.log10(s.reference_gain) == pytest.approx(-61.3909, abs=1e-4)  # Friis.
    assert 10 * math.log10(s.receiver_noise) + 30 == pytest.approx(-173.9752 + 87, abs=1e-4)
    assert 10 * math.log10(s.amplifier_noise) + 30 == pytest.approx(-173.9752 + 90, abs=1e-4)
    names = ("wavelength", "reference_gain", "receiver_noise", "amplifier_noise")
    by_hand = ho.solve(ho.Scenario(**{name: getattr(s, name) for name in names}))
    r = ho.solve(s)
    assert (r.capacity, r.warnings) == (by_hand.capacity, ())
    assert (r.data_rate, by_hand.data_rate) == (1e8 * r.capacity, None)
    assert r.to_dict()["data_rate"] == r.data_rate
    assert "Mbit/s" in str(r) and "Mbit/s" in r._repr_html_()


def test_antennas_count_once_and_the_element_on_each_hop():
    gains = {"bs_antenna_gain": "10 dBi", "element_gain": "5dbi", "user_antenna_gain": 2}
    ratios = np.divide(path_gains(ho.Scenario(**gains)), path_gains(ho.Scenario()))
    assert ratios == pytest.approx([10**1.5, 2 * 10**0.5])
    assert path_gains(ho.Scenario(**gains, bs_gain=1e-7))[0] == 1e-7


def test_derived_keys_follow_their_sources():
    s = ho.Scenario(**RADIO)
    assert s.replace(bandwidth="200 MHz").receiver_noise == pytest.approx(2 * s.receiver_noise)
    assert s.replace(frequency="14 GHz").reference_gain == pytest.approx(4 * s.reference_gain)
    assert s.replace(**dict.fromkeys(RADIO)) == ho.Scenario()
    assert ho.Scenario(wavelength=1).replace(wavelength="none", **RADIO) == s
    assert ho.Scenario(reference_gain=1e-3).replace(**RADIO).reference_gain == 1e-3
    placed = ho.Scenario(span=15, position=3, surface_offset=12, bs_height=2, user_height=7)
    assert (placed.bs_distance, placed.user_distance) == pytest.approx((13, 17))


@pytest.mark.parametrize(
    "keys",
    [
        {"frequency": "6 GHz", "wavelength": 0.05},
        {"noise_figure": "7 dB", "receiver_noise": "-80 dBm", "bandwidth": 1e6},
        {"amplifier_noise_figure": 2, "amplifier_noise": "-80 dBm", "bandwidth": 1e6},
        {"span": 80, "bs_distance": 60},
        {"span": 80, "user_distance": 20},
        {"span": 80, "user_gain": 1e-6},
        {"bs_path_loss": "umi-los", "bs_gain": 1e-6, "frequency": 3e9},
        {"position": 81, "span": 80},
        {"surface_height": 1.5, "user_height": 1.5, "span": 80},
    ],
)
def test_contradictions_are_refused_by_name_even_at_a_default(keys):
    first, second = list(keys)[:2]
    rest = {key: value for key, value in keys.items() if key != first}
    for make in (lambda: ho.Scenario(**keys), lambda: ho.Scenario(**rest).replace(**keys)):
        with pytest.raises(ho.InputError) as caught:
            make()
        assert first in str(caught.value) and second in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"noise_figure": "7 dB"}, "needs bandwidth"),
        ({"user_path_loss": "umi-los"}, "needs frequency"),
        ({"position": 3}, "needs span"),
        ({"surface_offset": 3}, "needs span"),
        ({"bs_path_loss": "umi", "frequency": 3e9}, "'umi-los'"),
        ({"frequency": 28}, '"28 GHz"'),
        ({"frequency": "28 m"}, "MHz, GHz"),
        ({"noise_figure": "-7 dB", "bandwidth": 1e6}, "from 0 to"),
        ({"element_gain": "5 dBd"}, "dBi"),
        ({"amplifier_noise": "none"}, '"0 W"'),
        ({"bs_gain": "66 dB"}, 'write "-66 dB"'),
        ({"direct_gain": "110dB"}, 'write "-110 dB"'),
        ({"tx_power": ho.watts("15 dBm")}, '"0.0316227766017 W" or "15 dBm"'),
        ({"tx_power": ho.watts("40 dBm")}, '"10 W" if it is watts'),
    ],
)
def test_hints_lead_to_the_fix(keys, remedy):
    with pytest.raises(ho.InputError) as caught:
        ho.Scenario(**keys)
    assert next(iter(keys)) in str(caught.value) and remedy in str(caught.value)


UMI = {"frequency": "28 GHz", "bs_path_loss": "umi-los"}
OVERRIDDEN = [
    ("bs_distance", {"bs_gain": 1e-7}),
    ("user_distance", {"user_gain": 1e-7}),
    ("bs_exponent", {"bs_gain": 1e-7}),
    ("user_exponent", {"user_gain": 1e-7}),
    ("bs_exponent", UMI),
    ("reference_gain", {"bs_gain": 1e-7, "user_gain": 1e-7}),
    ("reference_gain", UMI | {"user_gain": 1e-7}),
    ("bs_antenna_gain", {"bs_gain": 1e-7}),
    ("element_gain", {"bs_gain": 1e-7, "user_gain": 1e-7}),
    ("user_height", UMI),
    ("surface_height", {"frequency": 3e9, "bs_path_loss": "indoor-los"}),
    ("rician", {"rician_bs": 1, "rician_user": 2}),
    ("rician_direct", {}),
]


@pytest.mark.parametrize(("key", "others"), OVERRIDDEN)
def test_an_overridden_key_is_named_when_set_or_swept(key, others):
    s = ho.Scenario(**others)
    assert ho.solve(s).warnings == ()
    (warning,) = ho.solve(s.replace(**{key: DEFAULTS[key]})).warnings
    assert warning.startswith(f"{key} has no effect")
    with pytest.warns(UserWarning, match=f"{key} has no effect"):
        table = ho.sweep(s, {key: [DEFAULTS[key], 2 * DEFAULTS[key] + 0.1]}, progress=False)
    assert list(table["warnings"]) == [warning] * 2
    assert table["capacity"].nunique() == 1


def test_shared_power_names_the_powers_that_it_overrides():
    s = ho.Scenario(budget=20, shared_power="20 dBm")
    assert ho.solve(s).warnings == ()
    found = ho.solve(s.replace(tx_power="1 W", amplification_power="1 W")).warnings
    assert [text.split()[0] for text in found] == ["amplification_power", "tx_power"]


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"bs_distance": 10.5}, "ground distance"),
        ({"bs_distance": 6000}, "ground distance"),
        ({"frequency": "140 GHz"}, "100 GHz"),
        ({"surface_height": 1}, "lower end"),
        ({"bs_path_loss": "indoor-nlos", "bs_distance": 151}, "150 m"),
        ({"bandwidth": 100}, '"100 MHz"'),
        ({"user_gain": "50 dB"}, "minus"),
    ],
)
def test_doubtful_values_warn(keys, text):
    assert any(text in warning for warning in ho.solve(ho.Scenario(**UMI | keys)).warnings)


@pytest.mark.parametrize(
    "keys",
    [
        RADIO,
        RADIO | {"reference_gain": 1e-3, "user_path_loss": "UMa NLOS"},
        {"span": 80},
        {"span": 80, "position": 0},
        {"bs_gain": 1e-7, "rician_bs": "los", "rician_user": 1},
    ],
)
def test_every_copy_knows_which_keys_were_given(tmp_path, keys):
    s = ho.Scenario(**keys)
    r = ho.solve(s)
    s.save(tmp_path / "s.toml")
    r.save(tmp_path / "r.json")
    for twin in (
        ho.Scenario.load(tmp_path / "s.toml"),
        ho.Result.load(tmp_path / "r.json").scenario,
        ho.Scenario(**json.loads(json.dumps(s.to_dict()))),
        pickle.loads(pickle.dumps(s)),
        copy.deepcopy(s),
        eval(repr(s), {"Scenario": ho.Scenario, "inf": math.inf}),
    ):
        assert (twin, hash(twin), ho.solve(twin).warnings) == (s, hash(s), r.warnings)
        assert twin.replace(frequency="5 GHz") == s.replace(frequency="5 GHz")
    assert ho.Result.load(tmp_path / "r.json").position == r.position


def test_only_in_format_1_is_a_default_not_given(tmp_path):
    old = FIXTURES / "format1"
    for s in (
        ho.Scenario.load(old / "scenario.toml"),
        ho.Result.load(old / "result.json").scenario,
        pickle.loads((old / "pickles/scenario.pickle").read_bytes()),
    ):
        assert s.replace(**RADIO, span=80).reference_gain == ho.Scenario(**RADIO).reference_gain
    for stamp in ("format = 2\n", ""):
        (tmp_path / "s.toml").write_text(f"{stamp}wavelength = 0.05\n")
        with pytest.raises(ho.InputError, match="frequency contradicts wavelength"):
            ho.Scenario.load(tmp_path / "s.toml").replace(**RADIO)


def test_a_stored_scenario_of_format_2_opens_whole():
    expected = ho.Scenario(**RADIO, reference_gain=1e-3, bs_path_loss="umi-los", span=80)
    assert ho.Scenario.load(FIXTURES / "format2/scenario.toml") == expected


@pytest.mark.parametrize("wrap", [np.float32, np.int64, np.uint8, np.array])
def test_numpy_scalars_are_numbers(wrap):
    for key in KEYS:
        if isinstance(DEFAULTS[key], int | float) and not isinstance(
            DEFAULTS[key], type(DEFAULTS["tx_power"])
        ):
            assert read_value(key, wrap(2)) == read_value(key, 2)
    s = ho.Scenario(rician=np.array("los"), tx_power=np.array("1 W"))
    r = ho.evaluate(s, wrap(3), wrap(4), wrap(2))
    assert (r.capacity, r.alphas) == (ho.evaluate(s, 3, 4, 2).capacity, None)
    assert ho.solve(s, target_capacity=wrap(9)).cost == ho.solve(s, target_capacity=9).cost
    lemma1 = ho.closed_form.lemma1
    assert lemma1(s, wrap(100), wrap(100), wrap(20)) == lemma1(s, 100, 100, 20)
    found = ho.simulate(s, wrap(3), wrap(4), wrap(2), draws=wrap(99), seed=wrap(1), rate=wrap(1))
    assert found == ho.simulate(s, 3, 4, 2, draws=99, seed=1, rate=1)


def test_a_sweep_of_the_link_budget_equals_single_solves():
    s = ho.Scenario(**RADIO)
    over = {"frequency": ["3.5 GHz", "28 GHz"], "bandwidth": [2e7, 4e8], "element_gain": [1, 3]}
    over |= {"user_path_loss": [None, "umi-los", "indoor-nlos"], "user_distance": [5, 900]}
    for row in ho.sweep(s, over, progress=False).to_dict("records"):
        r = ho.solve(s.replace(**{k: row[k] if row[k] == row[k] else None for k in over}))
        assert (row["capacity"], row["data_rate"]) == pytest.approx((r.capacity, r.data_rate))
        assert row["warnings"] == " | ".join(r.warnings)
    with pytest.raises(ho.InputError, match="frequency contradicts wavelength"):
        ho.sweep(s, {"wavelength": [0.05, 0.1]})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"optimal"', '"optimak"'),
        ('"n_active": 600', '"n_active": 1.5'),
        ("phase_bits", "phase_cits"),
    ],
)
def test_a_damaged_result_is_refused_by_name(tmp_path, old, new):
    path = tmp_path / "r.json"
    ho.solve(ho.Scenario()).save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ho.InputError, match=r"r\.json"):
        ho.Result.load(path)


def test_a_swept_law_needs_a_frequency_at_each_point():
    over = {"bs_path_loss": [None, "umi-los"]}
    for keys, statuses in (({}, "oi"), ({"frequency": [None, 3e9]}, "ooio")):
        table = ho.sweep(ho.Scenario(), over | keys, progress=False)
        assert "".join(status[0] for status in table["status"]) == statuses
    with pytest.raises(ho.InputError, match="needs frequency"):
        ho.sweep(ho.Scenario(), {"bs_path_loss": "umi-los"})
