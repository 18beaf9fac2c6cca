"""Read one vector of numbers, such as each element's gain, from a .csv, .npy or .mat file."""

import csv
import io
import re
import warnings
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hirs_opt.errors import InputError, shown, unknown
from hirs_opt.io import delimited, files, matlab, units
from hirs_opt.io.headings import is_remark

MAX_BYTES = 100_000_000

_SOURCE = re.compile(r"(.+\.(?:csv|tsv|txt|dat|npy|mat))(?::(.+))?", re.IGNORECASE | re.DOTALL)
_DECIBELS = re.compile(  # With any reference, as in dBm. The next letter starts another word.
    r"[ _(\[]*db(i|m|w|d|c|fs|[uµμm]?v)?(/\w+)?(?:(?![a-z])|(?-i:(?=[A-Z][a-z])))[)\]]?",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"[#%](?![A-Z/0]+[!?]?$)|sep=.?$")  # Not a spreadsheet's error, as #N/A is.
# A heading, and not a missing or damaged first value, which would shift all the others.
_WORD = re.compile(r"(?!(?:nan|n/?a|null|none|inf(?:inity)?)$|.\d*\.\d)[^\W\d]", re.IGNORECASE)


def is_source(text: str) -> bool:
    """Whether `text` names a file for `read_vector`."""
    return _SOURCE.fullmatch(text) is not None


def read_vector(source: files.FilePath) -> NDArray[np.float64]:
    """The linear values of a row or a column. `FILE:NAME` picks a variable or a heading.

    A heading, a variable's name or a value in text may say dB, for a power ratio.
    """
    match = _SOURCE.fullmatch(str(source))
    if match is None:
        raise InputError(f"Cannot tell the format of {source}. Give a .csv, .npy or .mat file.")
    path, name = match.groups()
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        found = {name or "": _npy(path)}
    elif suffix == ".mat":
        found = matlab.read(path, MAX_BYTES)
    else:
        text = files.read_text(path, MAX_BYTES)
        with files.reading(path, "a table"), units.named(path):
            found = _columns(text)
    with units.named(path):
        name = _pick(found, name, path)
        if isinstance(found[name], list):
            return _vector(_numbers(found[name], name))
        values = _vector(found[name])
        return _linear(values) if suffix == ".mat" and _is_decibels(name) else values


