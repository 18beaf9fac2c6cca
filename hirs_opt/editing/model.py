"""The model that users hold. Editing, solving, explaining and exporting are written here, once."""

import copy
import math
import pickle
from collections.abc import Collection
from itertools import chain
from pathlib import Path
from typing import Any, Generic, Literal

import numpy as np

from hirs_opt.core.result import Receiver
from hirs_opt.editing import diagnosis
from hirs_opt.editing.explanation import Explanation, R
from hirs_opt.editing.route import Route
from hirs_opt.errors import InfeasibleError, InputError, SolverError, shown, unknown
from hirs_opt.io import files, units
from hirs_opt.io.text import Summarised, Summary, Table
from hirs_opt.solvers.outcome import LOCK, Clock

Sense = Literal["maximize", "minimize"]


class Model(Summarised, Generic[R]):
    """An optimisation model that can be edited and solved again. `ho.build` makes one.

    Its variables and quantities are attributes, and `print(m)` lists them with their meanings.
    """

    # The commonest of them, for editors to complete.
    n_active: Any
    n_passive: Any
    has_active: Any
    gain: Any
    gain_sum: Any
    amplification_power: Any
    cost: Any
    snr: Any
    capacity: Any
    alpha_sum: Any
    signal_power: Any
    noise_power: Any

    def __init__(self, route: Route[R]) -> None:
        self._route, self._form, self._meanings = route, route.form, dict(route.meanings)

    @property
    def native(self) -> Any:
        """The Pyomo model or CVXPY problem itself. Edits made on it are honoured."""
        return self._form.native

    @native.setter
    def native(self, native: Any) -> None:
        self._form.native = native

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names of the constraints in force."""
        return tuple(self._form.named())

    def add_constraint(self, name: str, constraint: Any, *, meaning: str = "") -> None:
        """Add a constraint, or a list of them, in the native library's own terms and any unit."""
        _check_new(name, self.constraints)
        rows = constraint if isinstance(constraint, list) else [constraint]
        if not all(row for row in rows if isinstance(row, bool | np.bool_)):
            raise InfeasibleError(
                f"{name!r} compares plain numbers, and is false whatever the design.", [name]
            )
        self._form.add(name, [row for row in rows if not isinstance(row, bool | np.bool_)])
        try:
            self._route.admit(name)
        except InputError:
            self._form.drop(name)
            raise
        self._meanings[name] = meaning

    def drop_constraint(self, name: str) -> None:
        """Remove a constraint, built-in or added, and whatever was derived from it."""
        if name not in self.constraints:
            raise unknown("constraint", name, self.constraints)
        if name in self._route.locked:
            raise InputError(self._route.why_locked.format(name))
        self._form.drop(name)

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
        _check_new(name, set(dir(self)) - set(self._form.on_offer()))
        with units.named(name):
            low = -math.inf if lower is None else units.number(lower)
            high = math.inf if upper is None else units.number(upper)
            if low > high:
                raise InputError("its lower bound is above its upper bound. Swap them.")
        self._meanings[name] = meaning
        return self._form.add_variable(name, low, high, bool(integer))

    def add_receiver(
        self,
        name: str,
        *,
        distance: Any = None,
        gain: Any = None,
        aligned: bool | None = None,
        rician: Any = None,
        noise: Any = None,
    ) -> Receiver[Any]:
        """Add an eavesdropper, a harvester or a victim of interference, and return its quantities.

        It is at a `distance` from the surface, or its hop has a measured `gain`. `aligned` must say
        whether it is in the user's beam. `rician` and `noise` are the user's unless given.
        A result has its figures under `receivers`.
        """
        _check_new(name, ())
        keys = {"distance": distance, "gain": gain, "rician": rician, "noise": noise}
        with units.named(name):
            receiver = self._route.add_receiver(name, aligned, keys)
        self._meanings |= {f"{name}.{key}": f"as {key}, for {name}" for key in vars(receiver)}
        return receiver

    def fix(self, variable: Any, value: Any) -> None:
        """Hold a variable or quantity, given by name or as itself, at `value` until `free`."""
        name, quantity = self._form.resolve(variable)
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
        name, quantity = self._form.resolve(variable)
        if f"fixed_{name}" in self.constraints:
            self._form.drop(f"fixed_{name}")
        if hasattr(quantity, "unfix"):
            quantity.unfix()

    def set_objective(self, expression: Any, sense: Sense) -> None:
        """Replace the objective. `sense` is "maximize" or "minimize"."""
        spelt = str(sense).lower().replace("ise", "ize")
        if spelt not in ("maximize", "max", "minimize", "min"):
            raise unknown("sense", sense, ("maximize", "minimize"))
        self._form.set_objective(expression, spelt.startswith("max"))

    def solve(
        self, *, time_limit: float | None = None, solver: Any = None, gap: float | None = None
    ) -> R:
        """Solve, and check the answer again from the design alone.

        `solver` names another solver that is installed for the model's library. A network's or a
        chain's model takes `gap`, as `plan` and `chain` do.
        """
        with LOCK:
            clock = Clock(time_limit)
            self._route.stop_within(gap if gap is None else units.real("gap", gap))
            try:
                outcome = self._route.attempt(clock, solver)
                if not outcome.has_solution:
                    raise diagnosis.no_design(self._route, outcome, clock, solver)
                result = self._route.report(outcome, clock)
            except (InfeasibleError, SolverError):
                self._form.check_definitions()  # An edit there is the likelier cause.
                raise
            if result.status == "feasible":
                self._form.check_definitions()
            return result

    def explain(
        self, *, time_limit: float | None = None, solver: Any = None, gap: float | None = None
    ) -> Explanation[R]:
        """Solve, and give each constraint's value, slack and price."""
        with LOCK:
            result = self.solve(time_limit=time_limit, solver=solver, gap=gap)
            return diagnosis.explain(self._route, result, time_limit, solver)

    def export(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the model in the format that the suffix names: for a solver, or as `.tex`."""
        if Path(path).suffix.lower() == ".tex":
            files.write_text(path, self.to_latex(), overwrite=overwrite)
            return
        with LOCK:
            self._form.check_export(path)
            self._route.check()
            with self._route.as_one_model() as sizes:
                self._form.export(path, sizes, overwrite=overwrite)

    def to_latex(self) -> str:
        """The model as edited, in the paper's symbols, as an `align*` and its notation."""
        from hirs_opt.editing import latex

        with LOCK:
            return latex.to_latex(self._route, self._meanings)

    def _summary(self) -> Summary:
        variables, quantities = self._listed()
        groups = {"Variables": variables, "Quantities": quantities, "Constraints": self.constraints}
        tables = [
            Table((), [(f"  {n}", self._meanings.get(n, "")) for n in names], heading, limit=None)
            for heading, names in groups.items()
        ]
        return Summary(f"{self._route.title}: {self._form.objective_in_words()}", tables)

    def _listed(self) -> list[list[str]]:
        hidden = self._route.missing
        return [[name for name in names if name not in hidden] for names in self._form.contents()]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._route.exposed, *chain(*self._listed())]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_route" not in vars(self):
            raise AttributeError(name)
        if name in self._route.exposed:
            return getattr(self._route, name)
        if (found := self._form.find(name)) is not None:
            return found
        if name in self._route.missing:
            raise InputError(self._route.why_missing.format(name))
        advice = "Print it to see what it has."
        if name in ("alpha", "alphas"):
            advice = "Use α²: m.gain in P3, and m.gain_sum, which is α² times m.n_active, in P2."
        raise AttributeError(f"The model has no {name!r}. {advice}")

    def __setattr__(self, name: str, value: Any) -> None:
        """An attribute set on a built model would reach no solver, so it is refused."""
        if name != "native" and not name.startswith("_"):
            raise InputError(
                f"Setting {name!r} would not change the model. Use add_constraint, add_variable, "
                "fix or set_objective, or edit m.native."
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> bytes:
        import cloudpickle  # Pyomo keeps the rule that made each row, which is often a lambda.

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        loaded = pickle.loads(state)
        # CVXPY tells objects apart by numbers that only a deep copy makes unique in this process.
        vars(self).update(copy.deepcopy(loaded) if loaded["_form"].is_numbered else loaded)


def _check_new(name: object, taken: Collection[str]) -> None:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"{shown(name)} is not a name. Give a name first, as printable text.")
    if name in taken:
        raise InputError(f"The model already has {name!r}. Drop it, or choose another name.")
