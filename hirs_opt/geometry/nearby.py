"""The pairs of points that lie within a distance, found without trying every pair."""

import numpy as np
from scipy.spatial import KDTree

from hirs_opt.ndarrays import Floats, Points


def count_within(a: Floats, b: Floats, reach: float) -> int:
    """The number of pairs that `pairs_within` would list."""
    return int(_tree(b).query_ball_point(a, reach, return_length=True).sum())


def pairs_within(a: Floats, b: Floats, reach: float) -> tuple[Points, Points]:
    """Each row of `a` with each row of `b` at most `reach` from it, in the order of both."""
    found = _tree(a).sparse_distance_matrix(_tree(b), reach, output_type="ndarray")
    return np.divmod(np.sort(found["i"] * len(b) + found["j"]), len(b))


def _tree(points: Floats) -> KDTree:
    """One that is quick to build, since it is asked only once."""
    return KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
