"""`hirs-opt chain`: several surfaces in a row, on the way to one user."""

import csv
import warnings
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.errors import HirsError, InputError
from hirs_opt.io import files, tables

if TYPE_CHECKING:
    from hirs_opt.network.chains.result import Chain


def _path(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text)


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
    sites_csv: Annotated[Path | None, _path("--sites-csv", "Write the table of sites.")] = None,
    users_csv: Annotated[Path | None, _path("--users-csv", "Write the user's row.")] = None,
    geojson: Annotated[Path | None, _path("--geojson", "Write the route as GeoJSON.")] = None,
    plot: Annotated[Path | None, _path("--plot", "Draw a map, as .png or .pdf.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Design a chain of surfaces that carries the signal to one user."""
    from hirs_opt.network import Network
    from hirs_opt.network import geojson as features
    from hirs_opt.network.chains import designer

    paths = [path for path in (sites_csv, users_csv, geojson, plot) if path is not None]
    if len({files.check_writable(path, overwrite=force).resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs have the same path. Give each its own.")
    changes: dict[str, Any] = options.pairs("--set", settings)
    if objective is not None:
        changes["objective"] = objective
    if target_capacity is not None:
        changes["target_capacity"] = target_capacity
    network = Network.load(file, **changes)
    if geojson is not None:
        features.check_placed(network)
    if plot is not None:
        from hirs_opt.io import style

        style.check_figure_path(plot, overwrite=force)
        features.check_positions(network)

    def report(result: "Chain") -> None:
        if json:
            output.print_json(result.to_dict())
        else:
            output.say(result)
        _write(result, sites_csv, users_csv, geojson, plot, force=force)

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


def _write(result: "Chain", *paths: Path | None, force: bool) -> None:
    sites_csv, users_csv, geojson, plot = paths
    user = {"name": result.user, "site": result.through[-1], "capacity": result.capacity}
    for path, rows in ((sites_csv, result._sites), (users_csv, [user])):
        if path is not None:
            tables.write_table(path, list(rows[0]), ([*r.values()] for r in rows), overwrite=force)
    if geojson is not None:
        text = dumps(result.to_geojson(), ensure_ascii=False)
        files.write_text(geojson, text + "\n", overwrite=force)
    if plot is not None:
        from hirs_opt.io import style
        from hirs_opt.network.chains.map import plot_chain

        figure = plot_chain(result, style.new_axes(7.5, 6.5)).figure
        style.save_figure(figure, plot, overwrite=force)
