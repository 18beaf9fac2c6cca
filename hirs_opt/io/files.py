"""The one place that decodes users' files, and the one that writes them."""

import gc
import json
import math
import os
import re
import secrets
import stat
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any
from warnings import warn

from hirs_opt.errors import HirsError, InputError, shown
from hirs_opt.io.encoding import decode
from hirs_opt.legible import Message

FilePath = str | os.PathLike[str]

FORMAT = 1
"""The version of the results, plans, sweeps and checkpoints that the package writes."""

TOML_FORMAT = 2
"""The version of scenario and network files. Format 1 spelt out every default."""

MAX_BYTES = 10_000_000

_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*)""")
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " "})
_PACKAGES = ("hirs-opt", "numpy", "scipy", "cvxpy", "clarabel", "pyomo", "highspy", "pyscipopt")


def read_bytes(path: FilePath, max_bytes: int = MAX_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # A pipe or a device gives 0.
            data = b"" if size > max_bytes else file.read(size or max_bytes + 1)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}. Check the path.") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes / 1e6:g} MB. Check the path.")
    return data


def read_text(path: FilePath, max_bytes: int = MAX_BYTES) -> str:
    """A text file in Unicode or a Latin code page, with its line ends as "\\n"."""
    return decode(read_bytes(path, max_bytes), str(path)).text


def _reason(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return (os.strerror(number) if number else str(error)).lower()


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[None]:
    """Blame `path` for any error inside: given a damaged file, a parser may raise anything."""
    try:
        yield
    except HirsError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}. Check the path.") from None
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {kind}: {shown(error, 160)}. It is damaged, or of another "
            "kind. Save or copy it again."
        ) from None


def read_toml(
    path: FilePath, warnings: list[str] | None = None, max_bytes: int = MAX_BYTES
) -> dict[str, Any]:
    """A TOML file's keys, less its `format`. Any doubt about its encoding joins `warnings`."""
    return read_toml_with_format(path, [] if warnings is None else warnings, max_bytes)[0]


def read_toml_with_format(
    path: FilePath, warnings: list[str] | None = None, max_bytes: int = MAX_BYTES
) -> tuple[dict[str, Any], int]:
    """A scenario has no list of `warnings`, so Python is warned if its file is empty."""
    content, doubt = decode(read_bytes(path, max_bytes), str(path), comments=True)
    if doubt and warnings is not None:
        warnings.append(Message(doubt))
    pieces = _STRING_OR_COMMENT.split(content)
    pieces[::2] = [code.translate(_TYPOGRAPHY) for code in pieces[::2]]
    text = "".join(pieces)
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has a value too long or too deeply nested to read.") from None
    version = check_format(path, keys.pop("format", TOML_FORMAT), TOML_FORMAT)
    if not keys and warnings is None:
        warn(Message(f"{path} sets no key, so the defaults are solved."), stacklevel=4)
    return keys, version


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


def parse_json(path: FilePath, max_bytes: int = MAX_BYTES, *, guess: bool = True) -> Any:
    """Whatever a JSON file holds. It must be Unicode, unless we may `guess` a code page."""
    with json_text(path, max_bytes, guess=guess) as text:
        return json.loads(text)


@contextmanager
def json_text(path: FilePath, max_bytes: int, *, guess: bool = True) -> Iterator[str]:
    """Yield a file's text to parse, and blame the file for any fault in its JSON."""
    text = decode(read_bytes(path, max_bytes), str(path), guess=guess).text
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Save or copy it again.")
    was_collecting = gc.isenabled()
    gc.disable()  # JSON has no cycles, and looking for them takes most of a large file's time.
    try:
        yield text
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    finally:
        if was_collecting:
            gc.enable()


def read_json(path: FilePath) -> dict[str, Any]:
    """A JSON object that the package wrote, less its `format`, which is checked."""
    keys = parse_json(path, max_bytes=100 * MAX_BYTES, guess=False)
    if not isinstance(keys, dict) or "format" not in keys:
        raise InputError(f"{path} has no format key. Give a file that hirs-opt wrote.")
    check_format(path, keys.pop("format"))
    return keys


