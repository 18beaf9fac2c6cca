"""Common random numbers: the same draws of the channel for every pair of counts."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from hirs_opt.channel import sampler
from hirs_opt.channel.elements import Surface
from hirs_opt.channel.sampler import Paths
from hirs_opt.core.link import Budget, Link
from hirs_opt.core.scenario import Scenario
from hirs_opt.ndarrays import Floats

DIMENSIONS = 8
"""The uniform numbers that make one draw of the sampler."""

_HELD = 2_000_000
"""Counts times draws that are in memory at once."""

_SCORES = np.linspace(-6.5, 6.5, 261)
"""The normal scores at which a gamma distribution is tabulated."""


class Sample(Protocol):
    def __call__(self, active: Sequence[int], passive: Sequence[int] = ()) -> Iterator[Paths]:
        """The draws of each pair's channel. Without `passive`, the rest of the budget is spent."""


def most_active(s: Scenario) -> int:
    """The most active elements that the budget buys and the power feeds."""
    return int(min(Budget.of(s).most_active(), Link.of(s).most_active()))


def most_passive(s: Scenario, n_active: int) -> int:
    return int(Budget.of(s).most_passive(n_active))


def from_uniforms(s: Scenario, uniforms: Floats, tabulated: bool = False) -> Sample:
    """The sampler by inversion, so that each draw moves smoothly with the counts.

    Inverting the gamma distribution takes most of the time. A table, good to about 1e-3 of the
    spread, serves where the draws only choose a design.
    """
    normals = (ndtri(uniforms[:3]) + 1j * ndtri(uniforms[3:6])) * np.sqrt(0.5)

    places = np.interp(ndtri(uniforms[6:]), _SCORES, np.arange(len(_SCORES)))
    cells = np.minimum(places.astype(int), len(_SCORES) - 2)
    uniforms, within = uniforms[6:].copy(), places - cells

    def gamma(size: int, row: int) -> Floats:
        if size <= 1:
            return np.zeros_like(uniforms[row])
        if not tabulated:
            return gammaincinv(size - 1, uniforms[row])
        table = gammaincinv(size - 1, ndtr(_SCORES))
        return table[cells[row]] + np.diff(table)[cells[row]] * within[row]

    def sample(active: Sequence[int], passive: Sequence[int] = ()) -> Iterator[Paths]:
        for a, p in zip(active, passive or [most_passive(s, a) for a in active], strict=True):
            yield sampler.paths(s, a, p, normals, np.array([gamma(a, 0), gamma(p, 1)]))

    return sample


def from_elements(s: Scenario, draws: int, seed: int | np.random.SeedSequence) -> Sample:
    """Running sums over two sub-surfaces as large as any design needs."""
    n_active = most_active(s)
    surface = Surface(s, n_active, most_passive(s, 0))
    unit = np.sqrt(s.tx_power / s.receiver_noise)

    def running(terms: np.ndarray, counts: Sequence[int]) -> np.ndarray:
        return np.pad(terms, ((0, 0), (1, 0))).cumsum(axis=1)[:, counts].T

    def held(counts: Sequence[int], passive: Sequence[int]) -> Iterator[Paths]:
        rng = np.random.default_rng(seed)
        active, rest = np.empty((2, len(counts), draws), dtype=complex)
        noise = np.empty((len(counts), draws))
        for start in range(0, draws, surface.chunk):
            bs, user, direct = surface.hops(rng, min(surface.chunk, draws - start))
            through, chunk = bs * user, slice(start, start + len(direct))
            active[:, chunk] = unit * running(through[:, :n_active], counts)
            rest[:, chunk] = unit * (running(through[:, n_active:], passive) + direct)
            noise[:, chunk] = running(np.abs(user[:, :n_active]) ** 2, counts)
        return map(Paths, active, rest, noise * (s.amplifier_noise / s.receiver_noise))

    def sample(active: Sequence[int], passive: Sequence[int] = ()) -> Iterator[Paths]:
        step, passive = max(_HELD // draws, 1), passive or [most_passive(s, a) for a in active]
        for start in range(0, len(active), step):
            yield from held(active[start : start + step], passive[start : start + step])

    return sample
