"""`hirs-opt sweep`."""

import logging
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.cli.scripts import run_script
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.io import files

_PREVIEW_ROWS = 20
_NUMBERS = r"[-+]?[0-9][-+.e0-9]*"
_CONNECT_SECONDS = 10
_NETWORK_TABLES = frozenset(("sites", "users", "candidates", "base_station", "base_stations"))


def sweep(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A scenario or a network. By default, the paper's."),
    ] = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key of the grid, and a list (0dB,10dB,los) or a range (lin:START:STOP:COUNT, "
            "log:START:STOP:COUNT, step:START:STOP:STEP). May be repeated.",
        ),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="A table of cases, in place of a grid.")
    ] = None,
    settings: options.Settings = None,
    problem: options.Problem = "p2",
    method: Annotated[str | None, typer.Option(help="The route, as for solve or plan.")] = None,
    target_capacity: options.TargetCapacity = None,
    n_active: Annotated[int | None, typer.Option(help="The active count, for p3.")] = None,
    n_passive: Annotated[int | None, typer.Option(help="The passive count, for p3.")] = None,
    draws: Annotated[int | None, typer.Option(help="Channel draws a point, for p1.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of each point's draws.")] = None,
    outage: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="For p1: the share of draws that may fall short."),
    ] = None,
    time_limit: options.TimeLimit = None,
    gap: Annotated[
        float | None, typer.Option(help="For a network: stop each plan this close to its bound.")
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--parameter",
            metavar="NAME=VALUES",
            help="An argument of your --customize function, and its values. May be repeated.",
        ),
    ] = None,
    customize: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:FUNCTION", help="Run this function on each point's model."),
    ] = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Processes for the solver routes.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .parquet, .json or .mat file.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the objective: .png or .pdf.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a stopped sweep.")] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Solve a link, or plan a network, at each point of a grid or a table of cases."""
    from hirs_opt.study import request, run, storage

    if (over and cases) or not (over or cases or parameters):
        raise InputError("Give either --over KEY=VALUES, as in --over budget=500,1000, or --cases.")
    if scheduler is not None and jobs > 1:
        raise InputError("--jobs and --scheduler both say where to solve. Give one of them.")
    fixed: dict[str, Any] = {
        "target_capacity": target_capacity,
        "n_active": n_active,
        "n_passive": n_passive,
    }
    fixed |= {"draws": draws, "seed": seed, "outage": outage, "time_limit": time_limit, "gap": gap}
    grid = options.pairs("--over", over)
    base = _read_base(file, settings, target_capacity, grid)
    with redirect_stdout(sys.stderr):  # What a user's function prints must not break --json.
        function = _load_function(customize) if customize else None
        own = options.pairs("--parameter", parameters)
        study, points = request.prepare(base, cases or grid, problem, method, function, fixed, own)
        output.warn(points.warnings)  # Before the long work, and so on standard error.
        if out is not None:
            storage.check_output(out, len(points), overwrite=force)
            if any(out.exists() and out.samefile(given) for given in (file, cases) if given):
                raise InputError(f"{out} is this sweep's input. Choose another name.")
        if plot is not None:
            _check_plot(plot, overwrite=force)
        with _cluster(scheduler) as client, _checkpoint(out, resume, force) as checkpoint:
            table = run.run(study, points, jobs, client, checkpoint)
            if out is not None:
                storage.save_sweep(table, out, overwrite=force)

    failed = int((table["status"] == "failed").sum())
    if checkpoint is not None and not failed:
        checkpoint.unlink()
    if plot is not None:
        _draw(table, plot, overwrite=force)
    if as_json:
        sys.stdout.writelines(storage.json_pieces(table, storage.describe(table)))
    else:
        _summarise(table, [path for path in (out, plot) if path])
    if failed:
        retry = " Add --resume --force to try only those again." if out else ""
        raise SolverError(f"{failed:,} of {len(table):,} points failed.{retry}")


def _read_base(
    file: Path | None, settings: list[str] | None, target: float | None, grid: dict[str, str]
) -> Any:
    """The scenario or the network that the points vary."""
    from hirs_opt.network import Network
    from hirs_opt.study import axes

    if file is None or not file.exists() or _NETWORK_TABLES.isdisjoint(files.read_toml(file)):
        return options.read_scenario(file, settings)
    if target is None and "target_capacity" in grid:  # Some objectives cannot be read without one.
        target = axes.read_axis("target_capacity", grid["target_capacity"])[0]
    changes = {} if target is None else {"target_capacity": target}
    return Network.load(file, **options.pairs("--set", settings) | changes)


def _load_function(text: str) -> Callable[..., object]:
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        raise InputError(f"--customize {shown(text)}: write FILE.py:FUNCTION.")
    found = {key: value for key, value in run_script(path).items() if callable(value)}
    if name not in found:
        raise unknown("function", name, found)
    return found[name]


