"""Max-min plans: against plain bisection, as they grow, and as far as the MINLP goes."""

import time
from functools import partial

import numpy as np
from scipy import optimize, sparse

import hirs_opt as ho
from benchmarks.harness import Case
from benchmarks.planning import warm_up
from hirs_opt.core.link import capacity_of, snr_for
from hirs_opt.search import counts
from tests.plans.brute_force import large_keys

BISECTION_SECONDS = 40


def plan(n_sites, n_users, method=None, **changes):
    network = ho.Network(**large_keys(n_sites, n_users) | changes)
    found = ho.plan(network, method=method, time_limit=60, baselines=False)
    return found.status, found.objective_value, found.bound


def bisection(n_sites, n_users):
    """Halve the level to 1e-4, with one sparse set cover on HiGHS for each.

    It stops after `BISECTION_SECONDS`, which can only understate the speed-up.
    """
    deadline = time.perf_counter() + BISECTION_SECONDS
    network = ho.Network(**large_keys(n_sites, n_users))
    pairs, budget = network.pairs, network.pairs.budget.take(network.pairs.site)
    alone = np.zeros(n_users)
    np.maximum.at(alone, pairs.user, counts.best_capacity(pairs.link, budget).snr)
    low, high = 0.0, capacity_of(alone.min())
    while high - low > 1e-4 and (left := deadline - time.perf_counter()) > 0:
        level = (low + high) / 2
        cost = counts.least_cost(pairs.link, budget, snr_for(level)).cost
        status = _cover(network, cost + pairs.opening_cost[pairs.site], left)
        low, high = level if status == 0 else low, level if status == 2 else high
    return low, high


def _cover(network, cost, seconds):
    """SciPy's status for the set cover: 0 if one fits the budget, and 2 if none does."""
    kept = ~np.isnan(cost)
    site, user, cost = network.pairs.site[kept], network.pairs.user[kept], cost[kept]
    size, follows = len(cost), np.diff(site, prepend=-1) == 0
    extra = np.where(follows, np.diff(cost, prepend=0), cost)
    cover = sparse.csr_array((np.ones(size), (user, np.arange(size))), (len(network.users), size))
    nested = (sparse.eye_array(size) - sparse.eye_array(size, k=-1)).tocsr()[follows]
    return optimize.milp(
        extra,
        constraints=[(cover, 1, np.inf), (nested, -np.inf, 0), (extra, 0, network.budget)],
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 1, "time_limit": seconds},  # Any cover within the budget will do.
    ).status


def _is_sound(ours, bracket):
    _, value, bound = ours
    low, high = bracket or (value, bound)
    return value <= bound and low <= bound and value <= high


def _case(what, n_sites, n_users, changes=None, *, against_bisection=False, **targets):
    return Case(
        f"{what}, {n_sites} sites and {n_users:,} users",
        partial(plan, n_sites, n_users, **changes or {}),
        partial(bisection, n_sites, n_users) if against_bisection else None,
        check=_is_sound,
        note=lambda ours: f"{ours[0]}, gap {ours[2] - ours[1]:.0e}",
        warm_up=warm_up,
        repeats=1,
        **targets,
    )


_POOL = {"total_amplification_power": "5 dBm"}
CASES = [
    _case("Max-min plan", 50, 200, against_bisection=True, max_seconds=5),
    _case("Max-min plan", 100, 500),
    _case(
        "Max-min plan",
        200,
        1000,
        against_bisection=True,
        speed_up=3,
        max_seconds=60,
        max_megabytes=2000,
    ),
    _case("Pooled plan", 6, 12, _POOL),
    _case("Pooled plan by the MINLP", 3, 6, _POOL | {"method": "minlp"}),
    _case("Pooled plan by the MINLP", 6, 12, _POOL | {"method": "minlp"}, max_seconds=60),
]
