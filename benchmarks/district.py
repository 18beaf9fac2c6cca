"""Random districts, at one density of sites for every size."""

import math

import numpy as np


def district(n_sites, n_users, seed=0, *, direct=False):
    """The keys of a network. With `direct`, every third user has a direct link."""
    rng, half = np.random.default_rng(seed), 28 * math.sqrt(n_sites)
    ground = rng.uniform(-half, half, (n_sites + n_users, 2)).round(1).tolist()
    link = {"direct_gain": "-95 dB", "rician_direct": 3}
    return {
        "budget": 1000 * n_sites,
        "base_station": [0, 0, 25],
        "max_range": 120,
        "sites": [
            {"name": f"s{i}", "position": [x, y, 8], "opening_cost": 200}
            for i, (x, y) in enumerate(ground[:n_sites])
        ],
        "users": [
            {"name": f"u{j}", "position": [x, y, 1.5]} | (link if direct and j % 3 == 0 else {})
            for j, (x, y) in enumerate(ground[n_sites:])
        ],
    }
