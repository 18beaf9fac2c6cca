"""Chains on a line, and a brute force over their counts and α that shares no code with the package.

It reads the same plain keys that the network is built from, and follows 2 × 2 matrices.
"""

import itertools
import math

import numpy as np

import hirs_opt as ho

DEFAULTS = {
    "tx_power": 10**-1.5,
    "amplification_power": 10**-2.5,
    "receiver_noise": 1e-11,
    "amplifier_noise": 1e-11,
    "reference_gain": 1e-3,
    "rician": 10.0,
    "alpha_min": 1.0,
    "alpha_max": 10**1.4,
    "budget": 3000.0,
    "active_cost": 5.0,
    "passive_cost": 1.0,
    "bs_antennas": 1,
    "tile_size": 1,
}


def with_units(keys):
    return {k: f"{v!r} W" if k.endswith(("power", "noise")) else v for k, v in keys.items()}


def line(distances, own=None, **keys):
    """Sites s0, s1, … and the user u, at these distances in turn. Powers are plain watts."""
    x = np.cumsum(distances).tolist()
    own = own or [{}] * (len(x) - 1)
    sites = [{"name": f"s{k}", "position": [x[k], 0], **with_units(o)} for k, o in enumerate(own)]
    users = [{"name": "u", "position": [x[-1], 0]}]
    return ho.Network(base_station=[0, 0], sites=sites, users=users, **with_units(keys))


def through_all(network, **options):
    names = [site.name for site in network.sites]
    return ho.chain(network, "u", through=names, **{"baselines": False} | options)


def _share(rician):
    return 1.0 if rician == math.inf else rician / (rician + 1)


def cost_of(s, a, p):
    spent = a * s["active_cost"] + p * s["passive_cost"] + (a > 0) * s.get("supply_cost", 0)
    return 0 if s.get("existing") else spent + s.get("opening_cost", 0)


def _gain(distances, sites, k):
    """Of hop `k`, which runs along the x axis and has the pattern of each surface that it meets."""
    gain = sites[max(k - 1, 0)]["reference_gain"] / distances[k] ** 2
    for s in sites[max(k - 1, 0) : k + 1]:
        if "element_pattern" in s:
            gain *= (abs(s["facing"][0]) / math.hypot(*s["facing"])) ** s["element_pattern"]
    return gain


def follow(distances, sites, counts, choose):
    """The SNR, and whether every power is within its limit. `choose(k, most)` gives an α."""
    first = sites[0]
    power, los = first["tx_power"] * _gain(distances, sites, 0), first["rician"]
    los = first.get("rician_bs", los)
    signal = power * np.array([[_share(los) * first["bs_antennas"]], [1 - _share(los)]])
    mean, noise = np.sqrt(signal[0]), np.zeros((2, 1))
    pool, sound = first.get("total_amplification_power", math.inf), True
    for k, (s, (a, p)) in enumerate(zip(sites, counts, strict=True)):
        incident = signal.sum(axis=0) + noise.sum(axis=0) + s["amplifier_noise"]
        output = np.minimum(s["amplification_power"], np.maximum(pool, 0)) / max(a, 1)
        output = np.minimum(output, s.get("max_element_power", math.inf))
        most = np.minimum(np.sqrt(output / incident), s["alpha_max"])
        alpha = choose(k, most) if a else 1.0
        if a:
            sound = sound & (alpha <= most * (1 + 1e-9)) & (alpha >= s["alpha_min"] * (1 - 1e-9))
        pool = pool - a * alpha**2 * incident
        g, los = _gain(distances, sites, k + 1), _share(s["rician"])
        eta = s.get("reflection_loss", 1) ** -0.5
        kept = np.sinc(2.0 ** -s.get("phase_bits", math.inf))
        q, m = a * alpha**2 + eta**2 * p, kept * (a * alpha + eta * p)
        matrix = [[los * (m**2 + (1 - kept**2) * q), los * q], [(1 - los) * q, (1 - los) * q]]
        added = a * alpha**2 * s["amplifier_noise"]
        signal, noise = (
            g * np.array([u * x[0] + v * x[1] + share * new for (u, v), share in rows])
            for x, new in ((signal, 0 * added), (noise, added))
            for rows in [zip(matrix, (los, 1 - los), strict=True)]
        )
        mean = mean * m * math.sqrt(los * g)
    direct = first["tx_power"] * first.get("direct_gain", 0)
    beat = 2 * mean * math.sqrt(direct * _share(first.get("rician_direct", 0)))
    beat *= first["bs_antennas"] == 1
    snr = (signal.sum(axis=0) + beat + direct) / (noise.sum(axis=0) + s["receiver_noise"])
    return snr, sound


