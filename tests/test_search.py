"""Enumeration's pruning against trying every count, and the properties of P2."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hirs_opt as ho
from hirs_opt.core.link import Budget, Link
from hirs_opt.search import counts
from tests import oracle

scenarios = st.integers(0, 10**6).map(lambda seed: oracle.random_scenario(seed, most=1e5))


@pytest.mark.parametrize("full_power", [False, True])
def test_pruning_loses_nothing(full_power):
    for seed in range(250):
        s = oracle.random_scenario(seed, most=3e5)
        link, budget = Link.of(s).at_full_power() if full_power else Link.of(s), Budget.of(s)
        a = np.arange(min(link.most_active(), budget.most_active()) + 1)
        most = budget.most_passive(a)
        best = link.best_snr(a, most).max()
        assert counts.best_capacity(link, budget).snr[0] == pytest.approx(best, rel=1e-13), seed

        level = best * np.random.default_rng(seed).uniform(0.05, 0.999)
        p = link.need(a, level)
        cheapest = budget.cost(a, p)[p <= most].min()
        assert counts.least_cost(link, budget, level).cost[0] == pytest.approx(cheapest, rel=1e-13)


def test_a_batch_equals_its_points():
    rng, base = np.random.default_rng(0), ho.Scenario(active_cost=4.7, rician="-12 dB")
    columns = {"budget": rng.uniform(0, 5e4, 9000), "user_distance": rng.uniform(1, 200, 9000)}
    batch = SimpleNamespace(**{**dict(base), **columns})
    designs = counts.best_capacity(Link.of(batch), Budget.of(batch))
    for index in range(0, 9000, 150):
        r = ho.solve(base.replace(**{key: values[index] for key, values in columns.items()}))
        assert (designs.n_active[index], designs.n_passive[index]) == (r.n_active, r.n_passive)


def test_ties_go_to_the_cheaper_design_then_to_fewer_active_elements():
    # A noiseless amplifier at α = 1 is a passive element.
    s = ho.Scenario(alpha_max=1, amplifier_noise="0 W", max_elements=100)
    assert ho.solve(s.replace(active_cost=0.5)).n_active == 100
    assert ho.solve(s.replace(active_cost=2)).n_active == 0
    assert ho.solve(s.replace(active_cost=1, budget=1e9, max_elements=None)).n_active == 0
    assert ho.solve(s.replace(active_cost=1), target_capacity=4).n_active == 0


@given(scenarios, st.floats(1, 10))
def test_capacity_never_falls_with_more_budget_or_amplification_power(s, factor):
    before = ho.solve(s).capacity * (1 - 1e-13)
    assert ho.solve(s.replace(budget=s.budget * factor)).capacity >= before
    more_power = f"{s.amplification_power * factor!r} W"
    assert ho.solve(s.replace(amplification_power=more_power)).capacity >= before


@given(scenarios)
def test_least_cost_and_best_capacity_invert_each_other(s):
    best = ho.solve(s)
    cheapest = ho.solve(s.replace(budget=2 * s.budget), target_capacity=best.capacity)
    assert cheapest.cost <= best.cost * (1 + 1e-13)
    assert ho.solve(s.replace(budget=cheapest.cost)).capacity == pytest.approx(
        best.capacity, rel=1e-11
    )
    if cheapest.cost:
        assert ho.solve(s.replace(budget=cheapest.cost * (1 - 1e-9))).capacity < best.capacity
