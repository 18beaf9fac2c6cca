"""A link in physical units: the flat vocabulary of files, flags, sweeps and tables."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from hirs_opt.core import link
from hirs_opt.core.link import MAX_ELEMENTS
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import files, units
from hirs_opt.io.units import Power


@dataclass(frozen=True)
class Key:
    """How one key is read, the range it may take, and the paper's symbol for it."""

    read: Callable[[object], Any]
    low: float = -math.inf
    high: float = math.inf
    unit: str = ""
    symbol: str = ""


def _goal(value: object) -> str:
    goals = ("capacity", "energy_efficiency")
    goal = value.strip().lower().replace("-", "_") if isinstance(value, str) else None
    if goal not in goals:
        raise unknown("goal", value if goal else shown(value), goals)
    return goal


def _power(symbol: str = "", low: float = 0.0) -> Key:
    return Key(Power, low, 1e12, "W", symbol)


def _length(symbol: str) -> Key:
    return Key(units.length, 1e-6, 1e9, "m", symbol)


def _angle() -> Key:
    return Key(units.angle, -360, 360, "deg")


def _gain(symbol: str = "", low: float = 1e-30) -> Key:
    return Key(units.ratio, low, 1e6, symbol=symbol)


def _cost(symbol: str = "", low: float = 1e-30) -> Key:
    return Key(units.number, low, 1e30, symbol=symbol)


def _count(symbol: str = "", low: int = 1, high: float = MAX_ELEMENTS) -> Key:
    return Key(units.integer, low, high, symbol=symbol)


class Scenario(BaseModel):
    """A base station, a surface, a user and a budget. Defaults are those of the paper's Section V.

    Values are given as in a file ("15 dBm", "10 dB", 60) and held in watts, linear ratios, metres
    and degrees. `docs/scenario.md` describes each key.
    """

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    tx_power: Annotated[Power, _power("P_B", low=1e-30)] = Power("15 dBm")
    amplification_power: Annotated[Power, _power("P_I")] = Power("5 dBm")
    receiver_noise: Annotated[Power, _power("sigma_0", low=1e-30)] = Power("-80 dBm")
    amplifier_noise: Annotated[Power, _power("sigma_I")] = Power("-80 dBm")
    reference_gain: Annotated[float, _gain("beta")] = 1e-3
    bs_distance: Annotated[float, _length("D_BI")] = 60.0
    user_distance: Annotated[float, _length("d_IU")] = 20.0
    rician: Annotated[float, Key(units.rician, symbol="K")] = 10.0
    rician_bs: Annotated[float | None, Key(units.rician, symbol="K1")] = None
    rician_user: Annotated[float | None, Key(units.rician, symbol="K2")] = None
    alpha_min: Annotated[float, Key(units.amplitude, 1, 1e9)] = 1.0
    alpha_max: Annotated[float, Key(units.amplitude, 1, 1e9)] = 10**1.4
    budget: Annotated[float, _cost("W_0", low=0)] = 3000.0
    active_cost: Annotated[float, _cost("W_act")] = 5.0
    passive_cost: Annotated[float, _cost("W_pas")] = 1.0
    max_elements: Annotated[int | None, _count(low=0)] = None

    wavelength: Annotated[float, _length("lambda")] = 0.05
    element_spacing: Annotated[float | None, _length("d_I")] = None
    bs_azimuth: Annotated[float, _angle()] = 30.0
    bs_elevation: Annotated[float, _angle()] = 75.0
    user_azimuth: Annotated[float, _angle()] = 110.0
    user_elevation: Annotated[float, _angle()] = 80.0
    array_columns: Annotated[int | None, _count("N_x")] = None

    bs_exponent: Annotated[float, Key(units.number, 0, 10)] = 2.0
    user_exponent: Annotated[float, Key(units.number, 0, 10)] = 2.0
    bs_gain: Annotated[float | None, _gain("g_BI")] = None
    user_gain: Annotated[float | None, _gain("g_IU")] = None
    direct_gain: Annotated[float | None, _gain("g_0", low=0)] = None
    rician_direct: Annotated[float, Key(units.rician, symbol="K0")] = 0.0
    bs_antennas: Annotated[int, _count("M", high=1e6)] = 1
    phase_bits: Annotated[int | None, _count("b", high=64)] = None

    # The keys below switch on the functions of `hirs_opt.extensions`.
    tile_size: Annotated[int | None, _count()] = None
    supply_cost: Annotated[float | None, _cost(low=0)] = None
    active_static_power: Annotated[Power | None, _power()] = None
    passive_static_power: Annotated[Power | None, _power()] = None
    max_static_power: Annotated[Power | None, _power()] = None
    shared_power: Annotated[Power | None, _power(low=1e-30)] = None
    maximize: Annotated[str, Key(_goal)] = "capacity"
    circuit_power: Annotated[Power | None, _power()] = None
    max_element_power: Annotated[Power | None, _power()] = None
    amplifier_group_size: Annotated[int | None, _count()] = None

    def __init__(self, /, **keys: Any) -> None:
        for name in keys:
            check_key(name)
        super().__init__(**keys)

    @field_validator("*", mode="plain")
    @classmethod
    def _read(cls, value: object, info: ValidationInfo) -> Any:
        return read_value(str(info.field_name), value)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for broken, message in joint_rules(self):
            if broken:
                raise InputError(message)
        return self

    @classmethod
    def load(cls, path: files.FilePath) -> Self:
        """Read a TOML file of scenario keys."""
        keys = files.read_toml(path)
        with units.named(str(path)):
            if "sites" in keys or "users" in keys:
                raise InputError("this is a network file. Use hirs-opt plan, or Network.load.")
            return cls(**keys)

    def save(self, path: files.FilePath, *, overwrite: bool = False) -> None:
        """Write every key that has a value, so that the file stands without the defaults."""
        files.write_text(path, files.to_toml(self.to_dict()), overwrite=overwrite)

    def replace(self, /, **keys: Any) -> Self:
        """A copy with `keys` changed, checked like any other scenario."""
        return type(self)(**{**self.__dict__, **keys})

    def to_dict(self) -> dict[str, Any]:
        """Every key, in JSON's types. `Scenario(**s.to_dict()) == s`."""
        return {
            key: str(value) if isinstance(value, Power) or value == math.inf else value
            for key, value in self.__dict__.items()
        }

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(f"A scenario cannot be changed. Use s.replace({name}=...) for a copy.")

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the keys that came later."""
        super().__setstate__(state | {"__dict__": DEFAULTS | state["__dict__"]})

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return list(changed_keys(self).items())


KEYS: dict[str, Key] = {name: field.metadata[0] for name, field in Scenario.model_fields.items()}
DEFAULTS: dict[str, Any] = {name: field.default for name, field in Scenario.model_fields.items()}
EXTENSION_KEYS = tuple(KEYS)[tuple(KEYS).index("tile_size") :]


def check_key(name: str) -> None:
    """Refuse an unknown key, and lead from the paper's symbol or a near miss to the right one."""
    if name in KEYS:
        return
    for key, about in KEYS.items():
        if about.symbol and _plain(name) in (_plain(about.symbol), _plain(about.symbol) + "2"):
            raise InputError(f"Unknown key {shown(name)}. The key for that symbol is {key!r}.")
    raise unknown("key", name, KEYS)


