"""`hirs-opt figures`."""

from pathlib import Path
from typing import Annotated

import typer

from hirs_opt.cli import options, output


def figures(
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write into.")
    ],
    file: options.File = None,
    settings: options.Settings = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Just this study: accuracy, share, budget_los, budget_rician, rician, power, "
            "cost_ratio or architecture. May be repeated.",
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw the paper's figures as PNG and PDF, with their data."""
    scenario = options.read_scenario(file, settings)

    from hirs_opt.study.figures import write_figures

    names = write_figures(scenario, folder, only or (), overwrite=force)
    if as_json:
        output.print_json({"folder": str(folder), "figures": names, "scenario": scenario.to_dict()})
    else:
        output.say(f"Wrote to {folder}, as PNG and PDF, with the data as CSV:")
        output.say("\n".join(f"  {name}" for name in names))
