"""The units of weight and of cost change no plan, and a relative gap is relative at any size."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hirs_opt as ho
from benchmarks.district import district
from hirs_opt.network.objectives import OBJECTIVES
from tests.chains.brute_force import line, through_all
from tests.plans import brute_force
from tests.plans.test_search import PAIRS

COSTS = ("budget", "active_cost", "passive_cost", "supply_cost", "opening_cost")


def scaled(keys, names, factor):
    def each(entry):
        return entry | {name: entry[name] * factor for name in names if name in entry}

    return each(keys) | {table: list(map(each, keys[table])) for table in ("sites", "users")}


def design(keys, **options):
    try:
        plan = ho.plan(ho.Network(**keys), baselines=False, **options)
    except (ho.InfeasibleError, ho.InputError) as error:
        assert re.search("within|max_users", str(error))
        return None
    sites = plan.sites[["name", "n_active", "n_passive"]].to_numpy().tolist()
    return plan.status, sites, plan.users.site.fillna("").tolist()


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    objective=st.sampled_from(list(OBJECTIVES)),
    names=st.sampled_from([COSTS, ("weight",)]),
    factor=st.sampled_from([2.0**-29, 2.0**29]),
)
def test_scaling_all_weights_or_all_costs_changes_no_status_and_no_design(
    seed, objective, names, factor
):
    keys = brute_force.featured_keys(seed, PAIRS[seed % len(PAIRS)]) | {"objective": objective}
    keys["target_capacity"] = 1 + seed % 5
    assert design(scaled(keys, names, factor)) == design(keys)


@pytest.mark.parametrize("objective", ["sum", "throughput"])
def test_tiny_weights_prove_nothing(objective):
    """At a loose gap the bound is far from the plan, however small both are."""
    keys = district(20, 60, seed=2) | {"objective": objective}
    keys["users"] = [
        user | {"weight": 1e-10 if objective == "sum" else 1e9} for user in keys["users"]
    ]
    plan = ho.plan(ho.Network(**keys), gap=0.5, baselines=False)
    assert plan.gap < 1e-6 and plan.gap > 1e-3 * plan.objective_value
    assert plan.status == "feasible"


@pytest.mark.parametrize("factor", [2.0**-29, 2.0**29])
def test_scaling_all_costs_changes_no_chain(factor):
    def cheapest(factor):
        prices = {"budget": 3000, "active_cost": 5, "passive_cost": 1}
        network = line([60, 30, 5], **{name: price * factor for name, price in prices.items()})
        chain = through_all(network.replace(objective="min-cost", target_capacity=6))
        counts = chain.sites[["n_active", "n_passive"]].to_numpy().tolist()
        return chain.status, counts, chain.cost / factor, chain.bound / factor

    assert cheapest(factor) == cheapest(1)
