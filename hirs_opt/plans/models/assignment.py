"""What the set cover and the MINLP share: a binary for each slot, and one call to a solver."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from hirs_opt.editing.pyomo_form import PyomoForm, held
from hirs_opt.ndarrays import Points
from hirs_opt.network.network import Network
from hirs_opt.plans.check import DIRECT, UNSERVED, Layout
from hirs_opt.plans.models import edits
from hirs_opt.plans.models.model import NetworkModel, set_values, site_model, values_of
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.solvers import rows
from hirs_opt.solvers.outcome import Clock, Outcome

_MEANINGS = {
    "serve": "[site, user] whether the site serves the user",
    "direct": "[user] whether its direct link serves it alone",
    "served": "[user] whether it is served",
    "assignment": "each user has one site, or at most one",
    "max_users": "each site serves at most so many users",
}
_FEW_PAIRS = 100
"""Up to this many, a solver proves the whole statement in reasonable time."""
_GAP_SHARE = 0.5
"""Of the user's gap, for the solver. It measures from another base, before the plan is settled."""


def assignment_model(network: Network) -> Any:
    """The choice of sites and of who serves whom, indexed by name."""
    m, pairs = site_model(network), network.pairs
    sites, users = list(m.sites), [user.name for user in network.users]
    ends = [(sites[i], users[j]) for i, j in zip(pairs.site, pairs.user, strict=True)]
    m.users, m.pairs = pyo.Set(initialize=users), pyo.Set(initialize=ends, dimen=2)
    m.serve = pyo.Var(m.pairs, domain=pyo.Binary, initialize=0)
    if pairs.direct_snr.any():
        alone = [users[j] for j in np.flatnonzero(pairs.direct_snr)]
        m.direct = pyo.Var(alone, domain=pyo.Binary, initialize=0)
    m.served = pyo.Expression(m.users, initialize=sum_by_user(m, lambda i, j: m.serve[i, j]))
    m.covered = pyo.Expression(expr=sum(u.weight * m.served[u.name] for u in network.users))
    least = 1 if network.serves_all else 0
    m.assignment = pyo.Constraint(m.users, rule=lambda m, j: (least, m.served[j], 1))

    def room(m: Any, name: str) -> Any:
        i = m.sites.ord(name) - 1
        slots = (ends[pair] for pair in pairs.at_site(i))
        return sum(m.serve[slot] for slot in slots) <= int(pairs.max_users[i]) * m.open[name]

    if crowded := [sites[i] for i in np.flatnonzero(pairs.count > pairs.max_users)]:
        m.max_users = pyo.Constraint(crowded, rule=room)
    return m


def sum_by_user(
    m: Any, term: Callable[[str, str], Any], alone: Callable[[str], float] = lambda j: 1
) -> dict[str, Any]:
    """Each user's `term` at each of its sites, and `alone` where its direct link serves it."""
    terms: dict[str, list[Any]] = {j: [] for j in m.users}
    for i, j in m.pairs:
        terms[j].append(term(i, j))
    for j, direct in (m.component("direct") or {}).items():
        terms[j].append(alone(j) * direct)
    return {j: sum(each) for j, each in terms.items()}


