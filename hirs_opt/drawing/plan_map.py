"""A plan seen from above."""

from matplotlib.axes import Axes

from hirs_opt.chains.result import Chain
from hirs_opt.drawing import style
from hirs_opt.drawing.backdrop import GREY, MOST_LABELS, Backdrop
from hirs_opt.drawing.chain_map import plot_chain
from hirs_opt.errors import InputError, shown
from hirs_opt.network.geojson import check_positions
from hirs_opt.plans.result import MEASURES, Plan

__all__ = ["check_positions", "plot_plan"]

_PLATE = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}


def plot_plan(plan: Plan | Chain, ax: Axes | None = None) -> Axes:
    """Draw the buildings, the sites, the users coloured by capacity, and the links in use."""
    if isinstance(plan, Chain):
        return plot_chain(plan, ax)
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a Plan or a Chain, not {shown(plan)}. Use plan(network).")
    network, graph = plan.network, plan.to_graph()
    nodes = graph.nodes
    built = [site.name for site in network.sites if site.name in graph]
    served = [user.name for user in network.users if graph.in_degree(user.name)]
    view = Backdrop(network, graph, ax)

    view.lines(graph.in_edges(built), linewidth=0.6, color=GREY, linestyle="--")
    view.lines(graph.in_edges(served), linewidth=0.7, color="0.2")
    size = 40 if len(network.users) <= 50 else 22 if len(network.users) <= 200 else 10
    colours = {"c": [nodes[name]["capacity"] for name in served], "cmap": "viridis"}
    dots = view.scatter(served, "User", s=size, edgecolor="k", lw=0.3, zorder=4, **colours)
    view.scatter(plan.unserved, "Unserved user", s=size, marker="x", color=style.COLOURS[3], lw=1.2)
    labelled = len(built) <= MOST_LABELS
    legend = "Site (active + passive)" if labelled else "Site"
    view.scatter(built, legend, s=25 + size, marker="s", color=style.COLOURS[1], lw=0)

    for name in built if labelled else ():
        counts = f"\n{nodes[name]['n_active']} + {nodes[name]['n_passive']}"
        view.label(name, counts, size=8 if len(built) <= 10 else 6, weight="bold", bbox=_PLATE)
    users = [user.name for user in network.users]
    few = [names for names in ([*users, *view.unbuilt], users) if len(names) <= MOST_LABELS]
    for name in few[0] if few else ():
        view.label(name, color="0.3")
    if dots is not None:
        low, high = dots.get_clim()
        dots.set_clim(low, max(high, low + 0.1))  # Rounding noise should not span the colours.
        view.ax.figure.colorbar(dots, ax=view.ax, label="Capacity (bit/s/Hz)", shrink=0.8)
    status = plan.status.replace("_", " ")
    measure, unit, _ = MEASURES[plan.objective]
    return view.finish(f"{measure}: {plan.objective_value:.6g}{unit} ({status})")
