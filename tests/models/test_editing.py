"""Users' edits to P2. Expected values come from a brute force over every pair of counts."""

import numpy as np
import pyomo.environ as pyo
import pytest

import hirs_opt as ho
from tests import oracle

SMALL = ho.Scenario(budget=150, amplification_power="-20 dBm")
A, P = oracle.every_pair(SMALL)
CAPACITY = oracle.best_capacities(SMALL, A, P)
both = pytest.mark.parametrize("method", ["minlp", "milp"])


def best_where(allowed):
    return pytest.approx(CAPACITY[allowed].max(), abs=1e-6)


def random_row(rng, m):
    """A row through a random design, and the pairs of counts that it allows."""
    c, d, shift = (int(n) for n in rng.integers(-5, 6, 3))
    d = d or 1
    values = c * A + d * P + shift
    middle, width = int(rng.choice(values)), float(rng.uniform(0, 20))
    scale = 10.0 ** rng.integers(-10, 11) * rng.uniform(1, 10)
    body = scale * c * m.n_active + scale * d * m.n_passive + scale * shift
    low, high = middle - width, middle + width
    return [
        (body <= scale * high, values <= high),
        (body >= scale * middle, values >= middle),
        ((scale * low, body, scale * high), (values >= low) & (values <= high)),
        (body == scale * middle, values == middle),
    ][rng.integers(4)]


@both
def test_random_linear_constraints_at_any_scale(method, seeds=range(40)):
    unspent = 0
    for seed in seeds:
        rng, m = np.random.default_rng(seed), ho.build(SMALL, method=method)
        allowed = np.ones(len(A), dtype=bool)
        for index in range(rng.integers(1, 3)):
            row, mask = random_row(rng, m)
            m.add_constraint(f"row{index}", row)
            allowed &= mask
        if not allowed.any():
            with pytest.raises(ho.InfeasibleError):
                m.solve()
            continue
        r = m.solve()
        assert (r.status, r.capacity) == ("optimal", best_where(allowed)), seed
        assert allowed[(r.n_active == A) & (r.n_passive == P)].all(), seed
        unspent += r.cost < SMALL.budget - 1
    assert unspent >= 3


@both
def test_a_tiny_surface_on_a_huge_budget(method):
    m = ho.build(SMALL.replace(budget=1e7), method=method)
    m.add_constraint("small", [m.n_active <= 2, m.n_passive <= 7])
    r = m.solve()
    assert (r.status, r.capacity) == ("optimal", best_where((A <= 2) & (P <= 7)))


def test_an_upper_limit_on_capacity():
    m = ho.build(ho.Scenario())
    m.add_constraint("capacity", m.capacity <= 15)
    r = m.solve()
    assert r.status == "optimal"
    actual = oracle.capacity(r.scenario, r.n_active, r.n_passive, r.alpha or 0)
    assert actual == pytest.approx(15, abs=1e-6)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.add_constraint("ceiling", m.capacity <= 15),
        lambda m: m.add_constraint("product", m.n_active * m.n_passive <= 15),
        lambda m: m.add_constraint("gain", m.gain_sum <= 15),
        lambda m: m.set_objective(m.capacity - 0.01 * m.cost, "maximize"),
        lambda m: m.set_objective(m.capacity, "minimize"),
        lambda m: m.native.add_component("direct", pyo.Constraint(expr=m.capacity <= 15)),
    ],
)
def test_the_milp_refuses_what_is_not_linear(edit):
    m = ho.build(SMALL, method="milp")
    with pytest.raises(ho.InputError, match="MINLP"):
        edit(m)
        m.solve()


def test_a_row_in_watts_takes_effect():
    s = ho.Scenario(bs_distance=600, tx_power="0 dBm")
    m = ho.build(s)
    m.add_constraint("nanowatts", m.amplification_power <= 5e-9)
    expected = oracle.best(s.replace(amplification_power="5 nW"))
    assert expected < oracle.best(s) - 1
    assert m.solve().capacity == pytest.approx(expected, abs=1e-6)


def test_a_variable_in_watts_takes_effect():
    s = ho.Scenario(bs_distance=600, tx_power="0 dBm")
    m = ho.build(s)
    supply = m.add_variable("supply")
    m.add_constraint("fed", m.amplification_power <= 0.5 * supply)
    m.add_constraint("small", supply <= 1e-7)
    r = m.solve()
    assert r.capacity == pytest.approx(
        oracle.best(s.replace(amplification_power="50 nW")), abs=1e-6
    )
    assert r.values["supply"] == pytest.approx(1e-7, rel=1e-6)


@both
@pytest.mark.parametrize("natively", [False, True])
def test_fixing_and_freeing(method, natively):
    m = ho.build(SMALL, method=method)
    m.n_active.fix(3) if natively else m.fix("n_active", 3)
    assert m.solve().capacity == best_where(A == 3)
    m.n_passive.fix(20) if natively else m.fix(m.n_passive, 20)
    assert m.solve().capacity == best_where((A == 3) & (P == 20))
    m.free("n_active")
    m.free(m.n_passive)
    assert m.solve().capacity == best_where(A >= 0)


