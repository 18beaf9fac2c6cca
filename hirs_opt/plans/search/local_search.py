"""Plans for a sum, by iterated local search: force a column in, mend the rest, keep what gains.

Money has its dual price here and no limit, so a move never has to wait for another to pay for it.
Repair brings the plan back to the budget, at a loss of second order.
"""

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.effort import Effort
from hirs_opt.plans.search.greedy import Greedy
from hirs_opt.plans.search.master import Duals, MasterProblem
from hirs_opt.plans.search.pools import CLOSED, ColumnPool


def iterate(
    master: MasterProblem,
    pool: ColumnPool,
    share: Floats,
    prices: Duals,
    start: Points,
    effort: Effort,
    seed: int,
    trials_a_site: int,
) -> Points:
    """The best choice of columns met, at these `prices`. Columns are tried by their `share`."""
    if not share.any():
        return start
    rng, odds = np.random.default_rng(seed), share.ravel() / share.sum()
    best = current = _mended(master, pool, prices, start, effort)
    n_open = max(np.sum(start != CLOSED), 1)
    heat = tuning.SEARCH_HEAT * prices.linking.sum() / n_open
    for _ in range(trials_a_site * n_open):
        if effort.is_spent:
            break
        site, column = np.unravel_index(rng.choice(len(odds), p=odds), share.shape)
        choice = _disturbed(pool, current[1], int(site), int(column), rng)
        choice[master.constraints.rivals.of(int(site))] = CLOSED
        trial = _mended(master, pool, prices, choice, effort)
        if trial[0] > current[0] - heat * rng.exponential():
            current = trial
            best = max(best, trial, key=lambda found: found[0])
    return best[1]


def _mended(
    master: MasterProblem, pool: ColumnPool, prices: Duals, choice: Points, effort: Effort
) -> tuple[float, Points]:
    """The profit of the local optimum from `choice`, and its own choice."""
    search = Greedy(master, pool, choice, money_is_priced=True)
    search.improve([prices], effort)
    return search.profit(prices), search.choice


def _disturbed(
    pool: ColumnPool, choice: Points, site: int, column: int, rng: np.random.Generator
) -> Points:
    """With `column` in place of a few sites around it, or without it if it is there already."""
    choice = choice.copy()
    if choice[site] == column:
        choice[site] = CLOSED
        return choice
    built = np.flatnonzero(choice != CLOSED)
    own = pool.users[site]
    overlap = np.isin(pool.users[built], own[own >= 0]).sum(axis=1) * rng.uniform(
        0.5, 1, len(built)
    )
    choice[built[np.argsort(-overlap)[: rng.integers(tuning.MOST_CLOSED) + 1]]] = CLOSED
    choice[site] = column
    return choice
