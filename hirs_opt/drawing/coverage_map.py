"""The capacity over the open ground, before a plan and after it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from hirs_opt.core.design import TOLERANCE
from hirs_opt.drawing import style
from hirs_opt.drawing.backdrop import axis_names, draw_buildings
from hirs_opt.errors import InputError, shown
from hirs_opt.ndarrays import Floats, Mask
from hirs_opt.network.network import Network
from hirs_opt.plans.coverage import Service, share_covered
from hirs_opt.plans.result import Plan

if TYPE_CHECKING:
    from hirs_opt.geometry.grid import Grid

_WIDTH = 7.2
"""Inches: the width of a journal's page."""
_SURROUND = 1.9, 1.1
"""The inches beside the maps and above and below them, for the scale and the lettering."""
_SHADES = 256
_MARGIN = 0.03
_BUILDING: dict[str, Any] = {"facecolor": "#e6dfd3", "edgecolor": "#9a8f7d", "lw": 0.3}
_SITE: dict[str, Any] = {"s": 20, "marker": "o", "edgecolor": "k", "lw": 0.6, "zorder": 4}
_STATION: dict[str, Any] = {"s": 70, "marker": "^", "color": "k", "edgecolor": "w", "lw": 0.7}
_USER: dict[str, Any] = {"s": 7, "color": "k", "edgecolor": "w", "lw": 0.3, "zorder": 2}
_POINTER = Path([(0.2, 0), (1, 0), (0.65, 0.22), (1, 0), (0.65, -0.22)])
"""An arrow that leaves a marker's middle eastwards."""


