"""Random scenarios across the range that a link of this kind can plausibly take."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hirs_opt import closed_form
from hirs_opt.core.design import warnings_on
from hirs_opt.core.relations import DERIVED
from hirs_opt.core.scenario import Scenario, changed_keys, is_unplaced, read_value
from hirs_opt.errors import InputError, shown
from hirs_opt.legible import Message
from hirs_opt.verification.ranges import Ranges, read_ranges

ATTEMPTS = 2000

_MOST_ELEMENTS = 1e6
_THRESHOLDS = (
    closed_form.threshold_active_hybrid,
    closed_form.threshold_active_passive,
    closed_form.threshold_hybrid_passive,
)


@dataclass(frozen=True)
class Space:
    """Where a search looks: `fixed` keys stay, others keep to their `ranges` or to the usual."""

    fixed: Mapping[str, Any]
    ranges: Ranges

    @classmethod
    def read(cls, fixed: object, ranges: object) -> Self:
        """A whole scenario as `fixed` holds every key that has no range."""
        within = read_ranges(ranges)
        if isinstance(fixed, Scenario):
            if not within:
                raise InputError("Every key is fixed, so there is nothing to search. Give a range.")
            kept = {*changed_keys(fixed), *_USUAL} - {*within}
            kept -= _ruled_out({*changed_keys(fixed), *within})
            fixed = {key: value for key, value in vars(fixed).items() if key in kept}
        if not isinstance(fixed, Mapping | None):
            raise InputError(f'fixed is {shown(fixed)}. Give keys and values: {{"rician": "los"}}.')
        held = {key: read_value(key, value) for key, value in (fixed or {}).items()}
        if twice := held.keys() & within.keys():
            raise InputError(f"{min(twice)} is both fixed and given a range. Give it once.")
        return cls(held, within)

    def admits(self, keys: Mapping[str, Any]) -> bool:
        return all(value in self.ranges[key] for key, value in keys.items() if key in self.ranges)

    def idle(self, s: Scenario) -> tuple[str, ...]:
        """The warnings that the user's keys earn in `s`."""
        given = tuple(f"{key} has no effect" for key in (*self.fixed, *self.ranges))
        return tuple(Message(text) for text in warnings_on(s) if text.startswith(given))

    def candidates(self, seed: int, index: int) -> Iterator[Scenario]:
        """The scenarios that a search's step `index` chooses from."""
        rng = np.random.default_rng([seed, index])
        given = {*self.ranges, *(key for key, value in self.fixed.items() if value is not None)}
        spared = _ruled_out(given) | ({"rician_user"} if "rician" in self.ranges else set())
        refusals = []
        for _ in range(ATTEMPTS):
            keys = {key: value for key, value in _keys(rng).items() if key not in spared}
            keys |= {key: values.draw(rng) for key, values in self.ranges.items()}
            try:
                s = Scenario(**keys | dict(self.fixed))
                if rng.random() < 0.2 and "budget" not in given and not is_unplaced(s):
                    s = _near_a_threshold(s, rng)
            except InputError as error:  # A given key may rule a drawn one out.
                refusals.append(error)
            else:
                yield s
        if len(refusals) == ATTEMPTS and not index:
            raise InputError(f"No scenario has these fixed keys and ranges. {refusals[0]}")


def _ruled_out(given: Collection[str]) -> set[str]:
    """The keys that take their value from one of these, as the distances do from span."""
    return {key for key, source in DERIVED.items() if source in given}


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


_USUAL = (*_keys(np.random.default_rng(0)), "rician_user")
"""The keys that a search varies unless they are fixed."""


def _near_a_threshold(s: Scenario, rng: np.random.Generator) -> Scenario:
    """A misplaced threshold shows only within its error, which a wide draw would seldom hit."""
    budget = _THRESHOLDS[rng.integers(3)](s) * math.exp(rng.uniform(-0.02, 0.02))
    if not s.active_cost <= budget <= _MOST_ELEMENTS * s.passive_cost:
        return s
    return s.replace(budget=float(f"{budget:.4g}"))
