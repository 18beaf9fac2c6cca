"""The editable model of the method "columns": the sites' opening and cost, and nothing finer."""

from typing import Any

import pyomo.environ as pyo

from hirs_opt.editing.latex.symbols import COLUMN_ROWS
from hirs_opt.editing.pyomo_form import PyomoForm
from hirs_opt.errors import InputError
from hirs_opt.network.network import Network
from hirs_opt.plans import objectives
from hirs_opt.plans.check import Layout
from hirs_opt.plans.models import edits
from hirs_opt.plans.models.model import (
    NetworkModel,
    add_costs,
    add_objective,
    add_pool,
    set_values,
    site_model,
)
from hirs_opt.plans.search.incumbent import Incumbent
from hirs_opt.plans.search.master import COST, POWER
from hirs_opt.solvers.outcome import Clock, Outcome


class ColumnsModel(NetworkModel):
    """Its rows become rows of the planner's master problem, whose columns decide the rest."""

    _method = "columns"
    missing = ("n_active", "n_passive", "capacity", "serve", "served", "pairs", "users")
    latex_rows = COLUMN_ROWS
    why_missing = 'The method columns has no {} to constrain. Use build(network, method="minlp").'

    def __init__(self, network: Network) -> None:
        m = site_model(network)
        d = m.definitions = pyo.Block()
        d.spent, d.drawn = (pyo.Var(m.sites, bounds=(0, None), initialize=0) for _ in range(2))
        d.reached = pyo.Var(initialize=0)
        add_costs(m, network, lambda i: d.spent[i])
        m.power = pyo.Expression(m.sites, rule=lambda m, i: d.drawn[i])
        add_pool(m, network)
        quantity = objectives.named(network.objective).quantity
        if m.component(quantity) is None:  # Only the columns know its value.
            m.add_component(quantity, pyo.Expression(expr=d.reached))
        add_objective(m, network)
        super().__init__(PyomoForm(m, "highs"), network, "Column generation", {})

    def admit(self, name: str) -> None:
        edits.admit(self.form, self.network, name)

    def check(self) -> None:
        super().check()
        if self.form.is_custom():
            raise edits.BeyondSitesError("The objective is replaced")

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        if solver is not None:
            raise InputError('The method columns runs on HiGHS. Leave solver out, or use "minlp".')
        return self._by_prices(edits.read(self.form, self.network), clock)

    def _load(self, layout: Layout, incumbent: Incumbent) -> None:
        m, amounts = self.form.native, incumbent.amounts()
        set_values(m.open, layout.built)
        set_values(m.definitions.spent, amounts[COST])
        set_values(m.definitions.drawn, amounts[POWER])
        m.definitions.reached.set_value(abs(incumbent.score))

    def as_one_model(self) -> Any:
        raise InputError(
            "Columns are made as they are needed, so no one file holds this model. "
            'Export build(network, method="milp") or method="minlp".'
        )
