"""The `hirs-opt` command: arguments and printing, and no mathematics."""

import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from hirs_opt import legible
from hirs_opt.cli import chain, export, figures, init, plan, prove, solve, sweep, verify
from hirs_opt.cli.output import complain, plain_warnings
from hirs_opt.errors import HirsError, InfeasibleError, InputError
from hirs_opt.io import files


class _Commands(TyperGroup):
    """Turns the package's errors into a line on standard error and an exit status."""

    def invoke(self, ctx: Any) -> Any:
        try:
            with plain_warnings():
                return super().invoke(ctx)
        except HirsError as error:
            complain(error)
            statuses: dict[type, int] = {InputError: 2, InfeasibleError: 3}
            raise typer.Exit(statuses.get(type(error), 1)) from None
        except KeyboardInterrupt as stop:
            complain(" ".join(["Interrupted.", *map(str, stop.args)]))
            raise typer.Exit(130) from None

    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # A legacy code page has no α.
                stream.reconfigure(errors=legible.SPELL)
        return super().main(*args, **kwargs)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hirs-opt {files.versions()['hirs-opt']}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the best mix of active and passive elements for a reflecting surface."""


for _command in (
    solve.solve,
    solve.evaluate,
    init.init,
    verify.verify,
    prove.prove,
    export.export,
    plan.plan,
    chain.chain,
    sweep.sweep,
    figures.figures,
):
    app.command()(_command)
