"""`hirs-opt chain`, and a chain's files, text and map."""

import json
import pickle
from pathlib import Path

import pytest

import hirs_opt as ho

FILE = """
budget = 300
crs = "EPSG:32635"
base_station = [385000, 6672000]
blocked = [["bs", "<b>gate, $x$"], ["roof", "yard"]]
sites = [
    {name = "roof", position = [385040, 6672000]},
    {name = "<b>gate, $x$", position = [385040, 6672030], n_active = 0},
]
users = [{name = "yard", position = [385060, 6672030]}]
"""
ROUTE = ["roof", "<b>gate, $x$"]


@pytest.fixture
def file(cli):
    Path("net.toml").write_text(FILE)
    return "net.toml"


def test_the_command_prints_and_writes(cli, file):
    outputs = (
        "--sites-csv",
        "s.csv",
        "--users-csv",
        "u.csv",
        "--geojson",
        "c.json",
        "--plot",
        "c.png",
    )
    text = cli("chain", file, "yard", *outputs).stdout
    assert "bs > roof > <b>gate, $x$ > yard" in text and "all passive" in text
    assert len(Path("s.csv").read_text().splitlines()) == 3 and "yard" in Path("u.csv").read_text()
    assert len(json.loads(Path("c.json").read_text())["features"]) == 4 + 3
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli("chain", file, "yard", "--plot", "c.png", status=2).stderr


def test_json_is_a_file_that_loads(cli, file):
    flags = "--through", 'roof, "<b>gate, $x$"', "--target-capacity", 2, "--no-baselines"
    keys = cli("chain", file, "yard", *flags, "--json")
    assert (keys["status"], keys["objective"], keys["through"]) == ("optimal", "cost", ROUTE)
    Path("chain.json").write_text(json.dumps(keys))
    assert ho.Chain.load("chain.json").cost == keys["cost"] < 300


def test_errors_have_their_exit_status(cli, file):
    assert "Unknown user" in cli("chain", file, "yrd", status=2).stderr
    assert "no hop" in cli("chain", file, "yard", "--through", "roof", status=2).stderr
    assert "shortest has 2" in cli("chain", file, "yard", "--max-reflections", 1, status=3).stderr
    assert "A chain of 2 surfaces could" in cli("plan", file, status=3).stderr


def test_an_interrupt_shows_the_best_chain_so_far(cli, file, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hirs_opt.chains.search.Search._expand", interrupt)
    done = cli("chain", file, "yard", status=130)
    assert "time_limit" in done.stdout and "best chain so far" in done.stderr


def test_a_chain_is_stored_whole_and_shows_names_as_text(file):
    chain = ho.chain(ho.Network.load(file), "yard")
    chain.save("chain.json")
    for copy in (ho.Chain.load("chain.json"), pickle.loads(pickle.dumps(chain))):
        assert copy.to_dict() == chain.to_dict() and str(copy) == str(chain)
        assert copy.sites.equals(chain.sites) and copy.baselines == chain.baselines
        assert copy.simulate(draws=5) == chain.simulate(draws=5)
    columns = ["name", "n_active", "n_passive", "alpha", "cost", "power_drawn", "side"]
    assert list(chain.sites) == columns
    assert "&lt;b&gt;gate" in chain._repr_html_() and "<b>" not in chain._repr_html_()
    labels = [text.get_text() for text in ho.plots.plot_plan(chain).texts]
    assert f"roof\n{chain.sites.n_active[0]} + {chain.sites.n_passive[0]}" in labels

    with pytest.raises(ho.InputError, match="exists"):
        chain.save("chain.json")
    for key, value in (("capacity", None), ("sites", [{"name": "nowhere"}])):
        Path("edited.json").write_text(
            json.dumps(json.loads(Path("chain.json").read_text()) | {key: value})
        )
        with pytest.raises(ho.InputError, match=r"capacity|Unknown site"):
            ho.Chain.load("edited.json")
    Path("part.json").write_text('{"format": 1, "status": "optimal"}')
    with pytest.raises(ho.InputError, match="not a whole chain file"):
        ho.Chain.load("part.json")
