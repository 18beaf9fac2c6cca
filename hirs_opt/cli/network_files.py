"""What the commands `plan` and `chain` share: load a network, solve it, print and write."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

import typer

from hirs_opt.cli import options, output
from hirs_opt.errors import HirsError, InputError
from hirs_opt.io import files, tables

if TYPE_CHECKING:
    from hirs_opt.chains.result import Chain
    from hirs_opt.network import Network
    from hirs_opt.plans import Plan

Answer = TypeVar("Answer", "Plan", "Chain")
UserRows = Sequence[Mapping[str, Any]]


def option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text)


File = Annotated[Path, typer.Argument(metavar="FILE", help="A network file.")]
SitesCsv = Annotated[Path | None, option("--sites-csv", "Write the table of sites.")]
Plot = Annotated[Path | None, option("--plot", "Draw a map, as .png or .pdf.")]


def load(file: Path, settings: list[str] | None, **flags: object) -> "Network":
    """The network in `file`, with the keys of `--set` and of the `flags` that were given."""
    from hirs_opt.network import Network

    given = {key: value for key, value in flags.items() if value is not None}
    return Network.load(file, **options.pairs("--set", settings) | given)


class Outputs(NamedTuple):
    sites_csv: Path | None
    users_csv: Path | None
    geojson: Path | None
    plot: Path | None
    json: bool
    force: bool
    coverage_plot: Path | None = None

    def run(
        self,
        noun: str,
        network: "Network",
        solve: Callable[[], Answer],
        show: Callable[[Answer], None],
        users: Callable[[Answer], UserRows],
    ) -> None:
        """Print and write the plan or chain from `solve`, or on Ctrl-C the best one so far."""

        def report(result: Answer) -> None:
            try:
                if self.json:
                    output.print_json(result.to_dict())
                else:
                    show(result)
            finally:  # The reader of a pipe may have gone.
                self._write(result, users(result))

        self._check(network)
        try:
            found = solve()
        except KeyboardInterrupt as stop:
            if (best := getattr(stop, noun, None)) is None:
                raise
            report(best)
            raise KeyboardInterrupt(f"That is the best {noun} so far.") from None
        except HirsError:
            for text in network.warnings:  # They often explain the failure.
                warnings.warn(text, stacklevel=1)
            raise
        report(found)

    def _check(self, network: "Network") -> None:
        """Refuse before the solve what could not be written after it."""
        from hirs_opt.network.geojson import check_placed, check_positions

        paths = [path for path in self if isinstance(path, Path)]
        distinct = {files.check_writable(path, overwrite=self.force).resolve() for path in paths}
        if len(distinct) < len(paths):
            raise InputError("Two outputs have the same path. Give each its own.")
        for picture in filter(None, (self.plot, self.coverage_plot)):
            from hirs_opt.drawing import style

            style.check_figure_path(picture, overwrite=self.force)
            check_positions(network)
        if self.coverage_plot is not None:
            from hirs_opt.plans.coverage import lay_grid

            lay_grid(network)
        if self.geojson is not None:
            check_placed(network)

    def _write(self, result: "Plan | Chain", users: UserRows) -> None:
        from hirs_opt.plans.result import SITE_COLUMNS, Plan

        for path, rows in ((self.sites_csv, result._sites), (self.users_csv, users)):
            if path is not None:
                columns = list(rows[0] if rows else SITE_COLUMNS)
                cells = ([row[column] for column in columns] for row in rows)
                tables.write_table(path, columns, cells, overwrite=self.force)
        if self.geojson is not None:
            text = dumps(result.to_geojson(), ensure_ascii=False, allow_nan=False)
            files.write_text(self.geojson, text + "\n", overwrite=self.force)
        if self.plot is not None:
            from hirs_opt.drawing import style
            from hirs_opt.drawing.plan_map import plot_plan

            figure = plot_plan(result, style.new_axes(7.5, 6.5)).figure
            style.save_figure(figure, self.plot, overwrite=self.force)
        if self.coverage_plot is not None:
            from hirs_opt.drawing import coverage_map, style

            assert isinstance(result, Plan)
            style.save_figure(
                coverage_map.picture(result), self.coverage_plot, overwrite=self.force
            )
