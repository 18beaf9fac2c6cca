"""Stopping and resuming. The expected table is that of a sweep that was never stopped."""

import json

import pytest

import hirs_opt as ho
from hirs_opt.study.rows import Study
from tests.study.test_workers import assert_same

BASE = ho.Scenario()
OVER = {"budget": [100, 200, 300, 400]}


@pytest.fixture
def solved(monkeypatch):
    """The budgets solved so far. The third solve is interrupted, as by Ctrl-C."""
    budgets, row = [], Study.row

    def counted(study, point):
        budgets.append(point["budget"])
        if len(budgets) == 3:
            raise KeyboardInterrupt
        return row(study, point)

    monkeypatch.setattr(Study, "row", counted)
    return budgets


def test_a_resumed_sweep_solves_only_the_rest(tmp_path, solved):
    path = tmp_path / "rows"
    with pytest.raises(KeyboardInterrupt):
        ho.sweep(BASE, OVER, method="minlp", checkpoint=path)
    path.write_bytes(path.read_bytes()[:-20])  # A kill has torn the second row.
    resumed = ho.sweep(BASE, OVER, method="minlp", checkpoint=path)
    again = ho.sweep(BASE, OVER, method="minlp", checkpoint=path)
    assert solved == [100, 200, 300, 200, 300, 400]
    assert again.equals(resumed)
    assert_same(resumed, ho.sweep(BASE, OVER, method="minlp"))


@pytest.mark.filterwarnings("ignore:.* points failed")
def test_a_failed_point_is_tried_again(tmp_path):
    limit = tmp_path / "limit"
    study = {"customize": lambda model: limit.read_text(), "checkpoint": tmp_path / "rows"}
    assert ho.sweep(BASE, {"budget": [100]}, **study)["status"][0] == "failed"
    limit.touch()
    assert ho.sweep(BASE, {"budget": [100]}, **study)["status"][0] == "optimal"


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"scenario": BASE.replace(rician=3)}, "scenario"),
        ({"over": {"budget": [100, 200, 400, 300]}}, "points"),
        ({"problem": "p4"}, "problem"),
        ({"method": "minlp"}, "method"),
        ({"target_capacity": 5}, "options"),
    ],
)
def test_the_leftovers_of_a_different_study_are_refused_and_kept(tmp_path, change, part):
    study = {"scenario": BASE, "over": OVER, "checkpoint": tmp_path / "rows"}
    ho.sweep(**study)
    before = study["checkpoint"].read_bytes()
    with pytest.raises(ho.InputError, match=f"changed: {part}"):
        ho.sweep(**study | change)
    assert study["checkpoint"].read_bytes() == before


SOURCE = """
import dataclasses, functools, math
LIMIT = 8
@dataclasses.dataclass
class Rule:
    spare: int = 0
    @property
    def most(self): return 1 * LIMIT - self.spare
@functools.cache
def helper(extra=0): return math.floor(Rule().most) + extra
def few(model): model.add_constraint("few", model.n_active <= helper())
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [("= 8", "= 9"), ("1 *", "2 *"), ("extra=0", "extra=1"), ("<=", ">="), ("floor", "ceil")],
)
def test_an_edit_to_the_users_function_makes_a_different_study(tmp_path, old, new):
    def sweep(source):
        names = {"__name__": "__main__"}
        exec(source, names)
        return ho.sweep(BASE, {"budget": [100]}, customize=names["few"], checkpoint=tmp_path / "r")

    assert sweep(SOURCE).equals(sweep(f"# A comment moves every line.\n{SOURCE}"))
    with pytest.raises(ho.InputError, match="changed: customize"):
        sweep(SOURCE.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("my notes", "not a sweep's checkpoint"),
        (json.dumps({"format": 2, "study": {}}), "format 2"),
    ],
)
def test_another_file_is_not_taken_for_a_checkpoint(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(ho.InputError, match=message):
        ho.sweep(BASE, OVER, checkpoint=tmp_path / "file")
    assert (tmp_path / "file").read_text() == text
