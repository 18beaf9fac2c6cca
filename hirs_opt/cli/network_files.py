"""The files that `plan` and `chain` write."""

from collections.abc import Mapping, Sequence
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from hirs_opt.errors import InputError
from hirs_opt.io import files, tables

if TYPE_CHECKING:
    from hirs_opt.chains.result import Chain
    from hirs_opt.network import Network
    from hirs_opt.plans import Plan


def option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", help=text)


class NetworkFiles(NamedTuple):
    sites_csv: Path | None
    users_csv: Path | None
    geojson: Path | None
    plot: Path | None
    force: bool

    def check(self, network: "Network") -> None:
        """Refuse before the solve what could not be written after it."""
        from hirs_opt.network.geojson import check_placed, check_positions

        paths = [path for path in self if isinstance(path, Path)]
        if len({files.check_writable(p, overwrite=self.force).resolve() for p in paths}) < len(
            paths
        ):
            raise InputError("Two outputs have the same path. Give each its own.")
        if self.plot is not None:
            from hirs_opt.drawing import style

            style.check_figure_path(self.plot, overwrite=self.force)
            check_positions(network)
        if self.geojson is not None:
            check_placed(network)

    def write(self, result: "Plan | Chain", users: Sequence[Mapping[str, Any]]) -> None:
        from hirs_opt.plans.result import SITE_COLUMNS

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
