"""What a Pyomo model's rows imply for its variables, by interval arithmetic.

Every step rounds outwards and has no absolute tolerance, so an empty box is a proof at any scale.
Pyomo's own `fbbt` does neither, and is too slow to run for each cell of a search.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core import expr

from hirs_opt.solvers import rows

Interval = tuple[float, float]
Box = list[Interval]
"""An interval for each variable, in the order of `Propagator.index`."""

_INF, _ALL, _ROUNDING, _LARGEST = math.inf, (-math.inf, math.inf), 1e-13, 1e300
_PASSES = 20


class _EmptyError(Exception):
    pass


class Propagator:
    """The active rows of a model and its objective, which is read as one to maximise."""

    def __init__(self, native: Any) -> None:
        self.index = ComponentMap()
        self._rows = []
        for row in rows.rows_of(native):
            lower, body, upper = rows.sides(row)
            self._rows.append((self._compile(body), _out(*_ends(lower, upper))))
        objective = rows.objective_of(native)
        self._objective = self._compile(-int(objective.sense) * objective.expr)

    def start(self) -> Box:
        return [_ends(*variable.bounds) for variable in self.index]

    def tighten(self, box: Box, floor: float = -_INF) -> tuple[Box, float] | None:
        """Shrink `box` to where the rows hold and the objective reaches `floor`.

        Returns it with a bound on the objective there, or None if nothing is left.
        """
        box, steps = list(box), [(self._objective, (floor, _INF)), *self._rows]
        try:
            for _ in range(_PASSES):
                before = list(box)
                for node, limits in steps:
                    node.evaluate(box)
                    node.narrow(limits, box)
                if not any(map(_has_moved, before, box)):
                    break
                steps.reverse()
            return box, self._objective.evaluate(box)[1]
        except _EmptyError:
            return None

    def _compile(self, node: Any) -> "_Node":
        if rows.is_number(node):
            value = rows.value_of(node)
            return _Node(value=(value, value) if math.isfinite(value) else _ALL)
        if node.is_variable_type():
            return _Variable(self.index.setdefault(node, len(self.index)), node.is_integer())
        if node.is_named_expression_type():
            return self._compile(node.expr)
        parts, name = [self._compile(part) for part in node.args], node.getname()
        if isinstance(node, expr.SumExpression):
            return _Sum(*parts)
        if isinstance(node, expr.ProductExpression):
            return _Product(*parts)
        if name == "neg":
            return _Product(_Node(value=(-1, -1)), *parts)
        if name == "div":
            return _Quotient(*parts)
        if name == "sqrt" or (name == "pow" and rows.is_number(node.args[1])):
            return _power(parts[0], 0.5 if name == "sqrt" else pyo.value(node.args[1]))
        if name in ("log", "log10"):
            logarithm = _Rising(parts[0], _log, _exp, 1 / _LARGEST)
            return logarithm if name == "log" else _Quotient(logarithm, self._compile(_log(10)))
        if name == "exp":
            return _Rising(parts[0], _exp, _log, -_INF)
        return _Magnitude(*parts) if name == "abs" else _Node()


class _Node:
    """A constant, or a function of which nothing is known."""

    def __init__(self, *parts: "_Node", value: Interval = _ALL) -> None:
        self.parts, self.value = parts, value

    def evaluate(self, box: Box) -> Interval:
        if self.parts:
            self.value = self.forward(*[part.evaluate(box) for part in self.parts])
        return self.value

    def narrow(self, limits: Interval, box: Box) -> None:
        """Pass on to the variables that this node, as last evaluated, lies within `limits`."""
        if self.parts and (limits[0] > self.value[0] or limits[1] < self.value[1]):
            for part, implied in zip(
                self.parts, self.backward(_meet(self.value, limits)), strict=True
            ):
                part.narrow(implied, box)
        elif limits[0] > self.value[1] or limits[1] < self.value[0]:
            raise _EmptyError

    forward: Callable[..., Interval]
    backward: Callable[[Interval], list[Interval]]


class _Variable(_Node):
    def __init__(self, index: int, whole: bool) -> None:
        self.index, self.whole = index, whole

    def evaluate(self, box: Box) -> Interval:
        self.value = box[self.index]
        return self.value

    def narrow(self, limits: Interval, box: Box) -> None:
        low, high = _meet(box[self.index], limits)
        if self.whole:
            low = math.ceil(low) if abs(low) < 1e15 else low
            high = math.floor(high) if abs(high) < 1e15 else high
        box[self.index] = _meet((low, high), _ALL)


class _Sum(_Node):
    def forward(self, *terms: Interval) -> Interval:
        low = high = 0.0
        for least, most in terms:
            low += least - _ROUNDING * abs(least)
            high += most + _ROUNDING * abs(most)
        return min(low, _LARGEST), max(high, -_LARGEST)

    def backward(self, total: Interval) -> list[Interval]:
        less = [(-part.value[1], -part.value[0]) for part in self.parts]
        return [self.forward(total, *less[:i], *less[i + 1 :]) for i in range(len(less))]


class _Product(_Node):
    def forward(self, x: Interval, y: Interval) -> Interval:
        return _times(x, y)

    def backward(self, product: Interval) -> list[Interval]:
        return [_over(product, self.parts[1].value), _over(product, self.parts[0].value)]


class _Quotient(_Node):
    def forward(self, x: Interval, y: Interval) -> Interval:
        return _over(x, _meet(y, _ALL if any(y) else (1, 0)))

    def backward(self, quotient: Interval) -> list[Interval]:
        return [_times(quotient, self.parts[1].value), _over(self.parts[0].value, quotient)]


class _Magnitude(_Node):
    def forward(self, x: Interval) -> Interval:
        return max(x[0], -x[1], 0), max(-x[0], x[1])

    def backward(self, size: Interval) -> list[Interval]:
        (low, high), (least, most) = self.parts[0].value, size
        return [(least if low > -least else -most, -least if high < least else most)]


class _Rising(_Node):
    """An increasing function, defined from `start` on."""

    def __init__(self, part: _Node, function: Any, inverse: Any, start: float) -> None:
        super().__init__(part)
        self.function, self.inverse, self.domain = function, inverse, (start, _INF)

    def forward(self, x: Interval) -> Interval:
        return _out(*map(self.function, _meet(x, self.domain)))

    def backward(self, y: Interval) -> list[Interval]:
        return [_out(*map(self.inverse, y))]


def _power(base: _Node, exponent: float) -> _Node:
    if exponent <= 0:
        one = _Node(value=(1, 1))
        return _Quotient(one, _power(base, -exponent)) if exponent else one
    base, start = _Magnitude(base) if exponent % 2 == 0 else base, 0 if exponent % 1 else -_INF
    return _Rising(base, partial(_raised, exponent), partial(_raised, 1 / exponent), start)


def _raised(exponent: float, x: float) -> float:
    try:
        return math.copysign(abs(float(x)) ** exponent, x)
    except OverflowError:
        return math.copysign(_INF, x)


def _log(x: float) -> float:
    """The logarithm of infinity is that of the largest float, which no design's figure exceeds."""
    return math.log(min(x, _LARGEST)) if x > 0 else -_INF


