"""A link in physical units: the flat vocabulary of files, flags, sweeps and tables."""

import math
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, field_validator

from hirs_opt.core import kinds, link, radio, relations
from hirs_opt.core.kinds import Key, Mark, json_values, says_none
from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.core.relations import DERIVED
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files, units
from hirs_opt.io.units import Power


class Scenario(BaseModel):
    """A base station, a surface, a user and a budget. Defaults are those of the paper's Section V.

    Values are given as in a file ("15 dBm", "10 dB", 60) and held in watts, linear ratios, metres
    and degrees. A scenario remembers which keys were given; one left out holds its default,
    or what other keys make it. `docs/scenario.md` describes each key.
    """

    # `__init__` reads every value itself, so pydantic's schema is built only if a user asks for it.
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    tx_power: Annotated[Power, kinds.power("P_B", low=1e-30), Mark.STATION] = Power("15 dBm")
    amplification_power: Annotated[Power, kinds.power("P_I")] = Power("5 dBm")
    receiver_noise: Annotated[Power, kinds.power("sigma_0", low=1e-30)] = Power("-80 dBm")
    amplifier_noise: Annotated[Power, kinds.power("sigma_I")] = Power("-80 dBm")
    reference_gain: Annotated[float, kinds.gain("beta")] = 1e-3
    bs_distance: Annotated[float, kinds.length("D_BI"), Mark.GEOMETRY] = 60.0
    user_distance: Annotated[float, kinds.length("d_IU"), Mark.GEOMETRY] = 20.0
    rician: Annotated[float, Key(units.rician, symbol="K")] = 10.0
    rician_bs: Annotated[float | None, Key(units.rician, symbol="K1")] = None
    rician_user: Annotated[float | None, Key(units.rician, symbol="K2")] = None
    alpha_min: Annotated[float, Key(units.amplitude, 1, 1e9)] = 1.0
    alpha_max: Annotated[float, Key(units.amplitude, 1, 1e9)] = 10**1.4
    budget: Annotated[float, kinds.cost("W_0", low=0)] = 3000.0
    active_cost: Annotated[float, kinds.cost("W_act")] = 5.0
    passive_cost: Annotated[float, kinds.cost("W_pas")] = 1.0
    max_elements: Annotated[int | None, kinds.count(low=0)] = None

    wavelength: Annotated[float, kinds.length("lambda")] = 0.05
    element_spacing: Annotated[float | None, kinds.length("d_I")] = None
    bs_azimuth: Annotated[float, kinds.angle(), Mark.GEOMETRY] = 30.0
    bs_elevation: Annotated[float, kinds.angle(), Mark.GEOMETRY] = 75.0
    user_azimuth: Annotated[float, kinds.angle(), Mark.GEOMETRY] = 110.0
    user_elevation: Annotated[float, kinds.angle(), Mark.GEOMETRY] = 80.0
    array_columns: Annotated[int | None, kinds.count("N_x")] = None

    bs_exponent: Annotated[float, kinds.exponent()] = 2.0
    user_exponent: Annotated[float, kinds.exponent()] = 2.0
    bs_gain: Annotated[float | None, kinds.gain("g_BI")] = None
    user_gain: Annotated[float | None, kinds.gain("g_IU"), Mark.GEOMETRY] = None
    direct_gain: Annotated[float | None, kinds.gain("g_0", low=0), Mark.USER] = None
    rician_direct: Annotated[float, Key(units.rician, symbol="K0"), Mark.USER] = 0.0
    bs_antennas: Annotated[int, kinds.count("M", high=1e6), Mark.STATION] = 1
    phase_bits: Annotated[int | None, kinds.count("b", high=64)] = None

    frequency: Annotated[float | None, Key(units.frequency, 1e4, 1e14, "Hz")] = None
    bandwidth: Annotated[float | None, Key(units.frequency, 1e-3, 1e14, "Hz")] = None
    noise_figure: Annotated[float | None, Key(units.ratio, 1, 1e12)] = None
    amplifier_noise_figure: Annotated[float | None, Key(units.ratio, 1, 1e12)] = None
    bs_antenna_gain: Annotated[float, kinds.antenna()] = 1.0
    element_gain: Annotated[float, kinds.antenna()] = 1.0
    user_antenna_gain: Annotated[float, kinds.antenna()] = 1.0
    bs_path_loss: Annotated[str | None, kinds.choice("law", *radio.LAWS)] = None
    user_path_loss: Annotated[str | None, kinds.choice("law", *radio.LAWS)] = None
    bs_height: Annotated[float, kinds.length(low=0), Mark.GEOMETRY] = 10.0
    surface_height: Annotated[float, kinds.length(low=0), Mark.GEOMETRY] = 6.0
    user_height: Annotated[float, kinds.length(low=0), Mark.GEOMETRY] = 1.5
    span: Annotated[float | None, kinds.length(), Mark.GEOMETRY] = None
    surface_offset: Annotated[float, kinds.length(low=0), Mark.GEOMETRY] = 0.0
    position: Annotated[float | None, kinds.length(low=0), Mark.GEOMETRY] = None

    element_pattern: Annotated[float | str | None, kinds.pattern()] = None
    max_angle: Annotated[float | None, Key(units.angle, 1e-3, 90, "deg")] = None
    bs_incidence: Annotated[float, kinds.incidence(), Mark.GEOMETRY] = 0.0
    user_incidence: Annotated[float, kinds.incidence(), Mark.GEOMETRY] = 0.0
    reflection_loss: Annotated[float | None, Key(units.ratio, 1, 1e6), Mark.ON_ELEMENTS] = None

    # The keys below switch on the functions of `hirs_opt.extensions`.
    tile_size: Annotated[int | None, kinds.count(), Mark.ON_COUNTS] = None
    supply_cost: Annotated[float | None, kinds.cost(low=0), Mark.ON_COUNTS] = None
    active_static_power: Annotated[Power | None, kinds.power(), Mark.ON_COUNTS] = None
    passive_static_power: Annotated[Power | None, kinds.power(), Mark.ON_COUNTS] = None
    max_static_power: Annotated[Power | None, kinds.power(), Mark.ON_COUNTS] = None
    shared_power: Annotated[
        Power | None, kinds.power(low=1e-30), Mark.ON_POWER, Mark.ONE_SURFACE
    ] = None
    maximize: Annotated[
        str, kinds.choice("goal", "capacity", "energy_efficiency"), Mark.ON_POWER, Mark.ONE_SURFACE
    ] = "capacity"
    circuit_power: Annotated[Power | None, kinds.power(), Mark.ON_COUNTS, Mark.ONE_SURFACE] = None
    max_element_power: Annotated[Power | None, kinds.power(), Mark.ON_GAINS] = None
    amplifier_group_size: Annotated[int | None, kinds.count(), Mark.ON_COUNTS] = None

    def __init__(self, /, **keys: Any) -> None:
        values = _read_keys(keys)
        _refuse(relations.contradictions(values))
        derived = {
            key: _held(key, value)
            for key, value in relations.derive(values, DEFAULTS).items()
            if key not in values and value is not DEFAULTS[key]
        }
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        state = {"__dict__": defaults | values | derived, "__pydantic_fields_set__": set(values)}
        super().__setstate__(state | dict.fromkeys(("__pydantic_extra__", "__pydantic_private__")))
        _refuse(joint_rules(self))

    @field_validator("*", mode="plain")
    @classmethod
    def _already_read(cls, value: object) -> object:
        return value

    @classmethod
    def load(cls, path: files.FilePath) -> Self:
        """Read a TOML file of scenario keys."""
        keys = read_file(path)
        with units.named(str(path)):
            return cls(**keys)

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write the keys that were given, and each default that no other key can replace."""
        files.write_text(path, files.to_toml(saved_keys(self)), overwrite=overwrite)

    def replace(self, /, **keys: Any) -> Self:
        """A copy with `keys` changed, checked like any other scenario."""
        return type(self)(**stated(self) | keys)

    def to_dict(self) -> dict[str, Any]:
        """Every key, in JSON's types; None if it is derived. `Scenario(**s.to_dict()) == s`."""
        derived = {key: None for key, source in DERIVED.items() if getattr(self, source)}
        return json_values(self.__dict__ | derived | stated(self))

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(f"A scenario cannot be changed. Use s.replace({name}=...) for a copy.")

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from the first release lacks the later keys, and spells out every default."""
        if "frequency" not in state["__dict__"]:
            changed = {key for key, value in state["__dict__"].items() if value != DEFAULTS[key]}
            state = state | {"__pydantic_fields_set__": changed}
        super().__setstate__(state | {"__dict__": DEFAULTS | state["__dict__"]})

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return list(changed_keys(self).items())


KEYS = kinds.declared(Scenario)
DEFAULTS: dict[str, Any] = {name: field.default for name, field in Scenario.model_fields.items()}
EXTENSION_KEYS = kinds.marked(KEYS, Mark.ON_COUNTS, Mark.ON_GAINS, Mark.ON_POWER)
"""The keys that edit a model."""
_LOSSES = kinds.marked(KEYS, Mark.ON_ELEMENTS)

_UNRELATED = (
    *("alpha_min", "alpha_max", "budget", "active_cost", "passive_cost", "bs_antennas", "maximize"),
    *("bs_azimuth", "bs_elevation", "user_azimuth", "user_elevation"),
)
"""The keys that a saved file spells out even at their defaults, which no other key overrides."""
_LISTED = (
    *("rician_bs", "rician_user", "max_elements", "wavelength", "element_spacing"),
    *("array_columns", "bs_gain", "direct_gain", "phase_bits"),
)
"""Keys that all appear, mostly as None, only where `to_dict` has spelt out every default."""


def check_key(name: str, known: Iterable[str] = KEYS) -> None:
    """Refuse what is not a scenario key, with the key for its symbol or the nearest `known` one."""
    if name in KEYS:
        return
    for key, about in KEYS.items():
        if about.symbol and kinds.plain(name) in (
            kinds.plain(about.symbol),
            kinds.plain(about.symbol) + "2",
        ):
            raise InputError(f"Unknown key {shown(name)}. The key for that symbol is {key!r}.")
    raise unknown("key", name, known)


def read_value(name: str, value: object) -> Any:
    """The value of one key, in the unit that a scenario holds it in. None leaves it out."""
    check_key(name)
    key, value = KEYS[name], units.scalar(value)
    if (value is None or says_none(value)) and (DEFAULTS[name] is None or name in DERIVED):
        return None
    with units.named(name):
        return key.checked(value)


def check_noise(keys: Mapping[str, Any], figure_given: bool) -> None:
    """Alone, "none" would give the default noise to a user who may have meant no noise."""
    if says_none(keys.get("amplifier_noise")) and not figure_given:
        raise InputError('amplifier_noise: none is ambiguous. For no noise write "0 W".')


def _read_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that count as given, with their values."""
    for name in keys:
        check_key(name)
    read = {name: read_value(name, value) for name, value in keys.items()}
    values = {name: value for name, value in read.items() if value is not None}
    check_noise(keys, "amplifier_noise_figure" in values)
    if all(name in keys for name in _LISTED):
        return {name: value for name, value in values.items() if _matters(name, values)}
    return values


