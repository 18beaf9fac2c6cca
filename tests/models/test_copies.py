"""A copy of a model keeps its edits, and shares nothing with the original."""

import copy
import pickle
import subprocess
import sys
import typing

import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from tests.plans import brute_force

S, COUNTS = ho.Scenario(budget=40, supply_cost=3), {"n_active": 4, "n_passive": 6}
PLAIN = S.replace(supply_cost=None)
NETWORK = brute_force.small_keys(3) | {"objective": "min-cost", "target_capacity": 1, "blocked": []}
MODELS = {
    "p1": (lambda: ho.build(PLAIN, "p1", draws=2), lambda m: m.n_active <= 2),
    "p2": (lambda: ho.build(S), lambda m: m.n_active <= 2),
    "p4": (lambda: ho.build(S, "p4"), lambda m: m.n_active == 2),
    "milp": (lambda: ho.build(S, method="milp"), lambda m: m.n_active <= 2),
    "p3": (lambda: ho.build(S, "p3", **COUNTS), lambda m: [m.gain[0] <= 9, m.capacity >= 1]),
    "p5": (lambda: ho.build(PLAIN, "p5"), lambda m: m.n_active <= m.add_variable("x", upper=2)),
    "phases": (lambda: ho.build(PLAIN, "phases", **COUNTS), lambda m: m.imaginary[0] >= 0.5),
    "cover": (lambda: ho.build(ho.Network(**NETWORK)), lambda m: sum(m.open.values()) >= 2),
    "network": (
        lambda: ho.build(ho.Network(**NETWORK), method="minlp"),
        lambda m: sum(m.open.values()) >= 2,
    ),
}


def edited(kind):
    """The model with its edit, its value, and its value without the edit."""
    build, row = MODELS[kind]
    m = build()
    plain = m.solve().objective_value
    m.add_constraint("edit", row(m), meaning="mine")
    return m, pytest.approx(m.solve().objective_value), pytest.approx(plain)


@pytest.mark.parametrize("kind", MODELS)
def test_a_copy_keeps_the_edits_and_stands_alone(kind):
    m, value, plain = edited(kind)
    assert value.expected != plain
    for other in (copy.deepcopy(m), pickle.loads(pickle.dumps(m))):
        assert str(other) == str(m)
        assert other.solve().objective_value == value
        other.drop_constraint("edit")
        assert other.solve().objective_value == plain
    assert m.solve().objective_value == value


def test_a_copy_knows_its_own_variables():
    for kind in ("p2", "p3"):
        m = MODELS[kind][0]()
        with pytest.raises(ho.InputError, match="another model"):
            copy.deepcopy(m).add_constraint("theirs", m.gain_sum <= 30)


def test_pickles_solve_in_a_new_process():
    """CVXPY numbers its objects from zero again there, and Pyomo cannot import a user's rule."""
    script = """
import pickle, sys
import cvxpy as cp
for m in pickle.load(sys.stdin.buffer):
    if hasattr(m, "gain"):
        m.add_constraint("spare", [cp.Variable() >= 1 for _ in range(100)])
    print(m.solve().objective_value)
"""
    (p2, p2_value, _), (p3, p3_value, _) = edited("p2"), edited("p3")
    p2.native.loose = pyo.Constraint([1, 2], rule=lambda m, k: m.n_passive <= 100 * k)
    command, data = [sys.executable, "-c", script], pickle.dumps([p3, p2])
    done = subprocess.run(command, input=data, capture_output=True, check=True)
    assert list(map(float, done.stdout.split())) == [p3_value, p2_value]


def test_an_editor_can_complete_a_model():
    returned = typing.get_origin(ho.build.__annotations__["return"])
    m = ho.build(S)
    m.add_variable("racks")
    assert isinstance(m, returned)
    assert {"add_constraint", "n_active", "tx_power", "racks", "scenario"} <= set(dir(m))
