"""Choose the units of the MINLP's variables. They decide its accuracy, and never its optimum.

SCIP's tolerances are absolute. A variable of 1e-7, or a noise term that spans 1e9, can make it
return a wrong optimum with a wrong proof.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import Link

TYPICAL = 10.0
"""The value of a scaled variable at the design that its unit is taken from."""

_NOISE_SPAN = 1e3
"""The most that the noise may vary within one solve."""


class Slice(NamedTuple):
    """The designs with Σα² from `low` to `high`. The slices of a model cover every design."""

    low: float = 0.0
    high: float = math.inf
    has_active: bool | None = None
    least_snr: float = 0.0
    """What an earlier slice reached. Below it, there is nothing to find."""


class Centre(NamedTuple):
    """Typical sizes of the quantities."""

    n_active: float
    n_passive: float
    gain_sum: float
    snr: float
    noise: float


class Box(NamedTuple):
    """Upper limits that the constraints in force imply."""

    n_active: float
    n_passive: float
    gain_sum: float


def slices(link: Link, box: Box, *, by_presence: bool) -> list[Slice]:
    """Split by noise, and by the presence of active elements where the model depends on it."""
    edges, noise = [0.0], _NOISE_SPAN
    while 2 * noise < link.noise * box.gain_sum and not link.full_power:
        edges.append(noise / link.noise)
        noise *= _NOISE_SPAN
    parts = [Slice(*ends, by_presence or None) for ends in pairwise([*edges, box.gain_sum])]
    return [Slice(has_active=False), *parts] if by_presence else parts


def corner(link: Link, box: Box, part: Slice, enough: float) -> Centre:
    """Sizes from the corners of a slice, in the smallest share of `box` whose SNR is `enough`."""
    share = 2.0 ** np.arange(-30, 1)
    most = 0.0 if part.has_active is False else min(box.gain_sum, part.high)
    fed = most / max(link.alpha_min**2, 1e-30)
    a, p = np.floor(np.minimum(box.n_active * share, fed)), np.floor(box.n_passive * share)
    gain_sum = np.minimum(a * link.alpha_range(a)[1] ** 2, most)
    few = np.minimum(np.ceil(np.maximum(gain_sum / link.alpha_max**2, 1)), a)
    corners = [(a, 0 * p, gain_sum), (few, p, gain_sum)]
    if not (part.low or part.has_active):
        corners.append((0 * a, p, 0 * gain_sum))
    snr = np.max([link.snr(n, m, np.sqrt(g / np.maximum(n, 1))) for n, m, g in corners], axis=0)
    size = int(np.argmax(snr >= enough)) if snr[-1] >= enough else -1
    least = gain_sum[size] if link.full_power else part.low
    noise = math.sqrt((1 + link.noise * least) * (1 + link.noise * gain_sum[size]))
    return Centre(a[size], p[size], gain_sum[size], min(snr[size], enough or math.inf), noise)
