"""Run any simulator of the channel, and report its means and tails with their intervals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hirs_opt.channel import estimator
from hirs_opt.channel.estimator import LEAST_FOR_CONTROLS, Means
from hirs_opt.core.link import capacity_of
from hirs_opt.core.result import spread
from hirs_opt.errors import InputError
from hirs_opt.io import units
from hirs_opt.io.progress import progress_bar
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.legible import Message
from hirs_opt.ndarrays import Floats

_MOST_DRAWS = 10**12

_MOST_KEPT = 20_000_000
"""The most draws whose capacities are held, for a quantile or as samples."""


@dataclass(frozen=True, kw_only=True)
class Simulation(Summarised):
    """Monte Carlo means. Each `half_width` is that of a 95 % interval; powers are in watts.

    `docs/simulation.md` describes each attribute.
    """

    capacity: float
    half_width: float
    approximation: float
    method: str
    draws: int
    seed: int
    signal_power: float = field(repr=False)
    signal_power_half_width: float = field(repr=False)
    noise_power: float = field(repr=False)
    noise_power_half_width: float = field(repr=False)
    amplification_power: float = field(repr=False)
    amplification_power_half_width: float = field(repr=False)
    outage: float | None = field(default=None, repr=False)
    outage_half_width: float | None = field(default=None, repr=False)
    quantile: float | None = field(default=None, repr=False)
    quantile_half_width: float | None = field(default=None, repr=False)
    samples: Floats | None = field(default=None, repr=False, compare=False)
    data_rate: float | None = field(default=None, repr=False)
    position: float | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    def _summary(self) -> Summary:
        lines = {
            "capacity": f"{self.capacity:.4f}{spread(self.half_width)} bit/s/Hz",
            "approximation": f"{self.approximation:.4f} bit/s/Hz",
        }
        if self.data_rate is not None:
            lines["data rate"] = units.bit_rate(self.data_rate)
        if self.quantile is not None:
            lines["quantile"] = f"{self.quantile:.4f}{spread(self.quantile_half_width)} bit/s/Hz"
        if self.outage is not None:
            lines["outage"] = f"{self.outage:.4g} ± {self.outage_half_width:.2g}"
        if self.position is not None:
            lines["position"] = f"{self.position:.3f} m"
        powers = self.signal_power, self.noise_power, self.amplification_power
        for label, watts in zip(("signal", "noise", "amplifiers"), powers, strict=True):
            if watts > 0:
                lines[label] = f"{units.dbm(watts):.2f} dBm"
        title = f"Simulation: {self.draws} draws by {self.method}, seed {self.seed}, 95 % intervals"
        return Summary(title, [Table((), list(lines.items()))], warnings=self.warnings)


def read_seed(seed: object) -> int:
    return units.count("seed", seed, high=2**53 - 1)


def monte_carlo(
    draw: Callable[[np.random.Generator, int], Floats],
    chunk: int,
    usual: int,
    *,
    draws: int | None = None,
    seed: int = 0,
    precision: float | None = None,
    rate: float | None = None,
    quantile: float | None = None,
    samples: bool = False,
    progress: bool = True,
    bandwidth: float | None = None,
    warnings: Iterable[str] = (),
    **attributes: Any,
) -> Simulation:
    """Check the user's arguments of `simulate`, and draw `chunk` at a time, `usual` by default.

    `draw` returns rows of signal, noise and amplification power in watts, then any control
    variates. `attributes` are the rest of the `Simulation`'s.
    """
    seed = read_seed(seed)
    precision = None if precision is None else units.real("precision", precision, low=1e-9)
    rate = None if rate is None else units.real("rate", rate)
    quantile = None if quantile is None else units.probability("quantile", quantile)
    if not isinstance(units.scalar(samples), bool | np.bool_):
        raise InputError("samples is True or False. Give their number as draws.")
    keeps = bool(samples) or quantile is not None
    goal, most = _effort(draws, usual, precision is not None, quantile, keeps)

    rng, means, outages = np.random.default_rng(seed), Means(4), 0
    kept: list[Floats] = [np.empty(0)]
    while means.count < goal:
        left = goal - means.count
        with progress_bar("Simulating", left, show=progress and left > 20 * chunk) as advance:
            for start in range(0, left, chunk):
                rows = draw(rng, min(chunk, left - start))
                capacities = capacity_of(rows[0] / rows[1])
                means.add(np.vstack([capacities, rows]))
                outages += int(np.count_nonzero(capacities < (rate or 0.0)))
                kept += [capacities] * keeps
                advance(len(capacities))
        mean, half_width = (values.tolist() for values in means.intervals())
        if precision is not None and half_width[0] > precision:
            goal = min(int(1.1 * goal * (half_width[0] / precision) ** 2), most)

    held = np.concatenate(kept)
    kept.clear()
    for row, name in enumerate(("signal_power", "noise_power", "amplification_power"), 1):
        attributes |= {name: mean[row], f"{name}_half_width": half_width[row]}
    if rate is not None:
        attributes["outage"] = share = outages / means.count
        attributes["outage_half_width"] = estimator.share_half_width(share, means.count)
    if quantile is not None:
        tail = estimator.quantile_interval(held, quantile)
        attributes["quantile"], attributes["quantile_half_width"] = tail
    return Simulation(
        capacity=mean[0],
        half_width=half_width[0],
        draws=means.count,
        seed=seed,
        samples=held if samples else None,
        data_rate=bandwidth and mean[0] * bandwidth,
        warnings=tuple(map(Message, warnings)),
        **attributes,
    )


def _effort(
    draws: int | None, usual: int, to_precision: bool, quantile: float | None, keeps: bool
) -> tuple[int, int]:
    """The draws to begin with, and the most to take."""
    limit = _MOST_KEPT if keeps else _MOST_DRAWS
    needed = 0 if quantile is None else estimator.draws_for_tail(quantile)
    if draws is not None:
        most = units.count("draws", draws, 2, _MOST_DRAWS)
    elif to_precision:
        most = limit
    else:
        most = needed if usual < needed <= 10 * usual else usual
    if most > limit:
        raise InputError(f"A quantile or samples hold every draw. Give draws up to {limit:,}.")
    if quantile is not None:
        estimator.check_tail("quantile", quantile, most, limit)
    return min(max(LEAST_FOR_CONTROLS, needed), most) if to_precision else most, most
