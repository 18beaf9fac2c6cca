"""`hirs-opt init`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from hirs_opt.cli import options
from hirs_opt.cli.output import say
from hirs_opt.io import files


def init(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="By default, scenario.toml or network.toml."),
    ] = None,
    network: Annotated[bool, typer.Option("--network", help="Write a network file.")] = False,
    force: options.Force = False,
) -> None:
    """Write a commented scenario or network file to start from."""
    name, command = ("network.toml", "plan") if network else ("scenario.toml", "solve")
    text = resources.files("hirs_opt").joinpath("templates", name).read_text(encoding="utf-8")
    files.write_text(file or name, text, overwrite=force)
    say(f"Wrote {file or name}. Edit it, then run: hirs-opt {command} {file or name}")
