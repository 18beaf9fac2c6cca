"""The objectives of a plan. Each is `OBJECTIVE` in the file of its name."""

from importlib import import_module

from hirs_opt.network.objectives import OBJECTIVES
from hirs_opt.plans.objective import Measure, Objective

CUSTOM = Measure()


def named(name: str) -> Objective:
    """`name` is a row of `network.objectives.OBJECTIVES`."""
    return import_module(f"{__name__}.{name.replace('-', '_')}").OBJECTIVE


def measures() -> dict[str, Measure]:
    """Each name that a plan's `objective` may have."""
    return {name: named(name) for name in OBJECTIVES} | {CUSTOM.name: CUSTOM}
