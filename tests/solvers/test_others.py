"""Other people's solvers work, or are refused by name. Those not installed are skipped."""

import importlib.util
import shutil
import subprocess

import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs as AppsiHighs
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.opt import SolverResults, TerminationCondition

import hirs_opt as ho
from hirs_opt.solvers import mixed_integer
from hirs_opt.solvers.outcome import Clock
from tests import oracle
from tests.solvers.test_traps import S, hard_model


def needs(name):
    found = shutil.which({"glpk": "glpsol"}.get(name, name))
    if name == "gurobi":
        found = importlib.util.find_spec("gurobipy")
    return pytest.param(name, marks=pytest.mark.skipif(not found, reason=f"needs {name}"))


INSTALLED = [needs("cbc"), needs("glpk"), needs("gurobi"), "appsi_highs"]


class Mock:
    """A solver of the older interface that gives SCIP's design and bound under `status`."""

    def __init__(self, name, status):
        self.name, self.status = name, status

    def solve(self, native, **_):
        if isinstance(self.status, Exception):
            raise self.status
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition(self.status)
        if self.status == "optimal":
            results.problem.upper_bound = mixed_integer.solve(native, "scip", Clock()).bound
            native.solutions.store_to(results)
            results.solution.add()._cuid = False
            results.solution(0).variable["x"] = {"Value": native.x.value}
        return results


def two_peaks():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.objective = pyo.Objective(expr=m.x**2, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("solver", INSTALLED)
def test_the_milp_with_a_fractional_time_limit(solver):
    r = ho.solve(S, method="milp", solver=solver, time_limit=100.5)
    assert (r.status, r.capacity) == ("optimal", pytest.approx(oracle.best(S), abs=1e-6))


@pytest.mark.parametrize("solver", INSTALLED[:2])
def test_a_conflict_is_found(solver):
    m = ho.build(S, method="milp")
    m.add_constraint("many", m.n_passive >= 400)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve(solver=solver, time_limit=100.5)
    assert set(caught.value.conflict) == {"budget", "many"}


@pytest.mark.parametrize("solver", INSTALLED)
def test_a_search_stops_on_time(solver):
    outcome = mixed_integer.solve(hard_model(), solver, Clock(0.2))
    assert outcome.stop == "time_limit"
    assert (outcome.bound or 0) <= 1e-6  # The relaxation misses by nothing.


@pytest.mark.parametrize("solver", [needs("gurobi")])
def test_gurobi_takes_the_minlp(solver):
    r = ho.solve(S, method="minlp", solver=solver)
    assert (r.status, r.capacity) == ("optimal", pytest.approx(oracle.best(S), abs=1e-6))


@pytest.mark.parametrize("make", [Highs, lambda: pyo.SolverFactory("highs")])
def test_an_object_of_the_newer_interface_keeps_its_options(make):
    solver = make()
    solver.config.rel_gap = 1e-8
    assert mixed_integer.solve(hard_model(), solver, Clock(0.1)).stop == "time_limit"
    assert solver.config.time_limit is None
    r = ho.solve(S, method="milp", solver=solver)
    assert (r.status, r.capacity) == ("optimal", pytest.approx(oracle.best(S), abs=1e-6))


@pytest.mark.parametrize(
    ("solver", "method", "message"),
    [
        ("cbc", "minlp", "'cbc' cannot solve a nonlinear"),
        ("glpk", "minlp", "'glpk' cannot solve a nonlinear"),
        ("ipopt", "minlp", "'ipopt' ignores integer"),
        (AppsiHighs(), "milp", "appsi_highs"),
        (7, "milp", "not a solver"),
    ],
)
def test_refusals_name_the_solver(solver, method, message):
    with pytest.raises(ho.InputError, match=message):
        ho.solve(S, method=method, solver=solver)


def test_a_solver_that_overruns_has_run_out_of_time():
    late = Mock("cbc", subprocess.TimeoutExpired("cbc", 2))
    assert mixed_integer.solve(hard_model(), late, Clock(60)).stop == "time_limit"


@pytest.mark.parametrize("name", ["ipopt", "bonmin", "mine"])
def test_a_local_solver_proves_nothing(name):
    outcome = mixed_integer.solve(two_peaks(), Mock(name, "optimal"), Clock())
    assert (outcome.has_solution, outcome.bound) == (True, None)
    for status in ("infeasible", "unbounded"):
        with pytest.raises(ho.SolverError, match="proves nothing"):
            mixed_integer.solve(two_peaks(), Mock(name, status), Clock())


def test_a_global_solver_does():
    outcome = mixed_integer.solve(two_peaks(), Mock("baron", "optimal"), Clock())
    assert outcome.bound == pytest.approx(4)
    for status in ("infeasible", "infeasibleOrUnbounded"):
        m = two_peaks()
        m.beyond = pyo.Constraint(expr=m.x**2 >= 5)
        assert mixed_integer.solve(m, Mock("baron", status), Clock()).stop == "infeasible"
