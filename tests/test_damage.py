"""A damaged file of any format is refused by name, is warned of, or still gives the right data.

Damage is a cut, a run of zeroed bytes or a flipped byte. Set DAMAGE_CASES for a longer campaign.
"""

import json
import os
import random
import shutil
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import hirs_opt as ho
from hirs_opt.io import files
from hirs_opt.io.arrays import read_vector
from hirs_opt.io.tables import read_table
from hirs_opt.study.rows import Study
from tests.chains.brute_force import line

CASES = int(os.environ.get("DAMAGE_CASES", "12"))
STORED = Path(__file__).parent / "fixtures" / "format1"
ROWS = [["name", "x", "y"], ["roof", 60.5, 0], ["gate", -45, 10]]
GAINS = np.linspace(1e-6, 2e-6, 9)


def damaged(data):
    rng = random.Random(0)
    for _ in range(CASES):
        at = rng.randrange(len(data))
        run = min(rng.choice([1, 4, 32]), len(data) - at)
        yield "cut", data[:at]
        yield "zeroed", data[:at] + bytes(run) + data[at + run :]
        yield "flipped", data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]
        yield "bit", data[:at] + bytes([data[at] ^ 1 << rng.randrange(7)]) + data[at + 1 :]


def sweep(path):
    table = ho.load_sweep(path.with_suffix("") if path.name == "out.csv.json" else path)
    return table.to_json(double_precision=15), table.attrs


def cells(path):
    return [row.cells for row in read_table(path, ("name", "x", "y", "longitude", "latitude"))]


def vector(path):
    return read_vector(path).tolist()


def result(path):
    loaded = ho.Result.load(path)
    return str(loaded), files.to_json(loaded.to_dict())


def plan(path):
    loaded = (ho.Chain if path.stem == "chain" else ho.Plan).load(path)
    return str(loaded), files.to_json(loaded.to_dict())


def town(buildings):
    sites = [{"name": "roof", "position": [2.5, 54.8005, 20]}]
    users = [{"name": "yard", "position": [2.5005, 54.8005, 2]}]
    keys = {"crs": "EPSG:4326", "base_station": [2.5, 54.8, 30], "buildings": buildings}
    return ho.Network(**keys, sites=sites, users=users)


