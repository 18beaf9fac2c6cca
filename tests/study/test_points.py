"""Ranges, grids and tables of cases. Expected values are written out from the text's meaning."""

import itertools
import math
import tracemalloc
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hirs_opt as ho
from hirs_opt.study import axes
from hirs_opt.study.points import read_points

DEFAULTS = ho.Scenario(budget=777).__dict__


def values(key, given_values):
    return next(iter(read_points({key: given_values}, DEFAULTS).columns.values())).tolist()


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("budget", "500, 1e3,2000", [500, 1000, 2000]),
        ("budget", "lin:0.1:0.7:7", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("budget", "log:10:1e6:6", [10, 100, 1e3, 1e4, 1e5, 1e6]),
        ("budget", "step:0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("budget", "step:10:1:-4", [10, 6, 2]),
        ("budget", "lin:5:5:1", [5]),
        ("bs_antennas", "log:1:64:7", [1, 2, 4, 8, 16, 32, 64]),
        ("user_distance", "lin:1km:2km:3", [1000, 1500, 2000]),
        ("tx_power", "step:−10 dBm:10 dBm:10 dB", [1e-4, 1e-3, 1e-2]),
        ("tx_power", "log:1mW:100mW:3", [1e-3, 1e-2, 1e-1]),
        ("tx_power (dBm)", "0,10", [1e-3, 1e-2]),
        ("amplification_power_dbm", "-inf,0", [0, 1e-3]),
        ("tx_power_dbm", np.array([0, 10]), [1e-3, 1e-2]),
        ("rician", "rayleigh,lin:0dB:20dB:3,los", [0, 1, 10, 100, math.inf]),
        ("alpha_max", "lin:20dB:40dB:2", [10, 100]),
        ("outage", "1%,lin:5%:10%:2", [0.01, 0.05, 0.1]),
        ("frequency (GHz)", "3.5,28", [3.5e9, 28e9]),
        ("bs_path_loss", "UMi-LoS,indoor-nlos", ["umi-los", "indoor-nlos"]),
        ("seed", range(3), [0, 1, 2]),
        ("budget", 5, [5]),
        ("maximize", "capacity,energy-efficiency", ["capacity", "energy_efficiency"]),
    ],
)
def test_values_are_exactly_what_the_text_says(key, text, expected):
    assert values(key, text) == expected


@pytest.mark.parametrize(
    ("key", "unit"),
    [("tx_power", "dBm"), ("tx_power", "dBW"), ("rician", "dB"), ("alpha_max", "dB")],
)
def test_an_array_converts_to_the_last_bit_as_a_scenario_does(key, unit):
    levels = np.random.default_rng(0).uniform(0, 40, 100)
    expected = [getattr(ho.Scenario(**{key: f"{level} {unit}"}), key) for level in levels]
    assert values(f"{key} [{unit}]", levels) == expected


@pytest.mark.parametrize(
    ("key", "bad", "message"),
    [
        ("budget", "1:10:2", "lin:START:STOP:COUNT"),
        ("budget", "1,000", "1,000"),
        ("budget", "1,,2", "missing"),
        ("budget", "lin:1:2:1", "COUNT"),
        ("budget", "lin:-1:2:3", "out of range"),
        ("budget", "log:0:10:3", "positive ends"),
        ("budget", "step:1:5:-1", "does not lead"),
        ("budget", "step:1:5:0", "does not lead"),
        ("budget", "step:1:5:1e-320", "at most"),
        ("budget", [], "empty"),
        ("budget", {1, 2}, "in order"),
        ("budget", [1, True], "not a number"),
        ("budget", np.array([1, np.nan]), "NaN"),
        ("budget", np.ones((2, 2)), "not a number"),
        ("rician", "0,10,20dB", "no unit"),
        ("rician", "lin:0:inf:3", "no end"),
        ("tx_power", [1, 2], "needs a unit"),
        ("tx_power", "log:1dBm:9dBm:3", "logarithmic already"),
        ("user_distance", "lin:500:2km:4", "differ in unit"),
        ("user_distance", "step:1km:2km:100m", "differs in unit"),
        ("phase_bits", "lin:1:2:3", "whole number"),
        ("budgte", "1", "Did you mean 'budget'"),
        ("P_I", "1 W", "amplification_power"),
    ],
)
def test_bad_values_are_refused_with_the_cause(key, bad, message):
    with pytest.raises(ho.InputError, match=message):
        values(key, bad)