@contextmanager
def _checkpoint(out: Path | None, resume: bool, force: bool) -> Iterator[Path | None]:
    if out is None:
        if resume:
            raise InputError("--resume needs the -o of the sweep that was stopped. Add it.")
        yield None
        return
    path = files.check_writable(f"{out}.partial", overwrite=True)
    if path.exists() and not resume:
        if not force:
            raise InputError(
                f"{path} holds a stopped sweep. Pass --resume to finish it, or --force to drop it."
            )
        path.unlink()
    try:
        yield path
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Finished rows are in {path}. Add --resume to go on.") from None


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Run pip install "hirs-opt[dask]".') from None
    for handler in logging.getLogger("distributed").handlers:  # The sweep names each failure.
        handler.setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a scheduler at {shown(address)}: {error}.") from None
    with client:
        if not client.nthreads():
            output.say("The cluster has no workers yet. Waiting for one.")
        yield client


def _check_plot(path: Path, *, overwrite: bool) -> None:
    from hirs_opt.drawing import style

    style.check_figure_path(path, overwrite=overwrite)


def _draw(table: Any, path: Path, *, overwrite: bool) -> None:
    from hirs_opt import plots
    from hirs_opt.drawing import style

    ax = plots.plot_sweep(table, ax=style.new_axes())
    style.save_figure(ax.figure, path, overwrite=overwrite)


def _summarise(table: Any, written: list[Path]) -> None:
    if len(table) <= _PREVIEW_ROWS or not written:
        _preview(table.head(_PREVIEW_ROWS))
    counts = ", ".join(f"{n:,} {status}" for status, n in table["status"].value_counts().items())
    methods = " and ".join(filter(None, table["method"].unique()))
    route = f" by {methods}" if methods else ""
    output.say(f"{len(table):,} point{'s' * (len(table) > 1)}{route}: {counts}.")
    for status, reasons in table.loc[table["reason"] != ""].groupby("status")["reason"]:
        row = reasons.index[0]
        keys = ", ".join(f"{key}={_cell(table[key][row], '.9g')}" for key in _keys(table))
        output.say(f"First {status} point (row {row + 1}: {keys}): {reasons.iloc[0]}")
    output.warn(_kinds_of(table["warnings"]))
    if written:
        output.say(f"Wrote {' and '.join(map(str, written))}.")
    elif len(table) > _PREVIEW_ROWS:
        output.say(f"The first {_PREVIEW_ROWS} are shown. Pass -o FILE to keep them all.")


def _kinds_of(warnings: Any) -> Iterator[str]:
    """The first of each kind of warning, with a count. Those of a kind differ only in numbers."""
    warned = warnings[warnings != ""]
    groups = warned.groupby(warned.str.replace(_NUMBERS, "", regex=True), sort=False)
    first, rows = dict[str, str](), Counter[str]()
    for texts, size in zip(groups.first(), groups.size(), strict=True):
        kinds = {re.sub(_NUMBERS, "", text): text for text in texts.split(" | ")}
        rows.update(dict.fromkeys(kinds, size))
        first = kinds | first
    return (f"{first[kind]} (Rows with such a warning: {size:,}.)" for kind, size in rows.items())


def _keys(table: Any) -> list[str]:
    """The columns that tell the rows apart, in decibels where they have them."""
    about = table.attrs
    keys = ["name", *about.get("parameters", ())] if "name" in table else about["over"]
    return [
        next((c for c in (f"{k}_dbm", f"{k}_db", f"{k}_dbi") if c in about["units"]), k)
        for k in keys
    ]


def _cell(value: Any, form: str) -> str | None:
    return value if isinstance(value, str) else format(value, form) if value == value else None


def _preview(table: Any) -> None:
    keys = _keys(table)
    forms = dict.fromkeys(keys, ".9g") | {"status": ""}
    if "network" in table.attrs:
        forms |= {"objective_value": ".8g", "gap": ".3g", "cost": ".9g"}
        forms |= {"n_sites": ".0f", "n_served": ".0f"}
    else:
        forms |= {"n_active": ".0f", "n_passive": ".0f"}
        forms |= {"cost": ".9g"} if (table["objective"] == "cost").any() else {"alpha": ".3f"}
        forms |= {"capacity": ".6f"}
        if not table["objective"].isin(["capacity", "cost", "relaxed_capacity", ""]).all():
            forms |= {"objective_value": ".8g"}
        forms |= {name: ".6g" for name in ("position", "data_rate") if name in table}
    rows = (map(_cell, row, forms.values()) for row in table[list(forms)].itertuples(index=False))
    headers = [name.replace("_", "_\n", 1) if len(name) > 9 else name for name in forms]
    output.print_table(headers, map(list, rows), left=int(keys[0] == "name"))
    output.say()
