"""What a solve returns."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from hirs_opt.core import aperture
from hirs_opt.core.answer import Answer, Status
from hirs_opt.core.scenario import Scenario
from hirs_opt.io import units
from hirs_opt.io.text import Summary, Table

_GOALS = {
    "capacity": "the highest capacity",
    "outage_capacity": "the highest outage capacity",
    "cost": "the least cost",
    "energy_efficiency": "the highest energy efficiency",
    "relaxed_capacity": "the better rounding of the relaxed optimum",
    "in_phase_amplitude": "the best phase shifts",
}
_OF_EXTENSIONS = ("active_tiles", "passive_tiles", "tx_share")
"""Added variables that only repeat what a result's figures say."""

T = TypeVar("T")


@dataclass(frozen=True)
class Receiver(Generic[T]):
    """What reaches a second receiver: expressions in a model, and numbers in a result."""

    signal_power: T
    """The mean power of the signal, in watts."""
    noise_power: T
    """The mean power of its own noise and the amplifiers', in watts."""
    snr: T
    capacity: T


def _array(values: object) -> NDArray[np.float64] | None:
    return None if values is None else np.array(values, dtype=float)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Answer):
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
    position: float | None = field(default=None, repr=False)
    outage: float | None = field(default=None, repr=False)
    objective_half_width: float | None = field(default=None, repr=False)
    receivers: dict[str, Receiver[float]] = field(default_factory=dict, repr=False)

    _LAST_KEYS = ("gap", "data_rate", "scenario", "side", "receivers")
    _READERS: ClassVar = {
        "scenario": lambda keys: Scenario(**keys),
        "alphas": _array,
        "phases": _array,
    }

    @property
    def data_rate(self) -> float | None:
        """The capacity over the scenario's bandwidth, in bit/s."""
        return self.scenario.bandwidth and self.capacity * self.scenario.bandwidth

    @property
    def side(self) -> float:
        """The side in metres of a square surface that holds the elements."""
        return float(aperture.side(self.scenario, self.n_active + self.n_passive))

    def _summary(self) -> Summary:
        bound = {} if self.bound is None else {"bound": f"{self.bound:.8g} (gap {self.gap:.1e})"}
        if self.objective in _GOALS:
            lines = figures(self) | bound
        else:
            lines = {"objective": f"{self.objective_value:.9g}"} | bound | figures(self)
        if self.method != "evaluate":
            lines["method"] = self.method
        own = {name: value for name, value in self.values.items() if name not in _OF_EXTENSIONS}
        tables = [Table((), list(lines.items())), variables_table(own), self._receivers()]
        return Summary(headline(self), tables, warnings=self.warnings)

    def _receivers(self) -> Table:
        rows = [
            (name, _watts(r.signal_power), _watts(r.noise_power), r.snr, f"{r.capacity:.6f}")
            for name, r in self.receivers.items()
        ]
        return Table(("receiver", "signal", "noise", "SNR", "bit/s/Hz"), rows, left=1)


def variables_table(values: dict[str, Any]) -> Table:
    """The variables that a user added."""
    return Table(("variable", "value"), [(name, _value(x)) for name, x in values.items()])


def _value(value: Any) -> str:
    if np.ndim(value):
        return f"{np.size(value)} values from {np.min(value):.6g} to {np.max(value):.6g}"
    return "-" if value is None else f"{value:.9g}"


def _watts(power: float) -> str:
    return f"{units.dbm(power):.2f} dBm" if power else "0 W"


def headline(r: Result) -> str:
    if r.method == "evaluate":
        return f"The design is {r.status}"
    return f"{r.problem.upper()}, {_GOALS.get(r.objective, 'your objective')}: {r.status}"


def figures(r: Result) -> dict[str, str]:
    """What there is to say of a design, a line for each label."""
    alpha = "" if r.alpha is None else f" at α = {r.alpha:.4f}"
    if r.alphas is not None and r.n_active and np.ptp(r.alphas) >= 5e-5:
        alpha = f" at α = {r.alphas.min():.4f} to {r.alphas.max():.4f}"
    lines = {"design": f"{r.n_active} active{alpha}, {r.n_passive} passive, cost {r.cost:.10g}"}
    if r.scenario.frequency or r.scenario.element_spacing:  # Otherwise the size is only nominal.
        lines["side"] = f"{r.side:.3g} m"
    if r.position is not None:
        lines["position"] = f"{r.position:.3f} m along a span of {r.scenario.span:g} m"
    if r.outage is not None:
        reached = f"{r.objective_value:.4f}{spread(r.objective_half_width)} bit/s/Hz"
        lines["outage"] = f"{100 - 100 * r.outage:.10g} % of draws reach {reached}"
    lines["capacity"] = f"{r.capacity:.6f}{spread(r.half_width)} bit/s/Hz"
    if r.data_rate is not None:
        lines["data rate"] = units.bit_rate(r.data_rate)
    if r.p2_loss is not None and r.p2_loss_half_width is not None:
        apart = abs(r.p2_loss) > r.p2_loss_half_width
        loss = f"{r.p2_loss:.4f}{spread(r.p2_loss_half_width)} bit/s/Hz"
        lines["P2 design"] = f"loses {loss}" if apart else f"cannot be told apart ({loss})"
    if r.relaxed_n_active is not None:
        counts = f"{r.relaxed_n_active:.2f} active, {r.relaxed_n_passive:.2f} passive"
        lines["relaxed"] = f"{counts}, {r.objective_value:.6f} bit/s/Hz under LoS"
    if r.scenario.shared_power is not None:
        lines["P_B"] = f"{units.dbm(r.power_transmitted):.2f} dBm"
    if r.objective == "energy_efficiency":
        lines["efficiency"] = f"{r.objective_value:.6g} bit/s/Hz/W"
    if r.power_drawn:
        lines["amplifiers"] = f"{units.dbm(r.power_drawn):.2f} dBm"
    return lines


def spread(half_width: float | None) -> str:
    """Rounded up, so that an interval never looks narrower than it is."""
    return "" if half_width is None else f" ± {math.ceil(half_width * 1e4) / 1e4:.4f}"
