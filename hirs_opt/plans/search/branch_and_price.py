"""Branch and price: close the gap that prices alone leave, or prove that it is closed."""

import heapq
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.search import repair, sharing
from hirs_opt.plans.search.incumbent import Candidate, Incumbent
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.restricted_lp import Limits, Mix, Relaxation, whole_tree
from hirs_opt.plans.search.volume import Duals
from hirs_opt.solvers.outcome import Clock

_WHOLE = 1e-7
"""A share this close to 0 or 1 is not branched on while another is."""
_HEAVIEST = 1e7
"""The most by which the penalty on a shortfall is raised, to prove that a branch is empty."""

Change = tuple[str, Any, Any]
"""A field of `Limits`, an index into it, and the value to put there."""


class _Node(NamedTuple):
    changes: tuple[Change, ...]
    prices: Duals


class _Shares(NamedTuple):
    """A mix of columns by site: how far it is open, its mean design, and its share of each slot."""

    opened: Floats
    mean: Floats
    slots: Floats

    @classmethod
    def of(cls, s: Surfaces, mix: Mix) -> "_Shares":
        site, design, users = mix.columns
        opened, mean, slots = np.zeros(s.count), np.zeros((3, s.count)), np.zeros(s.rows.shape)
        np.add.at(opened, site, mix.weight)
        np.add.at(mean.T, site, design * mix.weight[:, None])
        np.add.at(slots, site, users * mix.weight[:, None])
        return cls(opened, mean / np.maximum(opened, 1e-300), slots)

    def spread(self, s: Surfaces, mix: Mix) -> tuple[Floats, Floats, Floats]:
        """Of each site's two counts: their deviation in money, their least and their greatest."""
        site, counts = mix.columns.site, mix.columns.design[:, :2]
        spread, low, high = (np.full((2, s.count), start) for start in (0.0, np.inf, -np.inf))
        np.add.at(spread.T, site, np.abs(counts - self.mean[:2, site].T) * mix.weight[:, None])
        np.minimum.at(low.T, site, counts)
        np.maximum.at(high.T, site, counts)
        return np.where(low < high, spread * [s.active_cost, s.passive_cost] + 1e-300, 0), low, high


