"""A linear programme that stays in HiGHS between solves, for column generation.

It runs in this process: each solve takes milliseconds, and starts from the basis of the last.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from hirs_opt.errors import SolverError
from hirs_opt.ndarrays import Floats
from hirs_opt.solvers.outcome import LOCK, Clock

_SETTINGS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_strategy": 0,
}


class Solution(NamedTuple):
    """`duals` are the objective's change for each unit that a row's limit rises."""

    objective: float
    values: Floats
    duals: Floats
    pivots: int


class LinearProgramme:
    """Maximise over columns that are added as they are found. It must always be feasible."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._highs = highspy.Highs()
        for name, value in _SETTINGS.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise SolverError(f"HiGHS does not accept {name} = {value!r}. Upgrade highspy.")
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._highs.addRows(len(low), low, high, 0, _indices([]), _indices([]), np.zeros(0))

    def add(self, gain: Floats, column: Any, row: Any, entry: Any, high: float = np.inf) -> None:
        """Append columns from 0 to `high`, given as triples; `column` counts from the first new."""
        order = np.argsort(column, kind="stable")
        order = order[entry[order] != 0]
        starts, size = np.searchsorted(column[order], np.arange(len(gain))), len(gain)
        matrix = len(order), _indices(starts), _indices(row[order]), entry[order].astype(float)
        status = self._highs.addCols(size, gain, np.zeros(size), np.full(size, high), *matrix)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refuses the numbers of a plan. Change the units of cost.")

    @property
    def entries(self) -> int:
        return self._highs.getNumNz()

    def remove(self, columns: Any) -> None:
        self._highs.deleteCols(len(columns), _indices(columns))

    def bound_columns(self, low: Any, high: Any, first: int = 0) -> None:
        columns = _indices(first + np.arange(len(low)))
        self._highs.changeColsBounds(len(low), columns, low.astype(float), high.astype(float))

    def set_gains(self, gain: Floats, first: int = 0) -> None:
        self._highs.changeColsCost(len(gain), _indices(first + np.arange(len(gain))), gain)

    def solve(self, clock: Clock) -> Solution | None:
        """The optimum, or None if time runs out or HiGHS cannot settle the programme."""
        highs = self._highs
        with LOCK:
            # HiGHS keeps one thread pool a process, and refuses a count that differs from its own.
            highspy.Highs.resetGlobalScheduler(True)
            for _ in range(2):
                highs.setOptionValue("time_limit", highs.getRunTime() + clock.left)
                highs.run()
                if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                    found = highs.getSolution()
                    values, duals = np.array(found.col_value), np.array(found.row_dual)
                    pivots = highs.getInfo().simplex_iteration_count
                    return Solution(highs.getObjectiveValue(), values, duals, pivots)
                highs.clearSolver()  # A basis that has gone bad is the usual cause.
        return None


def _indices(values: Any) -> NDArray[np.int32]:
    return np.asarray(values, dtype=np.int32)
