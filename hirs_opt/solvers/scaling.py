"""Bring Pyomo rows written in any unit to the scale that solvers' tolerances assume.

A solver takes a row near 1e-9 for no row at all, and watts are often that small.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core import expr
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from hirs_opt.errors import InputError

_SPREAD = 1e6
"""How far from 1 a rescaled row's coefficients may lie."""


def rows_of(native: Any) -> list[Any]:
    return list(native.component_data_objects(pyo.Constraint, active=True))


def sides(row: Any) -> tuple[float | None, Any, float | None]:
    """A constraint or an objective as (lower, body, upper)."""
    if row.ctype is pyo.Objective:
        return None, row.expr, None
    try:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:
        raise InputError(f"{row.name!r} has a limit that is not a plain number: {error}") from None
    return lower, 0 if body is None else body, upper


def linear_form(row: Any) -> Any:
    try:
        return generate_standard_repn(sides(row)[1], quadratic=False)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{row.name!r} cannot be evaluated ({error}). Correct it.") from None


def variables_in(row: Any) -> list[Any]:
    return list(identify_variables(sides(row)[1], include_fixed=False))


def is_whole(row: Any) -> bool:
    """Whether `row` depends on integer variables alone, so that it can be checked exactly."""
    return all(variable.is_integer() for variable in variables_in(row))


def nearest(variable: Any, value: float) -> float:
    """The value that `variable` may take that is nearest to `value`."""
    low, high = variable.bounds
    value = round(value) if variable.is_integer() else value
    return min(max(value, value if low is None else low), value if high is None else high)


def implied_maxima(rows: Iterable[Any], variables: list[Any]) -> list[float]:
    """An upper limit on each of `variables` that the linear `rows` imply, by propagation."""
    forms = [(*sides(row), linear_form(row)) for row in rows]
    below = []  # Each is Σ coefficient·variable ≤ limit.
    for lower, _, upper, form in forms:
        for sign, end in ((1, upper), (-1, lower)):
            if end is not None and form.nonlinear_expr is None:
                pairs = zip(form.linear_coefs, form.linear_vars, strict=True)
                below.append(([(sign * c, v) for c, v in pairs], sign * (end - form.constant)))

    most = ComponentMap()

    def span(v: Any) -> tuple[float, float]:
        low, high = (v.value, v.value) if v.fixed else v.bounds
        return -math.inf if low is None else low, most.get(v, math.inf if high is None else high)

    for terms, limit in below * min(len(below), 10):
        least = [c * span(v)[c < 0] for c, v in terms]
        for (c, v), own in zip(terms, least, strict=True):
            if c > 0 and math.isfinite(sum(least)):
                most[v] = min(span(v)[1], (limit - sum(least) + own) / c)
    return [span(variable)[1] for variable in variables]


def magnitude(node: Any) -> float:
    """The size of the terms that make up `node`'s value, before any of them cancel."""
    if isinstance(node, expr.SumExpression):
        return sum(map(magnitude, node.args))
    if isinstance(node, expr.ProductExpression | expr.NegationExpression):
        return math.prod(map(magnitude, node.args))
    if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
        return magnitude(node.expr)
    if isinstance(node, expr.DivisionExpression):
        return magnitude(node.args[0]) / (_size(node.args[1]) or 1.0)
    return _size(node)


def _value(node: Any) -> float:
    """NaN where `node` is undefined."""
    try:
        value = pyo.value(node, exception=False)
    except ArithmeticError:
        return math.nan
    return math.nan if value is None or isinstance(value, complex) else value


def _size(node: Any) -> float:
    value = _value(node)
    return 0.0 if math.isnan(value) and not isinstance(node, float) else abs(value)


def slack(row: Any) -> tuple[float, float]:
    """How far `row` is inside its limits at the variables' values, and the error to allow."""
    lower, body, upper = sides(row)
    value = _value(body)
    rooms = [sign * (end - value) for sign, end in ((-1, lower), (1, upper)) if end is not None]
    room = min(rooms, default=math.inf)
    size = magnitude(body) + (0 if math.isinf(room) else abs(room))
    return room, (1e-12 if is_whole(row) else 1e-7) * size


def holds(row: Any) -> bool:
    room, allowed = slack(row)
    return room >= -allowed


@contextmanager
def rescaled(
    native: Any,
    rows: Iterable[Any],
    variables: Iterable[Any] = (),
    known_units: Iterable[tuple[Any, float]] = (),
) -> Iterator[float]:
    """Rewrite `rows`, the objective and continuous `variables` near 1 for the length of a solve.

    Yields the objective's unit. Variables not listed are taken to be near 1, or counts.
    """
    objective = next(native.component_data_objects(pyo.Objective, active=True))
    rows = list(rows)
    with ExitStack() as undo:
        units = _variable_units(rows, variables, known_units)
        swaps = _stand_ins(native, units, undo.callback)
        for row in (*(rows_of(native) if swaps else rows), objective):
            undo.callback(row.set_value, row.expr)
            if swaps:
                row.set_value(replace_expressions(row.expr, swaps))
        for row in rows:
            _rescale(row)
        unit = _unit(objective, linear_form(objective))
        objective.set_value(objective.expr / unit)
        yield unit


