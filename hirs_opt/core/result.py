"""What a solve returns."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import InputError
from hirs_opt.io import files

Status = Literal["optimal", "feasible", "time_limit", "estimated", "infeasible"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A design, its figures computed again in NumPy, and how far it is proven.

    `docs/python.md` describes each attribute.
    """

    status: Status
    problem: str
    method: str
    n_active: int
    n_passive: int
    alpha: float | None
    capacity: float
    cost: float
    bound: float | None = None
    objective: str = "capacity"
    objective_value: float = field(repr=False)
    snr: float = field(repr=False)
    power_drawn: float = field(repr=False)
    power_transmitted: float = field(repr=False)
    seconds: float = field(default=0.0, repr=False)
    warnings: tuple[str, ...] = ()
    scenario: Scenario = field(repr=False)

    target_capacity: float | None = field(default=None, repr=False)
    values: dict[str, Any] = field(default_factory=dict, repr=False)
    alphas: NDArray[np.float64] | None = field(default=None, repr=False)
    phases: NDArray[np.float64] | None = field(default=None, repr=False)
    relaxed_n_active: float | None = field(default=None, repr=False)
    relaxed_n_passive: float | None = field(default=None, repr=False)
    half_width: float | None = field(default=None, repr=False)
    p2_loss: float | None = field(default=None, repr=False)
    p2_loss_half_width: float | None = field(default=None, repr=False)

    @property
    def gap(self) -> float | None:
        """The distance from the objective's value to its bound, in the objective's unit."""
        return None if self.bound is None else abs(self.bound - self.objective_value)

    def to_dict(self) -> dict[str, Any]:
        """The attributes by name, with the scenario's keys under "scenario"."""
        keys = {item.name: getattr(self, item.name) for item in fields(self)}
        del keys["scenario"]
        return {**keys, "gap": self.gap, "scenario": self.scenario.to_dict()}

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the JSON that `--json` prints."""
        files.write_text(path, files.to_json(self.to_dict()) + "\n", overwrite=overwrite)

    @classmethod
    def load(cls, path: files.FilePath) -> Self:
        """Read a file from `save`, `solve --json` or `evaluate --json`."""
        stored = files.read_json(path)
        keys = {item.name: stored[item.name] for item in fields(cls) if item.name in stored}
        try:
            keys["scenario"] = Scenario(**keys["scenario"])
            keys["warnings"] = tuple(keys["warnings"])
            for name in ("alphas", "phases"):
                if keys.get(name) is not None:
                    keys[name] = np.array(keys[name], dtype=float)
            return cls(**keys)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is not a whole result file: {error}.") from None
