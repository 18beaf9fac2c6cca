"""Several surfaces on one budget."""

from hirs_opt.network.network import Network
from hirs_opt.network.planner import build, plan
from hirs_opt.network.result import Plan

__all__ = ["Network", "Plan", "build", "plan"]
