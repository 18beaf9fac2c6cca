"""Solve a nonconvex Pyomo model whose quantities span many decades, one cell at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

import pyomo.environ as pyo

from hirs_opt.errors import SolverError
from hirs_opt.solvers import rows
from hirs_opt.solvers.cells import Axis, Cell, Cells
from hirs_opt.solvers.outcome import Clock, Outcome, Stop

_NODES = (2000, 10_000, 500_000)
"""The node limits of successive solves. A solve that drags is usually one at a poor scale."""
_MOST_TRIES, _MOST_SOLVES, _MOST_CELLS = 8, 120, 2000
_COSTLY = (
    *(f"heuristics/{name}" for name in ("alns", "mpec", "multistart", "nlpdiving", "undercover")),
    *(f"heuristics/{name}" for name in ("rens", "rins", "crossover", "gins", "feaspump")),
    *("separating/aggregation", "separating/gomory"),
)
"""On a handful of variables, these cost more than the whole tree."""
_SMALL_MODELS = {f"{name}/freq": -1 for name in _COSTLY} | {
    "constraints/nonlinear/branching/mixfractional": 0,  # A count of thousands is nearly real.
    "presolving/maxrestarts": 0,
    "misc/usesymmetry": 0,
}
_FIRST = _SMALL_MODELS | {"presolving/maxrounds": 0}
"""Presolve fixes variables whose range is narrow, and its rounding can then empty a cell."""
_HASTY = _FIRST | {"heuristics/subnlp/freq": -1}
"""For a cell's first solve. Ipopt would take two thirds of the time, and is seldom needed."""
_SECOND = _SMALL_MODELS | {
    "numerics/epsilon": 1e-11,
    "presolving/maxrounds": -1,
    "heuristics/subnlp/freq": -1,
    "separating/maxroundsroot": 5,
    "limits/totalnodes": 30,
}
"""A brief second opinion, by another path. About one first proof in a thousand is false."""


class Problem(Protocol):
    """What the search asks of a formulation. `problems/p2_search.py` describes each method."""

    form: Any

    def axes(self) -> Sequence[Axis]: ...
    def sizes_in(self, limits: Any) -> Any: ...
    def settle(self) -> None: ...
    def is_allowed(self) -> bool: ...
    def off_centre(self, sizes: Any) -> Any: ...
    def near_miss(self) -> list[Any] | None: ...
    def runs_away(self) -> bool: ...


def search(
    problem: Problem,
    clock: Clock,
    solver: Any,
    *,
    gap: float = 2e-7,
    offset: float = 0,
    incumbent: bool = False,
) -> Outcome:
    """Leave the best checked design in the variables. The bound is the weakest of the cells'.

    The gap is relative to the objective plus `offset`. With `incumbent`, the variables hold a
    design to beat.
    """
    state = _Search(problem, clock, solver, gap, offset)
    if incumbent:
        state.keep()
    return state.run()


