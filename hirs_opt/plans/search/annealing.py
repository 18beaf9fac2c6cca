"""Plans under `max_users`, by simulated annealing on the assignment.

Where sites are full, a user can move only if another makes room, so moves of one site get stuck.
Here a user moves, and may eject another. The reduced costs say which sites are worth trying.
"""

import random

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.effort import ANNEALING, Effort
from hirs_opt.plans.search.master import BUDGET, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool
from hirs_opt.plans.search.volume import Relaxed

_MOVES_A_STAGE = 10_000
"""At one temperature, and between two looks at the effort."""


def anneal(
    master: MasterProblem,
    pool: NestedPool,
    relaxed: Relaxed,
    slots: Points,
    effort: Effort,
    seed: int,
) -> Points:
    """A choice of columns, from the plan that serves `slots`. Cooling takes all of the `effort`."""
    duals, constraints = relaxed.duals, master.constraints
    money = duals.linking[BUDGET] / constraints.unit[BUDGET] + master.minimises_cost
    a_head = (
        money * np.sum(relaxed.share * np.nan_to_num(pool.cost, posinf=0)) / master.wanted.sum()
    )
    if not a_head > 0:  # Money is to spare, so there is nothing to save.
        return pool.rounded(relaxed.share)
    # Costs are in units of what the fractional solution spends on a user.
    reduced_cost = (duals.bound - relaxed.bound_with) / a_head
    state = _Assignment(pool, pool.cost * money / a_head, reduced_cost, len(master.must), seed)
    state.keep_apart(constraints.rivals.groups())
    state.may_leave_out(np.where(master.must, tuning.UNSERVED_PENALTY, master.weight / a_head))
    site, rank = np.nonzero(np.isin(pool.pair, slots))
    state.start(site.tolist(), pool.users[site, rank].tolist())

    work, users = ANNEALING.of(_MOVES_A_STAGE), np.flatnonzero(master.wanted).tolist()
    stages = int(effort.left / work) + 1
    quench = [0.0] * int(tuning.QUENCH * stages + 1)
    for temperature in [*np.geomspace(*tuning.TEMPERATURES, stages).tolist(), *quench]:
        if effort.timed_out:
            break
        state.wander(users, temperature)
        effort.spend(work)
    return state.choice(pool)


