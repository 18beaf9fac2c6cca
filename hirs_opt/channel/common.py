"""Common random numbers: the same draws of the channel for every active count.

Each function here returns a `Sample`. The passive count is always the most that the budget allows.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import gammaincinv, ndtri

from hirs_opt.channel import sampler
from hirs_opt.channel.elements import Surface
from hirs_opt.channel.estimator import Floats
from hirs_opt.channel.sampler import Paths
from hirs_opt.core.link import Budget, Link
from hirs_opt.core.scenario import Scenario

Sample = Callable[[Sequence[int]], Iterator[Paths]]
"""From active counts to the draws of each one's channel."""

DIMENSIONS = 8
"""The uniform numbers that make one draw of the sampler."""

_HELD = 2_000_000
"""Counts times draws that are in memory at once."""


def most_active(s: Scenario) -> int:
    """The most active elements that the budget buys and the power feeds."""
    return int(min(Budget.of(s).most_active(), Link.of(s).most_active()))


def most_passive(s: Scenario, n_active: int) -> int:
    return int(Budget.of(s).most_passive(n_active))


def from_uniforms(s: Scenario, uniforms: Floats) -> Sample:
    """The sampler by inversion, so that each draw moves smoothly with the counts."""
    normals = (ndtri(uniforms[:3]) + 1j * ndtri(uniforms[3:6])) * np.sqrt(0.5)

    def gamma(size: int, uniform: Floats) -> Floats:
        return gammaincinv(size - 1, uniform) if size > 1 else np.zeros_like(uniform)

    def sample(counts: Sequence[int]) -> Iterator[Paths]:
        for a in counts:
            p = most_passive(s, a)
            gammas = np.array([gamma(a, uniforms[6]), gamma(p, uniforms[7])])
            yield sampler.paths(s, a, p, normals, gammas)

    return sample


def from_elements(s: Scenario, draws: int, seed: int | np.random.SeedSequence) -> Sample:
    """Running sums over two sub-surfaces as large as any design needs."""
    n_active = most_active(s)
    surface = Surface(s, n_active, most_passive(s, 0))
    unit = np.sqrt(s.tx_power / s.receiver_noise)

    def running(terms: np.ndarray, counts: Sequence[int]) -> np.ndarray:
        return np.pad(terms, ((0, 0), (1, 0))).cumsum(axis=1)[:, counts].T

    def held(counts: Sequence[int]) -> Iterator[Paths]:
        rng, passive = np.random.default_rng(seed), [most_passive(s, a) for a in counts]
        active, rest = np.empty((2, len(counts), draws), dtype=complex)
        noise = np.empty((len(counts), draws))
        for start in range(0, draws, surface.chunk):
            bs, user, direct = surface.hops(rng, min(surface.chunk, draws - start))
            through, chunk = bs * user, slice(start, start + len(direct))
            active[:, chunk] = unit * running(through[:, :n_active], counts)
            rest[:, chunk] = unit * (running(through[:, n_active:], passive) + direct)
            noise[:, chunk] = running(np.abs(user[:, :n_active]) ** 2, counts)
        return map(Paths, active, rest, noise * (s.amplifier_noise / s.receiver_noise))

    def sample(counts: Sequence[int]) -> Iterator[Paths]:
        step = max(_HELD // draws, 1)
        for start in range(0, len(counts), step):
            yield from held(counts[start : start + step])

    return sample
