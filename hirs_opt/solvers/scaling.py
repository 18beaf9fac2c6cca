"""Bring a Pyomo model written in any units to the scale that solvers' tolerances assume.

A solver takes a row near 1e-9 for no row at all, and watts are often that small. So each variable
is replaced by a stand-in near 10, and each row is divided through, term by term. The units decide
a solve's accuracy, and never its optimum.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core import expr

from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.errors import InputError
from hirs_opt.solvers import rows
from hirs_opt.solvers.rows import at_one, linear_form, sides, variables_in

Sizes = Iterable[tuple[Any, float]]
"""Variables, each with its typical value."""

_TYPICAL = 10.0
"""A stand-in's value where its variable is at its typical value."""

_SPREAD = 1e6
"""How far from 1 a linear row's coefficients may lie."""


@contextmanager
def rescaled(
    native: Any, constraints: list[Any], sizes: Sizes = (), unsized: Iterable[Any] = ()
) -> Iterator[float]:
    """Rewrite `constraints` and the objective for the length of a solve, and yield its unit.

    The `unsized` variables get their sizes from the rows that they are in. Any other variable
    that is not among `sizes` is taken to be near 1.
    """
    units = ComponentMap((v, size / _TYPICAL) for v, size in sizes if size > 0 and not v.fixed)
    _spread_units(units, constraints, unsized)
    with ExitStack() as undo:
        scaler = _Scaler(native, units, undo)
        for row in constraints:
            scaler.rewrite(row)
        yield scaler.rewrite(rows.objective_of(native))


class _Scaler:
    def __init__(self, native: Any, units: Any, undo: ExitStack) -> None:
        self._native, self._units, self._undo = native, units, undo
        self._stand_ins = ComponentMap()

    def rewrite(self, row: Any) -> float:
        """Put `row` in terms of the stand-ins, and return the number that it is divided by."""
        (lower, body, upper), form = sides(row), linear_form(row)
        is_idle = form.is_constant() and not (row.ctype is pyo.Objective and form.constant)
        if is_idle or not all(map(math.isfinite, (form.constant, *form.linear_coefs))):
            return 1.0  # The check before each solve judges it, or names it.
        limits = [end for end in (lower, upper) if end is not None]
        shift, whole = 0.0, False
        if form.is_constant():
            unit, body = _split(form.constant)
        elif form.nonlinear_expr is None:
            unit, body, whole = self._linear(form, exact=not rows.is_definition(row))
            shift = form.constant
        else:
            size, body = self._term(body)
            unit = max(size, min(map(abs, limits), default=0) / _TYPICAL) or 1.0
            if not math.isfinite(unit):
                raise InputError(
                    f"{row.name!r} holds a number that is NaN or infinite. Correct it."
                )
            body = size / unit * body
        self._undo.callback(row.set_value, row.expr)
        if row.ctype is pyo.Objective:
            row.set_value(body + shift / unit)
        elif limits:
            lower, upper = (
                x if x is None else _snapped((x - shift) / unit) for x in (lower, upper)
            )
            if whole and lower != upper:  # A solver would take 2999.99999 to allow 3000.
                lower = None if lower is None else math.ceil(lower)
                upper = None if upper is None else math.floor(upper)
            row.set_value(body == upper if lower == upper else (lower, body, upper))
        return unit

    def _linear(self, form: Any, *, exact: bool) -> tuple[float, Any, bool]:
        """A linear row's unit, its body less the constant, and whether that is a whole number.

        An `exact` row keeps its counts, so that a step of one element stays visible.
        """
        terms = []
        for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            unit, scaled = (1, variable) if exact and _is_count(variable) else self._of(variable)
            terms.append((coefficient * unit, scaled))
        sizes = [abs(c) for c, _ in terms]
        unit = max((abs(c) for c, v in terms if not v.is_integer()), default=0.0)
        if exact or not unit:
            unit = min(unit or min(sizes), min(sizes) * _SPREAD)
        unit = max(unit, max(sizes) / _SPREAD)
        terms = [(_snapped(c / unit), v) for c, v in terms]
        whole = all(v.is_integer() and c.is_integer() for c, v in terms)
        return unit, pyo.quicksum(c * v for c, v in terms), whole

    def _term(self, node: Any) -> tuple[float, Any]:
        """A number, and an expression of about the stand-ins' size, whose product is `node`."""
        if rows.is_number(node):
            return _split(pyo.value(node))
        if node.is_variable_type():
            return self._of(node)
        if node.is_named_expression_type():
            return self._term(node.expr)
        parts = [self._term(part) for part in node.args]
        if all(rows.is_number(part) for _, part in parts):
            return _split(
                pyo.value(node.create_node_with_local_data([size * x for size, x in parts]))
            )
        (size, first), (other_size, other) = parts[0], parts[-1]
        name = node.getname()
        if isinstance(node, expr.SumExpression):
            size = max(size for size, _ in parts)
            return size, sum(own / size * part for own, part in parts if own)
        if isinstance(node, expr.ProductExpression):
            return (size * other_size, first * other) if size and other_size else (0.0, 0)
        if name == "div":
            return size / other_size, first / other
        if name == "pow" and rows.is_number(other):
            return size ** (other_size * other), first ** (other_size * other)
        if name in ("neg", "abs", "sqrt"):
            return size ** (0.5 if name == "sqrt" else 1), node.create_node_with_local_data(
                (first,)
            )
        if name in ("log", "log10") and size:
            return 1.0, getattr(math, name)(size) + node.create_node_with_local_data((first,))
        return 1.0, node.create_node_with_local_data(tuple(size * part for size, part in parts))

    def _of(self, variable: Any) -> tuple[float, Any]:
        """The unit of `variable` and its stand-in, which hands its value back afterwards."""
        unit = self._units.get(variable, 1)
        if unit == 1 or (variable.is_integer() and unit < 1):
            return 1.0, variable
        if variable not in self._stand_ins:
            bounds = [None if end is None else end / unit for end in variable.bounds]
            factor = f"over_{unit:.6g}" if unit > 1 else f"times_{1 / unit:.6g}"
            name = f"{variable.name}_{factor.replace('+', '')}"
            scaled = self._stand_ins[variable] = self._add(name, pyo.Var(bounds=tuple(bounds)))
            if _is_count(variable):
                # The sliver of room keeps a rounding error from taking off a whole element.
                scaled.bounds = None if bounds[0] is None else max(bounds[0] - 1e-7, 0), bounds[1]
                tie = pyo.Constraint(expr=(0, variable - unit * scaled, 1e-7 * unit))
                self._add(f"{name}_tie", tie)
            else:
                self._undo.callback(_hand_back, variable, scaled, unit)
        return unit, self._stand_ins[variable]

    def _add(self, name: str, part: Any) -> Any:
        self._native.add_component(unique_component_name(self._native, name), part)
        self._undo.callback(self._native.del_component, part)
        return part


