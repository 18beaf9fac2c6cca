"""Exact optimisation models for hybrid active-passive intelligent reflecting surfaces.

The public interface is `__all__` here and in `closed_form`, `extensions` and `plots`. Every other
module is internal.
"""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

from hirs_opt import closed_form, extensions, moved
from hirs_opt.api import build, evaluate, solve
from hirs_opt.core.result import Result
from hirs_opt.core.scenario import Scenario
from hirs_opt.errors import HirsError, InfeasibleError, InputError, SolverError
from hirs_opt.io.units import watts

if TYPE_CHECKING:
    from hirs_opt import plots
    from hirs_opt.chains.designer import chain
    from hirs_opt.chains.result import Chain
    from hirs_opt.channel.simulation import Simulation, simulate
    from hirs_opt.network import Network
    from hirs_opt.plans import Plan, plan
    from hirs_opt.study import load_sweep, save_sweep, sweep
    from hirs_opt.verification import Claim, Finding, Proof, find_counterexamples, prove, verify

__version__ = metadata.version("hirs-opt")
__all__ = [
    "Chain",
    "Claim",
    "Finding",
    "HirsError",
    "InfeasibleError",
    "InputError",
    "Network",
    "Plan",
    "Proof",
    "Result",
    "Scenario",
    "Simulation",
    "SolverError",
    "build",
    "chain",
    "closed_form",
    "evaluate",
    "extensions",
    "find_counterexamples",
    "load_sweep",
    "plan",
    "plots",
    "prove",
    "save_sweep",
    "simulate",
    "solve",
    "sweep",
    "verify",
    "watts",
]

# These load on first use, so that `import hirs_opt` stays quick.
_LAZY = {
    "channel.simulation": ("Simulation", "simulate"),
    "network": ("Network",),
    "plans": ("Plan", "plan"),
    "chains.designer": ("chain",),
    "chains.result": ("Chain",),
    "study": ("load_sweep", "save_sweep", "sweep"),
    "verification": ("Claim", "Finding", "Proof", "find_counterexamples", "prove", "verify"),
}

moved.install()


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("hirs_opt.plots")
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"hirs_opt.{module}"), name)
    raise AttributeError(f"module 'hirs_opt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
