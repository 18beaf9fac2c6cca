"""MATLAB's version 5 files, as far as we need them: arrays of numbers, text, and cells of text.

SciPy is not used. Its reader can crash the interpreter on a damaged file, and Octave cuts short the
UTF-8 text that it writes.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hirs_opt.errors import InputError
from hirs_opt.io import files

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 15, 17, 18
_NUMBERS = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "bBhHiIfdqQ", strict=True))
_TEXTS = {1: "utf-8", 2: "utf-8", 4: "utf-16", 16: "utf-8", _UTF16: "utf-16", _UTF32: "utf-32"}
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _LAST_NUMBER_CLASS = 1, 4, 6, 15
_COMPLEX_FLAG = 0x800
_HEADER = b"MATLAB 5.0 MAT-file, written by hirs-opt".ljust(116) + bytes(8) + b"\x00\x01IM"


def write(path: Path, variables: Mapping[str, Any]) -> None:
    """Each variable is text, a column of numbers, or a column of text, which becomes a cell."""
    with path.open("wb") as file:
        file.write(_HEADER)
        for name, value in variables.items():
            packed = zlib.compress(_matrix(value, name))
            file.write(struct.pack("<II", _COMPRESSED, len(packed)) + packed)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        # One unit a character, since readers disagree on how to count the others.
        is_wide = max(value, default="") > "\uffff"
        kind, shape = _CHAR_CLASS, (int(bool(value)), len(value))
        code = _UTF32 if is_wide else _UTF16
        data = _element(code, value.encode(f"{_TEXTS[code]}-le"))
    elif value.dtype.kind == "f":
        kind, shape = _DOUBLE_CLASS, (len(value), 1)
        data = _element(_DOUBLE, value.astype("<f8").tobytes())
    else:
        kind, shape = _CELL_CLASS, (len(value), 1)
        cells = {text: _matrix(text) for text in set(value)}
        data = b"".join(map(cells.__getitem__, value))
    flags = _element(_UINT32, struct.pack("<II", kind, 0))
    size = _element(_INT32, struct.pack("<ii", *shape))
    return _element(_MATRIX, flags + size + _element(_INT8, name.encode("ascii")) + data)


def read(path: files.FilePath, max_bytes: int) -> dict[str, Any]:
    """Each variable: an array, a string, a tuple for a cell, or None for any other kind.

    `max_bytes` limits the file, and what it unpacks to.
    """
    data = files.read_bytes(path, max_bytes)
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[124:128])
    if order is None:
        raise InputError(
            f"{path} is not a MATLAB file of version 5 to 7, or is damaged. In MATLAB or Octave, "
            "save it with -v7."
        )
    variables, room = {}, max_bytes
    with files.reading(path, "a MATLAB file"):
        for kind, body in _elements(memoryview(data)[128:], order):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, room + 1)
                if (room := room - len(unpacked)) < 0:
                    raise InputError(f"{path} unpacks past the limit of {max_bytes / 1e6:g} MB.")
                if not stream.eof or stream.unused_data:
                    raise ValueError("a variable is cut short")
                kind, body = next(_elements(memoryview(unpacked), order))
            if kind != _MATRIX:
                raise ValueError(f"an element of type {kind} stands in place of a variable")
            name, variables[name] = _variable(body, order)
    variables.pop("", None)  # MATLAB keeps the insides of its objects under no name.
    return variables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # Up to four bytes share their tag's eight.
            kind, size, first, end = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        else:
            first = start + 8
            end = first + size + (kind != _COMPRESSED) * (-size % 8)
        if first + size > min(end, len(data)):
            raise ValueError("it ends inside a variable")
        yield kind, data[first : first + size]
        start = end


def _variable(body: memoryview, order: str) -> tuple[str, Any]:
    parts = _elements(body, order)
    flags = struct.unpack_from(f"{order}I", next(parts)[1])[0]
    kind = flags & 0xFF
    if kind > _LAST_NUMBER_CLASS:  # Objects have another layout.
        return "", None
    shape = np.frombuffer(next(parts)[1], f"{order}i4").tolist()
    name = str(next(parts)[1], "ascii")
    if kind == _CELL_CLASS:
        cells = [bytes(cell) for _, cell in parts]
        known = {cell: cell and _variable(memoryview(cell), order)[1] for cell in set(cells)}
        return name, tuple(map(known.__getitem__, cells))
    if kind == _CHAR_CLASS:
        code, text = next(parts)
        ending = "" if _TEXTS[code] == "utf-8" else {"<": "-le", ">": "-be"}[order]
        return name, str(text, _TEXTS[code] + ending, "replace")
    if kind < _DOUBLE_CLASS:
        return name, None
    real, *imaginary = (np.frombuffer(part, order + _NUMBERS[code]) for code, part in parts)
    if len(imaginary) != bool(flags & _COMPLEX_FLAG) or len(real) != math.prod(shape):
        raise ValueError(f"{name} has not the size that it declares")
    return name, (real + 1j * imaginary[0] if imaginary else real).reshape(shape, order="F")
