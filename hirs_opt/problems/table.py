"""The table of problems: their routes, their options, and the scenario keys that each honours."""

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from hirs_opt.core import kinds
from hirs_opt.core.kinds import Key, Mark
from hirs_opt.core.scenario import (
    EXTENSION_KEYS,
    KEYS,
    Scenario,
    check_scenario,
    edits_in,
    is_unplaced,
)
from hirs_opt.errors import InputError, unknown
from hirs_opt.io import units


class Method(NamedTuple):
    """`entry` names what takes the scenario and the options. It is imported only when it is used.

    It returns a `Route` if the method `has_model`, and otherwise the result itself.
    """

    entry: str
    has_model: bool = True
    extensions: tuple[str, ...] = ()
    given: Mapping[str, Any] = {}
    """Further arguments to `entry`."""
    options: tuple[str, ...] = ()
    """Options that this method takes, beyond those of its problem. A model takes a time limit."""
    placing: str | None = None
    """The entry for a scenario whose position is open, if the method can choose one."""

    def load(self, unplaced: bool = False) -> Any:
        module, name = (self.placing if unplaced and self.placing else self.entry).split(":")
        return partial(getattr(import_module(f"hirs_opt.{module}"), name), **self.given)


class Problem(NamedTuple):
    """The first method that can honour a request is its default."""

    methods: Mapping[str, Method]
    options: tuple[str, ...] = ()
    required: tuple[str, ...] = ()

    def takes(self, option: str) -> bool:
        return option in self.options or any(option in m.options for m in self.methods.values())


def _share(value: object) -> float:
    amount, unit = units.split(value)
    return amount * 0.01 if unit == "%" else units.number(value)


OPTIONS = {
    "target_capacity": kinds.capacity(),
    "n_active": kinds.count(low=0),
    "n_passive": kinds.count(low=0),
    "draws": kinds.count(),
    "seed": kinds.count(low=0, high=2**53 - 1),
    "outage": Key(_share, 1e-9, 0.999999),
}
"""The arguments of `solve` that can be swept like a scenario key. A route may take less."""

_SETTINGS = ("time_limit", "solver")
_LINEAR_SOLVERS = ("highs", "cbc", "glpk")
_OPEN = "span without position"
_COUNTS = ("n_active", "n_passive")
_ON_COUNTS = kinds.marked(KEYS, Mark.ON_COUNTS)
_ON_P3 = kinds.marked(KEYS, Mark.ON_COUNTS, Mark.ON_GAINS)


def _allocation(problem: str, minlp_extensions: tuple[str, ...]) -> Problem:
    given, search = {"problem": problem}, "search.enumeration:solve"
    methods = {
        "enumeration": Method(search, False, (), given, ("time_limit",), placing=search),
        "minlp": Method(
            "problems.p2_search:Minlp",
            True,
            minlp_extensions,
            given,
            placing="problems.placement_search:Placement",
        ),
        "milp": Method("problems.milp_search:Milp", True, _ON_COUNTS, given),
    }
    return Problem(methods, ("target_capacity",))


PROBLEMS = {
    "p1": Problem(
        {
            "enumeration": Method("search.p1:solve", False, options=("outage",)),
            "minlp": Method("problems.p1:P1"),
        },
        ("draws", "seed"),
    ),
    "p2": _allocation("p2", EXTENSION_KEYS),
    "p3": Problem(
        {
            "socp": Method("problems.p3_search:P3", True, _ON_P3),
            "water-filling": Method(
                "search.water_filling:solve", False, _ON_P3, options=("time_limit",)
            ),
        },
        (*_COUNTS, "bs_scale", "user_scale"),
        _COUNTS,
    ),
    "p4": _allocation("p4", _ON_COUNTS),
    "p5": Problem({"socp": Method("problems.p5_rounding:P5")}),
    "phases": Problem({"socp": Method("problems.phases:Phases")}, _COUNTS, _COUNTS),
}
METHODS = {name: tuple(problem.methods) for name, problem in PROBLEMS.items()}

