"""The bounds that rule offers out, against every cover of small random menus."""

import itertools

import numpy as np
import pytest

from hirs_opt.network.menu import Menu


@pytest.mark.parametrize("seed", range(20))
def test_no_cover_costs_less_than_its_floors(seed):
    rng = np.random.default_rng(seed)
    users = np.array([rng.permutation(6)[:4] for _ in range(5)])
    menu = Menu(users, rng.integers(0, 9, users.shape).cumsum(axis=1).astype(float))
    wanted, max_sites = rng.random(6) < 0.9, [None, 2, 3][seed % 3]
    least = np.full(users.shape, np.inf)
    for choice in itertools.product(range(-1, 4), repeat=5):
        cover = [(i, k) for i, k in enumerate(choice) if k >= 0]
        reached = {j for i, k in cover for j in users[i, : k + 1]}
        if reached >= set(np.flatnonzero(wanted)) and len(cover) <= (max_sites or 5):
            for offer in cover:
                least[offer] = min(least[offer], sum(menu.cost[each] for each in cover))
    floors = menu.floors(wanted, max_sites, limit=1000)
    assert (floors.with_offer <= least).all()
    assert 0.6 * least.min() <= floors.outright <= least.min()
