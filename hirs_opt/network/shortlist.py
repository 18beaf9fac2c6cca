"""The pairs of nodes that are worth a look: those within reach, and those that are named."""

import numpy as np
from numpy.typing import NDArray

from hirs_opt.geometry.nearby import pairs_within
from hirs_opt.ndarrays import Floats, Points


class NamedPairs:
    """Pairs of nodes that the user names, each both ways round, among `size` nodes."""

    def __init__(self, pairs: list[tuple[int, int]], size: int) -> None:
        ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        self._ends, self._size = np.hstack([ends, ends[::-1]]), size

    def hold(self, a: Points, b: Points) -> NDArray[np.bool_]:
        """Whether each of `a` makes one of the pairs with its entry of `b`."""
        return np.isin(a * self._size + b, self._ends[0] * self._size + self._ends[1])

    def between(self, rows: Points, columns: Points) -> tuple[Points, Points]:
        """The pairs of one of `rows` and one of `columns`, as indices into those."""
        index = np.full((2, self._size), -1)
        index[0, rows], index[1, columns] = np.arange(len(rows)), np.arange(len(columns))
        row, column = index[0, self._ends[0]], index[1, self._ends[1]]
        both = (row >= 0) & (column >= 0)
        return row[both], column[both]


def shortlist(
    places: Floats, rows: Points, columns: Points, reach: float | None, *named: NamedPairs
) -> tuple[Points, Points]:
    """The pairs within `reach` or `named`, as indices into `rows` and `columns`, row by row."""
    if reach is None:
        return np.divmod(np.arange(len(rows) * len(columns)), len(columns))
    found = [pairs_within(places[rows], places[columns], reach)]
    found += [pairs.between(rows, columns) for pairs in named]
    keys = np.sort(np.concatenate([row * len(columns) + column for row, column in found]))
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(columns))
