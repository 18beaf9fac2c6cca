"""What "for all" ranges over: the variables, a scenario made of them, and what is known of each."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property
from itertools import product
from typing import Any, Literal, NoReturn

from hirs_opt import closed_form
from hirs_opt.core.link import MAX_ELEMENTS, Hops, Link
from hirs_opt.core.relations import DERIVED
from hirs_opt.core.scenario import DEFAULTS, KEYS, Scenario
from hirs_opt.errors import InputError
from hirs_opt.io.units import Power
from hirs_opt.verification.proofs.symbols import Sign, Symbol, refusal
from hirs_opt.verification.proofs.terms import literal, names_in
from hirs_opt.verification.proofs.tracer import Tracer
from hirs_opt.verification.ranges import Interval
from hirs_opt.verification.scenarios import Space

Detail = Literal["none", "rough", "exact"]
"""How much of the user's ranges and fixed keys Z3 is told. Less is quicker, and proves more."""

RICIANS = ("rician", "rician_bs", "rician_user")
_POWERS = ("tx_power", "amplification_power", "receiver_noise", "amplifier_noise")
_HOPS = ("reference_gain", "bs_distance", "user_distance")
_SURFACE = ("alpha_min", "alpha_max", "budget", "active_cost", "passive_cost")
_ANGLES = ("bs_azimuth", "bs_elevation", "user_azimuth", "user_elevation")
PAPER_KEYS = (*_POWERS, *_HOPS, *RICIANS, *_SURFACE, *_ANGLES, "wavelength")

_KEEP_THE_LAW = {
    *("bs_gain", "user_gain", "frequency", "bandwidth", "noise_figure", "amplifier_noise_figure"),
    *("element_spacing", "array_columns", "rician_direct"),
}
"""Further keys under which a hop's gain is still β/d², or the one measured."""
_CHANGE_THE_GAINS = {
    *("bs_exponent", "user_exponent", "bs_path_loss", "user_path_loss", "bs_antennas"),
    *("bs_antenna_gain", "element_gain", "user_antenna_gain", "element_pattern", "max_angle"),
    *("bs_height", "surface_height", "user_height", "span", "surface_offset", "position"),
    *("bs_incidence", "user_incidence"),
}
"""Any key in neither set changes the problem itself, and no statement covers that."""

_INFINITE, _UNSET = -1, -2
"""A real variable cannot be ∞ or None, so these stand for them in a Rician factor."""

COUNTS = ("n_active", "n_passive")
"""The variables of a claim about given counts."""
_NUMBERS = ("a_sum", "noise_ratio", "element_snr")
_GAINS = ("g_BI", "g_IU")
MEANINGS = {
    "a_sum": "A, the most that the squared amplitudes can add up to",
    "noise_ratio": "r, one amplifier's noise over the receiver's",
    "element_snr": "G, the SNR through one passive element",
    "coherence": "rho, the share of the reflected power that adds in phase",
    "g_BI": "the gain of the hop from the base station",
    "g_IU": "the gain of the hop to the user",
    **dict.fromkeys(_POWERS, "in watts"),
    **dict.fromkeys(RICIANS, f"{_INFINITE} stands for line of sight, and {_UNSET} for unset"),
}
_ORDINARY = {
    "amplification_power": (1e-7, 1),
    "amplifier_noise": (1e-13, 1e-9),
    "budget": (10, 1e6),
    "active_cost": (1, 40),
    "passive_cost": (0.5, 2),
    "alpha_max": (1, 100),
}


def rounded(value: float, digits: int, *, up: bool) -> float:
    """A shorter number on the given side of `value`. Z3 slows with every digit."""
    context = Context(digits, ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal(repr(float(value))))


