"""Large covers: fix a few sites of the fractional solution, price again, and repeat."""

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.effort import GREEDY_ROUND, Effort
from hirs_opt.plans.search.master import MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool
from hirs_opt.plans.search.residual import Residual
from hirs_opt.plans.search.volume import Relaxed, relax


def dive(
    master: MasterProblem,
    pool: NestedPool,
    relaxed: Relaxed,
    typical: Floats,
    effort: Effort,
    seed: int,
) -> Points:
    """A choice of columns that nearly keeps to the constraints. Each `seed` takes another path.

    It fixes how far sites reach, so that the users they cover leave the problem.
    """
    noise = tuning.DIVE_NOISE * (seed > 0)
    luck = np.random.default_rng(seed).uniform(1, 1 + noise, len(pool.cost))
    choice, rest = np.full(len(luck), CLOSED), Residual.whole(master, pool)
    user_duals = relaxed.duals.users.copy()
    while not effort.is_spent:
        at_least = np.cumsum(relaxed.share[:, ::-1], axis=1)[:, ::-1]
        reach = (at_least >= tuning.DIVE_REACH * at_least[:, :1]).sum(axis=1) - 1
        share = at_least[np.arange(len(reach)), reach] * (reach > 0)
        share *= rest.master.constraints.rivals.best(share)
        users = np.where(np.arange(at_least.shape[1]) <= reach[:, None], rest.pool.users, -1)
        batch = tuning.DIVE_BATCH * at_least[:, 0].sum()
        site = _surest(users, share, luck[rest.site], batch)
        if not site:
            break
        choice = rest.joined(choice, np.where(np.isin(np.arange(len(reach)), site), reach, CLOSED))
        rest = Residual.of(master, pool, choice)
        effort.spend(GREEDY_ROUND.of(pool.entries))
        is_overspent = rest.master.constraints.budget < 0 and not master.minimises_cost
        if not len(rest.site) or is_overspent:
            return choice
        relaxed = relax(
            rest.master,
            rest.pool,
            relaxed.duals._replace(users=user_duals[rest.user]),
            typical[rest.user],
            effort,
            steps=tuning.DIVE_STEPS,
            stride=tuning.WARM_STRIDE,
        )
        user_duals[rest.user] = relaxed.duals.users
    return rest.joined(choice, rest.pool.rounded(relaxed.share))


def _surest(users: Points, share: Floats, luck: Floats, count: float) -> list[int]:
    """The sites that are nearly sure, and about `count` more, no two of which share a user."""
    chosen, taken, left = [], set[int](), max(count, 1)
    for i in np.argsort(-share * luck).tolist():
        if left <= 0 or share[i] < tuning.UNLIKELY:
            break
        own = set(users[i].tolist()) - {-1}
        if share[i] >= tuning.SURE or taken.isdisjoint(own):
            chosen.append(i)
            taken |= own
            left -= share[i] < tuning.SURE
    return chosen
