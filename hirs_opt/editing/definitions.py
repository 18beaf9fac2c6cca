"""Notice an edit to a Pyomo statement's block `definitions`, to name it when it spoils a proof."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from hirs_opt.errors import InputError


def state_of(native: Any) -> Any:
    """What each row, quantity and variable of the block now is."""
    block, state = native.component("definitions"), ComponentMap()
    if block is None or not block.active:
        return state
    for part in block.component_data_objects((pyo.Constraint, pyo.Expression), active=True):
        state[part] = part.expr
    for variable in block.component_data_objects(pyo.Var, active=True):
        state[variable] = variable.bounds, variable.fixed, variable.is_integer()
    return state


def check(native: Any, as_built: Any) -> None:
    if as_built is None:  # A model that an earlier release pickled.
        return
    state = state_of(native)
    for part in (*state, *as_built):
        now, then = state.get(part), as_built.get(part)
        if now is not then and not (isinstance(now, tuple) and now == then):
            raise InputError(
                f"{part.name!r} has been edited, but the block definitions holds the physics "
                "against which each answer is checked. Build the model again, and make the "
                "change with add_constraint, fix or set_objective."
            )
