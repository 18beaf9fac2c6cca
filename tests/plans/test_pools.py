"""The bounds that rule columns out, against every cover of small random pools."""

import itertools

import numpy as np
import pytest

from hirs_opt.network.rivals import Rivals
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.master import Duals, LinkingConstraints, MasterProblem
from hirs_opt.plans.search.pools import NestedPool
from hirs_opt.plans.search.volume import relax


@pytest.mark.parametrize("home", [[0, 1, 2, 3, 4], [0, 0, 1, 2, 2]])
@pytest.mark.parametrize("seed", range(20))
def test_no_cover_costs_less_than_its_floors(seed, home):
    rng = np.random.default_rng(seed)
    users = np.array([rng.permutation(6)[:4] for _ in range(5)])
    cost = rng.integers(0, 9, users.shape).cumsum(axis=1).astype(float)
    wanted, max_sites = rng.random(6) < 0.9, [5, 2, 3][seed % 3]
    least = np.full(users.shape, np.inf)
    for choice in itertools.product(range(-1, 4), repeat=5):
        cover = [(i, k) for i, k in enumerate(choice) if k >= 0]
        reached = {j for i, k in cover for j in users[i, : k + 1]}
        has_room = len({home[i] for i, _ in cover}) == len(cover) <= max_sites
        if reached >= set(np.flatnonzero(wanted)) and has_room:
            for column in cover:
                least[column] = min(least[column], sum(cost[each] for each in cover))

    users, cost = (
        np.pad(x, ((0, 0), (1, 0)), constant_values=v) for x, v in ((users, -1), (cost, 0))
    )
    pool = NestedPool(users, users, np.full(5, np.inf), cost, 0 * cost)
    terms = np.eye(3)[[1, 0], :, None] * np.ones(5)
    limits, rivals = np.array([1e3, max_sites]), Rivals(np.array(home))
    rows = LinkingConstraints(terms, limits, np.zeros(2), np.ones(2), 1, rivals)
    master, shares = (
        MasterProblem(rows, np.zeros(6), wanted, np.zeros(6), minimises_cost=True),
        pool.cost_a_head(6),
    )
    start = Duals(np.where(np.isfinite(shares), shares, 0), np.zeros(2))
    found = relax(master, pool, start, wanted * 2.0, Effort.until(), cutoff=-1000)
    assert (-found.bound_with[:, 1:] <= least).all()
    assert 0.6 * min(least.min(), 1000) <= -found.duals.bound <= least.min()
