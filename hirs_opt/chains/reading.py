"""Read an edited statement back into a `Routes`, so that the chain's own search can solve it.

The search takes any linear row on the counts, a limit on one surface's α, Σα² or power, a limit on
the sum of the powers, and a floor on the capacity. Anything else is left out, which relaxes it.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hirs_opt.chains.designs import Designs
from hirs_opt.chains.route import CountRow, Routes
from hirs_opt.chains.search import Candidates, ChainGoal, Search
from hirs_opt.chains.statement import ALPHA_RANGE
from hirs_opt.core.link import MAX_ELEMENTS, capacity_of
from hirs_opt.editing.inequalities import Affine, Inequality, Parts
from hirs_opt.ndarrays import Floats
from hirs_opt.network.site_spec import SiteSpec
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock

VARIABLES = ("n_active", "n_passive", "has_active", "alpha")
QUANTITIES = ("amplification_power", "element_output", "passed_on", "gain_sum")
_KINDS = (*VARIABLES, *QUANTITIES, "snr", "capacity")
_ACTIVE, _PASSIVE, _HAS_ACTIVE, _ALPHA, _POWER, _OUTPUT, _PASSED_ON, _GAIN_SUM = range(8)
_SNR, _CAPACITY = 8, 9
_ROUNDING = 1e-12
"""Relative room in a limit that is read, for the division that gave it."""
_ROUGH_GAP = 0.1
"""In bit/s/Hz, where the search cannot take the objective and only supplies a start."""


class Reading(NamedTuple):
    """A relaxation of the model. `goal` is None where the search cannot take the objective."""

    route: Routes
    goal: ChainGoal | None
    least_capacity: float
    is_empty: bool
    is_exact: bool
    """Whether nothing was left out."""
    objective: Affine | None
    """If it is linear."""

    def bound(self, level: float) -> float | None:
        """The search's bound, in the terms of the model's objective."""
        if self.goal is None or self.objective is None:
            return None
        weights, constant = self.objective
        if self.goal.target is not None:
            return constant + float(np.sign(weights.sum())) * self.goal.value(level)
        snr = math.exp(min(-level, 700))
        return constant + float(weights[_SNR:, 0] @ [snr, capacity_of(snr)])


class Reader:
    """`unedited` lists the named expressions that are still what the statement made them."""

    def __init__(self, m: Any, unedited: list[Any]) -> None:
        self.m, self.parts = m, Parts(len(_KINDS), len(m.sites))
        for kind, name in enumerate(_KINDS):
            for site, part in enumerate(m.component(name).values()):
                if part.is_variable_type() or any(part is other for other in unedited):
                    self.parts.add(part, kind, site)
        self.low, self.high = np.zeros(self.parts.shape), np.full(self.parts.shape, np.inf)
        self.pool, self.rows = math.inf, list[CountRow]()
        self.is_exact = True

    def read(self, route: Routes, constraints: list[Any]) -> Reading:
        """`constraints` are the rows in force, and `route` is a batch of one."""
        found = [*map(self.parts.of_row, constraints), *map(self.parts.of_bounds, self.parts.place)]
        for sides in found:
            self.is_exact &= sides is not None
            for side in sides or ():
                self._take(side)
        self._round_limits(route)

        least_snr = self.low[_SNR, 0] * (1 + _ROUNDING)
        floor = max(self.low[_CAPACITY, 0], float(capacity_of(least_snr)))
        objective = self.parts.read(rows.objective_of(self.m))
        prices, goal = self._goal(objective, floor, route)
        surfaces = tuple(self._surface(s, k, prices[:, k]) for k, s in enumerate(route.surfaces))
        if goal is not None and goal.target is not None:
            goal = replace(goal, step=SiteSpec._make(np.hstack(surfaces)).cost_step)
        budget, added = np.array([np.inf]), tuple(self.rows)
        route = replace(route, surfaces=surfaces, budget=budget, pool=self.pool, rows=added)
        is_empty = bool((self.low > self.high).any()) or self.pool < 0
        unread = self.low[_POWER:_SNR].any() or np.isfinite(self.high[_SNR:]).any()
        is_exact = self.is_exact and goal is not None and not unread
        return Reading(route, goal, floor, is_empty, is_exact, objective)

    def _take(self, row: Inequality) -> None:
        """Keep `row` as a limit on one part, as a row on the counts, or as the pool."""
        weights, limit = row
        kinds, places = np.nonzero(weights)
        if len(kinds) == 1 and kinds[0] != _HAS_ACTIVE:
            where = kinds[0], places[0]
            end, pick = (self.high, min) if weights[where] > 0 else (self.low, max)
            end[where] = pick(end[where], limit / weights[where])
        elif not len(kinds):
            return
        elif (kinds < _ALPHA).all():
            self.rows.append(CountRow(weights[:_ALPHA].ravel().tolist(), limit))
        elif (kinds == _POWER).all() and (weights[_POWER] == weights.max()).all():
            self.pool = min(self.pool, limit / weights.max())
        else:
            self.is_exact = False

    def _round_limits(self, route: Routes) -> None:
        """Bring the limits on the counts in to whole tiles, and those on α into its range."""
        tile = route.counts("tile_size", "tile_size").reshape(2, -1)
        most = np.minimum(self.high[:2] * (1 + _ROUNDING), MAX_ELEMENTS)
        self.low[:2] = np.ceil(self.low[:2] * (1 - _ROUNDING) / tile) * tile
        self.high[:2] = np.floor(most / tile) * tile
        for end in (self.low, self.high):
            end[_ALPHA] = np.clip(end[_ALPHA], *ALPHA_RANGE)

    def _goal(self, objective: Any, floor: float, route: Routes) -> tuple[Floats, ChainGoal | None]:
        """Prices for the counts and `has_active`: the objective's, if it is some sort of cost."""
        usual = np.hstack([[s.active_cost, s.passive_cost, s.supply_cost] for s in route.surfaces])
        if objective is None:
            return usual, None
        weights = objective.weights * int(rows.objective_of(self.m).sense)  # That is 1 to minimise.
        if (weights >= 0).all() and not weights[_ALPHA:].any():
            return weights[:_ALPHA], ChainGoal(floor)
        return usual, ChainGoal() if (weights <= 0).all() and not weights[:_SNR].any() else None

    def _surface(self, s: SiteSpec, k: int, prices: Floats) -> SiteSpec:
        """The surface with the limits that were read, and no others."""
        low, high = self.low[:, k], self.high[:, k]
        keys = dict.fromkeys(("budget", "max_elements", "max_static_power"), math.inf)
        keys |= dict(zip(("active_cost", "passive_cost", "supply_cost"), prices, strict=True))
        keys |= {
            "opening_cost": 0.0,
            "least_active": low[_ACTIVE],
            "most_active": high[_ACTIVE],
            "least_passive": low[_PASSIVE],
            "most_passive": high[_PASSIVE],
            "alpha_min": low[_ALPHA],
            "alpha_max": high[_ALPHA],
            "amplification_power": high[_POWER],
            "max_element_power": high[_OUTPUT],
            "most_gain_sum": high[_GAIN_SUM],
            "most_passed_on": high[_PASSED_ON],
        }
        return s._replace(**{key: np.array([value]) for key, value in keys.items()})


