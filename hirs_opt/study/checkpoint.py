"""The file that holds a sweep's rows as they finish, so that a stopped sweep can go on.

Its first line identifies the study, and each later line is one row. Lines are only ever added, so a
kill can tear the last one at most. A row that is torn or fails its checksum is solved again.
"""

import hashlib
import io
import json
import pickle
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from hirs_opt.core.scenario import DEFAULTS, Scenario
from hirs_opt.errors import InputError
from hirs_opt.io import files
from hirs_opt.legible import Message
from hirs_opt.study.points import Points
from hirs_opt.study.rows import Row, Study, versions

_AFRESH = "To start afresh, delete it or pass --force without --resume."
_TORN = re.compile(rb"[ -~]*\s*")

_LATER_KEYS = (
    *("element_pattern", "max_angle", "bs_incidence", "user_incidence", "reflection_loss"),
    *("direct_path_loss", "area", "building_height_from"),
)
"""Keys that count only where they are used, so that checkpoints older than they are resume."""


@contextmanager
def open_checkpoint(
    path: files.FilePath | None, study: Study, points: Points
) -> Iterator[tuple[dict[int, Row], Callable[[int, Row], None]]]:
    """Yield the rows that are already done, and a function that saves another."""
    if path is None:
        yield {}, lambda index, row: None
        return
    target = files.check_writable(path, overwrite=True)
    header = {"format": files.FORMAT, "study": _identity(study, points)}
    is_new = not target.exists()
    if is_new:
        files.write_text(target, json.dumps(header) + "\n", overwrite=False)
    done = _read(target, header["study"], len(points))

    def append(text: str) -> None:
        try:
            with target.open("a", encoding="ascii") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Then resume.") from None

    append("\n")  # It ends a torn line.
    empty = target.stat().st_size
    try:
        yield done, lambda index, row: append(json.dumps(_entry(index, row)) + "\n")
    except InputError:
        if is_new and target.stat().st_size == empty:  # It would only block the corrected study.
            target.unlink()
        raise


def _read(path: Path, identity: Any, size: int) -> dict[int, Row]:
    try:
        with path.open("rb") as file:
            header = _parsed(file.readline(1_000_000))
            if not isinstance(header.get("study"), dict):
                raise InputError(
                    f"{path} is not a sweep's checkpoint, or is damaged. Name another file."
                )
            files.check_format(path, header.get("format"))
            if changed := [
                part for part in identity if identity[part] != header["study"].get(part)
            ]:
                raise InputError(
                    f"{path} is left from a different study (changed: {', '.join(changed)}). "
                    f"Repeat that study to resume it. {_AFRESH}"
                )
            done, damaged = dict[Any, Any](), 0
            for line in file:
                entry = _parsed(line)
                index, row = entry.get("point"), entry.get("row")
                if entry.get("checksum") == _entry(index, row)["checksum"]:
                    done[index] = row
                else:
                    damaged += bool(entry) or not _TORN.fullmatch(line)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if damaged:
        note = f"{path} is damaged in {damaged:,} of its lines. Their points are solved again."
        warnings.warn(Message(note), stacklevel=2)
    return {index: row for index, row in done.items() if index in range(size)}


def _entry(index: Any, row: Any) -> dict[str, Any]:
    return {"point": index, "row": row, "checksum": zlib.crc32(json.dumps([index, row]).encode())}


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _identity(study: Study, points: Points) -> dict[str, str]:
    """A digest of each thing that a row depends on."""
    base: Any = study.scenario
    keys = vars(base) if isinstance(base, Scenario) else base.to_dict()  # A network holds caches.
    parts = {
        "scenario": {
            k: _plain(v) for k, v in keys.items() if k not in _LATER_KEYS or v != DEFAULTS.get(k)
        },
        "points": [(key, _plain(column)) for key, column in points.columns.items()],
        "problem": study.problem,
        "method": study.method,
        "options": sorted((key, _plain(value)) for key, value in study.options.items()),
        "customize": study.customize,
        "versions": versions(),
    }
    return {name: _digest(name, part) for name, part in parts.items()}


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype") and value.dtype != object:
        return value.tobytes()
    return float(value) if isinstance(value, float) else value


def _digest(name: str, part: object) -> str:
    stream = io.BytesIO()
    try:
        _ByContent(stream).dump(part)
    except Exception as error:
        raise InputError(
            f"A checkpoint cannot tell whether {name} has changed: {error}. Make it "
            "self-contained, or use no checkpoint."
        ) from None
    return hashlib.sha256(stream.getbuffer()).hexdigest()


class _ByContent(pickle.Pickler):
    """Describes a user's function by its code and the values it reads, wherever it is written.

    A function's name says nothing of an edit, and cloudpickle's bytes differ between runs.
    """

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=5)
        self.fast = True  # No memo, which would record which equal objects are the same object.
        self.seen: set[object] = set()

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, set | frozenset):
            return sorted(obj, key=repr)
        if isinstance(obj, CodeType):
            return obj.co_code, obj.co_consts, obj.co_names
        if isinstance(obj, property):
            return [obj.fget]
        if not isinstance(obj, FunctionType | ModuleType | type):
            return [obj.__wrapped__] if hasattr(obj, "__wrapped__") else None  # As under @cache.
        if obj in self.seen or _is_installed(obj):
            return obj.__name__
        self.seen.add(obj)
        if isinstance(obj, FunctionType):
            read = {n: obj.__globals__[n] for n in _names(obj.__code__) if n in obj.__globals__}
            enclosed = [cell.cell_contents for cell in obj.__closure__ or ()]
            return obj.__code__, obj.__defaults__, obj.__kwdefaults__, enclosed, read
        if isinstance(obj, ModuleType):
            return Path(str(obj.__file__)).read_bytes()
        bookkeeping = re.compile(r"__(?!call__|init__)\w+__|_abc_impl")
        return obj.__bases__, {k: v for k, v in vars(obj).items() if not bookkeeping.fullmatch(k)}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_installed(obj: FunctionType | ModuleType | type) -> bool:
    """Whether `obj` belongs to Python, to a library or to this package, and so not to the user."""
    name = obj.__name__ if isinstance(obj, ModuleType) else str(obj.__module__)
    if name.partition(".")[0] in {*sys.stdlib_module_names, "hirs_opt"}:
        return True
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None or name == "__main__":
        return isinstance(obj, ModuleType)
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
