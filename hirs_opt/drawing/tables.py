"""Plots of the tables that sweeps and searches give."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from hirs_opt.drawing import axis, style
from hirs_opt.errors import InputError, unknown

_UNPROVEN = ("feasible", "time_limit")
_NO_DESIGN = ("infeasible", "invalid", "failed")
_MOST_CURVES = 7
_MOST_MARKERS = 25
_ABOVE: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4, "frameon": False}
_ARCHITECTURES = {"Active": "#F3CF80", "Hybrid": "#99D8C7", "Passive": "#BBE1F6"}


def plot_sweep(
    table: Any, y: str | None = None, *, x: str | None = None, ax: Axes | None = None
) -> Axes:
    """The column `y` of a sweep against the column `x`, with a curve for each value of other keys.

    `y` defaults to the objective, and `x` to the key with the most values. If `x` is a result, such
    as "cost", each curve follows that key. Past seven curves, a grid of two keys becomes a heat
    map, and any other a cloud of points. A point with no design leaves a gap, and a shaded band
    leads from an objective that is not proven optimal to its bound.
    """
    keys = _varied(table)
    y = _objective(table) if y is None else y
    values = axis.numbers(table, y)
    x = _abscissa(table, keys, x)
    ax = style.given_axes(ax)
    swept = ["name", *table.attrs["over"]]
    named = next((key for key in swept if x in (key, axis.in_decibels(table, key))), None)
    # The key that changes along a curve. The cases of a table have no order, unless one key varies.
    lead = named or _longest(table, keys)
    is_curve = table.attrs["grid"] or (named is None and len(keys) == 1)
    apart = keys if is_curve else [k for k in keys if k in table.attrs.get("parameters", ())]
    others = [key for key in apart if key != lead or not (is_curve or named)]
    curves = table.groupby(others, dropna=False).ngroups if others else 1
    if is_curve and named and curves > _MOST_CURVES and len(others) == 1:
        mesh = _mesh(ax, table, x, others[0], values, cmap="viridis")
        ax.figure.colorbar(mesh, ax=ax, label=axis.label(table, y))
        return _lettered(ax)

    along = axis.place(ax, "x", table, x, gaps=named is None)
    order = along if named else table[lead].factorize(sort=True, use_na_sentinel=False)[0]
    if curves > _MOST_CURVES:
        others, is_curve = [], False
    axis.entitle(ax, "y", table, y)
    shaded = is_curve and {"status", "bound", "objective"} <= {*table} and y == _objective(table)
    shaded = shaded and table["status"].isin(_UNPROVEN).any()
    if shaded:
        ax.set_ylabel(f"{ax.get_ylabel()}\nshaded to its bound")
    for index, (label, rows) in enumerate(_curves(table, others)):
        rows = rows[np.argsort(order[rows], kind="stable")]
        if is_curve:
            _curve(ax, along[rows], values[rows], index, label)
        else:
            _dots(ax, along[rows], values[rows], label, **style.series(index))
        if shaded:  # So that no unproven curve passes for the optimum.
            bounds, colour = axis.numbers(table, "bound")[rows], style.series(index)["color"]
            ax.fill_between(along[rows], values[rows], bounds, color=colour, alpha=0.2, linewidth=0)
    if others:
        title = ", ".join(axis.label(table, axis.in_decibels(table, key)) for key in others)
        ax.legend(title=title, **_ABOVE)
    _note_gaps(ax, table)
    ax.grid(alpha=0.3)
    return _lettered(ax)


def plot_search(
    search: Any, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Where a claim held and failed in a search from `find_counterexamples`, over one key or two.

    `x` and `y` default to the first keys that were given ranges.
    """
    search = search[0] if isinstance(search, list) and len(search) == 1 else search
    if not hasattr(search, "counterexample") or search.table.empty:
        raise InputError("There is nothing to draw. Give one search that tested some scenarios.")
    table = search.table
    spare = [k for k in table.attrs["over"] if {x, y}.isdisjoint((k, axis.in_decibels(table, k)))]
    if x is None and not spare:
        raise InputError('This search has no range. Name the keys to draw, as in x="budget".')
    x = _abscissa(table, (), x or spare.pop(0))
    y = _abscissa(table, (), y or next(iter(spare), "verdict"))
    ax = style.given_axes(ax)
    across, up = axis.scatter(ax, "x", table, x), axis.scatter(ax, "y", table, y)
    for index, (verdict, marker) in enumerate((("holds", "o"), ("fails", "x"))):
        rows = (table["verdict"] == verdict).to_numpy()
        look = {"color": style.COLOURS[index], "marker": marker}
        _dots(ax, across[rows], up[rows], f"{verdict.title()} ({rows.sum():,})", **look)
    ax.legend(title=style.literal(search.claim), **_ABOVE)
    ax.margins(y=0.5 if y == "verdict" else 0.05)
    ax.grid(alpha=0.3)
    return _lettered(ax)


