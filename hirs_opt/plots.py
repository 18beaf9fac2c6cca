"""Plots of sweeps and plans. Each function draws on `ax`, or on new axes, and returns them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from hirs_opt.errors import InputError, unknown
from hirs_opt.io import style
from hirs_opt.network.map import plot_plan

__all__ = ["plot_allocation", "plot_architecture", "plot_plan", "plot_sweep"]

_MOST_CURVES = 7
_MOST_MARKERS = 25
_MOST_TICKS = 20
_ABOVE: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4, "frameon": False}
_ARCHITECTURES = {"Active": "#F3CF80", "Hybrid": "#99D8C7", "Passive": "#BBE1F6"}
_NAMES = {
    "n_active": "Active elements",
    "n_passive": "Passive elements",
    "alpha": "Amplitude α",
    "rician": "Rician factor",
    "snr": "SNR",
    "tx_power": "Transmit power",
}


def plot_sweep(
    table: Any, y: str | None = None, *, x: str | None = None, ax: Axes | None = None
) -> Axes:
    """The column `y` of a sweep against the key `x`, with a curve for each value of other keys.

    `y` defaults to the objective, and `x` to the key with the most values. Past seven curves, a
    grid of two keys becomes a heat map, and any other a cloud of points. A point with no design
    leaves a gap.
    """
    keys = _varied(table)
    y = _objective(table) if y is None else y
    values = _numbers(table, y)
    x = _abscissa(table, keys, x)
    ax = style.given_axes(ax)
    others = [key for key in keys if x not in (key, _in_decibels(table, key))]
    curves = table.groupby(others, dropna=False).ngroups if others else 1
    if table.attrs["grid"] and curves > _MOST_CURVES and len(others) == 1:
        mesh = _mesh(ax, table, x, others[0], values, cmap="viridis")
        ax.figure.colorbar(mesh, ax=ax, label=_label(table, y))
        return ax

    along = _place(ax, "x", table, x)
    if not table.attrs["grid"] or curves > _MOST_CURVES:
        size = 5 if len(table) < 200 else 1.5
        ax.plot(along, values, "o", color=style.COLOURS[0], markersize=size, rasterized=size < 5)
    else:
        for index, (label, rows) in enumerate(_curves(table, others)):
            _curve(ax, along[rows], values[rows], index, label)
        if others:
            title = ", ".join(_label(table, _in_decibels(table, key)) for key in others)
            ax.legend(title=title, **_ABOVE)
    ax.set_ylabel(_label(table, y))
    ax.grid(alpha=0.3)
    return ax


def plot_allocation(table: Any, *, ax: Axes | None = None) -> Axes:
    """The active and passive counts of a sweep over one key."""
    keys = _varied(table)
    if len(keys) > 1:
        raise InputError(f"The rows vary in {', '.join(keys)}. Select rows that vary in one key.")
    ax = style.given_axes(ax)
    along = _place(ax, "x", table, _abscissa(table, keys, None))
    for index, name in enumerate(("n_active", "n_passive")):
        _curve(ax, along, _numbers(table, name), index, _NAMES[name])
    ax.set_ylabel("Elements")
    ax.grid(alpha=0.3)
    ax.legend(**_ABOVE)
    return ax


def plot_architecture(table: Any, *, ax: Axes | None = None) -> Axes:
    """Where an active, a hybrid or a passive surface is best, on a grid of two keys.

    A surface is still called active if its passive elements cost less than one more active one.
    """
    keys = _varied(table)
    if len(keys) != 2 or not table.attrs["grid"]:
        raise InputError("A map needs a grid in which two keys vary. Sweep over two.")
    a, p = _numbers(table, "n_active"), _numbers(table, "n_passive")
    active_cost, passive_cost = (
        np.asarray(table.get(key, table.attrs["scenario"][key]))
        for key in ("active_cost", "passive_cost")
    )
    kind = np.select([(a > 0) & (p * passive_cost >= active_cost), a > 0, p > 0], [1, 0, 2], np.nan)
    ax = style.given_axes(ax)
    colours = ListedColormap(list(_ARCHITECTURES.values()))
    _mesh(ax, table, keys[0], keys[1], kind, cmap=colours, vmin=0, vmax=2)
    patches = [Patch(color=colour, label=name) for name, colour in _ARCHITECTURES.items()]
    ax.legend(handles=patches, **_ABOVE)
    return ax


def _varied(table: Any) -> list[str]:
    """The swept keys that take more than one value in these rows."""
    if "over" not in getattr(table, "attrs", {}) or not len(table):
        raise InputError("There are no rows of a sweep to draw. Give a table from sweep.")
    return [k for k in table.attrs["over"] if k in table and table[k].nunique(dropna=False) > 1]


def _objective(table: Any) -> str:
    objectives = set(table["objective"]) - {""}
    if objectives <= {"capacity"}:
        return "capacity"
    return "cost" if objectives == {"cost"} else "objective_value"


def _numbers(table: Any, name: str) -> Any:
    numeric = [column for column, kind in table.dtypes.items() if kind.kind in "biuf"]
    if name not in numeric:
        raise unknown("numeric column", name, numeric)
    return table[name].to_numpy(dtype=float)


def _abscissa(table: Any, keys: Sequence[str], x: str | None) -> str:
    if x is not None:
        if x not in table:
            raise unknown("column", x, table.columns)
        return x
    if "name" in table:
        return "name"
    return max(keys or table.attrs["over"], key=lambda key: table[key].nunique())


def _in_decibels(table: Any, key: str) -> str:
    return next((name for name in (f"{key}_dbm", f"{key}_db") if name in table), key)


def _label(table: Any, column: str) -> str:
    if column == "objective_value" and set(table["objective"]) - {""} == {"energy_efficiency"}:
        return "Energy efficiency (bit/s/Hz/W)"
    key = column.removesuffix("_dbm").removesuffix("_db")
    words = _NAMES.get(key, key.replace("_", " ").capitalize().replace("Bs ", "BS "))
    unit = table.attrs["units"].get(column)
    return style.literal(f"{words} ({unit})" if unit else words)


def _tick(value: Any) -> str:
    if isinstance(value, str):
        return style.literal(value[:30])
    return "none" if np.isnan(value) else f"{value:g}".replace("inf", "∞").replace("-", "−")


def _is_geometric(levels: Any) -> bool:
    """Whether the widest gap between sorted `levels` is clearly narrower on a logarithmic axis."""
    if len(levels) < 3 or levels[0] <= 0:
        return False
    linear, logarithmic = (gaps.max() / gaps.sum() for gaps in np.diff([levels, np.log(levels)]))
    return bool(logarithmic < 0.9 * linear)


def _place(ax: Axes, axis: str, table: Any, column: str) -> Any:
    """Each row's place along one axis, which gets the scale that spaces the rows most evenly."""
    values = table[column].to_numpy()
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        # Line of sight and "none" have no place on a scale, so each value gets its own tick.
        column = _in_decibels(table, column)
        places, levels = table[column].factorize(use_na_sentinel=False)
        ticks = range(0, len(levels), -(-len(levels) // _MOST_TICKS))
        labels = [_tick(levels[tick]) for tick in ticks]
        slanted = axis == "x" and sum(map(len, labels)) > 40
        turn: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        getattr(ax, f"set_{axis}ticks")(ticks, labels, **turn)
        values = places.astype(float)
    elif _is_geometric(np.unique(values)):
        if _in_decibels(table, column) == column:
            ax.set(**{f"{axis}scale": "log"})
        column = _in_decibels(table, column)
        values = table[column].to_numpy()
    ax.set(**{f"{axis}label": _label(table, column)})
    return values


def _curves(table: Any, keys: list[str]) -> Iterator[tuple[str, Any]]:
    """Each curve's label, and the positions of its rows."""
    if not keys:
        yield "", np.arange(len(table))
        return
    groups = table.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        yield ", ".join(_tick(table[_in_decibels(table, k)].iloc[rows[0]]) for k in keys), rows


def _curve(ax: Axes, along: Any, values: Any, index: int, label: str) -> None:
    order = np.argsort(along, kind="stable")
    # A point between two gaps shows only by its marker.
    every = 1 if np.isnan(values).any() else -(-len(order) // _MOST_MARKERS)
    look = style.series(index)
    ax.plot(along[order], values[order], label=label, markevery=every, markersize=4, **look)


def _mesh(ax: Axes, table: Any, x: str, y: str, values: Any, **colours: Any) -> Any:
    xs, column = np.unique(_place(ax, "x", table, x), return_inverse=True)
    ys, row = np.unique(_place(ax, "y", table, y), return_inverse=True)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[row, column] = values
    edges = _edges(xs, ax.get_xscale()), _edges(ys, ax.get_yscale())
    return ax.pcolormesh(*edges, cells, rasterized=True, **colours)


def _edges(centres: Any, scale: str) -> Any:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
