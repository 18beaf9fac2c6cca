"""Reading scenarios. Expected values are unit conversions done by hand."""

import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hirs_opt as ho
from hirs_opt.core.scenario import KEYS
from tests import oracle


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("tx_power", "30dBm", 1),
        ("tx_power", " 20 dbm ", 0.1),
        ("tx_power", "−10\u00a0dBW", 0.1),
        ("tx_power", "5 mW", 5e-3),
        ("tx_power", "5 µW", 5e-6),
        ("tx_power", "5 μW", 5e-6),
        ("tx_power", "5e-1W", 0.5),
        ("amplification_power", "0 W", 0),
        ("budget", "3e4", 30000),
        ("budget", "30_000", 30000),
        ("rician", 0, 0),
        ("rician", "0 dB", 1),
        ("rician", "LoS", math.inf),
        ("rician", "inf", math.inf),
        ("rician", "Rayleigh", 0),
        ("alpha_max", "20 dB", 10),
        ("reference_gain", "-30 dB", 1e-3),
        ("bs_distance", "0.2 km", 200),
        ("bs_azimuth", "45°", 45),
        ("phase_bits", "2.0", 2),
    ],
)
def test_values(key, text, value):
    assert getattr(ho.Scenario(**{key: text}), key) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"tx_power": 15}, '"15 dBm"'),
        ({"tx_power": "15"}, "needs a unit"),
        ({"tx_power": "15 dB"}, "Use dBm"),
        ({"receiver_noise": "-174 dBm/Hz"}, "bandwidth"),
        ({"receiver_noise": "0 W"}, "Give a value from"),
        ({"tx_power": "5 MW"}, "milliwatts or megawatts"),
        ({"tx_power": "5 mw"}, "milliwatts or megawatts"),
        ({"tx_power": "-5 W"}, "Give a value from"),
        ({"tx_power": "1e9 dBm"}, "Give a value from"),
        ({"reference_gain": -30}, '"-30 dB"'),
        ({"rician": math.nan}, "NaN"),
        ({"budget": math.inf}, "Give a value from"),
        ({"budget": True}, "not a number"),
        ({"budget": None}, "not a number"),
        ({"budget": 10**5000}, "smaller"),
        ({"budget": "1,500"}, "1.5 or 1500"),
        ({"budget": "1 500"}, "plain number"),
        ({"budget": "10²"}, "plain number"),
        ({"budget": 2e9}, "1e9 elements"),
        ({"user_distance": 0}, "Give a value from"),
        ({"passive_cost": 0}, "Give a value from"),
        ({"alpha_min": 0.5}, "from 1 to"),
        ({"alpha_min": 30}, "raise alpha_max"),
        ({"phase_bits": 1.5}, "whole number"),
        ({"bs_distance": 1e9, "bs_exponent": 9}, "Check their units"),
        ({"maximize": "speed"}, "energy_efficiency"),
        ({"budjet": 5}, "'budget'"),
        ({"P_B": "15 dBm"}, "'tx_power'"),
        ({"σ0²": "15 dBm"}, "'receiver_noise'"),
        ({"D_BI": 5}, "'bs_distance'"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(keys, remedy):
    with pytest.raises(ho.InputError) as caught:
        ho.Scenario().replace(**keys)
    assert next(iter(keys)) in str(caught.value)
    assert remedy in str(caught.value)


def test_a_power_keeps_its_unit():
    s = ho.Scenario(tx_power="20dbm")
    assert s.replace(amplification_power=s.tx_power).amplification_power == pytest.approx(0.1)
    assert repr(pickle.loads(pickle.dumps(s))) == "Scenario(tx_power='20 dBm')"
    with pytest.raises(ho.InputError, match="unit"):
        s.replace(tx_power=2 * s.tx_power)


TEXT = '# Café\nbudget = 3e4\ntx_power = "−5 dBm"\nbs_azimuth = −30\nreceiver_noise = "1 µW"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_editors_save_them(tmp_path, encoding, ending):
    text = TEXT.replace("−", "-") if encoding == "cp1252" else TEXT
    (tmp_path / "s.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    expected = ho.Scenario(budget=30000, tx_power="-5 dBm", bs_azimuth=-30, receiver_noise="1 uW")
    assert ho.Scenario.load(tmp_path / "s.toml") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        (b"budget = 1,500\n", "budget = 1,500.*ambiguous"),
        (b"tx_power = 15 dBm\n", "line 1.*straight quotes"),
        (b"budget = 1\nbudget = 2\n", "once"),
        (b"format = 3\n", "Upgrade"),
        (b"[[sites]]\n", "network file"),
        (b"x = " + b"[" * 100_000, "nested"),
        (b"\x89PNG\0\0\0", "not a text file"),
        ('rician = "Рэлей"'.encode("cp1251"), "line 1.*UTF-8"),
        (b"#" * 10_000_001, "10 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_files(tmp_path, content, message):
    if content is not None:
        (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(ho.InputError, match=message) as caught:
        ho.Scenario.load(tmp_path / "s.toml")
    assert "s.toml" in str(caught.value)


@given(st.integers(0, 10**6))
def test_a_scenario_survives_saving_and_loading(tmp_path, seed):
    s = oracle.random_scenario(seed).replace(shared_power="3 mW", maximize="energy-efficiency")
    s.save(tmp_path / "s.toml", overwrite=True)
    assert ho.Scenario.load(tmp_path / "s.toml") == s == ho.Scenario(**s.to_dict())


def test_saving_overwrites_nothing(tmp_path):
    (tmp_path / "s.toml").write_text("mine")
    with pytest.raises(ho.InputError, match="exists"):
        ho.Scenario().save(tmp_path / "s.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


PIECES = [
    "0",
    "1",
    "9",
    "e",
    "-",
    "−",
    ".",
    ",",
    "_",
    " ",
    "dB",
    "m",
    "W",
    "inf",
    "nan",
    "308",
    '"',
]
values = st.text() | st.lists(st.sampled_from(PIECES), max_size=7).map("".join)


@given(st.dictionaries(st.sampled_from(list(KEYS)), values, min_size=1, max_size=2))
def test_any_text_is_solved_or_refused(keys):
    try:
        s = ho.Scenario(**keys)
    except ho.InputError as error:
        assert any(key in str(error) for key in keys)
    else:
        assert math.isfinite(ho.evaluate(s, 1, 1).capacity)


lines = st.builds("{} = {}".format, st.sampled_from(list(KEYS)) | st.text(), values)


@given(st.binary() | st.lists(lines).map(lambda rows: "\n".join(rows).encode()))
@pytest.mark.filterwarnings("ignore:.*sets no key")
def test_any_file_is_read_or_refused(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    try:
        assert isinstance(ho.Scenario.load(tmp_path / "s.toml"), ho.Scenario)
    except ho.InputError as error:
        assert "s.toml" in str(error)


def test_pydantics_own_methods_read_and_check_too():
    s = ho.Scenario.model_validate({"budget": "3e4", "frequency": "28 GHz"})
    assert s == ho.Scenario(budget=30000, frequency=28e9)
    assert s.model_dump(exclude_unset=True) == {"budget": 30000, "frequency": 28e9}
    with pytest.raises(ho.InputError, match="budget"):
        ho.Scenario.model_validate({"budget": -1})
