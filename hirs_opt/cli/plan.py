"""`hirs-opt plan`: several surfaces on one budget."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.cli.network_files import File, Outputs, Plot, SitesCsv, load, option
from hirs_opt.io import units

if TYPE_CHECKING:
    from hirs_opt.plans import Plan

_MOST_ROWS = 40
_BASELINES = {"single_site": "Best single site", "equal_split": "Equal split of the budget"}


def plan(
    file: File,
    settings: options.Settings = None,
    objective: Annotated[
        str | None, typer.Option(help="max-min, min-cost, coverage, sum or throughput.")
    ] = None,
    target_capacity: Annotated[
        float | None, typer.Option(help="The bit/s/Hz that min-cost and coverage aim at.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(help="columns, milp or minlp. The default is milp where exact, else columns."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(help="The most seconds, for the plan and its baselines.")
    ] = 300,
    gap: Annotated[
        float | None,
        typer.Option(help="Stop this close to the bound: relative, or in bit/s/Hz for max-min."),
    ] = None,
    baselines: Annotated[
        bool, typer.Option(help="Compare with the best single site and an equal split.")
    ] = True,
    sites_csv: SitesCsv = None,
    users_csv: Annotated[Path | None, option("--users-csv", "Write the table of users.")] = None,
    plot: Plot = None,
    coverage_plot: Annotated[
        Path | None, option("--coverage-plot", "Draw the capacity before and after, likewise.")
    ] = None,
    geojson: Annotated[Path | None, option("--geojson", "Write the plan for a GIS.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Choose sites, their elements and their users, on one budget."""
    from hirs_opt import plans

    network = load(file, settings, objective=objective, target_capacity=target_capacity)
    solve = partial(
        plans.plan, network, method=method, time_limit=time_limit, gap=gap, baselines=baselines
    )
    outputs = Outputs(sites_csv, users_csv, geojson, plot, json, force, coverage_plot)
    outputs.run("plan", network, solve, _print_plan, lambda result: result._users)


def _print_plan(result: "Plan") -> None:
    summary = result._summary()
    for number, line in enumerate(summary.title.splitlines()):
        output.say(line, style="" if number else "bold")
    if (sites := summary.tables[0]).rows:
        output.say()
        output.print_table(sites.headers, sites.rows)
    if listed := result._users[: len(result._users) - result.network._n_points]:
        output.say()
        _print_users(listed)
    if result.baselines:
        output.say()
        _print_baselines(result)
    output.warn(result.warnings)


def _print_users(users: list[dict[str, Any]]) -> None:
    shown = users
    if len(users) > _MOST_ROWS:
        served = [user for user in users if user["site"] is not None]
        shown = sorted(served, key=lambda user: user["capacity"])[:_MOST_ROWS]
        output.say(f"The {len(shown)} worst-served users. --users-csv writes all {len(users)}.")
    rates = ["Data rate"] if "data_rate" in users[0] else []
    headers = ["User", "Site", "α", "Capacity", *rates, "Throughput"]
    output.print_table(headers, map(_user_cells, shown), left=2)
    lost = [user["name"] for user in users if user["site"] is None]
    if len(users) > _MOST_ROWS and lost:
        more = f" and {len(lost) - 10} more" if len(lost) > 10 else ""
        output.say(f"Unserved: {', '.join(lost[:10])}{more}.")


def _user_cells(user: dict[str, Any]) -> list[object]:
    """The last is what the user gets from its share of the time."""
    capacity, rate = user["capacity"], user.get("data_rate")
    cells = [
        user["name"],
        user["site"],
        output.figure(user["alpha"], ".3f"),
        output.figure(capacity),
    ]
    if rate is not None:
        return [*cells, units.bit_rate(rate), units.bit_rate(rate * user["airtime"])]
    shared = output.figure(capacity and capacity * user["airtime"])
    return [*cells, None, shared] if "data_rate" in user else [*cells, shared]


def _print_baselines(result: "Plan") -> None:
    from hirs_opt.plans import objectives

    objective = objectives.named(result.objective)
    rows = [
        [
            _BASELINES[name],
            baseline.status,
            *(
                output.figure(x, objective.digits)
                for x in (baseline.objective_value, baseline.gain)
            ),
        ]
        for name, baseline in result.baselines.items()
    ]
    gain = "Gain" if objective.maximised else "Saving"
    output.print_table(["Baseline", "Status", "Value", gain], rows, left=2)
    output.warn(f"{_BASELINES[name]}: {b.note}" for name, b in result.baselines.items() if b.note)
