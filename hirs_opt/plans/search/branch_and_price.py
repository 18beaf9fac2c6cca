"""Branch and price: close the gap that dual prices alone leave, or prove that it is closed.

A node is pruned only by its Lagrangian bound, never by the restricted master's own value.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import assignment, repair, tuning
from hirs_opt.plans.search.branching import Decision, Shares
from hirs_opt.plans.search.candidate import Candidate
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import Duals, MasterProblem
from hirs_opt.plans.search.restricted_lp import Domain, Fractional, RestrictedMaster
from hirs_opt.plans.search.sharing import Assigned


class _Node(NamedTuple):
    decisions: tuple[Decision, ...]
    duals: Duals
    """The best so far, with the node's bound."""


class BranchAndPrice:
    """The open nodes of one master problem. It tells the incumbent what it finds."""

    def __init__(
        self,
        incumbent: Incumbent,
        master: MasterProblem,
        duals: Duals,
        site: Points,
        design: Floats,
        size: float,
    ) -> None:
        """It starts from some `duals`, and a `design` for each entry of `site`.

        Tolerances are relative to `size`, which is about how much the plans' scores differ.
        """
        self.incumbent, self.master, self._size = incumbent, master, size or 1.0
        self._lp = RestrictedMaster(incumbent.s, master, self._size)
        self._lp.add(self._lp.remember(site, design), duals)
        self._root = self._lp.domain
        self._order = itertools.count()
        self._open: list[tuple[float, int, _Node]] = []
        self._push(_Node((), duals._replace(bound=math.inf)))
        self._closed_bound = -math.inf
        """The highest bound of any node that was closed."""
        self._repaired: set[bytes] = set()

    # The tree

    def solve(self, work: float) -> bool:
        """Plunge from the node of highest bound, and again. True once no node is left."""
        incumbent, effort = self.incumbent, self.incumbent.effort().unlimited().part(work)
        while self._open and not (effort.is_spent or incumbent.is_done):
            if self._cutoff == math.inf:
                return True
            node = heapq.heappop(self._open)[2]
            while children := self._visit(node):
                node, *others = children
                for other in others:
                    self._push(other)
                self._report(node.duals.bound)
                is_poor = node.duals.bound < (self._open_bound + self._cutoff) / 2
                if incumbent.is_done or effort.is_spent or (is_poor and incumbent.candidate):
                    self._push(node)
                    break
            self._report()
        return not self._open

    @property
    def _cutoff(self) -> float:
        return self.incumbent.cutoff(self.master)

    @property
    def _open_bound(self) -> float:
        return -self._open[0][0] if self._open else -math.inf

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.duals.bound, -next(self._order), node))

    def _report(self, in_hand: float = -math.inf) -> None:
        bound = max(self._open_bound, self._closed_bound, in_hand)
        self.incumbent.learn_bound_on(self.master, bound)

    def _visit(self, node: _Node) -> list[_Node]:
        """What is left to do of `node`, the most promising first."""
        duals, optimum = node.duals, None
        if duals.bound > self._cutoff:
            domain = Domain._make(part.copy() for part in self._root)
            for field, index, value in node.decisions:
                getattr(domain, field)[index] = value
            self._lp.restrict(domain)
            duals, optimum = self._generate_columns(duals, is_root=not node.decisions)
            if self.incumbent.effort().is_spent:
                return [_Node(node.decisions, duals)]
        if optimum is not None and duals.bound > (cutoff := self._cutoff):
            shares = Shares.of(self.incumbent.s, optimum, self._lp.domain)
            self._round(shares)
            branches = shares.branches(slots_first=not self.master.at_level)
            if not branches and self._cutoff > cutoff:
                branches = [[]]  # It was a better plan, so its bound is now worth closing.
            if branches and duals.bound > self._cutoff:
                return [_Node((*node.decisions, *branch), duals) for branch in branches]
        self._closed_bound = max(self._closed_bound, duals.bound)
        return []

    # One node

    def _generate_columns(self, best: Duals, *, is_root: bool) -> tuple[Duals, Fractional | None]:
        """Go on until the node can be pruned, or is known to need branching."""
        incumbent, lp = self.incumbent, self._lp
        penalty, coarseness = 1.0, tuning.COARSE_PRICING
        lp.penalise(penalty)
        if is_root:
            tolerance = 1e-4 * self._size / incumbent.s.count
            bound, designs = lp.price_exactly(best, tolerance, incumbent.effort())
            best = best._replace(bound=bound)
            lp.add(designs, best)
        while best.bound > self._cutoff and not incumbent.effort().is_spent:
            if (optimum := lp.solve(incumbent.effort())) is None:
                break
            margin = min(optimum.score - self._cutoff, self._size)
            accuracy = max(tuning.EARLY_BRANCHING * margin, -margin, 1e-9 * self._size)
            duality_gap = min(best.bound - optimum.score, self._size)
            if margin > 0 and duality_gap <= accuracy and optimum.artificial < 1e-9:
                return best, optimum
            is_far = coarseness > 0 and duality_gap > 3 * accuracy
            fine, coarse = tuning.FINE_PRICING * accuracy, coarseness * duality_gap
            best, has_progressed = self._price(best, optimum, max(fine, coarse), smooth=is_far)
            if has_progressed:
                continue
            if coarse > fine:
                coarseness = coarseness / 4 if coarseness > tuning.COARSE_PRICING / 10 else 0.0
            elif optimum.artificial > 1e-12 and penalty < tuning.MOST_PENALTY:
                lp.penalise(penalty := tuning.PENALTY_GROWTH * penalty)
            else:
                return best, optimum
        return best, None

    def _price(
        self, best: Duals, optimum: Fractional, error: float, *, smooth: bool
    ) -> tuple[Duals, bool]:
        """One pricing round: the best dual prices, and whether it added a column or can prune."""
        lp, effort = self._lp, self.incumbent.effort()
        weights = tuning.SMOOTHING if smooth else (0.0,)
        trials = [_smoothed(best, optimum.duals, weight) for weight in weights]
        if any(lp.add(lp.price_remembered(duals, effort), duals, optimum) for duals in trials[:2]):
            return best, True
        tolerance = error / len(np.unique([*optimum.columns.site, 0]))
        for duals in trials[::2]:  # The last is not smoothed, so no column can be missed.
            bound, designs = lp.price_exactly(duals, tolerance, effort)
            if bound < best.bound:
                best = duals._replace(bound=bound)
            if lp.add(designs, duals, optimum) or best.bound <= self._cutoff:
                return best, True
        return best, False

    def _round(self, shares: Shares) -> None:
        """Offer the incumbent the plans that lie near the fractional solution."""
        incumbent, master, s = self.incumbent, self.master, self.incumbent.s
        built, site = shares.opened > 0.5, np.flatnonzero(shares.opened > 0.5)
        a, p = s.whole_tiles(site, shares.mean[:2, site] + 1e-6)
        a = np.maximum(a, s.least[0, site])
        p = np.clip(p, s.least[1, site], s.most_passive(site, a))
        sites = Assigned(s, master, built, site, s.rows[site])
        gain = sites.within_pool(a, shares.mean[2, site] if s.pooled else np.inf)
        design = sites.among_all(np.array([a, p, gain]))
        used = (shares.slots > 1e-6) & built[:, None] & (shares.served > 0.5)[shares.users]
        value = len(shares.served) + shares.slots[used]
        slots = assignment.match(s, s.rows[used], value, incumbent.effort())
        if shares.is_whole:
            incumbent.offer(Candidate(built, design, slots))
            if s.pooled and master.at_level:
                repair.watts(incumbent, master, Candidate(built, design, slots))

        key = built.tobytes() + (slots.tobytes() if shares.is_whole or master.at_level else b"")
        if key in self._repaired or len(slots) < master.must.sum():
            return
        self._repaired.add(key)
        if not master.at_level:
            repair.for_sum(incumbent, master, built, design)
        elif shares.is_whole or not s.pooled:
            repair.at_level(incumbent, master, built, slots)


def _smoothed(best: Duals, newest: Duals, weight: float) -> Duals:
    users = weight * best.users + (1 - weight) * newest.users
    return Duals(users, weight * best.linking + (1 - weight) * newest.linking)
