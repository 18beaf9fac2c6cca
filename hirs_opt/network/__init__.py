"""What the user describes: base stations, sites and users, who sees whom, and each hop's gain."""

from importlib import import_module
from typing import Any

from hirs_opt.network.network import Network

__all__ = ["Network"]


def __getattr__(name: str) -> Any:
    """Earlier releases kept the planner here."""
    if name in ("Plan", "build", "plan"):
        return getattr(import_module("hirs_opt.plans"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
