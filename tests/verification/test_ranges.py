"""Searches over a user's ranges. Each claim here is one whose truth can be read off its keys."""

import math

import pytest

import hirs_opt as ho
from hirs_opt.core.scenario import changed_keys, read_value
from hirs_opt.drawing import style
from hirs_opt.verification.search import bands

RANGES = {
    "budget": (10, 500),
    "tx_power": ("16.5 dBm", "20 dBm"),
    "amplifier_noise": ("0 W", "1 nW"),
    "user_distance": (29.91, 29.94),
    "rician": ("12 dB", "los"),
    "phase_bits": (1, 3),
    "bs_azimuth": (-20, -10),
}


def test_every_scenario_tried_keeps_to_the_ranges_while_it_is_simplified_too():
    seen = []
    never = ho.Claim.that("never", lambda s, best: bool(seen.append(s)))
    (search,) = ho.find_counterexamples(60, claims=never, ranges=RANGES)
    assert (search.tested, search.failed, len(seen) > 60) == (60, 60, True)
    for key, ends in RANGES.items():
        low, high = (read_value(key, end) for end in ends)
        values = [getattr(s, key) for s in (*seen, search.counterexample)]
        assert low <= min(values) < max(values) <= high, key
    assert {s.phase_bits for s in seen} == {1, 2, 3}
    assert math.inf in {s.rician for s in seen} and {s.rician_user for s in seen} == {None}
    assert len({s.bs_distance for s in seen}) > 30  # A key with no range still varies.
    assert "varied too" in str(search)
    # Only this range holds its key's default.
    assert changed_keys(search.counterexample).keys() == RANGES.keys() - {"amplifier_noise"}


@pytest.fixture(scope="module")
def small():
    claim = ho.Claim.that("small", lambda s, best: s.budget < 100)
    ranges = {"budget": (10, 1000), "tx_power": ("0 dBm", "20 dBm")}
    return ho.find_counterexamples(80, claims=claim, ranges=ranges, fixed=ho.Scenario(rician=3))[0]


def test_a_whole_scenario_fixes_every_key_that_has_no_range(small):
    assert changed_keys(small.counterexample).keys() == {"budget", "rician"}
    assert "varied too" not in str(small)
    varied = small.table.columns[small.table.nunique() > 1]
    assert set(varied) == {"budget", "tx_power", "tx_power_dbm", "verdict", "error"}


def test_the_table_the_summary_and_the_plot_show_where_a_claim_holds(small):
    table = small.table
    assert ((table["verdict"] == "holds") == (table["budget"] < 100)).all()
    assert 25 < small.failed < 55  # Half of a logarithmic draw lies above 100.
    parts = [band for band in bands(small) if band.key == "budget"]
    assert (parts[0].held, parts[-1].held) == (parts[0].tested, 0)
    assert sum(band.tested for band in parts) == 80
    assert f"holds on {80 - small.failed} of 80" in str(small) and "100.0%" in str(small)

    ax = ho.plots.plot_search(small, ax=style.new_axes())
    holds, fails = ax.lines
    assert holds.get_xdata().max() < 100 <= fails.get_xdata().min()
    assert (len(fails.get_xdata()), ax.get_xscale()) == (small.failed, "log")
    assert ax.get_ylabel() == "Transmit power (dBm)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ranges": {"budgte": (1, 2)}}, "ranges: Unknown key 'budgte'. Did you mean 'budget'"),
        ({"ranges": {"budget": 5}}, "budget: 5 is not a range"),
        ({"ranges": {"budget": (1, 2, 3)}}, "two ends"),
        ({"ranges": {"phase_bits": (None, 3)}}, "two ends"),
        ({"ranges": {"budget": (5, 1)}}, "backwards"),
        ({"ranges": {"budget": (-1, 1)}}, "out of range"),
        ({"ranges": {"tx_power": (0, 20)}}, "tx_power: a power needs a unit"),
        ({"ranges": [1, 2]}, "keys and ends"),
        ({"ranges": {"budget": (1, 2)}, "fixed": {"budget": 1}}, "both fixed and given a range"),
        ({"ranges": {"alpha_min": (200, 300)}}, "alpha_min is above alpha_max"),
        ({"fixed": ho.Scenario()}, "nothing to search"),
    ],
)
def test_a_bad_range_is_named(arguments, message):
    with pytest.raises(ho.InputError, match=message):
        ho.find_counterexamples(1, claims="lemma3", **arguments)


RADIO = {"frequency": "3.5 GHz", "bandwidth": "20 MHz", "noise_figure": "7 dB", "span": 80}


def test_a_search_draws_no_key_that_the_radio_keys_set():
    ranges = {"position": (0, 80), "user_path_loss": ("umi-los", "umi-nlos", None)}
    claims = ["lemma4_corrected", ho.Claim.that("near", lambda s, best: best.position > 40)]
    sound, near = ho.find_counterexamples(8, claims=claims, fixed=RADIO, ranges=ranges)
    assert (sound.tested, sound.failed, near.tested) == (8, 0, 8)
    assert near.counterexample.position <= 40 and near.table["user_path_loss"].nunique() > 1


def test_only_a_statement_is_judged_where_the_position_is_open():
    s = ho.Scenario(**RADIO)
    placed = ho.Claim.that("placed", lambda s, best: 0 <= best.position <= s.span)
    assert ho.verify(s, claims=placed)[0].verdict == "holds"
    assert ho.find_counterexamples(2, claims=placed, fixed=RADIO)[0].tested == 2
    for judge in (lambda: ho.verify(s), lambda: ho.find_counterexamples(1, fixed=RADIO)):
        with pytest.raises(ho.InputError, match="Give position"):
            judge()


def test_a_range_that_a_fixed_key_overrides_warns():
    keys = {"fixed": {"bs_gain": "-70 dB"}, "ranges": {"bs_distance": (10, 50)}}
    assert "bs_distance has no effect" in str(ho.find_counterexamples(1, claims="lemma3", **keys))
    s = ho.Scenario(bs_gain="-70 dB", bs_distance=10)
    assert "bs_distance has no effect" in str(ho.verify(s, claims="lemma3"))
