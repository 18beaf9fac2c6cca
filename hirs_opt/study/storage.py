"""Write a sweep as CSV, Parquet, JSON or a MATLAB file, and read it back whole."""

import csv
import json
import math
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hirs_opt.errors import InputError, shown
from hirs_opt.io import files, matlab, tables
from hirs_opt.legible import Message

if TYPE_CHECKING:
    import pandas as pd

About = dict[str, Any]
"""A table's `attrs`, with its number of `rows` and the `types` of its columns."""

MAX_SLOW_ROWS = 1_000_000
"""The most rows of a JSON or MATLAB file, which are read and written a cell at a time."""

_MAX_MAT_BYTES = 2**31


def check_output(path: files.FilePath, rows: int, *, overwrite: bool) -> Path:
    """Refuse now, before any long work, a path that `save_sweep` would refuse."""
    suffix = _suffix(path)
    if suffix in (".json", ".mat") and rows > MAX_SLOW_ROWS:
        raise InputError(f"A {suffix} file holds at most {MAX_SLOW_ROWS:,} rows. Use .parquet.")
    target = files.check_writable(path, overwrite=overwrite)
    if suffix == ".csv":
        files.check_writable(_companion(target), overwrite=overwrite)
    return target


def save_sweep(table: "pd.DataFrame", path: files.FilePath, *, overwrite: bool = False) -> None:
    """Write a table from `sweep`, with its base scenario, units and versions.

    The suffix picks the format: .csv, .parquet, .json or .mat. CSV has no room for a description,
    so `out.csv` comes with `out.csv.json`.
    """
    if "scenario" not in getattr(table, "attrs", {}):
        raise InputError("This is not a sweep's table. Give one from sweep or load_sweep.")
    target = check_output(path, len(table), overwrite=overwrite)
    about = json.loads(json.dumps(describe(table)))
    typed = _typed(table, about)
    about["checksum"] = _checksum(typed, about)
    with files.atomic(target, overwrite=overwrite) as scratch:
        _FORMATS[_suffix(target)][0](typed, about, scratch)
        if _suffix(target) == ".csv":
            files.flush(scratch)  # A full disk must stop the pair before either is replaced.
            text = json.dumps(about, indent=2) + "\n"
            files.write_text(_companion(target), text, overwrite=overwrite)


def load_sweep(path: files.FilePath) -> "pd.DataFrame":
    """Read a file from `save_sweep` or `hirs-opt sweep`, with its description in `attrs`."""
    import pandas as pd

    suffix = _suffix(path)
    with files.reading(path, "a sweep"):
        about, columns = _FORMATS[suffix][1](Path(path))
        files.check_format(path, about["format"])
        table = _typed(pd.DataFrame({name: columns[name] for name in about["types"]}), about)
        if len(table) != about["rows"]:
            raise ValueError(f"it has {len(table)} of its {about['rows']} rows")
        stored = about.pop("checksum", None)  # The first release wrote none.
        is_changed = stored is not None and stored != _checksum(table, about)
        if is_changed and suffix not in (".csv", ".json"):
            raise ValueError("its contents do not match its checksum")
    if is_changed:  # In a text file, damage that leaves it well formed is like an edit.
        name = f"{path} or {_companion(Path(path)).name}" if suffix == ".csv" else path
        note = f"{name} was edited or damaged after it was saved: its checksum does not match."
        warnings.warn(Message(note), stacklevel=2)
    table.attrs = {key: value for key, value in about.items() if key not in ("rows", "types")}
    return table


def _checksum(table: "pd.DataFrame", about: About) -> int:
    """Of the values and not the bytes, so that other line ends or indents leave it as it is."""
    total = zlib.crc32(json.dumps(about, sort_keys=True).encode())
    for name, kind in about["types"].items():
        if kind == "text":
            values, texts = table[name].factorize()
            total = zlib.crc32(json.dumps(texts.tolist()).encode(), total)
        else:
            values = table[name].to_numpy()
        canonical = np.where(np.isnan(values), np.nan, values + 0.0)  # One NaN, and one zero.
        total = zlib.crc32(canonical.astype("<f8", copy=False).data, total)
    return total


def describe(table: "pd.DataFrame") -> About:
    types = {name: "number" if t.kind in "biuf" else "text" for name, t in table.dtypes.items()}
    return {**table.attrs, "rows": len(table), "types": types}


