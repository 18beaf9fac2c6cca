"""A network's keys as a TOML file that a person can read and edit."""

import json
from collections.abc import Mapping
from typing import Any

from hirs_opt.io import files


def to_toml(keys: Mapping[str, Any]) -> str:
    """The plain keys, then each table with one entry a line. TOML has no null, so those go."""
    given = {key: value for key, value in keys.items() if value not in (None, ())}
    tables = {key: given.pop(key) for key, value in keys.items() if isinstance(value, list)}
    lines = [f"{key} = {_value(value)}" for key, value in {"format": files.FORMAT, **given}.items()]
    for key, rows in tables.items():
        lines += ["", f"{key} = [", *(f"    {_value(row)}," for row in rows), "]"]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = (f"{key} = {_value('none' if v is None else v)}" for key, v in value.items())
        return f"{{{', '.join(parts)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's strings are TOML's, but for the surrogate pairs of its ASCII form and a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
