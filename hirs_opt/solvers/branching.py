"""Spatial branch and bound, for a nonconvex Pyomo model whose quantities span many decades.

A node is a `Cell`. It is split until it is narrow enough for a solver to be believed, and only then
solved. Every objective is read as one to maximise. See `formulations/verdicts.md`.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from typing import Any, NamedTuple, Protocol

import pyomo.environ as pyo

from hirs_opt.errors import InputError, SolverError
from hirs_opt.solvers import rows
from hirs_opt.solvers.cells import Axis, Cell, Cells
from hirs_opt.solvers.outcome import Clock, Outcome, Stop

_GAP = 2e-7
"""Relative. A fifth of the gap that counts as optimal, which leaves room to repair the design."""
_NODES = (2000, 10_000, 500_000)
"""The node limits of a cell's successive solves. One that drags is usually at a poor scale."""
_START_NODES = 20
"""With the counts fixed, a design that is easy to find shows at the root."""
_LINEAR_NODES = 1000
"""For the linear rows alone. It is a short cut, and a conflict among them shows near the root."""
_MOST_TRIES, _MOST_FAILURES = 8, 3
"""Solves of one region that may settle nothing, or that may fail, before splitting is given up."""
_MOST_SOLVES, _MOST_CELLS = 120, 2000
"""Limits on the whole search, as an endless range never runs out of cells. One solve is usual."""
_LAX_GAP = 1e-3
"""Relative. A solver that says "solved" this far from its bound has a loose gap of its own."""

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
_RETRY = _SMALL_MODELS | {"presolving/maxrounds": 0}
"""Presolve fixes variables whose range is narrow, and its rounding can then empty a cell."""
_FIRST_TRY = _RETRY | {"heuristics/subnlp/freq": -1}
"""Ipopt would take two thirds of the time, and is seldom needed."""
_SECOND_OPINION = _SMALL_MODELS | {
    "numerics/epsilon": 1e-11,
    "presolving/maxrounds": -1,
    "heuristics/subnlp/freq": -1,
    "separating/maxroundsroot": 5,
    "limits/totalnodes": 30,
}
"""A brief run after each proof, by another path. About one first proof in a thousand is false."""

Start = Sequence[tuple[Any, float]]
"""Integers to fix in turn, each at a share of the range that is left to it."""


class Problem(Protocol):
    """What the search asks of a formulation. "The design" is the one that the variables hold."""

    form: Any

    def axes(self) -> Sequence[Axis]:
        """The variables to branch on."""

    def starts(self) -> Sequence[Start]:
        """Where to look for a first design."""

    def sizes_in(self, limits: Any) -> Any:
        """Each variable's typical value, given its interval in a cell."""

    def settle(self) -> None:
        """Compute the auxiliary variables again from the design."""

    def is_allowed(self) -> bool:
        """Whether the design meets every row and bound."""

    def off_centre(self, sizes: Any) -> Any:
        """A variable that is too far from its size for the solver's proof to count, or None."""

    def near_miss(self) -> list[Any] | None:
        """Integers that meet a row only within the solver's tolerance."""

    def runs_away(self) -> bool:
        """Whether the design can grow without end, and keep gaining."""


def search(
    problem: Problem,
    clock: Clock,
    solver: Any,
    *,
    gap: float = _GAP,
    offset: float = 0,
    incumbent: bool = False,
) -> Outcome:
    """Leave the best checked design in the variables. The bound is the weakest of the cells'.

    The gap is relative to the objective plus `offset`. With `incumbent`, the variables hold a
    design to beat.
    """
    state = _Search(problem, clock, solver, gap, offset)
    if incumbent:
        state.update_incumbent()
    elif solver is None:
        state.try_starts()
    return state.run()


class _Answer(NamedTuple):
    """What a solver says of one cell, with the reasons to doubt it."""

    outcome: Outcome
    near_miss: list[Any] | None = None
    off_centre: Any = None


