"""Read Pyomo rows, and check them at the variables' values in whatever unit they are written."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import expr
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from hirs_opt.errors import InputError


def rows_of(native: Any) -> list[Any]:
    return list(native.component_data_objects(pyo.Constraint, active=True))


def objective_of(native: Any) -> Any:
    active = list(native.component_data_objects(pyo.Objective, active=True))
    if len(active) != 1:
        raise InputError(f"The model has {len(active)} active objectives. Use set_objective.")
    return active[0]


def is_definition(part: Any) -> bool:
    """Whether `part` is in the block `definitions`, where a statement keeps its auxiliaries."""
    block = part.parent_block()
    return block is not None and (block.local_name == "definitions" or is_definition(block))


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


def variables_in(row: Any, *, fixed: bool = False) -> list[Any]:
    return list(identify_variables(sides(row)[1], include_fixed=fixed))


def is_number(node: Any) -> bool:
    """Whether `node` is a constant, a parameter or a fixed variable, or made of the first two."""
    return not is_potentially_variable(node) or (node.is_variable_type() and node.fixed)


def is_whole(row: Any, *, fixed: bool = False) -> bool:
    """Whether `row` depends on integer variables alone, so that it can be checked exactly."""
    return all(variable.is_integer() for variable in variables_in(row, fixed=fixed))


def nearest(variable: Any, value: float) -> float:
    """The value that `variable` may take that is nearest to `value`."""
    low, high = variable.bounds
    value = round(value) if variable.is_integer() else value
    value = value if low is None else max(value, low)
    return value if high is None else min(value, high)


def is_in_bounds(variable: Any) -> bool:
    value, tolerance = variable.value, 0 if variable.is_integer() else 1e-7
    return value is not None and math.isclose(nearest(variable, value), value, rel_tol=tolerance)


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
    is_log = isinstance(node, expr.UnaryFunctionExpression) and node.getname().startswith("log")
    return _size(node) + 1e-4 * is_log  # Near zero, a logarithm has the rounding error of 1.


def value_of(node: Any) -> float:
    """NaN where `node` is undefined."""
    try:
        value = pyo.value(node, exception=False)
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if value is None or isinstance(value, complex) else value


def _size(node: Any) -> float:
    value = value_of(node)
    return 0.0 if math.isnan(value) and not isinstance(node, float) else abs(value)


def slack(row: Any) -> tuple[float, float]:
    """How far `row` is inside its limits at the variables' values, and the error to allow."""
    lower, body, upper = sides(row)
    value = value_of(body)
    rooms = [sign * (end - value) for sign, end in ((-1, lower), (1, upper)) if end is not None]
    room = min(rooms, default=math.inf)
    size = magnitude(body) + (0 if math.isinf(room) else abs(room))
    return room, (1e-12 if is_whole(row, fixed=True) else 1e-7) * size


def holds(row: Any) -> bool:
    room, allowed = slack(row)
    return room >= -allowed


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
