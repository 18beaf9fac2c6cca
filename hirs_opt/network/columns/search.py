"""The order of work for each objective: a quick plan, prices, the master, and then branching."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hirs_opt.core.link import capacity_of
from hirs_opt.errors import InputError
from hirs_opt.network.columns import sizing
from hirs_opt.network.columns.cover_search import CoverSearch
from hirs_opt.network.columns.goal import Goal, Row, Rows
from hirs_opt.network.columns.levels import LARGE, ROUGH, Levels
from hirs_opt.network.columns.record import Draft, Record
from hirs_opt.network.columns.sum_search import SumSearch
from hirs_opt.network.columns.tree import Tree
from hirs_opt.network.network import Network
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.search.counts import Floats
from hirs_opt.solvers.outcome import Clock

_CHECK_SECONDS = 4e-4
"""For each user."""
_SMALL, _MEDIUM = 100, 4000
"""Counts of visible pairs: up to which a proof is likely, and from which diving pays."""


def patience(network: Network, *, exact: bool) -> float:
    """The seconds without progress after which a search has stalled.

    It is longer where a proof is likely: on a small network, and where the set cover is `exact`.
    """
    pairs = len(network.pairs)
    return (30 if exact or pairs <= _SMALL else 6) + pairs / 3000


def new_record(
    network: Network,
    clock: Clock,
    *,
    allowance: Floats | None = None,
    rows: Sequence[Row] = (),
    **stop: Any,
) -> Record:
    """A record whose clock leaves time to check the plan."""
    s = Surfaces(network, allowance)
    reserve = min(_CHECK_SECONDS * len(network.users), clock.left / 2)
    left = Clock(None if math.isinf(clock.limit) else clock.left - reserve)
    return Record(s, Rows.of(s, rows), left, **stop)


def search(record: Record, known: Sequence[Draft] = ()) -> None:
    """Fill `record` until it is done or nothing is left to try, starting from `known` plans."""
    s, level = record.s, record.s.network.target_capacity or 0.0
    kind = {"sum": "sum", "coverage": "coverage"}.get(record.objective, "cover")
    goal = Goal.of(s, record.rows, kind, 0.0 if record.objective == "max-min" else level)
    if not len(s.pairs):
        if record.offer(Draft(s.usable & False, s.smallest(lit=False), s.pairs.site)):
            record.cap(record.score)
            return
        if kind == "sum":
            raise InputError(
                'No site sees a user, yet a constraint asks for one. Use method="minlp".'
            )
    record.offer(sizing.assign(s, goal, np.zeros(s.count, dtype=bool), s.smallest(lit=True)))
    for draft in known:
        record.offer(draft)
        if kind == "sum":
            sizing.settle_sum(record, goal, draft.built, draft.design)
        else:
            sizing.settle(
                record,
                replace(goal, level=goal.level or max(record.score, 0)),
                draft.built,
                draft.slots,
            )
    if record.objective == "max-min":
        _max_min(record)
    elif kind == "sum":
        _sum(record, goal)
    else:
        record.cap(float(goal.weight.sum() + goal.alone.sum()))
        _at_level(record, goal)
    if kind == "coverage" and record.draft is not None and record.closed and not record.gap:
        _economise(record, level)


def _efforts(record: Record) -> Iterator[float]:
    """Seconds for each turn. HiGHS starts afresh each time, so they grow quickly."""
    seconds = min(max(record.left / 2, 3), 15) if record.gap else 4.0
    while not record.done:
        yield min(seconds, record.left if record.left < 0.2 * seconds else 0.6 * record.left)
        seconds *= 3


def _sum(record: Record, goal: Goal) -> None:
    found = SumSearch(record, goal)
    found.start()
    if not record.closed:
        found.price()
    tree, size = None, 3000
    for turn, seconds in enumerate(_efforts(record)):
        if len(record.s.pairs) > _SMALL:
            found.dive(record.clock(record.left / 2), turn)
            if size < 30_000 and not record.done:
                found.solve(record.clock(seconds), size)
        size *= 2
        if tree is None:
            assert found.relaxed is not None
            site, offer = np.nonzero(found.relaxed.share > 1e-3)
            tree = Tree(record, goal, found.prices, site, found.grid.design[:, site, offer])
        if tree.solve(seconds):
            return


def _at_level(record: Record, goal: Goal, *, branch: bool = True) -> None:
    found = CoverSearch(record, goal)
    found.start()
    if record.watt_price:
        found = CoverSearch(record, goal)
    found.price(record.clock(record.left / 2))
    tree, exhausted, repriced = None, False, 0
    for turn, seconds in enumerate(_efforts(record)):
        if not exhausted and len(record.s.pairs) > (_MEDIUM if turn else LARGE):
            for seed in range(turn**2, (turn + 1) ** 2):
                found.dive(seed)
        while not record.done:
            exhausted = exhausted or found.solve(record.clock(seconds))
            moved = abs(record.watt_price - found.watt_price) > 0.05 * record.watt_price
            if not moved or (repriced := repriced + 1) > 4:
                break
            found, exhausted = CoverSearch(record, goal, found), False
            found.price(record.clock(record.left / 2))
        if exhausted and not branch:
            return
        if not record.done and (exhausted or (turn and not _is_exact(record))):
            tree = tree or found.tree()
            if tree.solve(seconds):
                return


def _is_exact(record: Record) -> bool:
    """Whether the master on a menu settles the problem about as quickly as anything could."""
    s = record.s
    return not (s.pooled or record.rows.reward_spending or s.pairs.disorder())


def _max_min(record: Record) -> None:
    s, levels = record.s, Levels(record)
    best = np.where(s.pairs.direct_snr > 0, capacity_of(s.pairs.direct_snr), -np.inf)
    np.maximum.at(best, s.pairs.user, s.ceilings)
    record.cap(float(best.min()) + 1e-10)
    levels.menu(0.0).start()
    exhausted, exact, large = False, _is_exact(record), len(s.pairs) > LARGE
    if large:
        levels.climb(levels.by_menu, 0)
        levels.bracket(levels.by_menu, 0, ROUGH)
    for turn, seconds in enumerate(_efforts(record)):
        if not exhausted:
            if large or (turn and len(s.pairs) > _MEDIUM):
                for seed in range(turn**2, (turn + 1) ** 2):
                    levels.dive(seed)
            exhausted = levels.climb(levels.by_menu, seconds)
            levels.bracket(levels.by_menu, seconds / 8, 2e-3)
        if exhausted or not (exact or large or turn == 0):
            finished = levels.climb(levels.by_tree, seconds)
            if finished or record.bound - record.score > 0.01:
                tree = levels.tree
                levels.bracket(levels.by_tree, seconds / 3, record.step if finished else 2e-3)
                levels.tree = tree
            if finished:
                return


def _economise(record: Record, level: float) -> None:
    """Coverage does not mind waste, but a planner does: serve the same users for less."""
    s, layout = record.s, record.layout()
    assert layout is not None
    spare = Record(s, record.rows, record.clock(), objective="min-cost", patience=2.0)
    spare.must, spare.last_watt_price = layout.served, record.watt_price
    spare.offer(record.draft)
    goal = Goal.of(s, record.rows, "cover", level)
    spare.cap(0.0)
    if not spare.done:
        _at_level(spare, replace(goal, must=goal.must & layout.served), branch=len(s.pairs) < 20)
    record.offer(spare.draft)