class _Search:
    def __init__(
        self, problem: Problem, clock: Clock, solver: Any, gap: float, offset: float
    ) -> None:
        self.problem, self.form, self.clock, self.solver = problem, problem.form, clock, solver
        self.cells = Cells(self.form.native, problem.axes())
        self.sign, self.gap, self.offset = 1 if self.form.is_maximising() else -1, gap, offset
        self.kept: list[tuple[Any, Any]] = []
        self.failure: SolverError | None = None
        self.bound, self.solves, self.asked = -math.inf, 0, -math.inf

    def run(self) -> Outcome:
        stop: Stop | None = None
        for _ in range(_MOST_CELLS):
            if stop or self.solves >= _MOST_SOLVES or (cell := self.cells.pop()) is None:
                break
            if self._is_closed(cell.ceiling) or self.cells.is_remote(cell):
                self.bound = max(self.bound, cell.ceiling)
            elif self.cells.is_endless(cell) and (verdict := self._verdict_on_all()):
                return Outcome(verdict)
            elif not self.cells.narrow(cell):
                stop = self._solve_or_split(cell)
        if self.failure and not self.kept:
            raise self.failure
        self.form.restore(self.kept)
        bound = max(self.bound, self.cells.floor, *(cell.ceiling for cell in self.cells.waiting))
        if stop == "unbounded" or bound == -math.inf:
            return Outcome(stop or "infeasible")
        proven = self.sign * bound if bound < math.inf else None
        return Outcome(stop or "solved", bool(self.kept), proven)

    def keep(self) -> bool:
        """Keep the design that the variables hold, if it is allowed and the best so far."""
        value = self.sign * self.form.objective_value()
        if not (value > self.cells.floor and self.problem.is_allowed()):
            return False
        self.cells.floor, self.kept = value, self.form.snapshot()
        return True

    @property
    def _cutoff(self) -> float:
        """What a design must reach to be worth finding."""
        best = self.cells.floor
        return best + self.gap * (abs(best) + self.offset) if self.kept else -math.inf

    def _is_closed(self, ceiling: float) -> bool:
        return ceiling <= self._cutoff

    @contextmanager
    def _only_better(self) -> Iterator[None]:
        """With this row the solver need not find the best of a cell that holds nothing better."""
        block = self.form.native.definitions
        if self._cutoff > self.cells.floor:
            block.better = pyo.Constraint(expr=self.sign * self.form.objective.expr >= self._cutoff)
        try:
            yield
        finally:
            block.del_component("better")

    def _solve_or_split(self, cell: Cell) -> Stop | None:
        """An LP solver that fails on a cell seldom does on its parts."""
        try:
            return self._solve(cell)
        except SolverError as error:
            if self.solver is not None:  # A local solver cannot show that a cell is empty.
                self.failure, self.bound = error, max(self.bound, cell.ceiling)
            elif cell.tries > 2 or not self.cells.refine(cell._replace(tries=cell.tries + 1)):
                raise
            return None

    def _solve(self, cell: Cell) -> Stop | None:
        """Solve `cell`, and put back whatever part of it is still in doubt."""
        cells, problem, self.solves = self.cells, self.problem, self.solves + 1
        nodes, missed, stray = _NODES[min(cell.tries, len(_NODES) - 1)], None, None
        with cells.confined(cell):
            sizes = problem.sizes_in(cells.limits(cell))
            with self._only_better():
                outcome = self.form.solve(
                    self.clock,
                    self.solver,
                    sizes.items(),
                    gap=self.gap / 2,
                    scip_nodes=nodes,
                    scip_options=_FIRST if cell.tries else _HASTY,
                    scip_second=_SECOND,
                )
        if outcome.has_solution:
            problem.settle()
            missed, stray = problem.near_miss(), problem.off_centre(sizes)
        self.bound = max(self.bound, self._cutoff)
        if outcome.stop == "unbounded" and cell.ceiling < math.inf:
            raise SolverError("The solver calls a bounded problem unbounded. Try another.")
        if outcome.stop in ("infeasible", "unbounded"):
            return "unbounded" if outcome.stop == "unbounded" else None
        improved = outcome.has_solution and missed is None and self.keep()
        ceiling = cell.ceiling
        if outcome.bound is not None and stray is None:
            ceiling = min(ceiling, self.sign * outcome.bound)

        again = cell._replace(tries=cell.tries + 1)
        spent = cell.tries >= _MOST_TRIES or (outcome.stop, nodes) == ("node_limit", _NODES[-1])
        if missed is not None and not outcome.timed_out:
            cells.exclude(cell, missed)
        elif (
            self._is_closed(ceiling)
            or outcome.timed_out
            or spent
            or self._is_lax(outcome, improved and stray is None)
        ):
            self.bound = max(self.bound, ceiling)
        elif improved and not cell.tries:  # The new floor may shrink it to the answer's scale.
            cells.put_back(again)
        elif not ((stray is not None and cells.split_near(again, stray)) or cells.refine(again)):
            if outcome.stop == "node_limit":
                cells.put_back(again)
            else:
                self.bound = max(self.bound, ceiling)
        return "time_limit" if outcome.timed_out else None

    def _is_lax(self, outcome: Outcome, improved: bool) -> bool:
        """A solver that is content with no bound, or a distant one, would be so on any cell."""
        if outcome.stop != "solved" or outcome.bound is None:
            return outcome.stop == "solved"
        return improved and self.sign * outcome.bound - self._cutoff > 1e-3 * abs(self._cutoff)

    def _verdict_on_all(self) -> Stop | None:
        """Cells cannot exhaust an endless range, so ask once for each design whether it has to."""
        asked, self.asked = self.asked, self.cells.floor if self.kept else math.nan
        if self.kept and asked != self.asked:
            self.form.restore(self.kept)
            return "unbounded" if self.problem.runs_away() else None
        if self.kept or math.isnan(asked):
            return None
        with ExitStack() as undo, self.form.aiming_at(0), suppress(SolverError):
            for row in rows.rows_of(self.form.native):
                if rows.linear_form(row).nonlinear_expr is not None:
                    undo.callback(row.activate)
                    row.deactivate()
            if self.form.solve(Clock(min(self.clock.left, 2)), "highs").stop == "infeasible":
                return "infeasible"  # By the linear rows alone.
        return None
