"""A network's keys as a TOML file that a person can read and edit."""

import json
from collections.abc import Mapping
from typing import Any

from hirs_opt.io import files


def to_toml(keys: Mapping[str, Any]) -> str:
    """The plain keys, then each table with one entry a line. TOML has no null, so those go."""
    plain, tables = [f"format = {files.TOML_FORMAT}"], []
    for key, value in keys.items():
        parts = value if key == "buildings" and value else {}
        for name, part in ({f"{key}.{k}": v for k, v in parts.items()} or {key: value}).items():
            if isinstance(part, list) and isinstance(part[0], Mapping | str):
                tables += ["", f"{name} = [", *(f"    {_value(row)}," for row in part), "]"]
            elif part not in (None, ()):
                (tables if parts else plain).append(f"{name} = {_value(part)}")
    return "\n".join([*plain, *tables]) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_value(v)}' for key, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str) and len(value) > 100 and value.isprintable() and "'" not in value:
        return f"'{value}'"  # A literal string is many times quicker to read back.
    # JSON's strings are TOML's, but for the surrogate pairs of its ASCII form and a bare DEL.
    text = json.dumps("none" if value is None else value, ensure_ascii=False)
    return text.replace("\x7f", r"\u007f")
