"""Draw each figure's table at the width of one journal column."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hirs_opt.drawing import style, tables
from hirs_opt.io import units

LOOK: Any = {"font.size": 8, "lines.linewidth": 1.2, "lines.markersize": 3.5, "grid.alpha": 0.3}
LOOK |= {"axes.titlesize": 8}

_WIDTH = 3.5
_LEAST_GAIN = 0.05
"""The least height of the panel of gains, so that a gain of next to nothing looks like it."""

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


def _axes() -> Axes:
    return style.new_axes(_WIDTH, 3.2)


def _panels() -> tuple[Axes, Axes]:
    """Axes for curves that lie almost on each other, and axes below for what parts them."""
    figure = Figure(figsize=(_WIDTH, 4.1), layout="constrained")
    ax, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    ax.set_ylabel(_CAPACITY)
    ax.grid()
    figure.align_ylabels()
    return ax, below


def _finish(ax: Axes, extra: list[Any] | None = None) -> Any:
    """The figure, with its legend below the axes, where it can cover no curve."""
    ax.figure.legend(
        handles=[*ax.get_legend_handles_labels()[0], *(extra or [])],
        loc="outside lower center",
        ncols=2,
        frameon=False,
        borderpad=0,
        labelspacing=0.3,
    )
    return ax.figure


def entitle(figure: Any, table: Any, source: str) -> None:
    """Say which of the paper's figures this is, and for which Rician factor K."""
    if "rician" not in table:
        fading = _fading(units.rician(table.attrs["scenario"]["rician"]))
    elif len(levels := sorted(table["rician"].unique())) > 3:
        fading = f"$K$ from {_level(levels[0])} to {_level(levels[-1])}"
    else:
        named = (_level(level) if level else "0 (Rayleigh)" for level in levels)  # Not 0 dB.
        fading = f"$K$ = {', '.join(named)}"
    figure.axes[0].set_title(f"{source}: {fading}")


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
    """The same curve with no bounds on α, in a pale shade of its colour."""
    return _UNBOUNDED | {"color": style.COLOURS[index]}


def _level(rician: float) -> str:
    names = {0: "0", float("inf"): "∞"}
    return names.get(rician) or f"{units.dbm(rician) - 30:.0f} dB".replace("-", "−")


def _fading(rician: float) -> str:
    names = {0: " (Rayleigh)", float("inf"): " (line of sight)"}
    return f"$K$ = {_level(rician)}{names.get(rician, '')}"


def capacity(table: Any) -> Any:
    ax, below = _panels()
    x = _abscissa(table, below)
    _gain(below, x, table["hybrid_gain"])
    ax.plot(x, table["capacity"], color=style.COLOURS[0], label="Best hybrid (P2)", zorder=2.5)
    ax.plot(x, table["solver_capacity"], label="P2 by SCIP", **_SOLVER)
    ax.plot(x, table["p4_capacity"], label="α unbounded (P4)", **_UNBOUNDED)
    for index, (name, label) in enumerate(_BASELINES.items(), 1):
        ax.plot(x, table[f"{name}_capacity"], label=label, **_spaced(index, len(x)))
    return _finish(ax)


def _gain(ax: Axes, x: Any, gain: Any) -> None:
    ax.plot(x, gain, color=style.COLOURS[0])
    ax.fill_between(x, gain, color=style.COLOURS[0], alpha=0.2, linewidth=0)
    top = max(1.1 * gain.max(), _LEAST_GAIN)
    ax.set(ylabel="Gain (bit/s/Hz)", ylim=(-0.04 * top, top))
    ax.set_title(f"Gain over the better pure surface: up to {gain.max():.2g}")


def allocation(table: Any) -> Any:
    ax = _axes()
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
    return _finish(ax, [_key("P2 by SCIP", _SOLVER), _key(label, _UNBOUNDED)])


def _key(label: str, look: dict[str, Any]) -> Line2D:
    return Line2D([], [], label=label, **look)


def accuracy(table: Any) -> Any:
    (ax, below), keys = _panels(), []
    for index, (rician, rows) in enumerate(table.groupby("rician", sort=False)):
        look: Any = style.series(index) | {"fillstyle": "none", "markersize": 4.5}
        ax.plot(rows["n_active"], rows["capacity"], **look | {"marker": ""})
        ax.plot(rows["n_active"], rows["simulated_capacity"], **look | {"linestyle": ""})
        below.plot(rows["n_active"], rows["capacity"] - rows["simulated_capacity"], **look)
        keys += [_key(_fading(rician), look)]
    keys += [_key("Lines: Lemma 1", {"color": "black"}), _key("Markers: simulated", _SOLVER)]
    below.set(xscale="log", xlabel=r"Elements $N_\mathrm{act} = N_\mathrm{pas}$")
    below.set(ylabel="Error (bit/s/Hz)", title="Lemma 1 less the simulated capacity")
    below.grid()
    return _finish(ax, keys)


def share(table: Any) -> Any:
    ax = _axes()
    for index, (rician, rows) in enumerate(table.groupby("rician", sort=False)):
        ax.plot(rows["share"], rows["capacity"], label=_fading(rician), **_spaced(index, len(rows)))
        ax.plot(rows["share"], rows["p4_capacity"], **_band(index))
    ax.plot(table["share"], table["solver_capacity"], label="P2's optimum by SCIP", **_SOLVER)
    ax.set(xlabel="Share of the budget spent on active elements", ylabel=_CAPACITY)
    ax.grid()
    return _finish(ax, [_key("α unbounded (P4)", _UNBOUNDED)])


def architecture(table: Any) -> Any:
    ax = _axes()
    regions: Any = tables.plot_architecture(table, ax=ax).get_legend()
    regions.remove()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # The thresholds run off the map.
    rows, keys = table.drop_duplicates("amplification_power"), []
    for dashes, (name, symbol) in zip(style.DASHES, _THRESHOLDS.items(), strict=False):
        look: Any = {"color": "black", "linestyle": dashes}
        if f"threshold_{name}" in rows:
            ax.plot(rows[f"threshold_{name}"], rows["amplification_power_dbm"], **look)
        keys += [_key(rf"Theorem 2's $W_\mathrm{{{symbol}}}$".replace("-", r"\text{-}"), look)]
    ax.set(xlabel=_ABSCISSAS["budget"][2], ylabel=_ABSCISSAS["amplification_power"][2])
    return _finish(ax, [*regions.legend_handles, *keys])