def _exp(x: float) -> float:
    return math.exp(x) if x < 690 else _INF


def _times(x: Interval, y: Interval) -> Interval:
    if x[0] >= 0 and y[0] >= 0:
        return _out(x[0] * y[0], x[1] * y[1] if x[1] and y[1] else 0.0)
    products = [a * b if a and b else 0.0 for a in x for b in y]
    return _out(min(products), max(products))


def _over(x: Interval, y: Interval) -> Interval:
    """Every z with z·y = x."""
    low, high = y
    if low <= 0 <= high and (x[0] <= 0 <= x[1] or low < 0 < high or low == high):
        return _ALL
    return _times(x, (1 / high if high else -_INF, 1 / low if low else _INF))


def _out(low: float, high: float) -> Interval:
    low, high = min(low, _LARGEST), max(high, -_LARGEST)
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)


def _meet(x: Interval, y: Interval) -> Interval:
    low, high = max(x[0], y[0]), min(x[1], y[1])
    if low > high:
        raise _EmptyError
    return low, high


def _ends(lower: float | None, upper: float | None) -> Interval:
    return -_INF if lower is None else lower, _INF if upper is None else upper


def _has_moved(old: Interval, new: Interval) -> bool:
    return not all(math.isclose(a, b, rel_tol=0.1) for a, b in zip(old, new, strict=True))