ON_NETWORKS = {
    "p2": (Method("plans:build"), ("method", "target_capacity")),
    "chain": (Method("chains.model:build"), ("user", "through", "target_capacity")),
}
"""The models of a network, each with its options. "p2" is the default, and plans the network."""


def read_problem(problem: object) -> str:
    name = str(problem).strip().lower()
    if name not in METHODS:
        raise InputError(f"Unknown problem {problem!r}. Choose from: {', '.join(METHODS)}.")
    return name


def refused_keys(s: Scenario, problem: str, method: str) -> list[str]:
    """The keys of `s` that this route cannot honour."""
    route = PROBLEMS[problem].methods[method]
    refused = [key for key in edits_in(s) if key not in route.extensions]
    return [*refused, _OPEN] if is_unplaced(s) and not route.placing else refused


def modelled(problem: str) -> list[str]:
    """The methods of `problem` that have an explicit model."""
    return [name for name, method in PROBLEMS[problem].methods.items() if method.has_model]


def choose(s: Scenario, problem: str, method: str | None, options: Mapping[str, Any]) -> str:
    """Check a request, and return its method. An option that is None was not given."""
    check_scenario(s)
    problem = read_problem(problem)
    given = {name: value for name, value in options.items() if value is not None}
    _check_options(s, problem, given)

    if method is None:
        usable = modelled(problem) if "solver" in given else list(METHODS[problem])
        if "milp" in usable and any(n in str(given.get("solver")).lower() for n in _LINEAR_SOLVERS):
            usable.reverse()
        method = next((m for m in usable if not refused_keys(s, problem, m)), usable[0])
    method = str(method).strip().lower()
    if method not in METHODS[problem]:
        raise unknown(f"method for {problem.upper()}", method, METHODS[problem])
    if refused := refused_keys(s, problem, method):
        remedy = 'Solve P2 by the MINLP (method="minlp"), or remove the key.'
        if refused == [_OPEN]:
            remedy = "Give position, such as the one that P2 finds by enumeration."
        raise InputError(
            f"{problem.upper()} by {method} cannot honour {', '.join(refused)}. {remedy}"
        )
    for name in given.keys() - {*PROBLEMS[problem].options, *_SETTINGS}:
        takers = [m for m, route in PROBLEMS[problem].methods.items() if name in route.options]
        if method not in takers:
            raise InputError(
                f"{problem.upper()} takes {name} by {takers[0]} only, not by {method}."
            )
    if "solver" in given and method not in modelled(problem):
        raise InputError(
            f"{method.capitalize()} uses no solver. Leave solver out, or use "
            f'method="{modelled(problem)[0]}".'
        )
    return method


def _check_options(s: Scenario, problem: str, options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in _SETTINGS and not PROBLEMS[problem].takes(name):
            takers = " and ".join(n.upper() for n, p in PROBLEMS.items() if p.takes(name))
            raise InputError(
                f"{name} is for {takers or 'a network'}, not {problem.upper()}. Leave it out."
            )
    if not set(required := PROBLEMS[problem].required) <= set(options):
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in required)
        raise InputError(f"{problem.upper()} needs {' and '.join(required)} ({flags}).")
    read_time_limit(options.get("time_limit"))
    if "outage" in options:
        units.probability("outage", options["outage"])
    if "target_capacity" in options:
        read_target(options["target_capacity"])
        if s.maximize != "capacity":
            raise InputError("target_capacity asks for least cost. Remove it, or the key maximize.")


def read_time_limit(time_limit: object) -> float | None:
    return None if time_limit is None else units.real("time_limit", time_limit, high=float("inf"))


def read_target(target_capacity: object) -> float | None:
    if target_capacity is None:
        return None
    with units.named("target_capacity"):
        return float(OPTIONS["target_capacity"].checked(target_capacity))
