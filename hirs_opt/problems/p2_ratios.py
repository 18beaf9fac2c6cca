"""Divide a user's ratios of signal and noise through by the noise, for the length of a solve.

S/(N + κS) is SNR/(1 + κ·SNR). A solver cannot see that N cancels, and would branch on it for ever.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr

from hirs_opt.solvers import rows


@contextmanager
def divided_by_noise(m: Any, edits: Iterable[Any]) -> Iterator[None]:
    """Rewrite those of the rows and objectives in `edits` that hold the user's signal."""
    if m.definitions.component("quantities") is None:  # An earlier release pickled the model.
        yield
        return
    ratios = _Ratios(m)
    with ExitStack() as undo:
        for row in edits:
            lower, body, upper = rows.sides(row)
            if not _holds(body, ratios.signal):
                continue
            undo.callback(row.set_value, row.expr)
            body = ratios.within(body)
            if row.ctype is pyo.Objective:
                row.set_value(body)
                continue
            terms = body.args if isinstance(body, expr.SumExpression) else [body]
            if not (lower or upper) and all(map(ratios.has_power, terms)):  # N > 0 keeps the sign.
                body = ratios.over_noise(body)
            row.set_value(body == upper if lower == upper else (lower, body, upper))
        yield


class _Ratios:
    def __init__(self, m: Any) -> None:
        quantities = m.definitions.quantities
        self.signal, self.noise, self.snr = quantities.signal_power, quantities.noise_power, m.snr

    def within(self, node: Any) -> Any:
        """`node`, with both sides of each quotient of the powers divided by the noise."""
        if node is self.signal or not _holds(node, self.signal):
            return node
        if node.is_named_expression_type():
            return self.within(node.expr)
        parts = [self.within(part) for part in node.args]
        if isinstance(node, expr.DivisionExpression) and all(map(self.has_power, parts)):
            return self.over_noise(parts[0]) / self.over_noise(parts[1])
        return node.create_node_with_local_data(parts)

    def over_noise(self, node: Any) -> Any:
        if node is self.signal or node is self.noise:
            return self.snr if node is self.signal else 1
        if not self.has_power(node):
            return node / self.noise
        if node.is_named_expression_type():
            return self.over_noise(node.expr)
        first, *others = node.args
        if isinstance(node, expr.SumExpression):
            return sum(map(self.over_noise, node.args))
        if isinstance(node, expr.ProductExpression) and not self.has_power(first):
            return first * self.over_noise(others[0])
        if isinstance(
            node, expr.ProductExpression | expr.DivisionExpression | expr.NegationExpression
        ):
            return node.create_node_with_local_data([self.over_noise(first), *others])
        return node / self.noise

    def has_power(self, node: Any) -> bool:
        return _holds(node, self.noise)  # The signal is the SNR times the noise.


def _holds(node: Any, part: Any) -> bool:
    return node is part or any(_holds(inner, part) for inner in getattr(node, "args", ()))
