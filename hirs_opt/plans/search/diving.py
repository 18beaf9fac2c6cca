"""Plans for large networks: round the prices' fractional plan a few sites at a time."""

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.pools import CLOSED, ColumnPool, NestedPool
from hirs_opt.plans.search.residual import Residual
from hirs_opt.plans.search.volume import Relaxed, relax
from hirs_opt.solvers.outcome import Clock

_SURE = 0.85


def dive(
    goal: MasterProblem,
    offers: ColumnPool,
    relaxed: Relaxed,
    typical: Floats,
    clock: Clock,
    seed: int,
) -> Points:
    """A choice of offers that nearly keeps to the rows. Each `seed` takes another path."""
    luck = np.random.default_rng(seed).uniform(1, 1 + 0.3 * (seed > 0), len(offers.cost))
    if isinstance(offers, NestedPool) and np.isinf(offers.max_users).all():
        return _by_reach(goal, offers, relaxed, typical, clock, luck)
    forced, every = np.zeros(len(luck), dtype=bool), np.arange(len(luck))
    while clock.left > 0:
        offer, share = offers.likeliest(relaxed.share), relaxed.share.sum(axis=1) * ~forced
        undecided = share[share < _SURE].sum()
        if undecided < 0.3 or share.max() < 0.1:
            break
        members = offers.members(every, offer, offers.spread(relaxed.prices.user_duals))
        forced[_surest(np.where(members, offers.users, -1), share, luck, 0.15 * undecided)] = True
        relaxed = relax(
            goal, offers, relaxed.prices, typical, clock, steps=200, step=0.003, forced=forced
        )
    return offers.rounded(relaxed.share)


def _by_reach(
    goal: MasterProblem,
    menu: NestedPool,
    relaxed: Relaxed,
    typical: Floats,
    clock: Clock,
    luck: Floats,
) -> Points:
    """Settle how far sites reach, so that the users they cover leave the problem."""
    choice, prices = np.full(len(luck), CLOSED), relaxed.prices
    prices, part = prices._replace(user_duals=prices.user_duals.copy()), Residual.whole(goal, menu)
    while clock.left > 0:
        onwards = np.cumsum(relaxed.share[:, ::-1], axis=1)[:, ::-1]
        reach = (onwards >= 0.8 * onwards[:, :1]).sum(axis=1) - 1
        share = onwards[np.arange(len(reach)), reach] * (reach > 0)
        users = np.where(np.arange(onwards.shape[1]) <= reach[:, None], part.menu.users, -1)
        site = _surest(users, share, luck[part.site], 0.08 * onwards[:, 0].sum())
        if not len(site):
            break
        choice = part.joined(choice, np.where(np.isin(np.arange(len(reach)), site), reach, CLOSED))
        part = Residual.of(goal, menu, choice)
        if not len(part.site) or (part.goal.rows.limit[0] < 0 and goal.kind != "cover"):
            return choice
        start, usual = part.prices(prices), typical[part.user]
        relaxed = relax(part.goal, part.menu, start, usual, clock, steps=150, step=0.003)
        prices.user_duals[part.user] = relaxed.prices.user_duals
        prices = prices._replace(rows=relaxed.prices.rows)
    return part.joined(choice, part.menu.rounded(relaxed.share))


def _surest(users: Points, share: Floats, luck: Floats, count: float) -> list[int]:
    """The sites that are nearly sure, and about `count` more, no two of which share a user."""
    chosen, taken, left = [], set[int](), max(count, 1)
    for i in np.argsort(-share * luck).tolist():
        if left <= 0 or share[i] < 0.05:
            break
        own = set(users[i].tolist()) - {-1}
        if share[i] >= _SURE or taken.isdisjoint(own):
            chosen.append(i)
            taken |= own
            left -= share[i] < _SURE
    return chosen