@contextmanager
def at_one(rows: list[Any]) -> Iterator[None]:
    """Put every free variable of `rows` as near to 1 as its bounds allow."""
    saved = ComponentMap((v, v.value) for row in rows for v in variables_in(row))
    for variable in saved:
        variable.set_value(nearest(variable, 1), skip_validation=True)
    try:
        yield
    finally:
        for variable, value in saved.items():
            variable.set_value(value, skip_validation=True)


def _variable_units(rows: list[Any], variables: Iterable[Any], known: Any) -> Any:
    """A power of ten for each of `variables`, at which it weighs as much as the rest of a row.

    Units spread outwards from the model's own variables. A row's constants count only where that
    finds none, since a tiny floor says nothing of a variable's size.
    """
    units = ComponentMap(known)
    waiting = ComponentSet(v for v in variables if not (v.is_integer() or v.fixed or v in units))
    rows = [row for row in rows if waiting and any(v in waiting for v in variables_in(row))]
    while waiting:
        found = _weigh(rows, waiting, units, alone=False) or _weigh(
            rows, waiting, units, alone=True
        )
        for variable in found or list(waiting):
            span = math.inf if None in variable.bounds else max(map(abs, variable.bounds))
            size = min(found.get(variable, math.inf), span or math.inf)
            units[variable] = 10.0 ** round(math.log10(size)) if math.isfinite(size) else 1.0
            waiting.remove(variable)
    return units


def _weigh(rows: list[Any], waiting: Any, units: Any, *, alone: bool) -> Any:
    """The sizes that one step reaches, by rows with a sized variable, or `alone` by the others."""
    found = ComponentMap()
    for row in rows:
        variables = variables_in(row)
        if all(variable in waiting for variable in variables) != alone:
            continue
        (lower, body, upper), form = sides(row), linear_form(row)
        with at_one([row]):
            for variable in variables:
                value = 0 if variable in waiting else units.get(variable, variable.value)
                variable.set_value(value, skip_validation=True)
            rest = magnitude(body) + abs(lower or upper or 0)
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            if variable in waiting and 0 < rest / abs(coefficient) < found.get(variable, math.inf):
                found[variable] = rest / abs(coefficient)
    return found


def _stand_ins(native: Any, units: Any, on_exit: Callable[..., Any]) -> dict[int, Any]:
    """Add a scaled variable for each unit but 1, and hand its value back on exit."""
    swaps = {}
    for variable, unit in units.items():
        scaled = variable
        if unit != 1:
            scaled = pyo.Var(bounds=tuple(None if x is None else x / unit for x in variable.bounds))
            factor = f"over_{unit:.6g}" if unit > 1 else f"times_{1 / unit:.6g}"
            name = unique_component_name(native, f"{variable.name}_{factor.replace('+', '')}")
            native.add_component(name, scaled)
            on_exit(native.del_component, scaled)
            swaps[id(variable)] = unit * scaled
        on_exit(_hand_back, variable, scaled, unit)
    return swaps


def _hand_back(variable: Any, scaled: Any, unit: float) -> None:
    if scaled.value is not None:  # Within the solver's tolerance of zero is zero.
        variable.set_value(unit * scaled.value * (abs(scaled.value) > 2e-8), skip_validation=True)


def _unit(row: Any, form: Any) -> float:
    """The number to divide a row by."""
    if not all(map(math.isfinite, (form.constant, *form.linear_coefs))):
        return 1.0  # The check before each solve names the row.
    if form.nonlinear_expr is not None:
        lower, body, upper = sides(row)
        with at_one([row]):
            size = max(magnitude(body), abs(lower or upper or 0))
        if not math.isfinite(size):
            raise InputError(f"{row.name!r} holds a number that is NaN or infinite. Correct it.")
        return size / 10 or 1.0
    sizes = [abs(coefficient) for coefficient in form.linear_coefs]
    if not sizes:
        return 1.0
    continuous = [s for s, v in zip(sizes, form.linear_vars, strict=True) if not v.is_integer()]
    wanted = max(continuous, default=min(sizes))  # A step of one element must stay visible.
    return max(min(wanted, min(sizes) * _SPREAD), max(sizes) / _SPREAD)


def _rescale(row: Any) -> None:
    lower, body, upper = sides(row)
    form = linear_form(row)
    if (lower is None and upper is None) or form.is_constant():
        return
    unit, shift, equality = _unit(row, form), 0.0, lower == upper
    if form.nonlinear_expr is None and math.isfinite(form.constant):
        shift = form.constant
        terms = zip(form.linear_coefs, form.linear_vars, strict=True)
        body = sum(_snapped(coefficient / unit) * variable for coefficient, variable in terms)
    else:
        body = body / unit
    lower, upper = (None if x is None else _snapped((x - shift) / unit) for x in (lower, upper))
    if not equality and form.nonlinear_expr is None and _has_whole_values(form, unit):
        # A solver would take 2999.99999 to allow 3000.
        upper = None if upper is None else math.floor(upper)
        lower = None if lower is None else math.ceil(lower)
    row.set_value(body == upper if equality else (lower, body, upper))


def _snapped(number: float) -> float:
    """`number`, or the whole number that it misses by rounding alone."""
    whole = round(number, 0)
    return whole if abs(number - whole) <= 2e-15 * abs(number) else number


def _has_whole_values(form: Any, unit: float) -> bool:
    terms = zip(form.linear_coefs, form.linear_vars, strict=True)
    return all(v.is_integer() and float(_snapped(c / unit)).is_integer() for c, v in terms)