def _plain(symbol: str) -> str:
    spelt = {"σ": "sigma", "β": "beta", "λ": "lambda", "²": "2", "_": None, "^": None}
    return str(symbol).lower().translate(str.maketrans(spelt))


def read_value(name: str, value: object) -> Any:
    """The value of one key, in the unit that a scenario holds it in."""
    check_key(name)
    key = KEYS[name]
    absent = value is None or (isinstance(value, str) and value.strip().lower() == "none")
    if absent and DEFAULTS[name] is None:
        return None
    with units.named(name):
        result = key.read(value)
        if not isinstance(result, str):
            units.within(result, key.low, key.high, key.unit)
        return result


def joint_rules(s: Any) -> Iterator[tuple[Any, str]]:
    """Each rule that spans several keys: where it is broken, and what to say.

    As in `Link.of`, the attributes of `s` may be arrays.
    """
    yield s.alpha_min > s.alpha_max, "alpha_min is above alpha_max. Lower it, or raise alpha_max."
    yield (
        s.budget > MAX_ELEMENTS * np.minimum(s.active_cost, s.passive_cost) * (1 + link.ROUNDING),
        "budget: it buys more than 1e9 elements. Lower it, or raise active_cost and passive_cost.",
    )
    yield (
        (s.bs_antennas > 1) & (link.given(s.direct_gain, 0.0) > 0),
        "bs_antennas and direct_gain cannot be combined: with a direct link the best beam no "
        "longer points at the surface, which the model assumes. Remove one of them.",
    )
    for hop, gain in zip(("bs", "user"), link.path_gains(s), strict=True):
        yield (
            (gain < 1e-30) | (gain > 1e6),
            f"reference_gain, {hop}_distance and {hop}_exponent give a gain outside -300 dB to "
            "60 dB. Check their units.",
        )


def changed_keys(s: Scenario) -> dict[str, Any]:
    """The keys that differ from their defaults."""
    return {key: value for key, value in s.__dict__.items() if value != DEFAULTS[key]}


def extensions_in(s: Scenario) -> list[str]:
    """The extension keys that `s` sets."""
    return [key for key in EXTENSION_KEYS if getattr(s, key) != DEFAULTS[key]]


def check_scenario(s: object) -> Scenario:
    if hasattr(s, "sites"):
        raise InputError("Expected a Scenario, not a Network. Use plan(network).")
    if not isinstance(s, Scenario):
        raise InputError(
            f"Expected a Scenario, not {shown(s)}. Use Scenario(...) or Scenario.load(path)."
        )
    return s