def _designs(s, budget):
    tile = s["tile_size"]
    actives, passives = (
        [s[count]] if count in s else range(0, int(budget / s[price]) + 2, tile)
        for count, price in (("n_active", "active_cost"), ("n_passive", "passive_cost"))
    )
    for a, p in itertools.product(actives, passives):
        static = a * s.get("active_static_power", 0) + p * s.get("passive_static_power", 0)
        fits = cost_of(s, a, p) <= min(budget, s["budget"]) + 1e-9
        fits &= static <= s.get("max_static_power", math.inf) * (1 + 1e-12)
        if fits and 0 < a + p <= s.get("max_elements", math.inf):
            yield a, p


def _best_snr(distances, sites, counts):
    """Zoom in on a grid of each α's place between alpha_min and the most that it may be."""
    axes, best = [np.linspace(0, 1, 9 if a else 1) for a, _ in counts], -1.0
    for _ in range(9 if any(a for a, _ in counts) else 1):
        grid = [axis.ravel() for axis in np.meshgrid(*axes)]

        def choose(k, most, grid=grid):
            least = sites[k]["alpha_min"]
            return least * np.maximum(most / least, 1) ** grid[k]

        snr, sound = follow(distances, sites, counts, choose)
        snr = np.where(sound, snr, -1.0)
        top, best = snr.argmax(), max(best, snr.max())
        axes = [
            np.linspace(max(at[top] - step, 0), min(at[top] + step, 1), len(axis))
            for axis, at in zip(axes, grid, strict=True)
            for step in [np.ptp(axis) / 8]
        ]
    return best


def merged(distances, own=None, **keys):
    return [DEFAULTS | keys | o for o in own or [{}] * (len(distances) - 1)]


def every_design(distances, own=None, **keys):
    """The cost and the best capacity of every choice of counts that can be built."""
    sites, budget = merged(distances, own, **keys), (DEFAULTS | keys)["budget"]
    for counts in itertools.product(*(_designs(s, budget) for s in sites)):
        cost = sum(cost_of(s, *pair) for s, pair in zip(sites, counts, strict=True))
        sizes = [a + p for a, p in counts]
        passed_on = (
            n * m * _gain(distances, sites, k)
            for k, (n, m) in enumerate(itertools.pairwise(sizes), 1)
        )
        if cost <= budget + 1e-9 and all(share <= 1 + 1e-12 for share in passed_on):
            snr = _best_snr(distances, sites, counts)
            if snr > 0:
                yield cost, math.log1p(snr) / math.log(2)


def random_case(seed, length=2):
    """Distances, sites' keys and the network's, with a few of the optional keys."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def some(chance, **keys):
        return keys if rng.random() < chance else {}

    keys = {
        "budget": float(rng.integers(6, 13) if length < 3 else rng.integers(6, 9)),
        "active_cost": float(rng.choice([0.9, 2, 3, 4.5], p=[0.05, 0.35, 0.3, 0.3])),
        "reference_gain": spread(3e-3, 0.3),
        "amplification_power": spread(1e-6, 1e-1),
        "amplifier_noise": spread(1e-12, 1e-6),
        "rician": float(rng.choice([0, 0.5, 10, math.inf])),
        **some(0.2, total_amplification_power=spread(1e-5, 1e-2)),
        **some(0.5, **[{"bs_antennas": 4}, {"direct_gain": 1e-9, "rician_direct": 3}][seed % 2]),
    }
    own = [
        some(0.4, alpha_min=spread(1, 3), alpha_max=spread(3, 100))
        | some(0.2, opening_cost=1.5)
        | some(0.2, supply_cost=1.0)
        | some(0.2, phase_bits=int(rng.integers(1, 3)))
        | some(0.2, rician=float(rng.choice([0, 2, math.inf])))
        | some(0.2, max_element_power=spread(1e-6, 1e-2))
        | some(0.15, tile_size=2)
        | some(0.1, max_elements=4)
        | some(0.1, active_static_power=2e-3, passive_static_power=5e-4, max_static_power=5e-3)
        | (some(0.1, n_active=0) or some(0.1, n_passive=2) or some(0.1, budget=5.0))
        for _ in range(length)
    ]
    return [spread(0.7, 12) for _ in range(length + 1)], own, keys
