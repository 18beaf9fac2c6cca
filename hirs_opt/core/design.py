"""Check a design against the physical constraints, in watts and with no solver, and report it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hirs_opt.core import aperture
from hirs_opt.core.answer import Status
from hirs_opt.core.link import ROUNDING, Budget, Hops, Link, Values, capacity_of, given
from hirs_opt.core.radio import HOPS, is_set
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario, check_scenario, is_unplaced, remarks
from hirs_opt.errors import InfeasibleError, SolverError
from hirs_opt.io import units

TOLERANCE = 1e-9
"""How far, relatively, α or a power may pass its limit in a design that is called feasible."""

GAP = 1e-6
"""The widest gap that is called optimal: absolute for capacity, relative for other objectives."""

BEYOND_PHYSICS = (
    "The model has left physics behind: the user receives more power than P_B + P_I. "
    "A surface this large or this close is not in the far field."
)
FOURTEEN_DECIBELS = (
    'alpha_max = "14 dB" is a power gain, so the amplitude limit is 5.012. '
    "The paper's results need 10^1.4 = 25.12, which is the default."
)
UNPROVEN = "This design meets every constraint, but the solver did not prove it the best."
LIMITS = (
    *("budget", "max_elements", "alpha_min", "alpha_max", "power"),
    *("shared_power", "element_power", "static_power", "tiles"),
)
"""The constraints that `violations` checks, by the names that the models give them."""
COUNT_LIMITS = ("budget", "max_elements", "static_power", "tiles")
"""The constraints that a problem with given counts leaves out."""
FULL_POWER_DROPS = ("alpha_min", "alpha_max")
"""The constraints of P2 that P4 and P5 leave out."""


@dataclass(frozen=True)
class Design:
    """Counts and amplitudes. `alpha` is common, or has an entry for each active element.

    Active element n's hops have `bs_scale[n]` and `user_scale[n]` times the scenario's gains.
    """

    n_active: int
    n_passive: int
    alpha: Values
    bs_scale: Values = 1.0
    user_scale: Values = 1.0

    def total(self, each: Values) -> float:
        """The sum of `each` over the active elements."""
        return float(np.sum(each) if np.ndim(each) else self.n_active * each)

    def snr(self, link: Link) -> float:
        through = np.sqrt(self.bs_scale * self.user_scale) * self.alpha
        amplitude_sum = self.total(through) + self.n_passive * link.reflection
        power_sum = self.total(through**2) + self.n_passive * link.reflection**2
        noise = 1 + link.noise * self.total(self.user_scale * self.alpha**2)
        return float(link.signal(amplitude_sum, power_sum) / noise)

    def element_power(self, s: Scenario) -> Values:
        """Each active element's output, in watts."""
        incident = s.tx_power * Hops.of(s).bs_gain * self.bs_scale + s.amplifier_noise
        return self.alpha**2 * incident

    def cost(self, s: Scenario) -> float:
        supply = (s.supply_cost or 0.0) if self.n_active else 0.0
        return float(Budget.of(s).cost(self.n_active, self.n_passive) + supply)


def violations(s: Scenario, design: Design) -> dict[str, str]:
    """The constraints of `s` that `design` breaks: each one's name, and by how much."""
    return {
        name: f"{what} is {value:.9g}, beyond the limit of {limit:.9g}"
        for name, what, value, limit, broken in _limits(s, design)
        if broken
    }


def _limits(s: Scenario, d: Design) -> Iterator[tuple[str, str, float, float, bool]]:
    def at_most(name: str, what: str, value: float, limit: float | None, room: float) -> Any:
        return name, what, value, limit, limit is not None and not value <= limit * (1 + room)

    yield at_most("budget", "the cost", d.cost(s), s.budget, 2 * ROUNDING)
    yield at_most("max_elements", "the count", d.n_active + d.n_passive, s.max_elements, 0)
    if d.n_active:
        least, most = np.min(d.alpha), np.max(d.alpha)
        yield "alpha_min", "α", least, s.alpha_min, not least >= s.alpha_min * (1 - TOLERANCE)
        yield at_most("alpha_max", "α", most, s.alpha_max, TOLERANCE)
    each = d.element_power(s) if d.n_active else 0.0
    drawn = d.total(each)
    if s.shared_power is None:
        yield at_most("power", "the power in W", drawn, s.amplification_power, TOLERANCE)

    static = d.n_active * (s.active_static_power or 0) + d.n_passive * (s.passive_static_power or 0)
    spare = d.n_active % (s.tile_size or 1) + d.n_passive % (s.tile_size or 1)
    # A solver meets the rows of these extensions itself, so they get a solver's tolerance.
    yield at_most("shared_power", "the power in W", s.tx_power + drawn, s.shared_power, GAP)
    yield at_most("element_power", "an output in W", np.max(each), s.max_element_power, GAP)
    yield at_most("static_power", "the static power in W", static, s.max_static_power, TOLERANCE)
    yield at_most("tiles", "the count outside whole tiles", spare, 0, 0)


def cautions(s: Any, snr: Values, gain_sum: Values) -> Iterator[tuple[Values, str]]:
    """Each warning that any design can earn: where it applies, and what to say.

    As in `Link.of`, the arguments may be arrays.
    """
    received = snr * (1 + Link.of(s).noise * gain_sum) * s.receiver_noise
    yield received > given(s.shared_power, s.tx_power + s.amplification_power), BEYOND_PHYSICS
    yield np.abs(s.alpha_max - 10**0.7) < 1e-12, FOURTEEN_DECIBELS


