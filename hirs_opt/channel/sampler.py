"""The exact channel from a few random numbers a draw, however many elements there are.

With aligned phases and a common α, the user's hop of a sub-surface matters only through T = Σhₙ
and Q = Σ|hₙ|². Given those, the received amplitude is Gaussian. `formulations/p1.md` derives it.
"""

from typing import NamedTuple

import numpy as np

from hirs_opt.channel.geometry import Complexes
from hirs_opt.core.design import Design
from hirs_opt.core.link import Hops, Link, Values
from hirs_opt.core.scenario import Scenario
from hirs_opt.ndarrays import Floats


class Paths(NamedTuple):
    """Draws of the channel for given counts, at any common α. The receiver's noise is the unit."""

    active: Complexes
    """The amplitude through the active elements at α = 1."""
    rest: Complexes
    """The amplitude through the passive elements and the direct link."""
    noise: Floats
    """The amplifiers' noise at α = 1."""
    active_variance: Values = 0.0
    rest_variance: Values = 0.0
    scatter: Values = 0.0
    """A CN(0, 1) draw for the part of the amplitude that the two variances describe."""

    def signal(self, alpha: Values) -> Floats:
        spread = np.sqrt(alpha**2 * self.active_variance + self.rest_variance)
        amplitude = alpha * self.active + self.rest + spread * self.scatter
        return amplitude.real**2 + amplitude.imag**2

    def snr(self, alpha: Values) -> Floats:
        return self.signal(alpha) / (1 + alpha**2 * self.noise)


def complex_normals(rng: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) draws."""
    return (rng.standard_normal((*shape, 2)) * np.sqrt(0.5)).view(complex)[..., 0]


def paths(s: Scenario, a: int, p: int, normals: Complexes, gammas: Floats) -> Paths:
    """The channel from three rows of CN(0, 1), and rows of Gamma(a − 1) and Gamma(p − 1)."""
    link, hops = Link.of(s), Hops.of(s)
    t_active, q_active = _sums(a, hops.user_los, normals[0], gammas[0])
    t_passive, q_passive = _sums(p, hops.user_los, normals[1], gammas[1])
    steady, fading = np.sqrt(link.gain * hops.bs_los), link.gain * (1 - hops.bs_los)
    return Paths(
        active=steady * t_active,
        rest=steady * link.reflection * t_passive + link.direct,
        noise=link.noise * q_active,
        active_variance=fading * q_active,
        rest_variance=fading * link.reflection**2 * q_passive + link.direct_scatter,
        scatter=normals[2],
    )


def _sums(size: int, los: float, normal: Complexes, gamma: Floats) -> tuple[Complexes, Floats]:
    """T and Q for `size` elements of a hop at unit power, with line-of-sight share `los`."""
    total = size * np.sqrt(los) + np.sqrt(size * (1 - los)) * normal
    return total, (total.real**2 + total.imag**2) / max(size, 1) + (1 - los) * gamma


def draw(s: Scenario, design: Design, rng: np.random.Generator, count: int) -> Floats:
    """Rows of signal, noise and amplification power in watts, then of control variates.

    The controls are the random numbers themselves, so they owe nothing to Lemma 1.
    """
    a, p, alpha, hops = design.n_active, design.n_passive, design.alpha, Hops.of(s)
    shapes = np.maximum([[a], [p], [a]], 1) - 1.0
    normals, gammas = complex_normals(rng, 4, count), rng.standard_gamma(shapes, (3, count))
    channel = paths(s, a, p, normals, gammas)
    # Only the mean of the power drawn is reported, so it need not share the signal's draws.
    _, incident = _sums(a, hops.bs_los, normals[3], gammas[2])
    return np.vstack(
        [
            s.receiver_noise * channel.signal(alpha),
            s.receiver_noise * (1 + alpha**2 * channel.noise),
            alpha**2 * (s.tx_power * hops.bs_gain * incident + a * s.amplifier_noise),
            normals.real,
            (gammas - shapes) / np.sqrt(shapes + 1),
        ]
    )
