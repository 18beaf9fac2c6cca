"""Draw each figure's table at the width of one journal column."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hirs_opt import plots
from hirs_opt.io import style, units

INCHES = (3.5, 3.0)
LOOK: Any = {"font.size": 8, "lines.linewidth": 1.2, "lines.markersize": 3.5, "grid.alpha": 0.3}

_CAPACITY = "Capacity (bit/s/Hz)"
_SOLVER: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 6, "fillstyle": "none"}
_SOLVER |= {"linestyle": "", "markeredgewidth": 0.8, "zorder": 3}
_UNBOUNDED: dict[str, Any] = {"color": "black", "alpha": 0.25, "linewidth": 3.2, "zorder": 1.9}
_BASELINES = {"all_active": "All active", "all_passive": "All passive"}
_BASELINES |= {"equal_budget": "Equal budget"}
_ABSCISSAS = {
    "budget": ("budget", "log", "Budget $W_0$"),
    "rician": ("rician_db", "linear", "Rician factor $K$ (dB)"),
    "amplification_power": ("amplification_power_dbm", "linear", "Amplification power $P_I$ (dBm)"),
    "active_cost": ("active_cost", "linear", r"Cost ratio $W_\mathrm{act}/W_\mathrm{pas}$"),
}
_THRESHOLDS = {"active_hybrid": "A-H", "hybrid_passive": "H-P", "active_passive": "A-P"}


def _finish(ax: Axes, extra: list[Any] | None = None, columns: int = 2) -> None:
    """The legend goes above the axes, where it can cover no curve."""
    ax.figure.legend(
        handles=[*ax.get_legend_handles_labels()[0], *(extra or [])],
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        borderpad=0,
        labelspacing=0.3,
    )


def _abscissa(table: Any, ax: Axes) -> Any:
    column, scale, label = _ABSCISSAS[table.attrs["over"][0]]
    ax.set(xscale=scale, xlabel=label)
    ax.grid()
    return table[column]


def _spaced(index: int, rows: int) -> dict[str, Any]:
    """A curve's look, with its markers clear of the solver's and of the other curves'."""
    every = max(rows // 6, 1)
    return style.series(index) | {"markevery": ((index + 1) * every // 5, every)}


def _band(index: int) -> dict[str, Any]:
    """The unbounded twin of a curve, in a pale shade of its colour."""
    return _UNBOUNDED | {"color": style.COLOURS[index]}


def _fading(rician: float) -> str:
    names = {0: "Rayleigh", float("inf"): "Line of sight"}
    return names.get(rician) or f"$K$ = {units.dbm(rician) - 30:.0f} dB"


def capacity(table: Any, ax: Axes) -> None:
    x = _abscissa(table, ax)
    ax.plot(x, table["capacity"], color=style.COLOURS[0], label="Best hybrid (P2)", zorder=2.5)
    ax.plot(x, table["solver_capacity"], label="P2 by SCIP", **_SOLVER)
    ax.plot(x, table["p4_capacity"], label="α unbounded (P4)", **_UNBOUNDED)
    for index, (name, label) in enumerate(_BASELINES.items(), 1):
        ax.plot(x, table[f"{name}_capacity"], label=label, **_spaced(index, len(x)))
    ax.set_ylabel(_CAPACITY)
    _finish(ax)


def allocation(table: Any, ax: Axes) -> None:
    x = _abscissa(table, ax)
    has_theorem = "theorem1_n_active" in table
    source, label = (
        ("theorem1", r"Theorem 1 ($N_\mathrm{act} > 0$)")
        if has_theorem
        else ("p4", "α unbounded (P4)")
    )
    for index, kind in enumerate(("active", "passive")):
        ax.plot(x, table[f"n_{kind}"], label=f"{kind.title()} (P2)", **_spaced(index, len(x)))
        ax.plot(x, table[f"solver_n_{kind}"], **_SOLVER)
        ax.plot(x, table[f"{source}_n_{kind}"], **_band(index))
    ax.set_ylabel("Elements")
    if ax.get_xscale() == "log":
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylim(bottom=-2)
    _finish(ax, [_key("P2 by SCIP", _SOLVER), _key(label, _UNBOUNDED)])


def _key(label: str, look: dict[str, Any]) -> Line2D:
    return Line2D([], [], label=label, **look)


def accuracy(table: Any, ax: Axes) -> None:
    keys = []
    for index, (rician, rows) in enumerate(table.groupby("rician", sort=False)):
        look: Any = style.series(index) | {"fillstyle": "none", "markersize": 4.5}
        ax.plot(rows["n_active"], rows["capacity"], **look | {"marker": ""})
        ax.plot(rows["n_active"], rows["simulated_capacity"], **look | {"linestyle": ""})
        keys += [_key(_fading(rician), look)]
    keys += [_key("Lines: Lemma 1", {"color": "black"}), _key("Markers: simulated", _SOLVER)]
    ax.set(xscale="log", xlabel=r"Elements $N_\mathrm{act} = N_\mathrm{pas}$", ylabel=_CAPACITY)
    ax.grid()
    _finish(ax, keys)


def share(table: Any, ax: Axes) -> None:
    for index, (rician, rows) in enumerate(table.groupby("rician", sort=False)):
        ax.plot(rows["share"], rows["capacity"], label=_fading(rician), **_spaced(index, len(rows)))
        ax.plot(rows["share"], rows["p4_capacity"], **_band(index))
    ax.plot(table["share"], table["solver_capacity"], label="P2's optimum by SCIP", **_SOLVER)
    ax.set(xlabel="Active share of the budget ρ", ylabel=_CAPACITY)
    ax.grid()
    _finish(ax, [_key("α unbounded (P4)", _UNBOUNDED)])


def architecture(table: Any, ax: Axes) -> None:
    regions: Any = plots.plot_architecture(table, ax=ax).get_legend()
    regions.remove()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # The thresholds run off the map.
    rows, keys = table.drop_duplicates("amplification_power"), []
    for dashes, (name, symbol) in zip(style.DASHES, _THRESHOLDS.items(), strict=False):
        look: Any = {"color": "black", "linestyle": dashes}
        if f"threshold_{name}" in rows:
            ax.plot(rows[f"threshold_{name}"], rows["amplification_power_dbm"], **look)
        keys += [_key(rf"Theorem 2's $W_\mathrm{{{symbol}}}$".replace("-", r"\text{-}"), look)]
    ax.set(xlabel=_ABSCISSAS["budget"][2], ylabel=_ABSCISSAS["amplification_power"][2])
    _finish(ax, [*regions.legend_handles, *keys])