class Scope:
    """The scenarios of `space`, of which `base` is one. If `powered`, W_0 and P_I are above 0."""

    def __init__(
        self, tracer: Tracer, space: Space, base: Scenario, *, holds_rest: bool, powered: bool
    ) -> None:
        self.tracer, self.space, self.base = tracer, space, base
        self._positive = {"element_snr", *_GAINS, *(key for key in KEYS if KEYS[key].low > 0)}
        self._positive |= {"budget", "amplification_power", "a_sum"} if powered else set()

        given = {*space.ranges, *(key for key, v in space.fixed.items() if v != DEFAULTS[key])}
        further = given - {*PAPER_KEYS}
        self.uncovered = sorted(further - _KEEP_THE_LAW - _CHANGE_THE_GAINS)
        self._has_law = further <= _KEEP_THE_LAW
        self._derived = {key for key, source in DERIVED.items() if source in given}
        self._derived -= {*space.ranges, *(key for key, v in space.fixed.items() if v is not None)}
        free = set() if holds_rest else {*PAPER_KEYS} - {*space.fixed} - self._derived
        self._varied = (
            {*space.ranges} | free | (self._derived if further & {*space.ranges} else set())
        )

    def read(self, name: str) -> Any:
        """A key's value on symbols, or another variable."""
        if name in KEYS and not self._is_variable(name):
            if name in self._varied:
                self.tracer.stop(f"It reads {name}, whose range is of words. Fix it instead.")
            return getattr(self.base, name)
        symbol = Symbol.variable(self.tracer, name, self._sign(name))
        if name in RICIANS and DEFAULTS[name] is None and symbol == _UNSET:
            return None
        return math.inf if name in RICIANS and symbol == _INFINITE else symbol

    def _sign(self, name: str) -> Sign:
        if name in self._positive:
            return Sign.POSITIVE
        is_unsigned = name in (*_NUMBERS, *COUNTS, "coherence") or (
            name in KEYS and KEYS[name].low == 0
        )
        return Sign.NONNEGATIVE if is_unsigned else Sign.ANY

    def _is_variable(self, key: str) -> bool:
        if key in self.space.ranges:
            return isinstance(self.space.ranges[key], Interval)
        return key in PAPER_KEYS and (key in self._varied or _is_finite(getattr(self.base, key)))

    def values(self, s: Scenario) -> dict[str, float]:
        """Each variable's value in `s`."""
        hops = Hops.of(s)
        keys = {key: getattr(s, key) for key in KEYS if self._is_variable(key)}
        return (
            {key: {None: _UNSET, math.inf: _INFINITE}.get(v, v) for key, v in keys.items()}
            | {name: getattr(closed_form, name)(s) for name in _NUMBERS}
            | {"g_BI": hops.bs_gain, "g_IU": hops.user_gain, "coherence": Link.of(s).coherence}
        )

    def scenario(self, values: Mapping[str, float]) -> Scenario | None:
        """The scenario with these values, if it is admissible and within the ranges."""
        keys: dict[str, Any] = {}
        for key in sorted(values.keys() & self._varied - self._derived):
            value: Any = values[key]
            if key in RICIANS:
                value = {_UNSET: None, _INFINITE: math.inf}.get(value, value)
            if value != getattr(self.base, key):
                keys[key] = f"{value!r} W" if KEYS[key].read is Power else value
        with suppress(InputError):
            s = self.base.replace(**keys)
            return s if self.space.admits(vars(s)) else None
        return None

    def _link(self, read: Callable[[str], Any]) -> dict[str, Any]:
        """A, r and G from watts, for symbols or numbers. Each is monotone in all that it reads."""

        def gain(hop: str, name: str) -> Any:
            if not self._has_law:
                return read(name)
            if getattr(self.base, f"{hop}_gain") is not None:
                return read(f"{hop}_gain")
            return read("reference_gain") / read(f"{hop}_distance") ** 2

        bs_gain, user_gain = gain("bs", "g_BI"), gain("user", "g_IU")
        tx_power, power, receiver_noise, amplifier_noise = map(read, _POWERS)
        return {
            "a_sum": power / (tx_power * bs_gain + amplifier_noise),
            "noise_ratio": amplifier_noise * user_gain / receiver_noise,
            "element_snr": tx_power * bs_gain * user_gain / receiver_noise,
        }

    @cached_property
    def _definitions(self) -> dict[str, str]:
        link = self._link(lambda name: Symbol.variable(self.tracer, name, Sign.POSITIVE))
        return {name: f"(= {name} {symbol.term})" for name, symbol in link.items()}

    def describes(self, s: Scenario) -> bool:
        """Whether the package's A, r and G for `s` are those that Z3 is told of."""
        values = vars(s) | self.values(s)
        return all(math.isclose(v, values[name]) for name, v in self._link(values.get).items())

    def _interval(self, name: str) -> tuple[float, float] | None:
        """The ends that the user's ranges and fixed keys give a variable."""
        if isinstance(within := self.space.ranges.get(name), Interval):
            return within.low, within.high
        if name in KEYS:
            return None if name in self._varied else (getattr(self.base, name),) * 2
        no_effect = {*_POWERS, *_SURFACE, *_ANGLES}
        if name in (*_GAINS, "coherence") and self._varied <= no_effect:
            return (self.values(self.base)[name],) * 2
        if name == "coherence" and self._varied.isdisjoint({*RICIANS, "bs_antennas"}):
            return (Link.of(self.base).coherence,) * 2
        return None

    def _rough_interval(self, name: str) -> tuple[float, float] | None:
        """The same in few digits, and for A, r and G too: their extremes are at corners."""
        ends = self._interval(name)
        if name in _NUMBERS:
            sources = sorted(names_in([self._definitions[name]]) - {name})
            box = [interval for key in sources if (interval := self._interval(key))]
            if len(box) < len(sources):
                return None
            corners = (dict(zip(sources, corner, strict=True)) for corner in product(*box))
            unread = dict.fromkeys(names_in(self._definitions.values()), 1.0)
            found = [self._link((unread | at).get)[name] for at in corners]
            ends = min(found) * (1 - 1e-12), max(found) * (1 + 1e-12)
        return ends and (rounded(ends[0], 3, up=False), rounded(ends[1], 3, up=True))

    def facts(self, used: set[str], detail: Detail, *, keyed: bool = False) -> list[str]:
        """What is known of the variables `used`. With `keyed`, A, r and G are tied to the keys."""
        sources = names_in(self._definitions.values()) - {*_NUMBERS}
        narrowed = detail == "exact" and any(map(self._interval, sources))
        tied = keyed or narrowed or not used.isdisjoint(sources)
        facts = [fact for name, fact in self._definitions.items() if tied and name in used]
        used = used | names_in(facts)
        for name in sorted(used):
            facts += self._admissible(name)
            ends = self._rough_interval(name) if detail == "rough" else self._interval(name)
            if ends and (detail != "none" or (name in KEYS and not self._is_variable(name))):
                facts.append(_within(name, *ends))
        return facts + ["(<= alpha_min alpha_max)"] * ({"alpha_min", "alpha_max"} <= used)

    def _admissible(self, name: str) -> list[str]:
        """Its sign, mostly. The keys' own limits, such as 1e30, would only slow Z3."""
        if name in RICIANS:
            codes = [_INFINITE, _UNSET] if DEFAULTS[name] is None else [_INFINITE]
            return [f"(or (<= 0 {name}) {' '.join(f'(= {name} {literal(c)})' for c in codes)})"]
        if name == "coherence" or name in _ANGLES:
            return [_within(name, *((0, 1) if name == "coherence" else _limits(name)))]
        if name in KEYS and KEYS[name].low >= 1:
            return [f"(<= {literal(KEYS[name].low)} {name})"]
        relation = {Sign.POSITIVE: "<", Sign.NONNEGATIVE: "<="}.get(self._sign(name))
        return [f"({relation} 0 {name})"] if relation else []

    def whereabouts(self, used: set[str]) -> Iterator[list[str]]:
        """Facts under which a solution is a scenario: with ordinary values first, then with any."""
        facts = self.facts(used, "exact", keyed=True)
        names, here = names_in(facts) | used, self.values(self.base)
        keys = sorted(names & self._varied - {*RICIANS})
        facts += [_within(key, *_limits(key)) for key in keys]
        costs = sorted(names & {"active_cost", "passive_cost"}) if "budget" in names else []
        facts += [f"(<= budget (* {literal(MAX_ELEMENTS)} {cost}))" for cost in costs]

        def held(chosen: Iterable[str]) -> list[str]:
            return [_within(name, here[name], here[name]) for name in sorted(chosen)]

        facts += held(names & {*_GAINS, "coherence", *self._derived})
        hops = held({*keys} - used - {*_ORDINARY, *self.space.ranges})
        usual = [key for key in keys if key in _ORDINARY and key not in self.space.ranges]
        yield facts + hops + [_within(key, *_ORDINARY[key]) for key in usual]
        yield facts + hops
        yield facts


