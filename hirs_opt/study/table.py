"""Put a sweep's points and results together as a DataFrame that describes itself."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from hirs_opt.core.columns import key_columns
from hirs_opt.core.relations import DERIVED
from hirs_opt.core.scenario import spread
from hirs_opt.io import files
from hirs_opt.study.axes import KEYS, Column
from hirs_opt.study.parameters import as_table_column
from hirs_opt.study.points import Points
from hirs_opt.study.rows import RECEIVER_UNITS, Row, Study, versions

if TYPE_CHECKING:
    import pandas as pd

TEXTS = ("status", "problem", "method", "objective", "reason", "warnings")
_SHORT = 5000


def columns_of(rows: Sequence[Row]) -> dict[str, Column]:
    """The result columns of `rows`."""
    names = dict.fromkeys(name for row in rows for name in row if name not in TEXTS)
    figures = {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
    said = (name for name in TEXTS if any(name in row for row in rows))
    texts = {name: np.array([row.get(name, "") for row in rows], dtype=object) for name in said}
    return figures | texts


def assemble(study: Study, points: Points, parts: Iterable[Mapping[str, Column]]) -> "pd.DataFrame":
    """The whole table, from the result columns of consecutive runs of points."""
    import pandas as pd

    # The figures are filled in place, so that the table is never held twice.
    figures = {name: np.full(len(points), np.nan) for name in study.figures()}
    pieces: dict[str, list[Any]] = {name: [] for name in TEXTS}
    route = {"problem": study.problem, "method": study.method}
    start = 0
    for part in parts:
        size = len(part["status"])
        for name in (name for name in part if name not in TEXTS):
            if name not in figures:  # A variable or a receiver that the user added.
                figures[name] = np.full(len(points), np.nan)
            figures[name][start : start + size] = part[name]
        for name in pieces:
            pieces[name].append(_text_column(part.get(name, route.get(name, "")), size))
        start += size
    texts = {
        name: pd.concat(series, ignore_index=True) if len(series) > 1 else series[0]
        for name, series in pieces.items()
    }
    if points.remarks:
        pairs = zip(points.remarks, texts["warnings"], strict=True)
        texts["warnings"] = pd.Series([" | ".join(filter(None, pair)) for pair in pairs], dtype=str)

    keys, units = _keys(study, points)
    # A swept count or position keeps the value that was asked for, where there is no design too.
    for name in keys.keys() & figures.keys():
        keys[name] = np.where(np.isnan(keys[name]), figures[name], keys[name])
    table = pd.DataFrame({**keys, "status": texts["status"], **figures, **texts} | keys, copy=False)
    for name, (end, unit) in product(figures, RECEIVER_UNITS.items()):
        if name.startswith("receiver_") and name.endswith(end):
            units[name] = unit
    function: Any = study.customize
    table.attrs = {
        "format": files.FORMAT,
        **study.base(),
        "over": list(points.columns),
        "grid": points.is_grid,
        "options": {name: _storable(value) for name, value in study.options.items()},
        "customize": function and getattr(function, "__name__", type(function).__name__),
        "units": {name: unit for name, unit in (units | study.figures()).items() if unit},
        "versions": dict(versions()),
    }
    if study.parameters:
        table.attrs["parameters"] = list(study.parameters)
    if points.warnings:
        table.attrs["warnings"] = list(points.warnings)
    return table


def _text_column(cells: Column | str, size: int) -> "pd.Series":
    """Most columns hold one text throughout, which is far quicker to repeat than to convert."""
    import pandas as pd

    first = cells if isinstance(cells, str) else cells[0]
    if size > _SHORT and np.all(cells == first):
        return pd.Series(pd.Series([first], dtype=str).array.take(np.zeros(size, dtype=np.intp)))
    return pd.Series([cells] * size if isinstance(cells, str) else cells, dtype=str)


def _storable(option: Any) -> Any:
    """An option in strict JSON's types, so that no table turns out to be unsaveable."""
    array = np.asarray(option)
    return array.tolist() if array.dtype.kind in "iuf" and np.isfinite(array).all() else str(option)


def _keys(study: Study, points: Points) -> tuple[dict[str, Any], dict[str, str]]:
    """The columns that say which point a row is, and their units."""
    columns: dict[str, Any] = {} if points.names is None else {"name": points.names}
    units = {}
    for name, column in points.columns.items():
        if name not in KEYS:
            columns[name] = as_table_column(column)
            continue
        if name in DERIVED and np.isnan(column).any():  # A blank shows the value that was used.
            base = getattr(study.scenario, "scenario", study.scenario)
            column = np.broadcast_to(getattr(spread(base, points.keys()), name), len(points)).copy()
        if column.dtype == object:
            column = np.where(column == column, column, "none")  # NaN differs from itself.
            if KEYS[name].or_number:  # A file's column has one type.
                column = column.astype(str).astype(object)
        for heading, values, unit in key_columns(name, KEYS[name], column):
            columns[heading], units[heading] = values, unit
    return columns, units