def test_the_last_key_varies_fastest():
    over = {"budget": [1, 2], "user_distance": [3, 4, 5], "seed": [6, 7]}
    points = read_points(over, DEFAULTS)
    found = [tuple(points.at(index).values()) for index in range(len(points))]
    assert found == list(itertools.product(*over.values()))


@pytest.mark.parametrize(
    "over",
    [
        {"budget": "lin:1:2:1e9"},
        {"budget": range(10**30)},
        dict.fromkeys(("budget", "bs_distance", "user_distance"), "lin:1:2:1000"),
    ],
)
def test_a_grid_past_the_limit_is_refused_before_it_is_allocated(over):
    tracemalloc.start()
    try:
        with pytest.raises(ho.InputError, match=r"10,000,000|1e\+07"):
            read_points(over, DEFAULTS)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_every_kind_of_table_gives_the_same_points(tmp_path):
    path = tmp_path / "cases.csv"
    text = "My cases\nName;Budget;TX power (dBm);phase_bits;Notes\nnear;1,5;10;;x\n007;;0 dBm;2\n"
    path.write_text(text, encoding="utf-16")
    dicts = [
        {"name": "near", "budget": 1.5, "tx_power": "10 dBm"},
        {"name": "007", "tx_power": "1 mW", "phase_bits": 2},
    ]
    for over in (path, str(path), dicts, pd.DataFrame(dicts)):
        points = read_points(over, DEFAULTS)
        assert points.names == ["near", "007"]
        assert [points.at(0), points.at(1)] == [
            {"budget": 1.5, "tx_power": "0.01 W", "phase_bits": None},
            {"budget": 777, "tx_power": "0.001 W", "phase_bits": 2},
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budget,tx_power\n1,1 W\n2,15\n", "line 3: tx_power: a power needs a unit"),
        ("budget,rican\n1,2\n", "Did you mean 'rician'"),
        ("tx_power,tx_power_dbm\n1 W,2\n", "tx_power is given twice"),
        ("budget,seed\n1,\n2,3\n", "line 2: seed is blank"),
        ("name\nalone\n", "nothing to sweep"),
    ],
)
def test_a_bad_table_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "cases.csv").write_text(text)
    with pytest.raises(ho.InputError, match=message):
        read_points(tmp_path / "cases.csv", DEFAULTS)


NUMBERS = st.sampled_from(["0", "1", "-3", "2.5", "7", "1e308", "1e-320", "inf", "nan", "9" * 30])
UNITS = st.sampled_from(["", "", "", "dB", "dBm", " mW", "km", "°", "x"])
CELLS = (
    st.builds(str.__add__, NUMBERS, UNITS) | st.sampled_from(["los", "none"]) | st.text(max_size=6)
)
RANGES = st.builds(
    "{0}:{1}{4}:{2}{4}:{3}".format,
    st.sampled_from(["lin", "log", "step"]),
    *[NUMBERS] * 3,
    UNITS,
)
HEADINGS = st.sampled_from([*axes.KEYS, "tx_power (dBm)", "rician_db", "budget [km]"])


@settings(max_examples=400)
@given(HEADINGS, st.lists(RANGES | CELLS, min_size=1, max_size=2).map(",".join) | st.text())
@example("budget", "step:1e-320:0:-1e308")
def test_no_text_for_a_range_raises_anything_but_input_error(heading, text):
    with suppress(ho.InputError):
        points = read_points({heading: text}, DEFAULTS)
        for index in (0, -1):  # What is accepted must be readable as a single value too.
            for name, value in points.at(index).items():
                assert axes.read_one(name, value) == pytest.approx(
                    points.columns[name][index], nan_ok=True
                )


@settings(max_examples=150)
@given(
    st.lists(HEADINGS | st.just("name") | CELLS, min_size=1, max_size=3),
    st.lists(st.lists(CELLS, max_size=3), max_size=3),
    st.sampled_from(",;\t"),
)
def test_no_text_for_a_table_raises_anything_but_input_error(tmp_path, header, rows, delimiter):
    path = tmp_path / "cases.csv"
    path.write_text("\n".join(delimiter.join(cells) for cells in [header, *rows]), encoding="utf-8")
    with suppress(ho.InputError):
        assert len(read_points(path, DEFAULTS)) > 0
