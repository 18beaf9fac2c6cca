"""A plan seen from above."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hirs_opt.errors import InputError, shown
from hirs_opt.io import style
from hirs_opt.network.network import Network
from hirs_opt.network.result import Plan

_MOST_LABELS = 30
_GREY = "0.55"


def check_positions(network: Network) -> None:
    missing = [site.name for site in network.sites if site.position is None]
    missing += [user.name for user in network.users if user.position is None]
    if missing or network.base_station is None:
        what = shown(missing[0]) if missing else "base_station"
        raise InputError(f"A map needs every position, and {what} has none. Give it one.")


def plot_plan(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the base station, the sites, the users coloured by capacity, and the links in use."""
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a Plan, not {shown(plan)}. Use plan(network).")
    network, graph = plan.network, plan.to_graph()
    check_positions(network)
    ax = style.given_axes(ax)
    nodes = graph.nodes
    place: dict[str, Any] = {site.name: site.position for site in network.sites}
    place |= dict(nodes(data="position"))
    built = [site.name for site in network.sites if site.name in graph]
    unbuilt = [site.name for site in network.sites if site.name not in graph]
    served = [user.name for user in network.users if graph.in_degree(user.name)]

    def scatter(names: list[str], label: str, **look: Any) -> Any:
        points = np.array([place[name][:2] for name in names])
        return ax.scatter(*points.T, label=label, zorder=3, **look) if names else None

    for names, colour, dashes in ((built, _GREY, "--"), (served, "0.3", "-")):
        lines = [[place[end][:2] for end in edge] for edge in graph.in_edges(names)]
        ax.add_collection(LineCollection(lines, linewidth=0.6, color=colour, linestyle=dashes))
    size = 40 if len(network.users) <= 200 else 10
    capacities = [nodes[name]["capacity"] for name in served]
    dots = scatter(served, "User", s=size, c=capacities, cmap="viridis", edgecolor="k", lw=0.3)
    scatter(plan.unserved, "Unserved user", s=size, marker="x", color=style.COLOURS[1])
    scatter(unbuilt, "Site not built", s=size, marker="s", facecolor="white", edgecolor=_GREY)
    scatter(built, "Site (active + passive)", s=30 + size, marker="s", color=style.COLOURS[1])
    scatter(["bs"], "Base station", s=130, marker="^", color="k")

    def label(name: str, detail: str = "", **look: Any) -> None:
        """Write on the side that has fewer links."""
        text = style.literal(name if len(name) <= 24 else f"{name[:23]}…") + detail
        linked = [*graph.pred.get(name, ()), *graph.succ.get(name, ())]
        above = sum(np.sign(place[name][1] - place[other][1]) for other in linked) > 0
        look |= {"xytext": (0, 7), "va": "bottom"} if above else {"xytext": (0, -7), "va": "top"}
        ax.annotate(text, place[name][:2], textcoords="offset points", ha="center", **look)

    if len(built) <= _MOST_LABELS:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
        for name in built:
            counts = f"\n{nodes[name]['n_active']} + {nodes[name]['n_passive']}"
            label(name, counts, size=8, weight="bold", bbox=box)
    if len(network.users) + len(unbuilt) <= _MOST_LABELS:
        for name in (*unbuilt, *(user.name for user in network.users)):
            label(name, size=7, color="0.3")

    if dots is not None:
        ax.figure.colorbar(dots, ax=ax, label="Capacity (bit/s/Hz)", shrink=0.8)
    title = f"{plan.objective}: {plan.objective_value:.6g} ({plan.status.replace('_', ' ')})"
    ax.set(xlabel="x (m)", ylabel="y (m)", title=title)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=8)
    return ax
