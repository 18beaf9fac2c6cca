"""`hirs-opt sweep`."""

import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from hirs_opt.cli import options, output
from hirs_opt.errors import InputError, SolverError, shown, unknown
from hirs_opt.io import files

_PREVIEW_ROWS = 20
_CONNECT_SECONDS = 10


def sweep(
    file: options.File = None,
    over: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key of the grid, and a list (0dB,10dB,los) or a range (lin:START:STOP:COUNT, "
            "log:START:STOP:COUNT, step:START:STOP:STEP). May be repeated.",
        ),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A table of cases, in place of a grid.")
    ] = None,
    settings: options.Settings = None,
    problem: options.Problem = "p2",
    method: Annotated[str | None, typer.Option(help="The route, as for solve.")] = None,
    target_capacity: options.TargetCapacity = None,
    n_active: Annotated[int | None, typer.Option(help="The active count, for p3.")] = None,
    n_passive: Annotated[int | None, typer.Option(help="The passive count, for p3.")] = None,
    draws: Annotated[int | None, typer.Option(help="Channel draws a point, for p1.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of each point's draws.")] = None,
    time_limit: options.TimeLimit = None,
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
    """Solve at each point of a grid, or of a table of cases."""
    from hirs_opt.study import run, storage

    if bool(over) == (cases is not None):
        raise InputError("Give either --over KEY=VALUES, as in --over budget=500,1000, or --cases.")
    if scheduler is not None and jobs > 1:
        raise InputError("--jobs and --scheduler both say where to solve. Give one of them.")
    fixed = {"target_capacity": target_capacity, "n_active": n_active, "n_passive": n_passive}
    fixed |= {"draws": draws, "seed": seed, "time_limit": time_limit}
    scenario = options.read_scenario(file, settings)
    with redirect_stdout(sys.stderr):  # What a user's function prints must not break --json.
        function = _load_function(customize) if customize else None
        where = cases or options.pairs("--over", over)
        study, points = run.prepare(scenario, where, problem, method, function, fixed)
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


def _load_function(text: str) -> Callable[[Any], object]:
    path, _, name = text.rpartition(":")
    if not path.endswith(".py"):
        raise InputError(f"--customize {shown(text)}: write FILE.py:FUNCTION.")
    try:
        found = {key: value for key, value in runpy.run_path(path).items() if callable(value)}
    except Exception as error:
        raise InputError(f"Cannot run {path}: {type(error).__name__}: {error}") from None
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
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a scheduler at {shown(address)}: {error}.") from None
    with client:
        if not client.nthreads():
            output.say("The cluster has no workers yet. Waiting for one.")
        yield client


def _check_plot(path: Path, *, overwrite: bool) -> None:
    from hirs_opt.io import style

    style.check_figure_path(path, overwrite=overwrite)


def _draw(table: Any, path: Path, *, overwrite: bool) -> None:
    from hirs_opt import plots
    from hirs_opt.io import style

    ax = plots.plot_sweep(table, ax=style.new_axes())
    style.save_figure(ax.figure, path, overwrite=overwrite)


def _summarise(table: Any, written: list[Path]) -> None:
    if len(table) <= _PREVIEW_ROWS or not written:
        _preview(table.head(_PREVIEW_ROWS))
    counts = ", ".join(f"{n:,} {status}" for status, n in table["status"].value_counts().items())
    output.say(f"{len(table):,} point{'s' * (len(table) > 1)} by {table['method'][0]}: {counts}.")
    for status, reasons in table.loc[table["reason"] != ""].groupby("status")["reason"]:
        output.say(f"First {status} point (row {reasons.index[0] + 1}): {reasons.iloc[0]}")
    warned = table["warnings"][table["warnings"] != ""]
    if len(warned):
        output.warn([f"{warned.iloc[0]} (Rows with warnings: {len(warned):,}.)"])
    if written:
        output.say(f"Wrote {' and '.join(map(str, written))}.")
    elif len(table) > _PREVIEW_ROWS:
        output.say(f"The first {_PREVIEW_ROWS} are shown. Pass -o FILE to keep them all.")


def _preview(table: Any) -> None:
    keys = ["name"] if "name" in table else table.attrs["over"]
    keys = [next((c for c in (f"{k}_dbm", f"{k}_db") if c in table), k) for k in keys]
    forms = dict.fromkeys(keys, ".9g") | {"status": "", "n_active": ".0f", "n_passive": ".0f"}
    forms |= {"cost": ".9g"} if (table["objective"] == "cost").any() else {"alpha": ".3f"}
    forms |= {"capacity": ".6f"}
    rows = (
        [
            cell if isinstance(cell, str) else format(cell, form) if cell == cell else None
            for cell, form in zip(row, forms.values(), strict=True)
        ]
        for row in table[list(forms)].itertuples(index=False)
    )
    headers = [name.replace("_", "_\n", 1) if len(name) > 9 else name for name in forms]
    output.print_table(headers, rows, left=int(keys == ["name"]))
    output.say()
