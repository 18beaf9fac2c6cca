"""Many users on one budget: which sites to build, with what, and for whom."""

from hirs_opt.plans.planner import build, plan
from hirs_opt.plans.result import Plan

__all__ = ["Plan", "build", "plan"]
