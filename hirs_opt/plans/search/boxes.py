"""Branch and bound over boxes of designs, which solves many sites' pricing problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hirs_opt.core.link import Link, Values
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.search.effort import BOX_ROUND, Effort

ACTIVE, PASSIVE, GAIN = range(3)

_CHUNK = 2**14
"""Slots valued at a time, so that the temporaries stay in the cache."""
_FEW = 2**11
"""Below this many slots, a call to NumPy costs more than its arithmetic."""
_MOST_BOXES = 2**19
"""Open at once, which keeps them to some 100 MB."""
_NARROW = 1e-10
"""A range of Σα² that is this share of its top counts as a point."""


class DesignBoxes(NamedTuple):
    """Ranges of the two counts and of Σα², in the rows of `low` and `high`, each for one task."""

    task: Points
    site: Points
    low: Floats
    high: Floats

    @classmethod
    def whole(cls, s: Surfaces, site: Points, counts: Floats | None = None) -> "DesignBoxes":
        """All the designs of each `site`, or those within its least and most `counts`."""
        least, most = (s.least, s.most) if counts is None else counts
        low = np.vstack([least[:, site], np.zeros(len(site))])
        high = np.vstack([most[:, site], s.most_gain[site]])
        return cls(np.arange(len(site)), site, low, high).take(s.usable[site]).tightened(s)

    def take(self, index: Points | Mask | slice) -> "DesignBoxes":
        if isinstance(index, np.ndarray):
            at = np.flatnonzero(index) if index.dtype == bool else index
            return DesignBoxes._make(part.take(at, axis=-1) for part in self)
        return DesignBoxes._make(part[..., index] for part in self)

    def tightened(self, s: Surfaces) -> "DesignBoxes":
        """Without the parts, and the boxes, that hold no design."""
        site, low, high = self.site, self.low.copy(), self.high.copy()
        fit = np.minimum(s.most_active(site, low[PASSIVE]), s.fed(site, high[GAIN]))
        high[ACTIVE] = np.minimum(high[ACTIVE], fit)
        high[PASSIVE] = np.minimum(high[PASSIVE], s.most_passive(site, low[ACTIVE]))
        least = s.gain_range(site, low[ACTIVE])[0]
        high[GAIN] = np.maximum(np.minimum(high[GAIN], s.gain_range(site, high[ACTIVE])[1]), least)
        low[GAIN] = np.maximum(low[GAIN], least)
        boxes, kept = (
            DesignBoxes(self.task, site, low, high),
            np.flatnonzero((low <= high).all(axis=0)),
        )
        return boxes if len(kept) == len(site) else boxes.take(kept)

    def best_link(self, s: Surfaces, pair: Points, gain_sum: Floats) -> Link:
        """Links on which the box's upper counts do at least as well as any design in it.

        More elements on the same Σα² give more amplitude and no more noise, if α may fall.
        """
        dimmed = np.sqrt(self.low[ACTIVE] / np.maximum(self.high[ACTIVE], 1))
        return s.link(pair, self.site[:, None], gain_sum[:, None], dimmed[:, None])


class BestDesigns(NamedTuple):
    """For each task: the best design met, its score, and a score that no design exceeds."""

    design: Floats
    score: Floats
    bound: Floats


Value = Callable[[DesignBoxes], tuple[Floats, Floats]]
"""Gives a score that no design in each box exceeds, and the design that it is reckoned at.

