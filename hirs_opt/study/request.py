"""Read what a sweep is asked for, and refuse before any solve what is wrong with it as a whole."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from hirs_opt.core.radio import is_set
from hirs_opt.core.relations import DERIVED
from hirs_opt.core.scenario import DEFAULTS, EXTENSION_KEYS, Scenario, stated
from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import units
from hirs_opt.network import Network
from hirs_opt.problems import table as routes
from hirs_opt.study import axes, batch, parameters, rows, table
from hirs_opt.study.parameters import Customize
from hirs_opt.study.points import NOTHING, Points, read_points
from hirs_opt.study.rows import Study

_LINK_OPTIONS = (*axes.OPTIONS, "bs_scale", "user_scale", "time_limit", "solver")
_NETWORK_OPTIONS = ("target_capacity", "time_limit", "gap")
_COLUMNS = {"name", "about", *table.TEXTS, *rows.FIGURES, *rows.NETWORK_FIGURES}.union(
    *rows.EXTRA_FIGURES.values(), (name for name, _ in rows.KEYED_FIGURES.values())
)
"""The names that a table or its MATLAB file may use, beside those of keys."""


def prepare(
    base: Any,
    over: Any,
    problem: str,
    method: str | None,
    customize: Customize | None,
    options: dict[str, Any],
    own: object = None,
) -> tuple[Study, Points]:
    is_link = isinstance(base, Scenario)
    kind = Study if is_link else _network_study(base)
    if customize is not None and not callable(customize):
        raise InputError(f"customize is {shown(customize)}. Give a function that takes a model.")
    options = _read_options(options, is_link)
    points = _points(over, own, customize, _defaults(base) | options)
    swept = tuple(points.keys())
    if points.is_grid and (twice := options.keys() & swept):
        raise InputError(f"{min(twice)} is both swept and fixed. Give it once.")
    names = tuple(name for name in points.columns if name not in swept)
    parameters.check_call(customize, names)

    study = kind(base, routes.read_problem(problem), method or "", options, customize, swept, names)
    return (_checked_link if is_link else _checked_network)(study, points), points


def _network_study(base: object) -> type[Study]:
    from hirs_opt.study.networks import NetworkStudy  # A sweep of one link needs no planner.

    if not isinstance(base, Network):
        raise InputError(
            f"Expected a Scenario or a Network, not {shown(base)}. Use Scenario(...), "
            "Scenario.load(path) or Network.load(path)."
        )
    return NetworkStudy


def _read_options(options: dict[str, Any], is_link: bool) -> dict[str, Any]:
    known, other = (_LINK_OPTIONS, _NETWORK_OPTIONS)[:: 1 if is_link else -1]
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        if name in other and name not in known:
            raise _misplaced(name, is_link)
        if name not in known:
            raise unknown("argument", name, (*known, "customize", "parameters", "jobs"))
        if name in axes.OPTIONS:
            options[name] = axes.read_one(name, options[name])
    return options


def _misplaced(name: str, is_link: bool) -> InputError:
    owner, subject = ("a network", "one link")[:: 1 if is_link else -1]
    return InputError(f"{name} is for {owner}, and this sweep is of {subject}. Leave it out.")


def _defaults(base: Any) -> dict[str, Any]:
    """What a table's blank cells take. A key that another may set stays open to that one."""
    s = base if isinstance(base, Scenario) else base.scenario
    others = () if s is base else (*axes.NETWORK_KEYS, "target_capacity")
    return DEFAULTS | dict.fromkeys(DERIVED) | stated(s) | {k: getattr(base, k) for k in others}


def _points(over: Any, own: object, customize: Customize | None, base: dict[str, Any]) -> Points:
    values = parameters.read_parameters(own)
    parameters.check_names(values, _COLUMNS)
    arguments = [name for name in parameters.arguments_of(customize) if not axes.key_of(name)]
    points = read_points({} if over is None else over, base, arguments)
    parameters.check_names(points.columns.keys() - points.keys().keys(), _COLUMNS)
    for name, column in values.items():
        points = points.crossed(name, column)
    if not points.columns:
        raise InputError(NOTHING)
    return points


def _checked_link(study: Study, points: Points) -> Study:
    """The study with the one method that serves all its points."""
    _refuse(study.swept, axes.NETWORK_KEYS, is_link=True)
    method = study.method or None
    if study.customize is not None and method is None:
        method = routes.modelled(study.problem)[0]
    options = study.options | {k: v for k, v in points.at(0).items() if k in axes.OPTIONS}
    method = routes.choose(_most_extended(study.scenario, points), study.problem, method, options)
    if study.customize is not None and method not in (usable := routes.modelled(study.problem)):
        raise InputError(
            f'{method.capitalize()} has no model to customize. Use method="{usable[0]}".'
        )

    study = replace(study, method=method)
    first = {name: column[:1] for name, column in points.keys().items()}
    if first and not batch.screen(study, first)[0].all():  # Only then can every point be invalid.
        valid, reasons = batch.screen(study, points.keys())
        if not valid.any():
            raise InputError(reasons[0])
    return study


def _most_extended(scenario: Scenario, points: Points) -> Scenario:
    """`scenario` with each extension that any point sets, and an open position if any has one.

    One method must serve them all.
    """
    place = vars(scenario) | points.columns
    unplaced = (is_set(place["span"]) & ~is_set(place["position"])).any()
    keys = {"span": 1.0 if unplaced else None, "position": None}
    for name in set(EXTENSION_KEYS).intersection(points.columns):
        column = points.columns[name]
        used = column[(column == column) & (column != DEFAULTS[name])]  # NaN differs from itself.
        keys[name] = used[0] if len(used) else DEFAULTS[name]
    return scenario.model_copy(update=keys)


def _refuse(swept: Collection[str], foreign: Collection[str], *, is_link: bool) -> None:
    for name in swept:
        if name in foreign:
            raise _misplaced(name, is_link)


def _checked_network(study: Study, points: Points) -> Study:
    _refuse(study.swept, axes.OPTIONS.keys() - _NETWORK_OPTIONS, is_link=False)
    if study.problem != "p2":
        raise InputError("A network holds its own objective. Leave problem out.")
    network, options = study.scenario, dict(study.options)
    if "target_capacity" in options:
        network = network.replace(target_capacity=options.pop("target_capacity"))
    for name, value in options.items():
        options[name] = units.real(name, value, high=float("inf"))
    if not set(study.swept) <= network.to_dict().keys():  # The network says why it has no such key.
        network.replace(**{key: v for key, v in points.at(0).items() if key in study.swept})
    return replace(study, scenario=network, problem="network", options=options)