class _Assignment:
    """A site costs as much as its dearest user. It is in lists, as a move reads few numbers."""

    def __init__(
        self, pool: NestedPool, cost: Floats, reduced_cost: Floats, n_users: int, seed: int
    ) -> None:
        self._rng, self._random = np.random.default_rng(seed), random.Random(seed).random
        self._room: list[float] = pool.max_users.tolist()
        self._n_sites = len(self._room)
        self._cost = [dict[int, float]() for _ in self._room]
        self._lots = [list[int]() for _ in range(n_users)]
        """For each user, the sites to draw from. A likely one is listed several times."""
        onwards = np.minimum.accumulate(reduced_cost[:, ::-1], axis=1)[:, ::-1]
        least = np.full(n_users + 1, np.inf)
        np.minimum.at(least, pool.users, onwards)
        site, rank = np.nonzero(np.isfinite(cost) & (pool.users >= 0))
        user = pool.users[site, rank]
        excess = (onwards[site, rank] - least[user]) / tuning.LIKELY_REDUCED_COST
        lots = np.round(tuning.MOST_LOTS * np.exp(-excess) + (excess < tuning.MOST_EXCESS) / 1.9)
        for i, j, c, n in zip(
            *(x.tolist() for x in (site, user, cost[site, rank], lots)), strict=True
        ):
            self._cost[i][j] = c
            self._lots[j] += [i] * int(n)

    def keep_apart(self, groups: list[Points]) -> None:
        """At most one site of each group may hold users."""
        lists = (group.tolist() for group in groups)
        self._rivals = {i: [k for k in group if k != i] for group in lists for i in group}

    def may_leave_out(self, penalty: Floats) -> None:
        """An unserved user sits at a site of its own, which costs its `penalty`."""
        self._site = list(range(len(self._room), len(self._room) + len(penalty)))
        for j, cost in enumerate(penalty.tolist()):
            self._cost.append({j: cost})
            self._room.append(1)
            if cost < tuning.UNSERVED_PENALTY or not self._lots[j]:
                self._lots[j] += [self._site[j]] * tuning.MOST_LOTS

    def start(self, sites: list[int], users: list[int]) -> None:
        for i, j in zip(sites, users, strict=True):
            if j in self._cost[i]:
                self._site[j] = i
        self._held = [list[int]() for _ in self._room]
        for j, i in enumerate(self._site):
            self._held[i].append(j)
        self._paid = [self._price(i, held) for i, held in enumerate(self._held)]

    def _price(self, site: int, users: list[int]) -> float:
        return max(map(self._cost[site].__getitem__, users)) if users else 0.0

    def _draw(self, among: list[int]) -> int:
        return among[int(self._random() * len(among))]

    def wander(self, users: list[int], temperature: float) -> None:
        """Try some moves, and take each that loses less than a random threshold."""
        cost, paid, held, rng = self._cost, self._paid, self._held, self._rng
        movers = rng.choice(users, _MOVES_A_STAGE).tolist()
        draws = rng.random(_MOVES_A_STAGE).tolist()
        thresholds = rng.exponential(temperature, _MOVES_A_STAGE).tolist()
        for user, draw, threshold in zip(movers, draws, thresholds, strict=True):
            old, lots = self._site[user], self._lots[user]
            new = lots[int(draw * len(lots))]
            if old == new or (not held[new] and self._relocate(old, new, threshold)):
                continue
            # Most moves fail this test, which is far cheaper than pricing them.
            most_saved = paid[old] if cost[old][user] == paid[old] else 0.0
            if cost[new][user] - paid[new] - most_saved < threshold:
                self._try(self._move(user, old, new), threshold)

    def _relocate(self, old: int, new: int, threshold: float) -> bool:
        """Try to move all of a site's users to one that is closed."""
        everyone = self._held[old]
        fit = len(everyone) <= self._room[new] and all(map(self._cost[new].__contains__, everyone))
        return fit and self._try({old: [], new: everyone}, threshold)

    def _move(self, user: int, old: int, new: int) -> dict[int, list[int]]:
        """The sites' users once `user` has moved, and perhaps ejected another."""
        left, joined = self._held[old].copy(), self._held[new].copy()
        left.remove(user)
        if len(joined) < self._room[new] and (not joined or self._random() > tuning.SWAPS):
            return {old: left, new: [*joined, user]}
        ejected = self._draw(joined)
        joined[joined.index(ejected)] = user
        third = self._draw(self._lots[ejected])
        is_open = self._held[third] or third >= self._n_sites
        if is_open and third not in (old, new) and len(self._held[third]) < self._room[third]:
            return {old: left, new: joined, third: [*self._held[third], ejected]}
        return {old: [*left, ejected], new: joined} if ejected in self._cost[old] else {}

    def _try(self, move: dict[int, list[int]], threshold: float) -> bool:
        for site, users in move.items():
            threshold -= self._price(site, users) - self._paid[site]
        if threshold <= 0 or (self._rivals and self._clashes(move)):
            return False
        for site, users in move.items():
            self._held[site], self._paid[site] = users, self._price(site, users)
            for user in users:
                self._site[user] = site
        return True

    def _clashes(self, move: dict[int, list[int]]) -> bool:
        rivals = (k for i, users in move.items() if users for k in self._rivals.get(i, ()))
        return any(move.get(k, self._held[k]) for k in rivals)

    def choice(self, pool: NestedPool) -> Points:
        site_of = np.append(self._site, CLOSED)[pool.users]
        is_held = site_of == np.arange(len(pool.users))[:, None]
        return np.where(is_held, np.arange(is_held.shape[1]), CLOSED).max(axis=1)
