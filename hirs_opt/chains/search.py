"""Best-first branch and bound over routes and designs together, as in `formulations/chain.md`.

A level is the logarithm of what is minimised: 1/SNR, or with a target the cost. Bounds and the
cutoff are levels. A node of the tree is a box of designs on one route.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.chains import designs
from hirs_opt.chains.designs import Designs
from hirs_opt.chains.posynomials import NOTHING, logarithm
from hirs_opt.chains.relaxation import ChainBoxes, ChordRelaxation
from hirs_opt.chains.route import Routes
from hirs_opt.chains.tightening import tightened
from hirs_opt.core.design import GAP
from hirs_opt.core.link import capacity_of, snr_for
from hirs_opt.ndarrays import Floats, Mask
from hirs_opt.solvers.geometric import Solution
from hirs_opt.solvers.outcome import Clock

_BATCH, _LEAST_BATCH, _BATCH_VARIABLES = 192, 8, 40
"""Boxes that are solved together. Beyond that many variables they are fewer, so that a round stays
short and a time limit is kept."""
_ROUNDED = 24
"""How many points of a batch are rounded to designs. Each costs some twenty trial designs."""
_PASSES = 3
"""Of bound tightening, before a box is solved. A root, being wide, gets four for each surface."""
_WORTH_POLISHING = 1e-3
"""The fall in level that earns a new incumbent a local search. Less is found near the old one."""
_MOST_NUMBERS, _NUMBERS_A_NODE = 25_000_000, 40
"""The memory of all open boxes, in floats (200 MB), and what Python adds to each box's own."""


@dataclass(frozen=True)
class ChainGoal:
    """The highest capacity, or with a `target` capacity the least cost, to within `gap`."""

    target: float | None = None
    gap: float | None = None
    step: float = 0.0
    """A number of which every cost is a multiple."""

    @property
    def snr(self) -> float | None:
        return None if self.target is None else float(snr_for(self.target))

    def level(self, found: Designs) -> Floats:
        """Of each design. It is infinite for one that breaks a limit or misses the target."""
        if self.snr is None:
            return np.where(found.snr > 0, -np.log(np.maximum(found.snr, 1e-300)), np.inf)
        return np.where(found.snr >= self.snr, logarithm(found.cost), np.inf)

    def cutoff(self, level: float) -> float:
        """The level that a design must reach to be worth finding, beside one at `level`."""
        if level == math.inf:
            return level
        gap = max(self.gap or 0.0, GAP / 2) * 0.99  # Rounding must not carry it past the gap.
        if self.snr is not None:
            cost = math.exp(level)
            almost_a_step = max(self.step - 1e-9 * cost, self.step / 2)
            return float(logarithm(min(cost * (1 - gap), cost - almost_a_step)))
        with np.errstate(over="ignore"):
            rise = float(np.log1p(np.expm1(gap * math.log(2)) * (1 + np.exp(level))))
        # A weak signal has almost no capacity to lose, and its SNR should still be right.
        return level - min(rise, 100 * gap)

    def value(self, level: float) -> float:
        """The capacity or the cost at `level`. A cost is rounded up to one that can occur."""
        if self.snr is None:
            return float(capacity_of(np.exp(min(-level, 700))))
        return float(self.whole(np.exp(level))) if level > NOTHING + 1 else 0.0

    def whole(self, cost: Any) -> Any:
        return np.ceil(cost * (1 - 1e-10) / self.step) * self.step if self.step else cost


class Candidates(NamedTuple):
    """Routes of one length to search, if any, and a bound on all the routes that are to come."""

    routes: Routes | None
    unlisted: float


class SearchResult(NamedTuple):
    """The best design, if any, and a level that no design is below. That is infinite for none."""

    route: Routes | None
    design: Designs | None
    bound: float
    timed_out: bool


