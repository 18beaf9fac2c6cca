"""A chain's channel, matrix by matrix and in physical units.

It uses none of the formulas in `physics`, and so can test them. The signal and a sample of the
amplifiers' noise go forward through the matrices. The user's row goes backward through the same
ones, and gives the power of each amplifier's noise at the user.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hirs_opt.chains.route import Atlas
from hirs_opt.channel.geometry import Complexes, line_of_sight
from hirs_opt.channel.monte_carlo import Simulation, monte_carlo
from hirs_opt.channel.sampler import complex_normals
from hirs_opt.core.link import los_share
from hirs_opt.errors import InputError, unknown
from hirs_opt.ndarrays import Floats

if TYPE_CHECKING:
    from hirs_opt.chains.result import Chain

METHODS = ("matrices", "projections")

_MOST_ENTRIES = 4_000_000
"""Of one draw, so that it fits in 500 MB."""
_SMALL = 5_000
"""Up to this many entries, whole matrices are the default."""
_CHUNK, _USUAL_WORK, _USUAL_DRAWS = 2**16, 30_000_000, 100_000

Rng = np.random.Generator
Passage = tuple[Complexes, Callable[[Complexes], Complexes]]
"""A random matrix times some columns, and a function for a row times that same matrix."""


def _matrix(rng: Rng, rows: int, columns: Complexes) -> Passage:
    count, size, _ = columns.shape
    matrix = complex_normals(rng, count, rows * size).reshape(count, rows, size)
    return matrix @ columns, lambda row: row @ matrix


def _projection(rng: Rng, rows: int, columns: Complexes) -> Passage:
    """The same law at the cost of a few columns: a Gaussian matrix is Gaussian in any basis."""
    basis, weights = np.linalg.qr(columns)
    (count, size, rank), adjoint = basis.shape, basis.conj().transpose(0, 2, 1)
    images = complex_normals(rng, count, rows * rank).reshape(count, rows, rank)

    def backward(row: Complexes) -> Complexes:
        rest = complex_normals(rng, count, size)[:, None] * np.sqrt(_energy(row))[:, None, None]
        return (row @ images - rest @ basis) @ adjoint + rest

    return images @ weights, backward


class _Hop(NamedTuple):
    """The matrix √(gκ)·arrival·departureᴴ + √(g(1 − κ))·W, where W has independent CN(0, 1)."""

    departure: Complexes
    arrival: Complexes
    gain: float
    los: float

    def draw(self, rng: Rng, columns: Complexes, scatter: Callable[..., Passage]) -> Passage:
        left = np.sqrt(self.gain * self.los) * self.arrival[:, None]
        right, spread = self.departure.conj()[None], np.sqrt(self.gain * (1 - self.los))
        if spread == 0:
            return left * (right @ columns), lambda row: (row @ left) * right
        forward, backward = scatter(rng, len(left), columns)
        return (
            left * (right @ columns) + spread * forward,
            lambda row: (row @ left) * right + spread * backward(row),
        )


class _Channel:
    def __init__(self, chain: "Chain", rows: Sequence[dict[str, Any]]) -> None:
        atlas = Atlas(chain.network, chain.user)
        sites = atlas.through(chain.through)
        ranks = chain._ranks({sites[0]: chain.base_station})
        pairs, route = chain.network.pairs.fed_by(ranks), atlas.routes(sites[None], ranks[sites[0]])
        route = route.take(0)
        self.rows, self.direct = rows, route.direct
        self.scenarios = [pairs.fed[site] for site in sites]
        self.sizes = [
            self.scenarios[0].bs_antennas,
            *(r["n_active"] + r["n_passive"] for r in rows),
        ]
        self.entries = sum(a * b for a, b in itertools.pairwise([*self.sizes, 1]))
        if sum(self.sizes) > _MOST_ENTRIES / 4:
            raise InputError(f"{sum(self.sizes):,} elements are too many to simulate one by one.")

        # A half-wavelength linear array at the base station, and planar ones after it.
        first = self.scenarios[0]
        step = np.pi * np.cos(np.radians(first.bs_azimuth))
        antennas = np.exp(-1j * step * np.arange(first.bs_antennas))
        self.sent = antennas * np.sqrt(first.tx_power / first.bs_antennas)
        faces = [
            line_of_sight(s, row["n_active"], row["n_passive"])
            for s, row in zip(self.scenarios, rows, strict=True)
        ]
        self.aligned = [departure / arrival for arrival, departure in faces]
        ends = [antennas, *itertools.chain(*faces), np.ones(1, dtype=complex)]
        feed = pairs.feed.gain[sites[0]], los_share(pairs.feed.rician[sites[0]])
        self.hops = [
            _Hop(ends[2 * k], ends[2 * k + 1], *hop) for k, hop in enumerate([feed, *route.hops])
        ]

    def _reflection(self, rng: Rng, k: int, count: int) -> Complexes:
        """Each element's coefficient. With quantised phases it has a random offset in each draw."""
        row, bits, phases = self.rows[k], self.scenarios[k].phase_bits, self.aligned[k][None]
        if bits is not None:
            offset, step = rng.uniform(0, 2 * np.pi, (count, phases.size)), 2 * np.pi / 2.0**bits
            phases = np.exp(1j * (step * np.round((np.angle(phases) - offset) / step) + offset))
        passive = (self.scenarios[k].reflection_loss or 1.0) ** -0.5
        return phases * np.repeat(
            [row["alpha"] or 0.0, passive], [row["n_active"], row["n_passive"]]
        )

    def draw(self, scatter: Callable[..., Passage], rng: Rng, count: int) -> Floats:
        """Rows of signal, noise and amplification power, in watts."""
        waves = np.zeros((count, len(self.sent), 2), dtype=complex)
        waves[:, :, 0], drawn, stages = self.sent, np.zeros(count), []
        waves, _ = self.hops[0].draw(rng, waves, scatter)
        for k, s in enumerate(self.scenarios):
            active, reflection = self.rows[k]["n_active"], self._reflection(rng, k, count)
            waves[:, :active, 1] += np.sqrt(s.amplifier_noise) * complex_normals(rng, count, active)
            waves *= reflection[:, :, None]
            drawn += _energy(waves[:, :active])
            waves, backward = self.hops[k + 1].draw(rng, waves, scatter)
            stages.append((backward, reflection, active, s.amplifier_noise))

        row, noise = np.ones((count, 1, 1), dtype=complex), self.scenarios[-1].receiver_noise
        for backward, reflection, active, own_noise in reversed(stages):
            row = backward(row) * reflection[:, None]
            noise = noise + own_noise * _energy(row[:, :, :active])
        power, los = self.direct
        direct = np.sqrt(power * los) + np.sqrt(power * (1 - los)) * complex_normals(rng, count, 1)
        return np.vstack([np.abs(waves[:, 0, 0] + direct[:, 0]) ** 2, noise, drawn])


def _energy(matrices: Complexes) -> Floats:
    return np.sum(matrices.real**2 + matrices.imag**2, axis=(1, 2))


def simulate(
    chain: "Chain", rows: Sequence[dict[str, Any]], method: str | None, **options: Any
) -> Simulation:
    if method is not None and method not in METHODS:
        raise unknown("method", method, METHODS)
    channel = _Channel(chain, rows)
    method = method or METHODS[channel.entries > _SMALL]
    scatter, work = _projection, 4 * sum(channel.sizes)
    if method == "matrices":
        scatter, work = _matrix, work + channel.entries
        if channel.entries > _MOST_ENTRIES:
            raise InputError(
                f"These matrices have {channel.entries:,} entries, and the limit is "
                f'{_MOST_ENTRIES:,}. Use method="projections", which has the same law.'
            )
    return monte_carlo(
        lambda rng, count: channel.draw(scatter, rng, count),
        max(_CHUNK // work, 1),
        int(np.clip(_USUAL_WORK // work, 8, _USUAL_DRAWS)),
        **options,
        bandwidth=channel.scenarios[-1].bandwidth,
        approximation=chain.capacity,
        method=method,
    )
