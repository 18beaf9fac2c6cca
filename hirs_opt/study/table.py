"""Put a sweep's points and results together as a DataFrame that describes itself."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hirs_opt.io import files
from hirs_opt.study.axes import KEYS, Column, decibel_unit
from hirs_opt.study.points import Points
from hirs_opt.study.rows import Row, Study, versions

if TYPE_CHECKING:
    import pandas as pd

_TEXTS = ("status", "objective", "reason", "warnings")


def columns_of(rows: Sequence[Row]) -> dict[str, Column]:
    """The result columns of `rows`."""
    names = dict.fromkeys(name for row in rows for name in row if name not in _TEXTS)
    figures = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
    texts = {name: np.array([row.get(name, "") for row in rows], dtype=object) for name in _TEXTS}
    return figures | texts


def assemble(study: Study, points: Points, parts: Iterable[Mapping[str, Column]]) -> "pd.DataFrame":
    """The whole table, from the result columns of consecutive runs of points."""
    import pandas as pd

    # The figures are filled in place, so that the table is never held twice.
    figures = {name: np.full(len(points), np.nan) for name in study.figures()}
    pieces: dict[str, list[Any]] = {name: [] for name in _TEXTS}
    start = 0
    for part in parts:
        size = len(part["status"])
        for name in (name for name in part if name not in _TEXTS):
            if name not in figures:  # A variable that the user added.
                figures[name] = np.full(len(points), np.nan)
            figures[name][start : start + size] = part[name]
        for name in pieces:
            pieces[name].append(pd.Series(part.get(name, ""), index=range(size), dtype=str))
        start += size
    texts = {name: pd.concat(series, ignore_index=True) for name, series in pieces.items()}

    keys, units = _keys(points)
    route = {"problem": study.problem, "method": study.method}
    # A swept count keeps the value that was asked for, where the point has no design too.
    table = pd.DataFrame(
        {**keys, "status": texts["status"], **figures, **route, **texts} | keys, copy=False
    )
    function: Any = study.customize
    table.attrs = {
        "format": files.FORMAT,
        "scenario": study.scenario.to_dict(),
        "over": list(points.columns),
        "grid": points.is_grid,
        "options": {name: _storable(value) for name, value in study.options.items()},
        "customize": function and getattr(function, "__name__", type(function).__name__),
        "units": {name: unit for name, unit in (units | study.figures()).items() if unit},
        "versions": dict(versions()),
    }
    return table


def _storable(option: Any) -> Any:
    """An option in strict JSON's types, so that no table turns out to be unsaveable."""
    array = np.asarray(option)
    return array.tolist() if array.dtype.kind in "iuf" and np.isfinite(array).all() else str(option)


def _keys(points: Points) -> tuple[dict[str, Any], dict[str, str]]:
    """The columns that say which point a row is, and their units."""
    columns: dict[str, Any] = {} if points.names is None else {"name": points.names}
    units = {}
    for name, column in points.columns.items():
        columns[name], units[name] = column, KEYS[name].unit
        if unit := decibel_unit(name):
            with np.errstate(divide="ignore"):
                level = 10 * np.log10(column) + (30 if unit == "dBm" else 0)
            twin = f"{name}_{unit.lower()}"
            columns[twin], units[twin] = level.round(11) + 0.0, unit
    return columns, units
