"""The check accepts one layout made by hand, and rejects each way of spoiling it. No solver."""

import numpy as np
import pytest

import hirs_opt as ho
from hirs_opt.plans.check import DIRECT, Layout, audit
from hirs_opt.plans.report import certify
from hirs_opt.solvers.outcome import Outcome
from tests import oracle
from tests.plans.brute_force import scenario

A = {"name": "a", "position": [60, 0], "opening_cost": 100}
B = {"name": "b", "position": [0, 60]}
KEYS = {
    "base_station": [0, 0],
    "sites": [A, B],
    "users": [{"name": "u", "position": [60, 20]}, {"name": "v", "position": [10, 60]}],
    "budget": 1000,
}
LAYOUT = {"built": [True, True], "n_active": [100, 40], "n_passive": [50, 150]}
LAYOUT |= {"site": [0, 1], "alpha": [20.0, 10.0]}
EXISTING = {"existing": True, "n_active": 40, "n_passive": 150}
UNBUILT = {"built": [True, False], "n_active": [100, 0], "n_passive": [50, 0]}


def layout(**changes):
    return Layout(**{key: np.array(value) for key, value in (LAYOUT | changes).items()})


def test_figures_are_those_of_the_oracle():
    figures = audit(ho.Network(**KEYS), layout())
    slots = [scenario(KEYS, *ends) for ends in zip(KEYS["sites"], KEYS["users"], strict=True)]
    expected = [oracle.capacity(slots[0], 100, 50, 20), oracle.capacity(slots[1], 40, 150, 10)]
    assert not figures.violations
    assert figures.capacity == pytest.approx(expected, rel=1e-12)
    assert figures.cost.tolist() == [650, 350]
    assert figures.power[0] == pytest.approx(100 * 20**2 * oracle.incident(slots[0]))


@pytest.mark.parametrize(
    ("keys", "changes", "fault"),
    [
        ({}, {"n_passive": [51, 150]}, "beyond the budget"),
        ({}, {"alpha": [25.2, 10]}, "α is 25.2"),
        ({}, {"alpha": [20, 0.99]}, "α is 0.99"),
        ({}, {"alpha": [20, np.nan]}, "α is nan"),
        ({}, {"built": [True, False]}, "is built and sees"),
        ({}, {"site": [0, -1]}, "unserved"),
        ({}, {"n_passive": [49.5, 150]}, "cannot hold"),
        ({"blocked": [["b", "v"]]}, {}, "is built and sees"),
        ({"blocked": [["b", "bs"]]}, {}, "is built and sees"),
        ({"amplification_power": "0.35 mW"}, {}, "the power in W"),
        ({"total_amplification_power": "0.38 mW"}, {}, "beyond the pool"),
        ({"max_sites": 1}, {}, "max_sites"),
        ({"sites": [A | {"budget": 649}, B]}, {}, "beyond its budget"),
        ({"sites": [A, B | {"max_elements": 189}]}, {}, "the count is 190"),
        ({"tile_size": 20}, {}, "outside whole tiles"),
        ({"supply_cost": 1}, {}, "the cost is 1002"),
        ({"max_element_power": "1 µW"}, {}, "an output in W"),
        ({"active_static_power": "1 mW", "max_static_power": "99 mW"}, {}, "static power"),
        ({"sites": [A | {"n_passive": 49}, B]}, {}, "cannot hold 100 active and 50"),
        ({"max_users": 1}, {"site": [0, 0]}, "beyond max_users"),
        ({"direct_gain": "-90 dB"}, {"site": [0, DIRECT]}, "needs serve_direct"),
        ({"sites": [A, B | EXISTING]}, {"site": [0, 0], **UNBUILT}, "existing site is left out"),
        ({"objective": "coverage", "target_capacity": 13}, {}, "under target_capacity"),
    ],
)
def test_a_spoilt_layout_never_becomes_a_plan(keys, changes, fault):
    with pytest.raises(ho.SolverError, match=fault):
        certify(
            ho.Network(**KEYS | keys), layout(**changes), Outcome("solved"), method="", seconds=0
        )


def test_only_a_matching_bound_makes_a_plan_optimal():
    network = ho.Network(**KEYS)
    value = audit(network, layout()).capacity.min()

    def status(stop, bound):
        return certify(network, layout(), Outcome(stop, True, bound), method="", seconds=0).status

    assert status("solved", value + 5e-7) == "optimal"
    assert status("solved", value + 2e-6) == status("solved", None) == "feasible"
    assert status("time_limit", value + 1) == "time_limit"
    assert status("time_limit", value) == "time_limit"
    with pytest.raises(ho.SolverError, match="beaten by its own plan"):
        status("solved", value - 1e-3)


def test_a_closed_gap_at_the_time_limit_is_not_called_unproven():
    network = ho.Network(**KEYS)
    outcome = Outcome("time_limit", True, audit(network, layout()).capacity.min())
    plan = certify(network, layout(), outcome, method="", seconds=0)
    assert plan.gap == 0
    assert "cut short" in plan.warnings[-1] and "not proven" not in str(plan)


@pytest.mark.parametrize(
    ("objective", "weight", "gap", "status"),
    [
        ("sum", 1, 1e-5, "optimal"),  # The sum is over 20, so this is under a millionth of it.
        ("sum", 1, 1e-4, "feasible"),
        ("sum", 1e-3, 1e-8, "optimal"),
        ("sum", 1e-3, 5e-7, "feasible"),
        ("coverage", 1e-3, 5e-7, "feasible"),
    ],
)
def test_a_gap_is_relative_at_any_scale(objective, weight, gap, status):
    users = [user | {"weight": weight} for user in KEYS["users"]]
    network = ho.Network(**KEYS | {"users": users}, objective=objective, target_capacity=1)
    value = certify(network, layout(), Outcome("solved"), method="", seconds=0).objective_value
    outcome = Outcome("solved", True, value + gap)
    assert certify(network, layout(), outcome, method="", seconds=0).status == status
