"""Share money and watts among sites whose users are settled.

A linear programme mixes the designs around each site's own, in ever smaller steps. Its answer is
a good plan and no proof.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hirs_opt.core.link import Values
from hirs_opt.ndarrays import Floats, Mask, Points
from hirs_opt.network.surfaces import NO_PAIR, Surfaces
from hirs_opt.plans.search.master import BUDGET, COST, OPEN, POWER, MasterProblem
from hirs_opt.solvers.linear import LinearProgramme, Solution
from hirs_opt.solvers.outcome import Clock

_PENALTY = 1e3
_NARROWEST = 4e-4


@dataclass(frozen=True)
class Frame:
    """The sites that are `built`, and for each `site` that has users a row of its pairs."""

    s: Surfaces
    goal: MasterProblem
    built: Mask
    site: Points
    rows: Points

    @cached_property
    def _amounts(self) -> Floats:
        amounts = np.zeros((3, self.s.count))
        amounts[OPEN] = self.built
        amounts[COST] = np.where(self.built, self.s.cost(slice(None), *self.s.least), 0)
        amounts[COST, self.site] = 0
        return amounts

    @property
    def left(self) -> Floats:
        """What the rows leave once the sites are opened, and the idle ones paid for."""
        return self.goal.rows.limit - self.goal.rows.use(self._amounts)

    def affords(self, counts: Floats) -> bool:
        """Whether `counts` fit their sites, and every row but the pool."""
        if not (counts[1] <= self.s.most_passive(self.site, counts[0])).all():
            return False
        amounts = self._amounts.copy()
        amounts[COST, self.site] = self.s.cost(self.site, *counts)
        return self.goal.rows.hold(amounts)

    def watts(self, gain: Floats) -> float:
        """The share of the pool that these limits on Σα² draw."""
        return float(
            (self.goal.rows.terms[:, POWER, self.site] @ (gain * self.s.incident[self.site])).max()
        )

    def powers(self, gain: Floats) -> bool:
        return self.watts(gain) <= 1

    def within_pool(self, a: Floats, gain: Values) -> Floats:
        """`gain`, turned down towards α_min until the pool feeds it."""
        low, high = self.s.gain_range(self.site, a)
        spare = np.clip(gain, low, high) - low
        if self.watts(spare) > 0:
            spare *= np.clip((1 - self.watts(low)) / self.watts(spare), 0, 1)
        return low + spare


def share(
    frame: Frame, design: Floats, clock: Clock, *, fair: bool = False, width: float = 1.0
) -> tuple[Floats, float] | None:
    """Designs near the best for the goal, or for the weakest user if `fair`, and a watt's price."""
    s, site, each = frame.s, frame.site, np.arange(len(frame.site))
    design = np.array([*design[:2], frame.within_pool(design[0], design[2])])
    kept, answer = design[:, :, None], None
    while True:
        near = np.concatenate([kept, _around(frame, design, width)], axis=2)
        solution = _mix(frame, near, fair, clock if answer else Clock())
        if solution is None:
            return answer
        weight = solution.values[: near[0].size].reshape(near[0].shape)
        order = np.argsort(-weight, axis=1)[:, :3]
        order = np.where(weight[each[:, None], order] > 1e-9, order, order[:, :1])
        kept = near[:, each[:, None], order]
        design = kept[:, :, 0]

        cost = s.cost(site[:, None], *kept[:2])
        a, p, _ = kept[:, each, cost.argmin(axis=1)]
        if frame.goal.kind != "sum" and not fair:  # The level must be kept, so round upwards.
            a, p, _ = kept[:, each, kept[0].argmax(axis=1)]
        gain = (weight * near[2]).sum(axis=1) if s.pooled else np.inf
        answer = np.array([a, p, frame.within_pool(a, gain)]), _watt_price(frame, solution, fair)
        elements = design[0] + design[1]
        if width < _NARROWEST or (width < 0.5 and (width * elements < 0.2 * s.tile[site]).all()):
            return answer
        width *= 0.65 if width > 0.05 else 0.4


