"""The branching rule. Each decision is on a site or a user, so pricing can honour it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hirs_opt.ndarrays import Floats, Points
from hirs_opt.network.surfaces import Surfaces
from hirs_opt.plans.search import tuning
from hirs_opt.plans.search.restricted_lp import Domain, Fractional

Decision = tuple[str, Any, Any]
"""A field of `Domain`, an index into it, and the value to put there."""
Branches = list[list[Decision]]

_WHOLE, _EXACTLY_WHOLE = 1e-7, 1e-13
"""A share this close to 0 or 1 is not branched on: while another is, and at all."""


@dataclass(frozen=True)
class Shares:
    """A fractional solution by site: how far it is open, its mean design, and its slots."""

    s: Surfaces
    optimum: Fractional
    domain: Domain
    opened: Floats
    mean: Floats
    slots: Floats
    served: Floats
    users: Points

    @classmethod
    def of(cls, s: Surfaces, optimum: Fractional, domain: Domain) -> Self:
        (site, design, users), weight = optimum.columns, optimum.weight
        opened, mean, slots = np.zeros(s.count), np.zeros((3, s.count)), np.zeros(s.rows.shape)
        np.add.at(opened, site, weight)
        np.add.at(mean.T, site, design * weight[:, None])
        np.add.at(slots, site, users * weight[:, None])
        mean /= np.maximum(opened, 1e-300)
        return cls(s, optimum, domain, opened, mean, slots, optimum.served, s.users_of(s.rows))

    @cached_property
    def _fractionality(self) -> tuple[Floats, Floats, Floats]:
        """Of each site's opening, of each user's service, and of each slot that is needed."""
        opened, served, slots = (
            np.minimum(x, 1 - x) for x in (self.opened, self.served, self.slots)
        )
        largest = np.zeros(len(self.served) + 1)
        np.maximum.at(largest, self.users, self.slots)
        is_torn = largest < np.append(self.served, 0) - 1e-12
        return (
            opened * np.not_equal(*self.domain.opened),
            served * np.not_equal(*self.domain.served),
            slots * is_torn[self.users],
        )

    @property
    def is_whole(self) -> bool:
        """In all but the designs."""
        return all(part.max() < _WHOLE for part in self._fractionality)

    def branches(self, *, slots_first: bool) -> Branches:
        """On a site, a user, a slot or a count: the first that is fractional. The likelier first.

        At a level, whole designs leave a transport problem, whose optimum is whole too. So unless
        `slots_first`, counts come before slots while they differ by much.
        """
        opened, served, slots = self._fractionality
        on_count, is_sized = self._on_count()
        for least in (_WHOLE, _EXACTLY_WHOLE):
            if opened.max() > least:
                return self._on_site(int(opened.argmax()))
            if served.max() > least:
                return self._on_user(int(served.argmax()))
            if slots.max() > least and (is_sized or slots_first):
                return self._on_slot(*np.unravel_index(slots.argmax(), slots.shape))
            if on_count:
                return on_count
        return []

    def _on_site(self, i: int) -> Branches:
        is_open: list[Decision] = [
            ("opened", (0, i), True),
            ("opened", (1, self.s.rivals.of(i)), False),
        ]
        return _either(is_open, [("opened", (1, i), False)], self.opened[i])

    def _on_user(self, j: int) -> Branches:
        never: list[Decision] = [
            ("served", (1, j), False),
            ("slots", np.nonzero(self.users == j), False),
        ]
        return _either([("served", (0, j), True)], never, self.served[j])

    def _on_slot(self, i: np.intp, k: np.intp) -> Branches:
        sites, ranks = np.nonzero(self.users == self.users[i, k])
        elsewhere = sites[sites != i], ranks[sites != i]
        return _either([("slots", elsewhere, False)], [("slots", (i, k), False)], self.slots[i, k])

    def _on_count(self) -> tuple[Branches, bool]:
        """Split the count whose spread costs most, and say whether that spread is small."""
        s, (site, design, _), weight = self.s, self.optimum.columns, self.optimum.weight
        spread, low, high = (np.full((2, s.count), start) for start in (0.0, np.inf, -np.inf))
        np.add.at(spread.T, site, np.abs(design[:, :2] - self.mean[:2, site].T) * weight[:, None])
        np.minimum.at(low.T, site, design[:, :2])
        np.maximum.at(high.T, site, design[:, :2])
        spread = np.where(low < high, spread * [s.active_cost, s.passive_cost] + 1e-300, 0)
        if not spread.any():
            return [], True
        kind = int(spread[1].max() > tuning.PASSIVE_BRANCHING * spread[0].max())
        i = int(spread[kind].argmax())
        cut = np.clip(s.whole_tiles(i, self.mean[kind, i]), low[kind, i], high[kind, i] - s.tile[i])
        halves: Branches = [
            [("counts", (1, kind, i), cut)],
            [("counts", (0, kind, i), cut + s.tile[i])],
        ]
        return halves, bool(spread[kind, i] <= tuning.SIZED * s.cost(i, *self.mean[:2, i]))


def _either(yes: list[Decision], no: list[Decision], share: float) -> Branches:
    return [yes, no] if share > 0.5 else [no, yes]
