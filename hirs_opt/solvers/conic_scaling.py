"""A copy of a CVXPY problem with its variables, atoms and rows near 1, whatever their units."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from hirs_opt.solvers import conic
from hirs_opt.solvers.outcome import Clock, Outcome

_ELEMENTWISE = (Inequality, Equality, NonNeg, Zero)
_HOMOGENEOUS = ("abs", "pnorm", "norm1", "norm_inf", "max", "min", "maximum", "minimum")
"""Atoms with f(s·x) = s·f(x)."""


class ScaledProblem:
    """`sizes` pairs variables with their typical values. The `added` get theirs from the rows."""

    def __init__(
        self, objective: Any, rows: Sequence[Any], sizes: Sequence[Any], added: Sequence[Any]
    ) -> None:
        self._stand_ins = _stand_ins(sizes, added, rows)
        # Every variable is replaced: CVXPY caches a variable's number, which a copy has lost.
        sized = {id(variable) for variable, _, _ in self._stand_ins}
        rest = {
            id(v): v for part in (objective, *rows) for v in part.variables() if id(v) not in sized
        }
        self._stand_ins += [(v, 1, cp.Variable(v.shape, **_attributes(v))) for v in rest.values()]
        self._swaps = {
            id(v): cp.multiply(unit, scaled) if np.any(unit != 1) else scaled
            for v, unit, scaled in self._stand_ins
        }
        self._cones: list[Any] = []
        goal = self._swapped(objective.expr)
        self._goal_unit = float(_size(goal))
        self._sizes: dict[int, Any] = {}
        self._copies = {row.id: self._copy(row) for row in rows}
        constraints = [*self._cones, *self._copies.values()]
        self._problem = cp.Problem(type(objective)(goal / self._goal_unit), constraints)

    def _swapped(self, node: Any) -> Any:
        if id(node) not in self._swaps and node.args and node.variables():
            self._swaps[id(node)] = self._balanced(node, [self._swapped(a) for a in node.args])
        return self._swaps.get(id(node), node)

    def _balanced(self, atom: Any, parts: list[Any]) -> Any:
        """`atom` of `parts`, with their scale moved outside it where that can be done."""
        name = type(atom).__name__.lower().removesuffix("approx")
        if name == "pnorm" and atom.p == 0.5 and parts[0].ndim == 1:
            return self._half_norm(parts[0])
        if name == "power":
            size = _size(parts[0])
            return cp.multiply(size**atom.p.value, atom.copy([cp.multiply(1 / size, parts[0])]))
        if name == "quad_over_lin":
            x, y = (np.max(_size(part)) for part in parts)
            return x**2 / y * atom.copy([parts[0] / x, parts[1] / y])
        if name in _HOMOGENEOUS:
            size = max(np.max(_size(part, otherwise=0)) for part in parts) or 1.0
            return size * atom.copy([part / size for part in parts])
        return atom.copy(parts)

    def _half_norm(self, terms: Any) -> Any:
        """(Σ√x)² is at least t when t ≤ Σy and y² ≤ x·t. Here each cone has its term's scale."""
        size = _size(terms, otherwise=0)
        used = np.flatnonzero(size)
        if not len(used):
            return cp.Constant(0)
        x, root = cp.multiply(1 / size[used], terms[used]), np.sqrt(size[used])
        t, y = cp.Variable(), cp.Variable(len(used))
        self._cones += [t <= root / root.sum() @ y, cp.SOC(x + t, cp.vstack([2 * y, x - t]), 0)]
        return root.sum() ** 2 * t

    def _copy(self, row: Any) -> Any:
        if not isinstance(row, _ELEMENTWISE):
            parts = [self._swapped(part) for part in row.args]
            cone = isinstance(row, cp.SOC | cp.PSD)  # These hold at any common scale.
            size = self._sizes[row.id] = max(np.max(_size(part)) for part in parts) if cone else 1
            return row.copy([part / size for part in parts])
        body = self._swapped(row.expr)
        size = self._sizes[row.id] = _size(body)
        body = cp.multiply(1 / size, body)
        if isinstance(row, Equality | Zero):
            return body == 0
        return body >= 0 if isinstance(row, NonNeg) else body <= 0

    def solve(self, solver: Any, clock: Clock) -> Outcome:
        outcome = conic.solve(self._problem, solver, clock)
        for variable, unit, scaled in self._stand_ins if outcome.has_solution else ():
            value = np.zeros(variable.shape) if scaled.value is None else scaled.value
            variable.save_value(np.asarray(unit * value * (np.abs(value) > 1e-8)))
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=outcome.bound * self._goal_unit * (abs(outcome.bound) > 1e-9))

    def dual(self, row: Any) -> Any:
        """The dual values of `row`, in its own unit and the objective's; None if there are none."""
        value = self._copies[row.id].dual_value
        if value is None or isinstance(value, list):
            return None
        return value * self._goal_unit / self._sizes[row.id]