class RelaxedSearch:
    """The chain's own search on the rows that were read, which may be run on after a pause."""

    def __init__(self, read: Reading, gap: float | None, clock: Clock) -> None:
        self.read, self.clock = read, clock
        goal = replace(read.goal, gap=gap) if read.goal else ChainGoal(gap=_ROUGH_GAP)
        self._search, self._routes = Search(goal, clock), iter([Candidates(read.route, math.inf)])
        self.design: Designs | None = None
        self.bound: float | None = None
        """In the terms of the model's objective, if the search can take that."""
        self.is_infeasible = read.is_empty

    def run(self, rounds: float) -> None:
        if self.is_infeasible:
            return
        self._search.clock, goal = self.clock, self._search.goal
        found = self._search.run(self._routes, rounds)
        too_weak = goal.target is None and goal.value(found.bound) < self.read.least_capacity
        self.is_infeasible = found.bound == math.inf or too_weak
        if not self.is_infeasible:
            self.design, self.bound = found.design, self.read.bound(found.bound)

    @property
    def is_endless(self) -> bool:
        """Whether only the limit on every count stops the capacity from rising."""
        at_limit = self.design is not None and self.design.counts.max() > 0.99 * MAX_ELEMENTS
        return at_limit and self.read.goal == ChainGoal()
