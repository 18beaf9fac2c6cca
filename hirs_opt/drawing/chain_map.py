"""A chain seen from above."""

from matplotlib.axes import Axes

from hirs_opt.chains.result import Chain
from hirs_opt.drawing import style
from hirs_opt.drawing.backdrop import MOST_LABELS, Backdrop

_PLATE = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}


def plot_chain(chain: Chain, ax: Axes | None = None) -> Axes:
    """Draw the buildings, the sites and the route, with each surface's counts."""
    graph = chain.to_graph()
    view = Backdrop(chain.network, graph, ax)
    view.lines(graph.edges, linewidth=1.2, color="0.2")
    view.scatter(
        [chain.user], "User", s=50, color=style.COLOURS[0], edgecolor="k", lw=0.3, zorder=4
    )
    look = {"s": 60, "marker": "s", "color": style.COLOURS[1], "lw": 0}
    view.scatter(chain.through, "Site (active + passive)", **look)
    for name in chain.through:
        counts = "\n{n_active} + {n_passive}".format(**graph.nodes[name])
        view.label(name, counts, size=8, weight="bold", bbox=_PLATE)
    view.label(chain.user, size=8, bbox=_PLATE)
    for name in view.unbuilt if len(view.unbuilt) <= MOST_LABELS else ():
        view.label(name, color="0.3")
    status = chain.status.replace("_", " ")
    view.ax.update_datalim(view.ax.dataLim.expanded(1.15, 1.15).corners())  # Labels are tall.
    return view.finish(f"{chain.capacity:.6g} bit/s/Hz at a cost of {chain.cost:.10g} ({status})")
