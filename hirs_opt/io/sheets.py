"""The cells of a CSV file, a workbook or a file of points, before they have a meaning."""

import io
import math
import numbers
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hirs_opt.errors import InputError, shown
from hirs_opt.io import delimited, files, geojson, layers
from hirs_opt.io.encoding import decode
from hirs_opt.io.headings import Vocabulary, unit_of
from hirs_opt.io.units import named

MAX_CELLS = 1_000_000
"""The most cells of a workbook, which is read a cell at a time."""

_MAX_UNPACKED = 10 * files.MAX_BYTES
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\x1a")
_NUMBER = re.compile(r"[-+−–]?\s?(?:[0-9][0-9_.,]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_DEGREES = re.compile(r"(.*:)?(CRS:?84h?|4326|4979)", re.IGNORECASE)

Record = tuple[int, list[Any]]
"""A row's number and its cells. An empty cell is ""."""


class Unreadable(str):
    """A cell with no value to read. The text says why, in case its column is needed."""

    __slots__ = ()


class Merge(NamedTuple):
    """Merged cells: the numbers of their outer rows, and the indices of their outer columns."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass
class Sheet:
    """The rows that are not empty. `place` names a row's number for a message."""

    records: list[Record]
    place: Callable[[int], str]
    title: str = ""
    is_free_form: bool = True
    """Whether titles and footers may surround the table. If not, the first row is its header."""
    decimal_mark: str = "."
    warnings: list[str] = field(default_factory=list)
    crs: str | None = None
    merges: list[Merge] = field(default_factory=list)


def cell_at(cells: Sequence[Any], index: int) -> Any:
    return cells[index] if index < len(cells) else ""


def has_any(cells: Sequence[Any], columns: Iterable[int]) -> bool:
    return any(not is_blank(cell_at(cells, index)) for index in columns)


def as_text(cell: Any) -> Any:
    """A cell that holds a name, which a spreadsheet may have taken for a number."""
    return str(cell).removesuffix(".0") if is_number(cell) and not isinstance(cell, str) else cell


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell


def is_number(cell: object) -> bool:
    """Whether `cell` is a number with no unit."""
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell) is not None
    return isinstance(cell, numbers.Real) and not (isinstance(cell, bool) or hasattr(cell, "text"))


def _cleaned(value: Any) -> Any:
    if isinstance(value, str):
        return value.translate(_INVISIBLE).strip()
    return "" if value is None else value


def known_keys(cells: Sequence[Any], vocabulary: Vocabulary) -> int:
    """How many keys a row would name, if it were the header."""
    headings = (vocabulary.read(cell) for cell in cells[:1000] if cell and isinstance(cell, str))
    return len({heading.key for heading in headings if heading})


def read_sheets(path: files.FilePath, vocabulary: Vocabulary, wanted: str = "") -> list[Sheet]:
    """Each table that a file might hold: one, or a workbook's visible sheets.

    `wanted` is the preferred layer, of a file that has several.
    """
    if layers.is_source(path):
        return [_point_file(path, vocabulary, wanted)]
    data, suffix = files.read_bytes(path), Path(path).suffix.lower()
    if suffix == ".ods" or data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an .ods or .xls workbook, or has a password. Save it as plain .xlsx or CSV."
        )
    if suffix in (".xlsx", ".xlsm") or (data.startswith(b"PK") and b"xl/workbook" in data):
        with files.reading(path, "an .xlsx workbook"), named(str(path)), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            return _workbook(data)
    text, doubt = decode(data, str(path))
    if suffix in geojson.SUFFIXES or re.match(r'\s*\{\s*"', text):
        sheet = _point_file(path, vocabulary, wanted)
    else:
        with named(str(path)):
            sheet = _delimited(text, vocabulary)
        sheet.warnings = [f"{path}: {warning}" for warning in sheet.warnings]
    sheet.warnings[:0] = filter(None, [doubt])
    return [sheet]


