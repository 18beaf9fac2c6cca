"""Branch and bound over routes and designs together, always on the boxes with the best bounds.

A level is the logarithm of what is minimised: 1/SNR, or with a target the cost.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.chains import designs
from hirs_opt.chains.designs import Designs
from hirs_opt.chains.posynomials import NOTHING, logarithm
from hirs_opt.chains.relaxation import Boxes, Relaxation
from hirs_opt.chains.route import Route, Surface
from hirs_opt.chains.tightening import tightened
from hirs_opt.core.design import GAP
from hirs_opt.core.link import capacity_of, snr_for
from hirs_opt.ndarrays import Floats
from hirs_opt.solvers.geometric import Solution
from hirs_opt.solvers.outcome import Clock

_BATCH = 192
"""Boxes that are solved together: fewer for a long chain, so that a time limit is kept."""
_ROUNDED = 24
"""How many points of a batch are rounded to designs."""
_MOST_NUMBERS = 25_000_000
"""Of all open boxes. Beyond it the worse half is given up, and its bound stays in the answer."""


@dataclass(frozen=True)
class Goal:
    """The highest capacity, or with a `target` capacity the least cost, to within `gap`."""

    target: float | None = None
    gap: float | None = None
    step: float = 0.0
    """A number of which every cost is a multiple."""

    @property
    def snr(self) -> float | None:
        return None if self.target is None else float(snr_for(self.target))

    def level(self, found: Designs) -> Floats:
        if self.snr is None:
            return np.where(found.snr > 0, -np.log(np.maximum(found.snr, 1e-300)), np.inf)
        return np.where(found.snr >= self.snr, logarithm(found.cost), np.inf)

    def cutoff(self, level: float) -> float:
        """The level that a design must reach to be worth finding, beside one at `level`."""
        if level == math.inf:
            return level
        gap = max(self.gap or 0.0, GAP / 2) * 0.99
        if self.snr is not None:
            cost = math.exp(level)
            return float(logarithm(min(cost * (1 - gap), cost - self.step / 2 - self._spare(cost))))
        with np.errstate(over="ignore"):
            rise = float(np.log1p(np.expm1(gap * math.log(2)) * (1 + np.exp(level))))
        # A weak signal has almost no capacity to lose, and its SNR should still be right.
        return level - min(rise, 100 * gap)

    def _spare(self, cost: float) -> float:
        return max(self.step / 2 - 1e-9 * cost, 0)

    def value(self, level: float) -> float:
        """The capacity or the cost at `level`. A cost is rounded up to one that can occur."""
        if self.snr is None:
            return float(capacity_of(np.exp(min(-level, 700))))
        return float(self.whole(np.exp(level))) if level > NOTHING + 1 else 0.0

    def whole(self, cost: Any) -> Any:
        return np.ceil(cost * (1 - 1e-10) / self.step) * self.step if self.step else cost


def cost_step(sites: Surface) -> float:
    """The greatest common divisor of all prices, as decimals."""
    prices = (sites.active_cost, sites.passive_cost, sites.opening_cost, sites.supply_cost)
    tiles = (sites.tile_size, sites.tile_size, 1, 1)
    pairs = {pair for both in zip(prices, tiles, strict=True) for pair in np.broadcast(*both)}
    exact = [Fraction(repr(float(price))) * int(tile) for price, tile in pairs]
    unit = math.lcm(*(price.denominator for price in exact))
    return math.gcd(*(int(price * unit) for price in exact)) / unit


class Candidates(NamedTuple):
    """Some routes, or None for no more than news of a bound, and a level below all not yet seen."""

    routes: Route | None
    rest: float


class Found(NamedTuple):
    """The best design, if any, and a level that no design is below. That is infinite for none."""

    route: Route | None
    design: Designs | None
    bound: float
    timed_out: bool


class _Tree:
    """The open boxes of one batch of routes, on which no design is below the level `floor`."""

    def __init__(self, routes: Route, goal: Goal, floor: float) -> None:
        self.gp, self.floor = Relaxation(routes, goal.snr), floor
        self.batch = int(np.clip(_BATCH * (40 / self.gp.n) ** 2, 8, _BATCH))
        self.open: list[tuple[float, int, int, Floats]] = []
        self._order = itertools.count()

    @property
    def bound(self) -> float:
        return max(self.open[0][0], self.floor) if self.open else math.inf

    def push(self, boxes: Boxes) -> None:
        ends = map(np.copy, np.stack([boxes.low, boxes.high], axis=1))
        for box in zip(boxes.bound.tolist(), self._order, boxes.route.tolist(), ends, strict=False):
            heapq.heappush(self.open, box)

    def pop(self, cutoff: float) -> Boxes:
        taken: list[Any] = []
        while self.bound < cutoff and len(taken) < self.batch:
            taken.append(heapq.heappop(self.open))
        bound, _, route, ends = map(np.array, zip(*taken, strict=True))
        return Boxes(route, ends[:, 0], ends[:, 1], bound)


class Search:
    def __init__(self, goal: Goal, clock: Clock) -> None:
        self.goal, self.clock = goal, clock
        self.best: tuple[Route, Designs] | None = None
        self.level = self.cutoff = math.inf
        self.given_up = math.inf
        """The least bound of the boxes that were closed without passing the cutoff."""
        self.proven = -math.inf
        self.trees: list[_Tree] = []

    def run(self, candidates: Iterator[Candidates]) -> Found:
        """Even with no time left, it takes a first bound, and then any first routes' design."""
        rest, begun = -math.inf, False
        while True:
            self.trees = [tree for tree in self.trees if tree.bound < self.cutoff]
            tree = min(self.trees, key=lambda tree: tree.bound, default=None)
            bound = min(rest, tree.bound if tree else math.inf)
            self.proven = max(self.proven, min(bound, self.given_up, self.cutoff))
            if bound >= self.cutoff or (begun and not self.clock.left):
                break
            if tree and tree.bound <= rest:
                self._expand(tree)
                continue
            begun |= rest > -math.inf
            routes, rest = next(candidates, Candidates(None, math.inf))
            if routes is not None:
                self._plant(routes, bound)
                begun = True
        if self.best is not None:
            self._polish()
        return self.so_far(timed_out=bound < self.cutoff)

    def so_far(self, *, timed_out: bool) -> Found:
        route, design = self.best or (None, None)
        return Found(route, design, self.proven, timed_out)

    def _plant(self, routes: Route, bound: float) -> None:
        tree = _Tree(routes, self.goal, bound)
        roots = tightened(tree.gp, tree.gp.roots, self.cutoff, passes=4 * len(routes) + 4)
        if len(roots.route):
            most = np.exp(roots.high[:, : 2 * len(routes)].max())
            first = designs.starts(routes, roots.route[np.argsort(roots.bound)[:_ROUNDED]], most)
            if self.best is None and first.snr.max() > 0:
                self.offer(routes, first)
                start = first.take([first.snr.argmax()])
                first = designs.climbed(routes, start, routes.budget[0], self.clock)
            self.offer(routes, first)
            tree.push(roots)
            self.trees.append(tree)

    def _expand(self, tree: _Tree) -> None:
        gp = tree.gp
        boxes = tightened(gp, tree.pop(self.cutoff), self.cutoff, passes=3)
        if not len(boxes.route):
            return
        solved = gp.solve(boxes)
        boxes = boxes._replace(bound=np.maximum(boxes.bound, solved.bound))
        live = np.flatnonzero(boxes.bound <= boxes.high[:, gp.goal])
        if not len(live):
            return
        boxes, solved = boxes.take(live), Solution._make(part[live] for part in solved)
        halves, parents, exact = gp.split(boxes, solved)

        tried = np.r_[np.flatnonzero(exact), np.argsort(gp.flattery(boxes, solved).sum(1))][
            :_ROUNDED
        ]
        budget = np.full(len(tried), np.inf)
        if self.goal.snr is not None:
            budget = self.goal.whole(np.exp(solved.point[tried, gp.goal] - 1e-7))
        routes = gp.route
        self.offer(routes, designs.rounded(routes, boxes.route[tried], solved.point[tried], budget))

        # An exact box is solved again once a nearer cutoff asks for more precision.
        again = exact & (2 * self.cutoff < boxes.bound + boxes.high[:, gp.goal])
        tree.push(boxes.take(again))
        self.given_up = min(self.given_up, boxes.bound[exact & ~again].min(initial=math.inf))
        solved = Solution._make(part[parents] for part in solved)
        tree.push(tightened(gp, halves, self.cutoff, passes=1, solved=solved))
        if (
            sum(len(t.open) * (2 * t.gp.roots.low.shape[1] + 40) for t in self.trees)
            > _MOST_NUMBERS
        ):
            self._forget()

    def offer(self, routes: Route, found: Designs) -> None:
        levels = self.goal.level(found)
        if levels.min() < self.level:
            design = found.take([levels.argmin()])
            self.best = routes.take(design.route), design._replace(route=np.zeros(1, dtype=int))
            if self.goal.snr is None and levels.min() < self.level - 1e-3:
                self._polish()
            self.level = float(self.goal.level(self.best[1])[0])
            self.cutoff = self.goal.cutoff(self.level)

    def _polish(self) -> None:
        """Raise the best design's SNR; with a target, at no more than its cost."""
        assert self.best is not None
        route, design = self.best
        budget = route.budget[0] if self.goal.snr is None else design.cost[0]
        self.best = route, designs.climbed(route, design, budget, self.clock)

    def _forget(self) -> None:
        middle = float(np.median([box[0] for tree in self.trees for box in tree.open]))
        self.given_up = min(self.given_up, middle)
        for tree in self.trees:
            tree.open = sorted(box for box in tree.open if box[0] < middle)