def _matters(name: str, keys: Mapping[str, Any]) -> Any:
    """Where leaving `name` out of `keys` would change its value, or lift a contradiction."""
    return (keys[name] != DEFAULTS[name]) | radio.is_set(keys.get(DERIVED.get(name, "")))


def _held(key: str, value: float) -> Any:
    """A derived value, as a scenario holds it."""
    if math.isnan(value):
        return None
    if KEYS[key].read is Power:
        return Power(f"{float(value)!r} W")
    return float(value)


def _refuse(rules: relations.Rules) -> None:
    for broken, message in rules:
        if broken:
            raise InputError(message)


def joint_rules(s: Any) -> relations.Rules:
    """Each rule on the values of several keys: where it is broken, and what to say.

    As in `Link.of`, the attributes of `s` may be arrays.
    """
    yield s.alpha_min > s.alpha_max, "alpha_min is above alpha_max. Lower it, or raise alpha_max."
    yield (
        s.budget > MAX_ELEMENTS * np.minimum(s.active_cost, s.passive_cost) * (1 + link.ROUNDING),
        "budget: it buys more than 1e9 elements. Lower it, or raise active_cost and passive_cost.",
    )
    yield from relations.angle_rules(s)
    yield from relations.geometry_rules(s)


def stated(s: Scenario) -> dict[str, Any]:
    """The keys that were given, even at their defaults. `Scenario(**stated(s))` is `s` exactly."""
    return {key: v for key, v in s.__dict__.items() if key in s.model_fields_set and v is not None}


