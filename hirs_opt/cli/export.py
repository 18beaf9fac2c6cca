"""`hirs-opt export`."""

from pathlib import Path
from typing import Annotated

import typer

from hirs_opt import api
from hirs_opt.cli import options
from hirs_opt.cli.output import say, warn
from hirs_opt.core.design import warnings_on
from hirs_opt.io import files


def export(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help=".nl or .gms (MINLP), .lp or .mps (MILP), or .tex."),
    ],
    file: options.File = None,
    settings: options.Settings = None,
    problem: Annotated[str, typer.Option(help="p2 or p4; p1 for a small surface.")] = "p2",
    method: Annotated[
        str | None, typer.Option(help="minlp or milp. By default, the one for the suffix.")
    ] = None,
    target_capacity: options.TargetCapacity = None,
    force: options.Force = False,
) -> None:
    """Write the model as a file for another solver, or as LaTeX."""
    s = options.read_scenario(file, settings)
    files.check_writable(output, overwrite=force)
    suffix = output.suffix.lower()
    if method is None and suffix in (".lp", ".mps") and problem.lower() in ("p2", "p4"):
        method = "milp"
    api.build(s, problem, method, target_capacity=target_capacity).export(output, overwrite=force)
    say(
        f"Wrote {output}" + (", with its names in .col and .row files." if suffix == ".nl" else ".")
    )
    warn(warnings_on(s))
