"""Why a model has no design, and what each constraint costs the design that it has."""

from dataclasses import replace
from typing import Any

from hirs_opt.core.design import judge
from hirs_opt.editing.explanation import Explanation, R
from hirs_opt.editing.route import Route
from hirs_opt.errors import HirsError, InfeasibleError, InputError, SolverError
from hirs_opt.solvers.outcome import Clock, Outcome

_SECONDS_PER_TRIAL = 10.0
"""The time for each solve in the search for a conflict."""

NOT_MINIMAL = " (a smaller set may do: that is not proven either way)"

_PROVEN = ("optimal", "estimated")


def no_design(route: Route[Any], outcome: Outcome, clock: Clock, solver: Any) -> HirsError:
    """The error for a solve that gave no design. It claims only what the solve proved."""
    if outcome.stop == "infeasible":
        return conflict(route, clock, solver)
    if outcome.stop == "unbounded":
        return InputError("Nothing limits the objective, so no design is best. Add a constraint.")
    if outcome.timed_out:
        return SolverError(
            f"The solver found no design within the time limit of {clock.limit:g} s. Raise it."
        )
    return SolverError(
        "The solver found no design, and no proof that there is none. Limit every variable, or "
        "try another solver or method."
    )


def conflict(route: Route[Any], clock: Clock, solver: Any) -> HirsError:
    """Find a minimal conflict: leave out each constraint in turn, for good if it can go."""
    left_out: list[str] = []
    needed: dict[str, bool | None] = {}
    trials = dict.fromkeys(route.suspects(), -1)  # How many were left out at each one's last trial.
    for name in 2 * list(trials):  # A trial that proved nothing may do so on a smaller set.
        if name in left_out or needed.get(name) or trials[name] == len(left_out):
            continue
        with route.form.without([*left_out, name]):
            needed[name] = route.is_feasible(Clock(min(clock.left, _SECONDS_PER_TRIAL)), solver)
        trials[name] = len(left_out)
        if needed[name] is False:
            left_out.append(name)
            del needed[name]
    if not (needed or route.locked):
        return SolverError("The solver finds no design even with no constraints. Try another.")
    names = ", ".join(map(repr, needed)) or "the built-in constraints"
    cause = f"{names} cannot hold" if len(needed) == 1 else f"{names} cannot hold together"
    doubt = "" if all(needed.values()) else NOT_MINIMAL
    remedy = "it" if len(needed) == 1 else "one of them"
    error = InfeasibleError(f"No design exists: {cause}{doubt}. Relax or drop {remedy}.", needed)
    return route.reword(error, clock, solver)


def explain(route: Route[R], result: R, time_limit: float | None, solver: Any) -> Explanation[R]:
    """Read and price each constraint at `result`, which the variables hold."""
    form = route.form
    gauges = [route.gauge(name) for name in form.named()]
    if result.status not in _PROVEN and route.prices_need_proof:
        unpriced: dict[str, Any] = {"price": None, "price_unit": "", "price_method": None}
        return Explanation(result, tuple(replace(g.reading, **unpriced) for g in gauges))
    solution, best, unit = form.snapshot(), route.achieved(), route.goal_unit()

    def solved_again() -> Outcome | None:
        """The model as it now stands; None unless its optimum is proven."""
        try:
            outcome = route.attempt(Clock(time_limit), solver)
        except SolverError:
            return None
        if outcome.timed_out or not outcome.has_solution:
            return None
        if not route.prices_need_proof:
            return outcome
        kind = "capacity" if unit == "bit/s/Hz" else "custom"
        return outcome if judge(route.achieved(), outcome.bound, kind) == "optimal" else None

    def gain() -> float | None:
        if solved_again() is None:
            return None
        better = (route.achieved() - best) * (1 if route.is_maximising() else -1)
        return better if better > 1e-8 * abs(best) else 0.0

    reports, cost = tuple(gauge.priced(gain, unit) for gauge in gauges), None
    added = [name for name in (*form.named(), *form.holds()) if name not in form.built]
    capacity = route.capacity_in(result)
    if added and capacity is not None and form.is_whole():
        with form.without(added):
            if outcome := solved_again():
                lost = (route.capacity_in(route.report(outcome, Clock())) or 0.0) - capacity
                cost = lost if lost > 1e-8 * capacity else 0.0
    form.restore(solution)
    return Explanation(result, reports, cost)
