"""SCIP, by way of an `.nl` file.

Pyomo's `scip_direct` misreads two-sided rows that hold a constant, and hangs when its log fills a
pipe. This route does neither.
"""

import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.modeling import unique_component_name
from pyomo.repn.plugins.nl_writer import NLWriter

from hirs_opt.errors import InputError
from hirs_opt.solvers import process
from hirs_opt.solvers.outcome import Clock, Outcome
from hirs_opt.solvers.rows import objective_of

_SETTINGS: dict[str, Any] = {
    "numerics/feastol": 1e-8,  # SCIP has been reported wrong at 1e-9.
    # Aggregation would put counts back in place of their scaled copies.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    # Bounds found by LP are inexact, and can cut off the last element of an optimum.
    "propagating/obbt/freq": -1,
    # The LP solver cannot go much below the tolerance above.
    "constraints/nonlinear/tightenlpfeastol": False,
    "timing/statistictiming": False,
    "misc/catchctrlc": False,
}


_MAGNIFIED = 1e5
"""One more element can be worth 1e-10 of the objective. Unmagnified, that is under the dual
tolerance, and SCIP would leave a hundred thousand of them unbought."""

_IPOPT_OPTIONS = "mumps_pivot_order 0\n"
"""The Ipopt inside SCIP would order a large matrix by METIS, which corrupts the heap."""

_SECOND_TRY = {
    "lp/scaling": 2,
    "randomization/permutevars": True,
    "lp/initalgorithm": "p",
    "nlp/disable": True,
}
"""For when the LP solver gives up on its first path, or the NLP solver crashes."""

_STOPS: dict[str, Any] = {
    "optimal": "solved",
    "gaplimit": "solved",
    "timelimit": "time_limit",
    "killed": "time_limit",
    "totalnodelimit": "node_limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
}


def solve(
    native: Any,
    clock: Clock,
    gap: float,
    nodes: int | None,
    options: dict[str, Any],
    *,
    warm_start: bool = False,
    second: Mapping[str, Any] | None = None,
) -> Outcome:
    """With `second`, SCIP runs again under those options, and tries to refute its own proof."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path, ipopt = Path(folder, "model.nl"), Path(folder, "ipopt.opt")
        try:
            with _magnified(native), path.open("w", newline="") as file:
                written = NLWriter().write(native, file, linear_presolve=False, scale_model=False)
        except InfeasibleConstraintException:  # Fixed variables break a constraint.
            return Outcome("infeasible")
        variables = written.variables
        path.with_suffix(".col").write_text("".join(f"x{j}\n" for j in range(len(variables))))
        ipopt.write_text(_IPOPT_OPTIONS)
        settings = _SETTINGS | {"limits/gap": gap, "limits/totalnodes": nodes or -1} | options
        settings["nlpi/ipopt/optfile"] = str(ipopt)
        start = {j: v.value for j, v in enumerate(variables) if warm_start and v.value is not None}
        answer = process.run("scip", clock, path=str(path), start=start, settings=settings)
        if answer["status"] == "failed":
            start = dict(enumerate(answer.get("values", ()))) or start
            settings |= _SECOND_TRY
            answer = process.run("scip", clock, path=str(path), start=start, settings=settings)
        if second and _STOPS.get(answer["status"]) in ("solved", "infeasible"):
            beat = _clearly_past(answer["bound"], native)
            rival = process.run(
                "scip", clock, path=str(path), start={}, settings=settings | dict(second), beat=beat
            )
            if "values" in rival and rival["status"] in _STOPS:
                answer = rival
            elif _STOPS.get(rival["status"]) == "time_limit":  # The proof has not been tested.
                answer |= {"status": "timelimit", "bound": math.inf}

    if answer["status"] == "unreadable":
        raise InputError(
            "SCIP cannot read this model. Use only +, −, ×, /, powers, sqrt, log, exp and abs."
        )
    answer["bound"] = answer.get("bound", math.inf) / _MAGNIFIED
    return Outcome.load("SCIP", _STOPS, variables, answer)


def _clearly_past(bound: float, native: Any) -> float:
    """An objective that beats `bound` by more than SCIP's tolerances can."""
    if math.isinf(bound):
        return bound
    return bound - int(objective_of(native).sense) * 5e-7 * max(abs(bound), _MAGNIFIED)


@contextmanager
def _magnified(native: Any) -> Iterator[None]:
    """A nonlinear objective goes into a row first, where its tolerance is not magnified too."""
    objective = objective_of(native)
    goal = objective.expr
    with ExitStack() as undo:
        undo.callback(objective.set_value, goal)
        if objective.polynomial_degree() not in (0, 1):
            epigraph = pyo.Block(concrete=True)
            native.add_component(unique_component_name(native, "epigraph"), epigraph)
            undo.callback(native.del_component, epigraph)
            epigraph.level = pyo.Var()
            epigraph.row = pyo.Constraint(expr=int(objective.sense) * (epigraph.level - goal) >= 0)
            goal = epigraph.level
        objective.set_value(_MAGNIFIED * goal)
        yield