class _Tree:
    """The open boxes of one batch of routes, on which no design is below the level `floor`."""

    def __init__(self, routes: Routes, goal: ChainGoal, floor: float) -> None:
        self.gp, self.floor = ChordRelaxation(routes, goal.snr), floor
        batch = _BATCH * (_BATCH_VARIABLES / self.gp.n) ** 2
        self.batch = int(np.clip(batch, _LEAST_BATCH, _BATCH))
        self.open: list[tuple[float, int, int, Floats]] = []
        """A heap of each box's bound, its order of arrival, its route and its ends."""
        self._order = itertools.count()

    @property
    def bound(self) -> float:
        return max(self.open[0][0], self.floor) if self.open else math.inf

    @property
    def numbers(self) -> int:
        return len(self.open) * (2 * self.gp.roots.low.shape[1] + _NUMBERS_A_NODE)

    def push(self, boxes: ChainBoxes) -> None:
        ends = map(np.copy, np.stack([boxes.low, boxes.high], axis=1))
        for box in zip(boxes.bound.tolist(), self._order, boxes.route.tolist(), ends, strict=False):
            heapq.heappush(self.open, box)

    def pop(self, cutoff: float) -> ChainBoxes:
        """A batch of the boxes with the best bounds."""
        taken: list[Any] = []
        while self.bound < cutoff and len(taken) < self.batch:
            taken.append(heapq.heappop(self.open))
        bound, _, route, ends = map(np.array, zip(*taken, strict=True))
        return ChainBoxes(route, ends[:, 0], ends[:, 1], bound)


