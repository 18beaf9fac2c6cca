"""A solver's "infeasible" and "unbounded" pass only where they are proven."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import hirs_opt as ho
from hirs_opt.solvers import conic, mixed_integer, process
from hirs_opt.solvers.outcome import Clock
from tests.solvers.test_others import needs


@pytest.mark.parametrize("solver", ["scip", "highs", needs("cbc"), needs("glpk"), needs("gurobi")])
@pytest.mark.parametrize(("total", "verdict"), [(7, "infeasible"), (8, "unbounded")])
def test_infeasible_or_unbounded_is_resolved(solver, total, verdict):
    """3a + 5b makes 8 and not 7, and nothing limits x."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = (pyo.Var(domain=pyo.NonNegativeIntegers) for _ in range(3))
    m.coins = pyo.Constraint(expr=3 * m.a + 5 * m.b == total)
    m.objective = pyo.Objective(expr=m.x, sense=pyo.maximize)
    try:
        assert mixed_integer.solve(m, solver, Clock()).stop == verdict
    except ho.SolverError as error:  # CBC 2.10 says "infeasible" of both.
        assert (solver, verdict, "may be unbounded" in str(error)) == ("cbc", "unbounded", True)
    assert m.objective.expr is m.x


@pytest.mark.parametrize(("integer", "solver"), [(False, None), (True, "SCIP"), (True, "HIGHS")])
@pytest.mark.parametrize(("least", "verdict"), [(2, "infeasible"), (0, "unbounded")])
def test_a_direction_of_gain_needs_a_point_to_start_from(integer, solver, least, verdict):
    x, y = cp.Variable(integer=integer), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x), [x >= 0, y >= least, cp.sum(y) <= 3])
    assert conic.solve(problem, solver, Clock()).stop == verdict


@pytest.mark.parametrize("excess", [1e-3, 1, 1e3])
def test_true_certificates_pass_in_every_cone(excess):
    x, idle = cp.Variable(30), cp.Variable(5)
    others = [cp.norm(idle) <= 2, cp.exp(idle) <= 9, x >= 0]
    for rows in (
        [cp.sum(x) <= 30, x >= 1 + excess],
        [cp.norm(x) <= 30**0.5, cp.sum(x) >= 30 * (1 + excess)],
        [cp.sum(x) <= 30, cp.sum(cp.log(x)) >= 30 * excess],
        [cp.sum(x) <= 30, cp.sum(cp.sqrt(x)) >= 30 * (1 + excess)],
    ):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(idle)), rows + others)
        assert conic.solve(problem, None, Clock()).stop == "infeasible"
    problem = cp.Problem(cp.Minimize(cp.sum_squares(idle) - excess * x[0]), others)
    assert conic.solve(problem, None, Clock()).stop == "unbounded"


@pytest.mark.parametrize("far", [1e9, 1e12, 1e15, 1e18])
def test_far_away_is_neither_infeasible_nor_unbounded(far):
    x, y = cp.Variable(), cp.Variable()
    for problem in (
        cp.Problem(cp.Minimize(x), [x / far >= 1, x >= 0]),
        cp.Problem(cp.Minimize(x), [x >= far * y, y >= 1]),
        cp.Problem(cp.Minimize(x), [cp.log(x) >= np.log(far)]),
        cp.Problem(cp.Maximize(x), [x / far <= 1, x >= 0]),
        cp.Problem(cp.Maximize(x), [x <= far * y, y <= 1]),
    ):
        try:
            assert conic.solve(problem, None, Clock()).stop == "solved"
        except ho.SolverError as error:
            assert "neither a design nor a proof" in str(error)


@pytest.mark.parametrize("status", ["PrimalInfeasible", "DualInfeasible"])
def test_a_false_certificate_is_refused(status, monkeypatch):
    real = SolvingChain.solve_via_data

    def relabelled(*args, **kwargs):
        raw = real(*args, **kwargs)
        return SimpleNamespace(status=status, x=raw.x, s=raw.s, z=raw.z)

    monkeypatch.setattr(SolvingChain, "solve_via_data", relabelled)
    x = cp.Variable(3)
    with pytest.raises(ho.SolverError, match=status):
        conic.solve(cp.Problem(cp.Maximize(x[0]), [x >= 1, cp.sum(x) <= 9]), None, Clock())


@pytest.mark.parametrize("least", [1, 9])
def test_a_proof_does_not_count_if_time_runs_out_on_its_second_opinion(least, monkeypatch):
    def first_only(*args, run=process.run, **job):
        return {"status": "timelimit"} if "beat" in job else run(*args, **job)

    monkeypatch.setattr(process, "run", first_only)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.square = pyo.Constraint(expr=m.x**2 >= least)
    m.objective = pyo.Objective(expr=m.x)
    outcome = mixed_integer.solve(m, "scip", Clock(), scip_second={"limits/totalnodes": 1})
    assert (outcome.stop, outcome.bound, outcome.has_solution) == ("time_limit", None, least == 1)


def test_a_search_through_cvxpy_keeps_to_its_time():
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    x = cp.Variable(60, boolean=True)
    miss = weights.sum(axis=1) // 2 - weights @ x
    problem = cp.Problem(cp.Minimize(cp.sum(miss)), [miss >= 0])
    assert conic.solve(problem, "SCIP", Clock(0.3)).stop == "time_limit"


def test_p3_beyond_its_power_is_proven_infeasible():
    """Clarabel's first certificate is too rough for about one of these in six."""
    rng = np.random.default_rng(1)
    for _ in range(12):
        s = ho.Scenario(amplification_power=f"{rng.uniform(-30, 10):.1f} dBm", rician=2)
        scale = rng.uniform(0.2, 2, rng.integers(20, 80))
        m = ho.build(s, "p3", n_active=len(scale), n_passive=500, user_scale=scale)
        m.add_constraint("more", m.amplification_power >= rng.uniform(1, 3) * s.amplification_power)
        with pytest.raises(ho.InfeasibleError):
            m.solve()