def _delimited(text: str, vocabulary: Vocabulary) -> Sheet:
    """The delimiter is the one that shows the most keys, or failing that the most columns."""
    content = delimited.DECLARATION.sub("", text.translate(_INVISIBLE))

    def evidence(rows: list[list[str]]) -> tuple[int, int]:
        keys = max((known_keys(cells, vocabulary) for cells in rows), default=0)
        return keys, 0 if keys or not rows else len(rows[0])

    delimiter = delimited.sniff(content, evidence)
    sheet = Sheet(list(delimited.records(content, delimiter)), "line {}".format)
    widths = [len(cells) for _, cells in sheet.records]
    if delimiter == ";" and max(widths, default=0) > 1:
        sheet.decimal_mark = ","
    if len(widths) > 2 and widths[-3] == widths[-2] > widths[-1] > 1 and content[-1] != "\n":
        sheet.warnings.append("the last line is short and unfinished. Check that none is lost.")
    return sheet


def _workbook(data: bytes) -> list[Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
            raise InputError(f"unpacked, it is over the limit of {_MAX_UNPACKED / 1e6:g} MB.")
        size, has_formulas = 0, False
        for member in archive.infolist():  # Reading a part checks its checksum.
            part = archive.read(member)
            if "worksheets/" in member.filename:
                size += part.count(b"<c ") + part.count(b"mergeCell ")
                has_formulas |= re.search(rb"<(\w+:)?f[ >/]", part) is not None
        check_size(size)
    formulas = {
        (title, number, index)
        for title, number, row in (_workbook_rows(_visible(data, False)) if has_formulas else ())
        for index, cell in enumerate(row)
        if cell.data_type == "f"
    }
    records: dict[str, list[Record]] = {}
    visible = _visible(data, values=True)
    for title, number, row in _workbook_rows(visible):
        cells = [_value(cell, (title, number, i) in formulas) for i, cell in enumerate(row)]
        if not all(map(is_blank, cells)):
            records.setdefault(title, []).append((number, cells))
    return [
        Sheet(rows, partial(_sheet_row, title), title, merges=_merges(visible[title]))
        for title, rows in records.items()
    ]


def _merges(sheet: Any) -> list[Merge]:
    """openpyxl gives these only by making every cell of each range, however large."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        ranges = (range_boundaries(found.decode()) for found in _MERGE.findall(source.read()))
    return [Merge(top, bottom, left - 1, right - 1) for left, top, right, bottom in ranges]


def _sheet_row(title: str, number: int) -> str:
    return f"sheet {shown(title)}, row {number}"


def _visible(data: bytes, values: bool) -> dict[str, Any]:
    """The sheets by title. A formula's cell holds its saved value if `values`, else the formula."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    return {sheet.title: sheet for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _workbook_rows(sheets: dict[str, Any]) -> Iterator[tuple[str, int, Sequence[Any]]]:
    cells = 0
    for sheet in sheets.values():
        sheet.reset_dimensions()  # Some programs state too small a size, which would hide rows.
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells += len(row)
            check_size(max(cells, number // 2))  # A few cells far apart take as long as many.
            yield sheet.title, number, row


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"it is over the limit of {MAX_CELLS:,} cells. Save the table alone, or as CSV."
        )


def _value(cell: Any, is_formula: bool) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {shown(value)}. Correct it.")
    if value is None and is_formula and cell.data_type == "n":
        return Unreadable("its formula has no saved value. Open the workbook and save it again.")
    if cell.data_type == "d":
        return str(value).removesuffix(" 00:00:00")
    if type(value) not in (int, float):
        return _cleaned(value)
    form = cell.number_format or ""
    if re.fullmatch("00+", form) and isinstance(value, int):  # A name such as 007.
        return str(value).zfill(len(form))
    if (suffix := re.search(r'" ?([^"]+)"$', form)) and (unit := unit_of(suffix[1])):
        return f"{value!r} {unit}"
    return value


def _point_file(path: files.FilePath, vocabulary: Vocabulary, wanted: str) -> Sheet:
    document = geojson.load(path, files.MAX_BYTES, "Point", wanted)
    with named(str(path)):
        sheet = _points(document, vocabulary)
    sheet.warnings = [f"{path}: {text}" for text in (*geojson.doubts(document), *sheet.warnings)]
    return sheet


def _points(document: Any, vocabulary: Vocabulary) -> Sheet:
    features = geojson.features(document, "Give a collection of points.")
    points, properties = [], []
    for number, feature in enumerate(features, 1):
        with named(f"feature {number}"):
            points.append(_point(feature))
            properties.append(_properties(feature))
    if not points:
        raise InputError("it has no features. Add some points.")

    sheet = Sheet([], "feature {}".format, is_free_form=False, crs=_crs(document))
    is_projected = sheet.crs or any(abs(c) > 360 for point in points for c in point[:2])
    axes = ["x", "y"] if is_projected else ["longitude", "latitude"]
    if axes[0] not in vocabulary.keys:
        raise InputError("this table holds no places, so it cannot be points. Use CSV or .xlsx.")
    headings = dict.fromkeys(name for given in properties for name in given)
    if len(headings) * len(points) > 10 * MAX_CELLS:
        raise InputError(f"its {len(headings):,} properties are too many. Keep those you need.")
    whole = {name: name for name in headings}
    if isinstance(document, layers.Collection):
        whole = {name: vocabulary.unclipped(name, layers.NAME_LENGTH) for name in headings}
    sheet.warnings += [
        f"{a!r} is taken for {b!r} cut short, with no unit." for a, b in whole.items() if a != b
    ]
    keys = {name: getattr(vocabulary.read(whole[name]), "key", None) for name in headings}
    # A GIS keeps the columns that the points were made from, and does not move them with a point.
    names = [name for name in headings if keys[name] not in ("x", "y", "longitude", "latitude")]
    if "z" not in keys.values() and any(len(point) > 2 and point[2] for point in points):
        axes.append("z")
        sheet.warnings.append(
            "each point's third coordinate is read as its height above ground. If it is above "
            "the sea, add a height property."
        )
    sheet.records.append((0, [*map(whole.get, names), *axes]))
    for number, (point, given) in enumerate(zip(points, properties, strict=True), 1):
        cells = [_cleaned(given.get(name)) for name in names]
        sheet.records.append((number, cells + point[: len(axes)]))
    return sheet


def _point(feature: Any) -> Any:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    if not isinstance(geometry, dict):
        raise InputError("it has no geometry. Give it a point, or remove it.")
    kind, point = geometry.get("type"), geometry.get("coordinates", ())
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        kind, point = "Point", point[0]
    if kind != "Point":
        raise InputError(f"its geometry is {shown(kind)}. Give one Point a feature.")
    is_list = isinstance(point, list) and len(point) >= 2
    if not (is_list and all(type(c) in (int, float) and abs(c) < math.inf for c in point)):
        raise InputError(f"{shown(point)} is not a point. Write [longitude, latitude].")
    return point


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    given = feature.get("properties") or {}
    if not isinstance(given, dict):
        raise InputError(f"its properties are {shown(given)}. Give an object.")
    has_id = any(re.fullmatch(r"\W*id", name, re.IGNORECASE) for name in given)
    return given if has_id or "id" not in feature else given | {"id": feature["id"]}


def _crs(document: dict[str, Any]) -> str | None:
    """The system that the file names, unless that is longitude and latitude."""
    if document.get("crs") is None:
        return None
    name = geojson.crs_name(document)
    if not isinstance(name, str):
        raise InputError("its crs has no name. Export it in longitude and latitude.")
    return None if _DEGREES.fullmatch(name) else name


def frame_sheet(frame: Any) -> Sheet:
    """A DataFrame's cells, with its rows named by its index."""
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    records = list(enumerate([list(frame.columns), *rows]))
    return Sheet(records, lambda number: f"row {frame.index[number - 1]}", is_free_form=False)
