"""`hirs-opt chain`: several surfaces in a row, on the way to one user."""

import csv
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.cli.network_files import File, Outputs, Plot, SitesCsv, load, option

if TYPE_CHECKING:
    from hirs_opt.chains.result import Chain


def chain(
    file: File,
    user: Annotated[str, typer.Argument(metavar="USER", help="The user to reach.")],
    through: Annotated[
        str | None, typer.Option(metavar="A,B", help="The sites, in order. Else the best route.")
    ] = None,
    max_reflections: Annotated[
        int | None, typer.Option(help="The most surfaces on the best route. The default is 3.")
    ] = None,
    settings: options.Settings = None,
    objective: Annotated[
        str | None, typer.Option(help="In place of the file's. Only min-cost uses its target.")
    ] = None,
    target_capacity: options.TargetCapacity = None,
    gap: Annotated[
        float | None,
        typer.Option(help="Stop this near the bound: bit/s/Hz, or a share of the cost."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for the chain. Each baseline gets a tenth.")
    ] = 300,
    baselines: Annotated[
        bool, typer.Option(help="Compare with one surface, a passive chain and an equal split.")
    ] = True,
    sites_csv: SitesCsv = None,
    users_csv: Annotated[Path | None, option("--users-csv", "Write the user's row.")] = None,
    geojson: Annotated[Path | None, option("--geojson", "Write the route as GeoJSON.")] = None,
    plot: Plot = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Design a chain of surfaces that carries the signal to one user."""
    from hirs_opt.chains import designer

    network = load(file, settings, objective=objective, target_capacity=target_capacity)
    solve = partial(
        designer.chain,
        network,
        user,
        through=None if through is None else next(csv.reader([through], skipinitialspace=True)),
        max_reflections=max_reflections,
        target_capacity=target_capacity,
        gap=gap,
        time_limit=time_limit,
        baselines=baselines,
    )
    outputs = Outputs(sites_csv, users_csv, geojson, plot, json, force)
    outputs.run("chain", network, solve, output.say, _user_rows)


def _user_rows(result: "Chain") -> list[dict[str, Any]]:
    return [{"name": result.user, "site": result.through[-1], "capacity": result.capacity}]