def near_field(s: Any, n_elements: Values) -> Iterator[tuple[Values, str]]:
    """The same for each hop that is short beside the surface. A measured hop has no length."""
    for hop, end in zip(HOPS, ("base station", "user"), strict=True):
        length = given(getattr(s, f"{hop}_distance"), np.inf)
        is_short = length < aperture.FAR_FIELD * aperture.side(s, n_elements)
        yield (
            is_short & ~is_set(getattr(s, f"{hop}_gain")),
            f"The hop between the surface and the {end} is shorter than {aperture.FAR_FIELD} times "
            "the surface's side, where the far-field law overstates its gain.",
        )


def short_hops(s: Scenario, design: Design) -> list[str]:
    size = design.n_active + design.n_passive
    return [text for applies, text in near_field(s, size) if applies]


def warnings_on(s: Scenario) -> list[str]:
    """The warnings that the keys of `s` earn, whatever the design."""
    return [text for applies, text in remarks(s) if applies]


def unbuildable(problem: str, reason: str) -> str:
    """The warning for an answer to P4 or P5 whose α breaks its bounds."""
    return (
        f"This design cannot be built: {reason}. {problem.upper()} puts no bounds on α; "
        "solve P2 for the best design that can."
    )


def report(s: Scenario, design: Design, last: Sequence[str] = (), **known: Any) -> Result:
    """A `Result` whose figures are computed from `design`. `known` gives the other attributes.

    `last` are the warnings that end its list.
    """
    snr = design.snr(Link.of(s))
    capacity, cost = float(capacity_of(snr)), design.cost(s)
    noisy_gain = design.total(design.user_scale * design.alpha**2)
    warnings = [text for applies, text in cautions(s, snr, noisy_gain) if applies]
    mean_gain = design.total(design.alpha**2) / max(design.n_active, 1)
    common = np.sqrt(mean_gain) if np.ndim(design.alpha) else design.alpha
    figures: dict[str, Any] = {
        "n_active": design.n_active,
        "n_passive": design.n_passive,
        "alpha": float(common) if design.n_active else None,
        "capacity": capacity,
        "cost": cost,
        "objective_value": cost if known.get("objective") == "cost" else capacity,
        "snr": snr,
        "power_drawn": design.total(design.element_power(s)),
        "power_transmitted": float(s.tx_power),
        "position": s.position,
        "scenario": s,
    }
    known["warnings"] = (*known.get("warnings", ()), *warnings, *last)
    return Result(**figures | known)


def certify(
    s: Scenario,
    design: Design,
    dropped: Collection[str] = (),
    noted: Collection[str] = (),
    **known: Any,
) -> Result:
    """`report` for an optimiser's design, which must meet every constraint not `dropped`.

    Those in `noted` are outside the problem that was solved, and earn only a warning.
    """
    notes = list(known.get("warnings", ()))
    for name, reason in violations(s, design).items():
        if known["problem"] in ("p4", "p5") and name in FULL_POWER_DROPS:
            notes.insert(0, unbuildable(known["problem"], reason))
        elif name in noted:
            notes.append(breaks(name, reason))
        elif name not in dropped:
            raise SolverError(
                f"The {known['method']} route returned a design that breaks {name!r}: {reason}. "
                "Try another method."
            )
    if known["status"] in ("feasible", "time_limit"):
        notes.append(UNPROVEN)
    asked = known.get("scenario", s)
    there = asked.replace(position=s.position) if is_unplaced(asked) else asked
    notes += warnings_on(there)
    return report(s, design, short_hops(there, design), **known | {"warnings": notes})


def breaks(name: str, reason: str) -> str:
    return f"This design breaks {name!r}: {reason}."


def is_closed(value: float, bound: float | None, *, absolute: bool) -> bool:
    """Whether `bound` proves `value` optimal. Nothing but a bound can."""
    return bound is not None and abs(bound - value) <= (GAP if absolute else GAP * abs(value))


def judge(value: float, bound: float | None, objective: str, timed_out: bool = False) -> Status:
    """The status that a checked design of one surface has earned."""
    if is_closed(value, bound, absolute=objective.endswith("capacity")):
        return "optimal"
    return "time_limit" if timed_out else "feasible"


def require_power(s: Scenario, design: Design) -> None:
    """Refuse counts that the amplification power cannot feed even at α_min."""
    if "power" in violations(s, design):
        raise InfeasibleError(
            f"The amplification power feeds {Link.of(s).most_active():.0f} active elements at "
            "alpha_min. Lower n_active, or raise amplification_power.",
            ["power", "alpha_min"],
        )


def read_design(s: Scenario, n_active: object, n_passive: object, alpha: object = None) -> Design:
    """A user's design. Without `alpha` it takes the best one that the power limits allow."""
    check_scenario(s)
    a, p = units.count("n_active", n_active), units.count("n_passive", n_passive)
    alpha = units.scalar(alpha)
    if alpha is None:
        link = Link.of(s.model_copy(update={"amplification_power": usable_power(s, a)}))
        return Design(a, p, float(link.best_alpha(float(a), float(p))))
    with units.named("alpha"):
        if not isinstance(alpha, list | tuple | np.ndarray):
            return Design(a, p, units.within(units.amplitude(alpha), 0, 1e30))
    return Design(a, p, units.vector("alpha", alpha, a, low=0))


def usable_power(s: Scenario, a: float) -> float:
    """The watts that `a` equal elements may put out, by every limit that `s` sets."""
    power: float = s.amplification_power
    if s.shared_power is not None:
        power = max(s.shared_power - s.tx_power, 0.0)
    if s.max_element_power is not None:
        power = min(power, a * s.max_element_power)
    return power
