"""Read a model's edits as linear rows on which sites open and what they cost."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.repn import generate_standard_repn

from hirs_opt.editing.inequalities import Inequality, Parts
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, shown
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.plans.search.master import COST, OPEN, LinkingConstraint
from hirs_opt.solvers import rows

_LARGEST = 1e15
"""From this coefficient up, HiGHS loses rows."""
_SAME = 1e-12
"""The relative difference between two weights that rounding can explain."""


class BeyondSitesError(InputError):
    """An edit that the planner cannot honour."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"{what}: the method columns takes only linear constraints on open, site_cost and "
            'cost. Use build(network, method="minlp").'
        )


class Edits(NamedTuple):
    """The network with the limits in force, the added rows, and the most each site may cost."""

    network: Network
    rows: list[LinkingConstraint]
    allowance: Floats


def read(form: PyomoForm, network: Network) -> Edits:
    if form.is_custom() and not rows.is_number(form.objective.expr):
        raise BeyondSitesError("The objective is replaced")
    if form.is_rewritten("cost") or form.is_rewritten("total_power"):
        raise BeyondSitesError("A built-in quantity is redefined")
    holds, named = form.holds(), form.named()
    if foreign := [name for name in holds if " open[" not in name]:
        raise BeyondSitesError(shown(foreign[0]))
    changes = _changed_keys(form)
    if changes.get("total_amplification_power"):
        del named["pool"]

    added = []
    with form.without(holds):  # A fixed variable would be read as a constant.
        reader = _Reader(form.native, network)
        for name, part in named.items():
            if not (form.intact(name) or name == "budget"):
                added += reader.constraint(name, part)
    found = [*reader.bounds(), *added]
    return Edits(network.replace(**changes) if changes else network, *_simplified(found, network))


def admit(form: PyomoForm, network: Network, name: str) -> None:
    """Refuse an added constraint that cannot be read."""
    if name not in form.built:
        with form.without(form.holds()):
            _Reader(form.native, network).constraint(name, form.named()[name])


def _changed_keys(form: PyomoForm) -> dict[str, Any]:
    """The network's keys whose constraints were dropped, or for the pool given a new limit."""
    m, changes = form.native, dict[str, Any]()
    if "max_sites" in form.built and not form.intact("max_sites"):
        changes["max_sites"] = None
    if "pool" in form.built and not form.intact("pool"):
        moved = "pool" in form.named() and m.pool.body is m.total_power and m.pool.lb is None
        changes["total_amplification_power"] = f"{m.pool.ub!r} W" if moved else None
    return changes


class _Reader:
    """Each model spells a site's cost in its own variables, so a row is matched against those.

    A site's first part is its `open`, and the others are the rest of what its cost is made of.
    """

    def __init__(self, m: Any, network: Network) -> None:
        costs = [generate_standard_repn(cost, quadratic=False) for cost in m.site_cost.values()]
        most_terms = max([1, *(len(cost.linear_vars) for cost in costs)])
        self.parts = Parts(1 + most_terms, len(costs))
        self.prices, self.existing = np.zeros(self.parts.shape), network.pairs.existing
        self.opened = list(m.open.values())
        for site, (is_open, cost) in enumerate(zip(self.opened, costs, strict=True)):
            others = [variable for variable in cost.linear_vars if variable is not is_open]
            for kind, variable in enumerate([is_open, *others]):
                self.parts.add(variable, kind, site)
            for variable, price in zip(cost.linear_vars, cost.linear_coefs, strict=True):
                self.prices[self.parts.place[variable]] = price

    def bounds(self) -> list[LinkingConstraint]:
        """The rows that hold sites open or closed."""
        limited = ((v, side) for v in self.opened for side in self.parts.of_bounds(v))
        return [self._linking(variable.name, side) for variable, side in limited]

    def constraint(self, name: str, part: Any) -> list[LinkingConstraint]:
        found = []
        for row in (row for row in part.values() if row.active):
            if (sides := self.parts.of_row(row)) is None:
                raise BeyondSitesError(shown(name))
            found += [self._linking(name, side) for side in sides]
        return found

    def _linking(self, name: str, row: Inequality) -> LinkingConstraint:
        """The row on opening and cost, with the existing sites' terms moved into its limit."""
        weights, prices, terms = row.weights, self.prices, np.zeros((3, len(self.existing)))
        if not ((np.abs(weights) < _LARGEST).all() and np.isfinite(row.limit)):
            raise InputError(f"{shown(name)} has a coefficient that is NaN, infinite or over 1e15.")
        np.divide(weights[1], prices[1], out=terms[COST], where=prices[1] != 0)
        by_cost = terms[COST] * prices
        explained = np.isclose(weights, by_cost, rtol=_SAME, atol=0)
        if not explained[1:].all():
            raise BeyondSitesError(shown(name))
        terms[OPEN] = np.where(explained[0], 0.0, weights[0] - by_cost[0])
        limit = row.limit - terms[OPEN, self.existing].sum()
        return LinkingConstraint(name, terms * ~self.existing, limit)


def _simplified(
    found: list[LinkingConstraint], network: Network
) -> tuple[list[LinkingConstraint], Floats]:
    """Without the rows that cannot bind, and with a limit on one site as its allowance."""
    kept, allowance = [], np.full(len(network.sites), np.inf)
    for row in found:
        opening, cost = np.maximum(row.terms[:2], 0)
        if opening.sum() + cost.max() * network.budget <= row.limit:
            continue
        site = np.flatnonzero(row.terms.any(axis=0))
        if len(site) == 1 and (row.terms[COST] >= 0).all() and row.limit >= 0:
            left = row.limit - row.terms[OPEN, site[0]]
            most = left / cost[site[0]] if left >= 0 else -1.0
            allowance[site] = np.minimum(allowance[site], most)
        else:
            kept.append(row)
    return kept, allowance
