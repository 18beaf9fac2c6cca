"""Ready-made edits for a built model. Each is also an example of how to write your own.

Each has a scenario key, and `formulations/extensions.md` states its equations.
"""

from typing import Any

import numpy as np

from hirs_opt.core.scenario import Scenario, read_value
from hirs_opt.editing.model import Model
from hirs_opt.errors import InputError

__all__ = [
    "amplifier_groups",
    "element_power_cap",
    "energy_efficiency",
    "shared_power",
    "static_power",
    "supply_cost",
    "tiles",
]

_COUNTS = "has_active", "P2 or P4"
_MINLP = "tx_power", 'the MINLP (method="minlp")'


def tiles(m: Any, size: int) -> None:
    """Elements of each kind are sold in tiles of `size`."""
    _require(m, "tiles", *_COUNTS)
    size = _read("tile_size", size)
    active = m.add_variable("active_tiles", integer=True, meaning="tiles of active elements")
    passive = m.add_variable("passive_tiles", integer=True, meaning="tiles of passive elements")
    whole = [m.n_active == size * active, m.n_passive == size * passive]
    m.add_constraint("tiles", whole, meaning=f"each count is a multiple of {size}")


def supply_cost(m: Any, cost: float) -> None:
    """The first amplifier brings a fixed `cost`, for its power supply."""
    _require(m, "supply_cost", *_COUNTS)
    m.cost.expr = m.cost.expr + _read("supply_cost", cost) * m.has_active


def static_power(
    m: Any, *, active: str = "0 W", passive: str = "0 W", limit: str | None = None
) -> None:
    """Each element draws a static power, and `limit` caps the total."""
    _require(m, "static_power", *_COUNTS)
    per_active = _read("active_static_power", active)
    per_passive = _read("passive_static_power", passive)
    cap = read_value("max_static_power", limit)
    m.static_power.expr = float(per_active) * m.n_active + float(per_passive) * m.n_passive
    if cap is not None:
        m.add_constraint("static_power", m.static_power <= cap, meaning=f"static power ≤ {cap}")


def shared_power(m: Any, total: str) -> None:
    """The base station and the amplifiers share `total`, which replaces both P_B and P_I."""
    _require(m, "shared_power", *_MINLP)
    watts = _read("shared_power", total)
    _check_attained(varying=True, circuit=m.native.component("circuit_power"))
    share = m.add_variable("tx_share", meaning="P_B over the shared power")
    m.tx_power.expr = float(watts) * share
    if "power" in m.constraints:
        m.drop_constraint("power")
    used = m.tx_power + m.amplification_power
    m.add_constraint("shared_power", used <= watts, meaning=f"P_B + amplification power ≤ {watts}")


def energy_efficiency(m: Any, *, circuit_power: str = "0 W") -> None:
    """Maximize capacity over all the power used: P_B, amplification, static and circuit."""
    _require(m, "energy_efficiency", *_MINLP)
    import pyomo.environ as pyo

    circuit = pyo.Expression(expr=float(_read("circuit_power", circuit_power)))
    circuit.construct()
    _check_attained(varying=not m.tx_power.is_fixed(), circuit=circuit)
    for name in ("energy_efficiency", "circuit_power"):
        m.native.del_component(name)
    m.native.circuit_power = circuit
    consumed = m.tx_power + m.amplification_power + m.static_power + m.circuit_power
    m.native.energy_efficiency = pyo.Expression(expr=m.capacity / consumed)
    m.set_objective(m.energy_efficiency, "maximize")


def element_power_cap(m: Any, limit: str) -> None:
    """No active element puts out more than `limit`."""
    _require(m, "element_power_cap", "gain_sum", "P3 or the MINLP")
    watts = _read("max_element_power", limit)
    if hasattr(m, "gain"):
        row = m.element_power <= float(watts)
    else:  # Identical elements share the output equally.
        row = m.amplification_power <= float(watts) * m.n_active
    m.add_constraint("element_power", row, meaning=f"each element's output ≤ {watts}")


def amplifier_groups(m: Any, size: int) -> None:
    """Each run of `size` active elements shares one amplifier, and so one α."""
    _require(m, "amplifier_groups", "gain", "P3 (P2 has one α already)")
    followers = np.flatnonzero(np.arange(m.n_active) % _read("amplifier_group_size", size))
    rows = [m.gain[followers] == m.gain[followers - 1]] if len(followers) else []
    m.add_constraint("amplifier_groups", rows, meaning=f"one α for each {size} elements")


def _apply(m: Any, s: Scenario) -> None:
    """Make the edits that the keys of `s` ask for."""
    if s.max_element_power is not None:
        element_power_cap(m, str(s.max_element_power))
    if hasattr(m, "gain"):  # P3's counts are given, so the limits on them are only checked.
        if s.amplifier_group_size is not None:
            amplifier_groups(m, s.amplifier_group_size)
        return
    if s.tile_size is not None:
        tiles(m, s.tile_size)
    if s.supply_cost is not None:
        supply_cost(m, s.supply_cost)
    statics = s.active_static_power, s.passive_static_power, s.max_static_power
    if any(power is not None for power in statics):
        active, passive, limit = (None if power is None else str(power) for power in statics)
        static_power(m, active=active or "0 W", passive=passive or "0 W", limit=limit)
    if s.shared_power is not None:
        shared_power(m, str(s.shared_power))
    if s.maximize == "energy_efficiency":
        energy_efficiency(m, circuit_power=str(s.circuit_power or "0 W"))


def _require(m: Any, extension: str, quantity: str, remedy: str) -> None:
    """An extension suits any model of one surface that has the `quantity` on which it builds."""
    found = m._form.find(quantity) if isinstance(m, Model) else None
    if found is None or hasattr(m, "network"):
        raise InputError(f"This model cannot take {extension}. Build {remedy}.")


def _check_attained(*, varying: bool, circuit: Any) -> None:
    if varying and circuit is not None and circuit() == 0:
        raise InputError(
            "With shared_power, energy efficiency keeps rising as P_B falls to zero, so no design "
            "is best. Give circuit_power."
        )


def _read(key: str, value: object) -> Any:
    if (result := read_value(key, value)) is None:
        raise InputError(f"{key}: give a value.")
    return result
