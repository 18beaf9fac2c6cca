"""A sweep's columns, and the solve of one point into one row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hirs_opt import api
from hirs_opt.core.scenario import stated
from hirs_opt.errors import HirsError, InfeasibleError, InputError
from hirs_opt.io import files
from hirs_opt.study.axes import OPTIONS

Row = dict[str, Any]
"""A point's results. A figure that is absent becomes NaN in the table, and never zero."""

FIGURES = {
    "n_active": "",
    "n_passive": "",
    "alpha": "",
    "capacity": "bit/s/Hz",
    "cost": "",
    "objective_value": "",
    "bound": "",
    "gap": "",
    "snr": "",
    "power_drawn": "W",
    "power_transmitted": "W",
    "seconds": "s",
}
"""The attributes of a `Result` that every sweep has as columns, and their units."""

EXTRA_FIGURES = {
    "p1": dict.fromkeys(("half_width", "p2_loss", "p2_loss_half_width"), "bit/s/Hz"),
    "p5": dict.fromkeys(("relaxed_n_active", "relaxed_n_passive"), ""),
}

KEYED_FIGURES = {
    "bandwidth": ("data_rate", "bit/s"),
    "span": ("position", "m"),
    "outage": ("objective_half_width", "bit/s/Hz"),
}
"""The column that a key or an option brings, and its unit."""

RECEIVER_UNITS = {"signal_power": "W", "noise_power": "W", "capacity": "bit/s/Hz"}
"""By the end of the name of an added receiver's column."""

NETWORK_FIGURES = {
    **dict.fromkeys(("objective_value", "bound", "gap"), ""),
    "min_capacity": "bit/s/Hz",
    **dict.fromkeys(("cost", "n_sites", "n_served", "n_active", "n_passive"), ""),
    "seconds": "s",
    "throughput": "bit/s/Hz",
}

_CONSTRAINTS = {("pyomo", "RelationalExpression"), ("cvxpy", "Constraint")}
_POWER = r"[-+.\d]\S* ?(dBm|\w*W)$"

versions = cache(files.versions)
"""Looked up once, since that takes longer than enumerating a thousand points."""


def failure(status: str, reason: object) -> Row:
    return {"status": status, "reason": str(reason)}


def edit(customize: Callable[..., object], model: Any, own: Mapping[str, Any]) -> None:
    """Call `customize`, which must add its constraints: one that it only returns is unheeded."""
    before = len(model.constraints)
    returned = customize(model, **own)
    rows = returned if isinstance(returned, list | tuple) else [returned]
    if any(map(_is_constraint, rows)) and len(model.constraints) == before:
        raise InputError(
            "customize returned a constraint, which changes nothing. Add it to the model: "
            'model.add_constraint("name", ...).'
        )


def _is_constraint(row: object) -> bool:
    """By its class's name, so that neither library is loaded to ask about the other's."""
    return any(
        (kind.__module__.partition(".")[0], kind.__name__) in _CONSTRAINTS
        for kind in type(row).__mro__
    )


def _hint(error: BaseException, own: Mapping[str, Any]) -> str:
    """A value with a unit arrives as text, which is easily taken for a number."""
    for name, value in own.items():
        if isinstance(error, TypeError) and isinstance(value, str) and re.match(_POWER, value):
            return f". {name} is the text {value!r}, which ho.watts({name}) reads."
    return ""


@dataclass(frozen=True)
class Study:
    """What every point of a sweep has in common."""

    scenario: Any
    problem: str
    method: str
    options: dict[str, Any]
    customize: Callable[..., object] | None = None
    swept: tuple[str, ...] = ()
    """The keys and options that the points set."""
    parameters: tuple[str, ...] = ()
    """The user's own names that they set."""

    def figures(self) -> dict[str, str]:
        """The columns of numbers, and their units."""
        given = {*stated(self.scenario), *self.options, *self.swept}
        asked = {name: unit for key, (name, unit) in KEYED_FIGURES.items() if key in given}
        return FIGURES | EXTRA_FIGURES.get(self.problem, {}) | asked

    def base(self) -> dict[str, Any]:
        """What the points vary, as the table describes it."""
        return {"scenario": self.scenario.to_dict()}

    def row(self, point: Mapping[str, Any]) -> Row:
        """The row of one point, whatever goes wrong there."""
        keys = {name: value for name, value in point.items() if name not in self.parameters}
        own = {name: point[name] for name in self.parameters}
        try:
            return self._row(keys, own)
        except InfeasibleError as error:
            return failure("infeasible", error)
        except HirsError as error:
            return failure("invalid" if isinstance(error, InputError) else "failed", error)
        except (Exception, SystemExit) as error:  # A user's function may raise anything.
            return failure("failed", f"{type(error).__name__}: {error}{_hint(error, own)}")

    def _row(self, keys: Mapping[str, Any], own: Mapping[str, Any]) -> Row:
        s = self.scenario.replace(**{key: v for key, v in keys.items() if key not in OPTIONS})
        options = self.options | {key: v for key, v in keys.items() if key in OPTIONS}
        if self.customize is None:
            result = api.solve(s, self.problem, self.method, **options)
        else:
            solving = {key: options.pop(key, None) for key in ("time_limit", "solver")}
            model = api.build(s, self.problem, self.method, **options)
            edit(self.customize, model, own)
            result = model.solve(**solving)
        figures = {name: getattr(result, name) for name in self.figures()}
        figures |= {f"value_{name}": v for name, v in result.values.items() if np.ndim(v) == 0}
        for name, receiver in result.receivers.items():
            figures |= {f"receiver_{name}_{key}": v for key, v in vars(receiver).items()}
        return self._row_of(result, figures)

    @staticmethod
    def _row_of(answer: Any, figures: Mapping[str, Any]) -> Row:
        return {
            "status": answer.status,
            "objective": answer.objective,
            "warnings": " | ".join(answer.warnings),
            **{name: float(value) for name, value in figures.items() if value is not None},
        }