def _split(value: float) -> tuple[float, float]:
    return abs(value), math.copysign(1, value)


def _is_count(variable: Any) -> bool:
    """Past a billion, solvers cannot tell whole numbers apart, so a count is relaxed to a real."""
    return variable.is_integer() and not (variable.lb or 0) > MAX_ELEMENTS


def _hand_back(variable: Any, scaled: Any, unit: float) -> None:
    if scaled.value is not None:  # Within the solver's tolerance of zero is zero.
        variable.set_value(unit * scaled.value * (abs(scaled.value) > 2e-8), skip_validation=True)


def _snapped(number: float) -> float:
    """`number`, or the whole number that it misses by rounding alone."""
    whole = round(number, 0)
    return float(whole if abs(number - whole) <= 2e-15 * abs(number) else number)


def _spread_units(units: Any, constraints: list[Any], unsized: Iterable[Any]) -> None:
    """Give each of `unsized` the power of ten at which it weighs as much as the rest of a row.

    Units spread outwards from the statement's own variables. A row's constants count only where
    that finds none, since a tiny floor says nothing of a variable's size.
    """
    waiting = ComponentSet(v for v in unsized if not (v.is_integer() or v.fixed or v in units))
    using = [r for r in constraints if waiting and any(v in waiting for v in variables_in(r))]
    while waiting:
        found = _weigh(using, waiting, units, False) or _weigh(using, waiting, units, True)
        for variable in found or list(waiting):
            ends = [abs(end) for end in variable.bounds if end is not None]
            size = min(found.get(variable, math.inf), (max(ends) if ends[1:] else 0) or math.inf)
            size = max(size if math.isfinite(size) else 1.0, abs(rows.nearest(variable, 0)) / 100)
            units[variable] = 10.0 ** round(math.log10(size))
            waiting.remove(variable)


def _weigh(constraints: list[Any], waiting: Any, units: Any, alone: bool) -> Any:
    """The sizes that one step reaches, by rows with a sized variable, or `alone` by the others."""
    found = ComponentMap()
    for row in constraints:
        variables = variables_in(row)
        if all(variable in waiting for variable in variables) != alone:
            continue
        (lower, body, upper), form = sides(row), linear_form(row)
        with at_one([row]):
            for variable in variables:
                value = 0 if variable in waiting else units.get(variable, variable.value)
                variable.set_value(value, skip_validation=True)
            rest = rows.magnitude(body) + abs(lower or upper or 0)
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            if variable in waiting and 0 < rest / abs(coefficient) < found.get(variable, math.inf):
                found[variable] = rest / abs(coefficient)
    return found
