"""A plan or a chain seen from above."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from hirs_opt.chains.result import Chain
from hirs_opt.drawing import style
from hirs_opt.drawing.backdrop import GREY, MOST_LABELS, Backdrop
from hirs_opt.errors import InputError, shown
from hirs_opt.plans import objectives
from hirs_opt.plans.result import Plan

_PLATE = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
_AREA_INK = 50_000
"""The square points that an area's dots share, so that they nearly touch."""


def plot_plan(plan: Plan | Chain, ax: Axes | None = None) -> Axes:
    """Draw the buildings, the sites, the users coloured by capacity, and the links in use."""
    if not isinstance(plan, Plan | Chain):
        raise InputError(f"Expected a Plan or a Chain, not {shown(plan)}. Use plan(network).")
    graph = plan.to_graph()
    view = Backdrop(plan.network, graph, ax)
    if isinstance(plan, Chain):
        _draw_chain(view, plan, graph)
        title = f"{plan.capacity:.6g} bit/s/Hz at a cost of {plan.cost:.10g}"
    else:
        _draw_plan(view, plan, graph)
        measure = objectives.measures()[plan.objective]
        title = f"{measure.label}: {plan.objective_value:.6g} {measure.unit}".rstrip()
    return view.finish(f"{title} ({plan.status.replace('_', ' ')})")


def _draw_plan(view: Backdrop, plan: Plan, graph: Any) -> None:
    users = [user.name for user in plan.network.users]
    split = len(users) - plan.network._n_points
    users, points = users[:split], [name for name in users[split:] if graph.in_degree(name)]
    built = [site.name for site in plan.network.sites if site.name in graph]
    served = [name for name in users if graph.in_degree(name)]
    view.lines(graph.in_edges(built), linewidth=0.6, color=GREY, linestyle="--")
    view.lines(graph.in_edges(served), linewidth=0.7, color="0.2")
    size = 40 if len(users) <= 50 else 22 if len(users) <= 200 else 10
    scale = Normalize()
    scale.autoscale([graph.nodes[name]["capacity"] for name in served + points])

    def mark(names: Sequence[str], label: str, **look: Any) -> Any:
        capacity = [graph.nodes[name]["capacity"] for name in names]
        return view.scatter(names, label, c=capacity, cmap="viridis", norm=scale, **look)

    speck = min(_AREA_INK / max(plan.network._n_points, 1), 9)
    specks = mark(points, "Served point", s=speck, lw=0, zorder=1.2, rasterized=True)
    dots = mark(served, "User", s=size, edgecolor="k", lw=0.3, zorder=4) or specks
    lost = [name for name in users if not graph.in_degree(name)]
    view.scatter(lost, "Unserved user", s=size, marker="x", color=style.COLOURS[3], lw=1.2)
    _draw_sites(view, built, graph, size=25 + size)
    _name_faintly(view, [*users, *view.unbuilt], users)
    if dots is not None:
        low, high = dots.get_clim()
        dots.set_clim(low, max(high, low + 0.1))  # Rounding noise should not span the colours.
        view.ax.figure.colorbar(dots, ax=view.ax, label="Capacity (bit/s/Hz)", shrink=0.8)


def _draw_chain(view: Backdrop, chain: Chain, graph: Any) -> None:
    view.lines(graph.edges, linewidth=1.2, color="0.2")
    view.scatter(
        [chain.user], "User", s=50, color=style.COLOURS[0], edgecolor="k", lw=0.3, zorder=4
    )
    _draw_sites(view, chain.through, graph, size=60)
    view.label(chain.user, size=8, bbox=_PLATE)
    _name_faintly(view, view.unbuilt)
    view.ax.update_datalim(view.ax.dataLim.expanded(1.15, 1.15).corners())  # Labels are tall.


def _draw_sites(view: Backdrop, built: Sequence[str], graph: Any, size: float) -> None:
    """Mark the sites that are built, with their counts where they are few enough."""
    labelled = len(built) <= MOST_LABELS
    legend = "Site (active + passive)" if labelled else "Site"
    view.scatter(built, legend, s=size, marker="s", color=style.COLOURS[1], lw=0)
    for name in built if labelled else ():
        counts = "\n{n_active} + {n_passive}".format(**graph.nodes[name])
        view.label(name, counts, size=8 if len(built) <= 10 else 6, weight="bold", bbox=_PLATE)


def _name_faintly(view: Backdrop, *choices: Sequence[str]) -> None:
    """Label the first of these groups of nodes that is small enough, if any is."""
    for name in next((names for names in choices if len(names) <= MOST_LABELS), ()):
        view.label(name, color="0.3")
