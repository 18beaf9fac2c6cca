"""Seeded networks, and a brute force over their assignments, counts and shares of the pool.

It works from the raw keys and `tests.oracle`, and shares no code with `hirs_opt.network`.
"""

import collections
import itertools
import math

import numpy as np

import hirs_opt as ho
from tests import oracle

NETWORK_KEYS = {"base_station", "sites", "users", "blocked", "max_range", "max_sites"}
NETWORK_KEYS |= {"objective", "target_capacity", "total_amplification_power"}
NETWORK_KEYS |= {"links", "max_users", "serve_direct", "direct_path_loss"}
SITE_KEYS = {"name", "position", "opening_cost", "n_active", "n_passive", "existing", "max_users"}
SITE_KEYS |= {"facing", "direct_links"}
DIRECT = "direct"
FEATURES = (
    *("pool", "direct", "serve_direct", "rician", "max_users", "max_sites", "existing"),
    *("n_active", "n_passive", "tiles", "supply_cost", "element_power", "static_power"),
)
PHYSICS = ("loss", "pattern", "max_angle", "antennas", "direct_path_loss")
"""Further features, whose random numbers are drawn last."""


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


def featured_keys(seed, features):
    """A small network with weights and `features`, each set so that it is likely to bind."""
    keys, rng = small_keys(8 * seed + 3), np.random.default_rng([seed, 1])
    keys.pop("max_sites", None)
    sites, users = keys["sites"], keys["users"]
    for key in sites[0].keys() - {"name", "position", "opening_cost", "alpha_min", "phase_bits"}:
        del sites[0][key]
    if "pool" not in features and seed % 2:
        sites.append({"name": "s2", "position": [rng.uniform(-6, 6), 0], "opening_cost": 1})
        keys["budget"] -= 3

    def somewhere(**own):
        [keys, *sites][rng.integers(3)].update(own)

    if "pool" in features:
        keys["total_amplification_power"] = f"{rng.uniform(-22, -14):.1f} dBm"
        keys["amplification_power"] = f"{rng.uniform(-18, -12):.1f} dBm"
    for user in users[:2] if "direct" in features else ():
        user |= {"direct_gain": f"{rng.uniform(-95, -75):.1f} dB", "rician_direct": rng.choice(4)}
    if "serve_direct" in features:
        keys["serve_direct"] = True
        users[2]["direct_gain"] = f"{rng.uniform(-85, -65):.1f} dB"
    if "rician" in features:
        keys["links"] = [{"from": "bs", "to": site["name"]} for site in sites]
        for site, user in itertools.product(sites, users):
            rician = ["los", "10 dB", "0 dB", "rayleigh"][rng.integers(4)]
            keys["links"].append({"from": site["name"], "to": user["name"], "rician": rician})
    if "max_users" in features:
        keys["max_users"] = 2
        sites[0]["max_users"] = 1 + seed % 2
    if "max_sites" in features:
        keys |= {"max_sites": len(sites) - 1, "blocked": keys["blocked"][: len(sites) - 1]}
    if "existing" in features:
        sites[1] |= {"existing": True, "n_active": 2 * rng.choice(2), "n_passive": 2}
    if "n_active" in features:
        sites[0]["n_active"] = 2 * rng.choice(2)
    if "n_passive" in features:
        sites[0]["n_passive"] = 2 * rng.choice(3)
    if "tiles" in features:
        somewhere(tile_size=2)
    if "supply_cost" in features:
        somewhere(supply_cost=rng.choice([1.5, 4]), amplifier_group_size=2)
    if "element_power" in features:
        somewhere(max_element_power=f"{rng.uniform(-26, -19):.1f} dBm")
    if "static_power" in features:
        statics = {"active_static_power": "2 mW", "passive_static_power": "0.5 mW"}
        somewhere(**statics, max_static_power=f"{rng.integers(6, 9)} mW")
    if "loss" in features:
        keys["reflection_loss"] = f"{rng.uniform(1, 4):.1f} dB"
        sites[0]["reflection_loss"] = f"{rng.uniform(4, 9):.1f} dB"
    for site in sites if {"pattern", "max_angle"} & {*features} else ():
        x, y = site["position"]
        site["facing"] = [rng.uniform(-4, 4) - x, rng.uniform(2, 8) - y]
    if "pattern" in features:
        keys["element_pattern"], sites[1]["element_pattern"] = 1, round(rng.uniform(0, 3), 1)
    if "max_angle" in features:
        keys["max_angle"] = int(rng.integers(55, 80))
    if "antennas" in features:
        keys["bs_antennas"] = 4
    if "direct_path_loss" in features:
        keys |= {"direct_path_loss": "indoor", "frequency": 9e10, "reference_gain": 1e-3}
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


