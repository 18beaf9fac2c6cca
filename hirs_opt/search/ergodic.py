"""P1 by enumeration: the design of best ergodic capacity, at any budget.

Candidates are compared on common random numbers. The winner is then measured on fresh draws,
because the sample that chose it flatters it.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import qmc

from hirs_opt.channel import common, elements, simulation
from hirs_opt.channel.common import Sample, most_active, most_passive
from hirs_opt.channel.estimator import Means
from hirs_opt.channel.sampler import Paths
from hirs_opt.core.design import GAP, Design, certify
from hirs_opt.core.link import Budget, Link, Values, capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.io import units
from hirs_opt.io.progress import progress_bar
from hirs_opt.ndarrays import Floats
from hirs_opt.search import enumeration

SMALL = "100 draws, 64 active elements and 20,000 elements in all"
"""The largest problem that the explicit model takes."""

RESTRICTION = (
    "P1 is solved over aligned phases and a common α. Neither is proven optimal for the ergodic "
    "capacity."
)
MISLED = "On fresh draws P2's design is better than the one this sample chose. Use more draws."

MOST_DRAWS = 2**20

_DRAWS, _FRESH_DRAWS, _WORK = 4096, 100_000, 30_000_000
_EVERY_COUNT, _PEAKS = 128, 3


def solve(s: Scenario, *, draws: int | None = None, seed: int = 0) -> Result:
    """P1, searched on `draws` draws: the explicit model's own, where it takes that size."""
    start = time.perf_counter()
    draws, seed = None if draws is None else read_draws(draws), simulation.read_seed(seed)
    value, design = best_design(s, _search_sample(s, draws, seed))
    return conclude(s, design, seed, start, method="enumeration", objective_value=value)


def read_draws(draws: object) -> int:
    return units.count("draws", draws, 1, MOST_DRAWS)


def is_small(s: Scenario, draws: int) -> bool:
    """Whether the explicit model takes this size."""
    a = most_active(s)
    return draws <= 100 and a <= 64 and a + most_passive(s, 0) <= 20_000


def _search_sample(s: Scenario, draws: int | None, seed: int) -> Sample:
    if s.phase_bits is not None or (draws and is_small(s, draws)):
        return common.from_elements(s, draws or min(affordable_draws(s), _DRAWS), seed)
    return common.from_uniforms(s, sobol(draws or _DRAWS, seed))


def sobol(draws: int, seed: int) -> Floats:
    """Evenly spread uniform numbers for the sampler, for `draws` rounded up to a power of two."""
    corners = qmc.Sobol(common.DIMENSIONS, bits=30, seed=seed).random_base2(
        (draws - 1).bit_length()
    )
    return corners.T + 2.0**-31  # A cell's centre is never 0.


