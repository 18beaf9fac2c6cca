"""`hirs-opt figures`."""

from pathlib import Path
from typing import Annotated

import typer

from hirs_opt.cli import options, output
from hirs_opt.core.design import warnings_on
from hirs_opt.core.scenario import changed_keys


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

    from hirs_opt.study.figures import overridden, sources, write_figures

    only = only or []
    names = write_figures(scenario, folder, only, overwrite=force)
    given = options.pairs("--set", settings) | changed_keys(scenario)
    warnings = [*overridden(scenario, given, only), *warnings_on(scenario)]
    if as_json:
        keys = {"folder": str(folder), "figures": names, "warnings": warnings}
        output.print_json(keys | {"scenario": scenario.to_dict()})
    else:
        output.say(f"Wrote to {folder}, as PNG and PDF, with the data as CSV:")
        output.say("\n".join(f"  {name:<26}{source}" for name, source in sources(only).items()))
        output.warn(warnings)
