"""Plans under `max_users`, by belief propagation between sites and users.

Where sites are full, none can open or close without moving the users of many others, so local
search sticks. Here a choice is as likely as exp(profit / temperature). A site tells each user the
odds that it would serve it, and a user tells each site what it would pay, given its other offers.
Unlike a dual price, that leaves out the site's own offer, which drives the choice to be whole.

All odds are logarithms, and money is in units of the temperature.
"""

import numpy as np

from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, rows_of
from hirs_opt.plans.search import selection, tuning
from hirs_opt.plans.search.effort import MESSAGES, Effort
from hirs_opt.plans.search.master import COST, OPEN, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, NestedPool, least_onwards
from hirs_opt.plans.search.volume import Relaxed

_NEVER = -1e9
"""The odds of what cannot be. It is finite, so that it may be subtracted."""


def propagate(
    master: MasterProblem, pool: NestedPool, relaxed: Relaxed, effort: Effort, seed: int
) -> Points:
    """A choice of columns that nearly keeps to the constraints. Each `seed` gives another."""
    paid = master.site_prices(relaxed.duals.linking)
    cost = paid[OPEN, :, None] + paid[COST, :, None] * np.nan_to_num(pool.cost, posinf=0)
    a_head = np.sum(relaxed.share * cost) / master.wanted.sum()
    likely = _likely_pairs(master, pool, relaxed, a_head)
    if not (a_head > 0 and likely.any()):  # Money is to spare, so there is nothing to save.
        return pool.rounded(relaxed.share)

    # From here on, a row is a site and holds only its likely pairs.
    site = np.flatnonzero(likely.any(axis=1))
    row, rank = np.nonzero(likely[site])
    rank = rows_of(row, rank, len(site))
    users = np.where(rank == NO_PAIR, -1, pool.users[site[:, None], rank])
    users_a_site = master.wanted.sum() / relaxed.share.sum()
    temperature = tuning.TEMPERATURE * a_head * np.sqrt(users_a_site)
    worth = np.where(master.must, tuning.UNSERVED_PENALTY * a_head, master.weight)
    reach = _settle(
        users,
        pool.places[site],
        cost[site[:, None], rank] / temperature,
        worth / temperature,
        relaxed.duals.users / temperature,
        effort,
        seed,
    )
    choice = np.full(len(pool.cost), CLOSED)
    choice[site] = np.where(reach > 0.5, rank, CLOSED).max(axis=1)
    return choice


def _settle(
    users: Points,
    places: Floats,
    cost: Floats,
    worth: Floats,
    dual_prices: Floats,
    effort: Effort,
    seed: int,
) -> Floats:
    """The chance that each site reaches as far as each of its `users`, once messages have passed.

    Each user begins by paying its dual price, and never pays more than it is `worth`.
    """
    listed = users >= 0
    user, gain = users[listed], np.full(cost.shape, _NEVER)
    by_user = rows_of(np.sort(user), np.argsort(user, kind="stable"), len(worth))
    luck = tuning.LUCK * np.random.default_rng(seed).standard_normal(len(user))
    pay = np.minimum(dual_prices, worth)[user]
    for progress in np.arange(tuning.MESSAGE_ROUNDS) / tuning.MESSAGE_ROUNDS:
        gain[listed] = pay + luck
        odds, reach = _answers_of_sites(gain, cost, places)
        pay += tuning.DAMPING * (_answers_of_users(odds[listed] + luck, by_user, worth) - pay)
        # A site that is likely to open gets cheaper, and any other dearer, until all have decided.
        cost = cost - tuning.REINFORCEMENT * progress**2 * (reach[:, :1] - 0.5)
        effort.spend(MESSAGES.of(cost.size * places.max()))
        if effort.is_spent:
            break
    return reach


def _likely_pairs(master: MasterProblem, pool: NestedPool, relaxed: Relaxed, a_head: float) -> Mask:
    """Those of least reduced cost, a few for each place at a site, and on its likeliest feed.

    A pair needs a column that reaches its user, and in a full one displaces whoever pays least.
    """
    pays = pool.spread(relaxed.duals.users)
    least_paid = selection.running_top_sum(pays, pool.max_users)
    least_paid -= selection.running_top_sum(pays, pool.max_users - 1)
    of_column = relaxed.duals.bound - relaxed.bound_with
    reduced_cost = np.maximum(
        least_onwards(of_column), least_onwards(of_column + least_paid) - pays
    )
    reduced_cost[pool.users < 0] = np.inf
    reduced_cost[~master.constraints.rivals.best(relaxed.share.sum(axis=1))] = np.inf
    merit = tuning.LIKELY_REDUCED_COST * a_head - reduced_cost
    return selection.top_users(merit, tuning.PAIRS_A_PLACE * pool.max_users)


def _answers_of_sites(gain: Floats, cost: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The odds of each pair if its user paid nothing, and the chance that its site reaches so far.

    A site fills up to its `places` for the `cost` of the last user. The forward–backward algorithm
    sums over all those sets: `earlier[m]` has the ways to serve m users before each pair, and
    `later` the ways to go on after it.
    """
    earlier = [np.zeros(gain.shape)]
    for m in range(1, int(places.max())):
        earlier.append(_before(gain + earlier[-1]) + _NEVER * (places <= m)[:, None])
    last = _total(earlier) + gain - cost

    served, passed_over = [], [np.zeros(gain.shape), _before(last)]
    later = np.full(gain.shape, _NEVER)
    for m in reversed(range(len(earlier))):
        ending = np.logaddexp(-cost, later) + _NEVER * (places <= m)[:, None]
        later = _after(gain + ending)
        served.append(earlier[m] + ending)
        passed_over.append(earlier[m] + later)

    chance = np.exp(last - np.logaddexp(0, _total(last.T))[:, None])
    return _total(served) - _total(passed_over), np.cumsum(chance[:, ::-1], axis=1)[:, ::-1]


def _answers_of_users(odds: Floats, by_user: Points, worth: Floats) -> Floats:
    """What each pair's user would pay: as much as its other offers cost, up to its `worth`."""
    offers = np.append(odds, _NEVER)[by_user]
    others = np.logaddexp(_before(offers), _after(offers))
    pay = np.empty(len(odds) + 1)
    pay[by_user] = -np.logaddexp(others, -worth[:, None])
    return pay[:-1]


def _before(odds: Floats) -> Floats:
    """In each row, the total of the entries before each."""
    total = np.full(odds.shape, _NEVER)
    np.logaddexp.accumulate(odds[:, :-1], axis=1, out=total[:, 1:])
    return total


def _after(odds: Floats) -> Floats:
    return _before(odds[:, ::-1])[:, ::-1]


def _total(terms: Floats | list[Floats]) -> Floats:
    """Along the first axis. This is far quicker than `logaddexp`, as long as nothing underflows."""
    odds = np.asarray(terms)
    largest = odds.max(axis=0)
    return largest + np.log(np.exp(np.maximum(odds - largest, -50)).sum(axis=0))