That design must earn the score wherever the box is a point in each dimension that is split.
"""


def search(
    s: Surfaces,
    boxes: DesignBoxes,
    value: Value,
    split: Mask,
    *,
    width: int,
    effort: Effort,
    floor: Values = -np.inf,
    tolerance: Values = 0.0,
    relative: float = 0.0,
) -> BestDesigns:
    """The best design of each task, to within `tolerance` or a `relative` share of its score.

    `split[dimension, task]` says what to branch on, `width` is the number of users of a task, and
    scores under `floor` are of no interest. The bounds hold even if effort or memory runs out.
    """
    tasks = split.shape[1]
    found = BestDesigns(np.full((3, tasks), np.nan), *np.full((2, tasks), -np.inf))
    while len(boxes.task):
        work = BOX_ROUND.of(len(boxes.task) * width)
        effort.spend(work)
        bound = _in_chunks(value, boxes, width)[0]
        extent = boxes.high - boxes.low
        extent[GAIN] -= _NARROW * boxes.high[GAIN]
        is_open = ((extent > 0) & split.take(boxes.task, axis=1)).any(axis=0)
        tried = _points(s, boxes.take(_best_of(2 * boxes.task + is_open, bound)), split)
        score, design = _in_chunks(value, tried, width)
        best = _best_of(tried.task, score)
        best = best[score[best] > found.score[tried.task[best]]]
        found.score[tried.task[best]] = score[best]
        found.design[:, tried.task[best]] = design[:, best]

        room = tolerance + relative * np.abs(np.nan_to_num(found.score, neginf=0))
        is_open &= bound > (np.maximum(found.score, floor) + room)[boxes.task]
        is_long = len(bound) * width > 4 * _CHUNK
        next_work = 2 * work * is_open.mean()
        if is_open.sum() > _MOST_BOXES or (is_long and not effort.begin_or_time_out(next_work)):
            is_open[:] = False
        np.maximum.at(found.bound, boxes.task[~is_open], bound[~is_open])
        boxes = _halved(s, boxes.take(is_open), split)
        for _ in range(int(np.log2(max(_FEW / (len(boxes.task) * (width + 2) or _FEW), 1)))):
            boxes = _halved(s, boxes, split)
    return found._replace(bound=np.maximum(found.bound, found.score))


def _in_chunks(value: Value, boxes: DesignBoxes, width: int) -> tuple[Floats, Floats]:
    step = max(_CHUNK // width, 1)
    starts = range(0, max(len(boxes.task), 1), step)
    scores, designs = zip(*(value(boxes.take(slice(i, i + step))) for i in starts), strict=True)
    return np.concatenate(scores), np.hstack(designs)


def _best_of(group: Points, score: Floats) -> Points:
    """The index of each group's highest score."""
    top = np.full(group.max(initial=0) + 1, -np.inf)
    np.maximum.at(top, group, score)
    winners, index = np.flatnonzero(score == top[group])[::-1], np.full(len(top), -1)
    index[group[winners]] = winners
    return index[index >= 0]


def _widths(s: Surfaces, boxes: DesignBoxes, split: Mask) -> Floats:
    """About the share of the bound's excess that each dimension causes."""
    prices = np.array([s.active_cost[boxes.site], s.passive_cost[boxes.site]])
    spent = np.maximum((prices * boxes.high[:GAIN]).sum(axis=0), 1e-300)
    extent = boxes.high - boxes.low
    gain = extent[GAIN] / np.maximum(boxes.high[GAIN], 1e-300)
    gain *= extent[GAIN] - _NARROW * boxes.high[GAIN] > 0
    widths = np.vstack([prices * extent[:GAIN] / spent, gain**2 / 4])
    return widths * split.take(boxes.task, axis=1)


def _centre(s: Surfaces, boxes: DesignBoxes) -> Floats:
    centre = (boxes.low + boxes.high) / 2
    centre[:GAIN] = s.whole_tiles(boxes.site, centre[:GAIN])
    # Beyond 2⁵³ the middle of two neighbours rounds to the upper one.
    return np.where(centre < boxes.high, centre, boxes.low)


def _halved(s: Surfaces, boxes: DesignBoxes, split: Mask) -> DesignBoxes:
    """Each box cut across its widest dimension, if it has any width."""
    widths, centre = _widths(s, boxes, split), _centre(s, boxes)
    cut = (np.arange(3)[:, None] == widths.argmax(axis=0)) & (widths > 0)
    after = centre + np.outer([1, 1, 0], s.tile[boxes.site])
    after[:GAIN] = np.maximum(after[:GAIN], np.nextafter(centre[:GAIN], np.inf))
    wide = np.flatnonzero(cut.any(axis=0))
    return DesignBoxes(
        np.concatenate([boxes.task, boxes.task[wide]]),
        np.concatenate([boxes.site, boxes.site[wide]]),
        np.hstack([boxes.low, np.where(cut, after, boxes.low).take(wide, axis=1)]),
        np.hstack([np.where(cut, centre, boxes.high), boxes.high.take(wide, axis=1)]),
    ).tightened(s)


def _points(s: Surfaces, boxes: DesignBoxes, split: Mask) -> DesignBoxes:
    """Each box narrowed to its middle and to its upper corner, in the dimensions that are split."""
    centre = np.hstack([_centre(s, boxes), boxes.high])
    boxes = boxes.take(np.tile(np.arange(len(boxes.task)), 2))
    chosen = split.take(boxes.task, axis=1)
    centre[PASSIVE] = np.minimum(centre[PASSIVE], s.most_passive(boxes.site, centre[ACTIVE]))
    centre[GAIN] = np.clip(centre[GAIN], *s.gain_range(boxes.site, centre[ACTIVE]))
    low, high = np.where(chosen, centre, boxes.low), np.where(chosen, centre, boxes.high)
    return DesignBoxes(boxes.task, boxes.site, low, high).tightened(s)
