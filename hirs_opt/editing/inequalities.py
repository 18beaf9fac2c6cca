"""Read a Pyomo model's rows and bounds as linear inequalities, for a search that has no solver."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from hirs_opt.ndarrays import Floats
from hirs_opt.solvers import rows


class Affine(NamedTuple):
    """Σ weights·parts + constant."""

    weights: Floats
    constant: float


class Inequality(NamedTuple):
    """Σ weights·parts ≤ limit."""

    weights: Floats
    limit: float


class Parts:
    """The variables and quantities that a search knows, in a table of kinds by sites.

    Each reading has a weight for each cell, or is None where it is not linear in these parts.
    """

    def __init__(self, kinds: int, sites: int) -> None:
        self.shape, self.place = (kinds, sites), ComponentMap()
        self._stand_ins: dict[int, Any] = {}

    def add(self, part: Any, kind: int, site: int) -> None:
        """A named expression is read as one variable, however it is made up."""
        if not part.is_variable_type():
            stand_in = self._stand_ins[id(part)] = pyo.Var()
            stand_in.construct()
            part = stand_in
        self.place[part] = kind, site

    def read(self, row: Any) -> Affine | None:
        """The body of a constraint, or an objective."""
        form = rows.linear_form(row)  # This also refuses a row that cannot be evaluated.
        if self._stand_ins:
            body = replace_expressions(rows.sides(row)[1], self._stand_ins)
            form = generate_standard_repn(body, quadratic=False)
        if form.nonlinear_expr is not None or not all(v in self.place for v in form.linear_vars):
            return None
        weights = np.zeros(self.shape)
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            weights[self.place[variable]] += weight
        return Affine(weights, float(form.constant))

    def of_row(self, row: Any) -> list[Inequality] | None:
        lower, _, upper = rows.sides(row)
        body = self.read(row)
        return None if body is None else _between(lower, body, upper)

    def of_bounds(self, variable: Any) -> list[Inequality]:
        """A variable's bounds or its fixed value. A free binary has none worth reading."""
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        if variable.is_binary() and (lower, upper) == (0, 1):
            return []
        weights = np.zeros(self.shape)
        weights[self.place[variable]] = 1
        return _between(lower, Affine(weights, 0.0), upper)


def _between(lower: float | None, body: Affine, upper: float | None) -> list[Inequality]:
    return [
        Inequality(sign * body.weights, sign * (end - body.constant))
        for sign, end in ((1, upper), (-1, lower))
        if end is not None
    ]
