"""Seeded networks, and a brute force over their assignments, counts and shares of the pool.

It works from the raw keys and `tests.oracle`, and shares no code with `hirs_opt.network`.
"""

import itertools
import math

import numpy as np

import hirs_opt as ho
from tests import oracle

NETWORK_KEYS = {"base_station", "sites", "users", "blocked", "max_range", "max_sites"}
NETWORK_KEYS |= {"objective", "target_capacity", "total_amplification_power"}


def small_keys(seed):
    """Every fourth network has a pool, and every eighth a direct link."""
    rng = np.random.default_rng(seed)

    def place():
        return rng.uniform(-6, 6, 2).round(2).tolist()

    pooled = seed % 4 == 0
    sites = [
        {"name": f"s{i}", "position": place(), "opening_cost": rng.choice([0, 0.5, 2]).item()}
        for i in range(3 if seed % 8 == 6 else 2)
    ]
    users = [
        {"name": f"u{j}", "position": place(), "weight": int(rng.integers(1, 4))} for j in range(3)
    ]
    keys = {
        "base_station": [0, 10],
        "sites": sites,
        "users": users,
        "blocked": [["s0", "u0"], ["s1", "u1"]][: rng.choice([0, 1, 2, 2])],
        "budget": int(rng.integers(14, 22)),
        "active_cost": rng.choice([2.5, 3, 4]).item(),
        "passive_cost": rng.choice([1, 1.3]).item(),
        "tx_power": "20 dBm",
        "amplification_power": f"{rng.uniform(-22, -10):.1f} dBm",
        "amplifier_noise": f"{rng.uniform(-75, -45):.1f} dBm",
        "receiver_noise": "-70 dBm",
        "alpha_max": round(rng.uniform(3, 9), 1),
        "rician": ["los", "10 dB", "0 dB", "rayleigh"][rng.integers(4)],
    }
    own = [{"max_elements": 3}, {"alpha_min": 2}, {"phase_bits": 1}, {"active_cost": 2}]
    sites[0] |= [*own, {"budget": 7}, {"bs_antennas": 1 if seed % 8 == 1 else 2}][rng.integers(6)]
    if pooled:
        keys["total_amplification_power"] = f"{rng.uniform(-22, -14):.1f} dBm"
        keys["amplification_power"] = f"{rng.uniform(-18, -12):.1f} dBm"
    if seed % 8 == 1:
        keys |= {"direct_gain": "-92 dB", "rician_direct": "3 dB"}
    if seed % 5 == 2:
        keys["max_sites"] = len(sites) - 1
    return keys


def large_keys(n_sites, n_users, seed=0):
    """Sites about 40 m apart in a square, each seeing the users within 100 m."""
    rng = np.random.default_rng(seed)
    half = 20 * math.sqrt(n_sites)

    def entry(name):
        return {"name": name, "position": rng.uniform(-half, half, 2).tolist()}

    return {
        "base_station": [0, 0],
        "budget": 600 * n_sites,
        "max_range": 100,
        "sites": [
            entry(f"s{i}") | {"opening_cost": int(rng.integers(100, 400))} for i in range(n_sites)
        ],
        "users": [entry(f"u{j}") for j in range(n_users)],
    }


def scenario(keys, site, user):
    """The single-surface scenario of one slot."""
    shared = {key: value for key, value in keys.items() if key not in NETWORK_KEYS}
    own = {key: site[key] for key in site.keys() - {"name", "position", "opening_cost"}}
    return ho.Scenario(
        **shared | own,
        bs_distance=math.dist(site["position"], keys["base_station"]),
        user_distance=math.dist(site["position"], user["position"]),
    )


class Slot:
    """One site and one user, for each of the site's pairs of counts."""

    def __init__(self, s, a, p):
        self.s, self.a, self.p = s, a, p
        grid = np.linspace(s.alpha_min, s.alpha_max, 65)[:, None] + 0 * a
        self.peak = _zoom(lambda alpha: oracle.capacity(s, a, p, alpha), grid)[0]

    def capacity(self, choice, power):
        """At the best α that `power` feeds; −inf where it cannot feed α_min."""
        s, a, p = self.s, self.a[choice], self.p[choice]
        power = np.minimum(power, s.amplification_power)
        most = np.sqrt(np.maximum(power, 0) / oracle.incident(s) / np.maximum(a, 1))
        value = oracle.capacity(s, a, p, np.minimum(self.peak[choice], most))
        return np.where((a == 0) | (most >= s.alpha_min * (1 - 1e-12)), value, -np.inf)


