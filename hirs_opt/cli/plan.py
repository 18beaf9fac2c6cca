"""`hirs-opt plan`: several surfaces on one budget."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.errors import InputError
from hirs_opt.io import files, tables

if TYPE_CHECKING:
    from hirs_opt.network import Plan

_MOST_ROWS = 40
_MEASURES = {
    "max-min": ("Least capacity", " bit/s/Hz", ".6f"),
    "min-cost": ("Cost", "", ".10g"),
    "coverage": ("Weight covered", "", ".10g"),
    "sum": ("Weighted sum of capacities", " bit/s/Hz", ".6f"),
}
_BASELINES = {"single_site": "Best single site", "equal_split": "Equal split of the budget"}


def _path(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text)


def plan(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A network file.")],
    settings: options.Settings = None,
    objective: Annotated[
        str | None, typer.Option(help="max-min, min-cost, coverage or sum, in place of the file's.")
    ] = None,
    target_capacity: Annotated[
        float | None, typer.Option(help="The bit/s/Hz that min-cost and coverage aim at.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="milp or minlp. The default is milp wherever it is exact.")
    ] = None,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for the plan, and again for each baseline.")
    ] = 300,
    baselines: Annotated[
        bool, typer.Option(help="Compare with the best single site and an equal split.")
    ] = True,
    sites_csv: Annotated[Path | None, _path("--sites-csv", "Write the table of sites.")] = None,
    users_csv: Annotated[Path | None, _path("--users-csv", "Write the table of users.")] = None,
    plot: Annotated[Path | None, _path("--plot", "Draw a map, as .png or .pdf.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Choose sites, their elements and their users, on one budget."""
    from hirs_opt import network as networks
    from hirs_opt.network.result import SITE_COLUMNS, USER_COLUMNS

    paths = [path for path in (sites_csv, users_csv, plot) if path is not None]
    if len({files.check_writable(path, overwrite=force).resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same path. Give each its own.")
    flags = {"objective": objective, "target_capacity": target_capacity}
    changes = options.pairs("--set", settings) | {k: v for k, v in flags.items() if v is not None}
    network = networks.Network.load(file, **changes)
    if plot is not None:
        from hirs_opt.io import style
        from hirs_opt.network.map import check_positions, plot_plan

        style.check_figure_path(plot, overwrite=force)
        check_positions(network)

    result = networks.plan(network, method=method, time_limit=time_limit, baselines=baselines)
    keys = result.to_dict()
    if json:
        output.print_json(keys)
    else:
        _print_plan(result, keys["sites"], keys["users"])
    for path, kind, columns in (
        (sites_csv, "sites", SITE_COLUMNS),
        (users_csv, "users", USER_COLUMNS),
    ):
        if path is not None:
            rows = ([row[column] for column in columns] for row in keys[kind])
            tables.write_table(path, columns, rows, overwrite=force)
    if plot is not None:
        style.save_figure(plot_plan(result, style.new_axes(7.5, 6.5)).figure, plot, overwrite=force)


def _print_plan(result: "Plan", sites: list[dict[str, Any]], users: list[dict[str, Any]]) -> None:
    network, (measure, unit, form) = result.network, _MEASURES[result.objective]
    output.say(f"{measure}: {result.objective_value:{form}}{unit}", style="bold")
    proof = "no bound" if result.bound is None else f"bound {result.bound:{form}}"
    gap = "" if result.gap is None else f", gap {result.gap:.2g}"
    output.say(f"Status: {result.status}, by {result.method} ({proof}{gap})")
    output.say(
        f"Sites built: {len(sites)} of {len(network.sites)}. "
        f"Users served: {len(users) - len(result.unserved)} of {len(users)}. "
        f"Spent: {result.cost:.10g} of {network.budget:.10g}."
    )
    if sites:
        output.say()
        output.print_table(
            ["Site", "Active", "Passive", "Cost", "Power (mW)", "Users"], map(_site_cells, sites)
        )
    output.say()
    listed = users
    if len(users) > _MOST_ROWS:
        listed = sorted(users, key=lambda user: user["capacity"] or 0)[:_MOST_ROWS]
        output.say(f"The {_MOST_ROWS} worst-served users. --users-csv writes all {len(users)}.")
    output.print_table(["User", "Site", "α", "Capacity"], map(_user_cells, listed), left=2)
    if result.baselines:
        output.say()
        _print_baselines(result, form)
    output.warn(result.warnings)


def _site_cells(site: dict[str, Any]) -> list[object]:
    counts = site["name"], site["n_active"], site["n_passive"]
    return [*counts, f"{site['cost']:.10g}", f"{site['power_drawn'] * 1e3:.4g}", site["n_users"]]


def _user_cells(user: dict[str, Any]) -> list[object]:
    figures = output.figure(user["alpha"], ".3f"), output.figure(user["capacity"])
    return [user["name"], user["site"], *figures]


def _print_baselines(result: "Plan", form: str) -> None:
    rows = [
        [
            _BASELINES[name],
            baseline.status,
            *(output.figure(x, form) for x in (baseline.objective_value, baseline.gain)),
        ]
        for name, baseline in result.baselines.items()
    ]
    gain = "Saving" if result.objective == "min-cost" else "Gain"
    output.print_table(["Baseline", "Status", "Value", gain], rows, left=2)
    output.warn(f"{_BASELINES[name]}: {b.note}" for name, b in result.baselines.items() if b.note)