def changed_keys(s: Scenario) -> dict[str, Any]:
    """The fewest keys that describe `s`: those that differ from what they would be if left out."""
    keys = stated(s)
    return {name: value for name, value in keys.items() if _matters(name, keys)}


def saved_keys(s: Scenario) -> dict[str, Any]:
    """What a file holds, in JSON's types. A default is left out where writing it would bind."""
    keys = stated(s)
    return json_values({k: v for k, v in s.__dict__.items() if k in keys or k in _UNRELATED})


def read_file(path: files.FilePath) -> dict[str, Any]:
    """The keys that a scenario file gives."""
    keys, version = files.read_toml_with_format(path)
    with units.named(str(path)):
        if "sites" in keys or "users" in keys:
            raise InputError("this is a network file. Use hirs-opt plan, or Network.load.")
        return without_defaults(keys) if version == 1 else keys


def without_defaults(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A format-1 file's `keys`, less the scenario keys that only spell out a default."""
    return {k: v for k, v in keys.items() if k not in KEYS or read_value(k, v) != DEFAULTS[k]}


def spread(s: Scenario, columns: Mapping[str, Any]) -> SimpleNamespace:
    """Many scenarios at once: `s` with the arrays `columns` in place of its keys, unchecked."""
    keys = stated(s) | dict(columns)
    values = DEFAULTS | keys | relations.derive(keys, DEFAULTS)
    if all(name in columns for name in _LISTED):
        listed = (name for name in columns if DEFAULTS.get(name) is not None)
        keys |= {name: np.where(_matters(name, keys), keys[name], np.nan) for name in listed}
    return SimpleNamespace(**values, stated=keys)


def remarks(s: Any) -> relations.Rules:
    """The warnings that the keys earn whatever the design, for a scenario or a `spread`."""
    yield from relations.idle(stated(s) if isinstance(s, Scenario) else s.stated, s)
    yield from relations.doubts(s)


def is_unplaced(s: Scenario) -> bool:
    """Whether the surface's position is left to be chosen."""
    return s.span is not None and s.position is None


def edits_in(s: Scenario) -> list[str]:
    """The keys of `s` that edit a model, and that only some routes honour."""
    return [key for key in EXTENSION_KEYS if getattr(s, key) != DEFAULTS[key]]


def extensions_in(s: Scenario) -> list[str]:
    """The keys of `s` that make its problem another than the paper's."""
    return edits_in(s) + [key for key in _LOSSES if getattr(s, key) not in (None, 1)]


def check_scenario(s: object) -> Scenario:
    if hasattr(s, "sites"):
        raise InputError("Expected a Scenario, not a Network. Use plan(network).")
    if not isinstance(s, Scenario):
        raise InputError(
            f"Expected a Scenario, not {shown(s)}. Use Scenario(...) or Scenario.load(path)."
        )
    return s
