"""The ergodic capacity of a given design, estimated on the exact channel."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hirs_opt.channel import elements, sampler
from hirs_opt.channel.estimator import LEAST_FOR_CONTROLS, Means, share_half_width
from hirs_opt.core.design import Design, read_design
from hirs_opt.core.link import Link, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import units
from hirs_opt.io.progress import progress_bar

THRESHOLD = 0.1
"""How far Lemma 1 may be from the ergodic capacity, in bit/s/Hz, and be called accurate."""

_DRAWS, _MOST_DRAWS, _FEWEST_USEFUL, _CHUNK = 100_000, 10**12, 8, 8192

# Effort is counted in random numbers, not seconds, so that a seed fixes the result.
_USUAL_WORK, _QUICK_WORK = 30_000_000, 3_000_000


@dataclass(frozen=True, kw_only=True)
class Simulation:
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


def simulate(
    scenario: Scenario,
    n_active: int,
    n_passive: int,
    alpha: Any = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    precision: float | None = None,
    rate: float | None = None,
    method: str | None = None,
    phase_errors: str = "random",
    bs_scale: Any = None,
    user_scale: Any = None,
) -> Simulation:
    """Estimate E[log2(1 + SNR)] for a design with aligned phases, whether or not it is feasible.

    `alpha` is common or one an element; without it, the best by Lemma 1. With `precision`, the
    run stops once `half_width` is that small, or at `draws`. With `rate`, it also estimates the
    probability that a draw's capacity is below it. `method` is "sampler", the default where it is
    exact, or "elements". `phase_errors` is "random" or "geometry", and matters with `phase_bits`.
    `bs_scale` and `user_scale` multiply each active element's hop gains, as in P3.
    """
    design = read_design(scenario, n_active, n_passive, alpha)
    if np.ndim(design.alpha) and len(np.unique(design.alpha)) <= 1:
        design = replace(design, alpha=float(np.max(design.alpha, initial=0.0)))
    if bs_scale is not None:
        design = replace(design, bs_scale=units.vector("bs_scale", bs_scale, design.n_active))
    if user_scale is not None:
        design = replace(design, user_scale=units.vector("user_scale", user_scale, design.n_active))
    if phase_errors not in ("random", "geometry"):
        raise unknown("phase_errors", phase_errors, ("random", "geometry"))
    if method not in (None, "sampler", "elements"):
        raise unknown("method", method, ("sampler", "elements"))
    if method == "sampler" and _method_for(scenario, design) != "sampler":
        raise InputError(
            "The sampler is exact only for continuous phases and identical elements with a common "
            'α. Use method="elements".'
        )
    return estimate(
        scenario,
        design,
        draws=None if draws is None else units.count("draws", draws, 2, _MOST_DRAWS),
        seed=read_seed(seed),
        precision=None if precision is None else units.real("precision", precision, low=1e-9),
        rate=None if rate is None else units.real("rate", rate),
        method=method,
        patterned=phase_errors == "geometry",
    )


def read_seed(seed: object) -> int:
    return units.count("seed", seed, high=2**53 - 1)


def estimate(
    s: Scenario,
    design: Design,
    *,
    draws: int | None = None,
    seed: int = 0,
    precision: float | None = None,
    rate: float | None = None,
    method: str | None = None,
    patterned: bool = False,
    progress: bool = True,
) -> Simulation:
    """`simulate`, for arguments that have been checked."""
    method = method or _method_for(s, design)
    if method == "sampler":
        draw, chunk, usual = partial(sampler.draw, s, design), _CHUNK, _DRAWS
    else:
        surface = elements.Surface(s, design.n_active, design.n_passive, patterned)
        draw, chunk = partial(surface.draw, design), surface.chunk
        usual = max(_draws_within(_USUAL_WORK, s, design), _FEWEST_USEFUL)
    most = draws or (usual if precision is None else _MOST_DRAWS)

    rng, means, outages = np.random.default_rng(seed), Means(4), 0
    goal = most if precision is None else min(LEAST_FOR_CONTROLS, most)
    while means.count < goal:
        left = goal - means.count
        with progress_bar("Simulating", left, show=progress and left > 20 * chunk) as advance:
            for start in range(0, left, chunk):
                rows = draw(rng, min(chunk, left - start))
                capacities = capacity_of(rows[0] / rows[1])
                means.add(np.vstack([capacities, rows]))
                outages += int(np.count_nonzero(capacities < (rate or 0.0)))
                advance(len(capacities))
        mean, half_width = (values.tolist() for values in means.intervals())
        if precision is not None and half_width[0] > precision:
            goal = min(int(1.1 * goal * (half_width[0] / precision) ** 2), most)

    outage = outages / means.count
    return Simulation(
        capacity=mean[0],
        half_width=half_width[0],
        approximation=float(capacity_of(design.snr(Link.of(s)))),
        method=method,
        draws=means.count,
        seed=seed,
        signal_power=mean[1],
        signal_power_half_width=half_width[1],
        noise_power=mean[2],
        noise_power_half_width=half_width[2],
        amplification_power=mean[3],
        amplification_power_half_width=half_width[3],
        outage=None if rate is None else outage,
        outage_half_width=None if rate is None else share_half_width(outage, means.count),
    )


def _method_for(s: Scenario, design: Design) -> str:
    unequal = any(map(np.ndim, (design.alpha, design.bs_scale, design.user_scale)))
    return "elements" if unequal or s.phase_bits is not None else "sampler"


def _draws_within(work: int, s: Scenario, design: Design) -> int:
    return min(work // elements.work(s, design.n_active + design.n_passive), _DRAWS)


def quick_estimate(result: Result) -> Simulation | None:
    """A result's ergodic capacity in well under a second, or None if too few draws fit in that."""
    s = result.scenario.model_copy(update={"tx_power": result.power_transmitted})
    alpha: Any = result.alpha or 0.0
    # A solver's equal amplitudes differ in their last digits. That has a second-order effect.
    if result.alphas is not None and result.n_active and np.ptp(result.alphas) > 1e-3 * alpha:
        alpha = result.alphas
    design = Design(result.n_active, result.n_passive, alpha)
    if _method_for(s, design) == "sampler":
        return estimate(s, design, draws=_DRAWS // 2, progress=False)
    draws = _draws_within(_QUICK_WORK, s, design)
    return estimate(s, design, draws=draws, progress=False) if draws >= _FEWEST_USEFUL else None


def disagreement(result: Result, simulation: Simulation | None) -> list[str]:
    """A warning if the result's capacity is more than `THRESHOLD` from the simulated one."""
    if simulation is None or result.problem == "p1":  # P1's capacity is no approximation.
        return []
    excess = result.capacity - simulation.capacity
    if abs(excess) <= THRESHOLD:
        return []
    certain = abs(excess) - simulation.half_width > THRESHOLD
    return [
        f"The approximation {'is' if certain else 'may be'} {abs(excess):.2f} bit/s/Hz too "
        f"{'high' if excess > 0 else 'low'} here: the simulated ergodic capacity is "
        f"{simulation.capacity:.3f} ± {simulation.half_width:.3f}. "
        "P1 optimises the ergodic capacity itself."
    ]