class Tree:
    """The branches of one goal that are still open. It tells the incumbent what it finds."""

    def __init__(
        self, incumbent: Incumbent, goal: MasterProblem, prices: Duals, site: Points, design: Floats
    ):
        self.incumbent, self.goal, s = incumbent, goal, incumbent.s
        size = abs(incumbent.cutoff(goal)) if goal.kind == "cover" else goal.weight.sum()
        if goal.kind == "sum":
            size = min(size, max(incumbent.bound, 1e-6))
        self._size = size or 1.0
        self._lp = Relaxation(s, goal, self._size)
        self._root = whole_tree(s, goal)
        self._lp.restrict(self._root)
        self._lp.add(self._lp.learn(site, design), prices)
        self._order = itertools.count()
        self._open: list[tuple[float, int, _Node]] = []
        self._push(_Node((), prices._replace(bound=math.inf)))
        self._closed = -math.inf
        """The highest bound of any branch that was left."""
        self._tried: set[bytes] = set()

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.prices.bound, -next(self._order), node))

    def solve(self, seconds: float) -> bool:
        """Take the branch of highest bound and dive, until none is left, which returns True."""
        incumbent, goal, clock = self.incumbent, self.goal, Clock(seconds)
        while self._open and clock.left > 0 and not incumbent.done:
            if incumbent.cutoff(goal) == math.inf:
                return True
            node = heapq.heappop(self._open)[2]
            while children := self._visit(node):
                node, *others = children
                for other in others:
                    self._push(other)
                highest = -self._open[0][0] if self._open else -math.inf
                incumbent.limit(goal, max(highest, node.prices.bound, self._closed))
                is_poor = 2 * node.prices.bound < highest + incumbent.cutoff(goal)
                if (
                    incumbent.done
                    or clock.left <= 0
                    or (is_poor and incumbent.candidate is not None)
                ):
                    self._push(node)
                    break
            incumbent.limit(goal, max(-self._open[0][0] if self._open else -math.inf, self._closed))
        return not self._open

    def _visit(self, node: _Node) -> list[_Node]:
        """What is left to do of `node`, the most promising first."""
        prices, mix = node.prices, None
        if prices.bound > self.incumbent.cutoff(self.goal):
            limits = Limits._make(part.copy() for part in self._root)
            for field, index, value in node.changes:
                getattr(limits, field)[index] = value
            self._lp.restrict(limits)
            prices, mix = self._bound(prices, first=not node.changes)
            if self.incumbent.left <= 0:
                return [_Node(node.changes, prices)]
        if mix is not None and prices.bound > (cutoff := self.incumbent.cutoff(self.goal)):
            branches = self._branches(mix)
            if not branches and self.incumbent.cutoff(self.goal) > cutoff:
                branches = [[]]  # It was a better plan, so its bound is now worth closing.
            if branches and prices.bound > self.incumbent.cutoff(self.goal):
                return [_Node((*node.changes, *branch), prices) for branch in branches]
        self._closed = max(self._closed, prices.bound)
        return []

    def _bound(self, best: Duals, *, first: bool) -> tuple[Duals, Mix | None]:
        """Generate columns until the branch is ruled out, or is known to need splitting."""
        incumbent, lp, penalty, coarse = self.incumbent, self._lp, 1.0, 0.1
        lp.penalise(penalty)
        if first:
            bound, known = lp.search(best, 1e-4 * self._size / incumbent.s.count, incumbent.clock())
            best = best._replace(bound=bound)
            lp.add(known, best)
        while incumbent.left > 0 and best.bound > (cutoff := incumbent.cutoff(self.goal)):
            if (mix := lp.solve(incumbent.clock())) is None:
                break
            above = mix.score - cutoff
            wanted = max(0.2 * above, -above, 1e-9 * self._size)
            slack = min(best.bound - mix.score, self._size)
            if above > 0 and slack <= wanted and mix.shortfall < 1e-9:
                return best, mix
            # Duals that lean towards the best so far swing less, and find better columns.
            leaning = (0.8, 0.4, 0.0) if slack > 3 * wanted and coarse else (0.0,)
            trials = [_between(best, mix.prices, share) for share in leaning]
            if any(lp.add(lp.recall(trial), trial, mix) for trial in trials[:2]):
                continue
            tolerance = max(0.3 * wanted, coarse * slack) / len(np.unique([*mix.columns.site, 0]))
            for trial in trials[::2]:
                bound, known = lp.search(trial, tolerance, incumbent.clock())
                best = trial._replace(bound=bound) if bound < best.bound else best
                if added := lp.add(known, trial, mix) or best.bound <= cutoff:
                    break
            if added:
                continue
            if coarse * slack > 0.3 * wanted:
                coarse = coarse / 4 if coarse > 0.01 else 0.0
            elif mix.shortfall > 1e-12 and penalty < _HEAVIEST:
                lp.penalise(penalty := 30 * penalty)
            else:
                return best, mix
        return best, None

    def _branches(self, mix: Mix) -> list[list[Change]]:
        """Split on a site, on a user, on a slot or on a count: the first that is mixed."""
        s, users, shares = self.incumbent.s, self._lp.users, _Shares.of(self.incumbent.s, mix)
        opened, slots, limits = shares.opened, shares.slots, self._lp.limits
        held = np.zeros(len(mix.served) + 1)
        np.maximum.at(held, users, slots)
        torn = np.minimum(slots, 1 - slots) * (held < np.append(mix.served, 0) - 1e-12)[users]
        half_open = np.minimum(opened, 1 - opened) * (limits.opened[0] != limits.opened[1])
        half_served = np.minimum(mix.served, 1 - mix.served) * (
            limits.served[0] != limits.served[1]
        )
        whole = max(half_open.max(), half_served.max(), torn.max()) < _WHOLE
        self._round(mix, shares, whole=whole)

        spread, low, high = shares.spread(s, mix)
        kind = int(spread[1].max() > 3 * spread[0].max())
        widest = int(spread[kind].argmax())
        # At a level, whole designs leave a transport problem, whose optimum is whole too.
        is_sized = spread[kind, widest] <= 0.01 * s.cost(widest, *shares.mean[:2, widest])
        for least in (_WHOLE, 1e-13):
            if half_open.max() > least:
                i = half_open.argmax()
                return _either([("opened", (0, i), True)], [("opened", (1, i), False)], opened[i])
            if half_served.max() > least:
                j = half_served.argmax()
                never: list[Change] = [
                    ("served", (1, j), False),
                    ("slots", np.nonzero(users == j), False),
                ]
                return _either([("served", (0, j), True)], never, mix.served[j])
            if torn.max() > least and (is_sized or self.goal.kind == "sum"):
                i, k = np.unravel_index(torn.argmax(), torn.shape)
                sites, ranks = np.nonzero(users == users[i, k])
                elsewhere = sites[sites != i], ranks[sites != i]
                return _either(
                    [("slots", elsewhere, False)], [("slots", (i, k), False)], slots[i, k]
                )
            if spread.any():
                at, tile = (kind, widest), s.tile[widest]
                cut = np.clip(s.whole_tiles(widest, shares.mean[at]), low[at], high[at] - tile)
                return [[("counts", (1, *at), cut)], [("counts", (0, *at), cut + tile)]]
        return []

    def _round(self, mix: Mix, shares: _Shares, *, whole: bool) -> None:
        """Offer the incumbent the plans that lie near `mix`."""
        incumbent, goal, s, (opened, mean, slots) = (
            self.incumbent,
            self.goal,
            self.incumbent.s,
            shares,
        )
        built, site = opened > 0.5, np.flatnonzero(opened > 0.5)
        design = s.smallest(lit=not s.pooled)
        a = np.maximum(s.whole_tiles(site, mean[0, site] + 1e-6), s.least[0, site])
        p = np.clip(
            s.whole_tiles(site, mean[1, site] + 1e-6), s.least[1, site], s.most_passive(site, a)
        )
        offered = (slots > 1e-6) & built[:, None] & (mix.served > 0.5)[self._lp.users]
        chosen = repair.match(s, s.rows[offered], len(mix.served) + slots[offered])
        frame = sharing.Frame(s, goal, built, site, s.rows[site])
        gain = frame.within_pool(a, mean[2, site] if s.pooled else np.inf)
        design[:, site] = a, p, gain
        if whole:
            incumbent.offer(Candidate(built, design, chosen))
            repair.polish(incumbent, goal, Candidate(built, design, chosen))
        key = built.tobytes() + (chosen.tobytes() if whole or goal.kind != "sum" else b"")
        if key in self._tried or len(chosen) < goal.must.sum():
            return
        self._tried.add(key)
        if goal.kind == "sum":
            repair.settle_sum(incumbent, goal, built, design)
        elif whole or not s.pooled:
            repair.settle(incumbent, goal, built, chosen)


def _either(yes: list[Change], no: list[Change], share: float) -> list[list[Change]]:
    return [yes, no] if share > 0.5 else [no, yes]


def _between(best: Duals, newest: Duals, share: float) -> Duals:
    user_duals = share * best.user_duals + (1 - share) * newest.user_duals
    return Duals(user_duals, share * best.rows + (1 - share) * newest.rows)