class _Search:
    def __init__(
        self, problem: Problem, clock: Clock, solver: Any, gap: float, offset: float
    ) -> None:
        self.problem, self.form, self.clock, self.solver = problem, problem.form, clock, solver
        self.sign, self.gap, self.offset = 1 if self.form.is_maximising() else -1, gap, offset
        self.cells = Cells(self.form.native, problem.axes())
        self.incumbent: list[tuple[Any, Any]] = []
        """Each variable with its value in the best design, whose objective is `cells.best`."""
        self.closed_bound = -math.inf
        """The weakest bound of the cells that are done with."""
        self.solves = 0
        self.failure: SolverError | None = None
        self.probed: set[float] = set()
        """Each value of `cells.best` at which `_probe_endless` has had its turn."""

    def run(self) -> Outcome:
        stop: Stop | None = None
        for _ in range(_MOST_CELLS):
            if stop or self.solves >= _MOST_SOLVES or (cell := self.cells.pop()) is None:
                break
            if cell.bound <= self._cutoff or self.cells.is_remote(cell):
                self._close(cell.bound)
            elif self.cells.is_endless(cell) and (verdict := self._probe_endless()):
                return Outcome(verdict)
            elif not self.cells.split_if_wide(cell):
                stop = self._process(cell)
        return self._outcome(stop)

    def _outcome(self, stop: Stop | None) -> Outcome:
        if self.failure and not self.incumbent:
            raise self.failure
        self.form.restore(self.incumbent)
        bound = max(self.closed_bound, self.cells.best, *(cell.bound for cell in self.cells.open))
        if stop == "unbounded" or bound == -math.inf:
            return Outcome(stop or "infeasible")
        proven = self.sign * bound if bound < math.inf else None
        return Outcome(stop or "solved", bool(self.incumbent), proven)

    # The incumbent and the bound

    def update_incumbent(self) -> bool:
        """Keep the design that the variables hold, if it is allowed and the best so far."""
        value = self.sign * self.form.objective_value()
        if not (value > self.cells.best and self.problem.is_allowed()):
            return False
        self.cells.best, self.incumbent = value, self.form.snapshot()
        return True

    def try_starts(self) -> None:
        """Look for an incumbent with the counts fixed. No cell is closed, and no bound is taken."""
        tried = []
        for whole, start in product(self.cells.open, self.problem.starts()):
            cell = self.cells.dive(whole, start) if self.clock.left else None
            if cell is None or cell.bound <= self._cutoff or cell.box in tried:
                continue
            tried.append(cell.box)
            with suppress(InputError, SolverError):  # The search meets any fault of the model's.
                self._try_start(cell)

    def _try_start(self, cell: Cell) -> None:
        with self.cells.confined(cell):
            sizes = self.problem.sizes_in(self.cells.limits(cell)).items()
            limits = {"gap": self.gap, "scip_nodes": _START_NODES, "scip_options": _RETRY}
            outcome = self.form.solve(self.clock, None, sizes, **limits)
        if outcome.has_solution:
            self.problem.settle()
            if self.problem.near_miss() is None:
                self.update_incumbent()

    @property
    def _cutoff(self) -> float:
        """What a design must reach to be worth finding."""
        best = self.cells.best
        return best + self.gap * (abs(best) + self.offset) if self.incumbent else -math.inf

    def _close(self, bound: float) -> None:
        self.closed_bound = max(self.closed_bound, bound)

    # One cell

    def _process(self, cell: Cell) -> Stop | None:
        """Solve `cell`, and close it or branch. A value that is returned ends the search."""
        try:
            answer = self._solve(cell)
        except SolverError as error:
            self._recover(cell, error)
            return None
        stop = answer.outcome.stop
        if stop not in ("infeasible", "unbounded"):
            self._close_or_branch(cell, answer)
        return stop if stop in ("unbounded", "time_limit") else None

    def _solve(self, cell: Cell) -> _Answer:
        """One call to the solver, at the cell's own scale."""
        self.solves += 1
        with self.cells.confined(cell):
            sizes = self.problem.sizes_in(self.cells.limits(cell))
            with self._cutoff_row():
                outcome = self.form.solve(
                    self.clock,
                    self.solver,
                    sizes.items(),
                    gap=self.gap / 2,
                    scip_nodes=_NODES[min(cell.tries, len(_NODES) - 1)],
                    scip_options=_RETRY if cell.tries else _FIRST_TRY,
                    scip_second=_SECOND_OPINION,
                )
        self._close(self._cutoff)  # The solver saw nothing of the cell below the cutoff.
        if outcome.stop == "unbounded" and cell.bound < math.inf:
            raise SolverError("The solver calls a bounded problem unbounded. Try another.")
        if not outcome.has_solution:
            return _Answer(outcome)
        self.problem.settle()
        return _Answer(outcome, self.problem.near_miss(), self.problem.off_centre(sizes))

    @contextmanager
    def _cutoff_row(self) -> Iterator[None]:
        """With this row the solver need not find the best of a cell that holds nothing better."""
        block = self.form.native.definitions
        if self._cutoff > self.cells.best:
            block.better = pyo.Constraint(expr=self.sign * self.form.objective.expr >= self._cutoff)
        try:
            yield
        finally:
            block.del_component("better")

    def _recover(self, cell: Cell, error: SolverError) -> None:
        """An LP solver that fails on a cell seldom does on its parts."""
        if self.solver is not None:  # A local solver cannot show that a cell is empty.
            self.failure = error
            self._close(cell.bound)
        elif cell.tries >= _MOST_FAILURES or not self.cells.split_widest(cell.tried()):
            raise error

    def _close_or_branch(self, cell: Cell, answer: _Answer) -> None:
        """Take the solver's design, and put back whatever part of `cell` is still in doubt."""
        outcome, near_miss, off_centre = answer
        improved = outcome.has_solution and near_miss is None and self.update_incumbent()
        bound = cell.bound
        if outcome.bound is not None and off_centre is None:
            bound = min(bound, self.sign * outcome.bound)
        if outcome.stop == "node_limit":  # Its parts keep that bound, should time run out on them.
            cell = cell._replace(bound=bound)

        if outcome.timed_out:
            self._close(bound)
        elif near_miss is not None:
            self.cells.exclude(cell, near_miss)
        elif bound <= self._cutoff or self._is_futile(cell, answer, improved):
            self._close(bound)
        elif improved and not cell.tries:  # The new cutoff may shrink it to the answer's scale.
            self.cells.put_back(cell.tried())
        elif not self._branch(cell.tried(), answer):
            self._close(bound)

    def _branch(self, cell: Cell, answer: _Answer) -> bool:
        """Split `cell`, or else give it more nodes. False if neither can be done."""
        if answer.off_centre is not None and self.cells.split_near(cell, answer.off_centre):
            return True
        if self.cells.split_widest(cell):
            return True
        if answer.outcome.stop == "node_limit":
            self.cells.put_back(cell)
            return True
        return False

    def _is_futile(self, cell: Cell, answer: _Answer, improved: bool) -> bool:
        """Whether more solves in `cell` would prove no more."""
        outcome = answer.outcome
        if cell.tries >= _MOST_TRIES:
            return True
        if outcome.stop == "node_limit":
            return cell.tries >= len(_NODES) - 1
        # A solver that is content with no bound, or a distant one, would be so on any cell.
        if outcome.bound is None:
            return True
        is_distant = self.sign * outcome.bound - self._cutoff > _LAX_GAP * abs(self._cutoff)
        return improved and answer.off_centre is None and is_distant

    # Endless ranges

    def _probe_endless(self) -> Stop | None:
        """Cells cannot exhaust an endless range, so look for a verdict on the whole model."""
        if self.cells.best in self.probed:
            return None
        self.probed.add(self.cells.best)
        if self.incumbent:
            self.form.restore(self.incumbent)
            return "unbounded" if self.problem.runs_away() else None
        every = rows.rows_of(self.form.native)
        nonlinear = [row for row in every if rows.linear_form(row).nonlinear_expr is not None]
        with ExitStack() as undo, self.form.aiming_at(0), suppress(SolverError):
            for row in nonlinear:
                undo.callback(row.activate)
                row.deactivate()
            limit = {"mip_max_nodes": _LINEAR_NODES}
            stop: Stop = self.form.solve(self.clock, "highs", highs_options=limit).stop
            return stop if stop in ("infeasible", "time_limit") else None
        return None
