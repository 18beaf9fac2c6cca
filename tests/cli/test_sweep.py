"""`hirs-opt sweep`. The expected table is that of `ho.sweep`, which `tests/study` checks."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
import pytest

import hirs_opt as ho
from tests.study.test_workers import assert_same

# At a budget of 400 the function says so and waits, until the file "go" exists.
RULES = """
import os, pathlib, time

def few(model):
    print("a user's own output")
    with open("solved", "a") as log:
        print(model.scenario.budget, file=log)
    while model.scenario.budget == 400 and not os.path.exists("go"):
        time.sleep(0.05)
    model.add_constraint("few", model.n_active <= 20)

def broken(model):
    assert model.scenario.budget < 150 or os.path.exists("go"), "not yet"
"""


def test_a_grid_is_written_plotted_and_shown(cli):
    over = ("--over", "budget=3000,30000", "--over", "rician=10dB,los")
    done = cli("sweep", *over, "-o", "out.csv", "--plot", "out.png")
    expected = ho.sweep(ho.Scenario(), {"budget": [3000, 30000], "rician": [10, "los"]})
    assert_same(ho.load_sweep("out.csv"), expected)
    assert sorted(map(str, Path().iterdir())) == ["out.csv", "out.csv.json", "out.png"]
    assert "21.069194" in done.stdout  # The brute-force reference at a budget of 30000.
    assert "4 points by enumeration: 4 optimal." in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_cases_print_as_json_and_infeasible_points_are_no_error(cli):
    Path("cases.csv").write_text("name,budget\n[red]a,5\nb,3000\n")
    command = ("sweep", "--cases", "cases.csv", "--set", "rician=los", "--target-capacity", 12)
    found = cli(*command, "--json")
    assert (found["format"], found["scenario"]["rician"]) == (1, "inf")
    assert found["columns"]["status"] == ["infeasible", "optimal"]
    assert found["columns"]["cost"][0] is None
    assert "[red]a" in cli(*command).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either --over"),
        ("--over budget=1 --cases cases.csv", "either --over"),
        ("--over budget=1:5:2", "lin:START:STOP:COUNT"),
        ("--over budget=1 -o mine.json", "--force"),
        ("--over budget=1 -o stopped.csv", "--resume"),
        ("--over budget=1 -o stopped.csv --resume", "not a sweep's checkpoint"),
        ("--over budget=1 -o out.txt", ".parquet"),
        ("--over budget=1 -o no/out.csv", "not a folder"),
        ("--over budget=1 -o out.csv --plot out.gif", ".png"),
        ("--cases cases.csv -o cases.csv --force", "input"),
        ("--over budget=1 --resume", "-o"),
        ("--over budget=1,2 -o out.csv --problem p1 --draws 999999999", "draws"),
        ("--over budget=1 --customize rules.py", "FILE.py:FUNCTION"),
        ("--over budget=1 --customize absent.py:few", "Cannot run"),
        ("--over budget=1 --customize rules.py:feww", "Did you mean 'few'"),
        ("--over budget=1 --jobs 2 --scheduler x", "one of them"),
        ("--over budget=1 -o out.csv --scheduler nothing://127.0.0.1:1", "Cannot reach"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(cli, arguments, message):
    mine = {
        "mine.json": "1",
        "stopped.csv.partial": "2",
        "cases.csv": "budget\n3",
        "rules.py": RULES,
    }
    for name, text in mine.items():
        Path(name).write_text(text)
    assert message in cli("sweep", *arguments.split(), status=2).stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == mine


def test_failed_points_exit_1_and_can_be_tried_again(cli):
    Path("rules.py").write_text(RULES)
    command = ("sweep", "--over", "budget=100,200", "--customize", "rules.py:broken", "-o", "a.mat")
    assert "AssertionError: not yet" in cli(*command, status=1).stdout
    first = ho.load_sweep("a.mat")
    Path("go").touch()
    cli(*command, "--resume", "--force")
    second = ho.load_sweep("a.mat")
    assert second["status"].tolist() == ["optimal", "optimal"]
    assert second["seconds"][0] == first["seconds"][0]
    assert not Path("a.mat.partial").exists()


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 2), ("SIGINT", 1)])
def test_a_stopped_sweep_resumes_to_the_unbroken_table(cli, stop, jobs):
    Path("rules.py").write_text(RULES)
    command = ["sweep", "--over", "budget=lin:100:400:4", "--customize", "rules.py:few"]
    checkpoint = Path("a.parquet.partial")
    process = subprocess.Popen(
        [sys.executable, "-m", "hirs_opt", *command, "-o", "a.parquet", f"--jobs={jobs}"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # A background job's is off.
    )
    try:
        while not checkpoint.exists() or checkpoint.read_text().count('"row"') < 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.send_signal(getattr(signal, stop))
        complaint = process.communicate(timeout=120)[1]  # It returns once the workers are gone too.
    finally:
        process.kill()
    if stop == "SIGINT":
        assert process.returncode == 130
        assert "--resume" in complaint
    assert not Path("a.parquet").exists()

    Path("go").touch()
    Path("solved").unlink()
    cli(*command, "-o", "a.parquet", "--resume", "--json")
    assert Path("solved").read_text() == "400.0\n"
    cli(*command, "-o", "b.parquet")
    assert_same(ho.load_sweep("a.parquet"), ho.load_sweep("b.parquet"))


def test_own_parameters_reach_the_function_and_a_failure_names_its_point(cli):
    Path("limits.py").write_text("def most(cap): return 64 // cap")
    Path("rules.py").write_text(
        "from limits import most\ndef few(m, cap): m.add_constraint('few', m.n_active <= most(cap))"
    )
    command = ("sweep", "--parameter", "cap=4,0", "--customize", "rules.py:few", "-o", "a.csv")
    assert "(row 2: cap=0): ZeroDivisionError" in cli(*command, status=1).stdout
    assert ho.load_sweep("a.csv")["n_active"][0] == 16


def test_a_footer_stays_as_a_case_and_is_named(cli):
    Path("cases.csv").write_text("name,user_distance\nnear,10\n,\nSource: site survey,\n")
    warning = "line 4: 'Source: site survey' sets no key"
    assert warning in cli("sweep", "--cases", "cases.csv").stderr
    assert warning in cli("sweep", "--cases", "cases.csv", "--json")["warnings"][0]
    with pytest.warns(UserWarning, match=warning):
        table = ho.sweep(ho.Scenario(), "cases.csv")
    assert table["user_distance"].tolist() == [10, 20]
    assert table["warnings"].tolist() == ["", "This case (line 4) sets no key."]


def test_a_workbook_of_cases_gives_the_rows_of_the_same_list(cli):
    book = openpyxl.Workbook()
    for row in (["Cases"], ["Name", "TX power (mW)", "Target capacity (bit/s/Hz)"], ["a", 20, 9]):
        book.active.append(row)
    book.save("cases.xlsx")
    cli("sweep", "--cases", "cases.xlsx", "-o", "out.json")
    cases = [{"name": "a", "tx_power": "20 mW", "target_capacity": 9}]
    assert_same(ho.load_sweep("out.json"), ho.sweep(ho.Scenario(), cases))
