"""The points of a sweep, from a grid or from a table of cases, as one column a key."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.io import tables, units
from hirs_opt.io.tables import REMARKS
from hirs_opt.study import axes
from hirs_opt.study.axes import Column
from hirs_opt.study.parameters import as_objects, from_text

NOTHING = "There is nothing to sweep. Give at least one key and its values."

LABELS = ("name", "case")
"""The headings that a table's column of labels may have."""


@dataclass(frozen=True)
class Points:
    """`columns[key][i]` is the value of `key` at point i. A table of cases may name its points."""

    columns: dict[str, Column]
    is_grid: bool
    names: list[str] | None = None
    remarks: list[str] | None = None
    """A warning for each point's row, where it has one."""
    warnings: tuple[str, ...] = ()
    """What the user should know of how the table was read."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), [0]))

    def keys(self) -> dict[str, Column]:
        """The columns that are not the user's own parameters."""
        return {name: column for name, column in self.columns.items() if name in axes.KEYS}

    def crossed(self, name: str, values: Column) -> "Points":
        """Each point with each of `values` in turn."""
        if name in self.columns:
            raise InputError(f"{name} is given twice. Give it once.")
        axes.check_size(len(self) * len(values))
        columns = {key: column.repeat(len(values)) for key, column in self.columns.items()}
        columns[name] = np.tile(values, len(self))
        names, remarks = (
            texts and [text for text in texts for _ in values]
            for texts in (self.names, self.remarks)
        )
        return replace(self, columns=columns, names=names, remarks=remarks)

    def at(self, index: int) -> dict[str, Any]:
        """One point, as keywords for `Scenario` and `solve`."""
        return {name: _as_given(name, column[index]) for name, column in self.columns.items()}


def _as_given(name: str, value: Any) -> Any:
    key = axes.KEYS.get(name)
    if key is None or isinstance(value, str):
        return value
    if math.isnan(value):
        return None
    if key.read is units.Power:
        return f"{float(value)!r} W"
    return int(value) if key.read is units.integer else float(value)


def read_points(over: Any, defaults: Mapping[str, Any], own: Collection[str] = ()) -> Points:
    """A mapping is a grid. A DataFrame, a list of mappings or a file's path is a table.

    A table's blank cells take `defaults`, and it may have a column for each name in `own`.
    """
    if isinstance(over, Mapping):
        if misplaced := [name for name in own if name in over]:
            raise InputError(
                f"{misplaced[0]} is an argument of customize, and not a key. Give it in "
                "parameters (--parameter)."
            )
        return _grid(over)
    if isinstance(over, str | os.PathLike):
        return _from_file(over, defaults, own)
    if hasattr(over, "columns") and hasattr(over, "isna"):
        cells = [
            (heading, column.astype(object).fillna("") if column.hasnans else column)
            for heading, column in over.items()
        ]
        return _cases(cells, lambda index: f"row {over.index[index]}", defaults, own)
    if isinstance(over, Sequence) and all(isinstance(case, Mapping) for case in over):
        return _cases(_by_heading(over), lambda index: f"case {index + 1}", defaults, own)
    raise InputError(
        f"Cannot sweep over {shown(over)}. Give a grid such as {{'budget': [1000, 2000]}}, or a "
        "table of cases: a DataFrame, a list of dicts or the path of a .csv or .xlsx file."
    )


def _from_file(path: Any, defaults: Mapping[str, Any], own: Collection[str]) -> Points:
    symbols = {key.symbol: name for name, key in axes.KEYS.items() if key.symbol}
    known = [*axes.KEYS, *LABELS, *own]
    rows = tables.read_table(
        path, known, text=LABELS, sheet="cases", symbols=symbols, keep_labels=True
    )
    with units.named(str(path)):
        cells = _by_heading([row.cells for row in rows])
        points = _cases(cells, lambda index: rows[index].place, defaults, own)
    bare = [
        f"This case ({row.place}) sets no key." * (row.cells.keys() <= {*LABELS}) for row in rows
    ]
    return replace(points, remarks=bare if any(bare) else None, warnings=rows.warnings)


def _among(heading: object, names: Sequence[str]) -> bool:
    return str(heading).strip().lower() in names


def _read_headings(headings: Iterable[Any]) -> dict[Any, tuple[str, str]]:
    found: dict[Any, tuple[str, str]] = {}
    for heading in headings:
        name, unit = axes.read_heading(heading)
        if any(name == other for other, _ in found.values()):
            raise InputError(f"{name} is given twice. Give it once.")
        found[heading] = name, unit
    return found


def _grid(over: Mapping[Any, Any]) -> Points:
    values, size = {}, 1
    for heading, (name, unit) in _read_headings(over).items():
        values[name] = axes.read_axis(name, over[heading], unit)
        size *= len(values[name])
        axes.check_size(size)
    columns, repeats = {}, size
    for name, axis in values.items():
        repeats //= len(axis)
        columns[name] = np.tile(np.repeat(axis, repeats), size // (repeats * len(axis)))
    return Points(columns, is_grid=True)


def _by_heading(cases: Sequence[Mapping[Any, Any]]) -> list[tuple[Any, Any]]:
    headings = dict.fromkeys(heading for case in cases for heading in case)
    return [(heading, [case.get(heading, "") for case in cases]) for heading in headings]


def _cases(
    cells: list[tuple[Any, Any]],
    place: Callable[[int], str],
    defaults: Mapping[str, Any],
    own: Collection[str],
) -> Points:
    """`cells` pairs each heading with its column, and `place` names a row for a message."""
    labels = [column for heading, column in cells if _among(heading, LABELS)]
    keyed = [pair for pair in cells if not _among(pair[0], LABELS + REMARKS)]
    if not keyed:
        raise InputError(NOTHING)
    headings, columns = _read_headings(heading for heading, _ in keyed if heading not in own), {}
    for heading, column in keyed:
        if not len(column):
            raise InputError("The table of cases has no rows. Add some.")
        axes.check_size(len(column))
        if heading in own:
            columns[heading] = _own_column(heading, column, place)
            continue
        name, unit = headings[heading]
        # Plain numbers are read at once. Blanks need their defaults, and errors their place.
        try:
            columns[name] = axes.read_axis(name, column, unit)
        except InputError:
            entries = []
            for index, cell in enumerate(column):
                with units.named(place(index)):
                    entries.append(_cell(name, cell, unit, defaults))
            columns[name] = axes.as_column(name, entries)
    return Points(columns, is_grid=False, names=list(map(str, labels[0])) if labels else None)


def _own_column(name: str, cells: Iterable[Any], place: Callable[[int], str]) -> Column:
    values = [from_text(cell) for cell in cells]
    for index, value in enumerate(values):
        if isinstance(value, str) and not value:
            raise InputError(f"{place(index)}: {name} is blank. Fill it in.")
    return as_objects(values)


def _cell(name: str, cell: object, unit: str, defaults: Mapping[str, Any]) -> Any:
    if not isinstance(cell, str) or cell.strip():
        return axes.read_one(name, cell, unit)
    if name in axes.OPTIONS and defaults.get(name) is None:
        raise InputError(f"{name} is blank. Fill it in, or give {name} for the whole sweep.")
    return axes.read_one(name, defaults.get(name))
