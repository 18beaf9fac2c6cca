"""The pairs of points that lie within a distance, found without trying every pair."""

from typing import Any

import numpy as np

from hirs_opt.ndarrays import Floats, Points

_FEW = 2**20
"""Trying this many pairs takes far less time than loading SciPy."""


def count_within(a: Floats, b: Floats, reach: float) -> int:
    """The number of pairs that `pairs_within` would list."""
    return int(_tree(b).query_ball_point(a, reach, return_length=True).sum())


def pairs_within(a: Floats, b: Floats, reach: float) -> tuple[Points, Points]:
    """Each row of `a` with each row of `b` at most `reach` from it. A row of NaN is near none."""
    if len(a) * len(b) <= _FEW:
        row, column = np.nonzero(np.linalg.norm(a[:, None] - b, axis=2) <= reach)
        return row, column
    rows, columns = (np.flatnonzero(~np.isnan(points[:, 0])) for points in (a, b))
    found = _tree(a[rows]).sparse_distance_matrix(_tree(b[columns]), reach, output_type="ndarray")
    return rows[found["i"]], columns[found["j"]]


def _tree(points: Floats) -> Any:
    """One that is quick to build, since it is asked only once."""
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