def _npy(path: str) -> Any:
    stream = io.BytesIO(files.read_bytes(path, MAX_BYTES))
    with files.reading(path, "a NumPy array"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A damaged header is parsed as Python.
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError("it holds more than its header declares")
    return array


def _pick(found: dict[str, Any], name: str | None, path: str) -> str:
    if name is not None:
        spellings = {spell(key): key for spell in (_bare, str.lower, str) for key in found}
        for spelling in (name, name.lower(), _bare(name)):
            if spelling in spellings:
                return spellings[spelling]
        raise unknown("name", name, found)
    # A MATLAB workspace holds scalars and text beside the vector.
    vectors = [key for key, value in found.items() if isinstance(value, list) or _is_long(value)]
    names = vectors or list(found)
    if len(names) != 1:
        listed = ", ".join(shown(key, 30) for key in names[:8])
        raise InputError(
            f"it holds {listed}. Pick one, as in {Path(path).name}:{_bare(names[0])}."
            if names
            else "it holds no numbers. Save a row or a column."
        )
    return names[0]


def _is_long(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1


def _bare(heading: str) -> str:
    return (_DECIBELS.sub("", heading) or heading).lower()


def _is_decibels(heading: str) -> bool:
    """Whether `heading` says dB or dBi. Any other unit that it states is refused."""
    match, is_linear = _DECIBELS.search(heading), "linear" in heading.lower()
    if match and (match[1] or "i").lower() == "i" and not (match[2] or is_linear):
        return True
    if match or (re.search(r"[(\[]", heading) and not is_linear):
        raise InputError(f"cannot read the unit of {shown(heading)}. Give dB, or none for linear.")
    return False


def _linear(decibels: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(decibels == np.inf, np.inf, 10 ** (np.minimum(decibels, 3000) / 10))


def _is_words(line: str) -> bool:
    return all(_WORD.match(cell) for cell in re.findall(r'[^,;\t"]+', line.replace(", ", ",")))


def _columns(text: str) -> dict[str, list[str]]:
    """Each column by its heading, or each row by its label. A lone vector needs neither."""
    lines = [line.strip() for line in text.split("\n") if line.strip(',;" \t')]
    # What stands above the heading is a title, and what starts with # or % there is a comment.
    lines = list(dropwhile(_COMMENT.match, lines))
    while len(lines) > 2 and _is_words(lines[0]) and _is_words(lines[1]):
        if _DECIBELS.search(lines[0]) and re.search(r"\s[-−]?[\d.]+$", lines[1]):
            break  # A heading over a spoilt value, such as "about -3".
        del lines[0]
    if not lines:
        return {}
    if not re.search(r"[,;\t \"]", "".join(lines)):  # The usual case, which may be long.
        return {lines[0]: lines[1:]} if len(lines) > 1 and _WORD.match(lines[0]) else {"": lines}
    top = re.sub(r'"[^"]*"', "quoted", "\n".join(lines[: delimited.TOP_ROWS]))
    # A bar is no delimiter here, as a heading may hold |h|².
    delimiter = delimited.sniff(top, lambda rows: any(len(row) > 1 for row in rows), among=";\t,")
    if delimiter == "," and len(lines) > 2 and _is_words(lines[0]) and "," not in lines[0]:
        delimiter = ";"  # One heading, over decimal commas.
    if delimiter:
        rows = list(csv.reader((line.rstrip(delimiter) for line in lines), delimiter=delimiter))
    elif _WORD.match(lines[0].strip('"')) and len(lines) > 1:
        rows = [[line.strip('"')] for line in lines]
    else:
        rows = [re.split(r"\s+(?![dD][bB])", line.replace('"', "")) for line in lines]
    if all(
        len(row) > 1 and _WORD.match(row[0]) and not _WORD.match(row[1].strip()) for row in rows
    ):
        return {row[0].strip(): row[1:] for row in rows}
    if len(rows) == 1:
        return {"": rows[0]}
    header = [cell.strip() for cell in rows.pop(0)] if _WORD.match(rows[0][-1].strip()) else [""]
    if len(header) == 1 == len(rows):
        return {header[0]: rows[0]}
    if width := next((len(row) for row in rows if len(row) > len(header)), 0):
        raise InputError(
            f"it has {len(rows):,} rows, and one has {width:,} cells. Give one row or one column, "
            "with decimal points, or give each column a heading."
        )
    columns = {
        heading: ["".join(row[i : i + 1]) for row in rows] for i, heading in enumerate(header)
    }
    if len(columns) < len(header):
        raise InputError("two columns have the same heading. Rename one.")
    return {
        h: cells for h, cells in columns.items() if len(header) == 1 or (h and not is_remark(h))
    }


def _numbers(cells: list[str], heading: str) -> NDArray[np.float64]:
    is_decibels = _is_decibels(heading)
    if {",", "."} <= set("".join(cells)):
        raise InputError("its numbers hold both commas and points. Use no thousands separator.")
    try:
        values = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    except ValueError:
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            with units.named(f"value {index + 1}"):
                amount, unit = units.split(cell.replace(",", "."))
                values[index] = units.ratio(f"{amount} {unit or 'dB' * is_decibels}")
        return values
    return _linear(values) if is_decibels else values


def _vector(values: Any) -> NDArray[np.float64]:
    kind = values.dtype.kind if isinstance(values, np.ndarray) else ""
    if kind == "c":
        raise InputError("its values are complex. Give power gains: abs(h)**2.")
    if kind not in ("i", "u", "f") or not values.size:
        raise InputError("it holds no plain array of numbers. Save a full row or column.")
    if values.size != max(values.shape, default=1):
        raise InputError(f"its shape is {values.shape}. Give one row or one column.")
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(f"value {bad[0] + 1} is {values.flat[bad[0]]}. Give a finite number.")
    return np.asarray(values, dtype=float).ravel()
