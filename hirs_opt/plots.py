"""Plots of sweeps, searches and plans. Each draws on `ax`, or on new axes, and returns them."""

from hirs_opt.drawing.coverage_map import plot_coverage
from hirs_opt.drawing.plan_map import plot_plan
from hirs_opt.drawing.tables import plot_allocation, plot_architecture, plot_search, plot_sweep

__all__ = [
    "plot_allocation",
    "plot_architecture",
    "plot_coverage",
    "plot_plan",
    "plot_search",
    "plot_sweep",
]
