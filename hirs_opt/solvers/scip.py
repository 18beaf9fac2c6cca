"""SCIP, by way of an `.nl` file.

Pyomo's `scip_direct` misreads two-sided rows that hold a constant, and hangs when its log fills a
pipe. This route does neither.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
import pyscipopt
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.modeling import unique_component_name
from pyomo.repn.plugins.nl_writer import NLWriter

from hirs_opt.errors import InputError, SolverError
from hirs_opt.solvers.outcome import Clock, Outcome

_SETTINGS: dict[str, Any] = {
    "numerics/feastol": 1e-8,  # SCIP has been reported wrong at 1e-9.
    # Aggregation would put counts back in place of their scaled copies.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    # Bounds found by LP are inexact, and can cut off the last element of an optimum.
    "propagating/obbt/freq": -1,
    # The LP solver cannot go much below the tolerance above.
    "constraints/nonlinear/tightenlpfeastol": False,
}


_MAGNIFIED = 1e5
"""One more element can be worth 1e-10 of the objective. Unmagnified, that is under the dual
tolerance, and SCIP would leave a hundred thousand of them unbought."""

_SECOND_TRY = {"lp/scaling": 2, "randomization/permutevars": True, "lp/initalgorithm": "p"}
"""For when the LP solver gives up on its first path."""


def solve(native: Any, clock: Clock, gap: float, nodes: int | None) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        try:
            with _magnified(native), path.open("w", newline="") as file:
                written = NLWriter().write(native, file, linear_presolve=False, scale_model=False)
        except InfeasibleConstraintException:  # Fixed variables break a constraint.
            return Outcome("infeasible")
        names = {f"x{index}": variable for index, variable in enumerate(written.variables)}
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        settings = _SETTINGS | {"limits/gap": gap, "limits/totalnodes": nodes or -1}
        try:
            scip = _run(path, settings, clock)
        except SolverError:
            scip = _run(path, settings | _SECOND_TRY, clock)

    status = scip.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return Outcome("infeasible")
    if status in ("unbounded", "inforunbd"):
        return Outcome("unbounded")
    if status not in ("optimal", "gaplimit", "timelimit", "totalnodelimit"):
        raise SolverError(f"SCIP stopped with status {status!r}. Try another method.")
    found = scip.getNSols() > 0
    for variable in scip.getVars() if found else ():
        if variable.name in names:
            names[variable.name].set_value(scip.getVal(variable), skip_validation=True)
    bound = scip.getDualbound()
    stop: Any = {"timelimit": "time_limit", "totalnodelimit": "node_limit"}.get(status, "solved")
    return Outcome(stop, found, bound / _MAGNIFIED if abs(bound) < scip.infinity() else None)


@contextmanager
def _magnified(native: Any) -> Iterator[None]:
    """A nonlinear objective goes into a row first, where its tolerance is not magnified too."""
    objective = next(native.component_data_objects(pyo.Objective, active=True))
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


def _run(path: Path, settings: dict[str, Any], clock: Clock) -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams(settings | {"limits/time": clock.left})
    with _muted():
        try:
            scip.readProblem(str(path))
        except OSError:
            raise InputError(
                "SCIP cannot read this model. Use only +, −, ×, /, powers, sqrt, log, exp and abs."
            ) from None
        try:
            scip.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises the bare base class.
            raise SolverError(f"SCIP failed ({error}). Try another method.") from None
    return scip


@contextmanager
def _muted() -> Iterator[None]:
    """SCIP's LP solver and signal handler write to the terminal even when SCIP is told not to."""
    with ExitStack() as undo, Path(os.devnull).open("w") as nowhere:
        for descriptor in (1, 2):
            with suppress(OSError):  # A process without a console has neither.
                saved = os.dup(descriptor)
                undo.callback(os.close, saved)
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(nowhere.fileno(), descriptor)
        yield
