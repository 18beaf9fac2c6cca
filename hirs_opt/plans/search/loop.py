"""The order of work for each objective: a quick plan, prices, the master, and then branching."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hirs_opt.core.link import capacity_of
from hirs_opt.errors import InputError
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.search import repair
from hirs_opt.plans.search.branch_and_price import Tree
from hirs_opt.plans.search.cover_search import CoverSearch
from hirs_opt.plans.search.incumbent import Candidate, Incumbent
from hirs_opt.plans.search.master import LinkingConstraint, LinkingConstraints, MasterProblem
from hirs_opt.plans.search.max_min_search import LARGE, ROUGH, Levels
from hirs_opt.plans.search.sum_search import SumSearch
from hirs_opt.solvers.outcome import Clock

_CHECK_SECONDS = 4e-4
"""For each user."""
_SMALL, _MEDIUM = 100, 4000
"""Counts of visible pairs: up to which a proof is likely, and from which diving pays."""


def stall_limit(network: Network, *, exact: bool) -> float:
    """The seconds without progress after which a search has stalled.

    It is longer where a proof is likely: on a small network, and where the set cover is `exact`.
    """
    pairs = len(network.pairs)
    return (30 if exact or pairs <= _SMALL else 6) + pairs / 3000


def new_incumbent(
    network: Network,
    clock: Clock,
    *,
    allowance: Floats | None = None,
    rows: Sequence[LinkingConstraint] = (),
    **stop: Any,
) -> Incumbent:
    """A incumbent whose clock leaves time to check the plan."""
    s = Surfaces(network, allowance)
    reserve = min(_CHECK_SECONDS * len(network.users), clock.left / 2)
    left = Clock(None if math.isinf(clock.limit) else clock.left - reserve)
    return Incumbent(s, LinkingConstraints.of(s, rows), left, **stop)


def search(incumbent: Incumbent, known: Sequence[Candidate] = ()) -> None:
    """Fill `incumbent` until it is done or nothing is left to try, starting from `known` plans."""
    s, level = incumbent.s, incumbent.s.network.target_capacity or 0.0
    kind = {"sum": "sum", "coverage": "coverage"}.get(incumbent.objective, "cover")
    goal = MasterProblem.of(
        s, incumbent.rows, kind, 0.0 if incumbent.objective == "max-min" else level
    )
    if not len(s.pairs):
        if incumbent.offer(Candidate(s.usable & False, s.smallest(lit=False), s.pairs.site)):
            incumbent.cap(incumbent.score)
            return
        if kind == "sum":
            raise InputError(
                'No site sees a user, yet a constraint asks for one. Use method="minlp".'
            )
    incumbent.offer(repair.assign(s, goal, np.zeros(s.count, dtype=bool), s.smallest(lit=True)))
    for candidate in known:
        incumbent.offer(candidate)
        if kind == "sum":
            repair.settle_sum(incumbent, goal, candidate.built, candidate.design)
        else:
            repair.settle(
                incumbent,
                replace(goal, level=goal.level or max(incumbent.score, 0)),
                candidate.built,
                candidate.slots,
            )
    if incumbent.objective == "max-min":
        _max_min(incumbent)
    elif kind == "sum":
        _sum(incumbent, goal)
    else:
        incumbent.cap(float(goal.weight.sum() + goal.alone.sum()))
        _at_level(incumbent, goal)
    if (
        kind == "coverage"
        and incumbent.candidate is not None
        and incumbent.closed
        and not incumbent.gap
    ):
        _economise(incumbent, level)


def _efforts(incumbent: Incumbent) -> Iterator[float]:
    """Seconds for each turn. HiGHS starts afresh each time, so they grow quickly."""
    seconds = min(max(incumbent.left / 2, 3), 15) if incumbent.gap else 4.0
    while not incumbent.done:
        yield min(
            seconds, incumbent.left if incumbent.left < 0.2 * seconds else 0.6 * incumbent.left
        )
        seconds *= 3


def _sum(incumbent: Incumbent, goal: MasterProblem) -> None:
    found = SumSearch(incumbent, goal)
    found.start()
    if not incumbent.closed:
        found.price()
    tree, size = None, 3000
    for turn, seconds in enumerate(_efforts(incumbent)):
        if len(incumbent.s.pairs) > _SMALL:
            found.dive(incumbent.clock(incumbent.left / 2), turn)
            if size < 30_000 and not incumbent.done:
                found.solve(incumbent.clock(seconds), size)
        size *= 2
        if tree is None:
            assert found.relaxed is not None
            site, offer = np.nonzero(found.relaxed.share > 1e-3)
            tree = Tree(incumbent, goal, found.prices, site, found.grid.design[:, site, offer])
        if tree.solve(seconds):
            return


def _at_level(incumbent: Incumbent, goal: MasterProblem, *, branch: bool = True) -> None:
    found = CoverSearch(incumbent, goal)
    found.start()
    if incumbent.watt_price:
        found = CoverSearch(incumbent, goal)
    found.price(incumbent.clock(incumbent.left / 2))
    tree, exhausted, repriced = None, False, 0
    for turn, seconds in enumerate(_efforts(incumbent)):
        if not exhausted and len(incumbent.s.pairs) > (_MEDIUM if turn else LARGE):
            for seed in range(turn**2, (turn + 1) ** 2):
                found.dive(seed)
        while not incumbent.done:
            exhausted = exhausted or found.solve(incumbent.clock(seconds))
            moved = abs(incumbent.watt_price - found.watt_price) > 0.05 * incumbent.watt_price
            if not moved or (repriced := repriced + 1) > 4:
                break
            found, exhausted = CoverSearch(incumbent, goal, found), False
            found.price(incumbent.clock(incumbent.left / 2))
        if exhausted and not branch:
            return
        if not incumbent.done and (exhausted or (turn and not _is_exact(incumbent))):
            tree = tree or found.tree()
            if tree.solve(seconds):
                return


def _is_exact(incumbent: Incumbent) -> bool:
    """Whether the master on a menu settles the problem about as quickly as anything could."""
    s = incumbent.s
    return not (s.pooled or incumbent.rows.reward_spending or s.pairs.disorder())


def _max_min(incumbent: Incumbent) -> None:
    s, levels = incumbent.s, Levels(incumbent)
    best = np.where(s.pairs.direct_snr > 0, capacity_of(s.pairs.direct_snr), -np.inf)
    np.maximum.at(best, s.pairs.user, s.ceilings)
    incumbent.cap(float(best.min()) + 1e-10)
    levels.menu(0.0).start()
    exhausted, exact, large = False, _is_exact(incumbent), len(s.pairs) > LARGE
    if large:
        levels.climb(levels.by_menu, 0)
        levels.bracket(levels.by_menu, 0, ROUGH)
    for turn, seconds in enumerate(_efforts(incumbent)):
        if not exhausted:
            if large or (turn and len(s.pairs) > _MEDIUM):
                for seed in range(turn**2, (turn + 1) ** 2):
                    levels.dive(seed)
            exhausted = levels.climb(levels.by_menu, seconds)
            levels.bracket(levels.by_menu, seconds / 8, 2e-3)
        if exhausted or not (exact or large or turn == 0):
            finished = levels.climb(levels.by_tree, seconds)
            if finished or incumbent.bound - incumbent.score > 0.01:
                tree = levels.tree
                levels.bracket(levels.by_tree, seconds / 3, incumbent.step if finished else 2e-3)
                levels.tree = tree
            if finished:
                return


def _economise(incumbent: Incumbent, level: float) -> None:
    """Coverage does not mind waste, but a planner does: serve the same users for less."""
    s, layout = incumbent.s, incumbent.layout()
    assert layout is not None
    spare = Incumbent(s, incumbent.rows, incumbent.clock(), objective="min-cost", stall_limit=2.0)
    spare.must, spare.last_watt_price = layout.served, incumbent.watt_price
    spare.offer(incumbent.candidate)
    goal = MasterProblem.of(s, incumbent.rows, "cover", level)
    spare.cap(0.0)
    if not spare.done:
        _at_level(spare, replace(goal, must=goal.must & layout.served), branch=len(s.pairs) < 20)
    incumbent.offer(spare.candidate)