@contextmanager
def _kept(variables: Sequence[Any]) -> Iterator[None]:
    saved = [variable.value for variable in variables]
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable.save_value(value)


def holds(row: Any, tolerance: float = 1e-7) -> bool:
    """Whether `row` holds at the variables' values, to a `tolerance` of its terms' size there."""
    return bool(np.all(row.violation() <= tolerance * size_here(row)))


def size_here(row: Any) -> Any:
    """How large a row's terms are around the variables' values."""
    if isinstance(row, _ELEMENTWISE):
        return np.maximum(_size(row.expr, here=True, otherwise=0), np.abs(row.args[-1].value))
    return max(np.max(_size(part, here=True, otherwise=0)) for part in row.args)


def _size(expression: Any, *, here: bool = False, otherwise: float = 1.0) -> Any:
    """How large each entry gets around 1, or `here`. Random points keep terms from cancelling."""
    variables, rng = expression.variables(), np.random.default_rng(0)
    centres = [variable.value if here else 1.0 for variable in variables]
    size = np.zeros(expression.shape)
    with _kept(variables):
        for low, high in ((0.25, 0.75), (0.75, 1.25), (1.25, 1.75)):
            for variable, centre in zip(variables, centres, strict=True):
                variable.save_value(np.asarray(centre * rng.uniform(low, high, variable.shape)))
            size = np.fmax(size, np.abs(expression.value))
    return np.where((size > 0) & np.isfinite(size), size, otherwise)


def _stand_ins(sizes: Sequence[Any], added: Sequence[Any], rows: Sequence[Any]) -> list[Any]:
    """Each continuous variable, with its unit and a scaled variable. Units spread outwards from
    `sizes`, as in `scaling._spread_units`."""
    waiting = {v.id: v for v in added if _attributes(v).keys() <= {"nonneg", "nonpos", "bounds"}}
    rows = [row for row in rows if isinstance(row, _ELEMENTWISE)]
    units = {variable.id: size for variable, size in sizes}
    stand_ins = [(variable, size, cp.Variable(variable.shape)) for variable, size in sizes]
    while waiting:
        found = _weigh(rows, waiting, units, alone=False) or _weigh(
            rows, waiting, units, alone=True
        )
        for key, unit in (found or dict.fromkeys(waiting, 1.0)).items():
            variable, units[key] = waiting.pop(key), unit
            attributes = _attributes(variable)
            if "bounds" in attributes:
                attributes["bounds"] = [end / unit for end in variable.bounds]
            stand_ins.append((variable, unit, cp.Variable(variable.shape, **attributes)))
    return stand_ins


def _attributes(variable: Any) -> dict[str, Any]:
    return {key: v for key, v in variable.attributes.items() if v is not None and v is not False}


def _weigh(
    rows: Sequence[Any], waiting: dict[int, Any], units: dict[int, float], *, alone: bool
) -> dict[int, float]:
    found: dict[int, float] = {}
    for row in rows:
        variables = row.variables()
        unsized = [variable for variable in variables if variable.id in waiting]
        if not unsized or (len(unsized) == len(variables)) != alone:
            continue
        with _kept(variables):
            for v in variables:
                v.save_value(np.full(v.shape, 0.0 if v.id in waiting else units.get(v.id, 1.0)))
            rest = row.expr.value
            for v in unsized:
                v.save_value(np.ones(v.shape))
                unit = float(np.max(np.abs(rest)) / np.max(np.abs(row.expr.value - rest)))
                v.save_value(np.zeros(v.shape))
                if 0 < unit < found.get(v.id, np.inf):
                    found[v.id] = unit
    return found
