"""Where on the span the surface does best, by a search that bounds every stretch it leaves out.

Capacity can peak near each end, so no local search will do. `formulations/placement.md` proves
the bounds.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hirs_opt.core import radio
from hirs_opt.core.design import GAP, Design, read_design, usable_power
from hirs_opt.core.link import Link, Values, capacity_of
from hirs_opt.core.scenario import Scenario, check_scenario, is_unplaced

Score = Callable[[Values, Values], Values]
"""An upper bound on each stretch from `low` to `high`, which is exact where the two are equal."""

_FIRST, _MOST_PIECES, _CHUNK = 32, 12, 32_768

_MOST_STRETCHES = 4_000_000
"""Where the search gives up and reports its bound. Only a target within rounding comes to this."""


class Found(NamedTuple):
    """The best position met, its score (−inf if none is feasible), and a bound on every other."""

    position: float
    score: float
    bound: float
    timed_out: bool


def search(
    s: Scenario,
    score: Score,
    room: float = 0.9 * GAP,
    starts: Sequence[float] = (),
    deadline: float = math.inf,
) -> Found:
    """Split each stretch that may beat the best score by more than `room`, until none is left."""
    edges = np.linspace(*radio.stretch(s), _FIRST + 1)
    tried = np.append(starts, edges)
    scores = score(tried, tried)
    position, best, bound = tried[scores.argmax()], scores.max(), -np.inf
    stack, work, timed_out = [(edges[:-1], edges[1:])], 0, False
    while stack:
        low, high = stack.pop()
        if len(low) > _CHUNK:
            stack.append((low[_CHUNK:], high[_CHUNK:]))
            low, high = low[:_CHUNK], high[:_CHUNK]
        work, timed_out = work + len(low), time.perf_counter() > deadline
        above, middle = score(low, high), (low + high) / 2
        is_open = (above > best + room) & (low < middle) & (middle < high)
        is_open &= work < _MOST_STRETCHES and not timed_out
        bound = above[~is_open].max(initial=bound)
        if not is_open.any():
            continue
        low, high, above, middle = (part[is_open] for part in (low, high, above, middle))
        scores = score(middle, middle)
        if scores.max() > best:
            position, best = middle[scores.argmax()], scores.max()
        # A bound's excess shrinks with the width, which tells how many pieces will close it.
        with np.errstate(invalid="ignore"):
            pieces = np.nan_to_num(1.2 * (above - scores) / (best + room - scores), nan=4)
        stack.append(_split(low, high, np.ceil(np.clip(pieces, 2, _MOST_PIECES)).astype(int)))
    return Found(
        float(position), float(best), float(max(bound, best)), timed_out and bound > best + room
    )


def _split(low: Values, high: Values, pieces: Values) -> tuple[Values, Values]:
    index = np.arange(pieces.sum()) - np.repeat(pieces.cumsum() - pieces, pieces)
    low, high, pieces = (np.repeat(part, pieces) for part in (low, high, pieces))
    step = (high - low) / pieces
    return low + step * index, np.where(index + 1 == pieces, high, low + step * (index + 1))


def with_gains(s: Scenario, bs_gain: Values, user_gain: Values) -> Scenario:
    """An unchecked copy of `s` that has a `Link`, though its position is open."""
    unused = {"bs_distance": 1, "user_distance": 1, "bs_path_loss": None, "user_path_loss": None}
    return s.model_copy(update={"bs_gain": bs_gain, "user_gain": user_gain, **unused})


def _links(s: Scenario, low: Values, high: Values) -> tuple[Link, Link]:
    """The links with both hops at their strongest on each stretch, and at their weakest."""

    def link(for_bs: Values, for_user: Values) -> Link:
        gains = radio.gain_at(s, "bs", for_bs), radio.gain_at(s, "user", for_user)
        return Link.of(with_gains(s, *gains))

    strong = link(low, high)
    return strong, strong if low is high else link(high, low)


def hopeful_link(s: Scenario, low: Values, high: Values, full_power: bool = False) -> Link:
    """A link on which any counts do as well as they do anywhere from `low` to `high`."""
    strong, weak = _links(s, low, high)
    if full_power:
        return replace(strong, noise=weak.noise).at_full_power()
    # A stronger hop never hurts if α may fall to make up for it.
    return replace(strong, alpha_min=s.alpha_min * np.sqrt(weak.gain / strong.gain))


def score_of_counts(s: Scenario, a: int, p: int, full_power: bool = False) -> Score:
    """The capacity of these counts at their best α, where the power feeds them."""

    def score(low: Values, high: Values) -> Values:
        link = hopeful_link(s, low, high, full_power)
        return np.where(a <= link.most_active(), capacity_of(link.best_snr(a, p)), -np.inf)

    return score


def _score_of_design(s: Scenario, d: Design) -> Score:
    amplitude_sum, gain_sum = d.total(d.alpha), d.total(d.alpha**2)

    def score(low: Values, high: Values) -> Values:
        strong, weak = _links(s, low, high)
        amplitude, power = strong.passive_sums(d.n_passive)
        signal = strong.signal(amplitude_sum + amplitude, gain_sum + power)
        capacity = capacity_of(signal / (1 + weak.noise * gain_sum))
        # A solve may end where the power just suffices, and its design must be found again.
        return np.where(gain_sum <= weak.power * (1 + 1e-10), capacity, -np.inf)

    return score


def placed(s: Scenario, n_active: object, n_passive: object, alpha: object = None) -> Scenario:
    """`s`, with its position, if that is left open, at the best for a user's design.

    If the power feeds the design nowhere, it stands at the far end, where it draws least.
    """
    if not is_unplaced(check_scenario(s)):
        return s
    at_far_end = s.replace(position=radio.stretch(s)[1])
    d = read_design(at_far_end, n_active, n_passive, alpha)
    peaks = d.total(d.alpha**2) / np.max(d.alpha**2, initial=1e-300)
    fed = s.model_copy(update={"amplification_power": usable_power(s, peaks)})
    if alpha is None:
        found = search(s, score_of_counts(fed, d.n_active, d.n_passive))
    else:
        found = search(s, _score_of_design(fed, d))
    return s.replace(position=found.position) if found.score > -np.inf else at_far_end
