"""Many small geometric programmes at once, each with a bound that holds wherever the solver stops.

In logarithms, programme k of a batch is

    minimise x[goal]  subject to  Σ_{j in row i} exp(E_j·x + b_kj) ≤ 1,  G_k·x ≤ h_k,  x in a box.

A branch and bound meets thousands of these, with some twenty variables each. One primal-dual
interior-point iteration in NumPy serves the whole batch, and a programme leaves it as soon as its
bound is good enough. The bound is weak duality, so poor convergence costs time and never truth.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hirs_opt.ndarrays import Floats

_ITERATIONS = 40
_ROUNDING = 1e-13
"""The share of a sum's absolute terms that is taken off a bound, for rounding."""


@dataclass(frozen=True, eq=False)
class PosynomialRows:
    """What a batch shares: each term's exponents E, and its row. A row's terms are adjacent."""

    exponents: Floats
    row: NDArray[np.intp]

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    @cached_property
    def outer(self) -> Floats:
        return np.einsum("ji,jk->jik", self.exponents, self.exponents).reshape(len(self.row), -1)

    @cached_property
    def by_row(self) -> Floats:
        """The exponents spread out, so that the terms' shares times this is the Jacobian."""
        spread = np.zeros((len(self.row), len(self.starts), self.exponents.shape[1]))
        spread[np.arange(len(self.row)), self.row] = self.exponents
        return spread.reshape(len(self.row), -1)

    def totals(self, terms: Floats) -> tuple[Floats, Floats]:
        """From the terms' logarithms: each row's, and each term's share of its row."""
        top = np.maximum.reduceat(terms, self.starts, axis=1)
        scaled = np.exp(np.maximum(terms - top[:, self.row], -100))
        total = np.add.reduceat(scaled, self.starts, axis=1)
        return top + np.log(total), scaled / total[:, self.row]


class Batch(NamedTuple):
    """What differs between the programmes, which the first axis runs over."""

    offsets: Floats
    slopes: Floats
    limits: Floats
    low: Floats
    high: Floats


class Solution(NamedTuple):
    """The last point, the best bound, and the multipliers that prove that bound."""

    point: Floats
    bound: Floats
    prices: Floats
    """Of the rows, and then of the linear constraints."""
    shares: Floats
    """How each row's price is divided among its terms."""
    reduced_costs: Floats


def solve(rows: PosynomialRows, batch: Batch, goal: int, precision: float = 0.03) -> Solution:
    """Stop each programme once its bound passes `high[goal]`, which proves it infeasible, or is
    within `precision` of its optimum, as a share of the distance to `high[goal]`."""
    size, n = batch.low.shape
    m = len(rows.starts) + batch.limits.shape[1]
    shapes = (size, n), size, (size, m), batch.offsets.shape, (size, n)
    best = Solution(*map(np.zeros, shapes))
    best.bound[:] = -np.inf

    # The box is the last 2n constraints. Its slacks start wide too, or a narrow one would jam.
    x = np.maximum((batch.low + batch.high) / 2, batch.high - 3)
    slack = np.maximum(np.hstack([np.zeros((size, m)), x - batch.low, batch.high - x]), 1)
    price, live = 1 / slack, np.arange(size)
    for _ in range(_ITERATIONS):
        terms = x @ rows.exponents.T + batch.offsets
        totals, shares = rows.totals(terms)
        values = np.hstack([totals, _times(batch.slopes, x) - batch.limits])
        gradients = (shares @ rows.by_row).reshape(len(x), -1, n)
        jacobian = np.concatenate([gradients, batch.slopes], axis=1)

        # The Lagrangian is convex, so its tangent's least value in the box bounds the optimum.
        prices = price[:, :m]
        reduced = _times(jacobian.transpose(0, 2, 1), prices)
        reduced[:, goal] += 1
        fall = np.minimum(reduced * (batch.low - x), reduced * (batch.high - x)).sum(axis=1)
        bound = x[:, goal] + (prices * values).sum(axis=1) + fall
        bound -= _ROUNDING * (1 + prices.sum(axis=1)) * (1 + np.abs(terms).max(axis=1))
        better = bound > best.bound[live]
        for kept, new in zip(best[1:], (bound, prices, shares, reduced), strict=True):
            kept[live[better]] = new[better]
        best.point[live] = x

        room = batch.high[:, goal] - best.bound[live]
        values = np.hstack([values, batch.low - x - 1e-10, x - batch.high - 1e-10])
        error = x[:, goal] - best.bound[live] + ((price + 1) * np.maximum(values, 0)).sum(axis=1)
        going = (room >= 0) & (error > np.clip(precision * room, 2e-9, precision))
        going &= prices.max(axis=1) < 1e12
        if not going.any():
            break
        state: tuple[Floats, ...] = x, slack, price, terms, values, shares, jacobian, reduced
        if not going.all():
            live, batch = live[going], Batch(*(part[going] for part in batch))
            state = tuple(part[going] for part in state)
        x, slack, price = _step(rows, *state)
    return best


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _step(rows: PosynomialRows, *state: Floats) -> tuple[Floats, Floats, Floats]:
    """One predictor-corrector step, after Mehrotra."""
    x, slack, price, terms, values, shares, jacobian, reduced = state
    (size, m, n), curved = jacobian.shape, len(rows.starts)
    transposed, weight = jacobian.transpose(0, 2, 1), price / slack
    across = weight[:, :m].copy()
    across[:, :curved] -= price[:, :curved]
    hessian = ((price[:, rows.row] * shares) @ rows.outer).reshape(size, n, n)
    hessian += (transposed * across[:, None, :]) @ jacobian
    diagonal = np.einsum("kii->ki", hessian)
    diagonal[:] = (diagonal + weight[:, m : m + n] + weight[:, m + n :]) * (1 + 1e-14) + 1e-12
    residual = values + slack

    def direction(target: Any) -> tuple[Floats, Floats, Floats]:
        """Newton's step towards price·slack = `target`."""
        pull = target / slack + weight * residual
        force = reduced + _times(transposed, pull[:, :m] - price[:, :m])
        force += pull[:, m + n :] - pull[:, m : m + n]
        dx: Any = -np.linalg.solve(hessian, force[:, :, None])[:, :, 0]
        moved = np.hstack([_times(jacobian, dx), -dx, dx])
        return dx, -residual - moved, pull + weight * moved - price

    def reach(value: Floats, change: Floats) -> Floats:
        return 1 / np.maximum((-change / value).max(axis=1, keepdims=True) / 0.99, 1)

    _, ds, dp = direction(0.0)
    gap = (price * slack).mean(axis=1, keepdims=True)
    ahead = (price + reach(price, dp) * dp) * (slack + reach(slack, ds) * ds)
    centring = np.clip((ahead.mean(axis=1, keepdims=True) / gap) ** 2, 0.01, 1)
    dx, ds, dp = direction(np.maximum(centring * gap, 1e-12) - ds * dp * reach(slack, ds))
    # A term that grows far beyond its row's limit would leave the linear model behind.
    length = np.minimum(reach(slack, ds), reach(2 - np.minimum(terms, 0), -dx @ rows.exponents.T))
    return x + length * dx, slack + length * ds, price + reach(price, dp) * dp
