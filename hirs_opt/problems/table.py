"""Which methods solve which problems, and what each pairing can honour."""

from collections.abc import Mapping
from typing import Any

from hirs_opt.core.scenario import EXTENSION_KEYS, Scenario, check_scenario, extensions_in
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import units

METHODS = {
    "p1": ("enumeration", "minlp"),
    "p2": ("enumeration", "minlp", "milp"),
    "p3": ("socp",),
    "p4": ("enumeration", "minlp", "milp"),
    "p5": ("socp",),
    "phases": ("socp",),
}
_OPTIONS = {
    "p1": ("draws", "seed"),
    "p2": ("target_capacity",),
    "p3": ("n_active", "n_passive", "bs_scale", "user_scale"),
    "p4": ("target_capacity",),
    "p5": (),
    "phases": ("n_active", "n_passive"),
}
_ON_POWER = ("shared_power", "maximize", "max_element_power")
_ON_COUNTS = tuple(key for key in EXTENSION_KEYS if key not in _ON_POWER)
_EXTENSIONS = {
    ("p2", "minlp"): EXTENSION_KEYS,
    ("p2", "milp"): _ON_COUNTS,
    ("p3", "socp"): (*_ON_COUNTS, "max_element_power"),
    ("p4", "minlp"): _ON_COUNTS,
    ("p4", "milp"): _ON_COUNTS,
}


def read_problem(problem: object) -> str:
    name = str(problem).strip().lower()
    if name not in METHODS:
        raise InputError(f"Unknown problem {problem!r}. Choose from: {', '.join(METHODS)}.")
    return name


def refused_keys(s: Scenario, problem: str, method: str) -> list[str]:
    """The keys of `s` that this route cannot honour."""
    return [key for key in extensions_in(s) if key not in _EXTENSIONS.get((problem, method), ())]


def choose(s: Scenario, problem: str, method: str | None, options: Mapping[str, Any]) -> str:
    """Check a request, and return its method. An option that is None was not given."""
    check_scenario(s)
    problem = read_problem(problem)
    given = [name for name, value in options.items() if value is not None]
    _check_options(s, problem, {name: options[name] for name in given})

    methods = METHODS[problem]
    if method is None:
        usable = [m for m in methods if m != "enumeration" or "solver" not in given]
        if "milp" in usable and "highs" in str(options.get("solver")).lower():
            usable.reverse()  # HiGHS takes only the MILP.
        method = next((m for m in usable if not refused_keys(s, problem, m)), usable[0])
    method = str(method).strip().lower()
    if method not in methods:
        raise unknown(f"method for {problem.upper()}", method, methods)
    if refused := refused_keys(s, problem, method):
        raise InputError(
            f"{problem.upper()} by {method} cannot honour {', '.join(refused)}. "
            'Solve P2 by the MINLP (method="minlp"), or remove the key.'
        )
    if method == "enumeration" and "solver" in given:
        raise InputError('Enumeration uses no solver. Leave solver out, or use method="minlp".')
    return method


def _check_options(s: Scenario, problem: str, options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in (*_OPTIONS[problem], "time_limit", "solver"):
            takers = " and ".join(p.upper() for p, names in _OPTIONS.items() if name in names)
            raise InputError(f"{name} is for {takers}, not {problem.upper()}. Leave it out.")
    if "n_active" in _OPTIONS[problem] and not {"n_active", "n_passive"} <= set(options):
        raise InputError(
            f"{problem.upper()} needs n_active and n_passive (--n-active, --n-passive)."
        )
    if "time_limit" in options:
        units.real("time_limit", options["time_limit"], high=float("inf"))
    if "target_capacity" in options:
        read_target(options["target_capacity"])
        if s.maximize != "capacity":
            raise InputError("target_capacity asks for least cost. Remove it, or the key maximize.")


def read_target(target_capacity: object) -> float | None:
    if target_capacity is None:
        return None
    return units.real("target_capacity", target_capacity, 0, 400)
