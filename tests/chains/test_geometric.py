"""The batched interior-point solver against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from hirs_opt.solvers import geometric


def random_programmes(size=8, n=4):
    rng = np.random.default_rng(0)
    exponents = rng.integers(-2, 3, (9, n)).astype(float)
    exponents[:, 0] = [-1] * 3 + [0] * 6
    rows = geometric.PosynomialRows(exponents, np.repeat([0, 1, 2], 3))
    low, high = np.full((size, n), -2.0), np.full((size, n), 2.0)
    low[:, 0], high[:, 0], low[:2, 1], high[:2, 1] = -30, 30, 0.3, 0.3
    offsets = rng.normal(-2, 1, (size, 9))
    offsets[-1, 3:] += 20
    return rows, geometric.Batch(
        offsets, rng.normal(size=(size, 1, n)), np.ones((size, 1)), low, high
    )


def by_clarabel(rows, offsets, slopes, limits, low, high):
    x = cp.Variable(len(low))
    terms = rows.exponents @ x + offsets
    limited = [cp.log_sum_exp(terms[3 * i : 3 * i + 3]) <= 0 for i in range(3)]
    problem = cp.Problem(cp.Minimize(x[0]), [*limited, slopes @ x <= limits, x >= low, x <= high])
    return problem.solve(cp.CLARABEL)


def test_bounds_are_tight_and_true_wherever_the_solver_stops(monkeypatch):
    rows, batch = random_programmes()
    optima = np.array([by_clarabel(rows, *parts) for parts in zip(*batch, strict=True)])
    feasible, bound = np.isfinite(optima), geometric.solve(rows, batch, 0, precision=1e-8).bound
    assert 4 < feasible.sum() < len(feasible)
    assert bound[feasible] == pytest.approx(optima[feasible], abs=1e-6)
    assert (bound[~feasible] > 30).all()
    for iterations in (1, 2, 4):
        monkeypatch.setattr(geometric, "_ITERATIONS", iterations)
        assert (geometric.solve(rows, batch, 0).bound <= optima + 1e-7).all()
