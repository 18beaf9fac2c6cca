"""Exported files, read by other programs directly, against the brute force."""

import re
import subprocess

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import hirs_opt as ho
from hirs_opt.editing import export
from tests import oracle
from tests.solvers.test_others import needs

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


def test_tex(tmp_path):
    m = edited()
    m.export(tmp_path / "model.tex")
    assert (tmp_path / "model.tex").read_text(encoding="utf-8") == m.to_latex()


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


def optimum(reader, path):
    if reader == "scip":
        return by_scip(path)[0]
    if reader == "highs":
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        return highs.getObjectiveValue()
    if reader == "gurobi":
        import gurobipy

        model = gurobipy.read(str(path))
        model.optimize()
        return model.ObjVal
    out = path.with_suffix(".out")
    command = ["cbc", path, "solve", "solu", out]
    if reader == "glpk":
        command = ["glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-o", out]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert not re.search("(?i)invalid|bad |###", log), log
    return float(
        re.search(r"(?:Optimal - objective value|Objective: .*=) +(\S+)", out.read_text())[1]
    )


READERS = ["scip", "highs", needs("cbc"), needs("glpk"), needs("gurobi")]
NAMES = [
    "roof 1",
    "roof-1",
    "Roof_1",
    "roof_1",
    "roof_1_2",
    "Töölö",
    "Toolo",
    "屋顶",
    "屋根",
    "a\nb",
]
NAMES += ["x" * 2000, "x" * 2000 + "y", "1", "e5", "*\\ 'q\"", "a:b<=c", "$stop", "", "r_hi", "r"]
WORDS = [
    "free",
    "End",
    "st",
    "bounds",
    "RHS",
    "inflow",
    "e1",
    "power",
    "Sum",
    "a b",
    "ONE_VAR_CONSTANT",
]


def awkward():
    """Each variable is worth a different amount, so two that merge would change the optimum."""
    m = pyo.ConcreteModel("two\nlines é")
    m.x = pyo.Var(NAMES, domain=pyo.NonNegativeIntegers)
    m.most = pyo.Constraint(NAMES, rule=lambda m, i: (-1, 2 * m.x[i], 2 * NAMES.index(i) + 5))
    for index, word in enumerate(WORDS):
        m.add_component(word, pyo.Var(bounds=(None, -index)))
    m.low = pyo.Var(domain=pyo.Integers)
    m.floor = pyo.Constraint(expr=2 * m.low >= -7)
    m.on = pyo.Var(domain=pyo.Binary, bounds=(1, 1))
    m.part = pyo.Var(domain=pyo.Integers, bounds=(0.5, 2.5))
    gain = sum(m.x.values()) + sum(map(m.component, WORDS)) - m.low - m.on + m.part + 100
    m.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
    return m, sum(range(2, len(NAMES) + 2)) - sum(range(len(WORDS))) + 3 - 1 + 2 + 100


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(("suffix", "sign"), [(".lp", 1), (".mps", -1)])
def test_every_reader_finds_the_same_maximum_under_any_names(tmp_path, reader, suffix, sign):
    (m, best), path = awkward(), tmp_path / f"model{suffix}"
    export.write(m, path, overwrite=False)
    assert optimum(reader, path) == pytest.approx(sign * best)
    text = path.read_text(encoding="ascii")
    assert ("minimises the negated objective" in text) == (sign < 0)
    assert "is 'x[roof-1]'" in text
    assert (m.objective.sense, m.on.domain, m.part.bounds) == (pyo.maximize, pyo.Binary, (0.5, 2.5))


def test_nl_takes_any_names(tmp_path):
    m, best = awkward()
    export.write(m, tmp_path / "model.nl", overwrite=False)
    found, values = by_scip(tmp_path / "model.nl")
    assert found == pytest.approx(best)
    assert (values["x[roof 1]"], values["x[roof-1]"]) == (2, 3)


def test_gams_names_are_legal_and_distinct_in_any_case(tmp_path):
    export.write(awkward()[0], tmp_path / "model.gms", overwrite=False)
    text = (tmp_path / "model.gms").read_text(encoding="ascii")
    names = " ".join(re.findall(r"(?:EQUATIONS|VARIABLES)\n([^;]*);", text)).lower().split()
    assert len(set(names)) == len(names) > 3 * len(NAMES) + len(WORDS)
    assert all(re.fullmatch(r"[a-z]\w{0,62}", name) for name in names)
    assert not {"power", "sum", "free"} & set(names)


def test_the_built_in_power_row_is_renamed_for_gams(tmp_path):
    edited().export(tmp_path / "model.gms")
    text = (tmp_path / "model.gms").read_text()
    assert "* power_2 is 'power'" in text
    assert not re.search(r"^\s*power\b(?!\()", text, re.MULTILINE)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(("suffix", "sign"), [(".lp", 1), (".mps", -1)])
def test_a_network_with_like_names(tmp_path, reader, suffix, sign):
    network = ho.Network(
        budget=5000,
        base_station=[0, 0, 25],
        objective="coverage",
        target_capacity=8,
        sites=[{"name": n, "position": [50, 9 * i, 8]} for i, n in enumerate(NAMES[:2])],
        users=[{"name": n, "position": [60, 5 * i, 1.5]} for i, n in enumerate(NAMES[5:9])],
    )
    ho.build(network, method="milp").export(tmp_path / f"plan{suffix}")
    assert optimum(reader, tmp_path / f"plan{suffix}") == pytest.approx(sign * 4)


def test_placement_reads_back(tmp_path):
    s = ho.Scenario(budget=100, span=80, frequency="3.5 GHz", user_path_loss="umi-los")
    m = ho.build(s)
    m.fix("position", 70)
    m.export(tmp_path / "model.gms")
    m.export(tmp_path / "model.nl")
    best = ho.solve(s.replace(position=70)).capacity
    assert by_scip(tmp_path / "model.nl")[0] == pytest.approx(best, abs=1e-4)