def angles(keys, site, user):
    """Each hop's angle from the site's normal, in degrees; 0 if it has none."""
    if "facing" not in site:
        return 0, 0
    here, normal = complex(*site["position"]), complex(*site["facing"])
    ends = keys["base_station"], user["position"]
    return [abs(np.angle((complex(*end) - here) / normal, deg=True)) for end in ends]


def scenario(keys, site, user):
    """The single-surface scenario of one slot, whether or not its hops exist."""
    shared = {key: value for key, value in keys.items() if key not in NETWORK_KEYS}
    own = {key: site[key] for key in site.keys() - SITE_KEYS}
    own |= {key: user[key] for key in user.keys() & {"direct_gain", "rician_direct"}}
    own |= site.get("direct_links", {}).get(user.get("name"), {})
    for link in keys.get("links", ()):
        if (link["from"], link["to"]) == (site["name"], user["name"]):
            own["rician_user"] = link["rician"]
    if "direct_path_loss" in keys and "direct_gain" not in user:  # Indoors, in line of sight.
        distance = math.dist(keys["base_station"], user["position"])
        gain = 10**-3.24 * distance**-1.73 / (keys["frequency"] / 1e9) ** 2
        own |= {"direct_gain": gain, "rician_direct": keys["rician"]}
    for hop, angle in zip(("bs", "user"), angles(keys, site, user), strict=True):
        own[f"{hop}_incidence"] = angle if angle < 90 else 0
    return ho.Scenario(
        **shared | own | {"max_angle": None},
        bs_distance=math.dist(site["position"], keys["base_station"]),
        user_distance=math.dist(site["position"], user["position"]),
    )


def designs(site, s):
    """The counts that a site may hold, and their costs."""
    if site.get("existing"):
        return np.array([site["n_active"]]), np.array([site["n_passive"]]), np.zeros(1)
    a, p = oracle.every_pair(s)
    cost = site["opening_cost"] + a * s.active_cost + p * s.passive_cost
    cost = cost + (a > 0) * (s.supply_cost or 0)
    static = a * (s.active_static_power or 0) + p * (s.passive_static_power or 0)
    fits = (a == site.get("n_active", a)) & (p == site.get("n_passive", p))
    fits &= (a % (s.tile_size or 1) == 0) & (p % (s.tile_size or 1) == 0)
    fits &= (static <= (s.max_static_power or math.inf) + 1e-12) & (cost <= s.budget + 1e-9)
    return a[fits], p[fits], cost[fits]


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
        if s.max_element_power is not None:
            power = np.minimum(power, a * s.max_element_power)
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


def outcomes(keys, allowed=lambda assignment, n_active: True, affordable=lambda costs: True):
    """For each assignment: its served weight, and for each affordable choice of counts the cost,
    the least capacity, the weighted sum and the throughput, each at its best split of the pool."""
    sites, users = keys["sites"], keys["users"]
    scenarios = [[scenario(keys, site, user) for user in users] for site in sites]
    held = [designs(site, row[0]) for site, row in zip(sites, scenarios, strict=True)]
    slots = [[Slot(s, *held[i][:2]) for s in row] for i, row in enumerate(scenarios)]
    ways = [
        [None, *range(len(sites)), *[DIRECT] * bool(keys.get("serve_direct") and s.direct_gain)]
        for s in scenarios[0]
    ]
    for assignment in itertools.product(*ways):
        served = [(i, j) for j, i in enumerate(assignment) if i not in (None, DIRECT)]
        direct = [j for j, i in enumerate(assignment) if i == DIRECT]
        built = sorted({i for i, _ in served})
        if not (served or direct) or not _is_possible(keys, served):
            continue
        options = np.meshgrid(*(np.arange(len(held[i][0])) for i in built))
        picks = {i: x.ravel() for i, x in zip(built, options, strict=True)}
        costs = {i: held[i][2][picks[i]] for i in built}
        cost = sum(costs.values(), np.zeros(1))
        fits = (cost <= keys["budget"] + 1e-9) & affordable(costs)
        fits &= allowed(assignment, {i: held[i][0][picks[i]] for i in built})
        if fits.any():
            picks = {i: pick[fits] for i, pick in picks.items()}
            weights = np.array([users[j]["weight"] for j in [*(j for _, j in served), *direct]])
            alone = [users[j].get("alone") or _steered(scenarios[0][j]) for j in direct]
            figures = _best_split(
                keys, [(i, slots[i][j]) for i, j in served], picks, alone, weights
            )
            yield None not in assignment, weights.sum(), cost[fits], *map(np.atleast_1d, figures)


