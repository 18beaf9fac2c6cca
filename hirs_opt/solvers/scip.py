"""SCIP, by way of an `.nl` file.

Pyomo's `scip_direct` misreads two-sided rows that hold a constant, and hangs when its log fills a
pipe. This route does neither.
"""

import tempfile
from pathlib import Path
from typing import Any

import pyscipopt
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from hirs_opt.errors import InputError, SolverError
from hirs_opt.solvers.outcome import Clock, Outcome

_SETTINGS = {
    "numerics/feastol": 1e-8,  # SCIP has been reported wrong at 1e-9.
    # Aggregation would put counts back in place of their scaled copies.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    # Asking the LP solver for more than it can give makes it print to the terminal.
    "constraints/nonlinear/tightenlpfeastol": False,
}


def solve(native: Any, clock: Clock, gap: float) -> Outcome:
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        try:
            with path.open("w", newline="") as file:
                written = NLWriter().write(native, file, linear_presolve=False, scale_model=False)
        except InfeasibleConstraintException:  # Fixed variables break a constraint.
            return Outcome("infeasible")
        names = {f"x{index}": variable for index, variable in enumerate(written.variables)}
        path.with_suffix(".col").write_text("".join(f"{name}\n" for name in names))
        try:
            scip.readProblem(str(path))
        except OSError:
            raise InputError(
                "SCIP cannot read this model. Use only +, −, ×, /, powers, sqrt, log, exp and abs."
            ) from None

    scip.setParams(_SETTINGS | {"limits/gap": gap, "limits/time": clock.left})
    try:
        scip.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises the bare base class.
        raise SolverError(f"SCIP failed ({error}). Try another method.") from None

    status = scip.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return Outcome("infeasible")
    if status in ("unbounded", "inforunbd"):
        return Outcome("unbounded")
    if status not in ("optimal", "gaplimit", "timelimit"):
        raise SolverError(f"SCIP stopped with status {status!r}. Try another method.")
    found = scip.getNSols() > 0
    for variable in scip.getVars() if found else ():
        if variable.name in names:
            names[variable.name].set_value(scip.getVal(variable), skip_validation=True)
    bound = scip.getDualbound()
    stop: Any = "time_limit" if status == "timelimit" else "solved"
    return Outcome(stop, found, bound if abs(bound) < scip.infinity() else None)
