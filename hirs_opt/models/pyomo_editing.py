"""Editing for the models that are written in Pyomo."""

from collections.abc import Collection
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.common.numeric_types import RegisterNumericType
from pyomo.core.expr.visitor import identify_variables

from hirs_opt.editing.explanation import R
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io.units import Power
from hirs_opt.models.base import Model
from hirs_opt.solvers import mixed_integer, scaling

RegisterNumericType(Power)


class EditablePyomoModel(Model[R]):
    """A Pyomo model's top-level variables and expressions are attributes of this object.

    A builder puts its auxiliary variables, and the rows that define them, in a block named
    `definitions`. Those are already well scaled, and can be neither listed nor dropped. Every
    other row is rescaled for the solver and checked after the solve.
    """

    _locked: Collection[str] = ()
    """The built-in constraints that must stay as they are."""
    _why_locked = ""
    """The refusal to change one of them, with a place for its name."""

    def __init__(self, native: Any, title: str, meanings: dict[str, str]) -> None:
        self.native, self._title, self._meanings = native, title, meanings
        self._aliases: dict[str, str] = {}  # Component to user's name, where the name was taken.
        self._own_variables = {id(v): v for v in native.component_objects(pyo.Var)}
        self._adopt()

    def _adopt(self) -> None:
        self._own_rows = {name: _signature(part) for name, part in self._named().items()}
        self._own_objective = self._objective().expr, self._objective().sense

    def __getattr__(self, name: str) -> Any:
        found = self.native.component(name) if "native" in self.__dict__ else None
        return super().__getattr__(name) if found is None else found

    @property
    def constraints(self) -> tuple[str, ...]:
        return tuple(self._named())

    def drop_constraint(self, name: str) -> None:
        if name in self._locked:
            raise InputError(self._why_locked.format(name))
        super().drop_constraint(name)

    def _add_variable(self, name: str, low: float, high: float, integer: bool) -> Any:
        self._check_new(name, dir(self.native))
        variable = pyo.Var(domain=pyo.Integers if integer else pyo.Reals, bounds=(low, high))
        self.native.add_component(name, variable)
        return variable

    def free(self, variable: Any) -> None:
        super().free(variable)
        _, quantity = self._resolve(variable)
        if quantity.ctype is pyo.Var:
            quantity.unfix()

    def _named(self) -> dict[str, Any]:
        """The constraints in force, by name."""
        parts = self.native.component_objects(pyo.Constraint, active=True)
        return {
            self._aliases.get(part.local_name, part.name): part
            for part in parts
            if not part.name.startswith("definitions") and any(r.active for r in part.values())
        }

    def _rows(self) -> list[Any]:
        return [row for part in self._named().values() for row in part.values() if row.active]

    def _intact(self, name: str) -> bool:
        """Whether a built-in constraint is in force, as it was built."""
        part, built = self._named().get(name), self._own_rows.get(name)
        if part is None or built is None or len(_signature(part)) != len(built):
            return False
        return all(now is then for now, then in zip(_signature(part), built, strict=True))

    def _objective(self) -> Any:
        active = list(self.native.component_data_objects(pyo.Objective, active=True))
        if len(active) != 1:
            raise InputError(f"The model has {len(active)} active objectives. Use set_objective.")
        return active[0]

    def _is_custom(self) -> bool:
        """Whether the objective has been replaced."""
        objective, (expression, sense) = self._objective(), self._own_objective
        return objective.expr is not expression or objective.sense != sense

    def _add(self, name: str, rows: list[Any]) -> None:
        if len(rows) == 1 and isinstance(rows[0], pyo.Constraint):
            part = rows[0]
        elif len(rows) == 1:
            part = pyo.Constraint(rule=rows[0] if callable(rows[0]) else lambda _: rows[0])
        else:
            padded = rows or [pyo.Constraint.Feasible]
            part = pyo.Constraint(range(len(padded)), rule=lambda _, index: padded[index])
        taken = hasattr(self.native, name)
        label = unique_component_name(self.native, f"{name}_constraint") if taken else name
        try:
            with mixed_integer.quiet():
                self.native.add_component(label, part)
            for row in part.values():
                self._check_ours(name, scaling.sides(row)[1])
        except (InputError, PyomoException, TypeError, ValueError, AttributeError) as error:
            self.native.del_component(label)
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{name!r} is not a Pyomo constraint. Give one such as m.n_active <= 64, or "
                f"(lower, body, upper). Pyomo says: {str(error).strip().splitlines()[0]}"
            ) from None
        self._aliases[label] = name

    def _drop(self, name: str) -> None:
        part = self._named()[name]
        if self._intact(name):
            part.deactivate()
        else:
            self._aliases.pop(part.local_name, None)
            part.parent_block().del_component(part)

    def _resolve(self, variable: Any) -> tuple[str, Any]:
        found: Any = variable
        if isinstance(variable, str):
            found = self.native.find_component(variable) if variable.isprintable() else None
            if found is None and variable in self._meanings:
                found = getattr(self, variable, None)
        if getattr(found, "ctype", None) not in (pyo.Var, pyo.Expression):
            variables, quantities, _ = self._contents()
            raise unknown("variable", str(variable), variables + quantities)
        if found.is_indexed():
            entry = f"m.{found.name}[{next(iter(found), '')!r}]"
            raise InputError(f"{found.name!r} has many entries. Give one, such as {entry}.")
        self._check_ours(found.name, found)
        return found.name, found

    def _set_objective(self, expression: Any, maximize: bool) -> None:
        if not getattr(expression, "is_numeric_type", lambda: False)() or expression.is_indexed():
            raise InputError(f"{shown(expression)} is not a Pyomo expression, such as m.cost.")
        self._check_ours("objective", expression)
        for objective in self.native.component_objects(pyo.Objective, active=True):
            objective.deactivate()
        self.native.del_component("objective")
        sense = pyo.maximize if maximize else pyo.minimize
        self.native.objective = pyo.Objective(expr=expression, sense=sense)

    def _check_ours(self, name: str, expression: Any) -> None:
        if any(v.model() is not self.native for v in identify_variables(expression)):
            raise InputError(f"{name!r} uses a variable of another model. Use this model's own.")

    def _contents(self) -> tuple[list[str], list[str], str]:
        def names(kind: Any) -> list[str]:
            return list(self.native.component_map(kind))

        objective = self._objective()
        sense = "maximize" if objective.sense == pyo.maximize else "minimize"
        goal = getattr(objective.expr, "local_name", None) or str(objective.expr)
        short = goal if len(goal) <= 50 else f"{goal[:49]}…"
        return names(pyo.Var), names(pyo.Expression), f"{sense} {short}"

    def _added_variables(self) -> list[Any]:
        parts = self.native.component_objects(pyo.Var)
        return [
            variable
            for part in parts
            if id(part) not in self._own_variables and not part.name.startswith("definitions")
            for variable in part.values()
        ]

    def _added_values(self) -> dict[str, Any]:
        return {variable.name: variable.value for variable in self._added_variables()}


def _signature(part: Any) -> list[Any]:
    return [row.expr for row in part.values() if row.active]