class SymbolicScenario:
    """What a claim's function gets in place of a `Scenario`."""

    __slots__ = ("_scope", "_tracer")

    def __init__(self, scope: Scope) -> None:
        self._scope, self._tracer = scope, scope.tracer

    def __getattr__(self, name: str) -> Any:
        return self._scope.read(name) if name in KEYS else self._refuse(name)

    def _refuse(self, name: str) -> NoReturn:
        self._tracer.stop(
            f"It asks the scenario for {name}, which is not a key, or passes it to a solver. "
            "Use only its keys and the functions of closed_form."
        )

    __eq__ = __hash__ = __repr__ = __iter__ = refusal(
        "It uses the scenario as a whole. Use only its keys and the functions of closed_form."
    )

    @property
    def symbolic_link(self) -> Link:
        """What `closed_form` works on: A, r, G and ρ are variables in their own right."""
        power, noise, gain, coherence = map(self._scope.read, (*_NUMBERS, "coherence"))
        return Link(gain, noise, power, coherence, 0.0, 0.0, self.alpha_min, self.alpha_max)


def _is_finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _limits(key: str) -> tuple[float, float]:
    return KEYS[key].low, KEYS[key].high


def _within(name: str, low: float, high: float) -> str:
    if low == high:
        return f"(= {name} {literal(low if low < math.inf else _INFINITE)})"
    if high < math.inf:
        return f"(<= {literal(low)} {name} {literal(high)})"
    above = f"(<= {literal(low)} {name})"
    return f"(or {above} (= {name} {literal(_INFINITE)}))" if name in RICIANS else above
