"""Share money and watts among sites whose users are settled.

A linear programme mixes the designs around each site's own, in a trust region that shrinks. Its
answer is a good plan and no proof.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hirs_opt.core.link import Values, snr_for
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search.assignment import deciding_slots
from hirs_opt.plans.search.effort import EVALUATION, Effort
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, POWER, POWER_POOL, MasterProblem
from hirs_opt.solvers.linear import LinearProgramme, Solution

_PENALTY = 1e3
"""On breaking a row, where a site's part of the objective is about 1."""
_WIDE, _NARROWEST = 0.05, 4e-4
"""Widths of the trust region, as shares of a site's cost."""
_SHRINK_WIDE, _SHRINK_NARROW = 0.65, 0.4
"""It shrinks slowly while sites may still have far to move."""
_LEAST_SNR = 1e-12
"""Designs that give less count alike."""
_KEPT = 3
"""A vertex mixes this many designs at one site at most, with a budget and a pool."""


class Sized(NamedTuple):
    """A design for each site that has users, and what one more watt would be worth in money."""

    design: Floats
    watt_price: float = 0.0


@dataclass(frozen=True)
class Assigned:
    """The sites that are `built`, and for each `site` with users a padded row of its `slots`."""

    s: Surfaces
    master: MasterProblem
    built: Mask
    site: Points
    slots: Points

    @classmethod
    def of(cls, s: Surfaces, master: MasterProblem, built: Mask, slots: Points) -> Self:
        deciding, built = deciding_slots(s, master, slots), built.copy()
        built[s.pairs.site[slots]] = True
        return cls(s, master, built, s.pairs.site[deciding[:, 0]], deciding)

    def among_all(self, design: Floats) -> Floats:
        """`design`, with the smallest one at each other site."""
        whole = self.s.smallest(lit=not self.s.pooled)
        whole[:, self.site] = design
        return whole

    @property
    def ceiling(self) -> float:
        return float(self.s.ceilings[self.slots[self.slots != NO_PAIR]].min())

    def least_capacity(self, design: Floats) -> float:
        capacity = self.s.capacity(self.slots, self.site[:, None], *design[:, :, None])
        return float(capacity[self.slots != NO_PAIR].min())

    @cached_property
    def fixed_amounts(self) -> Floats:
        """The opening of every built site, and the cost of the idle ones."""
        amounts = np.zeros((3, self.s.count))
        amounts[OPEN] = self.built
        amounts[COST] = np.where(self.built, self.s.cost(slice(None), *self.s.least), 0)
        amounts[COST, self.site] = 0
        return amounts

    def afford(self, counts: Floats) -> bool:
        """Whether `counts` fit their sites, and every linking constraint but the pool."""
        if not (counts[1] <= self.s.most_passive(self.site, counts[0])).all():
            return False
        amounts = self.fixed_amounts.copy()
        amounts[COST, self.site] = self.s.cost(self.site, *counts)
        return self.master.constraints.hold(amounts)

    def pool_drawn(self, gain: Floats) -> float:
        """The share of the pool that these limits on Σα² draw."""
        terms = self.master.constraints.terms[:, POWER, self.site]
        return float((terms @ (gain * self.s.incident[self.site])).max())

    def within_pool(self, a: Floats, gain: Values) -> Floats:
        """`gain`, turned down towards α_min until the pool feeds it."""
        low, high = self.s.gain_range(self.site, a)
        spare = np.clip(gain, low, high) - low
        if self.pool_drawn(spare) > 0:
            spare *= np.clip((1 - self.pool_drawn(low)) / self.pool_drawn(spare), 0, 1)
        return low + spare


def share(sites: Assigned, design: Floats, effort: Effort, width: float = 1.0) -> Sized | None:
    """Designs near the best: for the sum, the least cost at the level, or the worst user."""
    s, site, each = sites.s, sites.site, np.arange(len(sites.site))
    design = np.array([*design[:2], sites.within_pool(design[0], design[2])])
    kept, answer = design[:, :, None], None
    while answer is None or not effort.is_spent:
        near = np.concatenate([kept, _around(sites, design, width)], axis=2)
        effort.spend(EVALUATION.of(sites.slots.size * near.shape[2] / 10))
        solution = (effort if answer else effort.unlimited()).solve(_mixture(sites, near))
        if solution is None:
            break
        weight = solution.values[: near[0].size].reshape(near[0].shape)
        order = np.argsort(-weight, axis=1)[:, :_KEPT]
        order = np.where(weight[each[:, None], order] > 1e-9, order, order[:, :1])
        kept = near[:, each[:, None], order]
        design = kept[:, :, 0]

        if _keeps_level(sites.master):  # Then round upwards, and otherwise within the budget.
            a, p, _ = kept[:, each, kept[0].argmax(axis=1)]
        else:
            a, p, _ = kept[:, each, s.cost(site[:, None], *kept[:2]).argmin(axis=1)]
        gain = sites.within_pool(a, (weight * near[2]).sum(axis=1) if s.pooled else np.inf)
        answer = Sized(np.array([a, p, gain]), _watt_price(sites, solution))
        is_within_a_tile = (width * (design[0] + design[1]) < 0.2 * s.tile[site]).all()
        if width < _NARROWEST or (width < 0.5 and is_within_a_tile):
            break
        width *= _SHRINK_WIDE if width > _WIDE else _SHRINK_NARROW
    return answer