def plot_allocation(table: Any, *, ax: Axes | None = None) -> Axes:
    """The active and passive counts of a sweep over one key."""
    keys = _varied(table)
    if len(keys) > 1:
        raise InputError(f"The rows vary in {', '.join(keys)}. Select rows that vary in one key.")
    ax = style.given_axes(ax)
    along = axis.place(ax, "x", table, _abscissa(table, keys, None))
    rows = np.argsort(along, kind="stable")
    for index, name in enumerate(("n_active", "n_passive")):
        _curve(ax, along[rows], axis.numbers(table, name)[rows], index, axis.label(table, name))
    ax.set_ylabel("Elements")
    _note_gaps(ax, table)
    ax.grid(alpha=0.3)
    ax.legend(**_ABOVE)
    return _lettered(ax)


def plot_architecture(table: Any, *, ax: Axes | None = None) -> Axes:
    """Where an active, a hybrid or a passive surface is best, on a grid of two keys.

    A surface is still called active if its passive elements cost less than one more active one.
    """
    keys = _varied(table)
    if len(keys) != 2 or not table.attrs["grid"]:
        raise InputError("A map needs a grid in which two keys vary. Sweep over two.")
    a, p = axis.numbers(table, "n_active"), axis.numbers(table, "n_passive")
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
    return _lettered(ax)


def _lettered(ax: Axes) -> Axes:
    axis.thin_log_ticks(ax)
    style.letter(ax)
    return ax


def _note_gaps(ax: Axes, table: Any) -> None:
    """Count the points with no design, since a gap at the end of a curve cannot be seen."""
    counts = [((table["status"] == kind).sum(), kind) for kind in _NO_DESIGN if "status" in table]
    if missing := ", ".join(f"{count:,} {kind}" for count, kind in counts if count):
        note = f"Not drawn, of {len(table):,} points: {missing}"
        ax.annotate(note, (0.5, -0.3), xycoords=ax.xaxis.label, ha="center", va="top", size="small")


def _varied(table: Any) -> list[str]:
    """The swept keys that take more than one value in these rows."""
    if "over" not in getattr(table, "attrs", {}) or not len(table):
        raise InputError("There are no rows of a sweep to draw. Give a table from sweep.")
    return [k for k in table.attrs["over"] if k in table and table[k].nunique(dropna=False) > 1]


def _objective(table: Any) -> str:
    objectives = set(table["objective"]) - {""}
    if objectives <= {"capacity"} and "capacity" in table:
        return "capacity"
    return "cost" if objectives == {"cost"} else "objective_value"


def _abscissa(table: Any, keys: Sequence[str], x: str | None) -> str:
    if x is not None:
        if x not in table:
            raise unknown("column", x, table.columns)
        return x
    if "name" in table:
        return "name"
    return _longest(table, keys)


def _longest(table: Any, keys: Sequence[str]) -> str:
    return max(keys or table.attrs["over"], key=lambda key: table[key].nunique())


def _curves(table: Any, keys: list[str]) -> Iterator[tuple[str, Any]]:
    """Each curve's label, and the positions of its rows."""
    if not keys:
        yield "", np.arange(len(table))
        return
    groups = table.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        yield (
            ", ".join(axis.tick(table[axis.in_decibels(table, k)].iloc[rows[0]]) for k in keys),
            rows,
        )


def _curve(ax: Axes, along: Any, values: Any, index: int, label: str) -> None:
    # A point between two gaps shows only by its marker.
    every = 1 if np.isnan(values + along).any() else -(-len(along) // _MOST_MARKERS)
    ax.plot(along, values, label=label, markevery=every, markersize=4, **style.series(index))


def _dots(ax: Axes, along: Any, values: Any, label: str, **look: Any) -> None:
    size = 5 if len(along) < 500 else 1.5
    look |= {"linestyle": "", "markersize": size, "rasterized": size < 5}
    ax.plot(along, values, label=label, **look)


def _mesh(ax: Axes, table: Any, x: str, y: str, values: Any, **colours: Any) -> Any:
    xs, column = np.unique(axis.place(ax, "x", table, x), return_inverse=True)
    ys, row = np.unique(axis.place(ax, "y", table, y), return_inverse=True)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[row, column] = values
    edges = axis.edges(xs, ax.get_xscale()), axis.edges(ys, ax.get_yscale())
    return ax.pcolormesh(*edges, cells, rasterized=True, **colours)
