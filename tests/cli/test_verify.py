"""The `verify` command. The figures are those of tests/verification/test_catalogue.py."""

import os
import shlex
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import hirs_opt as ho
from hirs_opt.verification import reference

SEARCH = ("verify", "--search", 6, "--claim", "theorem1_feasible", "--claim", "lemma3_corrected")


def test_a_failed_claim_is_a_result_and_fits_the_screen(cli):
    text = cli("verify", "--set", "rician=0").stdout
    assert "lemma5: It gives (0, 3000), for 2.92" in text
    assert max(map(len, text.splitlines())) <= 80


def test_json_with_a_given_design(cli):
    design = ("--n-active", 570, "--n-passive", 150, "--alpha", 25)
    found = cli("verify", "--set", "rician=0", "--claim", "lemma1", *design, "--json")
    (finding,) = found["findings"]
    assert (finding["verdict"], found["scenario"]["rician"], found["format"]) == ("fails", 0, 1)
    assert finding["error"] == pytest.approx(8.70 - 7.88, abs=0.02)


def test_a_search_prints_a_command_that_fails_again(cli):
    text = cli(*SEARCH, "-o", "my cases").stdout
    assert [path.name for path in Path("my cases").iterdir()] == ["theorem1_feasible.toml"]
    command = shlex.split(text.splitlines()[-3])
    assert cli(*command[1:], "--json")["findings"][0]["verdict"] == "fails"


def test_a_search_keeps_given_keys_and_never_overwrites_unasked(cli):
    found = cli(*SEARCH, "--set", "budget=3000", "--set", "user_distance=7", "--json")
    path = Path(found["searches"][0]["file"])
    assert (ho.Scenario.load(path).budget, ho.Scenario.load(path).user_distance) == (3000, 7)
    path.write_text("mine")
    assert "--force" in cli(*SEARCH, status=2).stderr
    assert path.read_text() == "mine"
    cli(*SEARCH, "--force")
    assert path.read_text() != "mine"


def test_a_solver_failure_in_a_search_sets_the_exit_status(cli, monkeypatch):
    def fail(s):
        raise ho.SolverError("Stalled.")

    monkeypatch.setattr(reference, "relaxed_counts", fail)
    assert "Stalled" in cli("verify", "--search", 2, "--claim", "theorem1", status=1).stderr


@pytest.mark.parametrize(
    "args",
    [
        ("--claim", "lemma9"),
        ("--search", 0),
        ("--search", 1, "--n-active", 3),
        ("--search", 1, "-o", "missing/folder"),
        ("--search", 1, "-o", __file__, "--force"),
        ("-o", "cases"),
        ("--alpha", "loud"),
    ],
)
def test_bad_input(cli, args):
    assert cli("verify", *args, status=2).stderr.startswith("Error: ")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_long_search_shows_progress_and_stops_on_ctrl_c(tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "hirs_opt", "verify", "--search=100000", "--claim=lemma3"]
    environment = os.environ | {"TERM": "xterm"}
    # A background job ignores SIGINT, and its children would inherit that.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stderr=terminal, cwd=tmp_path, env=environment, preexec_fn=listen
    ) as run:
        os.close(terminal)
        try:
            seen = b""
            while b"/100000" not in seen:
                seen += os.read(screen, 4096)
            run.send_signal(signal.SIGINT)
            assert run.wait(30) == 130
        finally:
            run.kill()
            os.close(screen)
    assert b"Searching" in seen
    assert list(tmp_path.iterdir()) == []


CLAIMS = """
import hirs_opt as ho
print("a user's own output")
small = ho.Claim.that("../small budget", lambda s, best: s.budget < 100)
both = [small, ho.Claim("real", ho.closed_form.theorem1, problem="p5")]
"""


def test_a_file_of_claims_is_judged_and_searched_over_ranges(cli):
    Path("mine.py").write_text(CLAIMS)
    findings = cli("verify", "--claims", "mine.py", "--json")["findings"]
    assert [(f["claim"], f["verdict"]) for f in findings] == [
        ("../small budget", "fails"),
        ("real", "holds"),
    ]
    search = ("verify", "--claims", "mine.py", "--claim", "../small budget", "--search", 12)
    search += ("--range", "budget=10:500", "--range", "tx_power=-5dBm:5dBm", "--fix-rest")
    text = cli(*search, "--plot", "where.png").stdout
    (path,) = Path("counterexamples").iterdir()
    s = ho.Scenario.load(path)
    assert 100 <= s.budget <= 500 and s.tx_power <= ho.watts("5 dBm") and Path("where.png").exists()
    assert text.endswith(f"Wrote {path}, where.png.\n")
    again = shlex.split(text.splitlines()[-3])[1:]
    assert cli(*again, "--json")["findings"][0]["verdict"] == "fails"
    parts = cli(*search, "--force", "--json")["searches"][0]["ranges"]
    assert sum(part["tested"] for part in parts) == 2 * 12


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("x = 1", "", "has no claim"),
        ("\n1 / 0", "", "mine.py, line 2: ZeroDivisionError"),
        (CLAIMS + "other = ho.Claim('real', len)", "", "two claims 'real'"),
        (CLAIMS, "--claim rael", "Did you mean 'real'"),
        (CLAIMS, "--range budget=1:2", "--range is for a search"),
        (CLAIMS, "--search 1 --range budget=5", "two ends"),
        (CLAIMS, "--search 1 --range budget=1:2 --set budget=1 --fix-rest", "both fixed"),
        (CLAIMS, "--search 1 --range budget=1:2 --plot a.png", "one --claim"),
    ],
)
def test_a_bad_file_of_claims_or_range_is_named(cli, source, arguments, message):
    Path("mine.py").write_text(source)
    assert message in cli("verify", "--claims", "mine.py", *arguments.split(), status=2).stderr