def _keeps_level(master: MasterProblem) -> bool:
    return master.at_level and not master.is_probe


def _around(sites: Assigned, design: Floats, width: float) -> Floats:
    """Each site's designs a step up or down in each count, and under a pool in α."""
    s, site = sites.s, sites.site[:, None]
    a, p, gain = design[:, :, None]
    turns = (-1, 0, 1) if s.pooled else (0,)
    steps = np.array(list(itertools.product((-1, 0, 1), (-1, 0, 1), turns))).T
    prices = s.active_cost[site], s.passive_cost[site]
    spent = a * prices[0] + p * prices[1]
    money = width * np.maximum(spent, 0.1 * spent.mean())  # So that an empty site can grow.
    up, across = (np.maximum(s.whole_tiles(site, money / price), s.tile[site]) for price in prices)

    active = np.clip(a + steps[0] * up, s.least[0, site], s.most[0, site])
    passive = np.clip(p + steps[1] * across, s.least[1, site], s.most_passive(site, active))
    low, high = s.gain_range(site, active)
    # Under line of sight, amplifiers that run below this are dearer than passive elements.
    alpha_squared = np.where(a > 0, gain / np.maximum(a, 1), (2 * prices[0] / prices[1]) ** 2)
    wanted = active * alpha_squared * (1 + width) ** (2.0 * steps[2])
    return np.array([active, passive, np.clip(wanted, low, high) if s.pooled else high])


def _mixture(sites: Assigned, near: Floats) -> LinearProgramme:
    """Rows: the linking constraints, one design a site, and at a level its least capacity."""
    s, master, constraints, site = sites.s, sites.master, sites.master.constraints, sites.site
    n, n_linking = len(site), len(constraints)
    slots, listed = sites.slots[:, None, :], (sites.slots != NO_PAIR)[:, None, :]
    capacity = s.capacity(slots, site[:, None, None], *near[..., None])
    cost, watts = s.cost(site[:, None], *near[:2]), near[2] * s.incident[site, None]
    terms, owner = constraints.terms[:, :, site, None], np.arange(n).repeat(cost.shape[1])
    use = (terms[:, COST] * cost + terms[:, POWER] * watts).reshape(n_linking, -1) * n
    entries = [*use, np.ones(cost.size)]
    rows = [*(np.full(cost.size, row) for row in range(n_linking)), n_linking + owner]
    low = np.append(np.full(n_linking, -np.inf), np.ones(n))
    high = np.append((constraints.limit - constraints.use(sites.fixed_amounts)) * n, np.ones(n))

    if master.at_level:
        entries.append(_in_octaves(np.where(listed, capacity, np.inf).min(axis=2).ravel()))
        rows.append(n_linking + n + owner)
        low = np.append(low, np.full(n, 0.0 if master.is_probe else _in_octaves(master.level)))
        high = np.append(high, np.full(n, np.inf))
        score = 0 * cost if master.is_probe else -use[BUDGET]
        high[BUDGET] = high[BUDGET] if master.is_probe else np.inf
    else:
        users = s.users_of(slots)
        stake = np.where(listed, master.stake(users, capacity.max(axis=1, keepdims=True)), 0).sum()
        score = np.where(listed, master.worth(users, capacity), 0).sum(axis=2) * n / (stake or 1)
        score = np.maximum(score - score.max(axis=1, keepdims=True), -_PENALTY)

    programme, column = LinearProgramme(low, high), np.tile(np.arange(cost.size), len(entries))
    programme.add(score.ravel(), column, np.concatenate(rows), np.concatenate(entries))
    level_rows, soft = np.arange(n_linking + n, len(low)), np.arange(n_linking)
    if master.is_probe:  # The level is a variable.
        programme.add(np.array([float(n)]), np.zeros(n, dtype=int), level_rows, -np.ones(n))
    else:
        soft = np.append(soft, level_rows)
    signs = np.where(soft < n_linking, -1.0, 1.0)
    programme.add(np.full(len(soft), -_PENALTY), np.arange(len(soft)), soft, signs)
    return programme


def _in_octaves(capacity: Values) -> Floats:
    """How often the SNR has doubled since next to nothing.

    A weak link's capacity is convex in its counts, so the programme would mix a tiny design with a
    huge one. The logarithm of the SNR is concave.
    """
    return np.log2(np.maximum(snr_for(capacity) / _LEAST_SNR, 1))


def _watt_price(sites: Assigned, solution: Solution) -> float:
    if not sites.s.pooled:
        return 0.0
    money, watts = solution.duals[BUDGET] + _keeps_level(sites.master), solution.duals[POWER_POOL]
    unit = sites.master.constraints.unit
    return float(max(watts, 0) / max(money, 1e-3 * watts, 1e-300) * unit[BUDGET] / unit[POWER_POOL])
