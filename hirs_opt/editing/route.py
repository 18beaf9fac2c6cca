"""What a formulation adds to its statement: how to solve it, and how to report a solution."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic

from hirs_opt.core.design import judge
from hirs_opt.core.result import Receiver
from hirs_opt.editing.explanation import Gauge, R
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.solvers.outcome import Clock, Outcome

_UNITS = {"capacity": "bit/s/Hz", "cost": "cost", "energy_efficiency": "bit/s/Hz/W"}


class Route(ABC, Generic[R]):
    """The way from an edited statement to a checked result.

    `form` is the statement in a `PyomoForm` or a `CvxpyForm`. A formulation must give a `title`,
    `meanings` and `report`. All else has a default, which suits one call to a solver.
    """

    title: str
    meanings: Mapping[str, str]
    """What each variable, quantity and constraint means, by name."""
    aim = "capacity"
    """The name of the statement's own objective."""
    exposed: Collection[str] = ("scenario",)
    """Attributes of the route that the model has too."""
    locked: Collection[str] = ()
    """Built-in constraints that must stay as they are."""
    why_locked = ""
    missing: Collection[str] = ()
    """Quantities that users may look for, and that this formulation cannot offer."""
    why_missing = ""
    prices_need_proof = True
    """Whether `explain` leaves prices out unless every solve behind them is proven."""
    latex_rows: Mapping[str, str] = {}
    """LaTeX, by name, for the "objective" or for rows that a solve makes afresh.

    `<name>` stands for a symbol, `<name|i>` has an index, and `<+name>` is a further variable.
    """
    latex_remarks: Collection[str] = ()

    def __init__(self, form: Any) -> None:
        self.form = form

    @abstractmethod
    def report(self, outcome: Outcome, clock: Clock) -> R:
        """Check the solution against the physics, and make the result."""

    # Solving

    def attempt(self, clock: Clock, solver: Any) -> Outcome:
        """Optimise. A solution is left in the variables, and has passed every row."""
        self.check()
        outcome = self.optimise(clock, solver)
        for name in self.form.broken() if outcome.has_solution else ():
            remedy = "Write that constraint with terms of similar size, or try another solver."
            if name in self.form.built and self.form.intact(name):
                remedy = "The model's own numbers span too much for it. Try another method."
            raise SolverError(
                f"The solver's answer breaks {name!r} when it is computed again from the design. "
                + remedy
            )
        return outcome

    def optimise(self, clock: Clock, solver: Any) -> Outcome:
        outcome = self.form.solve(clock, solver, self.sizes())
        if outcome.has_solution:
            self.settle()
        return outcome

    def stop_within(self, gap: float | None) -> None:
        """Let the next solves stop once their bound is this close."""
        if gap is not None:
            raise InputError("gap is for networks and chains. Leave it out.")

    def sizes(self) -> list[tuple[Any, Any]]:
        """Each variable that is far from 1, with its typical value, for the scaler."""
        return []

    def settle(self) -> None:
        """Replace the solver's auxiliary values by those that the design itself gives."""

    @contextmanager
    def as_one_model(self) -> Iterator[list[tuple[Any, Any]]]:
        """Add for a while whatever a solve would derive, and yield the sizes."""
        yield self.sizes()

    def implied_rows(self) -> list[Any]:
        """Pyomo rows that belong to the model, and that a solve adds in a form of its own."""
        return []

    # Edits

    def add_receiver(self, name: str, aligned: object, keys: Mapping[str, Any]) -> Receiver[Any]:
        raise InputError(
            'only the MINLP of P2 or P4 takes a receiver. Use build(s, "p2", "minlp").'
        )

    def admit(self, name: str) -> None:
        """Refuse a constraint that this route cannot honour."""

    def check(self) -> None:
        """Refuse a native edit that the solve would pass over."""
        self.form.check()
        for name in self.form.named():
            self.admit(name)
        for name in self.locked:
            if not self.form.intact(name):
                raise InputError(self.why_locked.format(name))

    # The objective

    def goal(self) -> str:
        """The objective's name in a result."""
        return "custom" if self.form.is_custom() else self.aim

    def goal_unit(self) -> str:
        return _UNITS.get(self.goal().removeprefix("relaxed_"), "objective")

    def achieved(self) -> float:
        """The objective's value at the solution."""
        return float(self.form.objective_value())

    def is_maximising(self) -> bool:
        return bool(self.form.is_maximising())

    def verdict(self, outcome: Outcome, clock: Clock) -> dict[str, Any]:
        """The attributes of a `Result` that any solve gives alike."""
        goal, value = self.goal(), self.achieved()
        return {
            "status": judge(value, outcome.bound, goal, outcome.timed_out),
            "objective": goal,
            "objective_value": value,
            "bound": outcome.bound,
            "values": self.form.added_values(),
            "seconds": clock.elapsed,
        }

    # Diagnosis

    def gauge(self, name: str) -> Gauge:
        """A constraint's reading at the solution, and the way to price it."""
        return self.form.gauge(name)

    def capacity_in(self, result: Any) -> float | None:
        """The figure, in bit/s/Hz, on which the cost of added constraints is measured."""
        return result.objective_value if self.goal_unit() == "bit/s/Hz" else None

    def suspects(self) -> list[str]:
        """What a conflict may name."""
        return [n for n in (*self.form.named(), *self.form.holds()) if n not in self.locked]

    def is_feasible(self, clock: Clock, solver: Any) -> bool | None:
        """Whether any design meets the constraints in force; None unless that is proven."""
        try:
            with self.form.aiming_at(0):
                outcome = self.optimise(clock, solver)
        except (InputError, SolverError):
            return None
        if outcome.stop == "infeasible":
            return False
        return True if outcome.has_solution and not self.form.broken() else None

    def reword(self, error: InfeasibleError, clock: Clock, solver: Any) -> InfeasibleError:
        """Add to the report of a conflict what only this formulation knows."""
        return error
