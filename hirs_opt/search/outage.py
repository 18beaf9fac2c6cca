"""P1 for the tail: the design whose capacity, in all but a share of the draws, is the highest.

Counts are compared on common draws. A tail holds few of them, so the best of each region meet
again on a larger sample, and the winner is measured on a third.
"""

import math
import time
from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np
from scipy.optimize import minimize_scalar

from hirs_opt.channel import common, simulation
from hirs_opt.channel.common import Sample
from hirs_opt.channel.estimator import check_tail, draws_for_tail
from hirs_opt.channel.sampler import Paths
from hirs_opt.core.design import GAP, Design, certify
from hirs_opt.core.link import capacity_of
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.io import units
from hirs_opt.search import enumeration, ergodic

RESTRICTION = (
    "P1 is solved over aligned phases and a common α. Neither is proven optimal for the outage "
    "capacity."
)

_REGIONS = 6
_IN_TAIL = 200, 5000, 2000
"""The draws that the search, the final and the measurement each like to have in the tail."""
_MOST = 2**18, 2**20, 4_000_000


def solve(s: Scenario, *, outage: float, draws: int | None = None, seed: int = 0) -> Result:
    """P1 for the capacity that all but a share `outage` of the draws reach."""
    start = time.perf_counter()
    share, seed = units.probability("outage", outage), simulation.read_seed(seed)
    searching, deciding, measuring = _sizes(s, share, draws)
    for_search, for_final, for_report = map(int, np.random.SeedSequence(seed).generate_state(3))

    p2 = enumeration.solve(s)
    rival = Design(p2.n_active, p2.n_passive, p2.alpha or 0.0)
    finalists = [rival, *enumeration.baselines(s).values()]
    sample = _sample(s, searching, for_search)
    # Passive elements can scatter more onto a steady direct link than they add to it.
    for with_passive in (True, False) if s.direct_gain else (True,):
        tried = ergodic.try_counts(s, sample, partial(_best_alpha, share), with_passive, peaks=1)
        finalists += _best_of_regions(tried)
    design = _winner(finalists, share, _sample(s, deciding, for_final))

    measure = partial(simulation.estimate, s, draws=measuring, seed=for_report, quantile=share)
    ours = measure(design)
    theirs = ours if design == rival else measure(rival)
    assert ours.quantile is not None and theirs.quantile is not None
    loss = ours.quantile - theirs.quantile
    widths = ours.quantile_half_width or 0.0, theirs.quantile_half_width or 0.0
    loss_half_width = 0.0 if design == rival else math.hypot(*widths)
    return certify(
        s,
        design,
        status="estimated",
        problem="p1",
        method="enumeration",
        objective="outage_capacity",
        outage=share,
        objective_value=ours.quantile,
        objective_half_width=ours.quantile_half_width,
        capacity=ours.capacity,
        half_width=ours.half_width,
        p2_loss=loss,
        p2_loss_half_width=loss_half_width,
        warnings=[RESTRICTION, *[ergodic.MISLED] * (loss + loss_half_width < -GAP)],
        seconds=time.perf_counter() - start,
    )


def _sizes(s: Scenario, share: float, draws: int | None) -> tuple[int, int, int]:
    """The draws of the three stages. A user's `draws` is the first, and the least of the others."""
    needed = draws_for_tail(share)
    liked = [math.ceil(count / min(share, 1 - share)) for count in _IN_TAIL]
    most, limit = list(_MOST), ergodic.MOST_DRAWS
    if s.phase_bits is not None:  # Then each draw costs a random number for each element.
        affordable = ergodic.affordable_draws(s)
        most = [min(cap, factor * affordable) for cap, factor in zip(_MOST, (1, 4, 4), strict=True)]
        limit = most[1]
    first = min(max(needed, min(liked[0], most[0])), limit)
    if draws is not None:
        first = ergodic.read_draws(draws)
    check_tail("outage", share, first, ergodic.MOST_DRAWS)
    return first, max(first, min(liked[1], most[1])), max(first, min(max(liked[2], 10**5), most[2]))


def _sample(s: Scenario, draws: int, seed: int) -> Sample:
    if s.phase_bits is not None:
        return common.from_elements(s, draws, seed)
    return common.from_uniforms(s, ergodic.sobol(draws, seed), tabulated=True)


def _tail(share: float, paths: Paths, alpha: float) -> float:
    """The mean capacity of the draws near the quantile, which is smoother in α than one of them."""
    snr = paths.snr(alpha)
    rank, reach = share * len(snr), min(share, 1 - share) * len(snr) / 5
    low, high = int(rank - reach), int(rank + reach)
    snr.partition(high)
    return float(capacity_of(np.partition(snr[: high + 1], low)[low:]).mean())


def _best_alpha(share: float, paths: Paths, low: float, high: float) -> tuple[float, float]:
    tail = partial(_tail, share, paths)
    if low == high:
        return tail(low), low
    grid = low * (high / low) ** np.array([0, 1 / 3, 2 / 3, 0.99, 1])
    values = [tail(alpha) for alpha in grid]
    top = int(np.argmax(values))
    if top == len(grid) - 1:
        return values[top], high
    found = minimize_scalar(
        lambda log_alpha: -tail(math.exp(log_alpha)),
        bounds=np.log(grid[[max(top - 1, 0), top + 1]]),
        method="bounded",
        options={"xatol": 0.02},
    )
    return max((values[top], float(grid[top])), (-found.fun, math.exp(found.x)))


def _best_of_regions(tried: list[tuple[float, Design]]) -> Iterator[Design]:
    """The best design with no active element, and in each of a few ranges of the active count."""
    most = max(tried[-1][1].n_active, 1)
    for _, region in groupby(tried, lambda pair: math.ceil(pair[1].n_active * _REGIONS / most)):
        yield max(region, key=lambda pair: pair[0])[1]


def _winner(finalists: list[Design], share: float, sample: Sample) -> Design:
    """The finalist with the best tail. Ties go to the first, which is P2's."""
    designs = list(dict.fromkeys(finalists))
    channels = sample([d.n_active for d in designs], [d.n_passive for d in designs])
    tails = [_tail(share, paths, d.alpha) for d, paths in zip(designs, channels, strict=True)]
    return designs[int(np.argmax(tails))]
