"""A second receiver of the surface's signal: where it is, and what reaches it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hirs_opt.core import radio
from hirs_opt.core.design import Design
from hirs_opt.core.link import Link, capacity_of
from hirs_opt.core.result import Receiver
from hirs_opt.core.scenario import KEYS, Scenario
from hirs_opt.errors import InputError
from hirs_opt.io import units

_KEYS = {
    "distance": "user_distance",
    "gain": "user_gain",
    "rician": "rician_user",
    "noise": "receiver_noise",
}
"""The scenario key that each argument stands in for."""


@dataclass(frozen=True)
class Listener:
    """The keys in which a receiver differs from the user, and whether it is in the user's beam."""

    keys: dict[str, Any]
    aligned: bool

    @classmethod
    def read(cls, s: Scenario, aligned: object, arguments: Mapping[str, Any]) -> Self:
        if not isinstance(aligned, bool | np.bool_):
            raise InputError(
                "say whether it is in the user's beam: aligned=True if it lies in the user's "
                "direction, and aligned=False if the phases are random to it."
            )
        keys = {}
        for name, value in arguments.items():
            if value is not None:
                with units.named(name):
                    keys[_KEYS[name]] = KEYS[_KEYS[name]].checked(units.scalar(value))
        if ("user_distance" in keys) == ("user_gain" in keys):
            raise InputError("give either its distance from the surface or that hop's gain.")
        if "user_distance" in keys:
            if s.span is not None or s.element_pattern is not None:
                cause = "span" if s.span is not None else "element_pattern"
                raise InputError(f"under {cause}, a distance does not fix its hop. Give gain.")
            keys["user_gain"] = float(radio.gain_over(s, "user", keys["user_distance"]))
        return cls(keys, bool(aligned))

    def noise(self, s: Scenario) -> float:
        """Its own noise, in watts."""
        return float(self.keys.get("receiver_noise", s.receiver_noise))

    def link(self, s: Scenario) -> Link:
        link = Link.of(s.model_copy(update=self.keys | {"direct_gain": None}))
        return link if self.aligned else replace(link, coherence=0.0)

    def figures(self, s: Scenario, design: Design) -> Receiver[float]:
        link = self.link(s)
        snr = design.snr(link)
        noise = float(self.noise(s) * (1 + link.noise * design.total(design.alpha**2)))
        return Receiver(snr * noise, noise, snr, float(capacity_of(snr)))
