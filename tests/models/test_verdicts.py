"""The verdicts "infeasible" and "unbounded" earn a proof. Brute forces give the answers."""

from collections import Counter

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from hirs_opt.solvers import cells
from tests import oracle
from tests.models import edits

S = ho.Scenario(budget=100)
both = pytest.mark.parametrize("method", ["minlp", "milp"])


def without(*names, scenario=S, **options):
    m = ho.build(scenario, **options)
    for name in names:
        m.drop_constraint(name)
    return m


def conflict_of(m):
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert "smaller set" not in str(caught.value)
    return set(caught.value.conflict)


def test_random_edits_get_true_verdicts():
    verdicts = Counter(map(edits.judged, range(30)))
    assert verdicts.keys() == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("level", [0.01, 4, 12, 30, 60])
def test_a_level_of_capacity_needs_no_budget(level):
    m = without("budget")
    m.add_constraint("level", m.capacity == level)
    r = m.solve()
    assert r.status == "optimal"
    actual = oracle.capacity(S, r.n_active, r.n_passive, r.alpha or 0)
    assert actual == pytest.approx(level, rel=1e-7)


def test_a_price_on_cost_needs_no_budget():
    m = without("budget")
    m.set_objective(m.capacity - 0.03 * m.cost, "maximize")
    a, p = oracle.every_pair(S.replace(budget=400))
    expected = (oracle.best_capacities(S, a, p) - 0.03 * (5 * a + p)).max()
    r = m.solve()
    assert (r.status, r.objective_value) == ("optimal", pytest.approx(expected, abs=1e-6))


@both
def test_amplifier_noise_bounds_the_capacity_without_any_limit_on_alpha(method):
    r = without("power", "alpha_max", method=method).solve()
    assert r.status == "optimal"
    assert r.capacity == pytest.approx(oracle.capacity(S, 20, 0, 1e12), abs=1e-6)
    quiet = S.replace(amplifier_noise="0 W")
    with pytest.raises(ho.InputError, match="Nothing limits"):
        without("power", "alpha_max", method=method, scenario=quiet).solve()


@both
def test_a_conflict_names_the_bounds_in_it(method):
    m = ho.build(S, method=method)
    m.n_active.setub(3)
    m.n_passive.setub(50)
    m.add_constraint("many", m.n_active >= 4)
    assert conflict_of(m) == {"many", "upper bound of n_active"}
    assert (m.n_active.ub, m.n_passive.ub) == (3, 50)

    m = ho.build(S, method=method)
    m.n_passive.setlb(101)
    assert conflict_of(m) == {"budget", "lower bound of n_passive"}


@pytest.mark.parametrize("options", [{}, {"method": "milp"}, {"problem": "p5"}])
def test_a_conflict_names_the_bound_of_an_added_variable(options):
    m = ho.build(S, **options)
    racks = m.add_variable("racks", upper=2)
    m.add_constraint("space", m.n_active <= 4 * racks)
    m.add_constraint("many", m.n_active >= 9)
    assert conflict_of(m) == {"space", "many", "upper bound of racks"}


@both
def test_a_conflict_among_endless_counts_is_minimal(method):
    m = ho.build(S, method=method)
    m.add_constraint("more", m.n_active >= m.n_passive + 1)
    m.add_constraint("fewer", m.n_passive >= m.n_active + 1)
    assert conflict_of(m) == {"more", "fewer"}


@pytest.mark.parametrize(("method", "count"), [("minlp", 2e5), ("milp", 2e5), ("minlp", 1e11)])
def test_a_conflict_keeps_the_budget_where_a_huge_surface_would_do(method, count):
    m = ho.build(S, method=method)
    m.add_constraint("huge", m.n_passive >= count)
    assert conflict_of(m) == {"budget", "huge"}


def test_what_cannot_be_proven_is_said_to_be_so():
    m = without("budget")
    m.add_constraint("absurd", m.n_passive >= 1e70)
    with pytest.raises(ho.SolverError, match="no proof"):
        m.solve()


def test_a_cell_in_which_everything_is_pinned_is_not_lost():
    """The noise is about 1e10 here, and a rounding error can empty the only active cell."""
    s = oracle.random_scenario(780, most=60)
    for factor in (0.4, 1):
        louder = s.replace(amplification_power=f"{s.amplification_power * factor} W")
        r = ho.solve(louder, "p4", "minlp")
        assert r.capacity == pytest.approx(oracle.best(louder, "p4"), abs=1e-6)


