"""Keep the modules of earlier releases importable, since a pickle names its classes by module.

Nothing is loaded until one of the old names is asked for.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    "link": "core.link",
    "result": "core.result",
    "scenario": "core.scenario",
    "units": "io.units",
    "models": "editing",
    "network.chains": "chains",
    "network.geometry": "geometry",
    "network.models": "plans.models",
    "network.check": "plans.check",
    "network.planner": "plans.planner",
    "network.result": "plans.result",
}
"""Where each module or package went. What lay inside a package went with it."""


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith("hirs_opt."):
            return None
        for old, new in MODULES.items():
            if f"{name}.".startswith(f"hirs_opt.{old}."):
                target = f"hirs_opt.{new}{name.removeprefix(f'hirs_opt.{old}')}"
                return ModuleSpec(name, self, loader_state=target)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a blank module, which `exec_module` swaps for the real one."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def install() -> None:
    # First in line, or Python would load a moved package's files again under their old names.
    sys.meta_path.insert(0, _Finder())