def _around(frame: Frame, design: Floats, width: float) -> Floats:
    """Each site's designs a step up or down in each count, and under a pool in α."""
    s, site = frame.s, frame.site[:, None]
    a, p, gain = design[:, :, None]
    turns = (-1, 0, 1) if s.pooled else (0,)
    steps = np.array(list(itertools.product((-1, 0, 1), (-1, 0, 1), turns))).T
    prices = s.active_cost[site], s.passive_cost[site]
    spent = a * prices[0] + p * prices[1]
    money = width * np.maximum(spent, 0.1 * spent.mean())
    up, across = (np.maximum(s.whole_tiles(site, money / price), s.tile[site]) for price in prices)

    active = np.clip(a + steps[0] * up, s.least[0, site], s.most[0, site])
    passive = np.clip(p + steps[1] * across, s.least[1, site], s.most_passive(site, active))
    low, high = s.gain_range(site, active)
    # Under line of sight, amplifiers that run below this are dearer than passive elements.
    alpha_squared = np.where(a > 0, gain / np.maximum(a, 1), (2 * prices[0] / prices[1]) ** 2)
    wanted = active * alpha_squared * (1 + width) ** (2.0 * steps[2])
    return np.array([active, passive, np.clip(wanted, low, high) if s.pooled else high])


def _mix(frame: Frame, near: Floats, fair: bool, clock: Clock) -> Solution | None:
    """Rows: the shared ones, one design a site, and at a level each site's least capacity."""
    s, goal, site = frame.s, frame.goal, frame.site
    n, shared = len(site), len(goal.rows.limit)
    rows, listed = frame.rows[:, None, :], (frame.rows != NO_PAIR)[:, None, :]
    capacity = s.capacity(rows, site[:, None, None], *near[..., None])
    cost, watts = s.cost(site[:, None], *near[:2]), near[2] * s.incident[site, None]
    terms, owner = goal.rows.terms[:, :, site, None], np.arange(n).repeat(cost.shape[1])
    use = (terms[:, COST] * cost + terms[:, POWER] * watts).reshape(shared, -1) * n
    entries = [*use, np.ones(cost.size)]
    places = [*(np.full(cost.size, row) for row in range(shared)), shared + owner]
    low, high = (
        np.append(np.full(shared, -np.inf), np.ones(n)),
        np.append(frame.left * n, np.ones(n)),
    )

    if goal.kind == "sum":
        weight = np.where(listed, goal.weight[s.users_of(rows)], 0)
        gain = (weight * capacity).sum(axis=2) * n / weight.sum()
    else:
        entries.append(np.where(listed, capacity, np.inf).min(axis=2).ravel())
        places.append(shared + n + owner)
        low, high = (
            np.append(low, np.full(n, goal.level * (not fair))),
            np.append(high, [np.inf] * n),
        )
        gain = 0 * cost if fair else -use[BUDGET]
        high[BUDGET] = high[BUDGET] if fair else np.inf

    programme, column = LinearProgramme(low, high), np.tile(np.arange(cost.size), len(entries))
    programme.add(gain.ravel(), column, np.concatenate(places), np.concatenate(entries))
    levels = np.arange(shared + n, len(low))
    if fair:
        programme.add(np.array([float(n)]), np.zeros(n, dtype=int), levels, -np.ones(n))
    soft = np.append(np.arange(shared), levels[: n * (not fair)])
    signs = np.where(soft < shared, -1.0, 1.0)
    programme.add(np.full(len(soft), -_PENALTY), np.arange(len(soft)), soft, signs)
    return programme.solve(clock)


def _watt_price(frame: Frame, solution: Solution, fair: bool) -> float:
    if not frame.s.pooled:
        return 0.0
    money, watts = solution.duals[:2] + np.array([frame.goal.kind != "sum" and not fair, 0])
    unit = frame.goal.rows.unit
    return float(max(watts, 0) / max(money, 1e-3 * watts, 1e-300) * unit[0] / unit[1])