def _typed(table: "pd.DataFrame", about: About) -> "pd.DataFrame":
    types = {name: float if kind == "number" else str for name, kind in about["types"].items()}
    return table.fillna({name: "" for name in types if types[name] is str}).astype(types)


def _suffix(path: files.FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(
            f"Cannot tell the format of {path}. End its name with .csv, .parquet, .json or .mat."
        )
    return suffix


def _texts(about: About) -> list[str]:
    return [name for name, kind in about["types"].items() if kind == "text"]


def _companion(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _guarded(text: str) -> str:
    """`text` as `tables` writes it, so that no spreadsheet runs it as a formula."""
    return next(csv.reader(tables.csv_lines([[text]])))[0]


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _guarded(text[1:]) == text else text


def _write_csv(table: "pd.DataFrame", about: About, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    for name in _texts(about):
        changed = {text: _guarded(text) for text in table[name].unique() if not text[:1].isalnum()}
        table[name] = table[name].replace({k: v for k, v in changed.items() if k != v})
    # Arrow writes exact numbers some twenty times as fast as a loop in Python.
    arrow_csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), str(path))


def _read_csv(path: Path) -> tuple[About, Any]:
    from pyarrow import csv as arrow_csv

    if path.exists() and not _companion(path).exists():
        raise InputError(
            f"{_companion(path)} is missing. Keep it beside {path.name}, or use pandas.read_csv."
        )
    with path.open("rb") as file:
        about = {"format": files.FORMAT, **files.read_json(_companion(path))}
        types = {n: "string" if kind == "text" else "double" for n, kind in about["types"].items()}
        table = arrow_csv.read_csv(
            file,
            parse_options=arrow_csv.ParseOptions(newlines_in_values=True),
            convert_options=arrow_csv.ConvertOptions(column_types=types),
        ).to_pandas()
    for name in _texts(about):
        if any("\0" in text for text in table[name].unique()):
            raise ValueError(f"its column {name} holds zeroed bytes")
    return about, table.assign(**{name: table[name].map(_unguarded) for name in _texts(about)})


def _write_parquet(table: "pd.DataFrame", about: About, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    data = pa.Table.from_pandas(table, preserve_index=False)
    data = data.replace_schema_metadata({"hirs-opt": json.dumps(about)})
    parquet.write_table(data, path, write_page_checksum=True)


def _read_parquet(path: Path) -> tuple[About, Any]:
    from pyarrow import parquet

    with path.open("rb") as file:
        data = parquet.ParquetFile(file, page_checksum_verification=True).read()
    data.validate(full=True)
    return json.loads(data.schema.metadata[b"hirs-opt"]), data.to_pandas()


def json_pieces(table: "pd.DataFrame", about: About) -> Iterator[str]:
    """One strict JSON object, a column at a time. NaN is null, and infinity is "inf" or "-inf"."""
    yield json.dumps(about, indent=2).removesuffix("\n}") + ',\n  "columns": {'
    for index, name in enumerate(about["types"]):
        cells = table[name].tolist()
        if about["types"][name] == "number":
            cells = [x if math.isfinite(x) else None if math.isnan(x) else str(x) for x in cells]
        yield f"{',' * bool(index)}\n    {json.dumps(name)}: {json.dumps(cells)}"
    yield "\n  }\n}\n"


def _write_json(table: "pd.DataFrame", about: About, path: Path) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        file.writelines(json_pieces(table, about))


def _read_json(path: Path) -> tuple[About, Any]:
    about = {"format": files.FORMAT, **files.read_json(path)}
    return about, about.pop("columns")


def _write_mat(table: "pd.DataFrame", about: About, path: Path) -> None:
    for name in table.columns:
        if name == "about" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", str(name)):
            raise InputError(f"A MATLAB file cannot have a column {shown(name)}. Rename it.")
    variables = {name: table[name].to_numpy() for name in table.columns}
    matlab.write(path, {**variables, "about": json.dumps(about)})


def _read_mat(path: Path) -> tuple[About, Any]:
    variables = matlab.read(path, _MAX_MAT_BYTES)
    about = json.loads(variables.pop("about"))
    return about, {n: list(v) if isinstance(v, tuple) else v.ravel() for n, v in variables.items()}


_FORMATS: dict[str, tuple[Callable[..., None], Callable[[Path], tuple[About, Any]]]] = {
    ".csv": (_write_csv, _read_csv),
    ".parquet": (_write_parquet, _read_parquet),
    ".json": (_write_json, _read_json),
    ".mat": (_write_mat, _read_mat),
}
