"""Read a model's edits as linear rows on which sites open and what they cost."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError, shown
from hirs_opt.ndarrays import Floats
from hirs_opt.network.network import Network
from hirs_opt.plans.search.master import COST, OPEN, LinkingConstraint
from hirs_opt.solvers import rows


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
    m, changes = form.native, dict[str, Any]()
    if form.is_custom() and not rows.is_number(form.objective.expr):
        raise BeyondSitesError("The objective is replaced")
    if form.is_rewritten("cost") or form.is_rewritten("total_power"):
        raise BeyondSitesError("A built-in quantity is redefined")
    if "max_sites" in form.built and not form.intact("max_sites"):
        changes["max_sites"] = None
    named = form.named()
    if "pool" in form.built and not form.intact("pool"):
        changes["total_amplification_power"] = None
        if "pool" in named and m.pool.body is m.total_power and m.pool.lb is None:
            changes["total_amplification_power"] = f"{named.pop('pool').ub!r} W"

    found, holds = [], form.holds()
    for i, is_open in enumerate(m.open.values()):
        low, high = (is_open.value,) * 2 if is_open.fixed else is_open.bounds
        if low or high < 1:
            terms = np.zeros((3, len(m.sites)))
            terms[OPEN, i] = 1
            found += _sides(f"open[{i}]", terms, low, high, network)
    if foreign := [name for name in holds if " open[" not in name]:
        raise BeyondSitesError(shown(foreign[0]))
    with form.without(holds):
        reader = _Reader(m, network)
        for name, part in named.items():
            if not (form.intact(name) or name == "budget"):
                found += [
                    row for each in part.values() if each.active for row in reader.rows(name, each)
                ]
    return Edits(network.replace(**changes) if changes else network, *_simplified(found, network))


def admit(form: PyomoForm, network: Network, name: str) -> None:
    if name not in form.built:
        with form.without(form.holds()):
            reader = _Reader(form.native, network)
            for row in form.named()[name].values():
                list(reader.rows(name, row))


class _Reader:
    """Each model spells a site's cost in its own variables, so a row is matched against those."""

    def __init__(self, m: Any, network: Network) -> None:
        self.network, self.opened = network, list(m.open.values())
        self.costs = [_terms(cost) for cost in m.site_cost.values()]
        self.site = ComponentMap((v, i) for i, cost in enumerate(self.costs) for v in cost)
        self.site.update((v, i) for i, v in enumerate(self.opened))

    def rows(self, name: str, row: Any) -> Iterator[LinkingConstraint]:
        form, terms = rows.linear_form(row), np.zeros((3, len(self.costs)))
        given = ComponentMap(zip(form.linear_vars, form.linear_coefs, strict=True))
        if form.nonlinear_expr is not None or not all(v in self.site for v in given):
            raise BeyondSitesError(shown(name))
        if not (np.abs([form.constant, *form.linear_coefs]) < 1e15).all():
            raise InputError(f"{shown(name)} has a coefficient that is NaN, infinite or over 1e15.")
        for i in {self.site[v] for v in given}:
            cost, is_open = self.costs[i], self.opened[i]
            shares = [given.get(v, 0) / c for v, c in cost.items() if v is not is_open] or [0]
            if not np.allclose(shares, shares[0], rtol=1e-12, atol=0):
                raise BeyondSitesError(shown(name))
            own, paid = given.get(is_open, 0), shares[0] * cost.get(is_open, 0)
            terms[:2, i] = (
                (0 if np.isclose(own, paid, rtol=1e-12, atol=0) else own - paid),
                shares[0],
            )
        low, _, high = rows.sides(row)
        low, high = (None if end is None else end - form.constant for end in (low, high))
        yield from _sides(name, terms, low, high, self.network)


def _terms(expression: Any) -> Any:
    form = generate_standard_repn(expression, quadratic=False)
    return ComponentMap(zip(form.linear_vars, form.linear_coefs, strict=True))


def _sides(
    name: str, terms: Floats, low: float | None, high: float | None, network: Network
) -> list[LinkingConstraint]:
    """An upper limit for each side, with the existing sites' terms moved into it."""
    existing = network.pairs.existing
    fixed, terms = terms[OPEN, existing].sum(), terms * ~existing
    ends = ((1, high), (-1, low))
    return [
        LinkingConstraint(name, sign * terms, sign * (end - fixed))
        for sign, end in ends
        if end is not None
    ]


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
