"""`hirs-opt solve` and `hirs-opt evaluate`."""

import re
from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np
import typer

from hirs_opt import api
from hirs_opt.channel.simulation import Simulation, disagreement, quick_estimate
from hirs_opt.cli import comparison, options
from hirs_opt.cli.output import figure, print_json, print_table, say, warn
from hirs_opt.core.result import Result, figures, headline, spread
from hirs_opt.core.scenario import edits_in, is_unplaced
from hirs_opt.errors import InfeasibleError, InputError, SolverError
from hirs_opt.io import arrays, units
from hirs_opt.problems import table

_SCALE = "Factors on each active element's {} hop, for P3: a .csv, .npy or .mat file, or a number."


def solve(
    file: options.File = None,
    settings: options.Settings = None,
    problem: options.Problem = "p2",
    method: Annotated[
        str, typer.Option(help="all, enumeration, minlp, milp, socp or water-filling.")
    ] = "all",
    target_capacity: options.TargetCapacity = None,
    n_active: Annotated[int | None, typer.Option(help="The active count, for P3.")] = None,
    n_passive: Annotated[int | None, typer.Option(help="The passive count, for P3.")] = None,
    bs_scale: Annotated[str | None, typer.Option(help=_SCALE.format("first"))] = None,
    user_scale: Annotated[str | None, typer.Option(help=_SCALE.format("second"))] = None,
    outage: Annotated[
        str | None, typer.Option(help="For P1: maximise what all but this share of draws reach.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="The number of draws, for P1.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the draws, for P1.")] = None,
    time_limit: options.TimeLimit = 60,
    solver: Annotated[str | None, typer.Option(help="Another installed solver.")] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show each constraint's slack and price.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Find the best design, by every route side by side or by one."""
    s = options.read_scenario(file, settings)
    request: dict[str, Any] = {"target_capacity": target_capacity, "draws": draws, "seed": seed}
    scales = _read_scales(bs_scale=bs_scale, user_scale=user_scale)
    if n_active is None:  # A file of gains has one for each active element.
        n_active = next((len(gains) for gains in scales.values() if np.ndim(gains)), None)
    request |= {"n_active": n_active, "n_passive": n_passive, **scales}
    running: dict[str, Any] = {"time_limit": time_limit, "solver": solver}
    if explain and outage is not None:
        raise InputError("--outage has no model to explain. Leave out --explain.")
    if method.strip().lower() == "all":
        routes = comparison.every_route(s, problem, request | running | {"outage": outage})
    else:
        result = api.solve(s, problem, method, outage=outage, **request, **running)
        routes = comparison.Routes({result.method: result})
    result, simulated = _with_simulation(routes.answer, **scales)

    rivals: dict[str, Result] = {}
    if result.problem in ("p2", "p4") and result.objective == "capacity" and not edits_in(s):
        rivals = comparison.rivals(result)
    explanation = None
    if explain:
        explicit = result.method if result.method in table.modelled(result.problem) else None
        explanation = api.build(s, problem, explicit, **request).explain(**running)

    if json:
        extras = {"routes": _routes_json(routes), "agree": routes.agree}
        if rivals:
            extras["paper"] = {**_brief(rivals["paper"]), "buildable": _buildable(rivals["paper"])}
            extras["baselines"] = {n: _brief(r) for n, r in rivals.items() if n != "paper"}
        if explanation is not None:
            extras["constraints"] = [asdict(report) for report in explanation]
        print_json({**_json(result, simulated), **extras})
    else:
        _print_design(result, simulated)
        _print_routes(routes)
        _print_rivals(result, rivals)
        if explanation is not None:
            say(f"\n{explanation}")
        _print_warnings(result)

    for name, reason in routes.failed.items():
        raise SolverError(f"The {name} route failed. {reason}")
    if not routes.agree:
        raise SolverError("The routes disagree. Do not use these figures, and report the scenario.")


def evaluate(
    n_active: Annotated[int, typer.Option(help="The number of active elements.")],
    n_passive: Annotated[int, typer.Option(help="The number of passive elements.")],
    file: options.File = None,
    settings: options.Settings = None,
    alpha: Annotated[
        str | None, typer.Option(help="The amplitude, linear or in dB. By default, the best.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Give the capacity of a design, and check it against the constraints."""
    s = options.read_scenario(file, settings)
    result, simulated = _with_simulation(api.evaluate(s, n_active, n_passive, alpha))
    if json:
        print_json(_json(result, simulated))
    else:
        _print_design(result, simulated)
        _print_warnings(result)
    if result.status == "infeasible":
        raise InfeasibleError(result.warnings[0])


def _read_scales(**texts: str | None) -> dict[str, Any]:
    scales: dict[str, Any] = {}
    for name, text in texts.items():
        if text is not None:
            with units.named(f"--{name.replace('_', '-')}"):
                is_number = re.match(r"[-+]?\.?\d", text) and not arrays.is_source(text)
                scales[name] = units.ratio(text) if is_number else arrays.read_vector(text)
    return scales


def _with_simulation(result: Result, **scales: Any) -> tuple[Result, Simulation | None]:
    simulated = None if result.problem == "p1" else quick_estimate(result, **scales)
    notes = [] if simulated is None else disagreement(result, simulated)
    return replace(result, warnings=(*result.warnings, *notes)), simulated


def _json(result: Result, simulated: Simulation | None) -> dict[str, Any]:
    names = ("capacity", "half_width", "draws")
    estimate = simulated and {name: getattr(simulated, name) for name in names}
    return {**result.to_dict(), "simulated": estimate}


def _brief(result: Result) -> dict[str, Any]:
    names = ("status", "n_active", "n_passive", "alpha", "capacity", "cost", "position")
    return {name: getattr(result, name) for name in names}


def _buildable(result: Result) -> bool:
    return result.status == "feasible"


def _routes_json(routes: comparison.Routes) -> dict[str, Any]:
    entries: dict[str, Any] = {
        name: {**_brief(r), "bound": r.bound, "gap": r.gap, "seconds": r.seconds}
        for name, r in routes.results.items()
    }
    for status, reasons in (("skipped", routes.skipped), ("failed", routes.failed)):
        entries |= {name: {"status": status, "reason": reason} for name, reason in reasons.items()}
    return entries


def _print_design(r: Result, simulated: Simulation | None) -> None:
    say(headline(r), "bold")
    for label, text in figures(r).items():
        say(f"  {label:<11}{text}")
        if label == "capacity" and simulated is not None:
            estimate = f"{simulated.capacity:.4f}{spread(simulated.half_width)}"
            say(f"  simulated  {estimate} (ergodic, 95 %)")
        elif label == "capacity" and r.problem != "p1":
            say("  simulated  too large to simulate quickly; use ho.simulate")


def _headings(r: Result) -> tuple[str, ...]:
    """A terminal has room for one of α and the position."""
    return "active", "passive", "position" if is_unplaced(r.scenario) else "α"


def _counts(r: Result) -> tuple[object, ...]:
    return (
        r.n_active,
        r.n_passive,
        figure(r.position if is_unplaced(r.scenario) else r.alpha, ".3f"),
    )


def _print_routes(routes: comparison.Routes) -> None:
    goal = routes.answer.objective
    form = ".6f" if goal.endswith("capacity") else ".8g"
    rows = [
        (
            name,
            r.status,
            *_counts(r),
            *(figure(x, form) for x in (r.objective_value, r.bound)),
            f"{r.seconds:.3f}",
        )
        for name, r in routes.results.items()
    ]
    say()
    heading = goal if goal in ("capacity", "cost") else "objective"
    print_table(
        ("route", "status", *_headings(routes.answer), heading, "bound", "seconds"), rows, left=2
    )
    for name, reason in routes.skipped.items():
        say(f"Skipped {name}: {reason}.")
    proven = [name for name, result in routes.results.items() if result.status == "optimal"]
    if len(proven) > 1 and routes.agree:
        say(f"{'The routes' if len(proven) == len(rows) else 'The proven routes'} agree to 1e-6.")


def _print_rivals(best: Result, rivals: dict[str, Result]) -> None:
    if not rivals:
        return
    labels = {name: name.replace("_", " ") for name in rivals} | {"paper": "paper's algorithm"}
    rows = [
        (labels[name], *_counts(r), figure(r.capacity), f"{r.capacity - best.capacity:+.6f}")
        for name, r in rivals.items()
    ]
    say()
    print_table(("compared with", *_headings(best), "capacity", "difference"), rows)
    paper, s = rivals["paper"], best.scenario
    if _buildable(paper):
        say("The paper's design can be built.")
    else:
        limits = f"[{s.alpha_min:.4g}, {s.alpha_max:.4g}]"
        say(f"The paper's design cannot be built: α = {paper.alpha:.4g} is outside {limits}.")


def _print_warnings(result: Result) -> None:
    if result.warnings:
        say()
        warn(result.warnings)
