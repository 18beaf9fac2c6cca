"""Exported files, read by SCIP and HiGHS directly, against the brute force."""

import highspy
import pyscipopt
import pytest

import hirs_opt as ho
from tests import oracle

S = ho.Scenario(budget=300, amplification_power="-15 dBm")
A, P = oracle.every_pair(S)
CAPACITY = oracle.best_capacities(S, A, P)


def edited(**options):
    m = ho.build(S, **options)
    m.add_constraint("few_amplifiers", (-1e-9, 1e-10 * m.n_active - 5e-10, 7e-10))
    return m


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getStatus() == "optimal"
    return scip.getObjVal(), {v.name: scip.getVal(v) for v in scip.getVars()}


def test_nl(tmp_path):
    edited().export(tmp_path / "model.nl")
    capacity, values = by_scip(tmp_path / "model.nl")
    assert capacity == pytest.approx(CAPACITY[A <= 12].max(), abs=1e-6)
    assert (round(values["n_active"]), round(values["n_passive"])) == (12, 240)
    assert "few_amplifiers" in (tmp_path / "model.row").read_text()


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_least_cost_milp(tmp_path, suffix):
    path = tmp_path / f"model{suffix}"
    edited(method="milp", target_capacity=8).export(path)
    expected = (5 * A + P)[(CAPACITY >= 8) & (A <= 12)].min()
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(expected)
    assert by_scip(path)[0] == pytest.approx(expected)
    assert "few_amplifiers" in path.read_text()


def test_gms(tmp_path):
    edited().export(tmp_path / "model.gms")
    text = (tmp_path / "model.gms").read_text()
    for part in (
        "INTEGER VARIABLES",
        "n_active =l= 12",
        "few_amplifiers",
        "USING minlp maximizing",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("options", "name", "reason"),
    [
        ({}, "m.lp", "roots and logarithms"),
        ({}, "m.txt", ".nl or .gms"),
        ({"method": "milp", "target_capacity": 8}, "m.nl", "for the MINLP"),
        ({"method": "milp"}, "m.mps", "target capacity"),
        ({"problem": "p5"}, "m.nl", "CVXPY"),
    ],
)
def test_other_pairings_are_refused(tmp_path, options, name, reason):
    with pytest.raises(ho.InputError, match=reason):
        ho.build(S, **options).export(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_export_overwrites_nothing_and_leaves_the_model_whole(tmp_path):
    m = edited()
    (tmp_path / "model.col").write_text("mine")
    with pytest.raises(ho.InputError, match="exists"):
        m.export(tmp_path / "model.nl")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert m.solve().capacity == pytest.approx(CAPACITY[A <= 12].max(), abs=1e-6)
