"""Cut a model's variables into cells, each narrow enough to be solved at one scale.

A solver's tolerances are absolute. Where a quantity spans many decades it can prove a wrong
optimum, or find no design where there is one. So its word counts only within a cell, and a cell
goes unsolved only where interval arithmetic shows that it holds nothing better.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap

from hirs_opt.solvers import rows
from hirs_opt.solvers.intervals import Box, Interval, Propagator

_REMOTE = 1e60
"""Beyond this a product of a few variables could overflow."""
_FAR = 1e6
"""How many times its least value a dive takes an integer to reach, if its range goes further."""
_NARROW = 4
"""The ratio of an axis's ends below which a split would not change the scale of a solve."""
_THIN, _NEARLY_THIN = 1e-10, 1e-6
"""Relative widths: of a range that is all rounding, and of one that may follow from it."""
_ROOM, _THIN_ROOM = 1e-8, 1e-5
"""Relative room around a range: SCIP's tolerance, and enough to make a nearly thin range wide."""


class Axis(NamedTuple):
    """A variable whose values above `floor` may differ by a factor of `span` within a cell."""

    variable: Any
    floor: float
    span: float


class Cell(NamedTuple):
    box: Box
    bound: float
    """On the objective, which is read as one to maximise."""
    tries: int = 0
    """How many solves of this region have come to nothing."""
    best: float = -math.inf
    """The incumbent's value when the box was last tightened."""

    def tried(self) -> "Cell":
        return self._replace(tries=self.tries + 1)


def reach(native: Any) -> Any:
    """The interval that the rows leave to each free variable; its own bounds if they conflict."""
    propagator = Propagator(native)
    box, _ = propagator.tighten(propagator.start()) or (propagator.start(), 0)
    return ComponentMap(zip(propagator.index, box, strict=True))


def ceiling(native: Any) -> float:
    """A bound on the objective, which is read as one to maximise."""
    propagator = Propagator(native)
    return (propagator.tighten(propagator.start()) or ([], -math.inf))[1]


