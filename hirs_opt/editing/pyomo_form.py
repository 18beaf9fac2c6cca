"""A statement in Pyomo: its parts by name, the edits to it, and one scaled call to a solver."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr.visitor import identify_variables

from hirs_opt.editing import definitions, export, prices
from hirs_opt.editing.explanation import Gauge
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.io import files
from hirs_opt.io.units import Power
from hirs_opt.solvers import mixed_integer, rows, scaling
from hirs_opt.solvers.outcome import Clock, Outcome

RegisterNumericType(Power)

Snapshot = list[tuple[Any, Any]]
"""Variables, each with its value."""

_KNOWN_PARTS = {"Var", "Param", "Expression", "Constraint", "Objective", "Block", "Suffix"}
_KNOWN_PARTS |= {"Set", "RangeSet", "SetOf"}


class PyomoForm:
    """A statement's top-level parts are the user's to edit.

    Its auxiliary variables, and the rows that define them, are in a block named `definitions`.
    Those are neither listed nor edited. It may offer some of its quantities by name, and a part
    of the user's that has the same name then comes first.
    """

    is_numbered = False

    def __init__(self, native: Any, solver: str) -> None:
        self.native, self._solver = native, solver
        self._aliases: dict[str, str] = {}  # Component to user's name, where the name was taken.
        self.offered: dict[str, Any] = {}
        self._own_bounds = ComponentMap((v, v.bounds) for v in self._variables())
        self.adopt()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled neither of these."""
        vars(self).update({"offered": {}, "_own_definitions": None} | state)

    # What is built in, and what is edited

    def adopt(self) -> None:
        """Take the model as it stands to be the built-in one, which edits are told from."""
        self.built = {name: _signature(part) for name, part in self.named().items()}
        self.own_names = set(self.native.component_map())
        self._own_objective = self.objective.expr, self.objective.sense
        self._own_quantities = {
            name: part.expr
            for name, part in self.native.component_map(pyo.Expression).items()
            if not part.is_indexed()
        }
        self._own_definitions = definitions.state_of(self.native)

    @contextmanager
    def redefining(self) -> Iterator[None]:
        """Let the statement itself change its block `definitions`."""
        definitions.check(self.native, self._own_definitions)
        try:
            yield
        finally:
            self._own_definitions = definitions.state_of(self.native)

    def intact(self, name: str) -> bool:
        """Whether a built-in constraint is in force, as it was built."""
        part, built = self.native.component(name), self.built.get(name)
        if part is None or built is None or len(_signature(part)) != len(built):
            return False
        return all(now is then for now, then in zip(_signature(part), built, strict=True))

    def is_custom(self) -> bool:
        """Whether the objective has been replaced."""
        expression, sense = self._own_objective
        return self.objective.expr is not expression or self.objective.sense != sense

    def is_rewritten(self, name: str) -> bool:
        """Whether a built-in quantity has been given another expression."""
        own = self._own_quantities
        return name in own and self.native.component(name).expr is not own[name]

    def is_whole(self) -> bool:
        """Whether every edit only adds to the statement."""
        rewritten = self.is_custom() or self.is_rewritten("cost")
        return not rewritten and all(map(self.intact, self.built))

    def added_variables(self) -> list[Any]:
        return [variable for variable in self._variables() if variable not in self._own_bounds]

    def added_values(self) -> dict[str, Any]:
        return {variable.name: variable.value for variable in self.added_variables()}

    def holds(self) -> dict[str, Callable[[ExitStack], None]]:
        """Each fixed value and each bound of the user's, by name, with the way to lift it."""
        found: dict[str, Callable[[ExitStack], None]] = {}
        for v in self._variables():
            if v.fixed:
                found[f"fixed {v.name}"] = partial(_unfix, v)
            own = self._own_bounds.get(v, (None if v.lb is None else 0, None))
            for side, now, then in zip(("lower", "upper"), v.bounds, own, strict=True):
                if now != then:
                    lifted = then if v in self._own_bounds or (v.lb or 0) > 0 else None
                    found[f"{side} bound of {v.name}"] = partial(_rebound, v, side, lifted)
        return found

    # Parts by name

    @property
    def objective(self) -> Any:
        return rows.objective_of(self.native)

    def named(self) -> dict[str, Any]:
        """The constraints in force."""
        return {
            self._aliases.get(part.local_name, part.name): part
            for part in self._parts(pyo.Constraint)
            if any(row.active for row in part.values())
        }

    def rows(self) -> list[Any]:
        return [row for part in self.named().values() for row in part.values() if row.active]

    def find(self, name: str) -> Any:
        found = self.native.component(name)
        return self.offered.get(name) if found is None else found

    def contents(self) -> list[list[str]]:
        """The names of the variables, and of the quantities."""
        variables, quantities = map(self.native.component_map, (pyo.Var, pyo.Expression))
        return [list(variables), [*quantities, *self.on_offer()]]

    def on_offer(self) -> list[str]:
        return [name for name in self.offered if self.native.component(name) is None]

    def objective_in_words(self) -> str:
        is_named = hasattr(self.objective.expr, "parent_block")
        goal = self.objective.expr.local_name if is_named else "a custom objective"
        short = goal if len(goal) <= 50 else f"{goal[:49]}…"
        return f"{'maximize' if self.is_maximising() else 'minimize'} {short}"

    def resolve(self, variable: Any) -> tuple[str, Any]:
        """The name and the object of a variable or quantity that is given as either."""
        for name in self.on_offer():
            if variable is self.offered[name] or (isinstance(variable, str) and variable == name):
                return name, self.offered[name]
        found: Any = variable
        if isinstance(variable, str):
            found = self.native.find_component(variable) if variable.isprintable() else None
        if getattr(found, "ctype", None) not in (pyo.Var, pyo.Expression):
            raise unknown("variable", str(variable), [n for ns in self.contents() for n in ns])
        if found.is_indexed():
            entry = f"m.{found.name}[{next(iter(found), '')!r}]"
            raise InputError(f"{found.name!r} has many entries. Give one, such as {entry}.")
        self._check_ours(found.name, found)
        return found.name, found

    def _parts(self, kind: Any) -> list[Any]:
        parts = self.native.component_objects(kind, active=True)
        return [part for part in parts if not rows.is_definition(part)]

    def _variables(self) -> list[Any]:
        return [variable for part in self._parts(pyo.Var) for variable in part.values()]

    # Edits

    def add(self, name: str, new: list[Any]) -> None:
        if len(new) == 1 and isinstance(new[0], pyo.Constraint):
            part = new[0]
        elif len(new) == 1:
            part = pyo.Constraint(rule=new[0] if callable(new[0]) else lambda _: new[0])
        else:
            padded = new or [pyo.Constraint.Feasible]
            part = pyo.Constraint(range(len(padded)), rule=lambda _, index: padded[index])
        taken = hasattr(self.native, name) or name in self.offered
        label = unique_component_name(self.native, f"{name}_constraint") if taken else name
        try:
            with mixed_integer.quiet():
                self.native.add_component(label, part)
            for row in part.values():
                self._check_ours(name, rows.sides(row)[1])
        except (InputError, PyomoException, TypeError, ValueError, AttributeError) as error:
            self.native.del_component(label)
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{name!r} is not a Pyomo constraint. Give one such as m.n_active <= 64, or "
                f"(lower, body, upper). Pyomo says: {str(error).strip().splitlines()[0]}"
            ) from None
        self._aliases[label] = name

    def drop(self, name: str) -> None:
        part = self.named()[name]
        if self.intact(name):
            part.deactivate()
        else:
            self._aliases.pop(part.local_name, None)
            part.parent_block().del_component(part)

    def add_variable(self, name: str, low: float, high: float, integer: bool) -> Any:
        if hasattr(self.native, name):
            raise InputError(f"The model already has {name!r}. Choose another name.")
        variable = pyo.Var(domain=pyo.Integers if integer else pyo.Reals, bounds=(low, high))
        self.native.add_component(name, variable)
        return variable

    def set_objective(self, expression: Any, maximize: bool) -> None:
        if not getattr(expression, "is_numeric_type", lambda: False)() or expression.is_indexed():
            raise InputError(f"{shown(expression)} is not a Pyomo expression, such as m.cost.")
        self._check_ours("objective", expression)
        for objective in self.native.component_objects(pyo.Objective, active=True):
            objective.deactivate()
        self.native.del_component("objective")
        sense = pyo.maximize if maximize else pyo.minimize
        self.native.objective = pyo.Objective(expr=expression, sense=sense)

    def check_definitions(self) -> None:
        definitions.check(self.native, self._own_definitions)

    def check(self) -> None:
        rows.objective_of(self.native)
        for variable in self._variables():
            if None not in variable.bounds and variable.lb > variable.ub:
                raise InputError(f"{variable.name!r} has its lower bound above its upper bound.")
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name!r} is fixed without a value. Give it one.")
        for part in self.native.component_objects(active=True):
            if part.ctype.__name__ not in _KNOWN_PARTS:
                raise InputError(
                    f"{part.name!r} is a {part.ctype.__name__}, which cannot be checked here. "
                    "Write it with variables and constraints."
                )

    def _check_ours(self, name: str, expression: Any) -> None:
        if any(v.model() is not self.native for v in identify_variables(expression)):
            raise InputError(f"{name!r} uses a variable of another model. Use this model's own.")

    # Edits for a while

    @contextmanager
    def without(self, names: Collection[str]) -> Iterator[None]:
        """Leave out some constraints and `holds`."""
        named, holds = self.named(), self.holds()
        with ExitStack() as undo:
            for name in names:
                if name not in named:
                    holds[name](undo)
                for row in named.get(name, {}).values():
                    if row.active:
                        undo.callback(row.activate)
                        row.deactivate()
            yield

    @contextmanager
    def aiming_at(self, expression: Any, sense: Any = pyo.maximize) -> Iterator[None]:
        objective = self.objective
        saved = objective.expr, objective.sense
        objective.expr, objective.sense = expression, sense
        try:
            yield
        finally:
            objective.expr, objective.sense = saved

    # Solving

    def solve(
        self, clock: Clock, solver: Any, sizes: scaling.Sizes = (), **options: Any
    ) -> Outcome:
        """One call to the solver. `options` are those of `mixed_integer.solve`."""
        variables = self._variables()
        if not all(rows.is_in_bounds(v) for v in variables if v.fixed):
            return Outcome("infeasible")
        added = [variable for variable in self.added_variables() if not variable.fixed]
        for variable in () if options.get("warm_start") else variables:
            if not variable.fixed:
                variable.set_value(rows.nearest(variable, 0), skip_validation=True)
        with scaling.rescaled(self.native, rows.rows_of(self.native), sizes, added) as unit:
            outcome = mixed_integer.solve(self.native, solver or self._solver, clock, **options)
        for v in self.native.component_data_objects(pyo.Var) if outcome.has_solution else ():
            if not v.fixed:
                _tidy(v)
        if outcome.bound is None:
            return outcome
        return replace(outcome, bound=outcome.bound * unit if abs(outcome.bound) > 1e-9 else 0.0)

    def broken(self) -> list[str]:
        """The constraints that the variables' values break."""
        return [
            name
            for name, part in self.named().items()
            if not all(rows.holds(row) for row in part.values() if row.active)
        ]

    def is_maximising(self) -> bool:
        return bool(self.objective.sense == pyo.maximize)

    def objective_value(self) -> float:
        return rows.value_of(self.objective)

    def gauge(self, name: str) -> Gauge:
        return prices.row_gauge(name, self.named()[name])

    def snapshot(self) -> Snapshot:
        return [(v, v.value) for v in self.native.component_data_objects(pyo.Var)]

    def restore(self, values: Snapshot) -> None:
        for variable, value in values:
            variable.set_value(value, skip_validation=True)

    def check_export(self, path: files.FilePath) -> None:
        export.check_suffix(path, linear=self._solver == "highs")

    def export(self, path: files.FilePath, sizes: scaling.Sizes, *, overwrite: bool) -> None:
        with (
            scaling.rescaled(
                self.native, rows.rows_of(self.native), sizes, self.added_variables()
            ) as unit,
            self.aiming_at(self.objective.expr * unit, self.objective.sense),
        ):
            export.write(self.native, path, overwrite=overwrite)


@contextmanager
def held(variables: Iterable[Any]) -> Iterator[None]:
    """Fix for a while those of `variables` that are free, each at its value or else at 0."""
    with ExitStack() as undo:
        for variable in variables:
            if not variable.fixed:
                undo.callback(variable.unfix)
                variable.fix(variable.value or 0, skip_validation=True)
        yield


def _signature(part: Any) -> list[Any]:
    return [row.expr for row in part.values() if row.active]


def _tidy(variable: Any) -> None:
    """Round off a solver's tolerance, and no more. A variable that no row uses goes to zero."""
    value = rows.nearest(variable, variable.value or 0)
    if variable.is_integer() and abs(value - (variable.value or value)) > 0.5 + 1e-7 * abs(value):
        raise SolverError(f"The solver put {variable.name!r} outside its bounds. Try another.")
    variable.set_value(value, skip_validation=True)


def _unfix(variable: Any, undo: ExitStack) -> None:
    undo.callback(variable.fix, variable.value, skip_validation=True)
    variable.unfix()


def _rebound(variable: Any, side: str, end: float | None, undo: ExitStack) -> None:
    undo.callback(setattr, variable, side, getattr(variable, side))
    setattr(variable, side, end)