class Search:
    """The incumbent, the bound, and a tree for each batch of routes that has been listed."""

    def __init__(self, goal: ChainGoal, clock: Clock, below: float = math.inf) -> None:
        """Only designs `below` that level are looked for."""
        self.goal, self.clock = goal, clock
        self.incumbent: tuple[Routes, Designs] | None = None
        self.level = self.cutoff = below
        """The incumbent's, and the level below which a design is worth finding."""
        self.bound = self._unlisted = -math.inf
        """On all routes, and on those that have not been listed yet."""
        self._abandoned = math.inf
        """The least bound of the boxes that were closed without passing the cutoff."""
        self._trees: list[_Tree] = []
        self._may_stop = False
        """Even with no time at all, it takes a first bound, and then any first routes' design."""

    def run(self, candidates: Iterator[Candidates], most_rounds: float = math.inf) -> SearchResult:
        """Each round works on whatever holds the bound down: a tree, or the unlisted routes."""
        for rounds in itertools.count():
            tree, bound = self._prune()
            if bound >= self.cutoff or rounds >= most_rounds:
                break
            if self._may_stop and not self.clock.left:
                break
            if tree and tree.bound <= self._unlisted:
                self._expand(tree)
            else:
                self._admit(next(candidates, Candidates(None, math.inf)), bound)
        self._polish()
        # The clock may also have cut a local search short. Only a proof of no design is immune.
        return self.result(timed_out=not self.clock.left and self.bound < math.inf)

    def result(self, *, timed_out: bool) -> SearchResult:
        route, design = self.incumbent or (None, None)
        return SearchResult(route, design, self.bound, timed_out)

    def offer(self, routes: Routes, found: Designs) -> None:
        """Make the best of the designs `found` the incumbent, if it is better."""
        levels = self.goal.level(found)
        if levels.min() >= self.level:
            return
        design = found.take([levels.argmin()])
        self.incumbent = routes.take(design.route), design._replace(route=np.zeros(1, dtype=int))
        if self.goal.snr is None and levels.min() < self.level - _WORTH_POLISHING:
            self._polish()
        self.level = float(self.goal.level(self.incumbent[1])[0])
        self.cutoff = self.goal.cutoff(self.level)

    def _prune(self) -> tuple[_Tree | None, float]:
        """Drop the trees that cannot win. Return the best one, and the bound on what is open."""
        self._trees = [tree for tree in self._trees if tree.bound < self.cutoff]
        tree = min(self._trees, key=lambda tree: tree.bound, default=None)
        bound = min(self._unlisted, tree.bound if tree else math.inf)
        self.bound = max(self.bound, min(bound, self._abandoned, self.cutoff))
        return tree, bound

    def _admit(self, candidates: Candidates, floor: float) -> None:
        """Start a tree for the routes among `candidates`, and try some plain designs on them."""
        routes = candidates.routes
        self._may_stop = routes is not None or self._unlisted > -math.inf
        self._unlisted = candidates.unlisted
        if routes is None:
            return
        tree = _Tree(routes, self.goal, floor)
        roots = tightened(tree.gp, tree.gp.roots, self.cutoff, passes=4 * (len(routes) + 1))
        if len(roots.route):
            self._try_starts(routes, roots)
            tree.push(roots)
            self._trees.append(tree)

    def _try_starts(self, routes: Routes, roots: ChainBoxes) -> None:
        most = np.exp(roots.high[:, : 2 * len(routes)].max())
        starts = designs.starts(routes, roots.route[np.argsort(roots.bound)[:_ROUNDED]], most)
        is_first = self.incumbent is None
        self.offer(routes, starts)
        if is_first and starts.snr.max() > 0:  # The whole budget is likeliest to meet a target.
            strongest = starts.take([starts.snr.argmax()])
            self.offer(routes, designs.climbed(routes, strongest, routes.budget[0], self.clock))

    def _expand(self, tree: _Tree) -> None:
        """Take a batch of the best boxes: tighten, bound, round to designs, and branch."""
        gp = tree.gp
        boxes = tightened(gp, tree.pop(self.cutoff), self.cutoff, _PASSES)
        if not len(boxes.route):
            return
        boxes, solved = gp.bounded(boxes)
        if not len(boxes.route):
            return
        halves, parents, exact = gp.split(boxes, solved)
        self._try_rounding(gp, boxes, solved, exact)
        self._close(tree, boxes.take(exact))
        tree.push(tightened(gp, halves, self.cutoff, passes=1, solved=parents))
        if sum(tree.numbers for tree in self._trees) > _MOST_NUMBERS:
            self._abandon_worse_half()

    def _try_rounding(
        self, gp: ChordRelaxation, boxes: ChainBoxes, solved: Solution, exact: Mask
    ) -> None:
        """Round the relaxed points that are nearest to the truth."""
        by_error = np.argsort(gp.chord_errors(boxes, solved).sum(axis=1))
        tried = np.r_[np.flatnonzero(exact), by_error][:_ROUNDED]
        points, budget = solved.point[tried], np.full(len(tried), np.inf)
        if self.goal.snr is not None:
            budget = self.goal.whole(np.exp(points[:, gp.goal] - 1e-7))
        self.offer(gp.route, designs.rounded(gp.route, boxes.route[tried], points, budget))

    def _close(self, tree: _Tree, exact: ChainBoxes) -> None:
        """An exact box has no halves. It is solved again if a nearer cutoff asks for precision."""
        again = 2 * self.cutoff < exact.bound + exact.high[:, tree.gp.goal]
        tree.push(exact.take(again))
        self._abandoned = min(self._abandoned, exact.bound[~again].min(initial=math.inf))

    def _polish(self) -> None:
        """Raise the incumbent's SNR by a local search; with a target, at no more than its cost."""
        if self.incumbent is not None:
            route, design = self.incumbent
            budget = route.budget[0] if self.goal.snr is None else design.cost[0]
            self.incumbent = route, designs.climbed(route, design, budget, self.clock)

    def _abandon_worse_half(self) -> None:
        """Free memory. The bound of what is given up stays in the answer."""
        middle = float(np.median([box[0] for tree in self._trees for box in tree.open]))
        self._abandoned = min(self._abandoned, middle)
        for tree in self._trees:
            tree.open = sorted(box for box in tree.open if box[0] < middle)
