"""The same input gives the same plan on any machine, unless the clock ended the search."""

import itertools
from types import SimpleNamespace

import pytest

import hirs_opt as ho
from benchmarks.district import district
from hirs_opt.network.objectives import OBJECTIVES
from hirs_opt.solvers import outcome


def with_clock(monkeypatch, tick):
    """Each look at the clock moves it on by `tick` seconds."""
    ticks = itertools.count()
    monkeypatch.setattr(outcome, "time", SimpleNamespace(perf_counter=lambda: tick * next(ticks)))


def tables(plan):
    return {key: value for key, value in plan.to_dict().items() if key != "seconds"}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_search_that_stalls_does_so_at_the_same_plan_on_any_machine(objective, monkeypatch):
    monkeypatch.setattr("hirs_opt.plans.search.loop.stall_limit", lambda *_, **__: 0.15)
    keys = district(12, 40, seed=1) | {"max_users": 5, "total_amplification_power": "0 dBm"}
    target = {"coverage": 12.7, "min-cost": 10}.get(objective)
    network, plans = ho.Network(**keys, objective=objective, target_capacity=target), []
    for tick in (0, 100):
        with_clock(monkeypatch, tick)
        plans.append(tables(ho.plan(network, time_limit=1e8, baselines=False)))
    assert plans[0]["status"] == "feasible"
    assert plans[0] == plans[1]


@pytest.mark.parametrize("objective", ["coverage", "sum"])
def test_wherever_the_clock_runs_out_the_status_says_so_or_the_plan_is_the_same(
    objective, monkeypatch
):
    keys = district(4, 8, seed=2) | {"objective": objective, "target_capacity": 15}
    network, statuses = ho.Network(**keys), set()
    whole = tables(ho.plan(network, baselines=False))
    for looks in (3, 30, 300, 10**6):
        with_clock(monkeypatch, 100)
        plan = ho.plan(network, time_limit=100 * looks, baselines=False)
        statuses.add(plan.status)
        assert plan.status == "time_limit" or tables(plan) == whole
    assert statuses == {"time_limit", "optimal"}
