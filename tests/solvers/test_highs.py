"""What HiGHS gives beyond a solution, on models small enough to solve by hand."""

import pyomo.environ as pyo
import pytest

from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.outcome import Clock
from tests.solvers.test_traps import hard_model


def knapsack(sign):
    """Relaxed, it takes all of item 0 and two thirds of item 1, so room is worth 5/3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=2 * m.x[0] + 3 * m.x[1] + 4 * m.x[2] + 1 <= 5)
    m.objective = pyo.Objective(expr=sign * (6 * m.x[0] + 5 * m.x[1] + m.x[2] + 10), sense=-sign)
    return m


@pytest.mark.parametrize("sign", [1, -1])
def test_a_relaxation_has_duals_and_reduced_costs(sign):
    m = knapsack(sign)
    outcome = mixed_integer.solve(m, "highs", Clock(), relaxed=True)
    assert outcome.bound == pytest.approx(sign * (16 + 10 / 3))
    assert outcome.duals[m.room] == pytest.approx(sign * 5 / 3)
    reduced = [sign * outcome.reduced_costs[x] for x in m.x.values()]
    assert reduced == pytest.approx([6 - 10 / 3, 0, 1 - 20 / 3])
    assert mixed_integer.solve(m, "highs", Clock()).bound == pytest.approx(sign * 16)


def test_a_warm_start_is_the_design_to_beat():
    m = hard_model()
    first = {"mip_max_improving_sols": 1}
    assert mixed_integer.solve(m, "highs", Clock(), highs_options=first).stop == "node_limit"
    cold = pyo.value(m.objective)
    mixed_integer.solve(m, "highs", Clock(), highs_options={"mip_max_nodes": 20})
    good = pyo.value(m.objective)
    mixed_integer.solve(m, "highs", Clock(), highs_options=first, warm_start=True)
    assert pyo.value(m.objective) <= good + 1e-6 < cold
