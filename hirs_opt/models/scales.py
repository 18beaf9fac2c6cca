"""Choose the units of the MINLP's variables. They decide its accuracy, and never its optimum.

SCIP's tolerances are absolute. A variable of 1e-7, or a noise term that spans 1e9, can make it
return a wrong optimum with a wrong proof.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hirs_opt.link import Budget, Link

TYPICAL = 10.0
"""The value of a scaled variable at the design that its unit is taken from."""

_NOISE_SPAN = 1e3
"""The most that the noise may vary within one solve."""


class Slice(NamedTuple):
    """The designs with Σα² from `low` to `high`. The slices of a model cover every design."""

    low: float = 0.0
    high: float = math.inf
    has_active: bool | None = None


class Centre(NamedTuple):
    """Typical sizes of the quantities."""

    n_active: float
    n_passive: float
    gain_sum: float
    snr: float
    noise: float


def slices(link: Link, budget: Budget, *, by_presence: bool) -> list[Slice]:
    """Split by noise, and by the presence of active elements where the model depends on it."""
    _, gain_sum = _largest_active(link, budget, math.inf)
    edges, noise = [0.0], _NOISE_SPAN
    while 2 * noise < link.noise * gain_sum and not link.full_power:
        edges.append(noise / link.noise)
        noise *= _NOISE_SPAN
    parts = [Slice(*ends, by_presence or None) for ends in pairwise([*edges, math.inf])]
    return [Slice(has_active=False), *parts] if by_presence else parts


def corner(link: Link, budget: Budget, part: Slice, enough: float) -> Centre:
    """Sizes from the simplest designs of a slice, at the least spending whose SNR is `enough`."""
    budget = Budget(
        budget.total * 2.0 ** np.arange(-30, 1),
        budget.active_cost,
        budget.passive_cost,
        budget.max_elements,
    )
    a, gain_sum = _largest_active(link, budget, part.high)
    if part.has_active is False:
        a, gain_sum = 0 * a, 0 * gain_sum
    p = budget.most_passive(0)
    few = np.minimum(np.ceil(np.maximum(gain_sum / link.alpha_max**2, 1)), a)
    corners = [(a, 0 * p, gain_sum), (few, budget.most_passive(few), gain_sum)]
    if not (part.low or part.has_active):
        corners.append((0 * a, p, 0 * gain_sum))
    snr = np.max([link.snr(n, m, np.sqrt(g / np.maximum(n, 1))) for n, m, g in corners], axis=0)
    size = int(np.argmax(snr >= enough)) if snr[-1] >= enough else -1
    least = gain_sum[size] if link.full_power else part.low
    noise = math.sqrt((1 + link.noise * least) * (1 + link.noise * gain_sum[size]))
    return Centre(a[size], p[size], gain_sum[size], snr[size], noise)


def _largest_active(link: Link, budget: Budget, most: float) -> tuple[np.ndarray, np.ndarray]:
    """The most active elements, and their greatest Σα², with Σα² at most `most`."""
    a = np.minimum(link.most_active(), budget.most_active())
    if link.alpha_min:
        a = np.minimum(a, np.floor(most / link.alpha_min**2))
    return a, np.minimum(a * link.alpha_range(a)[1] ** 2, most)