# The reader, and the damage that leaves a well-formed file with no checksum, as an edit would.
FORMATS = {
    "out.csv": (sweep, ""),
    "out.csv.json": (sweep, "bit"),  # It may strike the checksum's own name.
    "out.json": (sweep, "bit"),
    "out.parquet": (sweep, ""),
    "out.mat": (sweep, ""),
    "sweep.parquet": (sweep, "zeroed flipped bit"),  # The first release wrote no checksums.
    "sweep.mat": (sweep, ""),
    "result.json": (result, "bit"),
    "plan.json": (plan, "bit"),
    "chain.json": (plan, "bit"),
    "scenario.toml": (ho.Scenario.load, "cut bit"),
    "network.toml": (lambda path: ho.Network.load(path).to_dict(), "cut flipped bit"),
    "buildings.geojson": (lambda path: town(path).to_dict(), "flipped bit"),
    "town.toml": (lambda path: ho.Network.load(path).to_dict(), "cut flipped bit"),
    "sites.csv": (cells, "cut flipped bit"),
    "sites.xlsx": (cells, ""),
    "sites.geojson": (cells, "flipped bit"),
    "gains.csv": (vector, "cut bit"),
    "gains.npy": (vector, "zeroed flipped bit"),
    "gains.mat": (vector, ""),
    "plain.mat": (vector, "zeroed flipped bit"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("damage") / "files")
    table = ho.sweep(ho.Scenario(), [{"name": "α", "budget": 50}, {"name": "b", "budget": 70}])
    for suffix in ("csv", "json", "parquet", "mat"):
        ho.save_sweep(table, folder / f"out.{suffix}")
    (folder / "sites.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in ROWS))
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(folder / "sites.xlsx")
    features = [
        {"properties": {"name": name}, "geometry": {"type": "Point", "coordinates": point}}
        for name, *point in ROWS[1:]
    ]
    document = {"type": "FeatureCollection", "features": features}
    (folder / "sites.geojson").write_text(json.dumps(document))
    ring = [[2.501, 54.801], [2.502, 54.801], [2.502, 54.802], [2.501, 54.801]]
    block = {"properties": {"height": 9}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    document["features"] = [{"type": "Feature", **block}]
    (folder / "buildings.geojson").write_text(json.dumps(document))
    town(folder / "buildings.geojson").save(folder / "town.toml")
    ho.chain(line([60, 20], budget=9), "u").save(folder / "chain.json")
    np.savetxt(folder / "gains.csv", GAINS)
    np.save(folder / "gains.npy", GAINS)
    savemat(folder / "gains.mat", {"g": GAINS}, do_compression=True)
    savemat(folder / "plain.mat", {"g": GAINS})
    return folder


@pytest.mark.parametrize("name", FORMATS)
def test_damage_is_noticed(folder, name):
    path, (read, unnoticeable) = folder / name, FORMATS[name]
    whole, right = path.read_bytes(), read(path)
    try:
        for kind, data in damaged(whole):
            path.write_bytes(data)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    found = read(path)
                except ho.InputError as error:
                    assert path.name.split(".")[0] in str(error)
                    continue
            warned = any(name in str(warning.message) for warning in caught)
            assert warned or kind in unnoticeable or found == right, kind
    finally:
        path.write_bytes(whole)


@pytest.mark.filterwarnings("ignore:.*solved again")
def test_a_damaged_checkpoint_never_gives_a_wrong_row(tmp_path, monkeypatch):
    path, study = tmp_path / "rows", (ho.Scenario(), {"budget": [10, 20, 30]})
    right = ho.sweep(*study, method="milp", checkpoint=path)
    whole = path.read_bytes()
    rows = [json.loads(text)["row"] for text in whole.splitlines()[2:]]
    monkeypatch.setattr(Study, "row", lambda _, point: rows[int(point["budget"]) // 10 - 1])
    resumed = 0
    for _, data in damaged(whole):
        path.write_bytes(data)
        with suppress(ho.InputError):
            assert ho.sweep(*study, method="milp", checkpoint=path).equals(right)
            resumed += 1
    assert resumed > CASES


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_an_edited_sweep_opens_with_a_warning_and_other_line_ends_with_none(folder, tmp_path, name):
    path = shutil.copytree(folder, tmp_path / "copy") / name
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    with warnings.catch_warnings(action="error"):
        ho.load_sweep(path)
    path.write_bytes(path.read_bytes().replace(b'"b"', b'"c"'))
    with pytest.warns(UserWarning, match=f"{name}.* edited or damaged"):
        assert ho.load_sweep(path)["name"][1] == "c"


def refused_keys(load, stored, parts, path):
    """Spoil each value of `parts` in turn. The file is refused by name, or it still prints."""
    refused = set()
    for part in parts:
        for key, spoilt in product(list(part), ("n/a", None)):
            kept, part[key] = part[key], spoilt
            path.write_text(json.dumps(stored))
            part[key] = kept
            try:
                str(load(path))
            except ho.InputError as error:
                assert path.name in str(error)
                refused.add((key, spoilt))
    return {key for key, spoilt in refused if spoilt}


def test_a_chain_with_any_value_spoilt_is_refused_or_still_prints(folder, tmp_path):
    stored = json.loads((folder / "chain.json").read_text())
    parts = stored, stored["sites"][0], stored["baselines"], stored["baselines"]["all_passive"]
    refused = refused_keys(ho.Chain.load, stored, parts, tmp_path / "edited.json")
    assert refused >= {"status", "user", "base_station", "objective", "gain", "alpha", "name"}


def test_a_plan_with_any_value_spoilt_is_refused_or_still_prints(folder, tmp_path):
    stored = json.loads((folder / "plan.json").read_text())
    parts = stored, stored["sites"][0], stored["users"][0]
    refused = refused_keys(ho.Plan.load, stored, parts, tmp_path / "edited.json")
    assert refused >= {"status", "objective", "objective_value", "cost", "name", "site", "alpha"}


def test_an_empty_json_file_is_named_as_empty(tmp_path):
    (tmp_path / "result.json").write_text("\n")
    with pytest.raises(ho.InputError, match=r"result\.json is empty"):
        ho.Result.load(tmp_path / "result.json")
