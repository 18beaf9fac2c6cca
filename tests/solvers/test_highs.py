"""What HiGHS gives beyond a solution, on models small enough to solve by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.linear import LinearProgramme
from hirs_opt.solvers.outcome import Clock
from tests.solvers.test_traps import hard_model


def knapsack(sign):
    """The best it can take is item 0 alone."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=2 * m.x[0] + 3 * m.x[1] + 4 * m.x[2] + 1 <= 5)
    m.objective = pyo.Objective(expr=sign * (6 * m.x[0] + 5 * m.x[1] + m.x[2] + 10), sense=-sign)
    return m


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bound_has_the_objectives_sense_and_constant(sign):
    assert mixed_integer.solve(knapsack(sign), "highs", Clock()).bound == pytest.approx(sign * 16)


def test_a_limit_on_nodes_stops_at_the_same_place_each_time():
    first, second = (
        mixed_integer.solve(hard_model(), "highs", Clock(), highs_nodes=200) for _ in range(2)
    )
    assert first == second
    assert (first.stop, 200 < first.nodes < 300) == ("node_limit", True)


def test_a_linear_programme_has_duals():
    """The knapsack, relaxed, takes item 0 and two thirds of item 1, so room is worth 5/3."""
    programme = LinearProgramme(np.array([-np.inf]), np.array([4.0]))
    programme.add(np.array([6.0, 5, 1]), np.arange(3), np.zeros(3), np.array([2, 3, 4]), high=1)
    solution = programme.solve(Clock())
    assert solution.objective == pytest.approx(6 + 10 / 3)
    assert solution.duals == pytest.approx([5 / 3])
    assert solution.values == pytest.approx([1, 2 / 3, 0])


def test_a_warm_start_is_the_design_to_beat():
    m = hard_model()
    first = {"mip_max_improving_sols": 1}
    assert mixed_integer.solve(m, "highs", Clock(), highs_options=first).stop == "node_limit"
    cold = pyo.value(m.objective)
    mixed_integer.solve(m, "highs", Clock(), highs_options={"mip_max_nodes": 20})
    good = pyo.value(m.objective)
    mixed_integer.solve(m, "highs", Clock(), highs_options=first, warm_start=True)
    assert pyo.value(m.objective) <= good + 1e-6 < cold