def affordable_draws(s: Scenario) -> int:
    return max(_WORK // elements.work(s, most_active(s) + most_passive(s, 0)), 8)


def best_design(s: Scenario, sample: Sample) -> tuple[float, Design]:
    """The best sample mean of the capacity, and its design. Ties go to fewer active elements."""
    return max(try_counts(s, sample, _best_alpha), key=lambda pair: pair[0])


def try_counts(
    s: Scenario,
    sample: Sample,
    best_alpha: Callable[[Paths, float, float], tuple[float, float]],
    with_passive: bool = True,
    peaks: int = _PEAKS,
) -> list[tuple[float, Design]]:
    """Each design tried, with its score, by rising active count.

    A short range of counts is tried in full. A long one is covered by a grid, which is refined
    around its highest peaks until their neighbours have been tried.
    """
    link, tried = Link.of(s), dict[int, tuple[float, Design]]()
    counts = _first_counts(s)
    while counts:
        with progress_bar("Searching P1", len(counts)) as advance:
            passive = [most_passive(s, a) * with_passive for a in counts]
            for a, p, paths in zip(counts, passive, sample(counts, passive), strict=True):
                score, alpha = best_alpha(paths, *(link.alpha_range(a) if a else (0.0, 0.0)))
                tried[a] = float(score), Design(a, p, float(alpha))
                advance(1)
        ordered = sorted(tried)
        values = np.array([tried[a][0] for a in ordered])
        near = [a for gap in _around_peaks(ordered, values, peaks) for a in _between(s, *gap)]
        counts = sorted(set(near) - set(tried))
    return [tried[a] for a in ordered]


def _first_counts(s: Scenario) -> list[int]:
    most = most_active(s)
    if most <= _EVERY_COUNT:
        return list(range(most + 1))
    steps = np.geomspace(1, most, 24)
    grid = np.concatenate([steps, most - steps, np.linspace(0, most, 24)]).round().clip(0, most)
    return sorted({0, enumeration.solve(s).n_active, *map(int, grid)})


def _around_peaks(points: Any, values: Floats, most: int = _PEAKS) -> Iterator[tuple[Any, Any]]:
    """The neighbours on each side of the highest local maxima."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    for peak in peaks[np.argsort(-values[peaks])][:most]:
        yield points[max(peak - 1, 0)], points[min(peak + 1, len(points) - 1)]


def _between(s: Scenario, low: int, high: int) -> Iterator[int]:
    """A grid of counts, each with the last count that leaves as many passive elements."""
    budget = Budget.of(s)
    for a in range(low, high + 1, max((high - low) // 8, 1)):
        yield a
        yield min(int(budget.most_active(most_passive(s, a))), most_active(s))


def _mean(paths: Paths, alpha: Values) -> Values:
    return capacity_of(paths.snr(alpha)).mean(axis=-1)


def _best_alpha(paths: Paths, low: float, high: float) -> tuple[float, float]:
    """The best sample mean and its α. Few draws can give several peaks, so they get a fine grid."""
    if not high:
        return _mean(paths, 0), 0.0
    grid = np.geomspace(low, high, np.clip(2**15 // len(paths.noise), 9, 257))
    values = _mean(paths, grid[:, None])
    found = [(values.max(), grid[values.argmax()])]
    for left, right in _around_peaks(grid, values):
        if left < right:
            top = minimize_scalar(
                lambda alpha: -_mean(paths, alpha), bounds=(left, right), method="bounded"
            )
            found.append((-top.fun, top.x))
    return max(found)


def conclude(s: Scenario, design: Design, seed: int, start: float, **known: Any) -> Result:
    """Check a design chosen on the draws of `seed`, and measure it on others."""
    for_capacity, for_loss = np.random.SeedSequence(seed).spawn(2)
    fresh = simulation.estimate(s, design, seed=int(for_capacity.generate_state(1)[0]))
    loss, loss_half_width = _p2_loss(s, design, for_loss)
    figures: dict[str, Any] = {
        "status": "estimated",
        "problem": "p1",
        "capacity": fresh.capacity,
        "half_width": fresh.half_width,
        "p2_loss": loss,
        "p2_loss_half_width": loss_half_width,
        "warnings": (RESTRICTION, MISLED) if loss + loss_half_width < -GAP else (RESTRICTION,),
        "seconds": time.perf_counter() - start,
    }
    return certify(s, design, **figures | known)


def _p2_loss(s: Scenario, design: Design, seed: np.random.SeedSequence) -> tuple[float, float]:
    """How much more ergodic capacity `design` has than P2's, from paired draws."""
    p2 = enumeration.solve(s)
    if (p2.n_active, p2.alpha or 0.0) == (design.n_active, design.alpha):
        return 0.0, 0.0
    if s.phase_bits is None:
        uniforms = np.random.default_rng(seed).random((common.DIMENSIONS, _FRESH_DRAWS))
        sample = common.from_uniforms(s, uniforms)
    else:
        sample = common.from_elements(s, min(affordable_draws(s), _FRESH_DRAWS), seed)
    ours, theirs = sample([design.n_active, p2.n_active])
    gains = capacity_of(ours.snr(design.alpha)) - capacity_of(theirs.snr(p2.alpha or 0.0))
    means = Means(1)
    means.add(gains[None])
    (loss,), (half_width,) = means.intervals()
    return float(loss), float(half_width)
