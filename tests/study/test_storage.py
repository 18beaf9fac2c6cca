"""Sweep files. What is read must equal what was written, by our reader and by the usual ones."""

import errno
import json
import math
import os
import zlib
from pathlib import Path

import pandas as pd
import pytest
from scipy.io import loadmat

import hirs_opt as ho
from hirs_opt.study import storage
from tests import oracle

SUFFIXES = [".csv", ".parquet", ".json", ".mat"]
STORED = Path(__file__).parents[1] / "fixtures" / "format1"
NAMES = ["=SUM(A1)", "'=quoted", 'α, "β"\nγ', "007", "NA", ""]


@pytest.fixture(scope="module")
def table():
    keys = [
        {"rician": "los"},
        {"rician": 0},
        {"alpha_min": 30},
        {"phase_bits": 2},
        {"budget": 1},
        {},
    ]
    cases = [{"name": name, **case} for name, case in zip(NAMES, keys, strict=True)]
    return ho.sweep(ho.Scenario(tx_power="10 dBm"), cases, "p4", time_limit=math.inf)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("rows", [slice(None), slice(1), slice(0)])
def test_a_table_survives_saving_and_loading(table, tmp_path, suffix, rows):
    ho.save_sweep(table[rows], tmp_path / f"out{suffix}")
    loaded = ho.load_sweep(tmp_path / f"out{suffix}")
    pd.testing.assert_frame_equal(loaded, table[rows], check_exact=True)
    assert loaded.attrs == table.attrs


def test_the_usual_readers_need_no_options(table, tmp_path):
    for suffix in SUFFIXES:
        ho.save_sweep(table, tmp_path / f"out{suffix}")
    strict = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)
    expected = pytest.approx(table["capacity"].tolist(), nan_ok=True)
    assert pd.read_csv(tmp_path / "out.csv")["capacity"].tolist() == expected
    assert pd.read_parquet(tmp_path / "out.parquet")["capacity"].tolist() == expected
    assert loadmat(tmp_path / "out.mat")["capacity"][:, 0].tolist() == expected
    assert (strict["columns"]["rician"][0], strict["columns"]["capacity"][2]) == ("inf", None)
    assert pd.read_csv(tmp_path / "out.csv")["name"][0] == "'=SUM(A1)"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_stored_file_of_format_1_opens_whole(suffix):
    # From: hirs-opt sweep --set user_distance=30 --over rician=0dB,los --over target_capacity=9,40
    table = ho.load_sweep(STORED / f"sweep{suffix}")
    assert list(table.columns) == [
        *("rician", "rician_db", "target_capacity", "status", "n_active", "n_passive", "alpha"),
        *("capacity", "cost", "objective_value", "bound", "gap", "snr", "power_drawn"),
        *("power_transmitted", "seconds", "problem", "method", "objective", "reason", "warnings"),
    ]
    assert table["rician"].tolist() == [1, 1, math.inf, math.inf]
    assert table["status"].tolist() == ["optimal", "infeasible"] * 2
    assert table["capacity"].isna().tolist() == (table["reason"] != "").tolist()
    base = ho.Scenario(**table.attrs["scenario"])
    assert base == ho.Scenario(user_distance=30)
    least = [oracle.least_cost(base.replace(rician=k, budget=400), 9) for k in (1, "los")]
    assert table["cost"][::2].tolist() == least
    assert (table.attrs["format"], table.attrs["versions"]["hirs-opt"]) == (1, "0.1.0")
    assert table.attrs["units"]["capacity"] == "bit/s/Hz"
    same = ho.load_sweep(STORED / "sweep.parquet")
    pd.testing.assert_frame_equal(table, same, check_exact=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.8])
def test_a_file_that_was_cut_short_is_refused(table, tmp_path, suffix, kept):
    path = tmp_path / f"out{suffix}"
    ho.save_sweep(table, path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ho.InputError, match="out"):
        ho.load_sweep(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_later_format_is_refused(table, tmp_path, suffix):
    later = table.copy()
    later.attrs["format"] = 2
    ho.save_sweep(later, tmp_path / f"out{suffix}")
    with pytest.raises(ho.InputError, match="Upgrade"):
        ho.load_sweep(tmp_path / f"out{suffix}")


@pytest.mark.parametrize("existing", ["out.csv", "out.csv.json"])
def test_nothing_is_overwritten_unasked(table, tmp_path, existing):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(ho.InputError, match="exists"):
        ho.save_sweep(table, tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    ho.save_sweep(table, tmp_path / "out.csv", overwrite=True)
    assert ho.load_sweep(tmp_path / "out.csv").equals(table)


@pytest.mark.parametrize("name", ["Příčná", "屋根", "a😀b"])
def test_matlab_text_has_one_unit_a_character(table, tmp_path, name):
    """Octave reads as many units as the declared length, so UTF-8 would come out short."""
    ho.save_sweep(table[:1].assign(name=name), tmp_path / "out.mat")
    first = zlib.decompressobj().decompress((tmp_path / "out.mat").read_bytes()[136:])
    assert name.encode("utf-32-le" if "😀" in name else "utf-16-le") in first
    assert loadmat(tmp_path / "out.mat")["name"][0, 0].tolist() == [name]
    assert ho.load_sweep(tmp_path / "out.mat")["name"][0] == name


@pytest.mark.parametrize(("suffix", "flushes"), [*((s, 0) for s in SUFFIXES), (".csv", 1)])
def test_a_full_disk_leaves_the_old_files_whole(table, tmp_path, monkeypatch, suffix, flushes):
    path, room = tmp_path / f"out{suffix}", iter(range(flushes))
    ho.save_sweep(table, path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ho.InputError, match=r"out.*no space left"):
        ho.save_sweep(table[:1], path, overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_what_cannot_be_written_is_refused(table, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "MAX_SLOW_ROWS", 5)
    for bad, name, message in [
        (table, "out.xlsx", "End its name"),
        (table, "out.json", "at most 5 rows"),
        (table[:1].assign(**{"my column": 1}), "out.mat", "Rename"),
        (pd.DataFrame({"a": [1]}), "out.csv", "not a sweep"),
    ]:
        with pytest.raises(ho.InputError, match=message):
            ho.save_sweep(bad, tmp_path / name)
    assert not list(tmp_path.iterdir())