@both
@pytest.mark.parametrize(
    ("name", "tight", "ample"),
    [
        ("power", {"amplification_power": "-55 dBm"}, {"amplification_power": "100 W"}),
        ("alpha_max", {"alpha_max": 2}, {"alpha_max": 1e6}),
        ("alpha_min", {"alpha_min": 25}, {"alpha_min": 1}),
        ("max_elements", {"max_elements": 5}, {"max_elements": None}),
    ],
)
def test_dropping_leaves_nothing_stale(method, name, tight, ample):
    s = SMALL.replace(**tight)
    m = ho.build(s, method=method)
    before = m.solve().capacity
    m.drop_constraint(name)
    after = m.solve()
    assert after.status == "optimal"
    assert after.capacity == pytest.approx(oracle.best(s.replace(**ample)), abs=1e-6)
    assert after.capacity > before + 1e-3


@both
def test_replacing_the_budget(method):
    m = ho.build(SMALL, method=method)
    m.drop_constraint("budget")
    with pytest.raises(ho.InputError, match="Nothing limits"):
        m.solve()
    m.add_constraint("budget", m.cost <= 20000)
    assert m.solve().capacity == pytest.approx(oracle.best(SMALL.replace(budget=20000)), abs=1e-6)


@both
def test_native_edits_are_honoured(method):
    m = ho.build(SMALL, method=method)
    m.native.few = pyo.Constraint(expr=1e-12 * m.n_active <= 4e-12)
    m.n_passive.setub(50)
    assert m.solve().capacity == best_where((A <= 4) & (P <= 50))
    m.native.few.deactivate()
    m.native.budget.set_value(m.cost <= 100)
    assert m.solve().capacity == best_where((5 * A + P <= 100) & (P <= 50))
    m.native.sos = pyo.SOSConstraint(rule=lambda _: [m.n_active, m.n_passive], sos=1)
    with pytest.raises(ho.InputError, match="sos"):
        m.solve()


@both
def test_replacing_the_objective(method):
    m = ho.build(SMALL, method=method, target_capacity=6)
    m.set_objective(m.n_active + m.n_passive, "minimize")
    r = m.solve()
    assert (r.status, r.objective) == ("optimal", "custom")
    assert r.objective_value == (A + P)[CAPACITY >= 6].min()


def test_capacity_traded_against_cost():
    m = ho.build(SMALL)
    m.set_objective(m.capacity - 0.03 * m.cost, "maximize")
    r = m.solve()
    assert r.status == "optimal"
    assert r.objective_value == pytest.approx((CAPACITY - 0.03 * (5 * A + P)).max(), abs=1e-6)


@both
def test_a_false_constant_is_infeasible(method):
    m = ho.build(SMALL, method=method)
    with pytest.raises(ho.InfeasibleError, match="never"):
        m.add_constraint("never", np.float64(2) <= 1)
    m.add_constraint("always", 1 <= 2)
    assert m.solve().capacity == best_where(A >= 0)
    m.add_constraint("cancels", m.n_active - m.n_active >= 1)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert caught.value.conflict == ("cancels",)


@both
@pytest.mark.parametrize(
    ("rows", "conflict"),
    [
        (lambda m: [m.n_active >= 25, m.n_passive >= 50], {"budget", "row0", "row1"}),
        (lambda m: [m.n_active >= 5, m.n_passive <= 9, m.n_active <= 4], {"row0", "row2"}),
        (lambda m: [m.n_active >= 12, m.n_passive <= 9], {"power", "alpha_min", "row0"}),
    ],
)
def test_a_conflict_is_minimal(method, rows, conflict):
    m = ho.build(SMALL.replace(alpha_min=10 if "power" in conflict else 1), method=method)
    for index, row in enumerate(rows(m)):
        m.add_constraint(f"row{index}", row)
    before = m.constraints
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert set(caught.value.conflict) == conflict
    assert all(name in str(caught.value) for name in conflict)
    assert m.constraints == before


@both
def test_a_conflict_names_a_fixed_variable(method):
    m = ho.build(SMALL, method=method)
    m.n_active.fix(31)
    m.n_passive.fix(0)
    with pytest.raises(ho.InfeasibleError) as caught:
        m.solve()
    assert set(caught.value.conflict) == {"budget", "fixed n_active"}
    assert (m.n_active.fixed, m.n_active.value) == (True, 31)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.add_constraint("budget", m.n_active <= 3), "already has"),
        (lambda m: m.add_constraint(m.n_active <= 3, "few"), "not a name"),
        (lambda m: m.add_constraint("few", m.n_active), "not a Pyomo constraint"),
        (lambda m: m.add_constraint("few", "n_active <= 3"), "not a Pyomo constraint"),
        (lambda m: m.add_constraint("few", ho.build(SMALL).n_active <= 3), "another model"),
        (lambda m: m.drop_constraint("budgett"), "'budget'"),
        (lambda m: setattr(m, "few", pyo.Constraint(expr=m.n_active <= 3)), "add_constraint"),
        (lambda m: setattr(m, "n_active", 3), "fix"),
        (lambda m: m.add_variable("cost"), "already has"),
        (lambda m: m.add_variable("x", lower=2, upper=1), "lower bound"),
        (lambda m: m.fix("n_activ", 3), "'n_active'"),
        (lambda m: m.set_objective("cost", "minimize"), "not a Pyomo expression"),
        (lambda m: m.set_objective(m.cost, "least"), "sense"),
    ],
)
def test_a_refused_edit_leaves_the_model_whole(edit, message):
    m = ho.build(SMALL)
    with pytest.raises(ho.InputError, match=message):
        edit(m)
    assert m.solve().capacity == best_where(A >= 0)


