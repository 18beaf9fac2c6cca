"""Which of many straight hops pass through a wall.

The walls are filed in a grid. All hops march through it together, a cell at a step, and each
leaves the march at the first wall that it hits. So a hop's work depends on the buildings along
its way, and not on how many there are.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hirs_opt.ndarrays import Floats, Points

_GRAZE = 1e-6
"""Metres. A hop is clear if it would be when moved this far up, or to one side."""
_STEP = 1e-4
"""Metres. A step ends this far into the next cell, so a wall is filed twice as far around."""
_CELL = 20.0
"""Metres, unless the walls are longer than that or the cells would be too many."""
_MOST_CELLS = 4_000_000
_HOPS_AT_ONCE = 2**14


def spans(first: Points, count: Points) -> tuple[Points, Points]:
    """Every index in the ranges that begin at `first`, and the range that each belongs to."""
    owner = np.repeat(np.arange(len(count)), count)
    return np.arange(len(owner)) + (first - (np.cumsum(count) - count))[owner], owner


class Walls:
    """Upright walls from the ground, each between a row of `starts` and one of `ends`."""

    def __init__(self, starts: Floats, ends: Floats, heights: Floats) -> None:
        lengths = np.hypot(*(ends - starts).T)
        low, high = np.minimum(starts, ends).min(axis=0), np.maximum(starts, ends).max(axis=0)
        self._size = max(
            _CELL,
            np.sqrt(np.prod(high - low) / _MOST_CELLS),
            np.max(high - low) / 1e5,
            lengths.mean(),
        )
        self._corner = low - 1.5 * self._size  # Empty cells all round, where a march may end.
        self._shape = ((high - self._corner) // self._size).astype(np.int64) + 3
        starts, ends = (starts - self._corner) / self._size, (ends - self._corner) / self._size

        cell, wall = self._file(starts, ends)
        self._count = np.bincount(cell, minlength=np.prod(self._shape))
        self._first = np.cumsum(self._count) - self._count
        self._walls = np.vstack([starts.T, ends.T, heights - _GRAZE])[:, wall].copy()
        self._highest = self._walls[4].max()
        self._top = np.full(len(self._count), -np.inf)
        np.maximum.at(self._top, cell, self._walls[4])
        empty = (self._count == 0).reshape(self._shape)
        self._room = np.maximum(ndimage.distance_transform_cdt(empty).ravel() - 1, 0)
        """How many rings of empty cells surround each cell. A hop crosses them in one step."""

    def _file(self, starts: Floats, ends: Floats) -> tuple[Points, Points]:
        """Each cell that a wall touches, and that wall, in the order of the cells."""
        pieces = np.ceil(2 * np.abs(ends - starts).max(axis=1)).astype(np.int64)
        piece, wall = spans(np.zeros_like(pieces), pieces)
        step = (ends - starts)[wall] / pieces[wall, None]
        middle = starts[wall] + (piece[:, None] + 0.5) * step
        reach = np.abs(step) / 2 + 2 * _STEP / self._size
        (x0, y0), (x1, y1) = ((middle + side * reach).astype(np.int64).T for side in (-1, 1))
        filed = [(x * self._shape[1] + y) * len(starts) + wall for x in (x0, x1) for y in (y0, y1)]
        keys = np.sort(np.concatenate(filed))
        return np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(starts))

    def block(self, places: Floats, a: Points, b: Points) -> NDArray[np.bool_]:
        """Whether a wall stands between each row `a` of `places` (x, y, z) and its row `b`."""
        x, y = ((places[:, :2] - self._corner) / self._size).T.copy()
        z = places[:, 2].copy()
        blocked = np.zeros(len(a), dtype=bool)
        for start in range(0, len(a), _HOPS_AT_ONCE):
            part = slice(start, start + _HOPS_AT_ONCE)
            rising = z[a[part]] <= z[b[part]]  # Most walls are hit near the lower end.
            i, j = np.where(rising, a[part], b[part]), np.where(rising, b[part], a[part])
            blocked[part] = self._march(x[i], y[i], z[i], x[j] - x[i], y[j] - y[i], z[j] - z[i])
        return blocked

    def _march(self, x: Floats, y: Floats, z: Floats, *offset: Floats) -> NDArray[np.bool_]:
        """Hops that do not descend. Ground distances are in cells, and heights in metres."""
        length = np.hypot(offset[0], offset[1])
        east, north, climb = (part / np.maximum(length, 1e-30) for part in offset)
        east, north, climb = (np.where(np.abs(v) < 1e-30, 1e-30, v) for v in (east, north, climb))
        at, stop = np.zeros_like(length), np.minimum(length, (self._highest - z) / climb)
        for start, speed, cells in zip((x, y), (east, north), self._shape, strict=True):
            enter, leave = (0.5 - start) / speed, (cells - 0.5 - start) / speed
            at = np.maximum(at, np.minimum(enter, leave))
            stop = np.minimum(stop, np.maximum(enter, leave))

        step, number = _STEP / self._size, np.flatnonzero(at < stop)
        hit = np.zeros((2, len(x)), dtype=bool)  # A hair to the left of each hop, and to the right.
        hops = np.array([x, y, z, east, north, climb, length, stop, at]).take(number, axis=1)
        while len(number):
            x, y, z, east, north, climb, _, stop, at = hops
            column, row = np.floor(x + at * east), np.floor(y + at * north)
            cell = (column * self._shape[1] + row).astype(np.int64)
            low = np.flatnonzero(z + (at - step) * climb < self._top[cell])
            wall, owner = spans(self._first[cell[low]], self._count[cell[low]])
            for side, found in enumerate(self._hits(hops, low[owner], wall)):
                hit[side, number[found]] = True

            reach = self._room[cell] + 0.5
            across = (column + 0.5 + np.copysign(reach, east) - x) / east
            along = (row + 0.5 + np.copysign(reach, north) - y) / north
            at[:] = np.maximum(np.minimum(across, along), at) + step
            going = np.flatnonzero((at < stop) & ~(hit[0][number] & hit[1][number]))
            hops, number = hops.take(going, axis=1), number[going]
        return hit[0] & hit[1]

    def _hits(self, hops: Floats, hop: Points, wall: Points) -> Iterator[Points]:
        """Each `hop` that passes through its `wall`: once moved a hair left, and once right."""
        graze = _GRAZE / self._size
        east, north = hops[3][hop], hops[4][hop]
        own = (hops[3] * hops[1] - hops[4] * hops[0])[hop]
        x1, y1, x2, y2, top = self._walls
        left1 = east * y1[wall] - north * x1[wall] - own
        left2 = east * y2[wall] - north * x2[wall] - own
        astride = (np.minimum(left1, left2) <= graze) & (np.maximum(left1, left2) > -graze)
        kept = np.flatnonzero(astride & (left1 != left2))
        hop, wall, left1, left2 = hop[kept], wall[kept], left1[kept], left2[kept]

        x, y, z, east, north, climb, length = hops[:7].take(hop, axis=1)
        ahead1 = east * (x1[wall] - x) + north * (y1[wall] - y)
        ahead2 = east * (x2[wall] - x) + north * (y2[wall] - y)
        for shift in (graze, -graze):
            ahead = ahead1 + (ahead2 - ahead1) * (shift - left1) / (left2 - left1)
            crosses = ((left1 > shift) != (left2 > shift)) & (ahead > 0) & (ahead < length)
            yield hop[crosses & (z + ahead * climb < top[wall])]