def _steered(s):
    """The capacity with the beam on the user."""
    in_sight = 1 - 1 / (1 + s.rician_direct)
    gain = s.direct_gain * (s.bs_antennas * in_sight + 1 - in_sight)
    return math.log2(1 + s.tx_power * gain / s.receiver_noise)


def _is_possible(keys, served):
    sites, loads = keys["sites"], collections.Counter(i for i, _ in served)
    names = ([sites[i]["name"], keys["users"][j]["name"]] for i, j in served)
    return (
        not any(ends in keys["blocked"] for ends in names)
        and all(
            max(angles(keys, sites[i], keys["users"][j])) <= keys.get("max_angle", 90)
            for i, j in served
        )
        and sum(not sites[i].get("existing") for i in loads) <= keys.get("max_sites", len(sites))
        and all(n <= (keys | sites[i]).get("max_users", n) for i, n in loads.items())
    )


def _best_split(keys, slots, picks, alone, weights):
    pool = keys.get("total_amplification_power")
    pool = math.inf if pool is None else ho.Scenario(tx_power=pool).tx_power

    def capacities(powers):
        each = [slot.capacity(picks[i], powers[i]) for i, slot in slots]
        return np.array(np.broadcast_arrays(*each, *alone))

    def throughput(c):
        time = np.tensordot(weights, 1 / np.maximum(c, 1e-300), 1)
        return np.where(c.min(axis=0) > 0, 1 / time, c.min(axis=0))

    measures = (lambda c: c.min(axis=0), lambda c: np.tensordot(weights, c, 1), throughput)
    if len(picks) <= 1 or pool == math.inf:
        return [measure(capacities(dict.fromkeys(picks, pool))) for measure in measures]
    least = {i: x.a[picks[i]] * x.s.alpha_min**2 * oracle.incident(x.s) for i, x in slots}
    grid = np.linspace(least[0], np.maximum(pool - least[1], least[0]), 33).clip(max=pool)
    return [_zoom(lambda x, f=f: f(capacities([x, pool - x])), grid)[1] for f in measures]


def cases(found, objectives=("max-min", "min-cost", "coverage", "sum")):
    """Each objective with a target that makes it bind, and its optimum among `found`."""
    fair = best(found, "max-min")
    top = max([0.1, *(least.max() for *_, least, _, _ in found)])
    targets = {"min-cost": 0.8 * (fair or top), "coverage": ((fair or 0) + top) / 2 * (1 - 1e-9)}
    for objective in objectives:
        target = targets.get(objective)
        yield {"objective": objective, "target_capacity": target}, best(found, objective, target)


def best(found, objective, target=None):
    """The optimum among `outcomes`, or None if there is no plan."""
    if objective == "max-min":
        most = max((least.max() for everyone, _, _, least, *_ in found if everyone), default=-1)
        return most if most >= 0 else None
    if objective == "throughput":
        most = max((rate.max() for everyone, *_, rate in found if everyone), default=-1)
        return most if most >= 0 else None
    if objective == "min-cost":
        costs = [cost[least >= target] for everyone, _, cost, least, *_ in found if everyone]
        return min((cost.min() for cost in costs if len(cost)), default=None)
    if objective == "coverage":
        return max(
            (weight for _, weight, _, least, *_ in found if least.max() >= target), default=0
        )
    return max([0, *(total.max() for *_, total, _ in found)])