class AssignmentModel(NetworkModel):
    """If it `delegates`, a large model whose edits are only rows on sites goes to the planner."""

    def __init__(
        self, form: PyomoForm, network: Network, title: str, meanings: Any, *, delegates: bool
    ) -> None:
        super().__init__(form, network, title, _MEANINGS | meanings)
        self._delegates = delegates and len(network.pairs) > _FEW_PAIRS

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        self._planned, self.prices_need_proof = None, True
        if self._delegates and solver is None:
            try:
                edited = edits.read(self.form, self.network)
            except edits.BeyondSitesError:
                pass
            else:
                return self._by_prices(edited, clock)
        return self._by_solver(clock, solver)

    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        m, pairs = self.form.native, self.network.pairs
        set_values(m.open, layout.built)
        set_values(m.serve, layout.site[pairs.user] == pairs.site)
        if pairs.direct_snr.any():
            set_values(m.direct, layout.site[pairs.direct_snr > 0] == DIRECT)

    def _by_solver(self, clock: Clock, solver: Any) -> Outcome:
        outcome = self._once(clock, solver)
        if not (outcome.has_solution and self._ignores_waste()):
            return outcome
        cheaper = self._economise(clock, solver)
        self.settle()  # That solve is free to open an idle site that costs nothing.
        return replace(outcome, stop="time_limit") if cheaper.timed_out else outcome

    def _solver_gap(self) -> float:
        """The relative gap at which a solver may stop, or 0 if no such gap implies the user's."""
        return 0.0 if self.measure.absolute_gap else _GAP_SHARE * (self._gap or 0)

    def _once(self, clock: Clock, solver: Any) -> Outcome:
        gap = self._solver_gap()
        outcome = self.form.solve(clock, solver, self.sizes(), **({"gap": gap} if gap else {}))
        if outcome.has_solution:
            self.settle()
        return outcome

    def _slots(self) -> Points:
        """The pairs that the solution serves."""
        return np.flatnonzero(values_of(self.form.native.serve) > 0.5)

    def _site_of_users(self) -> Points:
        pairs, slots = self.network.pairs, self._slots()
        site = np.full(len(self.network.users), UNSERVED)
        site[pairs.user[slots]] = pairs.site[slots]
        if pairs.direct_snr.any():
            alone = values_of(self.form.native.direct) > 0.5
            site[np.flatnonzero(pairs.direct_snr)[alone]] = DIRECT
        return site

    def settle(self) -> None:
        """Close the idle sites, all at once or else one by one, unless an edit wants them open."""
        self._hold()
        new = self._layout.built & ~self.network.pairs.existing
        idle = sorted(set(np.flatnonzero(new).tolist()) - set(self._layout.site.tolist()))
        if idle and not (self.form.is_custom() or self.form.broken() or self._close(idle)):
            for i in idle:
                self._close([i])

    def _close(self, sites: list[int]) -> bool:
        kept = self.form.snapshot(), self._layout
        for i in sites:
            for variable in self._choices_at(self.network.sites[i].name):
                if not variable.fixed:
                    variable.set_value(variable.lb)
        self._hold()
        if refused := bool(self.form.broken() or self._layout.built[sites].any()):
            self._return_to(kept)
        return not refused

    def _return_to(self, kept: tuple[list[tuple[Any, Any]], Layout]) -> None:
        self.form.restore(kept[0])
        self._layout = kept[1]

    def _assignments(self) -> list[Any]:
        """The binaries that say how each user is served."""
        m = self.form.native
        return [*m.serve.values(), *(m.component("direct") or {}).values()]

    def _ignores_waste(self) -> bool:
        """Whether the statement's own objective asks only who is served, and not how well."""
        if self.form.is_custom() or not self.form.is_maximising():
            return False
        assignments = ComponentSet(self._assignments())
        return all(variable in assignments for variable in rows.variables_in(self.form.objective))

    def _economise(self, clock: Clock, solver: Any) -> Outcome:
        """Solve again for the least cost of the same slots, and keep that plan if it is sound."""
        kept = self.form.snapshot(), self._layout
        with (
            held(self._assignments()),
            self.form.aiming_at(self.form.native.cost, pyo.minimize),
        ):
            outcome = self._once(clock, solver)
        if outcome.stop != "solved" or self.form.broken():
            self._return_to(kept)
        return outcome

    @abstractmethod
    def _choices_at(self, site: str) -> list[Any]:
        """The variables that are zero at a site that is not built."""

    @abstractmethod
    def _hold(self) -> None:
        """Set `_layout` from the solver's choices, and each auxiliary variable from `_layout`."""
