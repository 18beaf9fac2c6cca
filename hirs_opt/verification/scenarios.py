"""Random scenarios across the range that a link of this kind can plausibly take."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hirs_opt import closed_form
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError

ATTEMPTS = 2000

_MOST_ELEMENTS = 1e6
_THRESHOLDS = (
    closed_form.threshold_active_hybrid,
    closed_form.threshold_active_passive,
    closed_form.threshold_hybrid_passive,
)


def candidates(seed: int, index: int, fixed: Mapping[str, Any]) -> Iterator[Scenario]:
    """The scenarios that a search's step `index` chooses from. The `fixed` keys do not vary."""
    rng = np.random.default_rng([seed, index])
    for _ in range(ATTEMPTS):
        with suppress(InputError):  # A fixed key may rule a drawn one out.
            s = Scenario(**_keys(rng) | dict(fixed))
            if rng.random() < 0.2 and "budget" not in fixed:
                s = _near_a_threshold(s, rng)
            yield s


def _keys(rng: np.random.Generator) -> dict[str, Any]:
    def spread(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** rng.random():.3g}")

    def level(low: int, high: int, unit: str) -> str:
        return f"{rng.integers(low, high + 1)} {unit}"

    passive_cost = spread(0.5, 2)
    keys = {
        "tx_power": level(0, 40, "dBm"),
        "amplification_power": level(-40, 25, "dBm"),
        "receiver_noise": level(-100, -70, "dBm"),
        "amplifier_noise": level(-100, -60, "dBm"),
        "bs_distance": spread(10, 300),
        "user_distance": spread(2, 100),
        "rician": ["los", "rayleigh", level(-10, 20, "dB")][min(int(rng.integers(4)), 2)],
        "alpha_min": 1 if rng.random() < 0.5 else spread(1, 3),
        "alpha_max": spread(3, 100),
        "budget": spread(10, 1e5),
        "active_cost": float(f"{passive_cost * spread(1.2, 20):.3g}"),
        "passive_cost": passive_cost,
    }
    if rng.random() < 0.2:
        keys["rician_user"] = level(-10, 20, "dB")
    angles = ("bs_azimuth", "bs_elevation", "user_azimuth", "user_elevation")
    return keys | {name: int(rng.integers(181)) for name in angles}


def _near_a_threshold(s: Scenario, rng: np.random.Generator) -> Scenario:
    """A misplaced threshold shows only within its error, which a wide draw would seldom hit."""
    budget = _THRESHOLDS[rng.integers(3)](s) * math.exp(rng.uniform(-0.02, 0.02))
    if not s.active_cost <= budget <= _MOST_ELEMENTS * s.passive_cost:
        return s
    return s.replace(budget=float(f"{budget:.4g}"))
