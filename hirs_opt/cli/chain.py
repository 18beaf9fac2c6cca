"""`hirs-opt chain`: several surfaces in a row, on the way to one user."""

import csv
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.cli.network_files import NetworkFiles, option
from hirs_opt.errors import HirsError

if TYPE_CHECKING:
    from hirs_opt.chains.result import Chain


def chain(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A network file.")],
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
    sites_csv: Annotated[Path | None, option("--sites-csv", "Write the table of sites.")] = None,
    users_csv: Annotated[Path | None, option("--users-csv", "Write the user's row.")] = None,
    geojson: Annotated[Path | None, option("--geojson", "Write the route as GeoJSON.")] = None,
    plot: Annotated[Path | None, option("--plot", "Draw a map, as .png or .pdf.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Design a chain of surfaces that carries the signal to one user."""
    from hirs_opt.chains import designer
    from hirs_opt.network import Network

    changes: dict[str, Any] = options.pairs("--set", settings)
    if objective is not None:
        changes["objective"] = objective
    if target_capacity is not None:
        changes["target_capacity"] = target_capacity
    network = Network.load(file, **changes)
    wanted = NetworkFiles(sites_csv, users_csv, geojson, plot, force)
    wanted.check(network)

    def report(result: "Chain") -> None:
        row = {"name": result.user, "site": result.through[-1], "capacity": result.capacity}
        try:
            if json:
                output.print_json(result.to_dict())
            else:
                output.say(result)
        finally:  # The reader of a pipe may have gone.
            wanted.write(result, [row])

    try:
        found = designer.chain(
            network,
            user,
            through=None if through is None else next(csv.reader([through], skipinitialspace=True)),
            max_reflections=max_reflections,
            target_capacity=target_capacity,
            gap=gap,
            time_limit=time_limit,
            baselines=baselines,
        )
    except KeyboardInterrupt as stop:
        if (best := getattr(stop, "chain", None)) is None:
            raise
        report(best)
        raise KeyboardInterrupt("That is the best chain so far.") from None
    except HirsError:
        for text in network.warnings:  # They often explain the failure.
            warnings.warn(text, stacklevel=1)
        raise
    report(found)
