"""The one place that decodes users' files, and the one that writes them."""

import codecs
import json
import math
import os
import re
import secrets
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from hirs_opt.errors import InputError, shown

FilePath = str | os.PathLike[str]

FORMAT = 1
"""The version of every file format that the package writes."""

MAX_BYTES = 10_000_000

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*)""")
# What another code page, or damaged UTF-8, looks like in Windows-1252. Comments may hold anything.
_NOT_WESTERN = re.compile(r"^[^#\n]*?(?:[^\x00-\x7f]{4}|[ÂÃ][\xa0-\xbf])", re.MULTILINE)
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " "})
_PACKAGES = ("hirs-opt", "numpy", "scipy", "cvxpy", "clarabel", "pyomo", "highspy", "pyscipopt")


def read_text(path: FilePath, max_bytes: int = MAX_BYTES) -> str:
    """A text file in UTF-8, UTF-16 or Windows-1252, with its line ends as "\\n"."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}. Check the path.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes / 1e6:g} MB. Check the path.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and (odd := _NOT_WESTERN.search(text)):
            line = text.count("\n", 0, odd.end()) + 1
            raise InputError(f"{path}, line {line}: the encoding is unclear. Save it as UTF-8.")
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data[:2]:  # UTF-16 with no mark: its first character is ASCII.
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252"


def read_toml(path: FilePath) -> dict[str, Any]:
    """A TOML file's keys, less its `format`, which is checked."""
    pieces = _STRING_OR_COMMENT.split(read_text(path))
    pieces[::2] = [code.translate(_TYPOGRAPHY) for code in pieces[::2]]
    text = "".join(pieces)
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has a value too long or too deeply nested to read.") from None
    check_format(path, keys.pop("format", FORMAT))
    return keys


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()
    if re.search(r"=\s*[+-]?\d+,\d", line):
        remedy = "The comma is ambiguous: write 1.5 or 1500."
    elif "overwrite" in str(error):
        remedy = "Give each key once."
    else:
        remedy = 'Write key = value, with text and units in straight quotes: tx_power = "15 dBm".'
    return f" The line is {shown(line)}. {remedy}"


def read_json(path: FilePath) -> dict[str, Any]:
    """A JSON object that the package wrote, less its `format`, which is checked."""
    try:
        keys = json.loads(read_text(path, max_bytes=100 * MAX_BYTES))
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(keys, dict) or "format" not in keys:
        raise InputError(f"{path} has no format key. Give a file that hirs-opt wrote.")
    check_format(path, keys.pop("format"))
    return keys


def check_format(path: FilePath, version: object) -> None:
    if str(version) != str(FORMAT):
        raise InputError(
            f"{path} has format {shown(version)}, and this version reads format {FORMAT}. "
            "Upgrade hirs-opt."
        )


def check_writable(path: FilePath, *, overwrite: bool) -> Path:
    """Refuse now, before any long work, an output path that would be refused later."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: {target.parent} is not a folder. Create it.")
        if target.exists() and not overwrite:
            raise InputError(
                f"{target} exists. Choose another name, or pass --force (overwrite=True in Python)."
            )
    except OSError as error:
        raise InputError(f"Cannot write {target}: {_reason(error)}.") from None
    return target


@contextmanager
def atomic(path: FilePath, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    target = check_writable(path, overwrite=overwrite)
    scratch = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {_reason(error)}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: FilePath, text: str, *, overwrite: bool) -> None:
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def versions() -> dict[str, str]:
    """The versions that a published number depends on, found without importing them."""
    return {name: metadata.version(name) for name in _PACKAGES}


def to_toml(keys: Mapping[str, Any]) -> str:
    """Flat keys as TOML, stamped with `format`. TOML has no null, so those are left out."""
    stamped = {"format": FORMAT, **keys}
    return "".join(f"{key} = {json.dumps(v)}\n" for key, v in stamped.items() if v is not None)


def to_json(keys: Mapping[str, Any]) -> str:
    """One strict JSON object, stamped with `format` and `versions`."""
    stamped = {"format": FORMAT, **keys, "versions": versions()}
    return json.dumps(_strict(stamped), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no infinity or NaN, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
