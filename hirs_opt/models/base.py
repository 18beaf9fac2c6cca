"""What every built model offers, whichever library it is written in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Any, Generic, Literal

import numpy as np

from hirs_opt.editing.explanation import Explanation, R
from hirs_opt.errors import HirsError, InfeasibleError, InputError, SolverError, shown, unknown
from hirs_opt.io import files, units
from hirs_opt.io.text import table
from hirs_opt.solvers.outcome import LOCK, Clock, Outcome

Sense = Literal["maximize", "minimize"]

_SECONDS_PER_TRIAL = 10.0
"""The time for each solve in the search for a conflict."""


class Model(ABC, Generic[R]):
    """An optimisation model that can be edited and solved again. `ho.build` makes one.

    `native` is the Pyomo model or CVXPY problem itself, and edits made on it are honoured.
    """

    native: Any
    _title: str
    _meanings: dict[str, str]
    """What each variable, quantity and constraint means, by name."""

    def __setattr__(self, name: str, value: Any) -> None:
        """An attribute set on a built model would reach no solver, so it is refused."""
        if "native" in self.__dict__ and name != "native" and not name.startswith("_"):
            raise InputError(
                f"Setting {name!r} would not change the model. Use add_constraint, add_variable, "
                "fix or set_objective, or edit m.native."
            )
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        advice = "Print it to see what it has."
        if name in ("alpha", "alphas"):
            advice = "Use α²: m.gain in P3, and m.gain_sum, which is α² times m.n_active, in P2."
        raise AttributeError(f"The model has no {name!r}. {advice}")

    @property
    @abstractmethod
    def constraints(self) -> tuple[str, ...]:
        """The names of the constraints in force."""

    def add_constraint(self, name: str, constraint: Any, *, meaning: str = "") -> None:
        """Add a constraint, or a list of them, in the native library's own terms and any unit."""
        self._check_new(name, self.constraints)
        rows = constraint if isinstance(constraint, list) else [constraint]
        constants = [row for row in rows if type(row).__name__ in ("bool", "bool_")]
        if not all(constants):
            raise InfeasibleError(
                f"{name!r} compares plain numbers, and is false whatever the design.", [name]
            )
        self._add(name, [row for row in rows if not any(row is known for known in constants)])
        self._meanings = {**self._meanings, name: meaning}

    def drop_constraint(self, name: str) -> None:
        """Remove a constraint, built-in or added, and whatever was derived from it."""
        if name not in self.constraints:
            raise unknown("constraint", name, self.constraints)
        self._drop(name)

    def add_variable(
        self,
        name: str,
        *,
        lower: float | None = 0,
        upper: float | None = None,
        integer: bool = False,
        meaning: str = "",
    ) -> Any:
        """Add a scalar variable, and return it. A result has its value under `values`."""
        self._check_new(name, dir(self))
        with units.named(name):
            low = -math.inf if lower is None else units.number(lower)
            high = math.inf if upper is None else units.number(upper)
            if low > high:
                raise InputError("its lower bound is above its upper bound. Swap them.")
        variable = self._add_variable(name, low, high, bool(integer))
        self._meanings = {**self._meanings, name: meaning}
        return variable

    def fix(self, variable: Any, value: Any) -> None:
        """Hold a variable or quantity, given by name or as itself, at `value` until `free`."""
        name, quantity = self._resolve(variable)
        shape = getattr(quantity, "shape", ())
        if shape and not isinstance(value, str) and np.ndim(value):
            value = units.vector(name, value, shape[0], low=-1e12)
        else:
            with units.named(name):
                in_watts = isinstance(value, str) and name.endswith("power")
                value = units.watts(value) if in_watts else units.number(value)
        self.free(variable)
        self.add_constraint(f"fixed_{name}", quantity == value, meaning=f"{name} is fixed")

    def free(self, variable: Any) -> None:
        """Undo `fix`."""
        name, _ = self._resolve(variable)
        if f"fixed_{name}" in self.constraints:
            self._drop(f"fixed_{name}")

    def set_objective(self, expression: Any, sense: Sense) -> None:
        """Replace the objective. `sense` is "maximize" or "minimize"."""
        spelt = str(sense).lower().replace("ise", "ize")
        senses = {"maximize": True, "max": True, "minimize": False, "min": False}
        if spelt not in senses:
            raise unknown("sense", sense, ("maximize", "minimize"))
        self._set_objective(expression, senses[spelt])

    def solve(self, *, time_limit: float | None = None, solver: Any = None) -> R:
        """Solve, and check the answer again from the design alone.

        `solver` names another solver that is installed for the model's library.
        """
        with LOCK:
            clock = Clock(time_limit)
            outcome = self._attempt(clock, solver)
            if outcome.stop == "infeasible":
                raise self._infeasible(clock, solver)
            if not outcome.has_solution:
                raise _no_answer(outcome, clock)
            return self._report(outcome, clock)

    @abstractmethod
    def explain(self, *, time_limit: float | None = None, solver: Any = None) -> Explanation[R]:
        """Solve, and give each constraint's value, slack and price."""

    def export(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the model for another solver, in the format that the suffix names."""
        raise InputError(
            f"{self._title} is a CVXPY model, which has no file format. Export P2 or P4 instead."
        )

    def __str__(self) -> str:
        def listing(heading: str, names: Collection[str]) -> str:
            return table((heading, ""), ((f"  {n}", self._meanings.get(n, "")) for n in names))

        variables, quantities, objective = self._contents()
        return "\n".join(
            [
                f"{self._title}: {objective}",
                listing("Variables", variables),
                *([listing("Quantities", quantities)] if quantities else []),
                listing("Constraints", self.constraints),
            ]
        )

    __repr__ = __str__

    @staticmethod
    def _check_new(name: object, taken: Collection[str]) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"{shown(name)} is not a name. Give a name first, as printable text.")
        if name in taken:
            raise InputError(f"The model already has {name!r}. Drop it, or choose another name.")

    def _infeasible(self, clock: Clock, solver: Any) -> HirsError:
        """Find a minimal conflict: leave out each constraint in turn, for good if it can go."""
        left_out: list[str] = []
        conflict: list[str] = []
        sure = True
        for name in self._suspects():
            with self._without([*left_out, name]):
                feasible = self._is_feasible(Clock(min(clock.left, _SECONDS_PER_TRIAL)), solver)
            sure &= feasible is not None
            (left_out if feasible is False else conflict).append(name)
        if not conflict:
            return SolverError("The solver finds no design even with no constraints. Try another.")
        names = ", ".join(map(repr, conflict))
        cause = f"{names} cannot hold together" if conflict[1:] else f"{names} cannot hold"
        doubt = "" if sure else " (a smaller set may do: the search for it did not finish)"
        remedy = "one of them" if conflict[1:] else "it"
        return InfeasibleError(
            f"No design exists: {cause}{doubt}. Relax or drop {remedy}.", conflict
        )

    def _suspects(self) -> tuple[str, ...]:
        """What a conflict may name."""
        return self.constraints

    @abstractmethod
    def _adopt(self) -> None:
        """Take the model as it stands to be the built-in one, which edits are told from."""

    @abstractmethod
    def _add(self, name: str, rows: list[Any]) -> None: ...

    @abstractmethod
    def _add_variable(self, name: str, low: float, high: float, integer: bool) -> Any: ...

    @abstractmethod
    def _drop(self, name: str) -> None: ...

    @abstractmethod
    def _resolve(self, variable: Any) -> tuple[str, Any]:
        """The name and the native object of a variable or quantity that is given as either."""

    @abstractmethod
    def _set_objective(self, expression: Any, maximize: bool) -> None: ...

    @abstractmethod
    def _contents(self) -> tuple[list[str], list[str], str]:
        """The names of the variables and quantities, and the objective in words."""

    @abstractmethod
    def _without(self, names: Collection[str]) -> AbstractContextManager[None]:
        """Leave out some of `_suspects` for a while."""

    @abstractmethod
    def _is_feasible(self, clock: Clock, solver: Any) -> bool | None:
        """Whether any design meets the constraints in force; None if the solver cannot tell."""

    @abstractmethod
    def _attempt(self, clock: Clock, solver: Any) -> Outcome:
        """Optimise. A solution is left in the variables, checked against the user's rows."""

    @abstractmethod
    def _report(self, outcome: Outcome, clock: Clock) -> R:
        """Check the solution against the physics, and make the result."""


def _no_answer(outcome: Outcome, clock: Clock) -> HirsError:
    if outcome.timed_out:
        return SolverError(
            f"The solver found no design within the time limit of {clock.limit:g} s. Raise it."
        )
    if outcome.stop == "unbounded":
        return InputError("Nothing limits the objective, so no design is best. Add a constraint.")
    return SolverError("The solver gave up without a design. Try another solver or method.")


def broken_row(name: str) -> SolverError:
    return SolverError(
        f"The solver's answer breaks {name!r} when it is computed again from the design. "
        "Write that constraint with terms of similar size, or try another solver."
    )
