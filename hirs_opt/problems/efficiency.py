"""Maximise energy efficiency on P2's MINLP by Dinkelbach's method."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

from hirs_opt.core.design import GAP
from hirs_opt.solvers import branching, cells, rows
from hirs_opt.solvers.outcome import Clock, Outcome

_STEPS = (0.5, *(1 + sign / 4**n for n in range(1, 8) for sign in (-1, 1)))


def dinkelbach(route: Any, clock: Clock, solver: Any) -> Outcome:
    """Maximise capacity − level·power, and raise the level, until no design reaches it."""
    form, bound = route.form, math.inf
    capacity, power = form.objective.expr.expr.args
    with form.aiming_at(-power):
        least_power = -cells.ceiling(form.native)
    with form.aiming_at(form.native.snr if all(map(form.intact, form.built)) else 0):
        outcome = branching.search(route, clock, solver, gap=1e-6)
    while outcome.has_solution and outcome.stop == "solved":
        _tune(route)
        reached = route.achieved()
        # The shift gives the solver's relative gap a meaning where the difference is zero.
        level, shift = reached * (1 + 0.8 * GAP), rows.value_of(capacity)
        gap = 0.7 * GAP if reached else 0.01
        with form.aiming_at(capacity - level * power + shift):
            outcome = branching.search(route, clock, solver, gap=gap, incumbent=True)
        excess = math.inf if outcome.bound is None else outcome.bound - shift
        if excess <= 0 or least_power > 0:
            bound = min(bound, level + (excess / least_power if excess > 0 else 0))
        if not (outcome.has_solution and reached < route.achieved() < bound * (1 - GAP)):
            break
    if outcome.stop == "unbounded":  # That says only that the level is low.
        return branching.search(route, clock, solver)
    return replace(outcome, bound=bound if bound < math.inf else None)


def _tune(route: Any) -> None:
    """Improve P_B and α for the counts held, which saves most of the steps."""
    form = route.form
    for step, variable in product(_STEPS, (*route.drivers(), form.native.gain_sum)):
        for _ in range(0 if variable.fixed else 30):
            kept, reached = form.snapshot(), route.achieved()
            variable.set_value(variable.value * step, skip_validation=True)
            route.hold(route.design())
            if not (route.achieved() > reached and route.is_allowed()):
                form.restore(kept)
                break