class Cells:
    """The cells still to be solved. Together they hold every design that reaches `best`."""

    def __init__(self, native: Any, axes: Sequence[Axis]) -> None:
        self._rows = Propagator(native)
        self._axes = [axis for axis in axes if axis.variable in self._rows.index]
        self.best = -math.inf
        self.open: list[Cell] = []
        self._offer(Cell([], math.inf), self._rows.start())

    def limits(self, cell: Cell) -> Any:
        """The interval of each free variable."""
        return ComponentMap(zip(self._rows.index, cell.box, strict=True))

    def is_endless(self, cell: Cell) -> bool:
        return any(self._along(cell, axis.variable)[1] == math.inf for axis in self._axes)

    def is_remote(self, cell: Cell) -> bool:
        return any(self._along(cell, axis.variable)[0] > _REMOTE for axis in self._axes)

    def pop(self) -> Cell | None:
        """The most promising cell, and an endless one only when no other is left."""
        while self.open:
            cell = max(
                self.open, key=lambda c: (False, 0) if self.is_endless(c) else (True, c.bound)
            )
            self.open.remove(cell)
            if cell.best == self.best:
                return cell
            if cell.bound >= self.best:
                self._offer(cell, cell.box)
        return None

    def split_if_wide(self, cell: Cell) -> bool:
        """Split `cell` if it is too wide: from the top, or from the bottom where it has no top."""
        for variable, floor, span in self._axes:
            low, high = self._along(cell, variable)
            if variable.is_binary() and low < high:
                return self.split(cell, variable, 0)
            if high > 2 * span * max(low, floor):
                cut = span * max(low, floor) if high == math.inf else high / span
                return self.split(cell, variable, cut)
        return False

    def split_widest(self, cell: Cell) -> bool:
        """Split `cell` along its widest axis, unless every axis is narrow already."""
        ends = [(*self._along(cell, v), floor, v) for v, floor, _ in self._axes]
        wide = [(high / max(low, floor), high, v) for low, high, floor, v in ends]
        ratio, high, variable = max(wide, key=lambda entry: entry[0], default=(0, 0, None))
        return ratio > _NARROW and self.split(cell, variable, high / math.sqrt(ratio))

    def split_near(self, cell: Cell, variable: Any) -> bool:
        """Split `cell` so that the value of `variable` is near the top of a part."""
        low, high = self._along(cell, variable)
        cut = 10 * variable.value if 20 * variable.value < high else variable.value / 10
        return low < cut < high and self.split(cell, variable, cut)

    def split(self, cell: Cell, variable: Any, cut: float) -> bool:
        low, high = self._along(cell, variable)
        cut, step = (math.floor(cut), 1) if variable.is_integer() else (cut, 0)
        for part in ((low, cut), (cut + step, high)):
            self._offer(cell, self._with(cell.box, variable, part))
        return True

    def dive(self, cell: Cell, shares: Sequence[tuple[Any, float]]) -> Cell | None:
        """A finite part of `cell`, with each integer in turn fixed at a share of its range."""
        part: Cell | None = cell
        for variable, share in shares:
            if part is None or variable not in self._rows.index:
                continue
            low, high = self._along(part, variable)
            far = _FAR * max(self._along(cell, variable)[0], 1)
            top = min(low + math.ceil(share * (min(high, far) - low)), far)
            # Tightening moves the top down to a value that the rows allow, such as whole tiles.
            if part := self._narrowed(part, variable, low, top):
                top = self._along(part, variable)[1]
                part = self._narrowed(part, variable, top, top)
        for variable, floor, span in self._axes:
            if part is not None and self._along(part, variable)[1] == math.inf:
                low = self._along(part, variable)[0]
                part = self._narrowed(part, variable, low, span * max(low, floor))
        return part

    def _narrowed(self, cell: Cell, variable: Any, low: float, high: float) -> Cell | None:
        box = self._with(cell.box, variable, (low, high))
        tight = self._rows.tighten(box, self.best) if low <= high else None
        return None if tight is None else Cell(*tight)

    def exclude(self, cell: Cell, integers: Sequence[Any]) -> None:
        """Put back all of `cell` but the values that `integers` hold."""
        box = cell.box
        for variable in integers:
            (low, high), value = self._along(cell, variable), variable.value
            for part in ((low, value - 1), (value + 1, high)):
                self._offer(cell, self._with(box, variable, part))
            box = self._with(box, variable, (value, value))

    @contextmanager
    def confined(self, cell: Cell) -> Iterator[None]:
        """Hold the variables within `cell`, with room for a solver's own rounding.

        On a range that is all rounding SCIP can prove a false bound, so the first such axis is
        fixed. Others that are as thin get more room, since fixing them could contradict it.
        """
        real = (axis.variable for axis in self._axes if not axis.variable.is_integer())
        thin = next((v for v in real if math.isclose(*self._along(cell, v), rel_tol=_THIN)), None)
        with ExitStack() as undo:
            for variable, (low, high) in self.limits(cell).items():
                undo.callback(variable.setlb, variable.lower)
                undo.callback(variable.setub, variable.upper)
                if variable is thin or (low == high and (variable.is_integer() or not low)):
                    undo.callback(variable.unfix)
                    variable.fix(rows.nearest(variable, (low + high) / 2), skip_validation=True)
                follows = thin is not None and math.isclose(low, high, rel_tol=_NEARLY_THIN)
                room = 0 if variable.is_integer() else _THIN_ROOM if follows else _ROOM
                for end, sign, limit in ((low, -1, variable.setlb), (high, 1, variable.setub)):
                    if abs(end) < 1e200:
                        limit(rows.nearest(variable, end + sign * room * abs(end)))
            yield

    def _along(self, cell: Cell, variable: Any) -> Interval:
        return cell.box[self._rows.index[variable]]

    def _with(self, box: Box, variable: Any, interval: Interval) -> Box:
        index = self._rows.index[variable]
        return [*box[:index], interval, *box[index + 1 :]]

    def put_back(self, cell: Cell) -> None:
        self._offer(cell, cell.box)

    def _offer(self, parent: Cell, box: Box) -> None:
        """Open what is left of `box`, a part of `parent`, whose bound holds for it too."""
        if all(low <= high for low, high in box) and (tight := self._rows.tighten(box, self.best)):
            self.open.append(Cell(tight[0], min(tight[1], parent.bound), parent.tries, self.best))