def _zoom(function, grid):
    """Each column's best point and value, on ever finer grids."""
    columns = np.arange(grid.shape[1])
    for _ in range(9):
        values = function(grid)
        best = values.argmax(axis=0)
        point, value = grid[best, columns], values[best, columns]
        ends = (grid[np.clip(best + step, 0, len(grid) - 1), columns] for step in (-1, 1))
        grid = np.linspace(*ends, 17)
    return point, value


def outcomes(keys, allowed=lambda assignment, n_active: True):
    """For each assignment: its served weight, and for each affordable choice of counts the cost,
    the least capacity and the weighted sum, each at its own best split of the pool."""
    sites, users = keys["sites"], keys["users"]
    scenarios = [[scenario(keys, site, user) for user in users] for site in sites]
    counts = [oracle.every_pair(row[0]) for row in scenarios]
    slots = [[Slot(s, *counts[i]) for s in row] for i, row in enumerate(scenarios)]
    costs = [
        site["opening_cost"] + a * row[0].active_cost + p * row[0].passive_cost
        for site, row, (a, p) in zip(sites, scenarios, counts, strict=True)
    ]
    for assignment in itertools.product([None, *range(len(sites))], repeat=len(users)):
        served = [(i, j) for j, i in enumerate(assignment) if i is not None]
        built = sorted({i for i, _ in served})
        hidden = any([sites[i]["name"], users[j]["name"]] in keys["blocked"] for i, j in served)
        if hidden or not 0 < len(built) <= keys.get("max_sites", len(sites)):
            continue
        options = [np.flatnonzero(costs[i] <= scenarios[i][0].budget + 1e-9) for i in built]
        picks = {i: x.ravel() for i, x in zip(built, np.meshgrid(*options), strict=True)}
        cost = sum(costs[i][picks[i]] for i in built)
        fits = cost <= keys["budget"] + 1e-9
        fits &= allowed(assignment, {i: counts[i][0][picks[i]] for i in built})
        if fits.any():
            picks = {i: pick[fits] for i, pick in picks.items()}
            weights = np.array([users[j]["weight"] for _, j in served])
            figures = _best_split(keys, [(i, slots[i][j]) for i, j in served], picks, weights)
            yield len(served) == len(users), weights.sum(), cost[fits], *figures


def _best_split(keys, slots, picks, weights):
    pool = keys.get("total_amplification_power")
    pool = math.inf if pool is None else ho.Scenario(tx_power=pool).tx_power

    def capacities(powers):
        return np.array([slot.capacity(picks[i], powers[i]) for i, slot in slots])

    measures = (lambda c: c.min(axis=0), lambda c: np.tensordot(weights, c, 1))
    if len(picks) == 1 or pool == math.inf:
        return [measure(capacities(dict.fromkeys(picks, pool))) for measure in measures]
    least = {i: x.a[picks[i]] * x.s.alpha_min**2 * oracle.incident(x.s) for i, x in slots}
    grid = np.linspace(least[0], np.maximum(pool - least[1], least[0]), 33)
    return [_zoom(lambda x, f=f: f(capacities([x, pool - x])), grid)[1] for f in measures]


def best(found, objective, target=None):
    """The optimum among `outcomes`, or None if there is no plan."""
    if objective == "max-min":
        return max((least.max() for everyone, _, _, least, _ in found if everyone), default=None)
    if objective == "min-cost":
        costs = [cost[least >= target] for everyone, _, cost, least, _ in found if everyone]
        return min((cost.min() for cost in costs if len(cost)), default=None)
    if objective == "coverage":
        return max((weight for _, weight, _, least, _ in found if least.max() >= target), default=0)
    return max((total.max() for *_, total in found), default=0)
