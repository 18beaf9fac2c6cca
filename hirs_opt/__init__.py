"""Exact optimisation models for hybrid active-passive intelligent reflecting surfaces.

The public interface is `__all__` here and in `closed_form`, `extensions` and `plots`. Every other
module is internal.
"""

from importlib import import_module, metadata
from typing import Any

from hirs_opt import closed_form
from hirs_opt.api import build, evaluate, solve
from hirs_opt.errors import HirsError, InfeasibleError, InputError, SolverError
from hirs_opt.result import Result
from hirs_opt.scenario import Scenario

__version__ = metadata.version("hirs-opt")
__all__ = [
    "HirsError",
    "InfeasibleError",
    "InputError",
    "Result",
    "Scenario",
    "SolverError",
    "build",
    "closed_form",
    "evaluate",
    "solve",
]

# These load on first use, so that `import hirs_opt` stays free of the heavy libraries.
_LAZY = {
    "simulate": "channel.simulation",
    "Simulation": "channel.simulation",
    "verify": "verification",
    "find_counterexamples": "verification",
    "Claim": "verification",
    "Finding": "verification",
    "Network": "network",
    "Plan": "network",
    "plan": "network",
    "sweep": "study",
    "load_sweep": "study",
    "save_sweep": "study",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"hirs_opt.{_LAZY[name]}"), name)
    if name in ("extensions", "plots"):
        return import_module(f"hirs_opt.{name}")
    raise AttributeError(f"module 'hirs_opt' has no attribute {name!r}")