def check_format(path: FilePath, version: object, newest: int = FORMAT) -> int:
    if not str(version).isdecimal() or version == 0:
        raise InputError(f"{path} has format {shown(version)}, which no version writes. Mend it.")
    if str(version) not in map(str, range(1, newest + 1)):
        raise InputError(
            f"{path} has format {shown(version)}, and this version reads format {newest}. "
            "Upgrade hirs-opt."
        )
    return int(str(version))


def check_writable(path: FilePath, *, overwrite: bool) -> Path:
    """Refuse now, before any long work, an output path that would be refused later."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file.")
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is a device or a pipe. Name a file.")
        folder = (_followed(target) if target.is_symlink() else target).parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {target}: {folder} is not a folder. Create it.")
        if target.exists() and not overwrite:
            raise InputError(
                f"{target} exists. Choose another name, or pass --force (overwrite=True in Python)."
            )
    except OSError as error:
        raise InputError(f"Cannot write {target}: {_reason(error)}.") from None
    return target


def _followed(path: Path) -> Path:
    """The file that `path` leads to, which need not exist yet."""
    try:
        return Path(os.path.realpath(path, strict=True))
    except FileNotFoundError:
        return Path(os.path.realpath(path))


@contextmanager
def atomic(path: FilePath, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds.

    A symbolic link stays a link, and the file that is replaced passes on its mode and owner.
    """
    given = check_writable(path, overwrite=overwrite)
    target = _followed(given) if given.is_symlink() else given
    scratch = target.with_name(f".{secrets.token_hex(8)}{given.suffix}")
    try:
        old = target.stat() if target.exists() else None
        if old is not None:
            scratch.touch(0o600)  # What replaces a private file is never readable by others.
        yield scratch
        flush(scratch)
        if old is not None:
            _inherit(scratch, old)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {given}: {_reason(error)}.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def flush(path: Path) -> None:
    """Force a file onto the disk, which is when some file systems first say that they are full."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _inherit(path: Path, old: os.stat_result) -> None:
    if hasattr(os, "chown"):
        for owner in (-1, old.st_uid):  # Anyone may keep the group, but only root the owner.
            with suppress(OSError):
                os.chown(path, owner, old.st_gid)
    with suppress(OSError):  # Some file systems have no modes.
        path.chmod(stat.S_IMODE(old.st_mode))


def write_text(path: FilePath, text: str, *, overwrite: bool) -> None:
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def versions() -> dict[str, str]:
    """The versions that a published number depends on, found without importing them."""
    return {name: metadata.version(name) for name in _PACKAGES}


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


def to_toml(keys: Mapping[str, Any]) -> str:
    """`format` and the plain keys, then each list with one entry a line. None is left out."""
    plain, long = [f"format = {TOML_FORMAT}"], []
    for key, value in keys.items():
        if isinstance(value, Mapping) and any(map(_has_entries, value.values())):
            # An inline table must fit on one line, so this one gets dotted keys.
            for name, part in value.items():
                long += _toml_lines(f"{key}.{name}", part)
        elif _has_entries(value):
            long += _toml_lines(key, value)
        else:
            plain += _toml_lines(key, value)
    return "\n".join([*plain, *long]) + "\n"


def _has_entries(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(first, Mapping | str) for first in value[:1])


def _toml_lines(key: str, value: Any) -> list[str]:
    if _has_entries(value):
        return ["", f"{key} = [", *(f"    {_toml_value(entry)}," for entry in value), "]"]
    return [] if value in (None, ()) else [f"{key} = {_toml_value(value)}"]


def _toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_toml_value(v)}' for key, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, str) and len(value) > 100 and value.isprintable() and "'" not in value:
        return f"'{value}'"  # A literal string is many times quicker to read back.
    # JSON's strings are TOML's, but for the surrogate pairs of its ASCII form and a bare DEL.
    text = json.dumps("none" if value is None else value, ensure_ascii=False)
    return text.replace("\x7f", r"\u007f")
