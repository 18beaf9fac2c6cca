"""A network from above, on which a plan or a chain is drawn."""

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from hirs_opt.drawing import style
from hirs_opt.geometry import geography
from hirs_opt.ndarrays import Floats
from hirs_opt.network.geojson import check_positions
from hirs_opt.network.network import Network

if TYPE_CHECKING:
    from hirs_opt.geometry.buildings import Buildings

MOST_LABELS = 30
GREY = "0.55"

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAPS = np.repeat([6, 18, 32], len(_SIDES))
"""Points between a marker's middle and its label. A line joins the two past the first gap."""
_WAYS = np.tile(_SIDES, (3, 1))


def draw_buildings(ax: Axes, buildings: "Buildings", extent: Floats, **look: Any) -> None:
    """Those that reach into `extent`: west, south, east and north."""
    import shapely

    outlines = shapely.normalize(buildings.outlines[buildings.tree.query(shapely.box(*extent))])
    corners, ring = shapely.get_coordinates(shapely.get_rings(outlines), return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    # `add_patch` would widen the view to hold them all.
    ax.add_artist(PathPatch(Path(corners, codes), label="Building", zorder=1, **look))


def axis_names(network: Network) -> tuple[str, str]:
    if not geography.on_earth(network.crs):
        return "x (m)", "y (m)"
    first = network.base_stations[0].name
    origin = style.literal(first[:24] if network.base_stations[1:] else "the base station")
    return f"East of {origin} (m)", f"North of {origin} (m)"


class Backdrop:
    """The buildings, the base stations and the sites that are not `built`, in metres.

    Add markers and lines, then labels from the most important down, and then `finish`.
    """

    def __init__(self, network: Network, built: Collection[str], ax: Axes | None = None) -> None:
        check_positions(network)
        self.ax, self._network = style.given_axes(ax), network
        sight = network.pairs.sight
        points = sight.places[:, :2]
        self.place = {node.name: xy for node, xy in zip(sight.nodes, points, strict=True)}
        self._marked: list[Floats] = []
        self._lined: list[Floats] = []
        self._taken: list[Floats] = []
        self._span = 1.2 * np.maximum(np.ptp(points, axis=0), 1e-9)

        if network.buildings is not None:
            around = np.r_[
                points.min(axis=0) - self._span.max(), points.max(axis=0) + self._span.max()
            ]
            draw_buildings(
                self.ax, network.buildings, around, facecolor="0.9", edgecolor="0.75", lw=0.4
            )
        self.unbuilt = [site.name for site in network.sites if site.name not in built]
        look: dict[str, Any] = {"s": 40, "facecolor": "white", "edgecolor": GREY}
        if len(self.unbuilt) > MOST_LABELS:
            look = {"s": np.clip(2000 / len(self.unbuilt), 1.2, 9), "color": "0.6", "lw": 0}
        self.scatter(self.unbuilt, "Site not built", marker="s", zorder=1.5, **look)
        stations = [station.name for station in network.base_stations]
        look = {"s": 130, "marker": "^", "color": "k", "edgecolor": "w", "lw": 0.6, "zorder": 5}
        self.scatter(stations, "Base station", **look)

    def scatter(self, names: Sequence[str], label: str, **look: Any) -> Any:
        """Mark these nodes, with `label` in the legend. None if there are none."""
        if not names:
            return None
        points = np.array([self.place[name] for name in names])
        if look["s"] >= 10:
            self._marked += list(points)
        look.setdefault("zorder", 3)
        return self.ax.scatter(*points.T, label=label, **look)

    def lines(self, hops: Iterable[Sequence[str]], **look: Any) -> None:
        """Join each pair of nodes."""
        segments = [np.array([self.place[a], self.place[b]]) for a, b in hops]
        self._lined += [np.linspace(a, b, 40) for a, b in segments[:500]]
        self.ax.add_collection(LineCollection(segments, **{"zorder": 2} | look))

    def label(self, name: str, detail: str = "", size: float = 7, **look: Any) -> None:
        """Write by a node, where that covers the least. A label with no room is left out."""
        text = style.literal(name if len(name) <= 24 else f"{name[:23]}…") + detail
        rows = text.split("\n")
        half = np.array([0.31 * size * max(map(len, rows)), 0.6 * size * len(rows)]) + 1
        scale = np.min(np.array(self.ax.bbox.size) * 72 / self.ax.figure.dpi / self._span)
        middles = self.place[name] * scale + _WAYS * (half + _GAPS[:, None])

        def covered(centres: Floats, halves: Any) -> Floats:
            return (np.abs(middles[:, None] - centres) < half + halves).all(axis=2).sum(axis=1)

        taken = np.reshape(self._taken, (-1, 4))
        clashes = covered(taken[:, :2], taken[:, 2:])
        markers = covered(np.reshape(self._marked, (-1, 2)) * scale, 3)
        lines = covered(np.reshape(self._lined, (-1, 2)) * scale, 0)
        side = np.argmin(1e9 * clashes + 100 * markers + lines + _GAPS)
        if clashes[side]:
            return
        self._taken.append(np.r_[middles[side], half])
        (x, y), gap = _WAYS[side], _GAPS[side]
        look |= {"ha": ("center", "left", "right")[x], "va": ("center", "bottom", "top")[y]}
        look |= {"xytext": (gap * x, gap * y), "textcoords": "offset points", "size": size}
        if gap > _GAPS[0]:
            look["arrowprops"] = {"arrowstyle": "-", "lw": 0.6, "color": style.COLOURS[0]}
        self.ax.annotate(text, tuple(self.place[name]), zorder=2.5, **look)

    def finish(self, title: str) -> Axes:
        network, ax = self._network, self.ax
        if len(network.base_stations) > 1:
            for station in network.base_stations[:MOST_LABELS]:
                self.label(station.name, size=8)
        names = axis_names(network)
        ax.set(xlabel=names[0], ylabel=names[1], title=title)
        ax.set_aspect("equal", adjustable="datalim")
        ax.margins(0.1 if network.buildings is None else 0.04)
        legend: Any = ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=8
        )
        for handle in legend.legend_handles:
            if hasattr(handle, "set_sizes"):  # A dot among a thousand is too small to stand alone.
                handle.set_sizes(np.maximum(handle.get_sizes(), 12))
        style.letter(ax)
        return ax
