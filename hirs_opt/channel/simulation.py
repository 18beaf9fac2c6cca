"""The ergodic capacity of a given design, estimated on the exact channel."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hirs_opt.channel import elements, sampler
from hirs_opt.channel.monte_carlo import Simulation as Simulation
from hirs_opt.channel.monte_carlo import monte_carlo
from hirs_opt.channel.monte_carlo import read_seed as read_seed
from hirs_opt.core.design import Design, read_design, short_hops, warnings_on
from hirs_opt.core.link import Link, capacity_of
from hirs_opt.core.position import placed
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import units

THRESHOLD = 0.1
"""How far Lemma 1 may be from the ergodic capacity, in bit/s/Hz, and be called accurate."""

_DRAWS, _FEWEST_USEFUL, _CHUNK = 100_000, 8, 8192

# Effort is counted in random numbers, not seconds, so that a seed fixes the result.
_USUAL_WORK, _QUICK_WORK = 30_000_000, 3_000_000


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
    quantile: float | None = None,
    samples: bool = False,
    correlation: str | None = None,
) -> Simulation:
    """Estimate E[log2(1 + SNR)] for a design with aligned phases, whether or not it is feasible.

    `alpha` is common or one an element; without it, the best by Lemma 1. With `precision`, the
    run stops once `half_width` is that small, or at `draws`. With `rate`, it also estimates the
    probability that a draw's capacity is below it. `method` is "sampler", the default where it is
    exact, or "elements". `phase_errors` is "random" or "geometry", and matters with `phase_bits`.
    `bs_scale` and `user_scale` multiply each active element's hop gains, as in P3.

    `quantile=0.01` estimates the capacity that 99 % of draws reach, and `samples=True` keeps each
    draw's capacity. `correlation="isotropic"` correlates the fading of nearby elements. A position
    that the scenario leaves open is the one that `evaluate` chooses.
    """
    scenario = placed(scenario, n_active, n_passive, alpha)
    design = read_design(scenario, n_active, n_passive, alpha)
    if np.ndim(design.alpha) and len(np.unique(design.alpha)) <= 1:
        design = replace(design, alpha=float(np.max(design.alpha, initial=0.0)))
    design = _scaled(design, bs_scale, user_scale)
    if phase_errors not in ("random", "geometry"):
        raise unknown("phase_errors", phase_errors, ("random", "geometry"))
    if method not in (None, "sampler", "elements"):
        raise unknown("method", method, ("sampler", "elements"))
    if not isinstance(correlation, str | None) or correlation not in (None, "isotropic"):
        raise unknown("correlation", correlation, ("isotropic",))
    if method == "sampler" and (correlation or _method_for(scenario, design) != "sampler"):
        raise InputError(
            "The sampler is exact only for independent fading, continuous phases and identical "
            'elements with a common α. Use method="elements".'
        )
    return estimate(
        scenario,
        design,
        method=method,
        patterned=phase_errors == "geometry",
        correlated=correlation is not None,
        draws=draws,
        seed=seed,
        precision=precision,
        rate=rate,
        quantile=quantile,
        samples=samples,
        warnings=[*warnings_on(scenario), *short_hops(scenario, design)],
    )


def _scaled(design: Design, bs_scale: object, user_scale: object) -> Design:
    if bs_scale is not None:
        design = replace(design, bs_scale=units.vector("bs_scale", bs_scale, design.n_active))
    if user_scale is not None:
        design = replace(design, user_scale=units.vector("user_scale", user_scale, design.n_active))
    return design


def estimate(
    s: Scenario,
    design: Design,
    *,
    method: str | None = None,
    patterned: bool = False,
    correlated: bool = False,
    **options: Any,
) -> Simulation:
    """`simulate`, for a design that has been read. `options` are those of `monte_carlo`."""
    method = method or ("elements" if correlated else _method_for(s, design))
    if method == "sampler":
        draw, chunk, usual = partial(sampler.draw, s, design), _CHUNK, _DRAWS
    else:
        surface = elements.Surface(s, design.n_active, design.n_passive, patterned, correlated)
        draw, chunk = partial(surface.draw, design), surface.chunk
        usual = max(_draws_within(_USUAL_WORK, s, design), _FEWEST_USEFUL)
    return monte_carlo(
        draw,
        chunk,
        usual,
        method=method,
        approximation=float(capacity_of(design.snr(Link.of(s)))),
        bandwidth=s.bandwidth,
        position=s.position,
        **options,
    )


def _method_for(s: Scenario, design: Design) -> str:
    unequal = any(map(np.ndim, (design.alpha, design.bs_scale, design.user_scale)))
    return "elements" if unequal or s.phase_bits is not None else "sampler"


def _draws_within(work: int, s: Scenario, design: Design) -> int:
    return min(work // elements.work(s, design.n_active + design.n_passive), _DRAWS)


def quick_estimate(
    result: Result, bs_scale: Any = None, user_scale: Any = None
) -> Simulation | None:
    """A result's ergodic capacity in well under a second, or None if too few draws fit in that."""
    s = result.scenario.replace(position=result.position)
    s = s.model_copy(update={"tx_power": result.power_transmitted})
    alpha: Any = result.alpha or 0.0
    # A solver's equal amplitudes differ in their last digits. That has a second-order effect.
    if result.alphas is not None and result.n_active and np.ptp(result.alphas) > 1e-3 * alpha:
        alpha = result.alphas
    design = _scaled(Design(result.n_active, result.n_passive, alpha), bs_scale, user_scale)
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