def plot_coverage(
    plan: Plan,
    axes: Sequence[Axes] | None = None,
    *,
    spacing: float | None = None,
    height: float | None = None,
) -> tuple[Axes, Axes]:
    """Draw `plan.capacity_map`, before and after, on two `axes` with one colour scale.

    By default the grid is that of the network's `area`, or else one that suits the map.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a Plan, not {shown(plan)}. Use plan(network).")
    if axes is not None and np.shape(np.array(axes, dtype=object)) != (2,):
        raise InputError("axes: the picture takes two. Give those of plt.subplots(1, 2).")
    grid, service = plan._coverage().on_grid(spacing, height)
    if axes is None:
        from matplotlib import pyplot

        axes = _panels(pyplot.figure(), _view(plan, grid))
    _draw(plan, grid, service, *axes)
    return axes[0], axes[1]


def picture(plan: Plan) -> Figure:
    """`plot_coverage` on a figure that pyplot does not know of, for a file."""
    figure, (grid, service) = Figure(), plan._coverage().on_grid(None, None)
    _draw(plan, grid, service, *_panels(figure, _view(plan, grid)))
    return figure


def _panels(figure: Figure, view: Floats) -> list[Axes]:
    """Two axes, on a figure as high as maps of this shape need."""
    width, height = view[2:] - view[:2]
    maps = (_WIDTH - _SURROUND[0]) / 2 * np.clip(height / width, 0.5, 2)
    figure.set_size_inches(_WIDTH, maps + _SURROUND[1])
    figure.set_layout_engine("compressed")
    return list(figure.subplots(1, 2, sharex=True, sharey=True))


def _draw(plan: Plan, grid: "Grid", service: Service, left: Axes, right: Axes) -> None:
    network, target, view = plan.network, plan.network.target_capacity, _view(plan, grid)
    scale = _colours(max(service.after.max(), 1.1 * (target or 0.0)) or 1.0, target)
    panels = (left, "Before", service.before), (right, "After", service.after)
    for ax, when, capacity in panels:
        image = _draw_ground(ax, grid, capacity, scale)
        _draw_nodes(ax, network, plan._layout().built if ax is right else network.pairs.existing)
        ax.set(xlim=view[::2], ylim=view[1::2])
        if network.buildings is not None:
            draw_buildings(ax, network.buildings, view, **_BUILDING)
        if network.area and "within" in network.area:
            _draw_district(ax, network, network.area["within"])
        share = f"{100 * share_covered(capacity, target):.1f} %"
        ax.set_title(f"{when}: {share} {'served' if target is None else 'covered'}", size=10)
        ax.set_xlabel(axis_names(network)[0], size=8)
        ax.tick_params(labelsize=8)
    left.set_ylabel(axis_names(network)[1], size=8)
    right.tick_params(labelleft=False)
    _draw_scale(right, image, target)
    _draw_legend(right)
    style.letter(left.figure)


def _view(plan: Plan, grid: "Grid") -> Floats:
    """The grid, the sites in use and any base station near it: west, south, east and north."""
    sight, box = plan.network.pairs.sight, grid.extent.reshape(2, 2)
    size = np.ptp(box, axis=0).max()
    sites = sight.places[sight.sites[plan._layout().built], :2]
    stations = sight.places[sight.stations, :2]
    near = np.abs(stations - stations.clip(*box)).max(axis=1) < size
    points = np.vstack([box, sites, stations[near]])
    margin = _MARGIN * np.ptp(points, axis=0).max()
    return np.r_[points.min(axis=0) - margin, points.max(axis=0) + margin]


def _colours(top: float, target: float | None) -> dict[str, Any]:
    """Greys up to the target and colours from it, with the break exactly at the target."""
    below = max(round(_SHADES * target / top), 1) if target else 0
    greys = colormaps["Greys"](np.linspace(0.12, 0.55, below))
    colours = colormaps["viridis"](np.linspace(0.25 if target else 0, 1, _SHADES - below + 1))
    shades = ListedColormap(np.vstack([greys, colours]))
    if target:
        top = target * shades.N / below
    return {"cmap": shades, "norm": Normalize(0, top)}


def _draw_ground(ax: Axes, grid: "Grid", capacity: Floats, scale: dict[str, Any]) -> Any:
    cells = np.full(grid.is_open.shape, np.nan)
    lifted = capacity + 2 * TOLERANCE  # A plan meets its target only to rounding.
    cells[grid.is_open] = np.where(capacity > 0, lifted, np.nan)
    west, south, east, north = grid.extent
    extent = west, east, south, north
    return ax.imshow(cells, origin="lower", extent=extent, interpolation="none", **scale)


def _draw_nodes(ax: Axes, network: Network, built: Mask) -> None:
    """The base stations, the listed users, and the sites that are `built`, each with its facing."""
    sight, existing = network.pairs.sight, network.pairs.existing
    new = built & ~existing
    ax.scatter(*sight.places[sight.stations, :2].T, label="Base station", zorder=5, **_STATION)
    if len(listed := sight.users[: len(sight.users) - network._n_points]):
        ax.scatter(*sight.places[listed, :2].T, label="User", **_USER)
    for chosen, label, colour in (
        (existing, "Existing site", "w"),
        (new, "New site", style.COLOURS[1]),
    ):
        for i in np.flatnonzero(chosen).tolist():
            place, facing = sight.places[i, :2], network.sites[i].facing
            ax.scatter(*place, label=label, color=colour, **_SITE)
            if facing is not None and any(facing[:2]):
                turn = Affine2D().rotate(np.arctan2(facing[1], facing[0]))
                look: dict[str, Any] = {"ms": 22, "mew": 0.9, "mec": "k", "mfc": "none", "ls": ""}
                ax.plot(*place, marker=MarkerStyle(_POINTER.transformed(turn)), zorder=3, **look)


def _draw_district(ax: Axes, network: Network, district: dict[str, Any]) -> None:
    import shapely

    from hirs_opt.geometry.grid import place_district

    polygons = place_district(district, network.pairs.sight.geometry.frame, network.crs)
    for ring in shapely.get_rings(shapely.get_parts(shapely.union_all(polygons))):
        ax.plot(*shapely.get_coordinates(ring).T, "k--", lw=0.7, label="District")


def _draw_scale(ax: Axes, image: Any, target: float | None) -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.045, 1)))
    bar.set_label("Capacity (bit/s/Hz)", size=8)
    bar.ax.tick_params(labelsize=8)
    if target is not None:
        top = image.norm.vmax
        ticks = [tick for tick in bar.get_ticks() if tick <= top and abs(tick - target) > top / 16]
        bar.set_ticks([*ticks, target], labels=[*(f"{t:g}" for t in ticks), f"{target:g} (target)"])
        bar.ax.axhline(target, color="k", lw=1.5)


def _draw_legend(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    entries["No service"] = Patch(facecolor="w", edgecolor="0.6", lw=0.5)
    look = {"frameon": False, "fontsize": 8, "ncols": len(entries), "columnspacing": 1.2}
    look["handletextpad"] = 0.4
    ax.figure.legend(entries.values(), entries, loc="outside lower center", **look)
