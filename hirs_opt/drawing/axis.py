"""Lay a column of a table along an axis: its label, its scale and its ticks."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import (
    EngFormatter,
    FixedLocator,
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
)

from hirs_opt.drawing import style
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import units
from hirs_opt.network.objectives import OBJECTIVES
from hirs_opt.plans import objectives

_MOST_TICKS = 20
_FEW = 7
"""Up to this many values label a short logarithmic axis better than its powers of ten do."""
_DECIBELS = ("_dbm", "_db", "_dbi")
_NAMES = {
    "n_active": "Active elements",
    "n_passive": "Passive elements",
    "n_sites": "Sites built",
    "n_served": "Users served",
    "min_capacity": "Least capacity",
    "alpha": "Amplitude α",
    "rician": "Rician factor",
    "snr": "SNR",
    "tx_power": "Transmit power",
}
_SINGLE_SURFACE_OBJECTIVES = {
    "capacity": "Capacity (bit/s/Hz)",
    "outage_capacity": "Outage capacity (bit/s/Hz)",
    "energy_efficiency": "Energy efficiency (bit/s/Hz/W)",
}


def numbers(table: Any, name: str) -> Any:
    numeric = [column for column, kind in table.dtypes.items() if kind.kind in "biuf"]
    if name not in numeric:
        raise unknown("numeric column", name, numeric)
    return table[name].to_numpy(dtype=float)


def in_decibels(table: Any, key: str) -> str:
    names = (key + suffix for suffix in _DECIBELS)
    return next((name for name in names if name in table and name in table.attrs["units"]), key)


def label(table: Any, column: str) -> str:
    if column in table.attrs.get("parameters", ()):
        return style.literal(column)
    if column == "objective_value" and len(goals := set(table["objective"]) - {""}) == 1:
        return _objective_label(goals.pop())
    key = column.rpartition("_")[0] if column.endswith(_DECIBELS) else column
    words = _NAMES.get(key, key.replace("_", " ").capitalize().replace("Bs ", "BS "))
    unit = table.attrs["units"].get(column)
    return style.literal(f"{words} ({unit})" if unit else words)


def _objective_label(name: str) -> str:
    if name not in OBJECTIVES:
        return _SINGLE_SURFACE_OBJECTIVES.get(name, "Objective value")
    objective = objectives.named(name)
    return f"{objective.label} ({objective.unit})" if objective.unit else objective.label


def tick(value: Any) -> str:
    if isinstance(value, str):
        return style.literal(value[:30])
    return "none" if np.isnan(value) else f"{value:g}".replace("inf", "∞").replace("-", "−")


def _is_geometric(levels: Any) -> bool:
    """Whether sorted `levels` lie clearly more evenly on a logarithmic axis."""
    if len(levels) < 3 or levels[0] <= 0:
        return False
    linear, logarithmic = (gaps.max() / gaps.sum() for gaps in np.diff([levels, np.log(levels)]))
    return bool(logarithmic < 0.9 * linear)


def _as_amounts(table: Any, column: str) -> tuple[Any, str]:
    """A parameter whose texts share a unit, as "-10 dBm", becomes a column of numbers."""
    if column in table.attrs.get("parameters", ()) and table[column].dtype.kind != "f":
        with suppress(InputError):
            amounts, written = zip(*map(units.split, table[column]), strict=True)
            if len({*written}) == 1 and written[0]:
                column = f"{column} ({written[0]})"
                table = table.assign(**{column: amounts})
                table.attrs = table.attrs | {"parameters": [column]}
    return table, column


def place(ax: Axes, axis: str, table: Any, column: str, *, gaps: bool = False) -> Any:
    """Each row's place along one axis, which gets the scale that spaces the rows most evenly.

    With `gaps`, NaN is a missing result and has no place. Otherwise it is a key's "none".
    """
    table, column = _as_amounts(table, column)
    values = table[column].to_numpy()
    is_number = values.dtype.kind in "biuf"
    known = values[~np.isnan(values)] if is_number and gaps else values
    if not (is_number and np.isfinite(known).all()):
        # Line of sight and "none" have no place on a scale, so each value gets its own tick.
        column = in_decibels(table, column)
        places, levels = table[column].factorize(use_na_sentinel=False)
        ticks = range(0, len(levels), -(-len(levels) // _MOST_TICKS))
        labels = [tick(levels[at]) for at in ticks]
        slanted = axis == "x" and sum(map(len, labels)) > 40
        turn: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        getattr(ax, f"set_{axis}ticks")(ticks, labels, **turn)
        values = places.astype(float)
    elif _is_geometric(levels := np.unique(known)):
        if in_decibels(table, column) == column:
            ax.set(**{f"{axis}scale": "log"})
            if len(levels) <= _FEW and levels[-1] < 100 * levels[0] < 1e6:
                getattr(ax, f"set_{axis}ticks")(levels, list(map(tick, levels)))
                getattr(ax, f"set_{axis}ticks")([], minor=True)
        column = in_decibels(table, column)
        values = table[column].to_numpy()
    entitle(ax, axis, table, column)
    return values


def entitle(ax: Axes, axis: str, table: Any, column: str) -> None:
    """Label an axis. Hertz and bit/s get prefixes, as in 28 G, in place of an exponent."""
    line = getattr(ax, f"{axis}axis")
    line.set_label_text(label(table, column))
    is_scale = not isinstance(line.get_major_locator(), FixedLocator)
    if is_scale and table.attrs["units"].get(column) in ("Hz", "bit/s"):
        line.set_major_formatter(EngFormatter())


def scatter(ax: Axes, axis: str, table: Any, column: str) -> Any:
    """`place` for values drawn at random, whose gaps say nothing of the scale they came from."""
    column = in_decibels(table, column)
    values = table[column].to_numpy()
    if values.dtype.kind != "f" or np.isnan(values).any() or np.isinf(values).all():
        return place(ax, axis, table, column)
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    if np.isinf(values).any():  # Rayleigh fading and line of sight stand just outside the rest.
        step = max(high - low, 1) / 5
        ends = {-np.inf: low - step, np.inf: high + step}
        ticks = {at: at for at in MaxNLocator(6).tick_values(low, high) if low <= at <= high}
        ticks |= {end: at for end, at in ends.items() if end in values}
        getattr(ax, f"set_{axis}ticks")(list(ticks.values()), list(map(tick, ticks)))
        values = values.clip(*ends.values())
    elif 0 < 10 * low < high and table.attrs["units"].get(column) not in (
        "dB",
        "dBm",
        "dBi",
        "deg",
    ):
        ax.set(**{f"{axis}scale": "log"})
    entitle(ax, axis, table, column)
    return values


def thin_log_ticks(ax: Axes) -> None:
    """Matplotlib would crowd a short logarithmic axis with 2 × 10⁰, 3 × 10⁰ and so on."""
    for line in (ax.xaxis, ax.yaxis):
        low, high = sorted(line.get_view_interval())
        is_plain_log = isinstance(line.get_major_formatter(), LogFormatterSciNotation)
        if is_plain_log and 1e-3 < 5 * low < high < min(100 * low, 1e6):
            line.set_major_locator(LogLocator(subs=(1, 2, 5)))
            line.set_major_formatter("{x:g}")
            line.set_minor_formatter(NullFormatter())


def edges(centres: Any, scale: str) -> Any:
    """The borders of cells that have these centres."""
    if scale == "log":
        return np.exp(edges(np.log(centres), "linear"))
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
