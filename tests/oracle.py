"""A plain brute force in watts, written from the paper. It shares no code with the package."""

import math
from fractions import Fraction

import numpy as np

import hirs_opt as ho


def _share(k):
    return 1.0 if math.isinf(k) else k / (k + 1)


def element(s, degrees, distance):
    """An element's gain on a hop, where there is a pattern."""
    cosine = s.surface_offset / distance if s.span else math.cos(math.radians(degrees))
    if s.element_pattern == "aperture":
        area = (s.element_spacing or s.wavelength / 4) ** 2
        return 4 * math.pi * area * cosine / s.wavelength**2
    return 1 if s.element_pattern is None else s.element_gain * cosine**s.element_pattern


def hops(s):
    """Each hop's gain and line-of-sight share."""
    e1, e2 = (
        element(s, s.bs_incidence, s.bs_distance),
        element(s, s.user_incidence, s.user_distance),
    )
    g1 = s.bs_gain or e1 * s.reference_gain / s.bs_distance**s.bs_exponent
    g2 = s.user_gain or e2 * s.reference_gain / s.user_distance**s.user_exponent
    k1 = s.rician if s.rician_bs is None else s.rician_bs
    k2 = s.rician if s.rician_user is None else s.rician_user
    beam = s.bs_antennas * _share(k1) + 1 - _share(k1)
    return g1 * beam, g2, _share(s.bs_antennas * k1), _share(k2)


def incident(s, tx_power=None):
    return (s.tx_power if tx_power is None else tx_power) * hops(s)[0] + s.amplifier_noise


def capacity(s, a, p, alpha, tx_power=None):
    g1, g2, los1, los2 = hops(s)
    rho = los1 * los2
    if s.phase_bits:
        rho *= (2**s.phase_bits / math.pi * math.sin(math.pi / 2**s.phase_bits)) ** 2
    g0, los0 = s.direct_gain or 0.0, _share(s.rician_direct) if s.bs_antennas == 1 else 0
    eta = math.sqrt(1 / (s.reflection_loss or 1))
    mean = math.sqrt(los0 * g0) + math.sqrt(rho * g1 * g2) * (a * alpha + eta * p)
    gain = mean**2 + (1 - rho) * g1 * g2 * (a * alpha**2 + eta**2 * p) + (1 - los0) * g0
    noise = s.receiver_noise + s.amplifier_noise * g2 * a * alpha**2
    return np.log1p((s.tx_power if tx_power is None else tx_power) * gain / noise) / math.log(2)