def test_printing_lists_meanings():
    m = ho.build(SMALL)
    m.add_constraint("few amplifiers", m.n_active <= 3, meaning="[red]rack space")
    text = str(m)
    for part in ("maximize capacity", "N_act", "in watts", "few amplifiers", "[red]rack space"):
        assert part in text
    m.drop_constraint("few amplifiers")
    assert "few amplifiers" not in str(m)


@both
def test_explain_prices_by_solving_again(method):
    m = ho.build(SMALL, method=method)
    m.add_constraint("few", m.n_active <= 3)
    m.add_constraint("roomy", m.n_passive <= 1000)
    why = m.explain()
    limited = CAPACITY[A <= 3].max()
    assert why.capacity_cost == pytest.approx(CAPACITY.max() - limited, abs=1e-6)
    assert (why["few"].value, why["few"].binds, why["few"].price_method) == (3, True, "re-solve")
    assert why["few"].price == pytest.approx(CAPACITY[A <= 4].max() - limited, abs=1e-6)
    assert (why["roomy"].slack, why["roomy"].binds, why["roomy"].price) == (865, False, 0)
    stronger = SMALL.replace(amplification_power="-19.9 dBm")
    gain = oracle.best_capacities(stronger, 3, 135) - limited
    assert why["power"].price == pytest.approx(gain / 0.1, rel=1e-3)
    assert "solving again" in str(why)
    assert pyo.value(m.n_active) == 3
    m.drop_constraint("alpha_max")
    assert m.explain().capacity_cost is None


def test_a_limit_that_whole_counts_cannot_touch_still_has_a_price():
    m = ho.build(SMALL)
    m.add_constraint("share", m.n_active <= 0.03 * (m.n_active + m.n_passive))
    why = m.explain()
    assert why["share"].slack > 0
    assert (why["share"].binds, why["share"].price > 0, why.capacity_cost > 0) == (True,) * 3


@both
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e10])
def test_a_chain_of_variables_in_any_unit(method, unit):
    m = ho.build(SMALL, method=method, target_capacity=6)
    x, y, total = (m.add_variable(name) for name in ("x", "y", "total"))
    m.add_constraint("parts", [x == 5 * unit * m.n_active, y == unit * m.n_passive])
    m.add_constraint("sum", [total >= x + y, total >= 1e-9 * unit])
    m.set_objective(total, "minimize")
    r = m.solve()
    assert (r.status, r.cost) == ("optimal", (5 * A + P)[CAPACITY >= 6].min())
    assert r.values["total"] == pytest.approx(unit * r.cost, rel=1e-7)


@both
def test_rewriting_the_cost_is_honoured_and_the_physics_refused(method):
    m = ho.build(SMALL, method=method)
    m.cost.expr = 3 * m.n_active + m.n_passive
    assert m.solve().capacity == pytest.approx(oracle.best(SMALL.replace(active_cost=3)), abs=1e-6)
    m.capacity.expr = m.capacity.expr - m.cost
    with pytest.raises(ho.InputError, match="capacity"):
        m.solve()


def test_fixing_a_power_reads_its_unit():
    m = ho.build(SMALL)
    m.fix("amplification_power", "-25 dBm")
    with pytest.raises(ho.InputError, match="amplification_power"):
        m.fix("amplification_power", None)
    assert m.solve().power_drawn == pytest.approx(ho.watts("-25 dBm"), rel=1e-6)


def test_a_quotient_of_counts():
    m = ho.build(SMALL)
    m.add_constraint("ratio", m.n_passive / m.n_active >= 20)
    assert m.solve().capacity == best_where((A > 0) & (P >= 20 * A))


@both
def test_no_power_feeds_no_element_in_p4(method):
    m = ho.build(SMALL.replace(amplification_power="0 W"), "p4", method)
    m.add_constraint("some", m.n_active >= 1)
    with pytest.raises(ho.InfeasibleError):
        m.solve()


def test_alpha_settles_on_the_nearer_end_of_a_narrow_range():
    s = ho.Scenario(alpha_min=2, rician="los")
    s = s.replace(amplification_power=f"{500 * 2.00005**2 * oracle.incident(s)} W")
    m = ho.build(s)
    m.fix("n_active", 500)
    r = m.solve()
    assert (r.status, r.alpha) == ("optimal", pytest.approx(2.00005, rel=1e-9))