@pytest.mark.parametrize("seed", [5665, 6391])
def test_a_false_proof_of_scips_is_refuted(seed):
    """Without presolve and Ipopt, SCIP has proven too low a bound on these."""
    s = oracle.random_scenario(seed, most=60)
    r = ho.solve(s, "p4", "minlp")
    assert r.status == "optimal"
    assert r.capacity == pytest.approx(oracle.best(s, "p4"), abs=1e-6)


def test_a_tiny_floor_on_capacity_keeps_its_digits():
    assert edits.judged(1471) == "optimal"


def test_a_quantity_can_be_fixed_or_bounded_natively():
    m = ho.build(S)
    m.gain_sum.setub(500)
    weaker = S.replace(amplification_power=f"{500 * oracle.incident(S)} W")
    assert m.solve().capacity == pytest.approx(oracle.best(weaker), abs=1e-6)
    m.snr.fix(15)
    assert (m.solve().capacity, m.snr.value) == (pytest.approx(4, abs=1e-6), 15)


@pytest.mark.parametrize("p", [0, 3000])
def test_p3_is_bounded_by_amplifier_noise(p):
    m = without("power", "alpha_max", problem="p3", n_active=4, n_passive=p)
    best = oracle.maximise(lambda x: oracle.capacity(S, 4, p, np.exp(x)), np.zeros(1), 30)
    r = m.solve()
    assert r.capacity == pytest.approx(best[0], abs=1e-5)
    assert r.bound is None or r.bound >= best[0] - 1e-9


@pytest.mark.parametrize("gain", [1e5, 1e9, 1e14])
def test_p3_finds_designs_far_beyond_the_limits_that_were_dropped(gain):
    m = without("power", "alpha_max", problem="p3", n_active=4, n_passive=0)
    m.add_constraint("loud", m.gain >= gain)
    m.set_objective(m.gain_sum, "minimize")
    r = m.solve()
    assert (r.status, r.objective_value) == ("optimal", pytest.approx(4 * gain, rel=1e-6))


@pytest.mark.parametrize("count", [1e4, 1e8, 1e12])
def test_p5_finds_designs_far_beyond_the_budget_that_was_dropped(count):
    m = without("budget", problem="p5")
    with pytest.raises(ho.InputError, match="Nothing limits"):
        m.solve()
    m.add_constraint("both", [m.n_passive <= count, m.n_active <= count])
    r = m.solve()
    assert (r.status, r.n_active) == ("optimal", pytest.approx(count, rel=1e-5))


def test_watts_inside_a_cvxpy_atom_are_rescaled():
    m = ho.build(S, "p3", n_active=4, n_passive=0)
    m.add_constraint("heat", cp.sum_squares(m.element_power) <= 4 * (25 * oracle.incident(S)) ** 2)
    assert m.solve().capacity == pytest.approx(oracle.capacity(S, 4, 0, 5), abs=1e-6)


def test_intervals_never_lose_a_point_that_meets_the_rows():
    functions = [abs, pyo.exp, lambda v: pyo.log(abs(v)), lambda v: pyo.sqrt(abs(v)), lambda v: -v]
    functions += [lambda v, k=k: v**k for k in (2, 3, -1, -2)]
    narrowed = 0
    for seed in range(300):
        rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
        point = rng.choice([-1, 1], 3) * 10 ** rng.uniform(-6, 1, 3)
        m.x = pyo.Var(range(3), bounds=(-20, 20), initialize=dict(enumerate(point.tolist())))
        m.rows, m.objective = pyo.ConstraintList(), pyo.Objective(expr=0)
        for _ in range(3):
            x, y, z = (rng.choice(functions)(m.x[i]) for i in rng.integers(3, size=3))
            body = [x * y + z, x / y - z, x + y + z, x][rng.integers(4)]
            m.rows.add(body == pyo.value(body))
        propagator = cells.Propagator(m)
        box, _ = propagator.tighten(propagator.start())
        for variable, (low, high) in zip(propagator.index, box, strict=True):
            assert low <= variable.value <= high, seed
            narrowed += high - low < 1
    assert narrowed > 100