def maximise(function, low, high, steps=60):
    """The greatest value of a unimodal function on each interval, by ternary search."""
    ends = np.maximum(function(low), function(high))
    for _ in range(steps):
        left, right = low + 0.382 * (high - low), low + 0.618 * (high - low)
        rising = function(left) < function(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return np.maximum(ends, function(low))


def best_capacities(s, a, p, problem="p2"):
    """The capacity of each pair of counts at its best α; −inf where no α is feasible."""
    a, p = np.asarray(a, dtype=float), np.asarray(p, dtype=float)
    full = np.sqrt(s.amplification_power / incident(s) / np.maximum(a, 1))
    if problem == "p4":
        return capacity(s, a, p, full)
    low, high = np.full(a.shape, s.alpha_min), np.clip(full, s.alpha_min, s.alpha_max)
    best = maximise(lambda alpha: capacity(s, a, p, alpha), low, high)
    return np.where((a == 0) | (full >= s.alpha_min), best, -np.inf)


def frontier(s):
    """Each affordable active count with the most passive elements, in exact decimals."""
    budget, active, passive = (Fraction(str(x)) for x in (s.budget, s.active_cost, s.passive_cost))
    room = math.inf if s.max_elements is None else s.max_elements
    a = range(min(budget // active, room) + 1)
    return np.array(a), np.array([min((budget - n * active) // passive, room - n) for n in a])


def every_pair(s):
    """Every affordable pair of counts."""
    a, most = frontier(s)
    return np.repeat(a, most + 1), np.concatenate([np.arange(n + 1) for n in most])


def best(s, problem="p2"):
    return best_capacities(s, *frontier(s), problem).max()


def least_cost(s, target):
    a, p = every_pair(s)
    return (a * s.active_cost + p * s.passive_cost)[best_capacities(s, a, p) >= target].min()


def random_scenario(seed, most=3000):
    """Powers from −60 to 45 dBm, 1 to 1000 m, any fading, fractional costs, each extension."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    def fading():
        return ["rayleigh", "los", f"{rng.uniform(-15, 25):.1f} dB"][min(rng.integers(4), 2)]

    passive_cost, alpha_min = spread(0.1, 3), [1, spread(1, 3)][rng.integers(2)]
    keys = {
        "tx_power": f"{rng.uniform(-60, 45):.1f} dBm",
        "amplification_power": f"{rng.uniform(-60, 45):.1f} dBm",
        "receiver_noise": f"{rng.uniform(-120, -70):.1f} dBm",
        "amplifier_noise": f"{rng.uniform(-110, -60):.1f} dBm",
        "bs_distance": spread(1, 1000),
        "user_distance": spread(1, 1000),
        "rician": fading(),
        "alpha_min": alpha_min,
        "alpha_max": alpha_min * spread(1, 60),
        "passive_cost": passive_cost,
        "active_cost": round(passive_cost * spread(0.8, 20), 2),
        "budget": round(passive_cost * spread(0.5 if seed % 8 == 0 else 20, most), 2),
    }
    extras = [
        {"direct_gain": f"{rng.uniform(-140, -70):.1f} dB", "rician_direct": fading()},
        {"bs_antennas": int(rng.integers(2, 65))},
        {"phase_bits": int(rng.integers(1, 4))},
        {"bs_gain": spread(1e-9, 1e-4), "user_gain": spread(1e-9, 1e-4)},
        {"bs_exponent": spread(2, 3.5), "user_exponent": spread(2, 3.5)},
        {"rician_bs": fading(), "rician_user": fading()},
        {"max_elements": int(spread(1, most))},
    ]
    for extra in extras:
        if rng.random() < 0.2 and not ("bs_antennas" in extra and "direct_gain" in keys):
            keys |= extra
    return ho.Scenario(**keys)


def random_street(seed, most=3000):
    """`random_scenario` with a loss, a pattern, and often a direct link beside several antennas."""
    rng = np.random.default_rng([seed, 2])
    keys = {"reflection_loss": f"{rng.uniform(0.5, 12):.1f} dB", "element_pattern": 1.3}
    keys |= {"bs_incidence": rng.integers(85), "user_incidence": rng.integers(85)}
    if seed % 2:
        keys |= {"element_pattern": "aperture", "frequency": "3.5 GHz", "element_spacing": 0.04}
    if seed % 3:
        keys |= {"bs_antennas": 16, "direct_gain": f"{rng.uniform(-140, -90):.1f} dB"}
    return random_scenario(seed, most).replace(**keys)


def random_span(seed, most=3000):
    """`random_scenario` on a span of 3 to 1000 m, half the time with a 3GPP law or two."""
    rng, s = np.random.default_rng([seed, 1]), random_scenario(seed, most)
    keys = s.to_dict() | dict.fromkeys(("bs_distance", "user_distance", "bs_gain", "user_gain"))
    keys |= {"span": round(10 ** rng.uniform(0.5, 3), 1)}
    keys |= {"surface_offset": round(rng.choice([0, 1, 30]) * rng.random(), 1)}
    keys |= {"bs_height": rng.choice([3, 10, 25]), "surface_height": rng.choice([2, 6, 12])}
    if rng.random() < 0.5:
        keys |= {"frequency": rng.choice([0.9e9, 3.5e9, 28e9]), "wavelength": None}
        keys |= {"element_gain": "6 dBi", "bs_antenna_gain": "15 dBi", "reference_gain": None}
        for hop in ("bs", "user"):
            law = f"{rng.choice(['umi', 'uma', 'indoor'])}-{rng.choice(['los', 'nlos'])}"
            keys[f"{hop}_path_loss"] = law if rng.random() < 0.8 else None
    return ho.Scenario(**keys)
